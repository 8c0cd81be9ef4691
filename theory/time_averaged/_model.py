"""The time-averaged neutral model, and what users ask of it."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, overload

from numpy.typing import ArrayLike

from theory._core.curves import Curve
from theory._core.parameters import choose
from theory._core.warn import warn
from theory._distributions.base import Continuous
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, check_dps, context, converged, exact, export, to_mp
from theory._numerics.types import Number
from theory.time_averaged import _evenness, _solution
from theory.time_averaged._closure import NoRootError
from theory.time_averaged._laws import Focal, Law
from theory.time_averaged._parameters import Parameters
from theory.time_averaged._precise import PreciseLaw
from theory.time_averaged._solution import METHODS, Solution

if TYPE_CHECKING:
    # SymPy loads with the first formula; a sweep's workers start sooner without it.
    from theory._symbolic.derivation import Derivation


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class TimeAveragedNeutral(Parameters):
    r"""S species whose growth rates fluctuate independently around the same mean.

    At any moment the environment favours some species, but over time it favours none: the model
    is neutral on average. It asks whether a few lucky species then hold most of the community
    (*dominance*), or many share it (the *egalitarian* phase).

    Parameters
    ----------
    S : int
        The number of species, 1 or more.
    K : float
        The carrying capacity of the whole community. Positive.
    mu : float
        The immigration rate of each species, 0 or more. At 0 there is no stationary law, though
        the model can be simulated.
    sigma_e : float
        The strength of environmental noise, 0 or more. A species' growth rate has a fluctuating
        part r, whose integral over a long time t has the variance ``sigma_e^2 t``. The standard
        deviation of r itself, which the preprint quotes, is ``sigma_e/sqrt(2 tau)``.
    tau : float, default 0
        The correlation time of r, 0 or more. Zero is white noise, in Stratonovich's sense.
    sigma_d : float, default 0
        The strength of demographic noise, which comes from chance births and deaths; 0 or more.

    Raises
    ------
    ValueError
        If a parameter is outside its range.

    Notes
    -----
    With :math:`J` the total abundance, species :math:`i` follows (Eq. 1, 2)

    .. math::

        dN_i &= \left[\mu + N_i \left(1 + r_i - J/K\right)\right] dt
        + \sigma_d \sqrt{N_i}\, dB_i, \\
        \tau\, dr_i &= -r_i\, dt + \sigma_e\, dW_i,

    where all the :math:`B_i` and :math:`W_i` are independent Wiener processes. The methods cite
    the equation numbers of the preprint's second version.

    References
    ----------
    D. A. Kessler and N. M. Shnerb (2024), "Dominance to egalitarian transition in diverse
    communities", arXiv:2407.08451.

    Examples
    --------
    These are the parameters of the paper's Fig. 1. A calmer environment ends the dominance.

    >>> import theory
    >>> t = theory.TimeAveragedNeutral(S=200, K=2e6, mu=0.6, sigma_e=0.1, tau=8)
    >>> s = t.solve("odds")
    >>> round(s.beta, 3), round(s.simpson, 3), s.phase
    (1.583, 0.324, 'dominance')
    >>> t.subs(sigma_e=0.01).solve("odds").phase
    'egalitarian'
    """

    if TYPE_CHECKING:
        # Any kind of number may be given; the fields hold floats.
        def __init__(
            self,
            S: int,
            K: Number,
            mu: Number,
            sigma_e: Number,
            tau: Number = 0.0,
            sigma_d: Number = 0.0,
        ) -> None: ...

    @classmethod
    def formulas(cls) -> dict[str, "Derivation"]:
        """Return every closed form by name, each derived from the model's equation.

        The formulas are in symbols, so they belong to the class and need no parameter values. In
        them, ``sigma`` is the square root of ``sigma2``.

        Returns
        -------
        dict of str to Derivation
            The formulas by name. Each shows the steps that lead to it, and can be evaluated,
            differentiated or exported.

        Examples
        --------
        >>> import theory
        >>> theory.TimeAveragedNeutral.formulas()["beta"].compact
        2*d/sigma**2 + 1
        """
        from theory.time_averaged._formulas import derive

        return dict(derive(TimeAveragedNeutral))

    def _focal(self, method: str, d: float | None, sigma2: float | None) -> Focal[float]:
        return _solution.focal(self, method, d, sigma2)

    @overload
    def solve(
        self,
        method: str = ...,
        dps: None = None,
        *,
        d: float | None = ...,
        sigma2: float | None = ...,
    ) -> Solution[float]: ...
    @overload
    def solve(
        self, method: str, dps: int, *, d: float | None = ..., sigma2: float | None = ...
    ) -> Solution[Precise]: ...
    @overload
    def solve(
        self, method: str = ..., *, dps: int, d: float | None = ..., sigma2: float | None = ...
    ) -> Solution[Precise]: ...
    def solve(
        self,
        method: str = "capacity",
        dps: int | None = None,
        *,
        d: float | None = None,
        sigma2: float | None = None,
    ) -> Solution[float | Precise]:
        r"""Predict the exponents of the SAD, and the phase, without simulating.

        One species feels the rest as a mean rate of decline, `d`, and a noise of strength `sigma2`.
        These two fix its law. The paper measures them in a simulation. Here they come from a
        *closure*: an assumption that turns the equations of S species into one for a single
        species. Every closure takes the noise as white, so the exponents do not depend on ``tau``.

        Parameters
        ----------
        method : {"capacity", "odds", "total"}, default "capacity"
            - "odds" is the most accurate, and also gives Simpson's index. It follows the log-odds
              ``ln(x/(1 - x))`` of a species' share x of the total. Its ``alpha`` and ``beta``
              belong to the nearest law of Eq. 4's form.
            - "capacity" takes ``sigma2 = sigma_e^2``, and finds the `d` at which S species add up
              to the total J, with J taken as ``K``.
            - "total" does the same with ``J = K (1 + d)``, which also holds under heavy
              immigration.
        dps : int, optional
            The number of correct digits of the closure's solution; without it, float64. "odds"
            does not take it.
        d, sigma2 : float, optional
            Measured values, such as a run's, to use in place of the closure, as the paper does.
            Give both or neither, and not with "odds". `d` is positive, and `sigma2` is 0 or more.

        Returns
        -------
        Solution
            With ``alpha``, ``beta``, ``phase``, ``d`` and ``sigma2``. It also has the ``accuracy``
            of ``beta``, or ``warnings`` where none can be stated.

        Raises
        ------
        RefusalError
            If ``mu=0``, if S is so small that the closure has no root, or if "odds" is given `dps`.

        Notes
        -----
        The exponents of Eq. 4 are :math:`\alpha = 2 \mu/\sigma^2` and
        :math:`\beta = 1 + 2 d/\sigma^2`. With :math:`P` the SAD, "capacity" and "total" solve

        .. math::

            S \int_0^J n\, P(n)\, dn = J.

        Examples
        --------
        >>> import theory
        >>> t = theory.TimeAveragedNeutral(S=200, K=2e6, mu=0.6, sigma_e=0.1, tau=8)
        >>> s = t.solve("odds")
        >>> print(f"beta {s.beta:.2f} within {s.accuracy:.2f}: {s.phase}")
        beta 1.58 within 0.03: dominance
        >>> round(t.solve(d=0.0034, sigma2=0.012).beta, 2)
        1.57
        """
        return _solution.solve(self, method, dps, d, sigma2)

    @overload
    def sad(
        self,
        method: str = ...,
        dps: None = None,
        *,
        d: float | None = ...,
        sigma2: float | None = ...,
    ) -> Continuous[float]: ...
    @overload
    def sad(
        self, method: str, dps: int, *, d: float | None = ..., sigma2: float | None = ...
    ) -> Continuous[Precise]: ...
    @overload
    def sad(
        self, method: str = ..., *, dps: int, d: float | None = ..., sigma2: float | None = ...
    ) -> Continuous[Precise]: ...
    def sad(
        self,
        method: str = "capacity",
        dps: int | None = None,
        *,
        d: float | None = None,
        sigma2: float | None = None,
    ) -> Continuous[float | Precise]:
        r"""Return the species abundance distribution (SAD): the law of one species' abundance.

        Parameters
        ----------
        method : {"capacity", "odds", "total"}, default "capacity"
            The closure, as in ``solve``. "odds" is the most accurate, and its law lies between zero
            and the total ``K (1 + d)``. The other two give the paper's laws, below.
        dps : int, optional
            The number of correct digits; without it, float64. "odds" does not take it.
        d, sigma2 : float, optional
            A species' measured rate of decline and strength of noise, to use in place of the
            closure. Give both or neither, and not with "odds".

        Returns
        -------
        Continuous
            The law, with ``pdf``, ``cdf``, ``ppf``, ``mean`` and so on.

        Raises
        ------
        RefusalError
            Where ``solve`` does; and without any noise, since all species then have one abundance.

        Warns
        -----
        UserWarning
            Where the closure is not to be trusted, so that ``solve`` has ``warnings``.

        Notes
        -----
        Without demographic noise the paper's law is the inverse gamma law of Eq. 4,

        .. math::

            P(n) \propto e^{-\alpha/n}\, n^{-\beta}.

        With it, it is the beta prime law of Eq. 6, whose shapes are :math:`2 \mu/\sigma_d^2` and
        :math:`\beta - 1`, and whose scale is :math:`\sigma_d^2/\sigma^2`. That law peaks at zero if
        :math:`2 \mu \le \sigma_d^2`, and at ``sigma_e=0`` it is a gamma law.

        As in the paper, these laws are not cut off at ``K``. So their mean is infinite unless
        :math:`\beta > 2`, and their variance unless :math:`\beta > 3`.

        Examples
        --------
        Under dominance, the typical species is far rarer than the mean.

        >>> import theory
        >>> t = theory.TimeAveragedNeutral(S=200, K=2e6, mu=0.6, sigma_e=0.1, tau=8)
        >>> law = t.sad("odds")
        >>> round(law.ppf(0.5)), round(law.mean())
        (357, 10034)
        >>> t.sad().mean()
        inf
        """
        _solution.check_precision(method, dps)
        focal = _solution.warned(self, method, d, sigma2)
        law = _solution.law(self, method, focal)
        if dps is None:
            return law
        build = functools.partial(_solution.precise_focal, self, method, d, sigma2)
        return PreciseLaw(build, Law(focal), check_dps(dps))

    @overload
    def evenness(
        self,
        kind: str = ...,
        dps: None = None,
        *,
        method: str = ...,
        d: float | None = ...,
        sigma2: float | None = ...,
    ) -> float: ...
    @overload
    def evenness(
        self,
        kind: str,
        dps: int,
        *,
        method: str = ...,
        d: float | None = ...,
        sigma2: float | None = ...,
    ) -> Precise: ...
    @overload
    def evenness(
        self,
        kind: str = ...,
        *,
        dps: int,
        method: str = ...,
        d: float | None = ...,
        sigma2: float | None = ...,
    ) -> Precise: ...
    def evenness(
        self,
        kind: str = "finite",
        dps: int | None = None,
        *,
        method: str = "capacity",
        d: float | None = None,
        sigma2: float | None = None,
    ) -> float | Precise:
        """Return the evenness: the share of species that it takes to make up half the community.

        It is ``S_half/S``, where ``S_half`` is the fewest species that together hold over half of
        the total. It is about 1/2 if all are equally common, and 1/S if one dominates.

        Parameters
        ----------
        kind : {"finite", "infinite", "asymptote"}, default "finite"
            - "finite" estimates a run's time average, for this S.
            - "infinite" is the paper's value for infinitely many species (C5 to C8). It is zero
              unless ``beta > 2``.
            - "asymptote" is the leading form of "infinite" as ``beta`` falls to 2 (Eq. 5).
        dps : int, optional
            The number of correct digits, for "infinite" and "asymptote", and not with "odds".
            Below about ``beta = 2.001`` they underflow without it.
        method : {"capacity", "odds", "total"}, default "capacity"
            The closure, as in ``solve``. "odds" is the most accurate.
        d, sigma2 : float, optional
            A species' measured rate of decline and strength of noise, to use in place of the
            closure. Give both or neither, and not with "odds".

        Returns
        -------
        float or mpmath.mpf
            The evenness.

        Raises
        ------
        RefusalError
            Where ``solve`` does; if "finite" is given `dps`; and for "asymptote" without
            environmental noise.

        Warns
        -----
        UserWarning
            Where the closure is not to be trusted, so that ``solve`` has ``warnings``.

        Notes
        -----
        "finite" is the mean of ``S_half/S`` over communities of S independent draws from the SAD,
        cut off at the total. It uses a fixed quadrature that is good to 1%, so every call gives the
        same value. With "odds", a community counts by how nearly it adds up to the total.

        The other two kinds draw from the uncut SAD. With "odds", they are the paper's formulas at
        that method's `d` and `sigma2`.

        Examples
        --------
        Two or three of these 200 species hold half of the community, a share that vanishes in the
        paper's limit.

        >>> import theory
        >>> t = theory.TimeAveragedNeutral(S=200, K=2e6, mu=0.6, sigma_e=0.1, tau=8)
        >>> round(t.evenness(method="odds"), 3), t.evenness("infinite")
        (0.011, 0.0)
        >>> round(t.subs(sigma_e=0.01).evenness("infinite"), 3)
        0.176
        """
        if isinstance(kind, str) and kind in METHODS:
            raise ValueError(f"kind={kind!r} is unknown, but is a method: pass method={kind!r}")
        choose("kind", kind, _evenness.KINDS)
        _solution.check_precision(method, dps)
        if dps is not None and check_dps(dps) and kind == "finite":
            raise RefusalError(
                "the finite-S evenness has no closed form, so takes no dps: 'infinite' does"
            )
        focal = _solution.warned(self, method, d, sigma2)
        if kind == "asymptote" and not focal.sigma2:
            raise RefusalError("without environmental noise beta is infinite: use 'infinite'")
        if not focal.sigma2 and not focal.demographic:
            value = Fraction(*_evenness.equal(self.S, kind))
            return float(value) if dps is None else export(value, dps)
        if kind == "finite":
            total = self.K * (1 + focal.d * (method != "capacity" or d is not None))
            law = _solution.law(self, method, focal)
            return _evenness.finite(law, self.S, total, summing=method == "odds")
        if method == "odds":
            if focal.d <= 0:
                return 0.0
            d, sigma2, method = focal.d, focal.sigma2, "total"
        # Near beta = 2 the result magnifies the rounding of d by 1/(beta - 2)^2.
        delicate = abs(2 * focal.d - focal.sigma2) < 0.02 * focal.sigma2
        if kind == "infinite" and dps is None and not delicate:
            return _evenness.infinite(focal)
        form = _evenness.precise_infinite if kind == "infinite" else _evenness.asymptote
        build = functools.partial(_solution.precise_focal, self, method, d, sigma2)
        found = converged(lambda ctx: form(ctx, build(ctx)), dps or 15, "the evenness")
        return found if dps else float(found)

    @overload
    def stickiness(self, dps: None = None) -> float: ...
    @overload
    def stickiness(self, dps: int) -> Precise: ...
    def stickiness(self, dps: int | None = None) -> float | Precise:
        """Return the stickiness, ``K sigma_e^2/mu``, which grows as rare species stay rare longer.

        It weighs environmental noise against immigration. At a given S, a high stickiness leads
        to dominance.

        Parameters
        ----------
        dps : int, optional
            The number of correct digits, up to 10,000. With it the numbers are mpmath's; without
            it they are float64.

        Returns
        -------
        float or mpmath.mpf
            The stickiness, which is infinite without immigration.

        Raises
        ------
        ValueError
            If ``mu`` and ``sigma_e`` are both zero.

        Examples
        --------
        >>> import theory
        >>> round(theory.TimeAveragedNeutral(S=200, K=2e6, mu=0.6, sigma_e=0.1).stickiness())
        33333
        """
        if self.mu == 0 and self.sigma_e == 0:
            raise ValueError("the stickiness is 0/0 at mu=0 and sigma_e=0")
        ctx = context(20 + (0 if dps is None else check_dps(dps)))
        noise = to_mp(ctx, exact(self.K) * exact(self.sigma_e) ** 2)
        value = noise / to_mp(ctx, self.mu) if self.mu else ctx.inf
        return float(value) if dps is None else export(value, dps)

    def boundary(
        self,
        name: str,
        along: Mapping[str, ArrayLike],
        within: Mapping[str, tuple[float, float]],
        *,
        method: str = "capacity",
    ) -> Curve:
        """Trace the transition between the phases in the plane of two parameters.

        For each value of one parameter, it finds the value of the other at which dominance gives
        way to the egalitarian phase. The remaining parameters keep this model's values.

        Parameters
        ----------
        name : {"transition"}
            The line on which the closure gives ``beta = 2``.
        along : mapping
            One parameter and its values, such as ``{"S": [100, 1000]}``.
        within : mapping
            The parameter to solve for and its range, such as ``{"sigma_e": (0.001, 1)}``. It
            cannot be ``S``.
        method : {"capacity", "odds", "total"}, default "capacity"
            The closure, as in ``solve``.

        Returns
        -------
        Curve
            The points found, as ``x`` (the parameter in `along`) and ``y`` (that in `within`), and
            piece by piece as ``branches``. It has no point where S is too small for the closure to
            reach ``beta = 2``.

        Warns
        -----
        UserWarning
            If the closure is not to be trusted at some point of the line.

        Notes
        -----
        The range is scanned at 17 points, so two crossings between neighbouring points are missed.

        Examples
        --------
        With more species, it takes more noise to bring dominance.

        >>> import theory
        >>> t = theory.TimeAveragedNeutral(S=200, K=2e6, mu=0.6, sigma_e=0.1, tau=8)
        >>> t.boundary("transition", {"S": [100, 1000]}, {"sigma_e": (0.01, 0.1)}).y.round(3)
        array([0.019, 0.071])
        """
        choose("boundary", name, ["transition"])
        choose("method", method, METHODS)

        def margin(model: TimeAveragedNeutral) -> float:
            try:
                return 1 - 2 / max(model.solve(method).beta, 1) if model.mu else -1.0
            except NoRootError:
                return -1.0

        curve, branches = self._trace(name, margin, along, within), []
        doubts: tuple[str, ...] = ()
        for branch in curve.branches:
            models = [self.subs(**{curve.x_name: x, curve.y_name: y}) for x, y in branch]
            # Where the root vanishes the margin jumps, which is no crossing.
            crossed = [abs(margin(model)) < 1e-6 for model in models]
            for model in itertools.compress(models, crossed):
                doubts = doubts or model.solve(method).warnings
            branches += [branch[crossed]] * any(crossed)
        if doubts:
            message = f"the closure is not to be trusted on all of this line: {'; '.join(doubts)}"
            warn(message)
        return dataclasses.replace(curve, branches=tuple(branches))
