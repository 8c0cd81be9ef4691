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
        r"""Return each species' kappa: its mean effective capacity, less a typical fluctuation.

        A species with a positive kappa holds its place while its competitors come and go. One with
        a negative kappa is soon pushed out. The paper tells its regimes apart by these signs.

        Parameters
        ----------
        form : {"gaussian", "bernoulli", "full"}, default "gaussian"
            How the average below treats the other species, with m the occupancy of Eq. A4.

            - "gaussian": as normal variables of mean m and variance ``m (1 - m)`` (Eq. B2).
            - "bernoulli": as each present with probability m (Appendix D).
            - "full": as all present. Kappa is then the effective capacity in the full community.
        dps : int, optional
            The number of correct digits, up to 10,000. With it the numbers are mpmath's; without
            it they are float64.

        Returns
        -------
        ndarray
            One value for each of the S species.

        Raises
        ------
        RefusalError
            If a trait is random: use ``draw`` first. Except for "full", also if the mean of ``c``
            is negative.

        Notes
        -----
        With the average over the other species' presence, Eq. B1 defines

        .. math::

            \kappa_i = -\mu_K \ln \left\langle e^{-K_i^\mathrm{eff}/\mu_K} \right\rangle.

        Examples
        --------
        With both present, the first species is left ``10 - 0.9 * 8``.

        >>> import theory
        >>> pair = theory.PresenceAbsence.from_arrays(K=[10, 8], c=[[0, 0.9], [0.3, 0]])
        >>> pair.kappa("full").round(4)
        array([2.8, 5. ])
        """
        return _mean_field.kappa(self, choose("form", form, FORMS), optional_dps(dps))

    @overload
    def threshold(self, dps: None = None, *, approximation: str = "paper") -> float: ...
    @overload
    def threshold(self, dps: int, *, approximation: str = "paper") -> Precise: ...
    def threshold(self, dps: int | None = None, *, approximation: str = "paper") -> float | Precise:
        r"""Return the paper's Delta: a typical fluctuation, as a number of extra species.

        With this many species above the mean richness, the effective capacity equals ``kappa``. So
        the regime is noisy if Delta extra species make every effective capacity negative.

        Parameters
        ----------
        dps : int, optional
            The number of correct digits, up to 10,000. With it the numbers are mpmath's; without
            it they are float64.
        approximation : {"paper", "corrected"}, default "paper"
            The paper's Eq. B3, or its correction, as in ``p_noisy``.

        Returns
        -------
        float or mpmath.mpf
            Delta, which need not be whole.

        Raises
        ------
        RefusalError
            If the model has its own ``K`` or ``c``. Delta is an average over draws: use ``kappa``.

        Notes
        -----
        With :math:`m` the occupancy of Eq. A4, Appendices B 3 and C 2 give
        :math:`\Delta = S\, r\, m (1 - m)/2`. With "paper" and equal capacities, :math:`r = \mu_c`.
        Otherwise :math:`r = (\mu_c/S + \sigma_c^2/\mu_c)(1 + \sigma_K^2/\mu_K^2)`.

        Examples
        --------
        >>> import theory
        >>> p = theory.PresenceAbsence(S=20, mu_K=100, mu_c=1.5)
        >>> round(p.threshold(), 2), round(p.threshold(approximation="corrected"), 2)
        (3.49, 0.17)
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
        r"""Return the probability of passing the paper's test for the regime of coexistence.

        A species passes if its effective capacity is positive when all species are present. The
        probability is over the draws of the traits (Appendices B 1 and C).

        Parameters
        ----------
        scope : {"species", "community"}, default "species"
            Whether one species must pass, as in the paper's formulas, or all S at once.
        dps : int, optional
            The number of correct digits, up to 10,000. With it the numbers are mpmath's; without
            it they are float64.
        approximation : {"paper", "corrected"}, default "paper"
            Whether a species has S competitors, as in the paper's formulas for large S, or S - 1.
            "community" always counts S - 1.
        log : bool, default False
            Return the natural logarithm, for a probability too small for float64.

        Returns
        -------
        float or mpmath.mpf
            The probability, or its logarithm.

        Raises
        ------
        RefusalError
            If both spreads are positive, or one is and an array is given: use ``sample_regimes``.

        Notes
        -----
        With random interactions, the paper's probability for one species is
        :math:`P(\mu_c^2/\sigma_c^2,\ \mu_c/\sigma_c^2)`, where :math:`P` is the regularised lower
        gamma function.

        With both spreads zero it is the limit ``sigma_c -> 0``: a step, with 1/2 per species on
        the edge. With ``K`` or ``c`` given it is the share of species that pass, or whether all do.
        With ``sigma_K > 0``, "community" is numerical: good to 1e-6, and without `dps`.

        Examples
        --------
        Most species pass here, but seldom all twenty.

        >>> import theory
        >>> weak = theory.PresenceAbsence(S=20, mu_K=100, mu_c=0.5, sigma_c=0.5)
        >>> round(weak.p_coexistence(), 2), round(weak.p_coexistence("community"), 2)
        (0.86, 0.07)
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
        """Return the probability of passing the paper's test for the noisy regime.

        A species passes if its Gaussian ``kappa`` is negative, so that it cannot hold its place.
        The probability is over the draws of the traits (Appendices B 2 and C).

        Parameters
        ----------
        scope : {"species", "community"}, default "species"
            Whether one species must pass, as in the paper's formulas, or all S at once.
        dps : int, optional
            The number of correct digits, up to 10,000. With it the numbers are mpmath's; without
            it they are float64.
        approximation : {"paper", "corrected"}, default "paper"
            The test needs the ratio of ``sum_j c_ij^2`` to ``sum_j c_ij``. The paper's Eq. B3 puts
            ``mu_c`` for it. "corrected" puts the ratio of their means, ``mu_c/S + sigma_c^2/mu_c``,
            and counts S - 1 competitors. With ``sigma_K > 0`` the paper itself takes the ratio of
            the means.
        log : bool, default False
            Return the natural logarithm, for a probability too small for float64.

        Returns
        -------
        float or mpmath.mpf
            The probability, or its logarithm.

        Raises
        ------
        RefusalError
            If both spreads are positive, or one is and an array is given: use ``sample_regimes``.

        Notes
        -----
        "corrected" is the better value of the test's probability. With random interactions,
        "paper" is the better guide to what a small community does in a simulation. The special
        cases are those of ``p_coexistence``.

        Examples
        --------
        >>> import theory
        >>> p = theory.PresenceAbsence(S=20, mu_K=100, mu_c=4, sigma_c=0.1)
        >>> round(p.p_noisy(), 2), round(p.p_noisy(approximation="corrected"), 2)
        (1.0, 0.31)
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
        """Estimate the probabilities of both regimes by drawing communities.

        It applies the tests of ``p_coexistence`` and ``p_noisy`` to each draw, without their
        approximations for large S. So it checks those formulas, and serves where there are none,
        as when both traits are random. It does not simulate the dynamics.

        Parameters
        ----------
        scope : {"species", "community"}, default "species"
            Whether one species must pass a test, or all S at once.
        draws : int, optional
            The number of communities, 2 or more. The default is ``4e6/S^2``, kept between 10 and
            100,000: so 10,000 at ``S=20``.
        form : {"gaussian", "bernoulli"}, default "gaussian"
            The form of ``kappa`` that decides the noisy regime.
        rng : int or numpy.random.Generator, optional
            A seed, or the source of randomness. By default each call draws afresh.

        Returns
        -------
        SampledRegimes
            With ``coexistence``, ``noisy``, ``coexistence_error``, ``noisy_error`` and ``draws``.

        Raises
        ------
        RefusalError
            If S is above 5,000, or ``draws * S^2`` above 2e9.

        Examples
        --------
        >>> import theory
        >>> p = theory.PresenceAbsence(S=20, mu_K=100, mu_c=1.5, sigma_c=0.5)
        >>> found = p.sample_regimes(draws=200, rng=1)
        >>> print(f"{found.coexistence:.2f} +/- {found.coexistence_error:.2f}")
        0.20 +/- 0.01
        >>> round(p.p_coexistence(approximation="corrected"), 3)
        0.195
        """
        community = choose("scope", scope, SCOPES) == "community"
        return sample(self, community, choose("form", form, FORMS[:2]), draws, rng)

    def regime(
        self, scope: str = "species", *, level: float = 0.9, approximation: str = "paper"
    ) -> str:
        r"""Return the regime that the paper's tests predict.

        Parameters
        ----------
        scope : {"species", "community"}, default "species"
            Whether one species must pass a test, as in the paper's formulas, or all S at once.
        level : float, default 0.9
            The probability that a regime must reach, above 0.5 and below 1.
        approximation : {"paper", "corrected"}, default "paper"
            The paper's formulas, or their correction, as in ``p_noisy``.

        Returns
        -------
        str
            "coexistence" if ``p_coexistence`` reaches `level`, "noisy" if ``p_noisy`` does, and
            else "partial". It is "undecided" if sampling cannot tell.

        Notes
        -----
        Where the probabilities have no formula, ``sample_regimes`` decides, with a fixed seed.
        Within four of its errors from `level`, the answer is "undecided".

        The tests presume weak noise: :math:`\omega\, |\ln \lambda| \ll \mu_K`.

        Examples
        --------
        >>> import theory
        >>> p = theory.PresenceAbsence(S=20, mu_K=100, mu_c=1.5, sigma_c=0.5)
        >>> [p.subs(mu_c=mu_c).regime() for mu_c in (0.2, 1.5, 4)]
        ['coexistence', 'partial', 'noisy']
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
        """Trace the curve on which a regime has a given probability, as in the paper's Fig. 4.

        For each value of one parameter, it finds the values of the other at which the probability
        equals `level`. The remaining parameters keep this model's values.

        Parameters
        ----------
        name : {"coexistence", "noisy"}
            The regime, whose probability is ``p_coexistence`` or ``p_noisy``.
        along : mapping
            One parameter and its values, such as ``{"sigma_c": [0.2, 0.5]}``.
        within : mapping
            The parameter to solve for and its range, such as ``{"mu_c": (0.01, 10)}``. It cannot
            be ``S``.
        level : float, default 0.9
            The probability, between 0 and 1. The paper draws 0.90 and 0.98.
        scope : {"species", "community"}, default "species"
            Whether one species must pass the regime's test, or all S at once.
        approximation : {"paper", "corrected"}, default "paper"
            The paper's formulas, or their correction, as in ``p_noisy``.

        Returns
        -------
        Curve
            The points found, as ``x`` (the parameter in `along`) and ``y`` (that in `within`), and
            piece by piece as ``branches``.

        Raises
        ------
        RefusalError
            If the probability has no formula, as when both spreads are positive.

        Notes
        -----
        The range is scanned at 17 points, so two crossings between neighbouring points are missed.

        Examples
        --------
        The more the interactions vary, the more competition it takes to make the regime noisy.

        >>> import theory
        >>> p = theory.PresenceAbsence(S=20, mu_K=100, mu_c=1.5)
        >>> curve = p.boundary("noisy", {"sigma_c": [0.2, 0.5]}, {"mu_c": (0.1, 10)}, level=0.98)
        >>> curve.y.round(3)
        array([1.679, 2.358])
        """
        noisy = choose("name", name, (_regimes.COEXISTENCE, _regimes.NOISY)) == _regimes.NOISY
        level = Domain(0, 1, open_low=True, open_high=True).check("level", level)

        def margin(model: Self) -> float:
            return float(probability(model._ask(noisy, scope, approximation), None, False) - level)

        return self._trace(f"P({name}) = {level:g}", margin, along, within)
