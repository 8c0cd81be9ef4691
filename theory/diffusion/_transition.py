"""The density and the flux at a time, from their Laplace transforms.

The transform of the density at y is that of getting to y, times that of the time spent there,
``q/(w_up + w_down)``. That of the flux follows from the same two solutions by another route.
"""

import dataclasses
import functools
import math

import numpy as np

from theory._numerics.errors import ConvergenceError, RefusalError
from theory._numerics.panels import LEFT, RUNNING, SLOPE, WEIGHTS, divided, roughness, with_edge
from theory.diffusion._ends import Range
from theory.diffusion._inversion import MARGIN, MAX_LEVEL, Line
from theory.diffusion._mesh import Mesh, Trim, build, first_edges
from theory.diffusion._start import Start
from theory.diffusion._sweep import Sweep

# Of rates times panels, in one pass.
MAX_WORK = 3_000_000
MAX_WIDTHS = 500
ROUNDING = 3e-15
_TOO_SHARP = (
    "the drift is too strong beside the noise for the law at this time: it has moved by over "
    f"{MAX_WIDTHS} of its own widths, the limit. Simulate it, or for linear rates ask formulas()"
)


def _carried(sweep: Sweep, density: np.ndarray) -> np.ndarray:
    """Return the transform of arriving at each node, and the right edge, from within the panel."""
    mesh, rows = sweep.mesh, np.flatnonzero(density.any(axis=1))
    found = np.zeros((*sweep.growth.shape, density.shape[1] + 1), complex)
    decay, source = sweep.at_nodes("decay")[rows], density[rows, None] * mesh.half[rows, None, None]
    decay = np.concatenate([decay, np.exp(-sweep.growth[rows, :, None])], axis=2)
    fast = np.abs(sweep.growth[rows]) > 7
    part = (source / np.where(fast[..., None], 1, decay[..., :-1])) @ RUNNING * decay
    if fast.any():
        # Levin's method: the equation y' + w y = source has a smooth solution.
        w = (sweep.at_nodes("w")[rows] * mesh.half[rows, None, None])[fast]
        right = np.broadcast_to(source, (*fast.shape, w.shape[1]))[fast]
        smooth = np.linalg.solve(SLOPE.T + w[:, None] * np.eye(w.shape[1]), right[..., None])[
            ..., 0
        ]
        part[fast] = with_edge(smooth) - (smooth @ LEFT)[:, None] * decay[fast]
    found[rows] = part
    return found


@dataclasses.dataclass(frozen=True, eq=False)
class Inverted:
    """A function of u at the time asked, less a constant factor, with the parts of its error."""

    value: np.ndarray
    unsettled: np.ndarray
    rounding: np.ndarray
    # What the series takes from later times.
    echo: np.ndarray

    @classmethod
    def of(cls, sums: np.ndarray) -> "Inverted":
        """Return it from the five sums of `Transition._invert`."""
        value, rough, soon, late, size = sums
        fall = (np.abs(late) / np.maximum(np.abs(soon), np.abs(late) + 1e-300)) ** (4 / 3)
        return cls(value, np.abs(value - rough), ROUNDING * size, np.abs(late) * fall)


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """The density in u, over ``exp(log_unit)``, with its error on each panel.

    `below` and `above` are the masses on each side of each edge, from the flux.
    """

    mesh: Mesh
    density: np.ndarray
    error: np.ndarray
    below: np.ndarray
    above: np.ndarray
    log_unit: float
    accuracy: float


class Transition:
    """The law at time t of paths that start inside `whole`, or at an end that they can leave."""

    def __init__(self, whole: Range, t: float, start: Start, masses: dict[float, float]) -> None:
        self._whole, self._t, self._start, self._masses = whole, t, start, masses
        places = [*masses, *start.edges]
        self._core = min(places), max(places)

    @functools.cached_property
    def _edges(self) -> np.ndarray:
        heavy = sorted(self._masses, key=self._masses.__getitem__)[-20:]
        graded = first_edges(self._whole, [*heavy, *self._core], 10 / self._t)
        return np.union1d(graded, [*self._masses, *self._start.edges])

    def _source(self, mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
        """Return the start's masses at the edges, and its density at the nodes."""
        masses = np.zeros(len(mesh.edges))
        masses[np.searchsorted(mesh.edges, list(self._masses))] = list(self._masses.values())
        return masses, self._start.at_nodes(mesh.edges)

    def _transforms(
        self, mesh: Mesh, rates: np.ndarray, source: tuple[np.ndarray, np.ndarray], inside: bool
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        """Return the transforms of the density and of the net flux, and whether the mesh will do.

        The density is at the nodes if `inside`, and otherwise at the edges, and over q there.
        """
        arrive, ws, deep = [], [], True
        for side, bound in enumerate(self._whole.bounds):
            order = slice(None, None, -1 if side else 1)
            masses, density = source[0][order], source[1][order, order]
            sweep = Sweep(mesh.facing(side), bound, rates, inside or bool(density.any()))
            deep &= sweep.forgets(sweep.mesh.index(-self._core[1] if side else self._core[0]))
            own = _carried(sweep, density) if density.any() else np.zeros((len(density), 1, 21))
            decay, at_edges = np.exp(-sweep.growth), np.full(sweep.w.shape, masses[0], complex)
            for j in range(len(decay)):
                at_edges[j + 1] = at_edges[j] * decay[j] + own[j, :, -1] + masses[j + 1]
            at_nodes = w = np.zeros((0, 0, 0))
            if inside:
                at_nodes = at_edges[:-1, :, None] * sweep.at_nodes("decay") + own[..., :-1]
                w = sweep.at_nodes("w")
            # A mass on an edge counts as below it.
            arrive.append(((at_edges - side * masses[:, None])[order], at_nodes[order, :, order]))
            ws.append((sweep.w[order], w[order, :, order]))
        (up, down), (w_up, w_down) = arrive, ws
        total = w_up[0] + w_down[0]
        flux = (up[0] * (w_down[0] / total) - down[0] * (w_up[0] / total)) / rates
        if not inside:
            return ((up[0] + down[0]) / total)[..., None], flux[..., None], deep
        stay = np.exp(mesh.log_q)[:, None] / (w_up[1] + w_down[1])
        return (up[1] + down[1]) * stay, flux[..., None], deep

    def _invert(
        self, mesh: Mesh, line: Line, inside: bool, boost: float
    ) -> tuple[Inverted, Inverted, bool]:
        """Invert both transforms; the results lack a factor ``exp(foot t)/boost``."""
        if line.level > MAX_LEVEL or len(line.rates) * len(mesh.k) > MAX_WORK:
            raise RefusalError(_TOO_SHARP)
        times = self._t * np.array([1, 2.5, 4])
        now, soon, late = line.weights(times)
        rows = np.stack([now, line.weights(times[:1], rough=True)[0], soon, late])
        masses, density = self._source(mesh)
        totals: list[np.ndarray] = [np.zeros(1)] * 2
        deep = True
        for block in np.array_split(np.arange(len(now)), 1 + len(now) * len(mesh.k) // 20_000):
            *parts, enough = self._transforms(
                mesh, line.rates[block], (masses * boost, density * boost), inside
            )
            deep &= enough
            for k, part in enumerate(parts):
                sums = [(rows[:, block] @ part).real, np.abs(rows[:1, block]) @ np.abs(part)]
                totals[k] = totals[k] + np.concatenate(sums, axis=1).swapaxes(0, 1)
        if not all(np.isfinite(total).all() for total in totals):
            raise RefusalError(f"t={self._t:g} is beyond float64's range for these rates: rescale")
        return Inverted.of(totals[0]), Inverted.of(totals[1][..., 0]), deep

    def _reached_late(self, mesh: Mesh, line: Line, boost: float) -> np.ndarray:
        """Tell at which edges the transform comes from far later times, so is only their echo."""
        rates = line.foot + np.array([0, 0.5 + 0j]) / self._t
        masses, density = self._source(mesh)
        here, further = np.abs(
            self._transforms(mesh, rates, (masses * boost, density * boost), False)[0]
        ).T[0]
        return np.asarray(further < math.exp(-2) * here)

    def _check_sharpness(self, mesh: Mesh) -> None:
        """Refuse at once a law that is still travelling, as a pulse too sharp to resolve."""
        for side in (0, 1) if self._core[0] == self._core[1] else ():
            faced = mesh.facing(side)
            ahead = slice(faced.index(-self._core[0] if side else self._core[0]), None)
            pull, widths = -faced.k[ahead].ravel(), (faced.half[ahead, None] * WEIGHTS).ravel()
            count = int(np.append(pull > 0, False).argmin())
            with np.errstate(over="ignore"):
                pace = np.exp(faced.log_q[ahead].ravel()[:count]) / pull[:count] / self._t
                # The mean and the variance of the time to each node, in units of t.
                mean = np.cumsum(pace * widths[:count])
                variance = np.cumsum(2 * pace**2 / pull[:count] * widths[:count])
            if (variance[mean > 1][:1] < MAX_WIDTHS**-2).any():
                raise RefusalError(_TOO_SHARP)

    def table(self, lifetime_rate: float = 0.0) -> Table:
        """Return the density on panels that resolve it.

        Given the rate at which survivors vanish, it is accurate relative to what is left of them.
        """
        line = Line(self._t, self._t, MARGIN / self._t - lifetime_rate)
        edges, depth = self._edges, 70.0
        for _ in range(60):
            trim = Trim(self._core, depth, arrivals=not lifetime_rate)
            mesh = build(self._whole, np.union1d(edges, self._edges), line.rates, trim)
            self._check_sharpness(mesh)
            density, flux, deep = self._invert(mesh, line, True, math.exp(MARGIN))
            masses, first = self._source(mesh)
            masses[1:] += first @ WEIGHTS * mesh.half
            # To the left of zero, the line leaves out the pole that holds the first law.
            masses *= math.exp(lifetime_rate * self._t) if line.foot > 0 else 0
            below = np.cumsum(masses) - flux.value
            above = np.append(np.cumsum(masses[:0:-1])[::-1], 0) + flux.value
            held = density.value @ WEIGHTS * mesh.half
            unit = np.abs(held).sum() if lifetime_rate else 1.0
            leaks = [
                mesh.cut[side] and abs(beyond) > 1e-13
                for side, beyond in enumerate((below[0], above[-1]))
            ]
            if not deep or (any(leaks) and not lifetime_rate):
                depth *= 3
                continue
            noise = (density.unsettled + density.rounding).max(axis=1)
            doubt = flux.unsettled + flux.rounding
            unsettled = (density.unsettled - 3 * density.rounding).max(axis=1) * mesh.half
            settled = (
                max(unsettled.max(), (flux.unsettled - 3 * flux.rounding).max()) < 3e-12 * unit
            )
            top = np.abs(density.value).max(axis=1)
            blur = 1e-15 * mesh.grain * np.ptp(density.value, axis=1) / mesh.half
            jagged = roughness(density.value)
            rough = (jagged > 1e-11 * top + noise + 10 * blur) & (top * mesh.half > 1e-30 * unit)
            missed = np.abs(np.diff(below) - held)
            allowed = 1e-11 * unit + 10 * (doubt[1:] + doubt[:-1] + (noise + 10 * blur) * mesh.half)
            pieces = np.where(missed > allowed + 1e-3 * unit, 4, 1 + (rough | (missed > allowed)))
            pieces = np.where(mesh.splittable(), pieces, 1)
            if settled and (pieces == 1).all():
                late = self._reached_late(mesh, line, 1)
                echo = np.where(late[1:] & late[:-1], 2 * top, density.echo.max(axis=1))
                echo = np.minimum(echo, 1e-13 * top.max())
                gap = np.abs(np.cumsum(np.diff(below) - held)).max()
                accuracy = gap + doubt.max() + ((jagged + blur) * mesh.half).sum()
                error, log_unit = noise + echo + jagged, -lifetime_rate * self._t
                return Table(mesh, density.value, error, below, above, log_unit, accuracy)
            edges, line = divided(mesh.edges, pieces), line if settled else line.finer()
        raise ConvergenceError("the law in time did not settle")

    def start_is_heavy(self, side: int, order: int) -> bool:
        """Tell whether a moment of the first law rests on what lies beyond float64's reach."""
        start, coefficients = self._start, self._whole.coefficients
        if start.density is None or abs(start.edges[-side]) < abs(coefficients.usable[side]) - 1:
            return False
        u = start.edges[-side] * np.array([0.5, 0.99])
        inner, outer = start.density(u) * np.abs(coefficients.stretch.x(u)) ** order
        return bool(outer > 1e-6 * inner)

    def covers(self, points: np.ndarray) -> np.ndarray:
        """Tell at which points the rates can be followed."""
        return np.asarray((points > self._whole.bounds[0].u) & (points < self._whole.bounds[1].u))

    def far_log_density(self, points: np.ndarray) -> np.ndarray:
        """Return ln of the density in u, however small, or NaN where it cannot be had.

        A line further to the right weights the paths that go far, so its error is as small as
        they are rare. Each point takes the first line that resolves it.
        """
        found, depth = np.full(len(points), np.nan), 50.0
        covered = self.covers(points)
        log_q = self._whole.coefficients(np.where(covered, points, self._core[0]))[1]
        for rung in range(1, 12):
            tilt, pending = MARGIN * rung**2, np.flatnonzero(np.isnan(found) & covered)
            if not pending.size:
                break
            line, lift = Line(self._t, self._t, tilt / self._t), min(tilt, 600)
            core = (
                min(self._core[0], points[pending].min()),
                max(self._core[1], points[pending].max()),
            )
            while line.level < 5:
                edges = np.union1d(self._edges, points[pending])
                mesh = build(self._whole, edges, line.rates, Trim(core, depth, arrivals=True))
                density, _, deep = self._invert(mesh, line, False, math.exp(lift))
                if not deep:
                    depth *= 3
                    continue
                at = np.searchsorted(mesh.edges, points[pending])
                value, unsettled, rounding, echo = (part[at, 0] for part in vars(density).values())
                echo = np.where(self._reached_late(mesh, line, math.exp(lift))[at], np.inf, echo)
                good = (unsettled + rounding + echo < 1e-9 * value) & (value > 1e-290)
                found[pending[good]] = np.log(value[good]) + log_q[pending[good]] + tilt - lift
                if not (~good & (unsettled > 30 * rounding) & (echo < 30 * unsettled)).any():
                    break
                line = line.finer()
        return found
