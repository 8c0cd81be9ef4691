"""What every plot shares: colours, new axes, literal text, and legends."""

import weakref
from collections.abc import Sequence

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.typing import ColorType

# Each palette stays distinct under colour blindness, as tests/validate/test_colours.py measures.
# For lines: Okabe and Ito's blue and vermilion, then wine, sky, orange, indigo, brown and pink.
# None is near the grey of a run's points.
COLOURS = ("#0072B2", "#D55E00", "#772353", "#56B1E7", "#FB982B", "#2222AA", "#6A5125", "#ECB6CA")
# For areas. The first three are light, so that dark curves show well in most diagrams.
REGIONS = (
    "#6AAEC8", "#EE885C", "#EED363", "#902551", "#2F5CBB",
    "#B1D6FD", "#AA6622", "#8B80DF", "#3E2D74",
)  # fmt: skip
GREY = "#CCCCCC"
DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))
_TEX = str.maketrans(
    {mark: "\\" + mark for mark in "$%&#_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
)
_LABELLED: weakref.WeakSet[Artist] = weakref.WeakSet()


def axes(ax: Axes | None) -> Axes:
    """Return `ax`, or new axes that a notebook will show."""
    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        raise ValueError(f"ax={ax!r:.60} is not allowed: it must be one matplotlib Axes")
    import matplotlib.pyplot as plt

    ax = plt.subplots(layout="constrained")[1]
    ax.set_prop_cycle(color=COLOURS)
    return ax


def panels(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (4.6, 3.5)
) -> tuple[Figure, list[Axes]]:
    """Return a figure outside pyplot and its flat list of axes; `size` is inches per panel."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False).flat)
    for ax in grid:
        ax.set_prop_cycle(color=COLOURS)
    return figure, grid


def ink(background: ColorType) -> str:
    """Return black or white, whichever shows better on a colour."""
    red, green, blue = to_rgb(background)
    return "black" if 0.3 * red + 0.6 * green + 0.1 * blue > 0.5 else "white"


def whole_ticks(ax: Axes) -> None:
    """Tick a linear x axis, such as one of ranks, at whole numbers alone."""
    if isinstance(locator := ax.xaxis.get_major_locator(), MaxNLocator):
        locator.set_params(integer=True)


def literal(text: object) -> str:
    """Escape a user's text so that matplotlib does not read it as mathematics, or as TeX."""
    if matplotlib.rcParams["text.usetex"]:
        return str(text).translate(_TEX)
    return str(text).replace("$", r"\$") if matplotlib.rcParams["text.parse_math"] else str(text)


def set_label(artist: Artist, label: object) -> None:
    """Give an artist the user's text as its entry in a `legend`."""
    artist.set_label(literal(label))
    _LABELLED.add(artist)


def legend(ax: Axes, handles: Sequence[Artist] | None = None, **look: object) -> None:
    """Draw a legend that also shows the labels which matplotlib hides for their leading _."""
    if handles is None:
        usual = ax.get_legend_handles_labels()[0]
        lines = [line for line in ax.lines if line in usual or line in _LABELLED]
        handles = [*lines, *(handle for handle in usual if handle not in lines)]
    drawn = ax.legend(handles, ["-"] * len(handles), **look)  # type: ignore[call-overload]
    for text, handle in zip(drawn.get_texts(), handles, strict=True):
        text.set_text(handle.get_label())
