"""The simulator's options, its step and bins, and the state of one community."""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sim._driver.scheme import Replicate, Simulator, Sums, check_start, round_step
from sim.time_averaged import _kernel
from sim.time_averaged._noise import integrated_noise
from sim.time_averaged._run import s_half
from theory._core.parameters import Domain, choose, positive
from theory._numerics.errors import ConvergenceError, RefusalError
from theory.time_averaged._rates import calm_excess, check_range, turnover_time

if TYPE_CHECKING:
    from theory.time_averaged import TimeAveragedNeutral

MAX_SPECIES = 1_000_000
MAX_BINS = 4096
# In units of K; the first bin holds all that is rarer.
LOWEST_EDGE = 1e-100
# Steps between samples; a composition lasts for some tens of the longest steps.
STRIDE = 8
# The default stays short enough for brief runs and fine records.
DEFAULT_STEP = 2.0


def _fastest(model: "TimeAveragedNeutral") -> float:
    """Return the fastest rate that the splitting has to resolve."""
    noise = model.sigma_e**2, 10 * model.sigma_d**2 / model.K
    # A lone species has no share, so all that matters is its total's own relaxation.
    return max(*noise, calm_excess(model) / 2, 0.5 * (model.S == 1))


def longest_step(model: "TimeAveragedNeutral") -> float:
    """Return the longest round step whose bias is below the usual errors of a run."""
    return round_step(0.0501 / (_fastest(model) or 0.025))


def _log_edges(model: "TimeAveragedNeutral", typical: float, dt: float) -> np.ndarray:
    """Return evenly spaced edges in ln(N/K) that cover both tails and resolve a narrow peak."""
    excess, noise = calm_excess(model), model.sigma_e**2
    low = math.log(LOWEST_EDGE)
    high = math.log(typical * model.S * (2 + 30 * noise) + 30 * model.sigma_d**2 / model.K)
    spread = math.inf
    if model.mu > 0:
        relaxation = excess + (model.S == 1)
        demographic = model.sigma_d**2 / (2 * relaxation * typical * model.K)
        spread = math.sqrt(noise / (2 * relaxation * (1 + relaxation * model.tau)) + demographic)
        # Demographic noise opens a tail N^(2 mu/sigma_d^2) below the immigration floor.
        reach = math.log(model.mu / model.K * dt / 8) - 10 * model.sigma_d**2 / model.mu
        low = max(low, min(reach, math.log(typical) - 1))
    if spread < 0.1:
        spread = max(spread, 1e-9)
        low, high = math.log(typical) - 40 * spread, min(math.log(typical) + 40 * spread, high)
    count = min(math.ceil((high - low) / min(0.1, spread / 10)), MAX_BINS)
    return np.linspace(low, high, count + 1)


class TimeAveragedSimulator(Simulator):
    """Simulates `theory.TimeAveragedNeutral`.

    Parameters
    ----------
    model : theory.TimeAveragedNeutral
        The model.
    convention : {"stratonovich", "ito"}
        How to read white noise, at ``tau = 0``. Stratonovich's is the limit of small tau; Ito's
        is the variant of SI A.
    dt : float or "longest", optional
        The step. "longest" is the longest that keeps the bias small, which under weak noise is
        far above 1; the default is that, but at most 2.
    start : array_like, optional
        The S initial abundances; by default all equal, at the noiseless fixed point.
    """

    dt: float

    def __init__(
        self,
        model: "TimeAveragedNeutral",
        convention: str = "stratonovich",
        dt: float | str | None = None,
        start: ArrayLike | None = None,
    ) -> None:
        ito = choose("convention", convention, ("stratonovich", "ito")) == "ito"
        if ito and model.tau:
            raise ValueError(
                f"convention='ito' is not allowed with tau={model.tau:g}: "
                "only white noise (tau=0) has two readings"
            )
        if model.S > MAX_SPECIES:
            raise RefusalError(
                f"a simulation holds up to {MAX_SPECIES:,} species: use the model's solve()"
            )
        check_range(model.params | {"tau": max(model.tau, 1)})
        if dt is None:
            dt = min(longest_step(model), DEFAULT_STEP)
        elif isinstance(dt, str):
            choose("dt", dt, ["longest"])
            dt = longest_step(model)
        self.dt = dt = float(positive().check("dt", dt))
        if dt * _fastest(model) > 1:
            raise ValueError(
                f"dt={dt:g} is not allowed: it must be below {1 / _fastest(model):.3g}"
            )
        excess = calm_excess(model)
        self.model, self.typical = model, (1 + excess) / model.S
        self.first = np.full(model.S, self.typical)
        if start is not None:
            start = Domain(0, ndim=(1,)).check("start", start)
            check_start(start, model.S)
            if not model.mu and not start.all():
                raise ValueError("start has a zero, which with mu=0 never grows: use a smaller S")
            self.first = start / model.K
        self.noise = integrated_noise(model.sigma_e, model.tau, dt)
        rate = 1 + excess - ito * model.sigma_e**2 / 2
        self.constants = (*self.noise[:3], rate, excess, dt)
        self.log_edges = _log_edges(model, self.typical, dt)
        # The lags at which sigma^2 is measured reach well beyond anything that decorrelates.
        longest = 16 * (min(turnover_time(model), 2**26 * dt) + 1 + model.tau) / dt
        self.lags = 2 ** np.arange(2, min(max(math.ceil(math.log2(longest)), 6), 30) + 1)
        self.batch_numbers = len(self.log_edges) + 5 * len(self.lags)
        self.working_bytes += 8 * model.S * (2 * len(self.lags) + 10)
        self.settings = {
            "convention": convention,
            "dt": dt,
            "start": None if start is None else start.tolist(),
        }

    def start(self, generator: np.random.Generator, recording: bool) -> Replicate:
        return _Community(self, generator, recording)


class _Community(Replicate):
    """One community, and what has been measured on it since the last harvest."""

    def __init__(
        self, scheme: TimeAveragedSimulator, generator: np.random.Generator, recording: bool
    ) -> None:
        self._scheme, self._rng, self._clock = scheme, generator, 0
        S = scheme.model.S
        self._state = np.zeros((4, S))
        self._state[0] = scheme.first
        self._state[1] = scheme.noise.spread * generator.standard_normal(S)
        self._marks, self._path = np.zeros((len(scheme.lags), 2, S)), 0.0
        self._sums = self._empty()
        # When recording, the state after each step of the last advance.
        self._recording, self._kept = recording, np.empty((0, S))

    def _empty(self) -> Sums:
        return {
            "sad": np.zeros(len(self._scheme.log_edges) - 1),
            "moments": np.zeros(2),
            "likelihood": np.zeros(2),
            "windows": np.zeros((len(self._scheme.lags), 5)),
            "s_half": 0.0,
        }

    def state(self) -> np.ndarray:
        return self._state[0] * self._scheme.model.K

    def advance(self, events: float, time: float) -> tuple[int, float]:
        scheme, model = self._scheme, self._scheme.model
        steps = int(min(events, STRIDE * (50_000 // (model.S + 8) + 1)))
        ends = np.append(np.arange(STRIDE, steps, STRIDE), steps)
        # Only the end of a stride is a state. A record may fall on any step, and must not change
        # the path, so then every step is a stride.
        strides = np.ones(steps, np.int64) if self._recording else np.diff(ends, prepend=0)
        samples = np.empty((len(strides), model.S))
        _kernel.advance(
            self._rng, self._state, scheme.constants, model.mu / model.K,
            model.sigma_d**2 / model.K or None, self._clock, strides, samples,
            scheme.lags, self._marks, np.asarray(self._sums["windows"]),
        )  # fmt: skip
        self._clock += steps
        if not np.isfinite(samples).all():
            raise ConvergenceError(f"the abundances left float64's range at dt={scheme.dt:g}")
        if self._recording:
            self._kept, samples = samples, samples[ends - 1]
        whole = steps // STRIDE
        for rows, stride in ((samples[:whole], STRIDE), (samples[whole:], steps % STRIDE)):
            if len(rows):
                self._measure(rows, stride * scheme.dt)
        return steps, steps * scheme.dt

    def states_at(self, offsets: np.ndarray) -> np.ndarray:
        return self._kept[offsets - 1] * self._scheme.model.K

    def _measure(self, y: np.ndarray, weight: float) -> None:
        """Add samples that each stand for a time `weight`."""
        sums, scheme, edges = self._sums, self._scheme, self._scheme.log_edges
        sums["s_half"] += weight * s_half(y).sum()
        sums["moments"] += weight * np.array([y.sum(), np.einsum("ij,ij", y, y)])
        y = np.maximum(y.ravel(), _kernel.FLOOR)
        logs = np.log(y)
        sums["likelihood"] += weight * np.array([logs.sum(), (1 / y).sum()])
        logs -= edges[0]
        logs *= (len(edges) - 1) / (edges[-1] - edges[0])
        bins = logs.clip(0, len(edges) - 2, out=logs).astype(np.intp)
        sums["sad"] += weight * np.bincount(bins, minlength=len(scheme.log_edges) - 1)

    def harvest(self) -> Sums:
        before, self._path = self._path, self._state[2].mean()
        sums, self._sums = self._sums, self._empty()
        return sums | {"decline": before - self._path}

    def extras(self) -> dict[str, np.ndarray]:
        return {"log_edges": self._scheme.log_edges, "lags": self._scheme.lags}
