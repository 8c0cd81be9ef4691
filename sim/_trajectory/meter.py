"""What a model's module gives `sim.from_trajectory`: ``sim.<name>.METER``, a `Meter` class."""

import abc
import math
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import ClassVar, NamedTuple

import numpy as np

from sim._driver.scheme import Sums
from sim._runs.run import Run
from sim._trajectory.record import Piece, Record, row_slices
from theory._core.parameters import Domain

Arrays = dict[str, np.ndarray]
Settings = dict[str, object]
MAX_BINS = 4096
# What a simulator's finite step may leave unbalanced, as a share of all gains and losses: of a
# count, whose mean even a long leap gets right, and of anything else.
COUNT_SLACK, SLACK = 0.02, 0.2


class Flow(NamedTuple):
    """A quantity's `value` at some states, and the model's rates at which it goes `up` and `down`.

    Its changes have the `variance` per unit time. No rate at these states or next to them exceeds
    `fastest`. A finite step may leave the share `slack` of the two rates unbalanced.
    """

    value: np.ndarray
    up: np.ndarray
    down: np.ndarray
    variance: np.ndarray
    fastest: float
    slack: float

    @classmethod
    def of_steps(
        cls,
        value: np.ndarray,
        up: np.ndarray,
        down: np.ndarray,
        nearby: np.ndarray,
        slack: float = COUNT_SLACK,
    ) -> "Flow":
        """Return the flow of a count that changes by one; `nearby` are the rates a step away."""
        return cls(value, up, down, up + down, float((up + down + nearby).max()), slack)


class Meter(abc.ABC):
    """Turns recorded states into the sums that the model's own simulator gathers."""

    run: ClassVar[type[Run]]
    # The simulator's options that its run reads; None for those that a record does not tell.
    settings: Mapping[str, object] = MappingProxyType({})
    # What a state may be, and the number of columns; None if any number will do.
    domain: Domain[float]
    species: int | None
    # Whether a right simulation keeps moving.
    noisy = True

    def prepare(self, records: list[Record]) -> None:  # noqa: B027
        """Settle what depends on all replicates, such as bins. Burn-in is gone by then."""

    @abc.abstractmethod
    def watch(self, states: np.ndarray) -> np.ndarray:
        """Return a row for each of a few quantities that show how slowly the states mix."""

    @abc.abstractmethod
    def sums(self, states: np.ndarray, held: np.ndarray) -> Sums:
        """Return the time integrals over states that `held` for these times."""

    def batch(self, pieces: Iterable[Piece]) -> Sums:
        """Return the `sums` over all pieces. A histogram may be longer in one than in another."""
        totals: Arrays = {}
        for piece in pieces:
            for name, value in self.sums(*piece).items():
                part = np.array(value, dtype=float)
                short, long = sorted([totals.get(name, 0 * part), part], key=np.size)
                long[tuple(map(slice, short.shape))] += short
                totals[name] = long
        return dict(totals)

    def flows(self, states: np.ndarray) -> dict[str, Flow]:
        """Return the quantities whose rates of change the states alone fix, by name.

        Of a jump process, the first is one that every event changes.
        """
        return {}

    def finish(self, record: Record, batches: Arrays) -> Arrays:
        """Complete a replicate's `batches` in place, and return what else the run keeps of it."""
        return {}

    def in_time(
        self, records: list[Record], timed: bool, burn_in: float | None
    ) -> tuple[Arrays, Settings] | None:
        """Return the data and the settings of an ensemble in time, if the records are one."""
        return None


def log_edges(records: list[Record], widest: float, depth: float) -> np.ndarray:
    """Return evenly spaced edges in ln x around all positive states, at most `depth` deep."""
    low, high = math.inf, 0.0
    for record in records:
        for rows in row_slices(record.states):
            x = record.states[rows].astype(float, copy=False)
            low, high = min(low, x.min(where=x > 0, initial=math.inf)), max(high, x.max())
    top = math.log(high or 1)
    span = max(min(top - math.log(min(low, high) or 1), depth), 1e-6)
    count = min(max(math.ceil(span / widest), 100), MAX_BINS)
    # The outer bins stay empty, so that theory's mass beyond the record meets a zero.
    return top - span + span / count * (np.arange(-2, count + 3) + 0.01)


def log_bins(logs: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the bin of each logarithm; what lies outside counts in the first or the last."""
    scaled = (logs - edges[0]) * ((len(edges) - 1) / (edges[-1] - edges[0]))
    return scaled.clip(0, len(edges) - 2, out=scaled).astype(np.intp)


def time_in(bins: np.ndarray, held: np.ndarray, size: int = 0) -> np.ndarray:
    """Return the time spent in each bin, summed over the columns of `bins`."""
    return np.bincount(bins.ravel(), np.repeat(held, bins.shape[1]), size)
