"""Users' records: their cost, the coverage of their errors, and other simulators' output."""

import itertools
import os
import sys
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import sim
import validate
from tests.benchmarks.harness import Figure
from tests.benchmarks.island_peers import propensities, start
from tests.sim.trajectory.records import OU, ou_path
from theory import Island, RandomLV
from validate._records import read_record

PAPER = Island(S=30, K=100, mu=0.1, rho=0.5)
SMALL = Island(S=12, K=10, mu=0.5, rho=0.3)


def cost(work):
    """Return the user's CPU seconds of `work()`, and the most bytes that it holds.

    The system's time to hand over fresh memory varies severalfold with the machine's state.
    """
    before = os.times().user
    work()
    spent = os.times().user - before
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return spent, peak


def sizes():
    rng = np.random.default_rng(1)
    for name, model, block, timed in (
        ("counts with times, S=30", PAPER, rng.poisson(6, (33_334, 30)), True),
        (
            "real values, S=100",
            RandomLV(4, 0.6, 0.01, 0.005, S=100),
            rng.random((10**4, 100)),
            False,
        ),
        ("one real variable", OU, rng.normal(size=(10**6, 1)), False),
    ):
        sim.from_trajectory(model, block)
        found = []
        for copies in (10, 100):
            states = np.tile(block, (copies, 1))
            times = rng.exponential(size=len(states)).cumsum() if timed else None
            found.append(cost(lambda: sim.from_trajectory(model, states, times)))  # noqa: B023
        (quick, small), (slow, large) = found
        detail = f"{quick:.2f} s, {slow:.1f} s"
        yield Figure(f"{name}: time at 1e8 cells over 1e7", slow / quick, at_most=15, detail=detail)
        detail = f"{small / 1e6:.0f} MB, {large / 1e6:.0f} MB"
        yield Figure(f"{name}: memory, likewise", large / small, at_most=11, detail=detail)


def text():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.poisson(6, (333_334, 30))).add_prefix("n")
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/states.csv"
        frame.assign(time=rng.exponential(size=len(frame)).cumsum()).to_csv(path, index=False)
        spent, peak = cost(lambda: read_record(path))
    yield Figure("reading a CSV file of 1e7 counts", spent, "s", detail=f"{peak / 1e6:.0f} MB")


def coverage(trials=400):
    """Exact samples of an Ornstein-Uhlenbeck process, ten to a correlation time."""
    rng = np.random.default_rng(1)
    for length, first in ((30, None), (100, None), (300, None), (300, 10), (1000, None)):
        rows = []
        for _ in range(trials):
            run = sim.from_trajectory(OU, ou_path(rng, 10 * length, 0.1, first), 0.1)
            mean, var = run.sad().mean(), run.sad().var()
            rows.append((abs(mean) < 2 * mean.error, abs(var - 1) < 2 * var.error, run.mixed))
        mean, var, mixed = 100 * np.mean(rows, axis=0)
        name = f"means within two errors, {length} correlation times" + ", far start" * bool(first)
        detail = f"variances {var:.0f}%; {100 - mixed:.0f}% warn"
        yield Figure(name, mean, "%", at_least=92 if mixed > 50 else None, detail=detail)


def reactions(model):
    for i in range(model.S):
        birth, death = propensities(model, f"n{i}")
        yield birth, [], [f"n{i}", "J"]
        yield death, [f"n{i}", "J"], []


def rebop_outputs(model):
    import rebop

    system = rebop.Gillespie()
    for reaction in reactions(model):
        system.add_reaction(*reaction)
    yield system.run(start(model), tmax=2000, nb_steps=4000, rng=1)
    yield system.run(start(model), tmax=1500, nb_steps=0, rng=2)
    yield [system.run(start(model), tmax=t, nb_steps=t, rng=t) for t in (700, 1500)]


def gillespy2_outputs(model):
    import gillespy2

    # Its build looks for scons on the PATH.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    system = gillespy2.Model(name="island")
    for name, count in start(model).items():
        system.add_species(gillespy2.Species(name=name, initial_value=count, mode="discrete"))
    for k, (rate, *sides) in enumerate(reactions(model)):
        lost, gained = (dict.fromkeys(side, 1) for side in sides)
        system.add_reaction(gillespy2.Reaction(f"r{k}", lost, gained, propensity_function=rate))
    system.timespan(np.linspace(0, 1500, 3001))
    results = system.run(algorithm="SSA", number_of_trajectories=3, seed=1)
    yield results
    yield results[0]


def peers():
    for name, outputs in (("rebop", rebop_outputs), ("GillesPy2", gillespy2_outputs)):
        try:
            runs = [sim.from_trajectory(SMALL, output) for output in outputs(SMALL)]
        except ImportError:
            print(f"  {name} is skipped: install the bench extra")
            continue
        for what, model, wanted in (
            ("pass", SMALL, "passed"),
            ("fail K=13", SMALL.subs(K=13), "failed"),
        ):
            results = [validate.compare(model, run) for run in runs]
            right = sum(result.verdict == wanted for result in results)
            yield Figure(f"outputs of {name} that {what}", right, "", at_least=len(runs))


def measure():
    yield from itertools.chain(peers(), coverage(), sizes(), text())
