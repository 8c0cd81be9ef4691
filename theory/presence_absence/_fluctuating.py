"""The quenched mean field, with a load that fluctuates in time.

1. With both traits random the load is not a gamma variable. Presence hangs on loads near K and
   not on the far tail, so the gamma law is matched under the weight ``exp(-H/mu_K)``.
2. Competitors come and go. Two distant times share the part ``E[K^2 p^2]/E[K^2 p]`` of the load,
   which lasts; the rest passes. A species' occupancy is its mean over the passing part, and the
   spread of that mean is the freezing.
3. A passing load can remove a species at once, but it returns only at the rate lam. So let that
   load be drawn anew at the competitors' own rate of turnover, and solve for A once more.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import scipy

from theory._numerics.roots import root_between
from theory.presence_absence import _quenched
from theory.presence_absence._averages import MEDIUM, Load, Step, over_load
from theory.presence_absence._quenched import Moments, Pool, Solution
from theory.presence_absence._rates import Parameters

if TYPE_CHECKING:
    import sympy

_T = TypeVar("_T", np.ndarray, "sympy.Expr")

# A passing share of the load below this changes no result by 1e-4.
LEAST_PASSING = 1e-5
# Points of the table of a blurred step, between each two of its marks.
POINTS = 16


def lagging(held: _T, turnover: "float | sympy.Expr") -> _T:
    """Return the occupancy under a load that is drawn anew at the rate ``turnover * lam``.

    `held` is the mean over that load of the occupancy at the arrival rate ``(1 + turnover) lam``.
    """
    return held / (1 + turnover * (1 - held))


@dataclasses.dataclass(frozen=True)
class Blurred(Step):
    """The occupancy over time, as a function of K less the lasting load."""

    passing: Load
    turnover: float

    @property
    def _instant(self) -> Step:
        return Step(self.centre - self.width * math.log1p(self.turnover), self.width)

    @functools.cached_property
    def _table(self) -> tuple[Callable[[np.ndarray], np.ndarray], float, float]:
        marks = self.marks()
        between = np.linspace(marks[:-1], marks[1:], POINTS + 1)
        margins = np.unique(between)
        # Points that rounding alone sets apart would give the table slopes of any size.
        margins = margins[np.append(True, np.diff(margins) > 1e-13 * np.abs(margins[1:]) + 1e-40)]
        held = over_load(margins, self._instant, self.passing, 8)[0].clip(0, 1)
        values = lagging(held, self.turnover)
        with np.errstate(over="ignore", divide="ignore"):
            return scipy.interpolate.PchipInterpolator(margins, values), margins[0], margins[-1]

    def __call__(self, margin: np.ndarray) -> np.ndarray:
        if self.passing.fixed:
            return super().__call__(margin - self.passing.mean)
        curve, low, high = self._table
        return np.where(margin < low, 0, curve(margin.clip(low, high)))

    def marks(self, load: Load | None = None) -> np.ndarray:
        total = self.passing.mean + (load.mean if load else 0)
        return self._instant.marks(Load(total, self.passing.scale))

    def peak(self, K: np.ndarray, load: Load) -> np.ndarray:
        # The table has no digits in its tails.
        return np.zeros_like(K)


def _split(pool: Pool, load: Load, passing: float, turnover: float) -> tuple[Blurred, Load]:
    """Return the step under this share of the load, and the rest of the load."""
    step = Blurred(pool.step.centre, pool.step.width, load.part(passing), turnover)
    return step, load.part(1 - passing)


def _passing_share(pool: Pool, load: Load) -> tuple[float, Moments]:
    """Return the share of the load that passes, and the moments of the occupancies then.

    The share that they imply is concave in the share assumed, and above zero, so there is one.
    """

    @functools.cache
    def moments(log_share: float) -> Moments:
        return pool.moments(*_split(pool, load, math.exp(log_share), 0), MEDIUM)

    def excess(log_share: float) -> float:
        found = moments(log_share)
        return math.log(max(1 - found.B2 / found.B, 1e-300)) - log_share

    low = math.log(LEAST_PASSING)
    root = low if excess(low) <= 0 else 0 if excess(0) >= 0 else root_between(excess, low, 0, 1e-6)
    return math.exp(root), moments(root)


@functools.lru_cache(maxsize=64)
def solve(model: Parameters) -> Solution:
    """Return the solution, to 1e-4. Without random interactions it is the quenched one."""
    pool = dataclasses.replace(_quenched.pool_of(model), tilt=1)
    if not pool.scale:
        return _quenched.solve(model)
    _quenched.check_common(pool)
    slow = _quenched.solve_pool(pool)
    passing, shared = _passing_share(pool, slow.load)
    # A competitor of occupancy p has the variance p (1 - p), and the correlation time p/lam.
    variance, memory = shared.B - shared.B2, shared.B2 - shared.B3
    turnover = max(variance / memory, 1) if memory > 0 else 1

    def parts(A: float) -> tuple[Blurred, Load]:
        return _split(pool, pool.load(A, slow.load.scale), passing, turnover)

    A = _quenched.balance(lambda A: pool.moments(*parts(A), MEDIUM), 1e-9)
    step, lasting = parts(A)
    found = _quenched.anchored(pool.moments(step, lasting, MEDIUM), A)
    # Step 3 overstates how many species turn over, so the frozen share is that of step 2.
    spread, most = shared.square - shared.m**2, shared.m * (1 - shared.m)
    frozen = min(max(spread / most, 0.0), 1.0) if most > 0 else 0.0
    return Solution(step, lasting, found, 4 * found.m * (1 - found.m) * frozen)
