"""Pure power laws, and the choice of their lower bound."""

import pickle

import mpmath
import numpy as np
import pytest
from scipy import optimize, special, stats

from tests.validate.fitting.reference import spliced, spliced_counts
from theory._numerics.errors import RefusalError
from validate import fit, fit_all
from validate._fitting._special import log_zeta


def hurwitz_fit(tail, lower):
    def cost(beta):
        return beta * np.log(tail).sum() + tail.size * np.log(special.zeta(beta, lower))

    found = optimize.minimize_scalar(cost, bounds=(1.01, 30), options={"xatol": 1e-9})
    return found.x, -found.fun


def distance(x, lower, discrete):
    tail = x[x >= lower]
    if not discrete:
        return stats.kstest(tail, stats.pareto(1 / np.log(tail / lower).mean(), scale=lower).cdf)[0]
    beta, n = hurwitz_fit(tail, lower)[0], np.arange(lower, tail.max() + 2)
    reach = special.zeta(beta, n) / special.zeta(beta, lower)
    return np.abs(reach - 1 + np.searchsorted(np.sort(tail), n) / tail.size).max()


@pytest.mark.parametrize(("s", "q"), [(1.0001, 1), (2.5, 7), (30, 1e12), (200, 900), (1e4, 2)])
def test_hurwitz_zeta_where_it_underflows_too(s, q):
    with mpmath.workdps(30), np.errstate(all="ignore"):
        # The integral of exp(-u) u^(s-1) / (1 - exp(-u/q)), over Gamma(s).
        def weighted(u):
            return mpmath.exp((s - 1) * mpmath.log(u) - u - mpmath.loggamma(s)) / -mpmath.expm1(
                -u / q
            )

        if s < 10:
            exact = mpmath.zeta(s, q) * mpmath.mpf(q) ** s
        else:
            exact = mpmath.quad(weighted, [max(s + k * s**0.5, 0) for k in (-12, -2, 2, 6, 25)])
        assert log_zeta(np.array([s]), q)[0] == pytest.approx(float(mpmath.log(exact)), abs=1e-11)


@pytest.mark.parametrize("lower", [None, 4])
def test_zipf_is_fitted_exactly(lower):
    x = np.random.default_rng(1).zipf(2.5, 5000)
    f = fit(x, "power-law", lower=lower)
    beta, loglik = hurwitz_fit(x[x >= (lower or 1)], lower or 1)
    assert (f.discrete, f.params["beta"], f.loglik) == pytest.approx((True, beta, loglik), abs=1e-5)
    low, high = f.interval("beta", 0.99)
    assert low < 2.5 < high
    assert lower or low > 2.33


@pytest.mark.parametrize("sampler", [spliced, spliced_counts])
def test_the_automatic_bound_is_the_best_of_all(sampler):
    x = sampler(np.random.default_rng(2), 250, 2.2)
    f = fit(x, "power-law", lower="auto")
    bounds = [v for v in np.unique(x)[:-1] if (x >= v).sum() >= 10]
    distances = [distance(x, v, f.discrete) for v in bounds]
    assert f.lower == bounds[np.argmin(distances)]
    fixed = fit(x, "power-law", lower=f.lower)
    assert (f.params, f.n) == (fixed.params, (x >= f.lower).sum())
    (low, high), (fixed_low, fixed_high) = f.interval("beta"), fixed.interval("beta")
    assert low <= fixed_low < 2.2 < fixed_high <= high
    assert high - low > 1.05 * (fixed_high - fixed_low)
    test = pickle.loads(pickle.dumps(f)).goodness_of_fit(replicates=19, rng=1)
    assert test.statistic == pytest.approx(min(distances), abs=1e-6)
    assert test.pvalue > 0.05


def test_the_test_of_a_tail_rejects_one_that_is_cut_off():
    x = np.exp(np.random.default_rng(3).uniform(0, 5, 300)).round()
    x = np.r_[x, np.full(10, 150)]
    assert fit(x, "power-law", lower="auto").goodness_of_fit(replicates=19, rng=1).pvalue == 0.05


def test_a_tail_is_ranked_only_against_the_same_species():
    x = spliced(np.random.default_rng(4), 300, 1.8)
    ranking = fit_all(x, lower="auto", families=["power-law", "lognormal"])
    assert {(f.lower, f.n) for f in ranking} == {(ranking.best.lower, ranking.best.n)}
    assert ranking.best.n < 300
    assert "only with fits above the same bound" in str(ranking)
    assert {f.n for f in fit_all(x, families=["power-law", "lognormal"])} == {300}


def test_too_few_species_for_a_bound():
    with pytest.raises(RefusalError, match="needs 10 species"):
        fit([9, 9, 7, 4, 3, 3, 2, 1, 1], "power-law", lower="auto")
    with pytest.raises(ValueError, match="or 'auto'"):
        fit([9, 7, 4], "power-law", lower="best")
