"""A user's own simulation of a chain."""

from typing import TYPE_CHECKING

import numpy as np

from sim._driver.scheme import Sums
from sim._trajectory.frame import FrameMeter, RecordedFrameRun
from sim._trajectory.meter import Flow, time_in
from sim.birth_death._simulator import MAX_STATE, BirthDeathRun
from theory._core.parameters import Domain
from theory._symbolic.expressions import vectorised

if TYPE_CHECKING:
    from theory.birth_death import BirthDeath


class RecordedBirthDeathRun(RecordedFrameRun, BirthDeathRun):
    """A record of `theory.BirthDeath`."""


class BirthDeathMeter(FrameMeter):
    """Measures the time in each state, averaged over the columns."""

    run, domain = RecordedBirthDeathRun, Domain(0, MAX_STATE, integer=True)
    model: "BirthDeath"

    def absorbs(self, states: np.ndarray) -> np.ndarray:
        model, n = self.model, states.astype(float)
        symbols, values = model._parameters().values(), list(map(float, model.params.values()))

        def vanishes(rate: str) -> np.ndarray:
            at = vectorised(getattr(model, rate), model._variable, *symbols)
            # Rounding can leave a trace of a rate that is exactly zero where the chain ends.
            before = np.nan_to_num(at(n - 1, *values), posinf=0) * (n > 1)
            return np.asarray(np.abs(at(n, *values)) <= 1e-13 * np.abs(before))

        top = float(model._filled(model.top))
        return np.asarray((vanishes("birth") | (n >= top)) & (vanishes("death") | (n == 0)))

    def watch(self, states: np.ndarray) -> np.ndarray:
        # A rare burst would hide the slow change of the usual states.
        return np.array(
            [np.sqrt(states, dtype=float).mean(axis=1), states.mean(axis=1, dtype=float)]
        )

    def flows(self, states: np.ndarray) -> dict[str, Flow]:
        model, n = self.model, states[:, 0]
        if model.mean is not None:
            return {}
        birth, death = (vectorised(model._filled(r), model.n) for r in (model.birth, model.death))
        top = float(model._filled(model.top))
        up, down = np.where(n < top, birth(n), 0).clip(0), np.where(n > 0, death(n), 0).clip(0)
        nearby = np.where(up > 0, abs(death(n + 1)), 0) + np.where(down > 0, abs(birth(n - 1)), 0)
        return {"abundance": Flow.of_steps(n, up, down, nearby)}

    def sums(self, states: np.ndarray, held: np.ndarray) -> Sums:
        return {"sad": time_in(states.astype(np.intp), held / states.shape[1])}
