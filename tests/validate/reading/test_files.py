"""Files as people save them, and the array that comes back."""

import bz2
import gzip
import io
import lzma
import pickle
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from theory._numerics.errors import RefusalError
from validate import read_abundances
from validate._reading import _limits
from validate._reading._files import _stored

TEXT = "species,count\nCarex müllerí,1200\nb,5\nc,3\n"


def read(data, **options):
    return read_abundances(io.BytesIO(data.encode() if isinstance(data, str) else data), **options)


def zipped(**files):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return out.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(out := io.BytesIO())
    return out.getvalue()


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n", "\n\n", "\n,\n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(encoding, end):
    data = TEXT.replace("\n", end).encode(encoding)
    for saved in (data, gzip.compress(data)):
        x = read(saved)
        assert (x.tolist(), x.species) == ([1200, 5, 3], ("Carex müllerí", "b", "c"))


def test_packed_files():
    data = TEXT.encode()
    archive = zipped(**{"README.txt": "Moths", "data/moths.csv": data})
    for packed in (bz2.compress(data), lzma.compress(data, preset=0), archive):
        assert read(packed).tolist() == [1200, 5, 3]
    two = zipped(**{"a.csv": data, "b.csv": "n\n4\n2\n"})
    with pytest.raises(ValueError, match=r"sheet='b.csv' \(2 species, total 6\)"):
        read(two)
    assert read(two, sheet="b.csv").tolist() == [4, 2]


def test_a_guessed_code_page_is_reported_and_can_be_named():
    data = "druh,n\nčáp,4\nsýkora,2\n".encode("cp1250")
    assert "encoding=" in read(data).report.notes[0]
    assert read(data, encoding="cp1250").species[0] == "čáp"


@pytest.mark.parametrize(
    ("delimiter", "cells", "values"),
    [
        (";", ["0,5", "1.234,5", "2"], [0.5, 1234.5, 2]),
        (";", ["1.234", "12", "3"], [1234, 12, 3]),
        (";", ["1,234", "0,125", "3"], [1.234, 0.125, 3]),
        (";", ["1 234", "1\u00a0000\u00a0000", "1'500"], [1234, 1e6, 1500]),
        (",", ['"1,234"', "12", "3"], [1234, 12, 3]),
        (",", ['"0,5"', '"1,25"', "3"], [0.5, 1.25, 3]),
        (",", ["1.234", "5.678", "2.500"], [1.234, 5.678, 2.5]),
        (",", ['"12,34,567"', "1e3", "+2"], [1234567, 1000, 2]),
        ("\t", ["1,234", "12", "3"], [1234, 12, 3]),
        ("\t", ["1.234.567", "1.234", "3"], [1234567, 1234, 3]),
        ("\t", ["1,5E+03", "2", "3"], [1500, 2, 3]),
        (" ", ["0,5", "1,25", "3,5"], [0.5, 1.25, 3.5]),
    ],
)
def test_number_formats(delimiter, cells, values):
    lines = [f"{name}{delimiter}{cell}" for name, cell in zip("abc", cells, strict=True)]
    assert read("\n".join([f"species{delimiter}mass", *lines])).tolist() == values
    if delimiter != "," and cells[0] != "1.234":
        assert read("\n".join(["mass", *cells])).tolist() == values


@pytest.mark.parametrize(("delimiter", "mark"), [("\t", "."), (",", "."), (";", ",")])
def test_three_digits_after_a_mark_are_refused_when_ambiguous(delimiter, mark):
    text = f"species|n\na|1{mark}234\nb|12\nc|3\n".replace("|", delimiter)
    with pytest.raises(ValueError, match=r"row 2.*ambiguous.*decimal="):
        read(text)
    assert read(text, decimal=mark)[0] == 1.234
    assert read(text, decimal=".,".replace(mark, ""))[0] == 1234


def test_mixed_decimal_marks_are_refused():
    with pytest.raises(ValueError, match=r"row 2.*point.*row 3.*comma"):
        read("species;mass\na;0.5\nb;0,25\n")


@settings(max_examples=20)
@given(
    st.lists(st.lists(st.integers(0, 10**7), min_size=3, max_size=3), min_size=5, max_size=9),
    st.sampled_from(",;\t|"),
)
def test_a_matrix_reads_alike_in_all_three_layouts(rows, delimiter):
    table = pd.DataFrame(rows, columns=["S1", "S2", "S3"]).rename(index="sp{}".format)
    table.iloc[0] += [10**8, 0, 0]  # so that no last row or column is a sum by chance
    long = table.stack().rename_axis(["species", "site"]).rename("count")
    expected = {name: n for name, n in table.sum(axis=1).items() if n}
    for form in (table, table.T, long):
        x = read(form.to_csv(sep=delimiter))
        assert dict(zip(x.species, x, strict=True)) == expected
    assert read_abundances(table).tolist() == list(expected.values())


def test_workbook():
    rows = [["A survey"], [], ["species", "mass"], ["a", 1.234], ["b", "12"], ["c", 3.0]]
    assert read(workbook(Notes=[["Read me"]], Data=rows)).tolist() == [1.234, 12, 3]
    two = workbook(May=rows, June=[["a", 4], ["b", 2]])
    with pytest.raises(
        ValueError, match="sheet='May' \\(3 species.*sheet='June' \\(2 species, total 6"
    ):
        read(two)
    assert read(two, sheet="june").tolist() == [4, 2]


def test_a_formula_without_a_value_is_not_an_absence():
    rows = [["species", "S1", "S2"], ["a", 1, "=1+1"], ["b", 2, None]]
    with pytest.raises(ValueError, match=r"row 2, column 'S2'.*formula"):
        read(workbook(Data=rows))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (gzip.compress(TEXT.encode())[:-9], "cut short"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"\x89HDF\r\n", "HDF5 file is damaged"),
        (b'{"id": null, "rows": []}', "no BIOM table"),
        (b"\xd0\xcf\x11\xe0", "damaged or encrypted"),
        (b"\x89PNG\r\n\x1a\n\0 and more bytes", "not text"),
    ],
    ids=["gzip", "zip", "HDF5", "JSON", "xls", "PNG"],
)
def test_other_files_are_named(data, message):
    with pytest.raises(ValueError, match=message):
        read(data)


def test_size_limits(tmp_path, monkeypatch):
    with open(tmp_path / "large.csv", "wb") as file:
        file.truncate(_limits.MOST_BYTES + 1)
    with pytest.raises(RefusalError, match="256 MiB"):
        read_abundances(tmp_path / "large.csv")
    with pytest.raises(RefusalError, match="25,000,000 cells"):
        read("1," * 25_000_001)
    with pytest.raises(RefusalError, match="25,000,000 cells"):
        read("species" + ",s" * 9000 + "\n" + "a,1\n" * 9000, header=True)
    with pytest.raises(RefusalError, match="2,000,000 cells"):
        read(workbook(Data=[{1: 1, 16384: 1}] * 200))

    monkeypatch.setattr(_limits, "MOST_BYTES", 2**20)
    monkeypatch.setattr(_stored, "MOST_WORKBOOK_BYTES", 2**20)
    large = b"1\n" * (2**19 + 1)
    for packed in (
        gzip.compress(large),
        lzma.compress(large, preset=0),
        zipped(**{"a.csv": large}),
    ):
        with pytest.raises(RefusalError, match="larger than 1 MiB"):
            read(packed)
    with pytest.raises(RefusalError, match="larger than 1 MiB"):
        _stored.rows_text([["a" * 30_000, 1]] * 40)
    with pytest.raises(RefusalError, match="unpacks to more than 1 MiB"):
        read(zipped(**{"xl/workbook.xml": " " * 2**21}))


def test_the_result_is_an_array_with_names():
    x = read(TEXT)
    assert (len(x), sum(x), x.sum(), np.sum(x), x.max(), x.shape) == (3, *[1208] * 3, 1200, (3,))
    assert (x[1], x["c"], x[x > 4].tolist(), sorted(x)) == (5, 3, [1200, 5], [3, 5, 1200])
    assert type(x / x.sum()) is type(np.sort(x)) is type(np.log(x)) is np.ndarray
    assert np.asarray(x).dtype == np.int64
    assert pd.Series(x, index=x.species)["b"] == 5
    assert pickle.loads(pickle.dumps(x)).species == x.species
    with pytest.raises(ValueError, match="read-only"):
        x.sort()  # it would part the numbers from their names
    assert read_abundances([5, 3, 0, 1, 0]).report.zeros == 2
