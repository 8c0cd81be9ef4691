import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose

from tests.theory.random_lv import direct
from theory import RandomLV, RefusalError
from theory._numerics.precision import context
from theory._symbolic.evaluate import Evaluator
from theory.random_lv import _formulas, _rates
from theory.random_lv._functions import Average

MODEL = RandomLV(mu=4, sigma=0.6, D=1, lam=0.3)


def value(name, **values):
    return RandomLV.formulas()[name].evaluate(**values)


def on_a_grid(expr, **more):
    """Evaluate with each normal average on a coarse grid, which is quick and good to 1e-12."""
    found, evaluate = MODEL.solve(), Evaluator(context(16))
    known = MODEL.params | {"mean": found.mean, "q": found.q, "chi": found.chi} | more
    scope = {s: evaluate.ctx.mpf(known[s.name]) for s in expr.free_symbols}
    for integral in expr.atoms(sp.Integral):
        (z,) = integral.variables
        points = (scope | {z: evaluate.ctx.mpf(k) / 2} for k in range(-16, 17))
        scope[integral] = sum(evaluate(integral.function, point) for point in points) / 2
    return float(evaluate(expr, scope))


@pytest.mark.parametrize("name", ["mean", "second_moment", "q", "chi", "replicon"])
def test_the_solution_satisfies_the_derived_equations(name):
    expected = getattr(MODEL.solve(), name)
    assert on_a_grid(RandomLV.formulas()[name].expr) == pytest.approx(expected, rel=1e-10)


def test_sad_stability_and_extremum():
    formulas = RandomLV.formulas()
    assert value("sad", **MODEL.params, N=0.2, dps=3) == pytest.approx(MODEL.sad().pdf(0.2), 1e-3)
    assert on_a_grid(formulas["sad"].expr, N=2) == pytest.approx(MODEL.sad().pdf(2), rel=1e-10)
    assert formulas["stability"].expr.lhs == formulas["replicon"].expr
    left, right = (on_a_grid(side, N=0.7) for side in formulas["extremum_equation"].expr.args)
    slope = np.diff(MODEL.sad().logpdf([0.7 - 1e-5, 0.7 + 1e-5]))[0] / 2e-5
    assert right - left == pytest.approx(MODEL.D * 0.7 * slope, rel=1e-7)


@pytest.mark.parametrize("b", [-0.7, 0.4])
def test_one_site_against_quadrature(b):
    at = {"a": 0.8, "b": b, "D": 0.1, "lam": 0.03}
    log, mean, variance = direct.site(**at)
    G = value("G", x=0.15, y=b / math.sqrt(0.16))
    ours = [value(name, **at) for name in ("normalisation", "site_mean", "site_second_moment")]
    assert_allclose([*ours, G * b / 0.8], [math.exp(log), mean, variance + mean**2, mean], 1e-10)
    assert value("weight", N=2, **at) == pytest.approx(2**-0.7 * math.exp(20 * b - 16))


@pytest.mark.parametrize(("name", "sign"), [("G_negative", -1), ("G_positive", 1)])
def test_the_series_of_G_err_at_the_next_order(name, sign):
    errors = [
        value(name, x=0.3, y=y, dps=30) - value("G", x=0.3, y=y, dps=30)
        for y in (sign * 20, sign * 40)
    ]
    assert float(errors[0] / errors[1]) == pytest.approx(2**10, rel=0.02)


def test_the_boltzmann_law_carries_no_flux():
    alpha, K = np.array([[0, 0.3, -0.2], [0.3, 0, 0.5], [-0.2, 0.5, 0]]), np.array([1, 0.5, 2])
    N, step = np.array([0.4, 0.9, 1.3]), np.array([0, 1e-6, 0])
    at = {"S": 3, "D": 0.2, "lam": 0.05, "alpha": alpha, "capacities": K}
    weights = [value("boltzmann", N=n, **at) for n in (N - step, N + step)]
    drift = 0.05 + N * (K - N - alpha @ N)
    assert np.diff(np.log(weights))[0] / 2e-6 == pytest.approx((drift[1] - 0.2) / 0.18, rel=1e-7)


@pytest.mark.parametrize("name", ["mean", "q", "chi", "replicon", "surviving_fraction"])
def test_the_noiseless_limit(name):
    model = MODEL.subs(D=0, lam=0)
    expected = getattr(model.solve(), name)
    assert value(f"{name}_noiseless", **model.params) == pytest.approx(expected, rel=1e-12)


def test_without_interactions():
    at = {"D": 0.1, "lam": 0.03, "K": 0.8}
    model = RandomLV.non_interacting(**at)
    assert value("sad_non_interacting", N=0.3, **at) == pytest.approx(model.sad().pdf(0.3), 1e-11)
    peak, trough = (value(f"{name}_non_interacting", **at) for name in ("peak", "trough"))
    assert_allclose([peak, peak * trough], [model.secondary_maximum(), 0.07], 1e-11)
    for K in (-0.8, 0.5, 0.55):
        expected = model.subs(K=K).sad_class() == "bimodal"
        assert value("bimodal_non_interacting", **at | {"K": K}) == expected


def test_tap_field_is_the_one_that_tap_solves():
    # Every deviation from the mean interaction is +-0.1, and every species is alike.
    signs = np.array([0, 1, -1, -1, 1])
    alpha = np.array([np.roll(0.2 * abs(signs) + 0.1 * signs, k) for k in range(5)])
    found = MODEL.tap(alpha, 1)
    m, chi = found.mean[0], found.chi[0]
    b = value("tap_field", K_0=1, field=0.8 * m, own_mean=m, chi=chi, sigma=0.2)
    assert value("site_mean", a=1 - 0.04 * chi, b=b, D=1, lam=0.3) == pytest.approx(m, rel=1e-11)


def test_source_and_latex_exist_and_the_source_runs():
    for formula in RandomLV.formulas().values():
        assert "aligned" in formula.latex(steps=True)
        compile(formula.python(), formula.name, "exec")
    scope = {}
    exec(RandomLV.formulas()["G"].python(), scope)
    for y in (-2, 2):
        assert mpmath.almosteq(scope["G"](x=0.3, y=y), value("G", x=0.3, y=y), 1e-13)


def test_formulas_refuse_where_they_do_not_hold():
    with pytest.raises(ValueError, match="D=1 is not allowed"):
        value("mean_noiseless", **MODEL.params)
    with pytest.raises(ValueError, match="D=0 is not allowed"):
        value("mean", **MODEL.params | {"D": 0})
    for change, cause in (({"lam": 500}, "lam/D"), ({"sigma": 3}, "unbounded")):
        with pytest.raises(RefusalError, match=cause):
            value("mean", **MODEL.params | change)


def slope_of(function, model, by):
    low, high = (function(model.subs(**{by: getattr(model, by) + h})) for h in (-1e-5, 1e-5))
    return (high - low) / 2e-5


def test_a_noiseless_derivative_follows_the_cavity():
    # The three are coupled, so an error in any one's equation shows in q.
    model = MODEL.subs(D=0, lam=0)
    expected = slope_of(lambda m: m.solve().q, model, "mu")
    slope = RandomLV.formulas()["q_noiseless"].diff("mu")
    assert slope.evaluate(**model.params) == pytest.approx(expected, rel=1e-6)


def test_a_derivative_with_noise_follows_the_cavity_in_few_integrals():
    slope = RandomLV.formulas()["mean"].diff("mu")
    assert len(slope.expr.atoms(Average)) <= 9
    assert not slope.expr.has(sp.Integral)
    expected = slope_of(lambda m: m.solve().mean, MODEL, "mu")
    assert on_a_grid(slope.expr) == pytest.approx(expected, rel=1e-6)


def test_the_stiffness_follows_sigma():
    def weight(model):
        return value("weight", N=1, b=0, a=1 - model.sigma**2 * 0.4, D=1, lam=0.3)

    slope = RandomLV.formulas()["weight"].diff("sigma", hold=["mean", "q", "chi"])
    found = slope.evaluate(N=1, b=0, a=1 - 0.36 * 0.4, chi=0.4, D=1, lam=0.3, sigma=0.6)
    assert found == pytest.approx(slope_of(weight, MODEL, "sigma"), rel=1e-6)


@pytest.mark.parametrize("b", [-0.7, 0.4])
def test_the_special_functions_take_derivatives_and_sympy_evaluates_them(b):
    at = {"a": 0.8, "b": b, "D": 0.1, "lam": 0.03}
    log, mean, variance = direct.site(**at)
    for name, expected in (("site_mean", variance), ("normalisation", mean * math.exp(log))):
        slope = RandomLV.formulas()[name].diff("b")
        numbers = {slope.symbols[key]: number for key, number in at.items()}
        assert float(slope.expr.subs(numbers).evalf()) == pytest.approx(expected / 0.1, rel=1e-9)


def test_the_formulas_change_with_the_rates(monkeypatch):
    formulas = RandomLV.formulas()
    monkeypatch.setattr(_rates, "drift", lambda N, lam, K, h: 3 * lam + N * (2 * K - N - h))
    changed = _formulas.derive.__wrapped__(RandomLV)
    # G is one function for all such rates, which enter through its x and y.
    same = {name for name, formula in formulas.items() if changed[name].expr == formula.expr}
    # The boundaries do not depend on the scale of K.
    boundaries = {"stability_sigma", "unbounded_sigma", "unbounded_mu"}
    assert same == {"G", "G_negative", "G_positive", *boundaries}
    factors = {"lam": 3, "K": 2, "sigma_K": 2}
    at = {"lam": 0.1, "K": 0.7, "sigma_K": 0.2, "D": 0.2, "mu": 2, "sigma": 0.5, "N": 0.6}
    at |= {"mean": 0.3, "q": 0.2, "chi": 0.9, "a": 0.8, "b": 0.4}
    for name in ("normalisation", "site_mean", "q_noiseless", "sad_non_interacting"):
        given = {key: at[key] for key in formulas[name].symbols}
        scaled = {key: number * factors.get(key, 1) for key, number in given.items()}
        ours, expected = (
            f.expr.subs({f.symbols[key]: number for key, number in numbers.items()}).evalf()
            for f, numbers in ((changed[name], given), (formulas[name], scaled))
        )
        assert float(ours) == pytest.approx(float(expected), rel=1e-10)
