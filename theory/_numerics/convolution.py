"""Convolution of positive sequences in logarithms, with every output accurate.

An FFT errs by 1e-16 of the largest output, which swamps the tails. Direct sums of positive
terms do not, but span only 1e-308. So each block of outputs is tilted to be level first.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import scipy

from theory._numerics.roots import root_between
from theory._numerics.special import log_sum

SAFE = 1e-250
# Below this many products, looking for the terms that matter costs more than it saves.
SMALL = 1_500_000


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
    hull = scipy.optimize.isotonic_regression(slopes, increasing=False).x
    return float(np.cumsum(hull - slopes).max())


def _terms(a: LogSequence, b: LogSequence, k: int) -> LogSequence:
    """Return ``a(i) b(k - i)`` as a sequence in i."""
    part = a.cut(k - b.stop + 1, k - b.start + 1)
    return LogSequence(
        part.start, part.log + b.cut(k - part.stop + 1, k - part.start + 1).log[::-1]
    )


def _span(terms: LogSequence, depth: float) -> tuple[int, int]:
    kept = np.flatnonzero(terms.log > terms.log.max() - depth)
    return terms.start + int(kept[0]), terms.start + int(kept[-1]) + 1


def _block(
    a: LogSequence, b: LogSequence, weights: np.ndarray, start: int, stop: int, slope: float
) -> np.ndarray | None:
    """Return the rows of `convolve` for one block, or None if it spans too wide a range."""
    b = b.cut(start - a.stop + 1, stop - a.start)
    tilted = [s.log - slope * np.arange(len(s.log)) for s in (a, b)]
    tops = [t.max() for t in tilted]
    x, y = (np.exp(t - top) for t, top in zip(tilted, tops, strict=True))
    first = start - a.start - b.start
    if (stop - start) < len(y):
        padded = np.zeros(len(x) - 1 + stop - start)
        padded[len(x) - 1 - first :][: len(y)] = y
        sums = [np.convolve(padded, row, "valid") for row in (x, *(weights * x))]
    else:
        sums = [np.convolve(y, row)[first:][: stop - start] for row in (x, *(weights * x))]
    if sums[0].min() < SAFE:
        return None
    log = np.log(sums[0]) + (slope * np.arange(first, first + stop - start) + sum(tops))
    return np.array([log, *(row / sums[0] for row in sums[1:])])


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
    Terms `depth` nats below the largest are dropped, so `depth` must exceed the accuracy
    wanted by however far the sequences dip below their concave hulls.
    """
    start, stop = max(start, a.start + b.start), min(stop, a.stop + b.stop - 1)
    table = np.reshape(weights, (len(weights), len(a.log)))

    def rows(low: int, high: int) -> list[np.ndarray]:
        left, right = _terms(a, b, low), _terms(a, b, high - 1)
        if high - low == 1:
            total = log_sum(left.log)
            own = table[:, left.start - a.start : left.stop - a.start]
            return [np.append(total, own @ np.exp(left.log - total))[:, None]]
        spans = np.array([_span(left, depth), _span(right, depth)])
        first, last = spans[:, 0].min(), spans[:, 1].max()
        narrow = last - first <= 2 * np.diff(spans).max()
        if narrow or (last - first) * (high - low) <= SMALL:
            slope = (right.log.max() - left.log.max()) / (high - 1 - low)
            own = table[:, first - a.start : last - a.start]
            done = _block(a.cut(first, last), b, own, low, high, slope)
            if done is not None:
                return [done]
        middle = (low + high) // 2
        return rows(low, middle) + rows(middle, high)

    # A block's ends must see all of its terms; at the very ends of c they see too few.
    whole = None
    if len(a.log) * (stop - start) <= SMALL:
        own = a.cut(start - b.stop + 1, stop - b.start)
        whole = _block(own, b, table[:, own.start - a.start : own.stop - a.start], start, stop, 0)
    result = np.hstack(rows(start, stop)) if whole is None else whole
    return LogSequence(start, result[0]), result[1:]


def _tilt(f: LogSequence, mean: float) -> float:
    """Return the theta at which ``f(n) exp(theta n)`` has this mean."""
    n = f.index

    def excess(theta: float) -> float:
        tilted = f.log + theta * n
        weight = np.exp(tilted - tilted.max())
        return float(weight @ n / weight.sum() - mean)

    reach = 1 / len(n)
    while excess(-reach) > 0 or excess(reach) < 0:
        reach *= 8
    return root_between(excess, -reach, reach, 1e-4 / len(n), 1e-6)


def power(f: LogSequence, times: int, start: int, stop: int, depth: float) -> LogSequence:
    """Return the convolution of `times` copies of `f`, which starts at 0, on [start, stop)."""
    # Tilts that centre the result on either end of the range tell what each partial power needs.
    lower = _tilt(f, start / times) if 0 < start < times * (f.stop - 1) else None
    upper = _tilt(f, stop / times) if stop**2 > SMALL and stop < times * (f.stop - 1) else None

    def trimmed(s: LogSequence) -> LogSequence:
        first, last = s.start, s.stop
        if lower is not None:
            first = _span(LogSequence(s.start, s.log + lower * s.index), depth)[0]
        if upper is not None:
            last = _span(LogSequence(s.start, s.log + upper * s.index), depth)[1]
        kept = s.cut(first, last)
        return LogSequence(kept.start, kept.log - kept.log.max())

    factors = "".join("SF" if bit == "1" else "S" for bit in f"{times:b}"[1:])
    result = f
    for done, step in enumerate(factors, 1):
        result = trimmed(result)
        first = start if done == len(factors) else 0
        result = convolve(result if step == "S" else f, result, first, stop, depth)[0]
    return result.cut(start, stop)


def log_power_at(f: LogSequence, times: int, k: int, depth: float) -> float:
    """Return the logarithm of the convolution of `times` copies of `f` at `k` alone."""
    result = f
    for bit in f"{times:b}"[1:]:
        result = convolve(result, result, 0, k + 1, depth)[0]
        if bit == "1":
            result = convolve(f, result, 0, k + 1, depth)[0]
    return float(result.log[k]) if k < result.stop else -math.inf
