"""The convolution of many copies of a positive sequence, with every output accurate.

There are three routes, from the cheapest. The first two check their result, and pass if they must.
"""

import math

import numpy as np

from theory._numerics.convolution import LogSequence, convolve, dip, span
from theory._numerics.errors import ConvergenceError
from theory._numerics.level_sums import SAFE

# Up to this many outputs, plain sums are the fastest.
PLAIN = 560
# The relative error allowed in a Fourier sum, and the most numbers that it may transform.
FOURIER_ERROR, FOURIER_CELLS = 2e-11, 400_000


def moments(log: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Return the law with these log-weights at 0, 1, ..., its mean and its variance."""
    law, n = np.exp(log - log.max()), np.arange(float(len(log)))
    law /= law.sum()
    mean = float(law @ n)
    return law, mean, float(law @ (n - mean) ** 2)


def tilt(log: np.ndarray, mean: float, times: int) -> float:
    """Return a theta at which `times` draws from ``exp(log + theta n)`` have about this mean.

    Their sum is then within a standard deviation of ``times * mean``.
    """
    n = np.arange(float(len(log)))
    theta, low, high, longest = 0.0, -math.inf, math.inf, 64 / len(log)
    for _ in range(400):
        _, found, variance = moments(log + theta * n)
        if times * (found - mean) ** 2 <= 0.5 * variance + 1e-12:
            return theta
        low, high = (theta, high) if found < mean else (low, theta)
        step = found * math.log(mean / found) / variance if variance > 0 else mean - found
        if abs(step) > longest:
            step, longest = math.copysign(longest, step), 4 * longest
        inside = low < theta + step < high and abs(step) <= 0.7 * (high - low)
        theta = theta + step if inside else (low + high) / 2
    raise ConvergenceError(f"no tilt gives the mean {mean:g}")


def _steps(times: int) -> list[bool]:
    """Tell for each step towards a power whether it squares, or adds one factor."""
    return [step for bit in f"{times:b}"[1:] for step in (True, False)[: 1 + int(bit)]]


def _plain(f: LogSequence, times: int, start: int, stop: int) -> LogSequence | None:
    """Square repeatedly without logarithms, unless an output underflows."""
    values = law = np.exp(f.log[:stop] - f.log.max())
    law /= law.sum()
    for squares in _steps(times):
        values = np.correlate(values, (values if squares else law)[::-1], "full")[:stop]
    return LogSequence(start, np.log(values[start:])) if values[start:].min() > SAFE else None


def _fourier(
    f: LogSequence, times: int, start: int, stop: int, lower: float, upper: float
) -> LogSequence | None:
    """Raise the spectrum to the power, at tilts from `lower` to `upper`, unless noise would show.

    Each tilt serves the outputs within a few standard deviations of its own mean.
    """
    n = np.arange(float(f.stop))
    middle = (lower + upper) / 2
    spread = math.sqrt(times * moments(f.log + middle * n)[2])
    count = int((upper - lower) * spread / (5 if times < 1000 else 3)) + 1
    if count * (20 * spread + f.stop) > FOURIER_CELLS:
        return None
    theta = lower + (upper - lower) / count * (np.arange(count) + 0.5)
    tilted = f.log + theta[:, None] * n
    top = tilted.max(axis=1)
    laws = np.exp(tilted - top[:, None])
    norms = laws.sum(axis=1)
    laws /= norms[:, None]
    means = laws @ n
    variance = times * max((laws @ n**2 - means**2).max(), 0)
    size = _fast_length(18 * math.sqrt(variance) + f.stop + 40)
    if count * size > FOURIER_CELLS:
        return None
    spectra = np.fft.rfft(laws, size)
    kept = np.flatnonzero((np.abs(spectra) > 1e-20 ** (1 / times)).any(axis=0))[-1] + 1
    cyclic = np.fft.irfft(spectra[:, :kept] ** times, size)
    noise = 1e-16 * (times + 4) * cyclic.max(axis=1)
    # Each output takes the tilt whose Chernoff bound is lowest there.
    k, log_norms = np.arange(start, stop), times * (top + np.log(norms) - top[0])
    best = ((log_norms[1:] - log_norms[:-1]) / (theta[1:] - theta[:-1])).searchsorted(k)
    values, centres = cyclic[best, k % size], times * means
    # The sums wrap around, which is harmless if nothing is left half a turn from the mean.
    opposite = cyclic[np.arange(count), (centres.astype(int) + size // 2) % size]
    wrapped = (opposite > 100 * noise).any() or np.abs(k - centres[best]).max() > size / 4
    if wrapped or (noise[best] > FOURIER_ERROR * values).any():
        return None
    log_norms -= theta * start
    log = np.log(values) + (log_norms - log_norms[count // 2])[best] - theta[best] * (k - start)
    return LogSequence(start, log)


def _fast_length(least: float) -> int:
    """Return a length with small prime factors; SciPy's module for that is slow to load."""
    unit = 1 << (int(least).bit_length() - 3)
    return next(unit * factor for factor in (5, 6, 8) if unit * factor > least)


def _in_logarithms(
    f: LogSequence,
    times: int,
    start: int,
    stop: int,
    tilts: tuple[float | None, float | None],
    depth: float,
) -> LogSequence:
    """Square repeatedly, keeping of each partial power what matters under the two `tilts`."""
    lower, upper = tilts
    deep = depth + 2 * dip(f)

    def trimmed(s: LogSequence) -> LogSequence:
        first, last = s.start, s.stop
        if lower is not None:
            first = span(LogSequence(s.start, s.log + lower * s.index), deep)[0]
        if upper is not None:
            last = span(LogSequence(s.start, s.log + upper * s.index), deep)[1]
        kept = s.cut(first, last)
        return LogSequence(kept.start, kept.log - kept.log.max())

    result = single = trimmed(f)
    count = 1
    for squares in _steps(times):
        count += count if squares else 1
        first = start - (times - count) * (single.stop - 1)
        result = convolve(result, result if squares else single, first, stop, depth)[0]
        if count < times:
            result = trimmed(result)
    return result


def power(f: LogSequence, times: int, start: int, stop: int, depth: float) -> LogSequence:
    """Return the convolution of `times` copies of `f` on [start, stop), up to a constant factor.

    `f` starts at 0. Terms `depth` nats below an output may be dropped from it.
    """
    stop = min(stop, times * (f.stop - 1) + 1)
    if times == 1:
        return f.cut(start, stop)
    if stop <= PLAIN and (found := _plain(f, times, start, stop)):
        return found
    # These tilts centre the result on either end of the range.
    lower = tilt(f.log, start / times, times) if start > 0 else None
    upper = tilt(f.log, stop / times, times) if stop < times * (f.stop - 1) else None
    if lower is not None and upper is not None and lower < upper:
        found = _fourier(f, times, start, stop, lower, upper)
        if found:
            return found
    if stop <= 4 * PLAIN and (found := _plain(f, times, start, stop)):
        return found
    return _in_logarithms(f, times, start, stop, (lower, upper), depth)


def scaled_power(f: LogSequence, times: int, stop: int, depth: float) -> LogSequence:
    """Return the convolution of `times` copies of `f` below `stop`, with its true scale."""
    result = f.cut(0, stop)
    for squares in _steps(times):
        result = convolve(result, result if squares else f, 0, stop, depth)[0]
    return result
