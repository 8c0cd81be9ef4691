import functools
import math

import mpmath
import numpy as np
import pytest
import scipy

import theory
from sim.time_averaged._run import s_half
from tests.theory.time_averaged.reference import FIG1, POINTS
from theory import RefusalError

mp = mpmath.mp.clone()
mp.dps = 35


def by_quadrature(mu, d, sigma2, sigma_d):
    """Return the density, and integrals of n^k P(n), from the Fokker-Planck weight alone."""
    mu, d, sigma2, noise = (mp.mpf(str(v)) for v in (mu, d, sigma2, sigma_d))
    noise *= noise

    def log_weight(n):
        if not noise:
            return -2 * mu / (sigma2 * n) - (1 + 2 * d / sigma2) * mp.log(n)
        rare = (2 * mu / noise - 1) * mp.log(n)
        if not sigma2:
            return rare - 2 * d * n / noise
        return rare - (2 * d / sigma2 + 2 * mu / noise) * mp.log(noise + sigma2 * n)

    centre, width = mp.log(mu / d), mp.sqrt(sigma2 / (2 * d) + noise / (2 * mu))
    top = log_weight(mu / d)

    # The integrals share most of their nodes.
    @functools.cache
    def weight(t):
        return mp.exp(log_weight(mp.exp(t)) - top + t - centre)

    def integral(k, low=None, high=None):
        low = centre - 150 * width if low is None else mp.log(low)
        high = centre + 150 * width if high is None else mp.log(high)
        cuts = [centre + j * width for j in (-30, -8, -2, 0, 2, 8, 30)]
        cuts = [low, *(c for c in cuts if low < c < high), high]
        return mp.quad(lambda t: weight(t) * mp.exp(k * t), cuts)

    total = integral(0)
    return (
        lambda n: mp.exp(log_weight(mp.mpf(str(n))) - top - centre) / total,
        lambda *args, **limits: integral(*args, **limits) / total,
    )


@pytest.mark.parametrize("point", POINTS, ids=lambda p: f"{p.S}-{p.K:g}-{p.sigma_e}")
def test_reference_points(point):
    found = point.model.solve()
    assert found.beta == pytest.approx(point.closure_beta, abs=1e-4)
    assert abs(found.beta - point.beta) < 0.05 <= found.accuracy < 0.08
    assert found.alpha == pytest.approx(point.alpha, rel=0.19)
    assert found.phase == ("egalitarian" if point.closure_beta > 2 else "dominance")
    assert point.model.evenness() == pytest.approx(point.evenness, rel=0.3)


@pytest.mark.parametrize(
    ("d", "sigma2", "sigma_d"),
    [(0.0034, 0.0116, 0), (0.0034, 0.0116, 2), (0.01, 0, 1), (0.5, 1e-7, 0), (0.5, 1e-7, 1e-3)],
)
def test_laws_against_quadrature(d, sigma2, sigma_d):
    model = FIG1.subs(sigma_d=sigma_d)
    law, precise = (model.sad(dps=dps, d=d, sigma2=sigma2) for dps in (None, 25))
    density, integral = by_quadrature(0.6, d, sigma2, sigma_d)
    levels = [1e-9, 0.6, 1 - 1e-8]
    for q, n in zip(levels, law.ppf(levels).tolist(), strict=True):
        tail = "sf" if q > 0.5 else "cdf"
        expected = integral(0, **{"low" if q > 0.5 else "high": mp.mpf(str(n))})
        assert float(expected) == pytest.approx(min(q, 1 - q), rel=1e-9, abs=0)
        for name, value in (("pdf", density(n)), (tail, expected)):
            assert abs(getattr(law, name)(n) / value - 1) < 1e-10
            assert abs(mp.mpf(getattr(precise, name)(n)) / value - 1) < 1e-24
    quantile = model.sad(dps=15, d=d, sigma2=sigma2).ppf(0.6)
    assert float(quantile) == pytest.approx(law.ppf(0.6), rel=1e-12)
    if d > 100 * sigma2:
        assert law.mean() == pytest.approx(float(integral(1)), rel=1e-12)
        assert law.var() == pytest.approx(float(integral(2) - integral(1) ** 2), rel=1e-12)
    else:
        assert law.mean() == law.var() == precise.mean() == math.inf
    assert scipy.stats.kstest(law.rvs(2000, rng=1), law.cdf).pvalue > 1e-3


@pytest.mark.parametrize(("sigma_d", "density"), [(0, 0), (0.1, 0), (1, 0.02), (2, math.inf)])
def test_the_ends_of_the_support(sigma_d, density):
    for dps in (None, 20):
        law = FIG1.subs(mu=0.5, sigma_d=sigma_d).sad(dps=dps, d=0.01, sigma2=0.01)
        assert [float(p) for p in law.pdf([-1, 0, math.inf])] == pytest.approx([0, density, 0])
        assert list(law.cdf([-1, 0, math.inf])) == [0, 0, 1]
        assert list(law.ppf([0, 1])) == [0, math.inf]
        assert (law.modes() == [0]) == (sigma_d >= 1)


def test_tails_beyond_the_range_of_the_special_functions():
    for sigma_d in (0, 30):
        model = FIG1.subs(sigma_d=sigma_d)
        law, precise = (model.sad(dps=dps, d=1e-3, sigma2=1) for dps in (None, 15))
        for n in (1e-305, 1e-5, 1e308):
            assert law.sf(n) == pytest.approx(float(precise.sf(n)), rel=1e-10, abs=0)
            assert law.logpdf(n) == pytest.approx(float(precise.logpdf(n)), rel=1e-10)


@pytest.mark.parametrize(
    ("changes", "method"),
    [({}, "capacity"), ({"sigma_d": 1}, "capacity"), ({"mu": 300, "sigma_e": 0.4}, "total")],
)
def test_the_closure_holds_by_quadrature(changes, method):
    model = FIG1.subs(**changes)
    found = model.solve(method, dps=28)
    integral = by_quadrature(model.mu, found.d, found.sigma2, model.sigma_d)[1]
    total = model.K * (1 + mp.mpf(found.d) * (method == "total"))
    assert abs(model.S * integral(1, high=total) / total - 1) < 1e-24
    assert model.solve(method).d == pytest.approx(float(found.d), rel=1e-11)
    assert mpmath.mp.dps == 15


def test_the_larger_root_is_taken_until_both_vanish():
    def surplus(S, beta):
        z = mp.mpf(120) / 2e6
        return S * z * mp.gammainc(beta - 2, z) / mp.gamma(beta - 1) - 1

    betas = np.linspace(1.02, 1.5, 49)
    for S in (1, 2, 20, 25, 26, 27, 40):
        above = [beta for beta in betas if surplus(S, beta) > 0]
        if above:
            assert 0 < FIG1.subs(S=S).solve().beta - above[-1] < 0.01
        else:
            with pytest.raises(RefusalError, match="no root"):
                FIG1.subs(S=S).solve()


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"S": 10, "sigma_e": 0.001}, "below 20"),
        ({"S": 40}, "below 1.45"),
        ({"tau": 500}, "not nearly white"),
        ({"sigma_d": 6, "sigma_e": 0.005}, "few species present"),
        ({"mu": 2000, "tau": 0}, "method='total'"),
        ({"sigma_e": 1, "tau": 0, "mu": 100}, "fluctuates widely"),
    ],
)
def test_an_untrusted_closure_says_so(changes, reason):
    model = FIG1.subs(**changes)
    assert model.solve().accuracy is None
    assert reason in " ".join(model.solve().warnings)
    for method in (model.sad, model.evenness):
        with pytest.warns(UserWarning, match=reason):
            method()


def test_without_environmental_noise():
    calm = FIG1.subs(sigma_e=0)
    assert (calm.solve().beta, calm.solve(dps=20).alpha) == (math.inf, math.inf)
    assert calm.solve().phase == "egalitarian"
    assert (calm.evenness(), calm.evenness("infinite"), calm.stickiness()) == (101 / 200, 0.5, 0)
    with pytest.raises(RefusalError, match="rests at 10000"):
        calm.sad()
    law = calm.subs(sigma_d=1).sad()
    assert law.cdf(5000) == pytest.approx(scipy.stats.gamma(1.2, scale=1e4 / 1.2).cdf(5000))


def test_without_immigration_there_is_no_law():
    closed = FIG1.subs(mu=0)
    for method in (closed.solve, closed.sad, closed.evenness):
        with pytest.raises(RefusalError, match="no stationary law.*cannot be normalised"):
            method()
    assert closed.stickiness() == math.inf


@pytest.mark.parametrize(
    ("S", "beta", "sigma_d"),
    [(1, 2, 0), (3, 3, 0), (10, 1.3, 0), (200, 1.6, 0), (301, 1e4, 0), (1000, 3, 3)],
)
def test_finite_evenness_is_the_mean_over_independent_draws(S, beta, sigma_d):
    model, measured = FIG1.subs(S=S, sigma_d=sigma_d), {"d": (beta - 1) / 2e6, "sigma2": 1e-6}
    model = model.subs(mu=6e-5, sigma_d=sigma_d / 100)
    draws = model.sad(**measured).rvs(min(2_000_000, 40_000 * S), rng=1)
    draws = draws[draws < model.K * (1 + measured["d"])]
    shares = s_half(draws[: len(draws) // S * S].reshape(-1, S)) / S
    found = model.evenness(**measured)
    assert abs(found - shares.mean()) <= 4 * scipy.stats.sem(shares) + 0.005 * found
    assert found == model.evenness(**measured)


@pytest.mark.parametrize(("d", "sigma2", "sigma_d"), [(1.5, 1, 0), (1.5, 1, 1), (1, 0, 1)])
def test_infinite_evenness_by_quadrature(d, sigma2, sigma_d):
    model, measured = FIG1.subs(sigma_d=sigma_d), {"d": d, "sigma2": sigma2}
    found = model.evenness("infinite", 25, **measured)
    n = mp.mpf(model.sad(dps=25, **measured).ppf(1 - mp.mpf(found)))
    integral = by_quadrature(0.6, d, sigma2, sigma_d)[1]
    assert abs(integral(1, low=n) / integral(1) - 0.5) < 1e-23
    assert model.evenness("infinite", **measured) == pytest.approx(float(found), rel=1e-11)
    assert FIG1.evenness("infinite") == FIG1.evenness("asymptote") == 0


def test_the_transition_line():
    curve = FIG1.boundary("transition", {"S": [100, 1600]}, {"sigma_e": (1e-3, 1)})
    assert len(curve.branches) == 1
    z = 2 * 0.6 / (2e6 * curve.y**2)
    assert curve.x * z * scipy.special.exp1(z) == pytest.approx([1, 1], rel=1e-9)
    # With three species the root vanishes before beta has fallen to 2.
    assert not FIG1.boundary("transition", {"S": [3]}, {"sigma_e": (1e-5, 1)}).branches


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FIG1.subs(sigma_e=-1), "sigma_e=-1"),
        (lambda: FIG1.solve("exact"), "method='exact' is unknown"),
        (lambda: FIG1.sad(d=0.1), "both d and sigma2"),
        (lambda: FIG1.sad(d=0, sigma2=1), "d=0"),
        (lambda: FIG1.evenness("large"), "kind='large' is unknown"),
        (lambda: FIG1.evenness("odds"), "pass method='odds'"),
        (lambda: FIG1.evenness(dps=20), "no closed form"),
        (lambda: FIG1.solve(dps=0), "dps=0"),
        (lambda: FIG1.subs(K=1e200).solve(), "supported range"),
        (lambda: FIG1.sad(dps=20, d=1, sigma2=1e-14).cdf(0.6), "too narrow"),
        (lambda: FIG1.boundary("edge", {"S": [9]}, {"mu": (1, 2)}), "'transition'"),
    ],
)
def test_bad_requests_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_errata():
    assert all(erratum.check() for erratum in theory.errata("time_averaged"))
