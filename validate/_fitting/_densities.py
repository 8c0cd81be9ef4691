"""The continuous laws, as log-concave densities of ``u = ln(abundance) - centre``.

Parameters are columns, one row for each parameter set. A law may leave a constant factor in its
density and tail alike, since truncation divides it out.
"""

from dataclasses import dataclass, fields, replace
from typing import Self, cast

import numpy as np
from scipy import special

from theory._numerics.special import LOG_2PI, log_gamma_density, stirling
from validate._fitting._special import Array, log_ratio

_LAGUERRE = special.roots_laguerre(8)


@dataclass(frozen=True, eq=False)
class Law:
    """What a likelihood needs from a continuous law."""

    centre: Array

    def log_density(self, u: Array) -> Array:
        """Return the log-density of `u`."""
        raise NotImplementedError

    def sharpness(self) -> Array:
        """Return minus the second derivative of the log-density at its peak."""
        raise NotImplementedError

    def _tail(self, u: Array) -> Array:
        raise NotImplementedError

    def log_tail(self, u: Array) -> Array:
        """Return the log-probability of exceeding `u`, also where the probability underflows."""
        out = np.log(self._tail(u))
        rows, columns = np.nonzero(out < -600)
        if rows.size:
            # So far out the density is nearly exponential, which suits Gauss-Laguerre.
            law, at = self.take(rows), np.broadcast_to(u, out.shape)[rows, columns][:, None]
            here, step = law.log_density(at), 1e-4 / np.sqrt(1 + law.sharpness())
            rate = (here - law.log_density(at + step)) / step
            nodes, weights = _LAGUERRE
            excess = np.clip(law.log_density(at + nodes / rate) - here + nodes, None, 1)
            far = here[:, 0] + np.log(np.exp(excess) @ weights / rate[:, 0])
            out[rows, columns] = np.fmax(far, -np.inf)
        return out

    def take(self, rows: Array) -> Self:
        """Return the law at some of its parameter sets."""
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})


@dataclass(frozen=True, eq=False)
class Lognormal(Law):
    """Centred `offset` standard deviations above its median, and scaled up to match.

    Centring on the truncation point keeps the power-law limit, mu -> -inf, accurate.
    """

    sigma: Array
    offset: Array

    def log_density(self, u: Array) -> Array:
        z = u / self.sigma
        return -z * (z / 2 + self.offset) - (np.log(self.sigma) + LOG_2PI / 2)

    def sharpness(self) -> Array:
        return self.sigma**-2

    def log_tail(self, u: Array) -> Array:
        z = u / self.sigma
        score = z + self.offset
        above = np.log(special.erfcx(score / np.sqrt(2)) / 2) - z * (z / 2 + self.offset)
        return np.where(score > 0, above, special.log_ndtr(-score) + self.offset**2 / 2)


@dataclass(frozen=True, eq=False)
class Gamma(Law):
    """Centred on its mean."""

    shape: Array

    def log_density(self, u: Array) -> Array:
        return cast(Array, log_gamma_density(u, self.shape))

    def sharpness(self) -> Array:
        return self.shape

    def _tail(self, u: Array) -> Array:
        return special.gammaincc(self.shape, self.shape * np.exp(u))


class InverseGamma(Gamma):
    """Centred on ``alpha / shape``, where ``shape = beta - 1``."""

    def log_density(self, u: Array) -> Array:
        return cast(Array, log_gamma_density(-u, self.shape))

    def _tail(self, u: Array) -> Array:
        return special.gammainc(self.shape, self.shape * np.exp(-u))


@dataclass(frozen=True, eq=False)
class BetaPrime(Law):
    """Shapes `p` and ``q = beta - 1``, centred on ``alpha / q``."""

    p: Array
    q: Array

    def log_density(self, u: Array) -> Array:
        p, q = self.p, self.q
        a, b = p / (p + q), q / (p + q)
        peak = (np.log(a * q) - LOG_2PI) / 2 + stirling(p + q) - stirling(p) - stirling(q)
        up, rise = np.exp(u), np.expm1(u)
        return (
            peak - p * log_ratio(-b * rise / up, a + b / up) - q * log_ratio(a * rise, b + a * up)
        )

    def sharpness(self) -> Array:
        return self.p * self.q / (self.p + self.q)

    def _tail(self, u: Array) -> Array:
        p, q, odds = np.broadcast_arrays(self.p, self.q, self.p / self.q * np.exp(u))
        out = np.empty(odds.shape)
        # The argument nearer zero is the one that holds its digits.
        high = odds > 1e-3
        out[high] = special.betainc(q[high], p[high], 1 / (1 + odds[high]))
        p, q, share = p[~high], q[~high], odds[~high] / (1 + odds[~high])
        rest = 1 - special.betainc(p, q, share)
        small = rest < 1e-3  # betaincc is exact there, but slow
        rest[small] = special.betaincc(p[small], q[small], share[small])
        out[~high] = rest
        return out


@dataclass(frozen=True, eq=False)
class Weibull(Law):
    """Centred on its scale."""

    shape: Array

    def log_density(self, u: Array) -> Array:
        return np.log(self.shape) + self.shape * u + self.log_tail(u)

    def sharpness(self) -> Array:
        return self.shape**2

    def log_tail(self, u: Array) -> Array:
        return -np.exp(self.shape * u)


@dataclass(frozen=True, eq=False)
class Pareto(Law):
    """Centred on its least value; the formulas run on smoothly below it."""

    shape: Array

    def log_density(self, u: Array) -> Array:
        return np.log(self.shape) - self.shape * u

    def log_tail(self, u: Array) -> Array:
        return -self.shape * u


def log_pdf(law: Law, x: Array, lower: float) -> Array:
    """Return the log-density of abundances `x`, given that they are at least `lower`."""
    t = np.log(x)
    out = law.log_density(t - law.centre) - t
    return out - law.log_tail(np.log(lower) - law.centre) if lower else out
