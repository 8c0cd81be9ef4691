"""Functions held by their values at the Gauss nodes of panels, in the last axis of an array."""

import numpy as np
from numpy.polynomial import legendre

NODES, WEIGHTS = legendre.leggauss(20)
# Each matrix acts from the right. FIT takes values to a Legendre series, which INTEGRATE
# integrates from -1. The others take values to values.
FIT = np.linalg.inv(legendre.legvander(NODES, len(NODES) - 1)).T
INTEGRATE = legendre.legint(np.eye(len(NODES)), lbnd=-1).T
CUMULATIVE = FIT @ INTEGRATE @ legendre.legvander(NODES, len(NODES)).T
SLOPE = FIT @ legendre.legder(np.eye(len(NODES))).T @ legendre.legvander(NODES, len(NODES) - 2).T
# The value at the left edge, and at the right.
LEFT, RIGHT = legendre.legvander(np.array([-1.0, 1.0]), len(NODES) - 1) @ FIT.T
# The integral up to each node, and then over the whole panel.
RUNNING = np.column_stack([CUMULATIVE, WEIGHTS])


def series(coefficients: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Return each Legendre series at its own place in [-1, 1]."""
    return np.asarray(legendre.legval(place, np.moveaxis(coefficients, -1, 0), tensor=False))


def nodes(edges: np.ndarray) -> np.ndarray:
    """Return the nodes of the panels between `edges`."""
    return edges[:-1, None] + np.diff(edges)[:, None] / 2 * (NODES + 1)


def locate(edges: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the panel of each point, and its place there."""
    k = np.clip(np.searchsorted(edges, u) - 1, 0, len(edges) - 2)
    return k, np.clip((u - edges[k]) / ((edges[k + 1] - edges[k]) / 2) - 1, -1, 1)


def roughness(values: np.ndarray) -> np.ndarray:
    """Return the size of the last terms of each series, which is about its error."""
    return np.asarray(np.abs(values @ FIT[:, -2:]).max(axis=-1))


def with_edge(values: np.ndarray) -> np.ndarray:
    """Return the values at the nodes, and then at the right edge."""
    return np.concatenate([values, (values @ RIGHT)[..., None]], axis=-1)


def divided(edges: np.ndarray, pieces: np.ndarray) -> np.ndarray:
    """Return the edges with each panel cut into its number of equal `pieces`."""
    panel = np.repeat(np.arange(len(pieces)), pieces)
    step = np.arange(len(panel)) - (np.cumsum(pieces) - pieces)[panel]
    return np.unique(
        np.append(edges[panel] + np.diff(edges)[panel] * step / pieces[panel], edges[-1])
    )
