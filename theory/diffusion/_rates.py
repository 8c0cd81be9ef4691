"""A diffusion's Ito drift, its support, and a coordinate t that stretches it over all reals."""

import dataclasses
import functools
import importlib
import math
import operator
from collections.abc import Callable

import numpy as np
import scipy
import sympy as sp

from theory._numerics.types import Context, Floats, Mpf
from theory._symbolic.conditions import as_positive
from theory._symbolic.integrals import measured_from, zeros
from theory._symbolic.stated import factored
from theory._symbolic.tree import as_expr

Support = tuple[sp.Expr, sp.Expr]
# An expression in the distance from the lower end, and from the upper, and that distance's symbol.
Forms = tuple[sp.Expr, sp.Expr, sp.Symbol]


def derivative(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Differentiate along the real line; a jump counts as nothing."""
    y = sp.Dummy(real=True)
    slope = expr.xreplace({x: y}).diff(y).replace(sp.DiracDelta, lambda *_: sp.S.Zero)
    steps = slope.replace(
        lambda part: isinstance(part, sp.Derivative | sp.Subs), lambda _: sp.S.Zero
    )
    return steps.replace(sp.Heaviside, lambda *a: sp.Heaviside(*a).rewrite(sp.Piecewise)).xreplace(
        {y: x}
    )


def ito_drift(drift: sp.Expr, variance: sp.Expr, x: sp.Symbol, calculus: str) -> sp.Expr:
    """Return the drift of the Ito equation for the same process."""
    return drift + derivative(variance, x) / 4 if calculus == "stratonovich" else drift


def infer_support(variance: sp.Expr, x: sp.Symbol) -> Support:
    """Return the stretch between zeros of the variance, preferring the one right of zero.

    Symbols count as positive here; the choice is made again once they have values.
    """
    found: list[sp.Expr] = [sp.S.Zero] if x.is_nonnegative or variance.subs(x, 0) == 0 else []
    found += zeros(factored(variance), x)
    left = [zero for zero in found if _always(-zero, operator.ge)]
    right = [zero for zero in found if _always(zero, operator.gt)]
    return -_least([-zero for zero in left]), _least(right)


def _always(expr: sp.Expr, compare: Callable[[float, float], bool]) -> bool:
    """Tell whether ``compare(expr, 0)`` holds for positive symbols, by proof or on a sample."""
    positive = as_positive(expr)
    proved = positive.is_positive if compare is operator.gt else positive.is_nonnegative
    if proved is not None or not expr.has(sp.Pow):
        return bool(proved)
    # SymPy cannot tell the sign of most roots of a quadratic.
    symbols, source = list(sp.ordered(positive.free_symbols)), np.random.default_rng(0)
    for values in 10 ** source.uniform(-3, 3, (30, len(symbols))):
        value = positive.evalf(30, subs=dict(zip(symbols, values, strict=True)))
        if not (value.is_real and compare(float(value), 0)):
            return False
    return True


def _least(values: list[sp.Expr]) -> sp.Expr:
    """Return the least of `values` for positive symbols, or infinity if there are none."""
    for value in values:
        if all(_always(other - value, operator.ge) for other in values):
            return value
    return sp.Min(sp.oo, *values)


def anchor(low: sp.Expr, high: sp.Expr) -> sp.Expr:
    """Return the point of the support at t = 0."""
    if low == -sp.oo:
        return sp.S.Zero if high == sp.oo else high - 1
    return low + 1 if high == sp.oo else (low + high) / 2


@dataclasses.dataclass(frozen=True)
class Stretch:
    """x(t): logistic between two ends, exponential from one, and sinh with none."""

    low: float
    high: float

    def offset(self, t: Floats) -> tuple[Floats, np.ndarray | bool]:
        """Return the distance to the nearer end (or x, with none), and whether it is the upper."""
        if math.isinf(self.low) and math.isinf(self.high):
            return np.sinh(t), np.zeros(np.shape(t), bool)
        if math.isinf(self.low) or math.isinf(self.high):
            upper = math.isinf(self.low)
            return np.exp(-t if upper else t), np.full(np.shape(t), upper)
        return (self.high - self.low) * scipy.special.expit(-np.abs(t)), t > 0

    def x(self, t: Floats) -> np.ndarray:
        """Return x."""
        y, upper = self.offset(t)
        return np.where(upper, self.high - y, (self.low if self.low > -math.inf else 0) + y)

    def t(self, x: Floats) -> np.ndarray:
        """Return t, for x within the support."""
        if math.isinf(self.low) and math.isinf(self.high):
            return np.arcsinh(x)
        with np.errstate(divide="ignore"):
            left = np.log(x - self.low) if self.low > -math.inf else 0
            return np.asarray(left - (np.log(self.high - x) if self.high < math.inf else 0))

    def log_jacobian(self, t: Floats) -> np.ndarray:
        """Return ln dx/dt."""
        if math.isinf(self.low) and math.isinf(self.high):
            return np.logaddexp(t, -t) - math.log(2)
        if math.isinf(self.low) or math.isinf(self.high):
            return np.asarray(-t if math.isinf(self.low) else t)
        return math.log(self.high - self.low) - np.logaddexp(0, t) - np.logaddexp(0, -t)

    def grain(self, t: Floats) -> np.ndarray:
        """Return the size against which t is rounded, on its way to x."""
        return np.abs(t) + np.array(1e-30 if math.isinf(self.low) and math.isinf(self.high) else 1)

    def jacobian_slope(self, t: Floats) -> np.ndarray:
        """Return the slope of `log_jacobian`."""
        if math.isinf(self.low) and math.isinf(self.high):
            return np.asarray(np.tanh(t))
        if math.isinf(self.low) or math.isinf(self.high):
            return np.full(np.shape(t), -1.0 if math.isinf(self.low) else 1.0)
        return np.asarray(-np.tanh(t / 2))


@dataclasses.dataclass(frozen=True)
class PreciseStretch:
    """The same x(t) in an mpmath context."""

    ctx: Context
    low: Mpf
    high: Mpf

    def at(self, t: Mpf) -> tuple[Mpf, Mpf, bool, Mpf]:
        """Return x, the offset and its side as `Stretch.offset` gives them, and dx/dt."""
        ctx, low, high = self.ctx, self.low, self.high
        if ctx.isinf(low) and ctx.isinf(high):
            y, upper, jacobian, low = ctx.sinh(t), False, ctx.cosh(t), ctx.zero
        elif ctx.isinf(low) or ctx.isinf(high):
            upper = ctx.isinf(low)
            y = jacobian = ctx.exp(-t if upper else t)
        else:
            y, upper = (high - low) / (1 + ctx.exp(abs(t))), t > 0
            jacobian = y * (1 - y / (high - low))
        return high - y if upper else low + y, y, upper, jacobian

    def t(self, x: Mpf) -> Mpf:
        """Return t, for x within the support."""
        ctx, low, high = self.ctx, self.low, self.high
        if ctx.isinf(low) and ctx.isinf(high):
            return ctx.asinh(x)
        left = ctx.zero if ctx.isinf(low) else ctx.log(x - low)
        return left - (0 if ctx.isinf(high) else ctx.log(high - x))


@functools.lru_cache(maxsize=256)
def without_cancellation(expr: sp.Expr) -> sp.Expr:
    """Rewrite ``exp(z) - 1``, ``log(1 + z)`` and ``sin(pi (1 - z))`` to keep digits at small z."""

    def summed(total: sp.Expr) -> sp.Expr:
        constant, rest = total.as_coeff_Add()
        size, part = rest.as_coeff_Mul()
        if isinstance(part, sp.exp) and size == -constant:
            return size * precise.expm1(part.args[0])
        return total

    def logged(inner: sp.Expr) -> sp.Expr:
        return precise.log1p(inner - 1) if inner.as_coeff_Add()[0] == 1 else sp.log(inner)

    if not expr.has(sp.exp, sp.log, sp.sin, sp.cos):
        return expr
    # This module is slow to load.
    precise = importlib.import_module("sympy.codegen.cfunctions")
    opened = expr.replace(
        lambda part: isinstance(part, sp.sin | sp.cos),
        lambda wave: wave.func(sp.expand_mul(wave.args[0])),
    )
    return as_expr(opened.replace(lambda part: part.is_Add, summed).replace(sp.log, logged))


def from_ends(expr: sp.Expr, x: sp.Symbol, low: sp.Expr, high: sp.Expr) -> Forms:
    """Return `expr` in the distance y from the lower end and from the upper, and y."""
    y = sp.Symbol("y", real=True)
    while y in expr.free_symbols:
        y = sp.Symbol(y.name + "_", real=True)

    def around(end: sp.Expr, sign: int) -> sp.Expr:
        if end.is_infinite or (end == 0 and sign > 0):
            return expr.xreplace({x: y})
        return measured_from(expr, x, end, sign, y)

    return around(low, 1), around(high, -1), y
