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

from theory._numerics.interpolation import as_means, interpolated
from theory._numerics.special import log_sum

SAFE = 1e-250
# Below this many products, looking for the terms that matter costs more than it saves.
SMALL = 1_500_000
# Times the largest logarithm in a sum, this bounds the rounding in the sum's own.
ROUNDING = 1e-15
GROUP = 16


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


def _strided(
    flat: np.ndarray, shape: tuple[int, ...], steps: tuple[int, ...], at: int
) -> np.ndarray:
    """Return a copy of an array's entries from `at`, in so many steps along each axis."""
    return np.ndarray(shape, float, flat, 8 * at, tuple(8 * step for step in steps)).copy()


def direct(rows: np.ndarray, y: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Return the plain convolution of each row with `y`, from `start` to `stop`."""
    skipped = max(start - len(y) + 1, 0)
    backward, count = rows[:, skipped:stop][:, ::-1], stop - start
    many, size = backward.shape
    first = start - skipped - size + 1
    padded, part = np.zeros(size + count + GROUP), y[max(first, 0) : stop - skipped]
    padded[max(-first, 0) :][: len(part)] = part
    if size > 4000 or count < 4 * GROUP:
        return np.array([np.correlate(padded[: size + count - 1], row) for row in backward])
    # As a product of matrices, each number that is loaded serves a whole group of outputs.
    width = size + GROUP - 1
    spaced = np.zeros((many, width + GROUP))
    spaced[:, GROUP : GROUP + size] = backward
    shifts = _strided(spaced, (many, GROUP, width), (width + GROUP, -1, 1), GROUP)
    windows = _strided(padded, ((count - 1) // GROUP + 1, width), (GROUP, 1), 0)
    return np.asarray((windows @ shifts.transpose(0, 2, 1)).reshape(many, -1)[:, :count])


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


def _spikes(rows: np.ndarray, y: np.ndarray, i: int, j: int, k: range) -> np.ndarray | None:
    """Return the part of each sum that entry i of `rows` and j of `y` give, and clear the two."""
    if not (0 <= i < rows.shape[1] or 0 <= j < len(y)):
        return None
    sums = np.zeros((len(rows), len(k)))
    for spiked, at, other in ((rows, i, y), (y, j, rows)):
        if 0 <= at < spiked.shape[-1]:
            first = max(k.start - at, 0)
            part = spiked[..., at, None] * other[..., first : max(k.stop - at, 0)]
            sums[:, first + at - k.start :][:, : part.shape[1]] += part
            spiked[..., at] = 0
    return as_means(sums)


def _sampled(
    rows: np.ndarray, y: np.ndarray, k: range, zeros: tuple[int, int], noise: float, cheap: int
) -> np.ndarray:
    """Return a long block from a few of its sums.

    A spike at index 0 of one sequence copies the other's rounding errors into the output, which
    no polynomial would follow. So those two `zeros` are summed apart.
    """
    spikes = _spikes(rows, y, *zeros, k)
    backward, size = y[::-1].copy(), rows.shape[1]

    def one(at: int) -> np.ndarray:
        low, high, shift = max(at - len(y) + 1, 0), min(at + 1, size), len(y) - 1 - at
        return np.asarray(rows[:, low:high] @ backward[low + shift : high + shift])

    def evaluate(at: np.ndarray) -> np.ndarray:
        low, high = int(at[0]), int(at[-1]) + 1
        if high - low == len(at):
            return as_means(direct(rows, y, low, high))
        return as_means(np.array([one(each) for each in at.tolist()]).T)

    return interpolated(evaluate, k.start, k.stop, noise=noise, cheap=cheap, apart=spikes)


def _block(
    a: LogSequence, b: LogSequence, weights: np.ndarray, start: int, stop: int, slope: float
) -> np.ndarray | None:
    """Return the rows of `convolve` for one block, or None if it spans too wide a range."""
    b = b.cut(start - a.stop + 1, stop - a.start)
    (x, top_x), (y, top_y) = _level(a.log, slope), _level(b.log, slope)
    rows = np.concatenate([x[None], weights * x])
    k = range(start - a.start - b.start, stop - a.start - b.start)
    cheap = SMALL // (len(rows) * min(len(x), len(y)))
    if len(k) <= 4 * cheap:
        result = as_means(direct(rows, y, k.start, k.stop))
    elif min(direct(rows[:1], y, at, at + 1).item() for at in (k[0], k[-1])) < SAFE:
        return None
    else:
        noise = ROUNDING * sum(np.abs(s.log).max() for s in (a, b))
        result = _sampled(rows, y, k, (-a.start, -b.start), noise, cheap)
    if not result[0].min() > math.log(SAFE):
        return None
    result[0] += slope * np.arange(k.start, k.stop) + (top_x + top_y)
    return result


def convolve(
    a: LogSequence,
    b: LogSequence,
    start: int,
    stop: int,
    depth: float,
    weights: Sequence[np.ndarray] = (),
) -> tuple[LogSequence, np.ndarray]:
    """Return ``c(k) = sum_i a(i) b(k - i)`` on [start, stop), and the mean of each weight.

    Each weight is an array over `a`, and its mean at k is taken under the terms of c(k).
    Terms `depth` nats below the largest may be dropped. It is fastest if `b` is log-concave.
    """
    start, stop = max(start, a.start + b.start), min(stop, a.stop + b.stop - 1)
    table = np.array(weights).reshape(len(weights), len(a.log))

    def over(part: LogSequence) -> np.ndarray:
        return table[:, part.start - a.start : part.stop - a.start]

    def rows(part: LogSequence, low: int, high: int, depth: float) -> list[np.ndarray]:
        left, right = _terms(part, b, low), _terms(part, b, high - 1)
        if high - low == 1:
            total = log_sum(left.log)
            return [np.append(total, over(left) @ np.exp(left.log - total))[:, None]]
        spans = span(left, depth), span(right, depth)
        part = part.cut(min(first for first, _ in spans), max(last for _, last in spans))
        narrow = len(part.log) <= 3 * max(last - first for first, last in spans)
        if narrow or len(part.log) * (high - low) <= SMALL:
            # With few bits in the slope, tilting adds no rounding of its own.
            slope = float(np.float32((right.log.max() - left.log.max()) / (high - 1 - low)))
            if (done := _block(part, b, over(part), low, high, slope)) is not None:
                return [done]
        middle = (low + high) // 2
        return rows(part, low, middle, depth) + rows(part, middle, high, depth)

    result = None
    if len(a.log) * (stop - start) <= 4 * SMALL:
        part = a.cut(start - b.stop + 1, stop - b.start)
        result = _block(part, b, over(part), start, stop, 0)
    if result is None:
        # As k grows the largest terms move up in i, so a block's two ends see all that matter,
        # but for how far b dips below its concave hull.
        result = np.hstack(rows(a, start, stop, depth + 2 * dip(b)))
    return LogSequence(start, result[0]), result[1:]
