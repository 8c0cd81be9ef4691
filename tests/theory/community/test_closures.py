import json
import warnings
from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy as sp

from tests.theory.community import plain
from theory import BirthDeath, Community, ConvergenceError, Island, RefusalError
from theory.community import _product
from validate import ks

n, J = sp.symbols("n J")
# Runs of 4e8 events, and the closure, both computed apart from this package.
RUNS = {r["name"]: r for r in json.loads(Path(__file__).with_name("long_runs.json").read_text())}
RATES = {
    "theta-logistic": (0.05 + 2 * n, n * (1 + ((0.5 * n + 0.5 * J) / 60) ** 2)),
    "competition on births": (0.1 + 3 * n / (1 + 2 * (0.7 * n + 0.3 * J) / 50), n),
    "Allee effect": (0.3 + 2 * n**2 / (n + 1), n * (1 + (0.6 * n + 0.4 * J) / 60)),
    "rare advantage": (0.02 + 2 * n * (1 - 0.8 * n / (J + 1)), n * (1 + J / 100)),
    "priority effect": (0.2 + 2 * n, n * (1 + (1.3 * J - 0.3 * n) / 40)),
}
# Small enough for the plain solvers, each with the largest total that they need.
SMALL = {
    "share": (0.3 + 2 * n * (1 - n / (2 * J)), n * (1 + J**2 / 16), 24),
    "root": (0.4 + 2 * n, n * (1 + sp.sqrt(n + J) + J**2 / 20), 24),
    "kink": (0.2 + 3 * n * sp.Max(0, 1 - (n + J) / 9), n * (1 + J / 4), 22),
    "sites": ((0.3 + 2 * n) * (1 - J / 12), n * (1 + n / (J + 1)) / 2, 12),
    "territories": ((0.3 + 2 * n) * (1 - n / 4), n * (1 + (n + J) / 9) / 2, 12),
    "cancelling": (0.4 + 2 * n, n * (1 + (J - n) ** 2 + n**2 / 9), 26),
}
REVERSIBLE = {
    "neutral": (0.3 + 2 * n, n * (1 + (J / 3) ** 1.5), 30),
    "both": ((0.3 + 2 * n) * sp.exp(-J / 5), n * (1 + n / 6), 24),
    "sites": ((0.3 + n**2 / (n + 1)) * (1 - J / 9), n / 3, 9),
    "immigration alone": (0.8 / (1 + J / 5), n, 16),
    "switches": (sp.Max(0, (0.3 + n) * (1 - J / 9)), sp.Piecewise((n, J < 4), (3 * n, True)), 9),
}
pytestmark = pytest.mark.filterwarnings("ignore:the product closure is not to be trusted")


def reference(name):
    return Community(*RATES[name], n, J, RUNS[name]["S"])


def functions(birth, death):
    both = [sp.lambdify((n, J), rate, "math") for rate in (birth, death)]
    return (lambda k, total: max(both[0](k, max(total, 1e-300)), 0)), both[1]


@pytest.mark.parametrize("name", RUNS)
def test_the_closure_against_long_runs(name):
    model, run = reference(name), RUNS[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sad, richness = model.sad(), model.richness()
    assert sad.pmf(0) == pytest.approx(run["closure"]["absent"], abs=1e-6)
    assert model.imbalance() == pytest.approx(run["closure"]["imbalance"], abs=1e-5)
    sound = name != "rare advantage"
    assert (ks(sad, run["sad"]) < 0.004) == (ks(richness, run["richness"]) < 0.02) == sound
    assert ["sim.simulate" in str(w.message) for w in caught] == [True] * 2 * (not sound)
    assert ks(model.sad("mean-field"), run["sad"]) > 0.004


def test_a_factor_for_each_richness_mends_the_model_that_the_closure_fails():
    model, run = reference("rare advantage"), RUNS["rare advantage"]
    sad, richness = model.sad("by-richness"), model.richness("by-richness")
    assert ks(sad, run["sad"]) < 0.001
    assert ks(richness, run["richness"]) < 0.01
    assert richness.mean() == pytest.approx(model.mean_richness("by-richness"), rel=1e-8)
    assert -np.inf < sad.logpmf(400) < sad.logpmf(200) < -50


@pytest.mark.parametrize("name", ["share", "root", "kink", "sites", "cancelling"])
def test_the_closure_against_its_plain_iteration(name):
    birth, death, top = SMALL[name]
    model = Community(birth, death, n, J, 4)
    W, imbalance = plain.closure(*functions(birth, death), 4, top if name == "sites" else top + 8)
    assert model.sad().pmf(range(12)) == pytest.approx(W.sum(axis=1)[:12], rel=1e-7)
    assert model.imbalance() == pytest.approx(imbalance, rel=1e-6)
    onward = sum(W[0, total] * functions(birth, death)[0](0, total) for total in range(len(W)))
    assert model.passage_time(0, 0) == pytest.approx(1 / onward, rel=1e-7)


@pytest.mark.parametrize(("name", "S"), [*((name, 2) for name in SMALL), ("territories", 3)])
def test_the_master_equation_against_the_whole_lattice(name, S):
    birth, death, top = SMALL[name]
    model, rates = Community(birth, death, n, J, S), functions(birth, death)
    states, law = plain.lattice(*rates, S, top)
    sad = np.bincount(states[:, 0], law)
    assert model.sad("exact").pmf(range(12)) == pytest.approx(sad[:12], abs=1e-11)
    richness = np.bincount((states > 0).sum(axis=1), law)
    assert model.richness("exact").pmf(range(S + 1)) == pytest.approx(richness, abs=1e-11)
    spread = np.cov(states.T, aweights=np.abs(law))
    assert model.correlations("exact").pair == pytest.approx(spread[0, 1] / spread[0, 0])
    arrivals = sum(p * rates[0](0, s.sum()) for s, p in zip(states, law, strict=True) if not s[0])
    assert model.passage_time(0, 0, "exact") == pytest.approx(1 / arrivals)
    assert ks(model.sad("by-richness"), model.sad("exact")) < 0.01


@pytest.mark.parametrize("name", REVERSIBLE)
def test_reversible_rates_are_solved_exactly(name):
    birth, death, top = REVERSIBLE[name]
    model = Community(birth, death, n, J, 3)
    states, law = plain.lattice(*functions(birth, death), 3, top)
    sad, richness = np.bincount(states[:, 0], law), np.bincount((states > 0).sum(axis=1), law)
    assert model.sad().pmf(range(9)) == pytest.approx(sad[:9], rel=1e-8)
    assert model.richness().pmf(range(4)) == pytest.approx(richness, rel=1e-8)
    assert float(model.sad(dps=20).pmf(3)) == pytest.approx(sad[3], rel=1e-8)
    assert model.imbalance() < 1e-11
    joint = model.formulas()["joint"].evaluate(n=[2, 0, 3])
    assert joint == pytest.approx(law[(states == [2, 0, 3]).all(axis=1)][0], rel=1e-8)


def island(S, K, mu, rho):
    return Community(mu + 2 * n, n * (1 + ((1 - rho) * n + rho * J) / K), n, J, S)


@pytest.mark.parametrize(
    "values",
    [(30, 100, 0.001, 0.75), (30, 100, 0.1, 1), (5, 20, 2, 0), (1, 9, 1, 0.5), (900, 16, 1, 2**-9)],
)
def test_linear_rates_give_the_island(values):
    ours, theirs = island(*values), Island(*values)
    far = np.arange(0, 4 * values[1], 7)
    assert ours.sad().logpmf(far) == pytest.approx(theirs.sad().logpmf(far), abs=1e-8)
    assert ours.regime() == theirs.regime()
    assert ours.passage_time(9, 0) == pytest.approx(theirs.passage_time(9, 0), rel=1e-8)
    assert ours.fixed_point(30) == theirs.fixed_point(30)
    if 1 < values[0] < 100:
        assert ours.correlations() == pytest.approx(theirs.correlations(), abs=1e-9)
        assert ks(ours.richness(), theirs.richness()) < 1e-9


@pytest.mark.parametrize(("rho", "method"), [(0.5, "mean-field"), (1, "product")])
def test_digits_against_the_islands_closed_forms(rho, method):
    ours, theirs = island(4, 8, 0.25, rho), Island(4, 8, 0.25, rho)
    with mpmath.workdps(40):
        for value in (
            lambda m: m.sad(method, 30).pmf(5),
            lambda m: m.mean_richness(method, 30),
            lambda m: m.passage_time(5, 0, method, 30),
        ):
            assert abs(value(ours) / value(theirs) - 1) < 1e-29


def test_a_second_well_far_from_the_first_is_found():
    # Below a total of 60 the community dwindles, yet nearly all of its time is spent above it.
    growth = sp.Piecewise((sp.Rational(1, 3), J < 60), (2, True))
    model = Community((0.2 + n) * growth, n * (1 + J / 500), n, J, 5)
    total = BirthDeath((1 + J) * growth, J * (1 + J / 500), J).sad()
    assert total.cdf(60) < 1e-20
    assert 5 * model.sad().mean() == pytest.approx(total.mean(), rel=1e-9)


def test_several_mean_fields_are_chosen_by_number():
    model = Community(0.02 + 3 * n * J**2 / (J**2 + 900), n * (1 + (n + J) / 100), n, J, 10)
    with pytest.raises(RefusalError, match="3 self-consistent solutions"):
        model.sad("mean-field")
    with pytest.raises(RefusalError, match="3 fixed points"):
        model.fixed_point()
    for k in (0, 2):
        law, x = model.sad("mean-field", solution=k), model.fixed_point(solution=k)
        held = BirthDeath(*(r.subs(J, n + 9 * law.mean()) for r in (model.birth, model.death)), n)
        assert held.sad().mean() == pytest.approx(law.mean())
        assert abs((model.birth - model.death).subs({n: x, J: 10 * x})) < 1e-12


def test_the_richness_warns_where_only_invasions_are_out_of_balance():
    crowd = (0.7 * n + 0.3 * J) / 20
    model = Community(0.1 / (1 + J) + 2 * n, n * (1 + crowd), n, J, 2)
    exact = model.richness("exact")
    with pytest.warns(UserWarning, match="invasions and extinctions"):
        plain_error = ks(model.richness(), exact)
    assert model.imbalance() < 0.005
    assert plain_error > 3 * ks(model.richness("by-richness"), exact)


def test_queues_that_share_a_server_are_bounded_by_it():
    served = sp.Piecewise((0, n < 1), (2 + 1 / (1 + J), True))
    model = Community(1, served, n, J, 2)
    states, law = plain.lattice(*functions(sp.S.One, served), 2, 60)
    assert model.sad().pmf(0) == pytest.approx(law[states[:, 0] == 0].sum(), rel=1e-8)
    assert model._master.sad.pmf(0) == pytest.approx(model.sad().pmf(0), rel=1e-8)
    assert Community(1, served, n, J, 20).sad().mean() == pytest.approx(1, rel=0.1)


def test_the_richness_of_species_that_do_not_limit_themselves():
    model = Community(0.79 + 0.73 * n, n * (1 + (J - n) / 24), n, J, 30)
    assert model.richness().mean() == pytest.approx(model.mean_richness(), rel=1e-9)


def test_the_closure_warns_of_two_wells_whose_odds_it_cannot_know():
    model = Community(0.05 + 4 * n * J**2 / (J**2 + 100), n * (1 + (J + 2 * n) / 36), n, J, 2)
    with pytest.warns(UserWarning, match="two stable states"):
        assert ks(model.sad(), model.sad("exact")) > 0.02
    assert model.imbalance() < 0.005
    # Here too the total has two modes, but one invader leads from one to the other.
    competing = island(2, 40, 0.01, 0.25)
    assert competing._closure.imbalance.doubt("richness") == ""


def test_the_closure_converges_where_the_total_all_but_tells_the_abundance():
    model = Community(0.05 + 4 * n**2 / (n + 25), n * (1 + (n + J) / 60), n, J, 2)
    assert model.sad().mean() == pytest.approx(model.sad("exact").mean(), rel=1e-4)


def test_an_iteration_that_stalls_is_not_taken_for_a_solution(monkeypatch):
    monkeypatch.setattr(_product.Stepper, "next", lambda self, now, *rest: now)
    monkeypatch.setattr(_product, "MAX_ROUNDS", 40)
    with pytest.raises(ConvergenceError, match="did not converge"):
        Community(*SMALL["share"][:2], n, J, 4).sad()


@pytest.mark.filterwarnings("ignore:the product closure")
def test_the_closure_gets_past_a_shallow_minimum_of_its_residual():
    death = n * (1 + 1.6 * (0.164 * n + 0.836 * J) / 40.37)
    model = Community(0.0652 + 4 * n * J**2 / (J**2 + 27.4**2), death, n, J, 3)
    # The community is nearly always empty, where immigration and death give Poisson's law.
    assert model.sad().mean() == pytest.approx(0.0652 / (1 + 1.6 / 40.37), rel=0.01)
