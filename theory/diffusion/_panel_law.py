"""A law held as its density in u on panels, with power tails beyond them, and atoms."""

import math
from collections.abc import Mapping
from typing import Self

import numpy as np
import scipy
from numpy.typing import ArrayLike

from theory._distributions.base import Continuous, levels, numbers, plain, pointwise
from theory._numerics.errors import RefusalError
from theory._numerics.panels import (
    FIT,
    INTEGRATE,
    LEFT,
    RIGHT,
    SLOPE,
    WEIGHTS,
    locate,
    nodes,
    series,
)
from theory._numerics.roots import root_between
from theory._numerics.special import log_sum
from theory._numerics.types import Floats
from theory.diffusion._ends import Range
from theory.diffusion._mesh import Mesh
from theory.diffusion._rates import Stretch


def falling(within: Range, mesh: Mesh, log: np.ndarray) -> tuple[float, float]:
    """Return how fast a density, with these logarithms at the nodes, falls beyond each side."""
    rates = []
    for side, bound in enumerate(within.bounds):
        outer = log[-1, ::-1] if side else log[0]
        tail, half = bound.tail, mesh.half[-side]
        if (
            tail is not None
            and tail.steady
            and tail.kind != "natural"
            and not (mesh.cut[side] or bound.absorbs)
        ):
            rates.append(tail.speed_rate)
        elif np.isfinite(outer).all():
            rates.append(float((outer - outer[0]) @ SLOPE @ LEFT / half))
        else:
            rates.append(math.inf)
    return rates[0], rates[1]


def summits(log: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """Return where a sequence has a maximum that stands out by more than its `doubt`."""
    floor = log[np.isfinite(log)].min(initial=0) - 1
    padded = np.concatenate([[floor], np.maximum(log, floor), [floor]])
    # Of equal neighbours, only the first may count.
    padded -= 1e-10 * np.linspace(0, 1, len(padded))
    return np.asarray(scipy.signal.find_peaks(padded, prominence=np.pad(doubt, 1))[0] - 1)


class PanelLaw(Continuous[float]):
    """The law with the density ``shape exp(scale)`` in u, at the nodes between `edges`.

    Beyond the edges it falls at the rates `decay`. It is scaled to hold the mass `weight`, and
    the `atoms` hold the rest.
    """

    def __init__(
        self,
        stretch: Stretch,
        edges: np.ndarray,
        shape: np.ndarray,
        scale: np.ndarray,
        decay: tuple[float, float],
        atoms: Mapping[float, float] | None = None,
    ) -> None:
        self._stretch, self._edges, self._decay = stretch, edges, np.array(decay)
        self._half, self._shape, self._series = np.diff(edges) / 2, shape, shape @ FIT
        with np.errstate(divide="ignore"):
            outer = np.log(np.maximum([shape[0] @ LEFT, shape[-1] @ RIGHT], 0)) + scale[[0, -1]]
            inner = np.log((shape @ WEIGHTS).clip(0) * self._half) + scale
        masses = np.concatenate([outer[:1], inner, outer[1:]])
        masses[[0, -1]] -= np.log(self._decay)
        # Without atoms, the scale may be off by a constant.
        total = log_sum(masses) if atoms is None else 0.0
        self._scale, self._outer, masses = scale - total, outer - total, np.exp(masses - total)
        self._below, self._above = np.cumsum(masses), np.cumsum(masses[::-1])[::-1]
        self._partial = self._series @ INTEGRATE
        self._atoms = dict(sorted((atoms or {}).items()))
        self._logs: np.ndarray | None = None
        self._cut = (False, False)

    @classmethod
    def _from_logs(
        cls, stretch: Stretch, mesh: Mesh, log: np.ndarray, decay: tuple[float, float]
    ) -> Self:
        """Return the law from its logarithms, which stay smooth where the density underflows."""
        top = log.max(axis=1)
        law = cls(stretch, mesh.edges, np.exp(log - top[:, None]), top, decay)
        law._logs, law._cut = (log - top[:, None]) @ FIT, mesh.cut
        return law

    def _log_in_u(self, u: np.ndarray) -> np.ndarray:
        """Return ln of the density in u, at any finite u."""
        k, place = locate(self._edges, u)
        with np.errstate(divide="ignore", invalid="ignore"):
            if self._logs is None:
                log = np.log(series(self._series[k], place).clip(0))
            else:
                log = series(self._logs[k], place)
            past = np.maximum(self._edges[0] - u, u - self._edges[-1])
            fall = np.where(past > 0, np.where(u < self._edges[0], *self._decay) * past, 0)
        return np.asarray(log + self._scale[k] - fall)

    def _tabulated(self, x: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return u, which is NaN off the support and infinite at its ends, and the log-density."""
        x, (low, high) = numbers("x", x), (self._stretch.low, self._stretch.high)
        u = self._stretch.t(np.clip(x, low, high))
        near = np.where(np.isinf(u), np.clip(u, *self._edges[[0, -1]]), u)
        log = self._log_in_u(near) - self._stretch.log_jacobian(near)
        # At an end itself the density is zero, finite or infinite, as its exponent says.
        excess = np.where(u < 0, *self._decay) - 1
        at_end = np.where(np.abs(excess) < 1e-7, log, np.where(excess > 0, -np.inf, np.inf))
        log = np.where(np.isinf(u) & np.isfinite(log), at_end, log)
        outside = (x < low) | (x > high) | np.isinf(x)
        return np.where(outside, np.nan, u), np.where(outside, -np.inf, log)

    @pointwise
    def logpdf(self, x: ArrayLike) -> Floats:
        u, log = self._tabulated(x)
        beyond = (self._cut[0] & (u < self._edges[0])) | (self._cut[1] & (u > self._edges[-1]))
        if (beyond & np.isfinite(u)).any():
            raise RefusalError("the density is too far below float64's range there: pdf gives 0")
        return plain(log)

    @pointwise
    def pdf(self, x: ArrayLike) -> Floats:
        return self._exp(self._tabulated(x)[1])

    def _mass(self, u: np.ndarray, upper: bool) -> np.ndarray:
        """Return the density's mass above u, or below it."""
        k, place = locate(self._edges, u)
        scale = np.exp(self._scale[k]) * self._half[k]
        part, whole = series(self._partial[k], place), 2 * self._series[k, 0]
        inner = (
            self._above[k + 2] + scale * (whole - part) if upper else self._below[k] + scale * part
        )
        past, left = np.maximum(self._edges[0] - u, u - self._edges[-1]), u < self._edges[0]
        tail = np.where(left, self._below[0], self._above[-1])
        tail = tail * np.exp(-np.where(left, *self._decay) * np.maximum(past, 1e-300))
        return np.where(past > 0, np.where(left != upper, tail, self._below[-1] - tail), inner)

    def _side(self, x: ArrayLike, upper: bool) -> Floats:
        x, (low, high) = numbers("x", x), (self._stretch.low, self._stretch.high)
        value = self._mass(self._stretch.t(np.clip(x, low, high)), upper)
        held = np.array(list(self._atoms.values()))
        sums = np.append(np.cumsum(held[::-1])[::-1], 0) if upper else np.append(0, np.cumsum(held))
        value = value + sums[np.searchsorted(list(self._atoms), x, side="right")]
        return plain(np.where(x < low, upper, np.where(x >= high, not upper, value.clip(0, 1))))

    @pointwise
    def cdf(self, x: ArrayLike) -> Floats:
        return self._side(x, False)

    @pointwise
    def sf(self, x: ArrayLike) -> Floats:
        return self._side(x, True)

    @pointwise
    def ppf(self, q: ArrayLike) -> Floats:
        q, (low, high) = levels(q), (self._stretch.low, self._stretch.high)
        if not self._below[-1]:
            low, high = min(self._atoms), max(self._atoms)
        found = np.where(q <= self._atoms.get(low, 0), low, high)
        inside = (q > self._atoms.get(low, 0)) & (1 - q >= self._atoms.get(high, 0))
        found[inside] = self._invert(q[inside], low, high)
        return plain(found)

    def _weighted(self, u: np.ndarray, log: np.ndarray, order: int, centre: float) -> np.ndarray:
        """Return ``(x - centre)^order exp(log)``, though x itself may overflow."""
        grows = np.where(u < 0, math.isinf(self._stretch.low), math.isinf(self._stretch.high))
        bounded = np.where(grows, u.clip(-600, 600), u)
        away = self._stretch.x(bounded) - centre
        with np.errstate(divide="ignore", over="ignore"):
            size = np.log(np.abs(away)) + grows * np.abs(u - bounded)
            return np.asarray(np.sign(away) ** order * np.exp(log + order * size))

    def _panel_moments(self, order: int, centre: float) -> np.ndarray:
        """Return each panel's part of a moment, between those of the two tails."""
        values = self._weighted(nodes(self._edges), self._scale[:, None], order, centre)
        inner = np.where(self._shape != 0, values, 0) * self._shape @ WEIGHTS * self._half
        rates = self._decay - order * np.isinf([self._stretch.low, self._stretch.high])
        outer = self._weighted(self._edges[[0, -1]], self._outer, order, centre)
        heavy = (rates <= 1e-9 * (rates < self._decay)) & np.isfinite(self._outer)
        ends = np.array([-1.0, 1.0]) ** order * np.inf
        outer = np.where(heavy, ends, outer / np.where(rates > 0, rates, 1))
        return np.concatenate([outer[:1], inner, outer[1:]])

    def _moment(self, order: int, centre: float) -> float:
        held = sum(mass * (x - centre) ** order for x, mass in self._atoms.items())
        parts = self._panel_moments(order, centre)
        if parts.min() == -math.inf and parts.max() == math.inf:
            raise RefusalError("the law has no mean: both of its tails are too heavy")
        return float(parts.sum() + held)

    def mean(self) -> float:
        # About the median, so that a narrow law far from zero keeps its digits.
        median = float(self.ppf(0.5))
        return median + self._moment(1, median)

    def var(self) -> float:
        mean = self.mean()
        return math.inf if math.isinf(mean) else self._moment(2, mean)

    def _noise(self) -> np.ndarray:
        """Return each panel's error, in the units of its shape."""
        return np.zeros(len(self._half))

    def _slope(self, u: Floats) -> float:
        """Return the slope in u of ln pdf."""
        k, place = locate(self._edges, np.asarray(u))
        rise = series(self._shape[k] @ SLOPE @ FIT, place) / self._half[k]
        return float(rise / series(self._series[k], place) - self._stretch.jacobian_slope(u))

    def modes(self) -> list[float]:
        found = {x for x, mass in self._atoms.items() if mass > 1e-10}
        clear = self._shape > 1e4 * self._noise()[:, None] + 1e-9 * self._shape.max(axis=1)[:, None]
        clear &= self._scale[:, None] > self._scale.max() - 740
        u, rows = nodes(self._edges)[clear], np.nonzero(clear)[0]
        log = self._log_in_u(u) - self._stretch.log_jacobian(u)
        if not u.size or np.ptp(log) < 1e-8:
            return sorted(found)
        for k in summits(log, 1e-8 + 10 * self._noise()[rows] / self._shape[clear]):
            level = [np.ptp(part) < 1e-8 for part in (log[: k + 1], log[k:])]
            if not any(level):
                turns = self._slope(u[k - 1]) > 0 > self._slope(u[k + 1])
                at = root_between(self._slope, u[k - 1], u[k + 1], 1e-16) if turns else u[k]
                found.add(float(self._stretch.x(at)))
            elif clear[-(side := level.index(True)), -side] and not self._cut[side]:
                found.add((self._stretch.low, self._stretch.high)[side])
            else:
                raise RefusalError("a mode lies where the law has too little mass to resolve it")
        return sorted(found)
