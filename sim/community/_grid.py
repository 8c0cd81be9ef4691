"""Proven bounds on a species' rate of events, in cells of abundance and total."""

import dataclasses
import functools
import threading
from typing import TYPE_CHECKING, Self, cast

import numpy as np
import sympy as sp
from numba.core.ccallback import CFunc

from sim._compile.expressions import compiled
from sim._compile.intervals import Interval, bounds
from sim.community._grouped import EXACT
from sim.community._tally import MAX_ABUNDANCE, MAX_INDIVIDUALS, geometric_edges

if TYPE_CHECKING:
    from theory.community import Community

# Far more than rounding can add to a rate.
SLACK = 1 + 1e-6
HUGE = 1e290
# A grid with many cells halves only those that hold more than a few different abundances, and
# one with too many starts afresh.
MANY_CELLS, FEW, MAX_CELLS = 25_000, 16, 2_000_000
TOTALS = geometric_edges(0, MAX_INDIVIDUALS, 8)
ABUNDANCES = geometric_edges(1, MAX_ABUNDANCE, 3)


class Expressions:
    """A community's two rates, as compiled functions and as bounds."""

    def __init__(self, model: "Community") -> None:
        self._model, self.rates = model, model._rates
        symbols = model._parameters()
        self._values = {symbols[name]: float(value) for name, value in model.params.items()}
        self._others, self._compiling = sp.Dummy(real=True), threading.Lock()
        # Written in the other species' total, J - n is known not to be negative.
        apart = {model.J: model.n + self._others}
        self._forms = [(rate, rate.xreplace(apart)) for rate in (model.birth, model.death)]

    @functools.cached_property
    def _compiled(self) -> list[CFunc]:
        n, total = self._model.n, self._model.J
        return [compiled(rate, n, total, *self._values) for rate, _ in self._forms]

    def functions(self) -> tuple[int, int, np.ndarray, float, float]:
        """Return both rates' addresses, their values after a slot for the total, and the caps."""
        with self._compiling:
            birth, death = self._compiled
        values = np.array([0.0, *self._values.values()])
        caps = float(self.rates.most), float(self.rates.most_total)
        return cast(int, birth.address), cast(int, death.address), values, *caps

    def ceilings(self, totals: np.ndarray, abundances: np.ndarray) -> np.ndarray:
        """Bound both rates in each cell between these edges: the axes are (rate, total, n)."""
        rates, model = self.rates, self._model
        low, high = totals[:-1, None] + 0.0, np.minimum(totals[1:, None] - 1.0, rates.most_total)
        n = Interval(
            abundances[:-1] + 0.0, np.minimum(abundances[1:] - 1.0, high.clip(0, rates.most))
        )
        room = (rates.S - 1) * rates.most if rates.S > 1 else 0
        box = {symbol: Interval(value, value) for symbol, value in self._values.items()} | {
            model.n: n,
            model.J: Interval(np.maximum(low, n.low), high),
            self._others: Interval((low - n.high).clip(0, room), (high - n.low).clip(0, room)),
        }
        found = np.zeros((2, *np.shape(n.high)))
        for rate, (written, apart) in enumerate(self._forms):
            found[rate] = np.minimum(bounds(written, box).high, bounds(apart, box).high)
        found[:, (n.low > n.high) | (low > high)] = 0
        return np.where(found < HUGE, found.clip(0, HUGE) * SLACK, np.inf)

    def ceiling(self, totals: np.ndarray, abundances: np.ndarray) -> np.ndarray:
        """Bound their sum."""
        found = self.ceilings(totals, abundances).sum(axis=0)
        # A cell must be drawn from for a wrong rate in it to be found.
        return np.where(found > 0, found, np.inf)

    @functools.cached_property
    def grid(self) -> "Grid":
        """The coarse grid from which every replicate starts."""
        return Grid(self, TOTALS, ABUNDANCES, self.ceiling(TOTALS, ABUNDANCES))


@dataclasses.dataclass(frozen=True, eq=False)
class Grid:
    """The edges of the cells, and the `ceiling` of each."""

    expressions: Expressions
    totals: np.ndarray
    abundances: np.ndarray
    ceiling: np.ndarray

    def refined(self, community: np.ndarray, n: int) -> Self:
        """Return a grid with a tighter bound for a species of abundance `n` in this community."""
        ceiling, total = self.expressions.ceiling, community.sum()
        if self.ceiling.size > MAX_CELLS and len(self.totals) > 2 * len(TOTALS):
            fresh = ceiling(TOTALS, self.abundances)
            return dataclasses.replace(self, totals=TOTALS, ceiling=fresh)
        row = int(self.totals.searchsorted(total, "right")) - 1
        column = int(self.abundances.searchsorted(n, "right")) - 1
        totals, abundances = self.totals[row : row + 2], self.abundances[column : column + 2]
        inside = community[(abundances[0] <= community) & (community < abundances[1])]
        halve = self.ceiling.size < MANY_CELLS or len(np.unique(inside)) > FEW
        tall, wide = (halve and np.ptp(edges) > 1 for edges in (totals, abundances))
        if tall and wide:
            # Halve the side along which the bound is worse.
            along_total = ceiling(totals, np.array([n, n + 1]))
            tall = (along_total > ceiling(np.array([total, total + 1]), abundances)).item()
        if tall:
            edges = np.insert(self.totals, row + 1, totals.sum() // 2)
            cells = np.insert(self.ceiling, row, 0, axis=0)
            cells[row : row + 2] = ceiling(edges[row : row + 3], self.abundances)
            return dataclasses.replace(self, totals=edges, ceiling=cells)
        if wide:
            edges = np.insert(self.abundances, column + 1, abundances.sum() // 2)
            cells = np.ascontiguousarray(np.insert(self.ceiling, column, 0, axis=1))
            cells[:, column : column + 2] = ceiling(self.totals, edges[column : column + 3])
            return dataclasses.replace(self, abundances=edges, ceiling=cells)
        cells = self.ceiling.copy()
        cells[row, column] = EXACT
        return dataclasses.replace(self, ceiling=cells)
