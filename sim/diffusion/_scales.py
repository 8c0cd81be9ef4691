"""How quickly a diffusion's coefficients change, which decides the length of a step."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from sim.diffusion._ends import End
from theory._numerics.types import Floats

# Within the reach of a step's noise, the drift may change by so much of that noise, and the
# logarithm of the variance by so much: less beside an end, where the step freezes it.
DRIFT_CHANGE, VARIANCE_CHANGE, FROZEN_CHANGE = 0.03, 0.3, 0.1


@dataclasses.dataclass(frozen=True)
class Scales:
    """The coefficients between two `ends`; ``at(x)`` is the drift and the variance."""

    at: Callable[[Floats], list[np.ndarray]]
    ends: tuple[End, End]

    def _room(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(x - self.ends[0].position, self.ends[1].position - x)

    def speed(self, visited: np.ndarray) -> tuple[float, float]:
        """Return how fast the coefficients, or the variable within its spread, change.

        If that is zero or infinite, the second number is a point to blame.
        """
        x = np.quantile(visited, np.linspace(0.02, 0.98, 49))
        room = np.minimum(self._room(x), 1 + np.abs(x))
        spread = x[-1] - x[0] or room[0] or 1
        h = np.minimum(room, spread / 10) / 2
        (left, _), (drift, variance), (right, _) = (self.at(x + k * h) for k in (-1, 0, 1))
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num(np.abs(right - left) / (2 * h), posinf=0)
            finite = np.isfinite(variance + drift)
            if not finite.all():
                return 0.0, float(x[finite.argmin()])
            rates = np.quantile(slopes, 0.8), np.nanmean(16 * variance) / spread**2 / 2
            return float(np.nanmax([*rates, np.mean(np.abs(drift)) / spread, 0])), float(x[0])

    def curvature(self, visited: np.ndarray) -> float:
        """Return the rate at which noise changes its own size, as it does where it multiplies."""
        x = np.quantile(visited, np.linspace(0.02, 0.98, 49))
        h = (x[-1] - x[0]) / 20
        x = x[self._room(x) > 2 * h]
        if not (len(x) and h * h > 0):
            return 0.0
        left, centre, right = (self.at(x + k * h)[1] for k in (-1, 0, 1))
        return float(np.median(np.nan_to_num(np.abs(left - 2 * centre + right), posinf=0))) / h**2

    def sharpness(self, visited: np.ndarray, speed: float) -> float:
        """Return how many times further paths travel than their noise spreads them."""
        width = math.sqrt(np.nanmean(np.abs(self.at(visited)[1])) / speed)
        return float(np.ptp(np.quantile(visited, [0.02, 0.98]))) / width if width else math.inf

    def _unresolved(self, end: End, inwards: int, x: np.ndarray, dt: float) -> bool:
        """Tell whether a step from any `x` would leap over a change that its scheme ignores."""

        def regular_part(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            (b, v), y = self.at(x), np.abs(x - end.position) if end.singular else 1
            return b - inwards * end.repulsion * v / (2 * y), np.log(v / y**end.power)

        b, v = self.at(x)
        noise = np.sqrt(v * dt)
        reach = np.minimum(2 * noise, np.abs(self.ends[inwards > 0].position - x) / 2)
        ahead = x + inwards * reach
        (drift, size), (next_drift, next_size) = regular_part(x), regular_part(ahead)
        change = np.abs(next_drift - drift)
        # Where the drift outweighs the noise, paths pass once, and the kernel shortens those steps.
        lingering = b * b * reach < 10 * v * np.abs(self.at(ahead)[0] - b)
        lingering |= np.abs(b) * reach < v
        allowed = FROZEN_CHANGE if end.absorbs or end.singular else VARIANCE_CHANGE
        rough = (change * dt > DRIFT_CHANGE * noise) | (np.abs(next_size - size) > allowed)
        return bool((lingering & rough).any())

    def resolving(self, start: float, dt: float) -> float:
        """Return `dt`, or less if the way from `start` to an end has finer features.

        A few long lives far out can hold most of an ensemble's time, and so decide a trial's
        step, although every fate is settled on that way.
        """
        shares = np.array([1, 3 / 4, 1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32])
        low, high = self.ends
        nearer = (high, -1) if high.position - start < start - low.position else (low, 1)
        ways = [(*nearer, np.array([start]))]
        for end, inwards in ((low, 1), (high, -1)):
            if end.absorbs:
                x = end.position + (start - end.position) * shares
                ways.append((end, inwards, x[np.isclose(self._room(x), np.abs(x - end.position))]))
        with np.errstate(all="ignore"):
            for _ in range(int(math.log2(10_000))):
                if not any(self._unresolved(*way, dt) for way in ways):
                    break
                dt /= 2
        return dt
