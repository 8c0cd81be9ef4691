"""The user's community, and what can be asked of it."""

import dataclasses
import functools
from typing import Any

import sympy as sp

from theory._core.parameters import Domain, whole
from theory._symbolic.expressions import expression
from theory._symbolic.written import Written
from theory.community._survey import Reach, survey
from theory.community._written_rates import WrittenRates


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Community(Written):
    """S alike species that gain and lose one individual at a time, at rates of your own."""

    _name = "community"
    _shown = ("birth", "death", "n", "J", "S")

    birth: Any
    death: Any
    n: sp.Symbol
    J: sp.Symbol
    S: Any
    _: dataclasses.KW_ONLY
    _values: tuple[tuple[str, float], ...] = ()

    def __post_init__(self) -> None:
        for name in ("birth", "death"):
            object.__setattr__(self, name, expression(name, getattr(self, name)))
        for name in ("n", "J"):
            if not isinstance(symbol := getattr(self, name), sp.Symbol):
                raise ValueError(f"{name}={symbol!r:.60} is not allowed: it must be a SymPy symbol")
        if self.n == self.J:
            raise ValueError(f"n and J are both {self.n}: the total needs a symbol of its own")
        if not isinstance(self.S, sp.Symbol):
            object.__setattr__(self, "S", whole(1).check("S", self.S))
        elif self.S in self._states():
            raise ValueError(f"S={self.S} is not allowed: it must be a symbol of its own")
        self._check_distinct()

    def _states(self) -> tuple[sp.Symbol, ...]:
        return self.n, self.J

    def _domains(self) -> dict[str, Domain]:  # type: ignore[override]
        count = {self.S.name: whole(1)} if isinstance(self.S, sp.Symbol) else {}
        return super()._domains() | count

    @property
    def _species(self) -> int:
        """The number of species."""
        self._require_values()
        return int(self.params[self.S.name] if isinstance(self.S, sp.Symbol) else self.S)

    @functools.cached_property
    def _surveyed(self) -> tuple[WrittenRates, Reach]:
        count, symbols = self._species, self._parameters()
        values = {symbols[name]: value for name, value in self.params.items()}
        rates = WrittenRates(self.birth, self.death, self.n, self.J, count, values)
        return rates, survey(rates)

    @property
    def _rates(self) -> WrittenRates:
        """The rates in float64, once they are known to give a stationary law."""
        return self._surveyed[0]
