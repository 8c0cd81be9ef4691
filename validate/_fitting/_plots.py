"""Four views of the data beside fitted laws."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from theory._core.parameters import choose
from validate._fitting._curve import Curve
from validate._fitting._sample import Sample
from validate._fitting._special import Array
from validate._style import COLOURS, DASHES, axes, legend, literal, whole_ticks

if TYPE_CHECKING:
    import pandas as pd

_DATA = {"color": "black", "marker": "o", "markersize": 3, "linestyle": "", "label": "data"}


class Fitted(Protocol):
    """What a plot reads of a fit."""

    @property
    def family(self) -> str: ...
    @property
    def n(self) -> int: ...
    @property
    def _sample(self) -> Sample: ...
    @property
    def _curve(self) -> Curve: ...
    def _logp(self, x: Array, /) -> Array: ...
    def octaves(self) -> "pd.DataFrame": ...


def _line(ax: Axes, x: Array, y: Array, fit: Fitted, place: int, marker: str = "") -> None:
    # Laws often coincide, so the best is solid and the rest dashed on top of them.
    ax.plot(
        x,
        y,
        color=COLOURS[place % len(COLOURS)],
        linestyle="" if marker else DASHES[min(place, len(DASHES) - 1)],
        linewidth=2.2 if place == 0 else 1.3,
        marker=marker,
        markersize=4,
        label=literal(fit.family),
    )


def _ranked(fit: Fitted) -> tuple[Array, Array, Array]:
    """Return up to 600 ranks, their abundances and their plotting positions."""
    falling = np.repeat(fit._sample.values, fit._sample.weights.astype(int))[::-1]
    spaced = np.r_[np.geomspace(1, fit.n, 200), np.linspace(1, fit.n, 400)]
    ranks = np.unique(spaced.round().astype(int))
    return ranks, falling[ranks - 1], 1 - (ranks - 0.5) / fit.n


def _octave(fits: Sequence[Fitted], ax: Axes) -> None:
    table = fits[0].octaves()
    place = np.log2(table.index.to_numpy())
    ax.bar(place, table["observed"], width=0.9, color="0.82", label="data")
    for k, fit in enumerate(fits):
        _line(ax, place, fit.octaves()["expected"].to_numpy(), fit, k)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="octave (log$_2$ of its upper edge)", ylabel="species")
    ax.set_ylim(0, 1.5 * table["observed"].max())


def _rank(fits: Sequence[Fitted], ax: Axes) -> None:
    ranks, observed, positions = _ranked(fits[0])
    ax.plot(ranks, observed, **_DATA)  # type: ignore[arg-type]
    for k, fit in enumerate(fits):
        _line(ax, ranks, fit._curve.ppf(positions), fit, k)
    whole_ticks(ax)
    ax.set(xlabel="rank", ylabel="abundance", yscale="log")
    ax.set_ylim(observed[-1] / 2, observed[0] * 5)


def _density(fits: Sequence[Fitted], ax: Axes) -> None:
    sample = fits[0]._sample
    least, most = sample.values[[0, -1]]
    bins = int(np.clip(np.sqrt(sample.size), 4, 30))
    if sample.discrete:
        edges = np.unique(np.geomspace(least, most + 1, bins + 1).round())
        centres = np.sqrt(edges[:-1] * (edges[1:] - 1))
        grid = np.unique(np.geomspace(least, most, 200).round())
    else:
        edges = np.geomspace(least, most, bins + 1)
        centres, grid = np.sqrt(edges[:-1] * edges[1:]), np.geomspace(least, most, 200)
    height = np.histogram(sample.values, edges, weights=sample.weights, density=True)[0]
    seen = height > 0
    ax.plot(centres[seen], height[seen], **_DATA, zorder=3)  # type: ignore[arg-type]
    floor = height[seen].min() / 30
    for k, fit in enumerate(fits):
        _line(ax, grid, np.exp(np.fmax(fit._logp(grid), np.log(floor) - 20)), fit, k)
    ylabel = "probability" if sample.discrete else "probability density"
    ax.set(xlabel="abundance", ylabel=ylabel, xscale="log", yscale="log")
    ax.set_ylim(floor, height.max() * 5)


def _qq(fits: Sequence[Fitted], ax: Axes) -> None:
    _, observed, positions = _ranked(fits[0])
    ends = observed[-1] / 3, observed[0] * 10
    ax.plot(ends, ends, color="black", linewidth=0.8)
    for k, fit in enumerate(fits):
        _line(ax, fit._curve.ppf(positions), observed, fit, k, ".")
    ax.set(xlabel="fitted quantile", ylabel="observed abundance", xscale="log", yscale="log")
    ax.set(xlim=ends, ylim=ends)


KINDS = {"octave": _octave, "rank": _rank, "density": _density, "qq": _qq}


def draw(fits: Sequence[Fitted], kind: str, ax: Axes | None) -> Axes:
    """Draw one view of fits to the same data, best first."""
    view = KINDS[choose("kind", kind, KINDS)]
    ax = axes(ax)
    view(fits, ax)
    legend(ax, fontsize="x-small", frameon=False)
    return ax
