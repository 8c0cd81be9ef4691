"""Tails of the gamma law to any precision, at any shape.

mpmath's series stop converging for shapes in the tens of thousands, and SciPy's lose digits near a
million. A spread of 0.001 already asks for that.
"""

from theory._numerics.errors import ConvergenceError, RefusalError
from theory._numerics.types import Context, Mpf

LARGE_SHAPE = 1000
MAX_TERMS = 500_000
# Beyond this many digits, finding the nodes takes minutes.
MAX_QUADRATURE = 300


def _bend(ctx: Context, u: Mpf) -> Mpf:
    """Return ``exp(u) - 1 - u`` without cancellation."""
    if not u:
        return u
    with ctx.extraprec(10 + 2 * max(0, -ctx.mag(u))):
        return ctx.exp(u) - 1 - u


def _by_quadrature(ctx: Context, shape: Mpf, gap: Mpf) -> Mpf:
    """Integrate over t = ln(x/mean), where the density goes as ``exp(-shape (e^t - 1 - t))``."""
    if ctx.dps > MAX_QUADRATURE + 50:
        raise RefusalError(f"this close to a sharp boundary, the limit is dps={MAX_QUADRATURE}")
    width = (1 if gap > 0 else -1) / (shape * abs(gap) + ctx.sqrt(shape))

    def fall(v: Mpf) -> Mpf:
        bend = _bend(ctx, width * v)
        return shape * (gap * (width * v + bend) + bend)

    points = [ctx.zero, ctx.mpf(8)]
    while fall(points[-1]) < ctx.prec * ctx.ln2:
        points.append(2 * points[-1])
    area, error = ctx.quad(lambda v: ctx.exp(-fall(v)), points, method="gauss-legendre", error=True)
    if error > 1e6 * ctx.eps:
        raise ConvergenceError(f"a gamma tail did not reach {ctx.dps} digits")
    return abs(width) * area


def _by_recurrence(ctx: Context, shape: Mpf, gap: Mpf, x: Mpf) -> Mpf:
    """Sum Kummer's series below the mean, or Legendre's continued fraction above it."""
    if gap <= 0:
        total = term = 1 / shape
        n = 0
        while term > ctx.eps * total:
            n += 1
            term *= x / (shape + n)
            total += term
        return total
    b = shape * gap + 1
    total = lower = 1 / b
    upper, n = ctx.inf, 0
    while abs(upper * lower - 1) > 100 * ctx.eps:
        n, b = n + 1, b + 2
        lower, upper = 1 / (b + n * (shape - n) * lower), b + n * (shape - n) / upper
        total *= upper * lower
    return total


def _log_far_side(ctx: Context, shape: Mpf, ratio: Mpf, digits: int) -> Mpf:
    """Return ln of the mass beyond `ratio` times the mean, on the side away from the mean."""
    gap, x, log_ratio = ratio - 1, shape * ratio, ctx.log(ratio)
    # The density of ln X at the edge; both routes give the mass relative to it.
    log_density = shape * (ctx.log(shape) - 1 - _bend(ctx, log_ratio)) - ctx.loggamma(shape)
    terms = 2.3 * digits / max(abs(log_ratio), ctx.sqrt(digits / shape) * (shape > LARGE_SHAPE))
    with ctx.workdps(digits + 5):
        if terms < min(3 * digits**2, MAX_TERMS):
            area = _by_recurrence(ctx, shape, gap, x)
        else:
            area = _by_quadrature(ctx, shape, gap)
    return log_density + ctx.log(area)


def log_tail(ctx: Context, shape: Mpf, ratio: Mpf, upper: bool, digits: int) -> Mpf:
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


def complement(ctx: Context, log_p: Mpf) -> Mpf:
    """Return ``ln(1 - p)`` for p up to about a half."""
    return ctx.log1p(-ctx.exp(log_p))
