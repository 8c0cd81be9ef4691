import re

import numpy as np
import pytest
import sympy as sp

from tests.assertions import assert_digits
from theory import Island, RefusalError
from theory.island import _classical
from theory.island._formulas import derive
from theory.island._rates import Rates

POINT = {"S": 6, "K": 40, "mu": 0.3, "rho": 0.2, "r_plus": 2.5, "r_minus": 0.7}
M = Island(**POINT)
NEUTRAL, ALONE = M.subs(rho=1), M.subs(rho=0)


@pytest.mark.parametrize(
    ("name", "values", "fast"),
    [
        ("sad", {"n": 9}, lambda d: M.sad("mean-field", d).pmf(9)),
        ("mean", {}, lambda d: M.sad("mean-field", d).mean()),
        ("sad_mean_total", {"n": 9}, lambda d: M.sad("mean-total", d).pmf(9)),
        ("sad_independent", {"n": 9, "rho": 0}, lambda d: ALONE.sad("exact", d).pmf(9)),
        ("sad_neutral", {"n": 9, "rho": 1}, lambda d: NEUTRAL.sad("exact", d).pmf(9)),
        ("richness_neutral", {"k": 5, "rho": 1}, lambda d: NEUTRAL.richness("exact", d).pmf(5)),
        ("joint_neutral", {"n": range(6), "rho": 1}, lambda d: NEUTRAL.joint_pmf(range(6), d)),
        ("richness_binomial", {"k": 2}, lambda d: M.richness("mean-field", d).pmf(2)),
        ("mean_richness", {}, lambda d: M.mean_richness("mean-field", d)),
        ("fixed_point", {}, M.fixed_point),
        ("trough", {}, lambda d: M.peak_roots(d)[0]),
        ("peak", {}, lambda d: M.peak_roots(d)[1]),
        ("peak_given_richness", {"richness": 2.5}, lambda d: M.peak_roots(d, richness=2.5)[1]),
        ("passage_time", {"start": 9, "end": 2}, lambda d: M.passage_time(9, 2, "mean-field", d)),
        ("passage_time", {"start": 2, "end": 9}, lambda d: M.passage_time(2, 9, "mean-field", d)),
        ("passage_time", {"start": 4, "end": 4}, lambda d: M.passage_time(4, 4, "mean-field", d)),
        ("mckane", {"n": 9}, lambda d: M.neutral_sad("mckane", d).pmf(9)),
    ],
)
def test_the_fast_code_equals_the_derived_formula(name, values, fast):
    derived = Island.formulas()[name].evaluate(dps=30, **POINT | values)
    assert_digits(fast(30), derived, 29)
    assert_digits(fast(None), derived, 11)


def test_the_sad_is_the_papers_kummer_form():
    expr = Island.formulas()["sad"].expr
    s = {symbol.name: symbol for symbol in expr.free_symbols}
    r = s["r_plus"] - s["r_minus"]
    a, c = s["mu"] / s["r_plus"], s["r_plus"] * s["K"] / r
    b = s["r_minus"] * s["K"] / r + s["rho"] * (s["S"] - 1) * s["mean"]
    (series,) = expr.atoms(sp.hyper)
    found = (*series.ap, *series.bq, series.argument)
    assert [sp.simplify(x - y) for x, y in zip(found, (a, b + 1, c), strict=True)] == [0, 0, 0]


@pytest.mark.parametrize(
    ("name", "m"), [("tail", M), ("tail_independent", ALONE), ("tail_neutral", NEUTRAL)]
)
def test_tails_approach_the_law_as_one_over_n(name, m):
    law, formula = m.sad("mean-total", dps=20), Island.formulas()[name]
    near, far = (
        abs(formula.evaluate(20, n=n, **m.params) / law.pmf(n) - 1) for n in (10**6, 10**7)
    )
    assert float(near / far) == pytest.approx(10, rel=0.01)


def test_the_drift_condition_holds_and_is_tight():
    c1, n = (
        Island.formulas()["drift_bound"].evaluate(**POINT),
        np.random.default_rng(1).integers(0, 45, (9999, 6)),
    )
    J = n.sum(axis=1, keepdims=True)
    drift = (0.3 + 1.8 * n * (1 - (0.8 * n + 0.2 * J) / 40)).sum(axis=1)
    assert 0.98 * c1 < (drift + 1.8 * J[:, 0]).max() <= c1 * (1 + 1e-12)


def test_baxters_law_and_its_small_share_form():
    formulas, size = Island.formulas(), round(6 * M.fixed_point())
    expected = size * M.neutral_sad("baxter").pdf(0.1 * size)
    assert formulas["baxter"].evaluate(x=0.1, **POINT) == pytest.approx(expected, rel=1e-10)
    full, small = (
        formulas[name].evaluate(x=[1e-4, 2e-3], **POINT) for name in ("baxter", "baxter_tail")
    )
    assert full[0] / full[1] == pytest.approx(small[0] / small[1], rel=1e-5)


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("sad", {"n": 0, "S": 30}, "needs a value for K, mu, rho"),
        ("sad", POINT | {"n": 0.5}, "n=0.5"),
        ("sad", POINT | {"n": 0, "x": 1}, "no symbol x"),
        ("sad", POINT | {"n": 0, "r_plus": 0.1}, "r_plus"),
        ("sad_neutral", POINT | {"n": 0}, "rho=1 only"),
        ("peak", POINT | {"rho": 0.9, "S": 60}, "not real"),
        ("normalisation", POINT | {"K": 1e4, "rho": 0}, "beyond float64"),
    ],
)
def test_evaluation_explains_what_is_wrong(name, values, words):
    with pytest.raises(ValueError, match=words):
        Island.formulas()[name].evaluate(**values)


def test_every_formula_is_short_and_in_the_papers_notation():
    for formula in Island.formulas().values():
        assert sp.count_ops(formula.compact) <= 30
        assert all(len(str(line)) <= 100 for line in formula.where.values())
        assert formula.compact.subs(list(formula.where.items())) == formula.expr
        # Leave out a sentence's words, but not the symbols between its dollar signs.
        mathematics = re.sub(r"(\\text{|}\$)[^$}]*", "", formula.latex(steps=True))
        assert not re.search(r"plus|minus|mean|richness|star|_tilde|_hat|peak|\d\*", mathematics)


def test_the_peak_is_written_by_the_capacity_that_is_left():
    peak = Island.formulas()["peak"]
    assert str(peak.compact) == "sqrt(D)/2 + K_eff/2"
    assert str(peak.where[sp.Symbol("K_eff")]) == "K - mean*rho*(S - 1)"


def test_every_formula_follows_the_rates(monkeypatch):
    before = Island.formulas()
    death, moran, alleles = Rates.death, _classical.moran, _classical.wright_fisher
    # These changes amount to twice mu, m and u, and half K.
    monkeypatch.setattr(Rates, "birth", lambda self, n: self.r_plus * n + 2 * self.mu)
    monkeypatch.setattr(Rates, "death", lambda self, n, total: death(self, 2 * n, 2 * total))
    monkeypatch.setattr(_classical, "moran", lambda n, J, m, p: moran(n, J, 2 * m, p))
    monkeypatch.setattr(_classical, "wright_fisher", lambda x, u, S: alleles(x, 2 * u, S))
    after = derive.__wrapped__(Island)
    monkeypatch.undo()

    point = POINT | {"mean": 2, "n": 3, "k": 2, "start": 4, "end": 1, "richness": 2.5}
    point |= {"J": 20, "m": 0.1, "u": 0.2, "x": 0.3}
    same = point | {"mu": 0.6, "K": 20, "m": 0.2, "u": 0.4}
    # These equations come out multiplied by a constant.
    factors = {"mode_equation": 2, "boundary_discriminant": 4}
    factors |= {"boundary_immigration": 0.5, "boundary_zero_root": 0.5}
    for name, formula in after.items():
        special = {"joint_neutral": {"n": range(6)}, "tail_neutral": {"mean": 9}}.get(name, {})
        found, expected, old = (
            f.evaluate(**{key: (values | special)[key] for key in f.symbols})
            for f, values in ((formula, point), (before[name], same), (before[name], point))
        )
        assert found == pytest.approx(expected * factors.get(name, 1), rel=1e-12, abs=0), name
        assert found != old, name


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("peak", {}),
        ("tail", {"n": 9}),
        ("tail_neutral", {"n": 9, "rho": 1}),
        ("mckane", {"n": 9, "J": 30}),
        ("baxter", {"x": 0.2}),
    ],
)
def test_a_derivative_follows_each_self_consistent_symbol(name, values):
    formula, point = Island.formulas()[name], POINT | {"K": 12} | values
    low, high = formula.evaluate(**point | {"mu": [0.29999, 0.30001]})
    # With numbers for the other symbols, the derivative is quick to tidy.
    numbers = formula.subs({key: point[key] for key in point.keys() - {"mu"}})
    slope = numbers.diff("mu").evaluate(mu=0.3)
    assert slope == pytest.approx((high - low) / 2e-5, rel=1e-6, abs=0)


def test_a_rounded_size_has_no_derivative():
    with pytest.raises(RefusalError, match="hold='J'"):
        Island.formulas()["mckane"].diff("mu")
