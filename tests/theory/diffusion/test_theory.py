import mpmath
import numpy as np
import pytest
import scipy
import sympy as sp

from tests.assertions import assert_digits
from theory import Derivation, Diffusion, RefusalError

x, a, b = sp.symbols("x a b", positive=True)
z, m = sp.symbols("z m")
CLASSICAL = {
    "beta": (Diffusion(a * (1 - x) - b * x, x * (1 - x), x), 0.02, 1.5, scipy.stats.beta(0.04, 3)),
    "normal": (Diffusion(a - z, b, z), 300, 2, scipy.stats.norm(300)),
    "gamma": (
        Diffusion(x * (a - x), b * x**2, x, calculus="stratonovich"),
        *(50, 0.5, scipy.stats.gamma(200, scale=0.25)),
    ),
    "inverse-gamma": (Diffusion(a - b * x, x**2, x), 1, 0.1, scipy.stats.invgamma(1.2, scale=2)),
    "beta-prime": (Diffusion(a - b * x, x * (1 + x), x), 1, 2, scipy.stats.betaprime(2, 5)),
    "reflected": (Diffusion(-a, b, x), 1, 2, scipy.stats.expon()),
}


@pytest.mark.parametrize("name", CLASSICAL)
def test_classical_laws(name):
    process, first, second, known = CLASSICAL[name]
    law, points = process.subs(a=first, b=second).sad(), known.ppf([1e-9, 0.01, 0.5, 1 - 1e-9])
    for method in ("pdf", "cdf", "sf"):
        np.testing.assert_allclose(
            getattr(law, method)(points), getattr(known, method)(points), rtol=1e-10
        )
    assert (law.mean(), law.var(), law.ppf(0.3)) == pytest.approx(
        (*known.stats(), known.ppf(0.3)), rel=1e-10
    )
    derived = process.formulas()["sad"].expr
    assert not derived.has(sp.Integral)
    value = derived.subs({a: first, b: second, process.x: points[2]})
    assert float(value) == pytest.approx(known.pdf(points[2]), rel=1e-9)


def test_both_singular_ends_to_thirty_digits():
    law = CLASSICAL["beta"][0].subs(a=0.02, b=0.15).sad(dps=30)
    with mpmath.workdps(40):
        shapes = mpmath.mpf("0.04"), mpmath.mpf("0.3")
        assert_digits(
            law.sf(0.9), mpmath.betainc(*shapes, mpmath.mpf("0.9"), 1, regularized=True), 29
        )
        assert_digits(law.mean(), shapes[0] / sum(shapes), 29)
    assert law.modes() == [0, 1]
    assert law.pdf(0) == mpmath.inf


def test_quantiles_and_modes_with_dps():
    law = Diffusion(3 - x, 2 * x, x).sad(dps=20)
    assert_digits(law.modes()[0], 2, 19)
    with mpmath.workdps(30):
        assert_digits(mpmath.gammainc(3, 0, law.ppf(0.3), regularized=True), "0.3", 19)


@pytest.mark.parametrize("nu", [0.5, 0.75, 1])
def test_logistic_growth_against_plain_quadrature(nu):
    process = Diffusion(0.05 + x * (1 - x), 0.2 * x ** (2 * nu), x)

    def weight(y):
        exponent = scipy.integrate.quad(lambda s: 10 * (0.05 + s * (1 - s)) / s ** (2 * nu), 1, y)
        return np.exp(exponent[0]) / y ** (2 * nu)

    law, formulas = process.sad(), process.formulas()
    assert law.pdf(0.2) / law.pdf(1.5) == pytest.approx(weight(0.2) / weight(1.5), rel=1e-9)
    literal = Derivation("sad", formulas["sad"].expr, (), "")
    assert literal.evaluate(x=0.7) == pytest.approx(law.pdf(0.7), rel=1e-11)
    assert formulas["mode_equation"].evaluate(x=law.modes()[-1]) == pytest.approx(0, abs=1e-10)


def test_a_kink_leaves_an_integral_that_still_evaluates():
    process = Diffusion(-sp.sign(z - 0.3), 2, z)
    assert process.formulas()["sad"].expr.has(sp.Integral)
    points = [-4, 0.2, 0.31, 9]
    np.testing.assert_allclose(
        process.sad().cdf(points), scipy.stats.laplace(0.3).cdf(points), rtol=1e-10
    )


def test_an_integral_without_a_closed_form_takes_dps():
    process = Diffusion(sp.sin(sp.sin(z)), 1, z, support=(0, 2))
    assert_digits(process.sad(dps=16).pdf(1), process.sad().pdf(1), 13)


def test_passage_times():
    # With constant drift -1 and variance 2 above a reflecting zero, the times are elementary.
    process = CLASSICAL["reflected"][0].subs(a=1, b=2)
    assert process.passage_time(3, 1) == pytest.approx(2, rel=1e-11)
    assert process.passage_time(1, 3) == pytest.approx(np.exp(3) - np.exp(1) - 2, rel=1e-11)
    with mpmath.workdps(30):
        assert_digits(process.passage_time(1, 3, dps=20), mpmath.exp(3) - mpmath.e - 2, 19)
    derived = process.formulas()["passage_time"].expr
    assert (
        derived.subs(dict(zip(sp.symbols("start end", real=True), (3, 1), strict=True))).doit() == 2
    )


def test_the_tail_drops_what_vanishes():
    tail = CLASSICAL["inverse-gamma"][0].subs(a=1, b=0.5).formulas()["tail"]
    assert sp.simplify(tail.expr - 4 / x**3) == 0


def test_a_broken_symmetry_has_three_solutions():
    process = Diffusion(m - z**3, 0.3, z, mean=m, support=(-4, 4))
    low, middle, high = process.means()
    assert (low, middle) == pytest.approx((-high, 0), abs=1e-9)
    assert Diffusion(high - z**3, 0.3, z).sad().mean() == pytest.approx(high)
    with pytest.raises(RefusalError, match="3 self-consistent"):
        process.sad()


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Diffusion(x * (1 - x), x, x).sad(), "boundary at 0 is absorbing"),
        (lambda: Diffusion(x * (1 - x), 3 * x**2, x).formulas(), "never reached.*Ask at"),
        (lambda: Diffusion(1 - x, x * (1 - x), x).sad(), "boundary at 1 is absorbing"),
        (lambda: Diffusion(1, 1, x).sad(), "cannot be normalised"),
        (lambda: Diffusion(-z, 1 - z**2, z, support=(-2, 2)).sad(), "variance is negative"),
        (lambda: Diffusion(-z, z**2, z, support=(-1, 2)).sad(), "inside the support"),
        (lambda: Diffusion(-a * z, 1, z).sad(), "a has no value"),
        (lambda: Diffusion(-a * z, 1, z).subs(a=-1), "a=-1"),
        (lambda: Diffusion(-z, 0, z).sad(), "variance is zero"),
        (lambda: Diffusion(-z, 1, z, support=(2, 1)), "low < high"),
        (lambda: Diffusion(-z, 1, z, calculus="hanggi"), "calculus"),
        (lambda: Diffusion(-1, 1, x).passage_time(-1, 2), "start=-1"),
    ],
)
def test_faults_are_named(build, words):
    with pytest.raises(ValueError, match=words):
        build()


@pytest.mark.parametrize(
    "kick",
    [
        sp.Piecewise((50, (x > 2) & (x < 2.05)), (0, True)),
        2.5 / sp.sqrt(sp.pi) * 1e5 * sp.exp(-1e10 * (x - 2.025) ** 2),
    ],
    ids=["band", "spike"],
)
def test_a_narrow_feature_is_not_stepped_over(kick):
    law = Diffusion(kick - 1, 1, x).sad()
    assert law.logpdf(3) - law.logpdf(1) == pytest.approx(2 * (2.5 - 2), abs=1e-9)


def test_a_jump_in_the_variance():
    variance = sp.Piecewise((1, z < 1), (0.1, True))
    assert Diffusion(-z, variance, z).sad().modes() == pytest.approx([0, 1])
    with pytest.raises(RefusalError, match="float64 only"):
        Diffusion(-z, variance, z).sad(dps=20)
    with pytest.raises(RefusalError, match="may jump"):
        Diffusion(-z, variance, z, calculus="stratonovich").sad()


def test_a_trace_of_immigration_is_enough():
    assert Diffusion(1e-12 - x, 2 * x, x).sad().mean() == pytest.approx(1e-12, rel=1e-9, abs=0)


def test_passages_to_an_end():
    assert Diffusion(0, 1, z, support=(0, 1)).passage_time(0, 1) == pytest.approx(1, rel=1e-10)
    assert Diffusion(3 - x, 2 * x, x).passage_time(1, 0) == np.inf


def test_moments_that_diverge_and_a_normalisation_that_is_an_integral():
    assert Diffusion(1 - x, 4 * x**2, x).formulas()["variance"].expr == sp.oo
    formula = Diffusion(a + x * (1 - x), 2 * x, x).formulas()["normalisation"]
    assert formula.evaluate(a=0.5) == pytest.approx(
        Derivation("", formula.expr, (), "").evaluate(a=0.5), rel=1e-10
    )
