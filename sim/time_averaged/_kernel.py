"""The compiled step. Abundances are in units of K.

A step is split symmetrically in two parts. With c the value of ``J/K - 1`` without noise,

    inflow:  dN = (mu - c N) dt + sigma_d sqrt(N) dW        drawn exactly
    growth:  dN = N (1 + c + r - J/K) dt                    exact in the shares N/J

Both parts rest at the noiseless fixed point and neither is stiff, so a step may be much longer
than the total's relaxation time of 1.
"""

import math

import numpy as np

from sim._compile.jit import inline, kernel
from sim._random.feller import feller_step

# Without immigration ln N wanders without bound; this keeps N a normal float.
FLOOR = 1e-250
COUNT, NEW, OLD, SQUARE, PRODUCT = range(5)
# Sums may be reordered, so that they vectorise.
_FAST = {"contract", "reassoc"}


@inline
def _exp(x: float) -> float:
    """Return exp(x) to 1e-11 for |x| < 8, in a form that vectorises."""
    x *= 1 / 32
    p = 1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x * (1 / 362880)))
    p = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * p)))))
    for _ in range(5):
        p *= p
    return p


@kernel(fastmath=_FAST)
def _grow(
    y: np.ndarray, forecast: np.ndarray, path: np.ndarray, z: np.ndarray, constants: tuple
) -> None:
    """Apply the growth part, and add each species' integral of 1 + r - J/K to `path`."""
    fresh, memory, gain, rate, excess, dt = constants
    before, after = 0.0, 0.0
    for i in range(len(y)):
        kick = forecast[i] + fresh * z[i]
        forecast[i] = memory * forecast[i] + gain * z[i]
        path[i] += kick
        before += y[i]
        y[i] *= _exp(kick)
        after += y[i]
    # The total is logistic, at the rate that the community averaged over the step.
    gained = math.log(after / before) if before > 0 else 0.0
    u = rate * dt + gained
    crowding = before * dt * (-math.expm1(-u) / u if u != 0 else 1.0)
    shift = -gained - math.log(math.exp(-u) + crowding) if before > 0 else rate * dt
    factor = math.exp(shift) if before > 0 else 0.0
    for i in range(len(y)):
        y[i] *= factor
        path[i] += shift - excess * dt


@kernel(fastmath=_FAST)
def _close_window(path: np.ndarray, marks: np.ndarray, sums: np.ndarray, counted: bool) -> None:
    """Add each species' increment of `path`, and its product with the one before, to `sums`."""
    new, old, square, product = 0.0, 0.0, 0.0, 0.0
    start, last = marks[0], marks[1]
    for i in range(len(path)):
        x = path[i] - start[i]
        new += x
        old += last[i]
        square += x * x
        product += x * last[i]
        start[i], last[i] = path[i], x
    if counted:
        sums[COUNT] += len(path)
        sums[NEW] += new
        sums[OLD] += old
        sums[SQUARE] += square
        sums[PRODUCT] += product


@kernel
def advance(
    rng: np.random.Generator,
    state: np.ndarray,
    constants: tuple,
    mu: float,
    demographic: float | None,
    clock: int,
    strides: np.ndarray,
    samples: np.ndarray,
    lags: np.ndarray,
    marks: np.ndarray,
    windows: np.ndarray,
) -> None:
    """Take ``strides[k]`` steps and then fill ``samples[k]``, for each k.

    `clock` counts the steps so far, and `lags`, powers of two, are the windows' lengths. With
    `demographic` None, its branch is not even compiled.
    """
    y, forecast, path, z = state[0], state[1], state[2], state[3]
    excess, dt = constants[4], constants[5]
    floor = FLOOR if demographic is None or mu > 0 else 0.0
    for k in range(len(strides)):
        for step in range(strides[k] + 1):
            # Between samples, the two half steps of inflow that meet are taken as one.
            span = dt if 0 < step < strides[k] else dt / 2
            if demographic is None:
                kept = math.exp(-excess * span)
                added = -mu * math.expm1(-excess * span) / excess if mu > 0 else 0.0
                for i in range(len(y)):
                    y[i] = max(kept * y[i] + added, floor)
            else:
                for i in range(len(y)):
                    y[i] = max(feller_step(rng, y[i], mu, -excess, demographic, span), floor)
            if step == strides[k]:
                break
            for i in range(len(y)):
                z[i] = rng.standard_normal()
            _grow(y, forecast, path, z, constants)
            clock += 1
            for level in range(len(lags)):
                if clock & (lags[level] - 1):
                    break
                _close_window(path, marks[level], windows[level], clock > lags[level])
        for i in range(len(y)):
            samples[k, i] = y[i]
