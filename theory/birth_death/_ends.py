"""Where a chain's rates end it, read off their factors in SymPy."""

import sympy as sp
from sympy.core.relational import Relational

from theory._symbolic.asymptotics import leading_term
from theory._symbolic.conditions import as_positive
from theory._symbolic.expressions import MAX_DEGREE, degree_bound
from theory._symbolic.stated import factored
from theory._symbolic.tree import symbols_in


def factors(rate: sp.Expr, n: sp.Symbol) -> list[sp.Expr]:
    """Return the factors of a rate, with those that are rational in n split as far as they go."""
    found: list[sp.Expr] = []
    for part in sp.Mul.make_args(rate):
        if part.has(n) and part.is_rational_function(n) and degree_bound(part, n) <= MAX_DEGREE:
            part = factored(part)
        found += sp.Mul.make_args(part)
    return found


def _linear(factor: sp.Expr, n: sp.Symbol) -> sp.Expr | None:
    """Return the zero of a factor that is a positive power of something linear in n, or None."""
    base, power = factor.as_base_exp()
    if not (power.is_positive and base.is_polynomial(n) and sp.degree(base, n) == 1):
        return None
    zero = sp.factor(-base.subs(n, 0) / base.diff(n))
    # A float such as 1/49 ends the chain at 49, though its decimal misses that by a trace.
    if zero.is_Rational and abs(zero - round(zero)) < 1e-13 * zero:
        return round(zero)
    return zero


def natural_end(birth: sp.Expr, n: sp.Symbol, past: int = 0) -> sp.Expr:
    """Return where births stop, above `past`, or infinity. Symbols count as positive here."""
    parts = factors(birth, n)
    zeros = [zero for factor in parts if (zero := _linear(factor, n)) is not None]
    possible = [
        zero
        for zero in zeros
        if zero.is_integer is not False and not (zero.is_Integer and 0 < zero <= past)
    ]
    ends = [zero for zero in possible if as_positive(zero).is_positive]
    rational = sp.Mul(*(factor for factor in parts if factor.is_rational_function(n)))
    lead = as_positive(leading_term(rational, n)[0])
    if lead.is_negative:
        # Births would turn negative, so some zero must come first, if only one of unknown sign.
        return earliest(*ends or (z for z in possible if as_positive(z).is_positive is None))
    if len(set(ends)) == 1 and not ends[0].is_integer and lead.is_positive:
        # Births are positive again beyond this zero, so the chain steps over it unless it is whole.
        whole = sp.Eq(ends[0], sp.floor(ends[0])) & (ends[0] > 0)
        return sp.Piecewise((ends[0], whole), (sp.oo, True))
    return earliest(*ends)


def earliest(*ends: sp.Expr) -> sp.Expr:
    """Return the least of several states."""
    finite = {end for end in ends if end != sp.oo}
    return sp.Min(*finite) if len(finite) > 1 else next(iter(finite), sp.oo)


def _switches(rate: sp.Expr, n: sp.Symbol) -> list[sp.Expr]:
    """Return the states at which a piece of the rate may begin, or a part of it vanishes."""
    found: list[sp.Expr] = []
    for test in rate.atoms(Relational):
        zero = _linear(test.lhs - test.rhs, n)
        found += [] if zero is None else [zero, zero + 1]
    inner = [power.base for power in rate.atoms(sp.Pow) if power.exp.is_positive]
    inner += [part for choice in rate.atoms(sp.Min, sp.Max, sp.Abs) for part in choice.args]
    zeros = (_linear(factor, n) for part in (rate, *inner) for factor in factors(part, n))
    return found + [zero for zero in zeros if zero is not None]


def births_end(birth: sp.Expr, n: sp.Symbol) -> sp.Expr:
    """Return the first switch or parameter at which births vanish, or infinity."""
    places = {*_switches(birth, n), *(s for s in symbols_in(birth) if s != n)}
    return earliest(
        *(p for p in places if as_positive(p).is_positive and as_positive(birth.subs(n, p)) == 0)
    )


def between(rate: sp.Expr, n: sp.Symbol, first: int, stop: sp.Expr) -> sp.Expr:
    """Return a rate without the pieces that no state from `first` to below `stop` uses."""
    steps, known = sp.Dummy(integer=True, nonnegative=True), {}
    for test in rate.atoms(Relational):
        for state in (first + steps, stop - 1 - steps):
            gap = sp.expand((test.lhs - test.rhs).subs(n, state))
            if gap.is_extended_real and (verdict := test.func(gap, 0)) in (sp.true, sp.false):
                known[test] = verdict
    return rate.xreplace(known)


def absorbing_ends(
    birth: sp.Expr, death: sp.Expr, n: sp.Symbol, top: sp.Expr
) -> tuple[int | None, sp.Expr | None]:
    """Return the lower and the upper absorbing state, each None unless the chain can enter one."""

    def vanishes(rate: sp.Expr, state: sp.Expr | int) -> bool:
        value = sp.expand(rate.subs(n, state))
        # SymPy compares symbols, even N with N, only if it knows them to be real.
        chooses = value.has(sp.Min, sp.Max, sp.Piecewise)
        return bool(value == 0 or (chooses and as_positive(value) == 0))

    low = None
    for state in range(20):
        if not (vanishes(birth, state) and (state == 0 or vanishes(death, state))):
            break
        if not vanishes(death, state + 1):
            low = state
            break
    candidates = [top] * (top != sp.oo) + _switches(death or birth, n)
    ends = [
        end
        for end in candidates
        if as_positive(end).is_positive
        and end.is_integer is not False
        and not (end - top).is_positive
        and (end == top or vanishes(birth, end))
        and vanishes(death, end)
        and not vanishes(birth, end - 1)
    ]
    return low, earliest(*ends) if ends else None
