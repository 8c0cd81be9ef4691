"""A community's rates over a window of totals, as the list of individuals needs them.

A species' birth rate is split into the rate of an absent species, which its mainland entry
carries, and the rest, which its individuals share. They share its death rate too.
"""

import functools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sim.community._individuals import WINDOW
from sim.community._tally import geometric_edges

if TYPE_CHECKING:
    from sim.community._grid import Expressions

# Up to this abundance every rate is tabulated; beyond it they are computed when needed.
MAX_WIDTH = 512
KEPT_BYTES = 80e6
# Tiles are paid for in rates computed. Events earn that, so that a community that races through
# its totals does not spend its time on tiles that it will never use again.
SAVINGS, EARNED_PER_EVENT, COST_OF_BOUNDS = 1e6, 1 / 32, 8000


class Tile(NamedTuple):
    """The rates at WINDOW totals from `low`, for abundances below the last of the `edges`.

    ``peaks[cell, 0]`` bounds an individual's birth rate between two edges, at each total or at
    all of them, and ``peaks[cell, 1]`` its death rate. ``rates[row, kind, n]`` holds the rates of
    a mainland entry and of an individual themselves, if they are tabulated.
    """

    low: int
    edges: np.ndarray
    immigration: np.ndarray
    peaks: np.ndarray
    rates: np.ndarray | None

    @property
    def size(self) -> int:
        """The bytes that it takes."""
        return sum(part.nbytes for part in self if isinstance(part, np.ndarray))


def tabulated(expressions: "Expressions", low: int, width: int) -> Tile | None:
    """Return a tile with every rate, or None if one is wrong, maybe where no run will get."""
    n, total = np.arange(float(width)), low + np.arange(float(WINDOW))[:, None]
    try:
        births, deaths = expressions.rates.birth(n, total), expressions.rates.death(n, total)
    except ValueError:
        return None
    rates = np.stack([births, (births - births[:, :1]).clip(0), deaths], axis=1)
    rates[:, 1:, 1:] /= n[1:]
    edges = geometric_edges(0, width - 1, 8)
    peaks = np.maximum.reduceat(rates[:, 1:], edges[:-1], axis=2).T
    return Tile(low, edges, births[:, 0].copy(), np.ascontiguousarray(peaks), rates)


def bounded(expressions: "Expressions", low: int, width: int) -> Tile:
    """Return a tile with bounds alone."""
    immigration = expressions.rates.rate("birth", 0, low + np.arange(WINDOW), far=True)
    edges = geometric_edges(0, width - 1, 32)
    births, deaths = expressions.ceilings(np.array([low, low + WINDOW]), edges[1:])[:, 0]
    peaks = np.zeros((len(edges) - 1, 2, 1))
    with np.errstate(invalid="ignore"):
        peaks[1:, :, 0] = np.transpose(
            [np.fmax(births - immigration.min(), 0), deaths] / edges[1:-1]
        )
    return Tile(low, edges, immigration, peaks, None)


class Tiles:
    """Builds a simulator's tiles, and keeps a few for the next replicate."""

    def __init__(self, expressions: "Expressions") -> None:
        self.tabulated = functools.lru_cache(8)(functools.partial(tabulated, expressions))
        self.bounded = functools.lru_cache(64)(functools.partial(bounded, expressions))


class Shelf:
    """The tiles of one replicate. What it can afford depends on its own path alone."""

    def __init__(self, tiles: Tiles) -> None:
        self._tiles, self._savings, self._width = tiles, SAVINGS, 0
        self._kept: dict[tuple[int, int, bool], Tile | None] = {}
        self._size = 0

    def earn(self, events: int) -> None:
        """Add what these events have earned."""
        self._savings = min(self._savings + events * EARNED_PER_EVENT, SAVINGS)

    def around(self, largest: int, total: int) -> Tile | None:
        """Return a tile with room on all sides of this state, or None if none can be afforded."""
        needed = largest + largest // 4 + 8
        if not needed <= self._width <= 8 * needed:
            self._width = max(1 << needed.bit_length(), 32)
        low = max((total - WINDOW // 4) // (WINDOW // 2), 0) * (WINDOW // 2)
        tile = self._get(low, True) if self._width <= MAX_WIDTH else None
        return tile or self._get(low, False)

    def _get(self, low: int, whole: bool) -> Tile | None:
        key = low, self._width, whole
        if key in self._kept:
            self._kept[key] = tile = self._kept.pop(key)
            return tile
        cost = WINDOW * self._width if whole else COST_OF_BOUNDS
        if cost > self._savings:
            return None
        self._savings -= cost
        tile = (self._tiles.tabulated if whole else self._tiles.bounded)(low, self._width)
        self._kept[key], self._size = tile, self._size + (tile.size if tile else 0)
        while self._size > KEPT_BYTES:
            oldest = self._kept.pop(next(iter(self._kept)))
            self._size -= oldest.size if oldest else 0
        return tile
