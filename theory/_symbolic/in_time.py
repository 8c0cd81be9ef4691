"""The mean and the variance in time, from their own equations, where those close."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping

import sympy as sp

from theory._numerics.types import Real
from theory._symbolic.conditions import Condition, relation
from theory._symbolic.derivation import Derivation
from theory._symbolic.frame import Frame
from theory._symbolic.moments import coefficients
from theory._symbolic.own import Pending, Region, Result, Route, obtained
from theory._symbolic.setting import Given
from theory._symbolic.stated import gathered, lowest_terms
from theory._symbolic.statement import Step, equation
from theory._symbolic.tree import symbols_in

# A sum of terms ``c t^power exp(rate t)``, as {(power, rate): c}.
Terms = dict[tuple[int, sp.Expr], sp.Expr]
SPECIAL = "this form needs other values: give these to the model, and derive again"
_CONSTANT = (0, sp.S.Zero)


@dataclasses.dataclass(frozen=True)
class Clock:
    """The symbols of a model's formulas in time."""

    x: sp.Symbol
    start: sp.Symbol
    t: sp.Symbol
    mean: sp.Symbol
    variance: sp.Symbol

    @classmethod
    def of(cls, model: Frame, **assumptions: bool) -> "Clock":
        """Return symbols that the user has not taken; `assumptions` are those of the start."""
        start, t = model._fresh("start", **assumptions), model._fresh("t", nonnegative=True)
        return cls(model._variable, start, t, model._fresh("mean"), model._fresh("variance"))


def _added(pairs: Iterable[tuple[tuple[int, sp.Expr], sp.Expr]]) -> Terms:
    total: Terms = {}
    for (power, rate), size in pairs:
        key = power, sp.expand(rate)
        total[key] = total.get(key, sp.S.Zero) + size
    return {key: size for key, size in total.items() if size != 0}


def response(rate: sp.Expr, forcing: Terms, first: sp.Expr) -> Terms:
    """Solve ``y' = rate y + forcing`` from ``y(0) = first``, with an integrating factor."""
    found = [((0, rate), first)]
    for (power, own), size in forcing.items():
        gap = sp.factor(own - rate)
        if gap == 0:
            found.append(((power + 1, rate), size / (power + 1)))
            continue
        # By parts, down to the power zero, which alone has a value at t = 0.
        for k in range(power, -1, -1):
            size = size / gap
            found.append(((k, own), size))
            size *= -k or -1
        found.append(((0, rate), size))
    return _added(found)


def written(terms: Terms, t: sp.Symbol) -> sp.Expr:
    """Return a sum of terms in the shortest of a few forms."""
    rates = [rate for _, rate in terms if rate != 0]
    # An exponential that is the square of another must look so, for the sum to factor.
    halves = {r: h for r in rates for h in rates if sp.expand(r - 2 * h) == 0}
    halves = {r: h for r, h in halves.items() if h not in halves}
    names = {rate: sp.Dummy() for rate in rates if rate not in halves}
    powers = {sp.S.Zero: sp.S.One, **names, **{r: names[h] ** 2 for r, h in halves.items()}}
    total = sp.Add(*(lowest_terms(c) * t**k * powers[rate] for (k, rate), c in terms.items()))
    plain = sp.Add(*(c * t**k * powers[rate] for (k, rate), c in terms.items()))
    back = {name: sp.exp(lowest_terms(rate) * t) for rate, name in names.items()}
    return min((gathered(total), plain), key=sp.count_ops).xreplace(back)


def general_values(*exprs: sp.Expr) -> tuple[Condition, ...]:
    """Return the conditions that no denominator in these expressions vanishes."""
    found: dict[sp.Basic, None] = {}
    for power in sp.ordered(sp.Tuple(*exprs).atoms(sp.Pow)):
        base, exponent = power.as_base_exp()
        if not exponent.is_negative or base.has(sp.exp):
            continue
        for part in sp.Mul.make_args(sp.numer(sp.factor(base))):
            factor = part.as_base_exp()[0]
            if factor.free_symbols and not factor.is_nonzero:
                terms = sp.Add.make_args(factor)
                less = sp.Add(*(-term for term in terms if term.could_extract_minus_sign()))
                sides = (less, factor + less) if factor + less == 0 else (factor + less, less)
                found[relation(sides[0], "!=", sides[1])] = None
    return tuple(Condition(holds, SPECIAL) for holds in found)


def _solved(text: str, unknown: sp.Symbol, slope: sp.Expr, t: sp.Symbol) -> Step:
    return Step(text, equation(sp.Derivative(unknown, t, evaluate=False), slope))


def moments_in_time(
    drift: sp.Expr, noise: sp.Expr, clock: Clock, before: tuple[Step, ...], region: Region
) -> dict[str, Result]:
    """Derive "mean_in_time" and "variance_in_time", each if its equation closes.

    The drift and the noise, which is the variance per unit time, must leave no boundary terms
    within `region`. The steps `before` lead to them from the model's rates.
    """
    x, t, mean, variance = clock.x, clock.t, clock.mean, clock.variance
    pushes, spreads = coefficients(drift, x), coefficients(noise, x)
    if pushes is None or pushes[2] != 0:
        return {}

    def result(*steps: Step) -> Result:
        return Result((*before, *steps), {}, region.given(*general_values(steps[-1].expr.rhs)))

    centre = response(pushes[1], {_CONSTANT: pushes[0]}, clock.start)
    text = "The drift is linear, so the mean obeys an equation of its own."
    to_mean = (
        _solved(text, mean, pushes[0] + pushes[1] * mean, t),
        Step("Solve it from the start.", equation(mean, written(centre, t))),
    )
    found = {"mean_in_time": result(*to_mean)}
    if spreads is None:
        return found
    forcing = [(_CONSTANT, spreads[0]), *((key, spreads[1] * c) for key, c in centre.items())]
    forcing += [
        ((j + k, first + second), spreads[2] * a * b)
        for (j, first), a in centre.items()
        for (k, second), b in centre.items()
    ]
    rate = sp.factor(2 * pushes[1] + spreads[2])
    spread = written(response(rate, _added(forcing), sp.S.Zero), t)
    slope = rate * variance + spreads[0] + spreads[1] * mean + spreads[2] * mean**2
    found["variance_in_time"] = result(
        *to_mean,
        _solved("The noise is at most quadratic, so the variance does too.", variance, slope, t),
        Step("Put in the mean, and solve from a variance of zero.", equation(variance, spread)),
    )
    return found


def deferred_moments(
    drift: sp.Expr, noise: sp.Expr, clock: Clock, before: tuple[Step, ...], region: Region
) -> dict[str, Pending]:
    """Return the same as `moments_in_time`, but derive it only when it is first used."""
    pushes, spreads = coefficients(drift, clock.x), coefficients(noise, clock.x)
    names = ["mean_in_time", *["variance_in_time"] * (spreads is not None)]
    derived = functools.cache(lambda: moments_in_time(drift, noise, clock, before, region))

    def result(name: str) -> Result:
        return derived()[name]

    closes = pushes is not None and pushes[2] == 0
    return {name: functools.partial(result, name) for name in names if closes}


def deriving_again(name: str, derive: Callable[..., Mapping[str, Pending]]) -> Route:
    """Return the route that derives a formula anew, with ``derive(model)``, at the given values.

    It answers where a general form reads 0/0, as at a growth rate of zero.
    """
    derived = functools.lru_cache(8)(derive)

    def value(model: Frame, mean: Real | None, dps: int | None, values: Given) -> Real | None:
        if (result := derived(model).get(name)) is None:
            return None
        expr = obtained(result).short.expr
        wanted = {symbol.name: values[symbol.name] for symbol in symbols_in(expr)}
        return Derivation(name, expr, (), "").evaluate(dps or 17, **wanted)

    return value
