"""What a formula states: its result, where that holds, and how its symbols depend on each other."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import sympy as sp
from sympy.core.function import AppliedUndef

from theory._symbolic.conditions import Condition
from theory._symbolic.routines import Routine
from theory._symbolic.short import Short, Where
from theory._symbolic.tree import replaced, symbols_in


@dataclasses.dataclass(frozen=True)
class Step:
    """One line of a derivation, as `Derivation.steps` lists them.

    Attributes
    ----------
    text : str
        A sentence that says what the step does.
    expr : sympy.Basic
        What it reaches: an expression, an equation, or a SymPy tuple of them.
    """

    text: str
    expr: Any


def equation(left: sp.Basic | str, right: sp.Basic | int) -> sp.Eq:
    """Return ``left = right`` unevaluated; a string on the left names a symbol."""
    return sp.Eq(sp.Symbol(left) if isinstance(left, str) else left, right, evaluate=False)


def defining(where: Where, text: str = "Here") -> list[Step]:
    """Return the step that shows these definitions, if there are any."""
    return [Step(text, sp.Tuple(*(equation(*item) for item in where.items())))] * bool(where)


@dataclasses.dataclass(frozen=True)
class Closure:
    """The equation ``residual = 0`` that fixes a self-consistent symbol, where `needs` hold."""

    residual: Short
    needs: tuple[Condition, ...] = ()

    def xreplace(self, values: Mapping[sp.Symbol, sp.Expr]) -> "Closure":
        """Return the closure with these replacements."""
        residual = self.residual.xreplace(values).tidied()
        return Closure(residual, tuple(need.xreplace(values) for need in self.needs))


@dataclasses.dataclass(frozen=True, eq=False)
class Statement:
    """A result in short symbols, and all that algebra must carry along with it."""

    short: Short
    # What the result is the value of, such as P(n).
    left: sp.Basic | None = None
    # Where it holds, in the order to test. One that needs a symbol without a value is skipped.
    conditions: tuple[Condition, ...] = ()
    # If those are numerical scans: readable ones, for general values, which stand in for them.
    stated: tuple[Condition, ...] | None = None
    # Each self-consistent symbol, with its equation if there is one to follow.
    closures: Mapping[sp.Symbol, Closure | None] = dataclasses.field(default_factory=dict)
    # The model's name for each of those symbols that it can solve for.
    solved: Mapping[str, str] = dataclasses.field(default_factory=dict)
    # The model's parameters that algebra has replaced, in terms of the symbols that remain.
    pinned: Mapping[str, sp.Expr] = dataclasses.field(default_factory=dict)
    # The self-consistent symbols that a derivative has followed, so must solve their equations.
    followed: frozenset[sp.Symbol] = frozenset()
    # If known, the only names that can move a symbol which has no equation to follow.
    parameters: frozenset[str] | None = None

    @property
    def readable(self) -> tuple[Condition, ...]:
        """The conditions that a reader sees."""
        return self.conditions if self.stated is None else self.stated

    def subject(self) -> sp.Basic:
        """Return a name for the result's value."""
        return sp.Symbol("f") if self.left is None else self.left

    def step(self, text: str) -> Step:
        """Return the step that reaches this result."""
        compact = self.short.compact
        return Step(
            text, equation(self.subject(), compact) if isinstance(compact, sp.Expr) else compact
        )

    def _depends(self, u: sp.Symbol) -> set[sp.Symbol] | None:
        closure = self.closures[u]
        return None if closure is None else set(symbols_in(closure.residual.expr))

    def reach(self, held: Iterable[sp.Symbol] = ()) -> set[sp.Symbol]:
        """Return the symbols that the result depends on, directly or by self-consistency."""
        found = set(symbols_in(self.short.expr))
        for _ in self.closures:
            for u in (found & self.closures.keys()) - set(held):
                found |= self._depends(u) or set()
        return found

    def _is_felt(self, x: sp.Symbol) -> bool:
        """Tell whether the model may change with x, as it does not with a state such as n."""
        pinned = any(x in symbols_in(value) for value in self.pinned.values())
        return self.parameters is None or x.name in self.parameters or pinned

    def moved_by(self, x: sp.Symbol, held: set[sp.Symbol]) -> list[sp.Symbol]:
        """Return the self-consistent symbols, other than x and the held, that change with x."""
        free = [u for u in self.closures if u in self.reach({x, *held}) - {x, *held}]
        moving, felt = {x}, self._is_felt(x)
        for _ in free:
            moving |= {
                u for u in free if (felt if (on := self._depends(u)) is None else on & moving)
            }
        return [u for u in free if u in moving]

    def with_conditions(
        self, change: Callable[[Condition], Condition | None], more: Iterable[Condition] = ()
    ) -> Self:
        """Return the statement with each condition changed or dropped, and `more` of them."""

        def changed(conditions: tuple[Condition, ...]) -> tuple[Condition, ...]:
            return tuple(dict.fromkeys([*filter(None, map(change, conditions)), *more]))

        stated = None if self.stated is None else changed(self.stated)
        return dataclasses.replace(self, conditions=changed(self.conditions), stated=stated)

    def checking(self, checks: Iterable[Condition]) -> Self:
        """Return the statement with further conditions, which are not shown."""
        conditions = (*self.conditions, *checks)
        return dataclasses.replace(self, conditions=conditions, stated=self.readable)

    def _pinning(self, values: Mapping[sp.Symbol, sp.Expr]) -> dict[str, sp.Expr]:
        earlier = {name: replaced(value, values) for name, value in self.pinned.items()}
        return {self.solved.get(s.name, s.name): value for s, value in values.items()} | earlier

    def _left_at(self, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Basic | None:
        if self.left is None or not self.left.has(*values):
            return self.left
        return self.left.xreplace(values) if isinstance(self.left, AppliedUndef) else None

    def at(self, values: Mapping[sp.Symbol, sp.Expr]) -> Self:
        """Return the statement with these values everywhere but in the result itself."""
        closures: dict[sp.Symbol, Closure | None] = {}
        for u, closure in self.closures.items():
            # The model solves coupled symbols together, whatever one of them is given.
            torn = any(
                u in (self._depends(v) or ())
                for v in values.keys() & self.closures.keys() & (self._depends(u) or set())
            )
            if u not in values:
                closures[u] = None if closure is None or torn else closure.xreplace(values)
        return dataclasses.replace(
            self.with_conditions(lambda condition: condition.xreplace(values)),
            left=self._left_at(values),
            closures=closures,
            solved={k: v for k, v in self.solved.items() if k not in {s.name for s in values}},
            pinned=self._pinning(values),
        )

    def following(self, x: sp.Symbol, point: sp.Expr, at: Mapping[sp.Symbol, sp.Expr]) -> Self:
        """Return the statement whose self-consistent symbols are taken `at` x = point."""
        if not at:
            return self
        known = self.reach()
        new = {
            u: value
            for u, value in at.items()
            if isinstance(value, sp.Symbol) and value not in known
        }
        closures = {
            new.get(u, u): closure and closure.xreplace({x: point, **at})
            for u, closure in self.closures.items()
            if u not in at or u in new
        }
        names = {u.name: value.name for u, value in new.items()}
        gone = {u.name for u in at if u not in new}

        def moved(condition: Condition) -> Condition:
            if not condition.holds.has(*at):
                return condition
            # A scan of the rates is for the model's own x, as it may have no law at the point.
            return condition.xreplace(at if condition.holds.has(Routine) else {x: point, **at})

        return dataclasses.replace(
            self.with_conditions(moved),
            closures=closures,
            solved={names.get(k, k): v for k, v in self.solved.items() if k not in gone},
            pinned=self._pinning({x: point}) if new else self.pinned,
        )

    def released(self, symbols: set[sp.Symbol]) -> Self:
        """Return the statement in which the model no longer solves for these symbols."""
        names = {symbol.name for symbol in symbols}
        return dataclasses.replace(
            self,
            closures={u: None if u in symbols else c for u, c in self.closures.items()},
            solved={k: v for k, v in self.solved.items() if k not in names},
        )

    def tending(self, x: sp.Symbol, point: sp.Expr) -> Self:
        """Return the statement for a limit in x, which its conditions may only approach."""

        def there(condition: Condition) -> Condition | None:
            if x not in condition.holds.free_symbols:
                return condition
            if point.is_infinite or condition.holds.free_symbols == {x}:
                return None
            return condition.at({x: point})

        return self.with_conditions(there)
