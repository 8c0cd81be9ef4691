"""The model's parameters, which is all that its solvers need of it."""

import dataclasses
from typing import Self

import numpy as np

from theory._core.model import Model
from theory._core.parameters import Domain, non_negative, parameter, real, whole
from theory._numerics.errors import RefusalError


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Parameters(Model):
    """The fields of `RandomLV`, which describes them."""

    _name = "random_lv"

    mu: float = parameter(real((0, 6)), "S times the mean interaction")
    sigma: float = parameter(non_negative((0, 0.6)), "sqrt(S) times the interactions' spread")
    D: float = parameter(non_negative((1e-3, 1)), "strength of demographic noise")
    lam: float = parameter(non_negative((1e-3, 0.5)), "immigration rate of each species")
    K: float = parameter(real((0.5, 2)), "mean carrying capacity", 1.0)
    sigma_K: float = parameter(non_negative((0, 0.4)), "spread of carrying capacities", 0.2)
    S: int = parameter(whole(1, (50, 300)), "number of species in a simulation", 1000)
    alpha: np.ndarray | None = parameter(
        Domain(ndim=(2,)), "one community's interaction matrix", None
    )
    capacities: np.ndarray | None = parameter(
        Domain(ndim=(1,)), "one community's carrying capacities", None
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, shape in (("alpha", (self.S, self.S)), ("capacities", (self.S,))):
            if (value := getattr(self, name)) is not None and value.shape != shape:
                raise ValueError(f"{name} has shape {value.shape}: S={self.S} needs {shape}")
        if self.alpha is not None and set(np.diag(self.alpha)) not in ({0}, {1}):
            raise ValueError(
                "alpha's diagonal must be all 0, or all 1 to mean the same: "
                "competition within a species is the unit"
            )

    def _ensemble(self) -> Self:
        """Return the model, unless it is one community."""
        if self.alpha is not None or self.capacities is not None:
            raise RefusalError(
                "the cavity solution averages over communities: use tap() for this one, or "
                "subs(alpha=None, capacities=None) for its ensemble"
            )
        return self
