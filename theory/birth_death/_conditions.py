"""Where the formulas of a user's chain hold."""

import dataclasses
import functools

import sympy as sp

from theory._symbolic.asymptotics import far_limit, leading_term
from theory._symbolic.conditions import Condition, as_positive, relation
from theory._symbolic.integrals import switches, zeros
from theory._symbolic.own import NO_LAW, Region
from theory._symbolic.routines import FarValue, LastState, SignAt
from theory._symbolic.stated import Inequalities
from theory.birth_death._derivation import ChainLaw, is_negative
from theory.birth_death._ends import factors

_K = sp.Dummy("n")


def _marks(rate: sp.Expr, n: sp.Symbol) -> set[sp.Expr]:
    """Return the states near which a rate may change sign or switch."""
    parts = switches(rate) | {factor.as_base_exp()[0] for factor in factors(rate, n)}
    # Every small state is checked anyway, and a far zero may be at infinity for some values.
    found = {zero for part in parts for zero in zeros(part, n)}
    return {z for z in found if not z.is_negative and not sp.denom(sp.together(z)).free_symbols}


def _real_zeros(side: sp.Poly) -> list[sp.Expr]:
    """Return a number just below each real zero of a polynomial in one symbol."""
    if side.domain.is_ZZ or side.domain.is_QQ:
        return [low for (low, _), _ in side.intervals(eps=sp.S.Half)]
    return [z for z in zeros(side.as_expr(), side.gen) if z.is_real]


def _first_failure(rate: sp.Expr, n: sp.Symbol, first: int) -> int | None:
    """Return the first state at which a rational `rate` loses the sign that it starts with."""
    if not rate.is_rational_function(n):
        return None
    sides = (sp.Poly(side, n) for side in sp.fraction(sp.together(rate)))
    roots = (z for side in sides if side.degree() > 0 for z in _real_zeros(side))
    states = {int(root) + k for root in roots for k in (0, 1, 2) if int(root) + k > first}
    return next(
        (k for k in sorted(states) if not (rate.subs(n, k) / rate.subs(n, first)).is_positive), None
    )


def _raabe(law: ChainLaw) -> sp.Expr:
    """Return what tends to p, where the law falls as n^-p."""
    return law.n * (1 - law.ratio)


def always_diverges(law: ChainLaw, order: int) -> bool:
    """Tell whether the sum of n^order P(n) diverges whatever the values."""
    power = far_limit(_raabe(law), law.n) if law.end == sp.oo else sp.nan
    return power is not sp.nan and bool((power - order - 1).is_extended_nonpositive)


def _readable_region(found: Inequalities, n: sp.Symbol) -> Region:
    stated = found.conditions()
    return Region(tuple(c for c in stated if not c.holds.has(n)), stated)


def positive_between(n: sp.Symbol, end: sp.Expr, *rates: tuple[sp.Expr, int, int]) -> Region:
    """Return when each rate is positive from a first state to so many states short of `end`."""
    found, reason = Inequalities(), "a rate is not positive"
    least = max([1, *(first + short for rate, first, short in rates if rate != 0)])
    found.count(end, "the chain must end at a whole number, above its lowest state", least)
    for rate, first, short in rates:
        constant, varying = sp.S.One, []
        for factor in factors(rate, n) if rate != 0 else ():
            base, power = factor.as_base_exp()
            if isinstance(factor, sp.exp) or power.is_even:
                continue
            if not base.has(n):
                constant *= base
                continue
            sign = -1 if is_negative(base.subs(n, first)) else 1
            constant *= sign
            varying.append(sign * base)
        found.positive([constant], reason)
        for base in varying:
            if base.is_polynomial(n) and sp.degree(base, n) == 1:
                found.positive([base.subs(n, first), base.subs(n, end - short)], reason)
            elif not base.xreplace({n: first + sp.Dummy(nonnegative=True)}).is_positive:
                found.add(relation(base, ">", 0), reason)
    return _readable_region(found, n)


class ChainConditions:
    """The region of each formula of `law`, whose chain the user ended at `top`."""

    def __init__(self, law: ChainLaw, birth: sp.Expr, death: sp.Expr, top: sp.Expr) -> None:
        self._law, self._rates, n = law, (birth, death), law.n
        self._stated = functools.cache(self._readable)
        marks = sp.ordered(_marks(birth, n) | _marks(death, n))
        rates = (sp.Lambda(_K, rate.xreplace({n: _K})) for rate in (birth, death))
        self._last = LastState(*rates, law.end if law.end.is_Integer else top, *marks)

    def _converges(self, order: int) -> sp.Basic:
        power = FarValue(sp.Lambda(_K, _raabe(self._law).xreplace({self._law.n: _K})))
        ends = relation(self._last, "<", sp.oo)
        return sp.ITE(ends, True, relation(power, ">", order + 1), evaluate=False)

    def _state_positive(self, found: Inequalities, rate: sp.Expr, first: int) -> None:
        """State that a rate is positive from the state `first` to the chain's end."""
        n, end, reason = self._law.n, self._law.end, "a rate is not positive"
        found.positive([rate.subs(n, first)], reason)
        k, ends = sp.Dummy(integer=True, nonnegative=True), self._law.possible_ends()
        numerical = sp.Mul(*(f for f in factors(rate, n) if f.free_symbols == {n}))
        if (stop := _first_failure(numerical, n, first)) is not None:
            if end == sp.oo:
                found.add(relation(numerical, ">", 0), reason)
            else:
                found.positive([stop + 1 - first - (ends[0] if end.is_Piecewise else end)], reason)
        # From there on, no factor may change its sign.
        for base, power in (factor.as_base_exp() for factor in factors(rate, n)):
            steady = base.xreplace({n: k + first}).is_positive or power.is_even
            if steady or not base.has(n) or base.free_symbols == {n}:
                continue
            start = base.subs(n, first)
            terms = sp.Poly(base, n).all_coeffs() if base.is_polynomial(n) else []
            if len(terms) == 2 and ends and not end.is_Piecewise:
                if all(sp.expand(base.subs(n, state + first)) != 0 for state in ends):
                    found.positive([base.subs(n, end + first - 1) / start], reason)
            elif len(terms) == 2:
                found.positive([terms[0] / start] * (not ends), reason, strict=False)
            elif terms and all(as_positive(c).is_nonnegative for c in terms):
                found.positive(terms, reason, strict=False)
            else:
                sign = -1 if as_positive(start).is_negative else 1
                found.add(relation(sign * base, ">", 0), reason)

    def _positive(self) -> Inequalities:
        """Return that the rates are positive, up to an end that is a state."""
        law, found = self._law, Inequalities()
        if law.end != sp.oo and not law.end.is_Piecewise:
            for end in law.possible_ends():
                found.count(end, "the chain must end at a whole number above zero")
        for first, rate in enumerate(self._rates):
            self._state_positive(found, rate, first)
        return found

    def _readable(self, order: int) -> tuple[Condition, ...]:
        """Return readable conditions, for general values of the symbols."""
        law, found = self._law, self._positive()
        if law.end == sp.oo:
            self._state_convergence(found, order)
        elif law.end.is_Piecewise:
            # The chain may step over its end, and then the sums must converge.
            endless, (end,) = Inequalities(found), law.possible_ends()
            self._state_convergence(endless, order)
            whole = relation(end, "==", sp.floor(end, evaluate=False))
            if always_diverges(dataclasses.replace(law, end=sp.oo), 0):
                found.add(whole, NO_LAW)
            else:
                for test in endless.conditions():
                    found.add(whole | test.holds, test.reason, test.otherwise)
        return found.conditions()

    def _state_convergence(self, found: Inequalities, order: int) -> None:
        """State that a chain without an end has a law, and a moment of this order."""
        law = self._law
        lead, degree = leading_term(_raabe(law), law.n)
        for k in sorted({0, order}):
            reason, otherwise = ("the moment diverges", sp.oo) if k else (NO_LAW, None)
            if lead is sp.nan:
                if k == order:
                    found.add(relation(law.weighted_sum(law.n**k), "<", sp.oo), reason, otherwise)
            elif degree > 0:
                # Unless it is the ratio's own leading term, that coefficient is 1 for any values.
                found.positive(
                    [lead, *[leading_term(1 / law.ratio, law.n)[0]] * (lead == 1)], NO_LAW
                )
            else:
                found.positive([lead - k - 1], reason, otherwise)

    def _checked(self, any_end: bool) -> list[Condition]:
        last, end = self._last, self._law.end
        found = [Condition(self._converges(0), NO_LAW)]
        if any_end:
            return found
        elsewhere = "the chain ends elsewhere at these values: give them to it, and derive again"
        # Past an end that the form does not know of, it must not read 0/0.
        next_death = relation(SignAt(last.args[1], last + 1), "!=", 0)
        harmless = sp.ITE(relation(last, "<", sp.oo), next_death, True, evaluate=False)
        expected = sp.ITE(relation(last, "==", end), True, harmless, evaluate=False)
        found.append(Condition(expected, elsewhere))
        if self._law.top != sp.oo:
            found.append(Condition(relation(last, "<=", self._law.top), elsewhere))
        return found

    def rates(self) -> Region:
        """Return when the rates are positive, whether there is a law or not."""
        return _readable_region(self._positive(), self._law.n)

    def returns(self) -> Region:
        """Return when a chain without an end comes back from above in a finite mean time."""
        law, reason = self._law, "the mean time is infinite"
        tests = [self._converges(0)]
        if far_limit(law.ratio, law.n) in (1, sp.nan):
            # Fast rates can make the sum converge, though the chain may never return.
            bias = law.n * (self._rates[0] / self._rates[1] - 1)
            tests.append(relation(FarValue(sp.Lambda(_K, bias.xreplace({law.n: _K}))), "<=", 1))
        stated = (Condition(c.holds, reason) if c.reason == NO_LAW else c for c in self._stated(0))
        return Region(tuple(Condition(test, reason, sp.oo) for test in tests), tuple(stated))

    def law(self, any_end: bool = False) -> Region:
        """Return when there is a stationary law: of the derived form, unless `any_end` will do."""
        return Region(tuple(self._checked(any_end)), self._stated(0))

    def moment(self, order: int, any_end: bool = False) -> Region:
        """Return when the moment of this order is finite."""
        finite = Condition(self._converges(order), "the moment diverges", sp.oo)
        return Region((*self._checked(any_end), finite), self._stated(order))

    def tail(self) -> Region:
        """Return when the chain has no end."""
        endless = Condition(relation(self._last, "==", sp.oo), "the chain ends, so it has no tail")
        return Region((*self._checked(False), endless), self._stated(0))

    def state(self) -> Region:
        """Return when n is a state of the chain."""
        n = self._law.n
        tests = (n, ">=", sp.S.Zero), (n, "==", sp.floor(n, evaluate=False)), (n, "<=", self._last)
        outside = (Condition(relation(*test), "n is no state", sp.S.Zero) for test in tests)
        return Region((*self._checked(False), *outside), self._stated(0))

    def passage(self, *states: sp.Expr) -> Region:
        """Return when the chain reaches these states."""
        reason, end = "the chain never reaches this state", self._law.end
        checked, stated = (
            [Condition(relation(state, "<=", last), reason) for state in states]
            for last in (self._last, end)
        )
        return Region(
            (*self._checked(False), *checked), (*self._stated(0), *stated * (end != sp.oo))
        )
