"""The law at a time, and the law of a passage time."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import stats

from tests.theory.diffusion.test_absorption import BROWNIAN, FELLER, NEUTRAL, close, x, z
from theory import Diffusion

SPRING = Diffusion(-z, 2, z)
E = math.e


def spring(t, start):
    return stats.norm(start * math.exp(-t), math.sqrt(-math.expm1(-2 * t)))


KNOWN = {
    "a moment": (SPRING, 1e-9, 2, spring(1e-9, 2)),
    "an age": (SPRING, 1e50, 2, stats.norm()),
    "a travelling pulse": (Diffusion(1, 1, z), 49, 0, stats.norm(49, 7)),
    "heavy moments": (Diffusion(x / 4, x**2, x), 4, 1, stats.lognorm(2, scale=1 / E)),
    "from an end": (Diffusion(0.3 - x, 2 * x, x), 1, 0, stats.gamma(0.3, scale=1 - 1 / E)),
    "from a law": (Diffusion(1 - x, 2 * x, x), 0.5, stats.expon(), stats.expon()),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_laws_are_within_the_stated_accuracy(name):
    model, t, start, known = KNOWN[name]
    law, points = model.at(t, start), known.ppf(np.linspace(1e-4, 1 - 1e-4, 41))
    assert np.abs(law.cdf(points) - known.cdf(points)).max() < law.accuracy < 1e-8
    assert law.pdf(points) == close(known.pdf(points), 1e-8)
    assert (law.var(), law.ppf(0.3)) == close((known.var(), known.ppf(0.3)), 1e-9)
    assert law.mean() == pytest.approx(known.mean(), abs=1e-9 * known.std())
    assert (law.atoms, len(law.modes())) == ({}, 1)


def test_far_tails_keep_their_logarithm():
    assert BROWNIAN.at(1, 0).logpdf([-12, 1, 9]) == close(stats.norm.logpdf([-12, 1, 9]), 1e-9)


@pytest.mark.parametrize("t", [1, 200])
def test_fellers_branching_diffusion(t):
    law, alive = FELLER.at(t, 1), -math.expm1(-1 / math.expm1(t))
    assert (law.atoms[0], law.cdf(0), law.sf(0)) == close((1 - alive, 1 - alive, alive))
    assert (law.mean(), law.var()) == close((math.exp(-t), -2 * math.exp(-t) * math.expm1(-t)))
    assert law.ppf(0.5) == 0


def test_both_ends_take_their_share():
    law = NEUTRAL.at(0.5, stats.uniform())
    lost = -math.expm1(-0.5) / 2
    assert law.atoms == close({0: lost, 1: lost})
    assert law.pdf([0, 0.4]) == close([math.exp(-0.5)] * 2)
    assert (law.ppf([0.1, 0.5, 0.9]), law.modes()) == (close([0, 0.5, 1]), [0, 1])
    assert NEUTRAL.at(0.25, law).atoms[1] == close(-math.expm1(-0.75) / 2)


def test_other_starts():
    assert FELLER.at(0.5, stats.binom(4, 0.5)).mean() == close(2 * math.exp(-0.5))
    assert FELLER.at(3, 0).atoms == {0: 1}
    assert (FELLER.at(0, 2).mean(), FELLER.at(0, 2).var()) == (2, 0)


def test_a_lifetime_of_1e85():
    model = Diffusion(x * (1 - x / 200), x, x)
    lifetime, settles = model.relaxation_time(), model.reach_probability(1, 200)
    assert model.at(lifetime, 1).atoms[0] == close(1 - settles / E)
    law = model.passage_law(1, 0)
    assert law.cdf([1e3, lifetime]) == close([1 - settles, 1 - settles / E])
    assert (law.pdf(1e3) * lifetime, law.var() / lifetime**2) == close(
        (settles, settles * (2 - settles))
    )


@pytest.mark.parametrize(
    ("drift", "known", "times"),
    [(0, stats.levy(), [0.002, 1, 1e8]), (1, stats.invgauss(1), [0.002, 1, 300])],
)
def test_brownian_first_passage(drift, known, times):
    law = Diffusion(drift, 1, z).passage_law(0, 1)
    for method in ("pdf", "cdf", "sf"):
        assert getattr(law, method)(times) == close(getattr(known, method)(times), 1e-9)
    assert (law.mean(), law.var(), law.ppf(0.3)) == close((*known.stats(), known.ppf(0.3)))


def test_extinction_given_that_it_happens():
    law, t = Diffusion(x, 2 * x, x).passage_law(1, 0, conditional=True), np.array([0.3, 3])
    assert law.cdf(t) == close(np.exp(-1 / np.expm1(t)))
    assert law.cdf([0, 1e-300, 1e300]).tolist() == [0, 0, 1]
    assert law.logsf([50, 1e200]) == close([-50, -1e200])


def test_a_reflecting_end_that_paths_drift_towards():
    # Its paths return, which makes the slow part of the law.
    model = Diffusion(0.2 * (1 - x) - 2 * x * (1 - x), x * (1 - x), x)
    assert model.passage_law(0.7, 1).cdf(8) == close(model.at(8, 0.7).atoms[1])


def test_either_of_two_walls():
    law = BROWNIAN.passage_law(0, (-1, 1))
    assert (law.mean(), law.var()) == close((1, 2 / 3))
    assert law.sf(30) == close(4 / math.pi * math.exp(-30 * math.pi**2 / 8))
    (mode,) = law.modes()
    assert law.pdf(mode) > law.pdf(mode * np.array([0.9999, 1.0001])).max()


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: Diffusion(x**2, x, x).at(1, 1), "explode"),
        (lambda: Diffusion(1, 1, z).at(1e7, 0), "500 of its own widths"),
        (lambda: NEUTRAL.at(-1, 0.2), "t=-1"),
        (lambda: NEUTRAL.at(1, 2), "start=2"),
        (lambda: NEUTRAL.at(1, stats.norm()), "outside the support"),
        (lambda: NEUTRAL.at(1, 0.2, dps=20), "float64 only"),
        (lambda: NEUTRAL.passage_law(0.2, 1), "conditional=True"),
        (lambda: NEUTRAL.passage_law(0.2, 0.2), "already"),
        (lambda: Diffusion(sp.Symbol("a") * z, 1, z).at(1, 0), "a has no value"),
    ],
)
def test_refusals(ask, words):
    with pytest.raises(ValueError, match=words):
        ask()
