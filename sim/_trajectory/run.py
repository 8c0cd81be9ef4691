"""What every run that was made from a record does differently."""

import math
from collections.abc import Mapping
from typing import ClassVar, NoReturn

import numpy as np

from sim._runs.estimates import ROWS, Sign
from sim._runs.run import Run, Trajectory
from sim._trajectory.record import Record
from theory._numerics.errors import RefusalError

# A record must span so many correlation times, in all and in each replicate.
ENOUGH_IN_ALL, ENOUGH_IN_EACH = 100, 15
# Batches that span so many are as good as independent.
INDEPENDENT = 5
# So many trips tell their rate well enough.
COUNTED = 1000


class _Data(dict[str, np.ndarray]):
    """A run's arrays, which say why one that no record gives is missing."""

    reasons: Mapping[str, str]

    def __missing__(self, name: str) -> NoReturn:
        raise RefusalError(self.reasons[name]) if name in self.reasons else KeyError(name)


class RecordedRun(Run):
    """A run of the user's own simulation. It comes before the model's run among the bases."""

    # Why a record cannot give some of the arrays that the model's own simulator keeps.
    _unrecorded: ClassVar[Mapping[str, str]] = {}

    def _kept(self, data: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        kept = _Data(data)
        kept.reasons = self._unrecorded
        return kept

    @property
    def _format(self) -> int:
        return 3

    @property
    def _timed(self) -> bool:
        return bool(self.settings["timed"])

    @property
    def _grain(self) -> float:
        return 1 / int(self.settings["rows"])

    @property
    def _in_time(self) -> bool:
        """Whether the record is an ensemble, which keeps its states in place of its rows."""
        return "time" in self.settings

    @property
    def _constant(self) -> bool:
        """Whether the record never changes after its burn-in."""
        return self.settings["correlation_time"] is None

    def _understatement(self) -> float:
        return 1.0  # the batches are widened already

    def _record(self, replicate: int) -> Record:
        """Return a replicate's rows from the end of burn-in."""
        index, counts = self._index(replicate), self._data["rows"]
        rows = slice(counts[:index].sum(), counts[: index + 1].sum())
        states, step = self._data[ROWS + "states"][rows], float(self._data["step"][index])
        return (
            Record(states, step) if step else Record(states, None, self._data[ROWS + "times"][rows])
        )

    def _trips(self, low: float, high: float) -> int:
        """Count the trips that the rows show from `low` up to `high`, over all species."""
        return sum(self._record(k).trips(low, high, COUNTED) for k in range(self.replicates))

    def trajectory(self, replicate: int = 0) -> Trajectory:
        if "trajectory" in self._data:
            return super().trajectory(replicate)
        record = self._record(replicate)
        # Counts are kept in the narrowest type, in which a user's arithmetic would overflow.
        states = record.states.astype(self._data["final"].dtype, copy=False)
        return Trajectory(record.edges(0, len(states) - 1), states)

    @property
    def _widening(self) -> float:
        return float(self.settings["widening"])

    def _monitored(self) -> dict[str, np.ndarray]:
        # The errors allow for the memory that was measured, so only a longer one is a bad sign.
        memory = self.settings["correlation_time"]
        fit = self.time / self.replicates / (INDEPENDENT * memory) if memory else math.inf
        lengths, merged = self._data["time"].sum(axis=1), {}
        weights = np.minimum(lengths / lengths.mean(), 1)[:, None]
        for what, series in super()._monitored().items():  # type: ignore[safe-super]
            if weights.min() < 1:
                # A short replicate's batches are noisy and alike, but add little to the errors.
                series = series - (1 - weights) * (series - np.average(series.mean(1), 0, lengths))
            while series.shape[1] > max(fit, 4):
                series = (series[:, ::2] + series[:, 1::2]) / 2
            merged[what] = series
        return merged

    def _span(self, time: float) -> str:
        rounded = f"{float(f'{time:.2g}'):,.12g}"
        return f"a time of {rounded}" if self._timed else f"{rounded} rows"

    def _record_warnings(self) -> list[str]:
        found: list[str] = [Sign(doubt, math.inf) for doubt in self.settings["doubts"]]
        if self.settings.get("copies") and self._by_replicate:
            text = "some replicates are copies of others: give each a seed of its own"
            found.append(Sign(text, math.inf))
        if self._constant:
            text = "the record is too short to judge: after its burn-in it never changes"
            return [
                *found,
                text + ", and only its times would tell if it should" * (not self._timed),
            ]
        memory, length = self.settings["correlation_time"], self.time / self.replicates
        needed = memory * max(ENOUGH_IN_ALL / self.replicates, ENOUGH_IN_EACH)
        # Where replicates draw their own traits, the errors come from the draws.
        if length < (memory * ENOUGH_IN_EACH if self._quenched else needed):
            each = " in each replicate" if self.replicates > 1 else ""
            text = (
                f"the record is too short to judge: it remembers its state for at least "
                f"{self._span(memory)}, so record {self._span(3 * needed)} or more{each}"
            )
            found.append(Sign(text, 3 * needed / length))
        return found

    def _origin(self) -> str:
        settings, count = self.settings, self.replicates
        parts = [f"{settings['rows']:,} recorded rows in {count:,} replicate{'s' * (count > 1)}"]
        if self._in_time:
            parts.append(f"an ensemble up to the time {settings['time']:.4g}")
        elif not settings["burn_in"]:
            parts.append("no burn-in")
        else:
            how = "found" if settings["burn_in_found"] else "given"
            size = f"{settings['burn_in']:,.10g}" + " rows" * (not self._timed)
            parts.append(f"a burn-in of {size} ({how})")
        return "; ".join([", ".join(parts), *settings["notes"]])
