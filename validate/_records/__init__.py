"""Reading the files in which a user's simulation recorded its states."""

import dataclasses
import sys
import zipfile
from pathlib import Path

import numpy as np
import xarray as xr

from sim._driver.machine import memory
from sim._runs.storage import RUN_FORMAT
from sim._trajectory.tables import Table, tables
from theory._numerics.errors import RefusalError
from validate._records._text import read_table

STANDARD_INPUT = "-"
_NPY, _HDF5, _CLASSIC = b"\x93NUMPY", b"\x89HDF", (b"CDF\x01", b"CDF\x02")
# The file's arrays, one table of them, and the run's own copy.
COPIES = 3


def _start(path: str) -> bytes:
    """Return a regular file's first bytes. A pipe can be read only once, so it must be text."""
    file = Path(path).expanduser()
    if path != STANDARD_INPUT and not file.exists():
        raise FileNotFoundError(f"cannot read {path}: there is no such file")
    if path == STANDARD_INPUT or not file.is_file():
        return b""
    with open(file, "rb") as opened:
        return opened.read(8)


def _check_size(size: float) -> None:
    if COPIES * size > (available := memory()):
        raise RefusalError(
            f"its arrays take {size / 1e9:,.1f} GB, and the limit here is "
            f"{available / COPIES / 1e9:,.1f} GB: record at a longer interval"
        )


def _numpy(path: Path) -> object:
    try:
        found = np.load(path, mmap_mode="r", allow_pickle=False)
        if isinstance(found, np.ndarray):
            return found
        with found:
            _check_size(sum(member.file_size for member in found.zip.infolist()))
            return dict(found)
    except RefusalError:
        raise
    except (ValueError, OSError, EOFError, zipfile.BadZipFile):
        raise ValueError(
            "the file is damaged or cut short, or holds Python objects: save arrays of numbers, "
            "and replicates of unequal length in a file each"
        ) from None


def _open_netcdf(path: Path, start: bytes) -> xr.Dataset:
    if start.startswith(_HDF5):
        return xr.open_dataset(
            path, engine="h5netcdf", phony_dims="sort", decode_times=False, decode_timedelta=False
        )
    return xr.open_dataset(path, engine="scipy", decode_times=False, decode_timedelta=False)


def _netcdf(path: Path, start: bytes) -> xr.Dataset:
    try:
        with _open_netcdf(path, start) as dataset:
            _check_size(dataset.nbytes)
            return dataset.load()
    except RefusalError:
        raise
    except (OSError, ValueError, LookupError, RuntimeError, TypeError):
        raise ValueError("the file is damaged or cut short: it does not read as NetCDF") from None


def is_saved_run(path: str) -> bool:
    """Tell whether `Run.save` wrote this file."""
    if not (start := _start(path)).startswith(_HDF5):
        return False
    try:
        with _open_netcdf(Path(path).expanduser(), start) as dataset:
            return str(dataset.attrs.get("format")) == RUN_FORMAT
    except (OSError, ValueError, LookupError, RuntimeError, TypeError):
        return False


def read_record(
    path: str,
    *,
    decimal: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> list[Table]:
    """Return the replicates in a text table, a workbook, or a NumPy or NetCDF file."""
    start, file = _start(path), Path(path).expanduser()
    try:
        if start.startswith(_NPY) or (start.startswith(b"PK") and file.suffix.lower() == ".npz"):
            found = list(tables(_numpy(file), None))
        elif start.startswith((_HDF5, *_CLASSIC)):
            found = list(tables(_netcdf(file, start), None))
        else:
            source = sys.stdin.buffer if path == STANDARD_INPUT else path
            found = read_table(source, decimal, delimiter, encoding)
    except ValueError as error:
        raise (RefusalError if isinstance(error, RefusalError) else ValueError)(
            f"{path}: {error}"
        ) from None
    return [
        dataclasses.replace(table, label=path + f", replicate {k}" * (len(found) > 1))
        for k, table in enumerate(found)
    ]
