"""Roots in few evaluations, for functions that give their own slope.

SciPy's bracketing solvers cannot use one, and loading them costs a sweep's worker 500 points' time.
"""

import math
from collections.abc import Callable

from theory._numerics.errors import ConvergenceError

# A function's value and its slope, which is None where it is not known.
Sloped = Callable[[float], tuple[float, float | None]]
# A place, and a function's value there.
Known = tuple[float, float]


def hermite(start: float, end: float, first: float, last: float) -> Sloped:
    """Return the cubic from `start` at 0 to `end` at 1, whose slopes there are as given."""
    rise = end - start
    square, cube = 3 * rise - 2 * first - last, first + last - 2 * rise
    return lambda s: (
        start + s * (first + s * (square + s * cube)),
        first + s * (2 * square + 3 * s * cube),
    )


def newton(
    f: Sloped, one: Known, other: Known, xtol: float, rtol: float, guess: float | None = None
) -> float:
    """Return a root between two places at which `f` has opposite signs.

    A secant stands in for an unknown slope, and bisection for a step that strays or stalls. It
    ends with a step within the tolerance, so the error is far smaller if the slope is exact.
    """
    (below, low), (above, high) = sorted((one, other), key=lambda known: known[1])
    if not low or not high:
        return above if low else below
    before = (below, low) if -low < high else (above, high)
    x = below + (above - below) * (low / (low - high)) if guess is None else guess
    older = old = math.inf
    for _ in range(2000):
        value, slope = f(x)
        if not value:
            return x
        below, above = (x, above) if value < 0 else (below, x)
        if slope is None:
            slope = (value - before[1]) / (x - before[0]) if x != before[0] else 0.0
        step = -value / slope if slope else math.inf
        if not min(below, above) <= x + step <= max(below, above) or abs(step) > older / 2:
            step = (below + above) / 2 - x
            settled = abs(step) <= xtol + min(rtol, 1e-14) * abs(x)
        else:
            settled = abs(step) <= xtol + rtol * abs(x)
        if settled:
            return x + step
        before, x, older, old = (x, value), x + step, old, abs(step)
    raise ConvergenceError(f"the root between {one[0]:.6g} and {other[0]:.6g} was not located")


def crossing(start: float, end: float, first: float, last: float) -> float:
    """Return roughly where from 0 to 1 the `hermite` cubic is zero; its ends differ in sign."""
    return newton(hermite(start, end, first, last), (0.0, start), (1.0, end), 0, 1e-4)
