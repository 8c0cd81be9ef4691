"""Every solution of ``mean(m) = m``, for a law that may not exist at every m."""

import itertools
import math
from collections.abc import Callable

import numpy as np
import scipy

from theory._numerics.errors import ConvergenceError, RefusalError
from theory._numerics.roots import root_between


class Unbounded(ValueError):
    """The law cannot be normalised, because its mass runs off to large values."""


Point = tuple[float, float]


def _towards_edge(excess: Callable[[float], float], valid: Point, invalid: float) -> Point:
    """Approach where the law stops existing, until the excess changes sign."""
    for _ in range(45):
        middle = (valid[0] + invalid) / 2
        value = excess(middle)
        if math.isnan(value):
            invalid = middle
        elif value * valid[1] <= 0:
            return middle, value
        else:
            valid = middle, value
    return valid


def fixed_points(function: Callable[[float], float], grid: np.ndarray) -> list[float]:
    """Return the roots of ``function(m) = m`` along `grid`, skipping where it is undefined."""
    failures: list[Exception] = []

    def excess(m: float) -> float:
        try:
            image = function(m)
        except (ValueError, ConvergenceError) as error:
            failures.append(error)
            return 1.0 if isinstance(error, Unbounded) else math.nan
        return (image - m) / (abs(image) + abs(m) + 1e-9) if math.isfinite(image) else 1.0

    points: list[Point] = []
    for m in grid:
        points.append((m, excess(m)))
        if len(points) > 8 and all(abs(value) < 1e-11 for _, value in points[-8:]):
            raise RefusalError(
                f"every mean from {points[-8][0]:.3g} to {m:.3g} is self-consistent, so the "
                "closure does not fix one"
            )
    if len(failures) == len(grid):
        raise failures[len(grid) // 2]
    values = np.array([value for _, value in points])
    for a, b in list(itertools.pairwise(points)):
        if math.isnan(a[1]) != math.isnan(b[1]):
            points.append(_towards_edge(excess, *((b, a[0]) if math.isnan(a[1]) else (a, b[0]))))
    for k in range(1, len(grid) - 1):
        # Two roots may lie between neighbours, where the excess only dips towards zero.
        near = values[k - 1 : k + 2] * np.sign(values[k])
        if 0 < near[1] < min(near[0], near[2], 0.1) - 1e-12 and not np.isnan(near).any():
            found = scipy.optimize.minimize_scalar(
                lambda m, sign: sign * excess(m),
                args=(np.sign(values[k]),),
                bounds=(grid[k - 1], grid[k + 1]),
                options={"xatol": 1e-7 * (grid[k + 1] - grid[k - 1])},
            )
            points.append((found.x, excess(found.x)))
    ordered = sorted(dict(points).items())
    roots = [m for m, value in ordered if value == 0]
    for (low, left), (high, right) in itertools.pairwise(ordered):
        if left * right < 0:
            step = 1e-15 * (high - low)
            root = root_between(excess, low, high, step)
            # A jump changes sign too.
            roots += [root] if abs(excess(root)) < 1e-5 else []
    return sorted(map(float, roots))
