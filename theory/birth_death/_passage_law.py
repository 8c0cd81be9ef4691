"""The law of the time of a passage."""

import itertools
import math
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from theory._distributions.base import Continuous, levels, numbers, plain, pointwise
from theory._numerics.errors import ConvergenceError, RefusalError
from theory._numerics.roots import find_root, root_between
from theory._numerics.types import Floats
from theory.birth_death._arrivals import CDF, PDF, SF, SLOPE, Arrivals
from theory.birth_death._decimals import answer, logs, to_decimal, working
from theory.birth_death._deepening import FLOAT_DEPTH, deeper, first_depth, margin
from theory.birth_death._evolution import Window

# Logarithms are interpolated through this many equal steps. A panel has at least STEPS/2 of them.
NODES, STEPS = 12, 48
_WEIGHTS = np.array([(-1) ** j * math.comb(NODES - 1, j) for j in range(NODES)], float)
# Where two runs are compared, as shares of a panel's last time: between the steps of both.
_CHECKED = 0.5 + (np.arange(97) + 0.37) / 194


def _interpolated(table: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Return the rows of a table at fractional indices, by the barycentric formula."""
    first = np.floor(place).astype(int) - (NODES // 2 - 1)
    offset = place - first
    on_node = offset == np.floor(offset)
    offset = np.where(on_node, 0.5, offset)
    centre = table[..., first + NODES // 2 - 1]
    above, below = np.zeros_like(centre), np.zeros_like(offset)
    for j, weight in enumerate(_WEIGHTS):
        share = weight / (offset - j)
        above += share * (table[..., first + j] - centre)
        below += share
    return np.where(on_node, centre, centre + above / below)


class _Panel(NamedTuple):
    """The logarithms of the cdf, the sf and t times the pdf, at so many `steps` up to a time."""

    table: np.ndarray
    steps: int
    depth: float


class PassageLaw(Continuous[float]):
    """The law in float64. Each octave of times is solved when it is first asked about."""

    def __init__(self, arrivals: Arrivals) -> None:
        self._arrivals, self._passage = arrivals, arrivals.passage
        self._panels: dict[int, _Panel] = {}

    def _solve(self, octave: int, depth: float) -> _Panel:
        """Return the panel that ends at the time 2^octave."""
        tables: dict[int, np.ndarray] = {}

        def measure(window: Window, count: int) -> tuple[np.ndarray, np.ndarray]:
            rows, final = [], np.empty(0)
            for x in itertools.islice(window.steps(count), count + NODES // 2 + 1):
                rows.append(self._arrivals.read(window, x)[:SLOPE])
                final = x if len(rows) == count else final
            table = window.logs(np.array([rows[0], *rows]).T)
            # What is far below the error is noise, and must not spoil its neighbours.
            tables[count] = table = np.maximum(table, -depth - 60)
            found = np.minimum(_interpolated(table, count * _CHECKED), 100)
            return final, window.from_logs(found)

        with working(None):
            evolution, end = self._arrivals.evolution(), Decimal(2) ** octave
            _, count, _ = evolution.solved(end, depth, None, measure, STEPS)
        return _Panel(tables[count], count, depth)

    def _in_octave(self, row: int, octave: int, t: np.ndarray, floor: float) -> np.ndarray:
        """Return a row's logarithms, which may be wrong where they are below `floor`."""
        depth = first_depth(None)
        while True:
            if octave not in self._panels or self._panels[octave].depth < depth:
                self._panels[octave] = self._solve(octave, depth)
            panel = self._panels[octave]
            found = _interpolated(panel.table[row], np.ldexp(t, -octave) * panel.steps)
            needed = margin(None) - max(found.min(), floor)
            if needed <= panel.depth or panel.depth >= FLOAT_DEPTH:
                return found - (octave * math.log(2) if row == PDF else 0)
            depth = min(deeper(panel.depth, needed, None), FLOAT_DEPTH)

    def _logs(self, row: int, t: np.ndarray, floor: float = -math.inf) -> np.ndarray:
        """Return the logarithm of the cdf, the sf or the pdf, at positive and finite times."""
        octaves, found = np.frexp(t)[1], np.empty(t.shape)
        for octave in np.unique(octaves).tolist():
            here = octaves == octave
            found[here] = self._in_octave(row, octave, t[here], floor)
        return found if row == PDF else np.minimum(found, 0)

    def _remote(self, row: int, t: float) -> float:
        """Return a logarithm that lies beyond the depth of the panels."""
        if row != CDF and t > (late := self._late()):
            ends = np.array([late / 1.25, late])
            sf = self._logs(SF, ends)
            hazards = self._logs(PDF, ends) - sf
            # Once only the slowest mode is left, the decay is exponential.
            if abs(hazards[1] - hazards[0]) < 1e-11:
                return float(sf[1] - math.exp(hazards[1]) * (t - late) + hazards[1] * (row == PDF))
        with working(None):
            return float(logs([self._arrivals.at(row, to_decimal(t), None, FLOAT_DEPTH)])[0])

    def _late(self) -> float:
        """Return a time by which survival is rare, though well within float64's range."""
        if self._passage.high == math.inf and math.isinf(self._moment(2, overflow=True)):
            return math.inf
        return float(self._quantiles(np.array([-600.0]), SF)[0])

    def _values(self, row: int, x: ArrayLike, log: bool) -> np.ndarray:
        t = numbers("x", x)
        inside = (t > 0) & (t < math.inf)
        with np.errstate(divide="ignore"):
            found = np.log(np.array([t > 0, t <= 0, np.zeros(t.shape)], float)[row, ...])
        found = np.array(found)
        if row == PDF and (t == 0).any():
            with working(None):
                found[t == 0] = logs([self._arrivals.first_rate(None)])[0]
        values = self._logs(row, t[inside])
        relative = values + (np.log(t[inside]) if row == PDF else 0)
        # A density may be within float64's range though its product with a tiny time is not.
        lost = relative < margin(None) + 1 - FLOAT_DEPTH
        for k in np.flatnonzero(lost & (log | (values > -745))):
            values[k] = self._remote(row, t[inside][k])
        found[inside] = values
        return found

    def _log_side(self, row: int, x: ArrayLike) -> Floats:
        found, t = self._values(row, x, log=True), numbers("x", x)
        large = found > -0.5
        found[large] = np.log1p(-np.exp(self._values(CDF + SF - row, t[large], log=False)))
        return plain(found)

    @pointwise
    def logpdf(self, x: ArrayLike) -> Floats:
        return plain(self._values(PDF, x, log=True))

    @pointwise
    def pdf(self, x: ArrayLike) -> Floats:
        return plain(np.exp(self._values(PDF, x, log=False)))

    @pointwise
    def cdf(self, x: ArrayLike) -> Floats:
        return plain(np.exp(self._values(CDF, x, log=False)))

    @pointwise
    def sf(self, x: ArrayLike) -> Floats:
        return plain(np.exp(self._values(SF, x, log=False)))

    @pointwise
    def logcdf(self, x: ArrayLike) -> Floats:
        """Return ln P(T <= x)."""
        return self._log_side(CDF, x)

    @pointwise
    def logsf(self, x: ArrayLike) -> Floats:
        """Return ln P(T > x)."""
        return self._log_side(SF, x)

    def _quantiles(self, goals: np.ndarray, row: int) -> np.ndarray:
        """Return the times at which the logarithm of the cdf, or of the sf, has these values."""
        if not goals.size:
            return goals
        sign, floor = (1 if row == CDF else -1), goals.min() - 3

        def excess(t: np.ndarray, goal: np.ndarray) -> np.ndarray:
            return sign * (np.maximum(self._logs(row, t, floor), floor) - goal)

        def passed(octaves: np.ndarray) -> np.ndarray:
            return excess(np.ldexp(1.0, octaves), goals) >= 0

        typical = self._arrivals.typical_octave()
        # A vast time is costly, and a short-lived population may arrive long before its mean.
        low = high = np.full(goals.shape, min(typical, self._arrivals.first_octave() + 20))
        # A law whose mean is infinite costs more at each later octave, so none may be skipped.
        step, growth = 1, 1 if math.isinf(self._moment(1, overflow=True)) else 2
        while (early := passed(low)).any() | (late := ~passed(high)).any():
            if (low[early] <= -1070).any() or (high[late] >= 1022).any():
                raise RefusalError("this quantile of the time is beyond float64's range")
            cap = np.where(high < typical, typical, 1022)
            step = 1 if (high[late] == typical).any() else step
            low, high = (
                np.where(early, np.maximum(low - step, -1070), np.where(late, high, low)),
                np.where(late, np.minimum(high + step, cap), np.where(early, low, high)),
            )
            step *= growth if late.any() else 2
        while (high - low > 1).any():
            reached = passed(middle := (low + high) // 2)
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        bracket = np.ldexp(1.0, low), np.ldexp(1.0, high)
        root = find_root(excess, bracket, args=(goals,), tolerances={"xrtol": 1e-14, "xatol": 0})
        if not root.success.all():
            raise ConvergenceError("a quantile of the time was not located")
        return np.asarray(root.x)

    @pointwise
    def ppf(self, q: ArrayLike) -> Floats:
        q = levels(q)
        found = np.where(q == 1, math.inf, 0.0)
        early, late = (q > 0) & (q <= 0.5), (q > 0.5) & (q < 1)
        found[early] = self._quantiles(np.log(q[early]), CDF)
        found[late] = self._quantiles(np.log1p(-q[late]), SF)
        return plain(found)

    def _moment(self, order: int, overflow: bool = False) -> float:
        value = self._arrivals.moment(order, None)
        what = f"the time's {('mean', 'variance')[order - 1]}"
        if overflow:
            return float(min(value, Decimal("1e300")) if value.is_finite() else value)
        return float(answer(value, None, what))

    def mean(self) -> float:
        return self._moment(1)

    def var(self) -> float:
        return self._moment(2)

    def modes(self) -> list[float]:
        with working(None):
            found = [0.0] * self._arrivals.falls_at_first()
        # The time to a single end has one mode.
        if (one := len(self._passage.ends) == 1) and found:
            return found
        first = min(math.frexp(self.ppf(1e-12))[1] - 1, self._arrivals.first_octave() - 3)
        t, heights = np.empty(0), np.empty(0)
        for octave in range(first, 1023):
            times = np.ldexp(np.geomspace(1, 2, 32, endpoint=False), octave)
            t, heights = np.append(t, times), np.append(heights, self._logs(PDF, times, -600))
            moving = np.flatnonzero((np.abs(np.diff(heights)) > 1e-10) & (heights[1:] > -600))
            rising = np.diff(heights)[moving] > 0
            if one and rising.any() and not (rising[-1] and moving[-1] == len(t) - 2):
                k = np.flatnonzero(rising)[-1]
                falls = k + 1 < len(moving)
                return [self._summit(t[moving[k]], t[moving[k + 1] + 1] if falls else math.inf)]
            if self._logs(SF, times[-1:], -30)[0] < -25:
                break
        for k in np.flatnonzero(rising[:-1] & ~rising[1:]):
            found.append(self._summit(t[moving[k]], t[moving[k + 1] + 1]))
        return found

    def _summit(self, low: float, high: float) -> float:
        """Return the mode between two times."""

        def slope(t: float) -> float:
            heights = self._logs(PDF, t * (1 + 1e-3 / sharp * np.arange(-3, 4)))
            return float(heights @ [-1, 9, -45, 0, 45, -9, 1]) / 60e-3 * sharp

        sharp = 1.0
        if high < 2 * low and (bend := (slope(low) - slope(high)) / math.log(high / low)) > 0.05:
            sharp = max(math.sqrt(bend) / 20, 0.2)
            return root_between(slope, low, high, rtol=1e-12)
        return self._arrivals.flat_summit(low, high)
