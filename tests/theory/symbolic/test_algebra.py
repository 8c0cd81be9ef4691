"""Algebra on formulas, against differences of their values."""

import contextlib
import functools

import mpmath
import pytest
import sympy as sp

import theory._symbolic.derivation
from tests.assertions import assert_digits, exported
from theory import BirthDeath, Diffusion, Island, RefusalError

n, x, m, N, b, c, d, g, k, mu, s, u, v = sp.symbols("n x m N b c d g k mu s u v")
ISLAND = {"S": 5, "K": 20, "mu": 0.3, "rho": 0.1}
MODELS = {
    "linear": BirthDeath(b * n + mu, d * n, n),
    "logistic": BirthDeath(b * n + mu, d * n + c * n**2, n),
    "ricker": BirthDeath(mu + b * n * sp.exp(-c * n), d * n, n),
    "moran": BirthDeath((6 - n) * (b * n + mu), n * (6 - n + d), n),
    "closure": BirthDeath(b * n + mu, n * (d + c * (n + m)), n, mean=m),
    "wright": Diffusion(b * x * (1 - x) + mu * (1 - x) - d * x, x * (1 - x), x),
    "demographic": Diffusion(mu + x * (b - c * x), d * x, x),
}
VALUES = {"b": 0.5, "c": 0.25, "d": 1.5, "mu": 0.75, "n": 3, "x": 0.4, "start": 1, "end": 3}


@functools.cache
def formulas(model):
    return Island.formulas() if model == "island" else MODELS[model].formulas()


def values_for(formula):
    given = ISLAND | {"n": 3} if "K" in formula._domains() else VALUES
    return {name: value for name, value in given.items() if name in formula._domains()}


def difference(formula, name, values, order=1):
    with mpmath.workdps(40):
        at, step = mpmath.mpf(str(values[name])), mpmath.mpf(10) ** -6
        weights = {1: {-1: -0.5, 1: 0.5}, 2: {-1: 1, 0: -2, 1: 1}}[order]
        total = sum(
            weight * formula.evaluate(10 + 6 * order, **values | {name: at + k * step})
            for k, weight in weights.items()
        )
        return total / step**order


@pytest.mark.parametrize(
    ("model", "name", "by"),
    [
        ("linear", "sad", "mu"),
        ("logistic", "variance", "c"),
        ("logistic", "passage_time", "d"),
        ("ricker", "sad", "c"),
        ("moran", "mean", "b"),
        ("closure", "sad", "mu"),
        ("wright", "mean", "mu"),
        ("island", "peak", "rho"),
        ("island", "sad", "mu"),
        ("island", "boundary_immigration", "rho"),
    ],
)
def test_a_derivative_is_the_slope_of_the_values(model, name, by):
    formula = formulas(model)[name]
    values, slope = values_for(formula), formula.diff(by)
    assert_digits(slope.evaluate(**values), difference(formula, by, values), 9)
    assert len(slope.steps) > len(formula.steps)
    assert f"Differentiate by {by}" in str(slope)


def test_a_second_derivative_follows_the_mean_too():
    peak = formulas("island")["peak"]
    assert_digits(peak.diff("rho", 2).evaluate(**ISLAND), difference(peak, "rho", ISLAND, 2), 7)


def test_a_derivative_exports_and_takes_any_precision():
    slope = formulas("island")["peak"].diff(sp.Symbol("rho"))
    mean = Island(**ISLAND).sad("mean-field", dps=50).mean()
    with mpmath.workdps(40):
        found = exported(slope)(**ISLAND, r_plus=2, r_minus=1, mean=mean)
        assert_digits(found, slope.evaluate(40, **ISLAND), 38)
    numbers = {"r_plus": 2, "r_minus": 1, "mean": mean} | ISLAND
    plain = slope.expr.subs({symbol: numbers[name] for name, symbol in slope.symbols.items()})
    assert float(plain) == pytest.approx(float(found))


def test_holding_the_mean_is_a_choice_that_the_steps_state():
    peak = formulas("island")["peak"]
    mean = Island(**ISLAND).sad("mean-field").mean()
    held = peak.diff("rho", hold="mean")
    assert "with mean held fixed" in str(held)
    assert_digits(held.evaluate(**ISLAND), difference(peak, "rho", ISLAND | {"mean": mean}), 9)
    assert abs(held.evaluate(**ISLAND) / peak.diff("rho").evaluate(**ISLAND) - 1) > 0.1


def test_subs_finds_the_symbol_whatever_its_assumptions():
    sad = formulas("island")["sad"]
    rest = {"S": 5, "K": 20, "mu": 0.3, "n": 3}
    for alone in (
        sad.subs(rho=0),
        sad.subs({sp.Symbol("rho"): 0}),
        sad.subs({sad.symbols["rho"]: 0}),
    ):
        assert "mean" not in alone.symbols
        assert_digits(alone.evaluate(30, **rest), Island(5, 20, 0.3, 0).sad(dps=30).pmf(3), 29)


def test_the_mean_is_solved_for_at_the_values_put_in():
    peak, t = formulas("island")["peak"], sp.Symbol("t")
    expected = peak.evaluate(25, **ISLAND)
    assert_digits(peak.subs(rho=0.1, S=5).evaluate(25, K=20, mu=0.3), expected, 24)
    tied = peak.subs(K=200 * t, rho=t, mu=3 * sp.Symbol("r_minus") / 10)
    assert_digits(tied.evaluate(25, S=5, t=0.1), expected, 24)
    values = {"S": 5, "t": 0.1}
    assert_digits(tied.diff("t").evaluate(**values), difference(tied, "t", values), 9)


@pytest.mark.parametrize(
    ("model", "name", "by", "point"),
    [
        ("island", "peak", "mu", 0),
        ("island", "sad", "mu", 0),
        ("island", "peak", "rho", 0),
        ("island", "peak", "rho", 0.1),
        ("closure", "variance", "mu", 0),
        ("logistic", "mean", "mu", 0),
        ("linear", "variance", "b", 0),
    ],
)
def test_a_series_errs_by_the_first_term_that_it_drops(model, name, by, point):
    formula = formulas(model)[name]
    series, errors = formula.series(by, point, 2), []
    for step in (sp.Rational(1, 10**9), sp.Rational(1, 10**10)):
        values = values_for(formula) | {by: sp.Rational(str(point)) + step}
        with mpmath.workdps(40):
            errors.append(series.evaluate(30, **values) - formula.evaluate(30, **values))
    assert errors[0] / errors[1] == pytest.approx(100, rel=1e-3)


def test_a_series_with_a_pole_or_at_infinity():
    mean = formulas("linear")["mean"]
    assert sp.expand(mean.series("d", sp.oo, 3).expr - (mu / d + mu * b / d**2)) == 0
    assert sp.simplify(mean.series("d", b, 1).expr - mean.expr) == 0


def test_limits():
    linear, logistic = formulas("linear"), formulas("logistic")
    mean = logistic["mean"].limit("c", 0)
    assert sp.simplify(mean.expr - mu / (d - b)) == 0
    with pytest.raises(ValueError, match="normalised|diverges"):
        mean.evaluate(mu=1, b=2, d=1)
    values = {"b": 0.5, "d": 1.5, "mu": 0.75, "n": 3}
    assert logistic["sad"].limit("c", 0).evaluate(**values) == pytest.approx(
        linear["sad"].evaluate(**values)
    )
    neutral = formulas("island")["peak"].limit("rho", 1)
    assert_digits(neutral.evaluate(20, S=5, K=20, mu=3), Island(5, 20, 3, 1).peak_roots(20)[1], 19)


def test_what_cannot_follow_the_mean_refuses_unless_it_is_held():
    peak = formulas("island")["peak"]
    for step in (peak.limit, peak.series):
        with pytest.raises(RefusalError, match="hold='mean'"):
            step("K", sp.oo)
    fixed = peak.limit("mu", 0, hold=True)
    with pytest.raises(ValueError, match="needs a value for mean"):
        fixed.evaluate(S=5, K=20, rho=0.4)
    with pytest.raises(RefusalError, match="hold='mean'"):
        fixed.diff("rho")


def test_solutions():
    island = formulas("island")
    roots = sorted(root.evaluate(20, **ISLAND) for root in island["mode_equation"].solve("n"))
    for root, expected in zip(roots, Island(**ISLAND).peak_roots(20), strict=True):
        assert_digits(root, expected, 19)
    (needed,) = formulas("linear")["mean"].solve("mu", 10)
    assert sp.expand(needed.expr - 10 * (d - b)) == 0
    with pytest.raises(ValueError, match="no stationary law"):
        needed.evaluate(b=2, d=1)


def test_a_solution_that_moves_the_mean_is_implicit():
    (rho,) = formulas("island")["boundary_immigration"].solve("rho")
    assert "implicit" in str(rho)
    with pytest.raises(ValueError, match="needs a value for mean"):
        rho.evaluate(S=5, K=20, mu=1.5)
    assert rho.evaluate(S=5, K=20, mu=1.5, mean=4) == pytest.approx(9 / 16)


def test_a_root_that_squaring_added_is_refused():
    (root,) = theory.Derivation("f", sp.sqrt(x) - b, (), "").solve("x")
    assert root.evaluate(b=3) == 9
    with pytest.raises(ValueError, match="spurious"):
        root.evaluate(b=-3)


def test_conditions_travel_with_the_algebra():
    slope = formulas("linear")["mean"].subs(d=1).diff("b")
    assert sp.Gt(1, b).canonical in [condition.canonical for condition in slope.conditions]
    assert slope.evaluate(b=0.5, mu=1) == exported(slope)(b=0.5, mu=1) == 4
    for route in (slope.evaluate, exported(slope)):
        with pytest.raises(ValueError, match="no stationary law"):
            route(b=2, mu=1)
    assert BirthDeath(n + 1, n + g, n).formulas()["mean"].subs(g=1.5).expr == sp.oo


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (lambda f: f.subs(nu=1), "no symbol nu: it has K, S, mean, mu, n, r_minus, r_plus, rho"),
        (lambda f: f.diff(sp.Symbol("nu")), "no symbol nu: it has K"),
        (lambda f: f.subs(rho=2), "rho=2 is not allowed"),
        (lambda f: f.subs(rho="1/2"), "text is never parsed"),
        (lambda f: f.subs(r_plus=1, r_minus=2), "must exceed"),
        (lambda f: f.subs([1]), "keywords or a mapping"),
        (lambda f: f.diff("mu", 0), "order=0"),
        (lambda f: f.diff("mu", hold="K"), "choose 'mean'"),
        (lambda f: f.limit("rho", 3), "cannot tend to 3"),
        (lambda f: f.solve("mu"), "no closed solution for mu: use a root finder"),
        (lambda f: f.diff("a"), "a is only short for mu/r_plus in sad: it has K"),
        (lambda f: f.evaluate(a=1), "a is only short for mu/r_plus in sad: it takes K"),
        (lambda f: f.evaluate({"n": 1}), "by name"),
    ],
)
def test_bad_steps_are_named(step, words):
    with pytest.raises(ValueError, match=words):
        step(formulas("island")["sad"])


@pytest.mark.parametrize("small", [1e-30, 1e-60])
@pytest.mark.parametrize(
    ("expr", "limit"),
    [
        ((1 + s**2) ** (1 / s**2), sp.E),
        (2 - (1 - s) ** (1 / s), 2 - 1 / sp.E),
        (sp.cos(s) ** (2 / s**2), 1 / sp.E),
        (1 + sp.log(1 + s) / s, 2),
        (s * sp.gamma(1 / s + 1) / sp.gamma(1 / s), 1),
        (s * sp.rf(1 / s**2, sp.S.Half), 1),
    ],
)
def test_a_term_that_rounds_away_still_counts(expr, limit, small):
    formula = theory.Derivation("f", expr, (), "")
    assert_digits(formula.evaluate(s=small), sp.N(limit, 20), 14)
    assert_digits(exported(formula)(s=small), sp.N(limit, 20), 14)


def test_a_rate_with_a_vast_exponent_keeps_its_digits():
    hassell = BirthDeath(3 * (1 + n / k) ** -k, n, n, top=5).subs(k=1e60).sad(dps=20)
    assert_digits(hassell.pmf(2) / hassell.pmf(1), sp.N(3 / sp.E / 2, 20), 14)


def test_a_term_beyond_every_precision_is_refused():
    formula = theory.Derivation("f", s**3 * sp.rf(1 / s**3, u), (), "")
    with pytest.raises(theory.ConvergenceError):
        formula.evaluate(s=1e-250, u=1)


def test_a_step_that_sympy_cannot_finish_says_so(monkeypatch):
    def endless(*args, **options):
        while True:
            pass

    mean = formulas("linear")["mean"]
    monkeypatch.setattr(theory._symbolic.derivation, "SECONDS", 0.1)
    monkeypatch.setattr(sp, "solve", endless)
    with pytest.raises(RefusalError, match="did not finish"):
        mean.solve("b", 1)


@pytest.mark.parametrize(
    ("expr", "limit"),
    [
        (mu * sp.Sum(k / mu, (k, 1, 3)), 6),
        (mu / sp.Sum(k * mu, (k, 1, 3)), 1 / 6),
        (mu * sp.Integral(x ** (mu - 1), (x, 0, 1)), 1),
        (mu / sp.rf(mu, 3, evaluate=False), 1 / 2),
        (sp.rf(mu, 3, evaluate=False) / sp.rf(2 * mu, 3, evaluate=False), 1 / 2),
        (sp.beta(mu, 2) / sp.beta(3 * mu, 2), 3),
        (mu * sp.hyper([1], [mu], 1), float(sp.E)),
        (mu / (sp.hyper([mu], [1], 1) - 1), float(1 / (sp.Ei(1) - sp.EulerGamma))),
        (sp.hyper([mu], [2 * mu], 1), float((1 + sp.E) / 2)),
    ],
)
def test_a_zero_does_not_hide_an_infinity(expr, limit):
    formula = theory.Derivation("f", expr, (), "")
    with pytest.raises(RefusalError, match="singular"):
        formula.subs(mu=0)
    for step in (lambda: formula.limit("mu", 0), lambda: formula.series("mu", 0, 1)):
        with contextlib.suppress(RefusalError):
            assert step().evaluate() == pytest.approx(limit)


def test_a_closures_own_equation_has_no_slope():
    assert theory.PresenceAbsence.formulas()["occupancy"].diff("mu_c").expr == 0


def test_a_limit_through_a_special_function_is_right_or_refused():
    ratio = theory.Derivation("f", sp.beta(mu, 1) / sp.beta(2 * mu, 1), (), "")
    assert ratio.limit("mu", 0).expr == 2
    with pytest.raises(RefusalError, match="special function"):
        theory.RandomLV.formulas()["site_mean"].subs(a=1, b=1, lam=1).limit("D", 0)


def test_a_limit_or_a_series_stays_where_the_formula_holds():
    mean = formulas("linear")["mean"].subs(mu=1)
    variance = Diffusion(k * (1 - x), s * x**2, x).formulas()["variance"]
    assert mean.limit("b", d).expr == sp.oo
    for step in (
        lambda: mean.limit("d", 0),
        lambda: mean.limit("b", sp.oo),
        lambda: mean.limit("b", d, side="above"),
        lambda: mean.series("d", 0, 2),
        lambda: variance.limit("s", sp.oo),
    ):
        with pytest.raises(RefusalError, match="does not hold"):
            step()
    assert mean.solve("b", -1) == []


def test_a_root_where_the_moment_diverges_is_refused():
    (root,) = Diffusion(k * (1 - x), s * x**2, x).formulas()["variance"].solve("s", v)
    assert root.evaluate(k=1, v=1) == pytest.approx(1)
    with pytest.raises(ValueError, match="diverges"):
        root.evaluate(k=1, v=-2)


def test_a_derivative_refuses_a_mean_that_is_not_the_models():
    slope, mean = formulas("island")["sad"].diff("rho"), Island(**ISLAND).sad("mean-field").mean()
    assert slope.evaluate(n=3, mean=mean, **ISLAND) == pytest.approx(slope.evaluate(n=3, **ISLAND))
    with pytest.raises(ValueError, match="hold='mean'"):
        slope.evaluate(n=3, mean=5, **ISLAND)


def test_weak_selection_in_a_game_follows_the_first_order_law():
    size, meetings = 5, n * (5 - n)
    fixation = BirthDeath(meetings * (1 + s * n), meetings, n).formulas()["fixation_probability"]
    with pytest.raises(theory.RefusalError, match="put in start with subs"):
        fixation.series("s", 0, 2)
    # To first order, each payoff difference j counts once for every state from j on.
    slope = sp.Rational(sum(j * (size - j) for j in range(1, size)), size**2)
    found = fixation.subs(start=1).series("s", 0, 2).expr
    assert sp.expand(found) == sp.Rational(1, size) + slope * s
