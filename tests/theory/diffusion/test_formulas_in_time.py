"""Derived formulas of absorption and time, against textbooks and the numerical laws."""

import math

import pytest
import sympy as sp

from tests.assertions import assert_digits, exported
from tests.theory.diffusion.test_absorption import close, x, z
from theory import Derivation, Diffusion

N, a, v = sp.symbols("N a v", positive=True)
s, p = sp.symbols("s start", real=True)
SAMPLING = x * (1 - x) / (2 * N)


def literally(formula, **values):
    """The value of the expression itself, with no shortcut through the model."""
    wanted = {symbol.name: values[symbol.name] for symbol in formula.expr.free_symbols}
    return Derivation("", formula.expr, (), "").evaluate(**wanted)


def test_kimuras_formula():
    formulas = Diffusion(s * x * (1 - x), SAMPLING, x).formulas()
    assert list(formulas) == ["fixation_probability", "absorption_time"]
    chance = formulas["fixation_probability"]
    assert chance.expr == (1 - sp.exp(-4 * N * s * p)) / (1 - sp.exp(-4 * N * s))
    assert chance.evaluate(N=10, s=0, start=0.3) == close(0.3)
    expected = chance.expr.subs({N: 10, s: sp.Rational(1, 10), p: sp.Rational(1, 5)}).evalf(40)
    assert_digits(chance.evaluate(dps=30, N=10, s=0.1, start=0.2), expected, 29)
    assert exported(chance)(N=10, s=0.1, start=0.2) == close(float(expected))


def test_the_neutral_formulas():
    formulas = Diffusion(0, SAMPLING, x).formulas()
    assert formulas["fixation_probability"].expr == formulas["mean_in_time"].expr == p
    assert formulas["absorption_time"].expr == -4 * N * (p * sp.log(p) + (1 - p) * sp.log(1 - p))
    assert exported(formulas["absorption_time"])(N=3, start=1) == 0
    spread = formulas["variance_in_time"].evaluate(N=1, start=0.5, t=2)
    assert spread == close(-math.expm1(-1) / 4)


@pytest.mark.parametrize(
    ("model", "name", "end"),
    [
        (Diffusion(s, v, z, support=(0, a), absorbing=(0, a)), "absorption_time", (0, 2)),
        (Diffusion(s, v, x, absorbing=0), "extinction_time", 0),
        (Diffusion(-x, 2 * x, x), "extinction_time", 0),
    ],
)
def test_mean_times(model, name, end):
    values = {
        k: value for k, value in {"s": -0.6, "v": 0.9, "a": 2}.items() if k in model._parameters()
    }
    formula = model.formulas()[name]
    expected = model.subs(**values).passage_time(0.3, end)
    assert literally(formula, start=0.3, **values) == close(expected)
    assert formula.evaluate(start=0.3, **values) == close(expected)
    if model.absorbing == (0,):
        assert exported(formula)(start=0.3, **values | {"s": 0.6}) == math.inf


@pytest.mark.parametrize(
    "model",
    [
        Diffusion(1 + s * z, 2, z),
        Diffusion(s * x, x**2, x, calculus="stratonovich"),
        Diffusion(1 + s * x, 3 * x, x),
        Diffusion(s * x, x, x),
        Diffusion(s, 1, z, support=(-sp.oo, 1), absorbing=1),
    ],
    ids=["Ornstein-Uhlenbeck", "geometric", "Cox-Ingersoll-Ross", "Feller", "mirrored"],
)
def test_linear_rates(model):
    formulas, law = model.formulas(), model.subs(s=-0.4).at(0.8, 0.3)
    values = {"s": -0.4, "start": 0.3, "t": 0.8, model.x.name: 0.45}
    assert literally(formulas["law_in_time"], **values) == close(law.pdf(0.45))
    if model.absorbing is None:
        assert literally(formulas["mean_in_time"], **values) == close(law.mean())
        assert literally(formulas["variance_in_time"], **values) == close(law.var(), 1e-9)


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (Diffusion(s, v, z), ["mean_in_time", "variance_in_time", "law_in_time"]),
        # Each of these has a boundary term, so its mean does not obey the drift's equation.
        (Diffusion(-a, v * x, x), ["extinction_time"]),
        (Diffusion(0, v, z, support=(0, 1), absorbing=0), ["extinction_time"]),
        (Diffusion(0, v * x**4, x, support=(1, sp.oo), absorbing=1), ["extinction_time"]),
    ],
)
def test_only_what_holds_is_offered(model, names):
    assert list(model.formulas()) == names


def test_a_symbolic_end_leaves_no_impossible_condition():
    chance = Diffusion(0, x * (a - x), x).formulas()["fixation_probability"]
    assert all(holds.subs({a: 2, p: 1}).doit() for holds in chance.conditions)
