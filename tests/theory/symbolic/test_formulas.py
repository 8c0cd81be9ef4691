"""What every model's derivations have in common."""

import re

import mpmath
import pytest
import sympy as sp

from theory import BirthDeath, Community, Diffusion, Island, TimeAveragedNeutral
from theory._core.registry import MODELS, model_class

n, x = sp.symbols("n x", positive=True)
# Upright words, with braces up to three deep inside.
WORDS = r"\\(text|mathrm|operatorname|begin|end)\{([^{}]|\{([^{}]|\{[^{}]*\})*\})*\}"


def function(formula):
    scope = {}
    exec(formula.python(), scope)
    return scope[formula.name]


@pytest.mark.parametrize("name", MODELS)
def test_every_derivation_prints_in_every_form(name):
    for key, formula in model_class(name).formulas().items():
        assert (formula.name, function(formula).__name__) == (key, key)
        assert formula.source in str(formula)
        assert len(formula.steps) >= 2
        latex = formula._repr_latex_().replace(r"\{", "").replace(r"\}", "")
        assert latex.count("{") == latex.count("}") > 0


@pytest.mark.parametrize(
    ("formula", "values"),
    [
        (lambda: Island.formulas()["sad"], {"n": 3, "mean": 1.5, "rho": 0.3}),
        (
            lambda: Island.formulas()["passage_time"],
            {"start": 4, "end": 1, "mean": 1.5, "rho": 0.3},
        ),
        (lambda: Island.formulas()["joint_neutral"], {"n": [1, 0, 4]}),
        (lambda: Island.formulas()["boundary_immigration"], {"mean": 1.5, "rho": 0.3}),
        (lambda: BirthDeath(2 + n**3 + n, n**4 + n, n).formulas()["sad"], {"n": 3}),
        (lambda: Diffusion(1 + x * (1 - x), 2 * x, x).formulas()["sad"], {"x": 0.7}),
    ],
)
def test_python_source_gives_the_same_value(formula, values):
    formula = formula()
    if "Leibovich" in formula.source:
        values = values | {"S": 3, "K": 9, "mu": 0.1, "r_plus": 2, "r_minus": 1}
    with mpmath.workdps(25):
        assert mpmath.almosteq(function(formula)(**values), formula.evaluate(25, **values), 1e-20)


@pytest.mark.parametrize("name", MODELS)
def test_every_formula_is_short_and_its_definitions_put_back_give_it_in_full(name):
    for key, formula in model_class(name).formulas().items():
        full = formula.compact
        for symbol, definition in formula.where.items():
            assert full.has(symbol), (key, symbol)
            assert len(str(definition)) <= 110, (key, symbol)
            full = full.xreplace({symbol: definition})
        assert full == formula.expr, key
        assert sp.count_ops(formula.compact) <= 30, key


@pytest.mark.parametrize("name", MODELS)
def test_no_python_name_shows_in_latex(name):
    for key, formula in model_class(name).formulas().items():
        maths = re.sub(WORDS, "", formula.latex(steps=True))
        assert not re.findall(r"(?<![\\A-Za-z])[A-Za-z]{3,}", maths), key


def test_a_result_is_shown_once_and_in_names_of_its_own():
    J, s, theta = sp.symbols("J s theta", positive=True)
    modes = Community(1 + n, n * (1 + J**theta), n, J, 3).formulas()["mode_equation"]
    assert "The result is" not in str(modes)
    fixation = Diffusion(s * x * (1 - x), x * (1 - x), x).formulas()["fixation_probability"]
    assert "psi(x) = exp(-2*s*x)" in str(fixation)
    asymptote = TimeAveragedNeutral.formulas()["evenness_asymptote"]
    assert r"\gamma_\mathrm{E}" in asymptote.latex()
