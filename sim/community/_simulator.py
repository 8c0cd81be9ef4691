"""The community simulator's options."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sim._driver.scheme import Replicate, Simulator, check_start
from sim.community._landscape import landscape
from sim.community._passages import check_passages
from sim.community._replicates import Fast, Grouped
from sim.community._tally import check_size
from sim.community._tiles import KEPT_BYTES, Tiles
from theory._core.parameters import Domain
from theory.community._rates import CommunityRates

if TYPE_CHECKING:
    from theory.community import Community


def _check_possible(start: np.ndarray, rates: CommunityRates) -> None:
    largest, total = int(start.max()), start.sum(dtype=float)
    check_size(largest, total)
    for what, count, cap in (
        ("a species", largest, rates.most),
        ("the community", total, rates.most_total),
    ):
        if count > cap:
            raise ValueError(
                f"start is not allowed: it gives {what} {count:.0f} individuals, and births end "
                f"at {cap:.0f}"
            )


class CommunitySimulator(Simulator):
    """Simulates `theory.Community`, exactly.

    Parameters
    ----------
    model : theory.Community
        With a value for every symbol.
    start : array_like, optional
        The S initial abundances. By default some species share one abundance and the rest are
        absent, in the numbers that the rates favour most.
    passages : list of (start, end), optional
        Pairs of abundances whose passage times the run should measure.
    """

    def __init__(
        self, model: "Community", start: ArrayLike | None = None, passages: ArrayLike | None = None
    ) -> None:
        # The island imports this package, and must not load SymPy with it.
        from sim.community._grid import Expressions

        S, rates = model._species, model._rates
        land = landscape(model)
        present, typical = land.likeliest()
        check_size(typical, max(present * typical, S))
        usual = np.where(np.arange(S) < present, typical, 0)
        self._given, self._start = start is not None, usual
        if start is not None:
            self._start = Domain(0, integer=True, ndim=(1,)).check("start", start)
            check_start(self._start, S)
            _check_possible(self._start, rates)
        self._passages, self._expressions = check_passages(passages), Expressions(model)
        self._tiles = Tiles(self._expressions)
        self.settings = {
            "start": None if start is None else self._start.tolist(),
            "passages": self._passages.tolist() or None,
        }
        self.rate = land.event_rate(rates)
        self.batch_numbers = S + max(typical, self._start.max())
        individuals = max(present * typical, self._start.sum())
        self.working_bytes += KEPT_BYTES + 10 * individuals + 8 * S * (6 + len(self._passages))

    def start(self, generator: np.random.Generator, recording: bool) -> Replicate:
        n = self._start if self._given else generator.permutation(self._start)
        if recording or self._passages.size:
            return Grouped(self._expressions, generator, n, self._passages, recording)
        return Fast(self._expressions, self._tiles, generator, n)
