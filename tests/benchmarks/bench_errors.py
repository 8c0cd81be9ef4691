"""How often a run's numbers lie within two standard errors of the truth: about 95%, if honest."""

import numpy as np
import sympy as sp

import sim
import theory
from tests.benchmarks.harness import Figure

n, J, x = sp.symbols("n J x")
SEEDS = 300
# Short runs, whose errors are the hardest to get right.
CASES = {
    "island": (theory.Island(10, 30, 0.1, 0.5), {"events": 3 * 10**5}),
    "community": (
        theory.Community(0.2 + 3 * n / (1 + J / 20), n, n, J, 8),
        {"events": 10**5},
    ),
    "birth_death": (theory.BirthDeath(0.5 + 2 * n, n * (1 + n / 10), n), {"events": 5 * 10**4}),
    "diffusion": (theory.Diffusion(0.1 + x * (1 - x), 0.3 * x, x), {"events": 10**5}),
    "random_lv": (
        theory.RandomLV(2, 0.4, 0.1, 0.05, S=50),
        {"time": 30, "burn_in": 20, "replicates": 16},
    ),
    "time_averaged": (theory.TimeAveragedNeutral(30, 1e4, 1, 0.1), {"time": 10**5}),
    "presence_absence": (theory.PresenceAbsence(20, 100, 1.0), {"time": 1e4, "replicates": 1}),
    "presence_absence with traits": (
        theory.PresenceAbsence(20, 100, 1.2, sigma_c=0.5, sigma_K=50),
        {"time": 1e4},
    ),
}


def _numbers(run):
    """Return each observable's values and errors."""
    found = {k: (v.value, v.error) for k, v in run.summary().items() if not isinstance(v, str)}
    if hasattr(run, "occupancy"):
        found["occupancy()"] = run.occupancy().value, run.occupancy().error
    return found


def measure():
    for name, (model, options) in CASES.items():
        runs = [_numbers(sim.simulate(model, rng=k, threads=1, **options)) for k in range(SEEDS)]
        covered = {}
        for key in runs[0]:
            values, errors = np.moveaxis([run[key] for run in runs], 1, 0)
            # The mean of all the runs is 17 times more exact than one, and stands for the truth.
            if errors.any():
                covered[key] = 100 * np.mean(np.abs(values - values.mean(axis=0)) <= 2 * errors)
        detail = ", ".join(f"{key} {share:.0f}" for key, share in covered.items())
        yield Figure(f"{name}: the lowest coverage", min(covered.values()), "%", 91, detail=detail)
