"""One species in its cavity field, in float64.

With a unit u, the abundance is ``sqrt(u/a) x`` and the field b is ``sqrt(u a) t``. The mean of x
and its derivatives then depend on t and on ``nu = lam/D`` alone. Over species, t is normal with
mean t0 and standard deviation tau.
"""

import abc
import functools
import math

import numpy as np

from theory._numerics.types import Floats
from theory.random_lv._lattice import Lattice

# Integrands are followed until their logarithm has fallen by this much.
DEPTH = 40.0
# The trapezoid rule in asinh(t) errs by about exp(-depth) with the step RESOLUTION/depth.
RESOLUTION = 2.4


def positive_root(t: Floats, c: Floats) -> np.ndarray:
    """Return the positive root of ``x^2 = t x + c`` without cancellation."""
    large = (np.abs(t) + np.hypot(t, 2 * np.sqrt(c))) / 2
    return np.where(t > 0, large, c / large)


class Site(abc.ABC):
    """The response of one species, which turns from rare to common near t = `centre`."""

    centre, width, rarity = 0.0, 1.0, 0.0

    @abc.abstractmethod
    def response(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the mean of x and its first two derivatives in t."""

    @abc.abstractmethod
    def inverse(self, x: np.ndarray) -> np.ndarray:
        """Return the t at which the mean is x > 0."""

    def depth(self, t0: float, tau: float, base: float = DEPTH) -> float:
        """Return how far to follow a Gaussian tail, whose few common species may outweigh all."""
        return base + 2 * self.rarity + 4 * math.log1p(abs(t0) + tau)

    def rule(
        self, at: Floats, below: Floats, above: Floats, depth: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return offsets from `at`, between `below` and `above`, and their weights.

        They crowd around the centre. The arguments are numbers, or columns of them.
        """
        start = (at - self.centre) / self.width
        first, last = (np.arcsinh(start + end / self.width) for end in (below, above))
        count = int(depth * max(np.max(last - first) / RESOLUTION, 1.5))
        share = np.arange(count + 1) / count
        u = first + (last - first) * share
        # A window far from the centre needs no crowding, and its offsets would cancel.
        narrow = last - first < 0.5
        offsets = np.where(
            narrow, below + (above - below) * share, self.width * (np.sinh(u) - start)
        )
        weights = np.where(narrow, above - below, self.width * np.cosh(u) * (last - first))
        return offsets, weights / count

    def normal(self, t0: float, tau: float) -> tuple[np.ndarray, np.ndarray]:
        """Return nodes z and weights for an average over ``t = t0 + tau z``."""
        if not tau:
            return np.zeros(1), np.ones(1)
        depth = self.depth(t0, tau)
        reach = tau * math.sqrt(2 * depth)
        offsets, weights = self.rule(t0, -reach, reach, depth)
        z = offsets / tau
        weights = weights * np.exp(-z * z / 2)
        return z, weights / weights.sum()

    def averages(self, t0: float, tau: float) -> list[list[float]]:
        """Return E[f], E[f^2], E[f'], E[f'^2], and the first three's slopes in t0 and in tau."""
        reach = tau * math.sqrt(2 * self.depth(t0, tau))
        rows = self._averaged.cover(t0 - reach, t0 + reach, tau / 3)
        if rows is None:
            z, weights = self.normal(t0, tau)
            rows = self._integrands(t0 + tau * z)
        else:
            z = (rows[0] - t0) / tau
            weights = np.exp(-0.5 * z * z)
            weights /= weights.sum()
        means, by_tau = (rows[1:] @ weights).tolist(), (rows[5:] @ (weights * z)).tolist()
        values, by_t0 = means[:4], means[4:]
        if tau > max(1e4 * self.width, abs(t0) / 30):
            # The narrow peak of f'' drowns in the rounding of t, so integrate by parts.
            by_parts = np.array([z, z * z - 1]) @ (weights * rows[3]) / tau
            by_t0[2], by_tau[2] = by_parts.tolist()
        return [values, by_t0, by_tau]

    def _integrands(self, t: np.ndarray) -> np.ndarray:
        """Return t, the four functions that `averages` lists, and the first three's slopes."""
        f, slope, curve = self.response(t)
        return np.array([t, f, f * f, slope, slope * slope, slope, 2 * f * slope, curve])

    @functools.cached_property
    def _averaged(self) -> Lattice:
        # The response is analytic up to about `width` from the real line.
        return Lattice(self._integrands, self.width / 10)


class Ramp(Site):
    """Without noise or immigration, x = max(t, 0)."""

    def response(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return np.maximum(t, 0), 1.0 * (t > 0), 0 * t

    def inverse(self, x: np.ndarray) -> np.ndarray:
        return x

    def averages(self, t0: float, tau: float) -> list[list[float]]:
        if abs(t0) >= 40 * tau:
            x, alive = max(t0, 0), float(t0 > 0)
            values = [x, x * x + alive * tau * tau, alive, alive]
            return [values, [alive, 2 * x, 0], [0, 2 * alive * tau, 0]]
        delta = t0 / tau
        w0, phi = math.erfc(-delta / 2**0.5) / 2, math.exp(-(delta**2) / 2) / math.tau**0.5
        w1 = delta * w0 + phi
        w2 = w0 + delta * w1
        if delta < -4:
            # Those sums cancel here; the continued fraction of their ratios does not.
            ratio = functools.reduce(lambda r, n: n / (r - delta), range(60, 1, -1), 0.0)
            w1 = w0 / (ratio - delta)
            w2 = w1 * ratio
        return [
            [tau * w1, tau * tau * w2, w0, w0],
            [w0, 2 * tau * w1, phi / tau],
            [phi, 2 * tau * w0, -delta * phi / tau],
        ]


class Fed(Site):
    """With immigration and no noise, in the unit lam: x solves ``1 + x (t - x) = 0``."""

    width = 2.0

    def response(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        x, inverse = positive_root(t, 1.0), 1 / np.hypot(t, 2)
        return x, x * inverse, 2 * inverse**3

    def inverse(self, x: np.ndarray) -> np.ndarray:
        return x - 1 / x


# Results are remembered by site, so each is made once.
RAMP, FED = Ramp(), Fed()
