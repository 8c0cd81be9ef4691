import numpy as np
import pytest
import scipy
import sympy as sp

import sim
from theory import Diffusion, Island
from validate import jeffreys, kl, ks
from validate._metrics import noise_floors

x = sp.Symbol("x", positive=True)
z = sp.Symbol("z")
SMALL = Island(S=2, K=10, mu=0.2, rho=0.6)


def test_arrays_against_scipy():
    p, q = np.random.default_rng(1).dirichlet(np.ones(9), 2)
    assert ks(p, q) == pytest.approx(np.abs(np.cumsum(p - q)).max())
    assert kl(p, q) == pytest.approx(scipy.stats.entropy(p, q))
    assert jeffreys(p, q) == pytest.approx((p - q) @ np.log(p / q))
    assert ks(p, p) == kl(p, p) == 0


def test_what_is_no_law_is_told_how_to_become_one():
    with pytest.raises(ValueError, match=r"pass its sad\(\)"):
        ks(SMALL, [1])
    with pytest.raises(ValueError, match="pass its probabilities"):
        ks([1], scipy.stats.poisson(1))


def test_different_supports():
    short, long = [0.5, 0.5], [0.25, 0.25, 0, 0.5]
    assert ks(short, long) == ks(long, short) == pytest.approx(0.5)
    assert kl(short, long) == pytest.approx(np.log(2))
    assert kl(long, short) == jeffreys(short, long) == np.inf


def test_kl_stays_finite_where_probabilities_underflow():
    near, far = (Island(1, K, 1, 0).sad() for K in (100, 5000))
    n = np.arange(400)
    assert far.pmf(100) == 0
    assert kl(near, far) == pytest.approx(near.pmf(n) @ (near.logpmf(n) - far.logpmf(n)))
    assert kl(Island(1, 100, 1, 0).sad("mean-field", dps=20), far) == pytest.approx(kl(near, far))


def test_bins_that_a_run_never_visited():
    law, seen = SMALL.sad("exact"), sim.simulate(SMALL, events=10**6, rng=1).sad()
    assert kl(law, seen, unvisited="infinite") == np.inf
    assert kl(law, seen) == pytest.approx(kl(seen, law), rel=0.2)
    assert jeffreys(law, seen) < 1e-3


def test_two_densities():
    p, q = Diffusion(-z, 2, z).sad(), Diffusion(1 - z, 2, z).sad()
    assert ks(p, q) == pytest.approx(2 * scipy.stats.norm.cdf(0.5) - 1, rel=1e-9)
    assert kl(p, q) == pytest.approx(0.5, rel=1e-9)
    singular, smooth = (Diffusion(shape - x, 2 * x, x).sad() for shape in (0.3, 2))
    expected = -1.7 * scipy.special.digamma(0.3) - scipy.special.gammaln(0.3)
    assert kl(singular, smooth) == pytest.approx(expected, rel=1e-8)
    assert kl(p, smooth) == np.inf


def test_the_noise_floor_bounds_the_true_distance_without_being_slack():
    truth = SMALL.sad("exact")
    runs = [sim.simulate(SMALL, events=2 * 10**5, rng=seed).sad() for seed in range(40)]
    ratios = np.array([np.divide((ks(s, truth), kl(s, truth)), noise_floors(s)) for s in runs])
    assert (ratios < 1).all()
    assert (ratios.max(axis=0) > 0.3).all()


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ([3, 5], "sums to 8"),
        ([1.5, -0.5], ">= 0"),
        ([np.nan, 1], "nan"),
        ([], "vector"),
        ("ab", "not a number"),
    ],
)
def test_what_is_no_distribution_is_refused(bad, words):
    with pytest.raises(ValueError, match=words):
        ks(bad, [1])


def test_discrete_against_continuous_is_refused():
    with pytest.raises(ValueError, match="discrete"):
        ks([1], Diffusion(-z, 2, z).sad())
