"""The chain simulator's state, and its run."""

import math
from typing import TYPE_CHECKING

import numpy as np

from sim._driver.ensemble import EnsembleSimulator, Group
from sim._driver.jumps import JumpLog
from sim._driver.scheme import Replicate, Sums
from sim._frame import Adaptive, Coefficients, FrameRun
from sim._runs.empirical import Counted
from sim._runs.samples import CountedSample
from sim.birth_death._kernel import advance, advance_group, rates_at
from theory._core.parameters import Domain
from theory._numerics.errors import ConvergenceError

if TYPE_CHECKING:
    from theory.birth_death import BirthDeath

MAX_STATE = 3_000_000
# The events of an ensemble in one call of the kernel.
CHUNK = 2**22
# An absorption within so many events is early.
EARLY = 100
_RUNAWAY = (
    "It grows without bound or explodes, and its law may not be normalisable: "
    "follow it for a shorter time="
)


def _covering(sad: np.ndarray, n: int, time: float) -> np.ndarray:
    """Return `sad`, lengthened if need be to hold the state that was reached at `time`."""
    if n >= MAX_STATE:
        raise ConvergenceError(
            f"the population passed {MAX_STATE:,}, the limit, by t={time:.4g}. {_RUNAWAY}"
        )
    return sad if n < len(sad) else np.pad(sad, (0, min(2 * n + 64, MAX_STATE) - len(sad)))


def _visited(sad: np.ndarray) -> np.ndarray:
    return sad[: np.flatnonzero(sad).max(initial=0) + 1]


def _check(n: int, birth: float, death: float) -> None:
    # Past the first states an infinite birth rate is an overflow, and not a pole.
    if birth == math.inf and n > 100:
        raise ConvergenceError(f"the birth rate has no finite real value at n={n}. {_RUNAWAY}")
    for name, rate in (("birth", birth), ("death", death)):
        if not 0 <= rate < math.inf:
            problem = "is negative" if rate < 0 else "has no finite real value"
            raise ValueError(f"the {name} rate {problem} at n={n}: it is {rate:.6g}")
    if birth + death == math.inf:
        raise ValueError(f"the two rates have no finite sum at n={n}")


class _Population(Adaptive):
    def __init__(
        self, scheme: "BirthDeathSimulator", generator: np.random.Generator, recording: bool
    ) -> None:
        super().__init__(scheme.coefficients, scheme.settings["start"])
        self._top, self._rng, self._n = scheme.top, generator, scheme.settings["start"]
        self._sad, self._table, self._allowed = np.zeros(0), np.zeros((0, 2)), self._values[-1]
        self._log = JumpLog(recording)

    def _run(self, events: int, time: float) -> tuple[int, float, float]:
        self._sad = _covering(self._sad, self._n, self._time)
        if self._coefficients.adaptive or len(self._table) < len(self._sad):
            self._table = np.zeros((len(self._sad), 2))
        rates = self._coefficients.first, self._coefficients.second, self._values
        # Early on, the running mean can overshoot to where a rate is negative: step back.
        for _ in range(12 * self._coefficients.adaptive):
            if min(rates_at(*rates, self._n, self._top)) < 0:
                self._values[-1] = (self._values[-1] + self._allowed) / 2
        if min(rates_at(*rates, self._n, self._top)) < 0:
            self._values[-1] = self._allowed
        _check(self._n, *(here := rates_at(*rates, self._n, self._top)))
        if self._coefficients.adaptive and not any(here):
            raise ValueError(
                f"n={self._n} is an absorbing state: the population reached it, and a "
                "self-consistent mean needs a stationary law. Add immigration"
            )
        self._allowed = self._values[-1]
        log = self._log.begin(self.state(), events)
        done, spent, integral, self._n = advance(
            self._rng, *rates, self._top, self._n, self._table, self._sad, log, events, float(time)
        )
        self._log.count = done
        if not self._coefficients.adaptive:
            self.absorbed = not any(rates_at(*rates, self._n, self._top))
        return done, spent, integral

    def states_at(self, offsets: np.ndarray) -> np.ndarray:
        return self._log.states_at(offsets)

    def harvest(self) -> Sums:
        sad, self._sad = self._sad, np.zeros_like(self._sad)
        return {"sad": _visited(sad) if len(sad) else np.zeros(1)} | self._harvest_mean()

    def state(self) -> np.ndarray:
        return np.array([self._n])


class _Populations(Group["BirthDeathSimulator"]):
    # Empty until the first advance replaces them.
    _sad, _table = np.zeros(0), np.zeros((0, 2))

    def advance(self, index: int) -> int:
        c, top, n = self.scheme.coefficients, self.scheme.top, int(self.ledger.state[index])
        self._sad = _covering(self._sad, n, self.ledger.clock[index])
        if len(self._table) < len(self._sad):
            self._table = np.zeros((len(self._sad), 2))
        _check(n, *rates_at(c.first, c.second, c.values, n, top))
        return advance_group(
            self.rng, c.first, c.second, c.values, top, self._table, self._sad,
            self.ledger, index, self.end, self.interval, CHUNK,
        )  # fmt: skip

    def harvest(self) -> Sums:
        return {"sad": _visited(self._sad).copy()}


class BirthDeathSimulator(EnsembleSimulator):
    """Simulates `theory.BirthDeath`.

    Parameters
    ----------
    model : theory.BirthDeath
        With a value for every symbol.
    start : int
        The first state, and the first value of a self-consistent mean.
    """

    group = _Populations

    def __init__(self, model: "BirthDeath", start: int = 1) -> None:
        self.coefficients = Coefficients(model, model.birth, model.death)
        self.default_replicates = self.coefficients.replicates
        self.groups = not self.coefficients.adaptive
        self.top = float(model._filled(model.top))
        first = Domain(0, min(self.top, MAX_STATE - 1), integer=True).check("start", start)
        self.settings = {"start": first}
        # A short trial gives the rate of events, from which a record takes its spacing.
        trial = _Population(self, np.random.default_rng(0), recording=False)
        try:
            for _ in range(20):
                trial.advance(300, math.inf)
            self.transient = trial.absorbed
        except ConvergenceError:
            # The run itself may well end before that.
            self.transient = self.groups
        self.rate = trial._events / trial._time if trial._events else 1.0
        self.batch_numbers = trial.state()[0] + 1

    def early_risk(self) -> float:
        if not self.groups:
            return 0.0
        c, start = self.coefficients, self.settings["start"]
        states = range(max(start - EARLY, 0), int(min(start + EARLY, self.top)) + 1)
        rates = np.array([rates_at(c.first, c.second, c.values, n, self.top) for n in states])
        absorbs = (rates == 0).all(axis=1)
        # The run itself complains of a bad rate, if it gets there.
        moves = ((rates >= 0) & (rates < 1e300)).all(axis=1) & ~absorbs
        down = np.zeros(len(states))
        down[moves] = rates[moves, 1] / rates[moves].sum(axis=1)
        risk = absorbs.astype(float)
        for _ in range(EARLY * absorbs.any()):
            risk[moves] = (down * np.roll(risk, 1) + (1 - down) * np.roll(risk, -1))[moves]
        return float(risk[states.index(start)])

    def moment(self) -> float:
        c, n = self.coefficients, self.settings["start"]
        return 1 / (sum(rates_at(c.first, c.second, c.values, n, self.top)) or 1)

    def start(self, generator: np.random.Generator, recording: bool) -> Replicate:
        return _Population(self, generator, recording)


class BirthDeathRun(FrameRun):
    """A run of a birth-death chain; `sim.simulate` returns it for a `theory.BirthDeath`.

    Use `sad` for the average over a long time. Use `at` and `absorption` for many replicates that
    follow the chain from its start. It also has all that any `Run` has.
    """

    model: "BirthDeath"

    def sad(self) -> Counted:
        """Return the share of time spent in each state, before any absorption.

        In a long run this is the stationary law. If the chain describes one of many like species,
        it is their species abundance distribution (SAD).

        Returns
        -------
        Counted
            The distribution, with the standard ``error(n)`` of each probability.

        Raises
        ------
        theory.RefusalError
            If the run was absorbed at once, and so has no time to average over.

        Examples
        --------
        Arrivals at the rate 2.5, and deaths at the rate 1 each, give a Poisson law.

        >>> import sympy as sp, sim, theory
        >>> n = sp.Symbol("n")
        >>> run = sim.simulate(theory.BirthDeath(2.5, n, n), events=10**6, rng=1)
        >>> sad = run.sad()
        >>> round(sad.pmf(0), 2), round(sad.mean(), 1)
        (0.08, 2.5)
        """
        return Counted(self._occupation())

    def at(self, t: float) -> CountedSample:
        """Return the distribution across replicates at a recorded time.

        It shows how a population spreads out from its start, and is what the model's own ``at``
        predicts. The run needs ``burn_in=0``, and many ``replicates``.

        Parameters
        ----------
        t : float
            The time since the start: a multiple of ``record``, or the end of the run.

        Returns
        -------
        Counted
            The share of all replicates in each state, the absorbed ones included. It has
            ``error(n)``, and its ``mean()`` and ``var()`` have an ``error``.

        Raises
        ------
        theory.RefusalError
            If the run had a burn-in, or did not record the time `t`.

        Examples
        --------
        Of 100 individuals, 100/e are left on average at the time 1.

        >>> import sympy as sp, sim, theory
        >>> n = sp.Symbol("n")
        >>> decay = theory.BirthDeath(0, n, n)  # each individual dies at the rate 1
        >>> run = sim.simulate(decay, start=100, time=2, burn_in=0, record=1, replicates=999, rng=1)
        >>> round(run.at(1).mean())
        37
        """
        return CountedSample(self._states_at(t))
