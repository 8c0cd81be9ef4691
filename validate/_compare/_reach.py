"""What theory says of a run's chance to explore its law.

A run cannot know of a well that it never saw. Theory can: a walk in one variable is a line of
resistors, whose passage times and time averages follow from its law and the rate of its steps.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from sim._runs.empirical import Counted, Histogram
from sim._runs.estimates import CONFIDENCE, Sign
from theory._distributions.base import Continuous, Discrete
from theory._numerics.types import Floats
from validate.checks import REAL_MASS, Walk

# A run so many times longer than the way to a well would surely have got there.
SURELY = 10
# A noise floor that leaves a check the power to fail.
GOOD = 0.11
POINTS, TAIL = 2000, 1e-4
# The pairs of a record's quantiles between which its trips stand in for a clock.
CROSSED = np.array([[0.25, 0.75], [0.05, 0.95], [0.25, 0.99], [0.01, 0.75]])
Trips = Callable[[float, float], int]
Law = Discrete[float] | Continuous[float]


class Reach(NamedTuple):
    """The KS distance that chance allows by theory, and the sign of a missed well if any.

    A run so many times `longer` would have a floor of GOOD.
    """

    floor: float
    sign: Sign | None
    longer: float = 0.0


def _visited(observed: Counted | Histogram) -> tuple[float, float]:
    """Return two values such that the run was always above the first, and never above the last."""
    if isinstance(observed, Counted):
        seen = np.flatnonzero(observed._shares)
        return seen[0] - 1, seen[-1]
    # The outermost bins also hold whatever fell beyond them.
    first, last = observed._shares[[0, -1]]
    return -math.inf if first else observed.edges[1], math.inf if last else observed.edges[-2]


def _points(law: Law, seen: Floats) -> np.ndarray:
    """Return points that resolve the law's wells, its valleys, and the way from those `seen`."""
    quantiles = law.ppf(scipy.special.expit(np.linspace(-1, 1, 65) * scipy.special.logit(TAIL)))
    known = np.append(quantiles, seen)
    low, high = known.min(), known.max()
    parts = [known, np.linspace(low, high, POINTS)]
    if isinstance(law, Discrete):
        parts += [np.geomspace(max(low, 1), high + 1, POINTS // 4), np.array([max(low - 1, 0)])]
        return np.unique(np.concatenate(parts).round())
    if low > 0:
        parts.append(np.geomspace(low, high, POINTS // 4))
    return np.unique(np.concatenate(parts))


class _Line:
    """The gaps between `points`: their resistance, their mass and that on each side, as logs."""

    def __init__(self, law: Law, walk: Walk, seen: Floats) -> None:
        points = _points(law, seen)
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
        mass = height + np.log(widths)
        own, kept = mass - 5, np.isfinite(resistance)
        self.at, self.resistance, self.mass = at[kept], resistance[kept], mass[kept]
        self.below = np.where(below > -np.inf, below, own)[kept]
        self.above = np.where(above > -np.inf, above, own)[kept]

    def log_passage(self, start: float, end: float) -> float:
        """Return the log of the mean time from `start` to `end`."""
        way = (self.at >= min(start, end)) & (self.at < max(start, end))
        behind = self.below if end > start else self.above
        return float(np.logaddexp.reduce((behind + self.resistance)[way], initial=-np.inf))

    def _log_reach(self, time: float) -> np.ndarray:
        """Return the log of how far chance moves the share of this `time` below each point."""
        lower = np.logaddexp.accumulate(2 * self.below + self.resistance)
        upper = np.logaddexp.accumulate((2 * self.above + self.resistance)[::-1])[::-1]
        upper = np.append(upper[1:], -np.inf)[: len(lower)]
        variance = np.logaddexp(2 * self.above + lower, 2 * self.below + upper)
        reach = scipy.special.ndtri((1 + CONFIDENCE) / 2) * math.sqrt(2 / time)
        return np.asarray(variance / 2 + math.log(reach))

    def floor(self, time: float) -> float:
        """Return the most that chance moves the share of this `time` spent below any point."""
        # A run that misses one side altogether is off by that side's mass, and no more.
        capped = np.minimum(self._log_reach(time), np.minimum(self.below, self.above))
        return float(np.exp(capped.max(initial=-np.inf)))

    def longer(self, time: float) -> float:
        """Return the factor in `time` that brings the floor down to GOOD."""
        matters = np.minimum(self.below, self.above) > math.log(GOOD)
        worst = self._log_reach(time).max(where=matters, initial=-np.inf)
        return math.exp(min(2 * (worst - math.log(GOOD)), 600))


def _log_time(line: _Line, observed: Counted | Histogram, rows: float, trips: Trips) -> float:
    """Return the log of about the least time in which a record without a clock made its trips."""
    whole, found = isinstance(observed, Counted), -math.inf
    for low, high in observed.ppf(CROSSED):
        high = max(high, low + whole)
        below, above = observed.cdf(low), observed.sf(high - whole)
        if below > 0 and above > 0 and (way := (line.at >= low) & (line.at < high)).any():
            # A round trip takes the resistance times the mass of the wells that the run is in.
            share = max(1 - above - observed.cdf(low - whole), TAIL)
            mass, resistance = np.logaddexp.reduce([line.mass[way], line.resistance[way]], axis=1)
            count = max(math.sqrt(trips(low, high)) - 1, 0.5) ** 2
            # Even independent rows take a while to show both ends.
            each = max(rows / count - 1 / below - 1 / above, 0.01)
            found = max(found, resistance + min(mass - math.log(share), 0) + math.log(rows / each))
    return found


def _heart(law: Law, levels: np.ndarray) -> float:
    """Return the quantile at the first level, or at another if that lies between two wells."""
    places = np.asarray(law.ppf(levels), dtype=float)
    heights = np.array(law.logpmf(places) if isinstance(law, Discrete) else law.logpdf(places))
    return float(places[heights.argmax() if heights[0] < heights[1:].min() - 1 else 0])


def reach(law: Law, observed: Counted | Histogram, walk: Walk, trips: Trips) -> Reach:
    """Hold the time that a run had against the time that theory says it needs.

    Without a clock, that time follows from the count of `trips` between two values.
    """
    (low, high), middle = _visited(observed), float(observed.ppf(0.5))
    missed = float(law.cdf(low)), float(law.sf(high))
    if not walk.exact and max(missed) < REAL_MASS:
        return Reach(0.0, None)
    line, time = _Line(law, walk, observed.ppf(np.linspace(0.01, 0.99, 99))), walk.time
    if math.isnan(time):
        if (log_time := _log_time(line, observed, walk.rows, trips)) == -math.inf:
            return Reach(0.0, None)
        time = math.exp(min(max(log_time, -600), 600))
    floor, longer = (line.floor(time), line.longer(time)) if walk.exact else (0.0, 0.0)
    for side, mass in enumerate(missed):
        if mass >= REAL_MASS:
            place = _heart(law, abs(side - mass * np.array([0.5, 0.25, 0.75])))
            needed = line.log_passage(middle, place) - math.log(time)
            if needed > -math.log(SURELY):
                share = "nearly all" if mass > 0.995 else f"{mass:.0%}"
                text = f"theory puts {share} of the time near {place:.4g}, where the run never got"
                # Enough visits to give that mass to about 0.1 at worst.
                visits = 30 + 1000 * mass * (1 - mass)
                return Reach(floor, Sign(text, visits * math.exp(min(needed, 600))), longer)
    return Reach(floor + min(sum(missed), floor), None, longer)
