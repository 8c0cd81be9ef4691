"""Each count likelihood against its definition in mpmath, at counts up to 1e9."""

import functools

import mpmath
import numpy as np
import pytest

from validate._fitting import _counts
from validate._fitting._densities import BetaPrime, Gamma, InverseGamma, Lognormal, Weibull
from validate._fitting._quadrature import compress, integer_rule

mp = mpmath.mp.clone()
mp.dps = 30
COUNTS = [1, 7, 300, 10**9]


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(all="ignore"):
        yield


def columns(*values):
    return [np.array([[float(value)]]) for value in values]


def agree(found, exact, tolerance=1e-9):
    exact = [float(value) for value in exact]
    assert found[0] == pytest.approx(exact, rel=1e-12, abs=tolerance)


def truncated(log_term, log_total, counts, lower):
    rest = 1 - mp.fsum(mp.exp(log_term(n) - log_total) for n in range(1, lower))
    return [log_term(n) - log_total - mp.log(rest) for n in counts]


def mixture_agrees(law, log_term, log_total=None):
    """Compare Poisson counts with means from `law`, at two bounds that share the slow terms."""
    log_term = functools.cache(log_term)
    if log_total is None:
        log_total = mp.log(-mp.expm1(log_term(0)))
    for lower in (1, 7):
        n = [k for k in COUNTS if k >= lower]
        found = _counts.poisson_mixture(law, np.array(n, float), lower)
        agree(found, truncated(log_term, log_total, n, lower))


def integral(log_f, centre, width):
    """The log of an integral over the line, in pieces that widen away from its peak."""
    top = log_f(centre)
    cuts = [centre + width * k for k in (-60, -25, -9, -3, 0, 3, 9, 25, 60)]
    return top + mp.log(mp.quad(lambda t: mp.exp(log_f(t) - top), cuts, maxdegree=4))


@pytest.mark.parametrize(("mu", "sigma"), [(2, 2), (-6, 5), (19, 3)])
def test_poisson_lognormal(mu, sigma):
    def log_term(n):
        def log_f(t):
            return n * t - mp.exp(t) - mp.loggamma(n + 1) - ((t - mu) / sigma) ** 2 / 2

        return integral(log_f, mp.log(n), 1 / mp.sqrt(n))

    def seen(t):
        return -mp.expm1(-mp.exp(min(t, 9))) * mp.exp(-(((t - mu) / sigma) ** 2) / 2)

    total = mp.log(mp.quad(seen, [-80, -20, -5, 0, 2, 5, 20, 80], maxdegree=5))
    centre = max(mu, 0)
    law = Lognormal(*columns(centre, sigma, (centre - mu) / sigma))
    mixture_agrees(law, log_term, total)


def test_poisson_weibull_of_shape_one_is_geometric():
    x = mp.mpf(40) / 41
    mixture_agrees(Weibull(*columns(np.log(40), 1)), lambda n: mp.log((1 - x) * x**n))


@pytest.mark.parametrize(("alpha", "q"), [(0.37, 0.27), (1e-9, 0.6), (45, 4.5), (900, 30.5)])
def test_poisson_inverse_gamma_is_a_bessel_function(alpha, q):
    alpha, q = mp.mpf(alpha), mp.mpf(q)

    def log_term(n):
        bessel = mp.besselk(n - q, 2 * mp.sqrt(alpha))
        return mp.log(2 * bessel * alpha ** ((n + q) / 2) / mp.gamma(q) / mp.factorial(n))

    mixture_agrees(InverseGamma(*columns(mp.log(alpha / q), q)), log_term)


@pytest.mark.parametrize(("scale", "p", "q"), [(200, 0.13, 1.77), (30, 1e-8, 0.42), (2, 40, 9.5)])
def test_poisson_beta_prime_is_tricomis_function(scale, p, q):
    scale, p, q = map(mp.mpf, (scale, p, q))

    def log_term(n):
        tricomi = mp.hyperu(p + q, q + 1 - n, scale)
        return mp.log(tricomi * scale**q * mp.gamma(n + p) / mp.factorial(n) / mp.beta(p, q))

    mixture_agrees(BetaPrime(*columns(mp.log(scale * p / q), p, q)), log_term)


@pytest.mark.parametrize("lower", [1, 7])
@pytest.mark.parametrize(("size", "mean"), [(0.2, 5e7), (1e-8, 1e-3), (1e9, 1e9), (3, 2)])
def test_negative_binomial(size, mean, lower):
    k, x = mp.mpf(size), mp.mpf(mean) / (mp.mpf(mean) + size)

    def log_term(n):
        return mp.log(mp.rf(k, n) / mp.factorial(n) * x**n)

    n = [c for c in COUNTS if c >= lower]
    exact = truncated(log_term, mp.log((1 - x) ** -k - 1), n, lower)
    agree(_counts.negative_binomial(*columns(size, mean), np.array(n, float), lower), exact)


@pytest.mark.parametrize("lower", [1, 7])
@pytest.mark.parametrize(("alpha", "total"), [(40, 15609), (500, 5e10), (30, 10)])
def test_log_series(alpha, total, lower):
    x = mp.mpf(total) / (total + alpha)
    n = [k for k in COUNTS if k >= lower]
    exact = truncated(lambda k: k * mp.log(x) - mp.log(k), mp.log(-mp.log(1 - x)), n, lower)
    agree(_counts.log_series(*columns(alpha), total, np.array(n, float), lower), exact)


@pytest.mark.parametrize("lower", [1, 7])
@pytest.mark.parametrize(
    ("a", "b", "typical"),
    [(0.05, 100, 40), (0.4, 0, 3), (50, 2000, 900), (1e-8, 30, 25), (0.3, 1e14, 60), (2, 5, 1e9)],
)
def test_kummer(a, b, typical, lower):
    a, b = mp.mpf(a), mp.mpf(b)
    c = (b + 1 + typical) * typical / (typical + a + 1)

    def log_term(n):
        return mp.log(mp.rf(a, n) / mp.factorial(n) / mp.rf(b + 1, n) * c**n)

    n = [k for k in COUNTS if k >= lower]
    total = mp.log(mp.hyp1f1(a, b + 1, c, maxterms=10**5) - 1)
    found = _counts.kummer(*columns(a, b, typical), np.array(n, float), lower)
    agree(found, truncated(log_term, total, n, lower))


@pytest.mark.parametrize(
    ("theta", "m", "total", "counts"),
    [(47.2, 0.1, 21457, [1, 278, 1717]), (1200, 6e-6, 5 * 10**10, [1, 10**6, 10**9])],
)
def test_volkov_follows_the_published_integral(theta, m, total, counts):
    gamma = mp.mpf(m) * (total - 1) / (1 - mp.mpf(m))
    log_gamma = mp.loggamma

    def log_species(n):
        def log_f(t):
            y = mp.exp(t)
            if y >= gamma:
                return -mp.inf
            rest = log_gamma(total - n + gamma - y) - log_gamma(gamma - y)
            return t + log_gamma(n + y) - log_gamma(1 + y) + rest - y * theta / gamma

        y = 1 + n * gamma / (total + gamma)
        return mp.log(mp.binomial(total, n)) + integral(log_f, mp.log(y), 1 / mp.sqrt(y))

    found = _counts.volkov(*columns(theta, gamma), total, np.array(counts, float), 1)
    exact = [log_species(n) for n in counts]
    agree(found - found[0, 0], [value - exact[0] for value in exact])


@pytest.mark.parametrize("lower", [1, 12])
@pytest.mark.parametrize(("theta", "gamma"), [(47, 300), (0.3, 2), (1e8, 20), (15, 1e11)])
def test_volkov_sums_to_one(theta, gamma, lower):
    logp = _counts.volkov(*columns(theta, gamma), 700, np.arange(lower, 701.0), lower)
    assert np.exp(logp).sum() == pytest.approx(1, abs=1e-8)


def test_tails_below_the_range_of_float64():
    u = np.log([[400.0]])
    agree(
        Gamma(*columns(0, 2.5)).log_tail(u),
        [mp.log(mp.gammainc(2.5, 1000, regularized=True))],
        1e-7,
    )
    exact = mp.log(mp.gammainc(300, 0, 0.75, regularized=True))
    agree(InverseGamma(*columns(0, 300)).log_tail(u), [exact], 1e-7)


def test_rules_that_stand_in_for_long_sums():
    nodes, weights = integer_rule(np.array([3.0, 5, 5, 40, 1000]))
    assert (weights * nodes**9).sum() == pytest.approx(sum(k**9 for k in range(3, 1000)), rel=1e-12)
    values, counts = np.unique(np.random.default_rng(1).geometric(1e-5, 9000), return_counts=True)
    points, masses = compress(values.astype(float), counts.astype(float))
    assert points.size < 100
    assert masses @ np.log(points + 50) == pytest.approx(counts @ np.log(values + 50), rel=1e-12)
