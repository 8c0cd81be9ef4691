"""The random Lotka-Volterra model, and what users ask of it."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from theory._core.curves import Curve
from theory._core.parameters import (
    Domain,
    Seed,
    choose,
    generator,
    positive,
)
from theory._distributions.base import Continuous
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, check_dps, exact
from theory._numerics.types import Number
from theory.random_lv import _boundaries, _cavity, _laws, _precise, _precise_laws, _rates, _tap
from theory.random_lv._cavity import Solution
from theory.random_lv._parameters import Parameters

if TYPE_CHECKING:
    from theory._symbolic.derivation import Derivation

# A vector or a matrix, whose entries may be exact numbers.
Entries: TypeAlias = ArrayLike | Sequence[Number] | Sequence[Sequence[Number]]


@functools.lru_cache(maxsize=16)
def _law(model: Parameters, averaged: bool) -> _laws.Law:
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
class RandomLV(Parameters):
    """S species with random interactions, immigration and demographic noise.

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
    gamma : float
        The correlation of ``alpha_ij`` with ``alpha_ji``, from -1 (predators and prey) to 1
        (symmetric). Below 1 there is a theory only at D = 0. If it is left at 1 and `alpha` is
        asymmetric, it is measured from `alpha`.

    Notes
    -----
    ``dN_i = (lam + N_i (K_i - N_i - sum_j alpha_ij N_j)) dt + sqrt(2 D N_i) dW_i``, read as Ito,
    with the sum over the other species.

    References
    ----------
    J. Wu, P. Mehta and D. Schwab (2021), "Understanding species abundance distributions in
    complex ecosystems of interacting species".

    G. Bunin (2017), Phys. Rev. E 95, 042414, for gamma < 1.

    Examples
    --------
    >>> c = RandomLV(mu=1, sigma=0.6, D=0.01, lam=0.005)
    >>> round(c.solve().mean, 6), c.solve().phase
    (0.711969, 'unique')
    >>> round(c.secondary_maximum(), 6), c.sad_class()
    (0.60132, 'bimodal')
    >>> [RandomLV(4, 1.1, 0, 0, gamma=gamma).solve().phase for gamma in (0, 0.5, 1)]
    ['unique', 'unstable', 'multiple']
    """

    if TYPE_CHECKING:
        # Any kind of number may be given; the fields hold floats.
        def __init__(
            self,
            mu: Number,
            sigma: Number,
            D: Number,
            lam: Number,
            K: Number = 1.0,
            sigma_K: Number = 0.2,
            S: int = 1000,
            alpha: Entries | None = None,
            capacities: Entries | None = None,
            gamma: Number = 1.0,
        ) -> None: ...

    @classmethod
    def from_dimensional(
        cls,
        *,
        mu: Number,
        sigma: Number,
        D: Number,
        lam: Number,
        r: Number,
        K: Number,
        sigma_K: Number,
        S: int = 1000,
        gamma: Number = 1,
    ) -> "RandomLV":
        """Return the model for Eq. 1, whose abundances are individuals and whose time has units.

        `r` is the growth rate of a species of mean capacity `K`. In the result, abundance is in
        units of K and time in units of 1/r, so D and lam are both divided by ``r K``.
        """
        r, K = (exact(positive().check(*item)) for item in (("r", r), ("K", K)))
        given = cls(mu, sigma, D, lam, 1, sigma_K, S, gamma=gamma)
        rates = {name: exact(getattr(given, name)) / (r * K) for name in ("D", "lam")}
        return given.subs(sigma_K=exact(given.sigma_K) / K, **rates)

    @classmethod
    def from_community(
        cls, alpha: Entries, capacities: Entries, *, D: Number, lam: Number
    ) -> "RandomLV":
        """Return the model of one community, with mu, sigma, gamma, K and sigma_K measured."""
        matrix = Domain(ndim=(2,)).check("alpha", alpha)
        K = Domain(ndim=(0, 1)).check("capacities", capacities)
        S = len(matrix)
        given = cls(0, 0, D, lam, 0, 0, S, alpha, capacities if np.ndim(K) else [exact(K)] * S)
        between = matrix[~np.eye(S, dtype=bool)] if S > 1 else np.zeros(1)
        spreads = {"sigma": math.sqrt(S) * between.std(), "sigma_K": np.std(K)}
        return given.subs(mu=S * between.mean(), K=np.mean(K), **spreads)

    @classmethod
    def non_interacting(cls, *, D: Number, lam: Number, K: Number = 1) -> "RandomLV":
        """Return the model of identical, independent species, S79."""
        return cls(mu=0, sigma=0, D=D, lam=lam, K=K, sigma_K=0)

    def draw(self, *, rng: Seed = None) -> "RandomLV":
        """Return one community: the model with `alpha` and `capacities` drawn where not given."""
        source, alpha = generator(rng), self._entries("alpha")
        capacities = self._exact_arrays.get("capacities", _rates.draw_capacities(self, source))
        if alpha is None:
            drawn = _rates.draw_disorder(self, source).astype(float)
            alpha = (drawn + drawn.T if self.gamma == 1 else drawn) + self.mu / self.S
            np.fill_diagonal(alpha, 0)
        return self.subs(alpha=alpha, capacities=capacities)

    @classmethod
    def formulas(cls) -> dict[str, "Derivation"]:
        """Return every closed form by name, each derived from the model's equation."""
        from theory.random_lv._formulas import derive

        return dict(derive(RandomLV))

    @overload
    def solve(self, dps: None = None) -> Solution[float]: ...
    @overload
    def solve(self, dps: int) -> Solution[Precise]: ...
    def solve(self, dps: int | None = None) -> Solution[float] | Solution[Precise]:
        """Solve the cavity equations on the branch that continues from sigma = 0.

        If gamma < 0 it is the branch that continues from large mu, which reaches below mu = -1.

        Parameters
        ----------
        dps : int, optional
            The number of correct digits.

        Returns
        -------
        Solution
            With ``mean``, ``second_moment``, ``q``, ``chi``, ``replicon``,
            ``surviving_fraction``, ``bistable``, ``metastable`` and ``phase``: "unique",
            "multiple" (replica symmetry is broken, so the values are approximate), "unstable"
            (gamma < 1 and the fixed point is unstable, so they are approximate too) or
            "unbounded" (the branch has ended).

        Raises
        ------
        RefusalError
            If gamma < 1 and D > 0.
        ConvergenceError
            If the branch cannot be followed. That is never reported as a phase.
        """
        if dps is None:
            return _cavity.solve(self._ensemble())
        return _precise.solve(self._ensemble(), check_dps(dps))

    def _distribution(
        self, averaged: bool, dps: int | None
    ) -> Continuous[float] | Continuous[Precise]:
        guide = _law(self._ensemble(), averaged)
        return guide if dps is None else _precise_laws.law(self, guide, check_dps(dps))

    @overload
    def sad(self, dps: None = None) -> Continuous[float]: ...
    @overload
    def sad(self, dps: int) -> Continuous[Precise]: ...
    def sad(self, dps: int | None = None) -> Continuous[float] | Continuous[Precise]:
        """Return the species abundance distribution: a random species at a random time, Eq. 3.

        At D = lam = 0 the extinct species form an atom of mass ``cdf(0)``, which ``pdf`` leaves
        out. With noise and no immigration, every species ends in that atom.

        Raises
        ------
        RefusalError
            If growth is unbounded.
        """
        return self._distribution(False, dps)

    @overload
    def time_averages(self, dps: None = None) -> Continuous[float]: ...
    @overload
    def time_averages(self, dps: int) -> Continuous[Precise]: ...
    def time_averages(self, dps: int | None = None) -> Continuous[float] | Continuous[Precise]:
        """Return the distribution over species of the mean abundance <N>; at D = 0, the SAD."""
        return self._distribution(True, dps)

    @overload
    def secondary_maximum(self, dps: None = None) -> float | None: ...
    @overload
    def secondary_maximum(self, dps: int) -> Precise | None: ...
    def secondary_maximum(self, dps: int | None = None) -> float | Precise | None:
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
        self,
        alpha: Entries | None = None,
        capacities: Entries | None = None,
        dps: int | None = None,
    ) -> _tap.Marginals:
        """Solve the TAP equations, S45 and S50-53, for each species of one community.

        Parameters
        ----------
        alpha, capacities : array_like, optional
            The matrix and the carrying capacities; by default the model's own. The matrix may be
            asymmetric only at D = 0, where the means are a stable fixed point that no species
            can invade.
        dps : int, optional
            The number of correct digits.

        Returns
        -------
        Marginals
            The arrays ``mean``, ``second_moment``, ``variance`` and ``chi``.

        Raises
        ------
        RefusalError
            If the matrix is asymmetric and D > 0.
        ConvergenceError
            If no stable solution continues from weak interactions, as may happen where
            equilibria are many or growth is unbounded.
        """
        alpha = self._entries("alpha") if alpha is None else alpha
        capacities = self._entries("capacities") if capacities is None else capacities
        if alpha is None:
            self._require_theory()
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
            "stability" or "symmetry-breaking" (the replicon is zero, S137), "unbounded" (the
            solution ends) or "secondary-maximum" (the SAD turns bimodal, S97).
        along : mapping
            One parameter and its values, such as ``{"mu": mus}``.
        within : mapping
            The parameter to solve for and its range, such as ``{"sigma": (0, 2)}``.

        Returns
        -------
        Curve
            With ``x``, ``y`` and ``branches``. The range is scanned at 17 points, so two
            crossings between neighbouring points are missed. At gamma = -1 there is no boundary of
            stability: the curve is empty, and its ``label`` says so.
        """
        margin = functools.partial(_boundaries.margin, choose("name", name, _boundaries.MARGINS))
        curve = self._ensemble()._trace(name, margin, along, within)
        if name == "unbounded":
            return curve
        return _boundaries.labelled(self, _boundaries.bounded_part(self, curve))
