"""The chance that a criterion holds for every species, when capacities are log-normal.

Species share the sum of the K_j, so they are not independent. But all coexist if the one with the
smallest K does, and all are noisy if the one with the largest is. Given that extreme K*, the other
S - 1 are independent, and either criterion bounds ``U = sum_j |K_j/K* - 1|`` from above. So the
Laplace transform of U is a double integral, which the Euler algorithm inverts (Abate and Whitt).
"""

import math

import numpy as np
import scipy

from theory._numerics.errors import ConvergenceError, RefusalError
from theory.presence_absence._averages import panels

MAX_SPECIES = 10_000
TOLERANCE = 1e-6
# Moving the contour this far past the saddle damps aliasing by exp(-2 SHIFT), and amplifies
# rounding by at most exp(SHIFT).
SHIFT = 11.0
AVERAGED = 16


def _log_transform(S: int, z: float, sign: int, s: np.ndarray, fineness: int) -> np.ndarray:
    """Return ln E[exp(-s U)] at points `s` that share their real part.

    In standard deviations of ln K, the extreme species is at x and each other at x + y.
    """
    damping = float(s[0].real)
    reach = sign * (45 + math.log(S)) / damping
    top = min(sign * math.log1p(reach) / z, 20.0) if reach > -1 else 20.0
    # Panels even in y resolve the normal density, and panels even in u the oscillations.
    even = np.linspace(0, 1, 8 * fineness + 1)
    edges = np.union1d(even * top, sign * np.log1p(even[:-1] * math.expm1(sign * z * top)) / z)
    y, weights = panels(edges, 16)
    u = sign * np.expm1(sign * z * y)
    weights = weights * np.exp(-damping * u) / math.sqrt(2 * math.pi)

    def log_terms(x: np.ndarray, waves: np.ndarray) -> np.ndarray:
        others = (np.exp(-((x[:, None] + y) ** 2) / 2) * weights) @ waves
        return (S - 1) * np.log(others + 1e-300) - x[:, None] ** 2 / 2

    coarse = np.linspace(-10, 10, 81)
    heights = log_terms(coarse, np.ones((len(y), 1))).ravel()
    kept = coarse[heights > heights.max() - 50]
    step = 0.8 / math.sqrt(S * fineness)
    terms = log_terms(
        np.arange(kept[0] - 0.25, kept[-1] + 0.25, step), np.exp(np.outer(u, damping - s))
    )
    peak = terms.real.max()
    total = np.exp(terms - peak).sum(axis=0) * S * step / math.sqrt(2 * math.pi)
    return peak + np.log(total + 1e-300)


def log_all(S: int, z: float, sign: int, bound: float) -> float:
    """Return ln P(U < bound), around the smallest K if `sign` is 1 and the largest if it is -1."""
    if bound <= 0:
        return -math.inf
    if S == 2:
        # The gap between two values of ln K is normal.
        gap = sign * math.log1p(sign * bound) if sign * bound > -1 else math.inf
        return math.log(math.erf(gap / (2 * z)))
    if S > MAX_SPECIES:
        raise RefusalError(
            f"S={S} is beyond {MAX_SPECIES:,}, the limit for scope='community' with sigma_K > 0: "
            "use scope='species'"
        )

    def chernoff(log_tilt: float) -> float:
        tilt = math.exp(log_tilt)
        return float(tilt + _log_transform(S, z, sign, np.array([tilt / bound]), 1)[0])

    saddle = scipy.optimize.minimize_scalar(
        chernoff, bounds=(-1, math.log(40 * S)), options={"xatol": 0.05 / math.sqrt(S)}
    )
    tilt, previous = math.exp(saddle.x) + SHIFT, math.inf
    average = scipy.stats.binom.pmf(np.arange(AVERAGED + 1), AVERAGED, 0.5)
    for fineness in (2, 4, 8, 16, 32) if S < 1000 else (2, 4, 8):
        k = np.arange(fineness * (12 + int(math.sqrt(S))) + AVERAGED)
        s = tilt + 1j * math.pi * k
        logs = _log_transform(S, z, sign, s / bound, fineness)
        terms = (-1.0) ** k * (np.exp(logs - logs[0]) / s).real
        total = (np.cumsum(terms) - terms[0] / 2)[-AVERAGED - 1 :] @ average
        result = tilt + logs[0].real + math.log(total) if total > 0 else math.nan
        if abs(result - previous) < TOLERANCE:
            return min(float(result), 0.0)
        previous = result
    raise ConvergenceError(
        f"the community's probability did not settle to {TOLERANCE:g}: use sample_regimes()"
    )
