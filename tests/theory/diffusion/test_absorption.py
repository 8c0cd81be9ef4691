"""Ends, chances, mean times and the slowest mode."""

import json
import math

import mpmath
import numpy as np
import pytest
import scipy
import sympy as sp

from tests.assertions import assert_digits
from tests.theory.diffusion.lattice import Lattice
from theory import Diffusion, RefusalError
from theory._numerics.precision import context

x, size = sp.symbols("x size", positive=True)
z = sp.Symbol("z")
NEUTRAL = Diffusion(0, x * (1 - x), x)
FELLER = Diffusion(-x, 2 * x, x)
BROWNIAN = Diffusion(0, 1, z)


def close(value, rel=1e-10):
    return pytest.approx(value, rel=rel, abs=0)


@pytest.mark.parametrize(
    ("drift", "variance", "kinds", "absorbing"),
    [
        (0, x * (1 - x), "exit exit", (0, 1)),
        (x * (1 - x), x, "exit entrance", (0,)),
        (1e-12 - x, 2 * x, "regular natural", ()),
        (1 - x, 2 * x, "entrance natural", ()),
        (x, x**2, "natural natural", ()),
        (x * sp.log(x), x**2, "natural natural", ()),
        (x**2, x, "exit exit", (0, math.inf)),
        (0, x**1.95, "exit natural", (0,)),
        (0, sp.sqrt(x), "regular natural", (0,)),
        (-x, sp.sqrt(x), "regular natural", ()),
        (1 - sp.exp(-x), x**2, "natural natural", ()),
    ],
)
def test_fellers_classes(drift, variance, kinds, absorbing):
    model = Diffusion(drift, variance, x)
    assert [end.kind for end in model.ends()] == kinds.split()
    assert model._absorbing() == absorbing


def test_named_ends_are_stored_and_others_leave_no_trace():
    plain = Diffusion(0, 1, z, support=(0, size)).subs(size=2)
    walled = Diffusion(0, 1, z, support=(0, size), absorbing=(size, 0)).subs(size=2)
    assert "absorbing" not in plain._to_record()["the model"]
    assert walled != plain
    for model in (plain, walled):
        assert Diffusion._from_record(json.loads(json.dumps(model._to_record()))) == model
    assert walled.passage_time(0.5, (0, 2)) == close(0.75)
    assert (walled.reach_probability(0.5, 2), plain.reach_probability(0.5, 2)) == close((0.25, 1))


@pytest.mark.parametrize("s", [5, -40])
def test_kimuras_chance(s):
    model = Diffusion(s * x * (1 - x), x * (1 - x), x)
    for start in (1e-70, 0.01, 0.9):
        expected = math.expm1(-2 * s * start) / math.expm1(-2 * s)
        assert model.reach_probability(start, 1) == close(expected)


def test_a_chance_far_below_float64():
    model = Diffusion(-1e7 * x * (1 - x), x * (1 - x), x)
    assert model.reach_probability(0.01, 1, log=True) == close(-2e7 * 0.99, 1e-14)


def test_the_neutral_times():
    p, q = 0.2, 0.8
    assert NEUTRAL.passage_time(p, (0, 1)) == close(-2 * (p * math.log(p) + q * math.log(q)))
    assert NEUTRAL.passage_time(p, 1, conditional=True) == close(-2 * q * math.log(q) / p)
    assert NEUTRAL.passage_time(p, 1) == math.inf
    assert (NEUTRAL.passage_time(0, (0, 1)), NEUTRAL.reach_probability(0, 1)) == (0, 0)


def test_passages_without_a_stationary_law():
    assert (BROWNIAN.reach_probability(0, 5), BROWNIAN.passage_time(0, 5)) == (1, math.inf)
    assert BROWNIAN.reach_probability(0, (1, 2)) == 1
    geometric = Diffusion(x, x**2 / 4, x)
    assert geometric.reach_probability(2, 0) == 0
    with mpmath.workdps(30):
        assert_digits(geometric.reach_probability(2, 1, dps=20), 2.0**-7, 19)
        time = geometric.passage_time(2, 1, dps=20, conditional=True)
        assert_digits(time, mpmath.log(2) * 8 / 7, 19)
    assert Diffusion(x**2, x, x).reach_probability(1, math.inf) == close(math.erf(1))


def test_passages_from_an_end():
    assert Diffusion(x * (1 - x), x**2, x, calculus="stratonovich").passage_time(0, 1) == math.inf
    # The density underflows on the way, so a route through it would lose a quarter of the time.
    model = Diffusion(1 + x * (1 - x / 1e5), 2 * x, x)
    legs = model.passage_time(0, 1e3) + model.passage_time(1e3, 1.01e5)
    assert model.passage_time(0, 1.01e5) == close(legs)
    assert Diffusion(-z, 2, z).passage_time(1e6, 1e5) == close(math.log(10))


def test_known_slowest_modes():
    assert (NEUTRAL.relaxation_time(), FELLER.relaxation_time()) == close((1, 1))
    assert NEUTRAL.quasi_stationary().pdf([0, 1e-30, 0.3, 1]) == close([1] * 4)
    law = FELLER.quasi_stationary()
    assert (law.sf(600), law.logpdf(1e4), law.var()) == close((math.exp(-600), -1e4, 1))
    assert law.modes() == [0]
    assert Diffusion(-1e-9 * z, 1e-30, z).relaxation_time() == close(1e9)


def test_the_edge_of_a_continuous_spectrum():
    model = Diffusion(-1, 1, x, absorbing=0)
    assert model.relaxation_time() == close(2)
    assert model.quasi_stationary().cdf([0.1, 3]) == close(scipy.stats.gamma(2).cdf([0.1, 3]))
    logistic = Diffusion(x * (1 - x), x**2 / 2, x, calculus="stratonovich")
    assert logistic.relaxation_time() == close(4 / 3)


def test_an_astronomic_lifetime_against_plain_quadrature():
    model = Diffusion(x * (1 - x / 200), x, x)

    def scale(y):
        """The scale function, from Dawson's integral."""
        far = (200 - y) / math.sqrt(200)
        return scipy.special.dawsn(math.sqrt(200)) - math.exp(far**2 - 200) * scipy.special.dawsn(
            far
        )

    def stay(y):
        return scale(min(y, 200)) * 2 / y * math.exp(-((y - 200) ** 2) / 200)

    time = scipy.integrate.quad(stay, 1, 500, points=[200], epsabs=0)[0] * 200**0.5 * math.exp(200)
    assert (model.relaxation_time(), model.passage_time(200, 0)) == close((time, time))
    vast = Diffusion(x * (1 - x / 3000), x, x)
    assert vast.relaxation_time(log=True) == close(vast.passage_time(3000, 0, log=True), 1e-14)
    assert vast.quasi_stationary().mean() == close(2999.5, 1e-6)
    with pytest.raises(RefusalError, match="log=True"):
        vast.relaxation_time()


def test_the_slowest_mode_with_dps():
    # The cheapest request already works with 21 digits, so look at those.
    law = FELLER.quasi_stationary(dps=1)
    ctx = context(21)
    assert_digits(law._side(ctx, ctx.mpf(3), True), ctx.exp(-3), 19)


def test_against_a_lattice():
    model = Diffusion(sp.sin(3 * z) - z / 2, 1 + z**2 / 3, z, support=(-1, 3), absorbing=3)
    lattice = Lattice(model, -1, 3, (False, True))
    assert model.passage_time(0, 3) == close(lattice.mean_time(0), 2e-4)
    assert model.relaxation_time() == close(1 / lattice.rates()[0], 2e-4)
    law = lattice.at(2, 0)
    assert model.at(2, 0).cdf(lattice.walls) == pytest.approx(np.cumsum(law)[:-1], abs=5e-5)
    assert model.passage_law(0, 3).cdf(2) == close(law[-1], 5e-4)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (NEUTRAL.sad, r"quasi_stationary\(\).*at\(\)"),
        (Diffusion(-1, 1, x, absorbing=0).sad, r"quasi_stationary\(\).*at\(\)"),
        (lambda: Diffusion(0, 1, z, absorbing=0), "finite end of the support"),
        (Diffusion(1, x, x, absorbing=0).ends, "no path reaches"),
        (lambda: NEUTRAL.passage_time(0.2, (1, 0)), "low < high"),
        (lambda: NEUTRAL.reach_probability(0.2, 2), "end=2"),
        (lambda: NEUTRAL.passage_time(0, 1, conditional=True), "no path"),
        (Diffusion(0, x, x).quasi_stationary, "no gap"),
        (Diffusion(x, x, x).quasi_stationary, "drift towards inf"),
        (Diffusion(-z, 1, z).quasi_stationary, "no end absorbs"),
        (lambda: Diffusion(sp.sin(z), 1, z).reach_probability(0, 1), "keeps changing its sign"),
        (lambda: Diffusion(-z, z**2, z, support=(-1, 2)).passage_time(1, -1), "inside the support"),
        (Diffusion(size - z, 1, z, mean=size).relaxation_time, "mean=size"),
        (lambda: NEUTRAL.reach_probability(0.2, 1, dps=500), "ask for fewer"),
    ],
)
def test_refusals(ask, words):
    with pytest.raises(ValueError, match=words):
        ask()
