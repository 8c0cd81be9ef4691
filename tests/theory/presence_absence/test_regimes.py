import math

import numpy as np
import pytest
import scipy

from tests.theory.presence_absence import reference
from tests.theory.presence_absence.independent import paper, precise, sampled
from theory import PresenceAbsence


@pytest.mark.parametrize("dps", [None, 15])
def test_reference_values(dps):
    for mu_c, sigma_c, *expected in reference.GAMMA:
        p = paper(mu_c, sigma_c=sigma_c)
        found = p.p_coexistence(dps=dps), p.p_coexistence("community", dps), p.p_noisy(dps=dps)
        assert list(map(float, found)) == pytest.approx(expected, rel=1e-10, abs=0)
    for mu_c, sigma_K, *expected in reference.LOGNORMAL:
        p = paper(mu_c, sigma_K=sigma_K)
        found = p.p_coexistence(dps=dps), p.p_noisy(dps=dps)
        assert list(map(float, found)) == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("mu_c", "sigma_c"),
    [(4, 0.1), (8, 0.02), (1.02, 0.002), (0.9, 0.003), (1.002, 0.002), (0.998, 0.002)],
)
def test_gamma_tails_against_the_poisson_sum(mu_c, sigma_c):
    # The shapes are whole, so P(k, x) is the chance of at least k Poisson events.
    ctx = precise(50)
    k, x = round((mu_c / sigma_c) ** 2), ctx.mpf(str(mu_c)) / ctx.mpf(str(sigma_c)) ** 2
    n = k if x < k else k - 1
    term, total = ctx.exp(n * ctx.log(x) - x - ctx.loggamma(n + 1)), 0
    while term > total * ctx.eps:
        total += term
        term, n = (term * x / (n + 1), n + 1) if x < k else (term * n / x, n - 1)
    truth, model = ctx.log(total) if x < k else ctx.log1p(-total), paper(mu_c, sigma_c=sigma_c)
    assert abs(ctx.convert(model.p_coexistence(dps=35, log=True)) / truth - 1) < 1e-35
    assert model.p_coexistence(log=True) == pytest.approx(float(truth), rel=1e-10, abs=0)


@pytest.mark.parametrize("score", [-3, 0, 1, 30])
def test_a_vast_shape_is_normal(score):
    model = paper((10**12 + score) / 10**12, sigma_c=1e-12)
    assert model.p_coexistence() == pytest.approx(scipy.special.ndtr(-score), rel=1e-7, abs=0)


def test_a_vanishing_shape_and_a_far_normal_tail():
    # Q(k, x) -> k E1(x), and E1(x) -> -ln(x) - gamma.
    found = paper(1e-200, sigma_c=1).p_noisy(log=True)
    assert found == pytest.approx(
        -400 * math.log(10) + math.log(200 * math.log(10) - np.euler_gamma)
    )
    score = math.log(2) / 1e-9
    assert paper(2, sigma_K=1e-7).p_coexistence(log=True) == pytest.approx(
        -(score**2) / 2, rel=1e-12
    )


@pytest.mark.parametrize("dps", [None, 20])
def test_steps_without_disorder(dps):
    assert [paper(x).p_coexistence(dps=dps) for x in (0, 1 - 1e-15, 1, 1 + 1e-15)] == [1, 1, 0.5, 0]
    community = [paper(x, S=5).p_coexistence("community", dps) for x in (1.2, 1.25, 1.3)]
    assert list(map(float, community)) == pytest.approx([1, 1 / 32, 0])
    assert [paper(x).p_noisy(dps=dps) for x in (0, 0.5, 1, 1.5)] == [0, 0, 0, 1]
    assert paper(1, lam=1e200).p_noisy(dps=dps) == 0
    assert paper(2).p_coexistence(dps=dps, log=True) == -math.inf


@pytest.mark.parametrize("model", [paper(5, S=1, sigma_c=1, sigma_K=9), paper(0, sigma_K=50)])
def test_without_competitors_all_coexist(model):
    for scope in ("species", "community"):
        assert (model.p_coexistence(scope), model.p_noisy(scope)) == (1, 0)


def test_correcting_b3_recovers_the_sampled_probability():
    model = paper(4, sigma_c=0.1)
    truth = sampled(model, 2000)[1].mean()
    assert truth == pytest.approx(0.32, abs=0.01)
    assert model.p_noisy(approximation="corrected") == pytest.approx(truth, abs=0.02)
    assert model.p_noisy() == 1


@pytest.mark.parametrize("sigma_K", [0.5, 30, 90])
def test_three_lognormal_species_against_a_double_integral(sigma_K):
    z = math.log1p((sigma_K / 100) ** 2) ** 0.5
    model = paper(round(3 / (2 + z), 6), S=3, sigma_K=sigma_K)
    room = 3 / model.mu_c

    # The gaps above the smallest ln K are normal, with correlation 1/2.
    def density(a, b):
        return math.exp(-(a * a - a * b + b * b) / (3 * z * z)) / (2 * math.pi * 3**0.5 * z * z)

    top = math.log(room - 1)
    truth = scipy.integrate.dblquad(density, 0, top, 0, lambda b: math.log(room - math.exp(b)))[0]
    assert model.p_coexistence("community") == pytest.approx(3 * truth, rel=1e-6)


@pytest.mark.parametrize(
    ("model", "noisy"),
    [
        (paper(0.6, sigma_K=35), False),
        (paper(1.2, sigma_K=30, S=2), False),
        (paper(20, sigma_K=15), True),
        (paper(6, sigma_K=30, S=2), True),
    ],
)
def test_lognormal_communities_are_not_a_power(model, noisy):
    S, m, variance = model.S, model.occupancy(), np.log1p((model.sigma_K / 100) ** 2)
    K = np.random.default_rng(1).lognormal(0, variance**0.5, (50_000, S))
    pressure = model.mu_c / S * (K.sum(axis=1, keepdims=True) - K)
    # The delta of Appendix C.
    f = m + model.mu_c * np.exp(variance) * m * (1 - m) / (2 * S)
    passed = f * pressure > K if noisy else pressure < K
    share = passed.all(axis=1).mean()
    allowed = 4 * (share * (1 - share) / len(K)) ** 0.5
    assert abs((model.p_noisy if noisy else model.p_coexistence)("community") - share) < allowed
    assert abs(passed.mean() ** S - share) > allowed


@pytest.mark.parametrize("scope", ["species", "community"])
def test_sampling_with_both_spreads(scope):
    model = paper(1, S=4, sigma_c=0.4, sigma_K=30)
    found = model.sample_regimes(scope, draws=20_000, rng=1)
    full, noisy = (x.all(axis=1) if scope == "community" else x for x in sampled(model, 20_000))
    assert abs(found.coexistence - full.mean()) < 6 * found.coexistence_error < 0.03
    assert abs(found.noisy - noisy.mean()) < 6 * found.noisy_error < 0.03


def test_regimes_of_points():
    points = [(0.4, 0.1, 0), (1.3, 0.6, 0), (6, 0.1, 0), (6, 0, 90), (0.3, 0.05, 5), (1, 0.5, 30)]
    found = [paper(mu_c, sigma_c=a, sigma_K=b).regime() for mu_c, a, b in points]
    assert found == ["coexistence", "partial", "noisy", "partial", "coexistence", "partial"]
    given = PresenceAbsence.from_arrays([100, 10], [[0, 0.1], [0.5, 0]])
    assert (given.p_coexistence(), given.p_coexistence("community")) == (0.5, 0)
    assert given.regime() == "partial"


@pytest.mark.parametrize("level", [0.9, 0.98, 1e-30])
def test_boundaries(level):
    widths, within = np.array([10, 30]), {"mu_c": (0.05, 100)}
    curve = paper(1).boundary("coexistence", {"sigma_K": widths}, within, level=level)
    z = np.log1p((widths / 100) ** 2) ** 0.5
    assert curve.y == pytest.approx(np.exp(-z * z / 2 - z * scipy.special.ndtri(level)), rel=1e-9)
    options = {"scope": "community", "approximation": "corrected"}
    curve = paper(1).boundary("noisy", {"sigma_c": [0.5]}, within, level=level, **options)
    assert paper(curve.y[0], sigma_c=0.5).p_noisy(**options) == pytest.approx(
        level, rel=1e-7, abs=0
    )


def test_the_boundary_starts_at_the_hubbell_point():
    curve = paper(1).boundary("coexistence", {"sigma_c": [0, 0.01]}, {"mu_c": (0, 3)})
    assert curve.y == pytest.approx([1, 1 - 0.01 * scipy.special.ndtri(0.9)], abs=1e-4)
