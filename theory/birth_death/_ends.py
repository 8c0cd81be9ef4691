"""Where a chain's rates end it, read off their factors in SymPy."""

from typing import Any

import sympy as sp

from theory._conditions import as_positive
from theory._deadline import within
from theory._expressions import MAX_DEGREE, degree_bound


def factors(rate: Any, n: Any) -> list[Any]:
    """Return the factors of a rate, with those that are rational in n split as far as they go."""
    found = []
    for part in sp.Mul.make_args(rate):
        if part.has(n) and part.is_rational_function(n) and degree_bound(part, n) <= MAX_DEGREE:
            part = within(lambda part=part: sp.factor(part)) or part  # type: ignore[misc]
        found += sp.Mul.make_args(part)
    return found


def _linear(factor: Any, n: Any) -> Any:
    """Return the zero of a factor that is a positive power of something linear in n, or None."""
    base, power = factor.as_base_exp()
    if not (power.is_positive and base.is_polynomial(n) and sp.degree(base, n) == 1):
        return None
    zero = sp.factor(-base.subs(n, 0) / base.diff(n))
    # A float such as 1/49 ends the chain at 49, though its decimal misses that by a trace.
    if zero.is_Rational and abs(zero - round(zero)) < 1e-13 * zero:
        return round(zero)
    return zero


def natural_end(birth: Any, n: Any) -> Any:
    """Return the state at which births stop, or infinity. Symbols count as positive here."""
    parts = factors(birth, n)
    zeros = [zero for factor in parts if (zero := _linear(factor, n)) is not None]
    possible = [zero for zero in zeros if zero.is_integer is not False]
    ends = [zero for zero in possible if as_positive(zero).is_positive]
    rational = sp.Mul(*(factor for factor in parts if factor.is_rational_function(n)))
    if as_positive(leading_term(rational, n)[0]).is_negative:
        # Births would turn negative, so some zero must come first, if only one of unknown sign.
        return earliest(*ends or (z for z in possible if as_positive(z).is_positive is None))
    if len(set(ends)) == 1 and not ends[0].is_integer:
        # Births are positive again beyond this zero, so the chain steps over it unless it is whole.
        whole = sp.Eq(ends[0], sp.floor(ends[0])) & (ends[0] > 0)
        return sp.Piecewise((ends[0], whole), (sp.oo, True))
    return earliest(*ends)


def earliest(*ends: Any) -> Any:
    """Return the least of several states."""
    finite = {end for end in ends if end != sp.oo}
    return sp.Min(*finite) if len(finite) > 1 else next(iter(finite), sp.oo)


def leading_term(expr: Any, x: Any) -> tuple[Any, Any]:
    """Return c and k in ``expr ~ c x^k`` at large x; NaN unless `expr` is rational in x."""
    if expr == 0:
        return expr, -sp.oo
    if not expr.is_rational_function(x) or degree_bound(expr, x) > MAX_DEGREE:
        return sp.nan, sp.nan
    above, below = (sp.Poly(side, x) for side in sp.fraction(sp.together(expr)))
    return sp.factor(above.LC() / below.LC()), sp.S(above.degree() - below.degree())


def far_limit(expr: Any, x: Any) -> Any:
    """Return the limit of a rational function at general values of its symbols; NaN if unknown."""
    found = within(lambda: leading_term(expr, x))
    if found is None or found[0] is sp.nan:
        return sp.nan
    lead, degree = found
    if degree > 0:
        return sp.oo if lead.is_positive else -sp.oo if lead.is_negative else sp.nan
    return lead if degree == 0 else sp.S.Zero
