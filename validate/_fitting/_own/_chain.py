"""A chain's stationary law on the states from 1 up, for many parameter sets at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp

from theory import BirthDeath
from theory._numerics.errors import RefusalError
from theory._symbolic.expressions import vectorised
from theory._symbolic.landmarks import KINKS
from validate._fitting._own._mesh import ORDER, Mesh, harmless, march
from validate._fitting._quadrature import log_sum
from validate._fitting._sample import Sample
from validate._fitting._special import Array

LARGEST_STATE = 1e10  # the log of a ratio of rates is rounded, and so many roundings add up
_BEYOND = np.array([1e14, 1e20, 1e40])


def _mesh(sample: Sample, level: int, smooth: bool) -> Mesh:
    least, most = sample.values[[0, -1]]
    if most > LARGEST_STATE:
        raise RefusalError(
            f"a chain is fitted to counts up to {LARGEST_STATE:g}, not {most:.3g}: "
            "fit its diffusion() instead"
        )
    exact, finer = np.clip(1.5 * most, 64, 512 if smooth else 2048) * 3**level, 2**level
    spread = (most - least + 4 * np.sqrt(most)) / 3

    def width(n: float) -> float:
        if n < exact:
            return ORDER
        outside = max(least - n, n - most, 0)
        step = min(n / 4 if n < 30 * most else n, max(spread, outside / 2))
        return max(ORDER, round(step / finer))

    # The truncation point is an edge. States below 1 only fill the first panel.
    below = march(sample.lower, 1, lambda n: min(width(n), max(ORDER, n // 5)))[:0:-1]
    edges = np.r_[below, march(sample.lower, max(1e10, 100 * most), width)]
    return Mesh(edges, True, int(np.searchsorted(edges, np.median(sample.values), "right")) - 1)


@dataclass(frozen=True, eq=False)
class ChainTable:
    """The unnormalised law at the nodes of a mesh, and as a power beyond it."""

    mesh: Mesh
    logs: Array
    shares: Array  # of each node: 0 where the chain has ended, and a fraction at a fractional top
    last: Array  # the log at the last edge
    power: Array  # minus the slope of the log there, in ln n
    top: Array
    log_zero: Array  # of the state 0, relative to the state 1
    valid: Array
    clipped: Array  # whether the chain ends because its birth rate turns negative

    def _log_sum(self, lower: float, order: int = 0) -> Array:
        """Return the log of the sum of ``n^order`` times the law, from `lower` on."""
        nodes, weights = self.mesh.rule
        far, first = self.mesh.edges[-1], int(np.searchsorted(self.mesh.edges, lower, "right")) - 1
        weights = (self.shares * weights * nodes**order)[:, first:].reshape(len(self.logs), -1)
        logs = np.where(weights > 0, self.logs[:, first:].reshape(weights.shape), -np.inf)
        rest = self.last + (order + 1) * np.log(far) - np.log(self.power - order - 1)
        rest = np.where(self.last > -np.inf, rest, -np.inf)
        return np.logaddexp(log_sum(logs, weights), rest)

    def logp(self, n: Array, lower: float) -> Array:
        """Return the log-probabilities of `n`, given a count of at least `lower`."""
        far = self.mesh.edges[-1]
        out = self.mesh.interpolate(self.logs, np.minimum(n, far)[None])
        if n.max() > far:
            out = np.where(n > far, self.last[:, None] - self.power[:, None] * np.log(n / far), out)
        out += np.log((self.top[:, None] - n + 1).clip(0, 1)) - self._log_sum(lower)[:, None]
        return np.where(self.valid[:, None], out, -np.inf)

    def mean(self) -> Array:
        """Return the mean, with the state 0 included."""
        zero = self.log_zero + self.mesh.interpolate(self.logs, np.ones((1, 1)))[:, 0]
        return np.exp(self._log_sum(1, 1) - np.logaddexp(self._log_sum(1), zero))

    def remarks(self) -> list[str]:
        """Return what a user should know of the first parameter set."""
        notes = []
        if self.log_zero[0] == np.inf:
            notes.append("the state 0 absorbs, so this is the law in the limit of rare immigration")
        if self.clipped[0]:
            notes.append(f"the birth rate turns negative near n={self.top[0]:.3g}: the chain ends")
        return notes


class ChainLaw:
    """A chain's rates, compiled once."""

    def __init__(self, model: BirthDeath, symbols: list[sp.Symbol], sample: Sample, level: int):
        birth, death, top = map(model._filled, (model.birth, model.death, model.top))
        if top.is_number and sample.values[-1] > top:
            raise ValueError(f"the chain ends at {top}, but a count is {sample.values[-1]:.0f}")
        self._birth, self._death = (vectorised(e, model.n, *symbols) for e in (birth, death))
        self._top = vectorised(top, model.n, *symbols)
        kinked = any(rate.has(*KINKS) for rate in (birth, death))
        self.mesh = _mesh(sample, level, smooth=not (kinked or top.free_symbols))

    @cached_property
    def _states(self) -> Array:
        """The state 0, the nodes, and a few states far beyond them."""
        nodes, exact = self.mesh.rule[0], self.mesh.exact[:, None]
        return np.r_[0, np.where(exact, nodes.round(), nodes).ravel(), _BEYOND]

    def table(self, values: Array) -> ChainTable:
        """Return the law at each row of the symbols' values."""
        columns, n = values.T[:, :, None], self._states
        shape, inner = (len(values), *self.mesh.rule[0].shape), slice(1, -len(_BEYOND))
        births, deaths, top = (
            np.broadcast_to(rate(states, *columns), (len(values), states.size))
            for rate, states in ((self._birth, n), (self._death, n + 1), (self._top, n[:1]))
        )
        slopes = np.log(births / deaths)
        # The chain ends where births do, even if the formula goes on to negative values.
        stops = (n >= 1) & ((births <= 0) | (n >= top) | (slopes == -np.inf))
        ended = np.logical_or.accumulate(stops, axis=1)
        active = ~ended & (n >= 1)
        faults = active & ~np.isfinite(slopes)
        valid = ~(active & (deaths < 0)).any(axis=1) & (births[:, 0] >= 0) & (deaths[:, 0] >= 0)
        valid &= ~(active & (slopes > 1e-12))[:, -1] & ~(active & (slopes == np.inf))[:, inner].any(
            1
        )
        # Past the end the last slope goes on, so that its panel's polynomial stays tame.
        good = active & ~faults
        held = np.maximum.accumulate(np.where(good, np.arange(n.size), 0), axis=1)
        slopes = np.take_along_axis(np.where(good, slopes, 0), held, axis=1)
        logs, at_edges = self.mesh.accumulate(slopes[:, inner].reshape(shape))
        first = np.where(ended.any(axis=1), n[ended.argmax(axis=1)], np.inf)
        clipped = (first < top[:, 0]) & (births[np.arange(len(values)), ended.argmax(axis=1)] < 0)
        top = np.minimum(top[:, 0], first)
        shares = ((top[:, None] - n + 1).clip(0, 1) * (n >= 1))[:, inner].reshape(shape)
        if faults[:, inner].any():
            valid &= harmless(faults[:, inner].reshape(shape), np.where(shares, logs, -np.inf))
        edges = self.mesh.edges
        power = (at_edges[:, -2] - at_edges[:, -1]) / np.log(edges[-1] / edges[-2])
        last = np.where(top > edges[-1], at_edges[:, -1], -np.inf)
        log_zero = np.log(deaths[:, 0] / births[:, 0])
        return ChainTable(self.mesh, logs, shares, last, power, top, log_zero, valid, clipped)
