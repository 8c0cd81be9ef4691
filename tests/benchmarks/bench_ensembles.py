"""Ensembles against their events, and against BirDePy; the bias of a diffusion's ensemble."""

import tracemalloc
from unittest import mock

import numpy as np
import sympy as sp

import sim
import validate
from tests.benchmarks.bench_island import PAPER
from tests.benchmarks.harness import Figure, seconds
from theory import BirthDeath, Diffusion

n, x = sp.symbols("n x", positive=True)
# The same chain as BirDePy's "Verhulst" model.
CHAIN, PARAMETERS = BirthDeath(2 * n * (1 - n / 42), n, n), [2, 1, 1 / 42, 0]
ENSEMBLE = {"start": 12, "time": 50, "burn_in": 0, "record": 1, "rng": 1, "threads": 1}
REPLICATES = 10_000


def birdepy_seconds(replicates=200):
    """Return BirDePy's time for the whole ensemble, scaled up from a few replicates."""
    import birdepy

    def simulate(count):
        times = np.arange(51.0)
        return birdepy.simulate.discrete(PARAMETERS, "Verhulst", 12, times, k=count, seed=1)

    final = np.asarray(simulate(replicates))[:, -1]
    assert abs(final.mean() - CHAIN.at(50, 12).mean()) < 4 * final.std() / replicates**0.5
    return seconds(lambda: simulate(replicates), 2) * REPLICATES / replicates


def speed():
    sim.simulate(PAPER, events=1000)
    island = seconds(lambda: sim.simulate(PAPER, events=10**8, burn_in=0, rng=1))

    def ensemble(**changes):
        return sim.simulate(CHAIN, replicates=REPLICATES, **ENSEMBLE | changes)

    each, ours = ensemble().events / REPLICATES, seconds(ensemble)
    name = "10,000 replicates to t = 50, over 1e8 island events"
    yield Figure(name, ours / island, at_most=1, detail=f"{ours:.2f} s, {each:.0f} events each")
    dense = seconds(lambda: ensemble(record=True))
    yield Figure("the same with 1,000 recorded times", dense / island, at_most=1)
    tracemalloc.start()
    ensemble()
    yield Figure(
        "its peak memory with 51 recorded times", tracemalloc.get_traced_memory()[1] / 1e6, "MB"
    )
    tracemalloc.stop()
    try:
        theirs = birdepy_seconds()
    except ImportError:
        print("  BirDePy is skipped: install the bench extra")
    else:
        yield Figure(
            "speed against BirDePy's exact method", theirs / ours, detail=f"{theirs:.1f} s"
        )

    process, options = Diffusion(x * (1 - x) + 0.05, x / 5, x), ENSEMBLE | {"start": 1, "time": 10}
    steps = sim.simulate(process, replicates=REPLICATES, **options).events
    many = seconds(lambda: sim.simulate(process, replicates=REPLICATES, **options))
    one = seconds(lambda: sim.simulate(process, events=steps, burn_in=0, rng=1))
    name = "a diffusion's ensemble, over as many steps of one path"
    yield Figure(name, many / one, at_most=1.5, detail=f"{many / steps * 1e9:.0f} ns a step")


def bias():
    processes = {
        "Wright-Fisher with selection": (Diffusion(5 * x * (1 - x), x * (1 - x), x), 0.1),
        "logistic, demographic noise": (Diffusion(x * (1 - x), x, x), 0.5),
        "saturating noise": (Diffusion(-x / 5, x / (1 + x), x), 0.5),
        "Ornstein-Uhlenbeck with a wall": (Diffusion(1 - x, 1, x, absorbing=0), 1),
    }
    for name, (process, start) in processes.items():
        run = sim.simulate(process, start=start, time=300, replicates=400_000, rng=1)
        table = validate.compare(run).table.set_index("quantity")
        law, mean = (
            table.loc["absorption time"],
            table[table.index.str.contains("mean time")].iloc[0],
        )
        error = run.absorption().mean().error / mean.theory
        detail = f"mean time {mean.simulated / mean.theory - 1:+.2%} +/- {error:.2%}"
        # The stated bias is 0.002, and chance alone exceeds 0.002 once in twelve.
        yield Figure(f"KS of the absorption time, {name}", law.ks, "", at_most=0.004, detail=detail)


def verdicts():
    """Count the failures of a right model, at a risk high enough to measure, and of a wrong one."""
    right, wrong = (BirthDeath(r * n * (10 - n) / 10, n * (10 - n) / 10, n) for r in (1.2, 1.32))

    def failures(model, trials):
        options = {"start": 2, "time": 200, "burn_in": 0, "record": 0.5, "replicates": 2000}
        runs = (sim.simulate(right, rng=seed, threads=1, **options) for seed in range(trials))
        return np.array([validate.compare(model, run).table["verdict"] == "FAIL" for run in runs])

    with mock.patch("validate.checks._in_time.CONFIDENCE", 0.5):
        rows = failures(right, 200)
    nominal = 0.5 / rows.shape[1]
    name = "a right chain's rows that fail, over the nominal share"
    yield Figure(name, rows.mean() / nominal, at_most=1.3, detail=f"nominal {nominal:.3f}")
    caught = failures(wrong, 40).any(axis=1).mean()
    yield Figure("share of checks that catch births 10% too fast", caught, "", at_least=0.9)


def measure():
    yield from speed()
    yield from bias()
    yield from verdicts()
