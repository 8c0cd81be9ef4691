"""How far a sample of independent replicates may lie from the law that it was drawn from.

The floors assume that theory is right, and ask what chance alone then allows. A floor from the
sample itself would be zero wherever something rare happened not to occur.
"""

import math
from typing import Protocol

import numpy as np
import scipy

from sim._runs.estimates import Estimate
from sim._runs.samples import CELLS, Sample, Share
from theory._numerics.types import Floats


class Cumulative(Protocol):
    """As much of a law as a sample is held against."""

    def cdf(self, x: np.ndarray, /) -> Floats:
        """Return P(X <= x)."""

    def sf(self, x: np.ndarray, /) -> Floats:
        """Return P(X > x)."""


def cell_masses(law: Cumulative, cuts: np.ndarray) -> np.ndarray:
    """Return the probability of each cell that `cuts` makes of the whole line."""
    below, above = np.hstack([0, law.cdf(cuts), 1]), np.hstack([1, law.sf(cuts), 0])
    return np.where(below[1:] < 0.5, np.diff(below), -np.diff(above)).clip(0)


def _poisson(mean: float) -> tuple[int, np.ndarray]:
    """Return the first count that is not negligible, and the probabilities from there."""
    reach = 7 * math.sqrt(mean) + 12
    k = np.arange(first := max(int(mean - reach), 0), int(mean + reach))
    return first, np.exp(scipy.special.xlogy(k, mean) - mean - scipy.special.gammaln(k + 1))


def ks_floor(masses: np.ndarray, count: int, risk: float) -> float:
    """Return the KS distance that `count` draws from these cells exceed with at most this `risk`.

    The textbook value holds for a continuous law, and is far too lax for one with large atoms.
    So the chance of staying in a band is summed exactly, over independent Poisson counts whose
    total is then fixed.
    """
    below = np.cumsum(masses) / masses.sum()
    level = np.floor(below * 2 * CELLS)
    # Of a stretch of tiny cells, only the first and the last need be watched.
    kept = (np.diff(level, prepend=-1) > 0) | (np.diff(level, append=math.inf) > 0)
    expected = count * below[kept]
    cells = [_poisson(mean) for mean in np.diff(expected, prepend=0)]

    def stays_within(width: float) -> float:
        first, chances = 0, np.ones(1)
        for centre, (offset, pmf) in zip(expected, cells, strict=True):
            chances, first = np.convolve(chances, pmf), first + offset
            skipped = max(math.ceil(centre - width) - first, 0)
            chances = chances[skipped : max(math.floor(centre + width) - first + 1, 0)]
            first += skipped
            if not len(chances):
                return 0.0
        inside = 0 <= count - first < len(chances)
        return chances[count - first] / scipy.stats.poisson.pmf(count, count) if inside else 0.0

    # The upper end is the Dvoretzky-Kiefer-Wolfowitz bound, which holds for any law.
    low, high = 0.0, math.sqrt(count * math.log(2 / risk) / 2)
    for _ in range(9):
        middle = (low + high) / 2
        low, high = (low, middle) if stays_within(middle) >= 1 - risk else (middle, high)
    return high / count


def _divergence(shares: np.ndarray, masses: np.ndarray) -> float:
    return max(float(scipy.special.rel_entr(shares, masses).sum()), 0.0)


def _kl_floor(masses: np.ndarray, count: int, risk: float) -> float:
    """Return about the same for the KL divergence, from a gamma law fitted to trial samples."""
    source, masses = np.random.default_rng(0), masses[masses > 0] / masses.sum()
    trials = [_divergence(source.multinomial(count, masses) / count, masses) for _ in range(100)]
    mean, variance = np.mean(trials), np.var(trials)
    if not variance > 0:
        return float(mean)
    return float(scipy.special.gammainccinv(mean**2 / variance, risk) * variance / mean)


def sample_distances(sample: Sample, law: Cumulative, risk: float) -> tuple[float, ...]:
    """Return the KS distance, its floor, the KL divergence, and its floor."""
    cuts, count = sample._cuts(), len(sample._values)
    shares, masses = cell_masses(sample, cuts), cell_masses(law, cuts)
    gap = float(np.abs(np.cumsum(shares - masses)).max())
    floors = ks_floor(masses, count, risk), _kl_floor(masses, count, risk)
    return gap, floors[0], _divergence(shares, masses), floors[1]


def number_floor(observed: Estimate, predicted: float, spread: float, risk: float) -> float:
    """Return how far `observed` may stray from `predicted`, on the side where it lies.

    `spread` is theory's standard deviation of one replicate's value. A sample's own is too small
    when it missed a long tail, and theory's too small when it caught one, so the larger counts.
    """
    count = observed._units
    if isinstance(observed, Share):
        law = scipy.stats.binom(count, min(max(predicted, 0.0), 1.0))
        limit = law.isf(risk / 2) if observed > predicted else law.ppf(risk / 2)
        return abs(float(limit) / count - predicted)
    error = max(observed.error, spread / math.sqrt(count))
    return float(scipy.special.stdtrit(count - 1, 1 - risk / 2)) * error
