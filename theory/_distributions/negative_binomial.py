"""The negative binomial law, whose tail can be too long for any table."""

import math

import numpy as np
import scipy
from numpy.typing import ArrayLike

from theory._distributions.base import Discrete, numbers, plain, pointwise
from theory._distributions.precise_tables import PreciseDiscrete
from theory._numerics.errors import RefusalError
from theory._numerics.precision import converged, exact, to_mp
from theory._numerics.types import Context, Floats, Mpf

TINY = 1e-290


class NegativeBinomial(Discrete[float]):
    """``P(n) = (a)_n (1 - q)^n q^a / n!``; `q` is given as it may be tiny."""

    def __init__(self, a: float, q: float) -> None:
        self._a, self._q = a, q

    def _extent(self) -> int:
        return int(min((self._a + 10 * math.sqrt(self._a) + 45) / self._q, 1e18)) + 2

    @pointwise
    def logpmf(self, n: ArrayLike) -> Floats:
        n, a, q = numbers("n", n), self._a, self._q
        inside = (n >= 0) & (n < np.inf) & (n == np.floor(n))
        n = np.where(inside, n, 0)
        # Boost's density keeps its digits at large n; log-gammas take over where it underflows.
        direct = scipy.stats.nbinom.pmf(n, a, q)
        rough = (
            a * math.log(q) + n * math.log1p(-q) - np.log(n + a) - scipy.special.betaln(a, n + 1)
        )
        log = np.where(direct > TINY, np.log(np.maximum(direct, TINY)), rough)
        return plain(np.where(inside, np.where(n == 0, a * math.log(q), log), -np.inf))

    def _side(self, x: ArrayLike, upper: bool) -> np.ndarray:
        x = numbers("x", x)
        inside = (x >= 0) & (x < np.inf)
        integral = scipy.special.betaincc if upper else scipy.special.betainc
        value = integral(self._a, np.floor(np.where(inside, x, 0)) + 1, self._q)
        return np.where(inside, value, upper == (x < 0))

    def _log_side(self, x: ArrayLike, upper: bool) -> Floats:
        x, side = numbers("x", x), self._side(x, upper)
        if ((side < TINY) & (x >= 0) & (x < np.inf)).any():
            raise RefusalError("this tail of a negative binomial is beyond float64: pass dps=")
        with np.errstate(divide="ignore"):
            return plain(np.where(side < 0.5, np.log(side), np.log1p(-self._side(x, not upper))))

    @pointwise
    def cdf(self, x: ArrayLike) -> Floats:
        return plain(self._side(x, False))

    @pointwise
    def sf(self, x: ArrayLike) -> Floats:
        return plain(self._side(x, True))

    @pointwise
    def logcdf(self, n: ArrayLike) -> Floats:
        return self._log_side(n, False)

    @pointwise
    def logsf(self, n: ArrayLike) -> Floats:
        return self._log_side(n, True)

    @pointwise
    def ppf(self, q: ArrayLike) -> Floats:
        n = np.asarray(self._invert(q, 0, math.inf))
        return plain(n.astype(int) if (n < 1e18).all() else n)

    def mean(self) -> float:
        return self._a * (1 - self._q) / self._q

    def var(self) -> float:
        return self.mean() / self._q

    def modes(self) -> list[int]:
        return [max(math.floor((self._a - 1) * (1 - self._q) / self._q + 1e-12), 0)]


class PreciseNegativeBinomial(PreciseDiscrete):
    """The same law for `a` and `q` that are numbers of `ctx`."""

    def __init__(self, a: Mpf, q: Mpf, ctx: Context, dps: int) -> None:
        def weights(start: int, stop: int) -> list[Mpf]:
            return [ctx.binomial(a + (n - 1), n) * (1 - q) ** n for n in range(start, stop)]

        super().__init__(NegativeBinomial(float(a), float(q)), weights, ctx, dps)
        self._a, self._q = exact(a), exact(q)
        self._known_moments = q**-a, a * (1 - q) / q, a * (1 - q) / q**2

    def _mass(self, start: int, stop: float) -> Mpf:
        def tail(ctx: Context) -> Mpf:
            a, q = to_mp(ctx, self._a), to_mp(ctx, self._q)
            if stop < math.inf:
                return ctx.betainc(a, stop, 0, q, regularized=True)
            if start * q > 200:
                return ctx.betainc(start, a, 0, 1 - q, regularized=True)
            with ctx.extradps(100):
                return 1 - ctx.betainc(a, start, 0, q, regularized=True)

        return to_mp(self._ctx, converged(tail, self._dps + 10, "a negative binomial tail"))
