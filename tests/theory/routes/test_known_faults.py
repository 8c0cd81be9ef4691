"""Models whose formulas, source or kernels are easy to get wrong, each with its right value."""

import math

import mpmath
import pytest
import sympy as sp

import sim
from tests.assertions import assert_digits, exported, z
from tests.theory.routes.direct import substituted
from theory import BirthDeath, Diffusion, Island, RandomLV, TimeAveragedNeutral, check_limit

n, x, N, s, u, v, J, b, c, d, g, mu, nu = sp.symbols("n x N s u v J b c d g mu nu")
MORAN = BirthDeath((N - n) * ((1 + s) * n / N + u), n * ((N - n) / N + v), n)
TENTH = sp.Rational(1, 10)


def routes(formula, **values):
    """The value by plain substitution, by the source, and by `evaluate`."""
    exact = {name: sp.Rational(str(value)) for name, value in values.items()}
    source = exported(formula)(**{name: values[name] for name in formula.symbols})
    return substituted(formula.expr, exact), float(source), formula.evaluate(**values)


@pytest.mark.parametrize("fixed", [{}, {"N": 10}, {"N": 10, "v": 0.1}])
def test_equal_parameters_of_a_series_that_ends_do_not_cancel(fixed):
    values = {k: w for k, w in {"N": 10, "v": 0.1, "s": 0.1, "u": 0.1}.items() if k not in fixed}
    mean = MORAN.subs(**fixed).formulas()["mean"]
    assert routes(mean, **values) == pytest.approx([5.728916159136380] * 3, rel=1e-14)


def test_a_chain_whose_ratio_cancels_still_ends():
    formulas = BirthDeath((N - n) * (n + 1), n * (N - n + 1), n).formulas()
    assert routes(formulas["sad"], N=7, n=3) == pytest.approx([1 / 8] * 3)
    assert routes(formulas["sad"], N=7, n=8) == (0, 0, 0)
    assert routes(formulas["mean"], N=7) == pytest.approx([3.5] * 3)


def test_a_return_to_the_top_counts_no_arrival_from_above():
    chain = BirthDeath(1, 1, n, top=3)
    assert routes(chain.formulas()["passage_time"], start=3, end=3) == pytest.approx([4] * 3)
    assert chain.passage_time(3, 3, dps=20) == 4


def test_source_gives_infinity_for_a_moment_that_diverges():
    formulas = Diffusion(J * (1 - x), 2 * s**2 * x**2, x).formulas()
    assert exported(formulas["variance"])(J=0.5, s=1) == math.inf
    assert exported(formulas["variance"])(J=3, s=1) == pytest.approx(0.5)
    yule = BirthDeath(n + 1, n + g, n).formulas()
    assert [exported(yule["mean"])(g=at) for at in (1.5, 2, 3)] == [math.inf, math.inf, 1]
    assert exported(TimeAveragedNeutral.formulas()["mean"])(alpha=3, beta=1.5) == math.inf


@pytest.mark.parametrize(
    ("formula", "values", "words"),
    [
        (
            lambda: BirthDeath(b * (n + g), d * n, n).formulas()["mean"],
            {"b": 2, "d": 1, "g": 1},
            "no stationary law",
        ),
        (
            lambda: BirthDeath(mu * (N - n), n, n).formulas()["mean"],
            {"mu": 1, "N": 3.5},
            "birth rate",
        ),
        (
            lambda: BirthDeath(mu, n * (N - n), n).formulas()["mean"],
            {"mu": 1, "N": 70000.5},
            "n=70001",
        ),
        (lambda: Diffusion(u - x, x, x).formulas()["mean"], {"u": -1}, "no stationary law"),
        (lambda: Diffusion(1 - x, x * (1 + c * x), x).formulas()["mean"], {"c": -0.5}, "variance"),
        (
            lambda: Island.formulas()["fixed_point"],
            {"S": 3, "K": 9, "mu": 1, "rho": 2, "r_plus": 2, "r_minus": 1},
            "rho",
        ),
        (
            lambda: Island.formulas()["fixed_point"],
            {"S": 3, "K": 9, "mu": 1, "rho": 1, "r_plus": 1, "r_minus": 2},
            "exceed",
        ),
        (
            lambda: RandomLV.formulas()["q_noiseless"],
            {"K": 1, "chi": 9, "mean": 1, "mu": 1, "q": 1, "sigma": 1, "sigma_K": 0},
            "chi",
        ),
    ],
)
def test_source_raises_where_there_is_no_law(formula, values, words):
    with pytest.raises(ValueError, match=words):
        exported(formula())(**values)


def test_source_settles_the_digits_that_cancel():
    formula, values = (
        Island.formulas()["richness_neutral"],
        {"S": 30, "K": 100, "mu": 0.001, "k": 20},
    )
    found = exported(formula)(**values, r_plus=2, r_minus=1)
    assert_digits(found, Island(30, 100, 0.001, 1).richness(dps=20).pmf(20), 14)


def test_source_sums_a_far_hump_and_integrates_a_singular_end():
    far = BirthDeath(400 + 1 / sp.sqrt(n + 1), n, n)
    assert exported(far.formulas()["mean"])() == pytest.approx(far.sad().mean(), rel=1e-12)
    wright = Diffusion(x * (1 - x) + (1 - x) / 50 - x / 100, x * (1 - x), x)
    assert exported(wright.formulas()["mean"])() == pytest.approx(wright.sad().mean(), rel=1e-10)


def test_source_of_a_passage_time():
    process = Diffusion(u - x, 2 * x, x)
    source = exported(process.formulas()["passage_time"])
    assert source(u=0.5, start=2, end=1) == pytest.approx(process.subs(u=0.5).passage_time(2, 1))


def test_a_law_that_never_exists_has_no_formula():
    allele = Diffusion(s * x * (1 - x), x * (1 - x) / (2 * N), x)
    for model in (allele, Diffusion(0, 1 + s**2, x)):
        assert not model.formulas().keys() & {"sad", "normalisation", "mean", "variance"}
    with pytest.raises(ValueError, match="cannot be normalised"):
        BirthDeath(sp.Symbol("k", positive=True) * (n + 1) ** 2, n, n).formulas()


def test_a_density_without_a_mean_still_has_formulas():
    formulas = Diffusion(0, 1 + x**2, x).formulas()
    assert formulas["sad"].evaluate(x=0) == pytest.approx(1 / math.pi)
    with pytest.raises(ValueError, match="no mean"):
        exported(formulas["mean"])()


def test_a_weight_is_positive_on_its_support():
    drift = g * x * (1 - x) * (1 - 2 * x) + nu * (1 - 2 * x)
    process = Diffusion(drift, 2 * x * (1 - x) * (1 / N + g * x * (1 - x)), x)
    found = routes(process.formulas()["normalisation"], N=100, g=0.1, nu=0.015)
    assert found == pytest.approx([0.0923524513] * 3, rel=1e-9)


@pytest.mark.parametrize(
    "names",
    [("α", "β"), ("r^+", "r^-"), ("K'", "K_"), ("str", "abs"), ("lambda", "_settled"),  # noqa: RUF001
     ("2x", "a b\n#"), ("ﬁ", "fi"), ("summed", "mpmath"), ("_m", "sad"), ("", "__debug__")],
)  # fmt: skip
def test_any_name_gives_valid_source(names):
    first, second = map(sp.Symbol, names)
    formula = BirthDeath(first, second * n * sp.sqrt(n), n).formulas()["sad"]
    values = dict(zip(names, (3, 2), strict=True)) | {"n": 1}
    found = exported(formula)(*(values[name] for name in sorted(values)))
    assert found == pytest.approx(formula.evaluate(**values))


def test_sources_can_share_a_file():
    formulas, scope = BirthDeath(mu, n, n).formulas(), {}
    exec("\n".join(formula.python() for formula in formulas.values()), scope)
    assert (scope["mean"](3), scope["sad"](3, 0)) == pytest.approx((3, math.exp(-3)))
    assert mpmath.mp.dps == 15


@pytest.mark.parametrize(
    ("name", "shown"),
    [("a$b", r"\text{a\$b}"), ("5%", r"\text{5\%}"), (r"\input{x}", r"\textbackslash{}input"),
     ("x_{", r"\text{x\_\{}"), (r"\lambda_1", r"\lambda_{1}"), ("r^+", "r^{+}")],
)  # fmt: skip
def test_a_name_stays_text_in_latex_unless_it_is_notation(name, shown):
    assert shown in BirthDeath(sp.Symbol(name), n, n).formulas()["sad"].latex(steps=True)


def test_a_run_does_no_integer_arithmetic():
    chain = BirthDeath(1 + 20 * 2 ** (-sp.floor(n / 5)), n, n)
    mean = sim.simulate(chain, events=10**6, rng=1).sad().mean()
    assert chain.sad().mean() == pytest.approx(8.991913, abs=1e-6)
    assert z(mean, 8.991913) < 4 < z(mean, 4.917)


def test_a_floor_of_a_whole_number_is_that_number():
    chain = BirthDeath(1 + sp.floor(c * n), n, n, top=101).subs(c=0.29)
    for law in (chain.sad(), chain.sad(dps=20)):
        assert float(law.logpmf(101) - law.logpmf(100)) == pytest.approx(math.log(30 / 101))


@pytest.mark.parametrize("size", [49, 3, 103, 4900])
def test_a_float_capacity_ends_a_chain_as_a_whole_one_does(size):
    whole = BirthDeath((n + 1) * (1 - n / size), 0.2 * n, n)
    assert BirthDeath((n + 1) * (1 - n / float(size)), 0.2 * n, n) == whole
    crowded = BirthDeath((n + 1) * (1 - c * n), 0.2 * n, n).subs(c=1 / size)
    assert crowded.sad().mean() == pytest.approx(whole.sad().mean(), rel=1e-12)


@pytest.mark.parametrize("values", [{}, {"b": 0.5, "d": 1, "mu": 2}])
def test_the_logistic_mean_tends_to_the_linear_one(values):
    logistic, linear, other = (
        BirthDeath(b * n + mu, death, n).formulas()["mean"]
        for death in (d * n + c * n**2, d * n, 2 * d * n)
    )
    assert check_limit(logistic, linear, {"c": 0}, **values)
    assert not check_limit(logistic, other, {"c": 0}, b=0.5, d=1, mu=2)
    with pytest.raises(ValueError, match="normalised"):
        check_limit(logistic, linear, {"c": 0}, b=2, d=1, mu=2)


def test_sympy_gets_the_value_of_an_integral_with_singular_ends():
    wright = Diffusion(x * (1 - x) + (1 - x) / 50 - x / 100, x * (1 - x), x)
    assert float(wright.formulas()["mean"].expr) == pytest.approx(wright.sad().mean(), rel=1e-10)


def test_a_variance_that_vanishes_at_an_end_only_as_a_sum():
    written_out, factored = (
        Diffusion(2 - x, variance, x, support=(1, sp.oo)) for variance in (1 - 1 / x, (x - 1) / x)
    )
    assert written_out.sad().mean() == pytest.approx(factored.sad().mean(), rel=1e-12)


@pytest.mark.parametrize(
    ("process", "mean"),
    [
        (Diffusion(0.5 + 2 * x * (sp.exp(-x) - 0.5), 0.5 * x, x), 1.15688595075218),
        (Diffusion(1 - sp.exp(x), 1, x), sp.digamma(2) - sp.log(2)),
    ],
)
def test_source_judges_a_tail_whose_rates_hold_an_exponential(process, mean):
    assert exported(process.formulas()["mean"])() == pytest.approx(float(mean), rel=1e-12)


def test_a_skewed_student_law_has_an_elementary_weight():
    formulas = Diffusion(-b * (x - mu), v * (1 + x**2), x).formulas()
    assert formulas["normalisation"].expr.function.has(sp.atan)
    assert formulas["mean"].expr == mu


def test_a_chain_that_ends_has_no_tail():
    tail = BirthDeath(b * (N - n), d * n, n).formulas()["tail"]
    for route in (tail.evaluate, exported(tail)):
        with pytest.raises(ValueError, match="no tail"):
            route(N=8, b=1, d=1, n=5)


def test_conditions_cover_a_chain_that_steps_over_its_end():
    conditions = BirthDeath((n - c) * (n - 2.25), b * n**2, n).formulas()["sad"].conditions
    for values, exists in [((2.5, 2), True), ((2.5, 0.5), False), ((2, 0.5), True)]:
        point = dict(zip((c, b), map(sp.Rational, values), strict=True))
        assert all(condition.subs(point) for condition in conditions) == exists


def test_conditions_show_a_rate_that_is_negative_whatever_the_values():
    chain = BirthDeath(b * (n - 5) ** 2 * (n**3 - 5 * n + 3), n**5, n)
    assert not all(c.subs(b, 1).doit() for c in chain.formulas()["sad"].conditions)


@pytest.mark.parametrize("service", [1, sp.Min(n, 1), sp.Piecewise((0, sp.Eq(n, 0)), (1, True))])
def test_a_single_server_has_a_closed_form_however_it_is_written(service):
    mean = BirthDeath(b, d * service, n).formulas()["mean"]
    assert sp.cancel(mean.expr - b / (d - b)) == 0
    assert mean.conditions[-1].subs({b: 2, d: 1}) == sp.false


def test_zero_is_a_state_though_the_variable_is_declared_positive():
    k = sp.Symbol("k", positive=True)
    formulas = BirthDeath(b, d, k).formulas()
    assert routes(formulas["sad"], b=1, d=4, k=0) == pytest.approx([0.75] * 3)
    assert formulas["sad"].subs(k, 0).evaluate(b=1, d=4) == pytest.approx(0.75)
    back = routes(formulas["passage_time"], b=1, d=4, start=0, end=0)
    assert back == pytest.approx([4 / 3] * 3)
