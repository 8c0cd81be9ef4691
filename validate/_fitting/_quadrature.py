"""Sums and integrals for many parameter sets at once, at a cost that ignores the counts' size."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from validate._fitting._special import Array

Integrand = Callable[[Array, Array], Array]
_DROP = 32.0  # an integrand is negligible this far, in logs, below its peak
_PROBE = np.arange(17)
_MOST_NODES = 20_000


def _bracket(f: Integrand, low: Array, high: Array) -> tuple[Array, Array]:
    """Move the ends until they fit closely round the range where each integrand matters."""
    low, high = low.copy(), high.copy()
    rows = np.arange(low.size)
    top, summit = np.full(low.size, -np.inf), low.copy()
    for _ in range(40):
        start, step = low[rows], (high[rows] - low[rows]) / 16
        values = np.fmax(f(rows, start[:, None] + step[:, None] * _PROBE), -np.inf)
        # A later, coarser probe may straddle a peak that an earlier one hit.
        seen = values.max(axis=1)
        summit[rows] = np.where(
            seen > top[rows], start + step * values.argmax(axis=1), summit[rows]
        )
        top[rows] = np.maximum(top[rows], seen)
        matters = values >= top[rows, None] - _DROP
        place = ((summit[rows] - start) / step).round(6)
        first = np.minimum(np.where(matters, _PROBE, 16).min(axis=1), np.ceil(place)) - 1
        last = np.maximum(np.where(matters, _PROBE, 0).max(axis=1), np.floor(place)) + 1
        low[rows] = start + step * np.where(first < 0, np.where(last > 2, -16, -48), first)
        high[rows] = start + step * np.where(last > 16, np.where(first < 14, 32, 64), last)
        lost = top[rows] == -np.inf
        low[rows[lost]] = np.nan
        rows = rows[~lost & ((first < 0) | (last > 16) | (last - first < 8))]
        if not rows.size:
            break
    low[rows] = np.nan
    return low, high


def log_integral(f: Integrand, low: Array, high: Array) -> Array:
    """Return the logs of the integrals over the real line of unimodal functions ``exp(f)``.

    ``f(rows, u)`` evaluates the functions numbered `rows` at the points in each row of `u`.
    `low` and `high` guess where each is not negligible. The trapezoid rule then converges
    geometrically, as the integrands are analytic. An integral that cannot be resolved is NaN.
    """
    low, high = _bracket(f, low, high)
    out = np.full(low.size, np.nan)
    width = high - low
    nodes = 48 * 2 ** np.ceil(np.log2(np.maximum(width / (0.3 * 48), 1)))
    while (waiting := nodes[nodes <= _MOST_NODES]).size:
        count = waiting.min()
        rows = np.flatnonzero(nodes == count)
        step, k = width[rows] / count, np.arange(count)
        values = np.fmax(f(rows, low[rows, None] + step[:, None] * (k + 0.5)), -np.inf)
        top = values.max(axis=1)
        thirds = np.exp(values - top[:, None]) @ (k[:, None] % 3 == np.arange(3))
        total = thirds.sum(axis=1)
        # The error is about the cube of that of a rule with every third node.
        rough = (np.ptp(thirds, axis=1) > 1e-3 * total) & (top > -1e9)  # below that, noise rules
        out[rows] = np.where(rough, np.nan, top + np.log(total * step))
        nodes[rows] = np.where(rough, 2 * count, np.inf)
    return out


def log_sum(values: Array, weights: Array | float = 1.0) -> Array:
    """Return ``ln sum(weights exp(values))`` by rows, without SciPy's overhead per call."""
    top = values.max(axis=1)
    return top + np.log((weights * np.exp(values - top[:, None])).sum(axis=1))


def _gauss(diagonal: Array, beside: Array) -> tuple[Array, Array]:
    """Return the nodes and unit weights of a Jacobi matrix (Golub and Welsch)."""
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    return nodes, vectors[0] ** 2


@lru_cache(maxsize=8192)
def _run_rule(length: float, order: int) -> Array:
    """Return Gauss's rule for a sum over ``0 .. length - 1``, from Gram's polynomials."""
    if length <= order:
        k = np.arange(order)
        return np.array([k * (k < length), k < length], dtype=float)
    k = np.arange(1, order)
    nodes, weights = _gauss(np.zeros(order), k * np.sqrt((1 - (k / length) ** 2) / (16 * k**2 - 4)))
    return np.array([(length - 1) / 2 + length * nodes, length * weights])


def integer_rule(edges: Array, order: int = 8) -> tuple[Array, Array]:
    """Return nodes and weights that sum a smooth function over ``edges[i] <= n < edges[i + 1]``.

    Each run of integers gets `order` nodes, along a new last axis.
    """
    lengths = np.diff(edges)
    distinct, which = np.unique(lengths, return_inverse=True)
    rules = np.array([_run_rule(length, order) for length in distinct.tolist()])
    rules = rules[which.reshape(lengths.shape)]
    return edges[..., :-1, None] + rules[..., 0, :], rules[..., 1, :]


def compress(values: Array, weights: Array, order: int = 5) -> tuple[Array, Array]:
    """Replace sorted, weighted data by few points with the same sums of smooth functions.

    The values in each band of ``ln(value)`` give way to the Gauss rule of their own measure.
    """
    logs = np.log(values)
    cuts = np.flatnonzero(np.diff(np.floor(logs / 0.7))) + 1
    points, masses = [], []
    for x, t, w in zip(*(np.split(a, cuts) for a in (values, logs, weights)), strict=True):
        if x.size > 2 * order and t[-1] - t[0] > 1e-9:
            centred = t - t[0]
            basis = np.zeros((order, x.size))
            vector = np.sqrt(w)
            for k in range(order):  # Lanczos, orthogonalised twice
                for _ in range(2):
                    vector = vector - basis.T @ (basis @ vector)
                basis[k] = vector / np.linalg.norm(vector)
                vector = centred * basis[k]
            jacobi = (basis * centred) @ basis.T
            nodes, shares = _gauss(np.diag(jacobi), np.diag(jacobi, -1))
            x, w = x[0] * np.exp(nodes), shares * w.sum()
        points.append(x)
        masses.append(w)
    return np.concatenate(points), np.concatenate(masses)
