"""Chains whose stationary law falls as a power of n, too slowly for any table.

The ratio is ``prod(n - 1 + upper)/prod(n - 1 + lower)`` with as many factors above as below. The
law is summed directly up to a joint far beyond every parameter, and by series in 1/n from there.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from theory._distributions.base import Discrete, numbers, plain, pointwise
from theory._distributions.chain import accumulate
from theory._distributions.precise_tables import GUARD, PreciseDiscrete
from theory._distributions.tables import peaks
from theory._numerics.errors import RefusalError
from theory._numerics.special import log_sum
from theory._numerics.types import Context, Floats, Mpf

MAX_JOINT = 2_000_000


class Series:
    """The weight w(n) and the sums beyond n, for parameters that are numbers of `ctx`."""

    def __init__(self, ctx: Context, upper: Sequence[Mpf], lower: Sequence[Mpf]) -> None:
        self.ctx, self.upper, self.lower = ctx, upper, lower
        self.exponent = ctx.re(ctx.fsum(lower) - ctx.fsum(upper))
        size = max(abs(p) for p in (*upper, *lower))
        # The second bound keeps a peak, which lies below it, out of the series' range.
        self.joint = int(max(10 * size + 2 * ctx.dps, len(upper) * size**2 / self.exponent))
        if self.joint > MAX_JOINT:
            raise RefusalError(
                f"the law's power-law tail begins beyond n = {MAX_JOINT:,}, the limit"
            )
        self._terms = ctx.dps + 10
        # The ratio as a power series in 1/n.
        self._ratio = [ctx.one] + [ctx.zero] * self._terms
        for above, below in zip(upper, lower, strict=True):
            for k in range(self._terms, 0, -1):
                self._ratio[k] += (above - 1) * self._ratio[k - 1]
            for k in range(1, self._terms + 1):
                self._ratio[k] -= (below - 1) * self._ratio[k - 1]

    def ratio(self, n: int) -> Mpf:
        """Return w(n)/w(n-1)."""
        pairs = zip(self.upper, self.lower, strict=True)
        return math.prod(((n - 1 + a) / (n - 1 + b) for a, b in pairs), start=self.ctx.one).real

    def weight(self, n: int) -> Mpf:
        """Return w(n), with w(0) = 1."""
        ctx = self.ctx
        with ctx.extradps(len(str(n)) + 2):
            pairs = zip(self.upper, self.lower, strict=True)
            return ctx.re(ctx.fprod(ctx.rf(a, n) / ctx.rf(b, n) for a, b in pairs))

    def tail(self, order: int) -> list[Mpf]:
        """Return c with ``sum_{k>n} k^order w(k) = w(n) sum_i c[i] n^(order + 1 - i)``.

        That factor R obeys ``R(n-1) = ratio(n) (n^order + R(n))``, solved term by term.
        """
        rest, coefficients = list(self._ratio[:-1]), []
        for i in range(self._terms):
            power, binomial = order + 1 - i, self.ctx.one
            coefficients.append(rest[i] / (self.exponent - power))
            for k in range(1, self._terms - i + 1):
                binomial *= self.ctx.mpf(k - 1 - power) / k
                rest[i + k - 1] -= coefficients[i] * (binomial - self._ratio[k])
        return [self.ctx.re(c) for c in coefficients]

    def log_weight_series(self) -> list[Mpf]:
        """Return d with ``ln w(n) = const - exponent ln n + sum_k d[k]/n^k``, by Stirling."""
        ctx, pairs = self.ctx, list(zip(self.upper, self.lower, strict=True))
        return [ctx.zero] + [
            ctx.re(ctx.fsum(ctx.bernpoly(k + 1, a) - ctx.bernpoly(k + 1, b) for a, b in pairs))
            * (-1) ** (k + 1) / (k * (k + 1))
            for k in range(1, 24)
        ]  # fmt: skip


class PowerTail(Discrete[float]):
    """Such a law in float64."""

    def __init__(self, series: Series) -> None:
        self._series, self._joint = series, series.joint
        self._power, n = float(series.exponent), np.arange(series.joint + 1.0)
        pairs = zip(series.upper, series.lower, strict=True)
        ratios = math.prod((n[:-1] + complex(a)) / (n[:-1] + complex(b)) for a, b in pairs)
        self._stirling = np.array(series.log_weight_series(), dtype=float)
        self._tails = {
            k: np.array(series.tail(k)[:24], float) for k in range(3) if self._power > k + 1
        }
        log = accumulate(np.log(np.asarray(ratios).real))
        self._log = log - log_sum(np.append(log, log[-1] + np.log(self._factor(0, n[-1]))))

    def _factor(self, order: int, n: Floats) -> Floats:
        return n ** (order + 1) * np.polynomial.polynomial.polyval(1 / n, self._tails[order])

    def _far(self, n: np.ndarray) -> np.ndarray:
        """Return ln P(n) at or beyond the joint."""
        series = np.polynomial.polynomial.polyval
        change = series(1 / n, self._stirling) - series(1 / self._joint, self._stirling)
        return self._log[-1] - self._power * np.log(n / self._joint) + change

    def _extent(self) -> int:
        return int(min(self._joint * math.exp(min(40 / (self._power - 1), 40)), 1e18))

    @pointwise
    def logpmf(self, n: ArrayLike) -> Floats:
        n = numbers("n", n)
        inside = (n >= 0) & (n < np.inf) & (n == np.floor(n))
        n = np.where(inside, n, 0)
        near = self._log[np.minimum(n, self._joint).astype(int)]
        log = np.where(n <= self._joint, near, self._far(np.maximum(n, self._joint)))
        return plain(np.where(inside, log, -np.inf))

    @pointwise
    def logsf(self, n: ArrayLike) -> Floats:
        n = np.floor(numbers("n", n))
        far = np.clip(n, self._joint, 1e300)
        beyond = self._far(far) + np.log(self._factor(0, far))
        rest = np.append(np.logaddexp.accumulate(self._log[::-1])[::-1], -np.inf)
        log = np.logaddexp(beyond, rest[np.clip(n + 1, 0, self._joint + 1).astype(int)])
        return plain(np.where(n < 0, 0, np.where(n == np.inf, -np.inf, np.minimum(log, 0))))

    @pointwise
    def logcdf(self, n: ArrayLike) -> Floats:
        n = np.floor(numbers("n", n))
        near = np.append(-np.inf, np.logaddexp.accumulate(self._log))
        with np.errstate(divide="ignore"):
            far = np.log1p(-self.sf(n))
        small = (n <= self._joint) & (far < -0.5)
        return plain(np.where(small, near[np.clip(n + 1, 0, self._joint + 1).astype(int)], far))

    @pointwise
    def ppf(self, q: ArrayLike) -> Floats:
        # A float, for it can be huge.
        return self._invert(q, 0, math.inf)

    def _moment(self, order: int) -> float:
        if order not in self._tails:
            return math.inf
        p, n = np.exp(self._log), np.arange(self._joint + 1.0)
        return float(p @ n**order + p[-1] * self._factor(order, n[-1]))

    def mean(self) -> float:
        return self._moment(1)

    def var(self) -> float:
        return self._moment(2) - self._moment(1) ** 2 if 2 in self._tails else math.inf

    def modes(self) -> list[int]:
        return peaks(self._log)


class PrecisePowerTail(PreciseDiscrete):
    """Such a law to `dps` digits; the series' context has dps + GUARD."""

    def __init__(self, series: Series, guide: PowerTail) -> None:
        ctx = series.ctx

        def weights(start: int, stop: int) -> list[Mpf]:
            values = [series.weight(start)]
            for n in range(start + 1, stop):
                values.append(values[-1] * series.ratio(n))
            return values

        super().__init__(guide, weights, ctx, ctx.dps - GUARD)
        self._series, self._head = series, weights(0, series.joint + 1)
        self._tails = {k: series.tail(k) for k in range(3) if series.exponent > k + 1}
        total, first, second = (
            ctx.fdot((n**k, w) for n, w in enumerate(self._head)) + self._beyond(series.joint, k)
            for k in range(3)
        )
        variance = second / total - (first / total) ** 2 if 2 in self._tails else ctx.inf
        self._known_moments = total, first / total, variance

    def _beyond(self, n: int, order: int = 0) -> Mpf:
        if order not in self._tails:
            return self._ctx.inf
        factor = self._ctx.fsum(c / n**k for k, c in enumerate(self._tails[order]))
        return self._series.weight(n) * n ** (order + 1) * factor

    def _mass(self, start: int, stop: float) -> Mpf:
        joint = self._series.joint
        mass = self._ctx.fsum(self._head[start : int(min(stop, joint + 1))])
        if stop > joint + 1:
            mass += self._beyond(max(start - 1, joint))
            mass -= self._beyond(int(stop) - 1) if stop < math.inf else 0
        return mass / self._moments()[0]
