"""A diffusion's stationary density, and Poisson counts from it, for many parameter sets at once.

The coordinate is ``t = ln(x - low) - ln(1 - (x - low)/(high - low))``. It spans the reals, and is
near ln x for abundances far from both ends, wherever the parameters put those.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy as sp
from scipy import special

from theory import Diffusion
from theory._numerics.errors import RefusalError
from theory._numerics.special import log_gamma_density
from theory._symbolic.expressions import vectorised
from theory._symbolic.landmarks import JUMPS
from validate._fitting._own._mesh import GAUSS, Mesh, harmless, march
from validate._fitting._quadrature import log_sum
from validate._fitting._sample import Sample
from validate._fitting._special import Array

_REACH = 50.0  # of the mesh beyond the data, in t; further out the density is a power
_GRAIN = 18.0  # nearer to an end than exp(-_GRAIN) of it, x is too coarse for the rates


def _largest_summed(level: int) -> float:
    """Return the count up to which the mesh resolves Poisson's kernel."""
    return 100.0 * 9**level


def _mesh(sample: Sample, level: int) -> Mesh:
    logs = np.log(sample.values)
    middle = sample.mean(logs)
    spread = max(np.sqrt(sample.mean((logs - middle) ** 2)), 1e-7)
    least, most = logs[0] - spread, logs[-1] + spread
    summed = _largest_summed(level)

    def width(t: float) -> float:
        step = min(spread, 0.6) / 3**level + max(least - t, t - most, 0) / (4 * 2**level)
        if sample.discrete and t < np.log(summed) + 1.2:
            step = min(step, 2 * np.exp(-max(t, -2) / 2))
        return float(min(step, 4))

    below = march(middle, min(least, 0 if sample.discrete else least) - _REACH, width)[:0:-1]
    return Mesh(np.r_[below, march(middle, most + _REACH, width)], False, below.size)


@dataclass(frozen=True, eq=False)
class DiffusionTable:
    """The unnormalised density of t at the nodes of a mesh, and as an exponential beyond it."""

    mesh: Mesh
    logs: Array
    ends: Array  # the logs at the first and the last edge
    slopes: Array  # there
    low: Array
    span: Array
    valid: Array
    summed: float  # see `_largest_summed`; 0 for a density
    cut: bool  # whether the support goes on below zero

    def _t(self, x: Array) -> Array:
        y = (x - self.low).clip(0, self.span)
        return np.log(y) - np.log1p(-y / self.span)

    @cached_property
    def _x(self) -> Array:
        return self.low + 1 / (np.exp(-self.mesh.rule[0].ravel()) + 1 / self.span)

    @cached_property
    def _masses(self) -> Array:
        """The log of each node's mass."""
        return (self.logs + np.log(self.mesh.rule[1])).reshape(len(self.logs), -1)

    def _at(self, t: Array) -> Array:
        first, last = self.mesh.edges[[0, -1]]
        out = self.mesh.interpolate(self.logs, t.clip(first, last))
        out = np.where(t < first, self.ends[:, :1] + self.slopes[:, :1] * (t - first), out)
        return np.where(t > last, self.ends[:, 1:] + self.slopes[:, 1:] * (t - last), out)

    def _log_pdf(self, x: Array) -> Array:
        t, y = self._t(x), x - self.low
        logs = self._at(t)
        # A value far above every node shows a law that the mesh does not resolve.
        logs[logs > self.logs.max(axis=(1, 2))[:, None] + 2] = np.nan
        return np.where(np.isfinite(t), logs - np.log(y) - np.log1p(-y / self.span), -np.inf)

    @cached_property
    def _above_edges(self) -> Array:
        """The log of the mass above each edge."""
        panels = log_sum(self._masses.reshape(-1, GAUSS[0].size)).reshape(len(self.logs), -1)
        masses = np.hstack([panels, self.ends[:, 1:] - np.log(-self.slopes[:, 1:])])
        return np.logaddexp.accumulate(masses[:, ::-1], axis=1)[:, ::-1]

    @property
    def log_total(self) -> Array:
        """The log of the whole mass."""
        below = self.ends[:, :1] - np.log(self.slopes[:, :1])
        return np.logaddexp(self._above_edges[:, :1], below)

    def log_above(self, x: Array) -> Array:
        """Return the log of the mass above each of `x`."""
        edges, rows = self.mesh.edges, np.arange(len(self.logs))[:, None]
        t = self._t(x)
        inside = t.clip(edges[0], edges[-1])
        panel = self.mesh.panel_of(inside)
        half = (edges[panel + 1] - inside)[..., None] / 2
        nodes = (inside[..., None] + half * (1 + GAUSS[0])).reshape(len(t), -1)
        parts = self._at(nodes).reshape(len(rows), x.size, -1) + np.log(half * GAUSS[1])
        out = np.logaddexp(np.logaddexp.reduce(parts, axis=2), self._above_edges[rows, panel + 1])
        out = np.where(t > edges[-1], out + self.slopes[:, 1:] * (t - edges[-1]), out)
        slope = self.slopes[:, :1]
        rest = self.ends[:, :1] + np.log(-np.expm1(slope * (t - edges[0])) / slope)
        return np.where(t < edges[0], np.logaddexp(out, rest), out)

    def _gamma_average(self, n: Array, above: bool) -> Array:
        """Return the log of the mean density of ln x, or mass above x, for x gamma of shape n."""
        z, weights = special.roots_hermitenorm(int(6 + 6 * np.log10(self.summed / 10)))
        shape = np.minimum(n, 1e16)[:, None]
        u = z / np.sqrt(shape)
        kernel = log_gamma_density(u, shape) + z**2 / 2 + np.log(weights / np.sqrt(shape))
        x = (n[:, None] * np.exp(u)).ravel()
        values = self.log_above(x) if above else self._log_pdf(x) + np.log(x)
        return np.logaddexp.reduce(values.reshape(len(values), n.size, -1) + kernel, axis=2)

    def _counts(self, n: Array, lower: float) -> Array:
        x, masses = self._x, self._masses
        if lower > self.summed:
            seen = self._gamma_average(np.array([lower]), above=True)
        else:
            chance = -np.expm1(-x) if lower == 1 else special.gammainc(lower, x)
            beyond = self._above_edges[:, -1] + np.log(chance[:, -1])
            seen = np.logaddexp(log_sum(masses + np.log(chance)), beyond)[:, None]
        out, small = np.empty((len(masses), n.size)), n <= self.summed
        near = (x < 2 * self.summed + 100).any(axis=0)
        if small.any() and near.any():
            x, k = x[:, near, None], n[small]
            # A factor x goes with the masses, which may grow without limit towards zero.
            kernel = np.exp((k - 1) * np.log(x) - x - special.gammaln(k + 1))
            scaled = np.exp(np.minimum(masses[:, near] + np.log(x[..., 0]) - seen, 600))
            summed = scaled @ kernel[0] if len(x) == 1 else (scaled[:, None] @ kernel)[:, 0]
            out[:, small] = np.log(summed)
        else:
            out[:, small] = -np.inf
        if not small.all():
            out[:, ~small] = self._gamma_average(n[~small], above=False) - np.log(n[~small]) - seen
        return out

    def _narrow_counts(self, rows: Array, n: Array, lower: float) -> Array:
        """Sum round each law's own peak, as it may be far narrower than the mesh or the kernel."""
        own = replace(self, logs=self.logs[rows], ends=self.ends[rows], slopes=self.slopes[rows])
        low, span = (np.broadcast_to(a, (rows.size, 1))[rows] for a in (self.low, self.span))
        t, h = self.mesh.rule[0].ravel()[own._masses.argmax(axis=1)][:, None], 1e-4
        for _ in range(5):
            before, here, after = own._at(t + h * np.array([-1, 0, 1])).T[:, :, None]
            bend = (2 * here - before - after) / h**2
            t = t + ((after - before) / (2 * h * bend)).clip(-1, 1)
        z, weights = special.roots_hermitenorm(24)
        nodes = t + z / np.sqrt(bend)
        masses = own._at(nodes) + z**2 / 2 + np.log(weights)
        masses -= masses.max(axis=1, keepdims=True)
        x = low + 1 / (np.exp(-nodes) + 1 / span)
        kernel = log_gamma_density(np.log(x[:, None] / n[:, None]), n[:, None]) - np.log(n)[:, None]
        seen = log_sum(masses + np.log(special.gammainc(lower, x)))
        return np.logaddexp.reduce(masses[:, None] + kernel, axis=2) - seen[:, None]

    def _is_narrow(self) -> Array:
        shares = special.softmax(self._masses, axis=1)
        t = self.mesh.rule[0].ravel()
        variance = (shares * (t - (shares @ t)[:, None]) ** 2).sum(axis=1)
        return self.valid & (variance * np.maximum((shares * self._x).sum(axis=1), 30) < 0.5)

    def logp(self, x: Array, lower: float) -> Array:
        """Return the log-density or log-probability of `x`, given at least `lower`."""
        if self.summed:
            out = self._counts(x, lower)
            if (narrow := self._is_narrow()).any():
                out[narrow] = self._narrow_counts(narrow, x, lower)
        else:
            out = self._log_pdf(x)
            out -= self.log_above(np.array([lower])) if lower else self.log_total
        return np.where(self.valid[:, None], out, -np.inf)

    def mean(self) -> Array:
        """Return the mean."""
        rate = self.slopes[:, 1] + np.isinf(self.span[:, 0])
        beyond = self.ends[:, 1] + np.log(self._x[:, -1] / -rate)
        moment = np.logaddexp(log_sum(self._masses + np.log(self._x)), beyond)
        return np.exp(moment - self.log_total[:, 0])

    def remarks(self) -> list[str]:
        """Return what a user should know of the first parameter set."""
        notes = ["the support goes below zero, so the law is taken given x > 0"] * self.cut
        if abs(self.slopes[0, 0]) < 1e-12:
            notes.append(
                "the lower end absorbs, so this is the law in the limit of rare immigration"
            )
        return notes


class DiffusionLaw:
    """A diffusion's rates, compiled once."""

    def __init__(self, model: Diffusion, symbols: list[sp.Symbol], sample: Sample, level: int):
        (_, variance, support), x = model._ito, model.x
        if any(model._walls()):
            raise ValueError("an end absorbs, so there is no stationary law: leave absorbing out")
        if any(jump.has(x) for jump in variance.atoms(*JUMPS)):
            raise RefusalError("a variance that may jump cannot be fitted: smooth it, as with tanh")
        least, most = sample.values[[0, -1]]
        low, high = support
        slack = sample.discrete * (8 * np.sqrt(most) + 8)
        if (high.is_number and most - slack >= high) or (low.is_number and least + slack <= low):
            raise ValueError(
                f"the support is ({low}, {high}), but the abundances run from {least:g} to "
                f"{most:g}: write the model in their unit, or rescale them"
            )
        self._cut = bool(low.is_extended_negative)
        self._slope, self._variance, self._low, self._high = (
            vectorised(expr, x, *symbols) for expr in (model._slope, variance, low, high)
        )
        self._fixed = not (low.free_symbols or high.free_symbols)
        self._summed = _largest_summed(level) * sample.discrete
        self.mesh = _mesh(sample, level)

    def table(self, values: Array) -> DiffusionTable:
        """Return the law at each row of the symbols' values."""
        columns, nodes = values.T[:, :, None], self.mesh.rule[0]
        origin, some = np.zeros((1, 1)), columns[:, :1] if self._fixed else columns
        low = np.maximum(self._low(origin, *some), 0)
        span = self._high(origin, *some) - low
        t = nodes.ravel().clip(np.log(low) - _GRAIN, np.log(span) + _GRAIN)
        y = 1 / (np.exp(-t) + 1 / span)
        room = 1 / (1 + np.exp(t) / span)
        slopes = self._slope(low + y, *columns) * y * room + 2 * room - 1
        slopes = np.broadcast_to(slopes, (len(values), nodes.size))
        faults = np.isnan(slopes)
        # Where a rate overflows, the nearest slope towards the data goes on.
        if faults.any():
            places = np.arange(nodes.size)
            before = np.maximum.accumulate(np.where(faults, -1, places), axis=1)
            held = np.where(before < 0, (~faults).argmax(axis=1)[:, None], before)
            slopes = np.take_along_axis(slopes, held, axis=1)
        slopes = slopes.clip(-1e100, 1e100)
        logs, at_edges = self.mesh.accumulate(slopes.reshape(-1, *nodes.shape))
        valid = (slopes[:, 0] > -1e-12) & (slopes[:, -1] < 0) & (span[:, 0] > 0)
        valid &= ~(self._variance(low + y, *columns) < 0).any(axis=1)
        if faults.any():
            valid &= harmless(faults.reshape(logs.shape), logs)
        ends, outer = at_edges[:, [0, -1]], slopes[:, [0, -1]]
        return DiffusionTable(
            self.mesh, logs, ends, outer, low, span, valid, self._summed, self._cut
        )
