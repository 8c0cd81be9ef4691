"""A formula at given values, without taking zero times infinity for zero, as SymPy may."""

import functools
from collections.abc import Iterator, Mapping
from typing import TypeVar

import sympy as sp

from theory._symbolic.asymptotics import is_pole, meets_a_pole, settled_series
from theory._symbolic.short import Short
from theory._symbolic.tree import Bound, as_expr, replaced
from theory._symbolic.unevaluated import Slope

SINGULAR = (sp.nan, sp.zoo, sp.AccumBounds)
_Node = TypeVar("_Node", bound=sp.Basic)
Values = Mapping[sp.Symbol, sp.Expr]


def _settled(expr: _Node) -> _Node:
    """Return `expr` with the series that a zero parameter has made constant, and their slopes."""
    constant = (
        s for s in expr.atoms(Slope) if isinstance(f := s.args[0].args[1], sp.hyper) and 0 in f.ap
    )
    return settled_series(replaced(expr, dict.fromkeys(constant, sp.S.Zero)))


def _may_be_infinite(old: sp.Basic, new: sp.Basic) -> bool:
    """Tell whether putting values into `old` may have made it infinite."""
    if new.has(*SINGULAR) or any(is_pole(arg) for f in new.atoms(sp.beta) for arg in f.args):
        return True

    def changed(part: sp.Basic) -> set[sp.Basic]:
        kinds = (sp.Sum, sp.Product, sp.Integral, sp.rf)
        return part.atoms(*kinds) - old.atoms(*kinds)

    for part in changed(new):
        if isinstance(part, sp.Integral) or (isinstance(part, Bound) and sp.oo in part.limits[-1]):
            return True
    for power in new.atoms(sp.Pow):
        if power.base == 0 and not power.exp.is_positive:
            return True
        below = changed(power.base) if power.exp.is_negative else ()
        if any(not isinstance(part, sp.rf) or is_pole(part.args[0]) for part in below):
            return True
    return False


def _collapses(factors: list[sp.Expr]) -> bool:
    """Tell whether SymPy would drop some factors of a product, beside a zero or as equals."""
    parts = (part for factor in factors for part in sp.Mul.make_args(factor))
    bases = [part.as_base_exp()[0] for part in parts if not (part.is_Number or part.is_Symbol)]
    return 0 in factors or len(set(bases)) < len(bases)


def _live_parts(expr: sp.Basic, values: Values) -> Iterator[sp.Basic]:
    """Yield the parts of `expr`, but for the branches that these values rule out."""
    if not isinstance(expr, sp.Piecewise):
        yield from expr.args
        return
    for branch in expr.args:
        test = branch.args[1].xreplace(values)
        if test != sp.false:
            yield branch.args[0]
        if test == sp.true:
            return


def _indeterminate(expr: sp.Basic, values: Values) -> bool:
    """Tell whether these values hide a part that may be infinite."""

    @functools.cache
    def there(part: sp.Basic) -> sp.Basic:
        return _settled(replaced(part, values))

    @functools.cache
    def hides(part: sp.Basic) -> bool:
        if part.is_Atom or not part.has(*values):
            return False
        if isinstance(part, sp.hyper):
            upper, lower = ([p.xreplace(values) for p in side] for side in (part.ap, part.bq))
            if meets_a_pole(part, upper, lower):
                return True
        if part.is_Mul and _collapses([as_expr(there(factor)) for factor in part.args]):
            return any(_may_be_infinite(f, there(f)) or hides(f) for f in part.args)
        return any(map(hides, _live_parts(part, values)))

    return hides(expr)


def at_values(short: Short, values: Values) -> Short | None:
    """Return the formula at these values, or None if it may be singular there."""
    try:
        if _indeterminate(short.expr, values):
            return None
        result = short.xreplace(values).tidied()
        where = {symbol: _settled(line) for symbol, line in result.where.items()}
        result = Short(_settled(result.compact), where).tidied()
        lines = sp.Tuple(result.expr, *result.where.values())
    except (TypeError, ValueError, ZeroDivisionError):
        # SymPy refuses to compare, or to take a function of, an infinity without a sign.
        return None
    return None if lines.has(*SINGULAR) else result
