"""The time-averaged neutral model, and what users ask of it."""

import dataclasses
import functools
import itertools
import warnings
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, overload

from numpy.typing import ArrayLike

from theory._core.curves import Curve
from theory._core.parameters import choose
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
    """S species whose growth rates fluctuate independently around the same mean.

    Parameters
    ----------
    S : int
        The number of species.
    K : float
        The carrying capacity of the whole community.
    mu : float
        The immigration rate of each species.
    sigma_e : float
        Environmental noise: the integral of r over a long time t has the variance
        ``sigma_e^2 t``. The standard deviation of r itself is ``sigma_e/sqrt(2 tau)``.
    tau : float
        The correlation time of r; zero is white noise, in Stratonovich's sense.
    sigma_d : float
        Demographic noise.

    Notes
    -----
    With J the total, ``dN_i = (mu + N_i (1 + r_i - J/K)) dt + sigma_d sqrt(N_i) dB_i`` and
    ``tau dr_i = -r_i dt + sigma_e dW_i``.

    References
    ----------
    D. A. Kessler and N. M. Shnerb (2024), "Dominance to egalitarian transition in diverse
    communities", arXiv:2407.08451.

    Examples
    --------
    >>> t = TimeAveragedNeutral(S=200, K=2e6, mu=0.6, sigma_e=0.1, tau=8)
    >>> s = t.solve("odds")
    >>> round(s.beta, 3), round(s.simpson, 3), s.phase
    (1.583, 0.324, 'dominance')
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
        """Return every closed form by name, each derived from the model's equation."""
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
        """Predict d, sigma2, alpha, beta and the phase, without simulating.

        Every method takes the noise as white, so the result does not depend on tau.

        Parameters
        ----------
        method : {"capacity", "odds", "total"}
            "odds" is the most accurate, and also gives Simpson's index. It solves the diffusion
            of a species' log-odds; alpha and beta belong to the nearest law of Eq. 4's form.
            The others take ``sigma2 = sigma_e^2``, and find the d at which S species add up to
            the total J: ``S integral_0^J n P(n) dn = J``. "capacity" takes J as K, and "total"
            as ``K (1 + d)``, which also holds under heavy immigration.
        dps : int, optional
            The number of correct digits of the closure's solution; not for "odds".
        d, sigma2 : float, optional
            Measured values, such as a run's, to use in place of the closure, as the paper does.

        Returns
        -------
        Solution
            With the ``accuracy`` of beta, or ``warnings`` where none can be stated.

        Raises
        ------
        RefusalError
            If mu = 0, or if S is so small that the closure has no root.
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
        """Return the species abundance distribution; the arguments are as in `solve`.

        With "odds" it lies between zero and the total ``K (1 + d)``. Otherwise it is the inverse
        gamma law of Eq. 4, or with demographic noise the beta prime law of Eq. 6, which at
        ``sigma_e = 0`` is a gamma law. As in the paper those are not cut off at K, so their mean
        is infinite for beta <= 2.

        Warns
        -----
        UserWarning
            Where `solve` has ``warnings``.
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
        """Return S_half/S, where S_half is the fewest species that hold over half of the total.

        Parameters
        ----------
        kind : {"finite", "infinite", "asymptote"}
            "finite" estimates a run's time average. It is the mean of S_half/S over communities
            of S independent draws from the SAD cut off at the total, by a fixed quadrature that
            is good to 1%, so every call gives the same value. With "odds", a community counts
            by how nearly it adds up to the total. "infinite" is the paper's value for
            infinitely many draws from the uncut SAD, which is zero unless beta > 2.
            "asymptote" is its leading form as beta falls to 2 (Eq. 5). With "odds", those
            two are the paper's formulas at that method's d and sigma2.
        dps : int, optional
            The number of correct digits, for "infinite" and "asymptote". Below about
            beta = 2.001 they underflow without it.
        method, d, sigma2
            As in `solve`.

        Warns
        -----
        UserWarning
            Where `solve` has ``warnings``.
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
        """Return ``K sigma_e^2/mu``, which grows as rare species stay rare for longer."""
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

        Parameters
        ----------
        name : {"transition"}
            The line on which the closure gives beta = 2.
        along : mapping
            One parameter and its values, such as ``{"S": [100, 1000]}``.
        within : mapping
            The parameter to solve for and its range, such as ``{"sigma_e": (0.001, 1)}``.
        method : str
            As in `solve`.

        Returns
        -------
        Curve
            With ``x``, ``y`` and ``branches``. It has no point where S is too small for the
            closure to reach beta = 2.

        Warns
        -----
        UserWarning
            If the closure is not to be trusted at some point of the line.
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
            warnings.warn(message, UserWarning, stacklevel=2)
        return dataclasses.replace(curve, branches=tuple(branches))
