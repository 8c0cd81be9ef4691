import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.assertions import assert_digits
from tests.theory.island.references import death
from theory.strategies import island
from validate import ks

FAST = st.sampled_from(["product", "mean-field", "mean-total"])


@given(island(), FAST)
def test_normalisation(m, method):
    assert m.sad(method).pmf(range(50)).sum() + m.sad(method).sf(49) == pytest.approx(1, abs=1e-12)
    assert m.richness(method).pmf(range(m.S + 1)).sum() == pytest.approx(1, abs=1e-12)


@given(island(), st.integers(0, 60))
def test_flux_balance_of_closure_one(m, n):
    sad = m.sad("mean-field")
    down = (n + 1) * death(m, n + 1, n + 1 + (m.S - 1) * sad.mean())
    assert sad.pmf(n) * (m.r_plus * n + m.mu) == pytest.approx(sad.pmf(n + 1) * down, rel=1e-10)


@given(island(S=(2, 40)))
def test_births_balance_deaths_under_the_product_closure(m):
    mean, var = m.sad().mean(), m.sad().var()
    with_total = var * (1 + (m.S - 1) * m.correlations().pair) + m.S * mean**2
    crowding = (1 - m.rho) * (var + mean**2) + m.rho * with_total
    r = m.r_plus - m.r_minus
    assert m.mu + r * mean == pytest.approx(r * crowding / m.K, rel=1e-9)


@given(island(), FAST)
def test_rho_to_zero(m, method):
    assert ks(m.subs(rho=1e-11).sad(method), m.subs(rho=0).sad("exact")) < 1e-7


@given(island())
def test_rho_to_one(m):
    near, neutral = m.subs(rho=1 - 1e-9), m.subs(rho=1)
    assert ks(near.sad(), neutral.sad("exact")) < 1e-6
    assert ks(near.richness(), neutral.richness("exact")) < 1e-6


@given(
    island(K=(5, 12), r_minus=(0.8, 1), r_plus=(1.5, 2)), st.sampled_from(["product", "mean-field"])
)
def test_mu_to_zero_leaves_one_species_at_a_time(m, method):
    rare = m.subs(mu=1e-14)
    present, alone = (
        law.pmf(range(1, 30)) for law in (rare.sad(method), rare.subs(S=1).sad("exact"))
    )
    np.testing.assert_allclose(present, alone, rtol=1e-6)


@given(island(), FAST, st.sampled_from([0.01, 0.5, 40]))
def test_rescaling_time_changes_only_times(m, method, k):
    faster = m.subs(mu=k * m.mu, r_plus=k * m.r_plus, r_minus=k * m.r_minus)
    assert ks(faster.sad(method), m.sad(method)) < 1e-9
    assert k * faster.passage_time(3, 0, method) == pytest.approx(
        m.passage_time(3, 0, method), rel=1e-8
    )


@settings(max_examples=15)
@given(island(), st.sampled_from(["mean-field", "mean-total", "exact"]), st.integers(0, 200))
def test_float64_against_dps(m, method, n):
    m = m.subs(rho=1) if method == "exact" else m
    rough, fine = m.sad(method), m.sad(method, dps=20)
    for name in ("pmf", "cdf", "sf"):
        assert_digits(getattr(rough, name)(n), getattr(fine, name)(n), 10)
    assert_digits(rough.var(), fine.var(), 10)
