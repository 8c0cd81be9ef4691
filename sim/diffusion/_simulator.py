"""The diffusion simulator's step, bins and state."""

import contextlib
import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from sim._driver.ensemble import EnsembleSimulator, Group, Ledger
from sim._driver.plan import SLACK, steps_in
from sim._driver.scheme import Replicate, Sums, round_step
from sim._frame import Adaptive, Coefficients, FrameRun
from sim._runs.empirical import Histogram
from sim._runs.estimates import POOLED
from sim._runs.samples import ContinuousSample
from sim.diffusion._ends import ends_of
from sim.diffusion._kernel import advance, advance_group
from sim.diffusion._scales import Scales
from theory._core.parameters import Domain, positive
from theory._numerics.errors import ConvergenceError
from theory._numerics.types import Floats
from theory._symbolic.expressions import vectorised
from theory.diffusion._rates import Stretch, ito_drift

if TYPE_CHECKING:
    from theory.diffusion import Diffusion

BINS = 400
# The steps of an ensemble in one call of the kernel.
CHUNK = 2**20
TRIAL_STEPS = 20_000
# The default step, as a share of the fastest time over which the coefficients change.
RESOLUTION = 0.005
# The same for an ensemble, whose step is of second order away from the ends.
ENSEMBLE_RESOLUTION = 0.01
# An ensemble's trial follows up to so many lives, each for up to so many steps.
TRIAL_LIVES, LIFE_STEPS = 40, 2000


class _StuckError(ValueError):
    """The path came to rest on an end that does not absorb, or cannot here."""


def bins_around(stretch: Stretch, visited: np.ndarray) -> np.ndarray:
    """Return edges that are fine where a path went, and ever wider beyond."""
    t = stretch.t(visited).clip(-100, 100)
    lower, middle, upper = np.quantile(t, [0.1, 0.5, 0.9])
    grid = middle + max(upper - lower, 1e-9) / 2 * np.sinh(np.linspace(-6, 6, BINS + 1))
    edges = np.unique(stretch.x(grid.clip(-100, 100)))
    # Floats are too coarse to tell values apart closer to an end than this.
    for end in (stretch.low, stretch.high):
        edges = edges[np.abs(edges - end) > 1e-12 * abs(end)] if math.isfinite(end) else edges
    first = stretch.low if stretch.low > -math.inf else 2 * edges[0] - edges[1]
    last = stretch.high if stretch.high < math.inf else 2 * edges[-1] - edges[-2]
    return np.concatenate([[first], edges, [last]])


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
        done, last, self._x, first, second = advance(
            self._rng, c.first, c.second, self._values, *scheme.ends,
            self._x, scheme.edges[1:-1], self._sad, self.kept, steps, scheme.dt,
        )  # fmt: skip
        self.absorbed = any(end.absorbs and self._x == end.position for end in scheme.ends)
        if done < steps and not self.absorbed:
            raise scheme.complaint(self._x, self._values)
        self._moments += first, second
        self.kept[done:] = self._x
        return done, done * scheme.dt - (scheme.dt - last), first

    def states_at(self, offsets: np.ndarray) -> np.ndarray:
        return self.kept[offsets, None]

    def harvest(self) -> Sums:
        sums = {"sad": self._sad, "moments": self._moments}
        self._sad, self._moments = np.zeros_like(self._sad), np.zeros(2)
        return sums | self._harvest_mean()

    def state(self) -> np.ndarray:
        return np.array([self._x])

    def extras(self) -> dict[str, np.ndarray]:
        return super().extras() | {"edges": self._scheme.edges}


class _Paths(Group["DiffusionSimulator"]):
    @functools.cached_property
    def _sums(self) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros(len(self.scheme.edges) - 1), np.zeros(2)

    def attempt(self, index: int, budget: int) -> tuple[int, bool]:
        """Return the first unfinished replicate, and whether it cannot go on."""
        scheme, c = self.scheme, self.scheme.coefficients
        assert scheme.dt is not None
        return advance_group(
            self.rng, c.first, c.second, c.values, *scheme.ends, scheme.edges[1:-1], *self._sums,
            self.ledger, index, self.end, self.interval, scheme.dt, budget,
        )  # fmt: skip

    def advance(self, index: int) -> int:
        index, bad = self.attempt(index, CHUNK)
        if bad:
            raise self.scheme.complaint(self.ledger.state[index], self.scheme.coefficients.values)
        return index

    def harvest(self) -> Sums:
        return {"sad": self._sums[0], "moments": self._sums[1], "edges": self.scheme.edges}


class DiffusionSimulator(EnsembleSimulator):
    """Simulates `theory.Diffusion`.

    Parameters
    ----------
    model : theory.Diffusion
        With a value for every symbol.
    dt : float, optional
        The time step; the bias is proportional to it. By default 1/200 of the time over which
        the drift and the variance change along a trial path. For an ensemble it is the longest
        step, and by default up to 1/100 of that time.
    start : float, optional
        The first value, and that of a self-consistent mean; by default inside the support.
    """

    group = _Paths

    def __init__(
        self, model: "Diffusion", dt: float | None = None, start: float | None = None
    ) -> None:
        drift = ito_drift(model.drift, model.variance, model.x, model.calculus)
        self.coefficients = Coefficients(model, drift, model.variance)
        self.default_replicates = self.coefficients.replicates
        symbols = [model.x, *model._parameters().values(), *([model.mean] if model.mean else [])]
        self._numeric = [vectorised(expr, *symbols) for expr in (drift, model.variance)]
        self._count, self.stretch = len(symbols) - 1, Stretch(*map(float, model._ito[2]))
        self.ends, self.groups = ends_of(model), not self.coefficients.adaptive
        support, middle = Domain(self.stretch.low, self.stretch.high), float(self.stretch.x(0.1))
        self._start = middle if start is None else float(support.check("start", start))
        self._inside = self._start if support.low < self._start < support.high else middle
        self._given = None if dt is None else float(positive().check("dt", dt))
        self._settle(*self._stationary_trial())

    def _settle(self, dt: float, visited: np.ndarray) -> None:
        """Take the step and the bins from a trial. Its seed is fixed, so they ignore the run's."""
        self.dt, self.edges = self._given or dt, bins_around(self.stretch, visited)
        self.batch_numbers = len(self.edges)
        self.settings = {"dt": self.dt, "start": self._start}

    def _stationary_trial(self) -> tuple[float, np.ndarray]:
        """Return the default step and the values seen on one long path; note if it is transient."""
        self.edges = np.array([-math.inf, math.inf])
        trial = _Path(self, np.random.default_rng(0), self._inside, recording=True)
        visited, steps = np.array([self._inside]), []
        try:
            for _ in range(6):
                self.dt = 4 * RESOLUTION / self._speed(visited, trial._values)
                integral = trial._run(TRIAL_STEPS, math.inf)[2]
                if trial.absorbed:
                    raise _StuckError
                visited = trial.kept[TRIAL_STEPS // 4 : TRIAL_STEPS]
                trial._values[-1] += 0.2 * (integral / (TRIAL_STEPS * self.dt) - trial._values[-1])
                steps.append(self.dt)
            speed = self._speed(visited, trial._values)
        except (ConvergenceError, _StuckError):
            if not self.groups:
                raise
            self.transient = True
            speed, visited = self._ensemble_trial(math.inf)
            scales = self._scales(self.coefficients.values)
            speed = RESOLUTION / scales.resolving(self._inside, RESOLUTION / speed)
        else:
            # A path that spreads without end finds a far longer step in every round.
            self.transient = self.groups and bool((np.diff(np.log(steps[2:])) > 3).all())
        return float(f"{RESOLUTION / speed:.1g}"), visited

    def _lives(self, rng: np.random.Generator, time: float) -> np.ndarray:
        """Return the values that some paths took before `time`, or before they were absorbed."""
        assert self.dt is not None
        steps, x = int(min(time / self.dt, LIFE_STEPS)), self._inside
        paths: list[np.ndarray] = []
        while len(paths) < TRIAL_LIVES and sum(map(len, paths)) < TRIAL_STEPS:
            ledger = Ledger.blank(1, x, steps + 1)
            _Paths(self, rng, ledger, steps * self.dt, self.dt).attempt(0, 50 * LIFE_STEPS)
            paths.append(path := ledger.record[0, : max(ledger.filled[0], 1)])
            # Most lives from beside an end are brief, yet the few long ones hold most of the time.
            # So a brief one is taken up again from where it was furthest away.
            brief = ledger.absorbed[0] and len(path) < steps / 10
            x = path[np.abs(path - ledger.state[0]).argmax()] if brief else self._inside
        return np.concatenate(paths)

    def _ensemble_trial(self, time: float) -> tuple[float, np.ndarray]:
        """Return how fast the coefficients change on paths of this length, and the values seen."""
        rng, values = np.random.default_rng(0), self.coefficients.values
        self.edges, visited = np.array([-math.inf, math.inf]), np.array([self._inside])
        speed = self._speed(visited, values)
        for _ in range(6):
            self.dt = min(4 * RESOLUTION / speed, time / 50)
            seen = self._lives(rng, time)
            seen = seen[np.abs(seen) < 1e30]
            if len(np.unique(seen)) < TRIAL_LIVES:
                # Every life ended within a step or so, which tells nothing new.
                break
            visited = seen
            with contextlib.suppress(_StuckError):
                speed = max(self._speed(visited, values), self._scales(values).curvature(visited))
        return speed, visited

    def moment(self) -> float:
        return 1 / self._speed(np.array([self._inside]), self.coefficients.values)

    def prepare(self, time: float, grouped: bool) -> None:
        speed, visited = self._ensemble_trial(time)
        scales = self._scales(self.coefficients.values)
        # The error of the mean path goes like the step squared, and must hide within the noise.
        finer = math.sqrt(min(max(scales.sharpness(visited, speed) / 50, 1), 400))
        dt = scales.resolving(self._inside, min(ENSEMBLE_RESOLUTION / speed / finer, time / 100))
        # A path on its own takes steps of first order.
        dt /= 1 if grouped else 4
        # A round step divides the usual intervals of a record, which then leave the path alone.
        self._settle(round_step(SLACK * dt), visited)
        steps_in("time", time, self.settings["dt"])

    def _at(self, x: Floats, values: np.ndarray) -> list[np.ndarray]:
        return [function(x, *values[: self._count]) for function in self._numeric]

    def _scales(self, values: np.ndarray) -> Scales:
        return Scales(functools.partial(self._at, values=values), self.ends)

    def _speed(self, visited: np.ndarray, values: np.ndarray) -> float:
        speed, blamed = self._scales(values).speed(visited)
        if not 0 < speed < math.inf:
            raise self.complaint(blamed, values)
        return speed

    def complaint(self, x: float, values: np.ndarray) -> Exception:
        """Return the reason why the path cannot go on from `x`."""
        drift, variance = self._at(x, values)
        if not abs(x) < 1e30:
            return ConvergenceError(
                "the path diverged: it grows without bound or explodes, so the law cannot be "
                "normalised, or else dt is too long. Follow it for a shorter time="
            )
        if variance < 0:
            return ValueError(f"the variance is negative at {x:.6g}: pass support=(low, high)")
        if np.isfinite(drift + variance):
            advice = "follow it as an ensemble, with time= and burn_in=0"
            return _StuckError(
                f"the path came to rest at {x:.6g}, as in an absorbing state, so there is no "
                f"stationary law: {advice if self.groups else 'add immigration'}"
            )
        return ValueError(f"the drift or the variance has no finite real value at {x:.6g}")

    def start(self, generator: np.random.Generator, recording: bool) -> Replicate:
        return _Path(self, generator, self._start, recording)


class DiffusionRun(FrameRun):
    """A run of a diffusion; `sim.simulate` returns it for a `theory.Diffusion`.

    Use `sad` for the average over a long time. Use `at` and `absorption` for many replicates that
    follow the diffusion from its start. It also has all that any `Run` has.
    """

    model: "Diffusion"

    def sad(self) -> Histogram:
        """Return the density of time spent at each value, before any absorption.

        In a long run this is the stationary law. If the diffusion describes one of many like
        species, it is their species abundance distribution (SAD).

        Returns
        -------
        Histogram
            The distribution, with the standard ``error(x)`` of its density.

        Raises
        ------
        theory.RefusalError
            If the run was absorbed at once, and so has no time to average over.

        Examples
        --------
        The exact law has 59% of its mass below 2.

        >>> import sympy as sp, sim, theory
        >>> x = sp.Symbol("x")
        >>> run = sim.simulate(theory.Diffusion(2 - x, 2 * x, x), time=2000, rng=1)
        >>> round(run.sad().cdf(2), 1)
        0.6
        """
        edges = self._data[POOLED * self._ensemble + "edges"][0]
        return Histogram(edges, self._occupation(), self._units("moments"))

    def at(self, t: float) -> ContinuousSample:
        """Return the distribution across replicates at a recorded time.

        It shows how a population spreads out from its start, and is what the model's own ``at``
        predicts. The run needs ``burn_in=0``, and many ``replicates``.

        Parameters
        ----------
        t : float
            The time since the start: a multiple of ``record``, or the end of the run.

        Returns
        -------
        Histogram
            Its ``atoms`` hold the shares that were absorbed by then, and its ``pdf``, with
            ``error(x)``, the rest. Its ``cdf``, ``ppf``, ``mean()`` and ``var()`` count all
            replicates, and the last two have an ``error``.

        Raises
        ------
        theory.RefusalError
            If the run had a burn-in, or did not record the time `t`.

        Examples
        --------
        The mean falls from 10 towards 2, and is ``2 + 8/e`` at the time 1.

        >>> import sympy as sp, sim, theory
        >>> x = sp.Symbol("x")
        >>> model = theory.Diffusion(2 - x, 2 * x, x)
        >>> run = sim.simulate(model, start=10, time=1, burn_in=0, replicates=999, rng=1)
        >>> round(run.at(1).mean())
        5
        """
        states, fates = self._states_at(t), self.absorption()
        return ContinuousSample(states, np.intersect1d(fates.place[~fates.censored], states))

    @property
    def _format(self) -> int:
        # An older reader would take the named ends for reflecting ones.
        return super()._format if self.model.absorbing is None else 2
