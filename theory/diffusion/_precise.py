"""A diffusion's stationary density to any precision, by quadrature of its derived weight."""

import math
from collections.abc import Callable

import numpy as np
import sympy as sp

from theory._distributions.precise_continuous import PreciseContinuous
from theory._numerics.errors import ConvergenceError
from theory._numerics.precision import Precise, context, export, to_mp
from theory._numerics.quadrature import Antiderivative, integrate, piecewise
from theory._numerics.roots import refine
from theory._numerics.types import Context, Mpf, Real
from theory._symbolic.evaluate import Evaluator
from theory.diffusion._density import Density
from theory.diffusion._derivation import DiffusionLaw
from theory.diffusion._rates import PreciseStretch, Support, from_ends

NATS_PER_PIECE = 25


class PreciseDensity(PreciseContinuous):
    """The law of `derived` on `support`; the float64 `guide` tells where its mass is."""

    def __init__(self, guide: Density, derived: DiffusionLaw, support: Support, dps: int) -> None:
        super().__init__(guide, dps)
        self._density, self._derived = guide, derived
        # An end such as 1/10 is no float.
        ctx = context(dps + 700)
        self._low, self._high = (Evaluator(ctx)(end, {}) for end in support)
        self._forms = from_ends(derived.weight, derived.x, *support)
        self._evaluators: dict[int, Evaluator] = {}
        self._totals: dict[int, Mpf] = {}
        self._check_against_guide()

    def _check_against_guide(self) -> None:
        """Make sure that the derived weight is the guide's, and has missed no narrow feature."""
        ctx, x = context(20), np.unique(self._density.ppf(np.linspace(0.02, 0.98, 9)))
        x = x[(x > float(self._low)) & (x < float(self._high))]
        if x.size:
            gaps = [ctx.log(self._weight(ctx, v)) - self._density.logpdf(v) for v in x]
            if max(gaps) - min(gaps) > 1e-7:
                raise ConvergenceError(
                    "the density has a feature too narrow for dps: leave dps out"
                )

    def _value_of(self, ctx: Context, expr: sp.Expr, symbol: sp.Symbol, value: Real) -> Mpf:
        # One evaluator per precision remembers the integrals inside the weight.
        evaluator = self._evaluators.setdefault(ctx.prec, Evaluator(ctx, running=True))
        return to_mp(ctx, ctx.re(evaluator(expr, {symbol: to_mp(evaluator.ctx, value)})))

    def _stretch(self, ctx: Context) -> PreciseStretch:
        return PreciseStretch(ctx, to_mp(ctx, self._low), to_mp(ctx, self._high))

    def _in_t(self, ctx: Context, t: Mpf) -> tuple[Mpf, Mpf]:
        """Return x(t), and the weight times dx/dt."""
        x, y, upper, jacobian = self._stretch(ctx).at(t)
        return x, self._value_of(ctx, self._forms[upper], self._forms[2], y) * jacobian

    def _integral(
        self, ctx: Context, factor: Callable[[Mpf], Real], start: Mpf, stop: Mpf, order: int = 0
    ) -> Mpf:
        """Integrate ``factor(x)`` times the weight over t from `start` to `stop`."""
        guide, depth = self._density, ctx.dps * math.log(10) + 10
        # Points at every scale around each end of the range, and along the panels.
        steps = np.geomspace(1e-9, 1e7, 81)
        anchors = [float(end) for end in (start, stop) if ctx.isfinite(end)] + [0.0]
        t = np.concatenate(
            [guide._edges, *(a + sign * steps for a in anchors for sign in (-1, 0, 1))]
        )
        t = np.unique(t[(t >= float(start)) & (t <= float(stop))])
        heavy = np.where(t < 0, math.isinf(self._low), math.isinf(self._high))
        log = np.maximum(guide._extended(t) + order * heavy * np.abs(t), -1e300)
        kept = np.flatnonzero(log > log.max() - depth)
        t, log = (v[max(kept[0] - 1, 0) : kept[-1] + 2] for v in (t, log))
        travelled = np.cumsum(
            np.abs(np.diff(log.clip(log.max() - depth), prepend=log[0].clip(log.max() - depth)))
        )
        marks = np.diff(travelled // NATS_PER_PIECE + np.arcsinh(t) // 1.5, prepend=np.inf) != 0
        marks[[-1, log.argmax()]] = True
        points = [ctx.mpf(value) for value in t[marks]]
        points[0] = start if points[0] == float(start) else points[0]
        points[-1] = stop if points[-1] == float(stop) else points[-1]

        def integrand(t: Mpf) -> Mpf:
            x, weight = self._in_t(ctx, t)
            return factor(x) * weight

        return piecewise(ctx, integrand, points)

    def _total(self, ctx: Context) -> Mpf:
        if ctx.prec not in self._totals:
            self._totals[ctx.prec] = self._integral(ctx, lambda x: 1, -ctx.inf, ctx.inf)
        return to_mp(ctx, self._totals[ctx.prec])

    def _weight(self, ctx: Context, x: Real) -> Mpf:
        return self._value_of(ctx, self._derived.weight, self._derived.x, x)

    def _logpdf(self, ctx: Context, x: Mpf) -> Mpf:
        return ctx.log(self._weight(ctx, x) / self._total(ctx))

    def _at_end(self, ctx: Context, x: Mpf, name: str) -> Mpf:
        value = super()._at_end(ctx, x, name)
        if name != "logpdf" or ctx.isinf(value):
            return value
        inward = 1 if x == to_mp(ctx, self._low) else -1
        return self._logpdf(ctx, x + inward * 16 * (abs(x) * ctx.eps or ctx.eps**4))

    def _side(self, ctx: Context, x: Mpf, upper: bool) -> Mpf:
        t = self._stretch(ctx).t(x)
        ends = (t, ctx.inf) if upper else (-ctx.inf, t)
        return self._integral(ctx, lambda x: 1, *ends) / self._total(ctx)

    def _mean(self, ctx: Context) -> Mpf:
        if math.isinf(rough := self._density.mean()):
            return ctx.mpf(rough)
        return self._integral(ctx, lambda x: x, -ctx.inf, ctx.inf, 1) / self._total(ctx)

    def mean(self) -> Precise:
        # A mean near zero is exact to dps decimals.
        rough = self._density.mean()
        if self._low >= 0 or abs(rough) > 1e-9 * abs(self._density.ppf(0.75)):
            return super().mean()
        ctx = context(self._dps + 15)
        return export(ctx.chop(self._mean(ctx), ctx.mpf(10) ** -(self._dps + 8)), self._dps)

    def _var(self, ctx: Context) -> Mpf:
        if math.isinf(self._density.var()):
            return ctx.inf
        mean = self._mean(ctx)
        return self._integral(ctx, lambda x: (x - mean) ** 2, -ctx.inf, ctx.inf, 2) / self._total(
            ctx
        )

    def _mode(self, ctx: Context, near: float) -> Mpf:
        x, slope = self._derived.x, self._derived.log_slope
        if abs(near) < 1e-12 and slope.subs(x, 0) == 0:
            return ctx.zero
        ratio = slope / slope.diff(x)
        return refine(
            ctx, lambda at: self._value_of(ctx, ratio, x, at), near, "a mode", newton=True
        )

    def _passage(self, ctx: Context, variance: sp.Expr, start: Real, end: Real) -> Mpf:
        """Return the mean time from `start` to `end`, both inside the support."""
        start, end = to_mp(ctx, start), to_mp(ctx, end)
        behind = self._side(ctx, start, start > end) * self._total(ctx)
        between = Antiderivative(ctx, lambda x: self._weight(ctx, x), start)

        def step(x: Mpf) -> Mpf:
            noise = self._value_of(ctx, variance, self._derived.x, x)
            return 2 * (behind + abs(between(x))) / (noise * self._weight(ctx, x))

        return abs(integrate(ctx, step, start, end))
