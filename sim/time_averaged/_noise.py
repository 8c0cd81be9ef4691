"""The integral of an Ornstein-Uhlenbeck rate over each step, exactly, from one normal number."""

import math
from typing import NamedTuple

from theory._numerics.precision import context


class Noise(NamedTuple):
    """A step's integral is ``f + fresh z``, and its forecast f becomes ``memory f + gain z``.

    `spread` is the stationary standard deviation of f.
    """

    fresh: float
    memory: float
    gain: float
    spread: float


def integrated_noise(sigma: float, tau: float, dt: float) -> Noise:
    """Return the recursion whose output has the law of the rate's successive integrals.

    They are Gaussian, and their covariance falls geometrically from lag one on. So they are an
    ARMA(1, 1) series, and matching lags zero and one fixes it.
    """
    if tau <= 1e-17 * dt:
        return Noise(sigma * math.sqrt(dt), 0.0, 0.0, 0.0)
    # The differences below lose a few digits for each decade of tau/dt.
    ctx = context(40 + 5 * max(round(math.log10(tau) - math.log10(dt)), 0))
    memory = ctx.exp(-ctx.mpf(dt) / tau)
    variance, covariance = dt - tau * (1 - memory), tau * (1 - memory) ** 2 / 2
    half = memory * covariance + (1 - memory**2) * variance / 2
    known = covariance**2 / (half + ctx.sqrt(half**2 - covariance**2))
    fresh, gain, spread = (
        sigma * float(ctx.sqrt(v)) for v in (variance - known, known * (1 - memory**2), known)
    )
    return Noise(fresh, float(memory), gain, spread)
