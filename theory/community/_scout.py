"""The product closure's start for any rates, from their mean field on a coarse grid."""

import functools
import math

import numpy as np

from theory._numerics.powers import tilt
from theory._numerics.threads import one_thread
from theory.community._rates import CommunityRates, Reach
from theory.community._start import (
    Start,
    bends,
    check_size,
    deep_enough,
    extent_alone,
    log_ratio,
)

# A longer table is worth cutting to where the mean field puts the mass.
LONG = 1000
# An invader that must cross a higher barrier, in nats, can leave wells that the mean field misses.
BARRIER = 50.0


class _MeanField:
    """One species beside a fixed number of others, at abundances that resolve any Poisson peak."""

    def __init__(self, rates: CommunityRates, size: int) -> None:
        self._rates = rates
        steps = np.unique(np.round(np.arange(4 * math.sqrt(size)) ** 2 / 16))
        self.n = np.append(steps[steps < size - 1], size - 1)
        self._widths = np.gradient(self.n)

    def log_law(self, others: np.ndarray) -> np.ndarray:
        """Return log-weights on the grid, along the last axis; `others` may vary along it too."""
        gaps = np.diff(self.n)
        ratios = log_ratio(self._rates, self.n[1:], self.n[1:] + others)
        with np.errstate(invalid="ignore"):
            slopes = np.nan_to_num(np.diff(ratios, prepend=0), posinf=0, neginf=0)
        sums = np.cumsum(gaps * ratios - (gaps - 1) / 2 * slopes, axis=-1)
        return np.insert(sums, 0, 0, axis=-1)

    def means(self, others: np.ndarray) -> np.ndarray:
        """Return the mean abundance beside each of these numbers of individuals."""
        log = self.log_law(others[:, None])
        weights = np.exp(log - log.max(axis=1, keepdims=True)) * self._widths
        return np.asarray(weights @ self.n / weights.sum(axis=1))

    def solutions(self, reach: Reach) -> list[float]:
        """Return roughly each number of others at which all species have the same mean."""

        def falls(grid: np.ndarray) -> list[tuple[float, float]]:
            grows = np.concatenate(
                [[True], (self._rates.S - 1) * self.means(grid[1:-1]) > grid[1:-1], [False]]
            )
            return [(grid[k], grid[k + 1]) for k in np.flatnonzero(grows[:-1] & ~grows[1:])]

        grid = np.unique(np.geomspace(1, 2 * reach.total + 20, 16).round())
        found = []
        for low, high in falls(np.concatenate([[0], grid, grid[-1:]])):
            while high - low > 1 + 0.2 * math.sqrt(low):
                low, high = falls(np.unique(np.linspace(low, high, 33).round()))[0]
            found.append(high)
        return found

    def bulk(self, others: float) -> tuple[int, float, float] | None:
        """Return the abundances that matter, and the total at either end of them.

        That is known only where each abundance leaves the others one state, and no barrier is high.
        """
        S, offsets = self._rates.S, np.geomspace(1, others + self.n[-1], 40)
        seen = np.unique(np.maximum(others + np.append(-offsets, offsets), 0).round())
        means = self.means(seen)
        # Each other species sees the focal one and S - 2 like itself.
        focal = seen - (S - 2) * means
        first = max(int((focal > 0).argmax()) - 1, 0)
        focal, means = focal[first:], means[first:]
        if (np.diff(focal) <= 0).any():
            return None
        beside = np.interp(self.n, focal, (S - 1) * means).round()
        log = self.log_law(beside[1:])
        last_rise = np.flatnonzero(np.diff(log) > 0).max(initial=0)
        end = np.flatnonzero(log > deep_enough(log) - 8)[-1] + 1
        if log[: last_rise + 1].min() < -BARRIER or not last_rise < end:
            return None
        end = min(end, len(log) - 1)
        totals = (self.n + beside)[: end + 1]
        return int(self.n[end]) + 1, totals.min(), totals.max()


@one_thread()
def start(rates: CommunityRates, reach: Reach) -> Start:
    """Return a start that covers every state at which the mass may lie."""
    S, endless = rates.S, rates.most == math.inf
    size = int(min(reach.abundance + 16 * math.sqrt(reach.abundance) + 40, rates.most + 1))
    check_size(size, 0)
    totals, bulk = [reach.total], None
    if endless:
        field = _MeanField(rates, size)
        others = field.solutions(reach)
        totals = [round(each * S / (S - 1)) for each in others]
        single = len(others) == 1 and reach.total < 1.3 * totals[0]
        if single and max(size, totals[0] / 2) > LONG:
            bulk = field.bulk(others[0])
    if bulk:
        size, least, most = bulk
        least = min(least, (S - 1) * (size - 1))
        low, high = int(least - 15 * math.sqrt(least)), int(most + 15 * math.sqrt(most) + 40)
    else:
        low, high = 0, max(*totals, reach.total)
        # Only the total of many abundant species keeps away from zero.
        if endless and totals[0] > 8 * size:
            low, high = int(totals[0] - 12 * math.sqrt(totals[0]) - size), totals[-1]
        low = min(low, (S - 1) * size // 4)
        high = int(high + 14 * math.sqrt(high) + size + 20)
    # A rate may change fastest where a species is nearly alone. A long f must also be smooth.
    n = np.arange(2.0, size)
    crowd = n + n // 4 if size <= LONG else np.full(len(n), size + size // 4)
    log_ratios = np.append(0, np.cumsum(bends(rates, n, np.maximum(crowd, totals[-1]))))
    # The tilt is free; this one centres the convolution on the mass.
    mean = min(max(totals[-1], 1) / S, 0.9 * (size - 1))
    log_ratios += tilt(np.append(0, np.cumsum(log_ratios)), mean, S)
    return Start(log_ratios, (max(low, 0), high), functools.partial(extent_alone, rates, reach))
