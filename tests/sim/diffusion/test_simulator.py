import pytest
import sympy as sp

import sim
import validate
from theory import ConvergenceError, Diffusion

x, a = sp.symbols("x a", positive=True)
z, m = sp.symbols("z m")


@pytest.mark.parametrize(
    "process",
    [
        Diffusion(a * (1 - x) / 20 - x / 10, x * (1 - x), x),
        Diffusion(a - z, 2, z),
        Diffusion(-a, 2, x),
        Diffusion(x * (a - x), x**2 / 2, x, calculus="stratonovich"),
        Diffusion(a - z * (1 + m**2), 1, z, mean=m, support=(-9, 9)),
    ],
    ids=["two-singular-ends", "line", "reflected", "stratonovich", "mean-field"],
)
def test_a_run_agrees_with_its_law_and_not_with_another(process, tmp_path):
    run = sim.simulate(process.subs(a=1), events=3 * 10**6 // (8 if process.mean else 1), rng=1)
    assert validate.compare(run).passed
    assert validate.compare(process.subs(a=1.5), run).verdict == "failed"
    run.save(tmp_path / "run.nc")
    assert sim.load(tmp_path / "run.nc").model == run.model


def test_the_bias_is_of_first_order_in_the_step():
    # Euler's step makes the variance of this process 1/(1 - dt/2).
    for dt in (0.4, 0.2):
        variance = sim.simulate(Diffusion(-z, 2, z), time=1e5, dt=dt, rng=2).sad().var()
        assert abs(variance - 1 / (1 - dt / 2)) < 4 * variance.error < variance - 1


@pytest.mark.parametrize(
    ("process", "error", "words"),
    [
        (Diffusion(-x * (1 + m), x, x, mean=m), ValueError, "absorbing"),
        (Diffusion(-z, 1 - z**2, z, support=(-2, 2)), ValueError, "variance is negative"),
        (Diffusion(z**3, 1, z), ConvergenceError, "diverged"),
    ],
)
def test_faults_are_named(process, error, words):
    with pytest.raises(error, match=words):
        sim.simulate(process, events=10**5, rng=1)
