import dataclasses

import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

from tests.theory.presence_absence.independent import all_states, paper, sampled
from theory import PresenceAbsence
from theory.presence_absence import _master


def spread(low, high):
    return st.floats(np.log(low), np.log(high)).map(lambda x: float(f"{np.exp(x):.4g}"))


def equal_species(S):
    rest = spread(5, 200), spread(0.1, 20), spread(1e-3, 10), spread(0.05, 50)
    return st.builds(PresenceAbsence, S, *rest)


@given(equal_species(st.integers(1, 6)))
def test_detailed_balance(model):
    states = all_states(model.S)
    log_p = model.joint_pmf(states, log=True)
    assert np.exp(log_p).sum() == pytest.approx(1)
    for i in range(model.S):
        there = states[:, i] == 1
        capacity = model.mu_K * (1 - model.mu_c * (states[there].sum(axis=1) - 1) / model.S)
        out, back = log_p[there] - capacity / model.omega, log_p[~there] + np.log(model.lam)
        assert out == pytest.approx(back, rel=1e-10, abs=1e-10)
    # The general solver knows nothing of detailed balance.
    joint = _master.solve(model, None)
    assert [float(joint.log(s)) for s in range(len(states))] == pytest.approx(
        log_p, rel=1e-10, abs=1e-300
    )


@given(equal_species(st.integers(1000, 50_000)))
def test_mean_field_is_exact_at_large_size(model):
    assert abs(model.occupancy() - model.occupancy("exact")) <= 1 / model.S


@given(equal_species(st.integers(2, 5)), st.integers(0, 99))
def test_strong_noise_leaves_independent_species(model, seed):
    model = dataclasses.replace(model, omega=1e14)
    m, k = model.lam / (1 + model.lam), np.arange(model.S + 1)
    community = model.subs(sigma_c=0.5, sigma_K=20).draw(rng=seed)
    assert model.occupancy() == pytest.approx(m, rel=1e-9)
    assert community.occupancy() == pytest.approx(m, rel=1e-9)
    for each in (model, community):
        assert each.richness().pmf(k) == pytest.approx(
            scipy.stats.binom.pmf(k, model.S, m), rel=1e-8
        )


@given(
    equal_species(st.integers(2, 5)),
    st.sampled_from(["sigma_c", "sigma_K"]),
    st.sampled_from(["species", "community"]),
)
def test_vanishing_disorder(model, name, scope):
    model = model.subs(mu_c=model.mu_c * 1.0000123)
    faint = model.subs(**{name: 1e-10})
    for method in ("p_coexistence", "p_noisy"):
        step, limit = (getattr(p, method)(scope, approximation="corrected") for p in (model, faint))
        assert limit == pytest.approx(step, abs=1e-6)
    assert faint.draw(rng=1).occupancy() == pytest.approx(model.occupancy("exact"), abs=1e-5)


def _agrees(p, passed, slack=0):
    trials = passed.size
    return abs(p - passed.mean()) <= 4.5 * (p * (1 - p) / trials) ** 0.5 + 3 / trials + slack


@given(st.integers(2, 20), spread(0.3, 4), spread(0.05, 1))
def test_gamma_probabilities_against_sampling(S, mu_c, sigma_c):
    model = paper(mu_c, S=S, sigma_c=sigma_c)
    full, noisy = sampled(model, 2000)
    assert _agrees(model.p_coexistence(approximation="corrected"), full)
    assert _agrees(model.p_coexistence("community"), full.all(axis=1))
    # Replacing the sum of squares costs up to 0.05.
    assert _agrees(model.p_noisy(approximation="corrected"), noisy, 0.05)


@given(spread(0.3, 8), spread(10, 80))
def test_lognormal_probabilities_against_sampling(mu_c, sigma_K):
    model = paper(mu_c, S=40, sigma_K=sigma_K)
    full, noisy = sampled(model, 500)
    assert _agrees(model.p_coexistence("community"), full.all(axis=1))
    assert _agrees(model.p_coexistence(approximation="corrected"), full, 0.01)
    assert _agrees(model.p_noisy(approximation="corrected"), noisy, 0.02)


def test_the_sampling_test_rejects_a_wrong_law():
    model = paper(0.9, sigma_c=0.3)
    assert not _agrees(model.p_coexistence(), sampled(model, 2000)[0])
