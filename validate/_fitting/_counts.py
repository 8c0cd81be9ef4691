"""Log-probabilities of counts `n`, given that they are at least `lower`.

Parameters are columns and `n` is a row, which may hold real numbers between the integers.
"""

from collections.abc import Callable

import numpy as np

from theory._numerics.special import log_gamma_density, stirling
from validate._fitting._densities import InverseGamma, Law
from validate._fitting._quadrature import integer_rule, log_integral, log_sum
from validate._fitting._special import (
    Array,
    deviance,
    log_negative_binomial,
    log_rising,
    log_zeta,
)


def _gamma_average(law: Law, n: Array, log_value: Callable[[Law, Array], Array]) -> Array:
    """Return the log of the mean of ``exp(log_value)`` over a gamma variable of shape `n`."""
    offset = np.log(n) - law.centre
    sets = np.repeat(np.arange(len(offset)), n.size)
    # Past 1e16 the kernel is narrower than float64 can tell from a point.
    shape = np.tile(np.minimum(n, 1e16), len(offset))[:, None]
    flat = offset.reshape(-1, 1)

    def integrand(rows: Array, d: Array) -> Array:
        kernel = log_gamma_density(d, shape[rows])
        return kernel + log_value(law.take(sets[rows]), flat[rows] + d)

    reach = 50 / shape[:, 0]
    reach += np.sqrt(2 * reach)
    return log_integral(integrand, -reach, np.log1p(reach)).reshape(offset.shape)


def _log_seen(law: Law, lower: float) -> Array:
    """Return the log-probability that a Poisson count with a mean from `law` reaches `lower`.

    That is the chance that the mean exceeds a gamma variable. Integrate the density of the
    narrower of the two against the tail of the other, so that no sharp step is missed.
    """
    out = np.empty_like(law.centre)
    narrow = law.sharpness()[:, 0] > lower + 2
    if not narrow.all():
        out[~narrow] = _gamma_average(law.take(~narrow), np.array([lower]), type(law).log_tail)
    if narrow.any():
        sharp = law.take(narrow)
        gap = np.log(lower) - sharp.centre
        arrival = InverseGamma(gap, np.full_like(gap, lower))

        def integrand(rows: Array, u: Array) -> Array:
            return sharp.take(rows).log_density(u) + arrival.take(rows).log_tail(gap[rows] - u)

        reach = 11 / np.sqrt(sharp.sharpness()[:, 0])
        out[narrow, 0] = log_integral(integrand, -reach, reach)
    return out


def poisson_mixture(law: Law, n: Array, lower: float) -> Array:
    """Poisson counts whose means follow `law`."""
    return _gamma_average(law, n, type(law).log_density) - np.log(n) - _log_seen(law, lower)


def _ladder(span: float, ratio: float = 2.0) -> Array:
    """Return 0, 4, 8, 16, ... up to at least `span`."""
    rungs = np.ceil(np.log(max(span, 4) / 4) / np.log(ratio)) + 1
    return np.r_[0, 4 * ratio ** np.arange(rungs)].round()


def _log_total(
    term: Callable[[Array], Array], lower: float, scale: Array, peak: Array, width: Array
) -> Array:
    """Sum ``exp(term(n))`` from `lower` on, given its decay `scale` and any sharp `peak`."""
    rungs = lower + _ladder(60 * float(scale.max()) + 60)
    # Lengths that are powers of two let parameter sets share their rules.
    step = 2 ** np.round(np.log2(np.fmin(np.fmax(2 * width, 8), rungs[-1])))
    near = lower + step * (np.round(np.fmax(peak - lower, 0) / step) + np.arange(-7, 9))
    edges = np.hstack([np.tile(rungs, (len(near), 1)), np.maximum(near, lower)])
    nodes, weights = (a.reshape(len(near), -1) for a in integer_rule(np.sort(edges)))
    return log_sum(term(nodes), weights)[:, None]


def log_series(alpha: Array, total: float, n: Array, lower: float) -> Array:
    """Fisher's log-series for a sample of `total` individuals."""
    decay = np.log1p(alpha / total)

    def term(k: Array) -> Array:
        return -decay * (k - lower) - np.log(k)

    if lower == 1:
        return term(n) - decay - np.log(np.log1p(total / alpha))
    return term(n) - _log_total(term, lower, 1 / decay, 0 * decay, 0 * decay)


def power_law(beta: Array, n: Array, lower: float) -> Array:
    """Zipf's law, proportional to ``n^-beta``."""
    return -beta * np.log(n / lower) - log_zeta(beta, np.array(lower))


def negative_binomial(size: Array, mean: Array, n: Array, lower: float) -> Array:
    """The negative binomial with this `size` and, before truncation, this `mean`."""

    def term(k: Array) -> Array:
        return log_negative_binomial(k, size, mean)

    if lower == 1:
        return term(n) - np.log(-np.expm1(-size * np.log1p(mean / size)))
    width = np.sqrt(mean + mean**2 / size)
    return term(n) - _log_total(term, lower, mean + mean / size, mean, width)


def kummer_c(a: Array, b: Array, typical: Array) -> Array:
    """Return Kummer's c from `typical`, roughly the abundance of a random individual's species."""
    return (b + 1 + typical) * typical / (typical + a + 1)


def kummer(a: Array, b: Array, typical: Array, n: Array, lower: float) -> Array:
    """The island's law, proportional to ``(a)_n c^n / (n! (b + 1)_n)``.

    It is a negative binomial times a shifted Poisson weight. In terms of `typical` neither
    factor needs ``c - b``, which float64 cannot hold near the limit b -> inf.
    """
    rate = b + 1 + typical

    def term(k: Array) -> Array:
        z = b + 1 + k
        crowding = z * deviance((typical - k) / z, rate / z) - np.log(z / rate) / 2 + stirling(z)
        return log_negative_binomial(k, a, typical * a / (a + 1)) - crowding

    gap = 1 + typical - (a + 1) * rate / (typical + a + 1)
    product = (a - 1) * kummer_c(a, b, typical)
    root = np.sqrt(gap**2 + 4 * product)
    peak = np.fmax(np.where(gap > 0, (gap + root) / 2, 2 * product / (root - gap)), 1)
    width = (1 / (b + peak) + (a - 1) / ((peak + 1) * (peak + a))) ** -0.5
    return term(n) - _log_total(term, lower, typical, peak, width)


def _volkov_species(theta: Array, gamma: Array, total: float, n: Array) -> Array:
    """Return the log of the expected number of species with `n` individuals, over theta.

    It is a beta-binomial averaged over the share x of the metacommunity, here in logit(x).
    """
    shape = (len(theta), n.size)
    theta, gamma, n = (np.broadcast_to(v, shape).reshape(-1, 1) for v in (theta, gamma, n))

    def integrand(rows: Array, u: Array) -> Array:
        g, k, odds = gamma[rows], n[rows], np.exp(u)
        y = 1 / (1 + odds)
        x = odds * y
        own = log_negative_binomial(k, g * x, total * x)
        others = log_negative_binomial(total - k, g * y, total * y)
        return own + others - theta[rows] * x + np.log(y)

    # Where migration is weak the share is about exponential; elsewhere it is near n / total.
    own = 1 + n * gamma / (gamma + total)
    rest = 1 + (total - n) * gamma / (gamma + total)
    centre = np.log(own / (rest + theta))[:, 0]
    left, right = 45 / own[:, 0], 45 / rest[:, 0]
    spread = np.sqrt(2 * (left + right))
    out = log_integral(integrand, centre - left - spread, centre + right + spread)
    whole = np.full_like(gamma, total)
    return (out - log_negative_binomial(whole, gamma, whole)[:, 0]).reshape(shape)


def _volkov_richness(theta: Array, gamma: Array, total: float) -> Array:
    """Return the log of the expected number of species present, over theta."""

    def integrand(rows: Array, u: Array) -> Array:
        g, x, y = gamma[rows], 1 / (1 + np.exp(-u)), 1 / (1 + np.exp(u))
        # Two forms of one ratio of gamma functions; the smaller step cancels less.
        step, far = np.minimum(g * x, total), np.maximum(g * x, total)
        absent = log_rising(g * y, step) - log_rising(g * y + far, step)
        return np.log(-np.expm1(absent)) - theta[rows] * x + np.log(y)

    low = -np.log(1 + theta + gamma * np.log1p(total / gamma))[:, 0] - 38
    return log_integral(integrand, low, np.log(45 / theta[:, 0]).clip(None, 0) + 5)[:, None]


def volkov(theta: Array, gamma: Array, total: float, n: Array, lower: float) -> Array:
    """Volkov et al. (2003), Eq. 7, with ``gamma = m (total - 1) / (1 - m)``."""
    if lower == 1:
        norm = _volkov_richness(theta, gamma, total)
    else:
        half = (total - lower) / 2
        # The law is steep at both ends, so the runs lengthen from each towards the middle.
        rising, falling = _ladder(half).clip(0, half // 1), _ladder(half, 2.5).clip(0, half // 1)
        edges = np.r_[lower + rising, total + 1 - falling]
        nodes, weights = integer_rule(np.unique(edges), 6)
        norm = log_sum(_volkov_species(theta, gamma, total, nodes.ravel()), weights.ravel())[
            :, None
        ]
    return _volkov_species(theta, gamma, total, n) - norm
