"""Where the odds closure holds, and how well."""

from typing import NamedTuple

from theory.time_averaged import _odds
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


def doubts(model: Parameters) -> tuple[str, ...]:
    """Return the reasons not to trust the closure."""
    odds = _odds.solve(model)
    colour = odds.focal.d * model.tau * bool(model.sigma_e)
    reasons = {
        f"S={model.S} is below 5": bool(model.sigma_e) and model.S < 5,
        f"Simpson's index {odds.simpson:.2g} is above 0.55": odds.simpson > 0.55,
        f"d tau={colour:.2g} is above 0.1": colour > 0.1,
    }
    return tuple(reason for reason, applies in reasons.items() if applies)


def accuracy(model: Parameters, ito: bool) -> Accuracy:
    """Return the bounds that hold where there are no `doubts`."""
    d, sigma2 = _odds.solve(model).focal.d, _odds.solve(model).focal.sigma2
    beta = 0.04 * 2 * d / sigma2 if sigma2 else 0.0
    return Accuracy(beta, 0.006 + 0.15 * d * model.tau, 0.35, 0.03, 0.05, 0.05, 0.05)
