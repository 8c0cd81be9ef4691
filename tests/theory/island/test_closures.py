from fractions import Fraction

import mpmath
import numpy as np
import pytest

from tests.assertions import assert_digits
from tests.theory.island.references import cases, convolution_closure, product_closure
from theory import Island, RefusalError
from validate import ks

PAPER = Island(S=30, K=100, mu=0.1, rho=0.5)


@pytest.mark.parametrize(("dps", "digits"), [(None, 10), (50, 45)])
@pytest.mark.parametrize(("m", "entry"), cases("closures"))
def test_closures_match_the_reference(m, entry, dps, digits):
    sad = m.sad(entry["method"], dps=dps)
    assert_digits(sad.mean(), entry["mean"], digits)
    for n, p in entry["pmf"].items():
        assert_digits(sad.pmf(int(n)), p, digits)
    for start, end, time in entry["passage_times"]:
        assert_digits(m.passage_time(start, end, entry["method"], dps=dps), time, digits)
    assert mpmath.mp.dps == 15


@pytest.mark.parametrize(("m", "entry"), cases("simulated"))
def test_the_default_matches_long_simulations(m, entry):
    sad = m.sad()
    assert ks(sad, entry["sad"]) < 0.002
    assert ks(m.richness(), entry["richness"]) < 0.03
    assert str(m.regime()) == entry["regime"]
    assert sad.modes() == entry["product"]["modes"]
    assert sad.pmf(0) == pytest.approx(entry["product"]["p0"], rel=1e-6)
    assert sad.mean() == pytest.approx(entry["product"]["mean"], rel=1e-6)


def test_the_papers_closure_misses_those_marks():
    m, entry = cases("simulated")[1]
    assert ks(m.sad("mean-field"), entry["sad"]) > 0.02
    assert ks(m.richness("mean-field"), entry["richness"]) > 0.2
    assert m.regime("mean-field").modality == "II"


@pytest.mark.parametrize("m", [Island(4, 10, 0.2, 0.6), Island(2, 15, 0.02, 0.3, 3, 0.5)])
def test_product_closure_against_a_stored_joint_law(m):
    W = product_closure(m, 170)
    n = np.arange(110)
    assert m.sad().pmf(n)[-1] < 1e-35
    np.testing.assert_allclose(m.sad().pmf(n), W.sum(axis=1)[n].astype(float), rtol=1e-10)
    own, total = (np.arange(170) - np.arange(170) @ W.sum(axis=k) for k in (1, 0))
    pearson = own @ W @ total / np.sqrt(own**2 @ W.sum(axis=1) * (total**2 @ W.sum(axis=0)))
    assert m.correlations().total == pytest.approx(float(pearson), rel=1e-9)


@pytest.mark.parametrize(
    "m",
    [Island(5, 12, 0.3, 0.4), Island(3, 10, 1e-6, 0.8), Island(4, 8, 0.5, 1), Island(1, 9, 2, 0.5)],
)
def test_closure_two_against_its_definition(m):
    expected = convolution_closure(m, 220)[:70]
    np.testing.assert_allclose(m.sad("convolution").pmf(range(70)), expected, rtol=1e-10)


@pytest.mark.parametrize("method", ["product", "mean-field", "convolution", "mean-total"])
@pytest.mark.parametrize(
    "change", [{"rho": 0}, {"rho": 1}, {"S": 1}, {"mu": 1e-6}, {"mu": 1e3}, {"K": 0.5}], ids=str
)
def test_every_closure_holds_at_the_edges(method, change):
    sad = PAPER.subs(**change).sad(method)
    assert sad.pmf(np.arange(300)).sum() + sad.sf(299) == pytest.approx(1, abs=1e-12)
    assert 0 < sad.mean() < 400
    assert sad.cdf(sad.ppf(0.999)) >= 0.999 > sad.cdf(sad.ppf(0.999) - 1)


def test_large_K_keeps_ten_digits_far_below_float64s_range():
    m = Island(30, 1e6, 0.1, 0.01)
    sad = m.sad("mean-field")
    with mpmath.workdps(30):
        b, n = 10**6 + mpmath.mpf("0.29") * sad.mean(), 800_000
        steps = mpmath.rf(mpmath.mpf("0.05") + 775_000, 25_000) * mpmath.mpf(2e6) ** 25_000
        steps /= mpmath.rf(775_001, 25_000) * mpmath.rf(b + 775_001, 25_000)
    assert_digits(sad.pmf(n) / sad.pmf(775_000), steps, 10)
    assert -2e5 < sad.logpmf(0) < -1e5
    with pytest.raises(RefusalError, match="log=True"):
        m.passage_time(775_000, 0, "mean-field")
    assert m.passage_time(775_000, 0, "mean-field", log=True) > 1e5


def test_product_closure_at_large_K_follows_the_linear_noise_theory():
    m = Island(3, 5000, 1, 0.4)
    x, sad = m.fixed_point(), m.sad()
    # The total relaxes at the rate r, and the other directions at r (1 - rho) x/K.
    variance = 2 * x * (1 / 3 + (2 / 3) / (0.6 * x / 5000))
    assert sad.var() == pytest.approx(variance, rel=0.02)
    assert sad.mean() == pytest.approx(x, rel=2e-3)


def test_closure_three_at_rho_one_has_a_tail_too_long_for_a_table():
    m = Island(30, 1e4, 1e-6, 1)
    rough, fine = m.sad("mean-total"), m.sad("mean-total", dps=25)
    assert rough.mean() == pytest.approx(m.fixed_point(), rel=1e-12)
    for n in (0, 7, 10**9):
        for name in ("pmf", "cdf", "sf"):
            assert_digits(getattr(rough, name)(n), getattr(fine, name)(n), 10)


def test_tails_are_computed_when_asked_for():
    rough, fine = PAPER.sad("mean-field"), PAPER.sad("mean-field", dps=20)
    assert_digits(rough.sf(700), fine.sf(700), 10)
    assert_digits(rough.logpmf(5000), fine.logpmf(5000), 12)
    assert rough.pmf(10**12) == rough.sf(10**12) == 0
    assert fine.ppf(1 - Fraction(1, 10**30)) == np.argmax(rough.sf(np.arange(400)) <= 1e-30)


def test_a_fraction_is_exact_and_a_float_is_its_decimal():
    def p0(rho):
        return PAPER.subs(rho=rho).sad("mean-field", dps=40).pmf(0)

    assert p0(0.1) == p0(Fraction(1, 10))
    assert 0 < abs(p0(Fraction(1, 3)) - p0(1 / 3)) < 1e-15


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"K": -1}, "K=-1 .* > 0"),
        ({"rho": 1.5}, r"rho=1.5 .* \[0, 1\]"),
        ({"S": 2.5}, "S=2.5 .* whole"),
        ({"mu": float("nan")}, "mu=nan"),
        ({"mu": 0}, "mu=0"),
        ({"mu": "0.1"}, "mu='0.1'"),
        ({"S": True}, "S=True"),
        ({"r_plus": 1}, "r_plus=1 .* r_minus=1"),
        ({"rho": np.eye(3)}, "shape"),
        ({"rho": np.full((30, 30), 0.5)}, "diagonal"),
        ({"sigma": 1}, "sigma"),
    ],
)
def test_bad_parameters_are_named(change, words):
    with pytest.raises(ValueError, match=words):
        PAPER.subs(**change)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: PAPER.sad(dps=30), "float64"),
        (lambda: PAPER.sad("exact"), "product"),
        (lambda: PAPER.subs(K=1e8, rho=0.01).sad(), "mean-field"),
        (lambda: PAPER.subs(K=1e6).sad("convolution"), "limited"),
        (lambda: PAPER.subs(K=1e12).sad("mean-field"), "longest table"),
        (lambda: PAPER.subs(K=1e4, rho=1 - 1e-12, mu=1e-6).sad("mean-total"), "rho=1"),
        (lambda: Island(2, 9, 1, [[1, 0.2], [0.3, 1]]).sad(), "matrix"),
    ],
)
def test_refusals_name_the_way_out(ask, words):
    with pytest.raises(RefusalError, match=words):
        ask()


@pytest.mark.parametrize("method", ["mean-field", "mean-total", "convolution"])
def test_a_closure_of_one_species_has_no_correlations(method):
    with pytest.raises(ValueError, match="neglects how species vary together"):
        Island(5, 20, 0.1, 0.5).correlations(method)
