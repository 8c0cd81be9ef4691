"""A record that contradicts the rates fails, mixed or not; one that obeys them is left alone."""

import math

import numpy as np
import pytest
import sympy as sp

import sim
import theory
import validate
from sim._trajectory.balance import _Samples
from sim._trajectory.record import Record
from sim.diffusion._recorded import DiffusionMeter
from tests.sim.trajectory.records import ISLAND, OU, POISSON, island_events, n, ou_path, x

J = sp.Symbol("J")
RNG = np.random.default_rng(1)
# Its upper well holds nearly all the mass, and takes about 1e8 to reach from the lower.
SWITCH = theory.BirthDeath(sp.Piecewise((3, n < 18), (60, True)), n, n)
NEUTRAL = theory.TimeAveragedNeutral(S=4, K=1e3, mu=5, sigma_e=0.1)


def check(model, *record, **options):
    return validate.compare(sim.from_trajectory(model, *record, **options))


def of_rates(result):
    return result.table.query("method == 'rates'").set_index("quantity")


@pytest.mark.parametrize(
    ("model", "states", "quantity"),
    [
        (POISSON, np.zeros(999), "change of abundance"),
        (POISSON, np.full(999, 3), "change of spread of the abundance"),
        (SWITCH, RNG.poisson(2, 999), "change of abundance"),
        (
            theory.Community(2 * n + 1, n * (1 + J / 60), n, J, 3),
            RNG.poisson(3, (999, 3)),
            "change of total",
        ),
        (ISLAND, np.tile([0, 0, 4], (999, 1)), "change of richness"),
        (theory.PresenceAbsence(3, 2, 1.5, lam=0.5), np.ones((999, 3)), "change of richness"),
        (OU, np.ones(999), "motion"),
        (
            NEUTRAL,
            np.exp(-np.outer(np.arange(999), [0, 0.1, 0.2, 0.3])) * 1e3,
            "change of log abundance",
        ),
    ],
)
def test_a_wrong_record_is_not_excused_as_unmixed(model, states, quantity):
    result = check(model, states, time=1)
    assert (result.verdict, result.mixed) == ("failed", False)
    assert of_rates(result).loc[quantity, "verdict"] == "FAIL"
    assert "the record" in result.reason.lower()


def test_a_right_record_in_one_well_is_still_inconclusive():
    states = np.random.default_rng(1).poisson(3, 999)
    for time in (None, 5):
        result = check(SWITCH, states, time=time)
        assert (result.verdict, len(of_rates(result))) == ("inconclusive", 0)
    assert "fails" not in str([t.get_text() for t in result.plot().get_legend().get_texts()])


def test_brief_states_that_no_row_shows_contradict_nothing():
    brief = theory.BirthDeath(1, 1e6 * n, n)
    assert of_rates(check(brief, np.zeros(999), time=1)).empty
    lasting = theory.PresenceAbsence(3, 14, 0, lam=1)
    assert of_rates(check(lasting, np.ones((999, 3)), time=1e6)).empty


def test_a_transient_is_balanced_by_its_change():
    path = ou_path(np.random.default_rng(1), 3000, 0.001, start=300)[:, None]
    samples = _Samples([Record(path, 0.001)])
    found = samples.balance("", DiffusionMeter(OU).flows(samples.states)["position"])
    assert found.noise < abs(found.expected) / 10
    assert abs(found.recorded - found.expected) < found.noise


def test_the_wrong_noise_fails_where_slow_switches_blunt_the_law():
    model, rng = theory.Diffusion(x - x**3, 0.5, x), np.random.default_rng(1)
    sides = np.repeat(rng.choice([-1, 1], 300), 30)
    narrow = theory.Diffusion(x - x**3, 0.25, x).sad().rvs(9000, rng=rng)
    result = check(model, sides * abs(narrow), time=1)
    assert result.table["verdict"].iloc[0] != "FAIL"
    assert result.verdict == "failed"


def test_a_wrong_clock_is_remarked_on():
    times, states = island_events()
    assert of_rates(check(ISLAND, states, times)).empty
    result = check(ISLAND, states, times / 3)
    assert result.passed
    assert of_rates(result).loc["pace of events", "simulated"] == pytest.approx(3, rel=0.04)


def test_trips_stand_in_for_a_clock():
    model = theory.BirthDeath(1 + 50 * n**2 / (20**2 + n**2), n, n)
    time, states = sim.simulate(model, time=400, record=0.2, start=0, rng=2).trajectory()
    timed, bare = check(model, states, time), check(model, states)
    assert timed.verdict == bare.verdict == "inconclusive"
    assert 0.5 < bare.longer / timed.longer < 4


def test_the_advised_length_also_gives_a_check_its_power():
    rng = np.random.default_rng(1)
    short = check(OU, ou_path(rng, 200, 0.2), time=0.2)
    assert not short.mixed
    assert check(OU, ou_path(rng, int(200 * short.longer), 0.2), time=0.2).passed


def test_copies_of_a_replicate_add_nothing():
    states = np.random.default_rng(1).poisson(3, 999)
    one, four, many = (sim.from_trajectory(POISSON, [states] * k) for k in (1, 4, 16))
    assert four.sad().mean().error == pytest.approx(one.sad().mean().error, rel=0.05)
    assert "as if from one seed" in repr(four)
    result = validate.compare(many)
    assert (result.verdict, result.longer) == ("inconclusive", math.inf)
    assert "cannot be judged: some replicates are copies" in result.reason


def test_a_short_replicate_beside_a_long_one_is_no_bad_sign():
    rng = np.random.default_rng(1)
    assert check(OU, [ou_path(rng, 8000, 0.2), ou_path(rng, 60, 0.2)], burn_in=0).passed


def test_a_sparse_communitys_bursts_are_no_missed_state():
    model = theory.Community(0.003 + 1.1 * n, n * (1 + J / 300), n, J, 2)
    assert sim.simulate(model, events=10**6, rng=1).mixed
