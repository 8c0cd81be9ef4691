"""Whether a noiseless fixed point is unstable to oscillations.

The replicon tests a steady push. With immigration and gamma < 0, a push at some frequency w can
spread further. A species of abundance N then responds by
``G = 1/(i w/N + 1 + lam/N^2 - gamma sigma^2 E[G])``, and the fixed point is stable while
``sigma^2 E|G|^2 < 1`` at every w. If gamma >= 0 or lam = 0, w = 0 is the first to fail.
"""

import numpy as np
import scipy

from theory._numerics.errors import ConvergenceError
from theory.random_lv._equations import State
from theory.random_lv._site import FED

# The logarithms of the frequencies to scan, over that of a typical species.
SCAN = np.linspace(-8, 2.5, 36)


def _responses(
    alone: np.ndarray, weights: np.ndarray, feedback: float, mean: complex
) -> np.ndarray:
    """Return each species' G, given its inverse `alone` without feedback and a guess of E[G]."""
    for _ in range(500):
        each: np.ndarray = 1 / (alone + feedback * mean)
        miss = mean - weights @ each
        if abs(miss) < 1e-12 * abs(mean):
            return each
        newton = mean - miss / (1 + feedback * (weights @ each**2))
        # One root has a positive real part, and the damped step always nears it.
        mean = newton if newton.real > mean.real / 4 else mean - miss / 2
    raise ConvergenceError("the response to an oscillation did not converge")


def margin(state: State[float], gamma: float) -> float:
    """Return a number that is positive where the fixed point is stable; lam > 0 and gamma < 0."""
    # Up to here, sigma^2 E|G|^2 is below 1 for any abundances.
    if state.sigma * (1 + gamma) < 1:
        return state.replicon
    site, (A, B, C, _) = FED, state.moments
    z, weights = site.normal(state.t0, state.tau)
    x, feedback = site.response(state.t0 + state.tau * z)[0], -gamma * state.sigma**2
    typical, mean = state.a * (B / A + A / B), complex(C / state.a)

    def headroom(log_frequency: float) -> float:
        nonlocal mean
        alone = 1j * typical * np.exp(log_frequency) / x + 1 + state.a / x**2
        each = _responses(alone, weights, feedback, mean)
        mean = weights @ each
        return float(1 - state.sigma**2 * (weights @ np.abs(each) ** 2))

    worst = int(np.argmin([headroom(u) for u in SCAN]))
    around = SCAN[max(worst - 1, 0)], SCAN[min(worst + 1, len(SCAN) - 1)]
    return min(state.replicon, float(scipy.optimize.minimize_scalar(headroom, bounds=around).fun))
