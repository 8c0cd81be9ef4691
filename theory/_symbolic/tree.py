"""The parts of a SymPy expression, under the types that they have; SymPy calls them all Basic."""

from typing import cast

import sympy as sp

Relation = sp.Eq | sp.Ne | sp.Lt | sp.Le | sp.Gt | sp.Ge
Bound = sp.Sum | sp.Product | sp.Integral


def operands(expr: sp.Basic) -> tuple[sp.Expr, ...]:
    """Return the arguments of a sum, a function, a relation or a tuple."""
    return cast(tuple[sp.Expr, ...], expr.args)


def branches(expr: sp.Piecewise) -> list[tuple[sp.Expr, sp.Basic]]:
    """Return each value of a piecewise expression, with its condition."""
    return [(operands(pair)[0], pair.args[1]) for pair in expr.args]


def symbols_in(*exprs: sp.Basic) -> list[sp.Symbol]:
    """Return the free symbols, in the order of their names."""
    found = {s for expr in exprs for s in expr.free_symbols if isinstance(s, sp.Symbol)}
    return sorted(found, key=lambda symbol: symbol.name)
