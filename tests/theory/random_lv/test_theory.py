import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

from tests.assertions import assert_digits
from tests.theory.random_lv import direct
from tests.theory.random_lv.reference import POINTS
from theory import ConvergenceError, RandomLV, RefusalError
from theory.random_lv import _branch

NAMES = ("mean", "second_moment", "q", "chi", "replicon")
PAPER = RandomLV(mu=4, sigma=0.6, D=0.01, lam=0.005)


def numbers(solution):
    return [getattr(solution, name) for name in NAMES]


@pytest.mark.parametrize(("parameters", "moments", "peak", "density", "alive"), POINTS)
def test_reference(parameters, moments, peak, density, alive):
    model = RandomLV(*parameters)
    found = model.solve()
    assert_allclose([*numbers(found), found.surviving_fraction], [*moments, alive], 1e-8)
    assert found.phase == ("unique" if moments[-1] > 0 else "multiple")
    assert model.secondary_maximum() == (peak and pytest.approx(peak, rel=1e-8))
    assert_allclose(model.sad().pdf([0.01, 0.2, 1]), density, 1e-8)
    assert model.sad().sf(0) == pytest.approx(alive, rel=1e-8)


@pytest.mark.parametrize(
    "parameters",
    [
        (2, 0.5, 1e-4, 1e-6),
        (2, 0.5, 1e-4, 0.05),
        (2, 0.5, 10, 0.1),
        (2, 0.5, 10, 5000),
        (2, 0.5, 0.1, 0.05, -1, 0),
        (-0.99, 0.05, 0.1, 0.2),
        (4, 1.296, 1, 0.5),
    ],
)
def test_solution_satisfies_the_equations_by_direct_quadrature(parameters):
    model = RandomLV(*parameters)
    found = model.solve()
    assert_allclose(direct.image(model), [found.mean, found.q, found.chi, found.replicon], 1e-8)
    assert np.isfinite(model.sad().logpdf([1e-200, 1e-3, 1, 1e6])).all()


def test_thirty_digits_agree_with_forty():
    for low, high, rough in zip(*map(numbers, map(PAPER.solve, (30, 40, None))), strict=True):
        assert_digits(low, high, 30)
        assert_digits(rough, high, 13)
    assert mpmath.mp.dps == 15


def test_hundreds_of_digits_without_noise():
    # With sigma_K = 0 and Delta = 1, every quantity has a closed form.
    with mpmath.workdps(430):
        w0 = mpmath.ncdf(1)
        w1 = w0 + mpmath.npdf(1)
        a = (w0 + w1) / (2 * w0 + w1)
        sigma, mean = a / mpmath.sqrt(w0 + w1), w1 / (a + 2 * w1)
    assert_digits(RandomLV(2, sigma, 0, 0, 1, 0).solve(400).mean, mean, 400)


def test_digits_agree_with_parabolic_cylinder_functions():
    model = RandomLV(4, 0.6, 1, 0.3)
    found = model.solve(30)
    with mpmath.workdps(36):
        expected = direct.precise_image(model, found, mpmath.mpf("0.2"))
    ours = found.mean, found.q, found.chi, model.sad(30).pdf(0.2)
    for value, other in zip(ours, expected, strict=True):
        assert_digits(value, other, 29)


@pytest.mark.parametrize(
    "parameters",
    [(2, 0.4, 10, 5000), (2, 0.5, 0, 0.01), (4, 0.9, 0, 0, 1, 0), (2, 0.5, 0, 0, -1, 0.1)],
)
def test_float64_agrees_with_mpmath(parameters):
    model = RandomLV(*parameters)
    assert_allclose(numbers(model.solve()), np.array(numbers(model.solve(12)), float), 1e-11)


def test_the_branch_is_the_one_from_sigma_zero_and_ends_at_its_fold():
    model = RandomLV(4, 1.25, 1, 0.5)
    assert 1 - 1.25**2 * model.solve().chi == pytest.approx(0.557, abs=1e-3)
    assert model.solve().metastable
    assert not PAPER.solve().metastable
    (fold,) = model.boundary("unbounded", {"mu": [4]}, {"sigma": (1, 2)}).y
    near = [model.subs(sigma=fold - gap).solve() for gap in (16e-8, 4e-8, 1e-8)]
    assert 1 - fold**2 * near[0].chi < 0.5
    # At a fold the solution varies as the root of the distance.
    assert np.divide(*np.diff([s.mean for s in near])) == pytest.approx(2, rel=2e-3)
    assert model.subs(sigma=fold + 1e-9).solve().phase == "unbounded"


def test_noiseless_boundaries_have_their_closed_forms():
    model, mus = RandomLV(0, 0, 0, 0, sigma_K=0), [-2, -0.5, 1, 4]
    for name in ("symmetry-breaking", "secondary-maximum"):
        curve = model.boundary(name, {"mu": mus}, {"sigma": (0, 2)})
        assert_allclose([curve.x, curve.y], [[1, 4], [0.5**0.5] * 2], 1e-9)
    delta = np.array([-0.8, 0, 1.5])
    w0 = scipy.special.ndtr(delta)
    w1 = delta * w0 + np.exp(-(delta**2) / 2) / math.tau**0.5
    w2 = w0 + delta * w1
    mu, sigma = -delta * w2 / (w1 * (w0 + w2)), w2**0.5 / (w0 + w2)
    assert_allclose(model.boundary("unbounded", {"mu": mu}, {"sigma": (0, 2)}).y, sigma, 1e-9)
    across = model.boundary("unbounded", {"sigma": [0, sigma[0]]}, {"mu": (-2, 9)})
    assert_allclose(across.y, [-1, mu[0]], 1e-6)


def test_noisy_boundaries_separate_the_classes():
    lone = RandomLV.non_interacting(D=0.1, lam=0.02)
    curve = lone.boundary("secondary-maximum", {"D": [0.1, 0.5]}, {"K": (0.1, 3)})
    assert_allclose(curve.y**2, 4 * (curve.x - 0.02), 1e-9)
    (edge,) = PAPER.boundary("secondary-maximum", {"sigma": [0.3]}, {"mu": (1, 4)}).y
    sides = [PAPER.subs(sigma=0.3, mu=edge + step).sad_class() for step in (-1e-6, 1e-6)]
    assert sides == ["bimodal", "log-series-like"]
    (edge,) = PAPER.boundary("symmetry-breaking", {"mu": [4]}, {"sigma": (0, 2)}).y
    sides = [PAPER.subs(sigma=edge + step).solve().phase for step in (-1e-8, 1e-8)]
    assert sides == ["unique", "multiple"]


@pytest.mark.parametrize(
    "parameters",
    [
        (1, 1.5, 0.1, 0.05),
        (-1, 0, 0, 0),
        (-1.5, 0.1, 0.1, 0.05),
        (1, 1, 0.1, 0),
        (1, 1, 0, 0, 0, 0),
    ],
)
def test_unbounded_growth(parameters):
    model = RandomLV(*parameters)
    for found in (model.solve(), model.solve(20)):
        assert (found.phase, found.mean, found.chi) == ("unbounded", math.inf, None)
    assert model.secondary_maximum() is None
    with pytest.raises(RefusalError, match="unbounded"):
        model.sad()


def test_a_lost_branch_is_an_error_and_not_a_phase(monkeypatch):
    monkeypatch.setattr(_branch, "MAX_STEPS", 1)
    with pytest.raises(ConvergenceError, match="could not be followed"):
        RandomLV(3.21, 0.9, 0.1, 0.05).solve()


@pytest.mark.parametrize(
    "parameters", [(2, 0.5, 0.1, 0), (2, 0.5, 0, 0, -1, 0), (2, 0.5, 0, 0, 0, 0)]
)
def test_every_species_dies_out(parameters):
    model = RandomLV(*parameters)
    assert (model.solve().mean, model.solve(20).surviving_fraction) == (0, 0)
    assert model.sad().cdf(0) == model.sad(20).cdf(0) == 1
    assert model.secondary_maximum() is None


@pytest.mark.parametrize(("mu", "lam"), [(2, 0), (2, 0.1), (-0.999, 0), (-0.5, 0.3)])
def test_identical_species_without_noise(mu, lam):
    model = RandomLV(mu, 0, 0, lam, sigma_K=0)
    root = (1 + math.sqrt(1 + 4 * lam * (1 + mu))) / (2 * (1 + mu))
    law = model.sad()
    assert_allclose([model.solve().mean, law.ppf(0.3), float(model.sad(20).mean())], root, 1e-11)
    assert law.cdf([0.99 * root, 1.01 * root]).tolist() == [0, 1]


def test_of_two_coexisting_states_the_likelier_is_returned():
    def weight(m, K):
        return direct.site(1, K + 0.9 * m, 0.1, 1e-4)[0] - 0.9 * m * m / 0.2

    means, found = np.geomspace(1e-4, 6, 150), []
    for K in (0.3, 0.45):
        found.append(RandomLV(-0.9, 0, 0.1, 1e-4, K, 0).solve())
        best = means[np.argmax([weight(m, K) for m in means])]
        assert found[-1].bistable
        assert found[-1].mean == pytest.approx(best, rel=0.05)
    assert found[1].mean > 100 * found[0].mean


def test_dimensional_parameters_convert_exactly():
    model = RandomLV.from_dimensional(mu=4, sigma=0.6, D=1, lam=0.5, r=3, K=100, sigma_K=20)
    assert model == RandomLV(4, 0.6, Fraction(1, 300), Fraction(1, 600))


def test_bad_input_names_its_cause():
    for values, cause in (
        ({"sigma": -1}, "sigma=-1"),
        ({"alpha": np.zeros((2, 2))}, "shape"),
        ({"S": 2, "alpha": np.full((2, 2), 0.3)}, "diagonal"),
    ):
        with pytest.raises(ValueError, match=cause):
            PAPER.subs(**values)
    with pytest.raises(ValueError, match="unknown"):
        PAPER.boundary("edge", {"mu": [1]}, {"sigma": (0, 1)})
    for values, cause in (({"lam": 1e-40}, "lam/D"), ({"mu": -1 + 1e-9}, "within")):
        with pytest.raises(RefusalError, match=cause):
            PAPER.subs(**values).solve()
    with pytest.raises(RefusalError, match="tap"):
        PAPER.subs(S=5).draw(rng=1).solve()
