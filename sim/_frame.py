"""What the simulators of users' own models share."""

import abc
import math
from typing import TYPE_CHECKING, cast

import numpy as np

from sim._compile.expressions import compiled
from sim._driver.scheme import Replicate, Sums
from sim._runs.empirical import Counted, Histogram
from sim._runs.estimates import Estimate, multiplier
from sim._runs.run import Run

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

    @property
    def _quenched(self) -> bool:
        return self.model.mean is not None

    def _other_warnings(self) -> list[str]:
        if self.model.mean is None:
            return []
        if self.replicates < REPLICATES // 2:
            return [f"a self-consistent mean needs {REPLICATES // 2} replicates for its errors"]
        half, time = self._data["time"].shape[1] // 2, self._data["time"]
        early, late = (
            self._data["held"][:, part].sum(axis=1) / time[:, part].sum(axis=1)
            for part in (slice(half), slice(half, None))
        )
        error = (late - early).std(ddof=1) / math.sqrt(self.replicates)
        mean = self.sad().mean()
        gap = abs(self._data["held"].sum() / time.sum() - mean)
        if abs((late - early).mean()) > multiplier(self.replicates) * error or gap > 4 * mean.error:
            return ["the self-consistent mean has not settled"]
        return []

    def summary(self) -> dict[str, Estimate]:
        """Return the mean and the variance."""
        return {"mean": self.sad().mean(), "variance": self.sad().var()}

    def _monitored(self) -> dict[str, np.ndarray]:
        below = np.cumsum(self._data["sad"], axis=-1)
        pooled = below.sum(axis=(0, 1))
        quartiles = np.searchsorted(pooled, pooled[-1] * np.array([0.25, 0.75]))
        return {
            f"the time below the {name} quartile": below[..., k] / self._data["time"]
            for name, k in zip(("lower", "upper"), quartiles, strict=True)
        }
