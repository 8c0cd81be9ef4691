"""From the drift and variance of a one-dimensional diffusion to its stationary law, in SymPy."""

import dataclasses
import functools

import sympy as sp

from theory._symbolic.conditions import as_positive
from theory._symbolic.deadline import within
from theory._symbolic.expressions import MAX_DEGREE, degree_bound
from theory._symbolic.landmarks import KINKS
from theory._symbolic.stated import lowest_terms
from theory._symbolic.statement import Step, equation
from theory._symbolic.unevaluated import Integral

P, DRIFT, NOISE = map(sp.Function, "PAB")


@dataclasses.dataclass(frozen=True)
class DiffusionLaw:
    """The unnormalised stationary density `weight`, and the steps that reach it.

    `log_slope` is the derivative of ln P, and `extremum` the step to the equation of its zeros.
    The weight has this form where each expression in `assumed` is positive.
    """

    x: sp.Symbol
    log_slope: sp.Expr
    weight: sp.Expr
    steps: tuple[Step, ...]
    extremum: Step
    assumed: tuple[sp.Expr, ...]


def _primitive(term: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    """Return an antiderivative that is real and continuous whatever the values, or None."""
    result = sp.integrate(term, x, conds="none", meijerg=False, heurisch=False)
    unsafe = (sp.Integral, sp.RootSum, sp.I, sp.Piecewise, sp.exp_polar, sp.hyper, sp.floor)
    if result.has(*unsafe) or (result.has(sp.tan) and not term.has(sp.tan)):
        return None
    roots = {p.base for p in result.atoms(sp.Pow) - term.atoms(sp.Pow) if not p.exp.is_integer}
    if any(not (base.has(x) or base.is_positive) for base in roots):
        return None
    # For a real x SymPy leaves out the logarithms of complex roots that it cannot place.
    residue = result.diff(x) - term
    return result if not term.is_rational_function(x) or sp.cancel(residue) == 0 else None


def antiderivative(slope: sp.Expr, x: sp.Symbol, anchor: sp.Expr) -> tuple[sp.Expr, set[sp.Basic]]:
    """Integrate term by term; what SymPy cannot do stays an integral from `anchor`.

    Also return the symbols that had to be taken as positive.
    """
    rational = slope.is_rational_function(x) and degree_bound(slope, x) <= MAX_DEGREE
    terms = sp.apart(slope, x) if rational else sp.expand(slope)
    total, rest, assumed = sp.S.Zero, sp.S.Zero, set()
    pending = list(sp.Add.make_args(terms))
    while pending:
        term = pending.pop()
        constant, varying = term.as_independent(x, as_Add=False)
        result = _primitive(varying, x)
        signless = {s for s in varying.free_symbols - {x} if s.is_positive is None}
        if result is None and signless:
            positive = {s: sp.Dummy(positive=True) for s in sp.ordered(signless)}
            if (result := _primitive(varying.xreplace(positive), x)) is not None:
                result = result.xreplace({dummy: s for s, dummy in positive.items()})
                assumed |= signless
        above, below = sp.fraction(term)
        if result is None and (above := sp.expand_mul(above)).is_Add and rational:
            # SymPy may manage each power of x above the line, though not their sum.
            pending += [part / below for part in above.args]
        elif result is None:
            rest += term
        else:
            total += constant * result
    return total + _unevaluated(rest, x, anchor), assumed


def _unevaluated(slope: sp.Expr, x: sp.Symbol, anchor: sp.Expr) -> sp.Expr:
    y = sp.Dummy("y", real=True)
    return Integral(slope.subs(x, y), (y, anchor, x)) if slope != 0 else sp.S.Zero


def oriented(base: sp.Expr, x: sp.Symbol, anchor: sp.Expr) -> tuple[sp.Expr, set[sp.Expr]]:
    """Return the size of `base`, which keeps its sign on the support, and what that assumes."""
    value = sp.factor(base.subs(x, anchor))
    for guess, assumed in ((value, False), (as_positive(value), True)):
        for sign in (1, -1):
            if (sign * guess).is_positive:
                return sign * base, {sign * value} if assumed else set()
    return sp.Abs(base), set()


def _weight(slope: sp.Expr, x: sp.Symbol, anchor: sp.Expr) -> tuple[sp.Expr, set[sp.Basic]]:
    """Return the exponential of the slope's integral, and the expressions taken as positive."""
    potential, assumed = antiderivative(slope, x, anchor)
    powers: dict[sp.Expr, sp.Expr] = {}
    rest = sp.S.Zero
    for term in sp.Add.make_args(sp.expand_mul(potential)):
        constant, varying = term.as_independent(x, as_Add=False)
        if isinstance(varying, sp.log):
            base, needed = oriented(varying.args[0], x, anchor)
            powers[base], assumed = powers.get(base, 0) + constant, assumed | needed
        elif varying != 1:
            rest += term
    weight = sp.Mul(*(base ** sp.expand(power) for base, power in powers.items())) * sp.exp(rest)
    return weight, assumed


def _is_plain(slope: sp.Expr, *rates: sp.Expr) -> bool:
    """Tell whether to tidy and integrate a slope. That may never end, and is not needed."""
    huge = any(abs(p.exp) > MAX_DEGREE for p in slope.atoms(sp.Pow) if p.exp.is_Rational)
    return not (huge or sp.Tuple(slope, *rates).has(*KINKS))


def exponential(
    slope: sp.Expr, x: sp.Symbol, anchor: sp.Expr
) -> tuple[sp.Expr, tuple[sp.Expr, ...]]:
    """Return the exponential of the slope's integral, and the expressions taken as positive."""
    found = within(lambda: _weight(lowest_terms(slope), x, anchor)) if _is_plain(slope) else None
    value, assumed = found or (sp.exp(_unevaluated(slope, x, anchor)), set())
    return value, tuple(sp.ordered(assumed))


@functools.lru_cache(32)
def derive_diffusion(
    drift: sp.Expr, variance: sp.Expr, x: sp.Symbol, anchor: sp.Expr = sp.S.One
) -> DiffusionLaw:
    """Derive the zero-flux density of ``dx = drift dt + sqrt(variance) dW``, read as Ito.

    `anchor` is any point inside the support.
    """
    flux = drift * P(x) - sp.Derivative(variance * P(x), x) / 2
    # The flux is linear in P and P', so its zero gives their ratio.
    value, derivative = sp.Dummy("P"), sp.Dummy("dP")
    linear = flux.doit().subs(P(x).diff(x), derivative).subs(P(x), value)
    raw = -linear.diff(value) / linear.diff(derivative)
    plain = _is_plain(raw, drift, variance)
    slope = lowest_terms(raw) if plain else raw
    found = within(lambda: _weight(slope, x, anchor)) if plain else None
    weight, assumed = found or (
        sp.exp(_unevaluated(2 * drift / variance, x, anchor)) / variance,
        set(),
    )
    steps = (
        Step(
            "The drift and the variance per unit time, read as Ito, are",
            sp.Tuple(equation(DRIFT(x), drift), equation(NOISE(x), variance)),
        ),
        Step(
            "At stationarity the Fokker-Planck flux vanishes.",
            equation(2 * DRIFT(x) * P(x), sp.Derivative(NOISE(x) * P(x), x)),
        ),
        Step("Solve for the slope of ln P.", equation(sp.Derivative(sp.log(P(x)), x), slope)),
        Step("Integrate. Z is the normalisation.", equation(sp.Symbol("Z") * P(x), weight)),
    )
    numerator = sp.numer(sp.together(slope))
    if not weight.has(sp.Integral):
        numerator = within(lambda: sp.collect(sp.expand(numerator), x, sp.factor)) or numerator
    extremum = Step("The density has an extremum where that slope is zero.", equation(numerator, 0))
    return DiffusionLaw(x, slope, weight, steps, extremum, tuple(sp.ordered(assumed)))
