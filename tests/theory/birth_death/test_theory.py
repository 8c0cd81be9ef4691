import mpmath
import numpy as np
import pytest
import scipy
import sympy as sp

import theory._symbolic.deadline
from tests.assertions import assert_digits
from theory import BirthDeath, Derivation, Island, RefusalError

n, mu, K, m = sp.symbols("n mu K m")


def literal(formula, **values):
    """Evaluate the derived expression itself, not the distribution behind it."""
    bare = Derivation(formula.name, formula.expr, (), "")
    return bare.evaluate(dps=20, **{k: v for k, v in values.items() if k in bare.symbols})


@pytest.mark.parametrize(
    ("chain", "known"),
    [
        (BirthDeath(3.5, n, n), scipy.stats.poisson(3.5)),
        (BirthDeath(0.1 * (50 - n), 0.3 * n, n), scipy.stats.binom(50, 0.25)),
        (BirthDeath(0.6 * (n + 2.5), n, n), scipy.stats.nbinom(2.5, 0.4)),
        (BirthDeath(0.9, 1, n), scipy.stats.geom(0.1, loc=-1)),
        (BirthDeath(n + 1, n + 3.5, n), scipy.stats.yulesimon(2.5, loc=-1)),
        (BirthDeath(1, 1, n, top=30), scipy.stats.randint(0, 31)),
    ],
    ids=["poisson", "binomial", "negative-binomial", "geometric", "yule", "uniform"],
)
def test_classical_laws(chain, known):
    k = np.array([0, 1, 7, 29, 45, 150, 4000])
    for law in (chain.sad(), chain.sad(dps=20)):
        for name in ("pmf", "cdf", "sf"):
            values = np.array(getattr(law, name)(k), dtype=float)
            np.testing.assert_allclose(values, getattr(known, name)(k), rtol=1e-10, atol=1e-300)
        assert (float(law.mean()), float(law.var())) == pytest.approx((known.mean(), known.var()))
        assert list(law.ppf([0.01, 0.4, 0.9999])) == list(known.ppf([0.01, 0.4, 0.9999]))


@pytest.mark.parametrize(
    ("chain", "closed"),
    [
        (BirthDeath(mu + 2 * n**2 / (5 + n), n * (0.5 + n / K), n), True),
        (BirthDeath(mu + n**2, n * (n**2 - 2 * n + 3) / K + n, n), True),
        (BirthDeath(mu + n**3 + n, n**6 / K + n**2 + 3 * n, n), True),
        (BirthDeath(mu * sp.exp(-n / K) + sp.sqrt(n), n, n), False),
    ],
    ids=["allee", "complex-roots", "quintic", "transcendental"],
)
def test_derived_formulas_equal_a_direct_product(chain, closed):
    values, formulas = {"mu": 0.7, "K": 9}, chain.formulas()
    assert formulas["sad"].expr.has(sp.hyper) == closed
    model = chain.subs(**values)
    birth, death = (
        sp.lambdify(n, model._filled(rate), "mpmath") for rate in (chain.birth, chain.death)
    )
    with mpmath.workdps(30):
        weights = [mpmath.mpf(1)]
        for k in map(mpmath.mpf, range(1, 130)):
            weights.append(weights[-1] * birth(k - 1) / death(k))
        p = [w / mpmath.fsum(weights) for w in weights]
        mean = mpmath.fdot(enumerate(p))
        expected = {
            "sad": p[4],
            "normalisation": 1 / p[0],
            "mean": mean,
            "variance": mpmath.fdot((k * k, q) for k, q in enumerate(p)) - mean**2,
            "passage_time": sum(
                mpmath.fsum(p[y + 1 :]) / (birth(mpmath.mpf(y)) * p[y]) for y in (1, 2)
            ),
        }
    for name, value in expected.items():
        assert_digits(literal(formulas[name], n=4, start=3, end=1, **values), value, 18)
    assert_digits(formulas["sad"].evaluate(dps=20, n=4, **values), p[4], 19)
    assert_digits(model.passage_time(3, 1), expected["passage_time"], 11)
    mode = model.sad().modes()[-1]
    signs = formulas["mode_equation"].evaluate(n=[max(mode, 1), mode + 1], **values)
    assert (signs[0] * signs[1] < 0) == (mode > 0)


def test_sympy_itself_can_evaluate_unnamed_roots():
    chain = BirthDeath(2 + n**3 + n, n**4 + n, n)
    value = chain.formulas()["sad"].expr.subs(n, 2).evalf(20)
    assert complex(value) == pytest.approx(chain.sad().pmf(2), rel=1e-12)


@pytest.mark.parametrize("death", [n * (1 + n / 3), n * sp.sqrt(n + 2)])
def test_the_tail_is_the_leading_form(death):
    chain = BirthDeath(2 + n, death, n)
    tail, law = chain.formulas()["tail"], chain.sad(dps=20)
    constant = {"C": 1} if "C" in tail.symbols else {}
    near, far = (float(tail.evaluate(20, n=k, **constant) / law.pmf(k)) for k in (2000, 4000))
    assert far == pytest.approx(near if constant else 1, rel=3e-3)


def test_a_power_law_tail_to_forty_digits():
    law = BirthDeath(n + 1, n + 2.5, n).sad(dps=40)
    with mpmath.workdps(50):
        assert_digits(law.sf(10**9), mpmath.beta(10**9 + 1, 2.5) * (10**9 + 1), 39)
    assert_digits(law.mean(), 2, 39)
    assert law.var() == mpmath.inf


def test_a_hump_beyond_a_deep_valley_is_found():
    chain = BirthDeath(1e-3 + 3 * n**2 / (3000 + n), n * (1 + n / 20000), n)
    # Births balance deaths where n^2 - 37000 n + 6e7 = 0.
    assert chain.sad().modes() == pytest.approx([0, np.roots([1, -37000, 6e7]).max()], abs=3)
    assert chain.sad().mean() == pytest.approx(35300, rel=1e-3)


def test_the_islands_closure_rebuilt_from_its_rates():
    chain = BirthDeath(2 * n + mu, n * (1 + (n + 14.5 * m) / 100), n, mean=m).subs(mu=0.1)
    expected = Island(30, 100, 0.1, 0.5).sad("mean-field", dps=30)
    assert_digits(chain.sad(dps=30).pmf(10), expected.pmf(10), 29)
    assert_digits(chain.formulas()["sad"].evaluate(n=10), expected.pmf(10), 12)


@pytest.mark.parametrize("gain", [50, 37.9474])
def test_several_solutions_are_reported(gain):
    chain = BirthDeath(1 + gain * m**2 / (400 + m**2), n, n, mean=m)
    expected = np.sort(np.roots([1, -1 - gain, 400, -400]))
    assert chain.means() == pytest.approx(expected, rel=1e-8)
    assert chain.sad(solution=2).mean() == pytest.approx(expected[2])
    with pytest.raises(RefusalError, match="3 self-consistent solutions"):
        chain.sad()


def test_the_diffusion_approximation_is_close_at_large_K():
    chain = BirthDeath(2 * n + 1, n * (1 + n / K), n).subs(K=500)
    law = chain.diffusion().sad()
    assert (law.mean(), law.var()) == pytest.approx(
        (chain.sad().mean(), chain.sad().var()), rel=1e-3
    )


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: BirthDeath(n, n**2, n).sad(), "n=0 is an absorbing state"),
        (lambda: BirthDeath(m * n, n**2, n, mean=m).formulas(), "absorbing"),
        (lambda: BirthDeath(1 - n / 3.5, n, n).sad(), "birth rate is negative at n=4"),
        (
            lambda: BirthDeath(1, n * (1 - n / 70000.5), n).sad(),
            "death rate is negative at n=70001",
        ),
        (lambda: BirthDeath(2 * n + 1, n, n).sad(), "cannot be normalised"),
        (lambda: BirthDeath(n + 1, n + 1, n).sad(), r"n\^-1"),
        (lambda: BirthDeath(1 + n**2 / 1e9, n, n).sad(), "cannot be normalised"),
        (
            lambda: BirthDeath(mu * (n + 1), n, n).formulas()["sad"].evaluate(n=2, mu=3),
            "normalised",
        ),
        (lambda: BirthDeath(mu, K * n, n).subs(K=1).sad(), "mu has no value"),
        (lambda: BirthDeath(mu, n, n).subs(nu=1), "'nu' is unknown"),
        (lambda: BirthDeath(1, n * (n - 1), n).sad(), "never returns"),
        (lambda: BirthDeath(n, n * (n - 1), n).sad(), "never returns"),
        (lambda: BirthDeath(0, n * (n - 1), n).sad(), "n=1 is an absorbing state"),
        (lambda: BirthDeath(m / 2, n, n, mean=m).sad(), "may die out"),
        (lambda: BirthDeath(sp.Symbol("lambda"), n, n).sad(), r"subs\({'lambda': ...}\)"),
        (lambda: BirthDeath(mu, n, n).subs(n=1), "n is a variable"),
        (lambda: BirthDeath(sp.Symbol("s", positive=True), n, n).subs(s=-1), "assumptions"),
        (lambda: BirthDeath(sp.Max(0, m - n), n, n, mean=m).diffusion(), "end depends on m"),
        (lambda: BirthDeath(1 / n, n, n).sad(), "no finite real value at n=0"),
        (lambda: BirthDeath("__import__('os')", n, n), "text is never parsed"),
        (lambda: BirthDeath(sp.Function("f")(n), n, n), r"contains f\(n\)"),
        (lambda: BirthDeath(1, n, "n"), "must be a SymPy symbol"),
        (lambda: BirthDeath(1, sp.Symbol("n", positive=True), n), "two different symbols"),
        (lambda: BirthDeath(1, n, n, top=2.5), "top=5/2"),
        (lambda: BirthDeath(sp.exp(sp.exp(n)), n, n).sad(), "too large"),
    ],
)
def test_faults_are_named(build, words):
    with pytest.raises(ValueError, match=words):
        build()


def test_a_symbols_name_is_never_executed():
    odd = sp.Symbol("print('x')")
    assert BirthDeath(odd, n, n).subs(**{odd.name: 2}).sad().mean() == pytest.approx(2)


def test_an_endless_sympy_call_falls_back_to_the_product(monkeypatch):
    def endless(*args):
        while True:
            pass

    monkeypatch.setattr(theory._symbolic.deadline, "SECONDS", 0.1)
    monkeypatch.setattr(sp, "cancel", endless)
    formula = BirthDeath(mu, n, n).formulas()["sad"]
    assert formula.expr.has(sp.Product)
    assert float(literal(formula, n=2, mu=3)) == pytest.approx(scipy.stats.poisson.pmf(2, 3))


@pytest.mark.parametrize(
    ("chain", "expected"),
    [
        (BirthDeath(1000 * (1 - m / 5), n, n, mean=m), 1000 / 201),
        (BirthDeath(10 * (1 - m), 1, n, top=1, mean=m), (21 - 41**0.5) / 20),
        (BirthDeath(m / 2 + 1e-10, n, n, mean=m), 2e-10),
    ],
)
def test_a_solution_beside_values_where_a_rate_is_negative_or_tiny(chain, expected):
    assert chain.means() == pytest.approx([expected], rel=1e-9)


def test_a_continuum_of_solutions_is_reported():
    with pytest.raises(RefusalError, match="does not fix one"):
        BirthDeath(m, n, n, mean=m).means()


def test_a_coefficient_below_float64s_range():
    assert BirthDeath(3 + sp.exp(-K), n, n).subs({K: 1000}).sad().mean() == pytest.approx(3)


def test_the_diffusion_approximation_ends_where_the_chain_does():
    chain = BirthDeath(2 * (K - n), n, n)
    assert chain.diffusion().subs(K=3).sad().mean() == chain.subs(K=3).diffusion().sad().mean()


@pytest.mark.parametrize(
    ("birth", "top"),
    [
        (2 * (K - n), sp.oo),
        (2 * (K - n), 50),
        (n * (K - n), sp.oo),
        (sp.Max(0, K - n), sp.oo),
        (1 - (n / K) ** 1.5, sp.oo),
    ],
)
def test_the_diffusion_approximations_end_follows_its_parameters(birth, top):
    chain = BirthDeath(birth, n, n, top=top)
    for start in (chain, chain.subs(K=3)):
        assert start.diffusion().subs(K=6)._ito[2] == (0, 6)


def test_an_end_without_a_formula_keeps_the_values_that_set_it():
    process = BirthDeath(mu * (K - n**3), n, n).subs(K=27, mu=2).diffusion()
    assert (process.support, process.params) == ((0, 3), {"mu": 2})
