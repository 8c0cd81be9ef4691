"""The law at a time, on as many states and in as many steps as its accuracy needs."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Protocol, TypeAlias

import numpy as np

from theory._numerics.errors import RefusalError
from theory.birth_death._decimals import LN10, ZERO, Column, from_log, logs, tolerance
from theory.birth_death._deepening import FLOAT_DEPTH, Layer
from theory.birth_death._rates import MAX_TABLE
from theory.birth_death._start import Listed, Start
from theory.birth_death._stepping import (
    decimal_steps,
    degree,
    float_steps,
    jump_count,
    squared,
    uniformised,
    uniformised_in_logs,
)

# The most states times steps in one float64 run, which is about a minute's work. Decimal
# arithmetic is slower by the second figure, and one jump of uniformisation by the third.
MAX_WORK, DECIMAL_COST, JUMP_COST = 3e8, 100, 3
# Two runs must agree this well. The second takes half as many steps again, so it is 1e5 closer.
AGREEMENT = 1e-9
# Beyond this many nats even a decimal underflows.
MAX_DEPTH = 1e17


class Walk(Protocol):
    """A chain that can list its rates."""

    def table(self, first: int, last: int, dps: int | None) -> tuple[Column, Column]:
        """Return the birth and the death rates at first..last."""


def _slowness(digits: int) -> float:
    """Return how much longer decimal arithmetic takes with so many digits."""
    return 1 + (digits / 80) ** 2


def _beyond_reach(why: str, deep: bool) -> RefusalError:
    instead = "Ask less far into its tail" if deep else "Take a shorter time or fewer digits"
    return RefusalError(f"the law at this time needs {why}. {instead}, or use diffusion()")


@dataclasses.dataclass(frozen=True)
class Window:
    """A run of states from `first`, with the rates times the whole time, and the starting law.

    Where the chain goes on beyond an end, that end holds what reaches it.
    """

    first: int
    up: Column
    down: Column
    start: Column
    depth: float
    dps: int | None

    @functools.cached_property
    def fastest(self) -> Decimal:
        """The largest total rate, times the time."""
        return max(a + b for a, b in zip(self.up, self.down, strict=True))

    @functools.cached_property
    def in_floats(self) -> bool:
        """Whether float64 has the digits and the range."""
        digits = self.depth / LN10 + max(self.fastest.adjusted(), 50)
        fits = self.depth <= FLOAT_DEPTH and digits < math.log10(self.scale) + 290
        return self.dps is None and fits

    @functools.cached_property
    def scale(self) -> float:
        """What float64 probabilities are multiplied by, to reach deeper without an overflow."""
        return 10.0 ** max(min(150, 295 - self.fastest.adjusted()), -300)

    @property
    def least(self) -> float | Decimal:
        """The error allowed in any probability, in the units of `steps`."""
        return (
            math.exp(math.log(self.scale) - self.depth) if self.in_floats else from_log(-self.depth)
        )

    @functools.cached_property
    def arrays(self) -> list[np.ndarray]:
        """The rates and the starting law, in the arithmetic of `steps`."""
        if not self.in_floats:
            return [np.array(column, object) for column in (self.up, self.down, self.start)]
        scale = Decimal(self.scale)
        return [np.array(c, float) for c in (self.up, self.down, [p * scale for p in self.start])]

    def step_cost(self) -> float:
        """Return the work of one step at one state."""
        if self.in_floats:
            return 1
        return DECIMAL_COST * degree(self.dps) / degree(None) * _slowness(self.dps or 0)

    def afford(self, work: float) -> None:
        """Refuse so much work at each state."""
        # A remote tail is approached in several runs, so each gets less.
        remote = self.depth > FLOAT_DEPTH + 4 * (self.dps or 0)
        if work * len(self.up) > MAX_WORK / (10 if remote else 1):
            why = f"more work on its {len(self.up):,} states than the limit of about a minute"
            raise _beyond_reach(why, self.depth > 4 * (self.dps or 10) + 60)

    def steps(self, count: int) -> Iterator[np.ndarray]:
        """Yield the law after each step of 1/count of the time, and on beyond that."""
        self.afford(count * self.step_cost())
        up, down, start = self.arrays
        if self.in_floats:
            return (
                x * (self.scale / x.sum()) for x in float_steps(up / count, down / count, start)
            )
        found = decimal_steps(list(up / count), list(down / count), list(start), self.dps)
        return (np.array(x, object) / sum(x) for x in found)

    def logs(self, values: np.ndarray) -> np.ndarray:
        """Return the logarithms of what `steps` gave."""
        if not self.in_floats:
            return logs(values.flat).reshape(values.shape)
        with np.errstate(divide="ignore"):
            positive = np.maximum(values, 0)
            # Dividing first keeps the last digits of the larger logarithms.
            large = positive > 1e-290 * max(self.scale, 1)
            return np.where(
                large, np.log(positive / self.scale), np.log(positive) - math.log(self.scale)
            )

    def from_logs(self, values: np.ndarray) -> np.ndarray:
        """Undo `logs`."""
        if self.in_floats:
            return np.exp(values + math.log(self.scale))
        return np.vectorize(from_log, otypes=[object])(values)

    def agree(self, coarse: np.ndarray, fine: np.ndarray) -> bool:
        """Tell whether two runs are close enough for the finer to be right."""
        close = min(tolerance(self.dps) * 10**4, Decimal(AGREEMENT))
        if self.in_floats:
            return bool((np.abs(coarse - fine) <= AGREEMENT * np.abs(fine) + self.least).all())
        return bool((np.abs(coarse - fine) <= close * np.abs(fine) + self.least).all())

    @functools.cached_property
    def _method(self) -> str:
        """The cheapest way to the final law: "steps", or in decimals "jumps" or "squares"."""
        if self.in_floats:
            return "steps"
        size, digits = len(self.up), max(self.fastest.adjusted(), 0) + 1
        costs = {
            "steps": 2.5 * max(first_count(self.dps), self.depth / 5) * self.step_cost(),
            "jumps": self._jumps * (JUMP_COST * _slowness(self.dps) if self.dps else 0.7),
            "squares": size * (size * (2 * digits + 4) + 100) * _slowness((self.dps or 0) + digits),
        }
        best = min(costs, key=costs.__getitem__)
        self.afford(costs[best] / (2.5 if best == "steps" else 1))
        return best

    @property
    def _jumps(self) -> float:
        return jump_count(float(self.fastest), self.depth)

    @functools.cached_property
    def _at_once(self) -> np.ndarray:
        if self._method == "jumps":
            method = uniformised if self.dps else uniformised_in_logs
            return np.array(method(self.up, self.down, self.start, int(self._jumps)), object)
        return np.array(squared(self.up, self.down, self.start), object)

    def final(self, count: int) -> np.ndarray:
        """Return the law at the end of the time, by `count` steps if it is found by steps."""
        if self._method != "steps":
            return self._at_once
        return next(itertools.islice(self.steps(count), count - 1, None))

    @property
    def exact(self) -> bool:
        """Whether the final law has no error but that from the window's ends."""
        return self._method == "squares"


# From a window and a count of steps: the final law, and what else must be right.
Measure: TypeAlias = Callable[[Window, int], tuple[np.ndarray, np.ndarray | None]]


def _final(window: Window, count: int) -> tuple[np.ndarray, None]:
    return window.final(count), None


def first_count(dps: int | None) -> int:
    """Return the fewest steps worth trying: each damps fast modes by two digits or so."""
    return max(12, (dps or 0) // 2 + 4)


@dataclasses.dataclass
class Evolution:
    """A chain on the states low..high, from a start."""

    walk: Walk
    low: int
    high: float
    start: Start
    # How many states below and above the start the last window held.
    reach: tuple[int, int] = (32, 32)

    def _window(self, t: Decimal, depth: float, dps: int | None) -> Window:
        origin, weights = self.start.weights(depth + 2, dps)
        first = max(origin - self.reach[0], self.low)
        last = int(min(origin + len(weights) - 1 + self.reach[1], self.high))
        if last - first >= MAX_TABLE:
            why = f"over {MAX_TABLE:,} states, the limit"
            raise _beyond_reach(why, depth > 4 * (dps or 10) + 60)
        up, down = ([rate * t for rate in column] for column in self.walk.table(first, last, dps))
        for k in [0] * (first > self.low) + [-1] * (last < self.high):
            up[k] = down[k] = ZERO
        start = [ZERO] * (origin - first) + weights
        return Window(first, up, down, start + [ZERO] * (len(up) - len(start)), depth, dps)

    def _cut(self, window: Window) -> tuple[bool, bool]:
        """Tell whether the chain goes on below the window, and above it."""
        return window.first > self.low, window.first + len(window.up) - 1 < self.high

    def _widened(self, window: Window, coarse: np.ndarray, fine: np.ndarray) -> bool:
        """Reach further on each side where mass, and not mere error, has met the window's end."""
        cut, reach = self._cut(window), list(self.reach)
        for k in (0, -1):
            if cut[k] and fine[k] > window.least and abs(coarse[k] - fine[k]) < fine[k] / 2:
                reach[k] *= 4 if 1000 * fine[k] > fine.sum() else 2
        before, self.reach = self.reach, (reach[0], reach[1])
        return before != self.reach

    def solved(
        self, t: Decimal, depth: float, dps: int | None, measure: Measure, count: int
    ) -> tuple[Window, int, np.ndarray]:
        """Return a window and a count of steps at which `measure` has settled, and its values."""
        while True:
            window = self._window(t, depth, dps)
            coarse = measure(window, count)
            while True:
                fine = measure(window, finer := count * 3 // 2)
                if self._widened(window, coarse[0], fine[0]):
                    break
                ends = window.agree(coarse[0][[0, -1]], fine[0][[0, -1]])
                if coarse[1] is None or fine[1] is None:
                    if window.agree(coarse[0], fine[0]):
                        return window, finer, fine[0]
                elif ends and window.agree(coarse[1], fine[1]):
                    return window, finer, fine[1]
                coarse, count = fine, finer

    def _fit_reach(self, t: Decimal, depth: float) -> None:
        """Find in float64, which is far cheaper, how many states a run with digits will need."""
        if not self._window(t, depth, None).in_floats:
            return
        window, _, values = self.solved(t, depth + 5, None, _final, first_count(None))
        if window.in_floats:
            up, down, start = window.arrays
            passed = window.logs(values) + np.log1p(up + down) > -depth - 3
            held, started = np.flatnonzero(passed | (start > 0)), np.flatnonzero(start)
            self.reach = int(started[0] - held[0]) + 4, int(held[-1] - started[-1]) + 4

    def law(self, t: Decimal, depth: float, dps: int | None) -> tuple[Window, np.ndarray, float]:
        """Return the law at the time t, and a depth of at least `depth` to which it is right."""
        if depth > MAX_DEPTH:
            raise RefusalError("this probability is below exp(-1e17), the limit")
        if dps is not None and depth < FLOAT_DEPTH:
            self._fit_reach(t, depth)
        window, _, values = self.solved(t, depth, dps, _final, first_count(dps))
        if window.exact and isinstance(self.start, Listed):
            lost = window.logs(values[[0, -1]])[list(self._cut(window))]
            depth = max(depth, -lost.max(initial=-MAX_DEPTH))
        return window, values, depth

    def layer(self, t: Decimal, depth: float, dps: int | None) -> Layer:
        """Return the same as a table."""
        window, values, depth = self.law(t, depth, dps)
        return Layer(window.first, window.logs(values), list(values) if dps else None, depth)
