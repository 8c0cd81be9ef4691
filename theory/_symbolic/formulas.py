"""Collecting the derivations of a published model."""

from collections.abc import Callable, Iterable, Mapping

import sympy as sp

from theory._core.model import Model
from theory._numerics.types import Real
from theory._symbolic.conditions import Condition
from theory._symbolic.derivation import Derivation
from theory._symbolic.setting import Given, Published, Solved
from theory._symbolic.short import Short, Where
from theory._symbolic.statement import Closure, Statement, Step

Closures = Mapping[sp.Symbol, Closure]


class Formulas(dict[str, Derivation]):
    """A model's derivations, and what they share.

    Parameters
    ----------
    model, paper
        Its class, and how to cite it.
    solved
        For each symbol that the parameters determine: how to get it from (model, dps).
    *conditions
        Those that apply to every formula that has their symbols.
    notation
        The LaTeX of each name that SymPy would not typeset as the paper does.
    follows
        For a symbol that one other determines: that one's name, and a function of it and dps.

    Attributes
    ----------
    where : dict
        Definitions of short symbols that any formula may use.
    closures : dict
        The equation of each solved symbol, which derivatives follow. One without refuses them.
    """

    def __init__(
        self,
        model: type[Model],
        paper: str,
        solved: Solved,
        *conditions: Condition,
        notation: Mapping[str, str] | None = None,
        follows: Mapping[str, tuple[str, Callable[[float, int], Real]]] | None = None,
    ) -> None:
        super().__init__()
        self._model, self._paper, self._solved = model, paper, solved
        self._conditions, self._notation, self._follows = conditions, notation or {}, follows or {}
        self.where: dict[sp.Symbol, sp.Expr] = {}
        self.closures: dict[sp.Symbol, Closure] = {}

    def add(
        self,
        name: str,
        source: str,
        *steps: Step,
        expr: sp.Basic | None = None,
        where: Where | None = None,
        needs: Iterable[Condition] = (),
        solved: Solved | None = None,
        closures: Closures | None = None,
        guard: Callable[[Given], None] | None = None,
        shortcut: Callable[[Given, int | None], Real | None] | None = None,
        rough: bool = False,
    ) -> Derivation:
        """Add a derivation, whose result is `expr` or else the right side of the last step.

        The result is in the short symbols of `where` and of the shared definitions. `solved` and
        `closures` replace the shared ones. If `rough`, the solvers give float64 only.
        """
        last = steps[-1].expr
        short = Short(
            last.rhs if expr is None else expr, {**(where or {}), **self.where, **(where or {})}
        )
        short = short.inlined(lambda *_: False)
        if closures is None:
            closures = self.closures if solved is None else {}
        solved = self._solved if solved is None else solved
        found = set(short.expr.free_symbols).union(
            *(c.residual.expr.free_symbols for c in closures.values())
        )
        shared = [c for c in self._conditions if c.holds.free_symbols <= short.expr.free_symbols]
        statement = Statement(
            short,
            last.lhs if isinstance(last, sp.Eq) and isinstance(short.compact, sp.Expr) else None,
            (*shared, *needs),
            closures={u: closures.get(u) for u in sp.ordered(found) if str(u) in solved},
            solved={key: key for key in solved},
            parameters=frozenset({*self._model._domains(), *solved}),
        )
        limited = frozenset(solved if rough else ())
        setting = Published(self._model, solved, self._follows, guard, shortcut, limited)
        source = f"{self._paper}, {source}"
        self[name] = Derivation(name, short.expr, steps, source, statement, setting, self._notation)
        return self[name]
