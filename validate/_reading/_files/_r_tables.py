"""The tables among R's objects: data frames, matrices, vectors and tables of OTUs."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
from rdata.parser import CharFlags, RObject
from rdata.parser import RObjectType as Kind

from theory._numerics.errors import RefusalError
from validate._reading._abundances import Array, listed
from validate._reading._advice import SeveralTablesError, each
from validate._reading._files._stored import find_sheet, rows_text
from validate._reading._limits import check_cells, check_rows
from validate._reading._ranks import rank_named

_VECTORS = (Kind.INT, Kind.REAL, Kind.STR, Kind.LGL)
# A table's columns, each under its name.
Columns = list[tuple[str, Sequence[object]]]


def _text(item: RObject) -> str:
    if item.value is None:
        return "NA"
    return item.value.decode("latin-1" if item.info.gp & CharFlags.LATIN1 else "utf-8", "replace")


def _pairs(pairs: RObject | None) -> dict[str, RObject]:
    """Return a pair list, which holds attributes or a file's variables, by name."""
    found = {}
    while pairs is not None and pairs.info.type == Kind.LIST:
        item, rest = pairs.value
        if pairs.tag is not None:
            found[_text((pairs.tag.referenced_object or pairs.tag).value)] = item
        pairs = rest
    return found


def _attributes(item: RObject) -> dict[str, RObject]:
    return _pairs(item.attributes)


def _texts(item: RObject | None) -> list[str]:
    if item is None or item.info.type not in _VECTORS:
        return []
    return list(map(_text if item.info.type == Kind.STR else str, item.value))


def _classes(item: RObject) -> set[str]:
    return set(_texts(_attributes(item).get("class")))


def _cells(item: RObject) -> Array:
    """Return a vector's values, with "NA" for those that are missing."""
    if item.info.type == Kind.STR:
        return np.array(_texts(item), dtype=object)
    values = np.ma.masked_invalid(item.value) if item.info.type == Kind.REAL else item.value
    known = ~np.ma.getmaskarray(values)
    plain, cells = np.ma.getdata(values)[known], np.full(known.size, "NA", dtype=object)
    if levels := _texts(_attributes(item).get("levels")):
        plain = np.array(levels, dtype=object)[plain - 1]
    elif dated := _classes(item) & {"Date", "POSIXct"}:
        plain = plain.astype(np.int64).astype("M8[D]" if "Date" in dated else "M8[s]").astype(str)
    cells[known] = plain
    return cells


def _matrix(item: RObject) -> tuple[Array, list[str], list[str]]:
    """Return a matrix's cells, with the names of its rows and of its columns."""
    about = _attributes(item)
    height, width = map(int, about.get("dim", about.get("Dim", item)).value)
    check_rows(max(height, width))
    check_cells(height * width)
    if item.info.type == Kind.S4:
        cells = np.zeros((height, width))
        columns = np.repeat(np.arange(width), _column_sizes(about))
        cells[about["i"].value, columns] = about["x"].value
    else:
        cells = _cells(item).reshape(width, height).T
    names = about.get("dimnames", about.get("Dimnames"))
    down, across = map(_texts, names.value) if names and names.value else ([], [])
    return cells, down, across


def _column_sizes(sparse: dict[str, RObject]) -> Array:
    sizes = np.diff(sparse["p"].value.astype(np.int64))
    if (sizes < 0).any() or sizes.sum() != len(sparse["x"].value):
        raise ValueError("the columns do not hold the entries")
    return sizes


def _otu_table(item: RObject) -> Columns:
    """Lay a phyloseq object out as QIIME does."""
    about = _attributes(item)
    table = about.get("otu_table", item)
    cells, taxa, samples = _matrix(table)
    if not _attributes(table)["taxa_are_rows"].value[0]:
        cells, taxa, samples = cells.T, samples, taxa
    columns: Columns = [("#OTU ID", taxa), *zip(samples, cells.T.tolist(), strict=True)]
    if "tax_table" in about and about["tax_table"].info.type == Kind.STR:
        names, owners, ranks = _matrix(about["tax_table"])
        marks = [f"{rank[0].lower()}__" if rank_named(rank) else "" for rank in ranks]
        lineages = {
            owner: ";".join(
                mark + name.rpartition("__")[2] for mark, name in zip(marks, row, strict=True)
            )
            for owner, row in zip(owners, names, strict=True)
        }
        columns.append(("taxonomy", [lineages.get(taxon, "") for taxon in taxa]))
    return columns


def _counts(item: RObject) -> RObject | None:
    """Return the counts of a Bioconductor eSet, such as metagenomeSeq's: taxa by samples."""
    if item.info.type != Kind.S4 or (assays := _attributes(item).get("assayData")) is None:
        return None
    assays = assays.referenced_object or assays
    if assays.info.type != Kind.ENV:
        return None
    # An environment keeps its variables in one pair list, or in a hash table of them.
    hashed = assays.value.hash_table
    lists = [assays.value.frame, *(hashed.value if hashed.info.type == Kind.VEC else ())]
    return next((found["counts"] for found in map(_pairs, lists) if "counts" in found), None)


def _frame(item: RObject, notes: list[str]) -> Columns:
    about = _attributes(item)
    columns: Columns = []
    rows = about.get("row.names")
    # Rows without names are stored as NA and their number.
    if rows is not None and not np.ma.is_masked(rows.value):
        columns.append(("", _texts(rows)))
    for name, column in zip(_texts(about.get("names")), item.value, strict=True):
        if column.info.type in _VECTORS and len(_shape(column)) < 2:
            columns.append((name, _cells(column).tolist()))
        elif column.info.type in _VECTORS and len(_shape(column)) == 2:
            cells, _, across = _matrix(column)
            across = across or [f"{name}.{k + 1}" for k in range(cells.shape[1])]
            columns += zip(across, cells.T.tolist(), strict=True)
        else:
            notes.append(f"passed over the column {name!r}, which holds no plain values")
    return columns


def _shape(item: RObject) -> list[str]:
    return _texts(_attributes(item).get("dim"))


def _columns(item: RObject, notes: list[str]) -> Columns:
    about = _attributes(item)
    if _classes(item) & {"phyloseq", "otu_table"}:
        return _otu_table(item)
    if (counts := _counts(item)) is not None:
        cells, taxa, samples = _matrix(counts)
        return [("#OTU ID", taxa), *zip(samples, cells.T.tolist(), strict=True)]
    if item.info.type == Kind.VEC:
        return _frame(item, notes)
    if item.info.type == Kind.S4 or len(_shape(item)) == 2:
        cells, down, across = _matrix(item)
        across = across or [f"V{k + 1}" for k in range(cells.shape[1])]
        return [("", down)] * bool(down) + list(zip(across, cells.T.tolist(), strict=True))
    check_rows(len(item.value))
    if "factor" in _classes(item):
        return [("species", _cells(item).tolist())]
    names = _texts(about["dimnames"].value[0] if "dimnames" in about else about.get("names"))
    return [("", names)] * bool(names) + [("value", _cells(item).tolist())]


def _tables(item: RObject, name: str) -> Iterator[tuple[str, RObject]]:
    """Yield each table in an object, under the name that R gives it."""
    classes, kind = _classes(item), item.info.type
    if classes & {"data.frame", "phyloseq", "otu_table", "dgCMatrix"}:
        if kind != Kind.S4 or not classes & {"data.frame", "otu_table"}:
            yield name, item
    elif _counts(item) is not None:
        yield name, item
    elif kind in (Kind.INT, Kind.REAL):
        if len(item.value) > 1 and len(_shape(item)) < 3 and not classes & {"dist", "Date"}:
            yield name, item
    elif kind == Kind.LIST:
        for inner, part in _pairs(item).items():
            yield from _tables(part, f"{name}${inner}".lstrip("$"))
    elif kind == Kind.VEC and not classes & {"phylo", "SpatialPolygons"}:
        names = _texts(_attributes(item).get("names"))
        for k, part in enumerate(item.value):
            yield from _tables(part, f"{name}${(names and names[k]) or k + 1}".lstrip("$"))


def table_text(top: RObject, sheet: str | None, notes: list[str]) -> str:
    """Return the table that `sheet` names, or the only one, as tab-separated text."""
    tables = dict(_tables(top, ""))
    if not tables:
        raise ValueError(
            "the R file holds no data frame, matrix, vector or phyloseq object: in R, take the "
            "counts out as a matrix, and save that with saveRDS"
        )
    if sheet is None and len(tables) > 1:
        names = list(tables)
        raise SeveralTablesError(
            f"the R file holds the tables {listed(names)}", each("sheet", names)
        )
    name = next(iter(tables)) if sheet is None else find_sheet(list(tables), sheet)
    if name:
        notes.append(f"read the object {name!r}")
    try:
        columns = _columns(tables[name], notes)
    except RefusalError:
        raise
    except ValueError:
        raise ValueError("the R file is damaged: the parts of its table do not agree") from None
    heading = [title for title, _ in columns]
    return rows_text(chain([heading], zip(*(cells for _, cells in columns), strict=False)))
