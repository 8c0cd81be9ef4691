"""A diffusion's Ito drift, its support, and a coordinate t that stretches it over all reals."""

import dataclasses
import math
from typing import Any

import numpy as np
import scipy
import sympy as sp

from theory._deadline import within


def derivative(expr: Any, x: Any) -> Any:
    """Differentiate along the real line; a jump counts as nothing."""
    y = sp.Dummy(real=True)
    slope = expr.xreplace({x: y}).diff(y).replace(sp.DiracDelta, lambda *_: sp.S.Zero)
    steps = slope.replace(
        lambda part: isinstance(part, sp.Derivative | sp.Subs), lambda _: sp.S.Zero
    )
    return steps.replace(sp.Heaviside, lambda *a: sp.Heaviside(*a).rewrite(sp.Piecewise)).xreplace(
        {y: x}
    )


def ito_drift(drift: Any, variance: Any, x: Any, calculus: str) -> Any:
    """Return the drift of the Ito equation for the same process."""
    return drift + derivative(variance, x) / 4 if calculus == "stratonovich" else drift


def infer_support(variance: Any, x: Any) -> tuple[Any, Any]:
    """Return the stretch between zeros of the variance, preferring the one right of zero.

    Symbols count as positive here; the choice is made again once they have values.
    """
    positive = {s: sp.Dummy(positive=True) for s in variance.free_symbols - {x}}
    zeros = [sp.S.Zero] if x.is_nonnegative or variance.subs(x, 0) == 0 else []
    y = sp.Dummy()
    for factor in sp.Mul.make_args(within(lambda: sp.factor(variance)) or variance):
        base, power = factor.as_base_exp()
        if not power.is_negative and base.is_polynomial(x) and 0 < sp.degree(base, x) <= 2:
            zeros += sp.roots(base.subs(x, y), y, multiple=True)
    left = [z for z in zeros if z.xreplace(positive).is_nonpositive]
    right = [z for z in zeros if z.xreplace(positive).is_positive]
    return sp.Max(-sp.oo, *left), sp.Min(sp.oo, *right)


def anchor(low: Any, high: Any) -> Any:
    """Return the point of the support at t = 0."""
    if low == -sp.oo:
        return sp.S.Zero if high == sp.oo else high - 1
    return low + 1 if high == sp.oo else (low + high) / 2


@dataclasses.dataclass(frozen=True)
class Stretch:
    """x(t): logistic between two ends, exponential from one, and sinh with none."""

    low: float
    high: float

    def offset(self, t: Any) -> tuple[Any, Any]:
        """Return the distance to the nearer end (or x, with none), and whether it is the upper."""
        if math.isinf(self.low) and math.isinf(self.high):
            return np.sinh(t), np.zeros(np.shape(t), bool)
        if math.isinf(self.low) or math.isinf(self.high):
            upper = math.isinf(self.low)
            return np.exp(-t if upper else t), np.full(np.shape(t), upper)
        return (self.high - self.low) * scipy.special.expit(-np.abs(t)), t > 0

    def x(self, t: Any) -> Any:
        """Return x."""
        y, upper = self.offset(t)
        return np.where(upper, self.high - y, (self.low if self.low > -math.inf else 0) + y)

    def t(self, x: Any) -> Any:
        """Return t, for x within the support."""
        if math.isinf(self.low) and math.isinf(self.high):
            return np.arcsinh(x)
        with np.errstate(divide="ignore"):
            left = np.log(x - self.low) if self.low > -math.inf else 0
            return left - (np.log(self.high - x) if self.high < math.inf else 0)

    def log_jacobian(self, t: Any) -> Any:
        """Return ln dx/dt."""
        if math.isinf(self.low) and math.isinf(self.high):
            return np.logaddexp(t, -t) - math.log(2)
        if math.isinf(self.low) or math.isinf(self.high):
            return -t if math.isinf(self.low) else t
        return math.log(self.high - self.low) - np.logaddexp(0, t) - np.logaddexp(0, -t)


def from_ends(expr: Any, x: Any, low: Any, high: Any) -> tuple[Any, Any, Any]:
    """Return `expr` in the distance y from the lower end and from the upper, and y.

    Sums are expanded, so that a factor which vanishes at an end does so without cancellation.
    """
    y = sp.Symbol("y", real=True)
    while y in expr.free_symbols:
        y = sp.Symbol(y.name + "_", real=True)

    def around(end: Any, sign: int) -> Any:
        if not end.is_finite or (end == 0 and sign > 0):
            return expr.xreplace({x: y})
        moved = expr.xreplace({x: end + sign * y})
        return (
            within(lambda: moved.replace(lambda e: e.is_Add and e.is_polynomial(y), sp.expand))
            or moved
        )

    return around(low, 1), around(high, -1), y
