import math

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.theory.random_lv import direct
from theory import RandomLV
from theory.random_lv._noisy import Noisy


def logarithmic(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


ORDERS = logarithmic(0.01, 500)
models = st.builds(
    lambda mu, sigma, D, nu, K, sigma_K: RandomLV(mu, sigma, D, nu * D, K, sigma_K),
    st.floats(0, 8),
    st.floats(0, 0.65),
    logarithmic(1e-4, 10),
    ORDERS,
    st.floats(-1, 2),
    st.floats(0, 0.5),
)


@given(ORDERS, st.floats(-300, 300) | st.floats(-5, 5))
def test_G_against_direct_quadrature(nu, y):
    # G is the mean over b/a, so at a = D = 1 the mean is sqrt(2) y G(nu/2, y).
    mean, variance, _ = Noisy(nu).response(np.array(2**0.5 * y))
    assert_allclose([mean, variance], direct.site(1, 2**0.5 * y, 1, nu)[1:], 1e-9)


@given(models)
def test_the_sad_is_normalised_with_the_solved_moments(model):
    law, found = model.sad(), model.solve()
    edges = np.log(law.ppf(scipy.special.expit(np.linspace(-30, 30, 31))).clip(1e-30))
    edges = np.union1d(edges, np.arange(edges[0], edges[-1], 2))
    y, weights = np.polynomial.legendre.leggauss(12)
    widths = np.diff(edges)[:, None] / 2
    x = np.exp(edges[:-1, None] + widths * (y + 1))
    mass = widths * weights * x * law.pdf(x)
    # Below the first edge the density is negligible, or a pure power.
    first = math.exp(edges[0])
    below = first * law.pdf(first) * model.D / model.lam if first < 2e-30 else 0
    sums = [below + mass.sum(), (mass * x).sum(), (mass * x * x).sum()]
    assert_allclose(sums, [1, found.mean, found.second_moment], 1e-6)


@given(models)
def test_weak_disorder_leaves_one_species_in_a_mean_field(model):
    found = model.subs(sigma=1e-7, sigma_K=0).solve()
    _, mean, variance = direct.site(1, model.K - model.mu * found.mean, model.D, model.lam)
    assert_allclose([found.mean, found.q, found.chi], [mean, mean**2, variance / model.D], 1e-8)


@given(models, st.booleans())
def test_weak_noise_gives_the_noiseless_solution(model, fed):
    model = model.subs(K=abs(model.K) + 0.1)
    limit = model.subs(D=0, lam=model.lam * fed)
    weak = model.subs(D=1e-16, lam=limit.lam or 1e-16 * min(model.lam / model.D, 2))
    for name in ("mean", "second_moment", "q", "chi", "replicon"):
        assert getattr(weak.solve(), name) == pytest.approx(getattr(limit.solve(), name), rel=1e-5)


@given(models, logarithmic(1e-3, 1e3))
def test_a_change_of_units_changes_nothing(model, c):
    scaled = RandomLV(
        model.mu, model.sigma, c * c * model.D, c * c * model.lam, c * model.K, c * model.sigma_K
    )
    assert scaled.solve().mean == pytest.approx(c * model.solve().mean, rel=1e-10)
    assert scaled.solve().chi == pytest.approx(model.solve().chi, rel=1e-10)
