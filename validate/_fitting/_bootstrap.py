"""Goodness of fit by the parametric bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from theory._numerics.errors import RefusalError
from validate._fitting._curve import Curve
from validate._fitting._sample import Sample
from validate._fitting._search import Search


@dataclass(frozen=True)
class GoodnessOfFit:
    """A test of a fitted law; `Fit.goodness_of_fit` returns it.

    It is a Kolmogorov-Smirnov test that allows for fitted parameters and for ties.

    Attributes
    ----------
    statistic : float
        The largest gap between the fitted and the observed cumulative distributions.
    pvalue : float
        The share of samples from the fitted law that lie as far from their own fits. A small one
        rejects the law. It is at least ``1 / (replicates + 1)``.
    replicates : int
        The number of those samples.
    """

    statistic: float
    pvalue: float
    replicates: int


def rank_distance(
    observed: float, replica_distance: Callable[[], float | None], replicates: int
) -> GoodnessOfFit:
    """Rank a distance among those of replicas; a replica that cannot be fitted gives None."""
    distances = []
    for _ in range(20 * replicates):
        if (distance := replica_distance()) is not None:
            distances.append(distance)
        if len(distances) == replicates:
            beyond = int((np.array(distances) >= observed - 1e-6).sum())
            return GoodnessOfFit(observed, (beyond + 1) / (replicates + 1), replicates)
    raise RefusalError("samples from this fit are nearly all constant, so it cannot be tested")


def bootstrap(
    search: Search,
    search_of: Callable[[Sample], Search],
    replicates: int,
    rng: np.random.Generator,
) -> GoodnessOfFit:
    """Draw samples from a fitted law, fit each anew, and rank the observed distance."""
    sample, fitted = search.sample, search.best.point
    curve = Curve(search, fitted)

    def replica_distance() -> float | None:
        drawn = curve.ppf(rng.random(sample.size))
        replica = Sample.of(drawn, sample.discrete, sample.lower, sample.total)
        if replica.values.size < min(2, sample.values.size) or drawn.max() == sample.lower:
            return None  # such data would have been refused
        again = search_of(replica)
        # The fitted point is the nearer start, but cannot leave a limit, where all is flat.
        starts = [again.inner_starts[0]] if search.within(2.0) or not sample.discrete else []
        peaks = [again.climb(start) for start in [fitted, *starts]]
        refit = max(peaks, key=lambda peak: peak.value)
        return Curve(again, refit.point).distance(replica)

    return rank_distance(curve.distance(sample), replica_distance, replicates)
