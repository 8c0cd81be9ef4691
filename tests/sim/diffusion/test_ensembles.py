"""Diffusions in time, against closed forms."""

import math

import numpy as np
import pytest
import sympy as sp
from scipy import special, stats

import sim
from sim.diffusion._ends import ends_of
from theory import ConvergenceError, Diffusion

x, z = sp.Symbol("x", positive=True), sp.Symbol("z")
COUNT = 20_000
# What chance exceeds once in a thousand.
FLOOR = 1.95 / math.sqrt(COUNT)


def ensemble(model, **options):
    return sim.simulate(model, **{"burn_in": 0, "replicates": COUNT, "rng": 1} | options)


def close(estimate, truth):
    return abs(estimate - truth) < 4 * estimate.error


@pytest.mark.parametrize(
    ("model", "start", "law"),
    [
        # From so far, Euler's step would miss the mean by half the spread.
        (Diffusion(-z, 2, z), 300, stats.norm(300 / math.e, math.sqrt(1 - math.exp(-2)))),
        (Diffusion(x / 2, x**2, x), 1, stats.lognorm(1)),
        (Diffusion(0, 1, x), 0, stats.halfnorm()),
        (Diffusion(1 / x, 1, x), 0, stats.maxwell()),
    ],
    ids=["ornstein-uhlenbeck", "geometric", "reflected", "bessel"],
)
def test_the_law_at_a_time_that_no_step_divides(model, start, law):
    found = ensemble(model, start=start, time=1.1, record=1 / 3).at(1)
    q = np.linspace(0.01, 0.99, 99)
    assert np.abs(found.cdf(law.ppf(q)) - q).max() < FLOOR
    assert close(found.mean(), law.mean())
    assert close(found.var(), law.var())
    middle = law.ppf(0.5)
    assert abs(found.pdf(middle) - law.pdf(middle)) < 4 * found.error(middle) < law.pdf(middle) / 3
    assert found.atoms == {}


@pytest.mark.parametrize(
    ("model", "cdf"),
    [
        (Diffusion(-1, 1, x, absorbing=0), stats.invgauss(1).cdf),
        (Diffusion(-x / 2, x, x), lambda t: np.exp(-1 / np.expm1(t / 2))),
        (Diffusion(0.2, x, x, absorbing=0), lambda t: special.gammaincc(0.6, 2 / t)),
        (Diffusion(-0.5, x, x), lambda t: special.gammaincc(2, 2 / t)),
        (Diffusion(0, x ** sp.Rational(3, 2), x), lambda t: special.gammaincc(2, 8 / t)),
        (Diffusion(0.2 / x, 1, x, absorbing=0), lambda t: special.gammaincc(0.3, 0.5 / t)),
    ],
    ids=["wall", "feller", "regular", "outflow", "power", "bessel"],
)
def test_a_long_step_misses_no_absorption(model, cdf):
    run = ensemble(model, start=1, time=3, dt=0.1)
    fates = run.absorption()
    # Most of these times are inside a step.
    assert max(abs(fates.share(by=t) - cdf(t)) for t in np.linspace(0.03, 3, 41)) < FLOOR
    law = run.at(3)
    assert law.atoms == {0: fates.share()}
    assert law.cdf(0) == fates.share()
    assert law.pdf(law.edges[:-1]) @ np.diff(law.edges) == pytest.approx(fates.censored.mean())


def test_a_mutant_fixes_as_kimura_says():
    fates = ensemble(Diffusion(2 * x * (1 - x), x * (1 - x), x), start=0.02, time=100).absorption()
    assert close(fates.share(1), math.expm1(-0.08) / math.expm1(-4))
    assert not close(fates.share(1), 0.02)
    assert fates.mean(1) > 5 * fates.mean(0)


@pytest.mark.parametrize("length", [{"time": 50}, {"events": 10**6, "replicates": 200}], ids=str)
def test_a_walk_between_walls_lasts_the_product_of_its_distances(length):
    walls = Diffusion(0, 1, z, support=(-1, 2), absorbing=(-1, 2))
    run = ensemble(walls, start=0, record=1, dt=0.05, **length)
    assert close(run.absorption().mean(), 2)
    assert close(run.absorption().share(2), 1 / 3)
    assert run.at(1).atoms[-1] == run.absorption().share(-1, by=1)


def test_a_few_long_lives_do_not_set_the_step():
    # Far out this is Brownian motion, which any step would do for.
    run = ensemble(Diffusion(0, x / (1 + x), x), start=0.5, time=1000, replicates=20)
    assert run.settings["dt"] <= 0.02


def test_a_steep_start_shortens_the_step():
    law = ensemble(Diffusion(-(z**3), 1e-8, z), start=1000, time=2, dt=0.01, replicates=200).at(2)
    assert law.mean() == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("drift", "variance", "absorbs"),
    [
        (0, x, True),
        (1e-30, x, False),
        (-1, 1, False),
        (-x, sp.sqrt(x), False),
        (-1 / x, 1, True),
        (-x, x**2, False),
        (x * sp.log(x), x**2, False),
        (-sp.sqrt(x), x**2, True),
        (x, 1 - sp.exp(-x), True),
        (0, sp.Min(1 - sp.exp(-x), 0.5), True),
    ],
)
def test_the_rates_alone_say_whether_zero_absorbs(drift, variance, absorbs):
    assert ends_of(Diffusion(drift, variance, x, support=(0, 1)))[0].absorbs == absorbs


def test_an_explosion_is_named_but_a_run_may_end_before_it():
    with pytest.raises(ConvergenceError, match="explodes"):
        ensemble(Diffusion(z**2, 1e-8, z), start=1, time=2)
    before = ensemble(Diffusion(z**2, 1e-8, z), start=1, time=0.5, replicates=200)
    assert before.at(0.5).mean() == pytest.approx(2, rel=1e-3)
