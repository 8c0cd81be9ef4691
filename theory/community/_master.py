"""The full master equation of a small community.

Species are exchangeable, so a state is a partition of the total J. Events change J by one,
which makes the generator block tridiagonal. Eliminating the blocks from the top, with each
diagonal rebuilt from its row's rates as in the GTH algorithm, never subtracts probabilities;
a general sparse LU loses the slow extinctions and invasions to rounding.
"""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np
import scipy

from theory._distributions.tables import DEPTH, Tabulated, from_probabilities
from theory._numerics.errors import RefusalError
from theory._numerics.special import log_sum
from theory.island._kummer import Kummer, among
from theory.island._rates import Rates

MAX_FLOPS = 4e11
MAX_SPECIES = 12


def _partitions(total: int, parts: int, largest: int) -> Iterator[tuple[int, ...]]:
    if parts == 1:
        yield (total,)
        return
    for first in range(min(total, largest), -(-total // parts) - 1, -1):
        for rest in _partitions(total - first, parts - 1, first):
            yield (first, *rest)


def _reach(rates: Rates[float], species: int, beside: int, depth: float) -> int:
    """Bound the total of some species beside a given one; equal shares die the slowest."""
    one = among(rates, beside)
    chain = Kummer(species * one.a, one.base, one.slope * ((1 - rates.rho) / species + rates.rho))
    log = chain.law()._bulk
    return int(np.flatnonzero(log > log[1:].max() - depth)[-1]) + 2


class MasterEquation:
    """The stationary law, cut off only at a total that no answer can feel."""

    def __init__(self, rates: Rates[float]) -> None:
        self._rates = rates
        size = _reach(rates, 1, 0, DEPTH - 4) if rates.S <= MAX_SPECIES else 0
        log_sad, self._richness, self._log_total = self._solve(size)
        self.sad = Tabulated(log_sad, lambda size: self._solve(size)[0])

    def _top(self, size: int) -> int:
        """Return the largest total needed for abundances below `size`, or refuse."""
        rates, S = self._rates, self._rates.S
        if S <= MAX_SPECIES:
            top = max(_reach(rates, S, 0, 32), size + _reach(rates, S - 1, size, 24))
            counts = np.ones(min(top, 2000) + 1)
            for part, J in itertools.product(range(2, S + 1), range(len(counts))):
                counts[J] += counts[J - part] if part <= J else 0
            if 2 * (counts**3).sum() <= MAX_FLOPS:
                return top
        raise RefusalError(
            f"the master equation at S={S}, K={rates.K:g} is beyond the limit of "
            f"{MAX_FLOPS:.0e} operations (about K=300 at S=2, K=20 at S=3, K=4 at S=4), or its "
            "tail this far out is: use method='product', or simulate"
        )

    def _solve(self, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the logarithms of the SAD and of the total's law, with the richness between."""
        rates, S, top = self._rates, self._rates.S, self._top(size)
        levels = [np.array(list(_partitions(J, S, J))) for J in range(top + 1)]
        radix = (top + 2) ** np.arange(S - 1, -1, -1, dtype=object if S > 8 else int)

        @functools.cache
        def moves(J: int, change: int) -> scipy.sparse.csr_array:
            states, codes = levels[J], levels[J + change] @ radix
            rate = rates.birth(states) if change > 0 else states * rates.death(states, J)
            rows, species = np.nonzero(rate)
            after = -np.sort(-(states[rows] + change * np.eye(S, dtype=int)[species]), axis=1)
            columns = np.searchsorted(-codes, -(after @ radix))
            shape = len(states), len(codes)
            return scipy.sparse.csr_array((rate[rows, species], (rows, columns)), shape=shape)

        # stay[J]: the time spent in each state of level J, per entry, before the total falls.
        stay, returns = {}, np.zeros((len(levels[top]),) * 2)
        for J in range(top, 0, -1):
            np.fill_diagonal(returns, 0)
            np.fill_diagonal(returns, -(returns.sum(axis=1) + moves(J, -1).sum(axis=1)))
            # The transpose is column dominant, so LAPACK does not pivot and signs never mix.
            stay[J] = np.linalg.inv(-returns.T).T
            returns = np.ascontiguousarray((moves(J - 1, 1) @ stay[J]) @ moves(J, -1))
        share, log_total = np.ones(1), np.zeros(top + 1)
        sad, richness = np.zeros((top + 1, top + 1)), np.zeros((top + 1, S + 1))
        for J in range(top + 1):
            if J:
                share = (share @ moves(J - 1, 1)) @ stay.pop(J)
                log_total[J] = log_total[J - 1] + math.log(share.sum())
                share /= share.sum()
            sad[J] = np.bincount(levels[J].ravel(), np.repeat(share, S), top + 1)
            richness[J] = np.bincount((levels[J] > 0).sum(axis=1), share, S + 1)
        log_total -= log_sum(log_total)
        with np.errstate(divide="ignore"):
            log_sad = scipy.special.logsumexp(np.log(sad[:, :size]) + log_total[:, None], axis=0)
        return log_sad, np.exp(log_total) @ richness, log_total

    def richness(self) -> Tabulated:
        """Return the law of the number of species present."""
        return from_probabilities(self._richness)

    def total_variance(self) -> float:
        """Return the variance of the number of individuals."""
        return Tabulated(self._log_total).var()
