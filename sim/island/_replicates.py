"""The state of one island community, around each of the three kernels."""

import math
from typing import Any, Protocol

import numpy as np

from sim.community._individuals import BOUND, LOW, TOTAL, WINDOW, roster, workspace
from sim.community._tally import Jumps, Tally, grown
from sim.island import _continuous, _fast, _timed
from theory._numerics.errors import ConvergenceError


class Scheme(Protocol):
    """What a replicate reads of its simulator."""

    rates: np.ndarray
    matrix: np.ndarray
    passages: np.ndarray
    rate: float
    ceiling: float
    dt: float | None
    settings: dict[str, Any]


class Fast(Jumps):
    """A replicate on the tuned kernel."""

    def __init__(self, scheme: Scheme, generator: np.random.Generator, n: np.ndarray) -> None:
        super().__init__(generator, n, scheme.passages, recording=False)
        self._scheme, self._who, self._paid = scheme, roster(self._n), 0.0
        # A loose bound wastes proposals, and a tight one rebuilds the table often.
        self._margin = 5 + int(min(0.002 * scheme.rates[1] / (scheme.rates[3] + 1e-300), 500))
        self._work = workspace(generator, self._n)
        state = self._work[0]
        state[BOUND], state[LOW] = self._n.max() + self._margin, max(state[TOTAL] - WINDOW // 2, 0)

    def advance(self, events: float, time: float) -> tuple[int, float]:
        total, bound = self._work[0][[TOTAL, BOUND]]
        self._who = grown(self._who, len(self._n) + total + 4 * WINDOW)
        crossings = np.zeros(bound + bound // 4 + 4 * self._margin + 256)
        done, spent, square, self._paid = _fast.advance(
            self._work, self._scheme.rates, self._margin, self._who, self._n, crossings,
            self._richness, int(min(events, 2**22)), float(time), self._paid,
        )  # fmt: skip
        self._count(crossings, spent, square)
        return done, spent


class Timed(Jumps):
    """A replicate with real waiting times."""

    def __init__(
        self, scheme: Scheme, generator: np.random.Generator, n: np.ndarray, recording: bool
    ) -> None:
        super().__init__(generator, n, scheme.passages, recording)
        self._scheme, self._who = scheme, roster(self._n)

    def advance(self, events: float, time: float) -> tuple[int, float]:
        scheme, S = self._scheme, len(self._n)
        most = 2**20 // (16 + len(scheme.matrix) + len(scheme.passages)) + 1
        chunk = int(min(events, most, 64 + 2 * time * scheme.rate))
        self._who = grown(self._who, S + int(self._n.sum()) + chunk + 1)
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


class Stepped(Tally):
    """A replicate with real-valued abundances and a fixed time step."""

    pauses_freely = True

    def __init__(self, scheme: Scheme, generator: np.random.Generator, n: np.ndarray) -> None:
        super().__init__(generator, n.astype(float))
        self._scheme = scheme

    def state(self) -> np.ndarray:
        return self._n.clip(0)

    def advance(self, events: float, time: float) -> tuple[int, float]:
        scheme, largest = self._scheme, self._n.max()
        assert scheme.dt is not None
        if not math.isfinite(self._n.sum()) or largest > scheme.ceiling:
            raise ConvergenceError(f"the abundances diverged: dt={scheme.dt:g} is too long a step")
        self._sad = grown(self._sad, int(largest * 1.5) + 64)
        most = 400_000 // (len(self._n) + scheme.matrix.size // 64 + 8) + 1
        done, square = _continuous.advance(
            self._rng, _continuous.METHODS.index(scheme.settings["method"]), scheme.rates,
            scheme.matrix, self._n, self._sad, self._richness, int(min(events, most)), scheme.dt,
        )  # fmt: skip
        self._square += square
        return done, done * scheme.dt
