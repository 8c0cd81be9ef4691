"""What the simulators of users' own models share."""

import abc
import contextlib
import math
from typing import TYPE_CHECKING, cast

import numpy as np

from sim._compile.expressions import compiled
from sim._driver.scheme import Replicate, Sums
from sim._runs.absorption import Absorption
from sim._runs.empirical import Counted, Histogram
from sim._runs.estimates import POOLED, Estimate, Sign, multiplier
from sim._runs.run import ENOUGH_REPLICATES, Run
from sim._runs.samples import Sample, Share
from theory._core.parameters import non_negative
from theory._numerics.errors import RefusalError

if TYPE_CHECKING:
    import sympy as sp

    from theory.birth_death import BirthDeath
    from theory.diffusion import Diffusion

# How many replicates a self-consistent run takes by default, and needs.
REPLICATES = 16


class Coefficients:
    """A model's two expressions, compiled; the last of `values` is its running mean, if any."""

    def __init__(
        self, model: "BirthDeath | Diffusion", first: "sp.Expr", second: "sp.Expr"
    ) -> None:
        model._require_values()
        symbols = [*model._parameters().values(), *([] if model.mean is None else [model.mean])]
        self._functions = [compiled(expr, model._variable, *symbols) for expr in (first, second)]
        self.first, self.second = (cast(int, function.address) for function in self._functions)
        self.values = np.array([*map(float, model.params.values()), 0.0])
        self.adaptive = model.mean is not None
        self.replicates = REPLICATES if self.adaptive else 1


class Adaptive(Replicate):
    """A replicate whose `mean` symbol follows its own past average, with no help from theory.

    The memory is the last 1/gain of the run, so the value settles on a stable self-consistent
    solution. A low gain forgets the start too slowly, and a high one makes the value jitter, which
    biases the law. So, as in Kesten's rule, the gain rises while the value keeps moving one way and
    falls when it turns. It still wanders, which batches cannot see: errors come from replicates.
    """

    def __init__(self, coefficients: Coefficients, start: float) -> None:
        self._coefficients, self._values = coefficients, coefficients.values.copy()
        self._values[-1], self._events, self._time = start, 0, 0.0
        self._held, self._gain = 0.0, 5.0
        # The events and the value when the gain was last adjusted, and the move before that.
        self._epoch = 0, float(start), 0.0

    @abc.abstractmethod
    def _run(self, events: int, time: float) -> tuple[int, float, float]:
        """Advance; return the events, the time, and the time integral of the variable."""

    def advance(self, events: float, time: float) -> tuple[int, float]:
        most = min(16 + self._events // 500, 2**20) if self._coefficients.adaptive else 2**20
        done, spent, integral = self._run(int(min(events, most)), time)
        self._events, self._time = self._events + done, self._time + spent
        self._held += spent * self._values[-1]
        if spent:
            self._values[-1] += min(self._gain * spent / self._time, 1) * (
                integral / spent - self._values[-1]
            )
        events, before, move = self._epoch
        if self._events > 1.1 * events + 50:
            onward = (self._values[-1] - before) * move > 0
            self._gain = min(max(self._gain * (1.4 if onward else 0.8), 1), 60)
            self._epoch = self._events, self._values[-1], self._values[-1] - before
        return done, spent

    def extras(self) -> dict[str, np.ndarray]:
        flags = {"absorbed": np.array(self.absorbed, np.int8), "widened": np.array(1, np.int8)}
        return {"lifetime": np.array(self._time), **flags}

    def _harvest_mean(self) -> Sums:
        """Return the time integral of the value that the mean's symbol had, if there is one."""
        held, self._held = self._held, 0.0
        return {"held": held} if self._coefficients.adaptive else {}


class FrameRun(Run):
    """A run of one variable."""

    model: "BirthDeath | Diffusion"

    @abc.abstractmethod
    def sad(self) -> Counted | Histogram:
        """Return the share of time spent at each value, with ``error``."""

    @abc.abstractmethod
    def at(self, t: float) -> Sample:
        """Return the law across replicates at a recorded time."""

    def absorption(self) -> Absorption:
        """Return when and where each replicate was absorbed, with the survivors marked.

        A replicate is *absorbed* when it reaches a state that it can never leave, such as
        extinction. Use this for times and chances of extinction or fixation.

        Returns
        -------
        Absorption
            With the arrays ``time``, ``place`` and ``censored``, and the estimates ``share()``,
            ``mean()`` and ``restricted_mean()``.

        Examples
        --------
        >>> import sympy as sp, sim, theory
        >>> n = sp.Symbol("n")
        >>> decay = theory.BirthDeath(0, n, n)  # each individual dies at the rate 1
        >>> run = sim.simulate(decay, start=1, time=50, replicates=999, rng=1)
        >>> run.absorption(), round(run.absorption().mean())
        (<999 replicates: 999 absorbed at 0, 0 censored>, 1)
        """
        data, place = self._data, self._data["final"][:, 0]
        if "lifetime" in data:
            return Absorption(data["lifetime"], place, data["absorbed"] == 0)
        # An earlier release stored no absorbed run. Of a burn-in in events it kept no time.
        unit = 1 if "time" in self.settings else self.settings.get("dt", 0)
        lived = data["time"].sum(axis=1) + unit * self.settings["burn_in"]
        return Absorption(lived, place, np.ones(self.replicates, bool))

    @property
    def _ensemble(self) -> bool:
        """Whether the replicates ran in groups, and so have no batches."""
        return POOLED + "sad" in self._data

    @property
    def _any_absorbed(self) -> bool:
        return not self.absorption().censored.all()

    @property
    def _format(self) -> int:
        return 2 if self._ensemble or self._any_absorbed else 1

    def _recorded_times(self) -> np.ndarray:
        """Return the times at which every replicate's state is known."""
        if self.settings["burn_in"]:
            raise RefusalError(
                f"this run began with burn_in={self.settings['burn_in']:g}, which it did not "
                "record: simulate with burn_in=0 to follow it from its start"
            )
        times = self.trajectory().time if "trajectory" in self._data else np.zeros(1)
        fates = self.absorption()
        survived = fates.time[fates.censored]
        if not len(survived):
            end = self.settings.get("time", fates.time.max())
        else:
            # Replicates that count events end at different times.
            end = survived[0] if np.ptp(survived) <= 1e-9 * survived[0] else 0
        return np.append(times, end) if end > times[-1] * (1 + 1e-9) else times

    def _states_at(self, t: float) -> np.ndarray:
        t, times = non_negative().check("t", t), self._recorded_times()
        k = int(np.abs(times - t).argmin())
        recorded = self._data.get("trajectory")
        if abs(times[k] - t) <= 1e-9 * t:
            if recorded is not None and k < recorded.shape[1]:
                return recorded[:, k, 0]
            return (
                self._data["final"][:, 0] if k else np.full(self.replicates, self.settings["start"])
            )
        fates = self.absorption()
        if not fates.censored.any() and t >= fates.time.max():
            return fates.place
        raise RefusalError(
            f"t={t:.12g} was not recorded, and the nearest time that was is {times[k]:.12g}: "
            "simulate with a record= that divides it, and a time= that reaches it"
        )

    def _occupation(self) -> np.ndarray:
        """Return the time spent at each value, in independent rows."""
        rows = self._units("sad")
        if not rows.any():
            raise RefusalError("this run has no time to average over: it was absorbed at once")
        return rows

    @property
    def _quenched(self) -> bool:
        return self.model.mean is not None or self._any_absorbed

    def _other_warnings(self) -> list[str]:
        if (self._ensemble or self._any_absorbed) and self.replicates < ENOUGH_REPLICATES:
            text = f"a run that does not settle needs {ENOUGH_REPLICATES} replicates for its errors"
            return [Sign(text, math.inf)]
        if self.model.mean is None:
            return []
        if self.replicates < REPLICATES // 2:
            text = f"a self-consistent mean needs {REPLICATES // 2} replicates for its errors"
            return [Sign(text, math.inf)]
        half, time = self._data["time"].shape[1] // 2, self._data["time"]
        early, late = (
            self._data["held"][:, part].sum(axis=1) / time[:, part].sum(axis=1)
            for part in (slice(half), slice(half, None))
        )
        error = (late - early).std(ddof=1) / math.sqrt(self.replicates)
        mean = self.sad().mean()
        gap = abs(self._data["held"].sum() / time.sum() - mean)
        if abs((late - early).mean()) > multiplier(self.replicates) * error or gap > 4 * mean.error:
            return [Sign("the self-consistent mean has not settled", 10)]
        return []

    def summary(self) -> dict[str, Estimate]:
        """Return the main numbers by name. Which there are depends on the run.

        Returns
        -------
        dict of str to Estimate
            - ``"mean"`` and ``"variance"`` are averages over time. They are left out if any
              replicate was absorbed.
            - ``"final_mean"`` and ``"final_variance"`` are taken across the replicates of an
              ensemble, at its end.
            - ``"absorbed"`` is the share of replicates that were absorbed. It comes with an
              ensemble, or with any absorption.
            - ``"absorption_time"`` is the mean time to absorption, and ``"fixation_probability"``
              the share absorbed above the start. They come only if every replicate was absorbed.

        Examples
        --------
        >>> import sympy as sp, sim, theory
        >>> n = sp.Symbol("n")
        >>> run = sim.simulate(theory.BirthDeath(2.5, n, n), events=10**6, rng=1)
        >>> {name: round(value, 1) for name, value in run.summary().items()}
        {'mean': 2.5, 'variance': 2.5}
        """
        found: dict[str, Estimate] = {}
        fates = self.absorption()
        if not self._any_absorbed:
            found |= {"mean": self.sad().mean(), "variance": self.sad().var()}
        if self._ensemble:
            law = self.at(self.settings["time"])
            found |= {"final_mean": law.mean(), "final_variance": law.var()}
        if self._ensemble or self._any_absorbed:
            found["absorbed"] = fates.share()
        if not fates.censored.any():
            # A user's record may be too coarse for it.
            with contextlib.suppress(RefusalError):
                found["absorption_time"] = fates.mean()
            found["fixation_probability"] = Share.of(fates.place > self.settings["start"])
        return found

    @property
    def _widening(self) -> float:
        if "widened" not in self._data:
            return 1.0  # a run that an earlier release stored keeps the errors that it had
        # A share of time varies between batches by 2 tau/batch of the most that it could.
        memories = [
            series.var(ddof=1) / (2 * series.mean() * (1 - series.mean()))
            for series in self._monitored().values()
            if 0.01 < series.mean() < 0.99
        ]
        # The slowest mode lasts about twice that, and a batch's variance lacks its share.
        memory = 2 * max(memories, default=0.0)
        return (1 - min(memory, 0.5)) ** -0.5 if memory > 0.02 else 1.0

    def _monitored(self) -> dict[str, np.ndarray]:
        if self._ensemble or self._any_absorbed:
            # Independent replicates give their errors, whether or not they have mixed.
            return {}
        below = np.cumsum(self._data["sad"], axis=-1)
        pooled = below.sum(axis=(0, 1))
        quartiles = np.searchsorted(pooled, pooled[-1] * np.array([0.25, 0.75]))
        return {
            f"the time below the {name} quartile": below[..., k] / self._data["time"]
            for name, k in zip(("lower", "upper"), quartiles, strict=True)
        }
