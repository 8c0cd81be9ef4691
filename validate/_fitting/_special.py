"""Pieces of log-probabilities that keep their digits when counts or shapes are huge.

Differences of ``gammaln`` lose six digits at counts of 1e9. Splitting each into Stirling's
remainder and a deviance avoids that (Loader 2000, "Fast and accurate computation of binomial
probabilities").
"""

import numpy as np
from scipy import special

from theory._numerics.special import LOG_2PI, stirling

Array = np.ndarray


def log_ratio(excess: Array, ratio: Array) -> Array:
    """Return ``ln(ratio)``, given also ``excess = ratio - 1`` formed without cancellation."""
    out = np.log1p(excess)
    return np.log(ratio, out=out, where=excess < -0.5)


def deviance(excess: Array, ratio: Array) -> Array:
    """Return ``ratio - 1 - ln(ratio)``; the arguments are those of `log_ratio`."""
    out = excess - log_ratio(excess, ratio)
    small = np.abs(excess) < 1e-3
    r = excess[small]
    out[small] = r * r * (1 / 2 - r * (1 / 3 - r * (1 / 4 - r * (1 / 5 - r / 6))))
    return out


def log_negative_binomial(n: Array, size: Array, mean: Array) -> Array:
    """Return the negative binomial's log-probability, continued to real ``n >= 0``."""
    both, spread = n + size, mean + size
    excess, ratio = (n - mean) / spread, both / spread
    out = (
        (np.log(size / (n * both)) - LOG_2PI) / 2
        + (stirling(both) - stirling(n) - stirling(size))
        - size * deviance(excess, ratio)
        - n * deviance(-excess * size / n, ratio * mean / n)
    )
    return out if np.all(n) else np.where(n == 0, -size * np.log1p(mean / size), out)


def log_rising(z: Array, step: Array) -> Array:
    """Return ``ln Gamma(z + step) - ln Gamma(z)``, accurate also for a tiny `step`."""
    start = z + 12  # shifted up, to where the remainders' difference has a short series
    growth = np.log1p(step / start)
    out = (start - 0.5) * growth + step * (np.log(start + step) - 1)
    for power, weight in ((1, 1 / 12), (3, -1 / 360), (5, 1 / 1260), (7, -1 / 1680)):
        out += weight / start**power * np.expm1(-power * growth)
    for i in range(12):
        out -= np.log1p(step / (z + i))
    return out


def log_zeta(s: Array, q: Array) -> Array:
    """Return the log of ``q^s`` times Hurwitz's zeta function, the sum of ``(1 + k/q)^-s``."""
    s, q = np.broadcast_arrays(s, q)
    power = s * np.log(q)
    out = np.log(special.zeta(s, q)) + power
    if (small := power > 600).any():
        # Zeta underflows, so sum forty terms, and the rest by Euler and Maclaurin's formula.
        s, q = s[small], q[small]
        terms = np.exp(-s[:, None] * np.log1p(np.arange(41) / q[:, None]))
        end = q + 40
        rest = end / (s - 1) - 1 / 2 + s / (12 * end) * (1 - (s + 1) * (s + 2) / (60 * end**2))
        out[small] = np.log(terms.sum(axis=1) + terms[:, -1] * rest)
    return out
