"""What an expression tends to, where SymPy's own `limit` is too slow or misreads it."""

from collections.abc import Sequence

import sympy as sp

from theory._symbolic.deadline import within
from theory._symbolic.expressions import MAX_DEGREE, degree_bound
from theory._symbolic.routines import Routine


def hypergeometric(upper: Sequence[sp.Expr], lower: Sequence[sp.Expr], z: sp.Expr) -> sp.Expr:
    """Return the hypergeometric series, by its elementary name if it has no lower parameter."""
    if lower or len(upper) > 1:
        return sp.hyper(upper, lower, z)
    return (1 - z) ** -upper[0] if upper else sp.exp(z)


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


def _confluent(series: sp.hyper, x: sp.Symbol) -> sp.Expr:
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
    if z.has(sp.oo, -sp.oo) or len(kept[0]) > len(kept[1]) + 1:
        raise NotImplementedError("the series has no limit term by term")
    return hypergeometric(kept[0], kept[1], z)


def limit_at_zero(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Return the limit as the positive x falls to zero; SymPy alone misreads series and sums."""
    if any(part.has(x) for part in expr.atoms(sp.Sum, sp.Product, sp.Integral, Routine)):
        raise NotImplementedError("a limit may not pass through a sum or an integral")
    names = {series: sp.Dummy() for series in expr.atoms(sp.hyper) if series.has(x)}
    limit = sp.limit(expr.xreplace(names), x, 0, "+")
    if names and limit.has(sp.oo, -sp.oo):
        raise NotImplementedError("the limit needs more than each series' leading term")
    return limit.xreplace({name: _confluent(series, x) for series, name in names.items()})
