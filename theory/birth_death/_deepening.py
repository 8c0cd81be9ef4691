"""Discrete laws whose table is computed only as far into the tails as it is asked about."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, cast

import mpmath
import numpy as np
from numpy.typing import ArrayLike

from theory._distributions.base import Discrete, N, levels, numbers, plain, pointwise
from theory._distributions.precise_tables import GUARD, finite_law
from theory._distributions.tables import UNDERFLOW, Tabulated, peaks
from theory._numerics.precision import context, elementwise, exact, export, to_mp
from theory._numerics.types import Floats
from theory.birth_death._decimals import LN10, ZERO, Column, to_mpf, working

# The depth, in nats, at which every probability that float64 can hold has its digits.
FLOAT_DEPTH = 790.0
# Modes are sought to that depth only in a table shorter than this.
SHORT = 5000
Spans = Sequence[tuple[int, float]]


@dataclasses.dataclass(frozen=True)
class Layer:
    """Probabilities from the state `first` on, each right to its digits or to ``exp(-depth)``."""

    first: int
    logs: np.ndarray
    # Needed only with `dps`.
    values: Column | None
    depth: float


def margin(dps: int | None) -> float:
    """Return how many nats above the error a value must be to have its digits."""
    return ((dps or 10) + 1) * LN10


def first_depth(dps: int | None) -> float:
    """Return the depth that serves most questions."""
    return margin(dps) + 35


def deeper(depth: float, needed: float, dps: int | None) -> float:
    """Return the depth to try next; `needed` is judged from a value that may be mere noise."""
    known = needed < depth + margin(dps) - 5
    found = max(needed + 10, 1.5 * depth) if known else 3.7 * depth
    return FLOAT_DEPTH if depth < FLOAT_DEPTH < 1.3 * found and dps is None else found


def _log_sizes(values: object) -> np.ndarray:
    """Return the logarithms of the sizes of floats or of mpmath numbers."""
    if np.asarray(values).dtype == object:
        return np.asarray(elementwise(lambda x: float(mpmath.log(abs(x))), values), float)  # type: ignore[arg-type]
    with np.errstate(divide="ignore"):
        return np.log(np.abs(np.asarray(values)))


class Deepening(Discrete[N]):
    """A law on the states of `spans`, from ``source(depth, dps)``.

    Each answer is held against the error of the table, which is computed again, deeper, if the
    answer would lack digits. So no tail is cut off, and none is paid for unless it is wanted.
    """

    def __init__(
        self, source: Callable[[float, int | None], Layer], spans: Spans, dps: int | None
    ) -> None:
        self._source, self._spans, self._dps = source, spans, dps
        self._low, self._high = min(s[0] for s in spans), max(s[1] for s in spans)
        self._deepen(first_depth(dps))

    def _deepen(self, depth: float) -> None:
        with working(self._dps):
            layer = self._source(depth, self._dps)
        table: Discrete[Any]
        if self._dps is None or layer.values is None:
            table = Tabulated(layer.logs)
        else:
            ctx = context(self._dps + GUARD)
            table = finite_law([to_mpf(ctx, max(p, ZERO)) for p in layer.values], self._dps)
        self._layer, self._table = layer, table

    @functools.cached_property
    def _twin(self) -> "Deepening[float]":
        return Deepening(self._source, self._spans, None)

    def _float64(self) -> Discrete[float]:
        return cast(Discrete[float], self) if self._dps is None else self._twin

    def _lacks(self, log_sizes: np.ndarray, weight: float, underflows: bool) -> bool:
        """Deepen the table, if values with errors of `weight` times its own lack digits."""
        depth, least = self._layer.depth, log_sizes.min(initial=math.inf)
        needed = margin(self._dps) + math.log(weight) - least
        if needed <= depth or (underflows and self._dps is None and depth >= FLOAT_DEPTH):
            return False
        self._deepen(deeper(depth, needed, self._dps))
        return True

    def _shifted(self, x: ArrayLike, floats: np.ndarray) -> ArrayLike:
        if self._dps is None:
            return floats - self._layer.first
        first = self._layer.first
        return cast(ArrayLike, elementwise(lambda v: v if math.isinf(v) else exact(v) - first, x))

    def _ask(self, name: str, argument: str, x: ArrayLike) -> N | np.ndarray:
        n = numbers(argument, x)
        if name.endswith("pmf"):
            inside = [(n >= low) & (n <= high) & (n < math.inf) for low, high in self._spans]
            unsure = np.any(inside, axis=0) & (n == np.floor(n))
        else:
            unsure = (n >= self._low) & (n < self._high)
        while True:
            found = getattr(self._table, name)(self._shifted(x, n))
            weight = 1 if name.endswith("pmf") else len(self._layer.logs)
            # A logarithm near zero is as small as the complement of its probability.
            if self._lacks(_log_sizes(found)[unsure], weight, underflows=True):
                continue
            logs = np.asarray(found, float)[unsure]
            if not (name.startswith("log") and self._lacks(logs, weight, underflows=False)):
                return cast("N | np.ndarray", found)

    @pointwise
    def pmf(self, n: ArrayLike) -> N | np.ndarray:
        return self._ask("pmf", "n", n)

    @pointwise
    def logpmf(self, n: ArrayLike) -> N | np.ndarray:
        return self._ask("logpmf", "n", n)

    @pointwise
    def cdf(self, x: ArrayLike) -> N | np.ndarray:
        return self._ask("cdf", "x", x)

    @pointwise
    def sf(self, x: ArrayLike) -> N | np.ndarray:
        return self._ask("sf", "x", x)

    @pointwise
    def logcdf(self, n: ArrayLike) -> N | np.ndarray:
        return self._ask("logcdf", "n", n)

    @pointwise
    def logsf(self, n: ArrayLike) -> N | np.ndarray:
        return self._ask("logsf", "n", n)

    @pointwise
    def ppf(self, q: ArrayLike) -> Floats:
        level = levels(q)
        inner = level[(level > 0) & (level < 1)]
        while self._lacks(np.log(np.minimum(inner, 1 - inner)), 1, underflows=True):
            pass
        found = np.asarray(self._table.ppf(q)).astype(int) + self._layer.first
        if self._layer.depth < math.inf:
            found = np.where(level == 0, self._low, found)
            found = np.where(level == 1, self._high, found) if (level == 1).any() else found
        return plain(found)

    def _moment(self, name: str) -> N:
        while True:
            first, count = self._layer.first, len(self._layer.logs)
            found = getattr(self._table, name)()
            if name == "mean" and self._dps is not None:
                found = export(to_mp(context(self._dps + 5), found) + first, self._dps)
            elif name == "mean":
                found += first
            if not self._lacks(_log_sizes(found), count**2, underflows=True):
                return cast(N, found)

    def mean(self) -> N:
        return self._moment("mean")

    def var(self) -> N:
        return self._moment("var")

    def modes(self) -> list[int]:
        # Only the maxima that float64 can hold.
        if self._dps is not None:
            return self._float64().modes()
        if self._layer.depth < FLOAT_DEPTH and len(self._layer.logs) < SHORT:
            self._deepen(FLOAT_DEPTH)
        layer = self._layer
        clear = np.where(layer.logs > margin(None) - layer.depth, layer.logs, -np.inf)
        return [layer.first + n for n in peaks(clear)]

    def _modes_settled(self) -> bool:
        return self._layer.depth >= -UNDERFLOW

    def _extent(self) -> int:
        return self._layer.first + int(np.flatnonzero(self._layer.logs > -50)[-1]) + 2
