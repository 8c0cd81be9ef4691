"""A community's rates in float64, as its solvers and its simulator take them."""

import abc
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from theory._numerics.types import Floats


class Term(NamedTuple):
    """The product ``own(n) shared(J)``."""

    own: Callable[[np.ndarray], np.ndarray]
    shared: Callable[[np.ndarray], np.ndarray]


class Reach(NamedTuple):
    """The abundance, and the total, past which deaths outweigh births."""

    abundance: int
    total: int


class CommunityRates(abc.ABC):
    """The total rates of one of `S` species, at its abundance n and the total J.

    Births may end at the abundance `most`, or at the total `most_total`.
    """

    S: int
    most: float = math.inf
    most_total: float = math.inf

    @abc.abstractmethod
    def birth(self, n: Floats, total: Floats) -> np.ndarray:
        """Return the rate of n -> n + 1, in the states that are `possible`."""

    @abc.abstractmethod
    def death(self, n: Floats, total: Floats) -> np.ndarray:
        """Return the rate of n -> n - 1, likewise."""

    def terms(self, size: int, top: int) -> tuple[Sequence[Term], Sequence[Term]] | None:
        """Return both rates as short sums of products, if they are for n < `size`, J < `top`."""
        return None

    @functools.cached_property
    def smooth(self) -> bool:
        """Whether the rates are known to have no narrow feature, which a sample could miss."""
        return True

    def possible(self, n: Floats, total: Floats) -> np.ndarray:
        """Tell in which states the community can be."""
        within = np.greater_equal(n, 0) & np.greater_equal(total, n)
        if self.S == 1 or min(self.most, self.most_total) < math.inf:
            room = (self.S - 1) * self.most if self.S > 1 else 0
            within &= np.less_equal(n, self.most) & np.less_equal(total, self.most_total)
            within &= np.subtract(total, n) <= room
        return np.asarray(within)
