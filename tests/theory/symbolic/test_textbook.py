"""Users' models reach the forms that textbooks print."""

import pytest
import sympy as sp
from sympy import exp, log

from tests.assertions import exported
from theory import BirthDeath, Diffusion

n, x, N, M, K, a, b, c, d, e, k, m, r, s, u, v, mu, sigma, theta = sp.symbols(
    "n x N M K a b c d e k m r s u v mu sigma theta"
)
VALUES = {N: 12, M: 7, K: 9, a: 3, b: 0.5, c: 0.25, d: 1.5, e: 0.75, k: 4, m: 0.2, r: 2, s: 0.5}
VALUES |= {u: 0.3, v: 0.6, mu: 2, sigma: 0.5, theta: 1.25}
share, p = u / (u + v), 1 / k

# The model, its law's name, and the textbook's mean and variance.
BOOKS = {
    "immigration-death": (BirthDeath(mu, d * n, n), "Poisson", mu / d, mu / d),
    "Kendall": (
        BirthDeath(b * n + mu, d * n, n),
        "negative binomial",
        mu / (d - b),
        mu * d / (d - b) ** 2,
    ),
    "M/M/1": (BirthDeath(b, d, n), "geometric", b / (d - b), b * d / (d - b) ** 2),
    "MacArthur-Wilson": (
        BirthDeath(c * (N - n), e * n, n),
        "binomial",
        N * c / (c + e),
        N * c * e / (c + e) ** 2,
    ),
    "Ehrenfest": (BirthDeath(1 - n / N, n / N, n), "binomial", N / 2, N / 4),
    "discouraged arrivals": (BirthDeath(a / (n + 1), d, n), "Poisson", a / d, a / d),
    "Bernoulli-Laplace": (
        BirthDeath((N - n) ** 2, n**2, n),
        "hypergeometric",
        N / 2,
        N**2 / (4 * (2 * N - 1)),
    ),
    "two urns": (
        BirthDeath((N - n) * (M - n), n * (k + n), n),
        "hypergeometric",
        N * M / (N + M + k),
        N * M * (N + k) * (M + k) / ((N + M + k) ** 2 * (N + M + k - 1)),
    ),
    "Kirman's ants": (
        BirthDeath((N - n) * (e + b * n), n * (e + b * (N - n)), n),
        "beta-binomial",
        N / 2,
        N * (2 * e + b * N) / (4 * (2 * e + b)),
    ),
    "Hubbell": (
        BirthDeath(
            (N - n) * ((1 - m) * n / (N - 1) + m * p),
            n * ((1 - m) * (N - n) / (N - 1) + m * (1 - p)),
            n,
        ),
        "beta-binomial",
        N * p,
        N**2 * p * (1 - p) / (1 + m * (N - 1) / (1 - m)) * (1 + m * (N - 1) / (N * (1 - m))),
    ),
    "Volkov": (
        BirthDeath(b * (n + theta), d * n, n),
        "negative binomial",
        b * theta / (d - b),
        b * d * theta / (d - b) ** 2,
    ),
    "random walk": (BirthDeath(1, 1, n, top=N), "uniform", N / 2, N * (N + 2) / 12),
    "Waring": (
        BirthDeath(n + a, n + a + k + 1, n),
        None,
        a / k,
        a * (k + 1) * (a + k) / (k**2 * (k - 1)),
    ),
    "Ornstein-Uhlenbeck": (Diffusion(-b * x, c, x), "normal", sp.S.Zero, c / (2 * b)),
    "Lande": (Diffusion(s * (theta - x), a / N, x), "normal", theta, a / (2 * N * s)),
    "Wright-Fisher": (
        Diffusion(u * (1 - x) - v * x, x * (1 - x), x),
        "beta",
        share,
        share * (1 - share) / (2 * (u + v) + 1),
    ),
    "Wright's island": (
        Diffusion(m * (u - x), x * (1 - x) / (2 * N), x),
        "beta",
        u,
        u * (1 - u) / (4 * N * m + 1),
    ),
    "Jacobi": (Diffusion(-b * (x - m), c * (1 - x**2), x), "beta", m, c * (1 - m**2) / (2 * b + c)),
    "Cox-Ingersoll-Ross": (
        Diffusion(k * (theta - x), sigma**2 * x, x),
        "gamma",
        theta,
        theta * sigma**2 / (2 * k),
    ),
    "logistic": (
        Diffusion(r * x * (1 - x / K), sigma**2 * x**2, x),
        "gamma",
        K * (1 - sigma**2 / (2 * r)),
        K**2 * sigma**2 / (2 * r) * (1 - sigma**2 / (2 * r)),
    ),
    "Stratonovich logistic": (
        Diffusion(x * (r - c * x), s * x**2, x, calculus="stratonovich"),
        "gamma",
        r / c,
        r * s / (2 * c**2),
    ),
    "reflected drift": (
        Diffusion(-a, c, x, support=(0, sp.oo)),
        "exponential",
        c / (2 * a),
        c**2 / (4 * a**2),
    ),
    "Bouchaud-Mezard": (
        Diffusion(a * (1 - x), 2 * s**2 * x**2, x),
        "inverse gamma",
        sp.S.One,
        s**2 / (a - s**2),
    ),
    "two noises": (
        Diffusion(mu - d * x, c * x + s * x**2, x),
        "beta prime",
        mu / d,
        mu * (c * d + s * mu) / (d**2 * (2 * d - s)),
    ),
    "Gompertz": (
        Diffusion(r * x * log(K / x), sigma**2 * x**2, x),
        "log-normal",
        K * exp(-(sigma**2) / (4 * r)),
        K**2 * (1 - exp(-(sigma**2) / (2 * r))),
    ),
    "Student": (Diffusion(-b * x, c * (k + x**2), x), None, sp.S.Zero, c * k / (2 * b - c)),
}


def exact(expr):
    return expr.subs({symbol: sp.Rational(str(value)) for symbol, value in VALUES.items()})


@pytest.mark.parametrize("name", BOOKS)
def test_moments_and_laws_are_the_textbooks(name):
    model, title, *moments = BOOKS[name]
    formulas = model.formulas()
    values = {s.name: value for s, value in VALUES.items() if s.name in model._parameters()}
    law = model.subs(**values).sad()
    for key, book, direct in zip(
        ("mean", "variance"), moments, (law.mean(), law.var()), strict=True
    ):
        formula = formulas[key]
        assert sp.cancel(sp.expand(formula.expr - book)) == 0
        assert sp.count_ops(formula.expr) <= 2 * sp.count_ops(book)
        assert float(exact(formula.expr)) == pytest.approx(direct, abs=1e-12)
        assert all(exact(condition) for condition in formula.conditions)
    sad, point = formulas["sad"], law.ppf(0.6)
    direct = law.pmf(point) if isinstance(model, BirthDeath) else law.pdf(point)
    assert float(exact(sad.expr).subs(model._variable, point)) == pytest.approx(direct)
    if title is not None:
        assert f"this is the {title} law" in " ".join(str(sad).split())
        assert not sad.expr.has(sp.rf, sp.hyper, sp.Sum, sp.Integral)


def test_a_law_is_named_for_its_weight_whatever_its_rates():
    disguised = BirthDeath(mu * (n + 2) * (n**2 + 1), (n + 1) * n * (n**2 - 2 * n + 2), n)
    formulas = disguised.formulas()
    assert "Poisson" in str(formulas["sad"])
    assert (formulas["mean"].expr, formulas["variance"].expr) == (mu, mu)


@pytest.mark.parametrize(
    ("model", "name", "wrong"),
    [
        (BOOKS["Kendall"][0], "sad", {b: 2}),
        (BOOKS["MacArthur-Wilson"][0], "sad", {N: 2.5}),
        (BOOKS["Waring"][0], "variance", {k: 0.5}),
        (BOOKS["logistic"][0], "sad", {sigma: 3}),
        (BOOKS["Bouchaud-Mezard"][0], "variance", {s: 2}),
        (BOOKS["Student"][0], "variance", {c: 1.5}),
        (Diffusion(r * x * (1 - (x / K) ** theta), sigma**2 * x**2, x), "mean", {sigma: 3}),
    ],
)
def test_conditions_tell_where_a_formula_fails(model, name, wrong):
    conditions = model.formulas()[name].conditions
    inside = VALUES | {x: 1, n: 1}
    assert all(condition.subs(inside) for condition in conditions)
    assert not all(condition.subs(inside | wrong) for condition in conditions)


def test_a_symbol_that_lowest_terms_cancel_may_still_be_given():
    mean = Diffusion(a - b * x, c * x**2, x).formulas()["mean"]
    source = exported(mean)
    assert mean.symbols.keys() == {"a", "b"}
    assert source(3, 2, 1) == source(a=3, b=2) == mean.evaluate(a=3, b=2) == 1.5
    assert source(3, -0.25, 1) == source(3, -0.25) == mean.evaluate(a=3, b=-0.25, c=1) == sp.oo
    with pytest.raises(ValueError, match="variance"):
        source(3, 2, -1)


def test_a_factor_that_cancels_in_the_ratio_can_still_end_the_chain():
    chain = BirthDeath(mu * sp.Max(k - n, c), n * sp.Max(k - n + 1, c), n)
    source = exported(chain.formulas()["normalisation"])
    assert source(mu=2, k=4, c=1) == pytest.approx(float(exp(2)))
    with pytest.raises(ValueError, match="derive again"):
        source(mu=2, k=4, c=0)


def test_a_users_names_are_never_taken_for_short_symbols():
    first, second, third = sp.symbols("lambda mean w_m")
    formulas = BirthDeath(first * (n + 2) * (N - n), (second + third) * n**3, n).formulas()
    values = {"lambda": 2, "mean": 3, "w_m": 1, "N": 5}
    for name in ("mean", "variance"):
        assert not {symbol.name for symbol in formulas[name].where} & values.keys()
        assert exported(formulas[name])(5, 2, 3, 1) == pytest.approx(
            formulas[name].evaluate(**values)
        )
