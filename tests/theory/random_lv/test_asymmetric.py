import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy
from hypothesis import given, settings
from numpy.testing import assert_allclose

from tests.assertions import assert_digits
from theory import ConvergenceError, RandomLV, RefusalError, strategies

COLD = RandomLV(mu=2, sigma=0.8, D=0, lam=0)
ALIKE = COLD.subs(sigma_K=0)
CYCLE = np.array([[0, 1, -1], [-1, 0, 1], [1, -1, 0]])


def iterated(model):
    """The mean, q, chi and the replicon by damped iteration, with Gauss's rule on each side."""
    nodes, shares = np.polynomial.legendre.leggauss(100)
    old, u = np.full(3, 0.1), (nodes + 1) / 2
    for _ in range(3000):
        a = 1 - model.gamma * model.sigma**2 * old[2]
        centre = model.K - model.mu * old[0]
        s = math.sqrt(model.sigma_K**2 + model.sigma**2 * old[1])
        b = (abs(centre) + 9 * s) * np.append(-(u**2), u**2)
        weights = np.tile(u * shares, 2) * np.exp(-(((b - centre) / s) ** 2) / 2)
        root = np.sqrt(b * b + 4 * a * model.lam)
        N = (b + root) / (2 * a)
        new = np.array([N, N * N, N / root, (N / root) ** 2]) @ weights / weights.sum()
        if np.abs(new[:3] / old - 1).max() < 1e-12:
            return [*new[:3], 1 - model.sigma**2 * new[3]]
        old += 0.3 * (new[:3] - old)
    raise AssertionError("the iteration did not converge")


def integrals(delta):
    w0 = mpmath.ncdf(delta)
    w1 = delta * w0 + mpmath.npdf(delta)
    return w0, w1, w0 + delta * w1


@pytest.mark.parametrize(
    "change",
    [
        {"gamma": 0.4},
        {"gamma": 0, "sigma": 1.6, "mu": 4},
        {"gamma": -1e-9},
        {"gamma": -1, "sigma": 2, "sigma_K": 0},
        {"gamma": -1, "sigma": 1.5, "mu": -1.2},
        {"gamma": -0.5, "K": -0.3, "sigma_K": 0.5, "mu": -1.5},
        {"gamma": 0.5, "lam": 0.01},
        {"gamma": -0.7, "lam": 0.01},
    ],
)
def test_against_plain_iteration(change):
    model = COLD.subs(**change)
    expected = iterated(model)
    for found in (model.solve(), model.solve(12)):
        ours = np.array([found.mean, found.q, found.chi, found.replicon], float)
        assert_allclose(ours, expected, 1e-9)
        assert found.phase == ("unique" if expected[3] > 0 else "unstable")
    law = model.sad()
    assert law.mean() ** 2 + law.var() == pytest.approx(expected[1], rel=1e-9)
    assert (
        law.sf(0) == model.time_averages().sf(0) == pytest.approx(model.solve().surviving_fraction)
    )


@pytest.mark.parametrize("gamma", [-1, Fraction(-1, 3), 0, Fraction(1, 3)])
def test_a_hundred_digits(gamma):
    # With sigma_K = 0 and Delta = 1, every quantity has a closed form.
    with mpmath.workdps(130):
        w0, w1, w2 = integrals(1)
        a = w2 / (w2 + w0 * gamma.numerator / gamma.denominator)
        model = ALIKE.subs(sigma=a / mpmath.sqrt(w2), gamma=gamma)
        density = a * (1 + 2 * w1 / a) * mpmath.npdf(1)
        assert_digits(model.solve(100).mean, w1 / (a + 2 * w1), 100)
        assert_digits(model.sad(100).pdf(0), density, 100)


@pytest.mark.parametrize("gamma", [-1, -0.5, 0, 0.5])
def test_boundaries_have_their_closed_forms(gamma):
    model, formulas = ALIKE.subs(gamma=gamma), RandomLV.formulas()
    curve = model.boundary("symmetry-breaking", {"mu": [1]}, {"sigma": (0, 4)})
    limit = formulas["stability_sigma"].evaluate(gamma=gamma)
    if gamma == -1:
        assert (curve.branches, limit) == ((), math.inf)
        assert "always stable" in curve.label
    else:
        assert_allclose([*curve.y, limit], [2**0.5 / (1 + gamma)] * 2, 1e-9)
        assert curve.label == "stability"
    for delta in (-0.2, 0.4)[gamma == -1 :]:
        w0, w1, w2 = map(float, integrals(delta))
        mu, sigma = np.array([-delta * w2 / w1, w2**0.5]) / (w2 + gamma * w0)
        at = {"Delta": delta, "gamma": gamma, "sigma_K": 0}
        derived = [formulas[f"unbounded_{name}"].evaluate(**at) for name in ("mu", "sigma")]
        assert_allclose(derived, [mu, sigma], 1e-12)
        sides = [model.subs(sigma=sigma, mu=mu + step).solve().mean for step in (-1e-7, 1e-7)]
        assert math.inf == sides[0] > sides[1] > 1e6
    around = {"sigma": (0.9 * sigma, 1.2 * sigma)}
    assert_allclose(model.boundary("unbounded", {"mu": [mu]}, around).y, [sigma], 1e-8)


def test_a_boundarys_formula_needs_no_spread_of_capacities_and_refuses_one():
    formulas = RandomLV.formulas()
    assert formulas["unbounded_mu"].evaluate(Delta=0, gamma=0.3) == 0
    assert formulas["stability_sigma"].diff("gamma").evaluate(gamma=0) == pytest.approx(-(2**0.5))
    with pytest.raises(ValueError, match="holds at sigma_K=0"):
        formulas["stability_sigma"].evaluate(gamma=0.3, sigma_K=0.2)


def test_a_boundary_may_run_along_gamma_and_across_zero():
    curve = ALIKE.boundary("stability", {"sigma": [1, 1.6]}, {"gamma": (-1, 1)})
    assert_allclose(curve.y, 2**0.5 / np.array([1, 1.6]) - 1, 1e-9)


def test_a_sparse_community_ends_at_a_fold():
    model = COLD.subs(K=-0.3, sigma_K=0.5, gamma=-0.5)
    (fold,) = model.boundary("unbounded", {"sigma": [0.8]}, {"mu": (-9, 0)}).y
    near = [model.subs(mu=fold + gap).solve() for gap in (16e-8, 4e-8, 1e-8)]
    # At a fold the solution varies as the root of the distance.
    assert np.divide(*np.diff([s.mean for s in near])) == pytest.approx(2, rel=2e-3)
    assert near[0].metastable
    assert model.subs(mu=fold - 1e-8).solve().phase == "unbounded"


def test_with_immigration_an_oscillation_can_end_the_stable_phase():
    # A drawn community of 1000 has growing modes of frequency 4 to 6 at sigma = 42, and none at 22.
    model = RandomLV(30, 42, 0, 0.1, sigma_K=0, gamma=-0.8)
    assert model.solve().replicon > 0
    assert (model.solve().phase, model.subs(sigma=22).solve().phase) == ("unstable", "unique")
    # The response at that frequency, by plain iteration over a grid of species.
    found, z = model.solve(), np.linspace(-6, 6, 600)
    b = 1 - 30 * found.mean + 42 * found.q**0.5 * z
    N = 0.2 / (np.sqrt(b * b + 0.4 * (1 + 0.8 * 42**2 * found.chi)) - b)
    weights, mean = scipy.special.softmax(-z * z / 2), found.chi
    for _ in range(300):
        each = 1 / (6j / N + 1 + 0.1 / N**2 + 0.8 * 42**2 * mean)
        mean = (mean + weights @ each) / 2
    assert 42**2 * weights @ abs(each) ** 2 > 1


def test_derived_formulas_hold_for_any_gamma_and_the_papers_keep_their_symbols():
    model, formulas = COLD.subs(gamma=-0.6), RandomLV.formulas()
    found = model.solve()
    for name in ("mean", "q", "chi", "replicon", "surviving_fraction"):
        general, papers = formulas[f"{name}_asymmetric"], formulas[f"{name}_noiseless"]
        assert papers.evaluate(**model.params) == pytest.approx(getattr(found, name), rel=1e-12)
        assert (
            general.expr.xreplace({formulas["chi_asymmetric"].symbols["gamma"]: 1}) == papers.expr
        )
        assert "gamma" not in papers.symbols
    density, scope = formulas["sad_asymmetric"], {}
    exec(density.python(), scope)
    known = model.params | vars(found) | {"N": 0.3}
    exported = scope["sad_asymmetric"](**{name: known[name] for name in density.symbols})
    assert float(exported) == pytest.approx(model.sad().pdf(0.3), rel=1e-12)


def test_algebra_on_a_papers_formula_carries_over_to_another_gamma():
    model, formula = ALIKE.subs(gamma=-0.6), RandomLV.formulas()["mean_noiseless"].subs(sigma_K=0)
    at = {"mu": 2, "sigma": 0.8, "D": 0, "lam": 0}
    assert formula.subs(gamma=-0.6).evaluate(**at) == pytest.approx(model.solve().mean, rel=1e-12)
    low, high = (model.subs(gamma=-0.6 + h).solve().mean for h in (-1e-5, 1e-5))
    slope = formula.diff("gamma").evaluate(**at, gamma=-0.6)
    assert slope == pytest.approx((high - low) / 2e-5, rel=1e-7)


def test_with_noise_every_method_refuses_and_names_simulation():
    ensemble, formulas = RandomLV(2, 0.5, 0.1, 0.05, gamma=0.9), RandomLV.formulas()
    given_matrix = RandomLV(2, 0.5, 0.1, 0.05, S=3, alpha=0.1 * CYCLE, capacities=[1, 1, 1])
    at = {"N": [1, 1, 1], **given_matrix.params}
    calls = [
        lambda: formulas["mean"].evaluate(**ensemble.params),
        lambda: formulas["weight"].subs(gamma=0),
        lambda: formulas["boltzmann"].evaluate(**at),
        lambda: COLD.subs(gamma=0).boundary("unbounded", {"D": [0.1]}, {"sigma": (0, 1)}),
        lambda: ensemble.solve(20),
    ]
    for model in (ensemble, ensemble.subs(lam=0), given_matrix):
        calls += [model.solve, model.sad, model.time_averages, model.sad_class, model.tap]
        calls += [model.secondary_maximum]
    for call in calls:
        with pytest.raises(RefusalError, match="simulation"):
            call()


@pytest.mark.parametrize("gamma", [-1, 0, 0.6])
def test_a_draw_has_its_statistics(gamma):
    alpha = COLD.subs(S=300, gamma=gamma).draw(rng=1).alpha
    forth, back = (side[np.tril_indices(300, -1)] for side in (alpha, alpha.T))
    error = 4 / len(forth) ** 0.5
    assert np.corrcoef(forth, back)[0, 1] == pytest.approx(gamma, abs=error)
    assert_allclose([forth.std(), back.std()], 0.8 / 300**0.5, error)
    measured = RandomLV.from_community(alpha, 1, D=0, lam=0)
    assert (measured.gamma, measured.mu / 20) == pytest.approx((gamma, 0.1), abs=error)


def test_gamma_is_a_parameter_only_where_it_was_given():
    cycle = RandomLV.from_community(CYCLE, 1, D=0, lam=0)
    for model in (COLD.subs(gamma=1), cycle, cycle.subs(alpha=np.triu(CYCLE))):
        assert "gamma" not in f"{model} {model.params}"
        assert RandomLV(**model.params).gamma == model.gamma
    assert cycle.subs(alpha=None, capacities=None).params["gamma"] == -1
    assert COLD.subs(gamma=1 - Fraction(1, 10**30)) != COLD
    with pytest.raises(ValueError, match=r"gamma=1.1 .* \[-1, 1\]"):
        COLD.subs(gamma=1.1)


@pytest.mark.parametrize("lam", [0, 0.01])
def test_one_community_rests_at_a_fixed_point_only_if_it_attracts(lam):
    model = COLD.subs(S=150, sigma=1.2, lam=lam, gamma=-0.3).draw(rng=1)
    found = model.tap()
    N, alive = found.mean, found.mean > 0
    growth = model.capacities - N - model.alpha @ N
    assert np.abs(lam + N * growth).max() < 1e-13
    assert (growth[~alive] < 0).all()
    matrix = model.alpha[np.ix_(alive, alive)] + np.diag(1 + lam / N[alive] ** 2)
    assert found.chi[alive].mean() == pytest.approx(np.diag(np.linalg.inv(matrix)).mean(), rel=0.02)
    # Three species that beat each other in turn spiral outward if competition passes 1.
    assert_allclose(ALIKE.tap(0.9 * abs(CYCLE) + 0.3 * CYCLE, 1).mean, 1 / 2.8)
    with pytest.raises(ConvergenceError, match="unstable"):
        ALIKE.tap(1.1 * abs(CYCLE) + 0.3 * CYCLE, 1)


@settings(max_examples=10)
@given(strategies.random_lv(), strategies.random_lv(gamma=(-1, 0.9), D=0, lam=0))
def test_the_strategy_is_symmetric_unless_it_is_asked(default, asked):
    assert asked.gamma < default.gamma == 1
    assert asked.solve().phase == "unique"
