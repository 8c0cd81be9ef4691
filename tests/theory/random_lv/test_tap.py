import numpy as np
import pytest
from numpy.testing import assert_allclose

import sim
from theory import ConvergenceError, RandomLV, RefusalError

COMMUNITY = RandomLV(mu=2, sigma=0.5, D=0.1, lam=0.05, S=150).draw(rng=1)


def test_each_species_mean_matches_simulation_and_needs_the_reaction_term():
    run = sim.simulate(COMMUNITY, time=8000, rng=1)
    measured, found = run.species_means(), COMMUNITY.tap()
    assert np.mean(((measured.value - found.mean) / measured.error) ** 2) < 1.6
    assert run.moments()["chi"] == pytest.approx(found.chi.mean(), rel=0.02)
    naive = np.ones(150)
    lone = RandomLV(0, 0, 0.1, 0.05)
    for _ in range(40):
        fields = COMMUNITY.capacities - COMMUNITY.alpha @ naive
        naive += 0.4 * (lone.tap(np.zeros((150, 150)), fields).mean - naive)
    assert np.mean(((measured.value - naive) / measured.error) ** 2) > 3


@pytest.mark.parametrize("lam", [0, 0.01])
def test_without_noise_it_is_the_uninvadable_fixed_point(lam):
    model = COMMUNITY.subs(D=0, lam=lam)
    found = model.tap()
    N, alive = found.mean, found.mean > 0
    growth = model.capacities - N - model.alpha @ N
    assert np.abs(lam + N * growth).max() < 1e-13
    assert (growth[~alive] < 0).all()
    assert alive.all() == bool(lam)
    hessian = model.alpha[np.ix_(alive, alive)] + np.diag(1 + lam / N[alive] ** 2)
    assert_allclose(found.chi[alive], np.diag(np.linalg.inv(hessian)), 0.1)


@pytest.mark.parametrize("D", [0, 0.1])
def test_digits(D):
    model = RandomLV(2, 0.5, D, D / 2, S=6).draw(rng=1)
    low, high = model.tap(dps=20), model.tap(dps=30)
    assert max(abs(low.mean - high.mean)) < 1e-20
    assert_allclose(high.second_moment.astype(float), model.tap().second_moment, 1e-12)


def test_a_community_keeps_its_own_statistics():
    model = RandomLV.from_community(COMMUNITY.alpha + np.eye(150), 1.5, D=0.1, lam=0.05)
    assert_allclose([model.mu, model.sigma, model.K, model.sigma_K], [2, 0.5, 1.5, 0], 0.06)
    assert_allclose(model.tap().mean, COMMUNITY.tap(capacities=1.5).mean, 1e-12)


def test_what_it_cannot_solve():
    with pytest.raises(RefusalError, match="symmetric"):
        COMMUNITY.tap(np.triu(COMMUNITY.alpha))
    with pytest.raises(ValueError, match="needs alpha"):
        RandomLV(2, 0.5, 0.1, 0.05).tap()
    with pytest.raises(ConvergenceError, match="lost"):
        RandomLV(1, 1.5, 0.1, 0.05, S=40).draw(rng=1).tap()
