import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy
import sympy as sp

from sim._random.bits import LANES, fill_bits, streams
from sim._random.feller import feller_step
from tests.assertions import assert_digits
from theory import ConvergenceError, Derivation, Island
from theory._core.curves import trace
from theory._numerics.convolution import LogSequence, convolve
from theory._numerics.powers import power
from theory._numerics.precision import exact

x, k = sp.symbols("x k")


def evaluate(expr, dps=30, **values):
    return Derivation("f", expr, (), "").evaluate(dps, **values)


def test_convolution_keeps_every_output_over_thousands_of_nats():
    def poisson(mean, size):
        return LogSequence(0, scipy.stats.poisson.logpmf(np.arange(size), mean))

    a = poisson(900, 6000)
    total, (share,) = convolve(a, poisson(2100, 6000), 0, 6000, 50, [a.index])
    np.testing.assert_allclose(total.log, poisson(3000, 6000).log, atol=1e-10, rtol=0)
    np.testing.assert_allclose(share, 0.3 * total.index, rtol=1e-11)
    many = power(poisson(200, 900), 37, 6000, 9000, 50)
    np.testing.assert_allclose(np.diff(many.log), np.log(7400 / many.index[1:]), atol=1e-10)


def test_precision_rises_until_cancellation_is_beaten():
    assert_digits(evaluate(sp.exp(x) - 1 - x, x=1e-60), "5e-121", 29)
    assert_digits(evaluate((sp.exp(x) - 1) / x + 1, x=1e-200), 2, 29)
    assert evaluate(sp.sin(x) ** 2 + sp.cos(x) ** 2 - 1, x=0.3) == 0


def test_integrals_with_a_singular_end_and_a_narrow_peak():
    with mpmath.workdps(40):
        assert_digits(
            evaluate(sp.Integral(x**k * sp.exp(-x), (x, 0, sp.oo)), k=-0.99),
            mpmath.gamma("0.01"),
            29,
        )
        assert_digits(
            evaluate(sp.Integral(x**k * sp.exp(-x), (x, 0, sp.oo)), k=10**4),
            mpmath.factorial(10**4),
            29,
        )
    with pytest.raises(ConvergenceError):
        evaluate(sp.Integral(sp.exp(-x) / x, (x, 0, sp.oo)), dps=5)


def test_evaluation_broadcasts_and_refuses_poles():
    assert evaluate(x / k, None, x=[1, 2], k=[[1], [4]]).tolist() == [[1, 2], [0.25, 0.5]]
    with pytest.raises(ValueError, match="singular"):
        evaluate(x / k, x=1, k=0)


def test_precise_numbers_are_mpmaths_own_and_show_their_digits():
    third = pickle.loads(pickle.dumps(evaluate(1 / x, 40, x=3)))
    assert isinstance(third, mpmath.mpf)
    assert str(third) == "0." + "3" * 40
    assert f"{third:.3e}" == "3.333e-1"


def test_numbers_mean_their_shortest_decimal():
    assert exact(0.1) == exact(np.float32(0.1)) == Fraction(1, 10)
    model = Island(np.int64(3), 1e2, sp.Rational(1, 3), 1)
    assert pickle.loads(pickle.dumps(model)).subs(S=3.0) == model != model.subs(mu=1 / 3)
    assert repr(model) == "Island(S=3, K=100, mu=Fraction(1, 3), rho=1, r_plus=2, r_minus=1)"


def test_a_curve_with_two_branches():
    xs = np.linspace(-0.9, 0.9, 7)
    lower, upper = trace(lambda x, y: x * x + y * y - 1, xs, -2, 2)
    np.testing.assert_allclose([-lower[:, 1], upper[:, 1]], [np.sqrt(1 - xs**2)] * 2)


def test_the_vector_generator_is_numpys_sfc64():
    state, out = streams(np.random.default_rng(1)), np.zeros((2, 50 * LANES), np.uint64)
    reference = np.random.SFC64()
    reference.state = reference.state | {"state": {"state": state[:, 3].copy()}}
    for row in out:
        fill_bits(state, row)
    assert (out.ravel()[3::LANES] == reference.random_raw(100)).all()


@pytest.mark.parametrize("immigration", [0.1, 0.5, 3])
def test_the_feller_step_has_the_noncentral_chi_square_law(immigration):
    rng, scale = np.random.default_rng(2), np.expm1(-0.35) / -0.7 / 2
    draws = [feller_step(rng, 0.4, immigration, -0.7, 2.0, 0.5) for _ in range(20_000)]
    right, wrong = (
        scipy.stats.ncx2(2 * immigration * k, 0.4 * np.exp(-0.35) / scale, scale=scale)
        for k in (1, 1.3)
    )
    assert (
        scipy.stats.kstest(draws, right.cdf).pvalue
        > 1e-3
        > scipy.stats.kstest(draws, wrong.cdf).pvalue
    )
