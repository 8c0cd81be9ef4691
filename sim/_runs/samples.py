"""Laws across independent replicates, each of which gave one value."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from sim._runs.empirical import Counted, Histogram
from sim._runs.estimates import Estimate
from theory._distributions.base import levels, numbers, plain, pointwise
from theory._numerics.types import Floats

# Peaks are told from noise by the spread between so many parts of the sample.
PARTS = 32
# A density has up to BINS bins, and two laws are compared in up to CELLS cells.
BINS, CELLS = 64, 256


def sample_mean(values: np.ndarray) -> Estimate:
    """Return the mean of independent values, with its standard error."""
    count = len(values)
    error = values.std(ddof=1) / math.sqrt(count) if count > 1 else math.inf
    return Estimate(float(values.mean()), error, count)


def _sample_variance(values: np.ndarray) -> Estimate:
    count = len(values)
    if count == 1:
        return Estimate(0.0, math.inf, 1)
    squares = (values - values.mean()) ** 2 * (count / (count - 1))
    # The second term is all that remains where two values are equally likely.
    error = math.hypot(sample_mean(squares).error, math.sqrt(2) * squares.mean() / (count - 1))
    return Estimate(float(squares.mean()), error, count)


def _binomial_error(share: Floats, count: int) -> Floats:
    return np.sqrt(share * (1 - share) / count)


def _in_parts(bins: np.ndarray, size: int) -> np.ndarray:
    """Return the count in each of `size` bins, with a row for each part of the sample."""
    counts = np.zeros((min(PARTS, len(bins)), size), np.int32)
    np.add.at(counts, (np.arange(len(bins)) % len(counts), bins), 1)
    return counts


def _even_cuts(values: np.ndarray, cells: int) -> np.ndarray:
    """Return the points that part rising `values` into about as many equally full `cells`."""
    ranks = np.arange(1, cells) * len(values) // cells
    return np.unique((values[ranks - 1] + values[ranks]) / 2)


class Share(Estimate):
    """The share of independent replicates in which something happened."""

    @classmethod
    def of(cls, happened: np.ndarray) -> "Share":
        """Take a flag for each replicate."""
        count, hits = len(happened), int(happened.sum())
        # Never having seen it, or always, is no certainty: count half a case.
        error = _binomial_error(min(max(hits, 0.5), count - 0.5) / count, count)
        return cls(hits / count, float(error), count)


class CountedSample(Counted):
    """The share of replicates in each state."""

    def __init__(self, values: np.ndarray) -> None:
        super().__init__(_in_parts(values, values.max() + 1))
        self._values = values.astype(float)

    def _errors(self) -> np.ndarray:
        return np.asarray(_binomial_error(self._shares, len(self._values)))

    def _cuts(self) -> np.ndarray:
        """Return the points at which to compare the cdf with another."""
        return np.arange(self._values.min() - 1, self._values.max() + 1)

    def mean(self) -> Estimate:
        return sample_mean(self._values)

    def var(self) -> Estimate:
        return _sample_variance(self._values)


class ContinuousSample(Histogram):
    """The law of one real value from each replicate.

    Its cdf, quantiles and moments are those of the values themselves. Its pdf is a histogram, with
    equally full bins, of those that are not in `atoms`.

    Attributes
    ----------
    atoms : dict
        The share of replicates, with its ``error``, at each place that holds some for good.
    """

    def __init__(self, values: np.ndarray, places: Iterable[float] = ()) -> None:
        self._values = np.sort(values)
        rest = values[~np.isin(values, places := list(places))]
        if len(np.unique(rest)) == 1:
            # As at the start: one value has no density.
            places, rest = [*places, rest[0]], rest[:0]
        self.atoms = {float(place): Share.of(values == place) for place in sorted(places)}
        self._rest, self._free = np.sort(rest), len(rest) / len(values)
        if len(rest):
            inner = _even_cuts(self._rest, min(math.isqrt(len(rest)) // 2 + 1, BINS))
            edges = np.union1d(inner, self._rest[[0, -1]])
            bins = np.searchsorted(edges[1:-1], rest, side="right")
            super().__init__(edges, _in_parts(bins, len(edges) - 1))
        else:
            super().__init__(self._values[0] + np.array([0, 1 + abs(values[0])]), np.ones((1, 1)))

    def _per_width(self, values: np.ndarray, x: ArrayLike) -> np.ndarray:
        return self._free * super()._per_width(values, x)

    def _errors(self) -> np.ndarray:
        return np.asarray(
            _binomial_error(self._free * self._shares, len(self._values)) / (self._free or 1)
        )

    def _cuts(self) -> np.ndarray:
        places = np.array(list(self.atoms))
        inner = _even_cuts(self._rest, min(len(self._rest) // 4, CELLS))
        return np.unique(np.concatenate([inner, places, np.nextafter(places, -np.inf)]))

    @pointwise
    def cdf(self, x: ArrayLike) -> Floats:
        return plain(np.searchsorted(self._values, numbers("x", x), "right") / len(self._values))

    @pointwise
    def sf(self, x: ArrayLike) -> Floats:
        count = len(self._values)
        return plain((count - np.searchsorted(self._values, numbers("x", x), "right")) / count)

    @pointwise
    def ppf(self, q: ArrayLike) -> Floats:
        steps = np.arange(1, len(self._values) + 1) / len(self._values)
        return plain(self._values[np.searchsorted(steps, levels(q))])

    def mean(self) -> Estimate:
        return sample_mean(self._values)

    def var(self) -> Estimate:
        return _sample_variance(self._values)

    def modes(self) -> list[float]:
        return super().modes() if self._free else []

    def __repr__(self) -> str:
        return f"<law across {len(self._values):,} replicates: mean {self.mean()}>"


Sample = CountedSample | ContinuousSample
