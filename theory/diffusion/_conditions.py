"""Where the formulas of a user's diffusion hold."""

import sympy as sp

from theory._symbolic.asymptotics import far_limit
from theory._symbolic.conditions import Condition, relation
from theory._symbolic.deadline import within
from theory._symbolic.integrals import measured_from, switches, zeros
from theory._symbolic.routines import FarValue, LeastSign
from theory.diffusion._derivation import DiffusionLaw
from theory.diffusion._rates import Support

_FAR = sp.Dummy("u", positive=True)


class DiffusionConditions:
    """The conditions of each formula of `law`; `slope` is that of ln P on `support`."""

    def __init__(
        self, law: DiffusionLaw, slope: sp.Expr, variance: sp.Expr, support: Support
    ) -> None:
        self._law, self._variance, self._support = law, variance, support
        self._slope = slope if law.weight.has(sp.Integral) else law.log_slope

    def _decay(self, end: sp.Expr, side: int) -> sp.Expr:
        """Return what tends to p, where the mass beyond u or within 1/u of the end is u^-p."""
        x, y = self._law.x, sp.Dummy(positive=True)
        if end.is_infinite:
            return (-1 - x * self._slope).xreplace({x: side * _FAR})
        near = 1 - side * y * measured_from(self._slope, x, end, -side, y)
        return near.xreplace({y: 1 / _FAR})

    def _ends(self, order: int) -> list[tuple[sp.Expr, int]]:
        """Return the ends that can make a moment diverge, each with its side."""
        ends = zip(self._support, (-1, 1), strict=True)
        return [(end, side) for end, side in ends if end.is_infinite or not order]

    def always_diverges(self, order: int) -> list[sp.Expr]:
        """Return the ends at which x^order P(x) has no integral, whatever the values."""
        powers = {end: far_limit(self._decay(end, side), _FAR) for end, side in self._ends(order)}
        return [
            e for e, p in powers.items() if p is not sp.nan and (p - order).is_extended_nonpositive
        ]

    def _converges(self, end: sp.Expr, side: int, order: int) -> sp.Basic:
        return relation(FarValue(sp.Lambda(_FAR, self._decay(end, side))), ">", order)

    def law(self) -> list[Condition]:
        """Return when the process has a stationary density of the derived form."""
        x, (low, high) = self._law.x, self._support
        variance = within(lambda: sp.factor(self._variance)) or self._variance
        known = self._law.weight.free_symbols | {x} | sp.Tuple(low, high).free_symbols
        if not variance.free_symbols <= known:
            # A factor has cancelled against the drift's, and the sign of the rest with it.
            variance = sp.Abs(
                sp.Mul(*(f for f in sp.Mul.make_args(variance) if f.free_symbols <= known))
            )
        marks = {
            z for part in (self._variance, variance, *switches(variance)) for z in zeros(part, x)
        }
        marks = {z for z in marks - {low, high} if z.free_symbols <= known}
        sign = LeastSign(sp.Lambda(x, variance), low, high, *sp.ordered(marks))
        again = "give the values to the model, and derive again"
        return [
            Condition(relation(sign, ">", 0), "the variance is not positive all over the support"),
            *(
                Condition(
                    self._converges(*end, 0), "there is no stationary law: it cannot be normalised"
                )
                for end in self._ends(0)
            ),
            *(
                Condition(relation(e, ">", 0), f"this form needs {e} > 0: {again}")
                for e in self._law.assumed
            ),
        ]

    def moment(self, order: int) -> list[Condition]:
        """Return when the moment of this order is finite."""
        ends, found = self._ends(order), self.law()
        if len(ends) == 2:
            lower, upper = (self._converges(*end, 1) for end in ends)
            either = sp.ITE(lower, True, upper, evaluate=False)
            found.append(Condition(either, "the law has no mean: both of its tails are too heavy"))
        return found + [
            Condition(self._converges(end, side, order), "the moment diverges", side**order * sp.oo)
            for end, side in ends
        ]

    def _inside(self, point: sp.Expr) -> list[sp.Basic]:
        ends = zip((">=", "<="), self._support, strict=True)
        return [relation(point, operator, end) for operator, end in ends if not end.is_infinite]

    def state(self) -> list[Condition]:
        """Return when x lies in the support."""
        tests = self._inside(self._law.x)
        return self.law() + [
            Condition(test, "x is outside the support", sp.S.Zero) for test in tests
        ]

    def passage(self, *points: sp.Expr) -> list[Condition]:
        """Return when the process can start and end at these points."""
        tests = (test for point in points for test in self._inside(point))
        return self.law() + [
            Condition(test, "start and end must lie in the support") for test in tests
        ]
