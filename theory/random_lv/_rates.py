"""The model's equation and its ensemble, for floats, arrays and symbols alike."""

from typing import TYPE_CHECKING, TypeVar

import numpy as np

from theory._numerics.errors import RefusalError
from theory.random_lv._parameters import Parameters

if TYPE_CHECKING:
    import sympy as sp

MAX_SPECIES = 20_000
_T = TypeVar("_T", float, np.ndarray, "sp.Expr")


def drift(N: _T, lam: _T | float, capacity: _T | float, field: _T | float) -> _T:
    """Return the mean rate of change of a species; `field` is ``sum_j alpha_ij N_j``."""
    return lam + N * (capacity - N - field)


def variance(N: _T, D: _T | float) -> _T:
    """Return the variance of its change per unit time."""
    return 2 * D * N


def mirrored(forth: _T, other: _T, gamma: _T | float) -> _T:
    """Return the deviation of alpha_ji, from that of alpha_ij and an independent one like it."""
    return gamma * forth + (1 - gamma * gamma) ** (1 / 2) * other


def draw_capacities(model: Parameters, generator: "np.random.Generator") -> np.ndarray:
    """Return the model's capacities, or a draw of them."""
    if model.capacities is not None:
        return np.array(model.capacities)
    return model.K + model.sigma_K * generator.standard_normal(model.S)


def check_size(S: int) -> None:
    """Refuse a matrix that would not fit in memory."""
    if S > MAX_SPECIES:
        raise RefusalError(
            f"S={S} is too many: a matrix may have {MAX_SPECIES:,} species. "
            "The model's solve() and sad() give the limit of large S"
        )


def draw_disorder(model: Parameters, generator: "np.random.Generator") -> np.ndarray:
    """Return a draw of ``alpha - mu/S`` in float32; at gamma = 1, its strict lower triangle."""
    check_size(model.S)
    matrix, size = np.zeros((model.S, model.S), np.float32), model.sigma / model.S**0.5
    for i in range(1, model.S):
        matrix[i, :i] = size * generator.standard_normal(i)
    if model.gamma != 1:
        for i in range(1, model.S):
            matrix[:i, i] = mirrored(
                matrix[i, :i], size * generator.standard_normal(i), model.gamma
            )
    return matrix
