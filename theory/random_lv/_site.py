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
from theory.random_lv import _polynomials

# Integrands are followed until their logarithm has fallen by this much.
DEPTH = 40.0
# The trapezoid rule in asinh(t) errs by about exp(-depth) with the step RESOLUTION/depth.
RESOLUTION = 2.4
# The reach of the table in asinh(t).
TABLE = 19


def positive_root(t: Floats, c: Floats) -> np.ndarray:
    """Return the positive root of ``x^2 = t x + c`` without cancellation."""
    large = (np.abs(t) + np.hypot(t, 2 * np.sqrt(c))) / 2
    return np.where(t > 0, large, c / large)


def bend(excess: np.ndarray, log: np.ndarray) -> np.ndarray:
    """Return ``r - 1 - ln r`` from both terms, by its series where they cancel."""
    w = excess / (2 + excess)
    s = w * w
    series = w * (excess - s * (2 / 3 + s * (2 / 5 + s * (2 / 7 + s * (2 / 9 + s * 2 / 11)))))
    return np.where(s < 0.002, series, excess - log)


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
        return base + 2 * self.rarity + 4 * math.log1p(float(np.max(np.abs(t0))) + tau)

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
        z, weights = self.normal(t0, tau)
        f, slope, curve = self.response(t0 + tau * z)
        changes = np.array([slope, 2 * f * slope, curve])
        values = np.array([f, f * f, slope, slope * slope]) @ weights
        by_t0, by_tau = changes @ weights, changes @ (weights * z)
        if tau > max(1e4 * self.width, abs(t0) / 30):
            # The narrow peak of f'' drowns in the rounding of t, so integrate by parts.
            by_t0[2], by_tau[2] = np.array([z, z * z - 1]) @ (weights * slope) / tau
        return [values.tolist(), by_t0.tolist(), by_tau.tolist()]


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


class Noisy(Site):
    """With noise, in the unit D: x has the weight ``x^(nu - 1) exp(t x - x^2/2)``.

    Its cumulants are tabulated once, each divided by its value in Laplace's approximation
    around the `summit`. Those ratios are smooth in asinh(t) and constant beyond the table.
    """

    def __init__(self, nu: float) -> None:
        self.nu, self.rarity = nu, max(-math.log(nu), 0)
        self.centre = math.sqrt(2 * self.rarity)
        self.width = 2 * math.sqrt(nu + 1) / (1 + self.centre / 2)
        # Left of the centre lies t = 0, where the summit bends.
        inner = np.linspace(-5, 3, int(28 + 6 * self.centre))
        edges = np.concatenate([np.arange(-TABLE, -5), inner, np.arange(4, TABLE + 1)])
        u = _polynomials.nodes(edges[:-1], edges[1:])
        ratios = self._integrate(self.centre + self.width * np.sinh(u.ravel())).reshape(4, *u.shape)
        self._log_norm = _polynomials.interpolant(edges, ratios[0])
        self._cumulants = _polynomials.interpolant(edges, ratios[1:])

    def summit(self, t: Floats) -> tuple[np.ndarray, np.ndarray]:
        """Return where ``x^(nu + 1) exp(t x - x^2/2)`` peaks, and that over its slope in t."""
        return positive_root(t, self.nu + 1), np.hypot(t, 2 * math.sqrt(self.nu + 1))

    def _integrate(self, t: np.ndarray) -> np.ndarray:
        """Return the four ratios by the trapezoid rule in ``asinh(ln(x/summit))``."""
        nu, (top, root) = self.nu, self.summit(t)
        left = math.asinh(max(45 * math.sqrt(nu + 1 + (self.centre + 12) ** 2) / nu, 15))
        step = 0.075 / (1 + self.centre / 12)
        s, spread = np.arange(-left, 3.3, step), 1 / np.sqrt(top * root)[:, None]
        y = spread * np.sinh(s)
        excess = np.expm1(y)
        curved = bend(excess, y) if nu > 100 else excess - y
        log = -nu * curved - excess - (top[:, None] * excess) ** 2 / 2
        weights = np.exp(np.maximum(log, -400)) * (step * np.cosh(s))
        norm = weights.sum(axis=1)
        mean = np.vecdot(weights, np.exp(np.maximum(y, -200))) / norm
        shift = np.vecdot(weights, excess) / norm
        centred = excess - shift[:, None]
        if nu < 0.01:
            centred = np.where(mean[:, None] < 0.5, np.exp(y) - mean[:, None], centred)
        centred /= spread
        weights *= centred * centred
        second = weights.sum(axis=1)
        skew = np.vecdot(weights, centred) / second * np.sqrt(top * root)
        return np.array([np.log(norm), np.log(mean), np.log(second / norm), skew])

    def _place(self, t: Floats) -> np.ndarray:
        return np.minimum(np.maximum(np.arcsinh((t - self.centre) / self.width), -TABLE), TABLE)

    def response(self, t: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        (top, root), ratios = self.summit(t), self._cumulants(self._place(t))
        variance = top / root * np.exp(ratios[..., 1])
        return top * np.exp(ratios[..., 0]), variance, variance * ratios[..., 2] / root

    def inverse(self, x: np.ndarray) -> np.ndarray:
        low, high = np.full(x.shape, -500.0), np.full(x.shape, 500.0)
        for _ in range(32):
            middle = (low + high) / 2
            t = self.centre + self.width * np.sinh(middle)
            above = self.summit(t)[0] * np.exp(self._cumulants(self._place(t))[..., 0]) > x
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        for _ in range(2):
            mean, variance, _ = self.response(t)
            t = t - (mean - x) / variance
        return t

    def _fall(self, x: Floats, top: np.ndarray, gap: np.ndarray) -> np.ndarray:
        """Return how far the weight's logarithm lies below its summit, at ``x = top + gap``."""
        excess, log = gap / top, np.log(x / top)
        return (self.nu + 1) * (bend(excess, log) if self.nu > 100 else excess - log) + gap**2 / 2

    def _log_density(
        self, x: np.ndarray, t: Floats, top: np.ndarray, root: np.ndarray, gap: np.ndarray
    ) -> np.ndarray:
        laplace = np.log(top) + np.log(root)
        return laplace / 2 - self._log_norm(self._place(t)) - self._fall(x, top, gap)

    def window(
        self, x: Floats, t0: float, tau: float, depth: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the likeliest t of a species seen at x, its z, and offsets that enclose the rest.

        The logarithm of the joint density is concave in t, and the more so the larger t is.
        """
        both = 1 + tau * tau
        top = positive_root(t0 / both + x * (tau * tau / both), (self.nu + 1) / both)
        z = (top - (self.nu + 1) / top - t0) / tau if tau > 1 else tau * (x - top)
        t = top - (self.nu + 1) / top if tau > 1 else t0 + tau * z
        root = self.summit(t)[1]
        reach = math.sqrt(2 * depth) * tau / np.sqrt(1 + tau * tau * top / root)
        lower, lower_root = self.summit(t - reach)
        gap = reach * (top + lower) / (root + lower_root)
        fallen = (reach / tau) ** 2 / 2 + self._fall(top, lower, gap)
        # By concavity, one Newton step from inside ends outside.
        below = reach + (depth - fallen) / (reach / tau / tau + gap)
        above = np.minimum(reach, np.maximum(-t, 0) + 2 * math.sqrt(depth))
        return t, z, -np.minimum(below, math.sqrt(2 * depth) * tau), above

    def mixture(self, x: np.ndarray, t0: float, tau: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the log density at each x > 0 over all species, and ``E[t | x] - x``."""
        if not tau:
            top, root = self.summit(t0)
            log = self._log_density(x, t0, top, root, x - top)
            return log + np.log(top) - 2 * np.log(x), t0 - x
        x, depth = x[:, None], self.depth(0, tau)
        at, z, below, above = self.window(x, t0, tau, depth)
        offsets, weights = self.rule(at, below, above, depth)
        (likeliest, first_root), (top, root) = self.summit(at), self.summit(at + offsets)
        start = np.where((likeliest > 1) & (tau > 1), z / tau, x - likeliest)
        gap = start - offsets * ((top + likeliest) / (root + first_root))
        log = self._log_density(x, at + offsets, top, root, gap) + np.log(top)
        log -= (z + offsets / tau) ** 2 / 2
        peak = log.max(axis=1, keepdims=True)
        weights = np.exp(log - peak) * weights / (tau * math.tau**0.5)
        total = weights.sum(axis=1)
        # t - x, written so that nothing large cancels.
        pull = -np.vecdot(weights, gap + (self.nu + 1) / top) / total
        return np.log(total) + (peak - 2 * np.log(x))[:, 0], pull


noisy = functools.lru_cache(maxsize=64)(Noisy)
