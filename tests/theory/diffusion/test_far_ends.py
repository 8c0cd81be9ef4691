"""Answers that are decided at a diffusion's ends, beyond where its law has visible mass."""

import math

import pytest
import sympy as sp

from theory import Diffusion

x = sp.Symbol("x", positive=True)
z = sp.Symbol("z", real=True)


def test_an_entrance_at_infinity_makes_a_moment_infinite_at_once():
    # 4/x is a squared Bessel process of dimension 4, so the density falls like x^-3.
    law = Diffusion(0, x**3, x).at(0.01, 1)
    assert law.mean() == pytest.approx(1 - math.exp(-200), rel=1e-9)
    assert law.var() == math.inf


def test_a_mean_is_refused_where_the_law_has_rounded_to_an_end():
    # The mean stays at its start, but every visible path is within rounding of the end.
    law = Diffusion(0, (x - 1) ** 2, x, support=(1, math.inf)).at(1000, 2)
    with pytest.raises(ValueError, match="too rare"):
        law.mean()


@pytest.mark.parametrize(
    "model", [Diffusion(0, x, x), Diffusion(0, 1, z), Diffusion(-3 * z / (1 + z**2), 1, z)]
)
def test_no_gap_is_an_infinite_relaxation_time(model):
    assert model.relaxation_time() == math.inf
    assert model.relaxation_time(dps=20, log=True) == math.inf


def test_a_tiny_gap_is_not_taken_for_none():
    assert Diffusion(-1e-12, 1, x).relaxation_time() == pytest.approx(2e24)
    with pytest.raises(ValueError, match="too small to tell"):
        Diffusion(x * (1 - x), (2 - 1e-10) * x**2, x).relaxation_time()


@pytest.mark.parametrize("end", [sp.Rational(1, 3), sp.pi])
def test_a_float_names_an_exact_end(end):
    model = Diffusion(0, 1, x, support=(0, end), absorbing=float(end))
    assert model.passage_time(0, float(end)) == pytest.approx(float(end) ** 2)


def test_moments_whose_rates_of_decay_double_twice():
    x, a = sp.symbols("x a", positive=True)
    model = Diffusion(-a * x, x * (1 - x), x)
    variance = model.formulas()["variance_in_time"].evaluate(a=0.5, start=0.3, t=0.7)
    assert variance == pytest.approx(model.subs(a=0.5).at(0.7, 0.3).var(), rel=1e-8)
