"""A verdict is "passed" only if a check could have failed, and "failed" only if the run mixed."""

import json
import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
import sympy as sp

import sim
import validate
from sim._runs.estimates import for_rare_spells, multiplier
from theory import BirthDeath, Community, Diffusion, Island, PresenceAbsence, TimeAveragedNeutral
from validate._compare._reach import _heart, _Line
from validate._compare._verdict import _more_draws
from validate.checks import Walk

n, J, x = sp.symbols("n J x")
POISSON = BirthDeath(3, n, n)
SCHLOEGL = BirthDeath(0.015 * n * (n - 1) + 200, 1e-4 / 6 * n * (n - 1) * (n - 2) + 3.5 * n, n)


def row(result, quantity, method):
    return result.table.set_index(["quantity", "method"]).loc[quantity, method]


@pytest.fixture(scope="module")
def poisson():
    return sim.simulate(POISSON, events=10**5, rng=1)


def test_a_pass_says_what_it_would_have_caught(poisson):
    result = validate.compare(poisson)
    assert (result.verdict, result.passed, result.longer) == ("passed", True, 1)
    detects = row(result, "sad", "exact")["detects"]
    assert f"KS {detects:.2g}" in result.reason
    # The claim is true: a law that far from the run's fails, and one nearer does not.
    for mean in (3.02, 3.05, 3.1, 3.2):
        other = validate.compare(BirthDeath(mean, n, n), poisson)
        distance = validate.ks(poisson.sad(), BirthDeath(mean, n, n).sad())
        assert other.verdict == ("failed" if distance > detects else "passed")


def test_a_failure_shows_where(poisson):
    result = validate.compare(BirthDeath(3.3, n, n), poisson)
    assert repr(result).endswith("FAILED")
    labels = [text.get_text() for text in result.plot().get_legend().get_texts()]
    assert labels[-1].startswith("up to 3: 6")
    plt.close("all")


def test_a_theory_far_from_the_run_fails_where_no_barrier_excuses_it(poisson):
    assert validate.compare(BirthDeath(300, n, n), poisson).verdict == "failed"


@pytest.mark.parametrize(
    "model", [Island(30, 300, 0.001, 0.1), Island(30, 1000, 0.001, 0.3)], ids=["K=300", "K=1000"]
)
def test_a_run_that_has_not_mixed_is_inconclusive(model):
    result = validate.compare(model, events=3 * 10**6, rng=1)
    assert (result.verdict, result.passed, result.mixed) == ("inconclusive", False, False)
    assert set(result.table["verdict"]) == {"unmixed", ""}
    assert "has not mixed" in result.reason
    assert 10 < result.longer < math.inf


def test_a_run_that_never_reached_a_well_is_told_how_long_that_takes():
    result = validate.compare(SCHLOEGL, events=10**6, rng=1)
    assert result.run.mixed
    assert (result.verdict, result.mixed) == ("inconclusive", False)
    assert "78% of the time near 560" in result.reason
    visits = result.longer * result.run.time / SCHLOEGL.passage_time(82, 560)
    assert 30 < visits < 1000


def test_the_advised_length_settles_it():
    switch = BirthDeath(1 + 50 * n**2 / (20**2 + n**2), n, n)
    short = validate.compare(switch, events=3000, rng=1)
    assert short.verdict == "inconclusive"
    assert validate.compare(switch, events=3000 * short.longer, rng=1).passed


def test_a_well_beyond_any_run_is_said_to_be():
    result = validate.compare(Diffusion(0.001 + x - x**3, 0.008, x), events=10**5, rng=1)
    assert (result.verdict, result.longer) == ("inconclusive", math.inf)
    assert "No longer run would settle it" in result.reason


def test_theorys_noise_floor_is_that_of_a_two_state_chain():
    up, down, time = 0.3, 0.7, 1e4
    law = BirthDeath(up * (1 - n), down * n, n).sad()
    line = _Line(law, Walk(lambda k: up * (1 - k), time, time, exact=True), 0)
    variance = 2 * up * down / (up + down) ** 3 / time
    assert line.floor(time) == pytest.approx(3.2905 * math.sqrt(variance), rel=1e-4)
    assert math.exp(line.log_passage(1, 0)) == pytest.approx(1 / down)


def test_a_missed_place_is_a_well_and_not_the_valley_between_two():
    law = Diffusion(x - x**3, 0.06, x).sad()
    assert abs(_heart(law, np.array([0.5, 0.25, 0.75]))) == pytest.approx(1, abs=0.05)


def test_two_draws_are_not_told_to_become_thousands():
    # Nearly all of this shortfall is Student's factor for one degree of freedom.
    shortfall = 2 * (multiplier(2) / multiplier(8)) ** 2
    assert 8 < 2 * _more_draws(shortfall, 2) < 30
    assert _more_draws(4, 1000) == pytest.approx(4, rel=0.02)


def test_a_rare_state_that_the_run_missed_refutes_nothing():
    result = validate.compare(Community(0.1 + 3 * n / (1 + J / 15), n, n, J, 1), events=1e5, rng=1)
    assert result.run.richness().pmf(0) == 0
    assert result.passed


def test_a_check_too_blunt_to_fail_is_no_pass():
    result = validate.compare(POISSON, events=400, rng=2)
    assert result.verdict == "inconclusive"
    assert list(result.table["verdict"]) == ["weak"]
    assert validate.compare(POISSON, events=400 * result.longer, rng=2).passed


def test_random_traits_have_a_tolerance_that_can_fail():
    model = PresenceAbsence(20, 100, 1.2, sigma_c=0.5, sigma_K=50)
    result = validate.compare(model, replicates=60, rng=1)
    assert result.passed
    assert row(result, "mean richness", "quenched")["detects"] < 2
    assert math.isnan(row(result, "mean richness", "mean-field")["accuracy"])
    assert validate.compare(model.subs(mu_c=1.6), result.run).verdict == "failed"


def test_nothing_against_nothing_does_not_count():
    result = validate.compare(PresenceAbsence(20, 100, 4, sigma_c=1.5), replicates=60, rng=1)
    assert row(result, "draws that coexist", "exact")["verdict"] == "weak"
    assert row(result, "mean richness", "fluctuating")["verdict"] == "pass"


def test_a_small_community_is_held_to_the_exact_law_of_its_draws():
    model = PresenceAbsence(4, 30, 1.5, lam=0.1, omega=3, sigma_c=0.6, sigma_K=10)
    result = validate.compare(model, replicates=8, rng=1)
    assert result.passed
    assert row(result, "richness", "exact")["detects"] < 0.02
    for change in ({"mu_c": 1.8}, {"sigma_c": 0.3}, {"sigma_K": 15}, {"omega": 3.6}):
        wrong = validate.compare(model.subs(**change), result.run)
        assert row(wrong, "richness", "exact")["verdict"] == "FAIL", change


def test_a_law_calibrated_on_the_run_confirms_nothing():
    model = TimeAveragedNeutral(53, 990000, 0.14, 0.062, 1)
    run = sim.simulate(model, events=2 * 10**5, dt="longest", rng=1)
    result = validate.compare(model.subs(K=1e9), run)
    assert not result.passed
    assert row(result, "sad", "calibrated")["verdict"] != "pass"


def test_errors_cover_an_occupancy_that_rests_on_five_absences():
    model = PresenceAbsence(20, 100, 1.0)
    runs = [sim.simulate(model, time=1e4, replicates=1, rng=k).occupancy() for k in range(50)]
    inside = [np.abs(found.value - model.occupancy("exact")) <= 2 * found.error for found in runs]
    assert np.mean(inside) == pytest.approx(0.95, abs=4 * math.sqrt(0.95 * 0.05 / 1000))


@pytest.mark.parametrize("spells", [5, 20])
def test_errors_cover_any_share_of_few_spells(spells):
    rng = np.random.default_rng(1)
    batches = rng.gamma(rng.poisson(spells / 32, (2000, 32))) / 1e4
    share, plain = batches.sum(axis=1), batches.std(axis=1, ddof=1) * 32**0.5
    covered = [
        np.mean(abs(share - spells / 1e4) <= 2 * e) for e in (plain, for_rare_spells(share, plain))
    ]
    assert covered[0] < 0.925 < covered[1] < 0.975


def test_the_command_exits_3_and_a_sweep_records_the_verdict(command):
    status, out, _ = command("check", "island", "--mu", 0.001, "--events", 1000, "--json")
    assert (status, json.loads(out)["verdict"]) == (3, "inconclusive")
    options = {"by": "both", "simulation": {"events": 10**5}, "workers": 1, "rng": 1}
    found = validate.sweep(Island(5, 20, 1, 0.5), {"mu": [1e-5, 1]}, **options)
    assert found["verdict"].values.tolist() == ["inconclusive", "passed"]
    own = validate.sweep(
        Island(5, 20, 1, 0.5), {"mu": [1]}, measure=lambda *_: {"verdict": "mine"}, **options
    )
    assert own["verdict"].item() == "mine"


def test_a_sweeps_plain_distance_is_the_default_methods():
    options = {"by": "both", "simulation": {"events": 2000}, "workers": 1, "rng": 1}
    found = validate.sweep(TimeAveragedNeutral(30, 1e4, 1, 0.1), {"mu": [1]}, **options)
    assert found["ks"].item() == found["ks_sad_predicted"].item() != found["ks_sad_odds"].item()
