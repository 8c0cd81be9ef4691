"""Integrals to any precision, for integrands with a narrow peak or a singular end."""

import bisect
import heapq
from collections.abc import Callable
from itertools import pairwise
from typing import Any

from theory._errors import ConvergenceError
from theory._precision import Context

MAX_PIECES = 400


def _summit(ctx: Context, f: Callable[[Any], Any], left: Any, right: Any) -> tuple[Any, Any]:
    """Return the place of the largest ``|f|`` in a bracket, and about its width."""
    for _ in range(40):
        grid = ctx.linspace(left, right, 9)[1:-1]
        heights = [abs(f(x)) for x in grid]
        best, step = heights.index(max(heights)), grid[1] - grid[0]
        if min(heights) >= heights[best] / 1000:
            break
        left, right = grid[best] - step, grid[best] + step
    return grid[best], 4 * step


def _breakpoints(ctx: Context, f: Callable[[Any], Any], low: Any, high: Any) -> list[Any]:
    """Split the range around each peak that a scan finds."""
    if ctx.isfinite(low) and ctx.isfinite(high):
        scan = ctx.linspace(low, high, 34)[1:-1]
    else:
        origin = next((end for end in (low, high) if ctx.isfinite(end)), ctx.zero)
        offsets = [ctx.sinh(ctx.mpf(k) / 4) for k in range(-60, 61)]
        scan = [origin + offset for offset in offsets if low < origin + offset < high]
    heights = [abs(f(x)) for x in scan]
    points = {low, high}
    for k, height in enumerate(heights):
        if height and height == max(heights[max(k - 1, 0) : k + 2]) and len(points) < 40:
            centre, width = _summit(ctx, f, scan[max(k - 1, 0)], scan[min(k + 1, len(scan) - 1)])
            points.update(centre + j * width for j in (-4, -1, 0, 1, 4))
    return sorted(x for x in points if low <= x <= high)


def integrate(ctx: Context, f: Callable[[Any], Any], low: Any, high: Any) -> Any:
    """Integrate `f` to within a few digits of the context's precision, or raise."""
    if low >= high:
        return -integrate(ctx, f, high, low) if low > high else ctx.zero
    if low == 0:
        # In t = ln x, a power-law singularity at zero becomes an exponential tail.
        def stretched(t: Any) -> Any:
            if not -1e6 < t < 1e3:
                return ctx.zero
            x = ctx.exp(t)
            return f(x) * x

        total = piecewise(ctx, stretched, _breakpoints(ctx, stretched, -ctx.inf, ctx.log(high)))
        ends = [-999_999] + [999] * (high == ctx.inf)
        if any(abs(stretched(ctx.mpf(t))) > ctx.eps * abs(total) * 1e3 for t in ends):
            raise ConvergenceError("an integral diverges, or converges too slowly, at its end")
        return total
    return piecewise(ctx, f, _breakpoints(ctx, f, low, high))


def piecewise(ctx: Context, f: Callable[[Any], Any], points: list[Any]) -> Any:
    """Integrate from the first of `points` to the last, halving the pieces that need it."""
    # mpmath's stopping rule is absolute, so bring the integrand to order one.
    scale = max((abs(f(x)) for x in points[1:-1]), default=0) or 1

    def piece(a: Any, b: Any) -> tuple[Any, ...]:
        value, error = ctx.quad(lambda x: f(x) / scale, [a, b], error=True)
        return -error, a, b, value

    pieces = sorted(piece(a, b) for a, b in pairwise(points))
    while len(pieces) < MAX_PIECES:
        if -pieces[0][0] <= 1e5 * ctx.eps * ctx.fsum((p[3] for p in pieces), absolute=True):
            return scale * ctx.fsum(p[3] for p in pieces)
        _, a, b, _ = heapq.heappop(pieces)
        if ctx.isfinite(a) and ctx.isfinite(b):
            middle = (a + b) / 2
        else:
            middle = a + 1 + abs(a) if ctx.isfinite(a) else b - 1 - abs(b) if ctx.isfinite(b) else 0
        heapq.heappush(pieces, piece(a, middle))
        heapq.heappush(pieces, piece(middle, b))
    raise ConvergenceError(f"an integral did not reach {ctx.dps} digits in {MAX_PIECES} pieces")


class Antiderivative:
    """The integral of `f` from `anchor` to many points, from Chebyshev series on panels."""

    def __init__(self, ctx: Context, f: Callable[[Any], Any], anchor: Any) -> None:
        self._ctx, self._f, self._anchor = ctx, f, anchor
        self._size = size = ctx.dps + 4
        self._cosines = [ctx.cospi(ctx.mpf(k) / (2 * size)) for k in range(4 * size)]
        # For each side: how far each panel reaches, and its series.
        self._sides: dict[int, tuple[list[Any], list[Any]]] = {
            side: ([ctx.zero], [(anchor, anchor, [ctx.zero])]) for side in (-1, 1)
        }

    def _fit(self, start: Any, stop: Any, known: Any) -> list[Any] | None:
        """Return the series of the integral on a panel, or None if the panel is too wide."""
        ctx, size, half = self._ctx, self._size, (stop - start) / 2
        values = [self._f(start + half * (1 + self._cosines[2 * j + 1])) for j in range(size)]

        def coefficient(k: int) -> Any:
            waves = (self._cosines[k * (2 * j + 1) % (4 * size)] for j in range(size))
            return 2 * half / size * ctx.fdot(values, waves)

        scale = abs(known) + abs(half) * max(map(abs, values))
        tiny = abs(half) < 1e3 * ctx.eps * abs(stop)
        if (
            not tiny
            and abs(coefficient(size - 1)) + abs(coefficient(size - 2)) > 1e3 * ctx.eps * scale
        ):
            return None
        c = [*map(coefficient, range(size)), 0, 0]
        series = [(c[k - 1] - c[k + 1]) / (2 * k) for k in range(1, size + 1)]
        return [known - ctx.fsum((-1) ** k * a for k, a in enumerate(series, 1)), *series]

    def __call__(self, x: Any) -> Any:
        reaches, panels = self._sides[1 if x > self._anchor else -1]
        pending = [x] if (x - panels[-1][1]) * (x - self._anchor) > 0 else []
        while pending:
            _, start, series = panels[-1]
            series = self._fit(start, pending[-1], self._ctx.fsum(series))
            if series is None:
                pending.append((start + pending[-1]) / 2)
            else:
                panels.append((start, pending.pop(), series))
                reaches.append(abs(panels[-1][1] - self._anchor))
            if len(panels) + len(pending) > 10 * MAX_PIECES:
                raise ConvergenceError(f"an integral did not settle on {10 * MAX_PIECES} panels")
        start, stop, series = panels[
            min(bisect.bisect_left(reaches, abs(x - self._anchor)), len(panels) - 1)
        ]
        twice = 2 * (2 * x - start - stop) / (stop - start) if stop != start else 0
        near = far = 0
        for a in series[:0:-1]:
            near, far = a + twice * near - far, near
        return series[0] + twice / 2 * near - far
