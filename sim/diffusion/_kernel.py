"""The loops over a diffusion's steps: along one long path, and through an ensemble."""

import math

import numpy as np

from sim._compile.expressions import call
from sim._compile.jit import inline, kernel
from sim._driver.ensemble import Ledger, next_record
from sim.diffusion._ends import End
from sim.diffusion._steps import (
    end_step,
    folded,
    inner_step,
    near_end,
    push_at,
    soft_step,
    usable,
)

# In an ensemble, a step is shortened until the drift changes by no more than this share of itself.
STIFFNESS = 0.05
# Where noise outgrows x, a step's variance is at most this share of x^2.
LEAP = 0.003
# An ensemble's histogram counts one step in so many, as finding the bin costs as much as a step.
STRIDE = 7


@inline
def _absorbed(x: float, low: End, high: End) -> bool:
    return (low.absorbs and x == low.position) or (high.absorbs and x == high.position)


@inline
def _rebounds(end: End) -> bool:
    """Tell whether paths reach an end and leave it at once, though nothing pushes them there."""
    return end.singular and (end.power < 1 or 0 < end.power - 1 < end.repulsion < 1)


@inline
def _off_the_end(x: float, end: End, inwards: float) -> float:
    """Return `x`, moved just inside if it is on an end from which paths rebound."""
    if x == end.position and _rebounds(end) and not end.absorbs:
        return x + inwards * 1e-15 * max(abs(x), 1e-15)
    return x


@kernel
def advance(
    rng: np.random.Generator,
    drift: int,
    variance: int,
    values: np.ndarray,
    low: End,
    high: End,
    x: float,
    edges: np.ndarray,
    sad: np.ndarray,
    path: np.ndarray,
    steps: int,
    dt: float,
) -> tuple:
    """Take up to `steps` of first order, stopping at absorption or at a bad coefficient.

    Return how many, the length of the last, x, and the time integrals of x and x^2.
    """
    push_low = push_at(drift, variance, values, low.position, 1.0)
    push_high = push_at(drift, variance, values, high.position, -1.0)
    first, second, taken = 0.0, 0.0, dt
    for step in range(steps):
        upper = high.position - x < x - low.position
        end, inwards, push = (high, -1.0, push_high) if upper else (low, 1.0, push_low)
        x = _off_the_end(x, end, inwards) if push == 0 else x
        b, v = call(drift, x, values), call(variance, x, values)
        y = inwards * (x - end.position)
        stuck = push >= 0 and y == 0 and inwards * b <= 0
        if stuck or _absorbed(x, low, high) or not usable(x, y, b, v):
            return step, taken, x, first, second
        # With no push, the soft step would stick to an end that noise alone leaves again.
        rebounds = _rebounds(end) and push == 0 and v > 0
        if (end.absorbs or rebounds) and near_end(y, b, v, dt):
            y, taken = end_step(rng, end, y, inwards * b, v, dt)
            after = end.position + inwards * y
        elif push >= 0:
            y = soft_step(rng, variance, values, end.position, inwards, push, y, inwards * b, v, dt)
            after = end.position + inwards * y
        else:
            after = x + (b * dt + math.sqrt(max(v, 0.0) * dt) * rng.standard_normal())
        sad[np.searchsorted(edges, x)] += taken
        first, second = first + x * taken, second + x * x * taken
        if step < len(path):
            path[step] = x
        x = _inside(after, low, high)
    return steps, taken, x, first, second


@inline
def _inside(x: float, low: End, high: End) -> float:
    """Return where a step to `x` ends, if it passes an end."""
    if low.absorbs and x < low.position:
        return low.position
    if high.absorbs and x > high.position:
        return high.position
    return folded(x, low.position, high.position)


@inline
def _longest_step(
    drift: int, values: np.ndarray, x: float, y: float, b: float, v: float, dt: float
) -> float:
    """Return `dt`, or less where the drift is steep, as on the way in from a far start."""
    probe = min(1e-6 * (abs(x) + math.sqrt(max(v, 0.0) * dt)), y / 2)
    change = abs(call(drift, x + probe, values) - b)
    if not change * dt > STIFFNESS * probe:
        return dt
    # Only where the drift outweighs the noise is a very short step worth its cost.
    shortest = min(dt / 256, max(v, 0.0) / b / b) if b else dt / 256
    return max(STIFFNESS * probe / change, shortest, 1e-30 * dt)


@kernel
def advance_group(
    rng: np.random.Generator,
    drift: int,
    variance: int,
    values: np.ndarray,
    low: End,
    high: End,
    edges: np.ndarray,
    sad: np.ndarray,
    moments: np.ndarray,
    ledger: Ledger,
    index: int,
    until: float,
    interval: float,
    dt: float,
    budget: int,
) -> tuple:
    """Run replicates from `index` on, for a `budget` of steps of at most `dt`.

    Return the first unfinished one, and whether that has met a bad coefficient.
    """
    push_low = push_at(drift, variance, values, low.position, 1.0)
    push_high = push_at(drift, variance, values, high.position, -1.0)
    record, columns = ledger.record, ledger.record.shape[1]
    for k in range(index, len(ledger.state)):
        x, t, filled, steps = ledger.state[k], ledger.clock[k], ledger.filled[k], ledger.events[k]
        due, last, bad = next_record(filled, columns, interval, until), steps + budget, False
        absorbed = _absorbed(x, low, high)
        while t < until and steps < last and not absorbed:
            if due <= t:
                record[k, filled] = x
                filled += 1
                due = next_record(filled, columns, interval, until)
            upper = high.position - x < x - low.position
            end, inwards, push = (high, -1.0, push_high) if upper else (low, 1.0, push_low)
            x = _off_the_end(x, end, inwards)
            y = inwards * (x - end.position)
            b, v = call(drift, x, values), call(variance, x, values)
            if not usable(x, y, b, v):
                bad = True
                break
            h, stop = _longest_step(drift, values, x, y, b, v, dt), min(due, until)
            if end.power > 1 and _rebounds(end) and near_end(y, b, v, dt / 256):
                # The end's own step is exact for that drift; ever shorter ones would never leave.
                h = max(h, dt / 256)
            unbounded = abs(high.position if x > 0 else low.position) == math.inf
            if v * h > LEAP * x * x and unbounded and call(variance, 2 * x, values) > 5 * v > 0:
                # Each leap outward would make the next one larger, until the path overflowed.
                h = LEAP * x * x / v
            # A step ends on each recorded time, and rounding must leave no sliver before it.
            h, arrival = (stop - t, stop) if stop - t < 1.001 * h else (h, t + h)
            if not near_end(y, b, v, h):
                after = inner_step(rng, drift, variance, values, x, b, v, h)
            elif end.absorbs or (end.singular and end.power != 1 and v > 0 and y > 0):
                if not end.singular:
                    # Halfway, since with little noise a path reaches a wall nearly on time.
                    b = call(drift, x + min(max(b * h, -y), y) / 2, values)
                y, taken = end_step(rng, end, y, inwards * b, v, h)
                h, arrival = (taken, t + taken) if taken < h else (h, arrival)
                after = end.position + inwards * y
            elif push >= 0:
                b *= inwards
                y = soft_step(rng, variance, values, end.position, inwards, push, y, b, v, h)
                after = end.position + inwards * y
            else:
                after = x + b * h + math.sqrt(max(v, 0.0) * h) * rng.standard_normal()
            if (steps + k) % STRIDE == 0:
                sad[np.searchsorted(edges, x)] += STRIDE * h
                moments[0] += STRIDE * h * x
                moments[1] += STRIDE * h * x * x
            x, t, steps = _inside(after, low, high), arrival, steps + 1
            absorbed = _absorbed(x, low, high)
        ledger.state[k], ledger.clock[k], ledger.filled[k], ledger.events[k] = x, t, filled, steps
        ledger.absorbed[k] = absorbed
        if t < until and not absorbed:
            return k, bad
        record[k, filled:] = x
        budget = last - steps
    return len(ledger.state), False
