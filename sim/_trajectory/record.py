"""One replicate's states, each with the time for which it held."""

import dataclasses
import math
from collections.abc import Callable, Iterator

import numpy as np

# Work goes through a record in pieces of about so many cells, which stay in the processor's cache.
PIECE = 2**16
# Some rows of states, and how long each held.
Piece = tuple[np.ndarray, np.ndarray]


def row_slices(states: np.ndarray, first: int = 0, stop: int | None = None) -> Iterator[slice]:
    """Yield the rows from `first` to `stop` in pieces."""
    stop, rows = len(states) if stop is None else stop, PIECE // states.shape[1] + 1
    return (slice(a, min(a + rows, stop)) for a in range(first, stop, rows))


@dataclasses.dataclass(frozen=True)
class Record:
    """Rows of `states` that are a `step` apart, or else begin at `times`, of which the first is 0.

    An evenly spaced row stands for one step. With `times`, the last row only ends the record.
    """

    states: np.ndarray
    step: float | None
    times: np.ndarray | None = None

    @classmethod
    def at_times(cls, states: np.ndarray, times: np.ndarray) -> "Record":
        """Take rising times, which may be evenly spaced."""
        times = times.astype(float) - float(times[0])
        step = times[-1] / max(len(times) - 1, 1)
        # Times in a file are rounded. Those of a few events could be that close by chance.
        slack = step * (0.01 if len(times) > 9 else 1e-9)
        for rows in row_slices(times[:, None]):
            if not step or np.abs(times[rows] - step * np.r_[rows]).max() > slack:
                return cls(states, None, times)
        return cls(states, float(f"{step:.14g}"))

    @property
    def duration(self) -> float:
        """The time that the rows stand for."""
        return float(self.edges(len(self.states), len(self.states))[0])

    @property
    def last_time(self) -> float:
        """The time of the last row."""
        return float(self.edges(len(self.states) - 1, len(self.states))[0])

    def edges(self, first: int, stop: int) -> np.ndarray:
        """Return when the rows from `first` to before `stop` begin, and when the last ends."""
        index = np.arange(first, stop + 1)
        if self.times is None:
            return index * float(self.step or 0)
        return self.times.take(index, mode="clip")

    def rows_at(self, t: np.ndarray) -> np.ndarray:
        """Return the row that holds at each time."""
        if self.times is None:
            rows = (t / (self.step or 1) + 1e-9).astype(np.intp)
        else:
            rows = self.times.searchsorted(t, "right") - 1
        return np.minimum(rows, len(self.states) - 1)

    def after(self, t: float) -> "Record":
        """Return what follows the time `t`; of evenly spaced rows, those that begin no earlier."""
        if self.times is None:
            return Record(self.states[math.ceil(t / (self.step or 1) - 1e-9) :], self.step)
        if not t:
            return self
        first = int(self.rows_at(np.array(t)))
        return Record(self.states[first:], None, np.maximum(self.times[first:] - t, 0))

    def pieces(self, start: float, end: float) -> Iterator[Piece]:
        """Yield the states between two times, with their holding times within them."""
        first, last = self.rows_at(np.array([start, end]))
        for rows in row_slices(self.states, first, last + 1):
            yield self.states[rows], np.diff(self.edges(rows.start, rows.stop).clip(start, end))

    def trips(self, low: float, high: float, enough: int) -> int:
        """Count the columns' trips from `low` up to `high`; after `enough`, estimate the rest."""
        side, count = np.zeros(self.states.shape[1], np.int8), 0
        for rows in row_slices(self.states):
            x = self.states[rows]
            sides = np.vstack([side, (x >= high).astype(np.int8) - (x <= low)])
            # Between the two, a column keeps the side that it last touched.
            touched = np.maximum.accumulate((sides != 0) * np.arange(len(sides))[:, None])
            sides = np.take_along_axis(sides, touched, axis=0)
            side, count = sides[-1], count + int((np.diff(sides, axis=0) == 2).sum())
            if count >= enough:
                return count * len(self.states) // rows.stop
        return count

    def block_means(
        self, measure: Callable[[np.ndarray], np.ndarray], blocks: int, end: float
    ) -> np.ndarray:
        """Return the time averages of ``measure(states)`` in equal blocks up to the time `end`.

        `measure` gives a row for each quantity, and so does the result.
        """
        cuts, origin = np.linspace(0, end, blocks + 1), measure(self.states[-1:])
        sums = np.zeros((len(origin), blocks))
        for rows in row_slices(self.states, 0, int(self.rows_at(np.array(end))) + 1):
            edges = self.edges(rows.start, rows.stop)
            # Measured from one of its values, a constant adds up to exactly zero.
            integrals = np.zeros((len(origin), len(edges)))
            np.cumsum(
                (measure(self.states[rows]) - origin) * np.diff(edges), 1, out=integrals[:, 1:]
            )
            low, high = cuts.searchsorted(edges[[0, -1]], "right")
            for total, integral in zip(sums, integrals, strict=True):
                total[low - 1 : high] += np.diff(
                    np.interp(cuts[low - 1 : high + 1], edges, integral)
                )
        return origin + sums * (blocks / end)
