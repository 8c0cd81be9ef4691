"""The presence-absence model's parameters, and what users ask of it."""

from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Self, overload

import numpy as np
from numpy.typing import ArrayLike

from theory._core.curves import Curve
from theory._core.model import model_fields
from theory._core.parameters import (
    Domain,
    Seed,
    choose,
    generator,
    real,
)
from theory._distributions.base import Discrete
from theory._distributions.binomial import binomial
from theory._distributions.precise_tables import GUARD
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, all_equal, check_dps, context, converged, exact
from theory._numerics.types import Floats, Real
from theory.presence_absence import _exact, _mean_field, _quenched, _rates, _regimes
from theory.presence_absence._mean_field import APPROXIMATIONS, FORMS
from theory.presence_absence._probabilities import SCOPES, Question, has_formula, probability
from theory.presence_absence._rates import CAPACITIES, Parameters
from theory.presence_absence._sampling import SampledRegimes, sample

if TYPE_CHECKING:
    # SymPy loads with the first formula; a sweep's workers start sooner without it.
    from theory._symbolic.derivation import Derivation

METHODS = ("exact", "mean-field")


def _dps(dps: int | None) -> int | None:
    return None if dps is None else check_dps(dps)


def _mean(values: np.ndarray) -> Fraction | float:
    """Return the mean, exactly if all the values are equal."""
    if all_equal(values):
        return exact(values[0]) if values.size else 0
    if values.dtype == object:
        return sum(map(exact, values)) / values.size
    return (values / values.size).sum()


@model_fields
class PresenceAbsence(Parameters):
    """S species that are each present or absent, through immigration and extinction.

    Parameters
    ----------
    S : int
        The number of species in the regional pool.
    mu_K, sigma_K : float
        The mean and the standard deviation of the log-normal carrying capacities K_i.
    mu_c, sigma_c : float
        The interactions c_ij are gamma variates of mean ``mu_c/S`` and variance
        ``sigma_c**2/S``. At ``mu_c = 0`` they all vanish.
    lam : float
        The immigration rate of each absent species.
    omega : float
        The noise strength.
    K : (S,) array_like, optional
        Your own capacities. `mu_K` then becomes their mean.
    c : (S, S) array_like, optional
        Your own interactions, of either sign: ``c[i, j]`` is the effect of species j on species
        i, and the diagonal is zero. `mu_c` then becomes S times their mean.

    Notes
    -----
    A present species goes extinct at the rate ``exp(-K_eff/omega)``, where its effective
    capacity is ``K_eff = K_i - sum_j K_j c_ij s_j``, and s_j is 1 if species j is present.

    References
    ----------
    B. Dickens, C. K. Fisher and P. Mehta, "An analytically tractable model for community
    ecology with many species".

    Examples
    --------
    >>> p = PresenceAbsence(S=20, mu_K=100, mu_c=1.5)
    >>> round(p.S * p.occupancy(), 3), round(p.richness().mean(), 3)
    (12.647, 13.05)
    >>> p.regime(), p.subs(sigma_c=0.5).regime()
    ('noisy', 'partial')
    """

    _name = "presence_absence"

    def __post_init__(self) -> None:
        if self.c is not None:
            # The mean of the user's matrix replaces it, and may be negative.
            object.__setattr__(self, "mu_c", abs(real().check("mu_c", self.mu_c)))
        super().__post_init__()
        for name, shape in (("K", (self.S,)), ("c", (self.S, self.S))):
            array, spread = self._entries(name), getattr(self, f"sigma_{name}")
            if array is None:
                continue
            if array.shape != shape:
                raise ValueError(
                    f"{name} has shape {array.shape}: at S={self.S} it must be {shape}"
                )
            if spread:
                raise ValueError(
                    f"sigma_{name}={spread:g} is not allowed: it must be 0 when {name} is given"
                )
            if name == "c" and np.diag(array).any():
                raise ValueError("c's diagonal must be all 0: a species does not act on itself")
            mean = _mean(array) if name == "K" else self.S * _mean(_rates.between(array))
            object.__setattr__(self, f"mu_{name}", real().check(f"mu_{name}", mean))

    @classmethod
    def from_arrays(
        cls, K: ArrayLike, c: ArrayLike, *, lam: float = 0.01, omega: float = 1.0
    ) -> Self:
        """Return the community with these capacities and interactions.

        Examples
        --------
        >>> PresenceAbsence.from_arrays([10, 8], [[0, 0.9], [0.3, 0]]).occupancy().round(4)
        array([0.2256, 0.8887])
        """
        S = CAPACITIES.check("K", K).size
        if c is None or not S:
            raise ValueError("K must list at least one capacity, and c must be a matrix")
        return cls(S, 1, 0, lam, omega, K=K, c=c)

    def subs(self, **values: object) -> Self:
        """Return a copy of the model with some parameters changed."""
        for name in ("K", "c"):
            if values.get(name, getattr(self, name)) is not None:
                if f"mu_{name}" in values and name not in values:
                    raise ValueError(f"mu_{name} follows from the given {name}: change {name}")
                values = {f"sigma_{name}": 0} | values
        return super().subs(**values)

    @classmethod
    def formulas(cls) -> dict[str, "Derivation"]:
        """Return every closed form by name, each derived from the rates."""
        from theory.presence_absence._formulas import derive

        return dict(derive(PresenceAbsence))

    def draw(self, *, rng: Seed = None) -> Self:
        """Return one community of the ensemble: a model with its own `K` and `c`."""
        K, c = _rates.traits(self, generator(rng))
        return self.subs(**{"K": K, "c": c} | self._exact_arrays)

    def hubbell_point(self) -> Self:
        """Return the model at the neutral point, where the three regimes meet.

        There ``mu_c = 1`` and species are equal, so in a full community ``K_eff = mu_K/S``.
        """
        return self.subs(mu_c=1, sigma_c=0, sigma_K=0, K=None, c=None)

    @overload
    def occupancy(
        self, method: str | None = None, dps: None = None, *, K: ArrayLike | None = None
    ) -> Floats: ...
    @overload
    def occupancy(self, method: str | None = None, dps: int = ...) -> Precise | np.ndarray: ...
    def occupancy(
        self, method: str | None = None, dps: int | None = None, *, K: ArrayLike | None = None
    ) -> Floats | Precise:
        """Return the probability that a species is present.

        Parameters
        ----------
        method : {"quenched", "mean-field", "exact"}, optional
            "quenched" lets each species keep its own capacity and its own load of competition,
            and is the one for random traits. "mean-field" is the root m of Eq. A4, which sees
            only `mu_K` and `mu_c`. "exact" is as in `richness`. The default is "exact" if the
            model has its own `K` or `c`, and else "mean-field".
        dps : int, optional
            The number of correct digits; "quenched" refuses it.
        K : float or array_like, optional
            With "quenched": the capacity of the species in question.

        Returns
        -------
        float, mpmath.mpf or ndarray
            One number; or one for each `K` asked for; or, unless by "mean-field", one for each
            species of a model with its own `K` or `c`.

        Examples
        --------
        >>> p = PresenceAbsence(S=20, mu_K=100, mu_c=1, sigma_c=0.3, sigma_K=30)
        >>> round(p.occupancy("quenched"), 3)
        0.709
        """
        if method is None:
            method = "exact" if _rates.own_arrays(self) else "mean-field"
        if choose("method", method, ("quenched", *METHODS)) == "quenched":
            if dps is not None:
                raise RefusalError("the quenched mean field is numerical: leave dps out")
            solution = _quenched.solve(self)
            if K is None and self.K is None:
                return solution.moments.m
            own = Domain(0, open_low=True, ndim=(0, 1)).check("K", self.K if K is None else K)
            found = solution.occupancy(np.atleast_1d(own).astype(float) / self.mu_K)
            return found if np.ndim(own) else float(found[0])
        if K is not None:
            raise ValueError(f"K= needs method='quenched', not {method!r}")
        if method == "exact":
            return _exact.occupancy(self, _dps(dps))
        if dps is None:
            return _mean_field.shares(self)[0]
        return converged(lambda ctx: _mean_field.shares(self, ctx)[0], check_dps(dps), "m")

    def freezing(self) -> float:
        """Return four times the variance of a species' occupancy, by the quenched mean field."""
        return _quenched.solve(self).freezing

    @overload
    def richness(self, method: str = "exact", dps: None = None) -> Discrete[float]: ...
    @overload
    def richness(self, method: str = "exact", dps: int = ...) -> Discrete[Precise]: ...
    def richness(self, method: str = "exact", dps: int | None = None) -> Discrete[float | Precise]:
        """Return the law of the number of species present.

        Parameters
        ----------
        method : {"exact", "mean-field"}
            The exact law exists for equal species, and for given `K` and `c` up to S = 11
            (S = 10 with `dps`). The mean field's binomial law has nearly the right mean, but is
            too wide under strong competition.
        dps : int, optional
            The number of correct digits.

        Raises
        ------
        RefusalError
            If the exact law is asked of random traits, or of too many unequal species.
        """
        dps = _dps(dps)
        if choose("method", method, METHODS) == "exact":
            return _exact.richness(self, dps)
        odds: Real = _mean_field.log_odds(self)
        if dps is not None:
            odds = _mean_field.log_odds(self, context(dps + 2 * GUARD + len(f"{odds:.0f}")))
        return binomial(self.S, odds, dps)

    @overload
    def joint_pmf(self, state: ArrayLike, dps: None = None, *, log: bool = False) -> Floats: ...
    @overload
    def joint_pmf(
        self, state: ArrayLike, dps: int, *, log: bool = False
    ) -> Precise | np.ndarray: ...
    def joint_pmf(
        self, state: ArrayLike, dps: int | None = None, *, log: bool = False
    ) -> Floats | Precise:
        """Return the exact stationary probability of a state, or with `log` its logarithm.

        A state lists S values, 1 for present and 0 for absent; a matrix holds one in each row.
        The limits are those of `richness`.
        """
        states = Domain(0, 1, integer=True, ndim=(1, 2)).check("state", state)
        if states.shape[-1] != self.S:
            raise ValueError(f"state has {states.shape[-1]} values: it must have S={self.S}")
        return _exact.joint_pmf(self, states, _dps(dps), log)

    def kappa(self, form: str = "gaussian", dps: int | None = None) -> np.ndarray:
        """Return each species' kappa_i, its effective capacity less a typical fluctuation.

        Parameters
        ----------
        form : {"gaussian", "bernoulli", "full"}
            The average in Eq. B1 takes the other species as Gaussian variables of mean m (B2),
            as present with probability m (Appendix D), or as all present.
        dps : int, optional
            The number of correct digits.
        """
        return _mean_field.kappa(self, choose("form", form, FORMS), _dps(dps))

    @overload
    def threshold(self, dps: None = None, *, approximation: str = "paper") -> float: ...
    @overload
    def threshold(self, dps: int, *, approximation: str = "paper") -> Precise: ...
    def threshold(self, dps: int | None = None, *, approximation: str = "paper") -> float | Precise:
        """Return Delta: with this many species above the mean, kappa_i equals K_eff.

        `approximation` is as in `p_noisy`.
        """
        choose("approximation", approximation, APPROXIMATIONS)
        if _rates.own_arrays(self):
            raise RefusalError("Delta is an average over draws: for given K or c, use kappa()")
        value = converged(
            lambda ctx: _mean_field.threshold(self, approximation, ctx), _dps(dps) or 17, "Delta"
        )
        if dps is None and value > np.finfo(float).max:
            raise RefusalError(f"Delta is {value:.3e} here, beyond float64: pass dps=")
        return value if dps else float(value)

    def _ask(self, noisy: bool, scope: str, approximation: str) -> Question:
        community = choose("scope", scope, SCOPES) == "community"
        choose("approximation", approximation, APPROXIMATIONS)
        return Question(self, noisy, community, approximation)

    @overload
    def p_coexistence(
        self,
        scope: str = "species",
        dps: None = None,
        *,
        approximation: str = "paper",
        log: bool = False,
    ) -> float: ...
    @overload
    def p_coexistence(
        self,
        scope: str = "species",
        dps: int = ...,
        *,
        approximation: str = "paper",
        log: bool = False,
    ) -> Precise: ...
    def p_coexistence(
        self,
        scope: str = "species",
        dps: int | None = None,
        *,
        approximation: str = "paper",
        log: bool = False,
    ) -> float | Precise:
        """Return the probability that K_eff is positive in the full community.

        Parameters
        ----------
        scope : {"species", "community"}
            For one species, as the paper's formulas are; or for all S at once.
        dps : int, optional
            The number of correct digits.
        approximation : {"paper", "corrected"}
            Whether a species has S competitors, as in the paper's large-S formulas, or S - 1.
        log : bool
            Return the natural logarithm, for a probability that underflows.

        Raises
        ------
        RefusalError
            If both sigmas are positive, or one is and an array is given: see `sample_regimes`.

        Notes
        -----
        With both sigmas zero it is the limit ``sigma_c -> 0``: a step, with 1/2 per species on
        the edge. With `K` or `c` given it is the share of species that pass, or whether all do.
        With ``sigma_K > 0``, "community" is numerical: good to 1e-6, and without `dps`.
        """
        return probability(self._ask(False, scope, approximation), _dps(dps), log)

    @overload
    def p_noisy(
        self,
        scope: str = "species",
        dps: None = None,
        *,
        approximation: str = "paper",
        log: bool = False,
    ) -> float: ...
    @overload
    def p_noisy(
        self,
        scope: str = "species",
        dps: int = ...,
        *,
        approximation: str = "paper",
        log: bool = False,
    ) -> Precise: ...
    def p_noisy(
        self,
        scope: str = "species",
        dps: int | None = None,
        *,
        approximation: str = "paper",
        log: bool = False,
    ) -> float | Precise:
        """Return the probability that the Gaussian kappa_i is negative.

        Parameters
        ----------
        scope, dps, log
            As in `p_coexistence`.
        approximation : {"paper", "corrected"}
            The paper's Eq. B3 puts ``mu_c`` for ``sum_j c_ij^2`` over ``sum_j c_ij``.
            "corrected" puts the ratio of their means, ``mu_c/S + sigma_c^2/mu_c``, and counts
            S - 1 competitors. With ``sigma_K > 0`` the paper itself takes the ratio of the means.
        """
        return probability(self._ask(True, scope, approximation), _dps(dps), log)

    def sample_regimes(
        self,
        scope: str = "species",
        *,
        draws: int | None = None,
        form: str = "gaussian",
        rng: Seed = None,
    ) -> SampledRegimes:
        """Estimate both probabilities by drawing communities, without large-S approximations.

        Parameters
        ----------
        scope : {"species", "community"}
            As in `p_coexistence`.
        draws : int, optional
            The number of communities; by default 10,000 at S = 20, and fewer at larger S.
        form : {"gaussian", "bernoulli"}
            The kappa_i that decides the noisy regime.
        rng : int or numpy.random.Generator, optional
            The source of randomness.

        Returns
        -------
        SampledRegimes
            With ``coexistence``, ``noisy``, ``coexistence_error`` and ``noisy_error``.
        """
        community = choose("scope", scope, SCOPES) == "community"
        return sample(self, community, choose("form", form, FORMS[:2]), draws, rng)

    def regime(
        self, scope: str = "species", *, level: float = 0.9, approximation: str = "paper"
    ) -> str:
        """Return "coexistence" or "noisy" if its probability reaches `level`, or else "partial".

        The other arguments are as in `p_noisy`. Without a formula, `sample_regimes` decides,
        with a fixed seed; within four of its errors from `level`, the answer is "undecided".
        """
        level = Domain(0.5, 1, open_low=True, open_high=True).check("level", level)
        questions = [self._ask(noisy, scope, approximation) for noisy in (False, True)]
        if has_formula(self):
            coexistence = probability(questions[0], None, False)
            noisy = probability(questions[1], None, False) if coexistence < level else 0
            return _regimes.by_probability(coexistence, noisy, level)
        found = self.sample_regimes(scope, rng=0)
        ends = (
            (found.coexistence + k * found.coexistence_error, found.noisy + k * found.noisy_error)
            for k in (-4, 4)
        )
        return _regimes.agreed({_regimes.by_probability(*end, level) for end in ends})

    def boundary(
        self,
        name: str,
        along: Mapping[str, ArrayLike],
        within: Mapping[str, tuple[float, float]],
        *,
        level: float = 0.9,
        scope: str = "species",
        approximation: str = "paper",
    ) -> Curve:
        """Trace the curve on which a regime has the probability `level`.

        Parameters
        ----------
        name : {"coexistence", "noisy"}
            The regime.
        along : mapping
            One parameter and its values, such as ``{"sigma_c": values}``.
        within : mapping
            The parameter to solve for and its range, such as ``{"mu_c": (0.01, 10)}``.
        level : float
            Between 0 and 1; the paper draws 0.90 and 0.98.
        scope, approximation
            As in `p_noisy`.

        Returns
        -------
        Curve
            With ``x``, ``y`` and ``branches``. The range is scanned at 17 points, so two
            crossings between neighbouring points are missed.
        """
        noisy = choose("name", name, (_regimes.COEXISTENCE, _regimes.NOISY)) == _regimes.NOISY
        level = Domain(0, 1, open_low=True, open_high=True).check("level", level)

        def margin(model: Self) -> float:
            return float(probability(model._ask(noisy, scope, approximation), None, False) - level)

        return self._trace(f"P({name}) = {level:g}", margin, along, within)
