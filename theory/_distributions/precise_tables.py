"""Discrete laws to any precision."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from theory._distributions.base import Discrete, levels, numbers, pointwise
from theory._distributions.tables import Tabulated, log_remainder
from theory._numerics.precision import Precise, context, elementwise, exact, export, to_mp
from theory._numerics.types import Context, Floats, Mpf, Real

# Spare digits, for logarithms up to 1e9 and sums of up to 1e7 positive terms.
GUARD = 25
Weights = Callable[[int, int], Sequence[Mpf]]


class PreciseDiscrete(Discrete[Precise]):
    """A discrete law whose probabilities and moments have `dps` correct digits.

    ``weights(start, stop)`` gives unnormalised probabilities as numbers of `ctx`. The float64
    law `guide` tells which of them matter to a sum, so a law that lives near n = 1e6 does not
    cost a million terms.
    """

    def __init__(self, guide: Discrete[float], weights: Weights, ctx: Context, dps: int) -> None:
        self._guide, self._weights, self._ctx, self._dps = guide, weights, ctx, dps
        self._known_moments: tuple[Mpf, Mpf, Mpf] | None = None

    def _float64(self) -> Discrete[float]:
        return self._guide

    def _extent(self) -> int:
        return self._guide._extent()

    def _terms(self, start: int, stop: float) -> list[tuple[int, Mpf]]:
        """Return (n, weight) for each n of [start, stop) that matters to a sum or its moments."""
        guide = self._guide
        assert isinstance(guide, Tabulated)
        depth = self._ctx.dps * math.log(10)
        # The mass above the first state must be resolved too: it alone makes the mean.
        guide._covering(np.array([start + 1.0]))
        table = guide._grow(
            lambda t: len(t) >= stop or log_remainder(t) < t[start + 1 :].max() - depth
        )
        window = table[start : int(min(stop, len(table)))]
        if not window.size:
            return []
        second = np.partition(window, -2)[-2] if window.size > 1 else window[0]
        wanted = np.concatenate([[False], window > second - depth, [False]])
        edges = (np.flatnonzero(np.diff(wanted)) + start).tolist()
        return [
            term
            for first, last in zip(edges[::2], edges[1::2], strict=True)
            for term in zip(range(first, last), self._weights(first, last), strict=True)
        ]

    def _moments(self) -> tuple[Mpf, Mpf, Mpf]:
        """Return the total weight, the mean and the variance."""
        if self._known_moments is None:
            ctx, terms = self._ctx, self._terms(0, math.inf)
            total = ctx.fsum(w for _, w in terms)
            mean = ctx.fdot(terms) / total
            self._known_moments = (
                total,
                mean,
                ctx.fdot(((n - mean) ** 2, w) for n, w in terms) / total,
            )
        return self._known_moments

    def _range(self, start: int, stop: int) -> list[Mpf]:
        """Return the probabilities of [start, stop) at the working precision."""
        total = self._moments()[0]
        return [w / total for w in self._weights(start, stop)]

    def _mass(self, start: int, stop: float) -> Mpf:
        """Return the probability of [start, stop) at the working precision."""
        return self._ctx.fsum(w for _, w in self._terms(start, stop)) / self._moments()[0]

    def _pmf(self, n: Real) -> Mpf:
        if not 0 <= numbers("n", n) < math.inf or exact(n).denominator != 1:
            return self._ctx.zero
        return self._range(int(n), int(n) + 1)[0]

    def _side(self, x: Real, upper: bool) -> Mpf:
        value = float(numbers("x", x))
        if value < 0 or value == math.inf:
            return self._ctx.mpf(upper == (value < 0))
        split = math.floor(exact(x)) + 1
        return self._mass(split, math.inf) if upper else self._mass(0, split)

    def _log_side(self, x: Real, upper: bool) -> Mpf:
        side = self._side(x, upper)
        return self._ctx.log(side) if side < 0.5 else self._ctx.log1p(-self._side(x, not upper))

    def _log_pmf(self, n: Real) -> Mpf:
        p = self._pmf(n)
        if p < 0.999:
            return self._ctx.log(p)
        return self._ctx.log1p(-self._side(n - 1, False) - self._side(n, True))

    def _ppf(self, q: Real) -> float:
        levels(q)
        level = to_mp(self._ctx, q)
        if level in (0, 1):
            return float(self._guide.ppf(int(level)))

        def reached(n: int) -> bool:
            return (
                self._side(n, False) >= level if level < 0.5 else self._side(n, True) <= 1 - level
            )

        low = high = int(self._guide.ppf(min(float(level), 1 - 1e-15)))
        step = 1
        while not reached(high):
            low, high, step = high, high + step, 2 * step
        while reached(low):
            low, high, step = low - step, low, 2 * step
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if reached(middle) else (middle, high)
        return high

    def _each(self, function: Callable[[Real], Mpf], argument: ArrayLike) -> Precise | np.ndarray:
        return elementwise(lambda x: export(function(x), self._dps), argument)

    @pointwise
    def pmf(self, n: ArrayLike) -> Precise | np.ndarray:
        return self._each(self._pmf, n)

    @pointwise
    def logpmf(self, n: ArrayLike) -> Precise | np.ndarray:
        return self._each(self._log_pmf, n)

    @pointwise
    def cdf(self, x: ArrayLike) -> Precise | np.ndarray:
        return self._each(lambda x: self._side(x, False), x)

    @pointwise
    def sf(self, x: ArrayLike) -> Precise | np.ndarray:
        return self._each(lambda x: self._side(x, True), x)

    @pointwise
    def logcdf(self, n: ArrayLike) -> Precise | np.ndarray:
        return self._each(lambda x: self._log_side(x, False), n)

    @pointwise
    def logsf(self, n: ArrayLike) -> Precise | np.ndarray:
        return self._each(lambda x: self._log_side(x, True), n)

    @pointwise
    def ppf(self, q: ArrayLike) -> Floats:
        return elementwise(self._ppf, q)

    def mean(self) -> Precise:
        return export(self._moments()[1], self._dps)

    def var(self) -> Precise:
        return export(self._moments()[2], self._dps)

    def modes(self) -> list[int]:
        return self._guide.modes()


def finite_law(weights: Sequence[Real], dps: int) -> PreciseDiscrete:
    """Return the law on 0..len(weights)-1 with these mpmath weights, good to dps + GUARD digits."""
    ctx = context(dps + GUARD)
    values = [to_mp(ctx, w) for w in weights]
    top = max(values)
    guide = Tabulated(np.array([float(ctx.log(w / top)) for w in values]))

    def part(start: int, stop: int) -> list[Mpf]:
        return [values[n] if n < len(values) else ctx.zero for n in range(start, stop)]

    return PreciseDiscrete(guide, part, ctx, dps)
