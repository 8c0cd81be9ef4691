import numpy as np
import pytest
import scipy

import sim
import validate
from tests.assertions import worst_z, z
from tests.processes import output
from tests.theory.island.references import cases, direct_method
from theory import Diffusion, Island, RefusalError

SMALL = Island(S=2, K=10, mu=0.2, rho=0.6)
PAPER = Island(S=30, K=100, mu=0.1, rho=0.5)


@pytest.mark.parametrize(("m", "entry"), cases("master_equation"))
def test_the_fast_kernel_matches_the_master_equation(m, entry):
    run = sim.simulate(m, events=4 * 10**7, rng=1)
    assert worst_z(run.sad(), entry["sad"]) < 4
    assert worst_z(run.richness(), entry["richness"]) < 4
    assert worst_z(run.sad(), m.subs(K=1.03 * m.K).sad().pmf(range(100))) > 8


@pytest.mark.parametrize(
    "options",
    [{"time": 3e5}, {"time": 1e5, "record": True}, {"events": 3e6, "record": 50}],
    ids=str,
)
def test_every_clock_gives_the_exact_law(options):
    run = sim.simulate(SMALL, rng=2, **options)
    assert worst_z(run.sad(), SMALL.sad("exact").pmf(range(60))) < 4
    for measured, exact in zip(run.correlations(), SMALL.correlations("exact"), strict=True):
        assert z(measured, exact) < 4
    assert z(run.correlations().pair, SMALL.subs(rho=0.4).correlations("exact").pair) > 6


def test_waits_longer_than_a_batch_are_shared_out_exactly():
    m = Island(2, 1, 1e-3, 0.5)
    run = sim.simulate(m, time=4000, replicates=400, rng=3)
    np.testing.assert_allclose(run._data["sad"].sum(axis=-1), 2 * 4000 / 32, rtol=1e-9)
    assert z(run.sad().mean(), m.sad("exact").mean()) < 4


def test_a_large_community_moves_through_many_tables():
    m = Island(200, 300, 2, 0)
    run = sim.simulate(m, events=3 * 10**7, burn_in=10**7, start=np.ones(200), rng=4)
    assert z(run.sad().mean(), m.sad().mean()) < 4
    assert z(run.sad().var(), m.sad().var()) < 4


@pytest.mark.parametrize("rho", [0.6, [[1, 0.9], [0.1, 1]]], ids=["uniform", "matrix"])
def test_against_the_direct_method(rho):
    m = SMALL.subs(mu=1, rho=rho)
    spent = direct_method(m, 60_000, rng=5)
    means = spent @ np.arange(spent.shape[-1]) / spent.sum(axis=-1)
    error = scipy.stats.sem(means)
    paths = sim.simulate(m, time=2e4, record=2, rng=5).trajectory().abundance
    assert (np.abs(paths.mean(axis=0) - means.mean(axis=0)) < 4.5 * error).all()
    pooled = sim.simulate(m, events=2 * 10**6, rng=5).sad().mean()
    assert abs(pooled - means.mean()) < 4.5 * scipy.stats.sem(means.mean(axis=1))
    if np.ndim(rho):
        assert (np.abs(paths.mean(axis=0)[::-1] - means.mean(axis=0)) > 10 * error).all()


def test_errors_cover_the_truth_at_their_stated_rate():
    truth = SMALL.sad("exact").mean()
    scores = [
        z(sim.simulate(SMALL, events=2 * 10**5, rng=seed).sad().mean(), truth) for seed in range(60)
    ]
    # The mean square of 60 Student variables is 1.07, within 0.2.
    assert 0.5 < np.mean(np.square(scores)) < 1.8


def test_measured_passage_times():
    m, pairs = SMALL.subs(rho=0), [(8, 0), (0, 8), (5, 5), (0, 0)]
    run = sim.simulate(m, time=1e5, passages=[*pairs, (0, 90)], rng=6)
    for pair in pairs:
        assert z(run.passage_time(*pair), m.passage_time(*pair)) < 4
        assert m.passage_time(*pair, run.sad()) == pytest.approx(run.passage_time(*pair), rel=0.1)
    assert z(run.passage_time(8, 0), m.subs(K=12).passage_time(8, 0)) > 6
    with pytest.raises(RefusalError, match="saw 0 passages"):
        run.passage_time(0, 90)
    with pytest.raises(RefusalError, match="no mass"):
        m.passage_time(0, 90, run.sad())
    with pytest.raises(ValueError, match="passages="):
        run.passage_time(1, 2)


@pytest.mark.parametrize("method", ["langevin", "langevin-sqrt"])
def test_langevin_forms_match_their_fokker_planck_laws(method):
    from sympy.abc import x

    birth, death = 2 * x + 3, x * (1 + x / 20)
    laws = {
        name: Diffusion(birth - death, variance, x, support=(0, np.inf)).sad()
        for name, variance in (("langevin", birth + death), ("langevin-sqrt", x))
    }
    run = sim.simulate(Island(20, 20, 3, 0), time=500, dt=0.005, method=method, rng=7)
    # Rounding to whole numbers adds 1/12 to the variance.
    scores = {name: z(run.sad().var(), law.var() + 1 / 12) for name, law in laws.items()}
    assert scores.pop(method) < 4 < 10 < scores.popitem()[1]


def test_deterministic_equations():
    rho, start = np.array([[1, 0.2, 0.9], [0.5, 1, 0], [0.1, 0.7, 1]]), [1, 30, 0]
    run = sim.simulate(
        Island(3, 50, 0.5, rho), time=8, burn_in=0, method="deterministic", start=start, record=1
    )
    solved = scipy.integrate.odeint(
        lambda x, t: 0.5 + x * (1 - x @ rho / 50), start, range(9), rtol=1e-11
    )
    np.testing.assert_allclose(run.trajectory().abundance, solved, rtol=1e-6)
    settled = sim.simulate(PAPER, time=900, method="deterministic", rng=1).community()
    np.testing.assert_allclose(settled, PAPER.fixed_point(), rtol=1e-8)


@pytest.mark.parametrize(
    ("m", "events", "label"),
    [
        (PAPER, 3e7, "IIIb"),
        (PAPER.subs(mu=10), 5e6, "Ia"),
        (PAPER.subs(rho=0.05), 5e7, "IIb"),
        (Island(2, 300, 0.5, 0.97), 1e5, "undecided"),
        # Its third peak stands 0.1% above the valley beside it.
        (PAPER.subs(mu=0.001, rho=0.7), 5e7, "undecided"),
    ],
)
def test_simulated_regimes(m, events, label):
    assert str(sim.simulate(m, events=events, rng=8).regime()) == label


def test_a_frozen_community_is_reported():
    result = validate.compare(PAPER.subs(mu=1e-6, rho=0.02), events=10**6, rng=9)
    assert not result.mixed
    assert "has not mixed" in str(result)
    assert "successful invasions" in str(result)


def test_compare_passes_its_own_model_and_fails_another():
    run = sim.simulate(PAPER, events=5 * 10**7, rng=10)
    result = validate.compare(run)
    assert result.passed
    assert result.mixed
    table = result.table.set_index(["quantity", "method"])
    assert (
        table.ks["sad", "product"]
        < table.ks_noise["sad", "product"]
        < table.ks["sad", "mean-field"]
    )
    assert validate.compare(PAPER.subs(mu=0.11), run).verdict == "failed"
    assert len(result.plot().get_lines()) == 5


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "euler"}, "method='euler'"),
        ({"dt": 0.1}, "no time step"),
        ({"method": "langevin", "dt": 5}, "dt=5"),
        ({"start": [1]}, "S=2"),
        ({"start": [1, 0.5]}, r"start\[1\]=0.5"),
        ({"passages": [(1, 2, 3)]}, "pairs"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        sim.simulate(SMALL, events=100, **options)


def test_what_pooling_or_rounding_would_spoil():
    with pytest.raises(RefusalError, match="its own correlation"):
        sim.simulate(SMALL.subs(rho=[[1, 0], [1, 1]]), events=1000).correlations()
    settled = sim.simulate(SMALL, time=200, method="deterministic", rng=1)
    assert settled.summary()["mean"] == pytest.approx(SMALL.fixed_point())


def test_the_simulator_loads_no_sympy():
    assert output("import sys, sim.island; print('sympy' in sys.modules)").strip() == "False"


@pytest.mark.parametrize(
    ("options", "final"),
    [({}, [41, 51, 39, 2, 10]), ({"record": True, "passages": [(3, 0)]}, [62, 68, 5, 5, 47])],
)
def test_a_seed_gives_the_released_path(options, final):
    run = sim.simulate(Island(5, 100, 1, 0.5), events=10**5, rng=1, **options)
    assert run.community().tolist() == final
