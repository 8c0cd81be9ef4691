"""Rates keep a small term beside one, in theory's floats and in the simulator's."""

import numpy as np
import pytest
import sympy as sp

import sim
import validate
from theory import BirthDeath, RefusalError
from theory._symbolic.expressions import vectorised

n, K = sp.symbols("n K", positive=True)
# Each form, and its limit at a large K.
FORMS = [
    ((1 + n / K) ** -K, sp.exp(-n)),
    ((K / (K + n)) ** K, sp.exp(-n)),
    ((1 - 1 / K) ** (K * n), sp.exp(-n)),
    (K * sp.log(1 + n / K), n),
    (K * sp.log((K + n) / K), n),
    (K * (1 - sp.exp(-n / K)), n),
    (K * sp.exp(n / K) - K, n),
    (K * sp.exp(n / K) - K + sp.log(1 + n), n + sp.log(1 + n)),
]


@pytest.mark.parametrize(("form", "limit"), FORMS, ids=str)
def test_floats_agree_with_fifty_digits(form, limit):
    states = np.array([1, 7])
    for size in (3, 999, 10**5):
        exact = [float(form.evalf(50, subs={n: int(k), K: size})) for k in states]
        assert vectorised(form, n, K)(states, size) == pytest.approx(exact, rel=1e-11)
    vast = vectorised(form, n, K)(states, 1e17)
    assert vast == pytest.approx(vectorised(limit, n)(states), rel=1e-13)


@pytest.mark.parametrize(("form", "limit"), FORMS, ids=str)
def test_a_chain_reaches_the_limit_or_refuses(form, limit):
    chain = BirthDeath(1 + form, 2 * n, n).subs(K=1e17)
    if form == (K / (K + n)) ** K:
        with pytest.raises(RefusalError, match="too long to write out"):
            chain.sad()
    else:
        expected = BirthDeath(1 + limit, 2 * n, n).sad().mean()
        assert chain.sad().mean() == pytest.approx(expected, rel=1e-12)


def test_a_run_reaches_the_limit():
    hassell = BirthDeath(3 * (1 + n / K) ** -K, n, n).subs(K=1e17)
    ricker = BirthDeath(3 * sp.exp(-n), n, n)
    run = sim.simulate(hassell, events=10**5, rng=1)
    assert validate.compare(ricker, run).verdict == "passed"
    assert validate.compare(BirthDeath(3, n, n), run).verdict == "failed"
