"""Timing the passages of species from one abundance to another.

Each arrival of a species at a passage's start opens one of its clocks, and an arrival at the end
closes them all. By Little's law the mean passage time is then the time integral of the open
clocks over the number of arrivals.
"""

import numpy as np
from numpy.typing import ArrayLike

from sim._compile.jit import inline
from theory._core.parameters import Domain

# The columns of the passage sums.
WAITING, ARRIVALS, COMPLETED = range(3)


def check_passages(passages: ArrayLike | None) -> np.ndarray:
    """Return the user's pairs of abundances, a row for each."""
    if passages is None:
        return np.zeros((0, 2), np.int64)
    pairs = Domain(0, 2**31, integer=True, ndim=(2,)).check("passages", passages)
    if pairs.shape[1] != 2:
        raise ValueError("passages must list pairs of abundances, such as [(20, 0)]")
    return np.asarray(pairs, np.int64)


@inline
def note_wait(sums: np.ndarray, running: np.ndarray, wait: float) -> None:
    """Advance the `running` clocks of each passage."""
    for p in range(len(running)):
        sums[p, WAITING] += wait * running[p]


@inline
def note_arrival(
    passages: np.ndarray,
    clocks: np.ndarray,
    sums: np.ndarray,
    running: np.ndarray,
    species: int,
    abundance: int | np.integer,
) -> None:
    """Close and open the clocks of a species that has just reached `abundance`."""
    for p in range(len(passages)):
        if abundance == passages[p, 1] and clocks[p, species]:
            running[p] -= clocks[p, species]
            clocks[p, species] = 0
            sums[p, COMPLETED] += 1
        if abundance == passages[p, 0]:
            running[p] += 1
            clocks[p, species] += 1
            sums[p, ARRIVALS] += 1
