"""Where a user's expression may do something sudden, so that no grid steps over it."""

import functools
import itertools
from collections.abc import Callable, Mapping

import numpy as np
import sympy as sp

from theory._numerics.roots import root_between
from theory._numerics.types import Floats, Real
from theory._symbolic.expressions import MAX_DEGREE, degree_bound, vectorised
from theory._symbolic.tree import operands

JUMPS = (sp.Piecewise, sp.sign, sp.floor, sp.ceiling)
KINKS = (*JUMPS, sp.Abs, sp.Max, sp.Min)


@functools.lru_cache(maxsize=256)
def polynomials(
    expr: sp.Expr, x: sp.Symbol, *others: sp.Symbol
) -> list[list[Callable[..., np.ndarray]]]:
    """Return the coefficients, as functions, of a rational expression's two polynomials."""
    if not expr.is_rational_function(x) or degree_bound(expr, x) > MAX_DEGREE:
        return []
    sides = [sp.Poly(side, x).all_coeffs() for side in sp.fraction(sp.together(expr))]
    # Exact division first, for the coefficients may share a factor beyond float64.
    return [
        [
            vectorised(c / (side[0] if side[0].is_number and side[0] else 1), x, *others)
            for c in side
        ]
        for side in sides
    ]


def real_parts(coefficients: list[np.ndarray]) -> np.ndarray:
    """Return the real parts of a polynomial's roots; none if it leaves float64's range."""
    try:
        with np.errstate(all="ignore"):
            roots = np.roots(np.array(coefficients, dtype=float)).real
    except np.linalg.LinAlgError:
        return np.zeros(0)
    return np.asarray(roots[np.isfinite(roots)])


def _triggers(expr: sp.Basic, x: sp.Symbol) -> set[sp.Expr]:
    """Return the inner expressions near whose zeros `expr` may switch, spike or bend."""
    found = set()
    for part in sp.preorder_traversal(expr):
        if part.is_Relational or isinstance(part, sp.Max | sp.Min):
            found |= {a - b for a, b in itertools.combinations(operands(part), 2)}
        elif isinstance(part, sp.Pow) and not (part.exp.is_Integer and part.exp > 0):
            found.add(part.base)
        elif isinstance(part, sp.Function) and not isinstance(part, sp.Piecewise):
            found.add(operands(part)[0])
    return {trigger for trigger in found if trigger.has(x)}


def _at(function: Callable[..., np.ndarray], held: tuple[Real, ...], x: Floats) -> np.ndarray:
    return function(x, *held)


def landmarks(
    expr: sp.Basic, x: sp.Symbol, held: Mapping[sp.Symbol, Real], scan: np.ndarray
) -> np.ndarray:
    """Return such places: exactly for a rational trigger, and otherwise by a `scan` of signs."""
    places = [np.zeros(0)]
    for trigger in _triggers(expr, x):
        if sides := polynomials(trigger, x, *held):
            places += [real_parts([c(0, *held.values()) for c in side]) for side in sides]
            continue
        value = functools.partial(_at, vectorised(trigger, x, *held), tuple(held.values()))
        signs = np.sign(value(scan))
        changes = np.flatnonzero(signs[:-1] * signs[1:] < 0)
        for k in changes[: 50 * (len(changes) <= 50)]:
            places.append(np.array([root_between(value, scan[k], scan[k + 1])]))
    return np.unique(np.concatenate(places))
