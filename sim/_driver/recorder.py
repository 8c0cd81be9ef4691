"""Keeping a replicate's states at even intervals, without changing its path."""

import math

import numpy as np

from sim._driver.plan import SLACK, Plan, check_recording
from sim._driver.scheme import Replicate


class Recorder:
    """Records from now on. Its clock counts steps if the scheme has them, and else time."""

    def __init__(self, process: Replicate, plan: Plan, interval: float) -> None:
        self._process, self._plan, self._interval = process, plan, interval
        self._first = process.state()
        self._blocks, self._count = [self._first[None]], 1

    def next_stop(self) -> float:
        """Return when the process must pause to be recorded."""
        return self._count * self._interval if self._process.pauses_freely else math.inf

    def collect(self, start: float, end: float) -> None:
        """Keep the states that fell due in the last advance, from `start` to `end`."""
        if isinstance(self._interval, int):
            due = end // self._interval + 1
        else:
            due = np.floor(end * SLACK / self._interval) + 1
        if due <= self._count:
            return
        check_recording(self._plan, due * self._first.size)
        states = self._process.states_at(np.arange(self._count, int(due)) * self._interval - start)
        self._blocks.append(states.astype(self._first.dtype, copy=False))
        self._count = int(due)

    def trajectory(self) -> np.ndarray:
        """Return a row for each recorded state."""
        return np.concatenate(self._blocks)


def even_records(results: list[dict[str, np.ndarray]], plan: Plan, stepped: bool) -> None:
    """Give all replicates' records one length; an absorbed replicate stays where it ended."""
    assert plan.interval is not None
    alive = [len(result["trajectory"]) for result in results if not result.get("absorbed")]
    if alive:
        rows = min(alive)
    elif plan.timed or stepped:
        rows = int(plan.length * SLACK / plan.interval) + 1
    else:
        rows = max(len(result["trajectory"]) for result in results) + 1
    for result in results:
        kept = result["trajectory"][:rows]
        if missing := rows - len(kept):
            check_recording(plan, rows * result["final"].size)
            kept = np.concatenate([kept, np.repeat(result["final"][None], missing, axis=0)])
        result["trajectory"] = kept
