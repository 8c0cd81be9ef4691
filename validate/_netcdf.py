"""The names that users give to NetCDF files."""

from pathlib import Path

from sim._runs.files import PathLike

_OTHER_FORMATS = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".json", ".npy", ".npz", ".png", ".pdf")


def misnamed(path: PathLike) -> str:
    """Return a warning if the name of a NetCDF file promises another format, or else nothing."""
    if (suffix := Path(path).suffix.lower()) in _OTHER_FORMATS:
        return f"{path} is written as NetCDF, not as {suffix}: open it with xarray.load_dataset"
    return ""
