"""Convolution of positive sequences in logarithms, with every output accurate.

An FFT errs by 1e-16 of the largest output, which swamps the tails. Direct sums of positive
terms do not, but span only 1e-308. So each block of outputs is tilted to be level first. A long
block takes the sums at a few outputs, and interpolates where that is found to be accurate.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import scipy

from theory._numerics.interpolation import interpolated
from theory._numerics.level_sums import SAFE, SMALL, Cells, LevelSums

# Times the largest logarithm in a sum, this bounds the rounding in the sum's own.
ROUNDING = 1e-15


@dataclasses.dataclass(frozen=True)
class LogSequence:
    """The logarithms of a sequence at ``start, start + 1, ...``; it is zero elsewhere."""

    start: int
    log: np.ndarray

    @property
    def stop(self) -> int:
        return self.start + len(self.log)

    @property
    def index(self) -> np.ndarray:
        return np.arange(self.start, self.stop)

    def cut(self, start: int, stop: int) -> "LogSequence":
        start = max(start, self.start)
        return LogSequence(start, self.log[start - self.start : max(stop - self.start, 0)])

    def on(self, start: int, stop: int) -> np.ndarray:
        """Return the logarithms on a whole range, with minus infinity outside the sequence."""
        log, part = np.full(stop - start, -np.inf), self.cut(start, stop)
        log[part.start - start :][: len(part.log)] = part.log
        return log

    def reflected(self) -> "LogSequence":
        return LogSequence(1 - self.stop, self.log[::-1])


def dip(sequence: LogSequence) -> float:
    """Return how far a sequence's logarithm falls below its concave hull."""
    slopes = np.diff(sequence.log)
    if (slopes[1:] <= slopes[:-1]).all():
        return 0.0
    hull = scipy.optimize.isotonic_regression(slopes, increasing=False).x
    return float(np.cumsum(hull - slopes).max())


def span(terms: LogSequence, depth: float) -> tuple[int, int]:
    """Return the shortest range that holds every term within `depth` nats of the largest."""
    kept = terms.log > terms.log.max() - depth
    return terms.start + int(kept.argmax()), terms.stop - int(kept[::-1].argmax())


def _terms(a: LogSequence, b: LogSequence, k: int) -> LogSequence:
    """Return ``a(i) b(k - i)`` as a sequence in i."""
    part = a.cut(k - b.stop + 1, k - b.start + 1)
    return LogSequence(
        part.start, part.log + b.cut(k - part.stop + 1, k - part.start + 1).log[::-1]
    )


def _level(log: np.ndarray, slope: float) -> tuple[np.ndarray, float]:
    """Return a tilted sequence over its largest entry, and that entry's logarithm."""
    tilted = log - slope * np.arange(len(log)) if slope else log
    top = tilted.max()
    return np.exp(tilted - top), top


def _noise(a: LogSequence, b: LogSequence) -> float:
    return float(ROUNDING * (np.abs(a.log).max() + np.abs(b.log).max()))


def _block(
    a: LogSequence,
    b: LogSequence,
    weights: np.ndarray,
    cells: Cells | None,
    outputs: tuple[int, int],
    slope: float,
) -> np.ndarray | None:
    """Return the rows of `convolve` for one block, or None if it spans too wide a range."""
    start, stop = outputs
    b = b.cut(start - a.stop + 1, stop - a.start)
    (x, top_x), (y, top_y) = _level(a.log, slope), _level(b.log, slope)
    sums = LevelSums(np.concatenate([x[None], weights * x]), y, (a.start, b.start), cells)
    result = sums.between(start, stop, lambda: _noise(a, b))
    if result is not None:
        offsets = np.arange(start, stop) - (a.start + b.start) if slope else 0
        result[0] += slope * offsets + (top_x + top_y)
    return result


def convolve(
    a: LogSequence,
    b: LogSequence,
    start: int,
    stop: int,
    depth: float,
    weights: Sequence[np.ndarray] = (),
    cells: Cells | None = None,
) -> tuple[LogSequence, np.ndarray]:
    """Return ``c(k) = sum_i a(i) b(k - i)`` on [start, stop), and the mean of each weight.

    Each weight is an array over `a`, and its mean at k is taken under the terms of c(k). The last
    weights are multiplied by any `cells`.
    Terms `depth` nats below the largest may be dropped. It is fastest if `b` is log-concave.
    """
    start, stop = max(start, a.start + b.start), min(stop, a.stop + b.stop - 1)
    table = np.array(weights).reshape(len(weights), len(a.log))

    def over(part: LogSequence) -> np.ndarray:
        return table[:, part.start - a.start : part.stop - a.start]

    def single(part: LogSequence, k: int) -> np.ndarray:
        # One output's terms are a sequence of their own, whose sum fails only if none is finite.
        terms = _terms(part, b, k)
        flat = LogSequence(k - terms.stop + 1, np.zeros(len(terms.log)))
        found = _block(terms, flat, over(terms), cells, (k, k + 1), 0)
        return np.full((len(table) + 1, 1), np.nan) if found is None else found

    def singly(part: LogSequence, low: int, high: int) -> np.ndarray:
        return interpolated(
            lambda at: np.hstack([single(part, k) for k in at.tolist()]),
            low,
            high,
            noise=_noise(part, b),
            witness=cells.witness(np.arange(low, high)) if cells else None,
        )

    def rows(part: LogSequence, low: int, high: int, depth: float) -> list[np.ndarray]:
        if high - low == 1:
            return [single(part, low)]
        left, right = _terms(part, b, low), _terms(part, b, high - 1)
        spans = span(left, depth), span(right, depth)
        part = part.cut(min(first for first, _ in spans), max(last for _, last in spans))
        narrow = len(part.log) <= 3 * max(last - first for first, last in spans)
        if narrow or len(part.log) * (high - low) <= SMALL:
            # With few bits in the slope, tilting adds no rounding of its own.
            slope = float(np.float32((right.log.max() - left.log.max()) / (high - 1 - low)))
            if (done := _block(part, b, over(part), cells, (low, high), slope)) is not None:
                return [done]
            if depth > -math.log(SAFE):
                # No tilt levels a sequence that dips so far.
                return [singly(part, low, high)]
        middle = (low + high) // 2
        return rows(part, low, middle, depth) + rows(part, middle, high, depth)

    result = None
    if len(a.log) * (stop - start) <= 4 * SMALL:
        part = a.cut(start - b.stop + 1, stop - b.start)
        result = _block(part, b, over(part), cells, (start, stop), 0)
    if result is None:
        # As k grows the largest terms move up in i, so a block's two ends see all that matter,
        # but for how far b dips below its concave hull.
        result = np.hstack(rows(a, start, stop, depth + 2 * dip(b)))
    return LogSequence(start, result[0]), result[1:]
