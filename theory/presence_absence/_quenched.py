"""The quenched mean field: each species keeps its own capacity K and its own gamma load H.

Capacities and loads are in units of mu_K. The unknowns are ``A = E[K p]``, which sets the mean of
H, and ``B/A`` with ``B = E[K^2 p]``, which sets its scale. At a given scale a larger A makes every
load heavier, and so lowers ``E[K p]``: there is exactly one A. Unless both traits vary, the scale
is known, so the solution is unique.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from theory._numerics.errors import RefusalError
from theory._numerics.precision import exact
from theory._numerics.roots import root_between
from theory.presence_absence._averages import COARSE, FINE, Load, Step, capacities, over_load
from theory.presence_absence._mean_field import stiffness
from theory.presence_absence._rates import Parameters, log_width, random_c

# The largest sigma_K/mu_K, and the least occupancy that the tails left out cannot move.
WIDEST, RAREST = 100, 1e-12
# A scale of loads or of noise whose cube float64 still holds.
LARGEST = 1e50


class Moments(NamedTuple):
    """Means over species: of p, of p^2 and of K p; and of K^2 times p, p^2 and p^3."""

    m: float
    square: float
    A: float
    B: float
    B2: float
    B3: float


@dataclasses.dataclass(frozen=True, eq=False)
class Pool:
    """A model in units of mu_K."""

    step: Step
    # The mean of H over A, and the scale of a c_ij.
    strength: float
    scale: float
    # The standard deviation of ln K; where that is zero, the capacities themselves.
    spread: float
    given: np.ndarray
    # The gamma law matches the mean and variance of H under the weight exp(-tilt H). That weight
    # turns each competitor's K, in A and B, into K/(1 + tilt scale K).
    tilt: float = 0

    def load(self, A: float, scale: float) -> Load:
        """Return the law of H of this scale."""
        return Load(self.strength * A * (1 + self.tilt * scale), scale)

    def next_scale(self, found: Moments) -> float:
        """Return the scale of H that these moments imply."""
        return self.scale * found.B / (found.A - self.tilt * self.scale * found.B)

    def moments(self, step: Step, load: Load, order: int) -> Moments:
        """Return the moments of ``p = step(K - H)``."""
        K, weights = self.given, np.full(len(self.given), 1 / len(self.given))
        if self.spread:
            K, weights = capacities(self.spread, step.marks(load), order)
        powers, size = over_load(K, step, load, order), K / (1 + self.tilt * self.scale * K)
        found = *powers[:2] @ weights, powers[0] @ (weights * size), *powers @ (weights * size**2)
        return Moments(*map(float, found))

    def alone(self) -> float:
        """Return the mean occupancy of a species without competitors."""
        return self.moments(self.step, Load(0, 0), COARSE).m


@dataclasses.dataclass(frozen=True)
class Solution:
    """A self-consistent law: a species' occupancy is ``step(K - H)``, for the load H."""

    step: Step
    load: Load
    moments: Moments
    freezing: float

    def occupancy(self, K: np.ndarray) -> np.ndarray:
        """Return the mean over the load, at each capacity."""
        blocks = np.array_split(K.ravel(), K.size // 1000 + 1)
        found = [over_load(block, self.step, self.load)[0] for block in blocks if block.size]
        return np.concatenate([[], *found]).clip(0, 1).reshape(K.shape)


def pool_of(model: Parameters) -> Pool:
    """Return the model in units of mu_K, or refuse it."""
    if model.c is not None:
        raise RefusalError(
            "the quenched mean field averages over random interactions, and this model has its "
            "own c: use sim.simulate, or occupancy('exact') if the species are few"
        )
    if model.sigma_K > WIDEST * model.mu_K:
        raise RefusalError(
            f"sigma_K={model.sigma_K:g} is beyond {WIDEST} times mu_K, the limit of the quenched "
            "mean field: use sim.simulate"
        )
    scale = model.sigma_c * (model.sigma_c / model.mu_c) if random_c(model) else 0.0
    gain = stiffness(model)[0]
    if scale > LARGEST or gain * LARGEST < 1:
        raise RefusalError(
            f"sigma_c**2/mu_c or omega/mu_K is beyond {LARGEST:g}, the limit of the quenched "
            "mean field: use method='mean-field'"
        )
    width = float(1 / gain)
    return Pool(
        Step(-width * math.log(model.lam), width),
        strength=float(exact(model.mu_c) * (model.S - 1) / model.S),
        scale=scale,
        spread=log_width(model) if model.sigma_K else 0.0,
        given=np.ones(1) if model.K is None else np.asarray(model.K, dtype=float) / model.mu_K,
    )


def balance(moments: Callable[[float], Moments], rtol: float) -> float:
    """Return the one A that reproduces itself."""
    # Loads are not negative, so no A exceeds that without any.
    moments = functools.cache(moments)
    most = moments(0).A
    if most <= moments(most).A:
        return most
    return root_between(lambda A: moments(A).A - A, 0, most, rtol=rtol)


def _check_resolved(residual: float, tolerance: float) -> None:
    """Refuse a root that p, a step in float64, merely jumps across."""
    if not abs(residual) <= tolerance:
        raise RefusalError(
            "omega and the spreads of traits are all too small for float64 to resolve the "
            "quenched mean field: use method='mean-field', or a larger omega"
        )


def check_common(pool: Pool) -> None:
    """Refuse an occupancy so small that it rests on the tails which the panels leave out."""
    if min(pool.alone(), 1 / (1 + pool.strength)) < RAREST:
        raise RefusalError(
            f"the occupancy is about {RAREST:g} or less, the limit of this method: use "
            "method='mean-field'"
        )


def _both_unknowns(pool: Pool) -> tuple[float, float]:
    """Return A and the scale of H where both traits vary: roughly by brackets, then in full."""

    def moments(A: float, x: float, order: int = COARSE) -> Moments:
        return pool.moments(pool.step, pool.load(A, math.exp(x)), order)

    @functools.cache
    def rough(x: float) -> float:
        return balance(lambda A: moments(A, x), 1e-6)

    @functools.cache
    def excess(x: float) -> float:
        return math.log(pool.next_scale(moments(rough(x), x))) - x

    near = math.log(pool.scale)
    stride = excess(near) + math.copysign(0.01, excess(near))
    while excess(near + stride) * stride > 0:
        near += stride
    low, high = sorted((near, near + stride))
    x = root_between(excess, low, high, 1e-3)
    # The solver's steps are relative, so its unknowns start from 1.
    origin = np.array([math.log(rough(x)), x]) - 1

    @functools.cache
    def residual(log_A: float, x: float) -> np.ndarray:
        found = moments(math.exp(log_A), x, FINE)
        return np.log([found.A, pool.next_scale(found)]) - [log_A, x]

    def shifted(y: np.ndarray) -> np.ndarray:
        return residual(*origin + y)

    root = scipy.optimize.root(shifted, np.ones(2), tol=1e-12)
    _check_resolved(np.abs(root.fun).max(), 1e-8)
    A, scale = np.exp(origin + root.x)
    return float(A), float(scale)


def solve_pool(pool: Pool) -> Solution:
    """Return the self-consistent solution of a pool."""
    if pool.spread:
        check_common(pool)
    if pool.scale and (pool.spread or np.ptp(pool.given)):
        A, scale = _both_unknowns(pool)
    else:
        scale = pool.scale
        A = balance(lambda A: pool.moments(pool.step, pool.load(A, scale), FINE), 1e-15)
    found = pool.moments(pool.step, load := pool.load(A, scale), FINE)
    _check_resolved(found.A - A, 1e-8 * A)
    varied = pool.spread or np.ptp(pool.given) or not load.fixed
    freezing = min(max(4 * (found.square - found.m**2), 0.0), 1.0) if varied else 0.0
    return Solution(pool.step, load, anchored(found, A), freezing)


def anchored(found: Moments, A: float) -> Moments:
    """Return the moments rescaled to the root A, which is known far better than a steep p."""
    scaled = Moments(*(value * (A / found.A if A else 1) for value in found))
    return scaled._replace(m=min(scaled.m, 1.0))


@functools.lru_cache(maxsize=64)
def solve(model: Parameters) -> Solution:
    """Return the self-consistent solution."""
    return solve_pool(pool_of(model))


def scatter(model: Parameters) -> float:
    """Estimate the standard deviation of the mean load, between draws of the S capacities.

    A draw's A scatters as a mean of S terms does. A heavier load then removes species, which
    undoes a part of that.
    """
    pool, found, rise = pool_of(model), solve(model), 0.01
    load, moments = found.load, found.moments
    heavier = pool.moments(found.step, Load(load.mean * (1 + rise), load.scale), FINE)
    feedback = max(1 - heavier.A / moments.A, 0) / rise
    return pool.strength * math.sqrt(max(moments.B2 - moments.A**2, 0) / model.S) / (1 + feedback)
