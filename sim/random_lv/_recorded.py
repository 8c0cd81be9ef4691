"""A user's own simulation of the random Lotka-Volterra model."""

from typing import TYPE_CHECKING

import numpy as np

from sim._driver.scheme import Sums
from sim._runs.estimates import Estimates, jackknife_each
from sim._trajectory.meter import Arrays, Meter, log_bins, log_edges, time_in
from sim._trajectory.record import Record
from sim._trajectory.run import RecordedRun
from sim.random_lv._run import RandomLVRun
from sim.random_lv._simulator import GROUPS
from theory._core.parameters import Domain

if TYPE_CHECKING:
    from theory.random_lv import RandomLV

# The bins are this wide in ln N, and reach this far below the largest abundance. Without noise or
# immigration the first bin stands for extinction, which takes long.
WIDTH, DEPTH, EXTINCT = 0.022, 25.0, 8.5


class RecordedRandomLVRun(RecordedRun, RandomLVRun):
    """A record of `theory.RandomLV`. With random traits, each replicate is one draw."""

    def species_means(self, replicate: int = 0) -> Estimates:
        index = self._index(replicate)
        sums = [self._widened(self._data[name][[index]])[0] for name in ("species", "events")]
        return jackknife_each(np.divide, sums)


class RandomLVMeter(Meter):
    """Measures each species' mean, and the squares and the histogram of each group of species."""

    run, domain, settings = RecordedRandomLVRun, Domain(0, 1e100), dict.fromkeys(["dt"])

    def __init__(self, model: "RandomLV") -> None:
        self.species, self.noisy = model.S, bool(model.D)
        self._depth, self._count = DEPTH if model.D or model.lam else EXTINCT, min(GROUPS, model.S)
        self._groups = np.arange(model.S) % self._count

    def prepare(self, records: list[Record]) -> None:
        self._logs = log_edges(records, WIDTH, self._depth)

    def watch(self, states: np.ndarray) -> np.ndarray:
        x = states.astype(float, copy=False)
        return np.array([np.sqrt(x).sum(axis=1), x.sum(axis=1), np.einsum("ij,ij->i", x, x)])

    def sums(self, states: np.ndarray, held: np.ndarray) -> Sums:
        size = len(self._logs) - 1
        bins = log_bins(np.log(np.maximum(states, 1e-300)), self._logs) + size * self._groups
        return {
            "sad": time_in(bins, held, size * self._count).reshape(-1, size),
            "species": held @ states,
            "squares": np.bincount(self._groups, held @ states**2),
        }

    def finish(self, record: Record, batches: Arrays) -> Arrays:
        # The run takes these two as sums over steps.
        for name in ("species", "squares"):
            batches[name] *= (batches["events"] / batches["time"])[:, None]
        by_group, batches["sad"] = batches["sad"].sum(axis=0), batches["sad"].sum(axis=1)
        return {"sad_by_group": by_group, "edges": np.append(0, np.exp(self._logs[1:]))}
