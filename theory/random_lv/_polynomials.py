"""Piecewise Chebyshev interpolation."""

import numpy as np
import scipy
from numpy.polynomial import chebyshev

ORDER = 16
_NODES = chebyshev.chebpts1(ORDER)
_ANALYSIS = np.linalg.inv(chebyshev.chebvander(_NODES, ORDER - 1))
# The powers of x in each Chebyshev polynomial of 2 x - 1, by their recurrence.
_POWERS = np.zeros((ORDER, ORDER))
_POWERS[:2, :2] = [[1, 0], [-1, 2]]
for _k in range(2, ORDER):
    _POWERS[_k] = 4 * np.roll(_POWERS[_k - 1], 1) - 2 * _POWERS[_k - 1] - _POWERS[_k - 2]


def nodes(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the nodes of each panel, one panel to a row."""
    return left[:, None] + (right - left)[:, None] * (_NODES + 1) / 2


def coefficients(values: np.ndarray) -> np.ndarray:
    """Return the Chebyshev coefficients of values at `nodes`, along the last axis."""
    return values @ _ANALYSIS.T


def _powers(edges: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return each panel's coefficients of the powers of the distance from its left edge."""
    # In two products: the coefficients must decay before they meet the large powers.
    return coefficients(values) @ _POWERS / np.diff(edges)[:, None] ** np.arange(ORDER)


def interpolant(edges: np.ndarray, values: np.ndarray) -> "scipy.interpolate.PPoly[np.float64]":
    """Return the piecewise polynomial through values at the `nodes` of adjacent panels."""
    powers = np.ascontiguousarray(_powers(edges, values).T[::-1])
    return scipy.interpolate.PPoly.construct_fast(powers, edges)


class Table:
    """The values of `interpolant`, with any leading axes of `values` first.

    It spares a sweep's workers the half second that SciPy's interpolation takes to load.
    """

    def __init__(self, edges: np.ndarray, values: np.ndarray) -> None:
        self._edges = edges
        self._powers = np.ascontiguousarray(np.moveaxis(_powers(edges, values), -1, 0))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        panel = self._edges[1:-1].searchsorted(x, side="right")
        terms, power = self._powers.take(panel, axis=-1), x - self._edges[panel]
        # Estrin's scheme halves the number of terms in each round.
        while len(terms) > 1:
            terms, power = terms[::2] + terms[1::2] * power, power * power
        return terms[0]
