import numpy as np
import pytest
import scipy
import sympy as sp

import sim
import theory
import validate
from tests.processes import ROOT
from tests.sim.trajectory.records import ISLAND, OU, POISSON, island_events, n, ou_path

J, m = sp.symbols("J m")
RANDOM_LV = theory.RandomLV(S=20, mu=4, sigma=0.6, D=0.01, lam=0.005)
NEUTRAL = theory.TimeAveragedNeutral(S=20, K=1e3, mu=5, sigma_e=0.1)
PRESENCE = theory.PresenceAbsence(S=3, mu_K=2, mu_c=1.5, lam=0.5)


def refused(result):
    return set(result.table.query("verdict == 'refused'")["quantity"])


def uneven(rows=300, seed=1):
    """Return a generator, times, and the weight of each row."""
    rng = np.random.default_rng(seed)
    times = 7 + rng.exponential(size=rows).cumsum()
    return rng, times, np.append(np.diff(times), 0) / np.ptp(times)


@pytest.mark.parametrize("model", [ISLAND, theory.Community(2 * n + 1, n * (1 + J / 9), n, J, 3)])
def test_a_community_is_weighted_by_holding_times(model):
    rng, times, w = uneven()
    states = rng.poisson(1.5, (300, 3))
    run = sim.from_trajectory(model, states, times, burn_in=0)
    assert run.sad().pmf(2) == pytest.approx(w @ (states == 2).mean(axis=1))
    assert run.richness().pmf(3) == pytest.approx(w @ states.all(axis=1))
    covariance = np.cov(states.sum(axis=1), aweights=w, ddof=0)
    assert run.correlations().pair == pytest.approx((covariance / 3 / run.sad().var() - 1) / 2)
    assert (run.time, run.seed) == (pytest.approx(np.ptp(times)), None)
    assert run.events == np.abs(np.diff(states, axis=0)).sum()
    np.testing.assert_array_equal(run.community(), states[-1])


def test_an_event_record_passes_and_a_wrong_one_fails():
    times, states = island_events()
    assert validate.compare(sim.from_trajectory(ISLAND, states, times)).passed
    wrong = validate.compare(sim.from_trajectory(ISLAND, states.clip(max=4), times))
    assert wrong.verdict == "failed"
    # The plot reaches beyond the record, to where theory goes on.
    assert wrong.plot().get_xlim()[1] > ISLAND.sad().ppf(0.99) > 4


def test_passage_times_need_every_event():
    times, states = island_events()
    found = sim.from_trajectory(ISLAND, states, times).passage_time(2, 5)
    assert abs(found - ISLAND.passage_time(2, 5)) < 3 * found.error < 0.5 * found
    with pytest.raises(theory.RefusalError, match="every event"):
        sim.from_trajectory(ISLAND, states[times.searchsorted(np.arange(200))]).passage_time(2, 5)


def test_presence_and_absence():
    rng, times, w = uneven()
    states = rng.random((300, 3)) < [0.2, 0.5, 0.9]
    run = sim.from_trajectory(PRESENCE, states, times, burn_in=0)
    np.testing.assert_allclose(run.occupancy().value, w @ states)
    capacity = 2 - 2 * 0.5 * (states.sum(axis=1, keepdims=True) - states)
    np.testing.assert_allclose(run.kappa().value, -2 * np.log(w @ np.exp(-capacity / 2)))
    drawn = sim.from_trajectory(PRESENCE.subs(sigma_K=1), [states, ~states], times, burn_in=0)
    assert drawn.mean_richness() == pytest.approx(1.5)
    assert refused(validate.compare(drawn)) == {"richness"}
    for observable in (drawn.kappa, drawn.drawn):
        with pytest.raises(theory.RefusalError, match="not recorded"):
            observable()


def test_random_lotka_volterra():
    rng, times, w = uneven()
    means = rng.gamma(3, size=20)
    states = means * rng.gamma(4, 1 / 4, (300, 20))
    run = sim.from_trajectory(RANDOM_LV, states, times, burn_in=0)
    np.testing.assert_allclose(run.species_means().value, w @ states)
    assert run.moments()["second_moment"] == pytest.approx((w @ states**2).mean())
    assert run.moments()["q"] == pytest.approx((means**2).mean(), rel=0.05)
    cut = run.sad().edges[150]
    assert run.sad().cdf(cut) == pytest.approx((w @ (states < cut)).mean())


def test_the_time_averaged_model():
    rng, times, w = uneven()
    states = 200 / rng.gamma(5, size=(300, 20))
    run = sim.from_trajectory(NEUTRAL, states, times, burn_in=0)
    assert run.d() == pytest.approx(w @ states.sum(axis=1) / 1e3 - 1)
    assert run.sad().mean() == pytest.approx((w @ states).mean())
    cut = run.sad().edges[40]
    assert run.sad().cdf(cut) == pytest.approx((w @ (states < cut)).mean())
    assert run.s_half() == pytest.approx(w @ [validate.s_half(row) for row in states])
    beta = run.beta(method="likelihood")
    assert abs(beta - 6) < 3 * beta.error < 1
    with pytest.raises(theory.RefusalError, match="abundances of 0"):
        sim.from_trajectory(NEUTRAL, states * (states > 20)).beta(method="likelihood")
    assert refused(validate.compare(run)) == {"sigma2", "sad"}
    for observable in (run.sigma2, run.alpha, run.phase):
        with pytest.raises(theory.RefusalError, match="not recorded"):
            observable()


def test_a_self_consistent_mean_takes_any_number_of_species():
    states = np.random.default_rng(1).poisson(4, (300, 20))
    run = sim.from_trajectory(theory.BirthDeath(2 + m / 2, n, n, mean=m), states, burn_in=0)
    assert run.sad().pmf(3) == pytest.approx((states == 3).mean())
    assert (run.time, run.sad().mean().error) == (300, pytest.approx(2 / 6000**0.5, rel=0.3))
    assert run.mixed


def test_replicates_count_by_their_length():
    rng = np.random.default_rng(1)
    parts = [rng.poisson(3, rows) for rows in (40, 900, 333)]
    run = sim.from_trajectory(POISSON, parts, burn_in=5)
    assert run.sad().mean() == pytest.approx(np.concatenate([p[5:] for p in parts]).mean())
    assert [len(run.trajectory(k).time) for k in range(3)] == [35, 895, 328]
    assert "a burn-in of 5 rows (given)" in repr(run)


def test_errors_allow_for_autocorrelation():
    rng, scores = np.random.default_rng(1), []
    for _ in range(60):
        mean = sim.from_trajectory(OU, ou_path(rng, 600, 0.1), burn_in=0).sad().mean()
        scores.append(mean.error / np.sqrt(2 / 60))
    # Plain batch means would give 0.73 of the true error, and independent rows 0.22.
    assert 0.9 < np.mean(scores) < 1.25


def test_the_burn_in_is_found_and_said():
    rng = np.random.default_rng(2)
    run = sim.from_trajectory(OU, ou_path(rng, 5000, 0.1, start=300), 0.1)
    assert np.log(300) < run.settings["burn_in"] < 40
    assert f"a burn-in of {run.settings['burn_in']:g} (found)" in repr(run)
    assert run.mixed
    # Starts on either side cancel in the mean, and a shallow step hides in the noise.
    either = [ou_path(rng, 2000, 0.1, start) for start in (-300, 300)]
    assert sim.from_trajectory(OU, either, 0.1).settings["burn_in"] > np.log(300)
    stepped = rng.normal(size=20_000) + 0.3 * (np.arange(20_000) < 4000)
    assert 4000 <= sim.from_trajectory(OU, stepped).settings["burn_in"] < 7000


@pytest.mark.parametrize("kind", ["slow", "trend", "constant"])
def test_a_record_that_cannot_be_judged_warns(kind):
    rng = np.random.default_rng(1)
    states = {
        "slow": ou_path(rng, 3000, 0.005),
        "trend": np.linspace(0, 5, 3000) + rng.normal(size=3000) / 5,
        "constant": np.ones(3000),
    }[kind]
    assert "too short to judge" in sim.from_trajectory(OU, states).warnings[0]


def test_a_frozen_community_without_times_warns():
    states = np.random.default_rng(1).poisson([0.01, 0.01, 30], (2000, 3))
    assert "0 trips" in sim.from_trajectory(ISLAND, states).warnings[0]


DECAY = theory.BirthDeath(0, n, n)


def deaths(rate=1.0, count=200):
    rng = np.random.default_rng(1)
    return [np.append(0, np.sort(rng.exponential(1 / rate, 4))) for _ in range(count)]


def test_event_records_from_one_start_are_an_ensemble():
    times, alive = deaths(), np.arange(4, -1, -1)
    run = sim.from_trajectory(DECAY, [alive] * 200, times)
    assert run.absorption().mean() == pytest.approx(np.mean([t[-1] for t in times]))
    t = run.trajectory().time[100]
    assert run.at(t).mean() == pytest.approx(np.mean([(each > t).sum() for each in times]))
    assert validate.compare(run).passed
    assert (
        validate.compare(sim.from_trajectory(DECAY, [alive] * 200, deaths(1.4))).verdict == "failed"
    )
    with pytest.raises(theory.RefusalError, match="needs their times"):
        sim.from_trajectory(DECAY, [alive] * 200)
    with pytest.raises(theory.RefusalError, match="one start for all"):
        sim.from_trajectory(DECAY, [alive, alive[1:]], [times[0], times[1][1:]])


def test_replicates_from_two_starts_have_no_law_in_time():
    steps = np.arange(99) // 40
    run = sim.from_trajectory(DECAY, [4 - steps, 3 - steps] * 8, time=1, burn_in=0)
    with pytest.raises(theory.RefusalError, match="from one start"):
        validate.compare(run)


def test_a_sampled_ensemble_gives_laws_but_no_sharp_times():
    grid = 0.5 * np.arange(21)
    states = [(each[1:, None] > grid).sum(axis=0) for each in deaths()]
    run = sim.from_trajectory(DECAY, states, grid)
    assert abs(run.at(1).pmf(0) - scipy.stats.binom.pmf(0, 4, np.exp(-1))) < 3 * run.at(1).error(0)
    with pytest.raises(theory.RefusalError, match="only to within 0.5"):
        run.absorption().mean()
    assert run.absorption().share(by=1.5) == pytest.approx(run.at(1.5).pmf(0))
    with pytest.raises(theory.RefusalError, match="not recorded"):
        run.absorption().share(by=1.2)
    assert "absorption_time" not in run.summary()
    result = validate.compare(run)
    assert result.passed
    assert refused(result) == {"absorption time", "mean time to 0"}
    with pytest.raises(theory.RefusalError, match="uneven times"):
        sim.from_trajectory(DECAY, states, grid**2)


def test_an_ensemble_ends_with_its_first_survivor():
    times, alive = deaths(count=20), np.arange(4, -1, -1)
    run = sim.from_trajectory(DECAY, [alive] * 20 + [[4, 3]], [*times, [0, 1.5]])
    assert run.absorption().horizon == 1.5
    assert run.absorption().share() == pytest.approx(sum(t[-1] <= 1.5 for t in times) / 21)


def test_records_without_their_absorbing_rows_cannot_pass():
    times = [each[:-1] for each in deaths(1.4)]
    result = validate.compare(sim.from_trajectory(DECAY, [[4, 3, 2, 1]] * 200, times))
    assert result.verdict == "inconclusive"
    assert "absorbing state" in result.reason


def test_a_pair_may_hold_a_single_event():
    pairs = [(each[:2], [1, 0]) for each in deaths(count=20)]
    assert sim.from_trajectory(DECAY, pairs).replicates == 20


def test_events_at_shared_times_are_named():
    with pytest.raises(theory.RefusalError, match="a seed of its own"):
        sim.from_trajectory(DECAY, [[4, 3, 2, 1, 0]] * 20, deaths(count=1) * 20)


def test_a_saved_record_reopens_whole(tmp_path):
    times, states = island_events()
    run = sim.from_trajectory(
        ISLAND, [states[:900], states[:99:3]], [times[:900], np.arange(33)], 1
    )
    run.save(tmp_path / "run.nc")
    again = sim.load(tmp_path / "run.nc")
    assert (repr(again), again.seed, again.settings) == (repr(run), None, run.settings)
    assert (repr(again.summary()), again.warnings) == (repr(run.summary()), run.warnings)
    for k in (0, 1):
        np.testing.assert_equal(again.trajectory(k), run.trajectory(k))


def test_a_stored_record_opens():
    run = sim.load(ROOT / "tests" / "fixtures" / "run-recorded-v3.nc")
    time, states = run.trajectory()
    assert (run.seed, run.model, states.shape) == (None, ISLAND, (300, 3))
    assert run.sad().mean() == pytest.approx(np.average(states[:-1].mean(1), weights=np.diff(time)))


def test_plots_of_an_event_record_run_in_time():
    times, states = island_events()
    run = sim.from_trajectory(ISLAND, states, times, burn_in=0)
    image = validate.plot_raster(run).images[0]
    assert image.get_extent()[1] == pytest.approx(times[-1], rel=1e-3)
    assert image.get_array().mean() == pytest.approx(1 - run.sad().pmf(0), abs=0.005)
