"""Functions in float64 that keep their digits: sums in logarithms, and the gamma law's pieces."""

import math

import numpy as np
import scipy

from theory._numerics.types import Floats

LOG_2PI = math.log(2 * math.pi)


def stirling(z: Floats) -> np.ndarray:
    """Return ``ln Gamma(z) - (z - 1/2) ln z + z - ln(2 pi)/2``."""
    z = np.asarray(z, dtype=float)
    inverse = 1 / np.maximum(z, 20)
    w = inverse * inverse
    out = np.asarray((1 / 12 - w * (1 / 360 - w * (1 / 1260 - w / 1680))) * inverse)
    small = z < 20
    y = z[small]
    out[small] = scipy.special.gammaln(y) - (y - 0.5) * np.log(y) + y - LOG_2PI / 2
    return out


def log_peak(shape: Floats) -> Floats:
    """Return ``ln(shape^shape exp(-shape)/Gamma(shape))``, whose terms cancel at a large shape."""
    return (np.log(shape) - LOG_2PI) / 2 - stirling(shape)


def bend(u: Floats) -> np.ndarray:
    """Return ``exp(u) - 1 - u``."""
    u = np.asarray(u, dtype=float)
    with np.errstate(over="ignore"):
        out = np.asarray(np.expm1(u) - u)
    small = np.abs(u) < 3e-3
    v = u[small]
    out[small] = v * v * (1 / 2 + v * (1 / 6 + v * (1 / 24 + v * (1 / 120 + v / 720))))
    return out


def log_gamma_density(u: Floats, shape: Floats) -> Floats:
    """Return the log-density of ``u = ln(X/shape)`` for a standard gamma variable X."""
    return log_peak(shape) - shape * bend(u)


def log_sum(log_terms: np.ndarray) -> float:
    """Return ``ln(sum(exp(log_terms)))``; SciPy's costs ten times as much on short arrays."""
    top = log_terms.max(initial=-math.inf)
    return float(top + math.log(np.exp(log_terms - top).sum())) if math.isfinite(top) else top
