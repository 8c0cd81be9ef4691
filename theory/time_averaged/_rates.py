"""The model's equation, and the scales that its parameters set."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypeVar

from theory._numerics.errors import RefusalError
from theory.time_averaged._parameters import Parameters

if TYPE_CHECKING:
    import sympy as sp

_T = TypeVar("_T", float, "sp.Expr")
# Within these, no square or ratio of the parameters leaves float64.
SMALLEST, LARGEST = 1e-40, 1e40


def check_range(values: Mapping[str, float | None]) -> None:
    """Refuse values, other than zero, that are too large or too small to compute with."""
    for name, value in values.items():
        if value and not SMALLEST <= value <= LARGEST:
            raise RefusalError(
                f"{name}={value:g} is beyond the supported range, {SMALLEST:g} to {LARGEST:g}"
            )


def growth(r: _T, total: _T, K: _T) -> _T:
    """Return the growth rate per individual, among `total` individuals (Eq. 2)."""
    return 1 + r - total / K


def change(n: _T, mu: _T, r: _T, total: _T, K: _T) -> _T:
    """Return the rate of change of a species of n individuals, before demographic noise."""
    return mu + n * growth(r, total, K)


def demographic_variance(n: _T, sigma_d: _T) -> _T:
    """Return the variance per unit time that births and deaths add to it."""
    return sigma_d**2 * n


def calm_excess(model: Parameters) -> float:
    """Return ``J/K - 1`` without noise, where it balances immigration."""
    inflow = model.mu / model.K * model.S
    return 2 * inflow / (1 + math.sqrt(1 + 4 * inflow))


def turnover_time(model: Parameters) -> float:
    """Return roughly how long the community remembers its composition; inf if for ever."""
    if model.mu == 0:
        return math.inf
    if model.S == 1:
        return 1 + model.tau
    noise = model.sigma_e**2
    # Immigration evens the shares out; noise walks ln N between the floor and K.
    depth = math.log1p(model.K * noise / (model.mu + model.sigma_d**2))
    return model.tau + 1 / (calm_excess(model) + noise / (2 + depth**2 / 4))
