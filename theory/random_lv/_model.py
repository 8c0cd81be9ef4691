"""The random Lotka-Volterra model's parameters, and what users ask of it."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from theory._core.curves import Curve
from theory._core.model import Model
from theory._core.parameters import (
    Domain,
    choose,
    generator,
    non_negative,
    parameter,
    positive,
    real,
    whole,
)
from theory._distributions.base import Continuous
from theory._numerics.errors import RefusalError
from theory._numerics.precision import check_dps, exact
from theory.random_lv import _boundaries, _cavity, _laws, _precise, _precise_laws, _rates, _tap
from theory.random_lv._cavity import Solution

if TYPE_CHECKING:
    from theory._symbolic.derivation import Derivation


@functools.lru_cache(maxsize=16)
def _law(model: "RandomLV", averaged: bool) -> Any:
    found = _cavity.states(model)
    if not found:
        raise RefusalError(
            f"growth is unbounded at mu={model.mu:g}, sigma={model.sigma:g}, so there is no "
            "stationary distribution: lower sigma or raise mu"
        )
    if _cavity.is_empty(model):
        return _laws.Atom(0.0)
    return _laws.law(_cavity.site(model), found[0], _cavity.root_unit(model), averaged=averaged)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class RandomLV(Model):
    """S species with random symmetric interactions, immigration and demographic noise.

    Parameters
    ----------
    mu, sigma : float
        An interaction is normal with mean ``mu/S`` and variance ``sigma^2/S``.
    D : float
        The strength of demographic noise.
    lam : float
        The immigration rate of each species.
    K, sigma_K : float
        The mean and the standard deviation of the carrying capacities.
    S : int
        The number of species in a simulation. The cavity solution is the limit of large S.
    alpha : (S, S) array_like, optional
        One community's interactions, in place of mu and sigma. Its diagonal is all 0, or all 1
        to mean the same. See `from_community`.
    capacities : (S,) array_like, optional
        One community's carrying capacities, in place of K and sigma_K.

    Notes
    -----
    ``dN_i = (lam + N_i (K_i - N_i - sum_j alpha_ij N_j)) dt + sqrt(2 D N_i) dW_i``, read as Ito,
    with the sum over the other species.

    References
    ----------
    J. Wu, P. Mehta and D. Schwab (2021), "Understanding species abundance distributions in
    complex ecosystems of interacting species".

    Examples
    --------
    >>> c = RandomLV(mu=1, sigma=0.6, D=0.01, lam=0.005)
    >>> round(c.solve().mean, 6), c.solve().phase
    (0.711969, 'unique')
    >>> round(c.secondary_maximum(), 6), c.sad_class()
    (0.60132, 'bimodal')
    """

    _name = "random_lv"

    mu: float = parameter(real((0, 6)), "S times the mean interaction")
    sigma: float = parameter(non_negative((0, 0.6)), "sqrt(S) times the interactions' spread")
    D: float = parameter(non_negative((1e-3, 1)), "strength of demographic noise")
    lam: float = parameter(non_negative((1e-3, 0.5)), "immigration rate of each species")
    K: float = parameter(real((0.5, 2)), "mean carrying capacity", 1.0)
    sigma_K: float = parameter(non_negative((0, 0.4)), "spread of carrying capacities", 0.2)
    S: int = parameter(whole(1, (50, 300)), "number of species in a simulation", 1000)
    alpha: Any = parameter(Domain(ndim=(2,)), "one community's interaction matrix", None)
    capacities: Any = parameter(Domain(ndim=(1,)), "one community's carrying capacities", None)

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

    @classmethod
    def from_dimensional(
        cls, *, mu: Any, sigma: Any, D: Any, lam: Any, r: Any, K: Any, sigma_K: Any, S: int = 1000
    ) -> "RandomLV":
        """Return the model for Eq. 1, whose abundances are individuals and whose time has units.

        `r` is the growth rate of a species of mean capacity `K`. In the result, abundance is in
        units of K and time in units of 1/r, so D and lam are both divided by ``r K``.
        """
        r, K = (exact(positive().check(*item)) for item in (("r", r), ("K", K)))
        given = cls(mu, sigma, D, lam, 1, sigma_K, S)
        rates = {name: exact(getattr(given, name)) / (r * K) for name in ("D", "lam")}
        return given.subs(sigma_K=exact(given.sigma_K) / K, **rates)

    @classmethod
    def from_community(
        cls, alpha: ArrayLike, capacities: ArrayLike, *, D: Any, lam: Any
    ) -> "RandomLV":
        """Return the model of one community; mu, sigma, K and sigma_K are measured from it."""
        matrix = cls._domains()["alpha"].check("alpha", alpha)
        K = Domain(ndim=(0, 1)).check("capacities", capacities)
        S = len(matrix)
        given = cls(0, 0, D, lam, 0, 0, S, alpha, capacities if np.ndim(K) else [exact(K)] * S)
        between = matrix[~np.eye(S, dtype=bool)] if S > 1 else np.zeros(1)
        spreads = {"sigma": math.sqrt(S) * between.std(), "sigma_K": np.std(K)}
        return given.subs(mu=S * between.mean(), K=np.mean(K), **spreads)

    @classmethod
    def non_interacting(cls, *, D: Any, lam: Any, K: Any = 1) -> "RandomLV":
        """Return the model of identical, independent species, S79."""
        return cls(mu=0, sigma=0, D=D, lam=lam, K=K, sigma_K=0)

    def draw(self, *, rng: Any = None) -> "RandomLV":
        """Return one community: the model with `alpha` and `capacities` drawn where not given."""
        source, alpha = generator(rng), self._entries("alpha")
        capacities = self._exact_arrays.get("capacities", _rates.draw_capacities(self, source))
        if alpha is None:
            lower = _rates.draw_disorder(self, source).astype(float)
            alpha = lower + lower.T + self.mu / self.S
            np.fill_diagonal(alpha, 0)
        return self.subs(alpha=alpha, capacities=capacities)

    def _ensemble(self) -> "RandomLV":
        """Return the model, unless it is one community."""
        if self.alpha is not None or self.capacities is not None:
            raise RefusalError(
                "the cavity solution averages over communities: use tap() for this one, or "
                "subs(alpha=None, capacities=None) for its ensemble"
            )
        return self

    @classmethod
    def formulas(cls) -> dict[str, "Derivation"]:
        """Return every closed form by name, each derived from the model's equation."""
        from theory.random_lv._formulas import derive

        return dict(derive())

    def solve(self, dps: int | None = None) -> Solution:
        """Solve the cavity equations on the branch that continues from sigma = 0.

        Parameters
        ----------
        dps : int, optional
            The number of correct digits.

        Returns
        -------
        Solution
            With ``mean``, ``second_moment``, ``q``, ``chi``, ``replicon``,
            ``surviving_fraction``, ``bistable``, ``metastable`` and ``phase``: "unique",
            "multiple" (replica symmetry is broken, so the values are approximate) or
            "unbounded" (the branch ends below this sigma).

        Raises
        ------
        ConvergenceError
            If the branch cannot be followed. That is never reported as a phase.
        """
        if dps is None:
            return _cavity.solve(self._ensemble())
        return _precise.solve(self._ensemble(), check_dps(dps))

    def _distribution(self, averaged: bool, dps: int | None) -> Continuous:
        guide = _law(self._ensemble(), averaged)
        return guide if dps is None else _precise_laws.law(self, guide, check_dps(dps))

    def sad(self, dps: int | None = None) -> Continuous:
        """Return the species abundance distribution: a random species at a random time, Eq. 3.

        At D = lam = 0 the extinct species form an atom of mass ``cdf(0)``, which ``pdf`` leaves
        out. With noise and no immigration, every species ends in that atom.

        Raises
        ------
        RefusalError
            If growth is unbounded.
        """
        return self._distribution(False, dps)

    def time_averages(self, dps: int | None = None) -> Continuous:
        """Return the distribution over species of the mean abundance <N>; at D = 0, the SAD."""
        return self._distribution(True, dps)

    def secondary_maximum(self, dps: int | None = None) -> Any:
        """Return the largest abundance above zero at which the SAD peaks, S97.

        It is None if the SAD falls all the way from zero, or if growth is unbounded.
        """
        if self.solve().phase == _cavity.UNBOUNDED:
            return None
        return self.sad(dps).modes()[-1] or None

    def sad_class(self) -> str:
        """Return the SAD's shape.

        It is "log-series-like" with one peak, at zero; "lognormal-like" with one peak, above
        zero; and "bimodal" with more.
        """
        modes = self.sad().modes()
        return "bimodal" if len(modes) > 1 else "lognormal-like" if modes[0] else "log-series-like"

    def tap(
        self, alpha: Any = None, capacities: Any = None, dps: int | None = None
    ) -> _tap.Marginals:
        """Solve the TAP equations, S45 and S50-53, for each species of one community.

        Parameters
        ----------
        alpha, capacities : array_like, optional
            A symmetric matrix and the carrying capacities; by default the model's own.
        dps : int, optional
            The number of correct digits.

        Returns
        -------
        Marginals
            The arrays ``mean``, ``second_moment``, ``variance`` and ``chi``.

        Raises
        ------
        ConvergenceError
            If no stable solution continues from weak interactions, as may happen where
            equilibria are many or growth is unbounded.
        """
        alpha = self._entries("alpha") if alpha is None else alpha
        capacities = self._entries("capacities") if capacities is None else capacities
        if capacities is None and not self.sigma_K:
            capacities = self.K
        if alpha is None or capacities is None:
            raise ValueError("tap needs alpha and capacities: pass them, or use draw(rng=...)")
        community = self.from_community(alpha, capacities, D=self.D, lam=self.lam)
        return _tap.solve(community, None if dps is None else check_dps(dps))

    def boundary(
        self, name: str, along: Mapping[str, ArrayLike], within: Mapping[str, tuple[float, float]]
    ) -> Curve:
        """Trace a boundary in the plane of two parameters.

        Parameters
        ----------
        name : str
            "symmetry-breaking" (the replicon is zero, S137), "unbounded" (the solution ends) or
            "secondary-maximum" (the SAD turns bimodal, S97).
        along : mapping
            One parameter and its values, such as ``{"mu": mus}``.
        within : mapping
            The parameter to solve for and its range, such as ``{"sigma": (0, 2)}``.

        Returns
        -------
        Curve
            With ``x``, ``y`` and ``branches``. The range is scanned at 17 points, so two
            crossings between neighbouring points are missed.
        """
        margin = functools.partial(_boundaries.margin, choose("name", name, _boundaries.MARGINS))
        curve = self._ensemble()._trace(name, margin, along, within)
        return curve if name == "unbounded" else _boundaries.bounded_part(self, curve)
