"""A pure power law, and the abundance from which on it holds.

The method is that of Clauset, Shalizi and Newman (2009), "Power-law distributions in empirical
data": fit the exponent above each possible lower bound, and keep the bound at which the
Kolmogorov-Smirnov distance is least. Call these with floating-point warnings off.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from theory._numerics.errors import RefusalError
from validate._fitting._sample import LARGEST, Sample
from validate._fitting._special import Array, log_zeta

FEWEST = 10  # species in a tail
_MOST_BOUNDS, _MOST_BOUNDS_RESAMPLED = 20_000, 200
_RESAMPLES = 200


def log_reach(beta: Array, lower: Array, x: Array, discrete: bool) -> Array:
    """Return the log-probability of an abundance of at least `x`."""
    if discrete:
        return log_zeta(beta, x) - log_zeta(beta, lower) - beta * np.log(x / lower)
    return (1 - beta) * np.log(x / lower)


def _exponents(lower: Array, mean_log: Array, discrete: bool) -> Array:
    """Return the likeliest beta for each bound, given the mean of ``ln(x/lower)`` above it."""
    if not discrete:
        return 1 + 1 / mean_log
    # Newton's method in ln(beta - 1), from the continuous law that starts half a count lower.
    z, h = -np.log(mean_log - np.log1p(-0.5 / lower)), 1e-4
    for _ in range(40):
        beta = 1 + np.exp(z + h * np.array([[-1], [0], [1]]))
        before, here, after = beta * mean_log + log_zeta(beta, lower)
        step = (h / 2 * (before - after) / np.abs(before - 2 * here + after)).clip(-1, 1)
        z += np.nan_to_num(step)
        if not (np.abs(step) > 1e-4).any():
            break
    return 1 + np.exp(z)


@dataclass(frozen=True, eq=False)
class Tail:
    """The power law that fits the top of `whole` best."""

    whole: Sample
    lower: float
    beta: float
    distance: float

    @cached_property
    def sample(self) -> Sample:
        """The species in the tail."""
        whole, kept = self.whole, self.whole.values >= self.lower
        values, weights = whole.values[kept], whole.weights[kept]
        return replace(whole, values=values, weights=weights, lower=self.lower)

    @cached_property
    def _spread(self) -> Array:
        """How far ``ln(beta - 1)`` falls and rises in 95% of resamples, each with its own bound."""
        whole, found = self.whole, []
        rng = np.random.default_rng(0)  # the same data always get the same interval
        for weights in rng.multinomial(whole.size, whole.weights / whole.size, _RESAMPLES):
            drawn = replace(whole, values=whole.values[weights > 0], weights=weights[weights > 0])
            if tail := find_tail(drawn, _MOST_BOUNDS_RESAMPLED):
                found.append(tail.beta)
        return np.quantile(np.log((np.array(found) - 1) / (self.beta - 1)), [0.025, 0.975])

    def widen(self, interval: tuple[float, float], level: float) -> tuple[float, float]:
        """Widen an interval of beta at a fixed bound, to allow for the choice of the bound."""
        stretch = special.ndtri((1 + level) / 2) / special.ndtri(0.975)
        low, high = 1 + (self.beta - 1) * np.exp(stretch * self._spread)
        return min(interval[0], float(low)), max(interval[1], float(high))

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        log_u = np.log1p(-rng.random(count))
        beta, lower = np.array([self.beta]), np.array([self.lower])
        x = np.minimum(lower * np.exp(log_u / (1 - beta)), LARGEST)
        if not self.whole.discrete:
            return x
        # The count is the largest that is reached with a chance of at least u.
        low, high = np.full(count, self.lower), np.ceil(x) + 2
        while (rows := np.flatnonzero(high - low > np.maximum(1, 1e-12 * high))).size:
            middle = np.floor(np.sqrt(low[rows] * high[rows])).clip(low[rows] + 1, high[rows] - 1)
            reached = log_reach(beta, lower, middle, True) >= log_u[rows]
            low[rows[reached]], high[rows[~reached]] = middle[reached], middle[~reached]
        return low

    def replica_distance(self, rng: np.random.Generator) -> float | None:
        """Return the distance of a community with this tail and the data's body, fitted anew."""
        whole, body = self.whole, self.whole.values < self.lower
        count = rng.binomial(whole.size, self.sample.size / whole.size)
        rare = np.repeat(whole.values[body], whole.weights[body].astype(int))
        drawn = np.r_[rng.choice(rare, whole.size - count), self._draw(count, rng)]
        tail = find_tail(Sample.of(drawn, whole.discrete, whole.lower, whole.total))
        return None if tail is None else tail.distance


def find_tail(sample: Sample, most_bounds: int = _MOST_BOUNDS) -> Tail | None:
    """Return the best tail of at least `FEWEST` species that are not all alike, if there is one."""
    values, weights, last = sample.values, sample.weights, sample.values.size - 1
    reaching = np.r_[np.cumsum(weights[::-1])[::-1], 0]
    first = np.flatnonzero((reaching[:last] >= FEWEST) & (values[:last] < values[-1] * (1 - 1e-6)))
    if not first.size:
        return None
    if first.size > most_bounds:
        from_top = np.geomspace(FEWEST, first.size + FEWEST - 1, most_bounds).round() - FEWEST
        first = first[::-1][np.unique(from_top.astype(int))][::-1]
    # Summed from the top, gap by gap, so that nothing cancels.
    excess = np.cumsum((reaching[1:-1] * np.log(values[1:] / values[:-1]))[::-1])[::-1]
    betas = _exponents(values[first], excess[first] / reaching[first], sample.discrete)

    def distances(rows: Array, probes: int) -> Array:
        """Return the largest gap at so many values of each tail, which is at most its distance."""
        start, beta = first[rows, None], betas[rows, None]
        at = start + ((last - start) * np.linspace(0, 1, probes)).round().astype(int)
        lower, x = values[start], values[at]
        reach = beyond = np.exp(log_reach(beta, lower, x, sample.discrete))
        if sample.discrete:
            beyond = reach - np.exp(-beta * np.log(x / lower) - log_zeta(beta, lower))
        gaps = reach - reaching[at] / reaching[start], reaching[at + 1] / reaching[start] - beyond
        return np.abs(gaps).max(axis=(0, 2))

    # Few probes rule out most bounds, so the search is exact without trying every pair.
    rows, probes, least = np.arange(first.size), 12, np.inf
    while probes <= last and rows.size * last > 2000:
        floors = distances(rows, probes)
        least = min(least, distances(rows[[floors.argmin()]], last + 1)[0])
        rows, probes = rows[floors <= least + 1e-12], 5 * probes
    exact = distances(rows, last + 1)
    best = rows[exact.argmin()]
    return Tail(sample, float(values[first[best]]), float(betas[best]), float(exact.min()))


def choose_tail(sample: Sample) -> Tail:
    """Return the best tail, or say why there is none."""
    with np.errstate(all="ignore"):
        tail = find_tail(sample)
    if tail is None:
        raise RefusalError(
            f"an automatic lower bound needs {FEWEST} species or more, not all alike: "
            "give the bound as a number"
        )
    return tail
