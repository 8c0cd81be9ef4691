"""Chains whose ends hide in their rates, and linear chains too large for a table."""

import math

import pytest
import scipy
import sympy as sp

from tests.assertions import exported
from theory import BirthDeath, RefusalError

n, p, q, N = sp.symbols("n p q N")


def inside(rate, test):
    return sp.Piecewise((rate, test), (0, True))


@pytest.mark.parametrize("speed", [inside(1, (n > 0) & (n < N)), sp.Min(n, N - n)])
def test_the_gamblers_ruin_has_its_formula(speed):
    formulas = BirthDeath(p * speed, q * speed, n).formulas()
    assert set(formulas) == {"fixation_probability", "absorption_time"}
    chance = formulas["fixation_probability"]
    exact = (1.5**2 - 1) / (1.5**7 - 1)
    assert exported(chance)(p=2, q=3, N=7, start=2) == pytest.approx(exact, rel=1e-13)


def test_a_walk_that_is_absorbed_only_above():
    walk = BirthDeath(inside(1, n < 6), inside(2, (n > 0) & (n < 6)), n)
    time = exported(walk.formulas()["absorption_time"])
    assert time(start=2) == pytest.approx(sum(2 ** (y + 1) - 1 for y in range(2, 6)))


def test_no_fixation_beyond_the_top():
    formulas = BirthDeath(n * (N - n), n * (N - n), n, top=5).formulas()
    assert exported(formulas["fixation_probability"])(N=4, start=2) == 0.5
    for formula in formulas["fixation_probability"], formulas["absorption_time"]:
        with pytest.raises(ValueError, match="top ends the chain"):
            exported(formula)(N=8, start=2)
    with pytest.raises(ValueError, match="no fixation"):
        formulas["fixation_probability"].evaluate(N=8, start=2)


def test_a_start_past_an_inner_absorbing_state():
    speed = n * (n - 2) ** 2 * (4 - n)
    formulas = BirthDeath(speed, 2 * speed, n).formulas()
    assert formulas["absorption_time"].evaluate(start=3) == pytest.approx(1 / 9)
    with pytest.raises(ValueError, match="fixed at 2"):
        formulas["fixation_probability"].evaluate(start=3)


def test_a_slight_advantage():
    lines = BirthDeath(n * (1 + sp.Rational(1, 10**9)), n, n)
    assert lines.reach_probability(7, 2, log=True) == pytest.approx(-5e-9 + 2.5e-18, 1e-13, 0)


def test_many_immigrants():
    arrivals = BirthDeath(5, 0, n)
    law = arrivals.at(1e4, start=3)
    assert (law.mean(), law.var()) == pytest.approx((50_003, 50_000), rel=1e-11)
    with pytest.raises(RefusalError, match="states"):
        arrivals.at(1e20, start=3)
    kept = math.exp(-1)
    rest = scipy.stats.poisson(1e4 * (1 - kept)).pmf([6500, 6499, 6498])
    exact = rest @ scipy.stats.binom(2, kept).pmf([0, 1, 2])
    assert BirthDeath(10**4, n, n).at(1, start=2).pmf(6500) == pytest.approx(exact, 1e-9, 0)
