"""What every replicate of a community adds up, whatever moves its abundances."""

import numpy as np

from sim._driver.jumps import JumpLog
from sim._driver.scheme import Replicate, Sums
from theory._numerics.errors import RefusalError

MAX_INDIVIDUALS = 200_000_000
MAX_ABUNDANCE = 3_000_000


def check_size(abundance: float, total: float) -> None:
    """Refuse a community too large to hold."""
    if abundance > MAX_ABUNDANCE or total > MAX_INDIVIDUALS:
        raise RefusalError(
            f"a simulation holds up to {MAX_ABUNDANCE:,} individuals of a species and "
            f"{MAX_INDIVIDUALS:,} in all: use the model's sad(method='mean-field')"
        )


def grown(array: np.ndarray, size: int) -> np.ndarray:
    """Return `array`, padded with zeros if it is shorter than `size`."""
    return array if len(array) >= size else np.pad(array, (0, size + size // 4 - len(array)))


def geometric_edges(first: int, last: int, per_doubling: int) -> np.ndarray:
    """Return the edges of cells that cover `first` (0 or 1) to `last`, and widen steadily."""
    steps = np.geomspace(1, last + 1, per_doubling * last.bit_length()).round()
    return np.unique(np.append(first, steps)).astype(np.int64)


class Tally(Replicate):
    """The abundances `n`, and the time integrals of the SAD, the richness and the total squared."""

    def __init__(self, generator: np.random.Generator, n: np.ndarray) -> None:
        self._rng, self._n = generator, n
        self._sad, self._richness, self._square = np.zeros(1), np.zeros(len(n) + 1), 0.0

    def state(self) -> np.ndarray:
        return self._n.astype(int)

    def harvest(self) -> Sums:
        sums = {
            "sad": np.trim_zeros(self._sad.clip(0), "b") if self._sad.any() else np.zeros(1),
            "richness": self._richness.clip(0),
            "total_square": self._square,
        }
        self._sad, self._richness, self._square = self._sad * 0, self._richness * 0, 0.0
        return sums


class Jumps(Tally):
    """A jump process, which may time `passages` and log its events for a record."""

    def __init__(
        self, generator: np.random.Generator, n: np.ndarray, passages: np.ndarray, recording: bool
    ) -> None:
        super().__init__(generator, n.astype(np.int32))
        self._log, self._passages = JumpLog(recording), passages
        self._clocks = np.zeros((len(passages), len(n)), np.int64)
        self._sums = np.zeros((len(passages), 3))

    def _count(self, crossings: np.ndarray, time: float, square: float) -> None:
        """Add a stretch to the SAD: the time at m is what entered m and has not left.

        ``crossings[m]`` gained +t or -t when a species stepped up from m or down to m.
        """
        spent = time * np.bincount(self._n, minlength=len(crossings))
        spent += np.diff(crossings, prepend=0)
        self._sad = grown(self._sad, len(spent))
        self._sad[: len(spent)] += spent
        self._square += square

    def states_at(self, offsets: np.ndarray) -> np.ndarray:
        return self._log.states_at(offsets)

    def harvest(self) -> Sums:
        sums, self._sums = self._sums, np.zeros_like(self._sums)
        return super().harvest() | ({"passages": sums} if len(sums) else {})
