"""Boundaries in a plane of two parameters."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np

from theory._numerics.roots import root_between

SCAN = 17


@dataclasses.dataclass(frozen=True, eq=False)
class Curve:
    """A boundary in the plane of two parameters, as a model's ``boundary`` method returns it.

    Plot ``y`` against ``x`` to see it. If it has several pieces, draw each of the ``branches``
    as a line of its own.

    Attributes
    ----------
    label : str
        What the boundary separates.
    x_name, y_name : str
        The parameter that was stepped along, and the one that was solved for.
    branches : tuple of ndarray
        Each connected piece, as rows of (x, y). Empty if the boundary lies outside the range.

    Examples
    --------
    >>> import theory
    >>> c = theory.RandomLV(mu=1, sigma=0.6, D=0, lam=0, sigma_K=0)
    >>> curve = c.boundary("unbounded", along={"mu": [1, 6]}, within={"sigma": (0, 2)})
    >>> curve.x_name, curve.y_name
    ('mu', 'sigma')
    >>> curve.branches[0].round(2).tolist()
    [[1.0, 0.88], [6.0, 1.32]]
    """

    label: str
    x_name: str
    y_name: str
    branches: tuple[np.ndarray, ...]

    @property
    def x(self) -> np.ndarray:
        """The values of the parameter ``x_name`` at every point found, branch after branch."""
        return np.concatenate([np.empty(0), *(branch[:, 0] for branch in self.branches)])

    @property
    def y(self) -> np.ndarray:
        """The values of the parameter ``y_name`` at every point found, in the order of ``x``."""
        return np.concatenate([np.empty(0), *(branch[:, 1] for branch in self.branches)])


def crossings(f: Callable[[float], float], low: float, high: float) -> list[tuple[float, bool]]:
    """Return each root found by a scan of [low, high], and whether `f` rises through it."""
    space = np.geomspace if low > 0 and high > 20 * low else np.linspace
    grid = space(low, high, SCAN)
    above = [f(y) > 0 for y in grid]
    return [
        (root_between(f, a, b, 1e-12 * (b - a), 1e-11), after)
        for a, b, before, after in zip(grid, grid[1:], above, above[1:], strict=False)
        if before != after
    ]


def trace(
    f: Callable[[float, float], float], xs: Sequence[float], low: float, high: float
) -> tuple[np.ndarray, ...]:
    """Solve ``f(x, y) = 0`` for y at each x, and link the roots into branches."""
    branches: list[list[tuple[float, float]]] = []
    live: list[tuple[list[tuple[float, float]], bool]] = []
    for x in xs:
        previous, live = live, []
        for y, rising in crossings(functools.partial(f, x), low, high):
            # A branch continues only through a crossing of the same direction.
            matches = [entry for entry in previous if entry[1] == rising]
            if matches:
                nearest = min(matches, key=lambda entry: abs(entry[0][-1][1] - y))
                previous.remove(nearest)
                branch = nearest[0]
            else:
                branch = []
                branches.append(branch)
            branch.append((x, y))
            live.append((branch, rising))
    return tuple(np.array(branch, dtype=float) for branch in branches)
