import math

import numpy as np
import pytest
import scipy

import sim
import theory
import validate
from tests.theory.time_averaged.reference import FIG1, POINTS
from theory import RefusalError
from theory.time_averaged import _odds, _trust
from theory.time_averaged._odds_formulas import _constant

Model = theory.TimeAveragedNeutral
FEW, BOTH = Model(10, 1e4, 0.1, 0.05), Model(60, 1e5, 0.2, 0.08, sigma_d=1)
LEVELS = np.array([1e-200, 1e-12, 0.1, 0.5, 0.9, 1 - 1e-4])
untrusted = pytest.mark.filterwarnings("ignore:the closure is not to be trusted")


def constants(model):
    return [_constant(name, model, 27) for name in ("c0", "c1")]


@pytest.mark.parametrize(
    ("model", "shape", "simpson", "d", "median"),
    [
        (FIG1, [-1.176, 0.899], 0.3240, 0.003440, 357.4),
        (FEW, [-0.539, 0.556], 0.4041, 0.0008447, 259.1),
        (BOTH, [-0.981, 1.114], 0.3476, 0.002202, 68.49),
    ],
)
def test_the_solutions_of_a_separate_program(model, shape, simpson, d, median):
    found = model.solve("odds")
    assert constants(model) == pytest.approx(shape, abs=1e-3)
    ours = found.simpson, found.d, model.sad("odds").ppf(0.5)
    assert ours == pytest.approx((simpson, d, median), rel=3e-4)
    assert (found.method, found.phase, found.warnings) == ("odds", "dominance", ())
    assert found.alpha * found.sigma2 == pytest.approx(2 * model.mu)
    assert (found.beta - 1) * found.sigma2 == pytest.approx(2 * found.d)


@pytest.mark.parametrize("point", POINTS, ids=lambda p: f"{p.S}-{p.K:g}-{p.sigma_e}")
def test_long_runs(point):
    found = point.model.solve("odds")
    assert found.d == pytest.approx(point.d, rel=0.02)
    assert found.alpha == pytest.approx(point.alpha, rel=0.031)
    assert abs(found.beta - point.beta) < (0.02 if 8 * point.d < 0.03 else 0.04)
    assert abs(found.beta - point.beta) < found.accuracy
    if point in POINTS[::4]:
        assert point.model.evenness(method="odds") == pytest.approx(point.evenness, rel=0.12)


@pytest.mark.parametrize("model", [FEW, BOTH])
def test_the_law_and_its_identities_by_an_ode_solver(model):
    found, law, (c0, c1) = model.solve("odds"), model.sad("odds"), constants(model)
    S, J = model.S, model.K * (1 + found.d)
    m, g = (rate / (J * model.sigma_e**2) for rate in (model.mu, model.sigma_d**2))

    def slopes(u, state):
        x, rest = 1 / (1 + math.exp(-u)), 1 / (1 + math.exp(u))
        y = scipy.special.expit(c0 + c1 * math.sqrt(m / (x + g)) + math.log(rest) / 2)
        drift = (m - g / 2) / x - (m * (S - 1) - g / 2) / rest - (1 - y) / 2
        variance = 1 + y + g / (x * rest)
        p = math.exp(state[0]) / variance
        return [2 * drift / variance, p, p * x, p * x * x, p * rest**2 * y]

    n = law.ppf([1e-13, 0.3, 1 - 1e-13])
    u = np.log(n / (J - n))
    start = [-25 - math.log(slopes(u[0], [0])[1]), 0, 0, 0, 0]
    path = scipy.integrate.solve_ivp(
        slopes, u[[0, 2]], start, "DOP853", u[1:], rtol=1e-12, atol=1e-12
    ).y
    _, _, mean, square, rivals = path[:, 1] / path[1, 1]
    assert [S * mean, (S - 1) * square / rivals] == pytest.approx([1, 1], rel=1e-9)
    assert found.simpson == pytest.approx(S * square, rel=1e-9)
    assert found.d / model.sigma_e**2 == pytest.approx(S * m + (1 - S * square - g) / 2, rel=1e-9)
    assert [law.mean(), law.var()] == pytest.approx([J * mean, J**2 * (square - mean**2)], rel=1e-9)
    assert path[1, 0] / path[1, 1] == pytest.approx(0.3, rel=1e-9)
    density = slopes(u[1], path[:, 0])[1] / path[1, 1] * J / (n[1] * (J - n[1]))
    assert law.pdf(n[1]) == pytest.approx(density, rel=1e-9)


@untrusted
@pytest.mark.parametrize(("S", "shape"), [(12, 1), (3, 0.01), (1000, 50), (10**5, 0.3)])
def test_without_environmental_noise_the_share_has_a_beta_law(S, shape):
    model = Model(S, 1e6, shape / 2, 0, sigma_d=1)
    found, law = model.solve("odds"), model.sad("odds")
    J, others = model.K * (1 + found.d), shape * (S - 1)
    exact = scipy.stats.beta(shape, others, scale=J)
    assert found.simpson == pytest.approx((shape + 1) / (S * shape + 1), rel=1e-11)
    assert (found.sigma2, found.beta) == (0, math.inf)
    n = J * np.array([1e-290, 1e-9, 0.3 / S, 1 / S, 2 / S, min(200 / S, 0.99)])
    for name in ("logpdf", "cdf", "sf"):
        assert getattr(law, name)(n) == pytest.approx(getattr(exact, name)(n), rel=1e-9, abs=1e-300)
    at_zero = {1: others / J, 50: 0}.get(shape, math.inf)
    ends = [0, at_zero, math.inf if others < 1 else 0, 0]
    assert law.pdf([-1, 0, law.ppf(1), 2 * J]) == pytest.approx(ends)
    peak = max(shape - 1, 0) / (shape + others - 2) * J
    assert law.modes() == pytest.approx([0, J] if others < 1 else [peak], rel=1e-11)


@untrusted
@pytest.mark.parametrize("mu", [1e-3, 2, 500])
def test_the_odds_of_a_pair_have_the_generalised_inverse_gaussian_law(mu):
    model = Model(2, 1e4, mu, 0.03)
    law, J = model.sad("odds"), model.K * (1 + model.solve("odds").d)
    exact = scipy.stats.geninvgauss(0, 2 * mu / (J * 0.03**2))
    n = np.append(law.ppf(LEVELS[:-1]), 1e-100)
    assert law.logpdf(n) == pytest.approx(exact.logpdf(n / (J - n)) + np.log(J / (J - n) ** 2))
    assert law.sf(J - n[1:-1]) == pytest.approx(LEVELS[1:-1], rel=1e-7, abs=0)
    assert len(law.modes()) == (1 if mu == 500 else 2)


@pytest.mark.parametrize("model", [FIG1, BOTH, Model(10**5, 1e6, 1e3, 1e-3)])
def test_the_law_is_consistent(model):
    law, J = model.sad("odds"), model.K * (1 + model.solve("odds").d)
    n = law.ppf(LEVELS[bool(model.sigma_d) :])
    assert law.cdf(n) == pytest.approx(LEVELS[bool(model.sigma_d) :], rel=1e-7, abs=0)
    assert law.cdf(n) + law.sf(n) == pytest.approx(1, rel=1e-13)
    assert law.ppf([0, 1]) == pytest.approx([0, J], rel=1e-15, abs=0)
    assert list(law.cdf([-1, 0, 1.001 * J, math.inf])) == [0, 0, 1, 1]
    assert isinstance(law.sf(3), float)
    assert law.pdf(np.ones((2, 3))).shape == (2, 3)
    assert scipy.stats.kstest(law.rvs(2000, rng=1), law.cdf).pvalue > 1e-3
    (mode,) = law.modes()
    assert law.logpdf(mode) > law.logpdf([mode * (1 - 1e-6) - 1e-9, mode * (1 + 1e-6) + 1e-9]).max()


def test_alpha_and_beta_are_those_of_the_nearest_inverse_gamma_law():
    found, n = FEW.solve("odds"), FEW.sad("odds").rank_abundance(20_000)
    shape, _, scale = scipy.stats.gamma.fit(1 / n, floc=0)
    assert (found.alpha, found.beta) == pytest.approx((1 / scale, 1 + shape), rel=1e-4)


@untrusted
@pytest.mark.parametrize("model", [FIG1, Model(30, 1e8, 0.1, 0.1)])
def test_weak_demographic_noise_changes_nothing(model):
    plain, weak = model.solve("odds"), model.subs(sigma_d=1e-6).solve("odds")
    assert (weak.d, weak.sigma2) == pytest.approx((plain.d, plain.sigma2), rel=1e-8)


def test_many_even_species_have_eq_4():
    model = Model(10**9, 1e12, 5, 0.05)
    assert model.solve("odds").beta == pytest.approx(model.solve("total").beta, rel=1e-7)
    assert validate.ks(model.sad("odds"), model.sad("total")) < 1e-7
    for kind in ("finite", "infinite", "asymptote"):
        paper = model.evenness(kind, method="total")
        assert model.evenness(kind, method="odds") == pytest.approx(paper, rel=1e-4)


@untrusted
@pytest.mark.parametrize(
    "model",
    [
        Model(3, 1e12, 1e-3, 1),
        Model(10**5, 1e12, 1e-6, 0.3),
        Model(5, 10, 1e6, 1e-9),
        Model(117, 1e6, 18.5, 0.017, sigma_d=250),
        Model(13755, 1e6, 2.4e-11, 0.003, sigma_d=1.15e-3),
    ],
)
def test_extreme_communities_add_up(model):
    odds = _odds.solve(model)
    assert model.S * odds.table.mean(odds.table.local.x) == pytest.approx(1, rel=1e-10)
    assert 0.5 < odds.focal.sigma2 / model.sigma_e**2 < 2
    assert 1 / model.S <= model.evenness(method="odds") <= 0.6


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"S": 3, "mu": 5}, "below 5"),
        ({"S": 2}, "blurs the law's end"),
        ({"K": 1e6}, "one species holds most"),
        ({"S": 2000, "mu": 1e-5}, "one species holds most"),
        ({"tau": 100}, "not nearly white"),
        ({"sigma_d": 2}, "few species present"),
        ({"sigma_d": 30, "mu": 200}, "shakes the total"),
        ({"sigma_e": 0.6, "mu": 100}, "fluctuates widely"),
    ],
)
def test_it_warns_where_it_is_poor(changes, reason):
    model = FEW.subs(**changes)
    assert model.solve("odds").accuracy is None
    assert reason in " ".join(model.solve("odds").warnings)
    with pytest.warns(UserWarning, match=reason):
        model.sad("odds")


@pytest.mark.parametrize(
    ("model", "convention"),
    [(Model(10, 1e4, 4, 0.1, sigma_d=3), "stratonovich"), (Model(12, 1e4, 300, 0.4), "ito")],
)
def test_a_run_is_within_the_bounds_and_another_models_is_not(model, convention):
    run = sim.simulate(model, events=60_000, dt="longest", convention=convention, rng=1)
    batches = run.sad()._weights.cumsum(axis=1)
    noise = 4 * scipy.stats.sem(batches / batches[:, -1:]).max()

    def within(model, ito):
        found, bounds = model.solve("odds"), _trust.accuracy(model, "odds", ito=ito)
        return [
            validate.ks(run.sad(), model.sad("odds")) < bounds.sad + noise,
            abs(found.d - run.d()) < bounds.d * found.d + 4 * run.d().error,
            abs(found.beta - run.beta()) < bounds.beta + 4 * run.beta().error,
        ]

    ito = convention == "ito"
    assert all(within(model, ito))
    assert not all(within(model.subs(sigma_e=1.2 * model.sigma_e), ito))
    assert not all(within(model.subs(mu=1.2 * model.mu), ito))
    assert all(within(model, False)) != ito


@pytest.mark.parametrize(
    ("model", "sigma2"),
    [(BOTH, 1.167), (Model(53, 1e6, 198, 0.103, sigma_d=59.1), 1.152)],
)
def test_sigma2_under_demographic_noise_is_that_of_long_runs(model, sigma2):
    assert model.solve("odds").sigma2 / model.sigma_e**2 == pytest.approx(sigma2, rel=0.02)


def test_an_unconverged_iterate_is_not_returned(monkeypatch):
    monkeypatch.setattr(_odds, "_imbalance", lambda table: [1 + table.share.tilt**2, 0])
    with pytest.raises(theory.ConvergenceError, match="could not be met"):
        FEW.subs(mu=0.123).solve("odds")


def test_the_transition_line():
    curve = FIG1.boundary("transition", {"S": [100]}, {"sigma_e": (0.01, 0.03)}, method="odds")
    (noise,) = curve.y
    assert FIG1.subs(S=100, sigma_e=noise).solve("odds").beta == pytest.approx(2, rel=1e-9)
    # A long run has beta = 1.92 at 0.02.
    assert 0.017 < noise < 0.018


def test_without_any_noise():
    calm = FIG1.subs(sigma_e=0)
    found = calm.solve("odds")
    assert (found.beta, found.simpson, found.warnings) == (math.inf, 1 / 200, ())
    assert found.d == pytest.approx(calm.solve("total").d)
    assert calm.evenness(method="odds") == 101 / 200


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FIG1.solve("odds", dps=20), "takes no dps"),
        (lambda: FIG1.sad("odds", dps=20), "takes no dps"),
        (lambda: FIG1.evenness("infinite", 20, method="odds"), "takes no dps"),
        (lambda: FIG1.subs(S=1).sad("odds"), "no rival"),
        (lambda: FIG1.subs(mu=0).sad("odds"), "no stationary law"),
        (lambda: FIG1.subs(sigma_e=0).sad("odds"), "rests at 10000.6"),
        (lambda: FIG1.subs(sigma_d=2000).solve("odds"), "steady total"),
        (lambda: FIG1.subs(K=1e200).solve("odds"), "supported range"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(RefusalError, match=message):
        call()


def test_measured_values_are_not_mixed_with_the_closure():
    with pytest.raises(ValueError, match="predicts d and sigma2 itself"):
        FIG1.sad("odds", d=0.1, sigma2=0.1)
    assert FIG1.solve().simpson is None
