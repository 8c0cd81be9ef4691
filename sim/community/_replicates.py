"""The state of one community, around each of the two kernels."""

from typing import TYPE_CHECKING

import numpy as np

from sim.community import _fast, _grouped
from sim.community._individuals import (
    BOUND,
    LOW,
    PRESENT,
    SUSPECT,
    TOTAL,
    WINDOW,
    roster,
    workspace,
)
from sim.community._passages import check_passages
from sim.community._tally import Jumps, check_size, grown
from sim.community._tiles import Shelf, Tile, Tiles
from theory._numerics.errors import ConvergenceError

if TYPE_CHECKING:
    from sim.community._grid import Expressions, Grid

# Totals for which the grouped kernel has the rate of immigration at hand.
SPAN = 8192
# Events that the grouped kernel makes, besides one for each individual, before the other's turn.
STINT = 2**18


class Grouped(Jumps):
    """A replicate with real waiting times, whose speed depends little on the rates."""

    def __init__(
        self,
        expressions: "Expressions",
        generator: np.random.Generator,
        n: np.ndarray,
        passages: np.ndarray,
        recording: bool,
    ) -> None:
        super().__init__(generator, n, passages, recording)
        self._expressions, self._rates = expressions, expressions.rates
        self._low, self._immigration = 0, np.zeros(0)
        self._grid: Grid | None = None
        self._order: np.ndarray | None = None

    def _check_rates(self, n: int) -> None:
        """Raise the rates' own message, if one of them is wrong for a species of abundance `n`."""
        self._rates.birth(n, self._n.sum())
        self._rates.death(n, self._n.sum())

    def advance(self, events: float, time: float) -> tuple[int, float]:
        rates, n, grid = self._rates, self._n, self._grid or self._expressions.grid
        total, largest = int(n.sum()), int(n.max())
        check_size(largest, total)
        if not 0 <= total - self._low < len(self._immigration):
            self._low = max(total - SPAN // 2, 0)
            self._immigration = rates.rate("birth", 0, self._low + np.arange(SPAN), far=True)
        if self._order is None:
            self._order = np.argsort(n, kind="stable").astype(np.uint32)
        crossings = np.zeros(largest + largest // 4 + 64)
        first = np.bincount(n + 1, minlength=len(crossings)).cumsum()
        chunk = int(min(events, 2**23 // (16 + len(self._passages)) + 1))
        log = self._log.begin(n, chunk)
        done, spent, square, reason, at = _grouped.advance(
            self._rng, self._expressions.functions(), (grid.totals, grid.abundances, grid.ceiling),
            self._immigration, self._low, self._order, first, n, crossings, self._richness,
            (self._passages, self._clocks, self._sums), log, chunk, float(time),
        )  # fmt: skip
        self._log.count = done
        self._count(crossings, spent, square)
        if reason == _grouped.LOOSE:
            self._grid = grid.refined(n, at)
        elif reason == _grouped.SUSPECT:
            self._check_rates(at)
            raise ConvergenceError(
                f"the rates at {rates.where(at, n.sum())} are lost to rounding or overflow: "
                "write them in a form that float64 can evaluate"
            )
        return done, spent


class Fast(Grouped):
    """A replicate on the list of individuals, for as long as enough proposals are accepted.

    Each kernel is exact and forgets its past, so changing between them biases nothing.
    """

    def __init__(
        self,
        expressions: "Expressions",
        tiles: Tiles,
        generator: np.random.Generator,
        n: np.ndarray,
    ) -> None:
        super().__init__(expressions, generator, n, check_passages(None), recording=False)
        self._shelf, self._work = Shelf(tiles), workspace(generator, n)
        self._who, self._stint, self._paid = roster(self._n), 0, 0.0
        self._tile: Tile | None = None

    def advance(self, events: float, time: float) -> tuple[int, float]:
        if self._stint == 0:
            return self._advance_individuals(int(min(events, 2**22)), float(time))
        done, spent = super().advance(min(events, self._stint), time)
        self._shelf.earn(done)
        self._stint -= done
        if self._stint == 0:
            self._who, self._order, self._tile = roster(self._n), None, None
            self._work[0][[TOTAL, PRESENT]] = self._n.sum(), np.count_nonzero(self._n)
        return done, spent

    def _find_tile(self) -> Tile | None:
        state, *_, table = self._work
        if self._tile is None:
            largest, total = int(self._n.max()), int(state[TOTAL])
            check_size(largest, total)
            if tile := self._shelf.around(largest, total):
                self._tile, state[LOW], table[-1] = tile, tile.low, 0
        return self._tile

    def _advance_individuals(self, events: int, limit: float) -> tuple[int, float]:
        state, n = self._work[0], self._n
        self._who = grown(self._who, len(n) + state[TOTAL] + 4 * WINDOW)
        crossings = np.zeros(max(state[BOUND], n.max() * 3 // 2) + 256)
        # The last call may have ended inside a wait, and counted a part of it.
        t = waited = -self._paid
        done, square, reason, inside = 0, t * float(state[TOTAL]) ** 2, _fast.OUTSIDE, False
        while reason == _fast.OUTSIDE and (tile := self._find_tile()):
            functions = None
            if tile.rates is None:
                functions = *self._expressions.functions(), tile.immigration
            count, t, waited, more, reason, inside = _fast.advance(
                self._work, tile.edges, tile.immigration, tile.peaks, tile.rates, functions,
                self._who, n, crossings, self._richness, events - done, t, limit, waited,
            )  # fmt: skip
            done, square = done + count, square + more
            self._shelf.earn(count)
            if reason == _fast.OUTSIDE:
                self._tile = None
        if reason != _fast.PAUSED:
            self._stint = STINT + int(state[TOTAL])
        if state[SUSPECT]:
            # Unless this raises, rounding had left a trace of a rate that is zero.
            self._check_rates(state[SUSPECT])
            state[SUSPECT], self._stint = 0, STINT + int(state[TOTAL])
        self._paid = limit - t if inside else 0.0
        self._richness[state[PRESENT]] += waited + self._paid
        spent = limit if inside else t
        self._count(crossings, spent, square + self._paid * float(state[TOTAL]) ** 2)
        return done, spent
