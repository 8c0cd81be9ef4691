"""How long records take to forget their start, and how long they remember their states.

Both are read off the time averages, in blocks, of the few quantities that a model watches.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sim._driver.plan import BATCHES
from sim._trajectory.record import Record
from theory._numerics.roots import root_between

Watch = Callable[[np.ndarray], np.ndarray]
# The blocks in which to look for a transient; they are also merged by fours, three times.
FINE = 1024
# The blocks in which to measure correlations: many for each batch, so that chance looks small.
BLOCKS = 16 * BATCHES
# So many replicates tell all that more would.
MOST = 200
# Variation below this share of a quantity is rounding.
ROUNDING = 1e-9


def _varying(series: np.ndarray) -> list[np.ndarray]:
    """Return the quantities that vary, of blocks with the axes (replicate, quantity, block)."""
    each = series.swapaxes(0, 1)
    return [x for x in each if np.ptp(x, axis=1).max() > ROUNDING * np.abs(x).max()]


def _inefficiency(series: np.ndarray, weights: np.ndarray | None = None) -> float:
    """Return how many blocks count as one independent value; `series` has a row per replicate.

    It is Geyer's initial monotone sequence estimator.
    """
    count = series.shape[1]
    power = np.abs(np.fft.rfft(series - series.mean(axis=1, keepdims=True), 2 * count)) ** 2
    covariances = np.fft.irfft(np.average(power, axis=0, weights=weights))[:count]
    if not covariances[0] > 0:
        return 1.0
    pairs = np.minimum.accumulate(covariances.reshape(-1, 2).sum(axis=1))
    total = max(2 * pairs[pairs > 0].sum() / covariances[0] - 1, 1)
    # Removing a replicate's own mean lowers the covariance at every lag that was summed.
    lags = 4 * np.count_nonzero(pairs > 0) - 1
    return float(total * (1 - 1 / count) / max(1 - lags / count, 0.2))


def _transient(series: np.ndarray) -> float:
    """Return the share of a series that passes before it forgets its start.

    That is when it first crosses the mean of its second half, and a few correlation times more.
    Coarser blocks count if their first is far off, so that a long, shallow transient shows too.
    """
    found, memory = 0.0, _inefficiency(series[None, FINE // 2 :]) / FINE
    for merged in (1, 4, 16, 64):
        blocks = series.reshape(-1, merged).mean(axis=1)
        late = blocks[len(blocks) // 2 :]
        # A long block need only come close, since waiting for it to cross would cost much.
        gaps, close = blocks - late.mean(), late.std(ddof=1) * (merged > 1)
        if abs(gaps[0]) > 4 * close:
            there = gaps * np.sign(gaps[0]) <= close + ROUNDING * np.abs(late).max()
            found = max(found, there.argmax() / len(blocks))
    return float(found + min(found, 2 * memory))


def _burn_in_of(records: list[Record], watch: Watch) -> float:
    span = min(record.duration for record in records)
    series = np.array([record.block_means(watch, FINE, span) for record in records])
    shares = [0.0]
    for each in _varying(series):
        shares.append(_transient(each.mean(axis=0)))
        if len(each) > 1:
            # Starts on either side would cancel in the mean.
            shares.append(_transient(each.std(axis=0)))
    return span * min(max(shares), 0.5)


def find_burn_in(records: list[Record], watch: Watch) -> float:
    """Return the time to discard from every record, to two digits, and about half at most."""
    longest = max(records, key=lambda record: record.duration)
    found = _burn_in_of(records[:MOST], watch)
    if longest.duration > 2 * min(record.duration for record in records):
        # The shortest may end before the transient does.
        found = max(found, _burn_in_of([longest], watch))
    if not found:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(found)) - 1)
    return float(f"{math.ceil(found / unit) * unit:.2g}")


def _kept_share(length: float) -> float:
    """Return a block mean's variance, over what independent blocks would need it to be.

    The block lasts `length` correlation times, and the correlation decays exponentially.
    """
    return 1 + math.expm1(-length) / length


class Memory(NamedTuple):
    """The slowest correlation `time`, and the factor that batches' errors need for it."""

    time: float
    widening: float


def find_memory(records: list[Record], watch: Watch) -> Memory | None:
    """Measure the correlations of records that have settled; None if nothing varies."""
    records = records[:MOST]
    spans = np.array([record.duration for record in records])
    series = np.array([record.block_means(watch, BLOCKS, record.duration) for record in records])
    if not (varying := _varying(series)):
        return None
    # A replicate's part in the variance of the pooled mean goes like its duration squared.
    weights = (spans / spans.max()) ** 2
    worst = max(_inefficiency(each, weights) for each in varying)
    if worst < 1.001:
        return Memory(0.0, 1.0)
    block = root_between(lambda x: _kept_share(x) - 1 / worst, 1e-4, 1e4, xtol=1e-9, rtol=1e-9)
    time = float(np.average(spans, weights=spans)) / BLOCKS / block
    # A record that understates its memory also understates its spread, so add one standard error.
    doubt = 1 + 4 * math.sqrt(time / spans.sum())
    return Memory(time, _kept_share(block * BLOCKS / BATCHES / doubt) ** -0.5)
