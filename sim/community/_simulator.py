"""The community simulator's options."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sim._driver.scheme import Replicate, Simulator, check_start
from sim.community._landscape import landscape
from sim.community._passages import check_passages
from sim.community._replicates import Grouped
from sim.community._tally import check_size
from theory._core.parameters import Domain

if TYPE_CHECKING:
    from theory.community import Community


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
        present, typical = landscape(model).likeliest()
        check_size(typical, max(present * typical, S))
        usual = np.where(np.arange(S) < present, typical, 0)
        self._start = usual
        if start is not None:
            self._start = Domain(0, integer=True, ndim=(1,)).check("start", start)
            check_start(self._start, S)
        self._passages, self._expressions = check_passages(passages), Expressions(model)
        self.settings = {
            "start": None if start is None else self._start.tolist(),
            "passages": self._passages.tolist() or None,
        }
        self.rate = 2 * float(rates.birth(usual, usual.sum()).sum())

    def start(self, generator: np.random.Generator, recording: bool) -> Replicate:
        return Grouped(self._expressions, generator, self._start, self._passages, recording)
