"""Which abundances and totals the product closure must cover, and its first guess there."""

import dataclasses
from collections.abc import Callable

import numpy as np

from theory._distributions.chain import accumulate, stationary
from theory._distributions.tables import DEPTH
from theory._numerics.convolution import LogSequence, dip
from theory._numerics.errors import RefusalError
from theory.community._rates import CommunityRates, Reach

MAX_ABUNDANCES = 2_500_000
MAX_TOTALS = 5_000_000
# Fewer abundances are allowed if ln f falls so far below its concave hull.
MAX_WITH_BARRIER, BARRIER = 40_000, 250.0
# And if the rates may have narrow features, so that every sum is taken.
MAX_WHEN_ROUGH = 200_000
# Cutting f off distorts the last stretch of the table, so that stretch is solved but not used.
SPARE = 24.0


@dataclasses.dataclass(frozen=True)
class Start:
    """A guess at ln(f(n)/f(n-1)) from n = 1, and a `window` of totals; both grow as needed."""

    log_ratios: np.ndarray
    window: tuple[int, int]
    # How many abundances a species reaches when it lives alone.
    alone: Callable[[], int]


def check_size(size: int, totals: int) -> None:
    """Refuse a closure on more abundances or totals than it can solve."""
    if size > MAX_ABUNDANCES or totals > MAX_TOTALS:
        needs = f"{size:,} abundances" if size > MAX_ABUNDANCES else f"{totals:,} totals"
        raise RefusalError(
            f"the product closure needs {needs} or more here, beyond its limits of "
            f"{MAX_ABUNDANCES:,} abundances and {MAX_TOTALS:,} totals: use method='mean-field'"
        )


def check_barrier(log_ratios: np.ndarray) -> None:
    """Refuse a long f that dips so far that each of its sums would need every term."""
    if len(log_ratios) > MAX_WITH_BARRIER and dip(LogSequence(0, accumulate(log_ratios))) > BARRIER:
        raise RefusalError(
            f"the product closure needs {len(log_ratios):,} abundances here, beyond its limit of "
            f"{MAX_WITH_BARRIER:,} where common species have a strong advantage: simulate"
        )


def check_roughness(rates: CommunityRates, size: int, totals: int) -> None:
    """Refuse a large closure whose sums cannot be interpolated."""
    if max(size, totals // 2) > MAX_WHEN_ROUGH and not rates.smooth:
        raise RefusalError(
            f"the product closure needs {size:,} abundances and {totals:,} totals here, beyond its "
            f"limits of {MAX_WHEN_ROUGH:,} and {2 * MAX_WHEN_ROUGH:,} for rates that may have "
            "narrow features, such as several steps or kinks: use method='mean-field', or simulate"
        )


def deep_enough(log_sad: np.ndarray) -> float:
    """Return the log-probability down to which the table must reach.

    While one species is rare the others grow, so the right tail must fall well below the
    rarest state on the left, or that state's probability would be wrong.
    """
    peak = int(log_sad[1:].argmax()) + 1
    return min(log_sad[peak] - DEPTH - SPARE - 3, log_sad[: peak + 1].min() - 0.75 * DEPTH)


def trusted(log_sad: np.ndarray) -> np.ndarray:
    """Return the part of a table that its cut-off leaves undistorted."""
    return log_sad[: np.flatnonzero(log_sad > log_sad[-1] + SPARE).max(initial=1) + 1]


def log_ratio(rates: CommunityRates, n: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Return ln of the births into each state over the deaths out of it."""
    births = rates.birth(n - 1, total - 1)
    with np.errstate(all="ignore"):
        return np.where(births > 0, np.log(births / rates.death(n, total)), -np.inf)


def bends(rates: CommunityRates, n: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Return how `log_ratio` changes from n - 1 to n, as f's does where the chain is reversible."""
    total = np.clip(total, n, np.minimum(rates.most_total, n - 1 + (rates.S - 1) * rates.most))
    with np.errstate(invalid="ignore"):
        change = log_ratio(rates, n, total) - log_ratio(rates, n - 1, total)
    return np.where(np.isfinite(change), change, 0)


def continued(rates: CommunityRates, log_ratios: np.ndarray, extra: int, beside: int) -> np.ndarray:
    """Return f's ratios with `extra` more, for a species `beside` so many other individuals."""
    n = len(log_ratios) + np.arange(1.0, extra + 1)
    # A rate may change fastest where a species is nearly alone.
    changes = bends(rates, n, n + max(beside, len(log_ratios) // 4))
    return np.append(log_ratios, log_ratios[-1] + np.cumsum(changes))


def extent_alone(rates: CommunityRates, reach: Reach) -> int:
    """Return how many abundances a species reaches when it lives alone."""
    law = stationary(lambda n: log_ratio(rates, n, n), reach.abundance)
    return int(min(law._extent(), rates.most + 1))
