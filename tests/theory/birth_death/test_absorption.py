import math

import numpy as np
import pytest
import scipy
import sympy as sp

import theory.birth_death._slowest
from tests.assertions import assert_digits
from tests.theory.birth_death.dense import block, generator, mp
from theory import BirthDeath, RefusalError

n, m = sp.symbols("n m")


def logistic(K):
    return BirthDeath(2 * n * (1 - n / K), n, n)


@pytest.mark.parametrize("dps", [None, 30])
def test_a_lifetime_of_1e83(dps):
    chain, digits = logistic(1000), 29 if dps else 12
    lifetime, law = "1.21523516939709694670975961097e+83", chain.quasi_stationary(dps)
    assert_digits(chain.passage_time(1, 0, dps), "6.06394963976295856739926594365e+82", digits)
    assert_digits(chain.passage_time(500, 0, dps), lifetime, digits)
    assert_digits(chain.relaxation_time(dps), lifetime, digits)
    assert_digits(law.pmf(1), "8.22885993742363857143012751893e-84", digits)
    assert_digits(law.pmf(500), "0.0178023745107684203165278588124", digits)
    assert law.pmf(0) == 0


def test_a_lifetime_beyond_float64():
    chain = logistic(5000)
    with pytest.raises(RefusalError, match="about 1e417.*log=True"):
        chain.passage_time(1, 0)
    assert chain.passage_time(2500, 0, log=True) == pytest.approx(chain.relaxation_time(log=True))


@pytest.mark.parametrize(
    ("chain", "end", "states"),
    [
        (BirthDeath(n * (7 - n) * sp.exp(n / 5), 2 * n * (7 - n), n, top=7), 7, range(1, 7)),
        (BirthDeath(n * (7 - n) * sp.exp(n / 5), 2 * n * (7 - n), n, top=7), (0, 7), range(1, 7)),
        (BirthDeath(1 + n, n * (n - 5) ** 2, n, top=7), 1, range(2, 5)),
        (BirthDeath(n * (n - 1), sp.sqrt(n), n, top=7), 6, range(2, 6)),
        (BirthDeath(2, n, n, top=7), (1, 6), range(2, 6)),
    ],
    ids=["fixation", "either", "no-way-back", "pairs", "stationary"],
)
def test_passages_against_a_dense_matrix(chain, end, states):
    Q, i = generator(chain), states.index(3)
    A, flux = (
        block(Q, states),
        mp.matrix([sum(Q[k, int(e)] for e in np.ravel(end)) for k in states]),
    )
    G, decay = A**-1, mp.expm(-A * 0.75)
    h = G * flux
    mean, certain = (G * h)[i] / h[i], abs(h[i] - 1) < 1e-40
    for dps, digits in ((None, 11), (25, 24)):
        law = chain.passage_law(3, end, dps, conditional=True)
        assert_digits(chain.reach_probability(3, end, dps), h[i], digits)
        assert_digits(chain.passage_time(3, end, dps, conditional=True), mean, digits)
        assert_digits(law.var(), 2 * (G * G * h)[i] / h[i] - mean**2, digits)
        assert_digits(law.sf(0.75), (decay * h)[i] / h[i], digits)
        assert_digits(law.pdf(0.75), (decay * flux)[i] / h[i], digits)
    assert chain.passage_time(3, end) == pytest.approx(float(mean) if certain else math.inf)
    (mode,) = chain.passage_law(3, end, conditional=True).modes()
    slope = A * mp.expm(-A * mode) * flux
    assert abs(slope[i] / (A * slope)[i]) < 1e-8 * mode


@pytest.mark.parametrize(
    ("birth", "death", "chance", "time"),
    [
        (n, 2 * n, 1, sp.log(2)),
        (2 * n, n, sp.S.Half, sp.log(2)),
        (n**2, n**2, 1, sp.pi**2 / 6),
        (n**1.5, n**1.5, 1, sp.zeta(1.5)),
        (n + 2, n, sp.S.Half, sp.oo),
        (n, n, 1, sp.oo),
    ],
    ids=["falls", "grows", "slow-sum", "slower-sum", "barely-escapes", "critical"],
)
def test_chains_without_an_end(birth, death, chance, time):
    chain = BirthDeath(birth, death, n)
    assert chain.reach_probability(1, 0) == pytest.approx(float(chance), rel=1e-11)
    assert chain.passage_time(1, 0, conditional=True) == pytest.approx(float(time), rel=1e-11)
    assert math.isinf(chain.passage_time(1, 0)) == (chance < 1 or time == sp.oo)


def test_a_chance_near_one_keeps_its_logarithm():
    chain = BirthDeath(3 * n, n, n)
    assert chain.reach_probability(100, 400, log=True) == pytest.approx(-(3.0**-100), rel=1e-12)


def test_states_that_are_never_reached_or_never_left():
    chain = logistic(30)
    assert (chain.reach_probability(3, 31), chain.passage_time(3, 31)) == (0, math.inf)
    assert (chain.reach_probability(0, 0), chain.passage_time(0, 0)) == (1, 0)
    # Given that it comes back, the walk on 0, 1, 2 has waited at 1 and then at 2.
    walk = BirthDeath(sp.Min(n, 1), 1, n, top=2)
    assert (walk.passage_time(1, 1), walk.passage_time(1, 1, conditional=True)) == (math.inf, 1.5)
    assert BirthDeath(0, n * (n - 1), n)._absorbing() == (1,)
    assert BirthDeath(n * (9 - n), n * (9 - n), n)._absorbing() == (0, 9)
    assert BirthDeath(n * (1 - m * n), n, n).subs(m=1 / 49).reach_probability(1, 50) == 0


@pytest.mark.parametrize(
    ("chain", "time"),
    [
        (BirthDeath(n, 1.25 * n, n), 4),
        (BirthDeath(0.5 * n + 3, n, n), 2),
        (BirthDeath(2 * (40 - n), 3 * n, n), 0.2),
        (BirthDeath(1, 4, n), 1),
        (BirthDeath(0, n * (n - 1) / 2, n), 1),
        (BirthDeath(n, n, n), math.inf),
    ],
    ids=["subcritical", "immigration", "sites", "queue", "coalescent", "critical"],
)
def test_relaxation_times_with_a_closed_form(chain, time, monkeypatch):
    monkeypatch.setattr(theory.birth_death._slowest, "SEARCHED", 1000)
    assert chain.relaxation_time() == pytest.approx(time, rel=1e-11)


def test_the_subcritical_quasi_stationary_law_is_geometric_far_into_its_tail():
    law, k = BirthDeath(n, 2 * n, n).quasi_stationary(), np.array([1, 10, 500])
    np.testing.assert_allclose(law.logpmf(k), -k * math.log(2), rtol=1e-12)


def test_two_wells_whose_modes_nearly_coincide():
    # The chain is its own mirror image, and it seldom crosses the middle.
    birth = n * (24 - n) * sp.Piecewise((1, n < 9), (1e-9, n < 15), (1, True))
    law = BirthDeath(birth, birth.subs(n, 24 - n), n, top=24).quasi_stationary()
    np.testing.assert_allclose(law.pmf(np.arange(25)), law.pmf(np.arange(25))[::-1], rtol=1e-10)


def test_the_slowest_mode_depends_on_the_start():
    chain = BirthDeath(0, 6 - n, n, top=5)
    assert (chain.relaxation_time(), chain.relaxation_time(start=2)) == pytest.approx((1, 0.25))
    assert chain.quasi_stationary(start=2).pmf([1, 2, 3]) == pytest.approx([0.8, 0.2, 0])


def test_the_law_of_a_passage_is_a_gamma_law_for_constant_births():
    law, known = BirthDeath(3, 0, n).passage_law(0, 20), scipy.stats.gamma(20, scale=1 / 3)
    t, q = np.array([1e-9, 0.4, 6, 30, 150]), [1e-30, 0.3, 0.999]
    for name in ("pdf", "cdf", "sf", "logpdf", "logcdf", "logsf"):
        np.testing.assert_allclose(getattr(law, name)(t), getattr(known, name)(t), rtol=1e-10)
    np.testing.assert_allclose(law.ppf(q), known.ppf(q), rtol=1e-10)
    assert law.modes() == pytest.approx([19 / 3], rel=1e-9)
    assert scipy.stats.kstest(law.rvs(2000, rng=1), known.cdf).pvalue > 0.01


@pytest.mark.parametrize("birth", [0.5, 1, 2])
def test_linear_extinction_in_closed_form_and_by_steps(birth):
    # An end that is never met hides the linear rates.
    closed, stepped = (
        BirthDeath(birth * n, n, n, top=top).passage_law(3, end, conditional=True)
        for top, end in ((sp.oo, 0), (2000, 0 if birth < 2 else (0, 2000)))
    )
    t, share = [0.01, 0.9, 2], 1 / 8 if birth == 2 else 1
    np.testing.assert_allclose(share * closed.cdf(t), stepped.cdf(t), rtol=1e-10)
    np.testing.assert_allclose(share * closed.pdf(t), stepped.pdf(t), rtol=1e-10)


def test_a_long_lifetime_is_exponential():
    chain = logistic(150)
    law, lifetime = chain.passage_law(150, 0), chain.relaxation_time()
    assert law.logsf([lifetime, 1e6 * lifetime]) == pytest.approx([-1, -1e6], rel=1e-10)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: logistic(30).sad(), r"n=0 is an absorbing.*quasi_stationary\(\) or at\(\)"),
        (lambda: BirthDeath(1, n * (5 - n), n, top=5).sad(), "n=5 is an absorbing"),
        (lambda: logistic(30).passage_law(1, 20), "conditional=True"),
        (lambda: logistic(30).passage_time(1, 31, conditional=True), "never gets from 1 to 31"),
        (lambda: logistic(30).passage_time(40, 0), "birth rate is negative at n=40"),
        (lambda: logistic(30).reach_probability(1, (5, 2)), "low < high"),
        (lambda: logistic(10**9).passage_time(1, 0), "2,200,000 states"),
        (lambda: BirthDeath(n, n, n).quasi_stationary(), "no quasi-stationary law"),
        (lambda: BirthDeath(2 * n, n, n).relaxation_time(), "grow without bound"),
        (lambda: BirthDeath(2, n, n).quasi_stationary(), r"sad\(\)"),
        (lambda: BirthDeath(m, n, n, mean=m).relaxation_time(), "mean=m"),
    ],
)
def test_refusals_name_their_cause(ask, words):
    with pytest.raises(ValueError, match=words):
        ask()
