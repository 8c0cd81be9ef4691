"""What theory says of a run's chance to explore its law.

A run cannot know of a well that it never saw. Theory can: a walk in one variable is a line of
resistors, whose passage times and time averages follow from its law and the rate of its steps.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from sim._runs.empirical import Counted, Histogram
from sim._runs.estimates import CONFIDENCE, Sign
from theory._distributions.base import Continuous, Discrete
from validate.checks import REAL_MASS, Walk

# A run so many times longer than the way to a well would surely have got there.
SURELY = 10
POINTS, TAIL = 2000, 1e-4
Law = Discrete[float] | Continuous[float]


class Reach(NamedTuple):
    """The KS distance that chance allows by theory, and the sign of a missed well if any."""

    floor: float
    sign: Sign | None


def _visited(observed: Counted | Histogram) -> tuple[float, float]:
    """Return two values such that the run was always above the first, and never above the last."""
    if isinstance(observed, Counted):
        seen = np.flatnonzero(observed._shares)
        return seen[0] - 1, seen[-1]
    # The outermost bins also hold whatever fell beyond them.
    first, last = observed._shares[[0, -1]]
    return -math.inf if first else observed.edges[1], math.inf if last else observed.edges[-2]


def _points(law: Law, middle: float) -> np.ndarray:
    """Return points that resolve the law's wells, its valleys, and the way from `middle` to it."""
    quantiles = law.ppf(scipy.special.expit(np.linspace(-1, 1, 65) * scipy.special.logit(TAIL)))
    low, high = min(quantiles.min(), middle), max(quantiles.max(), middle)
    parts = [quantiles, np.array([middle]), np.linspace(low, high, POINTS)]
    if isinstance(law, Discrete):
        parts += [np.geomspace(max(low, 1), high + 1, POINTS // 4), np.array([max(low - 1, 0)])]
        return np.unique(np.concatenate(parts).round())
    if low > 0:
        parts.append(np.geomspace(low, high, POINTS // 4))
    return np.unique(np.concatenate(parts))


class _Line:
    """The gaps between `points`: their resistances, and the mass on each side, in logarithms."""

    def __init__(self, law: Law, walk: Walk, middle: float) -> None:
        points = _points(law, middle)
        widths = np.diff(points)
        if isinstance(law, Discrete):
            at = (points[:-1] + points[1:] - 1) // 2
            height = law.logpmf(at)
        else:
            at = points[:-1] + widths / 2
            height = law.logpdf(at)
        with np.errstate(divide="ignore", invalid="ignore"):
            resistance = np.log(widths) - height - np.log(walk.rate(at))
            below, above = np.log(law.cdf(at)), np.log(law.sf(at))
        # Where a tail underflows, it is still no less than the nearest gap's own mass.
        own = height + np.log(widths) - 5
        kept = np.isfinite(resistance)
        self.at, self.resistance = at[kept], resistance[kept]
        self.below = np.where(below > -np.inf, below, own)[kept]
        self.above = np.where(above > -np.inf, above, own)[kept]

    def log_passage(self, start: float, end: float) -> float:
        """Return the log of the mean time from `start` to `end`."""
        way = (self.at >= min(start, end)) & (self.at < max(start, end))
        behind = self.below if end > start else self.above
        return float(np.logaddexp.reduce((behind + self.resistance)[way], initial=-np.inf))

    def floor(self, time: float) -> float:
        """Return the most that chance moves the share of this `time` spent below any point."""
        lower = np.logaddexp.accumulate(2 * self.below + self.resistance)
        upper = np.logaddexp.accumulate((2 * self.above + self.resistance)[::-1])[::-1]
        upper = np.append(upper[1:], -np.inf)[: len(lower)]
        variance = np.logaddexp(2 * self.above + lower, 2 * self.below + upper)
        reach = scipy.special.ndtri((1 + CONFIDENCE) / 2) * math.sqrt(2 / time)
        # A run that misses one side altogether is off by that side's mass, and no more.
        capped = np.minimum(variance / 2 + math.log(reach), np.minimum(self.below, self.above))
        return float(np.exp(capped.max(initial=-np.inf)))


def reach(law: Law, observed: Counted | Histogram, walk: Walk) -> Reach:
    """Hold the time that a run had against the time that theory says it needs."""
    (low, high), middle = _visited(observed), float(observed.ppf(0.5))
    missed = float(law.cdf(low)), float(law.sf(high))
    if not walk.exact and max(missed) < REAL_MASS:
        return Reach(0.0, None)
    line, time = _Line(law, walk, middle), walk.time
    if math.isnan(time):
        # Without a clock, the run had at least the time to cross its own law once in ten rows.
        crossing = line.log_passage(*observed.ppf([0.25, 0.9]) + np.array([0, 1e-9]))
        time = walk.rows / 10 * math.exp(min(max(crossing, -600), 600))
    floor = line.floor(time) if walk.exact and time == walk.time else 0.0
    for mass, level in zip(missed, (missed[0] / 2, 1 - missed[1] / 2), strict=True):
        if mass >= REAL_MASS:
            place = float(law.ppf(level))
            needed = line.log_passage(middle, place) - math.log(time)
            if needed > -math.log(SURELY):
                share = "nearly all" if mass > 0.995 else f"{mass:.0%}"
                text = f"theory puts {share} of the time near {place:.4g}, where the run never got"
                # Enough visits to give that mass to about 0.1 at worst.
                visits = 30 + 1000 * mass * (1 - mass)
                return Reach(floor, Sign(text, visits * math.exp(min(needed, 600))))
    return Reach(floor + min(sum(missed), floor), None)
