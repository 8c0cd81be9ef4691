"""Tails of the gamma law to any precision, at any shape.

mpmath's series stop converging for shapes in the tens of thousands, and SciPy's lose digits near a
million. A spread of 0.001 already asks for that.
"""

from typing import Any

from theory._errors import ConvergenceError
from theory._precision import Context

LARGE_SHAPE = 1000


def _bend(ctx: Context, u: Any) -> Any:
    """Return ``exp(u) - 1 - u`` without cancellation."""
    if not u:
        return u
    with ctx.extraprec(10 + 2 * max(0, -ctx.mag(u))):
        return ctx.exp(u) - 1 - u


def _log_far_side(ctx: Context, shape: Any, ratio: Any, digits: int) -> Any:
    """Return ln of the mass beyond `ratio` times the mean, on the side away from the mean.

    In t = ln(x/mean) the density is proportional to ``exp(-shape (e^t - 1 - t))``.
    """
    gap, side = ratio - 1, 1 if ratio > 1 else -1
    log_density = shape * (ctx.log(shape) - 1 - _bend(ctx, ctx.log(ratio))) - ctx.loggamma(shape)
    with ctx.workdps(digits):
        width = 1 / (shape * abs(gap) + ctx.sqrt(shape))

        def fall(v: Any) -> Any:
            u = side * width * v
            bend = _bend(ctx, u)
            return shape * (gap * (u + bend) + bend)

        points = [ctx.zero, ctx.mpf(8)]
        while fall(points[-1]) < ctx.prec * ctx.ln2:
            points.append(2 * points[-1])
        area, error = ctx.quad(
            lambda v: ctx.exp(-fall(v)), points, method="gauss-legendre", error=True
        )
        if error > 1e6 * ctx.eps:
            raise ConvergenceError(f"a gamma tail did not reach {digits} digits")
    return log_density + ctx.log(width * area)


def log_tail(ctx: Context, shape: Any, ratio: Any, upper: bool, digits: int) -> Any:
    """Return ln P(X > ratio E[X]) if `upper`, or else ln P(X < ratio E[X]), to `digits` digits.

    `ctx` needs as many more digits as `shape` has before its point.
    """
    x = shape * ratio
    if shape > LARGE_SHAPE or x > 100 * LARGE_SHAPE:
        above, small = ratio > 1, _log_far_side(ctx, shape, ratio, digits)
    elif shape < ctx.mpf(10) ** -(digits + 5):
        # The first order in the shape has every digit, and mpmath would cancel for minutes.
        above, small = True, ctx.log(shape * ctx.e1(x))
    else:
        with ctx.workdps(digits + 5):
            below = ctx.gammainc(shape, 0, x, regularized=True) if x < shape + 1 else ctx.one
            above = below > 0.5
            small = ctx.log(ctx.gammainc(shape, x) * ctx.rgamma(shape) if above else below)
    return small if above == upper else complement(ctx, small)


def complement(ctx: Context, log_p: Any) -> Any:
    """Return ``ln(1 - p)`` for p up to about a half."""
    return ctx.log1p(-ctx.exp(log_p))
