"""Runs on disk: NetCDF files that plain xarray opens."""

import io
import json
from typing import NamedTuple

import h5netcdf
import numpy as np
import xarray as xr

from sim._runs.estimates import POOLED, ROWS
from sim._runs.files import PathLike, as_path, write_whole
from theory._core.model import Model
from theory._core.registry import model_class

RUN_FORMAT = "nichelab run"
RUN_VERSION = 3
PARAMETER = "parameter_"


class Contents(NamedTuple):
    """What a run's file holds: the arguments of `Run`."""

    model: Model
    data: dict[str, np.ndarray]
    batched: list[str]
    settings: dict[str, object]
    seed: int | None
    versions: dict[str, str]


def _encode(dataset: xr.Dataset) -> io.BytesIO:
    """Return a dataset as NetCDF, with checksums so that damage is noticed.

    HDF5 crashes the process when a write fails, so it only ever writes to memory.
    """
    numeric = [
        name for name, v in dataset.data_vars.items() if v.dtype.kind in "fiu" and v.size > 1
    ]
    encoding = {name: {"zlib": True, "complevel": 1, "fletcher32": True} for name in numeric}
    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        # Older releases of xarray's to_netcdf write only NetCDF 3 to memory.
        dataset.dump_to_store(xr.backends.H5NetCDFStore(file, mode="w"), encoding=encoding)
    return content


def write(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a dataset whole, or not at all."""
    write_whole(path, _encode(dataset).getbuffer())


def can_name_a_variable(name: str) -> bool:
    """Tell whether a variable of this name comes back from a file."""
    if name.isascii() and name.isidentifier() and not name.startswith("_"):
        return True
    try:
        content = _encode(xr.Dataset({name: 0.0}))
        content.seek(0)
        return list(xr.load_dataset(content, engine="h5netcdf")) == [name]
    except (OSError, ValueError, KeyError, RuntimeError, TypeError):
        return False


def read(path: PathLike, kind: str, newest: int) -> xr.Dataset:
    """Load a whole dataset whose format is `kind`, at a version that this release knows."""
    file = as_path(path)
    if not file.is_file():
        raise FileNotFoundError(f"cannot read {path}: there is no such file")
    try:
        dataset = xr.load_dataset(
            file, engine="h5netcdf", phony_dims="access", decode_times=False, decode_timedelta=False
        )
    except (OSError, ValueError, KeyError, RuntimeError):
        raise ValueError(
            f"{path} is not a {kind}, or is damaged: it does not read as NetCDF"
        ) from None
    found, version = dataset.attrs.get("format"), dataset.attrs.get("format_version")
    if not isinstance(found, str) or found != kind or not isinstance(version, int | np.integer):
        raise ValueError(f"{path} is not a {kind}: its format attribute is {found!r}")
    if version > newest:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {newest}: "
            "upgrade nichelab"
        )
    return dataset


def _variable(
    name: str, array: np.ndarray, leading: tuple[str, ...]
) -> tuple[tuple[str, ...], np.ndarray]:
    rest = (f"{name}_{axis}" for axis in range(array.ndim - len(leading)))
    return (*leading, *rest), array


def save(run: Contents, path: PathLike, version: int) -> None:
    """Write `run` to `path`, marked with the oldest `version` that can hold it."""
    record = run.model._to_record()
    arrays = {name: value for name, value in record.items() if isinstance(value, np.ndarray)}
    variables = {PARAMETER + k: _variable(PARAMETER + k, v, ()) for k, v in arrays.items()}
    for name, array in run.data.items():
        rows = (
            "group" if name.startswith(POOLED) else "row" if name.startswith(ROWS) else "replicate"
        )
        variables[name] = _variable(name, array, (rows, "batch")[: 1 + (name in run.batched)])
    attrs = {
        "format": RUN_FORMAT,
        "format_version": version,
        "model": run.model._name,
        "parameters": json.dumps({k: v for k, v in record.items() if k not in arrays}),
        "settings": json.dumps(run.settings),
        "seed": "none" if run.seed is None else str(run.seed),
        "versions": json.dumps(run.versions),
        "variables": json.dumps(list(variables)),
    }
    write(xr.Dataset(variables, attrs=attrs), path)


def load(path: PathLike) -> Contents:
    """Return what `save` wrote."""
    dataset = read(path, RUN_FORMAT, RUN_VERSION)
    try:
        attrs = dataset.attrs
        record, data = json.loads(attrs["parameters"]), {}
        for name in json.loads(attrs["variables"]):
            if name.startswith(PARAMETER):
                record[name.removeprefix(PARAMETER)] = dataset[name].to_numpy()
            else:
                data[name] = dataset[name].to_numpy()
        model = model_class(attrs["model"])._from_record(record)
        batched = [name for name in data if "batch" in dataset[name].dims]
        provenance = (
            json.loads(attrs["settings"]),
            None if attrs["seed"] == "none" else int(attrs["seed"]),
            json.loads(attrs["versions"]),
        )
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {type(error).__name__}: {error}") from None
    return Contents(model, data, batched, *provenance)
