"""Whether the form of some rates rules out a feature narrow enough to hide between samples."""

from collections.abc import Iterable
from typing import cast

import sympy as sp

# A higher power can turn on within a few percent of its base.
STEEPEST = 16


def _one_sign(expr: sp.Expr) -> bool:
    """Tell whether no terms cancel anywhere in an expression of positive symbols."""
    sums = (part for part in expr.atoms(sp.Add) if part.free_symbols)
    return all(part.is_nonnegative or part.is_nonpositive for part in (expr, *sums))


def _sharp_places(expr: sp.Basic) -> set[sp.Basic]:
    """Return expressions near whose zeros `expr` may change abruptly, or else its unknown parts."""
    if expr.is_Atom or not expr.free_symbols:
        return set()
    inner = set().union(*map(_sharp_places, expr.args))
    if isinstance(expr, sp.Pow):
        base, power = expr.base, expr.exp
        if not base.free_symbols:
            return inner if _one_sign(power) else inner | {power}
        if not (power.is_number and abs(power) <= STEEPEST):
            return inner | {expr}
        return inner if (power.is_Integer and power > 0) or _one_sign(base) else inner | {base}
    if isinstance(expr, sp.exp | sp.log | sp.tanh) and _one_sign(expr.args[0]):
        return inner
    if isinstance(expr, sp.exp | sp.log | sp.tanh | sp.Abs | sp.Heaviside):
        return inner | {expr.args[0]}
    if isinstance(expr, sp.Max | sp.Min | sp.Lt | sp.Le | sp.Gt | sp.Ge) and len(expr.args) == 2:
        left, right = cast(tuple[sp.Expr, ...], expr.args)
        return inner | {left - right}
    joins = isinstance(expr, sp.Add | sp.Mul | sp.Piecewise | sp.Tuple)
    return inner if joins else inner | {expr}


def is_smooth(rates: Iterable[sp.Expr], n: sp.Symbol, total: sp.Symbol) -> bool:
    """Tell whether these rates are smooth, but for a step or a kink along one straight line.

    That one shows in the sums on either side of it. Two can enclose a bump that no sample meets.
    """
    own, others = sp.Dummy(positive=True), sp.Dummy(positive=True)
    places: set[sp.Basic] = set()
    for rate in rates:
        places |= _sharp_places(rate.xreplace({n: own, total: own + others}))
    straight = (
        isinstance(place, sp.Expr)
        and place.is_polynomial(own, others)
        and sp.Poly(place, own, others).is_linear
        for place in places
    )
    return len(places) <= 1 and all(straight)
