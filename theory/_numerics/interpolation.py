"""Smooth functions of a whole number, from their values at a few numbers, with the error checked.

A range is covered by panels. On each, a polynomial goes through the values at Chebyshev's points,
rounded. It is kept only if its last coefficients are negligible. Otherwise the panel is halved,
until every value is computed, so a jump or a kink costs time and no accuracy.
"""

import contextlib
import contextvars
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

NODES = 24
# So many of the last coefficients must be negligible.
CHECKED = 4
SHORTEST, LONGEST = 64, 2**15
# The relative error allowed; it is about ten times the rounding of a long sum.
TOLERANCE = 1e-13
# However small a part of a sum, its error may be at most e^16 times that.
SLACK = 16.0

_ALLOWED = contextvars.ContextVar("interpolation_allowed", default=True)


@contextlib.contextmanager
def interpolating(*, allowed: bool) -> Iterator[None]:
    """Say whether the sums within may be interpolated; if not, every one is taken."""
    token = _ALLOWED.set(allowed)
    try:
        yield
    finally:
        _ALLOWED.reset(token)


class _Panel(NamedTuple):
    nodes: np.ndarray
    to_coefficients: np.ndarray
    polynomials: np.ndarray


@functools.cache
def _panel(length: int) -> _Panel:
    angles = np.linspace(np.pi, 0, NODES)
    nodes = np.unique(np.round((length - 1) * (1 + np.cos(angles)) / 2).astype(int))
    polynomials = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, length), len(nodes) - 1)
    return _Panel(nodes, np.linalg.inv(polynomials[nodes]).T, np.ascontiguousarray(polynomials.T))


def _fitted(panel: _Panel, values: np.ndarray, noise: float, slack: float) -> np.ndarray | None:
    """Return each row over the whole panel, or None if its `values` at the nodes cannot tell."""
    if not np.isfinite(values).all():
        return None
    middle = values[:, len(panel.nodes) // 2, None]
    changes = values - middle
    coefficients = changes @ panel.to_coefficients
    # Noise in the logarithms of a sum's terms moves a mean only as far as the terms differ.
    allowed = (TOLERANCE + 0.01 * noise) * np.abs(values).min(axis=1)
    allowed[0] = 10 * TOLERANCE + noise
    if (np.abs(coefficients[:, -CHECKED:]) > slack * allowed[:, None]).any():
        return None
    return np.asarray(coefficients @ panel.polynomials + middle)


def _follows(panel: _Panel, witness: np.ndarray) -> bool:
    fitted = witness[:, panel.nodes] @ panel.to_coefficients @ panel.polynomials
    return bool((np.abs(fitted - witness) <= 100 * TOLERANCE * np.abs(witness)).all())


def _joined(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the rows of a sum from those of its two parts."""
    top = np.maximum(one[0], other[0])
    own, rest = np.exp(one[0] - top), np.exp(other[0] - top)
    both = own + rest
    joined = (own * one + rest * other) / both
    joined[0] = top + np.log(both)
    return np.asarray(joined)


def interpolated(
    evaluate: Callable[[np.ndarray], np.ndarray],
    start: int,
    stop: int,
    *,
    noise: float = 0,
    cheap: int = 0,
    edges: Iterable[int] = (),
    apart: np.ndarray | None = None,
    witness: np.ndarray | None = None,
) -> np.ndarray:
    """Return ``evaluate(arange(start, stop))``, from fewer evaluations where it is smooth.

    `evaluate` gives a column for each number: the logarithm of a sum, with the absolute error
    `noise`, and then any means under that sum's terms. A run of `cheap` numbers is evaluated whole.
    It saves trials to name the `edges` after which the function starts abruptly.

    `apart` holds such columns for terms that `evaluate` leaves out. They are added as they are, and
    where they dominate, the rest needs fewer digits. A bump can hide between nodes, so `witness`
    may hold, for every number, rows that have a bump wherever the sum may.
    """

    def fit(first: int, length: int) -> np.ndarray | None:
        panel, skipped = _panel(length), first - start
        if witness is not None and not _follows(panel, witness[:, skipped : skipped + length]):
            return None
        values, lead = evaluate(first + panel.nodes), 0.0
        if apart is not None:
            lead = (apart[0, skipped + panel.nodes] - values[0]).min()
        return _fitted(panel, values, noise, math.exp(min(max(lead, 0), SLACK)))

    def part(low: int, high: int, room: range) -> list[np.ndarray]:
        if high - low <= max(cheap, SHORTEST) or not _ALLOWED.get():
            return [evaluate(np.arange(low, high))]
        # Panels have a few lengths, whose matrices are kept. The last overlaps its neighbour.
        length = 1 << (high - low - 1).bit_length()
        first, middle = min(low, room.stop - length), low + length // 2
        tried = length <= LONGEST and first >= room.start + (room.start in abrupt) * length // 2
        if tried and (found := fit(first, length)) is not None:
            return [found[:, low - first : high - first]]
        return part(low, middle, room) + part(middle, high, room)

    abrupt = {edge for edge in edges if start <= edge < stop}
    ends = itertools.pairwise(sorted({start, *abrupt, stop}))
    result = np.hstack([rows for low, high in ends for rows in part(low, high, range(low, high))])
    return result if apart is None else _joined(apart, result)


def as_means(sums: np.ndarray) -> np.ndarray:
    """Turn sums, and then weighted sums, into a logarithm and means, in place. Zero is allowed."""
    sums[0] += 1e-305
    sums[1:] /= sums[0]
    sums[0] = np.log(sums[0])
    return sums
