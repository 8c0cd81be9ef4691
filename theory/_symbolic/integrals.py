"""Rewriting integrals so that quadrature meets their difficult places where it can resolve them."""

import functools
import itertools

import sympy as sp

from theory._symbolic.deadline import within
from theory._symbolic.tree import operands


def switches(expr: sp.Basic) -> set[sp.Expr]:
    """Return the inner expressions at whose zeros `expr` may jump or kink."""
    found = set()
    for part in expr.atoms(sp.Rel, sp.Max, sp.Min):
        found |= {a - b for a, b in itertools.combinations(operands(part), 2)}
    return found | {part.args[0] for part in expr.atoms(sp.Abs, sp.sign)}


def zeros(expr: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """Return the zeros of those factors of `expr` that are linear or quadratic in x."""
    found = []
    for factor in sp.Mul.make_args(expr):
        base, power = factor.as_base_exp()
        if not power.is_negative and base.is_polynomial(x) and 0 < sp.degree(base, x) <= 2:
            y = sp.Dummy()
            found += sp.roots(base.subs(x, y), y, multiple=True)
    return found


def kinks(expr: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """Return the places in x where `expr`, or an integral inside it, is known to switch."""
    inner = set()
    for part in expr.atoms(sp.Integral):
        variable, *ends = part.limits[-1]
        for end in (end for end in ends if end.has(x)):
            inner |= {end - place for place in kinks(part.function, variable)}
    triggers = (t for t in switches(expr) | inner if t.free_symbols <= expr.free_symbols)
    return list(sp.ordered({place for trigger in triggers for place in zeros(trigger, x)}))


def measured_from(expr: sp.Expr, x: sp.Symbol, end: sp.Expr, side: int, y: sp.Symbol) -> sp.Expr:
    """Return `expr` at ``x = end + side y``.

    Sums are expanded, so that a factor which vanishes at the end does so without cancellation.
    """

    def moved_integral(part: sp.Integral) -> sp.Expr:
        (z, start, _), w = part.limits[0], sp.Dummy("w", real=True)
        inner = side * measured_from(part.function, z, end, side, w)
        return part.func(inner, (w, side * (start - end), y))

    def reaches_x(part: sp.Expr) -> bool:
        return isinstance(part, sp.Integral) and part.limits[0][2] == x

    def over_one_denominator(total: sp.Expr) -> sp.Expr:
        if total.is_polynomial(y):
            return sp.expand(total)
        if not total.is_rational_function(y):
            return total
        above, below = sp.fraction(sp.together(total))
        return sp.expand(above) / below

    moved = expr.replace(reaches_x, moved_integral).xreplace({x: end + side * y})
    expanded = within(lambda: moved.replace(lambda e: e.is_Add, over_one_denominator))
    return moved if expanded is None else expanded


def _from_the_ends(integral: sp.Integral) -> sp.Expr:
    (x, low, high), f = integral.limits[0], integral.function
    running = any(s.is_Dummy for s in sp.Tuple(low, high).free_symbols)
    gaussian = any(isinstance(p, sp.exp) and p.exp.is_polynomial(x) for p in sp.Mul.make_args(f))
    smooth = (low, high) == (-sp.oo, sp.oo) and gaussian and not f.has(sp.Integral)
    if running or smooth or len(integral.limits) > 1 or (low, high) == (0, sp.oo):
        return integral
    y = sp.Dummy("y", positive=True)
    if low == -sp.oo or high == sp.oo:
        origin = low if low != -sp.oo else high if high != sp.oo else sp.S.Zero
        parts = [(origin, side, sp.oo) for side, end in ((-1, low), (1, high)) if end.is_infinite]
    else:
        parts = [(low, 1, (high - low) / 2), (high, -1, (high - low) / 2)]
    return sp.Add(
        *(integral.func(measured_from(f, x, end, side, y), (y, 0, far)) for end, side, far in parts)
    )


def from_the_ends(expr: sp.Basic) -> sp.Expr:
    """Rewrite each integral between fixed limits as integrals outward from zero.

    A number next to 1 holds its distance from 1 to few digits, and a density may be singular there.
    """

    @functools.cache
    def rewritten(part: sp.Expr) -> sp.Expr:
        if isinstance(part, sp.Integral):
            return _from_the_ends(part.func(rewritten(part.function), *part.limits))
        if not part.has(sp.Integral):
            return part
        args = map(rewritten, part.args)
        return part.func(*args, evaluate=False) if part.is_Relational else part.func(*args)

    return rewritten(expr)
