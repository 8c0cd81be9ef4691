"""The island model's rates, for floats, arrays, mpmath numbers and symbols alike."""

import dataclasses
from typing import Any

from theory._numerics.precision import exact, to_mp
from theory._numerics.types import Context


@dataclasses.dataclass(frozen=True)
class Rates:
    """The parameters as one kind of number, with ``r = r_plus - r_minus``."""

    S: Any
    K: Any
    mu: Any
    rho: Any
    r_plus: Any
    r_minus: Any
    r: Any
    # 1 - rho, which a subtraction in float64 would blur near rho = 1.
    niche: Any

    @classmethod
    def of(cls, model: Any, ctx: Context | None = None) -> "Rates":
        """Take a homogeneous model's parameters as floats, or as numbers of `ctx`."""
        values = [model.K, model.mu, model.rho, model.r_plus, model.r_minus]
        values += [exact(model.r_plus) - exact(model.r_minus), 1 - exact(model.rho)]
        return cls(model.S, *(float(v) if ctx is None else to_mp(ctx, v) for v in values))

    def birth(self, n: Any) -> Any:
        """Return the rate at which a species of abundance `n` gains an individual."""
        return self.r_plus * n + self.mu

    def death(self, n: Any, total: Any) -> Any:
        """Return the death rate per individual of that species, among `total` individuals."""
        return self.r_minus + self.r * (self.niche * n + self.rho * total) / self.K

    def scale(self, present: Any = None) -> Any:
        """Return the abundance at which `present` equal species (or all) balance, Eq. 5."""
        crowding = 1 + self.rho * ((self.S if present is None else present) - 1)
        root = (1 + 4 * self.mu * crowding / (self.r * self.K)) ** 0.5
        return self.K * (1 + root) / (2 * crowding)
