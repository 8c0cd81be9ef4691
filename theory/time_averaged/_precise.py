"""The stationary law of one species to any precision."""

import functools
from collections.abc import Callable

from theory._distributions.base import Continuous
from theory._distributions.precise_continuous import PreciseContinuous
from theory._numerics.errors import RefusalError
from theory._numerics.precision import context, to_mp
from theory._numerics.types import Context, Mpf
from theory.time_averaged._laws import Focal

MAX_TERMS = 50_000
TOO_NARROW = f"this law is too narrow for dps: its tail needs over {MAX_TERMS:,} terms; use float64"


def _fraction(ctx: Context, first: Mpf, term: Callable[[int], tuple[Mpf, Mpf]]) -> Mpf:
    """Return ``1/(first + p1/(q1 + p2/(q2 + ...)))`` by Lentz's method; `term` gives (pk, qk)."""
    tiny = ctx.eps**3
    value = above = first or tiny
    below, calm = ctx.zero, 0
    for k in range(1, MAX_TERMS):
        p, q = term(k)
        below, above = 1 / (q + p * below or tiny), q + p / above or tiny
        value *= above * below
        # Odd and even terms can differ vastly in size, so both must have settled.
        calm = calm + 1 if abs(above * below - 1) < 16 * ctx.eps else 0
        if calm == 2:
            return 1 / value
    raise RefusalError(TOO_NARROW)


def _log_shape(ctx: Context, focal: Focal[Mpf], n: Mpf) -> Mpf:
    """Return ``ln(n P(n))``."""
    mu, d, sigma2, demographic = focal
    if sigma2 and demographic:
        a, b, odds = 2 * mu / demographic, 2 * d / sigma2, n * sigma2 / demographic
        log_beta = ctx.loggamma(a) + ctx.loggamma(b) - ctx.loggamma(a + b)
        return -a * ctx.log1p(1 / odds) - b * ctx.log1p(odds) - log_beta
    shape, z = _gamma(focal, n)
    return shape * ctx.log(z) - z - ctx.loggamma(shape)


def _gamma(focal: Focal[Mpf], n: Mpf) -> tuple[Mpf, Mpf]:
    """Return the shape and the argument of the gamma law, where one kind of noise is absent."""
    if focal.sigma2:
        return 2 * focal.d / focal.sigma2, 2 * focal.mu / (focal.sigma2 * n)
    return 2 * focal.mu / focal.demographic, 2 * focal.d * n / focal.demographic


def log_density(ctx: Context, focal: Focal[Mpf], n: Mpf) -> Mpf:
    """Return ln P(n)."""
    with ctx.extradps(_spare(ctx, focal)):
        return _log_shape(ctx, focal, n) - ctx.log(n)


def _spare(ctx: Context, focal: Focal[Mpf]) -> int:
    """Return the digits that cancel among the logarithms of a law with large shapes."""
    pairs = (focal.d, focal.sigma2), (focal.mu, focal.demographic)
    return 5 + max(abs(ctx.mag(rate / noise)) for rate, noise in pairs if noise) // 3


def side(ctx: Context, focal: Focal[Mpf], n: Mpf, upper: bool) -> Mpf:
    """Return P(X > n) if `upper`, and otherwise P(X <= n).

    mpmath's own incomplete functions stall at large shapes. These are the continued fractions
    of DLMF 8.9.1, 8.9.2 and 8.17.22, each on the side where it converges fast.
    """
    mu, d, sigma2, demographic = focal
    if (n * d / mu - 1) ** 2 < (sigma2 / d + demographic / mu) / 100 < 1e-12:
        raise RefusalError(TOO_NARROW)
    with ctx.extradps(_spare(ctx, focal) + ctx.dps // 4):
        if sigma2 and demographic:
            a, b, odds = 2 * mu / demographic, 2 * d / sigma2, n * sigma2 / demographic
            is_upper = odds > (a + 1) / (b + 1)
            a, b, x = (b, a, 1 / (1 + odds)) if is_upper else (a, b, odds / (1 + odds))

            def term(k: int) -> tuple[Mpf, Mpf]:
                m = k // 2
                return (-(a + m) * (a + b + m) if k % 2 else m * (b - m)) * x, a + k

            ratio = _fraction(ctx, a, term)
        else:
            a, z = _gamma(focal, n)
            high = z > a + 1 and z > ctx.dps / 4
            if high:
                ratio = _fraction(ctx, z + 1 - a, lambda k: (k * (a - k), z + 2 * k + 1 - a))
            else:
                ratio = _fraction(ctx, a, lambda k: (z * (-a - k // 2 if k % 2 else k // 2), a + k))
            is_upper = high != bool(sigma2)
        tail = ctx.exp(_log_shape(ctx, focal, n)) * ratio
        return tail if upper == is_upper else 1 - tail


class PreciseLaw(PreciseContinuous):
    """The law of the equation that ``build(ctx)`` gives at any precision."""

    def __init__(
        self, build: Callable[[Context], Focal[Mpf]], guide: Continuous[float], dps: int
    ) -> None:
        super().__init__(guide, dps)
        self._build = build
        self._known: dict[int, Focal[Mpf]] = {}

    def _focal(self, ctx: Context) -> Focal[Mpf]:
        if ctx.dps not in self._known:
            self._known[ctx.dps] = self._build(context(ctx.dps))
        return Focal(*map(functools.partial(to_mp, ctx), self._known[ctx.dps]))

    def _logpdf(self, ctx: Context, x: Mpf) -> Mpf:
        return log_density(ctx, self._focal(ctx), x)

    def _side(self, ctx: Context, x: Mpf, upper: bool) -> Mpf:
        return side(ctx, self._focal(ctx), x, upper)

    def _at_end(self, ctx: Context, x: Mpf, name: str) -> Mpf:
        value = super()._at_end(ctx, x, name)
        if name == "logpdf" and ctx.isfinite(value):
            focal = self._focal(ctx)
            return ctx.log(focal.d / focal.mu)
        return value

    def _mean(self, ctx: Context) -> Mpf:
        return to_mp(ctx, self._focal(ctx).mean())

    def _var(self, ctx: Context) -> Mpf:
        return to_mp(ctx, self._focal(ctx).var())

    def _mode(self, ctx: Context, near: float) -> Mpf:
        return self._focal(ctx).mode()

    def __repr__(self) -> str:
        return f"{repr(self._guide)[:-1]}; {self._dps} digits>"
