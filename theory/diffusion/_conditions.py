"""Where the formulas of a user's diffusion hold."""

from collections.abc import Sequence
from functools import cache, partial

import sympy as sp

from theory._symbolic.asymptotics import far_limit, leading_term
from theory._symbolic.conditions import Condition, as_positive, relation
from theory._symbolic.deadline import within
from theory._symbolic.integrals import measured_from, switches, zeros
from theory._symbolic.own import NO_LAW, Region
from theory._symbolic.routines import FarValue, LeastSign
from theory._symbolic.stated import Inequalities, lowest_terms
from theory._symbolic.unevaluated import Integral
from theory.diffusion._derivation import DiffusionLaw
from theory.diffusion._rates import Support, anchor

_FAR = sp.Dummy("u", positive=True)
_POINT = sp.Dummy("x", real=True)


def _as_power(term: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return c and k in ``term = c u^k``; c still holds u if there is no such form."""
    power = sp.cancel(_FAR * term.diff(_FAR) / term)
    return (term, sp.S.Zero) if power.has(_FAR) else (term.subs(_FAR, 1), power)


def _leading(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return c and k in ``expr ~ c u^k``; a logarithm counts as a power just above zero."""
    if expr.is_rational_function(_FAR):
        return leading_term(expr, _FAR)
    log = sp.Dummy(positive=True)
    plain = sp.expand(sp.powdenest(expr, force=True), force=True).xreplace({sp.log(_FAR): log})
    if not plain.has(_FAR):
        return leading_term(plain, log)
    terms = list(map(_as_power, sp.Add.make_args(plain)))
    if not any(size.has(_FAR, log) for size, _ in terms):
        for _, power in terms:
            if all(as_positive(power - other).is_nonnegative for _, other in terms):
                size = sp.Add(*(size for size, other in terms if other == power))
                return size, sp.sign(as_positive(power))
    return sp.nan, sp.nan


class DiffusionConditions:
    """The conditions of each formula of `law`; `slope` is that of ln P on `support`.

    The law must have an integral towards each of the `sides`: 0 for the lower end, 1 for the upper.
    """

    def __init__(
        self,
        law: DiffusionLaw,
        slope: sp.Expr,
        variance: sp.Expr,
        support: Support,
        sides: Sequence[int] = (0, 1),
    ) -> None:
        self._sides = sides
        self._law, self._variance, self._support = law, variance, support
        self._stated, self._checked = cache(self._readable), cache(self._scans)
        self._decay = cache(self._far_power)
        self._slope = slope if law.weight.has(sp.Integral) else law.log_slope

    def _far_power(self, end: sp.Expr, side: int) -> sp.Expr:
        """Return what tends to p, where the mass beyond u or within 1/u of the end is u^-p."""
        x, y = self._law.x, sp.Dummy(positive=True)
        if end.is_infinite:
            return (-1 - x * self._slope).xreplace({x: side * _FAR})
        near = 1 - side * y * measured_from(self._slope, x, end, -side, y)
        return near.xreplace({y: 1 / _FAR})

    def _ends(self, order: int) -> list[tuple[sp.Expr, int]]:
        """Return the ends that can make a moment diverge, each with its side."""
        ends = ((self._support[k], 2 * k - 1) for k in self._sides)
        return [(end, side) for end, side in ends if end.is_infinite or not order]

    def always_diverges(self, order: int) -> list[sp.Expr]:
        """Return the ends at which x^order P(x) has no integral, whatever the values."""
        powers = {end: far_limit(self._decay(end, side), _FAR) for end, side in self._ends(order)}
        return [
            e for e, p in powers.items() if p is not sp.nan and (p - order).is_extended_nonpositive
        ]

    def scale_free(self) -> bool:
        """Tell whether the weight is one power or exponential, so that one end always diverges."""
        x, ends = self._law.x, [end for end in self._support if not end.is_infinite]
        rate = self._slope * (x - ends[0] if ends else 1)
        return len(ends) < 2 and rate.is_rational_function(x) and not lowest_terms(rate).has(x)

    def _converges(self, end: sp.Expr, side: int, order: int) -> sp.Basic:
        return relation(FarValue(sp.Lambda(_FAR, self._decay(end, side))), ">", order)

    def _state_variance(self, found: Inequalities) -> None:
        x, reason = self._law.x, "the variance is not positive all over the support"
        low, high = self._support
        if low != -sp.oo and high != sp.oo:
            found.positive([high - low], reason)
        constant, varying = lowest_terms(self._variance).as_independent(x, as_Add=False)
        bases = []
        for base, power in (factor.as_base_exp() for factor in sp.Mul.make_args(varying)):
            inside = sp.factor(base.subs(x, anchor(low, high)))
            flip = -1 if power.is_odd and as_positive(inside).is_negative else 1
            constant *= flip
            bases += [flip * base] * bool(base.free_symbols - {x} and not power.is_even)
        found.positive([constant], reason)
        for base in bases:
            terms = sp.Poly(base, x).terms() if base.is_polynomial(x) else []
            harmless = all(k % 2 == 0 or low == 0 for (k,), _ in terms)
            if len(terms) > 1 and harmless and all(as_positive(c).is_positive for _, c in terms):
                found.positive([terms[-1][1]], reason)
                found.positive((c for _, c in terms[:-1]), reason, strict=False)
                continue
            if not terms or sp.degree(base, x) > 1:
                found.add(relation(base, ">", 0), reason)
                continue
            for end, side in zip(self._support, (-1, 1), strict=True):
                value = side * base.diff(x) if end.is_infinite else sp.expand(base.subs(x, end))
                found.positive([value] * (value != 0), reason, strict=not end.is_infinite)

    def _readable(self, order: int, form: bool) -> tuple[Condition, ...]:
        """Return readable conditions, for general values of the symbols."""
        found = Inequalities()
        self._state_variance(found)
        logs = sp.expand_log(self._slope, force=True).atoms(sp.log)
        powers = (p.exp for p in self._slope.atoms(sp.Pow) if p.base.has(self._law.x))
        signed = [log.args[0] for log in sp.ordered(logs)] + [p for p in powers if p.is_Symbol]
        found.positive((e for e in signed if not e.has(self._law.x)), "the form needs this sign")
        found.positive(self._law.assumed * form, "this form needs other signs")
        for k in sorted({0, order}):
            for end, side in self._ends(k):
                reason, otherwise = (
                    ("the moment diverges", side**k * sp.oo) if k else (NO_LAW, None)
                )
                lead, degree = within(partial(_leading, self._decay(end, side))) or (sp.nan, sp.nan)
                if lead is sp.nan or not degree.is_number:
                    if k == order or not self._ends(order):
                        found.add(relation(self._mass(k), "<", sp.oo), reason, otherwise)
                elif degree > 0:
                    found.positive([lead], NO_LAW)
                else:
                    found.positive([(lead if degree == 0 else sp.S.Zero) - k], reason, otherwise)
        return found.conditions()

    def _mass(self, order: int) -> sp.Expr:
        x, y = self._law.x, _POINT
        ends = (self._support[k] if k in self._sides else anchor(*self._support) for k in (0, 1))
        return Integral((abs(x) ** order * self._law.weight).xreplace({x: y}), (y, *ends))

    def _scans(self, form: bool) -> list[Condition]:
        x, (low, high) = self._law.x, self._support
        factored = within(lambda: sp.factor(self._variance)) or self._variance
        marks = {
            z for part in (self._variance, factored, *switches(factored)) for z in zeros(part, x)
        }
        variance = sp.Lambda(_POINT, factored.xreplace({x: _POINT}))
        sign = LeastSign(variance, low, high, *sp.ordered(marks - {low, high}))
        again = "give the values to the model, and derive again"
        return [
            Condition(relation(sign, ">", 0), "the variance is not positive all over the support"),
            *(Condition(self._converges(*end, 0), NO_LAW) for end in self._ends(0)),
            *(
                Condition(relation(e, ">", 0), f"this form needs {e} > 0: {again}")
                for e in self._law.assumed * form
            ),
        ]

    def law(self, form: bool = True) -> Region:
        """Return when there is a stationary density; with `form`, one of the derived form."""
        return Region(tuple(self._checked(form)), self._stated(0, form))

    def moment(self, order: int, form: bool = True) -> Region:
        """Return when the moment of this order is finite."""
        ends, found = self._ends(order), list(self._checked(form))
        if len(ends) == 2:
            lower, upper = (self._converges(*end, 1) for end in ends)
            either = sp.ITE(lower, True, upper, evaluate=False)
            found.append(Condition(either, "the law has no mean: both of its tails are too heavy"))
        for end, side in ends:
            diverges = side**order * sp.oo
            found.append(
                Condition(self._converges(end, side, order), "the moment diverges", diverges)
            )
        return Region(tuple(found), self._stated(order, form))

    def _inside(self, point: sp.Expr) -> list[sp.Basic]:
        ends = zip((">=", "<="), self._support, strict=True)
        return [relation(point, operator, end) for operator, end in ends if not end.is_infinite]

    def _within(self, points: Sequence[sp.Expr], reason: str, otherwise: sp.Expr | None) -> Region:
        tests = [
            Condition(test, reason, otherwise) for point in points for test in self._inside(point)
        ]
        shown = [test for test in tests if test.holds.doit() != sp.true]
        return Region((*self._checked(True), *tests), (*self._stated(0, True), *shown))

    def state(self) -> Region:
        """Return when x lies in the support."""
        return self._within([self._law.x], "x is outside the support", sp.S.Zero)

    def passage(self, *points: sp.Expr) -> Region:
        """Return when the process can start and end at these points."""
        return self._within(points, "start and end must lie in the support", None)
