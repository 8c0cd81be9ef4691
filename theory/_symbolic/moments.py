"""Stationary moments from their own equations, where those close."""

import dataclasses
import operator

import sympy as sp

from theory._symbolic.stated import lowest_terms
from theory._symbolic.statement import Step, equation


@dataclasses.dataclass(frozen=True)
class Moments:
    """The steps to the mean, if its equation closes, and to the variance."""

    to_mean: tuple[Step, ...]
    to_variance: tuple[Step, ...]

    def after(self, steps: tuple[Step, ...]) -> "Moments":
        """Return the same with these steps in front."""
        return Moments(*((*steps, *own) if own else () for own in (self.to_mean, self.to_variance)))


def coefficients(expr: sp.Expr, x: sp.Symbol) -> list[sp.Expr] | None:
    """Return the three coefficients of a polynomial of degree two or less, the constant first."""
    if not expr.is_polynomial(x) or sp.degree(expr := sp.expand(expr), x) > 2:
        return None
    return [sp.factor(expr.coeff(x, k)) for k in range(3)]


def closed_moments(
    drift: sp.Expr, noise: sp.Expr, x: sp.Symbol, mean: sp.Symbol, variance: sp.Symbol
) -> Moments | None:
    """Solve the equations of the first two moments, or return None if they do not close.

    The drift and the noise, which is the variance per unit time, must leave no boundary terms.
    With a quadratic drift only the variance follows, in terms of the `mean`.
    """
    pushes, spreads = coefficients(drift, x), coefficients(noise, x)
    if pushes is None or spreads is None or not any(pushes[1:]):
        return None
    powers = (1, mean, variance + mean**2)
    first, second = (sp.Add(*map(operator.mul, row, powers)) for row in (pushes, spreads))
    balance = Step("The mean does not change, so the drift averages to zero.", equation(first, 0))
    if pushes[2] != 0:
        square = -(pushes[0] + pushes[1] * mean) / pushes[2]
        spread = sp.collect(sp.expand(square), mean, lowest_terms) - mean**2
        return Moments((), (balance, Step("That gives the variance.", equation(variance, spread))))
    centre = lowest_terms(-pushes[0] / pushes[1])
    to_mean = (balance, Step("That gives the mean.", equation(mean, centre)))
    restoring = sp.factor(2 * pushes[1] + spreads[2])
    if restoring == 0:
        return Moments(to_mean, ())
    spread = lowest_terms(-second.xreplace({variance: 0, mean: centre}) / restoring)
    text = "Nor does the variance: the drift takes from it what the noise adds."
    return Moments(
        to_mean,
        (
            *to_mean,
            Step(text, equation(2 * pushes[1] * variance + second, 0)),
            Step("That gives the variance.", equation(variance, spread)),
        ),
    )
