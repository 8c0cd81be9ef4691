"""A diffusion's stationary density in float64, from its drift and variance alone.

In the stretched coordinate t the log-density is the integral of a smooth function. That is
fitted by Legendre series on panels, halved until the series and the density both converge.
Past |t| = REACH, where x or its distance from an end is 1e65 or 1e-65, a power law takes over.
"""

import contextlib
import math

import numpy as np
from numpy.typing import ArrayLike

from theory._distributions.base import Continuous, numbers, plain, pointwise
from theory._numerics.errors import ConvergenceError, RefusalError
from theory._numerics.fixed_points import Unbounded
from theory._numerics.panels import CUMULATIVE, FIT, INTEGRATE, NODES, WEIGHTS, locate, series
from theory._numerics.roots import root_between
from theory._numerics.special import log_sum
from theory._numerics.types import Floats
from theory.diffusion._coefficients import REACH, Coefficient, Coefficients, check_inside
from theory.diffusion._ends import classify

MAX_PANELS = 20_000
FLOOR = -770.0
INSTEAD = "Ask quasi_stationary() for the law given survival or at() for the law at a time"


class NoStationaryLaw(ValueError):
    """Sound rates whose mass does not settle."""


class Density(Continuous[float]):
    """The law ``exp(integral of 2 drift/variance)/variance``; `log_slope` is a function of t."""

    def __init__(self, rates: Coefficients, log_slope: Coefficient) -> None:
        self._stretch, self._drift, self._variance = rates.stretch, rates.drift, rates.variance
        self._coefficients, self._log_slope, marks = rates, log_slope, rates.marks
        edges = self._usable(np.arange(-REACH, REACH + 1, 2))
        self._marks = marks = marks[(marks > edges[0] + 4) & (marks < edges[-1] - 4)]
        # Panels shrink towards each mark, so a narrow feature there meets some nodes.
        offsets = np.outer([-1, 1], 10.0 ** -np.arange(1, 10)).ravel()
        edges = np.union1d(edges, np.add.outer(marks, np.append(offsets, 0)))
        for _ in range(70):
            rough = self._fit(edges)
            if not rough.any():
                break
            if len(edges) > MAX_PANELS:
                self._check_ends()
                raise ConvergenceError(f"the density did not settle on {MAX_PANELS:,} panels")
            edges = np.sort(np.append(edges, (edges[:-1] + self._half)[rough]))
        self._check_ends()
        self._normalise()

    def _usable(self, edges: np.ndarray) -> np.ndarray:
        """Return the run of edges around t = 0 at which the coefficients fit in float64."""
        variance = self._variance(edges)
        with np.errstate(all="ignore"):
            size = np.abs(self._drift(edges) / variance) * np.exp(self._stretch.log_jacobian(edges))
        bad = ~((size < 1e250) & (np.abs(variance) > 1e-290) & (np.abs(variance) < 1e290))
        # A zero or a NaN near the middle is the model's own, and `_fit` reports it.
        bad &= (np.abs(edges) > 5) | np.isinf(variance) | (np.isinf(size) & (variance > 0))
        first = np.flatnonzero(bad & (edges < 0)).max(initial=-1) + 1
        return edges[first : np.flatnonzero(bad & (edges >= 0)).min(initial=len(edges))]

    def _fit(self, edges: np.ndarray) -> np.ndarray:
        """Fit every panel, and return which ones must be halved."""
        self._edges, self._half = edges, np.diff(edges) / 2
        self._t = t = edges[:-1, None] + self._half[:, None] * (NODES + 1)
        drift, variance = self._drift(t), self._variance(t)
        check_inside(self._stretch, t, drift, variance)
        log_jacobian = self._stretch.log_jacobian(t)
        rise = 2 * drift / variance * np.exp(log_jacobian) * self._half[:, None]
        steps = rise @ WEIGHTS
        # Far panels hold astronomic values, so sum outward from the highest edge.
        start = int(np.abs(edges).argmin())
        for _ in range(8):
            level = np.concatenate(
                [-np.cumsum(steps[:start][::-1])[::-1], [0], np.cumsum(steps[start:])]
            )
            if level.max() < 50:
                break
            start = int(level.argmax())
        self._level, self._potential = level, rise @ FIT @ INTEGRATE
        self._log = log = level[:-1, None] + rise @ CUMULATIVE + log_jacobian - np.log(variance)
        turning = (rise.min(axis=1) < 0) & (rise.max(axis=1) > 0)
        spread = np.ptp(log, axis=1)
        self._live = log.max(axis=1) + 0.1 * spread > log.max() + FLOOR
        self._shape = np.exp(log - log.max(axis=1, keepdims=True)) @ FIT
        rounding = 4e-15 * (1 + np.abs(edges[1:])) * np.ptp(rise, axis=1) / self._half
        allowed = 1e-13 * (1 + np.abs(rise).max(axis=1)) + rounding
        rough = np.abs(rise @ FIT[:, -2:]).max(axis=1) > allowed
        jagged = np.abs(self._shape[:, -2:]).max(axis=1) > 1e-12 + 10 * allowed + 1e-15 * np.abs(
            level[1:]
        )
        wanted = (self._live & (rough | jagged | (spread > 5))) | (rough & turning)
        # A law that rises to an end has no scale to resolve.
        rising = log[0, 0] == log.max() or log[-1, -1] == log.max()
        return wanted & (self._half > 1e-14 * (1 + np.abs(edges[1:]))) & (not rising)

    def _piled_up(self, side: int, end: float) -> NoStationaryLaw:
        """Return the error for a law whose mass gathers at a finite end."""
        fate, instead = "is absorbing", INSTEAD
        with contextlib.suppress(RefusalError):
            if not classify(self._coefficients, abs(side)).reachable:
                fate, instead = "is approached but never reached", "Ask at() for the law at a time"
        return NoStationaryLaw(
            f"the boundary at {end:g} {fate}: the law piles up there and cannot be normalised. "
            f"{instead}, or add a drift away from it, such as immigration"
        )

    def _check_ends(self) -> None:
        """Find how fast the law falls in t beyond each end, or say why it does not."""
        self._decay = []
        for side, end in ((0, self._stretch.low), (-1, self._stretch.high)):
            outer = self._edges[side] - np.array([0, 1, 2, 3]) * (1 if side else -1)
            near = np.diff(self._log_in_t(outer)) if self._live[side] else np.full(3, np.inf)
            if abs(near[0]) < 1e-3:
                near[:] = self._slight_decay(outer, side)
            if near[0] <= 0:
                if math.isinf(end):
                    raise Unbounded(
                        f"the law cannot be normalised: its mass escapes to {end}. Ask at() for "
                        "the law at a time"
                    )
                raise self._piled_up(side, end)
            if self._live[side] and abs(near[0] - near[2]) > 1e-9 * near[0]:
                if self._log[side, side] - math.log(near[0]) > self._log.max() - 40:
                    raise RefusalError(
                        f"the law's tail towards {end:g} is too slow, and no power law"
                    )
            elif self._live[side] and len(self._edges) > 100 and near[0] > 1e-3:
                # A long base line gives the exponent more digits.
                far = self._log_in_t(outer[0] + np.array([0, 40]) * (outer[1] - outer[0]))
                if abs(np.diff(far)[0] / 40 - near[0]) < 1e-11:
                    near[0] = np.diff(far)[0] / 40
            self._decay.append(float(near[0]))
        if self._half.min() < 1e-12 and np.ptp(self._log[self._half < 1e-12]) > 20:
            x = self._stretch.x(self._edges[self._half.argmin()])
            raise ValueError(
                f"the law is singular at {x:.6g}, inside the support: pass support=(low, high)"
            )

    def _slight_decay(self, outer: np.ndarray, side: int) -> float:
        """Return a small rate of decay, which differences of the log-density would blur."""
        log_jacobian, variance = self._stretch.log_jacobian(outer), self._variance(outer)
        pull = 2 * self._drift(outer) / variance * np.exp(log_jacobian) * (-1 if side else 1)
        geometric = float(np.diff(log_jacobian - np.log(variance))[0])
        geometric = round(geometric) if abs(geometric - round(geometric)) < 1e-11 else geometric
        decay = float(pull[0] + geometric)
        steady = abs(pull[3] - pull[0]) < 1e-6 * abs(decay)
        return decay if steady and decay > 1e-11 * abs(geometric) else 0.0

    def _normalise(self) -> None:
        self._ends = self._log_in_t(self._edges[[0, -1]])
        with np.errstate(divide="ignore"):
            self._scale = self._log.max(axis=1) + np.log(self._half)
            inner = np.where(self._live, self._scale + np.log(2 * self._shape[:, 0]), -np.inf)
        outer = self._ends - np.log(self._decay)
        masses = np.concatenate([outer[:1], inner, outer[1:]])
        self._total = log_sum(masses)
        masses = np.exp(masses - self._total)
        self._below, self._above = np.cumsum(masses), np.cumsum(masses[::-1])[::-1]
        self._partial = self._shape @ INTEGRATE * self._live[:, None]

    def _log_in_t(self, t: np.ndarray) -> np.ndarray:
        """Return the unnormalised log-density in t, within the panels."""
        k, u = locate(self._edges, t)
        potential = self._level[k] + series(self._potential[k], u)
        return potential + self._stretch.log_jacobian(t) - np.log(self._variance(t))

    def _extended(self, t: np.ndarray) -> np.ndarray:
        """Return the normalised log-density at any finite t."""
        inside = np.clip(t, self._edges[0], self._edges[-1])
        decay = np.where(t < inside, *self._decay)
        return (
            self._log_in_t(inside)
            - self._total
            - np.where(t == inside, 0, decay) * np.abs(t - inside)
        )

    @pointwise
    def logpdf(self, x: ArrayLike) -> Floats:
        x, (low, high) = numbers("x", x), (self._stretch.low, self._stretch.high)
        t = self._stretch.t(np.clip(x, low, high))
        finite = np.clip(t, -2000, 2000)
        log = self._extended(finite) - self._stretch.log_jacobian(finite)
        # At an end itself the density is zero, finite or infinite, as its exponent says.
        excess = np.where(t < 0, *self._decay) - 1
        edge = np.clip(t, *self._edges[[0, -1]])
        level = self._extended(edge) - self._stretch.log_jacobian(edge)
        at_end = np.where(np.abs(excess) < 1e-9, level, np.where(excess > 0, -np.inf, np.inf))
        log = np.where(np.isinf(t), at_end, log)
        return plain(np.where((x < low) | (x > high) | np.isinf(x), -np.inf, log))

    def _side(self, x: ArrayLike, upper: bool) -> Floats:
        x = np.clip(numbers("x", x), self._stretch.low, self._stretch.high)
        return self._mass(self._stretch.t(x), upper)

    def _mass(self, t: np.ndarray, upper: bool) -> Floats:
        k, u = locate(self._edges, t)
        scale = np.exp(np.minimum(self._scale[k] - self._total, 700))
        part, whole = series(self._partial[k], u), self._partial[k].sum(axis=-1)
        value = (
            self._above[k + 2] + scale * (whole - part) if upper else self._below[k] + scale * part
        )
        past = np.maximum(self._edges[0] - t, t - self._edges[-1])
        mass = np.where(t < 0, self._below[0], self._above[-1])
        tail = mass * np.exp(-np.where(t < 0, *self._decay) * np.maximum(past, 1e-300))
        return plain(
            np.where(past > 0, np.where((t > 0) == upper, tail, 1 - tail), value).clip(0, 1)
        )

    @pointwise
    def cdf(self, x: ArrayLike) -> Floats:
        return self._side(x, False)

    @pointwise
    def sf(self, x: ArrayLike) -> Floats:
        return self._side(x, True)

    @pointwise
    def ppf(self, q: ArrayLike) -> Floats:
        return self._invert(q, self._stretch.low, self._stretch.high)

    def _moment(self, order: int, centre: float = 0.0) -> float:
        live = self._live
        weights = np.exp(self._log[live] - self._total) * WEIGHTS * self._half[live, None]
        total = float((weights * (self._stretch.x(self._t[live]) - centre) ** order).sum())
        for side, end in ((0, self._stretch.low), (-1, self._stretch.high)):
            rate = self._decay[side] - order * math.isinf(end)
            value = (float(self._stretch.x(self._edges[side])) - centre) ** order
            total += value * (
                math.exp(self._ends[side] - self._total) / rate
                if rate > 1e-9 * math.isinf(end)
                else math.inf
            )
        if math.isnan(total):
            raise RefusalError("the law has no mean: both of its tails are too heavy")
        return total

    def mean(self) -> float:
        return self._moment(1)

    def var(self) -> float:
        return math.inf if math.isinf(self.mean()) else self._moment(2, self.mean())

    def modes(self) -> list[float]:
        # Where the variance jumps down, the density jumps up.
        jumps = np.log(self._variance(self._marks - 1e-12) / self._variance(self._marks + 1e-12))
        steps = self._marks[np.abs(jumps) > 1e-3]
        t = np.append(self._t, steps)
        slopes = np.append(np.nan_to_num(self._log_slope(self._t)), jumps[np.abs(jumps) > 1e-3])
        order = [k for k in np.argsort(t) if slopes[k]]
        t, rising = t[order], slopes[order] > 0
        found = [self._stretch.low] if rising.size and not rising[0] else []
        for k in np.flatnonzero(rising[:-1] & ~rising[1:]):
            at = np.intersect1d(t[k : k + 2], steps)
            root = (
                at[0]
                if at.size
                else root_between(lambda s: self._log_slope(np.asarray(s)), t[k], t[k + 1], 1e-16)
            )
            found.append(float(self._stretch.x(root)))
        return found + ([self._stretch.high] if rising.size and rising[-1] else [])
