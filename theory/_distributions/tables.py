"""Discrete laws held as tables of log-probabilities, in float64."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from theory._distributions.base import Discrete, levels, numbers, plain, pointwise
from theory._numerics.errors import RefusalError
from theory._numerics.types import Floats

# Mass this many nats below a quantity cannot change its float64 value.
DEPTH = 42.0
UNDERFLOW = -746.0
MAX_STATES = 20_000_000


def log_remainder(log_weights: np.ndarray) -> float:
    """Estimate the log of the weight beyond a table, if it keeps falling at its last rate."""
    if log_weights[-1] == -math.inf:
        return -math.inf
    slope = log_weights[-1] - log_weights[-2]
    return log_weights[-1] + slope - math.log(-math.expm1(slope)) if slope < 0 else math.inf


def peaks(log_weights: np.ndarray) -> list[int]:
    """Return the local maxima. A tie, to within rounding, counts once, at its right end."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(log_weights, prepend=-np.inf, append=-np.inf)
        moving = np.flatnonzero(np.abs(steps) > 1e-13)
    rising = steps[moving] > 0
    return (moving[1:][rising[:-1] & ~rising[1:]] - 1).tolist()


class Tabulated(Discrete[float]):
    """A discrete law from its log-weights at 0, 1, 2, ...

    Without `longer` the table is the whole support. With it, the table holds every mode and
    all but a negligible tail, and ``longer(size)`` returns at least `size` log-weights, so the
    tail is computed when it is asked for, never cut off.
    """

    def __init__(
        self, log_weights: np.ndarray, longer: Callable[[int], np.ndarray] | None = None
    ) -> None:
        shifted = log_weights - log_weights.max()
        # log1p keeps the digits of 1 - P(mode) when nearly all the mass is on the mode.
        shifted -= math.log1p(np.exp(np.delete(shifted, shifted.argmax())).sum())
        self._bulk = self._log = shifted
        self._longer = longer

    def _extent(self) -> int:
        return len(self._bulk)

    def _grow(self, enough: Callable[[np.ndarray], bool]) -> np.ndarray:
        """Lengthen the table until ``enough(table)``, and return it."""
        table = self._log
        while self._longer is not None and table[-1] > -math.inf and not enough(table):
            if len(table) >= MAX_STATES:
                raise RefusalError(
                    f"this needs the law beyond n = {MAX_STATES:,}, the longest table allowed"
                )
            more = self._longer(min(len(table) * 3 // 2 + 16, MAX_STATES))
            joint = len(table) - 1
            table = self._log = np.append(table, more[joint + 1 :] + (table[joint] - more[joint]))
        return table

    def _covering(
        self, n: np.ndarray, *, tail: bool = False, floor: float = -math.inf
    ) -> np.ndarray:
        """Return a table that reaches `n` (and settles the `tail` past it) or falls to `floor`."""
        last = int(n[np.isfinite(n)].max(initial=0)) + tail
        if last >= MAX_STATES and floor == -math.inf and self._longer is not None:
            raise RefusalError(
                f"n={last - tail} is beyond {MAX_STATES:,}, the longest table allowed; "
                "pmf and sf still answer there"
            )

        def enough(table: np.ndarray) -> bool:
            beyond = log_remainder(table)
            if last < len(table) and (not tail or beyond < table[last:].max() - 0.7 * DEPTH):
                return True
            return beyond < floor

        return self._grow(enough)

    def _logpmf(self, n: ArrayLike, floor: float) -> np.ndarray:
        n = numbers("n", n)
        table = self._covering(n, floor=floor)
        inside = (n >= 0) & (n < len(table)) & (n == np.floor(n))
        return np.where(inside, table[np.where(inside, n, 0).astype(int)], -np.inf)

    @pointwise
    def logpmf(self, n: ArrayLike) -> Floats:
        return plain(self._logpmf(n, -math.inf))

    @pointwise
    def pmf(self, n: ArrayLike) -> Floats:
        return plain(np.exp(self._logpmf(n, UNDERFLOW)))

    @staticmethod
    def _sides(table: np.ndarray, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ln P(X <= n) and ln P(X > n), the larger taken from the smaller."""
        index = np.clip(np.floor(n) + 1, 0, len(table)).astype(int)
        below = np.append(-np.inf, np.logaddexp.accumulate(table))[index]
        above = np.append(np.logaddexp.accumulate(table[::-1])[::-1], -np.inf)[index]
        rest = np.log1p(-np.exp(np.minimum(below, above)))
        return np.where(below < above, below, rest), np.where(below < above, rest, above)

    @pointwise
    def logcdf(self, n: ArrayLike) -> Floats:
        return plain(self._sides(self._bulk, numbers("n", n))[0])

    @pointwise
    def logsf(self, n: ArrayLike) -> Floats:
        n = numbers("n", n)
        return plain(self._sides(self._covering(n, tail=True), n)[1])

    @pointwise
    def sf(self, x: ArrayLike) -> Floats:
        x = numbers("x", x)
        table = self._covering(x, tail=True, floor=UNDERFLOW - DEPTH)
        return plain(np.exp(self._sides(table, x)[1]))

    @pointwise
    def ppf(self, q: ArrayLike) -> Floats:
        q = levels(q)
        possible = np.flatnonzero(self._bulk > -np.inf)
        cumulative = np.maximum.accumulate(self.cdf(np.arange(len(self._bulk))))
        n = np.clip(np.searchsorted(cumulative, q), possible[0], possible[-1])
        if (q == 1).any():
            bounded = self._longer is None or self._bulk[-1] == -np.inf
            n = np.where(q == 1, possible[-1] if bounded else np.inf, n)
        return plain(n)

    def mean(self) -> float:
        return float(np.exp(self._bulk) @ np.arange(len(self._bulk)))

    def var(self) -> float:
        return float(np.exp(self._bulk) @ (np.arange(len(self._bulk)) - self.mean()) ** 2)

    def modes(self) -> list[int]:
        return peaks(self._bulk)


def from_probabilities(probabilities: np.ndarray) -> Tabulated:
    """Return the law on a finite support that has these weights."""
    with np.errstate(divide="ignore"):
        return Tabulated(np.log(probabilities))
