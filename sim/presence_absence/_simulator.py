"""The presence-absence simulator's options, and the state of one community."""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sim._driver.jumps import JumpLog
from sim._driver.plan import MAX_TIME
from sim._driver.scheme import Replicate, Simulator, Sums, check_start
from sim.presence_absence import _gillespie
from theory._core.parameters import Domain, choose
from theory._numerics.errors import RefusalError
from theory.presence_absence._rates import check_matrix, random_c, traits

if TYPE_CHECKING:
    from theory.presence_absence import PresenceAbsence

STARTS = ("empty", "full", "random")
# The largest community whose drawn matrices a run keeps, and whose factors are tabulated.
MAX_KEPT, MAX_TABULATED = 500, 1500
# Times up to MAX_TIME, multiplied by integrands up to exp(WIDEST), stay within float64.
WIDEST = 250.0
# How far rounding may move a log-rate.
MAX_BLUR = 1e-3


class PresenceAbsenceSimulator(Simulator):
    """Simulates `theory.PresenceAbsence` exactly; each replicate draws its own traits.

    Parameters
    ----------
    model : theory.PresenceAbsence
        The model.
    start : {"empty", "full", "random"} or array_like
        The initial community: no species, all, each with probability 1/2, or S values of 0 or 1.
    """

    default_replicates = 30

    def __init__(self, model: "PresenceAbsence", start: str | ArrayLike = "empty") -> None:
        check_matrix(model.S)
        if isinstance(start, str):
            choose("start", start, STARTS)
        else:
            start = Domain(0, 1, integer=True, ndim=(1,)).check("start", start).astype(int).tolist()
            check_start(start, model.S, "values")
        self._model, self.settings = model, {"start": start}
        self.rate = model.S * min(model.lam, 1)
        self.batch_numbers = 3 * model.S
        self.working_bytes += 3 * 8 * model.S**2

    def start(self, generator: np.random.Generator, recording: bool) -> Replicate:
        K, c = traits(self._model, generator)
        start = self.settings["start"]
        if isinstance(start, str):
            start = generator.random(len(K)) < {"empty": 0, "full": 1, "random": 0.5}[start]
        return _Community(self._model, generator, K, c, np.array(start, dtype=bool), recording)


def _on_grid(K: np.ndarray, c: np.ndarray, omega: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Return K, the effects ``K_j c_ij`` by row j, and the largest effective capacity in size.

    Both are rounded to a grid on which their sums are exact, so that capacities depend on the
    state alone, however many events have updated them.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        effects = np.ascontiguousarray(c.T * K[:, None])
        bound = float((K + np.abs(effects).sum(axis=0)).max())
    grid = 2 * math.ulp(bound)
    if not len(K) * grid / 2 <= MAX_BLUR * omega:
        raise RefusalError(
            f"float64 cannot resolve omega={omega:g} in effective capacities of up to {bound:.3g}: "
            f"a simulation needs omega >= {len(K) * grid / 2 / MAX_BLUR:.2g}"
        )
    effects /= grid
    np.rint(effects, out=effects)
    effects *= grid
    return np.rint(K / grid) * grid, effects, bound


class _Community(Replicate):
    def __init__(
        self,
        model: "PresenceAbsence",
        rng: np.random.Generator,
        K: np.ndarray,
        c: np.ndarray,
        start: np.ndarray,
        recording: bool,
    ) -> None:
        S, self._model, self._rng = model.S, model, rng
        own, self._effects, bound = _on_grid(K, c, model.omega)
        self._extras = {"K": K, "crowded": own - self._effects.sum(axis=0)}
        if random_c(model) and S <= MAX_KEPT:
            self._extras["c"] = c
        self._factors = np.zeros((0, 0, 0))
        if bound < WIDEST * model.mu_K and S <= MAX_TABULATED:
            self._factors = np.exp(np.array([-self._effects, self._effects]) / model.mu_K)
        self._log_arrivals = np.append(np.log(np.arange(S, 0, -1)) + math.log(model.lam), -np.inf)
        self._capacity = own - self._effects[start].sum(axis=0)
        self._order, self._n = np.argsort(~start, kind="stable"), int(start.sum())
        self._sums, self._log = self._fresh_sums(), JumpLog(recording)

    def _fresh_sums(self) -> np.ndarray:
        sums = np.zeros((3, self._model.S + 1))
        sums[2] = 0 if len(self._factors) else -np.inf
        return sums

    def advance(self, events: float, time: float) -> tuple[int, float]:
        model = self._model
        most = int(min(events, 2**22 // (model.S + 10)))
        done, spent, self._n, log_rate = _gillespie.advance(
            self._rng, self._effects, self._factors, self._log_arrivals, float(model.omega),
            float(model.mu_K), self._capacity, self._order, self._n, self._sums,
            self._log.begin(self.state(), most), most, float(min(time, MAX_TIME)),
        )  # fmt: skip
        self._log.count = done
        if spent >= MAX_TIME and events < math.inf:
            raise RefusalError(
                f"the next event is about 1e{-log_rate / math.log(10):.0f} units of time away: "
                "give the length of the run as time=, not events="
            )
        return done, spent

    def states_at(self, offsets: np.ndarray) -> np.ndarray:
        return self._log.states_at(offsets)

    def harvest(self) -> Sums:
        (occupancy, richness, integral), self._sums = self._sums, self._fresh_sums()
        with np.errstate(divide="ignore"):
            log_integral = np.log(integral) if len(self._factors) else integral
        return {
            "occupancy": occupancy[:-1],
            "richness": richness,
            # Unlike "time", this is no difference of clock readings, so short batches keep theirs.
            "duration": richness.sum(),
            # The one entry that combines by logaddexp.
            "log_integral": log_integral[:-1],
        }

    def state(self) -> np.ndarray:
        present = np.zeros(self._model.S, np.int8)
        present[self._order[: self._n]] = 1
        return present

    def extras(self) -> dict[str, np.ndarray]:
        return self._extras
