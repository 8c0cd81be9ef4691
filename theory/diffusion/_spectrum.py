"""The slowest rates of a diffusion, by counting zeros, and its quasi-stationary law."""

import functools
import math

import numpy as np
import scipy

from theory._numerics.errors import ConvergenceError, RefusalError
from theory._numerics.panels import RUNNING, divided, nodes, roughness
from theory.diffusion._ends import Range
from theory.diffusion._journey import AT_REST, Journey, summed
from theory.diffusion._mesh import Mesh, TooFine, Trim, build, first_edges
from theory.diffusion._panel_law import PanelLaw, falling
from theory.diffusion._sweep import Sweep

# A slower rate than this counts as zero in float64.
SLOWEST = 1e-280
# In nats: the depth to which a law is resolved, and that of the mesh's cut.
FLOOR, DEPTH = 760.0, 800.0


class Spectrum:
    """The rates at which the modes of a diffusion decay `within` its bounds."""

    def __init__(self, within: Range) -> None:
        self._within, self._found = within, dict[int, float]()
        starts = [bound.tail.continuum for bound in within.bounds if bound.tail is not None]
        # Where the continuous spectrum starts; None if that is unknown.
        self.continuum = None if None in starts else min(filter(None, starts), default=math.inf)
        if 0 in starts:
            self.continuum = 0.0

    @functools.cached_property
    def _core(self) -> tuple[float, float]:
        """The range that holds every wall, well and barrier."""
        coefficients, (low, high) = self._within.coefficients, self._within.bounds
        first, last = max(low.u, coefficients.usable[0]), min(high.u, coefficients.usable[1])
        u = np.linspace(first, last, 12001)
        k, log_q = coefficients(u)
        clear = np.abs(k) > 1e-9
        turns = u[clear][:-1][np.diff(np.sign(k[clear])) != 0]
        # About ln of the rate of a mode that lives at each place.
        pace = 2 * np.log1p(np.abs(k)) - log_q
        slow = u[pace < pace.min() + 0.5]
        dips = u[scipy.signal.find_peaks(-pace, prominence=0.01)[0]]
        places = [
            *turns,
            *coefficients.marks,
            *(dips if len(dips) < 10 else []),
            slow[np.abs(slow).argmin()],
        ]
        places += [bound.u for bound in (low, high) if bound.tail is None]
        return float(max(min(places) - 0.03, low.u)), float(min(max(places) + 0.03, high.u))

    def _mesh(self, rates: np.ndarray) -> Mesh:
        edges = first_edges(self._within, self._core)
        return build(self._within, edges, -rates, Trim(self._core, DEPTH))

    def _sweeps(self, mesh: Mesh, rates: np.ndarray, inside: bool = False) -> list[Sweep]:
        bounds = enumerate(self._within.bounds)
        return [Sweep(mesh.facing(side), bound, -rates, inside) for side, bound in bounds]

    def _count(self, mesh: Mesh, rates: np.ndarray) -> np.ndarray:
        """Return how many modes are slower than each rate, by Sturm's theorem."""
        up, down = self._sweeps(mesh, rates)
        left = min(max(mesh.index(sum(self._core) / 2), 1), len(mesh.k) - 1)
        right = len(mesh.k) - left
        zeros = up.crosses[:left].sum(axis=0) + down.crosses[:right].sum(axis=0)
        return np.asarray(zeros + (up.w[left] + down.w[right] < 0))

    def _climb(self, index: int, budget: float) -> tuple[float, Mesh | None]:
        """Return a rate above that of mode `index`, with a mesh for it.

        Without a mesh, return the last rate tried: the continuum's, or the last within a budget
        of panels.
        """
        assert self.continuum is not None
        mesh, safe = self._mesh(AT_REST), 0.0
        speeds = np.log(np.abs(mesh.k).min(axis=1) / 4 + 0.5 / mesh.half)
        rate = math.exp(np.clip((2 * speeds - mesh.log_q.max(axis=1)).min(), -600, 600))
        while True:
            rate = min(rate, self.continuum * (1 - 1e-12))
            try:
                mesh = self._mesh(np.array([rate, 0]))
            except TooFine:
                if budget == math.inf:
                    raise
                return safe, None
            if len(mesh.k) > budget:
                return safe, None
            if self._count(mesh, np.array([rate]))[0] > index:
                return rate, mesh
            if rate > self.continuum * (1 - 1e-11):
                return self.continuum, None
            safe, rate = rate, 3 * rate

    def rate(self, index: int, budget: float = math.inf) -> tuple[float, bool]:
        """Return the rate of mode `index`, from 0, and whether there is such a mode.

        If not, the rate is where the continuous spectrum starts; with a `budget` of panels it
        may be only a lower bound.
        """
        if index in self._found:
            return self._found[index], True
        if not self.continuum:
            return 0.0, False
        high, mesh = self._climb(index, budget)
        if mesh is None:
            return high, False
        low = SLOWEST
        if self._count(mesh, np.array([low]))[0] > index:
            low = high = 0.0
        while high - low > 4e-16 * high:
            spaced = np.geomspace if high > 2 * low else np.linspace
            trials = spaced(low, high, 34)
            above = np.append(self._count(mesh, trials[1:-1]) > index, True).argmax()
            low, high = trials[above : above + 2]
        self._found[index] = float(high)
        return self._found[index], True

    def _log_mode(self, mesh: Mesh, rate: float, discrete: bool) -> np.ndarray:
        """Return, at the nodes, ln of the density in u that decays at this rate."""
        sweeps = self._sweeps(mesh, np.array([rate]), inside=True)
        if discrete:
            # Each solution is right from its own bound to where the mode is largest.
            mismatch = np.abs(sweeps[0].w + sweeps[1].w[::-1])[1:-1, 0]
            sizes = (np.abs(sweeps[0].w) + np.abs(sweeps[1].w[::-1]))[1:-1, 0]
            joint = 1 + int((np.log(mismatch + 1e-15 * sizes) - mesh.log_q[1:, 0]).argmin())
        else:
            joint = len(mesh.k) if self._within.bounds[0].absorbs else 0
        halves = []
        for sweep, count in zip(sweeps, (joint, len(mesh.k) - joint), strict=True):
            steps = np.column_stack([sweep.at_nodes("lifted")[:, 0], sweep.lifted[:, 0]])[:count]
            halves.append(summed(steps, count if discrete else 0))
        return np.asarray(mesh.log_q + np.concatenate([halves[0], halves[1][::-1, ::-1]]))

    def _lasting(self) -> Journey:
        """Return the way out of the deepest well; its times are the law, if that takes forever."""
        absorbs = (self._within.bounds[0].absorbs, self._within.bounds[1].absorbs)
        journey = Journey(self._within, sum(self._core) / 2, absorbs)
        deepest = journey.log_local(journey.mesh)[0].max(axis=1).argmax()
        return Journey(self._within, float(journey.mesh.edges[deepest]), absorbs)

    def mode(self, index: int = 0) -> tuple[Mesh, np.ndarray]:
        """Return a mesh that resolves a mode, and at its nodes ln of the size of its density."""
        rate, discrete = self.rate(index)
        rates = np.array([rate])
        lasting = None if rate or index else self._lasting()
        try:
            if not discrete:
                raise TooFine
            edges = first_edges(self._within, self._core) if lasting is None else lasting.mesh.edges
            mesh = build(self._within, edges, -rates)
        except TooFine:
            # The density reaches all the way to an absorbing end.
            low, high = (
                b.u if b.absorbs else u
                for b, u in zip(self._within.bounds, self._core, strict=True)
            )
            trim = Trim((low, high), 2 * DEPTH if discrete else DEPTH)
            mesh = build(self._within, first_edges(self._within, self._core), -rates, trim)
        for _ in range(60):
            log = (
                self._log_mode(mesh, rate, discrete) if lasting is None else lasting.log_stay(mesh)
            )
            top, spread = log.max(axis=1), np.ptp(log, axis=1)
            blur = 1e-15 * (np.abs(top - top.max()) + 4 * mesh.grain * spread / mesh.half)
            rough = roughness(np.exp(log - top[:, None])) > 1e-12 + 10 * blur + 1e-15 * np.abs(top)
            # The size of a higher mode has a kink where it changes its sign.
            rough = (spread > 6) | rough if index == 0 else (spread > 12) & mesh.steep
            rough &= (top + 0.1 * spread > top.max() - FLOOR) & mesh.splittable()
            if not rough.any():
                return mesh, log - top.max()
            mesh = build(self._within, divided(mesh.edges, 1 + rough), -rates)
        raise ConvergenceError("the slowest mode did not settle")

    def guide(self, index: int) -> tuple[Mesh, np.ndarray]:
        """Return a mesh, and at its nodes about ln of a mode's size, for work with dps."""
        if self.rate(index)[0] or not index:
            return self.mode(index)
        # So slow a mode is level in each well, and the wells may differ in depth.
        mesh = self._mesh(AT_REST)
        log = mesh.log_q - summed(mesh.k @ RUNNING * mesh.half[:, None], mesh.index(self._core[0]))
        u = nodes(mesh.edges)
        sides = [u < self._core[0], u > self._core[1]]
        return mesh, np.select(sides, [log - log[side].max(initial=-np.inf) for side in sides], 0)

    def log_time(self, index: int) -> float:
        """Return ln of the time in which a mode decays by a factor e."""
        if rate := self.rate(index)[0]:
            return -math.log(rate)
        if index:
            raise RefusalError(
                "the relaxation time is over 1e280, beyond float64's reach: pass dps="
            )
        self._require_no_rival()
        return self._lasting().log_mean()

    def _require_no_rival(self) -> None:
        rate, discrete = self.rate(0)
        rival = np.array([max(rate * (1 + 1e-5), 1e15 * SLOWEST)])
        isolated = discrete and rival[0] < (self.continuum or 0)
        if isolated and self._count(self._mesh(rival), rival)[0] > 1:
            raise RefusalError(
                "two states of the process last too nearly alike, or too long, for float64 to "
                "weigh them: narrow the support=(low, high) to one of them"
            )

    def quasi_stationary(self) -> PanelLaw:
        """Return the slowest mode as a law."""
        self._require_no_rival()
        mesh, log = self.mode()
        decay = falling(self._within, mesh, log)
        if min(decay) <= 0:
            raise RefusalError("there is no quasi-stationary law: it cannot be normalised")
        return PanelLaw._from_logs(self._within.coefficients.stretch, mesh, log, decay)
