"""Records of one variable, a chain's or a diffusion's: time averages, or an ensemble in time."""

import abc
import dataclasses
import math
from typing import TYPE_CHECKING

import numpy as np

from sim._driver.plan import GROUPS, MANY, SEVERAL, SLACK
from sim._driver.simulate import _stacked
from sim._frame import REPLICATES, FrameRun
from sim._runs.absorption import Absorption
from sim._runs.estimates import POOLED
from sim._trajectory.meter import Arrays, Meter, Settings
from sim._trajectory.record import Record
from sim._trajectory.run import RecordedRun
from theory._numerics.errors import RefusalError

if TYPE_CHECKING:
    from theory.birth_death import BirthDeath
    from theory.diffusion import Diffusion

# The states that an ensemble of event records keeps: in all, and at least and at most of each.
KEPT, FEWEST_TIMES, MOST_TIMES = 10**7, 50, 1000
# An ensemble that ends within this share of the time that its replicates lived cannot judge them.
LEAST_USED = 0.25
LAST_ROW = "end each record with its absorbing state, or follow every survivor to one final time"
ADVICE = f"give {SEVERAL} or more replicates from one start, with their times and burn_in=0"


class RecordedFrameRun(RecordedRun, FrameRun):
    """A record of one variable; with a self-consistent mean, of any number of species."""

    @property
    def _quenched(self) -> bool:
        # Each replicate may have settled on a mean of its own, which batches cannot see.
        several = self.model.mean is not None and self.replicates >= REPLICATES // 2
        return several or self._any_absorbed

    def _other_warnings(self) -> list[str]:
        # The signs about a running mean are those of our own simulator.
        return super()._other_warnings() if self.model.mean is None else []

    def _recorded_times(self) -> np.ndarray:
        if not self._ensemble:
            raise RefusalError(f"this record was averaged over time: for laws in time, {ADVICE}")
        return super()._recorded_times()

    def absorption(self) -> Absorption:
        return dataclasses.replace(super().absorption(), _blur=self.settings.get("blur", 0.0))


class FrameMeter(Meter):
    """Measures a chain or a diffusion."""

    def __init__(self, model: "BirthDeath | Diffusion") -> None:
        model._require_values()
        # A self-consistent mean stands for many species, which a simulation may well hold.
        self.model, self.species = model, 1 if model.mean is None else None

    @abc.abstractmethod
    def absorbs(self, states: np.ndarray) -> np.ndarray:
        """Tell which of these states the model never leaves."""

    def prepare(self, records: list[Record]) -> None:
        self.settings = {"start": records[0].states[0, 0].item()}

    def bins(self) -> Arrays:
        """Return what the run needs to read its histogram."""
        return {}

    def finish(self, record: Record, batches: Arrays) -> Arrays:
        return self.bins() | {"lifetime": np.array(record.duration), "absorbed": np.array(0, "i1")}

    def in_time(
        self, records: list[Record], timed: bool, burn_in: float | None
    ) -> tuple[Arrays, Settings] | None:
        if self.model.mean is not None:
            return None
        starts, finals = np.array([record.states[[0, -1], 0] for record in records]).T
        absorbed, count = self.absorbs(finals), len(records)
        needs = {
            "their times": timed,
            "one start for all": (starts == starts[0]).all(),
            "no burn-in": not burn_in,
        }
        if absorbed.any():
            if missing := [what for what, given in needs.items() if not given]:
                k = int(absorbed.argmax())
                raise RefusalError(
                    f"{f'replicate {k}' if count > 1 else 'the record'} was absorbed at "
                    f"{finals[k]:g}, so it has no stationary law, and an ensemble in time needs "
                    f"{' and '.join(missing)}: {ADVICE}"
                )
        elif not all(needs.values()) or count < (MANY + 1 if burn_in is None else SEVERAL):
            return None
        return self._ensemble(records, absorbed)

    def _step(self, records: list[Record]) -> float | None:
        """Return the interval that all records share, or None if they hold every event."""
        moving = [record for record in records if len(record.states) > 1]
        if not moving:
            raise ValueError("the record is too short to judge: no replicate has a second row")
        steps = np.array([record.step or math.nan for record in moving])
        if np.ptp(steps) <= 1e-3 * steps[0] and max(len(r.states) for r in moving) > 2:
            return float(np.median(steps))
        # Two replicates never have an event at the same time, so those would be samples.
        seconds = np.array([record.edges(1, 1)[0] for record in moving])
        distinct = len(np.unique(seconds)) > len(seconds) / 2
        if self.domain.integer and distinct:
            return None
        if np.ptp(steps) <= 1e-3 * steps[0]:
            return float(np.median(steps))
        events = (
            ", or every event. If these are events, the replicates share their times: draw "
            "exponential waits, and give each replicate a seed of its own"
        )
        raise RefusalError(
            "these replicates are sampled at uneven times, between which their states are not "
            "known: record all at one fixed interval" + events * self.domain.integer
        )

    def _lifetime(self, record: Record, index: int) -> float:
        """Return the time of the first row at the place where a record ended."""
        there = record.states[:, 0] == record.states[-1, 0]
        first = int(there.argmax())
        if not there[first:].all():
            raise ValueError(
                f"replicate {index} leaves {record.states[-1, 0]:g} after row {first}, but the "
                "model has that state as absorbing"
            )
        return float(record.edges(first, first)[0])

    def _ensemble(self, records: list[Record], absorbed: np.ndarray) -> tuple[Arrays, Settings]:
        step, count = self._step(records), len(records)
        if step is not None:
            records = [Record(record.states, step) for record in records]
        last = np.array([record.last_time for record in records])
        lives = np.array(
            [self._lifetime(r, k) if absorbed[k] else np.inf for k, r in enumerate(records)]
        )
        # Every fate is known up to where the first survivor's record ends.
        end = float(last.max() if absorbed.all() else last[~absorbed].min())
        if not end:
            raise ValueError(
                f"the record is too short to judge: a replicate ends at its start; {LAST_ROW}"
            )
        lived, doubts = np.minimum(lives, last), []
        if lived.any() and (used := np.minimum(lived, end).sum() / lived.sum()) < LEAST_USED:
            doubts.append(
                f"the record of replicate {np.where(absorbed, np.inf, last).argmin()} stops at the "
                f"time {end:.3g} without being absorbed, which ends the ensemble and leaves out "
                f"{1 - used:.0%} of what was recorded: {LAST_ROW}"
            )
        interval = step or end / min(max(KEPT // count, FEWEST_TIMES), MOST_TIMES)
        grid = np.minimum(interval * np.arange(int(end * SLACK / interval) + 1), end)
        grid[-1] = end
        kind = np.int64 if self.domain.integer else float
        states = np.array([record.states[record.rows_at(grid)] for record in records], kind)
        absorbed, lives = lives <= end, np.minimum(lives, end)

        self.prepare(records)
        sums, groups = [], min(GROUPS, count)
        for members in np.array_split(np.arange(count), groups):
            pieces = (piece for k in members for piece in records[k].pieces(0, lives[k]))
            sums.append(self.batch(pieces) | self.bins())
        rows = [record.rows_at(t) for record, t in zip(records, lives, strict=True)]
        if self.domain.integer:
            paths = (r.states[: n + 1, 0].astype(int) for r, n in zip(records, rows, strict=True))
            rows = [np.abs(np.diff(path)).sum() for path in paths]
        data = {POOLED + name: array for name, array in _stacked(sums).items()} | {
            "trajectory": states,
            "time": lives[:, None],
            "events": np.array(rows)[:, None],
            "final": states[:, -1].copy(),
            "lifetime": lives,
            "absorbed": absorbed.astype(np.int8),
        }
        return data, {"time": end, "record": interval, "blur": step or 0.0, "doubts": doubts}
