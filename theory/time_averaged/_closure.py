"""Predicting d: S species, each cut off at the total, must add up to that total."""

import abc
import math
from collections.abc import Callable
from typing import Generic

import scipy

from theory._numerics.errors import RefusalError
from theory._numerics.precision import context, to_mp
from theory._numerics.roots import refine, root_between
from theory._numerics.types import Context, Mpf, R
from theory.time_averaged import _precise
from theory.time_averaged._laws import Focal, Law
from theory.time_averaged._parameters import Parameters


class Closure(abc.ABC, Generic[R]):
    """The equation for d, in the numbers that `convert` gives.

    The total is K for the method "capacity", and ``K (1 + d)`` for "total".
    """

    def __init__(self, model: Parameters, method: str, convert: Callable[[float], R]) -> None:
        self._model, self._method = model, method
        sigma_e, sigma_d = convert(model.sigma_e), convert(model.sigma_d)
        self._K: R = convert(model.K)
        self._mu: R = convert(model.mu)
        self._sigma2: R = sigma_e * sigma_e
        self._demographic: R = sigma_d * sigma_d

    def focal(self, d: R, sigma2: R | None = None) -> Focal[R]:
        """Return one species' equation at this d, and at the model's sigma2 by default."""
        return Focal(self._mu, d, self._sigma2 if sigma2 is None else sigma2, self._demographic)

    def uncut(self) -> R:
        """Return the d at which the whole law has the right mean: the limit of large S."""
        inflow, half = self._mu / self._K * self._model.S, self._sigma2 / 2
        if self._method == "capacity":
            return half + inflow
        return half + 2 * inflow / (1 + half + ((1 + half) ** 2 + 4 * inflow) ** 0.5)

    @abc.abstractmethod
    def _at(self, focal: Focal[R], n: R) -> tuple[R, R]:
        """Return P(X <= n) and the density at n."""

    def surplus(self, d: R) -> R:
        """Return ``S integral_0^J n P(n) dn / J - 1``."""
        total, decay = self._K * (1 + d * (self._method == "total")), d - self._sigma2 / 2
        below, density = self._at(self.focal(d), total)
        # The zero-flux condition, integrated from 0 to J, gives the partial mean.
        edge = (self._sigma2 * total + self._demographic) * density / 2
        return self._model.S * (self._mu / total * below - edge) / decay - 1


class FloatClosure(Closure[float]):
    """The equation in float64."""

    def __init__(self, model: Parameters, method: str) -> None:
        super().__init__(model, method, float)

    def _at(self, focal: Focal[float], n: float) -> tuple[float, float]:
        law = Law(focal)
        return law.cdf(n), law.pdf(n)

    def surplus(self, d: float) -> float:
        if abs(d - self._sigma2 / 2) < 1e-3 * d:
            # At beta = 2 the ratio is 0/0.
            ctx = context(50)
            nudged = ctx.mpf(d) * (1 + ctx.mpf(10) ** -25)
            return float(PreciseClosure(self._model, self._method, ctx).surplus(nudged))
        return super().surplus(d)

    def _bracket(self) -> tuple[float, float]:
        """Walk down from `uncut`, where the surplus is negative, to where it is positive."""
        points = [self.uncut()] * 2
        last = -math.inf
        for _ in range(200):
            points.append(0.8 * points[-1])
            value = self.surplus(points[-1])
            if value > 0:
                return points[-1], points[-2]
            if value < last:
                break
            last = value
        # The surplus has one hump, and a step may have passed over its tip.
        low, high = points[-1], points[-3]
        tip = scipy.optimize.minimize_scalar(
            lambda t: -self.surplus(t * high), bounds=(low / high, 1), options={"xatol": 1e-10}
        )
        if tip.fun < 0:
            return tip.x * high, high
        raise NoRootError(
            f"the closure has no root at S={self._model.S}: no law of this family, cut off at the "
            "total, lets so few species add up to it. Use method='odds', or sim.simulate and pass "
            "the run's d= and sigma2= for the law"
        )

    def root(self) -> float:
        """Return the larger root; the smaller, near beta = 1 + 1/S, is spurious."""
        uncut = self.uncut()
        if not self._sigma2 and not self._demographic:
            return uncut
        if self._model.S > 1 and self.surplus(uncut) > -1e-14:
            return uncut
        low, high = self._bracket()
        return root_between(self.surplus, low, high)


class PreciseClosure(Closure[Mpf]):
    """The equation in the numbers of `ctx`."""

    def __init__(self, model: Parameters, method: str, ctx: Context) -> None:
        super().__init__(model, method, lambda value: to_mp(ctx, value))
        self._ctx = ctx

    def _at(self, focal: Focal[Mpf], n: Mpf) -> tuple[Mpf, Mpf]:
        ctx = self._ctx
        return _precise.side(ctx, focal, n, False), ctx.exp(_precise.log_density(ctx, focal, n))

    def root(self) -> Mpf:
        """Return the float64 root, refined."""
        if not self._sigma2 and not self._demographic:
            return self.uncut()
        ctx, rough = self._ctx, FloatClosure(self._model, self._method).root()
        with ctx.extradps(30):
            # Just off the guess, which may be beta = 2 exactly, where the surplus is 0/0.
            guess = ctx.mpf(rough) * (1 + ctx.mpf(10) ** -20)
            return refine(ctx, self.surplus, guess, "the closure's root", spare=30)


class NoRootError(RefusalError):
    """The closure has no solution at these parameters."""
