"""Predicting d: S species, each cut off at the total, must add up to that total."""

import math
from typing import Any

import scipy

from theory._numerics.errors import RefusalError
from theory._numerics.precision import context, to_mp
from theory._numerics.roots import refine, root_between
from theory._numerics.types import Context
from theory.time_averaged import _precise
from theory.time_averaged._laws import Focal, Law

METHODS = ("capacity", "total")


class Closure:
    """The equation for d, in floats or in the numbers of `ctx`.

    The total is K for the method "capacity", and ``K (1 + d)`` for "total".
    """

    def __init__(self, model: Any, method: str, ctx: Context | None = None) -> None:
        self._model, self._method, self._ctx = model, method, ctx
        values = model.K, model.mu, model.sigma_e, model.sigma_d
        numbers = [float(v) if ctx is None else to_mp(ctx, v) for v in values]
        self._K, self._mu, self._sigma2, self._demographic = (
            *numbers[:2],
            *(v * v for v in numbers[2:]),
        )

    def focal(self, d: Any) -> Focal:
        """Return one species' equation at this d."""
        return Focal(self._mu, d, self._sigma2, self._demographic)

    def uncut(self) -> Any:
        """Return the d at which the whole law has the right mean: the limit of large S."""
        inflow, half = self._mu / self._K * self._model.S, self._sigma2 / 2
        if self._method == "capacity":
            return half + inflow
        return half + 2 * inflow / (1 + half + ((1 + half) ** 2 + 4 * inflow) ** 0.5)

    def surplus(self, d: Any) -> Any:
        """Return ``S integral_0^J n P(n) dn / J - 1``."""
        ctx, focal, decay = self._ctx, self.focal(d), d - self._sigma2 / 2
        total = self._K * (1 + d * (self._method == "total"))
        if ctx is None:
            if abs(decay) < 1e-3 * d:
                # At beta = 2 the ratio below is 0/0.
                ctx = context(50)
                nudged = ctx.mpf(d) * (1 + ctx.mpf(10) ** -25)
                return float(Closure(self._model, self._method, ctx).surplus(nudged))
            law = Law(focal)
            below, density = law.cdf(total), law.pdf(total)
        else:
            below = _precise.side(ctx, focal, total, False)
            density = ctx.exp(_precise.log_density(ctx, focal, total))
        # The zero-flux condition, integrated from 0 to J, gives the partial mean.
        edge = (self._sigma2 * total + self._demographic) * density / 2
        return self._model.S * (self._mu / total * below - edge) / decay - 1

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
            "total, lets so few species add up to it. Use sim.simulate, and pass the run's d= and "
            "sigma2= for the law"
        )

    def root(self) -> Any:
        """Return the larger root; the smaller, near beta = 1 + 1/S, is spurious."""
        ctx, uncut = self._ctx, self.uncut()
        if not self._sigma2 and not self._demographic:
            return uncut
        if ctx is not None:
            rough = Closure(self._model, self._method).root()
            with ctx.extradps(30):
                # Just off the guess, which may be beta = 2 exactly, where the surplus is 0/0.
                guess = ctx.mpf(rough) * (1 + ctx.mpf(10) ** -20)
                return refine(ctx, self.surplus, guess, "the closure's root", spare=30)
        if self._model.S > 1 and self.surplus(uncut) > -1e-14:
            return uncut
        low, high = self._bracket()
        return root_between(self.surplus, low, high)


class NoRootError(RefusalError):
    """The closure has no solution at these parameters."""
