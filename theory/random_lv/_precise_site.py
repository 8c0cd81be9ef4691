"""One species in its cavity field, to any precision. The units are those of `_site`."""

import math
from fractions import Fraction

from theory._numerics.errors import RefusalError
from theory._numerics.precision import to_mp
from theory._numerics.types import Context, Mpf, Real
from theory.random_lv._noisy import Noisy
from theory.random_lv._site import RESOLUTION, Fed, Site

MAX_NU = 20_000


class PreciseSite:
    """The twin in `ctx` of the float64 site `guide`."""

    def __init__(self, ctx: Context, guide: Site) -> None:
        self.ctx, self.guide = ctx, guide
        self.centre, self.width, self.rarity = guide.centre, guide.width, guide.rarity
        self.digits = ctx.prec * math.log(2)  # in nats
        self._known: dict[Mpf, tuple[Mpf, ...]] = {}

    def _compute(self, t: Mpf) -> tuple[Mpf, ...]:
        ctx = self.ctx
        if not isinstance(self.guide, Fed):
            return max(t, ctx.zero), ctx.mpf(t > 0), ctx.zero
        root = ctx.hypot(t, 2)
        x = (t + root) / 2 if t > 0 else 2 / (root - t)
        return x, x / root, 2 / root**3

    def response(self, t: Mpf) -> tuple[Mpf, ...]:
        """Return the mean of x and its first two derivatives; with noise, then ln of the norm."""
        if t not in self._known:
            self._known[t] = self._compute(t)
        return self._known[t]

    def rule(self, at: Mpf, below: Mpf, above: Mpf, step: float) -> list[tuple[Mpf, Mpf, Mpf]]:
        """Return each node t, its offset from `at`, and its weight; `step` is in asinh(t).

        The nodes lie on a fixed lattice, so that nearby integrals share their costly values.
        """
        ctx, centre, width = self.ctx, self.centre, self.ctx.mpf(self.width)
        first, last = (ctx.asinh((at + end - centre) / width) for end in (below, above))
        least = int(1.5 * RESOLUTION / step)
        if last - first < 1e-4:
            gap = ctx.mpf(above - below) / least
            return [(at + (d := below + k * gap), d, gap) for k in range(least + 1)]
        # Steps are rounded down to 1 or 3/4 times a power of two.
        mantissa, exponent = math.frexp(min(step, float(last - first) / least))
        h = ctx.ldexp(0.75 if mantissa >= 0.75 else 0.5, exponent)
        nodes = []
        for k in range(int(ctx.floor(first / h)), int(ctx.ceil(last / h)) + 1):
            t = centre + width * ctx.sinh(k * h)
            nodes.append((t, t - at, h * ctx.hypot(width, t - centre)))
        return nodes

    def normal(self, t0: Mpf, tau: Mpf, depth: float, step: float) -> list[tuple[Mpf, Mpf, Mpf]]:
        """Return t, z and the weight of each node of an average over species."""
        ctx = self.ctx
        if not tau:
            return [(t0, ctx.zero, ctx.one)]
        reach, norm = tau * math.sqrt(2 * depth), tau * ctx.sqrt(2 * ctx.pi)
        return [
            (t, (z := offset / tau), weight * ctx.exp(-z * z / 2) / norm)
            for t, offset, weight in self.rule(t0, -reach, reach, step)
        ]

    def averages(self, t0: Mpf, tau: Mpf) -> list[list[Mpf]]:
        """Return what `Site.averages` does."""
        ctx = self.ctx
        if tau and not isinstance(self.guide, Fed | Noisy):
            delta = t0 / tau
            with ctx.extradps(int(4 * ctx.log10(1 + abs(delta))) + 2):
                w0, phi = ctx.ncdf(delta), ctx.npdf(delta)
                w1 = delta * w0 + phi
                values = [tau * w1, tau * tau * (w0 + delta * w1), w0, w0]
            return [values, [w0, 2 * tau * w1, phi / tau], [phi, 2 * tau * w0, -delta * phi / tau]]
        depth = self.guide.depth(float(t0), float(tau), self.digits)
        t, z, weights = zip(*self.normal(t0, tau, depth, RESOLUTION / depth), strict=True)
        f, slope, curve = list(zip(*map(self.response, t), strict=True))[:3]
        tilted = [w * v for w, v in zip(weights, z, strict=True)]
        changes = slope, [2 * a * b for a, b in zip(f, slope, strict=True)], curve
        powers = f, [v * v for v in f], slope, [v * v for v in slope]
        pairs = (powers, weights), (changes, weights), (changes, tilted)
        return [[ctx.fdot(row, measure) for row in rows] for rows, measure in pairs]


class PreciseNoisy(PreciseSite):
    """The site with noise. Its norm is a parabolic cylinder function, summed in one of three ways.

    mpmath's own ``pcfd`` stalls at large orders.
    """

    guide: Noisy

    def __init__(self, ctx: Context, guide: Noisy, nu: Fraction) -> None:
        if nu > MAX_NU:
            raise RefusalError(f"dps needs lam/D <= {MAX_NU}: leave dps out, or set D=0")
        super().__init__(ctx, guide)
        self._fraction, self.nu = nu, to_mp(ctx, nu)
        self._gammas: dict[int, list[Mpf]] = {}

    def _series(self, t: Mpf, lost: float) -> tuple[Mpf, Mpf]:
        """Return ln of the norm and the mean by Kummer's functions, S35."""
        ctx = self.ctx
        with ctx.extraprec(64 * (int(lost / 44) + 1) if t < 0 else 0):
            c, z = to_mp(ctx, self._fraction) / 2, t * t / 2
            if ctx.prec not in self._gammas:
                shapes = (c + k / 2 for k in range(3))
                self._gammas[ctx.prec] = [2 ** (s - 1) * ctx.gamma(s) for s in shapes]
            g = self._gammas[ctx.prec]
            norm, first = (
                g[k] * ctx.hyp1f1(c + k / 2, (1, 2), z, maxterms=10**6)
                + t * g[k + 1] * ctx.hyp1f1(c + (k + 1) / 2, (3, 2), z, maxterms=10**6)
                for k in (0, 1)
            )
            return ctx.log(norm), first / norm

    def _common(self, t: Mpf) -> tuple[Mpf, Mpf]:
        """Return the same for a species that never nears zero, by the moments of a Gaussian."""
        ctx, power, inverse = self.ctx, to_mp(self.ctx, self._fraction) - 1, 1 / (t * t)
        term, total, change, k = ctx.one, ctx.one, power, 0
        while abs(term) > ctx.eps * total and k < t * t + power:
            term *= (power - k) * (power - k - 1) * inverse / (k + 2)
            k += 2
            total, change = total + term, change + (power - k) * term
        log = t * t / 2 + power * ctx.log(t) + ctx.log(total * ctx.sqrt(2 * ctx.pi))
        return log, t + change / (t * total)

    def _rare(self, t: Mpf) -> tuple[Mpf, Mpf]:
        """Return the same at t << 0, by a continued fraction and the Wronskian with -t."""
        ctx, nu = self.ctx, to_mp(self.ctx, self._fraction)
        size, left, count = -float(t), ctx.prec * math.log(2) + 10, 1
        while left > 0:
            left -= 2 * math.asinh(size / (2 * math.sqrt(float(nu) + count)))
            count += 1
        mean = ctx.zero
        for k in range(count, -1, -1):
            mean = (nu + k) / (mean - t)
        log, mirror = self._common(-t)
        wronskian = t * t / 2 + ctx.loggamma(nu) + ctx.log(2 * ctx.pi) / 2
        return wronskian - log - ctx.log(mean + mirror), mean

    def _compute(self, t: Mpf) -> tuple[Mpf, ...]:
        ctx, nu, size = self.ctx, float(self.nu), abs(float(t))
        # The logarithm of the norm at |t| over that at -|t|.
        lost = 2 * nu * math.asinh(size / (2 * nu**0.5)) + size * math.hypot(size, 2 * nu**0.5) / 2
        # The higher cumulants cancel, and the norm's logarithm is large.
        with ctx.extraprec(32 * int(math.log2((2 + size) ** 6 * (1 + nu) ** 2) / 32 + 1)):
            if lost < ctx.prec * math.log(2) + self.rarity + 10:
                log, mean = self._series(t, lost)
            else:
                log, mean = self._common(t) if t > 0 else self._rare(t)
            variance = to_mp(ctx, self._fraction) + mean * (t - mean)
            return mean, variance, mean + variance * (t - 2 * mean), log

    def log_density(self, x: Mpf, log_x: Real, t: Mpf) -> Mpf:
        """Return the log density at x of the species with the field t."""
        return (self.nu - 1) * log_x + x * (t - x / 2) - self.response(t)[3]

    def is_far(self, x: float) -> bool:
        """Tell whether a species found near x is all but Gaussian."""
        return x > 3 * math.sqrt(2 * (self.digits + self.rarity + 15) + float(self.nu))

    def _gaussian_below(self, x: Mpf, t: Mpf) -> Mpf:
        """Integrate ``v^(nu - 1) exp(-(v - t)^2/2)`` up to x, expanding the power around t."""
        ctx, end = self.ctx, x - t
        reach = float(self.nu * (abs(end) + 10) / t)
        with ctx.extraprec(int(3 * reach) + 20):
            edge = ctx.npdf(end)
            moment, following = ctx.ncdf(end), -edge
            factor, total, k = ctx.one, ctx.zero, 0
            while k < reach or abs(factor) * (abs(moment) + abs(following)) > ctx.eps * abs(total):
                total += factor * moment
                k, edge = k + 1, edge * end
                factor *= (self.nu - k) / (k * t)
                moment, following = following, k * moment - edge
        return total * t ** (self.nu - 1) * ctx.sqrt(2 * ctx.pi)

    def below(self, x: Mpf, t: Mpf) -> Mpf:
        """Return that species' P(X <= x), to absolute accuracy."""
        ctx = self.ctx
        mean, _, _, log_norm = self.response(t)
        log_x = ctx.log(x)
        if self.log_density(x, log_x, t) + log_x + self.rarity < -self.digits - 15:
            return ctx.mpf(x > mean)
        if self.is_far(float(x)):
            return self._gaussian_below(x, t) * ctx.exp(t * t / 2 - log_norm)
        # Integrate the Hermite series of exp(t x - x^2/2) term by term, in whole numbers.
        prec, growth = ctx.prec + 20, float(abs(t) * x + x * x / 2)
        bits = prec + int(1.45 * (growth + float(x * max(x / 2 - t, ctx.zero)))) + 20
        linear, square = (int(ctx.ldexp(v, prec)) for v in (t * x, x * x))
        p, q = self._fraction.as_integer_ratio()
        before, term, total, n = 0, 1 << bits, 0, 0
        while abs(term) > 2 or abs(before) > 2 or n < 2 * growth:
            total += term * q // (n * q + p)
            n += 1
            before, term = term, ((linear * term - square * before) >> prec) // n
        return ctx.ldexp(total, -bits) * ctx.exp(self.nu * log_x - log_norm)
