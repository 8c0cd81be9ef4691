"""The time-averaged neutral model: the cost of a step, and memory against run length."""

import tracemalloc
from functools import partial

import numpy as np

import sim
from tests.benchmarks.harness import Figure, seconds
from tests.theory.time_averaged.reference import FIG1


def step_cost(model, name, at_most):
    """A whole run, measurements included, against NumPy filling a large buffer with normals."""
    steps = 20_000_000 // model.S // (5 if model.sigma_d else 1)
    run = partial(sim.simulate, model, burn_in=0, rng=1)
    run(events=32)
    draw = partial(np.random.default_rng(1).standard_normal, out=np.empty(100_000))
    ours = numpy = float("inf")
    for _ in range(4):
        ours = min(ours, seconds(partial(run, events=steps), 1) / (steps * model.S))
        numpy = min(numpy, seconds(lambda: [draw() for _ in range(100)], 1) / 1e7)
    detail = f"{ours * 1e9:.1f} ns per species against {numpy * 1e9:.1f}"
    return Figure(f"a step over S normals, {name}", ours / numpy, at_most=at_most, detail=detail)


def peak_memory(steps):
    tracemalloc.start()
    sim.simulate(FIG1, events=steps, rng=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measure():
    for S in (20, 200, 6400, 100_000):
        yield step_cost(FIG1.subs(S=S), f"S={S}", 2)
    yield step_cost(FIG1.subs(tau=0), "S=200, white noise", 2)
    yield step_cost(FIG1.subs(sigma_d=1), "S=200, exact demographic noise", None)
    yield Figure(
        "peak memory, 1e6 steps over 1e5", peak_memory(10**6) / peak_memory(10**5), at_most=1.1
    )
    FIG1.evenness()
    yield Figure("solve()", 1e3 * seconds(FIG1.solve), "ms")
    yield Figure("evenness()", 1e3 * seconds(FIG1.evenness), "ms")
