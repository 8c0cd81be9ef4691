"""Saving figures."""

import io
from pathlib import Path

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from sim._runs.files import PathLike, writable, write_whole


def _kind(path: PathLike) -> str:
    return Path(path).suffix.lower().lstrip(".")


def check_path(path: PathLike) -> None:
    """Refuse a path at which no image can be saved; call it before the work."""
    if _kind(path) not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"cannot save a plot as {path}: end the name in .png, .pdf or .svg")
    writable(path)


def save(figure: Figure, path: PathLike, dpi: float = 130) -> None:
    """Save a figure whole, or not at all."""
    check_path(path)
    content = io.BytesIO()
    figure.savefig(content, format=_kind(path), dpi=dpi)
    write_whole(path, content.getbuffer())
