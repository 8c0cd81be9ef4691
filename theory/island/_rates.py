"""The island model's rates, for floats, arrays, mpmath numbers and symbols alike."""

import dataclasses
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar, overload

import numpy as np

from theory._core.model import Model, model_fields
from theory._core.parameters import Domain, non_negative, parameter, positive, whole
from theory._numerics.errors import RefusalError
from theory._numerics.precision import all_equal, exact, to_mp
from theory._numerics.types import Context, Floats, Mpf

if TYPE_CHECKING:
    import sympy

T = TypeVar("T", float, Mpf, "sympy.Expr")


@model_fields
class Parameters(Model):
    """The fields of `Island`, which is all that its solvers need of it."""

    S: int = parameter(whole(1, (1, 40)), "number of species on the mainland")
    K: float = parameter(positive((5, 150)), "carrying capacity")
    mu: float = parameter(positive((1e-3, 10)), "immigration rate of each species")
    rho: Any = parameter(Domain(0, 1, ndim=(0, 2), typical=(0, 1)), "competition strength")
    r_plus: float = parameter(positive((1.5, 3)), "birth rate per individual", default=2.0)
    r_minus: float = parameter(non_negative((0, 1)), "bare death rate per individual", default=1.0)

    def _uniform(self) -> Self:
        """Return the model with a scalar rho, or refuse a matrix that has several values."""
        if not np.ndim(self.rho):
            return self
        values = self._entries("rho")[~np.eye(self.S, dtype=bool)]
        if not all_equal(values):
            raise RefusalError(
                "theory has no formula for a matrix rho with unequal entries, and no check of "
                "a run: use sim.simulate, and read the run's own sad()"
            )
        return self.subs(rho=values[0] if values.size else 0)


@dataclasses.dataclass(frozen=True)
class Rates(Generic[T]):
    """The parameters as one kind of number, with ``r = r_plus - r_minus``."""

    S: int
    K: T
    mu: T
    rho: T
    r_plus: T
    r_minus: T
    r: T
    # 1 - rho, which a subtraction in float64 would blur near rho = 1.
    niche: T

    @overload
    @staticmethod
    def of(model: Parameters, ctx: None = None) -> "Rates[float]": ...
    @overload
    @staticmethod
    def of(model: Parameters, ctx: Context) -> "Rates[Mpf]": ...
    @staticmethod
    def of(model: Parameters, ctx: Context | None = None) -> "Rates[float] | Rates[Mpf]":
        """Take a homogeneous model's parameters as floats, or as numbers of `ctx`."""
        values = [model.K, model.mu, model.rho, model.r_plus, model.r_minus]
        values += [exact(model.r_plus) - exact(model.r_minus), 1 - exact(model.rho)]
        if ctx is None:
            return Rates(model.S, *map(float, values))
        return Rates(model.S, *(to_mp(ctx, v) for v in values))

    @overload
    def birth(self, n: T | float) -> T: ...
    @overload
    def birth(self, n: np.ndarray) -> np.ndarray: ...
    def birth(self, n: Any) -> object:
        """Return the rate at which a species of abundance `n` gains an individual."""
        return self.r_plus * n + self.mu

    @overload
    def death(self, n: T | float, total: T | float) -> T: ...
    @overload
    def death(self, n: np.ndarray, total: Floats) -> np.ndarray: ...
    def death(self, n: Any, total: Any) -> object:
        """Return the death rate per individual of that species, among `total` individuals."""
        return self.r_minus + self.r * (self.niche * n + self.rho * total) / self.K

    def scale(self, present: T | None = None) -> T:
        """Return the abundance at which `present` equal species (or all) balance, Eq. 5."""
        crowding = 1 + self.rho * ((self.S if present is None else present) - 1)
        root = (1 + 4 * self.mu * crowding / (self.r * self.K)) ** 0.5
        return self.K * (1 + root) / (2 * crowding)
