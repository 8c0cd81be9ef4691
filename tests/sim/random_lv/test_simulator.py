import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sim
import validate
from sim._runs.estimates import multiplier
from sim.random_lv._kernels import interact
from tests.assertions import z
from theory import ConvergenceError, RandomLV, RefusalError

SMALL = RandomLV(mu=4, sigma=0.6, D=0.1, lam=0.05, S=200)


@pytest.fixture(scope="module")
def run():
    return sim.simulate(SMALL, time=100, replicates=24, rng=1)


@pytest.mark.parametrize("corner", [(1, 0.1, 0.005), (1, 0.6, 0.01), (4, 0.1, 0.1), (4, 0.6, 1)])
def test_corners_of_the_papers_figure(corner):
    model = RandomLV(*corner, lam=corner[2] / 2)
    # Marginal species relax in a time of about 1/sqrt(D).
    length = dict.fromkeys(("time", "burn_in"), 6 / model.D**0.5)
    found = sim.simulate(model, replicates=8, **length, rng=1)
    assert validate.ks(found.sad(), model.sad()) < 0.02


def test_compare_passes_and_rejects_wrong_models(run):
    result = validate.compare(SMALL, run)
    assert result.passed
    assert result.mixed
    assert {"sad", "mean", "second_moment", "q", "variance"} < set(result.table["quantity"])
    for wrong in ({"sigma": 0.4}, {"mu": 3.5}, {"lam": 0.04}, {"D": 0.12}):
        assert validate.compare(SMALL.subs(**wrong), run).verdict == "failed"


def test_time_averages_are_not_the_sad(run):
    assert validate.ks(run.time_averages(), SMALL.time_averages()) < 0.08
    assert validate.ks(run.time_averages(), SMALL.sad()) > 0.25


@pytest.mark.parametrize("lam", [0.02, 0.1, 0.5])
def test_two_species_follow_the_exact_boltzmann_law(lam):
    model = RandomLV.from_community([[0, 0.6], [0.6, 0]], [1, 0.7], D=0.2, lam=lam)
    u, weights = np.polynomial.legendre.leggauss(400)
    # In u = N^(1/10) the singularity at zero is gone.
    N = 5 * ((u + 1) / 2) ** 10
    own = [weights * N ** (lam / 0.2 - 0.1) * np.exp(N * (K - N / 2) / 0.2) for K in (1, 0.7)]

    def means(alpha):
        joint = np.outer(*own) * np.exp(-alpha * np.outer(N, N) / 0.2)
        return np.array([joint.sum(axis=1) @ N, joint.sum(axis=0) @ N]) / joint.sum()

    found = sim.simulate(model, time=40_000, rng=1).species_means()
    assert np.abs((found.value - means(0.6)) / found.error).max() < multiplier(32)
    assert np.abs((found.value - means(1.2)) / found.error).max() > multiplier(32)


def test_a_long_step_has_little_bias():
    model = RandomLV(0, 0.4, 1e-4, 5e-5, 1, 0, S=60).draw(rng=2)
    exact = model.tap()
    alive = exact.mean > 0.05
    hessian = model.alpha[np.ix_(alive, alive)] + np.eye(alive.sum())
    short, long = (sim.simulate(model, time=6000, dt=dt, rng=1).moments() for dt in (0.05, 0.2))
    assert abs(long["chi"] - short["chi"]) < 0.03 * short["chi"]
    assert short["chi"] == pytest.approx(np.trace(np.linalg.inv(hessian)) / 60, rel=0.05)


def test_the_papers_scheme_loses_species_unless_they_may_return():
    model, options = SMALL.subs(D=0.01, lam=0.005), {"time": 40, "burn_in": 40, "rng": 1}
    lost, kept = (
        sim.simulate(model, method=method, replicates=4, **options)
        for method in ("milstein", "milstein-clipped")
    )
    assert np.mean(lost.community() == 0) > 0.3
    assert validate.ks(lost.sad(), model.sad()) > 0.3
    assert validate.ks(kept.sad(), model.sad()) < 0.05


def test_without_noise_a_run_reaches_the_fixed_point():
    model = SMALL.subs(D=0, lam=0, S=30).draw(rng=1)
    found = sim.simulate(model, time=50, burn_in=3000, dt=0.2, rng=1)
    assert_allclose(found.community(), model.tap().mean, atol=1e-8)
    assert found.mixed
    assert not sim.simulate(model, time=5, rng=1).mixed
    assert validate.compare(SMALL.subs(D=0, lam=0, S=100), replicates=8, rng=1).passed


def test_an_asymmetric_matrix_acts_by_rows():
    model = RandomLV.from_community([[0, 0.5], [0, 0]], 1, D=0, lam=0)
    assert_allclose(sim.simulate(model, time=100, start=0.2, rng=1).community(), [0.5, 1])


@pytest.mark.parametrize("S", [1, 4, 7, 37])
def test_the_product_equals_numpys(S):
    generator, out = np.random.default_rng(S), np.empty(S)
    lower, x = np.tril(generator.normal(size=(S, S)), -1), generator.random(S)
    interact(lower, True, 0.3, x, out)
    assert_allclose(out, (lower + lower.T + 0.3 * (1 - np.eye(S))) @ x, atol=1e-13)


@pytest.mark.parametrize("replicates", [1, 4])
def test_errors_cover_the_drawn_traits(replicates):
    model = RandomLV(0, 0, 0.1, 0.05, S=64)
    runs = [
        sim.simulate(model, time=30, burn_in=15, replicates=replicates, threads=1, rng=k)
        for k in range(30)
    ]
    for name in ("mean", "q", "chi"):
        values = [found.moments()[name] for found in runs]
        assert 0.65 < np.std(values) / np.mean([v.error**2 for v in values]) ** 0.5 < 1.4


def test_q_is_free_of_the_noise_in_time_averages():
    model = RandomLV.non_interacting(D=1, lam=0.5).subs(S=20_000)
    found = sim.simulate(model, time=25, burn_in=10, rng=1)
    assert z(found.moments()["q"], model.solve().q) < 4
    squares = np.mean(found.species_means().value ** 2)
    assert squares - model.solve().q > 4 * found.moments()["q"].error


def test_a_run_repeats_on_any_threads_and_survives_saving(tmp_path):
    first = sim.simulate(SMALL.subs(S=20), time=5, replicates=3, threads=2, record=1, rng=3)
    first.save(tmp_path / "run.nc")
    again = sim.simulate(first.model, rng=first.seed, threads=1, **first.settings)
    for other in (again, sim.load(tmp_path / "run.nc")):
        assert other.summary() == first.summary()
        assert other.sad().cdf(0.2) == first.sad().cdf(0.2)
        assert_array_equal(other.trajectory(2).abundance, first.trajectory(2).abundance)


def test_divergence_and_bad_options_are_reported():
    for method in ("splitting", "milstein"):
        with pytest.raises(ConvergenceError, match="diverged at time"):
            sim.simulate(SMALL.subs(mu=-2, S=20), time=100, method=method, rng=1)
    for options in ({"dt": 5}, {"method": "euler"}, {"start": [1, 2]}, {"start": -1}):
        with pytest.raises(ValueError, match=next(iter(options))):
            sim.simulate(SMALL, time=500, **options)
    assert "too long" in " ".join(sim.simulate(SMALL, time=40, dt=1, rng=1).warnings)
    for change, cause in (({"sigma": 2}, "unbounded"), ({"lam": 0}, "dying out")):
        with pytest.raises(RefusalError, match=cause):
            validate.compare(SMALL.subs(**change))


def test_a_sweep_labels_every_phase():
    data = validate.sweep(SMALL, {"sigma": [0.3, 1.1, 2]}, workers=1)
    assert data["phase"].values.tolist() == ["unique", "multiple", "unbounded"]
    assert data["failure"].values.tolist() == [""] * 3
