"""What an expression tends to, where SymPy's own `limit` is too slow or misreads it."""

from collections.abc import Sequence
from typing import TypeVar

import sympy as sp

from theory._numerics.errors import RefusalError
from theory._symbolic.deadline import within
from theory._symbolic.expressions import MAX_DEGREE, degree_bound
from theory._symbolic.routines import Routine
from theory._symbolic.tree import replaced

_Node = TypeVar("_Node", bound=sp.Basic)
_EXPANDABLE = (
    *(sp.exp, sp.log, sp.sin, sp.cos, sp.tan, sp.atan, sp.sinh, sp.cosh, sp.tanh, sp.Abs, sp.sign),
    *(sp.erf, sp.erfc, sp.gamma, sp.loggamma, sp.polygamma, sp.factorial, sp.binomial, sp.rf),
)


def hypergeometric(upper: Sequence[sp.Expr], lower: Sequence[sp.Expr], z: sp.Expr) -> sp.Expr:
    """Return the hypergeometric series, by its elementary name if it has no lower parameter."""
    if lower or len(upper) > 1:
        return sp.hyper(upper, lower, z)
    return (1 - z) ** -upper[0] if upper else sp.exp(z)


def is_pole(parameter: sp.Basic) -> bool:
    """Tell whether the rising factorials of `parameter` come to vanish."""
    return bool(parameter.is_Integer and parameter.is_nonpositive)


def meets_a_pole(series: sp.hyper, upper: Sequence[sp.Expr], lower: Sequence[sp.Expr]) -> bool:
    """Tell whether, with these new parameters, a term divides by zero before the series ends."""
    poles = (p for p in lower if is_pole(p) and p not in series.bq)
    return any(not any(is_pole(p) and p > pole for p in upper) for pole in poles)


def settled_series(expr: _Node) -> _Node:
    """Return `expr` with each hypergeometric series that has an elementary value written so."""

    def settled(series: sp.hyper) -> sp.Expr:
        if series.argument == 0 or 0 in series.ap:
            return sp.S.One
        return hypergeometric(list(series.ap), list(series.bq), series.argument)

    # Inside a function of a parameter, a series keeps its form for the other values.
    inner = {series for function in expr.atoms(sp.Lambda) for series in function.atoms(sp.hyper)}
    found = {series: settled(series) for series in expr.atoms(sp.hyper) - inner}
    return replaced(expr, {series: value for series, value in found.items() if value != series})


def leading_term(expr: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """Return c and k in ``expr ~ c x^k`` at large x; NaN unless `expr` is rational in x."""
    if expr == 0:
        return expr, -sp.oo
    if not expr.is_rational_function(x) or degree_bound(expr, x) > MAX_DEGREE:
        return sp.nan, sp.nan
    above, below = (sp.Poly(side, x) for side in sp.fraction(sp.together(expr)))
    return sp.factor(above.LC() / below.LC()), sp.S(above.degree() - below.degree())


def far_limit(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Return the limit of a rational function at general values of its symbols; NaN if unknown."""
    found = within(lambda: leading_term(expr, x))
    if found is None or found[0] is sp.nan:
        return sp.nan
    lead, degree = found
    if degree > 0:
        return sp.oo if lead.is_positive else -sp.oo if lead.is_negative else sp.nan
    return lead if degree == 0 else sp.S.Zero


def _confluent(series: sp.hyper, x: sp.Symbol, bounds: list[sp.Expr]) -> sp.Expr:
    """Return the limit of a hypergeometric series, term by term.

    A parameter that grows without bound leaves the series, and scales its argument.
    """
    kept: list[list[sp.Expr]] = [[], []]
    z = series.argument
    for side, power, parameters in zip(kept, (1, -1), (series.ap, series.bq), strict=True):
        for parameter in parameters:
            limit = sp.limit(parameter, x, 0, "+")
            if limit.has(sp.oo, -sp.oo):
                z *= parameter**power
            else:
                side.append(limit)
    z = sp.limit(z, x, 0, "+")
    if z.has(sp.oo, -sp.oo) or len(kept[0]) > len(kept[1]) + 1 or meets_a_pole(series, *kept):
        raise RefusalError(
            "SymPy finds no limit: the terms of a hypergeometric series have none; "
            "theory.check_limit can test a value that you expect"
        )
    if len(kept[0]) > len(kept[1]):
        bounds.append(z)
    return hypergeometric(kept[0], kept[1], z)


def _gathered(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Take the limit inside a whole power; SymPy cannot see that ``a^n/b^n`` is ``(a/b)^n``."""
    bases: dict[sp.Expr, sp.Expr] = {}
    rest = []
    for factor in sp.Mul.make_args(expr):
        base, power = factor.as_base_exp()
        if power.is_number or power.has(x) or not base.has(x):
            rest.append(factor)
        else:
            sign = -1 if power.could_extract_minus_sign() else 1
            bases[sign * power] = bases.get(sign * power, 1) * base**sign
    for power, base in bases.items():
        limit = sp.limit(base, x, 0, "+")
        plain = limit != 0 and not limit.has(sp.oo, -sp.oo, sp.zoo, sp.nan)
        rest.append((limit if plain and not any(f.has(x) for f in rest) else base) ** power)
    return sp.Mul(*rest)


def is_plain_in(expr: sp.Basic, x: sp.Symbol) -> bool:
    """Tell whether x stands only in functions that SymPy can expand at any point."""
    parts = expr.atoms(sp.Function, sp.Sum, sp.Product, sp.Integral)
    return all(isinstance(part, _EXPANDABLE) for part in parts if part.has(x))


def _by_gammas(first: sp.Expr, second: sp.Expr) -> sp.Expr:
    return sp.gamma(first) * sp.gamma(second) / sp.gamma(first + second)


def _contradicted(expr: sp.Expr, x: sp.Symbol, limit: sp.Expr) -> bool:
    """Tell whether, at trial values of the other symbols, `expr` settles away from `limit`."""
    trial: dict[sp.Basic, sp.Expr] = {}
    for k, symbol in enumerate(sp.ordered(expr.free_symbols - {x})):
        size = sp.Integer(k + 2) if symbol.is_integer else sp.Float(1 + 3 / (k + 4), 150)
        trial[symbol] = -size if symbol.is_nonpositive else size
    try:
        near, nearer, claimed = (
            complex(form.xreplace(trial | {x: sp.Float(10, 150) ** -digits}).evalf(30))
            for form, digits in ((expr, 20), (expr, 40), (limit, 40))
        )
    except (TypeError, ValueError, OverflowError, ZeroDivisionError):
        return False
    settled = abs(near - nearer) < 1e-8 * abs(nearer)
    return settled and not abs(claimed - nearer) <= 1e-6 * abs(nearer)


def limit_at_zero(expr: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, list[sp.Expr]]:
    """Return the limit as the positive x falls to zero, and what must be below 1 for it to hold.

    SymPy alone misreads series, sums and rising factorials.
    """
    if any(part.has(x) for part in expr.atoms(sp.Sum, sp.Product, sp.Integral, Routine)):
        raise RefusalError("SymPy finds no limit: it may not pass through a sum or an integral")
    names = {series: sp.Dummy() for series in expr.atoms(sp.hyper) if series.has(x)}
    plain = expr.xreplace(names).replace(sp.beta, _by_gammas)
    if not is_plain_in(plain, x):
        raise RefusalError("SymPy finds no limit: it cannot expand a special function here")
    # A rising factorial of something vast is its power.
    vast = (p for p in plain.atoms(sp.rf) if sp.limit(1 / p.args[0], x, 0) == 0)
    powers = {p: p.args[0] ** p.args[1] for p in vast if not p.args[1].has(x)}
    limit = sp.limit(_gathered(plain.xreplace(powers), x), x, 0, "+")
    if _contradicted(plain, x, limit):
        raise RefusalError("SymPy finds no limit: the values near the point contradict its answer")
    if (names or powers) and limit.has(sp.oo, -sp.oo):
        raise RefusalError("SymPy finds no limit: it needs more of a series than its leading term")
    bounds: list[sp.Expr] = []
    values = {name: _confluent(series, x, bounds) for series, name in names.items()}
    for power in plain.atoms(sp.Pow, sp.log):
        divides = isinstance(power, sp.log) or not power.args[1].is_positive
        if divides and power.args[0].has(*values):
            lead = power.args[0].as_leading_term(x).xreplace(values)
            if settled_series(lead) == 0:
                raise RefusalError(
                    "SymPy finds no limit: it needs more of a series than its leading term"
                )
    return limit.xreplace(values), list(dict.fromkeys(bounds))
