import math

import pytest
import sympy as sp

from theory import BirthDeath, ConvergenceError, Diffusion, Island, check_limit
from theory._symbolic.limits import _default_quantity

x, n, K = sp.symbols("x n K", positive=True)
PAPER = Island(30, 100, 0.1, 0.5)


def test_sympy_proves_and_refutes():
    assert check_limit(sp.sin(x * n) / n, x, {"n": 0}).method == "symbolic"
    assert check_limit(sp.sin(x * n) / n, x, {"n": 0})
    assert not check_limit(sp.sin(x * n) / n, 2 * x, {"n": 0})
    y = sp.Symbol("y", real=True)
    assert check_limit(sp.atan(1 / y), -sp.pi / 2, {"y": 0}, side="below")
    assert not check_limit(sp.atan(1 / y), -sp.pi / 2, {"y": 0})


def test_formulas_with_a_self_consistent_mean_are_checked_numerically():
    formulas, values = Island.formulas(), {"S": 5, "K": 20, "mu": 0.1, "n": 9}
    result = check_limit(formulas["sad"], formulas["sad_independent"], {"rho": 0}, **values)
    assert result
    assert result.method == "numerical"
    assert result.errors[-1][1] < 1e-11
    assert not check_limit(formulas["sad"], formulas["sad_neutral"], {"rho": 1}, **values)


def test_models():
    assert check_limit(PAPER, PAPER.subs(rho=1), {"rho": 1})
    assert not check_limit(PAPER, PAPER.subs(rho=0, K=100.01), {"rho": 0})
    binomial = BirthDeath(3 * (1 - n / K), n, n)
    assert check_limit(binomial, BirthDeath(3, n, n), {"K": math.inf})
    assert not check_limit(binomial, BirthDeath(3 + 1e-8, n, n), {"K": math.inf})


def test_a_quantity_of_ones_own():
    def mean(model, dps):
        return model.sad("mean-total", dps).mean()

    assert check_limit(PAPER.subs(mu=5), PAPER.subs(mu=5, rho=1), {"rho": 1}, quantity=mean)


def test_a_slow_approach_is_undecided_not_guessed():
    def slow(model, dps):
        return 1 + (model.rho and 1 / math.log(model.rho))

    with pytest.raises(ConvergenceError, match="undecided"):
        check_limit(PAPER, PAPER.subs(rho=0), {"rho": 0}, quantity=slow)


@pytest.mark.parametrize(
    ("args", "words"),
    [
        ((PAPER, x, {"rho": 0}), "two models"),
        ((PAPER, PAPER, {"nu": 0}), "'nu'"),
        ((x, "x", {"x": 0}), "text"),
    ],
)
def test_bad_input(args, words):
    with pytest.raises(ValueError, match=words):
        check_limit(*args)


def test_an_argument_of_the_other_kind_is_named():
    with pytest.raises(ValueError, match=r"subs\(mu="):
        check_limit(PAPER, PAPER, {"rho": 0}, mu=1)
    with pytest.raises(ValueError, match="quantity is for two models"):
        check_limit(x, 0, {"x": 0}, quantity=max)


def test_counts_are_not_held_against_a_density():
    with pytest.raises(ValueError, match="one scale"):
        _default_quantity(Diffusion(1 - x, x, x))(BirthDeath(3, n, n), None)


def test_given_values_count_in_a_proof():
    y = sp.Symbol("y")
    assert not check_limit(y / (y + x), 1, {"x": 0}, y=0)


def test_a_plateau_or_a_period_is_not_taken_for_the_limit():
    steep = BirthDeath(3 + sp.tanh(10**20 * K), n, n)
    assert not check_limit(steep, BirthDeath(4, n, n), {"K": 0})
    with pytest.raises(ConvergenceError, match="undecided"):
        check_limit(sp.cos(2 * sp.pi * x), 1, {"x": sp.oo})
