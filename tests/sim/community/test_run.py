"""A community's default start, its warnings, and its files."""

import numpy as np
import pytest
import scipy
import sympy as sp

import sim
from tests.assertions import z
from tests.sim.community.references import J, community, n, plain_rates
from theory import Island

# Each has two states that it as good as never leaves, and the full one is far likelier.
ALLEE = community(0.01 + 3 * n**2 / (n + 80), n * (1 + n / 400), 4)
TOGETHER = community(0.01 + 4 * n * J / (J + 200), n * (1 + J / 400), 4)


def mean_of_independent_species(model):
    counts = np.arange(2000)
    births, deaths = plain_rates(model)(counts[:, None])
    return scipy.special.softmax(np.append(0, np.log(births[:-1] / deaths[1:]).cumsum())) @ counts


def test_the_default_start_is_in_the_likelier_state():
    truth = mean_of_independent_species(ALLEE)
    run = sim.simulate(ALLEE, events=2 * 10**6, rng=1)
    assert truth > 500
    assert z(run.sad().mean(), truth) < 4
    assert run.mixed
    assert sim.simulate(TOGETHER, events=10**4, rng=1).community().sum() > 700


def test_the_default_start_is_empty_if_that_is_likelier():
    model = community(0.01 + 3 * n**2 / (n + 200), n * (1 + n / 400), 4)
    run = sim.simulate(model, events=10**5, rng=1)
    assert z(run.sad().mean(), mean_of_independent_species(model)) < 4
    assert run.mixed


@pytest.mark.parametrize(
    ("model", "start", "words"),
    [
        (ALLEE, [0, 0, 0, 0], "favour abundances near 6"),
        (ALLEE, [0, 0, 650, 650], "too few trips between the abundances 0 and"),
        (community(0.2 + 2 * n, n * (1 + (2 * J - n) / 200), 5), None, "too few trips"),
        (community(0.01 + 4 * n * J / (J + 200), n * (1 + n / 40), 30), np.zeros(30), "totals"),
    ],
)
def test_a_frozen_community_is_reported(model, start, words):
    run = sim.simulate(model, events=10**5, start=start, rng=2)
    assert words in " ".join(run.warnings)
    assert str(run.regime()) == "undecided"


def test_linear_rates_give_the_islands_summary():
    ours, theirs = (
        sim.simulate(model, events=5 * 10**6, rng=3).summary()
        for model in (community(10 + 2 * n, n * (1 + (n + J) / 200), 30), Island(30, 100, 10, 0.5))
    )
    assert list(ours) == list(theirs)
    assert ours["regime"] == theirs["regime"] == "Ia"
    for name in ("mean", "mean_richness", "p0"):
        assert abs(ours[name] - theirs[name]) < 4 * np.hypot(ours[name].error, theirs[name].error)


def test_a_saved_run_comes_back_and_can_be_repeated(tmp_path):
    K, S = sp.symbols("K S")
    model = community(K * (1 + J / K), n * (1 + (J - 1) / K), S).subs(K=3, S=2)
    run = sim.simulate(model, events=20_000, record=True, start=[1, 2], passages=[(3, 0)])
    run.save(tmp_path / "run.nc")
    loaded = sim.load(tmp_path / "run.nc")
    again = sim.simulate(loaded.model, rng=loaded.seed, **loaded.settings)
    for other in (loaded, again):
        assert (type(other), other.model, other.summary()) == (type(run), model, run.summary())
        assert other.passage_time(3, 0) == run.passage_time(3, 0)
        np.testing.assert_array_equal(other.trajectory().abundance, run.trajectory().abundance)
