"""Chains in time, against closed forms and a matrix exponential."""

import numpy as np
import pytest
import scipy
import sympy as sp

import sim
from theory import BirthDeath, ConvergenceError, RefusalError

n = sp.Symbol("n")
DECAY = BirthDeath(0, n, n)
MORAN = BirthDeath(1.2 * n * (1 - n / 12.0), n * (1 - n / 12.0), n)
# Many replicates run in groups, and a few with a burn-in or a count of events one by one.
PATHS = {
    "grouped": {"time": 400, "replicates": 20_000},
    "single": {"events": 10**5, "replicates": 300},
}


def close(estimate, truth):
    return abs(estimate - truth) < 4 * estimate.error


def test_the_law_in_time_is_that_of_the_matrix_exponential():
    chain, k = BirthDeath(0.2 + 2 * n, n * (1 + n / 20), n), np.arange(120)
    rates = np.diag(0.2 + 2 * k[:-1], 1) + np.diag((k * (1 + k / 20))[1:], -1)
    generator = rates - np.diag(rates.sum(axis=1))
    run = sim.simulate(chain, start=3, time=1.6, burn_in=0, record=0.5, replicates=40_000, rng=1)
    assert run.at(0).pmf(3) == 1
    for t in (0.5, 1.5, 1.6):
        exact, law = scipy.linalg.expm(generator * t)[3], run.at(t)
        assert (np.abs(law.pmf(k[:12]) - exact[:12]) < 4 * law.error(k[:12])).all()
        assert close(law.mean(), exact @ k)
        assert close(law.var(), exact @ k**2 - (exact @ k) ** 2)
        assert not close(law.mean(), scipy.linalg.expm(generator * (t + 0.05))[3] @ k)
    occupied = scipy.integrate.quad(lambda t: scipy.linalg.expm(generator * t)[3] @ k, 0, 1.6)[0]
    assert close(run.sad().mean(), occupied / 1.6)


@pytest.mark.parametrize("path", PATHS)
def test_a_mutant_fixes_as_moran_says(path):
    fates = sim.simulate(MORAN, start=2, rng=2, **PATHS[path]).absorption()
    assert set(fates.place) == {0, 12}
    assert close(fates.share(12), (1 - 1.2**-2) / (1 - 1.2**-12))
    assert not close(fates.share(12), 2 / 12)


@pytest.mark.parametrize("path", PATHS)
def test_decay_ends_at_the_harmonic_time_and_stays(path):
    run = sim.simulate(DECAY, start=4, record=0.5, rng=3, **PATHS[path])
    fates = run.absorption()
    assert close(fates.mean(), 25 / 12)
    assert close(fates.share(by=2), (1 - np.exp(-2)) ** 4)
    assert run.at(2).pmf(0) == pytest.approx(fates.share(by=2))
    assert run.at(1000).pmf(0) == 1
    assert (run.events, run.time) == (4 * run.replicates, pytest.approx(fates.time.sum()))
    time, abundance = run.trajectory(7)
    np.testing.assert_array_equal(abundance[:, 0] > 0, time < fates.time[7])


@pytest.mark.parametrize(("burn_in", "replicates"), [(0, 20_000), (0.4, 200)])
def test_survivors_are_censored_and_give_no_mean(burn_in, replicates):
    run = sim.simulate(DECAY, time=1 - burn_in, burn_in=burn_in, replicates=replicates, rng=4)
    fates = run.absorption()
    assert len(fates.time) == replicates
    assert fates.time[fates.censored] == pytest.approx(1)
    np.testing.assert_array_equal(fates.place, fates.censored)
    assert close(fates.share(), 1 - np.exp(-1))
    assert close(fates.restricted_mean(), 1 - np.exp(-1))
    assert "absorption_time" not in run.summary()
    with pytest.raises(RefusalError, match="still alive"):
        fates.mean()
    with pytest.raises(RefusalError, match="longer time"):
        fates.share(by=2)


def test_a_start_that_absorbs_ends_at_once():
    for length in ({"time": 1}, {"events": 100}):
        run = sim.simulate(DECAY, start=0, replicates=3, record=True, **length)
        assert (run.absorption().mean(), run.events, run.at(1).pmf(0)) == (0, 0, 1)
        with pytest.raises(RefusalError, match="absorbed at once"):
            run.sad()


def test_a_trace_of_both_rates_is_an_absorbing_state():
    rate = n * (1 - n * sp.Float(1 / 49))
    fates = sim.simulate(
        BirthDeath(rate, rate, n), start=48, time=1e4, replicates=200, rng=1
    ).absorption()
    assert not fates.censored.any()


@pytest.mark.parametrize("birth", [3 * n, n**2, 2**n], ids=str)
def test_a_chain_that_runs_away_says_so(birth):
    chain = BirthDeath(birth, 0, n)
    with pytest.raises(ConvergenceError, match="without bound or explodes"):
        sim.simulate(chain, time=50, burn_in=0, replicates=200, rng=1)
    brief = sim.simulate(chain, time=0.01, burn_in=0, replicates=200, rng=1)
    assert brief.at(0.01).ppf(0.5) == 1


def test_founders_at_risk_get_no_burn_in_though_the_trial_survives():
    epidemic = BirthDeath(3 * n * (100 - n) / 100, n, n)
    run = sim.simulate(epidemic, start=1, time=0.5, replicates=2000, rng=1)
    assert close(run.at(0.5).mean(), epidemic.at(0.5, 1).mean())
    settled = sim.simulate(epidemic, start=60, time=0.5, replicates=4, rng=1)
    assert settled.settings["burn_in"] == 0.05
