"""One step of a diffusion: beside an end that reflects or absorbs, and far from the ends."""

import math

import numpy as np

from sim._compile.expressions import call
from sim._compile.jit import inline, kernel
from sim._random.feller import feller_step
from sim.diffusion._ends import End


@inline
def near_end(y: float, b: float, v: float, dt: float) -> bool:
    """Tell whether a step could cover the distance `y`; otherwise its chance is under 1e-8."""
    return y < 6 * math.sqrt(max(v, 0.0) * dt) + 2 * abs(b) * dt or y == 0


@inline
def usable(x: float, y: float, b: float, v: float) -> bool:
    """Tell whether the path can go on with the drift `b` and the variance `v`."""
    return abs(b) < math.inf and (0 <= v < math.inf or y < 1e-14) and abs(x) < 1e150


@inline
def folded(x: float, low: float, high: float) -> float:
    """Reflect `x` into the support."""
    if x < low or x > high:
        return min(max(2 * low - x if x < low else 2 * high - x, low), high)
    return x


@inline
def push_at(drift: int, variance: int, values: np.ndarray, end: float, inwards: float) -> float:
    """Return the inward drift at an end where the variance vanishes, and -1 at any other."""
    if abs(end) == math.inf or abs(call(variance, end, values)) > 1e-14:
        return -1.0
    push = inwards * call(drift, end, values)
    return push if 0 <= push < math.inf else 0.0


@inline
def soft_step(
    rng: np.random.Generator,
    variance: int,
    values: np.ndarray,
    end: float,
    inwards: float,
    push: float,
    y: float,
    b: float,
    v: float,
    dt: float,
) -> float:
    """Return the next distance from an end where the variance vanishes; `b` counts inwards.

    It is Feller's exact step with the coefficients frozen, so it never crosses.
    """
    if v > 1e-300 and y > 0:
        # A drift like sqrt(y) is no growth rate at tiny y, so the excess counts as a push.
        growth = min(max((b - push) / y, -30 / dt), 0.5 / dt)
        return feller_step(rng, y, max(b - growth * y, 0.0), growth, v / y, dt)
    if y == 0 and b <= 0:
        return y
    # On the end itself, the variance per distance is that just inside.
    inside = max(b, 0.0) * dt + y
    noise = call(variance, end + inwards * inside, values) / inside
    return feller_step(rng, y, b, 0.0, noise, dt) if noise > 1e-100 and b > 0 else y + b * dt


@kernel
def _wall_step(rng: np.random.Generator, y: float, b: float, v: float, dt: float) -> tuple:
    """Take Euler's step, and ask whether the Brownian bridge between its ends touched zero."""
    spread = max(v, 0.0) * dt
    after = y + b * dt + math.sqrt(spread) * rng.standard_normal()
    if after > 0 and 2 * y * after > spread * rng.standard_exponential():
        return after, dt
    # The time before the touch, over the time after it, is inverse Gaussian.
    beyond = max(abs(after), 1e-300)
    r = min(rng.standard_normal() ** 2 * spread / (2 * y) / beyond, 1e100)
    root = 1 + r + math.sqrt(r * (r + 2))
    odds = root if rng.random() * (1 + root) < 1 else 1 / root
    return 0.0, dt * y * odds / (y * odds + beyond)


@kernel
def end_step(rng: np.random.Generator, end: End, y: float, b: float, v: float, dt: float) -> tuple:
    """Return the next distance from an end that absorbs or is singular, and the time taken.

    `b` counts inwards. A path absorbed within the step gets distance zero and its time of arrival.
    Both are exact for frozen coefficients. Looking only at the ends of steps would miss the paths
    that touch in between, which is a bias of order sqrt(dt).
    """
    if end.absorbs and not (end.singular and v > 0):
        return _wall_step(rng, y, b, v, dt)
    # z = y^q has a variance in proportion to z, like Feller's process. It is counted from z = 1.
    q = 2 - end.power
    noise = q * q * v / y / y
    rate = min(max(b / y - end.repulsion * v / y / (2 * y), -0.5 / dt), 0.5 / dt)
    growth, order = q * rate, (1 - 2 * (b - rate * y) * y / v) / q
    if not noise < 1e300:
        return 0.0, 0.0 if end.absorbs else dt
    if order <= 0 or not end.absorbs:
        immigration = noise * max(1 - order, 0.0) / 2
        return y * feller_step(rng, 1.0, immigration, growth, noise, dt) ** (1 / q), dt
    # Killed at zero, the step is a mixture of gamma laws over the founders that are left after
    # a gamma variate has been taken away. If none is left, that variate gives the time.
    gain = math.expm1(growth * dt)
    scale = 0.5 * noise * (gain / growth if gain != 0 else dt)
    founders, lost = (1 + gain) / scale, rng.standard_gamma(order)
    if lost >= founders:
        time = 2 / (noise * lost)
        return 0.0, min(-math.log1p(-growth * time) / growth if gain != 0 else time, dt)
    along = math.sqrt(2 * (founders - lost)) + rng.standard_normal()
    z = 0.5 * scale * (along * along + rng.standard_normal() ** 2)
    return y * (z if q == 1 else z ** (1 / q)), dt


@inline
def inner_step(
    rng: np.random.Generator,
    drift: int,
    variance: int,
    values: np.ndarray,
    x: float,
    b: float,
    v: float,
    dt: float,
) -> float:
    """Return the next x by Platen's explicit scheme, whose bias is of second order.

    Euler's bias in the mean would exceed the whole spread of a path with little noise.
    """
    normal, centre, spread = rng.standard_normal(), x + b * dt, math.sqrt(max(v, 0.0) * dt)
    above = math.sqrt(max(call(variance, centre + spread, values), 0.0) * dt)
    below = math.sqrt(max(call(variance, centre - spread, values), 0.0) * dt)
    euler = centre + spread * normal
    after = (
        x
        + 0.5 * (b + call(drift, euler, values)) * dt
        + 0.25 * (above + below + 2 * spread) * normal
        + 0.25 * (above - below) * (normal * normal - 1)
    )
    # Where a coefficient has no value, the next step says so.
    return after if abs(after) < math.inf else euler
