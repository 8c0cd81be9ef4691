"""Whole phase diagrams, on one worker and on two. Worker start-up is included."""

import numpy as np

import sim
from tests.benchmarks.harness import Figure, seconds
from tests.processes import launch
from theory import Island, RandomLV
from theory.random_lv import _branch
from validate import sweep

ISLAND = Island(S=30, K=100, mu=0.1, rho=0.5)
# The model, the grid, and the target for two workers in U.
DIAGRAMS = {
    "41 x 41 island diagram": (
        ISLAND,
        {"mu": np.geomspace(1e-3, 10, 41), "rho": np.geomspace(1e-2, 1, 41)},
        6,
    ),
    "50 x 50 cavity diagram": (
        RandomLV(mu=4, sigma=0.6, D=0.01, lam=0.005, K=1, sigma_K=0.2, S=1000),
        {"mu": np.linspace(-1.5, 5, 50), "sigma": np.linspace(0.02, 1.4, 50)},
        3,
    ),
}


SPIN = "import numpy as np; x = np.ones(300)\nfor _ in range(200_000): np.convolve(x, x)"


def unit():
    """U: the seconds that 1e8 island events take on one core."""
    sim.simulate(ISLAND, events=1000)
    return seconds(lambda: sim.simulate(ISLAND, events=10**8, burn_in=0, threads=1, rng=1))


def side_by_side(count):
    for process in [launch("-c", SPIN) for _ in range(count)]:
        process.communicate()


def afresh(model, grid, workers):
    _branch._curves.cache_clear()
    return sweep(model, grid, workers=workers)


def measure():
    # Virtual cores often share hardware, which caps what any two workers can gain.
    ceiling = 2 * seconds(lambda: side_by_side(1), 2) / seconds(lambda: side_by_side(2), 2)
    yield Figure("this machine: two unrelated processes against one", ceiling)
    U = unit()
    yield Figure("U, the time of 1e8 island events", U, "s")
    for name, (model, grid, target) in DIAGRAMS.items():
        results = []
        one, two = (
            seconds(lambda: results.append(afresh(model, grid, k)), 3)  # noqa: B023
            for k in (1, 2)
        )
        detail = f"{two:.1f} s; {int((results[-1]['failure'] != '').sum())} points failed"
        yield Figure(f"{name}, two workers", two / U, "U", at_most=target, detail=detail)
        yield Figure(f"{name}, two workers against one", one / two, at_least=1.7)
    start = seconds(lambda: sweep(model, {"mu": [1, 2]}, workers=2))
    yield Figure("starting and ending two workers, for two cavity points", start / U, "U")
