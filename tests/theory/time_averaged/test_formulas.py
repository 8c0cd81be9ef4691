import math

import mpmath
import pytest
import sympy as sp

import theory
from tests.theory.time_averaged.reference import FIG1
from theory.time_averaged import _formulas, _rates

EVEN = FIG1.subs(S=1600, sigma_e=0.04)
NOISY, NEUTRAL = EVEN.subs(sigma_d=1), EVEN.subs(sigma_d=1, sigma_e=0)
# Each formula, the model that it is evaluated at, and the fast code's value.
CASES = {
    "sad": (FIG1, lambda m: m.sad().pdf(500)),
    "sad_limit": (FIG1, lambda m: m.sad().pdf(500)),
    "sad_demographic": (NOISY, lambda m: m.sad().pdf(500)),
    "sad_neutral": (NEUTRAL, lambda m: m.sad().pdf(500)),
    "alpha": (FIG1, lambda m: m.solve().alpha),
    "beta": (FIG1, lambda m: m.solve().beta),
    "mode": (NOISY, lambda m: m.sad().modes()[0]),
    "mean": (EVEN, lambda m: m.sad().mean()),
    "evenness": (EVEN, lambda m: m.evenness("infinite")),
    "evenness_asymptote": (EVEN, lambda m: m.evenness("asymptote")),
    "stickiness": (FIG1, lambda m: m.stickiness()),
    "beta_large_S": (EVEN.subs(sigma_e=0.01), lambda m: m.solve().beta),
}


@pytest.fixture(scope="module")
def formulas():
    return theory.TimeAveragedNeutral.formulas()


@pytest.mark.parametrize("name", CASES)
def test_the_fast_code_equals_the_derived_expression(formulas, name):
    model, fast = CASES[name]
    values = model.params | ({"n": 500} if name.startswith("sad") else {})
    assert formulas[name].evaluate(**values) == pytest.approx(fast(model), rel=1e-10, abs=0)


def test_the_two_equations_hold_at_their_roots(formulas):
    rest = {name for name in formulas.keys() - CASES.keys() if not name.startswith("odds")}
    assert rest == {"closure", "boundary_transition"}
    assert abs(formulas["closure"].evaluate(**FIG1.params, beta=FIG1.solve().beta)) < 1e-6
    (noise,) = FIG1.boundary("transition", {"S": [200]}, {"sigma_e": (0.01, 0.1)}).y
    assert abs(formulas["boundary_transition"].evaluate(**FIG1.params | {"sigma_e": noise})) < 1e-3


def test_every_formula_prints_and_runs_as_python(formulas):
    values = EVEN.params | {"n": 5, "d": 0.01, "sigma": 0.1, "alpha": 3, "beta": 2.5, "z": 0.3}
    values |= {"x": 1 / 1600, "y": 0.2, "w": 1e-3, "J": 2e6, "Y": 0.1, "c0": -1, "c1": 0.5}
    for name, formula in formulas.items():
        assert formula.latex(steps=True).startswith(r"\begin{aligned}")
        given = {key: values[key] or 1 for key in formula.symbols}
        exec(formula.python(), scope := {})
        assert float(scope[name](**given)) == pytest.approx(formula.evaluate(**given), rel=1e-9)


@pytest.mark.parametrize("name", ["sad", "sad_demographic"])
def test_the_densities_carry_no_flux(formulas, name):
    density = formulas[name].expr
    n, mu, d, sigma, sigma_d = sp.symbols("n mu d sigma sigma_d", positive=True)
    variance = sigma**2 * n**2 + sigma_d**2 * n * int(name != "sad")
    slope = sp.expand_log(sp.log(variance * density), force=True).diff(n)
    assert sp.simplify(mu + (sigma**2 / 2 - d) * n - variance * slope / 2) == 0


def test_eq_6_tends_to_eq_4(formulas):
    assert formulas["sad_limit"].expr == formulas["sad"].expr


def test_evenness_from_beta_alone(formulas):
    exact = formulas["evenness"]
    with mpmath.workdps(50):
        assert abs(exact.evaluate(40, beta=3) - (1 - mpmath.log(2)) / 2) < 1e-40
    ratio = exact.evaluate(20, beta=2.0001) / formulas["evenness_asymptote"].evaluate(
        20, beta=2.0001
    )
    assert math.isclose(ratio, 1, rel_tol=1e-4)


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("evenness", FIG1.params, "holds above 2"),
        ("evenness", {"beta": 1.5}, "beta=1.5"),
        ("mean", {"alpha": 1, "beta": 1}, "only for beta > 1"),
        ("sad", NOISY.params | {"n": 1}, "use sad_demographic"),
        ("sad_demographic", FIG1.params | {"n": 1}, "needs demographic noise"),
        ("beta", NEUTRAL.params, "needs environmental noise"),
        ("sad", FIG1.params | {"n": 1, "mu": 0}, "no stationary law"),
    ],
)
def test_a_formula_is_refused_outside_its_range(formulas, name, values, message):
    with pytest.raises(ValueError, match=message):
        formulas[name].evaluate(**values)


def test_a_mean_that_diverges_is_infinite(formulas):
    mean = formulas["mean"]
    exec(mean.python(), scope := {})
    for beta in (1.5, 2):
        assert mean.evaluate(alpha=1, beta=beta) == scope["mean"](alpha=1, beta=beta) == math.inf
    assert mean.evaluate(**FIG1.params) == mean.evaluate(20, **FIG1.params) == math.inf


@pytest.mark.parametrize(
    ("name", "model", "by"),
    [
        ("beta", FIG1, "sigma_e"),
        ("beta", FIG1.subs(sigma_d=1), "sigma_d"),
        ("sad_neutral", NEUTRAL, "K"),
        ("mean", EVEN, "mu"),
        ("evenness", EVEN, "sigma_e"),
    ],
)
def test_a_derivative_follows_the_closure(formulas, name, model, by):
    values = model.params | ({"n": 500} if name.startswith("sad") else {})
    step = 1e-5 * values[by]
    low, high = (formulas[name].evaluate(**values | {by: values[by] + h}) for h in (-step, step))
    slope = formulas[name].diff(by).evaluate(**values)
    assert slope == pytest.approx((high - low) / (2 * step), rel=1e-6, abs=0)


def test_the_formulas_change_with_the_rates(formulas, monkeypatch):
    monkeypatch.setattr(_rates, "growth", lambda r, total, K: 2 * (1 + r - total / K))
    changed = _formulas.derive.__wrapped__(theory.TimeAveragedNeutral)
    # These hold for any inverse gamma law: the rates enter through alpha and beta.
    # The shape of y(x) is assumed.
    same = {name for name, formula in formulas.items() if changed[name].expr == formula.expr}
    assert same == {"mean", "evenness", "evenness_asymptote", "odds_shape"}
    for name in ("sad", "sad_demographic"):
        at = {"n": 7, "mu": 0.6, "sigma_d": int(name != "sad")}
        doubled = formulas[name].evaluate(**at, d=0.02, sigma=0.2)
        assert changed[name].evaluate(**at, d=0.01, sigma=0.1) == pytest.approx(doubled, abs=0)
    assert changed["stickiness"].expr == 4 * formulas["stickiness"].expr
