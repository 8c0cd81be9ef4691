"""Runs on disk: NetCDF files that plain xarray opens."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sim._files import PathLike, atomic
from theory._registry import counterpart, model_class

RUN_FORMAT = "nichelab run"
RUN_VERSION = 1
PARAMETER = "parameter_"


def write(dataset: xr.Dataset, path: PathLike) -> None:
    """Write a dataset atomically, with checksums so that damage is noticed."""
    numeric = [
        name for name, v in dataset.data_vars.items() if v.dtype.kind in "fiu" and v.size > 1
    ]
    encoding = {name: {"zlib": True, "complevel": 1, "fletcher32": True} for name in numeric}
    with atomic(path) as scratch:
        dataset.to_netcdf(scratch, engine="h5netcdf", encoding=encoding)


def read(path: PathLike, kind: str, newest: int) -> xr.Dataset:
    """Load a whole dataset whose format is `kind`, at a version that this release knows."""
    file = Path(path).expanduser()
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


def _variable(name: str, array: np.ndarray, leading: tuple[str, ...]) -> tuple[Any, np.ndarray]:
    rest = (f"{name}_{axis}" for axis in range(array.ndim - len(leading)))
    return (*leading, *rest), array


def save(run: Any, path: PathLike) -> None:
    """Write `run` to `path`."""
    record = run.model._to_record()
    arrays = {name: value for name, value in record.items() if isinstance(value, np.ndarray)}
    variables = {PARAMETER + k: _variable(PARAMETER + k, v, ()) for k, v in arrays.items()}
    for name, array in run._data.items():
        variables[name] = _variable(
            name, array, ("replicate", "batch")[: 1 + (name in run._batched)]
        )
    attrs = {
        "format": RUN_FORMAT,
        "format_version": RUN_VERSION,
        "model": run.model._name,
        "parameters": json.dumps({k: v for k, v in record.items() if k not in arrays}),
        "settings": json.dumps(run.settings),
        "seed": str(run.seed),
        "versions": json.dumps(run.versions),
        "variables": json.dumps(list(variables)),
    }
    write(xr.Dataset(variables, attrs=attrs), path)


def load(path: PathLike) -> Any:
    """Read a run that `Run.save` wrote, with this release or an earlier one.

    Parameters
    ----------
    path : str or path-like
        The NetCDF file.

    Returns
    -------
    Run
        The same observables, errors, model and seed as the run that was saved.

    Raises
    ------
    ValueError
        If the file is not a run, is damaged, or comes from a newer format.
    """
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
            int(attrs["seed"]),
            json.loads(attrs["versions"]),
        )
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {type(error).__name__}: {error}") from None
    return counterpart("sim", model).RUN(model, data, batched, *provenance)
