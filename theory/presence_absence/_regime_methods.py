"""What users ask of the presence-absence model's regimes."""

from collections.abc import Mapping
from typing import Self, overload

import numpy as np
from numpy.typing import ArrayLike

from theory._core.curves import Curve
from theory._core.parameters import Domain, Seed, choose
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, check_dps, converged
from theory.presence_absence import _mean_field, _rates, _regimes
from theory.presence_absence._mean_field import APPROXIMATIONS, FORMS
from theory.presence_absence._probabilities import SCOPES, Question, has_formula, probability
from theory.presence_absence._rates import Parameters
from theory.presence_absence._sampling import SampledRegimes, sample


def optional_dps(dps: int | None) -> int | None:
    """Return a checked number of digits, or None."""
    return None if dps is None else check_dps(dps)


class RegimeMethods(Parameters):
    """The part of `PresenceAbsence` that tests species for coexistence and for turnover."""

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
        return _mean_field.kappa(self, choose("form", form, FORMS), optional_dps(dps))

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
            lambda ctx: _mean_field.threshold(self, approximation, ctx),
            optional_dps(dps) or 17,
            "Delta",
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
        return probability(self._ask(False, scope, approximation), optional_dps(dps), log)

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
        return probability(self._ask(True, scope, approximation), optional_dps(dps), log)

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
