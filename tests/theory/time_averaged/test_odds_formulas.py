import pytest
import sympy as sp

import theory
from tests.theory.time_averaged.reference import FIG1
from theory.time_averaged import _odds
from theory.time_averaged._odds_formulas import _constant

BOTH = theory.TimeAveragedNeutral(60, 1e5, 0.2, 0.08, sigma_d=1)


@pytest.fixture(scope="module")
def formulas():
    return theory.TimeAveragedNeutral.formulas()


def test_itos_rule_on_four_species_one_by_one(formulas):
    N = sp.symbols("N:4", positive=True)
    mu, sigma_e, sigma_d, K = map(sp.Rational, ("0.7", "0.3", "1.1", "40"))
    state, J = dict(zip(N, (3, 5, 11, 17), strict=True)), sum(N)

    def ito(f):
        variances = {n: sigma_e**2 * n**2 + sigma_d**2 * n for n in N}
        drift = sum(
            (mu + n * (1 + sigma_e**2 / 2 - J / K)) * f.diff(n) + v * f.diff(n, 2) / 2
            for n, v in variances.items()
        )
        variance = sum(v * f.diff(n) ** 2 for n, v in variances.items())
        return [float(rate.subs(state)) for rate in (drift, variance)]

    values = {"S": 4, "J": 36, "mu": 0.7, "sigma_e": 0.3, "sigma_d": 1.1}
    ours = [
        0.09 * formulas[name].evaluate(**values, x=3 / 36, y=(25 + 121 + 289) / 33**2)
        for name in ("odds_drift", "odds_variance")
    ]
    assert ours == pytest.approx(ito(sp.log(N[0] / (J - N[0]))), rel=1e-13)
    d = formulas["odds_d"].evaluate(**values, Y=(9 + 25 + 121 + 289) / 36**2)
    assert d - (36 / 40 - 1) == pytest.approx(ito(sp.log(J))[0], rel=1e-13)


def test_the_fast_code_equals_the_derived_expressions(formulas):
    odds, law, values = _odds.solve(BOTH), BOTH.sad("odds"), BOTH.params
    assert formulas["odds_d"].evaluate(**values) == pytest.approx(odds.focal.d, rel=1e-12)
    local, node = odds.table.local, odds.table.masses[0].argmax()
    x, y, slope = (part.flat[node] for part in (local.x, local.y, local.slope))
    assert formulas["odds_shape"].evaluate(**values, x=x) == pytest.approx(y, rel=1e-12)
    A, B = (formulas[f"odds_{name}"].evaluate(**values, x=x, y=y) for name in ("drift", "variance"))
    assert pytest.approx(slope, rel=1e-12) == 2 * A / B
    # SciPy takes the integral far sooner than mpmath does.
    weight = formulas["odds_weight"]
    solved = {name: _constant(name, BOTH, 27) for name in ("J", "c0", "c1")}
    point = {weight.symbols[k]: v for k, v in (values | solved).items() if k in weight.symbols}
    high = sp.lambdify(weight.symbols["x"], weight.expr.xreplace(point), "scipy")(0.025)
    low = weight.evaluate(**values, x=sp.Rational(1, 60))
    expected = law.pdf(0.025 * odds.total) / law.pdf(odds.total / 60)
    assert high / low == pytest.approx(expected, rel=1e-11)


@pytest.mark.filterwarnings("ignore:the closure is not to be trusted")
def test_a_constant_y_is_exact_for_a_pair(formulas):
    pair = theory.TimeAveragedNeutral(2, 1e4, 2, 0.03)
    J = _odds.solve(pair).total
    # Just below 1, since mpmath takes seconds over a Bessel function of order zero.
    density = formulas["odds_constant_y"].evaluate(**pair.params, y=1 - 1e-10, w=3)
    assert density == pytest.approx(pair.sad("odds").pdf(0.75 * J) * J / 16, rel=1e-9)


def test_a_small_share_has_eq_4_with_the_rivals_noise_added(formulas):
    limit, paper = formulas["odds_limit"], formulas["sad"]
    sigma_e, y = (limit.symbols[name] for name in ("sigma_e", "y"))
    assert limit.expr == paper.expr.xreplace({paper.symbols["sigma"]: sigma_e * sp.sqrt(1 + y)})
    # The law at a constant y tends to it, with d = sigma_e^2 (S m + (1 - y)/2).
    values = {"mu": 0.6, "sigma_e": 0.1, "y": 0.3}
    far = formulas["odds_constant_y"].evaluate(**values, S=10**8, J=1e11, w=500 / 1e11) / 1e11
    assert far == pytest.approx(limit.evaluate(**values, d=0.0041, n=500), rel=1e-5)


def test_the_steps_say_what_is_assumed(formulas):
    assert "assum" not in str(formulas["odds_drift"]).lower()
    assert "is assumed, not derived" in str(formulas["odds_weight"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f["odds_d"].evaluate(12, **FIG1.params), "float64 only"),
        (lambda f: f["odds_shape"].subs(x=0.5).evaluate(30, **FIG1.params), "float64 only"),
        (lambda f: f["odds_shape"].evaluate(**FIG1.params, x=2), "below 1"),
        (lambda f: f["odds_limit"].evaluate(**BOTH.params, n=2, y=0.1), "use odds_weight"),
        (lambda f: f["odds_d"].evaluate(**FIG1.params, Y=2), "at most 1"),
        (lambda f: f["odds_d"].diff("mu"), "hold"),
    ],
)
def test_refusals(formulas, call, message):
    with pytest.raises(ValueError, match=message):
        call(formulas)


def test_a_derivative_in_the_share_holds_nothing_and_claims_no_more_digits(formulas):
    shape, values = formulas["odds_shape"], FIG1.params
    slope = shape.diff("x")
    rise = shape.evaluate(x=0.1001, **values) - shape.evaluate(x=0.0999, **values)
    assert slope.evaluate(x=0.1, **values) == pytest.approx(rise / 2e-4, rel=1e-5)
    with pytest.raises(ValueError, match="float64 only"):
        slope.evaluate(17, x=0.1, **values)
