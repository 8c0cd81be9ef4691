"""One species in its cavity field, with demographic noise; `_site` has the units."""

import functools
import math
from collections.abc import Callable

import numpy as np

from theory._numerics.types import Floats
from theory.random_lv import _polynomials
from theory.random_lv._lattice import Lattice
from theory.random_lv._site import Site, positive_root

# The reach of the table in asinh(t).
TABLE = 19


def bend(excess: np.ndarray, log: np.ndarray) -> np.ndarray:
    """Return ``r - 1 - ln r`` from both terms, by its series where they cancel."""
    w = excess / (2 + excess)
    s = w * w
    series = w * (excess - s * (2 / 3 + s * (2 / 5 + s * (2 / 7 + s * (2 / 9 + s * 2 / 11)))))
    return np.where(s < 0.002, series, excess - log)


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
        self._log_norm = _polynomials.Table(edges, ratios[0])
        self._cumulants = _polynomials.Table(edges, ratios[1:])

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
        variance = top / root * np.exp(ratios[1])
        return top * np.exp(ratios[0]), variance, variance * ratios[2] / root

    def inverse(self, x: np.ndarray) -> np.ndarray:
        low, high = np.full(x.shape, -500.0), np.full(x.shape, 500.0)
        for _ in range(32):
            middle = (low + high) / 2
            t = self.centre + self.width * np.sinh(middle)
            above = self.summit(t)[0] * np.exp(self._cumulants(self._place(t))[0]) > x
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

    def _given(self, t: np.ndarray) -> np.ndarray:
        """Return t, the summit, and the terms of `_log_density` in -x and without x."""
        top, root = self.summit(t)
        constant = np.log(top * root) / 2 - self._log_norm(self._place(t)) - self.nu * np.log(top)
        return np.array([t, top, (self.nu + 1) / top, constant])

    @functools.cached_property
    def _mixed(self) -> Lattice:
        return Lattice(self._given, self.width / (5 + min(self.rarity, 5)))

    def pull(self, t0: float, tau: float, most: float) -> Callable[[np.ndarray], np.ndarray] | None:
        """Return `mixture`'s ``E[t | x] - x`` for x up to `most`, if a lattice serves them."""
        if not tau or self.nu > 100:
            return None
        at, _, below, above = self.window(np.array([0, most]), t0, tau, self.depth(0, tau))
        rows = self._mixed.cover(at[0] + below[0], at[1] + above[1], tau / math.hypot(1, tau) / 2)
        if rows is None:
            return None
        t, top, rate, constant = rows
        constant = constant - ((t - t0) / tau) ** 2 / 2

        def given(x: np.ndarray) -> np.ndarray:
            x = x[:, None]
            log = constant - x * rate - 0.5 * (x - top) ** 2
            # Underflow is slow.
            weights = np.exp(np.maximum(log - log.max(axis=1, keepdims=True), -200))
            return np.vecdot(weights, t - x) / weights.sum(axis=1)

        return given


noisy = functools.lru_cache(maxsize=64)(Noisy)
