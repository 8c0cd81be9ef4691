"""The global maximum of a likelihood, and its profile intervals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from theory._numerics.errors import ConvergenceError
from validate._fitting._families import COUNTS, DENSITIES, Family
from validate._fitting._newton import Objective, Peak, climb
from validate._fitting._sample import Sample
from validate._fitting._special import Array

Face = tuple[int, int]  # a coordinate, and its lower (0) or upper (1) end


def allowed_drop(level: float, regular: bool = True) -> float:
    """Return how far the log-likelihood falls at the ends of an interval."""
    # An end of the support has two degrees of freedom in Wilks's theorem, not one.
    return float(special.chdtri(1 if regular else 2, 1 - level)) / 2


@dataclass(frozen=True, eq=False)
class Search:
    """One family's likelihood on one sample. Call it with floating-point warnings off."""

    family: Family
    sample: Sample

    @cached_property
    def box(self) -> Array:
        """The lower and the upper ends of the coordinates."""
        return np.array([axis.box for axis in self.family.axes], dtype=float).reshape(-1, 2).T

    @cached_property
    def tie(self) -> float:
        """The difference in log-likelihood per species below which two fits are the same."""
        return 1e-5 / self.sample.size + 1e-9 + self.family.noise

    def _points(self) -> tuple[Array, Array]:
        return self.sample.brief

    def mean(self, points: Array) -> Array:
        """Return the log-likelihood per species; -inf where it cannot be evaluated."""
        x, weights = self._points()
        logp = self.family.logp(points, x, self.sample)
        out = logp @ weights
        valid = np.isfinite(out)
        if self.sample.discrete:
            valid &= logp.max(axis=1) < 1e-9
        return np.where(valid, out, -np.inf)

    def climb(self, start: Array, pinned: int | None = None, f: Objective | None = None) -> Peak:
        """Return the nearest maximum, with one coordinate held if it is `pinned`."""
        free = np.arange(start.size) != pinned
        return climb(f or self.mean, start, self.box, free, (self.tie - self.family.noise) / 100)

    @cached_property
    def _starts(self) -> Array:
        starts = self.family.starts.clip(*self.box)
        return starts[np.argsort(-self.mean(starts))]

    @cached_property
    def inner_starts(self) -> Array:
        """The starting points off the faces, best first."""
        inner = np.ones(len(self._starts), dtype=bool)
        for index, side in self._all_faces:
            inner &= self._starts[:, index] != self.box[side, index]
        return self._starts[inner]

    @property
    def _all_faces(self) -> list[Face]:
        return [(i, side) for i, axis in enumerate(self.family.axes) for side in axis.faces]

    @cached_property
    def faces(self) -> dict[Face, Peak]:
        """The maximum in each limit of the family."""
        peaks = {}
        for index, side in self._all_faces:
            on = self._starts[self._starts[:, index] == self.box[side, index]]
            # A start on two faces cannot leave the second, where the likelihood is flat.
            alone = on[(on[:, None] == self.box).sum(axis=(1, 2)) == 1]
            peak = self.climb(alone[0], index)
            if self.mean(on[:1])[0] > peak.value - 0.1 and (on[0] != alone[0]).any():
                peak = max(peak, self.climb(on[0], index), key=lambda p: p.value)
            peaks[index, side] = peak
        return peaks

    @cached_property
    def peaks(self) -> list[Peak]:
        """The maxima reached from several starts, and those on the faces."""
        starts = self.inner_starts
        chosen = [starts[0]]
        if starts.shape[1] > 1 and self._all_faces:
            apart = starts[np.abs(starts - starts[0]).max(axis=1) > 1.5]
            chosen += list(apart[:1])
        peaks = [self.climb(start) for start in chosen]
        # A face that beats them may slope up to a maximum that they missed.
        for (index, side), face in self.faces.items():
            if face.value > max(peak.value for peak in peaks) + self.tie:
                peaks.append(self._walk_in(face, index, side))
        return [*peaks, *self.faces.values()]

    def _walk_in(self, face: Peak, index: int, side: int) -> Peak:
        """Follow the ridge from a face into the box while it does not fall."""
        path = [face]
        inner = self.inner_starts[0, index]
        for t in np.linspace(face.point[index], inner, 9)[1:]:
            path.append(self.climb(predict([p.point for p in path], index, t), index))
            if path[-1].value < max(p.value for p in path) - 1 / self.sample.size:
                break
        return self.climb(max(path, key=lambda peak: peak.value).point)

    @cached_property
    def best(self) -> Peak:
        """The global maximum; on a face if one does as well as the interior."""
        top = max(self.peaks, key=lambda peak: peak.value)
        tied = [face for face in self.faces.values() if face.value >= top.value - self.tie]
        best = max(tied, key=lambda peak: peak.value, default=top)
        if not best.converged:
            best = self.climb(best.point)
        if not best.converged:
            raise ConvergenceError("the search for the likelihood's maximum did not converge")
        return best

    def within(self, drop: float) -> list[Face]:
        """Return the faces whose log-likelihood is within `drop` of the maximum."""
        floor = self.best.value - max(drop / self.sample.size, self.tie)
        return [face for face, peak in self.faces.items() if peak.value >= floor]

    def held_by_wall(self, point: Array, index: int) -> bool:
        """Say whether a profile depends on the box here, though a small step may not show it."""
        return False

    def interval(self, index: int, level: float) -> tuple[float, float]:
        """Return a parameter's profile interval."""
        drop = allowed_drop(level, self.family.axes[index].regular)
        return _Profile(self, index, 0, drop).end(), _Profile(self, index, 1, drop).end()


def search_of(name: str, sample: Sample) -> Search:
    """Return the search of a built-in family."""
    return Search((COUNTS if sample.discrete else DENSITIES)[name](sample), sample)


def predict(path: list[Array], index: int, t: float) -> Array:
    """Continue a ridge to where coordinate `index` is `t`, from its two nearest known points."""
    near, *others = sorted(path, key=lambda point: abs(point[index] - t))
    point = near.copy()
    if others and others[0][index] != near[index]:
        point += (others[0] - near) * (t - near[index]) / (others[0][index] - near[index])
    point[index] = t
    return point


class _Profile:
    """One side of one parameter's profile likelihood."""

    def __init__(self, search: Search, index: int, side: int, drop: float) -> None:
        self.search, self.index, self.side, self.drop = search, index, side, drop
        self.axis = search.family.axes[index]
        self.sign = 1 if side else -1
        self.path: dict[float, Array] = {}
        self.step = 0.5
        curvature = search.best.curvature * search.sample.size
        if self.axis.derived is None and len(curvature) == len(search.family.axes):
            variance = np.linalg.pinv(curvature)[index, index]
            self.step = float(np.clip(np.sqrt(2 * drop * abs(variance)), 1e-9, 0.5))

    def _at(self, point: Array) -> float:
        return float(self.search.family.coordinate(self.index, point))

    def _fall(self, point: Array) -> float:
        search = self.search
        return float(search.best.value - search.mean(point[None])[0]) * search.sample.size

    def _solve(self, t: float, starts: Array) -> Peak:
        """Maximise over the other parameters, from the best of `starts`."""
        search, derived = self.search, self.axis.derived
        if derived is None:
            starts = starts.clip(*search.box)
            starts[:, self.index] = t
            return search.climb(starts[search.mean(starts).argmax()], self.index)

        # A spring pulls a derived parameter to t. Wherever it comes to rest is on the profile.
        def pulled(points: Array) -> Array:
            return search.mean(points) - 30 * (derived(points) - t) ** 2 / search.sample.size

        starts = starts.clip(*search.box)
        return search.climb(starts[pulled(starts).argmax()], f=pulled)

    def _excess(self, t: float) -> float:
        """Return how far `t` is outside the interval, on a scale that is nearly linear in t."""
        if t not in self.path:
            known = [np.r_[point, at] for at, point in self.path.items()]
            nearest = min(known, key=lambda point: abs(point[-1] - t))
            starts = np.array([predict(known, -1, t), nearest])[:, :-1]
            self.path[t] = self._solve(t, starts).point
        excess = np.sqrt(np.clip(self._fall(self.path[t]), 0, 1e6)) - np.sqrt(self.drop)
        return float(excess) if abs(excess) > 2e-6 else 0.0  # zero ends the root search

    def _crossing(self, inside: float) -> float | None:
        """Return where the profile leaves the interval beyond `inside`; None if it never does."""
        last = self.search.box[self.side, self.index]
        if self.axis.derived is not None:
            last = inside + 200 * self.sign
        step = self.step
        while inside != last:
            outside = last if step >= abs(last - inside) else inside + self.sign * step
            excess = self._excess(outside)
            if excess > 300 and step > self.step / 1000:
                # The step left the ridge for ground too low to climb from.
                del self.path[outside]
                step /= 4
                continue
            if excess > 0:
                optimize.brentq(self._excess, inside, outside, xtol=1e-11, disp=False)
                within = [t for t in self.path if self._excess(t) <= 0]
                return max(within, key=lambda t: self.sign * t)
            inside, step = outside, min(2 * step, 6)
        return None

    def _against_wall(self, point: Array) -> bool:
        """Say whether this end would move along with a wall of the box, and so is no end."""
        search, nudges = self.search, 1e-4 * np.eye(point.size)
        if search.held_by_wall(point, self.index):
            return True
        for side, index in zip(*np.nonzero(np.abs(point - search.box) < 1e-6), strict=True):
            if side in search.family.axes[index].attained:
                continue
            beyond = point + (1 if side else -1) * nudges[index]
            if self.axis.derived is not None:
                follows = self.sign * (self._at(beyond) - self._at(point)) > 5e-5
            else:
                here = self._fall(point)
                loss = self._fall(point + self.sign * nudges[self.index]) - here
                follows = here - self._fall(beyond) > max(0.2 * loss, 1e-5)
            if follows:
                return True
        return False

    def _is_last(self, t: float) -> bool:
        """Say whether the law ceases to exist just beyond `t`, before the profile has fallen."""
        if self._fall(self.path[t]) > self.drop - 0.02:
            return False
        starts = np.r_[self.path[t][None], self.search.inner_starts]
        return self._solve(t + 1e-6 * self.sign, starts).value == -np.inf

    def end(self) -> float:
        """Return this end of the interval, as a value of the parameter."""
        search, limit = self.search, self.axis.limits[self.side]
        if (self.index, self.side) in search.within(self.drop):
            return limit
        rivals = [p.point for p in [search.best, *search.peaks] if self._fall(p.point) < self.drop]
        point = max(rivals, key=lambda rival: self.sign * self._at(rival))
        if self.axis.derived is not None and self._against_wall(point):
            return limit
        t = self._at(point)
        for _ in range(6):
            self.path = {t: point}
            crossing = self._crossing(t)
            if crossing is None or self._against_wall(self.path[crossing]):
                return limit
            t, point = crossing, self.path[crossing]
            if self._is_last(t):
                return float(self.axis.value(self._at(point)))
            # The ridge followed may not be the highest one here, so try from elsewhere.
            others = [search.inner_starts[:8], *(rival[None] for rival in rivals[1:])]
            found = [self._solve(t, starts).point for starts in others if point.size > 1]
            better = [
                other
                for other in found
                if self._fall(other) < self.drop - 2e-3
                and self.sign * (self._at(other) - self._at(point)) > -1e-3
            ]
            if not better and self._fall(point) > self.drop - 0.02:
                return float(self.axis.value(self._at(point)))
            point = min([point, *better], key=self._fall)
        raise ConvergenceError(f"the profile of {self.axis.name} did not converge")
