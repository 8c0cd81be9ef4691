"""BIOM tables of observations by samples: version 1 in JSON, and version 2 in HDF5.

A sparse table stays sparse, so the limit of cells applies to the entries that it stores.
"""

import io
import json
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from validate._reading._abundances import Account, Array
from validate._reading._limits import check_bytes, check_cells, check_rows
from validate._reading._options import Options
from validate._reading._ranks import are_nested, clades_at, parse_lineage, taxa_at
from validate._reading._survey import Entries, Survey

if TYPE_CHECKING:
    import h5py

MAGIC = b"\x89HDF"
_TAXONOMY = ("taxonomy", "consensuslineage", "consensus lineage")


def _survey(
    ids: Sequence[str],
    samples: Sequence[str],
    cells: tuple[Array, Array, Array],
    taxonomy: Callable[[], list[str]],
    options: Options,
    account: Account,
) -> Survey:
    """Return the survey of some `cells`: their rows, their columns and their values."""
    options.refuse("a BIOM table", "label", "column", "species", "sample_column", "sheet")
    if options.layout != "species-rows":
        options.refuse("a BIOM table", "layout")
    rows, columns, values = cells
    for places, size in ((rows, len(ids)), (columns, len(samples))):
        if (
            places.shape != values.shape
            or not ((places >= 0) & (places < size) & (places % 1 == 0)).all()
        ):
            raise ValueError("the BIOM table is damaged: an entry lies outside its rows or columns")
    rows, columns, rank = rows.astype(np.intp), columns.astype(np.intp), options.full_rank
    if are_nested(ids):
        ids, rank = clades_at(ids, rank)
        kept = (np.array(ids, dtype=object) != "")[rows]
        rows, columns, values = rows[kept], columns[kept], values[kept]
    elif rank is not None:
        lineages = taxonomy() or [name if ";" in name else "" for name in ids]
        if len(lineages) != len(ids) or not any(lineages):
            options.refuse("a BIOM table without a taxonomy", "rank")
        ids = taxa_at(list(map(parse_lineage, lineages)), rank)

    def fault(i: int) -> ValueError:
        where = f"observation {rows[i] + 1}, sample {samples[columns[i]]!r}"
        return ValueError(f"{where}: {values[i]} is not an abundance")

    valid = np.where((values >= 0) & (values <= 1e290), values, np.nan)
    names = np.array(ids, dtype=object), np.array(samples, dtype=object)
    entries = Entries.of_sparse(*names, rows, columns, valid, fault)
    species = f"the taxa of rank {rank}" if rank else "the observations"
    return Survey("BIOM", species, "", entries, account, rank=rank or "species").without(
        options.ignore
    )


def _json_lineage(metadata: object) -> str:
    if isinstance(metadata, list):
        return ";".join(map(str, metadata))
    about = {name.lower(): x for name, x in metadata.items()} if isinstance(metadata, dict) else {}
    found = next((about[name] for name in _TAXONOMY if name in about), None) or ""
    return found if isinstance(found, str) else _json_lineage(found)


def read_json(text: str, options: Options, account: Account) -> Survey:
    """Read version 1, whose data are dense rows or sparse triples of row, column and value."""
    check_cells(text.count(",") + text.count("[") + text.count("{"))
    try:
        table = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"the JSON file is damaged or cut short ({error})") from None
    if not {"rows", "columns", "data"} <= set(table):
        raise ValueError("the file is JSON, but no BIOM table: it lacks rows, columns or data")
    try:
        ids, samples = ([str(item["id"]) for item in table[side]] for side in ("rows", "columns"))
        shape = [int(size) for size in table.get("shape") or (len(ids), len(samples))]
        data = np.array(table["data"], dtype=float)
    except (TypeError, KeyError, ValueError, OverflowError):
        raise ValueError("the BIOM table lacks ids, or its data are not all numbers") from None
    check_rows(max(shape))
    kind = str(table.get("matrix_type", "sparse")).lower()
    # The R package biomformat writes dense rows under either type.
    dense = list(data.shape) == shape and (kind == "dense" or shape[1] != 3)
    sparse = kind == "sparse" and (data.shape[1:] == (3,) or not data.size)
    if shape != [len(ids), len(samples)] or not (dense or sparse):
        raise ValueError("the BIOM table is damaged: its shape, type, ids and data do not agree")
    if dense:
        rows, columns = np.nonzero(data)
        values = data[rows, columns]
    else:
        rows, columns, values = data.reshape(-1, 3).T

    def taxonomy() -> list[str]:
        found = [_json_lineage(row.get("metadata")) for row in table["rows"]]
        return found if any(found) else []

    return _survey(ids, samples, (rows, columns, values), taxonomy, options, account)


def _dataset(file: "h5py.File", path: str) -> "h5py.Dataset | None":
    """Return a dataset that lies in the file itself, once its declared size is checked."""
    import h5py

    item = file
    for name in path.split("/"):
        link = item.get(name, getlink=True) if isinstance(item, h5py.Group) else None
        if link is None:
            return None
        if not isinstance(link, h5py.HardLink):
            raise ValueError(f"the BIOM table's {path} is a link, which is not followed")
        item = item[name]
    if item.is_virtual or item.external:
        raise ValueError(f"the BIOM table's {path} lies in another file, which is not opened")
    check_cells(item.size)
    check_bytes(max(item.size, np.prod(item.chunks or 1, dtype=float)) * item.dtype.itemsize)
    return item


def _texts(dataset: "h5py.Dataset") -> list[str]:
    """Return a dataset's texts, with those of one row joined."""
    check_rows(len(dataset))
    texts, size = [], 0
    for start in range(0, len(dataset), 256):  # many entries may point at one long text
        for row in dataset[start : start + 256]:
            parts = (
                x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in _flat(row)
            )
            texts.append(";".join(parts))
            size += len(texts[-1])
        check_bytes(size)
    return texts


def _flat(row: object) -> Sequence[object]:
    return row.ravel().tolist() if isinstance(row, np.ndarray) else [row]


def _read_hdf5(file: "h5py.File", options: Options, account: Account) -> Survey:
    def needed(path: str) -> "h5py.Dataset":
        if (dataset := _dataset(file, path)) is None:
            raise ValueError(f"the file is HDF5, but no BIOM table: it lacks {path}")
        return dataset

    def taxonomy() -> list[str]:
        for name in ("taxonomy", "Taxonomy"):
            if (dataset := _dataset(file, f"observation/metadata/{name}")) is not None:
                return _texts(dataset)
        return []

    ids, samples = _texts(needed("observation/ids")), _texts(needed("sample/ids"))
    parts = [needed(f"observation/matrix/{name}") for name in ("data", "indices", "indptr")]
    if any(part.dtype.kind not in "iuf" or part.ndim != 1 for part in parts):
        raise ValueError("the BIOM table is damaged: its matrix is not made of numbers")
    values, columns, starts = (part[()] for part in parts)
    sizes = np.diff(starts.astype(np.int64))
    if sizes.size != len(ids) or (sizes < 0).any() or sizes.sum(dtype=float) != values.size:
        raise ValueError("the BIOM table is damaged: its ids and its matrix do not agree")
    cells = np.repeat(np.arange(len(ids)), sizes), columns, values.astype(float)
    return _survey(ids, samples, cells, taxonomy, options, account)


def read_hdf5(data: bytes, options: Options, account: Account) -> Survey:
    """Read version 2, by the compressed rows of its observations."""
    import h5py

    try:
        with h5py.File(io.BytesIO(data)) as file:
            return _read_hdf5(file, options, account)
    except (OSError, KeyError, TypeError, AttributeError, RuntimeError, OverflowError) as error:
        raise ValueError(f"the HDF5 file is damaged or cut short ({error})") from None
