"""What every plot shares: colours, new axes, literal text, and saving."""

from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from sim._files import PathLike, atomic, writable

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#F0E442", "#999999")


def axes(ax: Axes | None) -> Axes:
    """Return `ax`, or new axes that a notebook will show."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    ax = plt.subplots(layout="constrained")[1]
    ax.set_prop_cycle(color=COLOURS)
    return ax


def panels(rows: int = 1, columns: int = 1, size: tuple[float, float] = (4.6, 3.5)) -> Any:
    """Return a figure outside pyplot and its flat list of axes; `size` is inches per panel."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False).flat)
    for ax in grid:
        ax.set_prop_cycle(color=COLOURS)
    return figure, grid


def literal(text: object) -> str:
    """Escape a user's text so that matplotlib does not read it as mathematics."""
    return str(text).replace("$", r"\$")


def image_path(path: PathLike) -> Path:
    """Return `path` if an image can be saved there; call it before the work."""
    kinds = FigureCanvasBase.get_supported_filetypes()
    if Path(path).suffix.lower().lstrip(".") not in kinds:
        raise ValueError(f"cannot save a plot as {path}: end the name in .png, .pdf or .svg")
    return writable(path)


def save(figure: Any, path: PathLike, dpi: float = 130) -> None:
    """Save a figure atomically."""
    with atomic(image_path(path)) as scratch:
        figure.savefig(scratch, dpi=dpi)
