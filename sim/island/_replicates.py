"""The state of one island community, around each of the three kernels."""

import math
from typing import Any, Protocol

import numpy as np

from sim._driver.jumps import JumpLog
from sim._driver.scheme import Replicate, Sums
from sim._random.bits import streams
from sim.island import _continuous, _fast, _timed
from theory._numerics.errors import ConvergenceError


def _grown(array: np.ndarray, size: int) -> np.ndarray:
    return array if len(array) >= size else np.pad(array, (0, size + size // 4 - len(array)))


class Scheme(Protocol):
    """What a replicate reads of its simulator."""

    rates: np.ndarray
    matrix: np.ndarray
    passages: np.ndarray
    rate: float
    ceiling: float
    dt: float | None
    settings: dict[str, Any]


class _Community(Replicate):
    """The abundances `n`, and the time integrals that every scheme keeps."""

    def __init__(self, scheme: Scheme, generator: np.random.Generator, n: np.ndarray) -> None:
        self._scheme, self._rng, self._n = scheme, generator, n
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


class _Jumps(_Community):
    def __init__(self, scheme: Scheme, generator: np.random.Generator, n: np.ndarray) -> None:
        super().__init__(scheme, generator, n.astype(np.int32))
        species = np.arange(len(n), dtype=np.uint32)
        self._who = np.append(species, np.repeat(species, self._n))

    def _count(self, crossings: np.ndarray, time: float, square: float) -> None:
        """Add a stretch to the SAD: the time at m is what entered m and has not left."""
        spent = time * np.bincount(self._n, minlength=len(crossings))
        spent += np.diff(crossings, prepend=0)
        self._sad = _grown(self._sad, len(spent))
        self._sad[: len(spent)] += spent
        self._square += square


class Fast(_Jumps):
    """A replicate on the tuned kernel."""

    def __init__(self, scheme: Scheme, generator: np.random.Generator, n: np.ndarray) -> None:
        super().__init__(scheme, generator, n)
        # A loose bound wastes proposals, and a tight one rebuilds the table often.
        self._margin = 5 + int(min(0.002 * scheme.rates[1] / (scheme.rates[3] + 1e-300), 500))
        total, bound = int(self._n.sum()), int(self._n.max()) + self._margin
        low = max(total - _fast.WINDOW // 2, 0)
        self._state = np.array([total, np.count_nonzero(self._n), bound, low, _fast.BLOCK, 0])
        self._streams, self._paid = streams(generator), 0.0
        self._bits = np.zeros(2 * _fast.BLOCK + 1, np.uint64)
        self._table = np.zeros(_fast.TABLE, np.int64)

    def advance(self, events: float, time: float) -> tuple[int, float]:
        total, bound = self._state[[_fast.TOTAL, _fast.BOUND]]
        self._who = _grown(self._who, len(self._n) + total + 4 * _fast.WINDOW)
        crossings = np.zeros(bound + bound // 4 + 4 * self._margin + 256)
        done, spent, square, self._paid = _fast.advance(
            self._state, self._streams, self._bits, self._table, self._scheme.rates, self._margin,
            self._who, self._n, crossings, self._richness,
            int(min(events, 2**22)), float(time), self._paid,
        )  # fmt: skip
        self._count(crossings, spent, square)
        return done, spent


class Timed(_Jumps):
    """A replicate with real waiting times."""

    def __init__(
        self, scheme: Scheme, generator: np.random.Generator, n: np.ndarray, recording: bool
    ) -> None:
        super().__init__(scheme, generator, n)
        self._log = JumpLog(recording)
        self._clocks = np.zeros((len(scheme.passages), len(n)), np.int64)
        self._sums = np.zeros((len(scheme.passages), 3))

    def advance(self, events: float, time: float) -> tuple[int, float]:
        scheme, S = self._scheme, len(self._n)
        most = 2**20 // (16 + len(scheme.matrix) + len(scheme.passages)) + 1
        chunk = int(min(events, most, 64 + 2 * time * scheme.rate))
        self._who = _grown(self._who, S + int(self._n.sum()) + chunk + 1)
        crossings = np.zeros(self._n.max() + chunk + 2)
        done, spent, square = _timed.advance(
            self._rng, scheme.rates, scheme.matrix, self._who, self._n, crossings, self._richness,
            scheme.passages, self._clocks, self._sums, self._log.begin(self._n, chunk), chunk,
            float(time),
        )  # fmt: skip
        self._log.count = done
        reach = max(np.flatnonzero(crossings).max(initial=0), self._n.max()) + 2
        self._count(crossings[:reach], spent, square)
        return done, spent

    def states_at(self, offsets: np.ndarray) -> np.ndarray:
        return self._log.states_at(offsets)

    def harvest(self) -> Sums:
        sums, self._sums = self._sums, np.zeros_like(self._sums)
        return super().harvest() | ({"passages": sums} if len(sums) else {})


class Stepped(_Community):
    """A replicate with real-valued abundances and a fixed time step."""

    pauses_freely = True

    def __init__(self, scheme: Scheme, generator: np.random.Generator, n: np.ndarray) -> None:
        super().__init__(scheme, generator, n.astype(float))

    def state(self) -> np.ndarray:
        return self._n.clip(0)

    def advance(self, events: float, time: float) -> tuple[int, float]:
        scheme, largest = self._scheme, self._n.max()
        assert scheme.dt is not None
        if not math.isfinite(self._n.sum()) or largest > scheme.ceiling:
            raise ConvergenceError(f"the abundances diverged: dt={scheme.dt:g} is too long a step")
        self._sad = _grown(self._sad, int(largest * 1.5) + 64)
        most = 400_000 // (len(self._n) + scheme.matrix.size // 64 + 8) + 1
        done, square = _continuous.advance(
            self._rng, _continuous.METHODS.index(scheme.settings["method"]), scheme.rates,
            scheme.matrix, self._n, self._sad, self._richness, int(min(events, most)), scheme.dt,
        )  # fmt: skip
        self._square += square
        return done, done * scheme.dt
