"""The time-averaged neutral model's parameters, and what users ask of it."""

import dataclasses
import functools
import itertools
import math
import warnings
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from theory._core.curves import Curve
from theory._core.model import Model
from theory._core.parameters import choose, non_negative, parameter, positive, whole
from theory._distributions.base import Continuous
from theory._numerics.errors import RefusalError
from theory._numerics.precision import check_dps, context, converged, exact, export, to_mp
from theory._numerics.types import Context
from theory.time_averaged import _evenness, _trust
from theory.time_averaged._closure import METHODS, Closure, NoRootError
from theory.time_averaged._laws import Focal, Law
from theory.time_averaged._precise import PreciseLaw
from theory.time_averaged._rates import check_range
from theory.time_averaged._regimes import NO_STATIONARY_LAW, classify

if TYPE_CHECKING:
    # SymPy loads with the first formula; a sweep's workers start sooner without it.
    from theory._symbolic.derivation import Derivation


@dataclasses.dataclass(frozen=True)
class Solution:
    """The exponents of the SAD, and how far to trust them.

    Attributes
    ----------
    alpha, beta : float
        ``2 mu/sigma2`` and ``1 + 2 d/sigma2``; infinite without environmental noise.
    phase : str
        "egalitarian" if beta > 2, and otherwise "dominance".
    d, sigma2 : float
        A species' mean rate of decline, and the strength of the noise in its growth.
    method : str
        The closure's name, or "calibrated" if d and sigma2 were given.
    accuracy : float or None
        How far beta may be from that of a long simulation. None if there are `warnings`, or if
        d and sigma2 were given.
    warnings : tuple of str
        Why the closure is not to be trusted at these parameters; empty if it is, or if d
        and sigma2 were given.
    """

    alpha: Any
    beta: Any
    phase: str
    d: Any
    sigma2: Any
    method: str
    accuracy: float | None
    warnings: tuple[str, ...]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class TimeAveragedNeutral(Model):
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
    >>> round(t.solve().beta, 3), t.solve().phase
    (1.592, 'dominance')
    """

    _name = "time_averaged"

    S: int = parameter(whole(1, (50, 2000)), "number of species")
    K: float = parameter(positive((1e5, 1e7)), "carrying capacity of the community")
    mu: float = parameter(non_negative((0.1, 1)), "immigration rate of each species")
    sigma_e: float = parameter(non_negative((0.01, 0.1)), "environmental noise")
    tau: float = parameter(non_negative((0, 8)), "correlation time of the environment", 0.0)
    sigma_d: float = parameter(non_negative((0, 1)), "demographic noise", 0.0)

    @classmethod
    def formulas(cls) -> dict[str, "Derivation"]:
        """Return every closed form by name, each derived from the model's equation."""
        from theory.time_averaged._formulas import derive

        return dict(derive())

    def _focal(self, method: str, d: Any, sigma2: Any, ctx: Context | None = None) -> Focal:
        """Return one species' equation, from the closure or from a measured d and sigma2."""
        choose("method", method, METHODS)
        if self.mu == 0:
            raise RefusalError(f"{NO_STATIONARY_LAW}. sim.simulate shows that slide")
        if (d is None) != (sigma2 is None):
            raise ValueError("give both d and sigma2, as a run measures them, or neither")
        if d is not None:
            d, sigma2 = positive().check("d", d), non_negative().check("sigma2", sigma2)
        check_range(self.params | {"tau": 0, "d": d, "sigma2": sigma2})
        closure = Closure(self, method, ctx)
        if d is None:
            return closure.focal(closure.root())
        d, sigma2 = (float(v) if ctx is None else to_mp(ctx, v) for v in (d, sigma2))
        return closure.focal(d)._replace(sigma2=sigma2)

    def _warned(self, method: str, d: Any, sigma2: Any) -> Focal:
        """Return `_focal`, with a warning where the closure is not to be trusted."""
        focal = self._focal(method, d, sigma2)
        if d is None and (doubts := _trust.doubts(self, method, focal)):
            message = f"the closure is not to be trusted here: {'; '.join(doubts)}"
            warnings.warn(message, UserWarning, stacklevel=3)
        return focal

    def solve(
        self,
        method: str = "capacity",
        dps: int | None = None,
        *,
        d: float | None = None,
        sigma2: float | None = None,
    ) -> Solution:
        """Predict alpha, beta and the phase, without simulating.

        It takes ``sigma2 = sigma_e^2``, and finds the d at which S species add up to the total
        J: ``S integral_0^J n P(n) dn = J``. The result does not depend on tau.

        Parameters
        ----------
        method : {"capacity", "total"}
            Take J as K, or as ``K (1 + d)``. They agree while d is small; the second also holds
            under heavy immigration.
        dps : int, optional
            The number of correct digits of the closure's solution.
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

        def numbers(focal: Focal) -> tuple[Any, ...]:
            if not focal.sigma2:
                return math.inf, math.inf, focal.d, focal.sigma2
            return 2 * focal.mu / focal.sigma2, 1 + 2 * focal.d / focal.sigma2, *focal[1:3]

        rough = self._focal(method, d, sigma2)
        found = numbers(rough)
        if dps is not None:
            found = converged(
                lambda ctx: numbers(self._focal(method, d, sigma2, ctx)), check_dps(dps), "solve"
            )
        doubts = _trust.doubts(self, method, rough) if d is None else ()
        accuracy = None if doubts or d is not None else _trust.accuracy(self, method, rough).beta
        name = method if d is None else "calibrated"
        alpha, beta, d, sigma2 = found
        return Solution(alpha, beta, classify(beta), d, sigma2, name, accuracy, doubts)

    def sad(
        self,
        method: str = "capacity",
        dps: int | None = None,
        *,
        d: float | None = None,
        sigma2: float | None = None,
    ) -> Continuous:
        """Return the species abundance distribution; the arguments are as in `solve`.

        It is the inverse gamma law of Eq. 4, or with demographic noise the beta prime law of
        Eq. 6, which at ``sigma_e = 0`` is a gamma law. As in the paper it is not cut off at K, so
        its mean is infinite for beta <= 2.

        Warns
        -----
        UserWarning
            Where `solve` has ``warnings``.
        """
        focal = self._warned(method, d, sigma2)
        if not focal.sigma2 and not focal.demographic:
            raise RefusalError(
                f"without noise there is no density: every species rests at {focal.mean():.6g}"
            )
        if dps is None:
            return Law(focal)
        build = functools.partial(self._focal, method, d, sigma2)
        return PreciseLaw(build, Law(focal), check_dps(dps))

    def evenness(
        self,
        kind: str = "finite",
        dps: int | None = None,
        *,
        method: str = "capacity",
        d: float | None = None,
        sigma2: float | None = None,
    ) -> Any:
        """Return S_half/S, where S_half is the fewest species that hold over half of the total.

        Parameters
        ----------
        kind : {"finite", "infinite", "asymptote"}
            "finite" estimates a run's time average. It is the mean of S_half/S over communities
            of S independent draws from the SAD cut off at the total, by a fixed quadrature that
            is good to 1%, so every call gives the same value. "infinite" is the paper's value
            for infinitely many draws from the uncut SAD, which is zero unless beta > 2.
            "asymptote" is its leading form as beta falls to 2 (Eq. 5).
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
        choose("kind", kind, _evenness.KINDS)
        if dps is not None and check_dps(dps) and kind == "finite":
            raise RefusalError(
                "the finite-S evenness has no closed form, so takes no dps: 'infinite' does"
            )
        focal = self._warned(method, d, sigma2)
        if kind == "asymptote" and not focal.sigma2:
            raise RefusalError("without environmental noise beta is infinite: use 'infinite'")
        if not focal.sigma2 and not focal.demographic:
            value = Fraction(*_evenness.equal(self.S, kind))
            return float(value) if dps is None else export(value, dps)
        if kind == "finite":
            total = self.K * (1 + focal.d * (method == "total" or d is not None))
            return _evenness.finite(focal, self.S, total)
        # Near beta = 2 the result magnifies the rounding of d by 1/(beta - 2)^2.
        delicate = abs(2 * focal.d - focal.sigma2) < 0.02 * focal.sigma2
        if kind == "infinite" and dps is None and not delicate:
            return _evenness.infinite(focal)
        form = _evenness.precise_infinite if kind == "infinite" else _evenness.asymptote
        value = converged(
            lambda ctx: form(ctx, self._focal(method, d, sigma2, ctx)), dps or 15, "the evenness"
        )
        return value if dps else float(value)

    def stickiness(self, dps: int | None = None) -> Any:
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
                return 1 - 2 / model.solve(method).beta if model.mu else -1.0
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
