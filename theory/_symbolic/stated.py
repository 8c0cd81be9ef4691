"""Conditions on a user's symbols, in the shortest form that a reader could check by eye."""

import functools
from collections.abc import Iterable

import sympy as sp

from theory._symbolic.conditions import Condition, as_positive, relation
from theory._symbolic.deadline import within
from theory._symbolic.tree import operands

# A sum in more symbols than this is gathered only by the two that stand in the most terms.
MAX_TRIED = 6


@functools.lru_cache(maxsize=4096)
def factored(expr: sp.Expr) -> sp.Expr:
    """Return `expr` factored, or as it is if that takes too long."""
    monomial = all(f.as_base_exp()[0].is_Symbol or f.is_Rational for f in sp.Mul.make_args(expr))
    if monomial and not expr.has(sp.Add):
        return expr
    return within(lambda: sp.factor(expr)) or expr


def _mixed(factor: sp.Expr) -> bool:
    return bool(factor.is_Add) and as_positive(factor).is_positive is None


def _collected(total: sp.Expr) -> sp.Expr:
    """Return a sum in the fewest operations that gathering one symbol's powers reaches."""
    if not 2 < len(total.args) <= 16:
        return total
    symbols = list(sp.ordered(total.free_symbols))
    if len(symbols) > MAX_TRIED:
        terms = {symbol: sum(term.has(symbol) for term in total.args) for symbol in symbols}
        symbols = sorted((s for s in symbols if terms[s] > 1), key=terms.__getitem__)[-2:]
    forms = [sp.collect(total, symbol, factored) for symbol in symbols]
    return min([total, *forms], key=sp.count_ops)


def lowest_terms(expr: sp.Expr) -> sp.Expr:
    """Return `expr` factored, without a minus sign in front where a difference can take it."""
    constant, rest = factored(expr).as_coeff_Mul()
    factors = []
    for factor in sp.Mul.make_args(rest):
        base, power = factor.as_base_exp()
        if power.is_Integer and base.is_Add and base.is_polynomial():
            if constant < 0 and power.is_odd and _mixed(base):
                constant, base = -constant, -base
            factor = _collected(base) ** power
        factors.append(factor)
    return sp.Mul(constant, *factors)


def gathered(expr: sp.Expr) -> sp.Expr:
    """Return `expr` with common factors taken out, if that is shorter; functions stay whole."""
    names: dict[sp.Expr, sp.Dummy] = {}

    def hidden(part: sp.Expr) -> sp.Expr:
        if part.is_Add or part.is_Mul or (part.is_Pow and part.args[1].is_Integer):
            return part.func(*map(hidden, operands(part)))
        return part if part.is_Atom else names.setdefault(part, sp.Dummy())

    plain = hidden(expr)
    forms = [plain, sp.factor_terms(plain)]
    if sp.count_ops(plain) < 60:
        forms.append(lowest_terms(plain))
    back = {name: part for part, name in names.items()}
    return min((form.xreplace(back) for form in forms), key=sp.count_ops)


class Inequalities:
    """Collects conditions, and leaves out what the others, or those `given`, imply."""

    def __init__(self, given: "Inequalities | None" = None) -> None:
        # Each condition, with what it says is positive, and whether strictly.
        self._found: dict[Condition, tuple[sp.Expr, bool] | None] = {}
        self._signs: dict[sp.Expr, sp.Expr] = dict(given._signs) if given else {}

    def _signed(self, expr: sp.Expr, but: sp.Expr | None = None) -> sp.Expr:
        signs = {part: sign for part, sign in self._signs.items() if part != but}
        symbols = {part: sign for part, sign in signs.items() if part.is_Symbol}
        return sp.expand_mul(signs.get(expr, expr.xreplace(symbols)))

    def _reduced(self, expr: sp.Expr) -> sp.Expr:
        """Return something with the sign of `expr`."""
        kept = []
        for factor in sp.Mul.make_args(factored(expr)):
            base, power = factor.as_base_exp()
            base = base if power.is_odd else factor
            if base != expr and base in self._signs and self._signed(base).is_nonnegative:
                # It is zero only at special values.
                self.positive([base], "this form needs other values")
            elif not (power.is_even or self._signed(base).is_positive):
                kept.append(sp.S.NegativeOne if self._signed(-base).is_positive else base)
        return sp.Mul(*kept)

    def add(self, holds: sp.Basic, reason: str, otherwise: sp.Expr | None = None) -> None:
        """Add a relation as it is."""
        if all(condition.holds != holds for condition in self._found):
            self._found[Condition(holds, reason, otherwise)] = None

    def count(self, expr: sp.Expr, reason: str, least: int = 1) -> None:
        """Add that `expr` is a whole number, from `least` up."""
        if least == 1:
            self.positive([expr], reason)
        elif not (expr - least).is_nonnegative:
            self.add(relation(expr, ">=", least), reason)
        if not expr.is_integer:
            self.add(relation(expr, "==", sp.floor(expr, evaluate=False)), reason)
        self._signs[expr] = least + sp.Dummy(nonnegative=True)

    def positive(
        self,
        exprs: Iterable[sp.Expr],
        reason: str,
        otherwise: sp.Expr | None = None,
        *,
        strict: bool = True,
    ) -> None:
        """Add that each expression is positive, or with ``strict=False`` not negative."""
        for given in exprs:
            expr = self._reduced(given)
            if expr.is_number and not (expr.is_positive if strict else expr.is_nonnegative):
                # It contradicts the others: a reader should see that no general values give a law.
                self.add(relation(given, ">" if strict else ">=", 0), reason, otherwise)
            known = self._signed(expr)
            if (known.is_positive if strict else known.is_nonnegative) or not expr.free_symbols:
                continue
            factors = sp.Mul.make_args(expr)
            if len(factors) > 1 and all(factor.is_Symbol for factor in factors):
                # Both could be negative, but no one means that.
                self.positive(factors, reason, otherwise, strict=strict)
                continue
            total = sp.expand(expr, power_base=False, log=False)
            less = sp.Add(*(-t for t in sp.Add.make_args(total) if t.could_extract_minus_sign()))
            sides = sp.factor_terms(total + less), sp.factor_terms(less)
            holds = relation(sides[0], ">" if strict else ">=", sides[1])
            self._found[Condition(holds, reason, otherwise)] = total, strict
            self._signs[expr] = sp.Dummy(positive=True) if strict else sp.Dummy(nonnegative=True)

    def conditions(self) -> tuple[Condition, ...]:
        """Return the conditions, in the order of their adding."""
        kept = dict(self._found)
        for condition, claim in self._found.items():
            if claim is None:
                continue
            expr, strict = claim
            others = (
                c
                for key, c in kept.items()
                if c and key != condition and key.otherwise == condition.otherwise
            )
            margins = (
                self._signed(expr - other, expr) for other, sharp in others if sharp >= strict
            )
            if (
                any(margin.is_nonnegative for margin in margins)
                or self._signed(expr, expr).is_positive
            ):
                del kept[condition]
        return tuple(kept)
