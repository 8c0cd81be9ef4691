import math

import numpy as np
import pytest
import scipy

import sim
import theory
import validate
from sim.time_averaged._kernel import _exp
from sim.time_averaged._noise import integrated_noise
from sim.time_averaged._run import s_half
from tests.theory.time_averaged.reference import FIG1, POINTS
from theory import RefusalError
from validate._metrics import noise_floors
from validate.checks import time_averaged as checks

Model = theory.TimeAveragedNeutral


@pytest.fixture(scope="module")
def run():
    return sim.simulate(FIG1, time=2e6, dt="longest", rng=1)


def distance(run, cdf):
    """The KS distance of a run from an exact law, in units of the run's noise floor."""
    law = run.sad()
    return np.abs(law.cdf(law.edges) - cdf(law.edges)).max() / noise_floors(law)[0]


def tabulated(x, log_density):
    mass = scipy.integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), initial=0)
    return lambda n: np.interp(n, x, mass / mass[-1])


@pytest.mark.parametrize("tau", [1e-9, 0.3, 8, 1e9])
def test_the_noise_has_the_covariance_of_the_integrated_rate(tau):
    fresh, memory, gain, spread = integrated_noise(0.1, tau, 2)
    found = [
        spread**2 + fresh**2,
        *((memory * spread**2 + gain * fresh) * memory**k for k in (0, 2)),
    ]
    assert spread**2 * (1 - memory**2) == pytest.approx(gain**2, rel=1e-6, abs=0)
    for lag, value in zip((0, 2, 6), found, strict=True):
        # Two steps `lag` apart hold pairs of times u further apart with the weight 2 - |u|.
        reach = min(2, 50 * tau) if lag == 0 else 2
        expected = scipy.integrate.quad(
            lambda u, lag=lag: (2 - abs(u)) * 0.01 / (2 * tau) * math.exp(-abs(lag + u) / tau),
            -reach, reach, points=[0], epsabs=0,
        )[0]  # fmt: skip
        assert value == pytest.approx(expected, rel=1e-8, abs=1e-9 * found[0])


def test_the_vectorised_exponential():
    x = np.linspace(-8, 8, 33)
    assert [_exp.py_func(v) for v in x] == pytest.approx(np.exp(x), rel=1e-11)


def test_s_half_needs_more_than_half():
    rows = np.array([[5, 3, 1, 1], [0.1, 0.1, 0.1, 0.1], [1, 9, 1, 1], [0, 0, 0, 0]])
    assert s_half(rows).tolist() == [2, 3, 1, 0]


def test_the_papers_figure_1(run):
    assert abs(run.d() - 0.0034) < 4 * run.d().error < 1.5e-4
    assert 1.55 < run.beta() < 1.61
    assert run.beta(method="likelihood") == pytest.approx(POINTS[0].beta, abs=0.01)
    assert run.alpha(method="likelihood") == pytest.approx(POINTS[0].alpha, rel=0.05)
    assert run.evenness() == pytest.approx(POINTS[0].evenness, rel=0.05)
    assert validate.ks(run.sad(), FIG1.sad(d=run.d(), sigma2=run.sigma2())) < 0.02
    assert run.summary()["phase"] == "dominance"
    assert run.summary().keys() == checks.summary(FIG1).keys() - {"warnings"}


def test_d_is_both_the_excess_and_the_immigration_per_individual(run):
    inverse = run._estimate(lambda sums, time: sums[1] / time / 200, "likelihood", "time")
    assert abs(0.6 / 2e6 * inverse - run.d()) < run.d().error
    total = run.sad().mean()
    assert abs(total / 1e4 - 1 - run.d()) < 4 * total.error / 1e4


def test_the_rare_end_is_resolved(run):
    edges = run.sad().edges
    assert np.diff(np.log(edges)) == pytest.approx(0.1, rel=0.02)
    assert run.sad().cdf(edges[1]) == 0
    assert run.community().min() > 0


def test_sigma2_depends_on_the_lag_under_dominance(run):
    assert run.sigma2(lag=80) > run.sigma2() > run.sigma2(lag=2000) > 0.01
    with pytest.raises(RefusalError, match="measured lags from 20"):
        run.sigma2(lag=1e7)


def test_compare_passes_and_fails_a_wrong_model(run):
    result = validate.compare(run)
    assert result.passed
    assert result.table.query("quantity == 'simpson'")["verdict"].item() == "pass"
    assert result.table.query("quantity == 'sad'")["verdict"].tolist() == ["pass", "pass", "weak"]
    for wrong in ({"sigma_e": 0.07}, {"mu": 0.8}, {"sigma_d": 1}):
        assert validate.compare(FIG1.subs(**wrong), run).verdict == "failed"


@pytest.mark.parametrize("convention", ["stratonovich", "ito"])
def test_a_lone_species_has_its_exact_law_in_each_convention(convention):
    model, t = Model(S=1, K=10, mu=0.5, sigma_e=0.6), np.linspace(-8, 6, 4001)
    run = sim.simulate(model, time=2e4, dt=0.02, convention=convention, rng=2)
    for name, rate in (("stratonovich", 1), ("ito", 1 - 0.18)):
        exact = tabulated(np.exp(t), (rate * t - 0.5 * np.exp(-t) - np.exp(t) / 10) / 0.18)
        assert distance(run, exact) < 1 if name == convention else distance(run, exact) > 5


def test_two_species_have_their_exact_law_at_the_longest_step():
    # With J at K, z = ln(N1/N2) obeys dz = -2 (mu/K) sinh z dt + sqrt(2) sigma_e dW.
    run = sim.simulate(Model(S=2, K=1e6, mu=0.5, sigma_e=0.002), events=10**6, dt="longest", rng=3)
    z = np.linspace(-8, 8, 4001)
    right, wrong = (tabulated(1e6 * scipy.special.expit(z), -c * np.cosh(z)) for c in (0.25, 0.3))
    # Bins near K blur the pile-up there, so stop short of them.
    below = run.sad().cdf
    near, far = (
        distance(run, lambda n, f=f: np.where(n < 9.9e5, f(n), below(n))) for f in (right, wrong)
    )
    assert near < 1 < far


def test_demographic_noise_alone_gives_dirichlet_shares():
    run = sim.simulate(Model(5, 1e6, 0.1, 0, sigma_d=1), events=600_000, dt="longest", rng=4)
    right, wrong = (scipy.stats.beta(a, 4 * a, scale=1e6).cdf for a in (0.2, 0.24))
    assert distance(run, right) < 1 < distance(run, wrong)
    assert run.beta() == math.inf


@pytest.mark.parametrize("sigma_d", [0.7, 2])
def test_a_run_with_demographic_noise_agrees_with_eq_6(sigma_d):
    model = FIG1.subs(K=2e5, sigma_e=0.04, sigma_d=sigma_d)
    run = sim.simulate(model, events=25_000, dt="longest", rng=5)
    measured = {"d": run.d(), "sigma2": run.sigma2()}
    assert validate.ks(run.sad(), model.sad(**measured)) < 0.015
    assert validate.ks(run.sad(), model.sad()) < 0.015
    assert validate.ks(run.sad(), model.subs(sigma_d=0).sad(**measured)) > 0.1
    assert abs(run.beta() - model.solve().beta) < model.solve().accuracy + 3 * run.beta().error


def test_against_small_euler_steps_of_the_equation_itself():
    model, dt, rng = Model(S=6, K=100, mu=1, sigma_e=0.7, tau=1.5), 0.02, np.random.default_rng(6)
    n, r, sums = np.full((300, 6), 18.0), np.zeros((300, 6)), np.zeros((2, 300))
    for step in range(12_000):
        n += dt * (1 + n * (1 + r - n.sum(axis=1, keepdims=True) / 100))
        r += (0.7 * math.sqrt(dt) * rng.standard_normal(r.shape) - r * dt) / 1.5
        if step >= 2000 and step % 10 == 0:
            sums += np.array([n.sum(axis=1) / 100 - 1, s_half(n)]) / 1000
    for changes, agrees in (({}, True), ({"tau": 0}, False)):
        run = sim.simulate(model.subs(**changes), time=5e4, rng=6)
        gaps = [
            abs(found - values.mean()) / math.hypot(found.error, scipy.stats.sem(values))
            for found, values in zip((run.d(), run.s_half()), sums, strict=True)
        ]
        assert (max(gaps) < 4) == agrees


def test_heavy_immigration_needs_the_total():
    model = Model(S=300, K=1000, mu=2, sigma_e=0.3)
    run = sim.simulate(model, time=3000, rng=7)
    assert abs(run.beta() - model.solve("total").beta) < 4 * run.beta().error < 0.3
    assert model.solve().beta > run.beta() + 3
    assert validate.compare(run).passed


def test_sigma2_leaves_out_the_demographic_noise_of_the_total():
    # That noise would add 0.003 to the slope, and sigma_d^2/J is 0.007.
    run = sim.simulate(Model(S=50, K=10, mu=0.4, sigma_e=0.1, sigma_d=0.37), time=8000, rng=1)
    assert abs(run.sigma2() - 0.01 * (1 - 1 / 50)) < 4 * run.sigma2().error < 0.0025


def test_without_immigration_one_species_takes_over():
    model = Model(S=100, K=100, mu=0, sigma_e=0.05)
    options = {"time": 1e5, "burn_in": 0, "convention": "ito", "dt": "longest", "replicates": 4}
    run = sim.simulate(model, record=True, rng=8, **options)
    time, value, error = run.s_half_course()
    assert (time[0], value[0], error[0]) == (0, 51, 0)
    assert value[-100:].mean() < 1.2
    assert run.trajectory().abundance.min() > 0
    assert (run.phase(), run.mixed) == ("monodominance", False)
    assert "beta" not in run.summary()
    assert len(sim.simulate(model, rng=8, **options).s_half_course().value) == 32
    for call in (run.beta, lambda: validate.compare(model)):
        with pytest.raises(RefusalError, match="no stationary law"):
            call()


def test_without_noise_the_fixed_point_is_exact():
    run = sim.simulate(Model(S=4, K=10, mu=5, sigma_e=0), time=100, start=[0, 1, 2, 90], rng=1)
    assert run.community() == pytest.approx([5] * 4, rel=1e-12)


def test_a_run_repeats_and_survives_storage(tmp_path):
    first = sim.simulate(FIG1.subs(sigma_d=1), time=2000, replicates=2, record=100, rng=9)
    first.save(tmp_path / "run.nc")
    again = sim.simulate(first.model, rng=first.seed, threads=1, **first.settings)
    for other in (again, sim.load(tmp_path / "run.nc")):
        assert other.summary() == first.summary()
        assert np.array_equal(other.s_half_course(), first.s_half_course())
        assert validate.ks(other.sad(), first.sad()) == 0
    assert first.phase() == "undecided"
    assert "turnover times" in " ".join(first.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"convention": "ito"}, "only white noise"),
        ({"convention": "euler"}, "unknown"),
        ({"dt": 1000}, "must be below 100"),
        ({"dt": "auto"}, "'longest'"),
        ({"start": [1, 2]}, "must have S=200"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises(ValueError, match=message):
        sim.simulate(FIG1, time=1e5, **options)
