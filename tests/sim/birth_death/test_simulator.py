import pytest
import sympy as sp

import sim
import validate
from theory import BirthDeath, ConvergenceError

n, mu, m = sp.symbols("n mu m")


@pytest.mark.parametrize(
    "chain",
    [
        BirthDeath(mu, n, n),
        BirthDeath(mu * 0.1 * (7 - n), n, n),
        BirthDeath(sp.Piecewise((mu, n < 5), (sp.Max(1, 4 - n / 3), True)), sp.Min(n, 2), n),
        BirthDeath(mu + n, n * (1 + m / 4), n, mean=m),
        BirthDeath(mu, 3, n, top=6),
    ],
    ids=["poisson", "finite", "piecewise", "mean-field", "top"],
)
def test_a_run_agrees_with_its_law_and_not_with_another(chain, tmp_path):
    run = sim.simulate(chain.subs(mu=3), events=2 * 10**6 // (16 if chain.mean else 1), rng=1)
    assert validate.compare(run).passed
    assert validate.compare(chain.subs(mu=3.3), run).verdict == "failed"
    run.save(tmp_path / "run.nc")
    assert sim.load(tmp_path / "run.nc").model == run.model


def test_a_mean_field_settles_on_the_solution_near_its_start():
    chain = BirthDeath(1 + 50 * m**2 / (400 + m**2), n, n, mean=m)
    result = validate.compare(chain, events=10**5, start=60, rng=2)
    assert result.passed
    assert "solution 2" in str(result)


def test_a_sweep_over_a_symbol():
    result = validate.sweep(BirthDeath(mu, n, n), {"mu": [1, 2.5]}, workers=1)
    assert result["variance"].values == pytest.approx([1, 2.5])


@pytest.mark.parametrize(
    ("chain", "error", "words"),
    [
        (BirthDeath(n * m / (1 + m), 2 * n, n, mean=m), ValueError, "absorbing"),
        (BirthDeath(2.5 - n, n / 9, n), ValueError, "birth rate is negative at n=3"),
        (BirthDeath(mu, n, n), ValueError, "mu has no value"),
        (BirthDeath(9 * n + 1, n, n), ConvergenceError, "normalisable"),
    ],
)
def test_faults_are_named(chain, error, words):
    with pytest.raises(error, match=words):
        sim.simulate(chain, events=10**7, rng=1)


@pytest.mark.parametrize(("birth", "truth"), [(0.9 * m + 1, 10), (50 * (1 - m / 5), 50 / 11)])
def test_errors_cover_a_mean_with_strong_feedback(birth, truth):
    chain = BirthDeath(birth, n, n, mean=m)
    mean = sim.simulate(chain, events=5 * 10**5, rng=3).sad().mean()
    assert abs(mean - truth) < 4 * mean.error < 0.05 * truth
    assert not sim.simulate(chain, events=10**4, replicates=1, rng=3).mixed
