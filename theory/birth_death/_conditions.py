"""Where the formulas of a user's chain hold."""

import sympy as sp

from theory._symbolic.asymptotics import far_limit
from theory._symbolic.conditions import Condition, relation
from theory._symbolic.deadline import within
from theory._symbolic.integrals import switches, zeros
from theory._symbolic.routines import FarValue, LastState
from theory.birth_death._derivation import ChainLaw
from theory.birth_death._ends import factors


def _marks(rate: sp.Expr, n: sp.Symbol) -> set[sp.Expr]:
    """Return the states near which a rate may change sign or switch."""
    parts = switches(rate)
    parts |= {factor.as_base_exp()[0] for factor in factors(rate, n)}
    # Every small state is checked anyway, and a far zero may be at infinity for some values.
    found = {zero for part in parts for zero in zeros(part, n)}
    return {z for z in found if not z.is_negative and not sp.denom(sp.together(z)).free_symbols}


class ChainConditions:
    """The conditions of each formula of `law`, whose chain the user ended at `top`."""

    def __init__(self, law: ChainLaw, birth: sp.Expr, death: sp.Expr, top: sp.Expr) -> None:
        self._law, n = law, law.n
        ratio = law.ratio
        kept = law.pmf.free_symbols | {n}
        if not (birth.free_symbols | death.free_symbols | top.free_symbols) <= kept:
            # A factor of both rates has cancelled, so only their ratio can be checked.
            ratio = within(lambda: sp.factor(law.ratio)) or ratio
            birth, death = ratio.subs(n, n + 1), sp.S.One
            if law.end != sp.oo:
                birth = sp.Piecewise((0, sp.Eq(n, law.end)), (birth, True))
        top = law.end if law.end.is_Integer else top
        marks = sp.ordered(_marks(birth, n) | _marks(death, n))
        self._last = LastState(sp.Lambda(n, birth), sp.Lambda(n, death), top, *marks)
        self._next_death = death.xreplace({n: self._last + 1})
        # Raabe's test: the law falls as n to the minus this power.
        self._raabe = n * (1 - ratio)

    def always_diverges(self, order: int) -> bool:
        """Tell whether the sum of n^order P(n) diverges whatever the values."""
        power = far_limit(self._raabe, self._law.n) if self._law.end == sp.oo else sp.nan
        return power is not sp.nan and bool((power - order - 1).is_extended_nonpositive)

    def _converges(self, order: int) -> sp.Basic:
        power = FarValue(sp.Lambda(self._law.n, self._raabe))
        ends = relation(self._last, "<", sp.oo)
        return sp.ITE(ends, True, relation(power, ">", order + 1), evaluate=False)

    def law(self) -> list[Condition]:
        """Return when the chain has a stationary law of the derived form."""
        last, end = self._last, self._law.end
        elsewhere = "the chain ends elsewhere at these values: give them to it, and derive again"
        # Past an end that the form does not know of, it must not read 0/0.
        harmless = sp.ITE(
            relation(last, "<", sp.oo),
            relation(self._next_death, "!=", 0),
            True,
            evaluate=False,
        )
        found = [
            Condition(self._converges(0), "there is no stationary law: it cannot be normalised"),
            Condition(sp.ITE(relation(last, "==", end), True, harmless, evaluate=False), elsewhere),
        ]
        if self._law.top != sp.oo:
            found.append(Condition(relation(last, "<=", self._law.top), elsewhere))
        return found

    def moment(self, order: int) -> list[Condition]:
        """Return when the moment of this order is finite."""
        return [*self.law(), Condition(self._converges(order), "the moment diverges", sp.oo)]

    def state(self) -> list[Condition]:
        """Return when n is a state of the chain."""
        n = self._law.n
        tests = (n, ">=", 0), (n, "==", sp.floor(n, evaluate=False)), (n, "<=", self._last)
        return self.law() + [
            Condition(relation(*test), "n is no state", sp.S.Zero) for test in tests
        ]

    def passage(self, *states: sp.Expr) -> list[Condition]:
        """Return when the chain reaches these states."""
        reason = "the chain never reaches this state"
        return self.law() + [Condition(relation(s, "<=", self._last), reason) for s in states]
