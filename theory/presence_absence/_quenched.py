"""The quenched mean field: each species keeps its own capacity K and its own gamma load H.

Capacities and loads are in units of mu_K. The unknowns are ``A = E[K p]`` and the ratio ``B/A``
with ``B = E[K^2 p]``, which sets the scale of H. At a given scale a larger A makes every load
heavier and so lowers ``E[K p]``: there is exactly one A. With one spread, that is all.
"""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np
import scipy

from theory._numerics.errors import ConvergenceError, RefusalError
from theory._numerics.precision import exact
from theory._numerics.roots import root_between
from theory.presence_absence._averages import COARSE, FINE, Load, capacities, over_load
from theory.presence_absence._mean_field import stiffness
from theory.presence_absence._rates import Parameters, log_width, random_c

# The largest sigma_K/mu_K, and the least occupancy that the log-normal's far tail cannot move.
WIDEST, RAREST = 100, 1e-12


class Moments(NamedTuple):
    """The means over species of p, K p, K^2 p and p^2."""

    m: float
    A: float
    B: float
    square: float


@dataclasses.dataclass(frozen=True, eq=False)
class Pool:
    """A model in units of mu_K, where ``p = expit((K + shift - H)/width)``."""

    shift: float
    width: float
    # The mean of H over A, and its scale over B/A.
    strength: float
    scale: float
    # The standard deviation of ln K; where that is zero, the capacities themselves.
    spread: float
    given: np.ndarray

    def load(self, A: float, ratio: float) -> Load:
        """Return the law of H, given A and B/A."""
        return Load(self.strength * A, self.scale * ratio)

    def moments(self, A: float, ratio: float, order: int = FINE) -> Moments:
        """Return the moments under that load."""
        load = self.load(A, ratio)
        K, weights = self.given, np.full(len(self.given), 1 / len(self.given))
        if self.spread:
            K, weights = capacities(self.spread, self.shift, self.width, load, order)
        p, square = over_load(K + self.shift, self.width, load, order)
        return Moments(*(float(weights @ x) for x in (p, K * p, K * K * p, square)))


@dataclasses.dataclass(frozen=True)
class Solution:
    """The self-consistent load, and the moments under it."""

    pool: Pool
    load: Load
    moments: Moments

    @property
    def freezing(self) -> float:
        """Four times the variance of p over species."""
        return max(4 * (self.moments.square - self.moments.m**2), 0.0)

    def occupancy(self, K: np.ndarray) -> np.ndarray:
        """Return the mean of p over the load, at each capacity."""
        return over_load(K + self.pool.shift, self.pool.width, self.load)[0].clip(max=1)


def pool_of(model: Parameters) -> Pool:
    """Return the model in units of mu_K, or refuse it."""
    if model.c is not None:
        raise RefusalError(
            "the quenched mean field averages over gamma interactions, and c is given: "
            "use method='exact', or simulate"
        )
    if model.sigma_K > WIDEST * model.mu_K:
        raise RefusalError(
            f"sigma_K={model.sigma_K:g} is beyond {WIDEST} times mu_K, the limit of the quenched "
            "mean field: simulate"
        )
    width = float(1 / stiffness(model)[0])
    return Pool(
        shift=width * math.log(model.lam),
        width=width,
        strength=float(exact(model.mu_c) * (model.S - 1) / model.S),
        scale=model.sigma_c * (model.sigma_c / model.mu_c) if random_c(model) else 0.0,
        spread=log_width(model) if model.sigma_K else 0.0,
        given=np.ones(1) if model.K is None else np.asarray(model.K, dtype=float) / model.mu_K,
    )


def _balance(pool: Pool, ratio: float, order: int) -> float:
    """Return the one A that reproduces itself at this B/A."""
    rtol = 1e-15 if order == FINE else 1e-7
    return root_between(lambda A: pool.moments(A, ratio, order).A - A, 0, 1.1, rtol=rtol)


def _both_unknowns(pool: Pool) -> tuple[float, float]:
    """Return A and B/A where both traits vary."""
    balance = functools.cache(lambda x: _balance(pool, math.exp(x), COARSE))

    @functools.cache
    def excess(x: float) -> float:
        found = pool.moments(balance(x), math.exp(x), COARSE)
        return math.log(found.B / found.A) - x

    def residual(logs: np.ndarray) -> np.ndarray:
        found = pool.moments(*np.exp(logs - 1))
        return np.log([found.A, found.B / found.A]) - (logs - 1)

    # p rises with K, so B/A is above 1.
    low, high = -0.01, excess(-0.01) + 0.01
    while excess(high) > 0:
        low, high = high, high + 1
    x = root_between(excess, low, high, 1e-3)
    start = np.array([math.log(balance(x)), x]) + 1
    A, ratio = np.exp(scipy.optimize.root(residual, start, tol=1e-12).x - 1)
    return float(A), float(ratio)


@functools.lru_cache(maxsize=64)
def solve(model: Parameters) -> Solution:
    """Return the self-consistent solution."""
    pool = pool_of(model)
    if pool.spread and pool.moments(0, 1).m < RAREST:
        raise RefusalError(f"the occupancy is below {RAREST:g}, the quenched mean field's limit")
    if pool.scale and (pool.spread or np.ptp(pool.given)):
        A, ratio = _both_unknowns(pool)
    else:
        A, ratio = _balance(pool, 1, FINE), 1.0
    found = pool.moments(A, ratio)
    if abs(found.A - A) > 1e-6 * A:
        raise ConvergenceError("the quenched mean field did not converge: use a larger omega")
    # Where p is steep, A is known far better than p is.
    factor = A / found.A if A else 1.0
    m, A, B, square = (factor * value for value in found)
    square *= factor
    return Solution(pool, pool.load(A, ratio), Moments(min(m, 1.0), A, B, square))
