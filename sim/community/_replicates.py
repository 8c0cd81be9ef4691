"""The state of one community."""

from typing import TYPE_CHECKING

import numpy as np

from sim.community import _grouped
from sim.community._tally import Jumps, check_size
from theory._numerics.errors import ConvergenceError

if TYPE_CHECKING:
    from sim.community._grid import Expressions

# Totals for which the rate of immigration is at hand.
SPAN = 4096


class Grouped(Jumps):
    """A replicate on the kernel that takes any rates."""

    def __init__(
        self,
        expressions: "Expressions",
        generator: np.random.Generator,
        n: np.ndarray,
        passages: np.ndarray,
        recording: bool,
    ) -> None:
        super().__init__(generator, n, passages, recording)
        self._rates, self._grid = expressions.rates, expressions.grid
        self._functions = expressions.functions()
        self._low, self._immigration = 0, np.zeros(0)
        self._order = np.argsort(n, kind="stable").astype(np.uint32)

    def advance(self, events: float, time: float) -> tuple[int, float]:
        rates, grid, n = self._rates, self._grid, self._n
        total, largest = int(n.sum()), int(n.max())
        check_size(largest, total)
        if not 0 <= total - self._low < len(self._immigration):
            self._low = max(total - SPAN // 2, 0)
            self._immigration = rates.rate("birth", 0, self._low + np.arange(SPAN), far=True)
        crossings = np.zeros(largest + largest // 4 + 64)
        first = np.bincount(n + 1, minlength=len(crossings)).cumsum()
        chunk = int(min(events, 2**23 // (16 + len(self._passages)) + 1))
        done, spent, square, reason, at = _grouped.advance(
            self._rng, self._functions, (float(rates.most), float(rates.most_total)),
            (grid.totals, grid.abundances, grid.ceiling), self._immigration, self._low,
            self._order, first, n, crossings, self._richness,
            self._passages, self._clocks, self._sums, self._log.begin(n, chunk), chunk, float(time),
        )  # fmt: skip
        self._log.count = done
        self._count(crossings, spent, square)
        if reason == _grouped.LOOSE:
            self._grid = grid.refined(at, int(n.sum()))
        elif reason == _grouped.SUSPECT:
            total = int(n.sum())
            rates.birth(at, total), rates.death(at, total)
            raise ConvergenceError(f"the rates at {rates.where(at, total)} are lost in rounding")
        return done, spent
