"""R's files, written here byte by byte as its manual describes them, and old workbooks."""

import gzip
import io
import struct
import sys
from pathlib import Path

import pytest

from theory._numerics.errors import RefusalError
from validate import read_abundances

XLS = Path(__file__).parent / "tables" / "survey.xls"
NA = -(2**31)


def ints(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def text(word):
    return ints(0x8009, len(word.encode())) + word.encode()


def pairs(**items):
    tagged = (ints(0x402, 1) + text(name) + item for name, item in items.items())
    return b"".join(tagged) + ints(254)


def vector(*values, **attributes):
    kind, write = {
        int: (13, ints),
        float: (14, struct.Struct(">d").pack),
        str: (16, text),
        bytes: (19, bytes),
    }[type(values[0])]
    body = ints(kind | 0x200 * bool(attributes), len(values)) + b"".join(map(write, values))
    return body + (pairs(**attributes) if attributes else b"")


def s4(kind, **slots):
    return ints(0x319) + pairs(**slots, **{"class": vector(kind)})


def frame(**columns):
    about = {"class": vector("data.frame"), "row.names": vector(NA, -3)}
    return vector(*columns.values(), names=vector(*columns), **about)


def read(item, start=b"", **options):
    data = start + b"X\n" + ints(2, 0x40000, 0x20300) + item
    return read_abundances(io.BytesIO(gzip.compress(data)), **options)


NAMES = vector("sp1", "sp2")
SIDES = {"dim": vector(3, 2), "dimnames": vector(vector("x", "y", "z"), NAMES)}
FACTOR = vector(2, 1, 2, levels=vector("sp2", "sp1"), **{"class": vector("factor")})
LONG = frame(site=vector("x", "x", "y"), species=FACTOR, count=vector(4.0, 3.0, 1.0))
TAXA_DOWN = vector(4, 3, 1, 0, dim=vector(2, 2), dimnames=vector(NAMES, vector("x", "y")))
# An environment: unlocked, inside the global one, without a frame, with a hash table.
ASSAYS = ints(4, 0, 253, 254) + vector(ints(254), pairs(counts=TAXA_DOWN)) + ints(254)
OBJECTS = {
    "eSet": s4("MRexperiment", assayData=ASSAYS),
    "data frame": LONG,
    "matrix": vector(4, 1, 0, 3, 0, 0, **SIDES),
    "named vector": vector(5, 3, names=NAMES),
    "table": vector(5, 3, dim=vector(2), dimnames=vector(NAMES)),
    "sparse": s4(
        "dgCMatrix",
        i=vector(0, 1, 0),
        p=vector(0, 2, 3),
        x=vector(4.0, 1.0, 3.0),
        Dim=SIDES["dim"],
        Dimnames=SIDES["dimnames"],
    ),
    "phyloseq": s4(
        "phyloseq", otu_table=vector(4, 1, 0, 3, 0, 0, **SIDES, taxa_are_rows=vector(0))
    ),
}


@pytest.mark.parametrize("item", OBJECTS.values(), ids=OBJECTS)
def test_r_object(item):
    for x in (read(item), read(pairs(survey=item), b"RDX2\n")):
        assert (x.species, x.tolist()) == (("sp1", "sp2"), [5, 3])


def test_one_of_several_r_objects():
    both = pairs(a=LONG, b=vector(vector(7, 2), names=vector("n")))
    with pytest.raises(ValueError, match=r"sheet='b\$n' \(2 species, total 9\)"):
        read(both, b"RDX2\n")
    assert read(both, b"RDX2\n", sheet="b$n").tolist() == [7, 2]


def test_bad_r_files():
    with pytest.raises(ValueError, match="row 3.*'NA'"):
        read(vector(5, NA, 3))
    with pytest.raises(ValueError, match="damaged"):
        read(LONG[:-20])
    with pytest.raises(ValueError, match="no data frame"):
        read(vector("a", "b"))


SEQUENCE = ints(238, 2, 1) + text("compact_intseq") + ints(254) + vector(2e9, 1.0, 1.0) + ints(254)


@pytest.mark.parametrize(
    "item",
    [
        ints(14, 2 * 10**9),
        ints(16, 10**9),
        SEQUENCE,
        s4("dgCMatrix", i=vector(0), p=vector(0, 1), x=vector(1.0), Dim=vector(10**6, 10**6)),
    ],
    ids=["numbers", "texts", "sequence", "sparse"],
)
def test_sizes_that_an_r_file_declares(item):
    with pytest.raises(RefusalError, match="more than"):
        read(item)


def test_xls():
    x = read_abundances(XLS, sample="south")
    assert (x.species, x.tolist()) == (("oak", "elm"), [1.125, 7])
    assert "read hidden rows like any other: 3" in x.report.notes


def test_a_missing_library_names_the_extra(monkeypatch):
    for library in ("xlrd", "rdata"):
        monkeypatch.setitem(sys.modules, library, None)
    for attempt in (lambda: read_abundances(XLS), lambda: read(LONG)):
        with pytest.raises(ValueError, match="formats extra: pip install"):
            attempt()
