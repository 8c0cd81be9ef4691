"""Gillespie's method for one population."""

import math
from typing import TYPE_CHECKING

import numpy as np

from sim._compile.expressions import call
from sim._compile.jit import kernel
from sim._driver.jumps import JumpLog, note_jump
from sim._driver.scheme import Replicate, Simulator, Sums
from sim._frame import Adaptive, Coefficients, FrameRun
from sim._runs.empirical import Counted
from theory._core.parameters import Domain
from theory._numerics.errors import ConvergenceError

if TYPE_CHECKING:
    from theory.birth_death import BirthDeath

MAX_STATE = 3_000_000


@kernel
def _rates(birth: int, death: int, values: np.ndarray, n: int, top: float) -> tuple:
    up = call(birth, n, values) if n < top else 0.0
    # Rounding can leave a trace of a birth rate that is exactly zero where the chain ends.
    if 0 < n < top and abs(up) < 1e-13 * call(birth, n - 1, values):
        up = 0.0
    return up, call(death, n, values) if n > 0 else 0.0


@kernel
def _advance(
    rng: np.random.Generator,
    birth: int,
    death: int,
    values: np.ndarray,
    top: float,
    n: int,
    table: np.ndarray,
    sad: np.ndarray,
    log: np.ndarray,
    events: int,
    limit: float,
) -> tuple:
    """Run to either limit, the table's end, or a bad rate. Each state's rates are computed once."""
    t, integral = 0.0, 0.0
    for done in range(events):
        if n >= len(sad):
            return done, t, integral, n
        if table[n, 1] == 0:
            up, down = _rates(birth, death, values, n, top)
            if not (up >= 0 and down >= 0 and 0 < up + down < math.inf):
                return done, t, integral, n
            table[n, 0], table[n, 1] = up / (up + down), 1 / (up + down)
        wait = min(rng.standard_exponential() * table[n, 1], limit - t)
        sad[n] += wait
        integral += wait * n
        if wait == limit - t:
            return done, limit, integral, n
        t += wait
        change = 2 * (rng.random() < table[n, 0]) - 1
        note_jump(log, done, t, 0, change)
        n += change
    return events, t, integral, n


class _Population(Adaptive):
    def __init__(
        self, scheme: "BirthDeathSimulator", generator: np.random.Generator, recording: bool
    ) -> None:
        super().__init__(scheme.coefficients, scheme.settings["start"])
        self._top, self._rng, self._n = scheme.top, generator, scheme.settings["start"]
        self._sad, self._table, self._allowed = np.zeros(0), np.zeros((0, 2)), self._values[-1]
        self._log = JumpLog(recording)

    def _run(self, events: int, time: float) -> tuple[int, float, float]:
        if self._n >= MAX_STATE:
            raise ConvergenceError(
                f"the population passed {MAX_STATE:,}, the limit: its law may not be normalisable"
            )
        if self._n >= len(self._sad):
            self._sad = np.pad(self._sad, (0, 2 * self._n + 64 - len(self._sad)))
        if self._coefficients.adaptive or len(self._table) < len(self._sad):
            self._table = np.zeros((len(self._sad), 2))
        rates = self._coefficients.first, self._coefficients.second, self._values
        # Early on, the running mean can overshoot to where a rate is negative: step back.
        for _ in range(12 * self._coefficients.adaptive):
            if min(_rates(*rates, self._n, self._top)) < 0:
                self._values[-1] = (self._values[-1] + self._allowed) / 2
        if min(_rates(*rates, self._n, self._top)) < 0:
            self._values[-1] = self._allowed
        _check(self._n, *_rates(*rates, self._n, self._top))
        self._allowed = self._values[-1]
        log = self._log.begin(self.state(), events)
        done, spent, integral, self._n = _advance(
            self._rng, *rates, self._top, self._n, self._table, self._sad, log, events, float(time)
        )
        self._log.count = done
        return done, spent, integral

    def states_at(self, offsets: np.ndarray) -> np.ndarray:
        return self._log.states_at(offsets)

    def harvest(self) -> Sums:
        sad, self._sad = self._sad, np.zeros_like(self._sad)
        return {"sad": sad[: np.flatnonzero(sad).max(initial=0) + 1]} | self._harvest_mean()

    def state(self) -> np.ndarray:
        return np.array([self._n])


def _check(n: int, birth: float, death: float) -> None:
    for name, rate in (("birth", birth), ("death", death)):
        if not 0 <= rate < math.inf:
            problem = "is negative" if rate < 0 else "has no finite real value"
            raise ValueError(f"the {name} rate {problem} at n={n}: it is {rate:.6g}")
    if birth + death == 0:
        raise ValueError(f"n={n} is an absorbing state: the population reached it. Add immigration")


class BirthDeathSimulator(Simulator):
    """Simulates `theory.BirthDeath`.

    Parameters
    ----------
    model : theory.BirthDeath
        With a value for every symbol.
    start : int
        The first state, and the first value of a self-consistent mean.
    """

    def __init__(self, model: "BirthDeath", start: int = 1) -> None:
        self.coefficients = Coefficients(model, model.birth, model.death)
        self.default_replicates = self.coefficients.replicates
        self.top = float(model._filled(model.top))
        first = Domain(0, min(self.top, MAX_STATE - 1), integer=True).check("start", start)
        self.settings = {"start": first}
        # A short trial gives the rate of events, from which a record takes its spacing.
        trial = _Population(self, np.random.default_rng(0), recording=False)
        done, spent = np.sum([trial.advance(300, math.inf) for _ in range(20)], axis=0)
        self.rate, self.batch_numbers = done / spent, trial.state()[0] + 1

    def start(self, generator: np.random.Generator, recording: bool) -> Replicate:
        return _Population(self, generator, recording)


class BirthDeathRun(FrameRun):
    """A run of `theory.BirthDeath`."""

    model: "BirthDeath"

    def sad(self) -> Counted:
        """Return the share of time spent in each state, with ``error(n)``."""
        return Counted(self._units("sad"))
