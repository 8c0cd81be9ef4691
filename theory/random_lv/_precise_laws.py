"""The distributions of abundance over species, to any precision."""

import math
from collections.abc import Callable
from typing import Generic, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from theory._distributions.base import Continuous, levels, numbers, pointwise
from theory._distributions.precise_continuous import PreciseContinuous
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, context, elementwise, export, to_mp
from theory._numerics.roots import refine
from theory._numerics.types import Context, Mpf, Real
from theory.random_lv import _cavity, _laws, _precise
from theory.random_lv._equations import State
from theory.random_lv._parameters import Parameters
from theory.random_lv._precise_site import PreciseNoisy, PreciseSite
from theory.random_lv._site import RESOLUTION, Ramp

_Site = TypeVar("_Site", bound=PreciseSite)


class _Precise(PreciseContinuous, Generic[_Site]):
    _guide: _laws.TimeAverages | _laws.Abundances

    def __init__(self, model: Parameters, guide: Continuous[float], dps: int) -> None:
        super().__init__(guide, dps)
        self._model = model

    def _parts(self, digits: int) -> tuple[_Site, State[Mpf], Mpf]:
        """Return the site, the state, and the abundance that x = 1 stands for."""
        site, state, size = _precise.cavity(self._model, digits)
        return cast(_Site, site), state, size / site.ctx.sqrt(state.a)

    def _mean(self, ctx: Context) -> Mpf:
        _, state, scale = self._parts(ctx.dps)
        return scale * state.moments[0]

    def _var(self, ctx: Context) -> Mpf:
        _, state, scale = self._parts(ctx.dps)
        A, B, C, _ = state.moments
        return scale**2 * (B - A * A + C * isinstance(self._guide, _laws.Abundances))


class _TimeAverages(_Precise[PreciseSite]):
    def _field(self, ctx: Context, x: Mpf) -> tuple[Mpf, Mpf]:
        """Return the z of the species whose mean is x, and dx/dz there."""
        site, state, scale = self._parts(ctx.dps)
        x = site.ctx.convert(x) / scale
        if isinstance(site.guide, Ramp):
            return (x - state.t0) / state.tau, scale * state.tau
        if not 1 / _laws.HUGE < x < _laws.HUGE:
            raise RefusalError(f"dps needs an abundance within {_laws.HUGE:g} times the typical")

        def step(shifted: Mpf) -> Mpf:
            mean, slope = site.response(shifted - shift)[:2]
            return (mean - x) / slope

        # The shift keeps the root away from zero, where it has no relative accuracy.
        start = float(site.guide.inverse(np.array(float(x))))
        shift = math.copysign(site.width, start)
        t = refine(site.ctx, step, start + shift, "a species' field", newton=True) - shift
        return (t - state.t0) / state.tau, scale * state.tau * site.response(t)[1]

    def _logpdf(self, ctx: Context, x: Mpf) -> Mpf:
        z, slope = self._field(ctx, x)
        return -z * z / 2 - ctx.log(slope * ctx.sqrt(2 * ctx.pi))

    def _side(self, ctx: Context, x: Mpf, upper: bool) -> Mpf:
        z = self._field(ctx, x)[0]
        return ctx.ncdf(-z if upper else z)

    def _at_end(self, ctx: Context, x: Mpf, name: str) -> Mpf:
        if not isinstance(self._guide._site, Ramp):
            return super()._at_end(ctx, x, name)
        return self._logpdf(ctx, x) if name == "logpdf" else self._side(ctx, x, name == "sf")

    def _mode(self, ctx: Context, near: float) -> Mpf:
        site, state, scale = self._parts(ctx.dps)
        if isinstance(site.guide, Ramp):
            return scale * state.t0

        def slope(x: Mpf) -> Mpf:
            z = self._field(ctx, x)[0]
            _, first, second = site.response(state.t0 + state.tau * z)[:3]
            return z + state.tau * second / first

        def step(x: Mpf) -> Mpf:
            h = x * ctx.sqrt(ctx.eps)
            return h * (here := slope(x)) / (slope(x + h) - here)

        return refine(ctx, step, near, "a mode", newton=True)


class _Abundances(_Precise[PreciseNoisy]):
    def _near(
        self, ctx: Context, x: Real, spare: float = 0
    ) -> tuple[PreciseNoisy, State[Mpf], Mpf]:
        """Return `_parts` with `spare` more digits, and those that cancel at the abundance x."""
        spare += 3 * math.log10(1 + float(x) / self._guide._scale)
        return self._parts(ctx.dps + 10 * int(spare / 10 + 0.6))

    def _mixture(self, ctx: Context, x: Mpf) -> tuple[Mpf, Mpf, Real]:
        """Return the log density of the reduced x, and the mean and variance of t given x."""
        site, state, _ = self._parts(ctx.dps)
        t0, tau, log_x = state.t0, state.tau, ctx.log(x) if x else 0
        if not tau:
            return site.log_density(x, log_x, t0), t0, 0
        if x > _laws.HUGE:
            raise RefusalError(f"dps needs an abundance within {_laws.HUGE:g} times the typical")
        depth, rough = site.guide.depth(0, float(tau), site.digits), max(float(tau), 1e-100)
        _, z, below, above = map(float, site.guide.window(float(x), float(t0), rough, depth))
        low, high = (end / rough * tau for end in (below, above))
        nodes = site.rule(t0 + tau * z, low, high, RESOLUTION / depth)
        weights = [
            w * ctx.exp(site.log_density(x, log_x, t) - (z + d / tau) ** 2 / 2) for t, d, w in nodes
        ]
        total, offsets = ctx.fsum(weights), [d for _, d, _ in nodes]
        shift = ctx.fdot(weights, offsets) / total
        variance = ctx.fdot(weights, [(d - shift) ** 2 for d in offsets]) / total
        return ctx.log(total / (tau * ctx.sqrt(2 * ctx.pi))), t0 + tau * z + shift, variance

    def _logpdf(self, ctx: Context, x: Mpf) -> Mpf:
        scale = self._parts(ctx.dps)[2]
        return self._mixture(ctx, x / scale)[0] - ctx.log(scale)

    def _at_end(self, ctx: Context, x: Mpf, name: str) -> Mpf:
        if name == "logpdf" and self._model.lam == self._model.D:
            return self._logpdf(ctx, x)
        return super()._at_end(ctx, x, name)

    def _side(self, ctx: Context, x: Mpf, upper: bool) -> Mpf:
        rough = (self._guide.sf if upper else self._guide.cdf)(float(x))
        if rough < 1e-300:
            raise RefusalError("with dps, cdf and sf reach down to 1e-300: use logpdf beyond")
        # The sum has absolute accuracy, so a small mass needs as many digits more.
        site, state, scale = self._near(ctx, x, -math.log10(rough))
        ctx, t0, tau, nu = site.ctx, state.t0, state.tau, site.guide.nu
        x, depth = ctx.convert(x) / scale, site.digits + 5
        reach = math.sqrt(2 * depth)
        if site.is_far(float(x)) and tau > 1:
            # Only fields near x make the species' cdf differ from a plain normal one.
            step = 3 / reach
            below = ctx.ncdf((x - t0) / ctx.hypot(1, tau))
            for k in range(-int((1.2 * reach + nu / x) / step), int(1.2 * reach / step)):
                t = x + ctx.mpf(step) * k
                below += step * ctx.npdf(t, t0, tau) * (site.below(x, t) - ctx.ncdf(x - t))
        else:
            sharpness = math.hypot(float(x) * (tau > 1), nu**0.5, site.guide.centre)
            nodes = site.normal(t0, tau, depth, min(RESOLUTION / depth, 5 / (reach * sharpness)))
            below = ctx.fsum(weight * site.below(x, t) for t, _, weight in nodes)
        return 1 - below if upper else below

    def _mode(self, ctx: Context, near: float) -> Mpf:
        site, _, scale = self._near(ctx, near)

        def step(x: Mpf) -> Mpf:
            x = site.ctx.convert(x)
            _, mean, variance = self._mixture(site.ctx, x)
            return (site.nu - 1 + x * (mean - x)) / (mean - 2 * x + x * variance)

        return scale * refine(ctx, step, near / float(scale), "a mode", newton=True)


class _Atom(Continuous[Precise]):
    """Every species has the abundance `place`, known to `dps` digits. There is no density."""

    def __init__(self, place: Mpf, guide: Continuous[float], dps: int) -> None:
        self._place, self._guide, self._dps = place, guide, dps

    def _float64(self) -> Continuous[float]:
        return self._guide

    def _each(self, function: Callable[[Mpf], float], x: ArrayLike) -> Precise | np.ndarray:
        numbers("x", x)
        ctx = self._place.context
        return elementwise(lambda v: export(ctx.mpf(function(to_mp(ctx, v))), self._dps), x)

    @pointwise
    def logpdf(self, x: ArrayLike) -> Precise | np.ndarray:
        return self._each(lambda _: -math.inf, x)

    @pointwise
    def pdf(self, x: ArrayLike) -> Precise | np.ndarray:
        return self._each(lambda _: 0, x)

    @pointwise
    def cdf(self, x: ArrayLike) -> Precise | np.ndarray:
        return self._each(lambda v: v >= self._place, x)

    @pointwise
    def sf(self, x: ArrayLike) -> Precise | np.ndarray:
        return self._each(lambda v: v < self._place, x)

    @pointwise
    def ppf(self, q: ArrayLike) -> Precise | np.ndarray:
        return elementwise(lambda _: self.mean(), levels(q))

    def mean(self) -> Precise:
        return export(self._place, self._dps)

    def var(self) -> Precise:
        return export(0, self._dps)

    def modes(self) -> list[Precise]:
        return [self.mean()]


def law(model: Parameters, guide: Continuous[float], dps: int) -> Continuous[Precise]:
    """Return the twin of the float64 law `guide` with `dps` correct digits."""
    if isinstance(guide, _laws.Atom):
        if (model.sigma or model.sigma_K) and not _cavity.is_empty(model):
            raise RefusalError("the species differ by less than 1e-100: set sigma and sigma_K to 0")
        return _Atom(to_mp(context(dps + 3), _precise.solve(model, dps).mean), guide, dps)
    kind = _Abundances if isinstance(guide, _laws.Abundances) else _TimeAverages
    return kind(model, guide, dps)
