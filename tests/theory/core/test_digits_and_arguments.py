"""Parameters and results keep their digits, and a bad argument is named."""

import copy
import pickle
import subprocess
import sys
import threading
import time
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp

import sim
from tests.assertions import assert_digits
from tests.processes import ROOT, output
from theory import BirthDeath, Island, PresenceAbsence, RandomLV, RefusalError, TimeAveragedNeutral
from theory._symbolic.deadline import within

THIRD = Fraction(1, 3)
ISLAND = Island(30, 100, 0.1, 0.5)
LAWS = [ISLAND.sad, TimeAveragedNeutral(200, 2e6, 0.6, 0.1).sad]
n, mu = sp.symbols("n mu")


def test_an_array_of_fractions_keeps_its_digits():
    pair = PresenceAbsence.from_arrays([9, 9], [[0, THIRD], [THIRD, 0]])
    for model in (pair, pair.subs(lam=0.01), pair.draw(rng=1), pickle.loads(pickle.dumps(pair))):
        assert_digits(model.occupancy(dps=30)[0], "0.832577623898652820627", 20)
    assert pair != pair.subs(c=[[0, 1 / 3], [1 / 3, 0]])


def test_every_model_keeps_them():
    # With S = 1 + 2 the first two species never meet the third.
    uneven = PresenceAbsence.from_arrays([9, 9, 5], [[0, THIRD, 0], [THIRD, 0, 0], [0, 0, 0]])
    assert_digits(uneven.occupancy(dps=30)[0], "0.832577623898652820627", 20)
    matrix = Island(2, 10, 1, [[1, THIRD], [THIRD, 1]])
    assert matrix.fixed_point(40) == matrix.subs(rho=THIRD).fixed_point(40)
    community = RandomLV.from_community([[0, 0], [0, 0]], [THIRD, 1], D=0, lam=0)
    with mpmath.workdps(40):
        assert_digits(community.tap(dps=30).mean[0], mpmath.mpf(1) / 3, 29)
        kappa = PresenceAbsence.formulas()["kappa_full"]
        found = kappa.evaluate(30, S=2, i=0, mu_K=1, K=[1, 1], c=[[0, THIRD], [THIRD, 0]])
        assert_digits(found, mpmath.mpf(2) / 3, 29)


def test_an_irrational_parameter_has_every_digit():
    with mpmath.workdps(220):
        root = mpmath.sqrt(2)
        assert_digits(BirthDeath(mu, n, n).subs(mu=sp.sqrt(2)).sad(200).mean(), root, 199)
        model = ISLAND.subs(mu=sp.sqrt(2))
        assert_digits(model.fixed_point(200), ISLAND.subs(mu=root).fixed_point(200), 199)
    assert "mu=sqrt(2)" in repr(model)
    assert pickle.loads(pickle.dumps(model)) == model


@pytest.mark.parametrize(
    "model",
    [
        Island(2, 10, sp.sqrt(2), [[1, THIRD], [THIRD, 1]]),
        BirthDeath(mu, n, n).subs(mu=sp.pi),
    ],
)
def test_a_stored_run_keeps_them(model, tmp_path):
    sim.simulate(model, events=1000, rng=1).save(tmp_path / "run.nc")
    assert sim.load(tmp_path / "run.nc").model == model


@pytest.mark.parametrize(
    "again", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_of_a_result_keeps_its_digits(again):
    value = ISLAND.fixed_point(40)
    assert (str(again(value)), again(value)._mpf_) == (str(value), value._mpf_)


def test_the_far_tail_of_a_nearly_neutral_closure():
    # From the same closure with dps=17.
    expected = [-37.761361647716246, -604.2941191388304]
    found = Island(30, 100, 1e-4, 0.999999).sad("mean-total").logpmf([10**5, 5 * 10**5])
    assert found == pytest.approx(expected, abs=2e-11, rel=0)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Island(30, 100, 0.1, "0.5"), "rho='0.5'"),
        (lambda: Island(2, 100, 0.1, np.array([[1, 0.5j], [0.5, 1]])), "rho.*real"),
        (lambda: Island(2, 100, 0.1, [["1", "0.5"], ["0.5", "1"]]), "rho.*real"),
        (lambda: ISLAND.subs(mu=sp.sqrt(-2)), "mu="),
        (lambda: ISLAND.subs(mu=sp.gamma(sp.Rational(1, 3))), "sympy.N"),
        (lambda: ISLAND.sad(dps=[20]), r"dps=\[20\]"),
        (lambda: ISLAND.sad().pmf(10**400), "n is beyond"),
        (lambda: ISLAND.sad().cdf(1j), "n=1j"),
        (lambda: RandomLV(1, 0.5, 0, 0, S=3).draw(rng="a"), "rng='a'"),
        (lambda: PresenceAbsence(3, 9, 1).sample_regimes(rng=-1), "rng=-1"),
    ],
)
def test_a_bad_argument_is_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize("law", LAWS)
def test_sizes_and_seeds_of_draws(law):
    law = law()
    assert (law.rvs(1e3, rng=1) == law.rvs(1000, rng=1)).all()
    assert [np.shape(law.rvs(size)) for size in (None, 0, (2, 3))] == [(), (0,), (2, 3)]
    for options, words in (({"size": 2.5}, "size=2.5"), ({"size": 3, "rng": "a"}, "rng='a'")):
        with pytest.raises(ValueError, match=words):
            law.rvs(**options)
    with pytest.raises(RefusalError, match="250,000,000"):
        law.rank_abundance(10**10)


def test_draws_in_parts_are_those_drawn_at_once():
    law, size = ISLAND.sad(), 1_200_000
    assert (law.rvs(size, rng=1) == law.ppf(np.random.default_rng(1).random(size))).all()


def test_too_many_draws_are_refused_within_caps_on_memory_and_time():
    code = """
import resource, theory
resource.setrlimit(resource.RLIMIT_AS, (4 << 30,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
try: theory.Island(30, 100, 0.1, 0.5).sad().rvs(10**10)
except theory.RefusalError as error: print(error)"""
    assert "250,000,000" in output(code)


def test_time_spent_waiting_does_not_count_against_a_sympy_step():
    def waits():
        threading.Event().wait(0.4)
        return time.thread_time()

    assert within(waits, 0.1) is not None


def test_the_time_limit_works_under_a_profiler():
    code = (
        "import cProfile; from theory._symbolic.deadline import within\n"
        "cProfile.Profile().runcall(lambda: [within(lambda: 1), within(lambda: 2)])"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, timeout=60).returncode == 0


def test_several_values_in_place_of_one_are_told_apart_from_a_bad_value():
    decay = BirthDeath(0, n, n)
    with pytest.raises(ValueError, match=r"t=.*one value at a time"):
        decay.at(np.arange(3.0), 5)
    with pytest.raises(ValueError, match=r"start=.*one value at a time"):
        decay.passage_time([1, 2], 0)
    with pytest.raises(ValueError, match=r"t=-1 .* >= 0$"):
        decay.at(-1, 5)
