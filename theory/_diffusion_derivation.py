"""From the drift and variance of a one-dimensional diffusion to its stationary law, in SymPy."""

import dataclasses
from typing import Any

import sympy as sp

from theory._derivation import Step, equation

P = sp.Function("P")


@dataclasses.dataclass(frozen=True)
class DiffusionLaw:
    """The unnormalised stationary density `weight`, and the steps that reach it.

    `log_slope` is the derivative of ln P, and `extremum` the step to the equation of its zeros.
    """

    x: Any
    log_slope: Any
    weight: Any
    steps: tuple[Step, ...]
    extremum: Step


def _antiderivative(slope: Any, x: Any, anchor: Any) -> Any:
    """Integrate term by term; what SymPy cannot do stays an integral from `anchor`."""
    terms = sp.apart(slope, x) if slope.is_rational_function(x) else sp.expand(slope)
    total, rest = sp.S.Zero, sp.S.Zero
    for term in sp.Add.make_args(terms):
        constant, varying = term.as_independent(x, as_Add=False)
        result = sp.integrate(varying, x, conds="none", meijerg=False, heurisch=False)
        if result.has(sp.Integral, sp.RootSum, sp.I, sp.Piecewise):
            rest += term
        else:
            total += constant * result
    if rest != 0:
        y = sp.Dummy("y", real=True)
        total += sp.Integral(rest.subs(x, y), (y, anchor, x))
    return total


def _exponentiate(potential: Any, x: Any, anchor: Any) -> Any:
    """Return ``exp(potential)`` with logarithms as powers of bases positive at `anchor`."""
    powers: dict[Any, Any] = {}
    rest = sp.S.Zero
    for term in sp.Add.make_args(sp.expand_mul(potential)):
        constant, varying = term.as_independent(x, as_Add=False)
        if isinstance(varying, sp.log):
            base = varying.args[0]
            base = -base if sp.factor(base.subs(x, anchor)).is_negative else base
            powers[base] = powers.get(base, 0) + constant
        elif varying != 1:
            rest += term
    return sp.Mul(*(base ** sp.expand(power) for base, power in powers.items())) * sp.exp(rest)


def derive_diffusion(drift: Any, variance: Any, x: Any, anchor: Any = sp.S.One) -> DiffusionLaw:
    """Derive the zero-flux density of ``dx = drift dt + sqrt(variance) dW``, read as Ito.

    `anchor` is any point inside the support.
    """
    flux = drift * P(x) - sp.Derivative(variance * P(x), x) / 2
    # The flux is linear in P and P', so its zero gives their ratio.
    value, derivative = sp.Dummy("P"), sp.Dummy("dP")
    linear = flux.doit().subs(P(x).diff(x), derivative).subs(P(x), value)
    slope = sp.factor(-linear.diff(value) / linear.diff(derivative))
    weight = _exponentiate(_antiderivative(slope, x, anchor), x, anchor)
    steps = (
        Step("The drift and the variance per unit time, read as Ito.", sp.Tuple(drift, variance)),
        Step("At stationarity the Fokker-Planck flux vanishes.", equation(flux, 0)),
        Step("Solve for the slope of ln P.", equation(sp.Derivative(sp.log(P(x)), x), slope)),
        Step("Integrate. Z is the normalisation.", equation(sp.Symbol("Z") * P(x), weight)),
    )
    numerator = sp.collect(sp.expand(sp.numer(sp.together(slope))), x, sp.factor)
    extremum = Step("The density has an extremum where that slope is zero.", equation(numerator, 0))
    return DiffusionLaw(x, slope, weight, steps, extremum)
