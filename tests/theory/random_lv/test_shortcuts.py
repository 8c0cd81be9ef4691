"""What makes a diagram fast changes no answer."""

import copy
import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.processes import output
from theory import RandomLV
from theory.random_lv import _branch, _cavity, _lattice, _polynomials
from theory.random_lv._noisy import noisy
from theory.random_lv._roots import newton
from theory.random_lv._site import FED

PAPER = RandomLV(mu=4, sigma=0.6, D=0.01, lam=0.005)
FIELDS = [(0.0, 0.05), (-3.0, 0.4), (4.0, 1.0), (-20.0, 3.0), (12.0, 2.5)]


@pytest.mark.parametrize("nu", [None, 1e-12, 0.5, 60])
def test_the_lattice_gives_the_averages_of_the_graded_rule(nu):
    site = FED if nu is None else noisy(nu)
    graded = copy.copy(site)
    graded._averaged = _lattice.Lattice(site._integrands, math.inf)
    for t0, tau in FIELDS:
        assert site._averaged.cover(t0 - 11 * tau, t0 + 11 * tau, tau / 3) is not None
        found, expected = site.averages(t0, tau), graded.averages(t0, tau)
        assert_allclose(found[0], expected[0], 1e-12)
        assert_allclose(found[1:], expected[1:], 1e-10, 1e-12 * expected[0][2])


@pytest.mark.parametrize("nu", [1e-12, 0.5, 60])
def test_the_lattice_gives_the_sads_slope(nu):
    site, x = noisy(nu), np.geomspace(1e-6, 20, 12)
    for t0, tau in FIELDS:
        assert_allclose(site.pull(t0, tau, 20)(x), site.mixture(x, t0, tau)[1], 1e-11, 1e-12)
    assert site.pull(0, 1e4, 20) is None


def test_the_table_has_the_values_of_scipys_polynomial():
    edges, x = np.array([-2.0, 0, 0.5, 3]), np.linspace(-2, 3, 22).reshape(2, 11)
    values = np.sin(_polynomials.nodes(edges[:-1], edges[1:]))
    found = _polynomials.Table(edges, np.array([values, 2 * values]))(x)
    assert_allclose(found, [np.sin(x), 2 * np.sin(x)], atol=1e-13)
    assert_allclose(found[0], _polynomials.interpolant(edges, values)(x), atol=1e-15)


def test_an_answer_does_not_depend_on_what_was_asked_before():
    def solved(models):
        for kept in (_cavity.solve, _cavity.states, _branch._curves):
            kept.cache_clear()
        return {model: (model.solve(), model.secondary_maximum()) for model in models}

    models = [PAPER.subs(mu=mu, sigma=sigma) for mu in (-0.5, 2) for sigma in (0, 0.3, 0.95, 1.4)]
    alone = {model: solved([model])[model] for model in models}
    assert {found.phase for found, _ in alone.values()} == {"unique", "multiple", "unbounded"}
    assert solved(models) == alone == solved(models[::-1])


@pytest.mark.parametrize(
    ("f", "slope"),
    [
        (lambda x: x**3 - 8, lambda x: 3 * x * x),
        (lambda x: math.atan(50 * (2 - x)), lambda x: -50 / (1 + 2500 * (2 - x) ** 2)),
        (lambda x: math.expm1(3 * (x - 2)), lambda x: None),
        (lambda x: math.copysign(1, x - 2), lambda x: 0),
    ],
)
def test_a_bracketed_root_is_found_whatever_the_slope(f, slope):
    root = newton(lambda x: (f(x), slope(x)), (-1, f(-1)), (9, f(9)), 0, 1e-14)
    assert root == pytest.approx(2, rel=1e-13)


def test_a_changed_copy_is_the_model_that_its_values_make():
    changed = PAPER.subs(mu=Fraction(1, 3), S=20.0, gamma=0)
    built = RandomLV(Fraction(1, 3), 0.6, 0.01, 0.005, S=20, gamma=0)
    assert (changed, hash(changed), repr(changed)) == (built, hash(built), repr(built))
    assert changed != built.subs(mu=1 / 3)
    assert (changed.subs(gamma=1).params.keys(), PAPER.mu) == (PAPER.params.keys(), 4)
    with pytest.raises(ValueError, match="sigma=-1 is not allowed"):
        PAPER.subs(sigma=-1)


def test_a_diagram_waits_for_none_of_scipys_solvers():
    code = (
        "import sys, theory\n"
        "for mu, sigma in (-0.5, 0.3), (2, 0.6), (2, 1.4):\n"
        "    theory.RandomLV(mu, sigma, 0.01, 0.005).secondary_maximum()\n"
        "print(sorted({'scipy.optimize', 'scipy.interpolate', 'scipy.special'} & set(sys.modules)))"
    )
    assert output(code).strip() == "[]"
