"""A diffusion's scale and speed densities to any precision, at Chebyshev nodes on panels."""

import bisect
import dataclasses
import functools
import itertools
import math
from collections.abc import Iterable, Sequence

import numpy as np

from theory._numerics.errors import RefusalError
from theory._numerics.panels import RUNNING, nodes
from theory._numerics.precision import context, to_mp
from theory._numerics.types import Context, Mpf, Real
from theory._symbolic.evaluate import Evaluator
from theory.diffusion._ends import Range
from theory.diffusion._journey import summed
from theory.diffusion._mesh import Mesh
from theory.diffusion._rates import Forms, PreciseStretch, Support

NATS_PER_PANEL = 20
# Digits lost where a function falls by that much across a panel.
SPARE = 15
# Of panels times nodes, and of nodes on one panel.
MAX_NODES, MAX_ORDER = 60_000, 260


@dataclasses.dataclass(frozen=True)
class Exact:
    """The drift and the variance from each end, with every value put in, and the support."""

    drift: Forms
    variance: Forms
    support: Support

    def stretch(self, ctx: Context) -> PreciseStretch:
        """Return the coordinate u in a context."""
        return PreciseStretch(ctx, *(Evaluator(ctx)(end, {}) for end in self.support))


def log_scale(mesh: Mesh, origin: float) -> np.ndarray:
    """Return ln s at the nodes of a float64 mesh, less its value near `origin`."""
    return summed(mesh.k @ RUNNING * mesh.half[:, None], mesh.index(origin))


def needed(
    within: Range, mesh: Mesh, core: tuple[float, float], weights: Iterable[np.ndarray], digits: int
) -> tuple[float, float]:
    """Return the range of u beyond which s and these log-weights are negligible, or powers."""
    depth, u, found = digits * math.log(10) + 10, nodes(mesh.edges), []
    live = [u[log > log.max() - depth] for log in weights]
    for side, (bound, inner) in enumerate(zip(within.bounds, core, strict=True)):
        outward = 2 * side - 1
        places = [np.array([inner]), *live]
        beyond = outward * (u - inner) > 0
        if bound.keeps and beyond.any():
            log = log_scale(mesh, inner)[beyond]
            places.append(u[beyond][log > log.max() - depth])
        far = float((outward * np.concatenate(places)).max())
        if bound.tail is None:
            found.append(bound.u)
            continue
        further = (outward * u)[outward * u > far]
        far = further.min() if further.size > 1 else math.inf
        found.append(outward * min(far, max(outward * inner, 0) + 1.2 * depth))
    return found[0], found[1]


@functools.lru_cache(maxsize=4)
def _rules(size: int, bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Return whole numbers: 2^bits times the rules for running integrals and for the last terms."""
    ctx = context(int(bits / 3.3) + 5)
    table = [int(ctx.ldexp(ctx.cospi(ctx.mpf(k) / (2 * size)), bits)) for k in range(4 * size)]
    # The nodes rise, so their angles fall.
    angles = np.append(2 * np.arange(size)[::-1] + 1, [0, 2 * size])
    waves = np.array(table, object)[np.outer(np.arange(size + 1), angles) % (4 * size)]
    fit = np.vstack([2 * waves[:size, :size] // size, np.zeros((2, size), object)])
    integral = np.array([(fit[k - 1] - fit[k + 1]) // (2 * k) for k in range(1, size + 1)])
    since = waves[1:, :-1] - waves[1:, -1:]
    return integral.T.dot(since) >> bits, fit[size - 2 : size].T


class Grid:
    """Panels over `span` that have the exact `points` among their edges.

    A function is an array of mpmath numbers with a row for each panel. Beyond a side that is not
    `closed`, every function is taken to go on as a power of x.
    """

    def __init__(
        self,
        outer: Context,
        exact: Exact,
        within: Range,
        span: tuple[float, float],
        points: Sequence[Real] = (),
    ) -> None:
        self.ctx = ctx = context(outer.dps + SPARE)
        self._exact, self.stretch, self._size = exact, exact.stretch(ctx), outer.dps * 5 // 4 + 26
        self._closed = [bound.tail is None for bound in within.bounds]
        if self._size > MAX_ORDER:
            raise RefusalError("this did not settle within 180 working digits: ask for fewer")
        self._running, self._last = _rules(self._size, ctx.prec)
        self._places = np.array(
            [-ctx.cospi((j + ctx.mpf(0.5)) / self._size) for j in range(self._size)]
        )
        self._weights = [ctx.mpf((weight, -ctx.prec)) for weight in self._running[:, -1]]
        self._evaluator, self._tolerance = Evaluator(ctx), outer.eps * 100
        given = [self.stretch.t(to_mp(ctx, x)) for x in points]
        plain = (
            u
            for u in self._first_edges(within, span)
            if all(abs(u - v) > 1e-9 * (1 + abs(u)) for v in given)
        )
        pending = list(itertools.pairwise(sorted({*given, *map(ctx.mpf, plain)})))[::-1]
        panels: list[tuple[np.ndarray, ...]] = []
        level, self.edges = ctx.zero, [pending[-1][0]]
        while pending:
            self._check_size(len(panels) + len(pending))
            left, right = pending.pop()
            if (panel := self._panel(left, right)) is None:
                pending += [((left + right) / 2, right), (left, (left + right) / 2)]
                continue
            u, x, s, m, rise = panel
            panels.append((u, x, s * ctx.exp(level), m * ctx.exp(-level)))
            level += rise
            self.edges.append(right)
        self.u, self.x, self.s, self.m = map(np.array, zip(*panels, strict=True))
        self._half = np.diff(np.array(self.edges)) / 2

    def _check_size(self, panels: float) -> None:
        if not panels * self._size <= MAX_NODES:
            raise RefusalError(
                f"with dps this needs over {MAX_NODES:,} nodes, the limit, since the drift is "
                "strong beside the noise: leave dps out"
            )

    def _first_edges(self, within: Range, span: tuple[float, float]) -> np.ndarray:
        u = np.linspace(*span, 4001)
        with np.errstate(over="ignore", invalid="ignore"):
            k, log_q = within.coefficients(u)
            need = (np.abs(k) + np.abs(np.gradient(log_q, u))) / NATS_PER_PANEL + 1 / (
                3 + np.abs(u)
            )
        count = np.append(0, np.cumsum((need[1:] + need[:-1]) / 2 * np.diff(u)))
        self._check_size(count[-1])
        return np.interp(np.linspace(0, count[-1], math.ceil(count[-1]) + 1), count, u)

    def _times(self, values: np.ndarray, rule: np.ndarray) -> np.ndarray:
        """Return ``values @ rule``. Whole numbers multiply ten times faster than mpmath's."""
        ctx = self.ctx
        if not (top := max(map(abs, values))):
            return np.full(rule.shape[1], ctx.zero)
        shift = ctx.prec - ctx.mag(top)
        whole = np.array([int(ctx.ldexp(value, shift)) for value in values], object)
        return np.array([ctx.mpf((total, -shift - ctx.prec)) for total in whole.dot(rule)])

    def _panel(
        self, left: Mpf, right: Mpf
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Mpf] | None:
        """Return u, x, s and m, with s = 1 at the left, and the rise of ln s; None if too wide."""
        ctx, half, rows = self.ctx, (right - left) / 2, []
        for u in (self._places + 1) * half + left:
            x, y, upper, jacobian = self.stretch.at(u)
            drift, variance = (
                ctx.re(self._evaluator(forms[upper], {forms[2]: y}))
                for forms in (self._exact.drift, self._exact.variance)
            )
            rows.append((u, x, 2 * drift / variance * jacobian * half, jacobian, variance))
        u, x, pull, jacobian, variance = np.array(rows).T
        potential = self._times(pull, self._running)
        growth = np.array([ctx.exp(value) for value in potential[:-1]])
        s, m = jacobian / growth, 2 * growth * jacobian / variance
        for values, size in ((pull, 1 + max(map(abs, pull))), (s, min(s)), (m, min(m))):
            if max(map(abs, self._times(values, self._last))) > self._tolerance * size:
                return None
        return u, x, s, m, -potential[-1]

    def edge(self, x: Real) -> int:
        """Return which edge is at one of the `points`."""
        return self.edges.index(self.stretch.t(to_mp(self.ctx, x)))

    def _beyond(self, f: np.ndarray, side: int) -> Mpf:
        ctx, order = self.ctx, slice(None, None, -1 if side else 1)
        (outer, inner), (near, far) = f[-side, order][:2], self.u[-side, order][:2]
        if self._closed[side] or not outer or not inner / outer > 1:
            return ctx.zero
        rate = ctx.log(inner / outer) / abs(far - near)
        return outer * ctx.exp(-rate * abs(near - self.edges[-side])) / rate

    def running(
        self, f: np.ndarray, side: int, beyond: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the integral of `f` from one side, at the nodes and at the edges."""
        order = slice(None, None, -1 if side else 1)
        totals, rows = [self._beyond(f, side) if beyond else self.ctx.zero], []
        for values, half in zip(f[order, order], self._half[order], strict=True):
            sums = self._times(values, self._running) * half + totals[-1]
            rows.append(sums[:-1])
            totals.append(sums[-1])
        return np.array(rows)[order, order], np.array(totals)[order]

    def total(self, f: np.ndarray) -> Mpf:
        """Return the integral of `f` over everything."""
        sums = (self.ctx.fdot(row, self._weights) for row in f)
        return self.ctx.fdot(sums, self._half) + self._beyond(f, 0) + self._beyond(f, 1)

    def value(self, f: np.ndarray, u: Mpf) -> Mpf:
        """Return `f` at a point within the panels, by the barycentric formula."""
        ctx, k = self.ctx, min(max(bisect.bisect(self.edges, u) - 1, 0), len(f) - 1)
        gaps = self.u[k] * -1 + u
        if not all(gaps):
            return ctx.mpf(f[k, list(gaps).index(0)])
        weights = [(-1) ** j * ctx.sqrt(1 - at**2) / gaps[j] for j, at in enumerate(self._places)]
        return ctx.fdot(weights, f[k]) / ctx.fsum(weights)
