"""The diffusion simulator's step, bins and state."""

import math
from typing import TYPE_CHECKING

import numpy as np

from sim._driver.scheme import Replicate, Simulator, Sums
from sim._frame import Adaptive, Coefficients, FrameRun
from sim._runs.empirical import Histogram
from sim.diffusion._kernel import advance
from theory._core.parameters import Domain, positive
from theory._numerics.errors import ConvergenceError
from theory._numerics.types import Floats
from theory._symbolic.expressions import vectorised
from theory.diffusion._rates import Stretch, ito_drift

if TYPE_CHECKING:
    from theory.diffusion import Diffusion

BINS = 400
TRIAL_STEPS = 20_000
# The default step, as a share of the fastest time over which the coefficients change.
RESOLUTION = 0.005


class _Path(Adaptive):
    def __init__(
        self,
        scheme: "DiffusionSimulator",
        generator: np.random.Generator,
        x: float,
        recording: bool,
    ) -> None:
        super().__init__(scheme.coefficients, x)
        self._scheme, self._rng, self._x = scheme, generator, x
        self._sad, self._moments = np.zeros(len(scheme.edges) - 1), np.zeros(2)
        # When recording, the value after 0, 1, 2, ... steps of the last advance.
        self._recording, self.kept = recording, np.zeros(0)

    def _run(self, events: int, time: float) -> tuple[int, float, float]:
        scheme, steps, c = self._scheme, min(events, 2**18), self._coefficients
        assert scheme.dt is not None
        if self._recording:
            self.kept = np.empty(steps + 1)
        done, self._x, first, second = advance(
            self._rng, c.first, c.second, self._values, scheme.stretch.low, scheme.stretch.high,
            self._x, scheme.edges[1:-1], self._sad, self.kept, steps, scheme.dt,
        )  # fmt: skip
        if done < steps:
            raise scheme.complaint(self._x, self._values)
        self._moments += first, second
        self.kept[-1:] = self._x
        return done, done * scheme.dt, first

    def states_at(self, offsets: np.ndarray) -> np.ndarray:
        return self.kept[offsets, None]

    def harvest(self) -> Sums:
        sums = {"sad": self._sad, "moments": self._moments}
        self._sad, self._moments = np.zeros_like(self._sad), np.zeros(2)
        return sums | self._harvest_mean()

    def state(self) -> np.ndarray:
        return np.array([self._x])

    def extras(self) -> dict[str, np.ndarray]:
        return {"edges": self._scheme.edges}


class DiffusionSimulator(Simulator):
    """Simulates `theory.Diffusion`.

    Parameters
    ----------
    model : theory.Diffusion
        With a value for every symbol.
    dt : float, optional
        The time step; the bias is proportional to it. By default 1/200 of the time over which
        the drift and the variance change along a trial path.
    start : float, optional
        The first value, and that of a self-consistent mean; by default inside the support.
    """

    def __init__(
        self, model: "Diffusion", dt: float | None = None, start: float | None = None
    ) -> None:
        drift = ito_drift(model.drift, model.variance, model.x, model.calculus)
        self.coefficients = Coefficients(model, drift, model.variance)
        self.default_replicates = self.coefficients.replicates
        symbols = [model.x, *model._parameters().values(), *([model.mean] if model.mean else [])]
        self._numeric = [vectorised(expr, *symbols) for expr in (drift, model.variance)]
        self._count, self.stretch = len(symbols) - 1, Stretch(*map(float, model._ito[2]))
        inside = Domain(self.stretch.low, self.stretch.high, open_low=True, open_high=True)
        self._start = float(self.stretch.x(0.1) if start is None else inside.check("start", start))
        self.edges = np.array([-math.inf, math.inf])
        # The trial has a fixed seed, so the step and the bins depend on the model alone.
        trial = _Path(self, np.random.default_rng(0), self._start, recording=True)
        visited = np.array([self._start])
        for _ in range(6):
            self.dt = 4 * RESOLUTION / self._speed(visited, trial._values)
            integral = trial._run(TRIAL_STEPS, math.inf)[2]
            visited = trial.kept[TRIAL_STEPS // 4 : TRIAL_STEPS]
            trial._values[-1] += 0.2 * (integral / (TRIAL_STEPS * self.dt) - trial._values[-1])
        self.dt = float(f"{RESOLUTION / self._speed(visited, trial._values):.1g}")
        if dt is not None:
            self.dt = float(positive().check("dt", dt))
        self.edges = self._bins(visited)
        self.batch_numbers = len(self.edges)
        self.settings = {"dt": self.dt, "start": self._start}

    def _at(self, x: Floats, values: np.ndarray) -> list[np.ndarray]:
        return [function(x, *values[: self._count]) for function in self._numeric]

    def _speed(self, x: np.ndarray, values: np.ndarray) -> float:
        """Return how fast the coefficients, or the variable within its spread, change."""
        x = np.quantile(x, np.linspace(0.02, 0.98, 49))
        room = np.minimum(np.minimum(x - self.stretch.low, self.stretch.high - x), 1 + np.abs(x))
        spread = x[-1] - x[0] or room[0] or 1
        h = np.minimum(room, spread / 10) / 2
        (left, _), (drift, variance), (right, _) = (self._at(x + k * h, values) for k in (-1, 0, 1))
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num(np.abs(right - left) / (2 * h), posinf=0)
        rates = np.quantile(slopes, 0.8), np.nanmean(16 * variance) / spread**2 / 2
        speed = (
            np.nanmax([*rates, np.mean(np.abs(drift)) / spread, 0])
            if np.isfinite(variance + drift).all()
            else 0
        )
        if not 0 < speed < math.inf:
            raise self.complaint(float(x[np.isfinite(variance + drift).argmin()]), values)
        return float(speed)

    def _bins(self, visited: np.ndarray) -> np.ndarray:
        """Return edges that are fine where the trial went, and ever wider beyond."""
        t = self.stretch.t(visited).clip(-100, 100)
        lower, middle, upper = np.quantile(t, [0.1, 0.5, 0.9])
        grid = middle + max(upper - lower, 1e-9) / 2 * np.sinh(np.linspace(-6, 6, BINS + 1))
        edges = np.unique(self.stretch.x(grid.clip(-100, 100)))
        # Floats are too coarse to tell values apart closer to an end than this.
        for end in (self.stretch.low, self.stretch.high):
            edges = edges[np.abs(edges - end) > 1e-12 * abs(end)] if math.isfinite(end) else edges
        first = self.stretch.low if self.stretch.low > -math.inf else 2 * edges[0] - edges[1]
        last = self.stretch.high if self.stretch.high < math.inf else 2 * edges[-1] - edges[-2]
        return np.concatenate([[first], edges, [last]])

    def complaint(self, x: float, values: np.ndarray) -> Exception:
        """Return the reason why the path cannot go on from `x`."""
        drift, variance = self._at(x, values)
        if not abs(x) < 1e30:
            return ConvergenceError(
                "the path diverged: the law cannot be normalised, or dt is too long"
            )
        if variance < 0:
            return ValueError(f"the variance is negative at {x:.6g}: pass support=(low, high)")
        if np.isfinite(drift + variance):
            return ValueError(
                f"{x:.6g} is an absorbing state: the path reached it. Add immigration"
            )
        return ValueError(f"the drift or the variance has no finite real value at {x:.6g}")

    def start(self, generator: np.random.Generator, recording: bool) -> Replicate:
        return _Path(self, generator, self._start, recording)


class DiffusionRun(FrameRun):
    """A run of `theory.Diffusion`."""

    model: "Diffusion"

    def sad(self) -> Histogram:
        """Return the density of time spent at each value, with ``error(x)``."""
        return Histogram(self._data["edges"][0], self._units("sad"), self._units("moments"))
