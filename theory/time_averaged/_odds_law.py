"""The odds closure's law of one species' abundance, between zero and the total."""

import math

import numpy as np
from numpy.typing import ArrayLike

from theory._distributions.base import levels, numbers, plain, pointwise
from theory._numerics.panels import FIT, INTEGRATE, WEIGHTS, locate, series
from theory._numerics.roots import root_between
from theory._numerics.types import Floats
from theory.time_averaged._laws import TwoSided
from theory.time_averaged._share import Table, tabulate

# So many nats below its peak, a density has left float64.
DEPTH = 760.0


class _Tail:
    """The mass below v, from each node's mass and that before the first edge."""

    def __init__(self, edges: np.ndarray, masses: np.ndarray, before: float) -> None:
        self._edges = edges
        self._density = masses / WEIGHTS @ FIT
        self._integral = self._density @ INTEGRATE
        self._below = np.cumsum(np.append(before, masses.sum(axis=1)))

    def mass(self, v: np.ndarray) -> np.ndarray:
        panel, place = locate(self._edges, v)
        part = series(self._integral[panel], place)
        return np.asarray((self._below[panel] + part).clip(0, 1))

    def inverse(self, q: np.ndarray) -> np.ndarray:
        """Return the v below which the mass is q; it is infinite beyond the edges."""
        panel = np.searchsorted(self._below[1:-1], q)
        # Column by column in memory, as `series` reads them.
        density, integral = (np.asfortranarray(m[panel]) for m in (self._density, self._integral))
        wanted, place = q - self._below[panel], np.zeros(q.shape)
        for halving in range(1, 5):
            excess = series(integral, place) - wanted
            place -= np.sign(excess) / 2**halving
        # The density is nearly constant across what is left, so Newton's steps reach rounding.
        for _ in range(4):
            excess = series(integral, place) - wanted
            slope = series(density, place).clip(5e-324)
            place = (place - excess.clip(-slope, slope) / slope).clip(-1, 1)
        v = self._edges[panel] + (place + 1) / 2 * np.diff(self._edges)[panel]
        return np.where(q <= self._below[0], -np.inf, np.where(q > self._below[-1], np.inf, v))


class OddsLaw(TwoSided):
    """The law of ``total`` times a share whose log-odds has the density of `table`."""

    _chunk = 20_000

    def __init__(self, table: Table, total: float) -> None:
        self._share, self._total = table.share, total
        self._table = table = tabulate(table.share, DEPTH, table.edges, everywhere=True)
        masses, ends = table.masses
        self._lower = _Tail(table.edges, masses, ends[0])
        self._upper = _Tail(-table.edges[::-1], masses[::-1, ::-1], ends[1])

    def _position(self, x: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return x, where it is inside the support, and v there."""
        x = numbers("x", x)
        inside = (x > 0) & (x < self._total)
        n, rest = x[inside], (self._total - x[inside]) / (self._share.S - 1)
        # The ratio keeps more digits, unless it underflows.
        ratio = np.log(np.maximum(n / rest, 1e-300))
        return x, inside, np.where(ratio > -690, ratio, np.log(n) - np.log(rest))

    def _log_density(self, v: np.ndarray) -> np.ndarray:
        """Return ln of the density of n, for v within the edges."""
        table = self._table
        panel, place = locate(table.edges, v)
        rises = table.local.slope @ FIT @ INTEGRATE * table.half[:, None]
        potential = table.potential[panel] + series(rises[panel], place)
        in_v = potential - self._share.at(v).log_variance - table.log_total
        return np.asarray(in_v - sum(self._share.logs(v)) - math.log(self._total))

    @pointwise
    def logpdf(self, x: ArrayLike) -> Floats:
        (x, inside, v), ends = self._position(x), self._table.edges[[0, -1]]
        result, held = np.full(x.shape, -np.inf), v.clip(*ends)
        result[inside] = np.where(v == held, self._log_density(held), -np.inf)
        # At an end the density is zero, finite or infinite, as its exponent says.
        for end, v, rate in zip((0, self._total), ends, self._share.rates(), strict=True):
            if (x == end).any():
                level = abs(rate - 1) < 1e-14
                result[x == end] = self._log_density(v[None]) if level else (1 - rate) * math.inf
        return plain(result)

    def _side(self, x: ArrayLike, upper: bool) -> Floats:
        x, inside, v = self._position(x)
        result = np.array((x > 0) != upper, dtype=float)
        result[inside] = self._upper.mass(-v) if upper else self._lower.mass(v)
        return plain(result)

    @pointwise
    def ppf(self, q: ArrayLike) -> Floats:
        q = levels(q)
        v, low = np.empty(q.shape), q <= 0.5
        v[low], v[~low] = self._lower.inverse(q[low]), -self._upper.inverse(1 - q[~low])
        # In two factors, since the share may underflow where the abundance does not.
        root = np.exp(self._share.logs(v)[0] / 2)
        return plain(self._total * root * root)

    def mean(self) -> float:
        return self._total / self._share.S

    def var(self) -> float:
        return self.mean() ** 2 * self._table.mean(self._table.local.excess**2)

    def modes(self) -> list[float]:
        # Either end of the support may be a mode.
        v = self._table.v.ravel()
        slope = self._share.density_slope(v)
        # Where the density is level, rounding would decide the sign.
        v, rising = v[np.abs(slope) > 1e-12], slope[np.abs(slope) > 1e-12] > 0
        if not v.size:
            return []
        peaks = [
            root_between(lambda t: self._share.density_slope(np.array(t)), v[k], v[k + 1], 1e-16)
            for k in np.flatnonzero(rising[:-1] & ~rising[1:])
        ]
        peaks = [-math.inf] * int(not rising[0]) + peaks + [math.inf] * int(rising[-1])
        return [float(n) for n in self._total * np.exp(self._share.logs(np.array(peaks))[0])]

    def __repr__(self) -> str:
        return f"<odds closure's law: median {self.ppf(0.5):.6g}, total {self._total:.6g}>"
