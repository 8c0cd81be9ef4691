"""Chances, mean times and the slowest mode to any precision, from the Green function on a grid."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from theory._distributions.precise_continuous import PreciseContinuous
from theory._numerics.errors import ConvergenceError, RefusalError
from theory._numerics.panels import nodes
from theory._numerics.precision import Precise, context, export, to_mp
from theory._numerics.roots import refine
from theory._numerics.types import Context, Mpf, Real
from theory.diffusion._ends import Range
from theory.diffusion._journey import Journey
from theory.diffusion._precise_grid import Exact, Grid, log_scale, needed
from theory.diffusion._spectrum import Spectrum

MAX_STEPS = 120


class Green:
    """The inverse of the generator between two bounds, on a grid."""

    def __init__(self, grid: Grid, within: Range) -> None:
        self.grid, self.keeps = grid, [bound.keeps for bound in within.bounds]
        ones = np.full(grid.s.shape, grid.ctx.one), np.full(len(grid.edges), grid.ctx.one)
        # For each side, the harmonic function that obeys its bound, at the nodes and the edges.
        self.harmonic = [
            grid.running(grid.s, side) if self.keeps[side] else ones for side in (0, 1)
        ]
        both = self.harmonic[0][1][0] + self.harmonic[1][1][0]
        self.wronskian = both if all(self.keeps) else grid.ctx.one

    def __call__(self, f: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the integral of `f` along a path until it is lost, from each node and edge."""
        low, high = self.harmonic
        weighted = f * self.grid.m / self.wronskian
        below, above = (
            self.grid.running(weighted * own[0], side) for side, own in enumerate(self.harmonic)
        )
        return high[0] * below[0] + low[0] * above[0], high[1] * below[1] + low[1] * above[1]

    def relaxed(self, f: np.ndarray, middle: int) -> np.ndarray:
        """Return the inverse where nothing is lost, for an `f` of mean zero, up to a constant."""
        grid = self.grid
        below, above = (grid.running(f * grid.m, side)[0] for side in (0, 1))
        slope = grid.s * np.concatenate([-below[:middle], above[middle:]])
        # Outward from the middle, since the function may be huge at either end.
        left, right = slope.copy(), slope.copy()
        left[middle:] = right[:middle] = grid.ctx.zero
        return np.asarray(grid.running(right, 0, False)[0] - grid.running(left, 1, False)[0])


def _green(
    ctx: Context, exact: Exact, journey: Journey, points: Sequence[Real], timed: bool
) -> tuple[Green, int | None]:
    """Return a journey's Green function, and the edge of its start; None for an end."""
    within, (start, *_) = journey.within, points
    stretch = within.coefficients.stretch
    inside = [x for x in points if stretch.low < x < stretch.high]
    places = [float(stretch.t(np.asarray(float(x)))) for x in inside] or [0.0]
    mesh, *weights = journey.resolved[:2] if timed else (journey.mesh,)
    low, high = needed(within, mesh, (min(places), max(places)), weights, ctx.dps)
    walls = [bound.u for bound in within.bounds if bound.tail is None]
    span = (
        low if low in walls else min(low, min(places) - 1e-3),
        high if high in walls else max(high, max(places) + 1e-3),
    )
    grid = Grid(ctx, exact, within, span, inside)
    return Green(grid, within), grid.edge(start) if start in inside else None


def chance(ctx: Context, exact: Exact, journey: Journey, points: Sequence[Real], log: bool) -> Mpf:
    """Return the chance of an uncertain arrival; `points` are the start and then the targets."""
    green, edge = _green(ctx, exact, journey, points, False)
    side = journey.targets.index(False)
    if edge is None:
        raise RefusalError("with dps, the start must lie inside the support")
    hit, miss = (green.harmonic[k][1][edge] / green.wronskian for k in (side, 1 - side))
    if not log:
        return to_mp(ctx, hit)
    return ctx.log(to_mp(ctx, hit)) if hit < miss else ctx.log1p(-to_mp(ctx, miss))


def mean_time(ctx: Context, exact: Exact, journey: Journey, points: Sequence[Real]) -> Mpf:
    """Return a finite mean time, among the paths that arrive."""
    green, edge = _green(ctx, exact, journey, points, True)
    if edge is None:
        return to_mp(
            ctx, green.grid.total(green.harmonic[journey.targets.index(True)][0] * green.grid.m)
        )
    if all(journey.targets):
        return to_mp(ctx, green(np.full(green.grid.s.shape, green.grid.ctx.one))[1][edge])
    at_nodes, at_edges = green.harmonic[journey.targets.index(False)]
    return to_mp(ctx, green(at_nodes)[1][edge] / at_edges[edge])


def _largest(ctx: Context, diagonal: list[Mpf], beside: list[Mpf]) -> tuple[Mpf, list[Mpf]]:
    """Return the largest eigenvalue of a symmetric tridiagonal matrix, and its vector."""
    value = max(diagonal) + 2 * max(beside, default=0)
    # Newton's method on the determinant falls to the largest root from above.
    for _ in range(100 * len(diagonal) + 20):
        pivots, slope, total = [value - diagonal[-1]], ctx.one, ctx.zero
        for a, b in zip(diagonal[-2::-1], beside[::-1], strict=True):
            total += slope / pivots[-1]
            slope = 1 + (b / pivots[-1]) ** 2 * slope
            pivots.append(value - a - b**2 / pivots[-1])
        if pivots[-1] <= 0 or (step := 1 / (total + slope / pivots[-1])) < 8 * ctx.eps * value:
            break
        value -= step
    vector = [ctx.one]
    for b, pivot in zip(beside, pivots[-2::-1], strict=True):
        vector.append(vector[-1] * b / pivot)
    return value, vector


def slowest(
    ctx: Context, exact: Exact, within: Range, spectrum: Spectrum, moments: int | None = None
) -> tuple[Mpf, Grid, np.ndarray]:
    """Return the time of the slowest mode, by Lanczos's method, with a grid and its density there.

    The density has all its digits only if `moments` is given: the highest that will be asked for.
    """
    absorbs = any(bound.absorbs for bound in within.bounds)
    rate, discrete = spectrum.rate(1 - absorbs)
    if not discrete:
        raise RefusalError("the slowest rate is where a continuous spectrum starts: leave dps out")
    mesh, log = spectrum.guide(1 - absorbs)
    u = nodes(mesh.edges)
    summit = float(u.flat[log.argmax()])
    weights = [log, 2 * log + log_scale(mesh, summit) - mesh.log_q]
    if moments:
        weights.append(
            log + moments * np.log1p(np.abs(within.coefficients.stretch.x(u.clip(-600, 600))))
        )
    grid = Grid(ctx, exact, within, needed(within, mesh, (summit, summit), weights, ctx.dps))
    green, work = Green(grid, within), grid.ctx
    mass, middle = grid.total(grid.m), sum(edge < summit for edge in grid.edges[1:-1])

    def centred(f: np.ndarray) -> np.ndarray:
        return f if absorbs else np.asarray(f - grid.total(f * grid.m) / mass)

    def inverse(f: np.ndarray) -> np.ndarray:
        return green(f)[0] if absorbs else centred(green.relaxed(f, middle))

    f = inverse(np.full(grid.s.shape, work.one) if absorbs else centred(grid.u))
    basis = [f / work.sqrt(grid.total(f * f * grid.m))]
    diagonal, beside = list[Mpf](), list[Mpf]()
    # The eigenvalue's error is the square of the vector's.
    wanted = ctx.sqrt(ctx.eps) / 100 if moments is None else ctx.eps
    for _ in range(MAX_STEPS):
        f = inverse(basis[-1])
        if beside:
            f = f - basis[-2] * beside[-1]
        diagonal.append(grid.total(f * basis[-1] * grid.m))
        f = f - basis[-1] * diagonal[-1]
        size = work.sqrt(abs(grid.total(f * f * grid.m)))
        time, vector = _largest(work, diagonal, beside)
        if size * abs(vector[-1]) < wanted * time * max(map(abs, vector)):
            if rate and abs(time * rate - 1) > 1e-8:
                break
            if moments is not None:
                f = inverse(
                    np.sum(
                        [part * share for part, share in zip(basis, vector, strict=True)], axis=0
                    )
                )
            return to_mp(ctx, time), grid, f * grid.m
        beside.append(size)
        basis.append(f / size)
    raise ConvergenceError("the slowest mode did not settle with dps: leave dps out")


class PreciseMode(PreciseContinuous):
    """The quasi-stationary law with `dps` correct digits."""

    def __init__(self, exact: Exact, within: Range, spectrum: Spectrum, dps: int) -> None:
        super().__init__(spectrum.quasi_stationary(), dps)
        self._exact, self._within, self._spectrum = exact, within, spectrum
        self._finite = [math.isfinite(moment) for moment in (self._guide.mean(), self._guide.var())]
        self._width = float(np.ptp(self._guide.ppf([0.25, 0.75])))
        self._known: dict[int, tuple[Grid, np.ndarray, list[np.ndarray]]] = {}
        self._settle(lambda ctx: self._solved(ctx)[0].ctx.one, "density")

    def _solved(self, ctx: Context) -> tuple[Grid, np.ndarray, list[np.ndarray]]:
        """Return a grid, the density in u, and the masses below and above each node."""
        if ctx.prec not in self._known:
            _, grid, f = slowest(ctx, self._exact, self._within, self._spectrum, sum(self._finite))
            f = f / grid.total(f)
            self._known[ctx.prec] = grid, f, [grid.running(f, side)[0] for side in (0, 1)]
        return self._known[ctx.prec]

    def _settle(self, compute: Callable[[Context], Real | None], name: str) -> Precise:
        if name in ("mean", "mode") and self._low < 0 < self._high:
            # A position that symmetry puts at zero has no digits to settle, only decimals.
            ctx = context(self._dps + 20)
            value = to_mp(ctx, compute(ctx) or 0) / self._width
            if abs(value) < 1e-9:
                return export(
                    ctx.chop(value, ctx.mpf(10) ** -(self._dps + 4)) * self._width, self._dps
                )
        return super()._settle(compute, name)

    def _at(self, ctx: Context, f: np.ndarray, x: Mpf) -> tuple[Mpf, Mpf]:
        """Return `f` at x, and dx/du."""
        grid = self._solved(ctx)[0]
        u = grid.stretch.t(to_mp(grid.ctx, x))
        if not grid.edges[0] <= u <= grid.edges[-1]:
            raise RefusalError(
                f"x={float(x):g} is too far in the law's tail for dps: leave dps out"
            )
        return to_mp(ctx, grid.value(f, u)), to_mp(ctx, grid.stretch.at(u)[3])

    def _logpdf(self, ctx: Context, x: Mpf) -> Mpf:
        density, jacobian = self._at(ctx, self._solved(ctx)[1], x)
        return ctx.log(abs(density) / jacobian)

    def _at_end(self, ctx: Context, x: Mpf, name: str) -> Mpf:
        value = super()._at_end(ctx, x, name)
        if name != "logpdf" or ctx.isinf(value):
            return value
        (grid, f, _), side = self._solved(ctx), -int(x > self._low)
        return ctx.log(to_mp(ctx, f[side, side] / grid.stretch.at(grid.u[side, side])[3]))

    def _side(self, ctx: Context, x: Mpf, upper: bool) -> Mpf:
        return self._at(ctx, self._solved(ctx)[2][upper], x)[0]

    def _mean(self, ctx: Context) -> Mpf:
        grid, f, _ = self._solved(ctx)
        return to_mp(ctx, grid.total(f * grid.x) if self._finite[0] else self._guide.mean())

    def _var(self, ctx: Context) -> Mpf:
        grid, f, _ = self._solved(ctx)
        if not self._finite[1]:
            return ctx.inf
        return to_mp(ctx, grid.total(f * (grid.x - grid.total(f * grid.x)) ** 2))

    def _mode(self, ctx: Context, near: float) -> Mpf:
        step = ctx.cbrt(ctx.eps) * (abs(near) if self._low >= 0 else self._width)

        def slope(x: Mpf) -> Mpf:
            return self._logpdf(ctx, x + step) - self._logpdf(ctx, x - step)

        return refine(ctx, slope, near, "a mode", spare=ctx.dps // 3 + 3, unit=self._width)
