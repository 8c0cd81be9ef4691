"""Whole phase diagrams, on one worker and on two. Worker start-up is included."""

import numpy as np

from tests.benchmarks.harness import Figure, seconds
from tests.processes import launch
from theory import Island, RandomLV
from validate import sweep

DIAGRAMS = {
    "41 x 41 island diagram": (
        Island(S=30, K=100, mu=0.1, rho=0.5),
        {"mu": np.geomspace(1e-3, 10, 41), "rho": np.geomspace(1e-2, 1, 41)},
    ),
    "50 x 50 cavity diagram": (
        RandomLV(mu=4, sigma=0.6, D=0.01, lam=0.005, K=1, sigma_K=0.2, S=1000),
        {"mu": np.linspace(-1.5, 5, 50), "sigma": np.linspace(0.02, 1.4, 50)},
    ),
}


SPIN = "import numpy as np; x = np.ones(300)\nfor _ in range(200_000): np.convolve(x, x)"


def side_by_side(count):
    for process in [launch("-c", SPIN) for _ in range(count)]:
        process.communicate()


def measure():
    # Virtual cores often share hardware, which caps what any two workers can gain.
    ceiling = 2 * seconds(lambda: side_by_side(1), 2) / seconds(lambda: side_by_side(2), 2)
    yield Figure("this machine: two unrelated processes against one", ceiling)
    for name, (model, grid) in DIAGRAMS.items():
        results = []
        one, two = (
            seconds(lambda: results.append(sweep(model, grid, workers=k)), 2)  # noqa: B023
            for k in (1, 2)
        )
        failed = int((results[-1]["failure"] != "").sum())
        yield Figure(f"{name}, two workers", two, "s", at_most=30, detail=f"{failed} points failed")
        yield Figure(f"{name}, two workers against one", one / two, at_least=1.7)
