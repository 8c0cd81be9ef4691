"""The stationary law of a Markov chain whose every event changes its level by one.

The generator is block tridiagonal. Eliminating the blocks from the top, with each diagonal
rebuilt from its row's rates as in the GTH algorithm, never subtracts probabilities; a general
sparse LU loses slow events to rounding.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from theory._numerics.special import log_sum

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def by_level(
    moves: Callable[[int, int], "np.ndarray | csr_array"], top: int
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return ln P(level) on 0..top, and the law of the states within each level that is reached.

    ``moves(level, change)`` holds the rates from that level's states to those of the level one
    up or down. Of level 0, only the first state is ever entered.
    """
    # stay[J]: the time spent in each state of level J, per entry, before the level falls.
    stay, returns = {}, np.zeros((moves(top, -1).shape[0],) * 2)
    for J in range(top, 0, -1):
        np.fill_diagonal(returns, 0)
        np.fill_diagonal(returns, -(returns.sum(axis=1) + moves(J, -1).sum(axis=1)))
        # The transpose is column dominant, so LAPACK does not pivot and signs never mix.
        stay[J] = np.linalg.inv(-returns.T).T
        returns = np.ascontiguousarray((moves(J - 1, 1) @ stay[J]) @ moves(J, -1))
    shares, log = [np.eye(1, len(returns))[0]], np.append(0, np.full(top, -np.inf))
    for J in range(1, top + 1):
        share = (shares[-1] @ moves(J - 1, 1)) @ stay.pop(J)
        if not share.any():
            break
        log[J] = log[J - 1] + math.log(share.sum())
        shares.append(share / share.sum())
    return log - log_sum(log), shares
