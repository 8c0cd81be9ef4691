"""A fitted law's distribution function, tabulated for plots and for the bootstrap."""

import numpy as np

from validate._fitting._quadrature import integer_rule
from validate._fitting._sample import LARGEST, Sample
from validate._fitting._search import Search
from validate._fitting._special import Array


def _count_table(search: Search, point: Array) -> tuple[Array, Array]:
    sample, bounded = search.sample, search.family.bounded
    least, most = sample.values[[0, -1]]
    spread = most - least + 8 * np.sqrt(most)
    top = sample.total + 1 if bounded else LARGEST
    near = 30 * most + 100
    edges = np.r_[
        sample.lower + np.arange(64),
        np.exp(np.arange(np.log(sample.lower), np.log(near), 0.04)),
        np.linspace(least - spread, most + spread, 300),
        2.0 ** np.arange(np.log2(near)) + 1,
        np.exp(np.arange(np.log(near), np.log(LARGEST), 1.0)),
        top - 2.0 ** np.arange(np.log2(top) if bounded else 0),
        top,
    ]
    edges = np.unique(np.floor(edges).clip(sample.lower, top))
    masses = np.zeros(len(edges))
    # Most laws end long before the table does.
    for start in range(0, len(edges) - 1, 100):
        nodes, weights = integer_rule(edges[start : start + 101], 3)
        logp = search.family.logp(point[None], nodes.ravel(), sample).reshape(nodes.shape)
        block = (np.exp(np.fmax(logp, -np.inf)) * weights).sum(axis=1)
        masses[start + 1 : start + 101] = block
        if edges[start] > most and block[-1] < 1e-14:
            break
    return np.log(edges - 0.5), np.cumsum(masses)


def _density_table(search: Search, point: Array) -> tuple[Array, Array]:
    sample, family = search.sample, search.family
    least, most = np.log(sample.values[[0, -1]])
    span, far = most - least, np.log(LARGEST)
    floor = np.log(sample.lower) if sample.lower else -far
    if family.law is not None and not family.axes[-1].regular:
        floor = family.law(*point[:, None, None]).centre.item()
    outward = span * np.geomspace(1e-3, 2 * far / span, 400)
    octaves = np.log(2) * np.arange(np.floor(least / np.log(2)) - 1, most / np.log(2) + 1)
    knots = np.r_[least - outward, np.linspace(least, most, 1500), most + outward, octaves]
    knots = np.unique(knots.clip(floor, far))
    tail = family.log_tail(point, knots)
    return knots, np.maximum.accumulate(-np.expm1(tail - tail[0] * bool(sample.lower))).clip(0, 1)


class Curve:
    """The distribution function at one point of a search, good to about 1e-4."""

    def __init__(self, search: Search, point: Array) -> None:
        self._discrete = search.sample.discrete
        self._lower = search.sample.lower
        if self._discrete:
            self._knots, self._below = _count_table(search, point)
            self._below = self._below.clip(0, 1)
        else:
            self._knots, self._below = _density_table(search, point)

    def cdf(self, x: Array) -> Array:
        """Return the probability of an abundance of at most `x`."""
        edge = np.floor(x) + 0.5 if self._discrete else x
        return np.interp(np.log(edge), self._knots, self._below)

    def ppf(self, q: Array) -> Array:
        """Return the abundances at the quantiles `q`."""
        last = self._below.argmax() + 1
        x = np.exp(np.interp(q, self._below[:last], self._knots[:last]))
        return np.maximum(
            np.ceil(x - 0.5 - 1e-9 * np.sqrt(x)) if self._discrete else x, self._lower
        )

    def distance(self, sample: Sample) -> float:
        """Return the Kolmogorov-Smirnov distance from a sample."""
        after = np.cumsum(sample.weights) / sample.size
        before = after - sample.weights / sample.size
        at = self.cdf(sample.values)
        just_below = self.cdf(sample.values - 1) if self._discrete else at
        return float(max((after - at).max(), (just_below - before).max()))
