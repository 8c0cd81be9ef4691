"""Where a chain starts: at one state, or in a law."""

import math
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Protocol, TypeAlias, cast, runtime_checkable

import numpy as np

from theory._core.parameters import Domain
from theory._distributions.base import Distribution, Pointwise
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise
from theory._numerics.types import Number
from theory.birth_death._decimals import ZERO, Column, from_log, to_decimal
from theory.birth_death._passage import STATE
from theory.birth_death._rates import MAX_STATE, MAX_TABLE, too_long


@runtime_checkable
class Law(Protocol):
    """A discrete distribution, of ours or of SciPy's."""

    pmf: Pointwise[float]
    logpmf: Pointwise[float]
    logcdf: Pointwise[float]
    logsf: Pointwise[float]
    ppf: Pointwise[float]


Origin: TypeAlias = "int | Law | Mapping[int, Number] | Sequence[Number] | np.ndarray"


def _least(test: Callable[[int], bool], low: int, high: float) -> int:
    """Return the least state of low..high that passes a test, as all above it do."""
    step, bound = 1, low
    while bound < high and not test(bound):
        if bound > MAX_STATE:
            raise too_long("the starting law")
        low, bound, step = bound + 1, int(min(bound + step, high)), 2 * step
    while low < bound:
        middle = (low + bound) // 2
        low, bound = (low, middle) if test(middle) else (middle + 1, bound)
    return bound


class Listed:
    """A start with a given chance for each of some states."""

    def __init__(self, chances: Mapping[int, Number]) -> None:
        share = Domain(0, 1)
        checked = {
            STATE.check("start", n): share.check(f"start[{n}]", p) for n, p in chances.items()
        }
        if abs((total := math.fsum(checked.values())) - 1) > 1e-9:
            raise ValueError(f"start is not a law: its probabilities add up to {total:g}, not 1")
        self._chances = {n: p for n, p in sorted(checked.items()) if p}
        # The ends of each run of states that it may start at.
        self.runs: list[tuple[int, float]] = []
        for n in self._chances:
            joined = bool(self.runs) and self.runs[-1][1] == n - 1
            self.runs.append((self.runs.pop()[0] if joined else n, n))

    def weights(self, depth: float, dps: int | None) -> tuple[int, Column]:
        """Return the first state, and the weights from there."""
        first, last = min(self._chances), max(self._chances)
        if last - first >= MAX_TABLE:
            raise too_long("the starting law")
        chances = self._chances
        return first, [
            to_decimal(chances[n]) if n in chances else ZERO for n in range(first, last + 1)
        ]


class Spread:
    """A start in a distribution."""

    def __init__(self, law: Law, dps: int | None) -> None:
        self._law = law
        self._guide = cast(Law, law._float64()) if isinstance(law, Distribution) else law
        low, high = law.support() if hasattr(law, "support") else self._guide.ppf([0, 1])
        self.runs = [(STATE.check("start", low), math.inf if high == math.inf else int(high))]
        sample = law.pmf(int(self._guide.ppf(0.5)))
        if dps is not None and (not isinstance(sample, Precise) or sample._dps < dps):
            raise RefusalError(
                f"the starting law has fewer than {dps} digits: build it with that dps too, "
                "or give its probabilities in a dict"
            )

    def weights(self, depth: float, dps: int | None) -> tuple[int, Column]:
        """Return the first state, and the weights from there, without ``exp(-depth)`` of mass."""
        (low, high), guide = self.runs[0], self._guide
        middle = int(guide.ppf(0.5))
        with np.errstate(divide="ignore"):
            first = middle - _least(
                lambda k: guide.logcdf(middle - k - 1) < -depth, 0, middle - low
            )
            last = _least(lambda n: guide.logsf(n) < -depth, middle, high)
        if last - first >= MAX_TABLE:
            raise too_long("the starting law")
        states = np.arange(first, last + 1)
        if dps is not None:
            return first, list(map(to_decimal, self._law.pmf(states)))
        logs = np.asarray(guide.logpmf(states)).tolist()
        return first, [Decimal(math.exp(log)) if log > -700 else from_log(log) for log in logs]


Start: TypeAlias = Listed | Spread


def starting(start: object, dps: int | None) -> Start:
    """Return the start that a user's argument means."""
    if isinstance(start, Law):
        return Spread(start, dps)
    if isinstance(start, Mapping):
        return Listed(start)
    if isinstance(start, list | tuple | np.ndarray) and np.ndim(start) == 1:
        return Listed(dict(enumerate(start)))
    if isinstance(start, Distribution) or hasattr(start, "pdf"):
        raise ValueError("start is a continuous law: it must be a state, or a law on the states")
    return Listed({STATE.check("start", start): 1})
