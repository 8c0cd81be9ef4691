"""The chance and the mean time of a first arrival, from the scale and speed densities alone."""

import dataclasses
import functools
import math

import numpy as np

from theory._numerics.errors import ConvergenceError, RefusalError
from theory._numerics.panels import (
    LEFT,
    RIGHT,
    RUNNING,
    SLOPE,
    WEIGHTS,
    divided,
    roughness,
    with_edge,
)
from theory._numerics.special import log_sum
from theory.diffusion._ends import Bound, Range
from theory.diffusion._mesh import Mesh, TooFine, Trim, build, first_edges
from theory.diffusion._sweep import Sweep, smooth_branch

AT_REST = np.zeros(1)
_STEP = 1e-200


@dataclasses.dataclass(frozen=True, eq=False)
class Scale:
    """The integral S of the scale density s from one bound, in logarithms.

    `lengths` is S/s at the nodes. S grows by `growth` from each left edge to each node, and last
    to the right edge. Behind a bound that returns every path, S counts as infinite.
    """

    lengths: np.ndarray
    growth: np.ndarray

    @classmethod
    def across(cls, mesh: Mesh, bound: Bound) -> "Scale":
        """Return the integral from the first edge of `mesh`, where `bound` is."""
        half, steep = mesh.half[:, None], mesh.steep
        rise = mesh.k @ RUNNING * half
        if not bound.keeps:
            return cls(np.full(mesh.k.shape, np.inf), np.zeros_like(rise))
        # The panel's own part of S, over s at its left edge and over s at the point itself.
        by_edge = np.empty_like(rise)
        by_edge[~steep] = np.log(np.exp(rise[~steep, :-1]) @ RUNNING * half[~steep])
        by_edge[steep] = 0
        by_point = by_edge - rise
        k, up = mesh.k[steep], rise[steep]
        length = 1 / np.abs(smooth_branch(k, np.zeros_like(k), half[steep], k))
        first, here, fade = (length @ LEFT)[:, None], with_edge(length), np.exp(-np.abs(up))
        log = np.log(np.where(up > 0, here - first * fade, first - here * fade))
        by_edge[steep], by_point[steep] = log + up.clip(min=0), log - up.clip(max=0)
        at_edges = [cls._beyond(mesh, bound)]
        for step, own in zip(rise[:-1, -1], by_point[:-1, -1], strict=True):
            at_edges.append(np.logaddexp(at_edges[-1] - step, own))
        before = np.array(at_edges)[:, None]
        return cls(np.logaddexp(before - rise, by_point)[:, :-1], np.logaddexp(0, by_edge - before))

    @staticmethod
    def _beyond(mesh: Mesh, bound: Bound) -> float:
        """Return ln(S/s) at the first edge."""
        if bound.tail is None:
            return -math.inf
        if bound.tail.steady and not mesh.cut[0]:
            return -math.log(bound.tail.scale_rate)
        if not mesh.cut[0] and np.cumsum(mesh.rise).max() < 35:
            raise RefusalError(
                f"the scale density falls too slowly towards {bound.tail.position:g}, and as no "
                "power law: stop short of that end"
            )
        return -math.log(abs(mesh.k[0] @ LEFT))


def summed(growth: np.ndarray, edge: int) -> np.ndarray:
    """Return a function at the nodes, less its value at one edge, from its `growth` on each panel.

    Sums run outward from that edge, since far panels hold astronomic values.
    """
    steps = growth[:, -1]
    level = np.concatenate([-np.cumsum(steps[:edge][::-1])[::-1], [0], np.cumsum(steps[edge:])])
    with np.errstate(invalid="ignore"):
        return level[:-1, None] + growth[:, :-1]


@dataclasses.dataclass(frozen=True)
class Journey:
    """From `start`, in u, to whichever bounds of `within` are `targets`."""

    within: Range
    start: float
    targets: tuple[bool, bool]

    @property
    def certain(self) -> bool:
        """Whether every path arrives."""
        others = [
            b for b, wanted in zip(self.within.bounds, self.targets, strict=True) if not wanted
        ]
        for other in others:
            if other.tail is not None:
                other.tail.require_trend()
        return not any(other.keeps for other in others)

    @property
    def _core(self) -> tuple[float, float]:
        low, high = (
            bound.u if wanted else self.start
            for bound, wanted in zip(self.within.bounds, self.targets, strict=True)
        )
        return low, high

    @functools.cached_property
    def mesh(self) -> Mesh:
        """A mesh for the scale density; it stops early only for rates that never calm down."""
        edges = first_edges(self.within, {self.start, *self._core})
        try:
            return build(self.within, edges, AT_REST)
        except TooFine:
            for depth in 800 * 4.0 ** np.arange(8):
                mesh = build(self.within, edges, AT_REST, Trim(self._core, depth))
                first, last = map(mesh.index, self._core)
                nets = abs(mesh.rise[:first].sum()), abs(mesh.rise[last:].sum())
                if all(net > 100 or not cut for net, cut in zip(nets, mesh.cut, strict=True)):
                    return mesh
            raise

    def log_chance(self) -> float:
        """Return the logarithm of the chance of ever arriving."""
        if self.certain:
            return 0.0
        side = self.targets.index(False)
        mesh = self.mesh.facing(side)
        growth = Scale.across(mesh, self.within.bounds[side]).growth
        return -float(growth[mesh.index(-self.start if side else self.start) :, -1].sum())

    def log_local(self, mesh: Mesh) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return ln of the time spent per unit of u at each node, by a path that starts there.

        Also return ln S from each bound, less its value at the start.
        """
        lengths, since = [], []
        for side, bound in enumerate(self.within.bounds):
            faced, order = mesh.facing(side), slice(None, None, -1 if side else 1)
            scale = Scale.across(faced, bound)
            lengths.append(scale.lengths[order, order])
            edge = faced.index(-self.start if side else self.start)
            since.append(summed(scale.growth, edge)[order, order])
        return mesh.log_q - np.logaddexp(-lengths[0], -lengths[1]), since

    def log_stay(self, mesh: Mesh) -> np.ndarray:
        """Return, at the nodes, ln of the time that the paths which arrive spend per unit of u."""
        (log, since), edge = self.log_local(mesh), mesh.index(self.start)
        # Times the chance of coming by each point, given arrival.
        for side, part in enumerate((slice(None, edge), slice(edge, None))):
            if self.targets[1 - side]:
                log[part] -= since[1 - side][part]
            if not self.targets[side]:
                log[part] += since[side][part]
        return log

    def _log_means(self, mesh: Mesh) -> np.ndarray:
        """Return ln of the mean time from each node: the transform's slope, by a complex step."""
        logs = []
        for side in (side for side in (0, 1) if self.targets[1 - side]):
            order = slice(None, None, -1 if side else 1)
            sweep = Sweep(mesh.facing(side), self.within.bounds[side], np.array([_STEP * 1j]), True)
            steps = np.column_stack([sweep.at_nodes("growth")[:, 0], sweep.growth[:, 0]])
            logs.append(summed(steps, len(steps))[order, order])
        with np.errstate(divide="ignore"):
            times = np.log(np.abs(np.imag(logs))) - math.log(_STEP)
        if times.max() > -math.log(_STEP) - 20:
            raise RefusalError("the variance of this passage time is beyond float64")
        shares = np.real(logs) - np.logaddexp.reduce(np.real(logs))
        return np.asarray(np.logaddexp.reduce(times + shares).clip(-700))

    def _log_beyond(
        self, mesh: Mesh, log: np.ndarray, side: int, growth: float
    ) -> tuple[float, bool]:
        """Return ln of an integral beyond the mesh on one side, and whether that is exact.

        The integrand is `log_stay` times a factor that grows outward at this rate.
        """
        bound = self.within.bounds[side]
        if bound.tail is None or mesh.cut[side]:
            return -math.inf, True
        tail, outer = bound.tail, log[-1] @ RIGHT if side else log[0] @ LEFT
        if self.targets[side]:
            return float(outer - math.log(tail.time_rate)), True
        rate = tail.speed_rate + 2 * tail.scale_rate * bound.keeps - growth
        if rate <= 1e-14 * abs(tail.speed_rate) * bound.keeps + 1e-9 * growth:
            return math.inf, True
        return float(outer - math.log(rate)), tail.steady

    def _integral(self, mesh: Mesh, weighted: bool) -> tuple[Mesh, np.ndarray, float]:
        """Integrate the time spent, `weighted` or not by the mean time left.

        Return a mesh that resolves it, and the logarithms of the integrand and the integral.
        """
        for _ in range(60):
            log, growths = self.log_stay(mesh), [0.0, 0.0]
            if weighted:
                log += (means := self._log_means(mesh))
                slopes = (means[0] @ SLOPE @ LEFT, means[-1, ::-1] @ SLOPE @ LEFT) / mesh.half[
                    [0, -1]
                ]
                growths = [float(-slope) * (slope < -1e-9) for slope in slopes]
            top = log.max(axis=1)
            shape, size = np.exp(log - top[:, None]), top + np.log(mesh.half)
            beyond = [self._log_beyond(mesh, log, side, growths[side]) for side in (0, 1)]
            parts = np.append(size + np.log(shape @ WEIGHTS), [part for part, _ in beyond])
            if (total := log_sum(parts)) == math.inf:
                return mesh, log, total
            # A steep panel may hide a summit between its nodes.
            hidden = np.abs(np.diff(log, axis=1)).max(axis=1)
            error = np.log(roughness(shape) + 1e-300) + size + np.where(hidden > 5, hidden, 0)
            rough = (error > total + math.log(1e-13 + 1e-15 * abs(total))) & mesh.splittable()
            if not rough.any() or total > 1e5:
                if any(part > total - 28 and not exact for part, exact in beyond):
                    raise RefusalError(
                        "the mean time converges too slowly at an end of the support"
                    )
                return mesh, log, total
            mesh = build(self.within, divided(mesh.edges, 1 + rough), AT_REST)
        raise ConvergenceError("the mean time did not settle")

    @functools.cached_property
    def resolved(self) -> tuple[Mesh, np.ndarray, float]:
        """A mesh that resolves `log_stay`, that function, and the logarithm of its integral."""
        return self._integral(self.mesh, False)

    def log_mean(self) -> float:
        """Return the logarithm of the mean time, among the paths that arrive."""
        for bound in self.within.bounds:
            if bound.tail is not None:
                bound.tail.require_trend()
                if not (bound.keeps or bound.tail.finite_speed):
                    return math.inf
        return self.resolved[2]

    def log_mean_square(self) -> float:
        """Return the logarithm of that time's mean square, by Kac's formula."""
        return math.log(2) + self._integral(self.resolved[0], True)[2]

    def log_transform(self, rates: np.ndarray) -> np.ndarray:
        """Return ln E[exp(-rate T)], in which a path that never arrives counts as zero."""
        edges = first_edges(self.within, {self.start, *self._core})
        depth = 50.0
        while True:
            mesh = build(self.within, edges, rates, Trim(self._core, depth))
            parts, settled = [], True
            for side in (side for side in (0, 1) if self.targets[1 - side]):
                faced, bound = mesh.facing(side), self.within.bounds[side]
                edge = faced.index(-self.start if side else self.start)
                blocks = np.array_split(rates, 1 + len(rates) * len(mesh.k) // 100_000)
                part = []
                for block in blocks:
                    sweep = Sweep(faced, bound, block)
                    settled &= sweep.forgets(edge)
                    part.append(-sweep.growth[edge:].sum(axis=0))
                parts.append(np.concatenate(part))
            if settled:
                top = np.max(np.real(parts), axis=0)
                return (
                    parts[0] if len(parts) == 1 else top + np.log(np.exp(parts - top).sum(axis=0))
                )
            depth *= 4


def plan(whole: Range, start: float, ends: tuple[float, ...]) -> Journey | bool:
    """Return the journey from `start` to `ends`, of which at most one is on each side.

    Return True if the path is there already, and False if it cannot get to any.
    """
    if start in ends:
        return True
    whole = whole.holding((start, *ends))
    bounds, targets = list(whole.bounds), [False, False]
    for bound in bounds:
        tail = bound.tail
        if (
            tail is not None
            and start == tail.position
            and (bound.absorbs or tail.kind == "natural")
        ):
            return False
    for end in ends:
        side = int(end > start)
        tail = bounds[side].tail
        if tail is not None and end == tail.position:
            if tail.reachable:
                bounds[side], targets[side] = Bound(bounds[side].u, True, tail), True
        else:
            bounds[side], targets[side] = Bound(whole.place("end", end), True), True
    if not any(targets):
        return False
    origin = whole.place("start", start)
    if any(
        wanted and abs(bound.u - origin) < 1e-12 * abs(origin)
        for bound, wanted in zip(bounds, targets, strict=True)
    ):
        raise RefusalError(f"start={start!r} is too near the end for float64: shift the variable")
    return Journey(
        Range(whole.coefficients, (bounds[0], bounds[1])), origin, (targets[0], targets[1])
    )
