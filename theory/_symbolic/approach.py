"""The way to the point of a series or a limit, which must stay where the formula holds."""

import dataclasses
from collections.abc import Iterable, Sequence

import sympy as sp

from theory._numerics.errors import RefusalError
from theory._symbolic.asymptotics import is_plain_in
from theory._symbolic.conditions import Condition, as_positive, relation
from theory._symbolic.stated import lowest_terms


@dataclasses.dataclass(frozen=True)
class Approach:
    """x tends to `point` from one of `sides`, the first that will do: 1 is above, and -1 below."""

    x: sp.Symbol
    point: sp.Expr
    sides: Sequence[int]
    # Whether the model takes the point itself.
    allowed: bool

    def path(self) -> tuple[sp.Symbol, sp.Expr, sp.Expr]:
        """Return a small positive symbol, x in terms of it, and it in terms of x."""
        small, side = sp.Dummy("epsilon", positive=True), self.sides[0]
        if self.point.is_infinite:
            return small, -side / small, -side / self.x
        return small, self.point + side * small, side * (self.x - self.point)

    def _needs(self, conditions: Iterable[Condition]) -> list[Condition]:
        """Return what the conditions ask of the other symbols near the point."""
        (small, path, _), needs = self.path(), []
        for condition in conditions:
            if not isinstance(condition.holds, sp.Gt | sp.Lt | sp.Ge | sp.Le):
                continue
            margin = condition.holds.gts - condition.holds.lts
            if not margin.has(self.x) or not is_plain_in(margin, self.x):
                continue
            near = sp.together(margin.xreplace({self.x: path}))
            lead = lowest_terms(near.as_leading_term(small).subs(small, 1))
            if as_positive(lead).is_negative:
                raise RefusalError(
                    f"near {self.x} = {self.point} the formula does not hold: {condition.reason}"
                )
            if lead.free_symbols and not lead.is_positive:
                needs.append(Condition(relation(lead, ">=", 0), condition.reason))
        return needs

    def inside(self, conditions: Sequence[Condition]) -> tuple["Approach", list[Condition]]:
        """Return the approach from a side where the conditions can hold, and what that needs."""
        refusals = []
        for side in self.sides:
            way = dataclasses.replace(self, sides=[side])
            try:
                return way, way._needs(conditions)
            except RefusalError as refusal:
                refusals.append(refusal)
        raise refusals[0]
