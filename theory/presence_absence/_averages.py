"""Averages of a logistic step over a gamma load and a log-normal capacity.

The step may be a million times narrower than either law, or far wider. So each average is a sum
of Gauss-Legendre panels, whose edges follow the law and the step alike.
"""

import dataclasses
import functools
import math

import numpy as np
import scipy

from theory.presence_absence._rates import SHARP

# Nodes in a panel: for ten digits, and for a first guess.
FINE, COARSE = 12, 3


def _both_ways(*distances: float) -> np.ndarray:
    return np.array([*(-d for d in reversed(distances)), 0, *distances])


# Edges around a step, in its own widths; and around a peak, in standard deviations.
STEP = _both_ways(2.5, 7, 15, 27, 45)
PEAK = _both_ways(0.2, 0.8, 2, 4, 6.5, 9, 12)
# Edges in ln x that resolve exp(-x) from x = 0 on.
LADDER = np.array([-30, -18, -10, -5, -2, 0, 1.3, 2.3, 3.1, 3.8])
# The capacities left out are rarer than exp(-REACH**2/2).
REACH = 10.5

_legendre = functools.cache(np.polynomial.legendre.leggauss)


def panels(edges: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights of a panel between each two edges along the last axis."""
    nodes, weights = _legendre(order)
    half, shape = np.diff(edges)[..., None] / 2, (*edges.shape[:-1], -1)
    return (edges[..., :-1, None] + half * (1 + nodes)).reshape(shape), (half * weights).reshape(
        shape
    )


@dataclasses.dataclass(frozen=True)
class Load:
    """A gamma variable of this mean, and of the variance ``mean * scale``, which may be zero."""

    mean: float
    scale: float

    @property
    def fixed(self) -> bool:
        """Tell whether float64 cannot tell it from its mean."""
        return not 0 < self.mean < SHARP * self.scale

    @property
    def shape(self) -> float:
        """The squared mean over the variance."""
        return max(self.mean / self.scale, 1e-200)

    def edges(self) -> np.ndarray:
        """Return values of ``ln(H/mean)`` across the law."""
        z = np.abs(PEAK) / math.sqrt(self.shape)
        return np.where(PEAK < 0, -(z + z * z / 2), np.log1p(z + z * z / 2))

    def density(self, u: np.ndarray) -> np.ndarray:
        """Return the density of ``u = ln(H/mean)``, over its value at zero."""
        drop = np.expm1(u) - u
        if self.shape > 1e6:
            # That difference has lost its digits.
            near = u.clip(-1, 1)
            series = near * near * np.polyval(1 / np.array([720, 120, 24, 6, 2]), near)
            drop = np.where(np.abs(u) < 0.01, series, drop)
        return np.exp(-self.shape * drop)


def over_load(
    level: np.ndarray, width: float, load: Load, order: int = FINE
) -> tuple[np.ndarray, np.ndarray]:
    """Return the means of p and p^2 at each level, where ``p = expit((level - H)/width)``."""
    if load.fixed:
        p = scipy.special.expit((level - load.mean) / width)
        return p, p * p
    level, around = level[:, None], load.edges()
    ladders = [LADDER + math.log(size) - math.log(load.mean) for size in (width, load.scale)]
    # Where p is small, its mean comes from rare light loads: the panels go there.
    peak = np.log((level / load.mean).clip(1 / (1 + load.scale / width), 1))
    steps = np.log(((level + width * STEP) / load.mean).clip(1e-300))
    fixed = np.tile(np.concatenate(ladders), (len(level), 1))
    edges = np.hstack([peak + around, steps, fixed]).clip(peak + around[0], around[-1])
    edges.sort()
    u, weights = panels(edges[:, np.append(True, np.diff(edges).any(axis=0))], order)
    p = scipy.special.expit((level - load.mean * np.exp(u)) / width)
    weighted = weights * load.density(u) * p
    u, weights = panels(np.unique([*around, *ladders[1].clip(around[0], around[-1])]), FINE)
    total = weights @ load.density(u)
    return weighted.sum(axis=1) / total, (weighted * p).sum(axis=1) / total


def capacities(
    spread: float, shift: float, width: float, load: Load, order: int = FINE
) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights of a log-normal K of mean 1, for `over_load` at ``K + shift``.

    `spread` is the standard deviation of ln K.
    """
    top = REACH + 2 * spread
    levels = [load.mean + width * STEP]
    if not load.fixed:
        levels.append(load.mean * np.exp(load.edges()[np.abs(PEAK) > 0.5]))
        if load.shape < 12:
            # The law of H is not smooth at zero.
            rungs = np.arange(math.log(STEP[-1] * width), math.log(load.scale) + 2, 1.5)
            levels += [width * STEP, np.exp(rungs[-25:])]
    marks = np.concatenate(levels) - shift
    scores = np.log(marks[marks > 0]) / spread + spread / 2
    grid = np.linspace(-REACH, top, math.ceil((REACH + top) * max(spread, 0.7) / 1.5) + 1)
    z, weights = panels(np.unique([*grid, *scores.clip(-REACH, top)]), order)
    weights = weights * np.exp(-z * z / 2)
    return np.exp(spread * (z - spread / 2)), weights / weights.sum()
