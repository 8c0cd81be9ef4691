"""Models at full-precision floats, as a fit gives them, stay quick and exact."""

import mpmath
import pytest
import sympy as sp

from theory import BirthDeath, Community, Diffusion
from theory._symbolic.deadline import within

n, J, x, K, theta, g = sp.symbols("n J x K theta g", positive=True)
VALUES = {"K": 11.746373123456788, "theta": 1.7446812345678913}
mp = mpmath.mp.clone()
mp.dps = 40
SIZE, POWER = (mp.mpf(repr(value)) for value in VALUES.values())
HALF = sp.Rational(1, 2)


def close(found, exact):
    return abs(found / exact - 1) < 1e-29


def test_a_theta_logistic_chain():
    weights = [mp.one]
    for k in range(1, 150):
        weights.append(weights[-1] * (2 * k - 1.5) / (k * (1 + (k / SIZE) ** POWER)))
    mean = mp.fdot(weights, range(150)) / mp.fsum(weights)
    rates = HALF + 2 * n, n * (1 + (n / K) ** theta)
    chain = BirthDeath(*rates, n).subs(VALUES)
    assert chain.sad().mean() == pytest.approx(float(mean), rel=1e-12)
    assert close(chain.sad(dps=30).mean(), mean)
    assert close(chain.formulas()["mean"].evaluate(dps=30), mean)
    alone = Community(*(rate.subs(n / K, J / K) for rate in rates), n, J, S=1).subs(VALUES)
    assert close(alone.sad(dps=30).mean(), mean)


def test_a_theta_logistic_diffusion_keeps_its_closed_form():
    noise = 0.9123456789012345
    model = Diffusion(x * (1 - (x / K) ** theta), g * x**2, x).subs(VALUES, g=noise)
    # A power of x has a gamma law.
    rate = 2 / (mp.mpf(repr(noise)) * POWER)
    shape = rate - 1 / POWER
    exact = SIZE * rate ** (-1 / POWER) * mp.gamma(shape + 1 / POWER) / mp.gamma(shape)
    mean = model.formulas()["mean"].expr
    assert not mean.has(sp.Integral)
    assert close(mp.mpf(str(mean.evalf(35))), exact)
    assert model.sad().mean() == pytest.approx(float(exact), rel=1e-10)


def test_only_long_powers_stay_whole():
    long = sp.Rational("1.7446812345678913")
    assert (12**long).args == (12, long)
    assert within(lambda: sp.factor(x * sp.exp(-long * x) + x), 2).has(sp.exp(long * x))
    assert sp.sqrt(12 * 10**200) == 2 * 10**100 * sp.sqrt(3)
    assert sp.Integer(12**1000) ** sp.Rational(1, 1000) == 12
    assert sp.factor(x**300 - x**299) == x**299 * (x - 1)
    assert sp.cancel((sp.exp(2 * x) - 1) / (sp.exp(x) - 1)) == sp.exp(x) + 1
