"""Integrals to any precision, for integrands with a narrow peak or a singular end.

`Derivation.python` copies these functions into the code that it writes, so they may use nothing
but mpmath, the standard library and each other.
"""

import bisect
import functools
import heapq
import itertools

from theory._numerics.errors import ConvergenceError
from theory._numerics.types import Context, Function, Mpf, Real

MAX_PIECES = 400


def _summit(ctx: Context, f: Function, left: Mpf, right: Mpf) -> tuple[Mpf, Mpf]:
    """Return the place of the largest ``|f|`` in a bracket, and about its width."""
    for _ in range(40):
        grid = ctx.linspace(left, right, 9)[1:-1]
        heights = [abs(f(x)) for x in grid]
        best, step = heights.index(max(heights)), grid[1] - grid[0]
        if min(heights) >= heights[best] / 1000:
            break
        left, right = grid[best] - step, grid[best] + step
    return grid[best], 4 * step


def _around_peaks(ctx: Context, f: Function, scan: list[Mpf]) -> set[Mpf]:
    """Return points around each peak that a scan finds."""
    heights = [abs(f(x)) for x in scan]
    points: set[Mpf] = set()
    for k, height in enumerate(heights):
        if height and height == max(heights[max(k - 1, 0) : k + 2]) and len(points) < 40:
            centre, width = _summit(ctx, f, scan[max(k - 1, 0)], scan[min(k + 1, len(scan) - 1)])
            points.update(centre + j * width for j in (-4, -1, 0, 1, 4))
    return points


def _beyond(ctx: Context, g: Function, t: Mpf, scale: Mpf) -> Mpf | None:
    """Return the integral of `g` outward from t if it is a plain exponential there; else None."""
    outer = g(t)
    if abs(outer * t) <= ctx.eps * scale:
        return ctx.zero
    step = ctx.sign(t) * 8
    middle, inner = g(t - step), g(t - 2 * step)
    rate, before = (ctx.log(abs(a / b)) / 8 for a, b in ((middle, outer), (inner, middle)))
    steady = rate > ctx.sqrt(ctx.eps) and abs(outer * (1 / rate - 1 / before)) < 1e5 * ctx.eps * (
        scale + abs(outer) / rate**2
    )
    return outer / rate if steady else None


def _from_zero(ctx: Context, f: Function, high: Mpf, marks: list[Mpf]) -> Mpf:
    """Integrate in t = ln x, where a power law at either end is an exponential tail."""

    @functools.cache
    def g(t: Mpf) -> Mpf:
        x = ctx.exp(t)
        return f(x) * x

    top = ctx.log(high)
    origin, marks = ctx.zero if top == ctx.inf else top, [ctx.log(mark) for mark in marks]
    for reach in (3 * ctx.dps, 12 * ctx.dps, 48 * ctx.dps):
        first, last = min(origin, ctx.zero) - reach, ctx.mpf(reach) if top == ctx.inf else top
        grid = {origin + ctx.sinh(ctx.mpf(k) / 4) for k in range(-40, 41)}
        scan = sorted(t for t in {*grid, *marks, first, last} if first <= t <= last)
        points = sorted(t for t in _around_peaks(ctx, g, scan) | {*marks} if first < t < last)
        scale = max(abs(g(t)) for t in [*points, *scan])
        tails = [_beyond(ctx, g, end, scale) for end in [first] + [last] * (top == ctx.inf)]
        if None not in tails:
            # Stop where nothing is left, and cut long stretches so that each is easy.
            live = [t for t in [*points, *scan] if abs(g(t)) * reach > ctx.eps * scale] or scan
            first = max((t for t in scan if t < min(live)), default=first)
            last = min((t for t in scan if t > max(live)), default=last)
            inside = {t for t in [*points, *scan[::4]] if first < t < last}
            return piecewise(ctx, g, [first, *sorted(inside), last]) + ctx.fsum(tails)
    raise ConvergenceError("an integral diverges, or converges too slowly, at its end")


def integrate(ctx: Context, f: Function, low: Mpf, high: Mpf, *marks: Mpf) -> Mpf:
    """Integrate `f`, which may kink at `marks`, to within a few digits of the context's."""
    if low >= high:
        return -integrate(ctx, f, high, low, *marks) if low > high else ctx.zero
    inside = [ctx.re(mark) for mark in marks if low < ctx.re(mark) < high]
    if low == 0:
        return _from_zero(ctx, f, high, inside)
    if high == 0:
        return _from_zero(ctx, lambda x: f(-x), -low, [-mark for mark in inside])
    if ctx.isfinite(low) and ctx.isfinite(high):
        scan = ctx.linspace(low, high, 34)[1:-1]
        # An integral inside `f` grows by a panel for each point beyond the last, so go far at once.
        for share in (1e-13, 1 - 1e-13):
            f(low + share * (high - low))
    else:
        origin = next((end for end in (low, high) if ctx.isfinite(end)), ctx.zero)
        offsets = [ctx.sinh(ctx.mpf(k) / 4) for k in range(-60, 61)]
        scan = [origin + offset for offset in offsets if low < origin + offset < high]
    points = _around_peaks(ctx, f, scan) | {low, high, *inside}
    return piecewise(ctx, f, sorted(x for x in points if low <= x <= high))


def piecewise(ctx: Context, f: Function, points: list[Mpf]) -> Mpf:
    """Integrate from the first of `points` to the last, halving the pieces that need it."""
    # mpmath's stopping rule is absolute, so bring the integrand to order one.
    scale = max((abs(f(x)) for x in points[1:-1]), default=0) or 1

    def piece(a: Mpf, b: Mpf) -> tuple[Mpf, Mpf, Mpf, Mpf]:
        value, error = ctx.quad(lambda x: f(x) / scale, [a, b], error=True)
        return -error, a, b, value

    pieces = sorted(piece(a, b) for a, b in itertools.pairwise(points))
    while len(pieces) < MAX_PIECES:
        if -pieces[0][0] <= 1e5 * ctx.eps * ctx.fsum((p[3] for p in pieces), absolute=True):
            return scale * ctx.fsum(p[3] for p in pieces)
        _, a, b, _ = heapq.heappop(pieces)
        if ctx.isfinite(a) and ctx.isfinite(b):
            middle = (a + b) / 2
        elif ctx.isfinite(a):
            middle = a + 1 + abs(a)
        else:
            middle = b - 1 - abs(b) if ctx.isfinite(b) else ctx.zero
        heapq.heappush(pieces, piece(a, middle))
        heapq.heappush(pieces, piece(middle, b))
    raise ConvergenceError(f"an integral did not reach {ctx.dps} digits in {MAX_PIECES} pieces")


class Antiderivative:
    """The integral of `f` from `anchor` to many points, from Chebyshev series on panels.

    `f` may kink at `marks`. Its digits count against its own size, or against `unit` if larger.
    """

    def __init__(self, ctx: Context, f: Function, anchor: Mpf, unit: int = 0, *marks: Mpf) -> None:
        self._ctx, self._f, self._anchor, self._unit = ctx, f, anchor, unit
        self._marks = [ctx.re(mark) for mark in marks]
        self._size = size = ctx.dps * 4 // 3 + 2
        self._cosines = [ctx.cospi(ctx.mpf(k) / (2 * size)) for k in range(4 * size)]
        # For each side: how far each panel reaches, and its series.
        self._sides: dict[int, tuple[list[Mpf], list[tuple[Mpf, Mpf, list[Mpf]]]]] = {
            side: ([side * anchor], [(anchor, anchor, [ctx.zero])]) for side in (-1, 1)
        }

    def _fit(self, start: Mpf, stop: Mpf, known: Mpf) -> list[Mpf] | None:
        """Return the series of the integral on a panel, or None if the panel is too wide."""
        ctx, size, half = self._ctx, self._size, (stop - start) / 2
        values = [self._f(start + half * (1 + self._cosines[2 * j + 1])) for j in range(size)]

        def coefficient(k: int) -> Mpf:
            waves = (self._cosines[k * (2 * j + 1) % (4 * size)] for j in range(size))
            return 2 * half / size * ctx.fdot(values, waves)

        scale = self._unit + abs(known) + abs(half) * max(map(abs, values))
        tiny = abs(half) < 1e3 * ctx.eps * abs(stop)
        if (
            not tiny
            and abs(coefficient(size - 1)) + abs(coefficient(size - 2)) > 1e3 * ctx.eps * scale
        ):
            return None
        c = [*map(coefficient, range(size)), ctx.zero, ctx.zero]
        series = [(c[k - 1] - c[k + 1]) / (2 * k) for k in range(1, size + 1)]
        return [known - ctx.fsum((-1) ** k * a for k, a in enumerate(series, 1)), *series]

    def _next_stop(self, start: Mpf, x: Mpf, side: int) -> Mpf:
        """Return how far the panel from `start` towards x may reach.

        Its error is relative to its largest value, so it at most doubles the distance covered.
        """
        last = self._sides[side][1][-1]
        width = max(2 * abs(last[1] - last[0]), abs(start) / 2) or 1
        if start * side < 0 <= -x * side:
            # The function may be singular at zero, just past x.
            width = min(width, abs(start) / 2) if x else width
        stops = [start + side * width, x, *(m for m in self._marks if (m - start) * side > 0)]
        return min(stops, key=lambda stop: side * stop)

    def __call__(self, x: Mpf) -> Mpf:
        reaches, panels = self._sides[1 if x > self._anchor else -1]
        side = 1 if x > self._anchor else -1
        while (x - panels[-1][1]) * side > 0:
            _, start, before = panels[-1]
            # An exponent that costs this much and has fallen this far makes its exponential zero.
            if self._unit and len(panels) > MAX_PIECES / 2 and self._ctx.fsum(before) < -10_000:
                return self._ctx.ninf
            stop = self._next_stop(start, x, side)
            while (series := self._fit(start, stop, self._ctx.fsum(before))) is None:
                stop = (start + stop) / 2
            panels.append((start, stop, series))
            reaches.append(side * stop)
            if len(panels) > 10 * MAX_PIECES:
                raise ConvergenceError(f"an integral did not settle on {10 * MAX_PIECES} panels")
        start, stop, series = panels[bisect.bisect_left(reaches, side * x)]
        twice = 2 * (2 * x - start - stop) / (stop - start) if stop != start else 0
        near: Real = 0
        far: Real = 0
        for a in series[:0:-1]:
            near, far = a + twice * near - far, near
        return series[0] + twice / 2 * near - far


def running_integral(ctx: Context, f: Function, anchor: Mpf, unit: int, *marks: Mpf) -> Function:
    """Return the integral of `f` from `anchor` as a function, to be asked at many points."""
    try:
        regular = ctx.isfinite(anchor) and ctx.isfinite(f(anchor))
    except ZeroDivisionError:
        regular = False
    if regular:
        return Antiderivative(ctx, f, anchor, unit, *marks)
    return lambda x: integrate(ctx, f, anchor, x, *marks)
