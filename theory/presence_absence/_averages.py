"""Averages of a step over a gamma load and a log-normal capacity.

The step may be a million times narrower than either law, or far wider. So each average is a sum
of Gauss-Legendre panels, whose edges follow the law and the step alike.
"""

import dataclasses
import functools
import math

import numpy as np
import scipy

from theory.presence_absence._rates import SHARP

# Nodes in a panel: for ten digits, for five, and for a first guess.
FINE, MEDIUM, COARSE = 12, 5, 3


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
    places = edges[..., :-1, None] + half * (1 + nodes)
    return places.reshape(shape), (half * weights).reshape(shape)


@dataclasses.dataclass(frozen=True)
class Load:
    """A gamma variable H of this mean, and of the variance ``mean * scale``, which may be zero."""

    mean: float
    scale: float

    @property
    def fixed(self) -> bool:
        """Whether float64 cannot tell it from its mean."""
        return not 0 < self.mean < SHARP * self.scale

    @property
    def shape(self) -> float:
        """The squared mean over the variance."""
        return max(self.mean / self.scale, 1e-200)

    def part(self, share: float) -> "Load":
        """Return the load from a share of the competitors."""
        return Load(share * self.mean, self.scale)

    def edges(self, scores: np.ndarray = PEAK) -> np.ndarray:
        """Return the ``u = ln(H/mean)`` at which the density is below ``exp(-scores**2/2)``."""
        z = np.abs(scores) / math.sqrt(self.shape)
        return np.where(scores < 0, -(z + z * z / 2), np.log1p(z + z * z / 2))

    def ladder(self, size: float) -> np.ndarray:
        """Return the edges in u that resolve ``exp(-H/size)``."""
        return LADDER + math.log(size) - math.log(self.mean)

    def density(self, u: np.ndarray) -> np.ndarray:
        """Return the density of u, over its value at zero."""
        drop = np.expm1(u) - u
        if self.shape > 1e6:
            # That difference has lost its digits.
            near = u.clip(-1, 1)
            series = near * near * np.polyval(1 / np.array([720, 120, 24, 6, 2]), near)
            drop = np.where(np.abs(u) < 0.01, series, drop)
        return np.exp(-self.shape * drop)

    def area(self) -> float:
        """Return the integral of `density`; its closed form cancels at a large shape."""
        around = self.edges()
        inside = self.ladder(self.scale).clip(around[0], around[-1])
        u, weights = panels(np.union1d(around, inside), FINE)
        return float(weights @ self.density(u))


@dataclasses.dataclass(frozen=True)
class Step:
    """The chance of presence as a function of the margin ``K - H``: here a logistic curve."""

    centre: float
    width: float

    def __call__(self, margin: np.ndarray) -> np.ndarray:
        return np.asarray(scipy.special.expit((margin - self.centre) / self.width))

    def marks(self, load: Load | None = None) -> np.ndarray:
        """Return margins between which the step is smooth, or else its average over `load`."""
        if load is None or load.fixed:
            return self.centre + self.width * STEP + (load.mean if load else 0)
        found = [
            load.mean + self.width * STEP,
            load.mean * np.exp(load.edges(PEAK[abs(PEAK) > 0.5])),
        ]
        if load.shape < 12:
            # The law of H is not smooth at zero.
            rungs = np.arange(math.log(STEP[-1] * self.width), math.log(load.scale) + 2, 1.5)
            found += [self.width * STEP, np.exp(rungs[-25:])]
        return np.unique(self.centre + np.concatenate(found))

    def peak(self, K: np.ndarray, load: Load) -> np.ndarray:
        """Return the u that adds most to the average: in a tail, that of rare light loads."""
        lightest = load.mean / (1 + load.scale / self.width)
        return np.log(((K - self.centre).clip(lightest, load.mean) / load.mean).clip(1e-300))


def load_edges(K: np.ndarray, step: Step, load: Load) -> np.ndarray:
    """Return a row of edges in u for each capacity in the column `K`."""
    peak, around = step.peak(K, load), load.edges()
    steps = np.log((K - step.marks()).clip(1e-300)) - math.log(load.mean)
    ladders = np.tile([*load.ladder(step.width), *load.ladder(load.scale)], (len(K), 1))
    edges = np.sort(np.hstack([peak + around, steps, ladders]).clip(peak + around[0], around[-1]))
    return edges[:, np.append(True, np.diff(edges).any(axis=0))]


def over_load(K: np.ndarray, step: Step, load: Load, order: int = FINE) -> np.ndarray:
    """Return the means of p, p^2 and p^3 over the load, with a column for each capacity."""
    if load.fixed:
        return step(K - load.mean) ** np.arange(1, 4)[:, None]
    u, weights = panels(load_edges(K[:, None], step, load), order)
    p = step(K[:, None] - load.mean * np.exp(u))
    weights *= load.density(u) / load.area()
    return np.array([np.multiply(weights, p, out=weights).sum(axis=1) for _ in range(3)])


def capacity_edges(spread: float, marks: np.ndarray, reach: float = REACH) -> np.ndarray:
    """Return edges in the normal score of ln K, whose standard deviation is `spread`."""
    top = reach + 2 * spread
    scores = np.log(marks[marks > 0]) / spread + spread / 2
    grid = np.linspace(-reach, top, math.ceil((reach + top) * max(spread, 0.7) / 1.5) + 1)
    return np.union1d(grid, scores.clip(-reach, top))


def capacities(spread: float, marks: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights of a log-normal K of mean 1, with a panel's edge at each mark."""
    z, weights = panels(capacity_edges(spread, marks), order)
    weights = weights * np.exp(-z * z / 2)
    return np.exp(spread * (z - spread / 2)), weights / weights.sum()
