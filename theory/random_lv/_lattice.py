"""Functions of the field t, tabulated at evenly spaced nodes.

The trapezoid rule on such nodes is exact to rounding for a smooth integrand with Gaussian tails.
Every model with the same lam/D shares the nodes, so that only its normal weights are new.
"""

import math
from collections.abc import Callable

import numpy as np

# The nodes on each side of zero, and how often the step may be halved.
NODES, HALVINGS = 2048, 7


class Lattice:
    """The rows of ``function(t)``, at the multiples of `step` or of that halved."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], step: float) -> None:
        self._function, self._step = function, step
        self._tables: dict[int, np.ndarray] = {}

    def cover(self, low: float, high: float, step: float) -> np.ndarray | None:
        """Return the rows from `low` to `high`, at most `step` apart; None beyond the tables."""
        if not step * 2**HALVINGS > self._step:
            return None
        halvings = max(math.ceil(math.log2(self._step / step)), 0)
        step = self._step / 2**halvings
        if not -NODES < low / step < high / step < NODES:
            return None
        if halvings not in self._tables:
            self._tables[halvings] = self._function(step * np.arange(-NODES, NODES + 1))
        first, last = NODES + math.floor(low / step), NODES + math.ceil(high / step)
        return self._tables[halvings][:, first : last + 1]
