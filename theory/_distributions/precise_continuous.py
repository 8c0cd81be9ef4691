"""Continuous laws to any precision."""

import abc
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from theory._distributions.base import Continuous, levels, numbers, pointwise
from theory._numerics.errors import ConvergenceError
from theory._numerics.precision import Precise, converged, elementwise, export, to_mp
from theory._numerics.roots import refine
from theory._numerics.types import Context, Mpf, Number, Real


class PreciseContinuous(Continuous[Precise]):
    """A continuous law with `dps` correct digits, beside its float64 twin `guide`.

    A subclass computes in whichever context it is handed; this class raises the precision until
    two results agree. It is asked only about points strictly inside the support.
    """

    def __init__(self, guide: Continuous[float], dps: int) -> None:
        self._guide, self._dps = guide, dps
        self._low, self._high = map(float, guide.ppf([0, 1]))

    @abc.abstractmethod
    def _logpdf(self, ctx: Context, x: Mpf) -> Mpf:
        """Return the logarithm of the density."""

    @abc.abstractmethod
    def _side(self, ctx: Context, x: Mpf, upper: bool) -> Mpf:
        """Return P(X > x) if `upper`, and otherwise P(X <= x)."""

    @abc.abstractmethod
    def _mean(self, ctx: Context) -> Mpf:
        """Return the mean."""

    @abc.abstractmethod
    def _var(self, ctx: Context) -> Mpf:
        """Return the variance."""

    @abc.abstractmethod
    def _mode(self, ctx: Context, near: float) -> Mpf:
        """Return the interior mode that the guide puts at `near`."""

    def _at_end(self, ctx: Context, x: Mpf, name: str) -> Mpf:
        """Return "logpdf", "cdf" or "sf" at an end of the support; override for an atom."""
        return to_mp(ctx, getattr(self._guide, name)(float(x)))

    def _float64(self) -> Continuous[float]:
        return self._guide

    def _settle(self, compute: Callable[[Context], Real | None], name: str) -> Precise:
        return converged(compute, self._dps, f"the law's {name}")

    def _value(self, ctx: Context, x: Number, name: str) -> Mpf:
        numbers("x", x)
        x, low, high = (to_mp(ctx, value) for value in (x, self._low, self._high))
        if x < low or x > high or ctx.isinf(x):
            return {"logpdf": -ctx.inf, "cdf": ctx.mpf(x > low), "sf": ctx.mpf(x <= low)}[name]
        if x in (low, high):
            return self._at_end(ctx, x, name)
        return self._logpdf(ctx, x) if name == "logpdf" else self._side(ctx, x, name == "sf")

    def _each(self, name: str, argument: ArrayLike) -> Precise | np.ndarray:
        return elementwise(
            lambda x: self._settle(lambda c: self._value(c, x, name), name), argument
        )

    @pointwise
    def logpdf(self, x: ArrayLike) -> Precise | np.ndarray:
        return self._each("logpdf", x)

    @pointwise
    def pdf(self, x: ArrayLike) -> Precise | np.ndarray:
        return elementwise(
            lambda x: self._settle(lambda ctx: ctx.exp(self._value(ctx, x, "logpdf")), "pdf"), x
        )

    @pointwise
    def cdf(self, x: ArrayLike) -> Precise | np.ndarray:
        return self._each("cdf", x)

    @pointwise
    def sf(self, x: ArrayLike) -> Precise | np.ndarray:
        return self._each("sf", x)

    def _ppf(self, q: Real) -> Precise:
        level = float(levels(q))
        start = float(self._guide.ppf(min(level, 1 - 2e-16) if q < 1 else 1))
        if q in (0, 1) or (start == self._low and self._guide.cdf(start) >= level):
            return export(start, self._dps)
        if start in (self._low, self._high) or not math.isfinite(start):
            raise ConvergenceError(f"the quantile at q={q} is too near the support's end to locate")

        def solve(ctx: Context) -> Mpf:
            upper = level > 0.5
            goal = ctx.log(1 - to_mp(ctx, q) if upper else to_mp(ctx, q))

            def step(x: Mpf) -> Mpf:
                log_side = ctx.log(self._side(ctx, x, upper))
                slope = ctx.exp(self._logpdf(ctx, x) - log_side)
                return (goal - log_side if upper else log_side - goal) / slope

            return refine(ctx, step, start, "a quantile", newton=True)

        return self._settle(solve, "quantile")

    @pointwise
    def ppf(self, q: ArrayLike) -> Precise | np.ndarray:
        return elementwise(self._ppf, q)

    def mean(self) -> Precise:
        return self._settle(self._mean, "mean")

    def var(self) -> Precise:
        return self._settle(self._var, "variance")

    def modes(self) -> list[Precise]:
        def polish(near: float) -> Precise:
            if near in (self._low, self._high):
                return export(near, self._dps)
            return self._settle(lambda ctx: self._mode(ctx, near), "mode")

        return [polish(near) for near in self._guide.modes()]
