"""A user's own simulation of the time-averaged neutral model."""

import math
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from sim._driver.scheme import Sums
from sim._runs.estimates import ROWS, Estimate
from sim._trajectory.meter import Arrays, Flow, Meter, log_bins, log_edges, time_in
from sim._trajectory.record import Record
from sim._trajectory.run import RecordedRun
from sim.time_averaged._kernel import FLOOR
from sim.time_averaged._run import Course, TimeAveragedRun, s_half
from theory._core.parameters import Domain
from theory._numerics.errors import RefusalError

if TYPE_CHECKING:
    from theory.time_averaged import TimeAveragedNeutral

# The bins are at most this wide in ln N, and reach this far below the largest abundance.
WIDTH, DEPTH = 0.1, 230.0
# The share of growth and decline that a long step may leave unbalanced.
SLACK = 0.05
_NOISE = (
    "sigma^2 needs each species' growth rate at every step, which was not recorded; "
    "alpha and beta can be fitted with method='likelihood'"
)


class RecordedTimeAveragedRun(RecordedRun, TimeAveragedRun):
    """A record of `theory.TimeAveragedNeutral`."""

    _unrecorded: ClassVar = dict.fromkeys(("windows", "lags"), _NOISE)

    def summary(self) -> dict[str, Estimate | str]:
        # The rest needs sigma^2, which a record does not give.
        return {"d": self.d(), "s_half": self.s_half(), "evenness": self.evenness()}

    def _exponent(self, method: str, which: int) -> Estimate:
        zeros = not self._data[ROWS + "states"].all()
        if method == "likelihood" and zeros and self.model.mu and not self.model.sigma_d:
            raise RefusalError("the record has abundances of 0, to which Eq. 4 gives no likelihood")
        return super()._exponent(method, which)

    def phase(self) -> str:
        if self.model.mu and self.model.sigma_e:
            raise RefusalError(f"the phase depends on sigma^2, and {_NOISE}")
        return super().phase()

    def s_half_course(self) -> Course:
        spans = self._data["time"][:, 0]
        if np.ptp(spans) > 0.01 * spans.max():
            raise RefusalError("a course in time needs replicates that are equally long")
        return super().s_half_course()

    def _other_warnings(self) -> list[str]:
        return self._unsettled() if self._timed or not self.model.mu else []


class TimeAveragedMeter(Meter):
    """Measures the histogram, the moments, S_half and the excess of the total, in units of K."""

    run, domain = RecordedTimeAveragedRun, Domain(0, 1e100)
    settings = dict.fromkeys(["convention", "dt"])

    def __init__(self, model: "TimeAveragedNeutral") -> None:
        self.model, self.species, self._K = model, model.S, float(model.K)
        self.noisy = bool(model.sigma_e or model.sigma_d)
        # Demographic noise gives ln N a long tail of no consequence, below the immigration floor.
        self._floor = max(model.sigma_d**2 / self._K, FLOOR)

    def prepare(self, records: list[Record]) -> None:
        self._logs = log_edges(records, WIDTH, DEPTH) - math.log(self._K)

    def watch(self, states: np.ndarray) -> np.ndarray:
        y = states.astype(float, copy=False) / self._K
        squares = np.einsum("ij,ij->i", y, y)
        return np.array([y.sum(axis=1), np.log(y + self._floor).sum(axis=1), squares**0.25])

    def flows(self, states: np.ndarray) -> dict[str, Flow]:
        model, total = self.model, states.sum(axis=1)
        if not total.all():
            return {}
        mu, environment, demography = map(float, (model.mu, model.sigma_e**2, model.sigma_d**2))

        def flow(value: np.ndarray, up: np.ndarray, down: np.ndarray, noise: np.ndarray) -> Flow:
            # The growth rates are not recorded, but add less than sigma_e^2 to a logarithm's drift.
            return Flow(value, up, down, noise, (up + down).max(), SLACK + environment)

        gains, losses = 1 + model.S * mu / total, total / self._K + demography / (2 * total)
        found = {"log total": flow(np.log(total), gains, losses, environment + demography / total)}
        if mu and not demography:
            # A species far below mu rises at once, unless the simulator forgot its immigrants.
            logs, grown = np.log(states + mu).mean(axis=1), (states / (states + mu)).mean(axis=1)
            ones = np.ones(len(states))
            found["log abundance"] = flow(logs, ones, grown * total / self._K, environment * ones)
        return found

    def sums(self, states: np.ndarray, held: np.ndarray) -> Sums:
        y = states / self._K
        totals, floored = y.sum(axis=1), np.maximum(y, FLOOR)
        logs = np.log(floored)
        return {
            "sad": time_in(log_bins(logs, self._logs), held, len(self._logs) - 1),
            "moments": np.array([held @ totals, held @ np.einsum("ij,ij->i", y, y)]),
            "likelihood": np.array([(held @ logs).sum(), (held @ (1 / floored)).sum()]),
            "s_half": held @ s_half(y),
            "decline": held @ (totals - 1),
        }

    def finish(self, record: Record, batches: Arrays) -> Arrays:
        return {"log_edges": self._logs}
