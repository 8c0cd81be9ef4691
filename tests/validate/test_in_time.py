"""Checks of ensembles: they pass a right model at their stated rate, and fail a wrong one."""

import itertools
import math

import numpy as np
import pytest
import scipy
import sympy as sp
from matplotlib.figure import Figure

import sim
import validate
from sim._runs.samples import ContinuousSample, Share, sample_mean
from theory import BirthDeath, Diffusion, RefusalError
from validate._sampling import ks_floor, number_floor, sample_distances

n, r, x = sp.Symbol("n"), sp.Symbol("r", positive=True), sp.Symbol("x", positive=True)
MORAN = BirthDeath(r * n * (10 - n) / 10, n * (10 - n) / 10, n)
FELLER = Diffusion((r - 1) * x, x, x)


@pytest.fixture(scope="module")
def moran():
    return validate.compare(MORAN.subs(r=1.2), start=2, rng=1)


def failed(comparison):
    return set(comparison.table.query("verdict == 'FAIL'")["quantity"])


def test_the_default_run_lasts_until_every_fate_is_known(moran):
    table = moran.table.set_index("quantity")
    assert (table["verdict"] == "pass").all()
    assert table["theory"]["chance of reaching 10"] == pytest.approx((1 - 1.2**-2) / (1 - 1.2**-10))
    assert table["time"]["early law"] < table["time"]["late law"]
    assert moran.mixed


def test_a_wrong_model_fails_where_it_is_wrong(moran):
    assert "chance of reaching 10" in failed(validate.compare(MORAN.subs(r=1.3), moran.run))
    # A faster clock changes every time, and no chance.
    faster = BirthDeath(1.1 * MORAN.birth, 1.1 * MORAN.death, n).subs(r=1.2)
    rows = failed(validate.compare(faster, moran.run))
    assert rows >= {"absorption time", "mean time", "mean time to 10", "middle law"}
    assert not any("chance" in row for row in rows)


def test_a_censored_run_checks_the_chance_so_far_and_no_mean_time():
    result = validate.compare(FELLER.subs(r=1.5), start=1, time=2, record=2, replicates=9999, rng=1)
    row = result.table.set_index("quantity").loc["chance of reaching 0"]
    assert (row["time"], row["theory"]) == pytest.approx((2, math.exp(1 / math.expm1(-1))))
    assert result.passed
    assert not result.table["quantity"].str.contains("mean time").any()
    assert "censored" in str(result)
    assert "late law" in failed(validate.compare(FELLER.subs(r=1.6), result.run))


def test_a_stationary_model_is_checked_in_time_only_when_asked():
    poisson = BirthDeath(3, n, n)
    assert list(validate.compare(poisson, start=9, events=10**4, rng=1).table["quantity"]) == [
        "sad"
    ]
    result = validate.compare(poisson, start=9, burn_in=0, replicates=500, rng=1)
    assert result.passed
    assert "early law" in failed(validate.compare(BirthDeath(6, 2 * n, n), result.run))


def test_one_path_checks_only_a_long_lived_population():
    logistic = BirthDeath(r * n * (1 - n / 300), n, n)
    run = sim.simulate(logistic.subs(r=2), start=150, events=10**6, rng=1)
    assert validate.compare(run).passed
    assert validate.compare(logistic.subs(r=2.1), run).verdict == "failed"
    with pytest.raises(RefusalError, match="at least 16 replicates"):
        validate.compare(sim.simulate(MORAN.subs(r=1), time=99, rng=1))


def test_the_advice_for_a_users_record_names_from_trajectory():
    decay, states = BirthDeath(0, n, n), [3, 2, 1, 0]
    with pytest.raises(RefusalError, match=r"at least 16 replicates.*from_trajectory a list"):
        validate.compare(sim.from_trajectory(decay, states, [0, 0.2, 0.9, 2]))
    with pytest.raises(ValueError, match=r"not a simulation.*from_trajectory"):
        validate.compare(decay, states)


def test_the_ks_floor_is_that_of_an_enumeration_and_of_kolmogorov():
    masses, count = np.array([0.7, 0.02, 0.28]), 30
    cases = np.array([(a, b, count - a - b) for a, b in itertools.product(range(31), repeat=2)])
    cases = cases[cases[:, 2] >= 0]
    gaps = np.abs(np.cumsum(cases / count - masses, axis=1)).max(axis=1)
    chances, floor = (
        scipy.stats.multinomial(count, masses).pmf(cases),
        ks_floor(masses, count, 0.01),
    )
    assert chances[gaps > floor].sum() <= 0.01 < chances[gaps > 0.99 * floor].sum()
    smooth = ks_floor(np.full(5000, 1 / 5000), 1000, 0.01)
    assert smooth == pytest.approx(scipy.stats.kstwo(1000).isf(0.01), rel=0.03)


def test_floors_are_exceeded_at_about_their_risk():
    source, law, risk, trials = np.random.default_rng(1), scipy.stats.expon(), 0.2, 150
    exceeded = np.zeros(3)
    for values in source.exponential(size=(trials, 80)):
        gap, floor, *_ = sample_distances(ContinuousSample(values), law, risk)
        mean, share = sample_mean(values), Share.of(values > 1)
        exceeded += (
            gap > floor,
            abs(mean - 1) > number_floor(mean, 1, 1, risk),
            abs(share - law.sf(1)) > number_floor(share, law.sf(1), 0, risk) + 1e-12,
        )
    assert (np.abs(exceeded / trials - risk) < 3.5 * math.sqrt(risk * (1 - risk) / trials)).all()


def test_an_event_too_rare_to_be_seen_is_no_failure():
    unseen = Share.of(np.zeros(1000, bool))
    assert number_floor(unseen, 1e-3, 0, 1e-3) >= 1e-3
    assert number_floor(unseen, 1e-2, 0, 1e-3) < 1e-2


def test_the_plot_has_the_run_and_theory_on_one_curve(moran):
    ax = moran.plot(Figure().subplots())
    simulated, theory, _ = (line.get_xydata().T for line in ax.lines)
    assert np.interp(theory[0], *simulated) == pytest.approx(theory[1], rel=0.05)
    survival = moran.plot(Figure().subplots(), quantity="absorption time").lines
    assert survival[0].get_ydata() == pytest.approx(survival[1].get_ydata(), abs=0.02)
    for options, words in (({"band": 1}, "band=1"), ({"model": FELLER}, "not a BirthDeath")):
        with pytest.raises(ValueError, match=words):
            validate.plot_ensemble(moran.run, **options)


def test_a_sweep_of_a_model_that_absorbs():
    grid, length = {"r": [1, 1.5]}, {"start": 2, "time": 300, "replicates": 2000}
    alone = validate.sweep(MORAN, grid, workers=1)
    assert alone["lifetime"][0] == pytest.approx(5)
    both = validate.sweep(
        MORAN, grid, by="both", options={"start": 2}, simulation=length, rng=1, workers=1
    )
    assert both["passed"].all()
    for name in ("fixation_probability", "absorption_time"):
        assert (abs(both[name] - both[f"sim_{name}"]) < 4 * both[f"sim_{name}_error"]).all()
