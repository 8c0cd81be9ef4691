"""Where the odds closure holds, and how well.

Each coefficient is the least that covers the error map of
tests/benchmarks/bench_odds_time_averaged.py, raised by about a third.
"""

import math
from typing import NamedTuple

import numpy as np

from theory.time_averaged import _odds
from theory.time_averaged._odds_law import OddsLaw
from theory.time_averaged._parameters import Parameters


class Accuracy(NamedTuple):
    """Bounds on the error of `beta`, the KS distance of the `sad`, and the others' relative errors.

    Only the odds closure states the last four.
    """

    beta: float
    sad: float
    evenness: float
    d: float | None = None
    sigma2: float | None = None
    alpha: float | None = None
    simpson: float | None = None


def _highest_simpson(S: int) -> float:
    """Return the index up to which the assumed shape of y(x) serves."""
    return min(0.55, 1.3 / math.pow(math.log(S), 0.75))


def doubts(model: Parameters) -> tuple[str, ...]:
    """Return the reasons not to trust the closure."""
    odds, S, noisy = _odds.solve(model), model.S, model.sigma_e > 0
    colour, highest = odds.focal.d * model.tau, _highest_simpson(S)
    drift = model.sigma_d**2 / (2 * model.mu * S)
    # A pair needs no shape for y(x), so its d is right.
    shape = ", and the assumed shape of y(x) is poor" if S > 2 else ""
    harm = "the closure puts d too high" if S > 2 else "the total's fluctuation blurs the law's end"
    reasons = {
        f"S={S} is below 5, so beta means little{shape}": noisy and S < 5,
        f"Simpson's index {odds.simpson:.2g} is above {highest:.2g}, where one species holds most "
        f"of the total and {harm}": noisy and odds.simpson > highest,
        f"d tau={colour:.2g} is above 0.05, so the noise is not nearly white and the true law is "
        "narrower": noisy and colour > 0.05,
        f"2 mu S/sigma_d^2={1 / (drift or 1):.2g} is below 2, so demographic noise leaves few "
        "species present": drift > 0.5,
        f"sigma_d^2/J={model.sigma_d**2 / odds.total:.2g} is above 0.05, so demographic noise "
        "shakes the total": model.sigma_d**2 > 0.05 * odds.total,
        f"sigma_e={model.sigma_e:g} is above 0.5, so the total fluctuates widely": (
            model.sigma_e > 0.5
        ),
    }
    return tuple(reason for reason, applies in reasons.items() if applies)


def _stratonovich(model: Parameters, odds: _odds.Odds) -> dict[str, float]:
    """Return the bounds; that of beta is relative to beta - 1."""
    S, Y, sigma_e, (mu, d, sigma2, demographic) = model.S, odds.simpson, model.sigma_e, odds.focal
    d, noise = abs(d) or math.ulp(1), sigma_e**2
    # The causes of error: the assumed shape, the noise's memory, and the total's fluctuation.
    shape = (Y * math.log(S) ** 0.75) ** 4 * bool(noise)
    colour, births, heavy = d * model.tau, demographic / odds.total, d / (1 + d) / S
    # The environment's part in the law's width, and 1/beta.
    part = sigma2 / (sigma2 + demographic * d / mu)
    tail = sigma2 / (sigma2 + 2 * d)
    # How far a run's sigma^2 strays with the demographic noise that it must subtract.
    drift, g = demographic / (2 * mu * S), births / (noise or math.inf)

    unsteady = sigma_e * (0.3 * Y + 0.08) / S + 0.016 * noise * Y + 0.09 * heavy
    sad = 0.001 + 0.003 * Y + 0.0028 * shape + 0.17 * colour * part + unsteady
    unsteady = 0.06 * noise / S + births * (0.2 + 0.6 * births / d)
    decline = 0.001 + 0.035 * Y**2 + 0.003 * shape + colour * tail + unsteady
    spread = 0.004 + (0.08 + 0.2 * colour) * Y + 0.17 / S + 0.01 * drift + 0.1 * g
    beta = 0.006 + 1.1 * colour + 0.045 * Y + (0.15 + 0.25 * Y) / S + 0.2 * heavy
    simpson = 0.01 + 0.04 * Y + 0.002 * shape + tail * (0.7 * colour + 0.9 * noise) + 0.3 * births
    evenness = 0.02 + tail * (0.1 + 0.01 * shape + 3 * colour * tail) + 0.28 * min(Y**0.5, 0.3)
    return {
        "beta": beta + 0.01 * drift + 0.1 * g,
        "sad": sad,
        "evenness": evenness,
        "d": decline,
        "sigma2": spread,
        "alpha": spread + 1.1 * colour,
        "simpson": simpson,
    }


def _ito_shifts(model: Parameters, odds: _odds.Odds) -> dict[str, float]:
    """Return how far Ito's convention, which lowers the total, moves each prediction."""
    other = _odds.solve(model, True)
    d, sigma2 = (abs(other.focal.d / odds.focal.d - 1), other.focal.sigma2 / odds.focal.sigma2 - 1)
    simpson = abs(other.simpson / odds.simpson - 1)
    ours, theirs = (OddsLaw(each.table, each.total) for each in (odds, other) if each.table)
    n = theirs.ppf(np.linspace(0, 1, 201))
    return {
        "beta": d + abs(sigma2),
        "sad": float(np.abs(ours.cdf(n) - theirs.cdf(n)).max()),
        "evenness": 2 * simpson,
        "d": d,
        "sigma2": abs(sigma2),
        "alpha": abs(sigma2),
        "simpson": simpson,
    }


def accuracy(model: Parameters, ito: bool) -> Accuracy:
    """Return the bounds that hold where there are no `doubts`, against a run in either sense."""
    odds = _odds.solve(model)
    if odds.table is None:
        return Accuracy(*[0.0] * len(Accuracy._fields))
    bounds = _stratonovich(model, odds)
    if ito and model.sigma_e:
        shifts = _ito_shifts(model, odds)
        bounds = {name: bound + 1.2 * shifts[name] for name, bound in bounds.items()}
    _, d, sigma2, _ = odds.focal
    bounds["beta"] *= 2 * abs(d) / sigma2 if sigma2 else 0.0
    return Accuracy(**bounds)
