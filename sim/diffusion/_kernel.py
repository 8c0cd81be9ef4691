"""A first-order step that respects the ends of the support."""

import math

import numpy as np

from sim._compile.expressions import call
from sim._compile.jit import kernel
from sim._random.feller import feller_step


@kernel
def advance(
    rng: np.random.Generator,
    drift: int,
    variance: int,
    values: np.ndarray,
    low: float,
    high: float,
    x: float,
    edges: np.ndarray,
    sad: np.ndarray,
    path: np.ndarray,
    steps: int,
    dt: float,
) -> tuple:
    """Take up to `steps`, stopping at a bad coefficient; return how many, x, and sums of x, x^2.

    Near an end where the variance vanishes, the distance y from it takes Feller's exact step
    with the coefficients frozen, so it never crosses. Elsewhere it is Euler's, reflected.
    """
    soft_low = low > -math.inf and not abs(call(variance, low, values)) > 1e-14
    soft_high = high < math.inf and not abs(call(variance, high, values)) > 1e-14
    push_low = call(drift, low, values) if soft_low else 0.0
    push_high = -call(drift, high, values) if soft_high else 0.0
    first, second = 0.0, 0.0
    for step in range(steps):
        b, v = call(drift, x, values), call(variance, x, values)
        upper = high - x < x - low
        y = high - x if upper else x - low
        if not (abs(b) < math.inf and (0 <= v < math.inf or y < 1e-14) and abs(x) < 1e150):
            return step, x, first, second
        sad[np.searchsorted(edges, x)] += dt
        first, second = first + x * dt, second + x * x * dt
        if step < len(path):
            path[step] = x
        if soft_high if upper else soft_low:
            b, push = (-b, push_high) if upper else (b, push_low)
            push = push if 0 <= push < math.inf else 0.0
            if v > 1e-300 and y > 0:
                # A drift like sqrt(y) is no growth rate at tiny y, so the excess counts as a push.
                growth = min(max((b - push) / y, -30 / dt), 0.5 / dt)
                y = feller_step(rng, y, max(b - growth * y, 0.0), growth, v / y, dt)
            elif y > 0 or b > 0:
                # On the end itself, the variance per distance is that just inside.
                inside = max(b, 0.0) * dt + y
                noise = call(variance, high - inside if upper else low + inside, values) / inside
                y = (
                    feller_step(rng, y, b, 0.0, noise, dt)
                    if noise > 1e-100 and b > 0
                    else y + b * dt
                )
            else:
                return step, x, first, second
            x = high - y if upper else low + y
        else:
            x += b * dt + math.sqrt(max(v, 0.0) * dt) * rng.standard_normal()
        if x < low or x > high:
            x = min(max(2 * low - x if x < low else 2 * high - x, low), high)
    return steps, x, first, second
