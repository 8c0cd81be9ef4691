"""The gamma and beta laws in float64, keeping their digits at huge shapes and in far tails."""

import functools
import math

import numpy as np
import scipy

from theory._numerics.roots import root_between
from theory._numerics.special import bend, log_gamma_density, log_peak

# Below this logarithm an argument is no longer a normal float.
UNDERFLOW = -700.0
# SciPy's incomplete beta function loses digits once both shapes are beyond this.
NARROW = 5e4


def likeliest_shape(gap: float) -> float:
    """Return the shape of the gamma law nearest by likelihood, given ``ln E[X] - E[ln X]``."""
    if gap < 1e-4:
        return 1 / (2 * gap) + 1 / 6 - gap / 9
    return root_between(lambda k: math.log(k) - scipy.special.digamma(k) - gap, 0.4 / gap, 1 / gap)


@functools.cache
def _laguerre() -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.laguerre.laggauss(32)


def gamma_side(shape: float, u: np.ndarray, upper: bool) -> np.ndarray:
    """Return a tail of the standard gamma law at ``shape exp(u)``."""
    with np.errstate(over="ignore"):
        z = shape * np.exp(u)
    value = np.array((scipy.special.gammaincc if upper else scipy.special.gammainc)(shape, z))
    log_lower = np.zeros(u.shape)
    tiny = u + math.log(shape) < UNDERFLOW
    log_lower[tiny] = shape * (u[tiny] + math.log(shape)) - math.lgamma(shape + 1)
    # SciPy cuts its series short in the lower tail of a large shape, so integrate there.
    far = (shape > 1e4) & (z < shape - 4 * math.sqrt(shape)) & ~tiny
    if far.any():
        nodes, weights = _laguerre()
        gap = -shape * np.expm1(u[far])
        integral = np.exp(-z[far, None] * bend(-nodes / gap[:, None])) @ weights / gap
        log_lower[far] = log_gamma_density(u[far], shape) + np.log(integral)
    return np.where(tiny | far, -np.expm1(log_lower) if upper else np.exp(log_lower), value)


def log_beta_density(a: float, b: float, u: np.ndarray) -> np.ndarray:
    """Return the log-density of u, where ``(a/b) exp(u)`` is beta prime with shapes a and b."""
    if a > b:
        return log_beta_density(b, a, -u)
    share = a / (a + b)
    shift = np.where(
        u < 500,
        np.log1p(share * np.expm1(np.minimum(u, 500))),
        np.logaddexp(math.log1p(-share), math.log(share) + u),
    )
    return log_peak(a) + log_peak(b) - log_peak(a + b) - a * bend(u - shift) - b * bend(-shift)


@functools.cache
def _legendre() -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.legendre.leggauss(48)


def _narrow_beta_side(a: float, b: float, u: np.ndarray, upper: bool) -> np.ndarray:
    """Integrate the nearly normal density outward, until it has fallen by about 50 nats."""
    spread = math.sqrt(1 / a + 1 / b)
    score = np.clip(u / spread, -60, 60)
    reach = np.copysign(spread * (np.sqrt(score**2 + 110) - np.abs(score)), score)
    outer, (nodes, weights) = np.zeros(u.shape), _legendre()
    # A few points take all the nodes at once; many take them singly, to spare memory.
    for part in np.split(np.arange(len(nodes)), 1 if u.size < 1000 else len(nodes)):
        at = (spread * score)[..., None] + reach[..., None] * (nodes[part] + 1) / 2
        outer += np.abs(reach) / 2 * (np.exp(log_beta_density(a, b, at)) @ weights[part])
    return np.where((reach > 0) == upper, outer, 1 - outer)


def beta_side(a: float, b: float, u: np.ndarray, upper: bool) -> np.ndarray:
    """Return a tail of the beta prime law at ``(a/b) exp(u)``."""
    if min(a, b) > NARROW:
        return _narrow_beta_side(a, b, u, upper)
    value, odds = np.empty(u.shape), u + math.log(a / b)
    # Of x and 1 - x, the smaller keeps its digits.
    for part, p, q, sign in ((odds <= 0, a, b, 1), (odds > 0, b, a, -1)):
        v, outer = sign * u[part], upper == (sign < 0)
        ratio = p / q * np.exp(np.minimum(v, -UNDERFLOW))
        tail = scipy.special.betainc if outer else scipy.special.betaincc
        found = tail(p, q, ratio / (1 + ratio))
        tiny = sign * odds[part] < UNDERFLOW
        log_outer = log_beta_density(p, q, v[tiny]) - math.log(p)
        found[tiny] = np.exp(log_outer) if outer else -np.expm1(log_outer)
        value[part] = found
    return value
