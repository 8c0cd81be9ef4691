"""Piecewise Chebyshev interpolation."""

import numpy as np
import scipy
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

ORDER = 16
_NODES = chebyshev.chebpts1(ORDER)
_ANALYSIS = np.linalg.inv(chebyshev.chebvander(_NODES, ORDER - 1))
_POWERS = np.array(
    [
        np.pad(Chebyshev.basis(k, [0, 1]).convert(kind=Polynomial).coef, (0, ORDER - 1 - k))
        for k in range(ORDER)
    ]
)


def nodes(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the nodes of each panel, one panel to a row."""
    return left[:, None] + (right - left)[:, None] * (_NODES + 1) / 2


def coefficients(values: np.ndarray) -> np.ndarray:
    """Return the Chebyshev coefficients of values at `nodes`, along the last axis."""
    return values @ _ANALYSIS.T


def interpolant(edges: np.ndarray, values: np.ndarray) -> "scipy.interpolate.PPoly[np.float64]":
    """Return the piecewise polynomial through values at the `nodes` of adjacent panels."""
    # In two products: the coefficients must decay before they meet the large powers.
    powers = coefficients(values) @ _POWERS / np.diff(edges)[:, None] ** np.arange(ORDER)
    return scipy.interpolate.PPoly.construct_fast(np.ascontiguousarray(powers.T[::-1]), edges)
