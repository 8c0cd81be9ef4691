"""The maximum of a likelihood whose limits and valid region are not known beforehand."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from theory._numerics.errors import ConvergenceError
from validate._fitting._newton import Objective, Peak
from validate._fitting._own._family import LOST
from validate._fitting._search import Face, Search, predict
from validate._fitting._special import Array

_BROOD, _ELITE = 32, 8
_OUT_OF_REACH = 15.0  # a fall in log-likelihood that no interval spans
_CLIMBS = 6


def evolve(f: Objective, peak: Peak, box: Array, free: Array, tolerance: float) -> Peak:
    """Maximise `f` by sampling round the best points so far, which follows walls and kinks.

    The sampling law takes the shape of its best steps, as in Hansen's rank-mu update.
    """
    rng, size = np.random.default_rng(0), int(free.sum())
    point, value, centre = peak.point, peak.value, peak.point[free]
    shape = 0.1 * np.eye(size)
    weights = np.log((_ELITE + 0.5) / np.arange(1, _ELITE + 1))
    for _ in range(150 * size):
        trials = np.tile(point, (_BROOD, 1))
        drawn = centre + rng.standard_normal((_BROOD, size)) @ shape
        trials[:, free] = drawn
        values = f(trials.clip(*box))
        order = np.argsort(-values)[:_ELITE]
        order = order[values[order] > -np.inf]
        if not order.size:
            centre, shape = point[free], shape / 4
            if np.abs(shape).max() < 1e-13:
                break
            continue
        if values[order[0]] > value:
            point, value = trials[order[0]].clip(*box), float(values[order[0]])
        if order.size == _ELITE and value - values[order[-1]] < tolerance:
            return Peak(point, value, True, np.empty((0, 0)))
        share = weights[: order.size] / weights[: order.size].sum()
        steps = drawn[order].clip(*box[:, free]) - centre
        centre = centre + share @ steps
        memory = 0.4 + 0.06 * size
        stacked = np.r_[np.sqrt(memory) * shape, np.sqrt((1 - memory) * share)[:, None] * steps]
        shape = np.linalg.qr(stacked).R
    return Peak(point, value, False, np.empty((0, 0)))


@dataclass(frozen=True, eq=False)
class OpenSearch(Search):
    """A search from scattered starts, which then walks towards every limit of every parameter.

    It sees the data as `data`, a row of abundances and one of weights that add to one. A
    likelihood is `stepped` if it jumps with some parameter, so that a zero slope proves nothing.
    """

    data: tuple[Array, Array]
    stepped: bool

    def _points(self) -> tuple[Array, Array]:
        return self.data

    def climb(self, start: Array, pinned: int | None = None, f: Objective | None = None) -> Peak:
        """Return the nearest maximum, which may lie on the edge of the valid region."""
        free = np.arange(start.size) != pinned
        peak = super().climb(start, pinned, f)
        if peak.value == -np.inf and free.any():
            # A step along a wall easily ends just beyond it.
            sizes = np.geomspace(1e-7, 3, 96)[:, None]
            steps = sizes * np.random.default_rng(0).standard_normal((sizes.size, start.size))
            near = (start + steps * free).clip(*self.box)
            peak = super().climb(near[self.mean(near).argmax()], pinned, f)
        if (peak.converged and not self.stepped) or peak.value == -np.inf or not free.any():
            return peak
        return evolve(f or self.mean, peak, self.box, free, self.tie / 10)

    def _walk(self, start: Peak, index: int, side: int) -> list[Peak]:
        """Follow the ridge towards a face, until it is far below the start."""
        path, end, step = [start], self.box[side, index], 0.5
        floor = start.value - _OUT_OF_REACH / self.sample.size
        while (here := path[-1].point[index]) != end and path[-1].value > floor:
            t = end if step >= abs(end - here) else here + np.copysign(step, end - here)
            guesses = np.array([predict([p.point for p in path], index, t), path[-1].point])
            guesses[:, index] = t
            guesses = guesses.clip(*self.box)
            path.append(self.climb(guesses[self.mean(guesses).argmax()], index))
            if path[-1].value <= floor and step > 1:
                path.pop()  # a long step may have lost the ridge
                if path[-1].value < floor + 10 / self.sample.size:
                    break
                step = 1 if step > 2 else 0.5
                continue
            step = min(2 * step, 4)
        return path

    @cached_property
    def _survey(self) -> tuple[list[Peak], dict[Face, Peak]]:
        chosen: list[Array] = []
        for start in self.inner_starts[:100]:
            if len(chosen) < _CLIMBS and all(np.abs(start - c).max() > 1.5 for c in chosen):
                chosen.append(start)
        peaks = [Search.climb(self, start) for start in chosen]
        top = max(peaks, key=lambda peak: peak.value)
        for _ in range(12):
            top = self.climb(top.point)
            faces = {}
            for face in np.ndindex(top.point.size, 2):
                path = self._walk(top, *face)
                highest = max(path, key=lambda peak: peak.value)
                if highest.value > top.value + self.tie:
                    top = highest
                    break
                if path[-1].point[face[0]] == self.box[face[1], face[0]]:
                    faces[face[0], face[1]] = path[-1]
            else:
                return [top, *(p for p in peaks if p.converged)], faces
        raise ConvergenceError(LOST)

    @cached_property
    def faces(self) -> dict[Face, Peak]:
        """The maximum in each limit that is within reach of the global one."""
        return self._survey[1]

    @cached_property
    def peaks(self) -> list[Peak]:
        """The maxima reached from several starts, and those on the faces."""
        return [*self._survey[0], *self.faces.values()]

    def holding(self, index: int, z: float) -> "OpenSearch":
        """Return the search with one coordinate confined to `z`."""
        axes = list(self.family.axes)
        axes[index] = replace(axes[index], box=(z, z))
        return replace(self, family=replace(self.family, axes=axes))

    def retreats(self, point: Array, pinned: int | None = None) -> Iterator[Peak]:
        """Yield the ridge a little within each stand-in for a limit that `point` has reached."""
        for side, index in zip(*np.nonzero(np.abs(point - self.box) < 1e-6), strict=True):
            if index != pinned and side not in self.family.axes[index].attained:
                path = [point]
                for step in (0.01, 0.1, 1):
                    z = point[index] + (-step if side else step)
                    peak = self.holding(index, z).climb(predict(path, index, z), pinned)
                    path.append(peak.point)
                yield peak

    def held_by_wall(self, point: Array, index: int) -> bool:
        """Say whether a profile would be lower here in a smaller box."""
        floor = self.mean(point[None])[0] - 3e-3 / self.sample.size
        return any(-np.inf < peak.value < floor for peak in self.retreats(point, index))

    def on_edge(self) -> bool:
        """Say whether the likelihood still rises where the valid region ends."""
        best = self.best

        def beside(steps: Array) -> Array:
            return self.mean((best.point + steps).clip(*self.box))

        steps = 1e-4 * np.random.default_rng(0).standard_normal((64, best.point.size))
        steps = steps[beside(steps) == -np.inf]
        if not steps.size:
            return False
        # Towards a wall where the law spreads without end, the likelihood falls first.
        inner, outer = np.zeros((len(steps), 1)), np.ones((len(steps), 1))
        for _ in range(30):
            middle = (inner + outer) / 2
            valid = beside(middle * steps)[:, None] > -np.inf
            inner, outer = np.where(valid, middle, inner), np.where(valid, outer, middle)
        return bool(beside(inner * steps).max() > best.value - 100 * self.tie)
