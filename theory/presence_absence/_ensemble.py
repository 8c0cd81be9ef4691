"""The theories of random traits by name, in either precision."""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from theory._core.parameters import Domain
from theory._core.warn import warn
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, context, export
from theory._numerics.types import Floats
from theory.presence_absence import _fluctuating, _quenched
from theory.presence_absence._quenched_precise import precisely
from theory.presence_absence._rates import Parameters, quenched, random_c

SOLVERS = {"fluctuating": _fluctuating.solve, "quenched": _quenched.solve}
METHODS = tuple(SOLVERS)
# The largest sigma_c and sigma_K/mu_K at which the error has been mapped.
WIDEST = 2
# The largest change in one species' occupancy that may be neglected without a warning.
BLUR = 0.1


def doubts(model: Parameters, method: str) -> tuple[str, ...]:
    """Return the reasons not to trust a method at these parameters."""
    M = model.S * SOLVERS[method](model).moments.m
    spread = max(model.sigma_c * random_c(model), model.sigma_K / model.mu_K)
    reasons = {
        f"sigma_c or sigma_K/mu_K is {spread:.3g}, above {WIDEST}, where a few terms make up a "
        "species' load and the richness may be far off": spread > WIDEST,
        # A species bears no load from itself, so competition alone cannot empty a community.
        f"it leaves {M:.2g} species, though competition cannot remove the last one": (
            M < 0.5 and model.S * _quenched.pool_of(model).alone() > 2 * M
        ),
    }
    return tuple(reason for reason, applies in reasons.items() if applies)


def _warn(model: Parameters, method: str) -> None:
    """Tell the caller of the model's method of any `doubts`."""
    if reasons := doubts(model, method):
        message = f"the {method} mean field is not to be trusted here: {'; '.join(reasons)}"
        warn(message)


def _warn_of_small_pool(model: Parameters, method: str, K: np.ndarray, found: np.ndarray) -> None:
    """Warn if the load's scatter between draws of the capacities would move these occupancies."""
    if model.K is not None or not model.sigma_K:
        return
    scatter, occupancy = _quenched.scatter(model), SOLVERS[method](model).occupancy
    shifts = scatter * scipy.special.ndtri((np.arange(8) + 0.5) / 8)
    blurred = occupancy(np.add.outer(shifts, K).clip(min=0)).mean(axis=0)
    if (gap := np.abs(blurred - found).max(initial=0)) > BLUR:
        warn(
            f"the occupancy at a given K may be off by about {gap:.1f}: in a pool of {model.S} "
            f"species the load differs between draws by about {scatter * model.mu_K:.2g}, "
            f"which the {method} mean field neglects"
        )


def _check_digits(model: Parameters, method: str) -> None:
    # Without random interactions the two methods are one.
    if method != "quenched" and random_c(model):
        instead = "leave it out" + ("" if model.sigma_K else ", or use method='quenched'")
        raise RefusalError(f"method={method!r} is good to 1e-4, and takes no dps: {instead}")


def mean_occupancy(model: Parameters, method: str, dps: int | None) -> float | Precise:
    """Return the occupancy, averaged over species and draws."""
    _warn(model, method)
    if dps is None:
        return SOLVERS[method](model).moments.m
    _check_digits(model, method)
    return precisely(model, lambda mean: mean(0, 1), dps)


def mean_richness(model: Parameters, method: str, dps: int | None) -> float | Precise:
    """Return S times the mean occupancy."""
    _warn(model, method)
    if dps is None:
        return model.S * SOLVERS[method](model).moments.m
    _check_digits(model, method)
    return precisely(model, lambda mean: model.S * mean(0, 1), dps)


def occupancy_at(model: Parameters, method: str, K: ArrayLike, dps: int | None) -> Floats:
    """Return the occupancy of a species of each capacity, averaged over its interactions."""
    own = np.asarray(Domain(0, open_low=True, ndim=(0, 1, 2)).check("K", K), dtype=float)
    if dps is not None:
        raise RefusalError("the occupancy at a given K is a float64: leave dps out")
    _warn(model, method)
    with np.errstate(over="ignore"):
        own = (own / model.mu_K).clip(max=1e300)
        found = SOLVERS[method](model).occupancy(own)
        _warn_of_small_pool(model, method, own, found)
    return found if found.ndim else float(found)


def freezing(model: Parameters, method: str, dps: int | None) -> float | Precise:
    """Return four times the variance of the occupancy, over species and draws."""
    _warn(model, method)
    if dps is None:
        return SOLVERS[method](model).freezing
    _check_digits(model, method)
    if not quenched(model) and model.K is None and model.c is None:
        return export(context(dps).zero, dps)
    return precisely(model, lambda mean: 4 * (mean(0, 2) - mean(0, 1) ** 2), dps)
