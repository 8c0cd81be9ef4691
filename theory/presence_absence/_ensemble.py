"""The theories of random traits by name, in either precision."""

import numpy as np
from numpy.typing import ArrayLike

from theory._core.parameters import Domain
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, context, export
from theory._numerics.types import Floats
from theory.presence_absence import _fluctuating, _quenched
from theory.presence_absence._quenched_precise import precisely
from theory.presence_absence._rates import Parameters, quenched

SOLVERS = {"fluctuating": _fluctuating.solve, "quenched": _quenched.solve}
METHODS = tuple(SOLVERS)


def _check_digits(method: str) -> None:
    if method != "quenched":
        raise RefusalError(f"method={method!r} is good to 1e-4, and takes no dps: leave it out")


def mean_occupancy(model: Parameters, method: str, dps: int | None) -> float | Precise:
    """Return the occupancy, averaged over species and draws."""
    if dps is None:
        return SOLVERS[method](model).moments.m
    _check_digits(method)
    return precisely(model, lambda mean: mean(0, 1), dps)


def mean_richness(model: Parameters, method: str, dps: int | None) -> float | Precise:
    """Return S times the mean occupancy."""
    if dps is None:
        return model.S * SOLVERS[method](model).moments.m
    _check_digits(method)
    return precisely(model, lambda mean: model.S * mean(0, 1), dps)


def occupancy_at(model: Parameters, method: str, K: ArrayLike, dps: int | None) -> Floats:
    """Return the occupancy of a species of each capacity, averaged over its interactions."""
    own = np.asarray(Domain(0, open_low=True, ndim=(0, 1, 2)).check("K", K), dtype=float)
    if dps is not None:
        raise RefusalError("the occupancy at a given K is a float64: leave dps out")
    with np.errstate(over="ignore"):
        found = SOLVERS[method](model).occupancy((own / model.mu_K).clip(max=1e300))
    return found if found.ndim else float(found)


def freezing(model: Parameters, method: str, dps: int | None) -> float | Precise:
    """Return four times the variance of the occupancy, over species and draws."""
    if dps is None:
        return SOLVERS[method](model).freezing
    _check_digits(method)
    if not quenched(model) and model.K is None and model.c is None:
        return export(context(dps).zero, dps)
    return precisely(model, lambda mean: 4 * (mean(0, 2) - mean(0, 1) ** 2), dps)
