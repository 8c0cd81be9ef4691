"""A user's own simulation of a community."""

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from sim._driver.scheme import Sums
from sim._runs.estimates import Estimate, Sign, jackknife
from sim._runs.run import Run
from sim._trajectory.meter import SLACK, Flow, Meter, time_in
from sim._trajectory.record import Record
from sim._trajectory.run import RecordedRun
from sim.community._frozen import ENOUGH
from sim.community._passages import check_passages
from sim.community._run import CommunityRun
from sim.community._tally import MAX_ABUNDANCE
from theory._core.parameters import Domain
from theory._numerics.errors import RefusalError

if TYPE_CHECKING:
    from theory.community import Community


def _passages(record: Record, start: int, end: int, batches: int) -> tuple[np.ndarray, int]:
    """Return each batch's time on open clocks and arrivals at `start`, and the passages ended."""
    times = record.edges(0, len(record.states) - 1)
    cuts = np.linspace(0, record.duration, batches + 1)
    sums, completed = np.zeros((batches, 2)), 0
    for n in record.states.T:
        rows = np.flatnonzero(n[1:] != n[:-1]) + 1
        if record.step or (np.abs(n[rows].astype(int) - n[rows - 1]) > 1).any():
            raise RefusalError(
                "a passage time needs a record of every event with its time, and this record has "
                "only samples, between which a species may have arrived and left"
            )
        opens, closes = rows[n[rows] == start], rows[n[rows] == end]
        closed_by = closes.searchsorted(opens, "right")
        opened, closed = times[opens], np.append(times[closes], cuts[-1])[closed_by]
        sums[:, 0] += np.diff([(np.minimum(closed, t) - opened).clip(0).sum() for t in cuts])
        sums[:, 1] += np.histogram(opened, cuts)[0]
        completed += len(np.unique(closed_by[closed_by < len(closes)]))
    return sums, completed


class RecordedCommunityRun(RecordedRun, CommunityRun):
    """A record of `theory.Community`."""

    def passage_time(self, start: int, end: int) -> Estimate:
        (start, end), batches = check_passages([(start, end)])[0], self._data["time"].shape[1]
        each = [_passages(self._record(k), start, end, batches) for k in range(self.replicates)]
        if (seen := sum(completed for _, completed in each)) < ENOUGH:
            raise RefusalError(
                f"the record has {seen} passages from {start} to {end}, and a mean needs {ENOUGH}"
            )
        rows = self._independent(np.array([sums for sums, _ in each]))
        return jackknife(lambda sums: sums[0] / sums[1], [rows])

    def _other_warnings(self) -> list[str]:
        if self._timed:
            return super()._other_warnings()
        # Without times the rates cannot tell how many trips there were, so count them.
        law = self._data["sad"].sum(axis=(0, 1))
        below, individuals = law.cumsum() / law.sum(), (law * np.arange(len(law))).cumsum()
        tail = min(0.5 / self._species, 0.1)
        low = int(below.searchsorted(tail))
        high = max(int(individuals.searchsorted(individuals[-1] / 2)), low + 1)
        trips = self._trips(low, high)
        if trips < ENOUGH:
            count = f"{trips} trip{'s' * (trips != 1)}"
            text = f"the record has only {count} of a species from {low} up to {high}"
            return [Sign(text, 3 * ENOUGH / trips if trips else np.nan)]
        return []


class CommunityMeter(Meter):
    """Measures the SAD, the richness and the square of the total."""

    run: ClassVar[type[Run]] = RecordedCommunityRun
    settings = dict.fromkeys(["passages"])
    domain = Domain(0, MAX_ABUNDANCE, integer=True)

    def __init__(self, model: "Community") -> None:
        self.model, self.species = model, model._species

    def rate(self, name: str, n: np.ndarray, total: np.ndarray) -> np.ndarray:
        """Return each species' rate of "birth" or of "death"."""
        return self.model._rates.rate(name, n, total, far=True)

    def flows(self, states: np.ndarray) -> dict[str, Flow]:
        total = states.sum(axis=1, keepdims=True)
        try:
            up, down = self.rate("birth", states, total), self.rate("death", states, total)
            # After an event, one species has a new abundance, and all have a new total.
            nearby = sum(
                self.rate(name, states + step, total + step).max(axis=1)
                + self.rate(name, states, total + step).sum(axis=1)
                for name, step in (("death", 1), ("birth", -1))
            )
        except ValueError:
            return {}  # the record went where the model has no rates
        everyone = Flow.of_steps(total[:, 0], up.sum(axis=1), down.sum(axis=1), np.asarray(nearby))
        gains, losses = up.sum(axis=1, where=states == 0), down.sum(axis=1, where=states == 1)
        present = np.count_nonzero(states, axis=1)
        return {
            "total": everyone,
            "richness": Flow(present, gains, losses, gains + losses, everyone.fastest, SLACK),
        }

    def watch(self, states: np.ndarray) -> np.ndarray:
        x = states.astype(float)
        ones = np.ones(x.shape[1])
        return np.array([x @ ones, np.einsum("ij,ij->i", x, x), np.minimum(x, 1) @ ones])

    def sums(self, states: np.ndarray, held: np.ndarray) -> Sums:
        present = np.count_nonzero(states, axis=1)
        return {
            "sad": time_in(states, held),
            "richness": np.bincount(present, held, states.shape[1] + 1),
            "total_square": held @ states.sum(axis=1, dtype=float) ** 2,
        }
