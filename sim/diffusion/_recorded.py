"""A user's own simulation of a diffusion."""

import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from sim._driver.scheme import Sums
from sim._trajectory.frame import FrameMeter, RecordedFrameRun
from sim._trajectory.meter import SLACK, Arrays, Flow, Settings, time_in
from sim._trajectory.record import Record
from sim.diffusion._ends import ends_of
from sim.diffusion._simulator import DiffusionRun, bins_around
from theory._core.parameters import Domain
from theory._symbolic.expressions import vectorised
from theory.diffusion._rates import Stretch

if TYPE_CHECKING:
    from theory.diffusion import Diffusion

# The values from which the bins are chosen.
SAMPLE = 20_000
# Squares must stay within float64.
LARGEST = 1e100
# Two smooth functions that are constant outside [-1, 1], so that no end or tail enters their rates.
_BUMP = np.polynomial.Polynomial([1, 0, -1]) ** 2
PROBES = {"position": _BUMP.integ(), "spread": (_BUMP * np.polynomial.Polynomial([0, 1])).integ()}


def _sample(records: list[Record]) -> np.ndarray:
    """Return some of the values, spread over all records."""
    stride = sum(record.states.size for record in records) // SAMPLE + 1
    return np.concatenate([record.states[::stride].ravel() for record in records], dtype=float)


class RecordedDiffusionRun(RecordedFrameRun, DiffusionRun):
    """A record of `theory.Diffusion`."""


class DiffusionMeter(FrameMeter):
    """Measures the time in each bin, averaged over the columns."""

    run = RecordedDiffusionRun
    model: "Diffusion"

    def __init__(self, model: "Diffusion") -> None:
        super().__init__(model)
        self._stretch = Stretch(*map(float, model._ito[2]))
        self.domain = Domain(max(self._stretch.low, -LARGEST), min(self._stretch.high, LARGEST))

    @functools.cached_property
    def _places(self) -> list[float]:
        ends = ends_of(self.model)
        return [end.position for end in ends if end.absorbs and math.isfinite(end.position)]

    def absorbs(self, states: np.ndarray) -> np.ndarray:
        there = np.isin(states, [self._stretch.low, self._stretch.high])
        return np.isin(states, self._places) if there.any() else there

    def in_time(
        self, records: list[Record], timed: bool, burn_in: float | None
    ) -> tuple[Arrays, Settings] | None:
        # The scale for `watch`, which is first called before any burn-in is known.
        low, self._middle, high = np.quantile(_sample(records), [0.25, 0.5, 0.75])
        self._scale = high - low or 1.0
        return super().in_time(records, timed, burn_in)

    def prepare(self, records: list[Record]) -> None:
        super().prepare(records)
        values = _sample(records)
        inside = values[(values > self._stretch.low) & (values < self._stretch.high)]
        self._edges = bins_around(self._stretch, inside if inside.size else values)

    def bins(self) -> Arrays:
        return {"edges": self._edges}

    def watch(self, states: np.ndarray) -> np.ndarray:
        # A heavy tail would hide the slow change of the usual values.
        u = np.arcsinh((states.astype(float, copy=False) - self._middle) / self._scale)
        return np.array([u.mean(axis=1), np.abs(u).mean(axis=1)])

    def flows(self, states: np.ndarray) -> dict[str, Flow]:
        model, (low, high) = self.model, np.quantile(states, [0.02, 0.98])
        if model.mean is not None or not high > low:
            return {}
        x, scale = states[:, 0], (high - low) / 2
        u = ((x - low) / scale - 1).clip(-1, 1)
        drift, variance = (
            np.where((x > low) & (x < high), vectorised(rate, model.x)(x), 0) / scale**power
            for power, rate in enumerate(model._ito[:2], 1)
        )
        found = {}
        for name, f in PROBES.items():
            slope = f.deriv()(u)
            # Ito's rule. In a steady state the drift's part cancels the noise's.
            parts = np.array([slope * drift, f.deriv(2)(u) * variance / 2])
            up, down = parts.clip(0).sum(axis=0), -parts.clip(None, 0).sum(axis=0)
            found[name] = Flow(f(u), up, down, slope**2 * variance, (up + down).max(), SLACK / 2)
        return found

    def sums(self, states: np.ndarray, held: np.ndarray) -> Sums:
        x, each = states.astype(float, copy=False), held / states.shape[1]
        bins = self._edges[1:-1].searchsorted(x, "right")
        return {
            "sad": time_in(bins, each, len(self._edges) - 1),
            "moments": np.array([(each @ x).sum(), (each @ x**2).sum()]),
        }
