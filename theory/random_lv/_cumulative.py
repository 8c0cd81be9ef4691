"""Both tails of a smooth density on x > 0, from a table that is built once."""

import math
from collections.abc import Callable

import numpy as np

from theory._numerics.errors import ConvergenceError
from theory.random_lv import _polynomials

UNDERFLOW = -770.0
MAX_PANELS = 4000
LogDensity = Callable[[np.ndarray], np.ndarray]


def _outwards(log: LogDensity, start: float, step: float, stop: float) -> list[float]:
    """Return edges at doubling steps from `start`, until the density underflows or `stop`."""
    edges = [start]
    while (stop - edges[-1]) * step > 0 and log(np.array(edges[-1:]))[0] > UNDERFLOW:
        edges.append(edges[-1] + step)
        step = math.copysign(min(2 * abs(step), 2 if step < 0 else 0.5), step)
    return edges


def _resolve(log: LogDensity, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Halve panels until a polynomial matches `log` on each; return the edges and the values."""
    left, right, lefts, kept = edges[:-1], edges[1:], [], []
    while len(left):
        if len(left) > MAX_PANELS:
            raise ConvergenceError("the SAD is too narrow for float64 to integrate")
        y = _polynomials.nodes(left, right)
        values = log(y.ravel()).reshape(y.shape)
        # The rounding of the abundance itself sets a floor.
        slope = np.ptp(values, axis=1) / (right - left)
        allowed = 2e-12 + 2e-15 * (np.abs(values).max(axis=1) + slope * (1 + np.abs(left)))
        done = np.abs(_polynomials.coefficients(values)[:, -2:]).max(axis=1) < allowed
        lefts.append(left[done])
        kept.append(values[done])
        middle = ((left + right) / 2)[~done]
        left, right = np.append(left[~done], middle), np.append(middle, right[~done])
    order = np.argsort(np.concatenate(lefts))
    return np.append(np.concatenate(lefts)[order], edges[-1]), np.concatenate(kept)[order]


class Cumulative:
    """The integrals of a density of ``y = ln x`` from either end, each to relative accuracy.

    `log` is its logarithm. It has mass at `centre`, no feature narrower than `step` there, and
    below `floor` it is a straight line of slope `power`.
    """

    def __init__(
        self, log: LogDensity, centre: float, step: float, floor: float, power: float
    ) -> None:
        first = _outwards(log, centre, -step, floor)[::-1] + _outwards(log, centre, step, 300)[1:]
        edges, values = _resolve(log, np.array(first))
        smooth = _polynomials.interpolant(edges, values)
        # Split further, until the density itself is a polynomial on each panel.
        pieces = np.ceil(np.ptp(values, axis=1) + 1e-9).astype(int) + 1
        parts = map(np.linspace, edges[:-1], edges[1:], pieces)
        self._edges = np.unique(np.concatenate(list(parts)))
        values = smooth(_polynomials.nodes(self._edges[:-1], self._edges[1:]))
        self._heights = np.exp(values.max(axis=1))
        shape = np.exp(values - values.max(axis=1, keepdims=True))
        self._partial = _polynomials.interpolant(self._edges, shape).antiderivative()
        self._partial.c[-1] = 0
        masses = self._heights * np.polyval(self._partial.c, np.diff(self._edges))
        self._power, tail = power, math.exp(float(smooth(edges[0]))) / power
        self._below = tail + np.append(0, np.cumsum(masses))
        self._above = np.append(np.cumsum(masses[::-1])[::-1], 0)
        if abs(self._below[-1] - 1) > 1e-8:
            raise ConvergenceError(f"the SAD integrates to {self._below[-1]:.10g}, not 1")

    def __call__(self, y: np.ndarray, upper: bool) -> np.ndarray:
        """Return the mass above `y` if `upper`, and otherwise the mass below."""
        edges = self._edges
        inside = y.clip(edges[0], edges[-1])
        k = (np.searchsorted(edges, inside, side="right") - 1).clip(max=len(edges) - 2)
        part = self._heights[k] * self._partial(inside)
        short = self._power * np.minimum(y - edges[0], 0)
        if upper:
            mass = np.where(y < edges[-1], self._above[k] - part, 0)
            mass -= self._below[0] * np.expm1(short)
        else:
            mass = (self._below[k] + part) * np.exp(short)
        return np.clip(mass / self._below[-1], 0, 1)
