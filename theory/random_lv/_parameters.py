"""The model's parameters, which is all that its solvers need of it."""

import copy
import dataclasses
import functools
from typing import Any, Self

import numpy as np

from theory._core.model import Model
from theory._core.parameters import Domain, non_negative, parameter, real, whole
from theory._numerics.errors import RefusalError
from theory._numerics.precision import exact

NO_FORMULA = "with noise, asymmetric interactions have no formula: use simulation (sim.simulate)"


def is_symmetric(alpha: np.ndarray) -> bool:
    """Tell whether the interactions between species are symmetric, but for rounding."""
    largest = np.abs(alpha).max(where=~np.eye(len(alpha), dtype=bool), initial=0)
    return bool(np.abs(alpha - alpha.T).max() <= 1e-12 * largest)


def _correlation(alpha: np.ndarray) -> float:
    """Return the correlation of alpha_ij with alpha_ji, for an asymmetric matrix."""
    others = ~np.eye(len(alpha), dtype=bool)
    centred = np.where(others, alpha - alpha[others].mean(), 0)
    centred /= np.abs(centred).max()
    return float(np.clip((centred * centred.T).sum() / (centred * centred).sum(), -1, 1))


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
    gamma: float = parameter(Domain(-1, 1), "correlation of alpha_ij with alpha_ji", 1.0)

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
        if self._symmetric:
            object.__setattr__(self, "gamma", self._implied_gamma)

    def __hash__(self) -> int:
        if self.alpha is not None or self.capacities is not None:
            return super().__hash__()
        # Equal models have equal floats, and the exact values are slow to hash.
        return hash((self.mu, self.sigma, self.D, self.lam, self.K, self.sigma_K, self.gamma))

    @functools.cached_property
    def _implied_gamma(self) -> float:
        """The gamma of a model that was given none: 1, or that of an asymmetric alpha."""
        return 1.0 if self.alpha is None or is_symmetric(self.alpha) else _correlation(self.alpha)

    @property
    def params(self) -> dict[str, Any]:
        """The model's parameters as a dictionary by name, without those that are None.

        ``gamma`` is left out if it has the value that it would take without being given.
        """
        # Stored sweeps are known by these names, so those that never set gamma must not gain it.
        implied = exact(self.gamma) == exact(self._implied_gamma)
        return {k: v for k, v in super().params.items() if not (k == "gamma" and implied)}

    def subs(self, **values: object) -> Self:
        """Return a copy of the model with some parameters changed.

        A model never changes once it is built, so this is the way to vary a parameter.

        Parameters
        ----------
        **values : float, array_like or None
            New values, by the names that ``RandomLV`` takes. ``alpha=None, capacities=None`` turns
            one community back into its ensemble.

        Returns
        -------
        RandomLV
            The new model.

        Raises
        ------
        ValueError
            If a name is unknown, or a value is outside its range.

        Notes
        -----
        Changing ``mu``, ``sigma`` or ``gamma`` leaves a given ``alpha`` alone. A ``gamma`` that was
        measured from ``alpha`` is measured anew from a new one.

        Examples
        --------
        >>> import theory
        >>> c = theory.RandomLV(mu=1, sigma=0.6, D=0.01, lam=0.005)
        >>> c.subs(D=0, lam=0)
        RandomLV(mu=1, sigma=0.6, D=0, lam=0, K=1, sigma_K=0.2, S=1000)
        """
        if self.alpha is None and self.capacities is None and values.keys() <= SCALARS.keys():
            # A sweep does this at every point, so the values that stay are not checked again.
            changed = copy.copy(self)
            vars(changed).update({k: SCALARS[k].check(k, value) for k, value in values.items()})
            return changed
        if values.get("alpha") is not None and "gamma" not in self.params:
            # A gamma that was measured follows the matrix.
            values.setdefault("gamma", 1)
        return super().subs(**values)

    @property
    def _symmetric(self) -> bool:
        return self.gamma == 1 and (type(self.gamma) is float or exact(self.gamma) == 1)

    def _require_theory(self) -> None:
        if self.D and not self._symmetric:
            raise RefusalError(f"gamma={self.gamma:g} and D={self.D:g}: {NO_FORMULA}")

    def _ensemble(self) -> Self:
        """Return the model, unless it is one community, or is asymmetric and has noise."""
        self._require_theory()
        if self.alpha is not None or self.capacities is not None:
            raise RefusalError(
                "the cavity solution averages over communities: use tap() for this one, or "
                "subs(alpha=None, capacities=None) for its ensemble"
            )
        return self


SCALARS = {name: domain for name, domain in Parameters._domains().items() if domain.ndim == (0,)}
