"""The full master equation of a small community.

Species are exchangeable, so a state is a partition of the total J, which events change by one.
"""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy

from theory._distributions.chain import stationary
from theory._distributions.tables import DEPTH, Tabulated, from_probabilities
from theory._numerics.errors import RefusalError
from theory._numerics.levels import by_level
from theory._numerics.types import Floats
from theory.community._rates import CommunityRates, Reach

MAX_FLOPS = 4e11
MAX_SPECIES = 12
MAX_TOTAL = 2000


def _partitions(total: int, parts: int, largest: int) -> Iterator[tuple[int, ...]]:
    if parts == 1:
        yield (total,)
        return
    for first in range(min(total, largest), -(-total // parts) - 1, -1):
        for rest in _partitions(total - first, parts - 1, first):
            yield (first, *rest)


def _growth(rates: CommunityRates, species: int, beside: int, total: np.ndarray) -> np.ndarray:
    """Return the highest ln(P(J)/P(J-1)) of some species, as any of them share J evenly."""
    present = np.arange(1, species + 1)[:, None]

    def summed(rate: Callable[[Floats, Floats], np.ndarray], J: np.ndarray) -> np.ndarray:
        each, spare = np.divmod(J, present)
        larger, smaller = (rate(n, J + beside) for n in (each + (spare > 0), each))
        return spare * larger + (present - spare) * smaller

    births, deaths = summed(rates.birth, total - 1), summed(rates.death, total)
    with np.errstate(all="ignore"):
        return np.where((births > 0) & (deaths > 0), np.log(births / deaths), -np.inf).max(axis=0)


class _Solution(NamedTuple):
    log_sad: np.ndarray
    log_births: np.ndarray  # ln of the flux from n to n + 1, on the same scale
    richness: np.ndarray
    log_total: np.ndarray


class MasterEquation:
    """The stationary law, cut off only at a total that no answer can feel."""

    def __init__(self, rates: CommunityRates, reach: Reach) -> None:
        self._rates, self._reach = rates, reach
        if rates.S > MAX_SPECIES or reach.total > MAX_TOTAL:
            raise self._refusal()
        # A species may do best beside others.
        company = (reach.total * k // 4 for k in range(5 if rates.S > 1 else 1))
        size = max(self._bound(1, beside, DEPTH - 4) for beside in company)
        self._solution = self._solve(size)
        self.sad = Tabulated(self._solution.log_sad, lambda size: self._solve(size).log_sad)

    def _bound(self, species: int, beside: int, depth: float) -> int:
        """Bound the total of some species beside so many other individuals."""
        growth = functools.partial(_growth, self._rates, species, beside)
        if growth(np.ones(1)) == -np.inf:
            return 2
        log = stationary(growth, max(self._reach))._bulk
        return int(np.flatnonzero(log > log[1:].max() - depth).max(initial=0)) + 2

    def _refusal(self) -> RefusalError:
        return RefusalError(
            f"the master equation at S={self._rates.S}, with about {self._reach.total} "
            f"individuals, is beyond the limit of {MAX_FLOPS:.0e} operations (a capacity of about "
            "300 at S=2, 20 at S=3, 4 at S=4), or its tail this far out is: use method='product', "
            "or simulate"
        )

    def _check(self, top: int) -> None:
        """Refuse a largest total that would take too long."""
        counts = np.ones(min(top, MAX_TOTAL) + 1)
        # Species with a largest abundance have fewer partitions: Gauss's binomial counts them.
        for part in range(2, self._rates.S + 1):
            for J in range(part, len(counts)):
                counts[J] += counts[J - part]
        if self._rates.most < top:
            for part in range(1, self._rates.S + 1):
                shift = int(self._rates.most) + part
                counts[shift:] = counts[shift:] - counts[:-shift]
        if top > MAX_TOTAL or 2 * (counts**3).sum() > MAX_FLOPS:
            raise self._refusal()

    def _solve(self, size: int) -> _Solution:
        """Solve the equation far enough for the abundances below `size`."""
        rates = self._rates
        top = max(self._bound(rates.S, 0, 32), size + self._bound(rates.S - 1, size, 24))
        while True:
            top = int(min(top, rates.most_total))
            self._check(top)
            found = self._up_to(top)
            if top == rates.most_total:
                return found._replace(log_sad=np.append(found.log_sad, -np.inf))
            # Uneven shares may hold more individuals than the bounds allow for.
            if found.log_total[-1] < found.log_total[1:].max() - 28:
                return found._replace(log_sad=found.log_sad[:size])
            top += top // 4 + 1

    def _up_to(self, top: int) -> _Solution:
        """Solve the equation without births at the total `top`."""
        rates, S = self._rates, self._rates.S
        most = int(min(top, rates.most))
        levels = [np.array(list(_partitions(J, S, most))) for J in range(top + 1)]
        radix = (top + 2) ** np.arange(S - 1, -1, -1, dtype=object if S > 8 else int)

        @functools.cache
        def moves(J: int, change: int) -> scipy.sparse.csr_array:
            states, codes = levels[J], levels[J + change] @ radix
            rate = (rates.birth if change > 0 else rates.death)(states, J)
            rows, species = np.nonzero(rate)
            after = -np.sort(-(states[rows] + change * np.eye(S, dtype=int)[species]), axis=1)
            columns = np.searchsorted(-codes, -(after @ radix))
            shape = len(states), len(codes)
            return scipy.sparse.csr_array((rate[rows, species], (rows, columns)), shape=shape)

        log_total, shares = by_level(moves, top)
        sad, richness = np.zeros((top + 1, top + 1)), np.zeros((top + 1, S + 1))
        n, total = np.indices(sad.shape)[::-1]
        for J, share in enumerate(shares):
            sad[J] = np.bincount(levels[J].ravel(), np.repeat(share, S), top + 1)
            richness[J] = np.bincount((levels[J] > 0).sum(axis=1), share, S + 1)
        with np.errstate(divide="ignore"):
            log_sad, log_births = (
                scipy.special.logsumexp(np.log(table) + log_total[:, None], axis=0)
                for table in (sad, sad * rates.birth(n, total))
            )
        return _Solution(log_sad, log_births, np.exp(log_total) @ richness, log_total)

    def births(self, size: int) -> np.ndarray:
        """Return a species' mean birth rate at each abundance below `size`, or at more."""
        found = self._solution if size <= self.sad._extent() else self._solve(size)
        known = np.isfinite(found.log_sad).sum()
        return np.exp(found.log_births[:known] - found.log_sad[:known])

    def richness(self) -> Tabulated:
        """Return the law of the number of species present."""
        return from_probabilities(self._solution.richness)

    def total_variance(self) -> float:
        """Return the variance of the number of individuals."""
        return Tabulated(self._solution.log_total).var()
