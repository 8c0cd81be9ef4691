"""Ensembles in time: many short replicates, each of which would cost less than a call from Python.

They run in a fixed number of groups. A group has one random stream, and a kernel takes its
replicates one after another, so the result does not depend on which thread ran it.
"""

import abc
import math
from collections.abc import Callable
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np

from sim._compile.jit import inline
from sim._driver.plan import GROUPS, SLACK, Plan, check_pace
from sim._driver.scheme import Simulator, Sums
from sim._runs.estimates import POOLED

# A replicate's pace is judged after so many events: about a second, past any quick start.
PACE_EVENTS = 50_000_000
S = TypeVar("S", bound="EnsembleSimulator")


class Ledger(NamedTuple):
    """Where each replicate stands, and what it has recorded. Kernels fill it in place."""

    state: np.ndarray
    clock: np.ndarray
    events: np.ndarray
    absorbed: np.ndarray
    # The axes (replicate, time); it has no columns if nothing is recorded.
    record: np.ndarray
    # How many of a replicate's columns are filled.
    filled: np.ndarray

    @classmethod
    def blank(cls, replicates: int, start: float, columns: int) -> "Ledger":
        """Return a ledger of replicates at `start`, whose type its states take."""
        state = np.full(replicates, start)
        events, filled = np.zeros((2, replicates), np.int64)
        record = np.empty((replicates, columns), state.dtype)
        return cls(
            state, np.zeros(replicates), events, np.zeros(replicates, np.int8), record, filled
        )


@inline
def next_record(filled: int, columns: int, interval: float, end: float) -> float:
    """Return when a replicate's next state is due, or infinity."""
    return min(filled * interval, end) if filled < columns else math.inf


class Group(abc.ABC, Generic[S]):
    """The replicates of a `ledger`, which run to the time `end` and record at each `interval`."""

    def __init__(
        self, scheme: S, rng: np.random.Generator, ledger: Ledger, end: float, interval: float
    ) -> None:
        self.scheme, self.rng, self.ledger = scheme, rng, ledger
        self.end, self.interval = end, interval

    @abc.abstractmethod
    def advance(self, index: int) -> int:
        """Work for about 50 ms from this replicate on, and return the first unfinished one.

        The paths do not depend on where it stops.
        """

    @abc.abstractmethod
    def harvest(self) -> Sums:
        """Return the sums over all replicates."""


class EnsembleSimulator(Simulator):
    """A scheme for one variable that can also run its replicates in groups."""

    # Its own kind of `Group`, which worker threads construct.
    group: Callable[[Self, np.random.Generator, Ledger, float, float], Group[Self]]

    @abc.abstractmethod
    def moment(self) -> float:
        """Return a time over which the first state changes, but not by much."""


class Ensemble:
    """The groups of one run, which share a ledger."""

    def __init__(self, scheme: EnsembleSimulator, plan: Plan) -> None:
        columns = 0 if plan.interval is None else int(plan.length * SLACK / plan.interval) + 1
        scheme.prepare(plan.length, grouped=True)
        self._scheme, self._plan = scheme, plan
        self._ledger = Ledger.blank(plan.replicates, scheme.settings["start"], columns)
        self.groups = min(GROUPS, plan.replicates)

    def run(
        self, number: int, seed: np.random.SeedSequence, report: Callable[[float], None]
    ) -> Sums:
        """Run one group, and return its sums; `report` hears of the time that was covered."""
        plan = self._plan
        first, stop = (k * plan.replicates // self.groups for k in (number, number + 1))
        ledger = Ledger(*(array[first:stop] for array in self._ledger))
        end, interval = float(plan.length), float(plan.interval or 0)
        group = self._scheme.group(self._scheme, np.random.default_rng(seed), ledger, end, interval)
        index, covered, count = 0, 0.0, len(ledger.state)
        while index < count:
            index = group.advance(index)
            events, time = (ledger.events[index], ledger.clock[index]) if index < count else (0, 0)
            if events >= PACE_EVENTS:
                check_pace(plan, int(events), float(time))
            report(max(index * end + time - covered, 0))
            covered = index * end + time
        return {POOLED + name: value for name, value in group.harvest().items()}

    def data(self) -> dict[str, np.ndarray]:
        """Return what the run keeps of each replicate, which counts as a single batch."""
        ledger = self._ledger
        recorded = {"trajectory": ledger.record[..., None]} if ledger.record.size else {}
        return recorded | {
            "time": ledger.clock[:, None],
            "events": ledger.events[:, None],
            "final": ledger.state[:, None],
            "lifetime": ledger.clock,
            "absorbed": ledger.absorbed,
        }
