"""The Langevin approximations (SI 5-7) and the deterministic equations (Eq. 4)."""

import numpy as np

from sim._compile.jit import kernel
from sim._random.feller import feller_step

METHODS = ("langevin", "langevin-sqrt", "deterministic")


@kernel
def _deaths(x: np.ndarray, rates: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return each species' death rate per individual."""
    r_minus, own, shared = rates[2:]
    alive = np.maximum(x, 0)
    return r_minus + (alive @ matrix if len(matrix) else own * alive + shared * alive.sum())


@kernel
def _drift(x: np.ndarray, rates: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return rates[0] + x * (rates[1] - _deaths(x, rates, matrix))


@kernel
def advance(
    rng: np.random.Generator,
    method: int,
    rates: np.ndarray,
    matrix: np.ndarray,
    x: np.ndarray,
    sad: np.ndarray,
    richness: np.ndarray,
    steps: int,
    dt: float,
) -> tuple:
    """Take up to `steps`; return how many, and the time integral of the squared total.

    Abundances are counted at the nearest whole number. It stops early if `sad` is too short.
    """
    mu, r_plus, r_minus = rates[:3]
    square = 0.0
    for step in range(steps):
        if not x.max() < len(sad) - 1:
            return step, square
        present, total = 0, 0
        for value in x:
            count = max(int(value + 0.5), 0)
            sad[count] += dt
            present, total = present + (count > 0), total + count
        richness[present] += dt
        square += dt * float(total) ** 2
        if method == 2:
            k1 = _drift(x, rates, matrix)
            k2 = _drift(x + dt / 2 * k1, rates, matrix)
            k3 = _drift(x + dt / 2 * k2, rates, matrix)
            x += dt / 6 * (k1 + 2 * k2 + 2 * k3 + _drift(x + dt * k3, rates, matrix))
            continue
        deaths = _deaths(x, rates, matrix)
        for i in range(len(x)):
            growth = r_plus - deaths[i]
            # The variance q+ + q- is linear in x, and vanishes just below zero, at -shift.
            noise = r_plus + deaths[i] if method == 0 else r_plus - r_minus
            shift = mu / noise if method == 0 else 0.0
            above = max(x[i] + shift, 0.0)
            x[i] = feller_step(rng, above, mu - growth * shift, growth, noise, dt) - shift
    return steps, square
