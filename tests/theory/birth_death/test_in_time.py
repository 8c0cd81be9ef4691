import decimal
import inspect
import math

import numpy as np
import pytest
import scipy
import sympy as sp

from tests.assertions import assert_digits, exported
from tests.theory.birth_death.dense import generator, mp
from theory import BirthDeath, Derivation

n, b, d, mu, r, N = sp.symbols("n b d mu r N")
COMPETING = BirthDeath(0.2 + 2 * n, n * (1 + n / 20), n)
# A geometric law from 1, in the form that keeps its digits.
VAST = scipy.stats.planck(-math.log1p(-math.exp(-30)), loc=1)
MORAN = BirthDeath(*(w * n * (N - n) / (N * (r * n + N - n)) for w in (r, 1)), n)


def test_reference_values():
    law = COMPETING.at(1.5, 3)
    assert law.pmf([0, 5, 20]) == pytest.approx([0.092687234044, 0.064839675325, 0.01052932089])
    assert law.mean() == pytest.approx(7.9196128842, rel=1e-10)
    assert COMPETING.relaxation_time() == pytest.approx(11.0333776, rel=1e-8)


@pytest.mark.parametrize("t", ["0.001", "2", "900"])
def test_against_a_dense_exponential(t):
    chain = BirthDeath(3 * n * sp.exp(-n / 4), n**2 + 1000 * sp.Max(0, n - 5), n, top=7)
    P = mp.expm(generator(chain) * mp.mpf(t))
    start = {2: 0.25, 6: 0.75}
    for dps, digits in ((None, 10), (30, 29)):
        law = chain.at(float(t), start, dps)
        for k in (1, 4, 7):
            assert_digits(law.logpmf(k), mp.log(P[2, k] / 4 + 3 * P[6, k] / 4), digits)


@pytest.mark.parametrize(
    ("chain", "t", "start", "known", "states"),
    [
        (BirthDeath(0, n, n), 1, 600, scipy.stats.binom(600, math.exp(-1)), [0, 220, 590]),
        (BirthDeath(0, n, n), 2, 10**5, scipy.stats.binom(10**5, math.exp(-2)), [13000, 15000]),
        (BirthDeath(3, 0, n), 100, 0, scipy.stats.poisson(300), [0, 300, 900]),
        (BirthDeath(n, 0, n), 2, 1, scipy.stats.geom(math.exp(-2)), [1, 7, 400]),
        (BirthDeath(n, 0, n), 30, 1, VAST, [1, 10**13, 10**15]),
        (BirthDeath(5e10, 1e9 * n, n), 1e20, 0, scipy.stats.poisson(50), [0, 50, 300]),
        (BirthDeath(0, n, n), 1, scipy.stats.poisson(9), scipy.stats.poisson(9 / math.e), [0, 90]),
    ],
    ids=["death", "vast-death", "immigration", "yule", "vast-yule", "stiff", "from-a-law"],
)
def test_classical_laws_to_their_far_tails(chain, t, start, known, states):
    law = chain.at(t, start)
    assert (law.mean(), law.var()) == pytest.approx((known.mean(), known.var()), rel=1e-10)
    for name in ("pmf", "cdf", "sf"):
        np.testing.assert_allclose(getattr(law, name)(states), getattr(known, name)(states), 1e-10)
    assert law.ppf(0.3) == pytest.approx(known.ppf(0.3), rel=1e-12)


def test_logarithms_beyond_float64s_range():
    known = scipy.stats.poisson(3 * -math.expm1(-1))
    assert BirthDeath(3, n, n).at(1, 0).logpmf(220) == pytest.approx(known.logpmf(220), rel=1e-12)
    assert BirthDeath(n, 2 * n, n).at(1e4, 1).logpmf(1) == pytest.approx(-1e4 - math.log(4))


def test_the_closed_form_of_a_wide_linear_law_equals_the_steps():
    closed, stepped = (BirthDeath(2 * n + 0.5, n, n, top=top).at(4, 5) for top in (sp.oo, 10**6))
    k = [0, 3, 300, 2000]
    assert type(closed) is not type(stepped)
    for name in ("pmf", "sf", "logcdf"):
        np.testing.assert_allclose(getattr(closed, name)(k), getattr(stepped, name)(k), 1e-10)
    assert (closed.modes(), closed.ppf(0.9)) == (stepped.modes(), stepped.ppf(0.9))
    assert abs(closed.rvs(4000, rng=1).mean() - stepped.mean()) < 4 * (stepped.var() / 4000) ** 0.5


def test_digits_by_steps_at_a_long_time():
    chain = BirthDeath(40, n, n)
    with decimal.localcontext(prec=3):
        assert_digits(chain.at(1e6, 0, 20).pmf(35), chain.sad(25).pmf(35), 19)


def test_the_quasi_stationary_law_only_decays():
    chain = BirthDeath(2 * n * (1 - n / 1000), n, n)
    law, k = chain.quasi_stationary(), [1, 500, 900]
    later = chain.at(chain.relaxation_time(), law)
    np.testing.assert_allclose(later.pmf(k), law.pmf(k) / math.e, rtol=1e-10)


def test_the_time_zero_is_the_start():
    assert list(COMPETING.at(0, 3).pmf([2, 3])) == [0, 1]
    assert COMPETING.at(0, [0.25, 0.75], 20).mean() == 0.75


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: BirthDeath(n**2, n, n).at(1, 1), "can explode"),
        (lambda: BirthDeath(n * sp.log(n + 1) ** 2, 0, n).at(1, 1), "can explode"),
        (lambda: BirthDeath(n * sp.log(n + 1), 0, n).at(9, 1), "2,200,000 states"),
        (lambda: COMPETING.at(-1, 1), "t=-1"),
        (lambda: COMPETING.at(1, {1: 0.5}), "add up to 0.5"),
        (lambda: COMPETING.at(1, scipy.stats.poisson(2), 20), "fewer than 20 digits"),
        (lambda: BirthDeath(5 - n, n, n).at(1, scipy.stats.poisson(2)), "negative at n=6"),
    ],
)
def test_refusals_name_their_cause(ask, words):
    with pytest.raises(ValueError, match=words):
        ask()


def test_morans_formula_comes_out_of_the_rates():
    formula = MORAN.formulas()["fixation_probability"]
    start = formula.symbols["start"]
    assert formula.expr == (1 - r**-start) / (1 - r**-N)
    assert sp.Ne(r, 1) in formula.conditions
    assert MORAN.subs(r=1).formulas()["fixation_probability"].expr == start / N
    assert formula.evaluate(start=3, N=12, r=1) == pytest.approx(0.25)
    assert formula.evaluate(start=1, N=10**9, r=1.25) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("chain", "names"),
    [
        (MORAN, "fixation_probability absorption_time"),
        (BirthDeath(b * n * (1 - n / N), n, n), "extinction_time"),
        (BirthDeath(b * n * (n - 1), d * n + n**3, n), "extinction_time"),
        (BirthDeath(0, n * (n - 1) / 2, n), "extinction_time"),
        (BirthDeath(b * n, d * n, n), "extinction_time mean_in_time variance_in_time law_in_time"),
        (BirthDeath(b * n + mu, 0, n), "mean_in_time variance_in_time law_in_time"),
        (
            BirthDeath((N - n) * (n + mu), n * (N - n), n),
            "absorption_time mean_in_time variance_in_time",
        ),
        (BirthDeath(b * (N - n), d * n, n), None),
    ],
    ids=["moran", "logistic", "pairs", "coalescent", "linear", "growth", "one-way", "sites"],
)
def test_derived_forms_equal_the_numerical_answers(chain, names):
    values = {"b": 0.7, "d": 1.1, "mu": 0.4, "r": 1.3, "N": 9, "start": 3, "t": 0.8, "n": 4}
    model, formulas = chain.subs({k: values[k] for k in chain._parameters()}), chain.formulas()
    assert names is None or list(formulas) == names.split()
    law, ends = model.at(0.8, 3), model._absorbing()
    known = {"mean_in_time": law.mean(), "variance_in_time": law.var(), "law_in_time": law.pmf(4)}
    if ends:
        time = model.passage_time(3, ends if len(ends) > 1 else ends[0])
        known |= {"extinction_time": time, "absorption_time": time}
        known["fixation_probability"] = model.reach_probability(3, ends[-1])
    for name in known.keys() & formulas.keys():
        source = exported(formulas[name])
        given = {key: values[key] for key in inspect.signature(source).parameters}
        assert float(source(**given)) == pytest.approx(known[name], rel=1e-10), name
        assert formulas[name].evaluate(**given) == pytest.approx(known[name], rel=1e-10), name
        assert type(formulas[name]) is Derivation


def test_the_critical_case_is_stated_and_still_has_values():
    formulas = BirthDeath(b * n, d * n, n).formulas()
    law, variance = formulas["law_in_time"], formulas["variance_in_time"]
    assert sp.Ne(b, d) in law.conditions
    assert law.evaluate(b=1, d=1, start=1, t=3, n=2) == pytest.approx(3 / 64)
    assert variance.evaluate(b=1, d=1, start=2, t=3) == 12
    time = formulas["extinction_time"]
    assert time.evaluate(b=1, d=1, start=1) == exported(time)(b=2, d=1, start=1) == math.inf


def test_moments_do_not_close_where_an_end_or_fast_noise_takes_from_them():
    assert "mean_in_time" not in BirthDeath(n, n, n, top=5).formulas()
    assert "mean_in_time" not in BirthDeath(n**3, n**3, n).formulas()
