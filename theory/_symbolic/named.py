"""Giving a law's parameters the short names that textbooks use."""

import dataclasses
from collections.abc import Iterable

import sympy as sp

from theory._symbolic.short import Short
from theory._symbolic.stated import lowest_terms


@dataclasses.dataclass(frozen=True)
class Named:
    """A law in its usual `form`, with the definitions of its parameters."""

    name: str
    form: Short


def unused(name: str, taken: Iterable[str]) -> str:
    """Return `name`, or if it is taken, that with the first free subscript."""
    taken, candidates = set(taken), (f"{name}{'_' * ('_' not in name)}{k}" for k in range(10**6))
    return name if name not in taken else next(c for c in candidates if c not in taken)


class Namer:
    """Hands out short symbols, none of which has the name of one of the user's."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = set(taken)
        self.where: dict[sp.Symbol, sp.Expr] = {}

    def __call__(self, name: str, value: sp.Expr) -> sp.Expr:
        """Return a symbol for `value`, or `value` itself if that is as short."""
        value = lowest_terms(value)
        if value.is_Atom or (value.is_Mul and value.as_coeff_Mul()[1].is_Atom):
            return value
        return self.symbol(name, value)

    def symbol(self, name: str, value: sp.Expr) -> sp.Symbol:
        """Return a new symbol for `value`."""
        symbol = sp.Symbol(unused(name, self._taken))
        self._taken.add(symbol.name)
        self.where[symbol] = value
        return symbol

    def law(self, name: str, form: sp.Expr) -> Named:
        """Return the law whose `form` is in the symbols handed out."""
        return Named(name, Short(form, dict(self.where)).tidied())
