import warnings

import mpmath
import numpy as np
import pytest
import scipy

import sim
from tests.theory.presence_absence.independent import paper, precise
from theory import PresenceAbsence, RefusalError
from theory.presence_absence import _fluctuating, _quenched
from theory.presence_absence._accuracy import accuracy

BOTH = paper(1, sigma_c=0.3, sigma_K=30)
TURNING = paper(3, S=60, sigma_c=0.8)


@pytest.fixture(scope="module")
def formulas():
    return PresenceAbsence.formulas()


def _laws(model):
    """Return SciPy's laws of K and H at the solution's A and B, and those two."""
    found, share = _quenched.solve(model).moments, 1 - 1 / model.S
    A, B = model.mu_K * found.A, model.mu_K**2 * found.B
    mean, variance = share * model.mu_c * A, share * model.sigma_c**2 * B
    ratio = 1 + (model.sigma_K / model.mu_K) ** 2
    capacity = scipy.stats.lognorm(np.log(ratio) ** 0.5, scale=model.mu_K / ratio**0.5)
    return capacity, scipy.stats.gamma(mean**2 / variance, scale=variance / mean), A, B


@pytest.mark.parametrize(
    ("model", "expected"),
    [(paper(1, S=100, sigma_K=50), 59.4), (paper(1, S=100, sigma_c=0.6), 73.6), (BOTH, 14.2)],
)
def test_reference_values(model, expected):
    assert round(model.S * model.occupancy("quenched"), 1) == expected
    assert model.mean_richness("quenched") == model.S * model.occupancy("quenched")


def test_both_spreads_against_the_trapezoid_rule():
    model = paper(2, sigma_c=0.7, sigma_K=40, omega=25, lam=0.2)
    capacity, load, A, B = _laws(model)
    K, H = np.geomspace(1, 1e4, 400), np.geomspace(1e-5, 1e4, 600)
    weights = np.outer(K * capacity.pdf(K), H * load.pdf(H))
    weights /= weights.sum()
    p = scipy.special.expit((K[:, None] - H) / 25 + np.log(0.2))
    by_K, m = (weights * p).sum(axis=1), (weights * p).sum()
    assert [by_K @ K, by_K @ K**2, m] == pytest.approx([A, B, model.occupancy("quenched")], 1e-10)
    assert model.freezing("quenched") == pytest.approx(4 * (weights * (p - m) ** 2).sum(), 1e-10)
    own = by_K / weights.sum(axis=1)
    assert model.occupancy("quenched", K=K[::20]) == pytest.approx(own[::20], 1e-10)


@pytest.mark.filterwarnings("ignore:the quenched mean field is not to be trusted")
@pytest.mark.parametrize(("sigma_c", "omega"), [(0.02, 1e-11), (3, 1e-250)])
def test_a_sharp_step_leaves_the_gamma_distribution_function(sigma_c, omega):
    model = paper(2, sigma_c=sigma_c, sigma_K=30, omega=omega)
    capacity, load, A, _ = _laws(model)
    z = np.linspace(-9, 9, 6001)
    K, weights = capacity.median() * np.exp(capacity.args[0] * z), scipy.stats.norm.pdf(z) * 0.003
    m = weights @ load.cdf(K)
    assert [m, weights @ (K * load.cdf(K))] == pytest.approx(
        [model.occupancy("quenched"), A], 1e-10
    )
    assert model.freezing("quenched") == pytest.approx(4 * m * (1 - m), 1e-9)


def test_a_rare_species_keeps_its_digits():
    # Where p is small it is lam exp((K - H)/omega), whose mean is a Laplace transform.
    model = paper(2, sigma_c=0.02, omega=0.5)
    load = _laws(model)[1]
    expected = 0.01 * np.exp(10 / 0.5) * (1 + load.var() / load.mean() / 0.5) ** -load.args[0]
    assert model.occupancy("quenched", K=10) == pytest.approx(expected, rel=1e-10, abs=0)
    assert expected < 1e-70


@pytest.mark.parametrize("method", ["quenched", "fluctuating"])
@pytest.mark.parametrize("values", [{}, {"S": 1}, {"sigma_c": 1e-9}, {"sigma_K": 1e-7}])
def test_without_spread_it_is_eq_a4_with_one_competitor_fewer(method, values):
    model = paper(1.5, omega=3, **values)
    expected = model.subs(mu_c=1.5 * (1 - 1 / model.S)).occupancy()
    tolerance = 1e-12 if method == "quenched" else 1e-4
    assert model.occupancy(method) == pytest.approx(expected, abs=tolerance)
    assert model.freezing(method) < tolerance


def test_the_scale_of_the_load_has_one_solution():
    # The scale that the moments imply falls as the scale assumed rises.
    pool, implied = _quenched.pool_of(paper(4, sigma_c=1, sigma_K=100)), []
    for scale in pool.scale * np.geomspace(1, 100, 4):

        def moments(A, scale=scale):
            return pool.moments(pool.step, pool.load(A, scale), 3)

        implied.append(pool.next_scale(moments(_quenched.balance(moments, 1e-5))))
    assert (np.diff(implied) < 0).all()


def test_given_capacities_stand_in_for_the_lognormal():
    K = _laws(BOTH)[0].ppf((np.arange(100) + 0.5) / 100)
    given = PresenceAbsence(100, 1, 1, sigma_c=0.3, K=K)
    expected = BOTH.subs(S=100).occupancy("quenched", K=K)
    assert given.occupancy("quenched") == pytest.approx(expected, abs=0.003)
    assert given.mean_richness("quenched") == pytest.approx(
        given.occupancy("quenched").sum(), 1e-10
    )


def test_digits_against_mpmath():
    model, ctx = paper(2, sigma_K=20, omega=30, lam=0.5), precise(25)
    found, z = model.mean_richness(dps=20), ctx.sqrt(ctx.log(ctx.mpf(26) / 25))
    scores = ctx.linspace(-12, 12, 97)
    nodes = [(100 * ctx.exp(z * (t - z / 2)), ctx.npdf(t) / 4) for t in scores]

    def mean(A, power):
        return sum(w * K**power / (1 + 2 * ctx.exp((A * 19 / 10 - K) / 30)) for K, w in nodes)

    assert abs(20 * mean(ctx.findroot(lambda A: mean(A, 1) - A, 40), 0) - found) < 1e-19
    assert model.mean_richness() == pytest.approx(float(found), 1e-12)


def test_digits_with_random_interactions():
    model = paper(2, sigma_c=0.5, omega=30)
    for method in (model.occupancy, model.freezing):
        assert float(method("quenched", 9)) == pytest.approx(method("quenched"), 1e-9)
    assert paper(2).freezing("quenched", 20) == 0


def test_the_formulas_agree_with_the_numerical_code(formulas):
    def by_source(name, model, **more):
        formula, scope = formulas[f"quenched_{name}"], {"mpmath": mpmath}
        solved = {k: formulas[f"quenched_{k}"].evaluate(**model.params) for k in "AB"}
        exec(formula.python(), scope)
        values = model.params | solved | more
        found = scope[f"quenched_{name}"](**{k: values[k] for k in formula.symbols})
        assert formula.evaluate(**model.params, **more) == pytest.approx(float(found), 1e-10)
        return float(found)

    model = paper(2, sigma_c=0.5, omega=30)
    assert by_source("richness", model) == pytest.approx(model.mean_richness("quenched"), 1e-10)
    model = paper(2, sigma_K=40, omega=30)
    assert by_source("freezing", model) == pytest.approx(model.freezing(), 1e-10)
    by_source("B", model)
    by_source("A", paper(2))
    expected = BOTH.occupancy("quenched", K=70)
    assert by_source("occupancy", BOTH, K_i=70) == pytest.approx(expected, 1e-10)
    with pytest.raises(RefusalError, match="double integral"):
        formulas["quenched_richness"].evaluate(A=70, B=9000, **BOTH.params)
    with pytest.raises(RefusalError, match="further algebra"):
        formulas["quenched_richness"].diff("lam", hold=True).evaluate(**BOTH.params)


def test_a_load_that_is_drawn_anew_against_its_master_equation(formulas):
    lam, turnover, shares, rates = 0.3, 2, np.array([0.25, 0.75]), np.array([5, 0.01])
    flow = np.kron(turnover * lam * (np.tile(shares, (2, 1)) - np.eye(2)), np.eye(2))
    flow += scipy.linalg.block_diag(*([[-lam, lam], [rate, -rate]] for rate in rates))
    law = scipy.linalg.null_space(flow.T)[:, 0]
    held = shares @ (3 * lam / (3 * lam + rates))
    derived = formulas["fluctuating_presence"].evaluate(p_nu=held, nu=turnover)
    assert derived == pytest.approx(law[1::2].sum() / law.sum(), 1e-12)
    assert _fluctuating.lagging(held, turnover) == pytest.approx(derived, 1e-12)


def test_the_fluctuating_solution_against_sampling():
    found, rng = _fluctuating.solve(TURNING), np.random.default_rng(1)
    lasting, passing, turnover = found.load, found.step.passing, found.step.turnover
    levels = (np.arange(800)[:, None] + rng.random((800, 2))) / 800
    H, extra = (
        load.scale * scipy.special.gammaincinv(load.shape, level)
        for load, level in zip((lasting, passing), levels.T, strict=True)
    )
    odds = 100 * (1 - H[:, None] - extra) + np.log(0.01 * (1 + turnover))
    m = _fluctuating.lagging(scipy.special.expit(odds).mean(axis=1), turnover).mean()
    assert TURNING.occupancy("fluctuating") == pytest.approx(m, abs=3e-4)
    assert TURNING.occupancy("fluctuating", K=100) == pytest.approx(m, abs=3e-4)
    assert lasting.mean + passing.mean == pytest.approx(3 * 59 / 60 * m, abs=1e-3)


@pytest.mark.parametrize("model", [TURNING, paper(1.2, S=60, sigma_c=1.4, sigma_K=140)])
def test_against_simulation(model):
    run = sim.simulate(model, time=1e4, burn_in=3e3, replicates=40, rng=1, threads=1)
    M, alpha = run.mean_richness(), run.freezing()

    def misses(other, method):
        error = other.mean_richness(method) - M, other.freezing(method) - alpha * 40 / 39
        return np.abs(error) - 3 * np.array([M.error, alpha.error])

    for method in ("quenched", "fluctuating"):
        assert (misses(model, method) < accuracy(model, method)).all()
    assert abs(model.mean_richness() - M) < abs(model.mean_richness("quenched") - M) - M.error
    wrong = model.subs(mu_c=1.5 * model.mu_c)
    assert misses(wrong, "fluctuating")[0] > accuracy(wrong, "fluctuating").mean_richness


@pytest.mark.parametrize("values", [{"omega": 1e-250}, {"omega": 1e4, "lam": 1e-6, "mu_c": 0.04}])
def test_the_fluctuating_method_at_extremes(values):
    model = paper(1, sigma_c=0.3).subs(**values)
    assert model.occupancy("fluctuating") == pytest.approx(model.occupancy("quenched"), rel=0.01)


@pytest.mark.parametrize("values", [{"S": 4}, {"sigma_c": 3}, {"lam": 2}, {"K": [90] * 20}])
def test_no_accuracy_is_stated_beyond_what_was_measured(values):
    assert accuracy(BOTH.subs(**values)) is None


@pytest.mark.parametrize(
    ("values", "reason"),
    [({"sigma_K": 300}, "above 2"), ({"sigma_c": 5}, "above 2"), ({"mu_c": 200}, "the last one")],
)
def test_it_warns_where_it_is_poor(values, reason):
    model = paper(2).subs(**values)
    for call in (model.mean_richness, model.freezing, model.occupancy):
        with pytest.warns(UserWarning, match=reason) as caught:
            call("quenched")
        assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error")
def test_it_does_not_warn_of_species_that_are_rare_by_themselves():
    assert paper(2, sigma_K=30, omega=100, lam=1e-4).mean_richness() < 0.01


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PresenceAbsence.from_arrays([9, 9], [[0, -1], [-1, 0]]).freezing(), "its own c"),
        (lambda: BOTH.occupancy("quenched", 20), "leave dps out"),
        (lambda: BOTH.freezing(dps=20), "takes no dps"),
        (lambda: TURNING.mean_richness(dps=20), "use method='quenched'"),
        (lambda: paper(2, K=np.arange(1, 21)).mean_richness(), "or method='quenched'"),
        (lambda: TURNING.occupancy("quenched", 20, K=5), "leave dps out"),
        (lambda: TURNING.occupancy("quenched", 101), "at most dps=100"),
        (lambda: BOTH.occupancy(K=5), "use method='quenched'"),
        (lambda: BOTH.occupancy("quenched", K=[5, -1]), "K"),
        (lambda: BOTH.richness("quenched"), "mean_richness"),
        (lambda: BOTH.subs(sigma_K=1e5).mean_richness(), "sigma_K"),
        (lambda: BOTH.subs(lam=1e-20, omega=100).mean_richness(), "1e-12"),
        (lambda: paper(2, omega=1e-12).occupancy("quenched"), "larger omega"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_small_pool_warns_near_its_threshold_and_at_the_callers_line():
    model = paper(1.5, sigma_K=30)
    with pytest.warns(UserWarning, match="differs between draws") as caught:
        model.occupancy("quenched", K=90)
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        model.occupancy("quenched", K=[70, 120])
        model.subs(S=10_000).occupancy("quenched", K=90)

    draws = 120
    run = sim.simulate(model, time=3000, replicates=draws, rng=1)
    loads = [run.drawn(k).K @ run.occupancy(k).value * model.mu_c / model.S for k in range(draws)]
    seen, allowed = np.std(loads), 4 / np.sqrt(2 * draws)
    assert model.mu_K * _quenched.scatter(model) == pytest.approx(seen, rel=allowed)
    assert model.mu_K * _quenched.scatter(model.subs(S=80)) != pytest.approx(seen, rel=allowed)
