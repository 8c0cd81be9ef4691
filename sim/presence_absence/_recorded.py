"""A user's own simulation of the presence-absence model."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import scipy

from sim._driver.scheme import Sums
from sim._trajectory.meter import SLACK, Arrays, Flow, Meter
from sim._trajectory.record import Piece, Record
from sim._trajectory.run import RecordedRun
from sim.presence_absence._run import PresenceAbsenceRun
from theory._core.parameters import Domain
from theory.presence_absence._rates import check_matrix, quenched, traits

if TYPE_CHECKING:
    from theory.presence_absence import PresenceAbsence

_TRAITS = (
    "this needs the K and c that your simulation drew, which were not recorded: "
    "give them in the model, as K= and c="
)


class RecordedPresenceAbsenceRun(RecordedRun, PresenceAbsenceRun):
    """A record of `theory.PresenceAbsence`. With random traits, each replicate is one draw."""

    _unrecorded: ClassVar = dict.fromkeys(("K", "c", "crowded", "log_integral"), _TRAITS)

    def _rows(self, sums: np.ndarray, replicate: int | None) -> np.ndarray:
        return super()._rows(sums if replicate is None else self._widened(sums), replicate)

    def drawn(self, replicate: int = 0) -> "PresenceAbsence":
        # Random traits were not recorded, so looking up K refuses them.
        return self.model.subs(K=self._data["K"][self._index(replicate)])

    def _turns(self) -> float:
        return super()._turns() if self._timed else self.events / self.replicates


class PresenceAbsenceMeter(Meter):
    """Measures who is present, and where the model gives the traits, the effective capacities."""

    run, domain = RecordedPresenceAbsenceRun, Domain(0, 1, integer=True)

    def __init__(self, model: "PresenceAbsence") -> None:
        check_matrix(model.S)
        self.species, self._mu_K, self._known = model.S, model.mu_K, not quenched(model)
        self._lam, self._omega = float(model.lam), float(model.omega)
        if self._known:
            self._K, c = traits(model)
            self._effects = c.T * self._K[:, None]

    def watch(self, states: np.ndarray) -> np.ndarray:
        # Any fixed weights without a pattern notice one species replacing another.
        squares = np.arange(states.shape[1]) ** 2.0
        return np.array([np.ones_like(squares), np.cos(squares)]) @ states.T.astype(float)

    def flows(self, states: np.ndarray) -> dict[str, Flow]:
        if not self._known:
            return {}
        richness, absent = states.sum(axis=1), (1 - states).sum(axis=1)
        logs = (states @ self._effects - self._K) / self._omega
        # An arrival or a loss can make an extinction so fast that no row ever shows it coming.
        by_arrival, by_loss = self._effects.max(axis=0), -self._effects.min(axis=0)
        worst = np.maximum(by_arrival * (absent > 0)[:, None], by_loss) / self._omega
        down, nearby = (np.exp(np.minimum(each, 300)) for each in (logs, logs + worst))
        gains, losses = self._lam * absent, (down * states).sum(axis=1)
        nearby = nearby.sum(axis=1) + gains + self._lam
        return {"richness": Flow.of_steps(richness, gains, losses, nearby, SLACK)}

    def sums(self, states: np.ndarray, held: np.ndarray) -> Sums:
        richness = np.bincount(states.sum(axis=1, dtype=np.intp), held, states.shape[1] + 1)
        return {"occupancy": held @ states, "richness": richness, "duration": held.sum()}

    def batch(self, pieces: Iterable[Piece]) -> Sums:
        pieces = list(pieces)
        sums = super().batch(pieces)
        if self._known:
            logs = [
                scipy.special.logsumexp(
                    (states[held > 0] @ self._effects - self._K) / self._mu_K
                    + np.log(held[held > 0, None]),
                    axis=0,
                )
                for states, held in pieces
                if held.any()
            ]
            sums["log_integral"] = np.logaddexp.reduce(logs)
        return sums

    def finish(self, record: Record, batches: Arrays) -> Arrays:
        return {"K": self._K, "crowded": self._K - self._effects.sum(axis=0)} if self._known else {}
