"""Where a formula holds, and what is true elsewhere."""

import dataclasses
import math
from collections.abc import Mapping

import sympy as sp

from theory._core.parameters import Domain
from theory._symbolic.tree import replaced


@dataclasses.dataclass(frozen=True)
class Condition:
    """A SymPy relation that a formula needs.

    Where it fails the quantity is `otherwise`, such as infinity for a moment that diverges; or,
    without that, there is no value, for `reason`. One that only `warns` is about a parameter that
    the formula leaves out, so the formula keeps its value, which is not the model's.
    """

    holds: sp.Basic
    reason: str
    otherwise: sp.Expr | None = None
    warns: bool = False

    def xreplace(self, values: Mapping[sp.Symbol, sp.Expr]) -> "Condition":
        """Return the condition with these replacements."""
        return dataclasses.replace(self, holds=replaced(self.holds, values))

    def at(self, values: Mapping[sp.Symbol, sp.Expr]) -> "Condition | None":
        """Return the condition at a limit point; None if it can only be approached there."""
        moved = self.xreplace(values)
        if moved.holds.has(sp.zoo, sp.nan):
            return None
        return None if moved.holds.is_Relational and moved.holds.doit() == sp.false else moved

    def standing_in(self) -> "Condition":
        """Return the condition as a rough check, in place of one that lacks a symbol's value."""
        advice = "for an exact check, give every symbol of the model a value"
        return dataclasses.replace(self, reason=f"{self.reason}; {advice}")

    def without_value(self) -> "Condition":
        """Return the condition for a quantity that has no value where this one fails."""
        return dataclasses.replace(self, otherwise=None)


def symbol_domain(symbol: sp.Symbol) -> Domain:
    """Return what a symbol's assumptions allow."""
    return Domain(
        0 if symbol.is_nonnegative else -math.inf,
        0 if symbol.is_nonpositive else math.inf,
        open_low=bool(symbol.is_positive),
        open_high=bool(symbol.is_negative),
        integer=bool(symbol.is_integer),
    )


def relation(left: sp.Expr | int, operator: str, right: sp.Expr | int) -> sp.Rel:
    """Return a relation that SymPy does not decide from the symbols' assumptions."""
    return sp.Rel(left, right, operator, evaluate=False)


def within_domain(symbol: sp.Symbol, domain: Domain) -> list[Condition]:
    """Return the conditions that keep `symbol` in `domain`."""
    tests = [
        relation(symbol, operator + "=" * (not strict), sp.nsimplify(end))
        for operator, strict, end in (
            (">", domain.open_low, domain.low),
            ("<", domain.open_high, domain.high),
        )
        if abs(end) < float("inf")
    ]
    if domain.integer:
        tests.append(relation(symbol, "==", sp.floor(symbol, evaluate=False)))
    return [Condition(test, f"{symbol.name} must be {domain}") for test in tests]


def as_positive(expr: sp.Expr, *variables: sp.Symbol) -> sp.Expr:
    """Return `expr` with each parameter of unknown sign taken as positive, to ask its sign."""
    unknown = (s for s in expr.free_symbols - set(variables) if not s.is_nonpositive)
    return expr.xreplace({s: sp.Dummy(positive=True) for s in unknown})
