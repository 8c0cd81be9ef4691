"""Newton's method in a box, for functions that evaluate many points in one call.

These likelihoods have ridges a million times longer than wide, on which SciPy's bounded
optimisers stop early. Differences taken along the Hessian's own axes resolve such a ridge.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from validate._fitting._special import Array

Objective = Callable[[Array], Array]
_STRETCH = np.array([1, 2.5, 6, 0.4, 0.1])[:, None]
_RADII = np.array([0.5, 0.05, 0.003])[:, None]


@dataclass(frozen=True, eq=False)
class Peak:
    """Where a climb ended, with the last curvature seen along the free coordinates."""

    point: Array
    value: float
    converged: bool
    curvature: Array


@cache
def _stencil(size: int) -> Array:
    unit = np.eye(size)
    half = np.array([*unit, *(unit[i] + unit[j] for i, j in combinations(range(size), 2))])
    return np.r_[half, -half]


def _differences(rises: Array, size: int) -> tuple[Array, Array]:
    """Return the gradient and minus the Hessian, in units of the stencil."""
    ahead, behind = np.split(rises, 2)
    bends = -(ahead + behind)
    curvature = np.diag(bends[:size])
    for k, (i, j) in enumerate(combinations(range(size), 2)):
        curvature[i, j] = curvature[j, i] = (bends[size + k] - bends[i] - bends[j]) / 2
    return (ahead - behind)[:size] / 2, curvature


def _steps(gradient: Array, curvature: Array, room: Array) -> Array:
    """Return steps to try, none of which leaves the box; `room` is the way to each wall."""
    moving = np.ones(gradient.size, dtype=bool)
    steps = np.zeros((len(_STRETCH) + len(_RADII), gradient.size))
    while moving.any():
        bends, axes = np.linalg.eigh(curvature[np.ix_(moving, moving)])
        newton = (gradient[moving] @ axes / np.maximum(np.abs(bends), 1e-14)).clip(-2, 2)
        steps[:] = 0
        steps[:, moving] = np.r_[_STRETCH * newton, newton.clip(-_RADII, _RADII)] @ axes.T
        blocked = np.where(steps[0] > 0, room[1], -room[0]) <= 1e-9
        if not (blocked & moving).any():
            break
        moving &= ~blocked
    # Shorten a step as a whole, so that it stays on its ridge.
    way = np.where(steps > 0, room[1], room[0])
    share = np.where(np.abs(way) > 1e-9, np.abs(way / steps), 1).min(axis=1, keepdims=True)
    return steps * np.minimum(share, 1) * moving


def climb(f: Objective, start: Array, box: Array, free: Array, tolerance: float) -> Peak:
    """Maximise `f` over the coordinates `free`, until a step gains less than `tolerance`."""
    point = start.clip(*box)
    value = float(f(point[None])[0])
    size = int(free.sum())
    curvature = np.eye(size)
    if not size or value == -np.inf:
        return Peak(point, value, value > -np.inf, curvature)
    axes, lengths = np.eye(size), np.full(size, 1e-3)

    def moved(steps: Array) -> Array:
        points = np.tile(point, (len(steps), 1))
        points[:, free] += steps
        return points

    stalls = 0
    for _ in range(120):
        rises = f(moved(_stencil(size) @ (axes * lengths).T)) - value
        if not np.isfinite(rises).all():
            lengths = lengths / 10
            if lengths.max() < 1e-7:
                break
            continue
        slopes, bends = _differences(rises, size)
        inverse = axes / lengths
        gradient, curvature = inverse @ slopes, inverse @ bends @ inverse.T
        trials = moved(_steps(gradient, curvature, (box - point)[:, free])).clip(*box)
        values = f(trials)
        best = int(values.argmax())
        gain = values[best] - value
        if gain > 0:
            point, value = trials[best], float(values[best])
        # A stencil wider than the peak gives a false gradient, so its verdict does not count.
        resolved = np.abs(bends).max() < 1e-5 * max(1, abs(value) / 100)
        stalls = stalls + 1 if gain < tolerance else 0
        if stalls >= (1 if resolved else 4):
            # Being stopped by points that cannot be evaluated is not convergence.
            return Peak(point, value, bool(values[-1] > -np.inf), curvature)
        eigenvalues, axes = np.linalg.eigh(curvature)
        lengths = (5e-4 / np.sqrt(np.abs(eigenvalues))).clip(1e-13, 0.03)
    return Peak(point, value, False, curvature)
