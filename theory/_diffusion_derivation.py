"""From the drift and variance of a one-dimensional diffusion to its stationary law, in SymPy."""

import dataclasses
from typing import Any

import sympy as sp

from theory._chain_derivation import MAX_DEGREE, degree_bound
from theory._deadline import within
from theory._derivation import Step, equation
from theory._landmarks import KINKS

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
    rational = slope.is_rational_function(x) and degree_bound(slope, x) <= MAX_DEGREE
    terms = sp.apart(slope, x) if rational else sp.expand(slope)
    total, rest = sp.S.Zero, sp.S.Zero
    for term in sp.Add.make_args(terms):
        constant, varying = term.as_independent(x, as_Add=False)
        result = sp.integrate(varying, x, conds="none", meijerg=False, heurisch=False)
        if result.has(sp.Integral, sp.RootSum, sp.I, sp.Piecewise, sp.exp_polar, sp.hyper):
            rest += term
        else:
            total += constant * result
    return total + _unevaluated(rest, x, anchor)


def _unevaluated(slope: Any, x: Any, anchor: Any) -> Any:
    y = sp.Dummy("y", real=True)
    return sp.Integral(slope.subs(x, y), (y, anchor, x)) if slope != 0 else sp.S.Zero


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
    raw = -linear.diff(value) / linear.diff(derivative)
    # Tidying and integrating may never end, and the law is right without them.
    kinked = (drift + variance).has(*KINKS)
    huge = any(abs(p.exp) > MAX_DEGREE for p in raw.atoms(sp.Pow) if p.exp.is_Rational)
    slope = raw if kinked or huge else within(lambda: sp.factor(raw)) or raw
    weight = None
    if not (kinked or huge):
        weight = within(lambda: _exponentiate(_antiderivative(slope, x, anchor), x, anchor))
    if weight is None:
        weight = sp.exp(_unevaluated(2 * drift / variance, x, anchor)) / variance
    steps = (
        Step("The drift and the variance per unit time, read as Ito.", sp.Tuple(drift, variance)),
        Step("At stationarity the Fokker-Planck flux vanishes.", equation(flux, 0)),
        Step("Solve for the slope of ln P.", equation(sp.Derivative(sp.log(P(x)), x), slope)),
        Step("Integrate. Z is the normalisation.", equation(sp.Symbol("Z") * P(x), weight)),
    )
    numerator = sp.numer(sp.together(slope))
    if not weight.has(sp.Integral):
        numerator = within(lambda: sp.collect(sp.expand(numerator), x, sp.factor)) or numerator
    extremum = Step("The density has an extremum where that slope is zero.", equation(numerator, 0))
    return DiffusionLaw(x, slope, weight, steps, extremum)
