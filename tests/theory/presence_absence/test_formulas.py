import re

import mpmath
import numpy as np
import pytest
import sympy as sp

import theory
from tests.theory.presence_absence.independent import paper
from theory import PresenceAbsence
from theory.presence_absence import _rates
from theory.presence_absence._formulas import derive

PROBABILITIES = [
    f"p_{name}"
    for name in (
        "coexistence",
        "coexistence_corrected",
        "coexistence_community",
        "coexistence_lognormal",
        "noisy",
        "noisy_corrected",
        "noisy_community",
        "noisy_community_corrected",
        "noisy_lognormal",
    )
]
# test_quenched.py evaluates these, which are slow.
INTEGRALS = [f"quenched_{name}" for name in ("A", "B", "occupancy", "richness", "freezing")]
ONE_SPECIES = {"K_i": 9, "H": 4, "nu": 2, "p_nu": 0.6}


@pytest.fixture(scope="module")
def formulas():
    return PresenceAbsence.formulas()


def _options(name):
    return {"approximation": "corrected" if "corrected" in name else "paper"}


@pytest.mark.parametrize("name", PROBABILITIES)
@pytest.mark.parametrize(("mu_c", "width"), [(0.8, 0.3), (4, 0.5), (0.5, 0), (1, 0), (0, 0.1)])
def test_probabilities(formulas, name, mu_c, width):
    model = paper(mu_c, **{"sigma_K": 20 * width} if "lognormal" in name else {"sigma_c": width})
    method = model.p_noisy if "noisy" in name else model.p_coexistence
    scope = "community" if "community" in name else "species"
    derived = formulas[name].evaluate(25, **model.params)
    assert method(scope, **_options(name)) == pytest.approx(float(derived), rel=1e-10, abs=0)
    assert abs(method(scope, 25, **_options(name)) - derived) <= 1e-25 * derived


def test_a_formula_answers_at_a_vast_shape(formulas):
    # P(k, k) = 1/2 + 1/(3 sqrt(2 pi k)) + O(k^(-3/2)).
    found = formulas["p_coexistence"].evaluate(mu_c=1, sigma_c=1e-6)
    assert found == pytest.approx(0.5 + 1e-6 / (3 * (2 * np.pi) ** 0.5), rel=1e-15)


def test_mean_field(formulas):
    model, free = paper(1.5, omega=3), formulas["free_energy"]
    assert abs(formulas["occupancy"].evaluate(30, **model.params)) < 1e-28
    m = model.occupancy()
    values = free.evaluate(m=[m - 1e-4, m, m + 1e-4], **model.params)
    assert values.argmin() == 1
    s = {symbol.name: symbol for symbol in free.expr.free_symbols}
    shift = s["omega"] * sp.log(s["lam"]) / s["mu_K"]
    printed = (1 + sp.tanh(s["mu_K"] / (2 * s["omega"]) * (1 + shift - s["mu_c"] * s["m"]))) / 2
    assert sp.expand(formulas["occupancy"].expr.rhs - printed) == 0


def test_richness(formulas):
    model, n = paper(2.5, S=8, omega=7), np.arange(9)
    derived = formulas["richness"].evaluate(n=n, **model.params)
    assert model.richness().pmf(n) == pytest.approx(derived, rel=1e-12, abs=0)


@pytest.mark.parametrize("form", ["gaussian", "bernoulli", "full"])
def test_kappa(formulas, form):
    model = paper(2, S=4, sigma_c=1, sigma_K=30).draw(rng=2)
    derived = formulas[f"kappa_{form}"].evaluate(i=range(4), **model.params)
    assert model.kappa(form) == pytest.approx(derived, rel=1e-12)


@pytest.mark.parametrize("name", ["threshold", "threshold_corrected", "threshold_lognormal"])
def test_threshold(formulas, name):
    model = paper(3, **{"sigma_K": 40} if "lognormal" in name else {"sigma_c": 0.4})
    assert model.threshold(**_options(name)) == pytest.approx(
        formulas[name].evaluate(**model.params)
    )


@pytest.mark.parametrize(
    "name",
    [*PROBABILITIES, "threshold", "threshold_corrected", "threshold_lognormal", "richness"],
)
def test_a_formula_warns_of_a_spread_that_it_leaves_out(formulas, name):
    values = paper(2, sigma_c=0.4, sigma_K=20).params | ({"n": 3} if name == "richness" else {})
    spread = "sigma_c" if name.endswith(("lognormal", "richness")) else "sigma_K"
    with pytest.warns(UserWarning, match="ignores sigma_") as caught:
        found = formulas[name].evaluate(**values)
    assert 0 <= found < float("inf")
    assert f"ignores {spread}=" in str(caught[0].message)
    assert caught[0].filename == __file__


def test_a_communitys_own_array_is_no_grid_of_values(formulas):
    own = PresenceAbsence.from_arrays([10, 8], [[0, 0.9], [0.3, 0]])
    with pytest.raises(ValueError, match="its own array K"):
        formulas["p_noisy"].evaluate(**own.params)
    resting = theory.Island.formulas()["fixed_point"]
    with pytest.raises(ValueError, match="its own array rho"):
        resting.evaluate(S=2, K=30, mu=0.5, rho=[[1, 0.9], [0.3, 1]])
    assert resting.evaluate(S=2, K=30, mu=0.5, rho=[[0.1, 0.2], [0.3, 0.4]]).shape == (2, 2)


def test_every_formula_prints_and_its_source_runs(formulas):
    community = paper(1.2, S=3, sigma_c=0.5, sigma_K=20)
    point = community.params | {"m": 0.7, "n": 2, "i": 1} | ONE_SPECIES
    arrays = {"K": [90, 100, 110], "c": [[0, 0.2, 0.3], [0.4, 0, 0.5], [0.6, 0.7, 0]]}
    for name, formula in formulas.items():
        assert formula.latex(steps=True).startswith(r"\begin{aligned}")
        if name in INTEGRALS:
            continue
        values, scope = {k: (point | arrays)[k] for k in formula.symbols}, {"mpmath": mpmath}
        exec(formula.python(), scope)
        assert float(scope[name](**values)) == pytest.approx(formula.evaluate(**values), rel=1e-12)


@pytest.mark.parametrize("erratum", theory.errata("presence_absence"), ids=lambda e: e.source)
def test_errata(erratum):
    assert erratum.check()


def test_every_formula_is_short_and_in_the_papers_notation(formulas):
    for formula in formulas.values():
        assert sp.count_ops(formula.compact) <= 30
        assert all(len(str(line)) <= 100 for line in formula.where.values())
        assert formula.compact.subs(list(formula.where.items())) == formula.expr
        # Leave out a sentence's words, but not the symbols between its dollar signs.
        mathematics = re.sub(r"(\\text{|}\$)[^$}]*", "", formula.latex(steps=True))
        assert not re.search(r"[lL]am\b|var|mean|star|ncdf", mathematics)


@pytest.mark.parametrize("name", ["p_coexistence_community", "p_coexistence_lognormal"])
def test_the_case_without_spread_survives_a_substitution(formulas, name):
    formula = formulas[name].subs(S=20, mu_c=0.5)
    assert formula.evaluate(mu_K=100, sigma_c=0, sigma_K=0) == 1


def test_every_formula_follows_the_rates(formulas, monkeypatch):
    rate = _rates.log_extinction
    # This change amounts to twice every c_ij.
    monkeypatch.setattr(_rates, "log_extinction", lambda own, load, w: rate(own, 2 * load, w))
    after = derive.__wrapped__(PresenceAbsence)
    monkeypatch.undo()

    c = np.array([[0, 0.2, 0.3], [0.4, 0, 0.5], [0.6, 0.7, 0]])
    point = {"S": 3, "mu_K": 10, "mu_c": 0.6, "sigma_c": 0.4, "sigma_K": 3, "lam": 0.1, "omega": 3}
    point |= {"m": 0.7, "n": 2, "i": 1, "K": [9, 10, 11], "c": c} | ONE_SPECIES
    same = point | {"mu_c": 1.2, "sigma_c": 0.8, "c": 2 * c, "H": 8}
    for name in INTEGRALS:
        s = formulas[name].symbols
        doubled = formulas[name].expr.xreplace({s[k]: 2 * s[k] for k in ("mu_c", "sigma_c")})
        # Integrands and fixed loads alike; the rate is in every one of their exponents.
        found, expected = (
            {sp.expand(e.exp) for e in expr.atoms(sp.exp) if e.has(s["omega"])}
            for expr in (after[name].expr, doubled)
        )
        assert found == expected != set(), name
    # The last holds for any rate of extinction.
    for name in after.keys() - {*INTEGRALS, "fluctuating_presence"}:
        formula = after[name]
        found, expected, old = (
            f.evaluate(**{key: values[key] for key in f.symbols})
            for f, values in ((formula, point), (formulas[name], same), (formulas[name], point))
        )
        # The Hubbell point fixes mu_c at 1, so two competitors now take 2/3 of mu_K each.
        expected = -10 / 3 if name == "hubbell_capacity" else expected
        assert found == pytest.approx(expected, rel=1e-12, abs=0), name
        assert found != old, name


@pytest.mark.parametrize("name", ["threshold", "p_noisy_corrected", "p_noisy_lognormal"])
def test_a_derivative_follows_the_occupancy(formulas, name):
    point = {"S": 5, "mu_K": 10, "omega": 3}
    point |= {"sigma_K": 3} if "lognormal" in name else {"sigma_c": 0.4}
    low, high = formulas[name].evaluate(mu_c=[1.49999, 1.50001], **point)
    slope = formulas[name].diff("mu_c").evaluate(mu_c=1.5, **point)
    assert slope == pytest.approx((high - low) / 2e-5, rel=1e-6, abs=0)
