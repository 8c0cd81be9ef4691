"""From a model's parameters to one species' equation, and the exponents of its law."""

import dataclasses
import math
from typing import Generic

from theory._core.parameters import choose, non_negative, positive
from theory._core.warn import warn
from theory._distributions.base import Continuous, N
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, check_dps, converged, to_mp
from theory._numerics.types import Context, Mpf, R, Real
from theory.time_averaged import _odds, _trust
from theory.time_averaged._closure import FloatClosure, PreciseClosure
from theory.time_averaged._laws import Focal, Law
from theory.time_averaged._odds_law import OddsLaw
from theory.time_averaged._parameters import Parameters
from theory.time_averaged._rates import check_range
from theory.time_averaged._regimes import NO_STATIONARY_LAW, classify

METHODS = ("odds", "capacity", "total")


@dataclasses.dataclass(frozen=True)
class Solution(Generic[N]):
    """The exponents of the SAD and how far to trust them, from ``TimeAveragedNeutral.solve``.

    Without demographic noise the SAD is proportional to ``exp(-alpha/n) n^-beta`` (Eq. 4). With
    ``dps``, the numbers ``alpha``, ``beta``, ``d`` and ``sigma2`` are mpmath's.

    Attributes
    ----------
    alpha : float
        ``2 mu/sigma2``: the scale of the abundances, since Eq. 4 peaks at ``alpha/beta``. It is
        infinite without environmental noise.
    beta : float
        ``1 + 2 d/sigma2``: the exponent of the SAD's tail. It too is infinite without
        environmental noise.
    phase : {"egalitarian", "dominance"}
        "egalitarian" if ``beta > 2``: it takes a finite share of the species to make up half of
        the community. Otherwise a few species hold that half.
    d : float
        A species' mean rate of decline, which immigration makes up for: the mean of ``J/K - 1``,
        with J the total abundance.
    sigma2 : float
        The strength of the noise in a species' growth rate.
    method : str
        The closure's name, or "calibrated" if ``d`` and ``sigma2`` were given.
    accuracy : float or None
        How far ``beta`` may be from that of a long simulation. None if there are ``warnings``, or
        if ``d`` and ``sigma2`` were given.
    warnings : tuple of str
        Why the closure is not to be trusted at these parameters; empty if it is, or if ``d``
        and ``sigma2`` were given.
    simpson : float or None
        Simpson's index, the mean of the sum of the squared shares: the chance that two random
        individuals are of the same species. Only "odds" predicts it.
    """

    alpha: N
    beta: N
    phase: str
    d: N
    sigma2: N
    method: str
    accuracy: float | None
    warnings: tuple[str, ...]
    simpson: float | None = None


def _measured(
    model: Parameters, method: str, d: float | None, sigma2: float | None
) -> tuple[float, float] | None:
    """Check a request, and return its d and sigma2 if it has them."""
    choose("method", method, METHODS)
    if model.mu == 0:
        raise RefusalError(f"{NO_STATIONARY_LAW}. sim.simulate shows that slide")
    if (d is None) != (sigma2 is None):
        raise ValueError("give both d and sigma2, as a run measures them, or neither")
    if d is not None and method == "odds":
        raise ValueError(
            "method='odds' predicts d and sigma2 itself: leave it out to use measured values"
        )
    if d is not None:
        d, sigma2 = positive().check("d", d), non_negative().check("sigma2", sigma2)
    check_range(model.params | {"tau": 0, "d": d, "sigma2": sigma2})
    return None if d is None or sigma2 is None else (d, sigma2)


def focal(
    model: Parameters, method: str, d: float | None = None, sigma2: float | None = None
) -> Focal[float]:
    """Return one species' equation, from the closure or from a measured d and sigma2."""
    given, closure = _measured(model, method, d, sigma2), FloatClosure(model, method)
    if method == "odds":
        return _odds.solve(model).focal
    return closure.focal(*map(float, given or [closure.root()]))


def check_precision(method: str, dps: int | None) -> None:
    """Refuse `dps` for the method that has none."""
    if dps is not None and check_dps(dps) and method == "odds":
        raise RefusalError(
            "the odds closure has no closed form, so takes no dps: 'capacity' and 'total' do"
        )


def law(model: Parameters, method: str, found: Focal[float]) -> Continuous[float]:
    """Return the method's SAD in float64, given what `focal` has `found`."""
    if not found.sigma2 and not found.demographic:
        raise RefusalError(
            f"without noise there is no density: every species rests at {found.mean():.6g}"
        )
    if method == "odds" and (odds := _odds.solve(model)).table:
        return OddsLaw(odds.table, odds.total)
    return Law(found)


def precise_focal(
    model: Parameters, method: str, d: float | None, sigma2: float | None, ctx: Context
) -> Focal[Mpf]:
    """Return `focal` in the numbers of `ctx`."""
    given, closure = _measured(model, method, d, sigma2), PreciseClosure(model, method, ctx)
    return closure.focal(*(to_mp(ctx, v) for v in given or [closure.root()]))


def warned(
    model: Parameters, method: str, d: float | None = None, sigma2: float | None = None
) -> Focal[float]:
    """Return `focal`, with a warning where the closure is not to be trusted."""
    found = focal(model, method, d, sigma2)
    if d is None and (doubts := _trust.doubts(model, method, found)):
        message = f"the closure is not to be trusted here: {'; '.join(doubts)}"
        warn(message)
    return found


def _numbers(focal: Focal[R]) -> tuple[R | float, ...]:
    """Return alpha, beta, d and sigma2."""
    mu, d, sigma2, _ = focal
    return (
        (2 * mu / sigma2, 1 + 2 * d / sigma2, d, sigma2)
        if sigma2
        else (math.inf, math.inf, d, sigma2)
    )


def solve(
    model: Parameters,
    method: str = "capacity",
    dps: int | None = None,
    d: float | None = None,
    sigma2: float | None = None,
) -> Solution[float | Precise]:
    """Return the solution in float64, or with `dps` correct digits."""

    def compute(ctx: Context) -> tuple[Real, ...]:
        return _numbers(precise_focal(model, method, d, sigma2, ctx))

    check_precision(method, dps)
    rough = focal(model, method, d, sigma2)
    found = _numbers(rough) if dps is None else converged(compute, check_dps(dps), "solve")
    doubts = _trust.doubts(model, method, rough) if d is None else ()
    accuracy = None if doubts or d is not None else _trust.accuracy(model, method, rough).beta
    name = method if d is None else "calibrated"
    alpha, beta, decline, noise = found
    simpson = _odds.solve(model).simpson if method == "odds" else None
    return Solution(alpha, beta, classify(beta), decline, noise, name, accuracy, doubts, simpson)
