"""The community simulator against the island's kernel, and against GillesPy2."""

import os
import time

import sympy as sp

import sim
from tests.benchmarks import island_peers
from tests.benchmarks.harness import Figure
from tests.sim.community.references import MODELS, J, community, n
from theory import Island


def linear(S, K=100):
    return community(0.1 + 2 * n, n * (1 + (n + J) / (2 * K)), S)


def costs(models, events=3 * 10**7, **options):
    """Return the CPU time of an event in each, taking turns so that other load hits all alike."""
    best = dict.fromkeys(models, float("inf"))
    for model in models.values():
        sim.simulate(model, events=1000, **options)
    for _ in range(4):
        for name, model in models.items():
            start = time.process_time()
            sim.simulate(model, events=events, burn_in=0, rng=1, **options)
            best[name] = min(best[name], (time.process_time() - start) / events)
    return best


def against_the_island(name, cost, island, at_most=None):
    detail = f"{cost * 1e9:.1f} ns against {island * 1e9:.1f} ns"
    return Figure(f"cost over the island's, {name}", cost / island, at_most=at_most, detail=detail)


def in_products(rate):
    """Write a rate for GillesPy2, in floats and without a call to pow."""
    return str(sp.N(rate).replace(lambda e: e.is_Pow and e.exp == 2, square))


def square(power):
    return sp.Symbol(f"(({power.base})*({power.base}))")


def cpu_seconds(work):
    """The least CPU time of three calls, with that of the programs that they start."""

    def once():
        start = sum(os.times()[:4])
        work()
        return sum(os.times()[:4]) - start

    return min(once() for _ in range(3))


def gillespy2_rate(model):
    run = sim.simulate(model, events=10**7, rng=1)
    counts = {f"n{i}": int(count) for i, count in enumerate(run.community())}
    counts["J"] = sum(counts.values())

    def rates_of(name):
        return [in_products(rate.subs(n, sp.Symbol(name))) for rate in (model.birth, model.death)]

    pace = run.events / run.time
    return island_peers.gillespy2_rate_of(counts, rates_of, pace, 1e6 / pace, cpu_seconds)


def measure():
    found = {}
    for S in (30, 3000):
        models = {name: community(birth, death, S) for name, (birth, death, _) in MODELS.items()}
        models |= {"the island's own rates": linear(S)}
        found[S] = costs(models | {"island": Island(S, 100, 0.1, 0.5)})
        for name in models:
            yield against_the_island(f"S={S}, {name}", found[S][name], found[S]["island"], 3)
    large = costs({"ours": linear(30, 1e5), "island": Island(30, 1e5, 0.1, 0.5)})
    yield against_the_island("S=30, K=1e5", *large.values())
    pair = {"ours": linear(30), "island": Island(30, 100, 0.1, 0.5)}
    yield against_the_island("S=30, with a record", *costs(pair, 3 * 10**6, record=True).values())
    for name, (birth, death, _) in MODELS.items():
        try:
            theirs = gillespy2_rate(community(birth, death, 30))
        except ImportError:
            print("  GillesPy2 is skipped: install the bench extra")
            return
        yield Figure(
            f"speed against GillesPy2's C++ SSA, S=30, {name}",
            1 / found[30][name] / theirs,
            at_least=70,
            detail=f"{theirs / 1e6:.2f} million per second",
        )
