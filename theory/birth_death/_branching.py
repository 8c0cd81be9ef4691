"""Linear births and deaths in closed form, for laws too wide, or too faint, for a table."""

import functools
import math
from collections.abc import Iterator

import numpy as np
import scipy
from numpy.typing import ArrayLike

from theory._distributions.base import Discrete, levels, numbers, plain, pointwise
from theory._distributions.negative_binomial import TINY, NegativeBinomial
from theory._numerics.errors import RefusalError
from theory._numerics.types import Floats
from theory.birth_death._arrivals import CDF, SF, Arrivals
from theory.birth_death._passage_law import PassageLaw


class Branching(Discrete[float]):
    """The law at the time t, with births at ``arrival + split n`` and deaths at ``loss n``.

    `gap` is ``split - loss``, with all its digits. A binomial number k of the first individuals
    still have descendants, and the rest of the population is negative binomial.
    """

    def __init__(
        self, arrival: float, split: float, loss: float, gap: float, start: int, t: float
    ) -> None:
        growth = gap * t
        if growth > 300:
            raise RefusalError(
                f"by t={t:g} the law has grown beyond 1e130, the limit: take a shorter time"
            )
        spent = t * float(scipy.special.exprel(growth))
        self._start, self._shape = start, arrival / split
        self._stop = 1 / (1 + split * spent)
        self._kept, self._lost = math.exp(growth) * self._stop, loss * spent * self._stop
        self._low = 0 if loss else start
        k = np.arange(self._low, start + 1)
        ways = -math.log(start + 1) - scipy.special.betaln(k + 1, start - k + 1)
        logs = (
            ways + k * (growth + math.log(self._stop)) + scipy.special.xlogy(start - k, self._lost)
        )
        self._weights = dict(zip(k.tolist(), logs - scipy.special.logsumexp(logs), strict=True))

    def _parts(self, name: str, n: np.ndarray) -> Iterator[tuple[int, float, np.ndarray]]:
        """Yield each k, the logarithm of its chance, and the law given k."""
        for k, weight in self._weights.items():
            if k + self._shape:
                given = getattr(NegativeBinomial(k + self._shape, self._stop), name)(n - k)
            else:
                given = {"logpmf": np.where(n == 0, 0, -np.inf), "cdf": n >= 0, "sf": n < 0}[name]
            yield k, weight, np.asarray(given, float)

    @pointwise
    def logpmf(self, n: ArrayLike) -> Floats:
        terms = (weight + given for _, weight, given in self._parts("logpmf", numbers("n", n)))
        return plain(functools.reduce(np.logaddexp, terms))

    def _side(self, name: str, x: ArrayLike) -> np.ndarray:
        terms = (math.exp(w) * given for _, w, given in self._parts(name, numbers("x", x)))
        return np.minimum(sum(terms), 1)

    @pointwise
    def cdf(self, x: ArrayLike) -> Floats:
        return plain(self._side("cdf", x))

    @pointwise
    def sf(self, x: ArrayLike) -> Floats:
        return plain(self._side("sf", x))

    def _log_side(self, name: str, other: str, x: ArrayLike) -> Floats:
        x, side = numbers("n", x), self._side(name, x)
        if ((side < TINY) & (x >= self._low) & (x < math.inf)).any():
            raise RefusalError("this tail is beyond float64's range: logpmf still answers there")
        with np.errstate(divide="ignore"):
            return plain(np.where(side < 0.5, np.log(side), np.log1p(-self._side(other, x))))

    @pointwise
    def logcdf(self, n: ArrayLike) -> Floats:
        return self._log_side("cdf", "sf", n)

    @pointwise
    def logsf(self, n: ArrayLike) -> Floats:
        return self._log_side("sf", "cdf", n)

    @pointwise
    def ppf(self, q: ArrayLike) -> Floats:
        n = np.floor(self._invert(levels(q), self._low, math.inf))
        return plain(n.astype(int) if (n < 1e18).all() else n)

    def _draw(self, count: int, source: "np.random.Generator") -> np.ndarray:
        k = source.binomial(self._start, min(self._kept, 1), count)
        means = source.gamma(k + self._shape, (1 - self._stop) / self._stop)
        if (means < 1e18).all():
            return k + source.poisson(means)
        return k + np.where(means < 1e18, source.poisson(np.minimum(means, 1e18)), means)

    def mean(self) -> float:
        return (self._start * self._kept + self._shape * (1 - self._stop)) / self._stop

    def var(self) -> float:
        lines = self._start * self._kept
        return (lines * self._lost + (lines + self._shape) * (1 - self._stop)) / self._stop**2

    def _extent(self) -> int:
        return NegativeBinomial(self._start + self._shape, self._stop)._extent() + self._start

    def _rises(self, n: np.ndarray) -> np.ndarray:
        """Tell whether P(n + 1) >= P(n), by a sum that keeps its sign where the law is flat."""
        here, change = self.logpmf(n), np.zeros(n.shape)
        for k, weight, given in self._parts("logpmf", n):
            gain = (k + self._shape - 1 - self._stop * (n + self._shape)) / np.maximum(n - k + 1, 1)
            entering = weight + (k + self._shape) * math.log(self._stop) - here
            change += np.exp(np.where(n + 1 == k, np.minimum(entering, 50), -np.inf))
            change += np.exp(weight + given - here) * gain
        return change >= 0

    def modes(self) -> list[int]:
        far = np.geomspace(1, 2 * self.mean() + 20 / self._stop, 400)
        states = self._low + np.unique(np.append(0, np.floor(far)))
        rising, found = self._rises(states), []
        for k in np.flatnonzero(rising[:-1] & ~rising[1:]):
            low, high = int(states[k]), int(states[k + 1])
            while high - low > 1 + high // 2**50:
                middle = (low + high) // 2
                low, high = (
                    (middle, high) if self._rises(np.array(float(middle))) else (low, middle)
                )
            found.append(high)
        return [self._low] * (not rising[0]) + found


class LinearExtinction(PassageLaw):
    """The time to extinction, given that it comes, with the rates ``split n`` and ``loss n``."""

    def __init__(self, arrivals: Arrivals, split: float, loss: float, gap: float) -> None:
        super().__init__(arrivals)
        # Given extinction, a growing chain is the one with its rates exchanged.
        self._split, self._loss, self._gap = min(split, loss), max(split, loss), abs(gap)

    def _logs(self, row: int, t: np.ndarray, floor: float = -math.inf) -> np.ndarray:
        start, decay = self._passage.start, -self._gap * t
        spent = t * scipy.special.exprel(decay)
        spread = np.log1p(self._split * spent)
        alive = decay - spread
        with np.errstate(divide="ignore"):
            gone = np.where(
                alive < -1, np.log1p(-np.exp(alive)), np.log(self._loss * spent) - spread
            )
            if row == SF:
                return np.where(
                    alive < -600, math.log(start) + alive, np.log(-np.expm1(start * gone))
                )
        if row == CDF:
            return np.asarray(start * gone)
        return np.asarray(math.log(start * self._loss) + (start - 1) * gone + alive - spread)

    def _remote(self, row: int, t: float) -> float:
        return float(self._logs(row, np.array(t)))
