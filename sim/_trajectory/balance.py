"""A record against the model's rates, which it must obey whether or not it has mixed.

Whatever a run has missed, a quantity changes by the time integral of its expected rate of change,
up to fluctuations that have no memory (Dynkin's formula). So batches of the difference are
independent even where the states themselves are frozen in one well.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sim._trajectory.meter import SLACK, Flow, Meter
from sim._trajectory.record import Record
from sim._trajectory.settling import MOST

# The states at which to evaluate the rates: at most so many cells, unless that is too few rows.
CELLS, FEWEST_ROWS, BLOCKS = 2**17, 512, 64
# Chance does not reach so many standard errors, and rows do not miss so many brief spells.
ERRORS, MISSED = 5, 10
# A clock within this share of the model's is not worth a remark.
CLOSE = 0.05


class Balance(NamedTuple):
    """How fast a `quantity` changed, and how fast the rates change it at the recorded states.

    The two may differ by the `noise`, and by the `bias` of a simulator's finite step.
    """

    quantity: str
    recorded: float
    expected: float
    noise: float
    bias: float


def _rows(record: Record) -> int:
    return max(CELLS // record.states.shape[1], FEWEST_ROWS)


def _has_every_event(record: Record) -> bool:
    if record.times is None or record.states.dtype.kind == "f":
        return False
    rows = slice(_rows(record))
    steps = np.abs(np.diff(record.states[rows].astype(float), axis=0)).sum(axis=1)
    # Times that were rounded no longer tell every event from the next.
    return bool(np.mean((steps == 1) & (np.diff(record.times[rows]) > 0)) > 0.99)


def _longest_hold(record: Record) -> float:
    """Return the longest time between two rows in which the state is not known."""
    if _has_every_event(record):
        return 0.0
    return float(record.step or 0) if record.times is None else float(np.diff(record.times).max())


class _Samples:
    """The states at one fixed `interval`, in blocks that run from each of `first` to `last`."""

    def __init__(self, records: list[Record]) -> None:
        span = sum(record.last_time for record in records)
        self.interval = span / min(_rows(records[0]), sum(len(r.states) - 1 for r in records))
        parts, cuts, offset = [], [], 0
        for record in records:
            count = max(int(record.last_time / self.interval), 1)
            parts.append(record.states[record.rows_at(self.interval * np.arange(count + 1))])
            blocks = min(math.ceil(BLOCKS * record.last_time / span), count)
            cuts.append(offset + np.linspace(0, count, blocks + 1).astype(int))
            offset += count + 1
        self.states = np.concatenate(parts, dtype=float)
        self.first = np.concatenate([each[:-1] for each in cuts])
        self.last = np.concatenate([each[1:] for each in cuts])
        # A row may misstate the time in its state by its whole length, above all at a start.
        self.blur = (MISSED + len(records)) * max(self.interval, *map(_longest_hold, records))

    def _integrals(self, rate: np.ndarray) -> np.ndarray:
        sums = np.append(0, rate.cumsum()) * self.interval
        return np.asarray(sums[self.last] - sums[self.first])

    def balance(self, quantity: str, flow: Flow) -> Balance:
        time = (self.last - self.first).sum() * self.interval
        changes = flow.value[self.last] - flow.value[self.first]
        expected = self._integrals(flow.up - flow.down)
        scatter = len(changes) * (changes - expected).var(ddof=1)
        error = math.sqrt(max(scatter, self._integrals(flow.variance).sum()))
        noise = ERRORS * error + self.blur * flow.fastest
        bias = flow.slack * self._integrals(flow.up + flow.down).sum()
        totals = changes.sum(), expected.sum(), noise, bias
        return Balance(quantity, *(float(total / time) for total in totals))


def _spread(count: Flow) -> Flow:
    """Return the flow of a count's distance from its median: even a balanced count must move."""
    gap = count.value - np.quantile(count.value, 0.5, method="lower")
    away = count.up * (gap >= 0) + count.down * (gap <= 0)
    back = count.up * (gap < 0) + count.down * (gap > 0)
    return count._replace(value=abs(gap), up=away, down=back, slack=SLACK)


def imbalances(records: list[Record], meter: Meter) -> Iterator[Balance]:
    """Yield the balances that no simulation of the meter's model could have shown."""
    samples = _Samples(records[:MOST])
    flows = meter.flows(samples.states)
    if flows and meter.domain.integer:
        name, count = next(iter(flows.items()))
        flows[f"spread of the {name}"] = _spread(count)
    for quantity, flow in flows.items():
        # Where a rate has no finite value, the comparison below is false.
        with np.errstate(invalid="ignore", over="ignore"):
            found = samples.balance(quantity, flow)
            broken = abs(found.recorded - found.expected) > found.noise + found.bias
        if broken:
            yield found


def wrong_pace(record: Record, meter: Meter) -> float | None:
    """Return how many times too fast the events come, if the record has them all and they do."""
    if not _has_every_event(record):
        return None
    count = min(_rows(record), len(record.states) - 1)
    states, held = record.states[: count + 1].astype(float), np.diff(record.edges(0, count))
    if not (flows := meter.flows(states[:-1])):
        return None
    every = next(iter(flows.values()))
    expected = float(held @ (every.up + every.down))
    if not 0 < expected < math.inf:
        return None
    pace = float(np.abs(np.diff(states, axis=0)).sum()) / expected
    return pace if abs(math.log(pace)) > CLOSE + ERRORS / math.sqrt(count) else None
