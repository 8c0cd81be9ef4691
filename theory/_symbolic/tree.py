"""The parts of a SymPy expression, under the types that they have; SymPy calls them all Basic."""

from collections.abc import Mapping
from typing import TypeVar, cast

import sympy as sp
from sympy.core.function import AppliedUndef

_Node = TypeVar("_Node", bound=sp.Basic)
_Part = TypeVar("_Part", bound=sp.Basic)
Relation = sp.Eq | sp.Ne | sp.Lt | sp.Le | sp.Gt | sp.Ge
Bound = sp.Sum | sp.Product | sp.Integral


def operands(expr: sp.Basic) -> tuple[sp.Expr, ...]:
    """Return the arguments of a sum, a function, a relation or a tuple."""
    return cast(tuple[sp.Expr, ...], expr.args)


def branches(expr: sp.Piecewise) -> list[tuple[sp.Expr, sp.Basic]]:
    """Return each value of a piecewise expression, with its condition."""
    return [(operands(pair)[0], pair.args[1]) for pair in expr.args]


def as_expr(node: sp.Basic) -> sp.Expr:
    """Return a node that is known to be a number or an expression, and not a relation."""
    return cast(sp.Expr, node)


def symbols_in(*exprs: sp.Basic) -> list[sp.Symbol]:
    """Return the free symbols, in the order of their names."""
    found = {s for expr in exprs for s in expr.free_symbols if isinstance(s, sp.Symbol)}
    return sorted(found, key=lambda symbol: symbol.name)


def names_in(expr: sp.Basic) -> set[str]:
    """Return the names of all symbols, bound ones too, and of functions such as P."""
    return {symbol.name for symbol in expr.atoms(sp.Symbol)} | {
        part.func.__name__ for part in expr.atoms(AppliedUndef)
    }


def replaced(expr: _Node, values: Mapping[_Part, sp.Expr]) -> _Node:
    """Return `expr` with these parts replaced; a relation stays one, even if it is decided."""
    if isinstance(expr, Relation | sp.ITE):
        return cast(_Node, expr.func(*(replaced(arg, values) for arg in expr.args), evaluate=False))
    return cast(_Node, expr.xreplace(values))


class DerivativeName(sp.Symbol):
    """The name of a derivative: ``db_dx`` for a total one, and ``Db_Dx`` for a partial one."""

    def parts(self) -> tuple[sp.Symbol, sp.Symbol]:
        """Return what is differentiated, and by what."""
        d = self.name[0]
        above, _, below = self.name[1:].rstrip("'").rpartition(f"_{d}")
        nested = above[:1] in ("d", "D") and f"_{above[0]}" in above
        return (DerivativeName if nested else sp.Symbol)(above), sp.Symbol(below)
