"""Panels on which a law is built up from the slope of its logarithm, for many parameter sets.

Within a panel the slope is a polynomial through eight nodes. For a chain, a panel of eight states
has those states as its nodes, so is exact. Longer ones keep the cost nearly free of the counts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from validate._fitting._quadrature import integer_rule
from validate._fitting._special import Array

ORDER = 8
GAUSS = legendre.leggauss(ORDER)
_SMOOTH = 1e-3  # the size up to which a panel's last coefficient is no sign of trouble
_NEGLIGIBLE = 100  # in logs, below the law's peak


def _powers(u: Array) -> Array:
    return legendre.legvander(u, ORDER - 1)


@dataclass(frozen=True, eq=False)
class Mesh:
    """Panels between `edges`, of whole numbers or of a real coordinate.

    Sums start from the edge `anchor`, amid the data, so that far panels cannot blur near ones.
    """

    edges: Array
    whole: bool
    anchor: int

    @cached_property
    def rule(self) -> tuple[Array, Array]:
        """The nodes and the weights, with a row for each panel."""
        if self.whole:
            return integer_rule(self.edges, ORDER)
        half = np.diff(self.edges)[:, None] / 2
        return self.edges[:-1, None] + half * (1 + GAUSS[0]), half * GAUSS[1]

    @cached_property
    def exact(self) -> Array:
        """Whether each panel's nodes are all its states."""
        return self.whole & (np.diff(self.edges) == ORDER)

    def _local(self, t: Array, panel: Array) -> Array:
        return 2 * (t - self.edges[panel]) / (self.edges[panel + 1] - self.edges[panel]) - 1

    @cached_property
    def _places(self) -> Array:
        return self._local(self.rule[0], np.arange(len(self.edges) - 1)[:, None])

    @cached_property
    def _to_series(self) -> Array:
        return np.linalg.inv(_powers(self._places))

    @cached_property
    def _partial(self) -> Array:
        """For each panel, the matrix that sums or integrates from its start up to each node."""
        half, unit = np.diff(self.edges)[:, None, None] / 2, np.eye(ORDER)

        def rise(series: Array) -> Array:
            ends = (
                legendre.legval(self._places, series) - legendre.legval(-1, series)[:, None, None]
            )
            return np.moveaxis(ends, 0, -1)

        total = half * rise(legendre.legint(unit))
        if self.whole:  # Euler and Maclaurin's formula, which ends for a polynomial
            for order, weight in ((0, -1 / 2), (1, 1 / 12), (3, -1 / 720), (5, 1 / 30240)):
                total += weight / half**order * rise(legendre.legder(unit, order))
        return total @ self._to_series

    def accumulate(self, slopes: Array) -> tuple[Array, Array]:
        """Return the logs of a law at the nodes and at the edges, from its slopes at the nodes."""
        steps = slopes * self.rule[1]
        totals = steps.sum(axis=2)
        below = -np.cumsum(totals[:, : self.anchor][:, ::-1], axis=1)[:, ::-1]
        above = np.cumsum(totals[:, self.anchor :], axis=1)
        at_edges = np.hstack([below, np.zeros((len(slopes), 1)), above])
        within = (self._partial @ slopes.transpose(1, 2, 0)).transpose(2, 0, 1)
        # A polynomial through a wall can overshoot it, to where there is no mass.
        gains = np.maximum(steps, 0).sum(axis=2)
        ceiling = np.minimum(at_edges[:, :-1] + 2 * gains, at_edges[:, 1:] + 2 * (gains - totals))
        return np.minimum(at_edges[:, :-1, None] + within, ceiling[..., None] + 1), at_edges

    def panel_of(self, t: Array) -> Array:
        """Return the panel that holds each of `t`, or the nearest."""
        return (np.searchsorted(self.edges, t, "right") - 1).clip(0, len(self.edges) - 2)

    def interpolate(self, logs: Array, t: Array) -> Array:
        """Return `logs` at `t` within the mesh: one row of places, or a row for each set."""
        panel = self.panel_of(t)
        series = (self._to_series @ logs.transpose(1, 2, 0)).transpose(2, 0, 1)
        # Where the law is too rough for a panel, err low, so that no search gains by the error.
        roughness = np.hypot(series[..., -1], _SMOOTH) - _SMOOTH
        series[..., 0] -= 4 * np.where(self.exact, 0, roughness)
        rows = np.arange(len(logs))[:, None]
        return np.einsum("...k,...k", series[rows, panel], _powers(self._local(t, panel)))


def harmless(faults: Array, logs: Array) -> Array:
    """Tell, for each set, whether rates have no value only where the law has long ended."""
    peak = logs.max(axis=(1, 2), keepdims=True)
    return ~(faults & (logs > peak - _NEGLIGIBLE)).any(axis=(1, 2))


def march(start: float, stop: float, width: Callable[[float], float]) -> Array:
    """Return edges from `start` to at least `stop`, in either direction, at the given widths."""
    edges, sign = [start], np.sign(stop - start)
    while sign * (stop - edges[-1]) > 0:
        edges.append(edges[-1] + sign * width(edges[-1]))
    return np.array(edges)
