"""Paths that come back from an end where the noise vanishes, or from far out where it is huge."""

import math

import pytest
import sympy as sp

import sim
from theory import Diffusion

x = sp.Symbol("x", positive=True)
REPLICATES = 400


def test_paths_leave_a_regular_end_where_drift_and_variance_vanish():
    # 4 x^(1/4) is a reflected Ornstein-Uhlenbeck process with the rate 1/4.
    model = Diffusion(-x, x**1.5, x, calculus="stratonovich")
    run = sim.simulate(model, start=0, time=1, burn_in=0, replicates=REPLICATES, rng=1)
    spread = math.sqrt(2 * -math.expm1(-0.5))
    share = math.erf(1 / math.sqrt(2))
    error = math.sqrt(share * (1 - share) / REPLICATES)
    assert run.absorption().censored.all()
    assert run.at(1).cdf((spread / 4) ** 4) == pytest.approx(share, abs=4 * error)


def test_noise_that_outgrows_x_does_not_throw_paths_away():
    # 1/x is a Bessel process of dimension 3, here from nearly zero: its square is chi-squared.
    model = Diffusion(0, x**4, x)
    run = sim.simulate(model, start=50, time=1, dt=0.01, burn_in=0, replicates=REPLICATES, rng=1)
    assert run.at(1).cdf(2.366**-0.5) == pytest.approx(0.5, abs=4 * 0.5 / math.sqrt(REPLICATES))
