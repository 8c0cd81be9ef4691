"""What has arrived by a time, read off the law of the chain, and that to any precision."""

import functools
import math
from collections.abc import Callable
from decimal import Decimal

import numpy as np
from numpy.typing import ArrayLike

from theory._distributions.base import Continuous, pointwise
from theory._distributions.precise_continuous import PreciseContinuous
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, context, elementwise, export
from theory._numerics.roots import refine, root_between
from theory._numerics.types import Context, Mpf, Real
from theory.birth_death._decimals import LN10, ZERO, logs, to_decimal, to_mpf, working
from theory.birth_death._deepening import deeper, first_depth, margin
from theory.birth_death._evolution import Evolution, Window
from theory.birth_death._passage import Passage
from theory.birth_death._start import Listed

CDF, SF, PDF, SLOPE = range(4)
# The most states times digits squared for locating a flat mode: about half a minute's work.
MAX_SUMMIT_WORK = 200_000


class Arrivals:
    """The arrivals of a passage, given that it ends."""

    def __init__(self, passage: Passage) -> None:
        self.passage = passage
        self.moment = functools.cache(self._moment)
        self._readings = functools.lru_cache(256)(self._reading)

    def _moment(self, order: int, dps: int | None) -> Decimal:
        with working(dps):
            return self.passage.moment(order, dps)

    def evolution(self) -> Evolution:
        """Return the chain given that it arrives, and then stays."""
        passage = self.passage
        return Evolution(passage, *passage.span(), Listed({passage.start: 1}))

    def read(self, window: Window, x: np.ndarray) -> np.ndarray:
        """Return the cdf, the sf, t times the pdf and t^2 times its slope, from the law `x`."""
        up, down, _ = window.arrays
        ends, nothing = self.passage.ends, 0 * x[0]
        arrived = flux = slope = nothing
        lower, upper = window.first in ends, window.first + len(x) - 1 in ends
        for reached, end, inward, toward, away in (
            (lower, 0, 1, down, up),
            (upper, -1, -1, up, down),
        ):
            if reached:
                near, further = end + inward, end + 2 * inward
                arrived, flux = arrived + x[end], flux + toward[near] * x[near]
                gain = toward[further] * x[further] if len(x) > 2 else nothing
                if x.dtype == object:
                    slope += toward[near] * (gain - (toward[near] + away[near]) * x[near])
        return np.array([arrived, x[int(lower) : len(x) - upper].sum(), flux, slope])

    def _reading(self, t: Decimal, dps: int | None, depth: float) -> tuple[np.ndarray, float]:
        """Return `read` at a time, and the depth to which it is right."""
        window, x, depth = self.evolution().law(t, depth, dps)
        return self.read(window, x), depth - float(logs([window.fastest + len(x)])[0])

    def at(self, row: int, t: Decimal, dps: int | None, known: float = 0) -> Decimal:
        """Return the cdf, the sf or the pdf in decimals; it lies below ``exp(-known)``."""
        depth = deeper(known, math.inf, dps) if known else first_depth(dps)
        while True:
            values, reached = self._readings(t, dps, depth)
            needed = margin(dps) - logs([values[row]])[0]
            if needed <= reached:
                return values[row] / t if row == PDF else values[row]
            depth = deeper(max(depth, reached), needed + max(depth - reached, 0), dps)

    def slope(self, t: Decimal, dps: int) -> Decimal:
        """Return the derivative of the log-density in ln t; cancellation takes from its digits."""
        depth = margin(dps) + 35 - logs([self.at(PDF, t, dps)])[0]
        values, _ = self._readings(t, dps, max(depth, first_depth(dps)))
        return values[SLOPE] / values[PDF]

    def spare_digits(self) -> int:
        """Return how many digits the density's slope may lose near a mode."""
        mean = self.moment(1, None)
        octaves = math.log2(10) * mean.adjusted() - self.first_octave() if mean.is_finite() else 0
        return 5 + max(int(octaves * math.log(2) / LN10), 0)

    def flat_summit(self, low: float, high: float) -> float:
        """Return a mode from `low` to `high`, where the density is too flat for float64."""
        dps = 12 + self.spare_digits()

        @functools.cache
        def slope(log_t: float) -> float:
            with working(dps):
                value = self.slope(Decimal(log_t).exp(), dps)
                # It spans many orders of magnitude, which would slow the search.
                scaled = value.scaleb(dps - 17)
                return math.copysign(float((1 + abs(scaled)).ln()), scaled)

        with working(None):
            window = self.evolution().law(to_decimal(low), first_depth(None), None)[0]
        if len(window.up) * dps**2 > MAX_SUMMIT_WORK:
            raise RefusalError(
                f"the density is flat to about {dps - 17} digits around its mode, which lies "
                f"beyond t={low:.3g}: that is too costly to locate"
            )
        left, right = math.log(low), math.log(min(high, 2 * low))
        while slope(right) > 0:
            left, right = right, right + 0.5
        return math.exp(root_between(slope, left, right, 1e-12, 1e-12))

    def _around(self, dps: int | None) -> list[tuple[Decimal, Decimal]]:
        """Return the two rates at the state below the start, at the start, and above it."""
        start, (low, high) = self.passage.start, self.passage.span()
        first, last = max(start - 1, low), int(min(start + 1, high))
        rates = list(zip(*self.passage.table(first, last, dps), strict=True))
        return [(ZERO, ZERO)] * (first == start) + rates + [(ZERO, ZERO)] * (last == start)

    def first_rate(self, dps: int | None) -> Decimal:
        """Return the density at the time zero."""
        (up, down), passage = self._around(dps)[1], self.passage
        return up * (passage.start + 1 in passage.ends) + down * (passage.start - 1 in passage.ends)

    def falls_at_first(self) -> bool:
        """Tell whether the density has a mode at the time zero."""
        below, (up, down), above = self._around(None)
        start, ends = self.passage.start, self.passage.ends
        gain = up * above[0] * (start + 2 in ends) + down * below[1] * (start - 2 in ends)
        return gain < (up + down) * self.first_rate(None)

    def first_octave(self) -> int:
        """Return log2 of the time to the first step."""
        with working(None):
            return round(-logs([sum(self._around(None)[1], ZERO)])[0] / math.log(2))

    def typical_octave(self) -> int:
        """Return log2 of a time at which to begin a search."""
        mean = self.moment(1, None)
        if not mean.is_finite():
            return self.first_octave()
        return min(round(logs([mean])[0] / math.log(2)), 1000)


class PrecisePassageLaw(PreciseContinuous):
    """The law of the time with `dps` digits; each value solves the master equation anew."""

    def __init__(self, arrivals: Arrivals, guide: Continuous[float], dps: int) -> None:
        super().__init__(guide, dps)
        self._arrivals = arrivals

    def _row(self, ctx: Context, row: int, x: Mpf) -> Mpf:
        with working(ctx.dps):
            return to_mpf(ctx, self._arrivals.at(row, to_decimal(x), ctx.dps))

    def _settle(self, compute: Callable[[Context], Real | None], name: str) -> Precise:
        # Each value has checked its own digits, so one precision is enough.
        return export(compute(context(self._dps + 8)) or 0, self._dps)

    def _logpdf(self, ctx: Context, x: Mpf) -> Mpf:
        return ctx.log(self._row(ctx, PDF, x))

    def _side(self, ctx: Context, x: Mpf, upper: bool) -> Mpf:
        return self._row(ctx, SF if upper else CDF, x)

    def _at_end(self, ctx: Context, x: Mpf, name: str) -> Mpf:
        if name != "logpdf":
            return super()._at_end(ctx, x, name)
        with working(ctx.dps):
            return ctx.log(to_mpf(ctx, self._arrivals.first_rate(ctx.dps)))

    def _mean(self, ctx: Context) -> Mpf:
        return to_mpf(ctx, self._arrivals.moment(1, self._dps))

    def _var(self, ctx: Context) -> Mpf:
        return to_mpf(ctx, self._arrivals.moment(2, self._dps))

    def _mode(self, ctx: Context, near: float) -> Mpf:
        dps = ctx.dps + self._arrivals.spare_digits()

        def slope(x: Mpf) -> Mpf:
            with working(dps):
                return to_mpf(ctx, self._arrivals.slope(to_decimal(x), dps))

        return refine(ctx, slope, near, "a mode")

    def _log_side(self, x: Real, name: str, other: str) -> Precise:
        def compute(ctx: Context) -> Mpf:
            side = self._value(ctx, x, name)
            return ctx.log(side) if side < 0.5 else ctx.log1p(-self._value(ctx, x, other))

        return self._settle(compute, name)

    @pointwise
    def logcdf(self, x: ArrayLike) -> Precise | np.ndarray:
        """Return ln P(T <= x)."""
        return elementwise(lambda t: self._log_side(t, "cdf", "sf"), x)

    @pointwise
    def logsf(self, x: ArrayLike) -> Precise | np.ndarray:
        """Return ln P(T > x)."""
        return elementwise(lambda t: self._log_side(t, "sf", "cdf"), x)
