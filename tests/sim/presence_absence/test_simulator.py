import numpy as np
import pytest

import sim
import validate
from tests.theory.presence_absence import reference
from tests.theory.presence_absence.independent import all_states, paper
from theory import PresenceAbsence, RefusalError
from validate.checks import presence_absence as checks


def simulate(model, **options):
    return sim.simulate(model, **{"rng": 1, "threads": 1} | options)


def scores(found, truth):
    return np.abs(found.value - truth) / found.error


@pytest.fixture(scope="module")
def given():
    model = PresenceAbsence.from_arrays(reference.GIVEN[1][0], reference.MATRIX)
    return simulate(model, time=2e6, replicates=2, record=2000)


@pytest.mark.parametrize("row", reference.SIMULATED, ids=str)
def test_reference_runs(row):
    mu_c, sigma_c, M, M_error, freezing, freezing_error = row
    run = simulate(paper(mu_c, sigma_c=sigma_c), time=4e5)
    for found, value, error in (
        (run.mean_richness(), M, M_error),
        (run.freezing(), freezing, freezing_error),
    ):
        assert abs(found - value) <= 3 * np.hypot(found.error, error)
    assert run.freezing() <= 4 * run.summary()["occupancy"] * (1 - run.summary()["occupancy"])


def test_occupancy_against_the_exact_law(given):
    assert scores(given.occupancy(), reference.GIVEN[1][1]).max() < 4
    assert scores(given.occupancy(1), reference.GIVEN[1][1]).max() < 4
    transposed = given.model.subs(c=given.model.c.T)
    assert scores(given.occupancy(), transposed.occupancy()).max() > 20


@pytest.mark.parametrize("strongest", [0.5, 400])
def test_kappa_against_the_exact_law(strongest):
    # An effect of hundreds of mu_K takes the route that integrates in logarithms.
    c = [[0, 0.9, -0.3], [strongest, 0, 0.6], [0.7, 0.8, 0]]
    model = PresenceAbsence.from_arrays([10, 8, 12], c, lam=0.3, omega=5)
    states = all_states(3)
    exponents = -(model.K - (states * model.K) @ model.c.T) / model.mu_K
    log_p = model.joint_pmf(states, log=True)[:, None]
    truth = -model.mu_K * np.logaddexp.reduce(log_p + exponents)
    run = simulate(model, time=3e4, replicates=2)
    assert scores(run.kappa(), truth).max() < 4
    assert scores(run.kappa(1), truth).max() < 4
    assert scores(run.kappa(), model.kappa("full")).min() > 20


def test_each_draw_follows_its_own_exact_law():
    run = simulate(paper(3, S=5, omega=15, lam=0.1, sigma_c=1, sigma_K=30), time=5e4, replicates=4)
    for k in range(4):
        found = run.occupancy(k)
        # A run may miss a few absences of length 1/lam altogether.
        allowed = 4 * found.error + 3 / (0.1 * 5e4)
        assert (np.abs(found.value - run.drawn(k).occupancy()) < allowed).all()
    each = np.array([run.occupancy(k).value for k in range(4)])
    assert run.freezing() == pytest.approx(4 * each.var(axis=0).mean())
    assert run.occupancy().error == pytest.approx(each.std(axis=0, ddof=1) / 2)
    assert run.kappa().value == pytest.approx(
        np.mean([run.kappa(k).value for k in range(4)], axis=0)
    )
    M, freezing = each.sum(axis=1).mean(), run.freezing()
    assert run.composite() == pytest.approx((1 - freezing) * (4 - M) / 4)
    assert run.composite(gamma=1) == pytest.approx((1 - freezing) * (1 - M) / 4)


def test_draws_count_equally_in_a_run_of_events():
    run = simulate(paper(1, S=3, sigma_c=1, omega=10), events=3200, replicates=6)
    assert run.mean_richness() == pytest.approx(
        np.mean([run.occupancy(k).value.sum() for k in range(6)])
    )


def test_drawn_traits_have_their_moments():
    community = simulate(paper(2, S=400, sigma_c=0.5, sigma_K=30), time=1, replicates=1).drawn()
    c = community.c[~np.eye(400, dtype=bool)]
    assert (400 * c.mean(), 400 * c.var()) == pytest.approx((2, 0.25), rel=0.1)
    assert (community.K.mean(), community.K.std()) == pytest.approx((100, 30), abs=6)


@pytest.mark.parametrize("omega", [1, 0.02, 1e-6])
def test_strong_competition_from_a_full_community(omega):
    run = simulate(paper(8, sigma_c=0.5, omega=omega), time=2e4, burn_in=0, start="full")
    assert run.mean_richness() == pytest.approx(2.97, abs=0.06)
    assert np.isfinite([run.kappa().value, run.kappa().error]).all()
    assert run.regime() == "noisy"


@pytest.mark.parametrize("omega", [0.02, 1e-8])
def test_a_tie_survives_weak_noise(omega):
    # The eleventh species has K_eff = 0 exactly, so its rate is 1 at any omega.
    model = paper(2, omega=omega)
    found = simulate(model, time=1e5, replicates=4).mean_richness()
    assert abs(found - model.richness().mean()) < 4 * found.error < 1e-3


def test_a_community_that_never_changes():
    model = paper(0.3, omega=0.02)
    run = simulate(model, time=1e6, replicates=3)
    assert (run.events, run.mean_richness(), run.regime()) == (0, 20, "coexistence")
    assert (run.freezing(), run.composite()) == pytest.approx((0, -1))
    assert run.kappa().value == pytest.approx(model.kappa("full"))
    for endless, options in ((model, {}), (paper(0.3), {"record": True})):
        with pytest.raises(RefusalError, match="time="):
            simulate(endless, events=1000, **options)


def test_one_species():
    run = simulate(paper(3, S=1, omega=25), time=1e5, replicates=1)
    assert scores(run.occupancy(), run.model.occupancy("exact")) < 4
    assert (run.freezing(), run.regime()) == (0, "noisy")


def test_observed_regimes():
    points = [paper(0.4, sigma_c=0.1), paper(1.3, sigma_c=0.6), paper(6, sigma_K=90), paper(1.5)]
    found = [simulate(model, time=3e4, replicates=12).regime() for model in points]
    assert found == ["coexistence", "partial", "partial", "noisy"]
    short = simulate(paper(1.5), time=100, replicates=3)
    assert (short.mixed, short.regime()) == (False, "undecided")
    assert not simulate(points[1], time=3e4, replicates=1).mixed


def test_raster(given):
    time, present = given.trajectory(1)
    assert present.shape == (1001, 4)
    assert time[-1] == 2e6
    assert present.mean(axis=0) == pytest.approx(reference.GIVEN[1][1], abs=0.08)
    start = simulate(given.model, time=1, burn_in=0, record=True, start=[1, 0, 0, 1], replicates=1)
    assert start.trajectory().abundance[0].tolist() == [1, 0, 0, 1]


def test_a_run_repeats_on_any_threads_and_from_its_file(tmp_path, given):
    run = simulate(paper(2, sigma_c=0.5, sigma_K=20), time=5e3, replicates=4, start="random")
    again = sim.simulate(run.model, rng=run.seed, threads=2, **run.settings)
    assert repr(again.summary()) == repr(run.summary())
    for original in (run, given):
        original.save(tmp_path / "run.nc")
        loaded = sim.load(tmp_path / "run.nc")
        assert (loaded.model, loaded.drawn(1)) == (original.model, original.drawn(1))
        assert repr(loaded.summary()) == repr(original.summary())
        assert loaded.kappa().value.tolist() == original.kappa().value.tolist()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (paper(1), {"start": "half"}, "start="),
        (paper(1), {"start": [1, 0]}, "S=20"),
        (paper(1, S=10**5), {}, "5,000"),
        (paper(1, omega=1e-14), {}, "omega >="),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(ValueError, match=message):
        simulate(model, time=1, **options)


@pytest.mark.parametrize(
    ("model", "wrong"),
    [
        (paper(1.5), {"omega": 1.1}),
        (paper(0.8), {"mu_c": 1}),
        (paper(1.5, sigma_c=0.5), {"mu_c": 4}),
        (paper(0.7, sigma_K=10), {"sigma_K": 40}),
        (paper(1.5, sigma_c=0.2, sigma_K=10), {"mu_c": 6}),
        (PresenceAbsence.from_arrays(reference.GIVEN[1][0], reference.MATRIX), {"lam": 0.02}),
    ],
)
def test_compare_passes_and_fails_a_wrong_model(model, wrong):
    result = validate.compare(model, rng=1, time=5e4, threads=1)
    assert result.passed
    assert "regime" in set(result.table["quantity"])
    assert validate.compare(model.subs(**wrong), result.run).verdict == "failed"


def test_summaries_share_their_names(given):
    predicted, observed = checks.summary(given.model), given.summary()
    for name in ("mean_richness", "occupancy"):
        assert abs(predicted[name] - observed[name]) < 4 * observed[name].error
    assert checks.summary(paper(1, sigma_c=0.3, sigma_K=20))["p_error"] > 0
