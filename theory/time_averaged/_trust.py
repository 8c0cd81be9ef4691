"""Where the one-species laws hold, and how well.

The limits and coefficients are empirical bounds on differences from simulation;
tests/benchmarks/bench_accuracy_time_averaged.py checks them at random parameters.
"""

import math

from theory.time_averaged import _odds_trust
from theory.time_averaged._laws import Focal
from theory.time_averaged._odds_trust import Accuracy
from theory.time_averaged._parameters import Parameters


def _beta(focal: Focal[float]) -> float:
    return 1 + 2 * focal.d / focal.sigma2 if focal.sigma2 else math.inf


def _colour(model: Parameters, focal: Focal[float]) -> float:
    """Return the environment's memory over a species' own."""
    return focal.d * model.tau if focal.sigma2 else 0.0


def _drift(model: Parameters, focal: Focal[float]) -> float:
    """Return the strength of demographic noise against all immigration."""
    return focal.demographic / (2 * focal.mu * model.S)


def _offset(method: str, focal: Focal[float]) -> float:
    """Return by how many of its own widths the law is misplaced if the total is taken as K."""
    variance = focal.sigma2 / (2 * focal.d) + focal.demographic / (2 * focal.mu)
    return focal.d / math.sqrt(min(variance, 1) or 1) if method == "capacity" else 0.0


def doubts(model: Parameters, method: str, focal: Focal[float]) -> tuple[str, ...]:
    """Return the reasons not to trust a closure's law, or with "calibrated" a measured one."""
    if method == "odds":
        return _odds_trust.doubts(model)
    noisy, predicted = bool(focal.sigma2 or focal.demographic), method != "calibrated"
    colour, drift, beta = _colour(model, focal), _drift(model, focal), _beta(focal)
    fewest, slowest = (20, 0.1) if predicted else (5, 1)
    reasons = {
        f"S={model.S} is below {fewest}, so species are far from independent": (
            noisy and fewest > model.S
        ),
        f"beta={beta:.3g} is below 1.45, where one species holds most of the total and the "
        "closure puts d too low": predicted and beta < 1.45,
        f"d tau={colour:.2g} is above {slowest}, so the noise is not nearly white and the "
        "true law is narrower": colour > slowest,
        f"2 mu S/sigma_d^2={1 / (drift or 1):.2g} is below 10, so demographic noise leaves few "
        "species present": drift > 0.1,
        f"the total exceeds K by the fraction d={focal.d:.2g}, which this method neglects: use "
        "method='total'": _offset(method, focal) > 0.03,
        f"sigma_e={model.sigma_e:g} is above 0.7, so the total fluctuates widely": (
            model.sigma_e > 0.7
        ),
    }
    return tuple(reason for reason, applies in reasons.items() if applies)


def accuracy(
    model: Parameters, method: str, focal: Focal[float] | None = None, *, ito: bool = False
) -> Accuracy:
    """Return the bounds that hold where there are no `doubts`.

    Only "odds" needs no `focal`, and can allow for a run whose noise is in Ito's sense.
    """
    if method == "odds" or focal is None:
        return _odds_trust.accuracy(model, ito)
    beta, colour, drift = _beta(focal), _colour(model, focal), _drift(model, focal)
    sad = 0.008 + 1.1 / model.S + 0.2 * colour + 0.15 * drift + 0.5 * _offset(method, focal)
    if method != "calibrated":
        sad += 0.09 * max(2 - beta, 0)
    relative = 1.2 / model.S + 1.5 * drift + focal.d * (method == "capacity")
    error = 0.05 + 0.3 * colour + (beta - 1) * relative if focal.sigma2 else 0.0
    return Accuracy(error, sad, 0.35 if beta < 2.5 else 0.15)
