"""The model behind a formula: the values that it takes, and the symbols that it solves for."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

from theory._core.model import Model
from theory._core.parameters import Domain
from theory._numerics.errors import RefusalError
from theory._numerics.types import Real

# A number, or an array of them, for each name.
Given = Mapping[str, Any]
# The value of a self-consistent symbol, by its name and to so many digits.
Solver = Callable[[str, int], Real]
Solved = Mapping[str, Callable[[Any, int], Real]]


class Setting:
    """The setting of a bare expression, which has no model."""

    def domains(self) -> dict[str, Domain]:
        """Return the range of each name that may be given, whether the formula has it or not."""
        return {}

    def defaults(self) -> dict[str, float]:
        """Return the values that apply unless they are given."""
        return {}

    def needs(self, name: str, given: Given) -> set[str]:
        """Return the names that must have values to solve for `name`."""
        return set()

    def solver(self, given: Given) -> Solver:
        """Raise if the values make no model; return how to solve for its symbols."""
        return lambda name, dps: given[name]

    def shortcut(self, given: Given, dps: int | None) -> Real | None:
        """Return the formula's value by a faster route, or None."""
        return None

    def check_digits(self, given: Given) -> None:
        """Refuse `dps` if a symbol that has no value is solved for in float64 only."""

    def is_community(self, name: str, given: Given) -> bool:
        """Return whether the array `name` describes one community, and is no grid of values."""
        return False


@dataclasses.dataclass(frozen=True)
class Published(Setting):
    """The setting of a formula of the model class `model`."""

    model: type[Model]
    # For a symbol that the parameters determine: how to get it from (model, dps).
    solved: Solved
    # For one that another symbol determines alone: that one's name, and a function of it and dps.
    follows: Mapping[str, tuple[str, Callable[[float, int], Real]]]
    # Raises where the formula is beyond a limit.
    guard: Callable[[Given], None] | None = None
    route: Callable[[Given, int | None], Real | None] | None = None
    # The solved symbols that have no more digits than a float64.
    rough: frozenset[str] = frozenset()

    def _required(self) -> set[str]:
        return {f.name for f in dataclasses.fields(self.model) if f.default is dataclasses.MISSING}

    def domains(self) -> dict[str, Domain]:
        return self.model._domains()

    def defaults(self) -> dict[str, float]:
        fields = dataclasses.fields(self.model)
        return {f.name: f.default for f in fields if isinstance(f.default, int | float)}

    def needs(self, name: str, given: Given) -> set[str]:
        return (
            set() if name in self.follows and self.follows[name][0] in given else self._required()
        )

    def solver(self, given: Given) -> Solver:
        model = None
        if self._required() <= given.keys():
            model = self.model(**{name: given[name] for name in self.domains() if name in given})
        if self.guard is not None:
            self.guard(given)

        def solve(name: str, dps: int) -> Real:
            if name in self.follows and (other := self.follows[name][0]) in given:
                return self.follows[name][1](given[other], dps)
            return self.solved[name](model, dps)

        return solve

    def shortcut(self, given: Given, dps: int | None) -> Real | None:
        return None if self.route is None else self.route(given, dps)

    def check_digits(self, given: Given) -> None:
        if missing := sorted(self.rough - given.keys()):
            raise RefusalError(
                f"{', '.join(missing)} can be solved for in float64 only: leave out dps, or give "
                "a value for every symbol"
            )

    def is_community(self, name: str, given: Given) -> bool:
        domains = self.domains()
        ranks = domains[name].ndim if name in domains else (0,)
        if 0 not in ranks:
            return True
        if ranks == (0,) or not self._required() <= given.keys():
            return False
        # A parameter that may be a number or an array is a grid unless the model takes it whole.
        try:
            self.model(**{key: given[key] for key in domains if key in given})
        except ValueError:
            return False
        return True
