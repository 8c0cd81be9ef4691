"""One point at the paper's settings, against a direct-method loop in NumPy."""

import time
import tracemalloc

import numpy as np

import sim
import theory
from tests.benchmarks.harness import Figure, seconds

DRAWS, LENGTH = 30, 4e5


def numpy_loop(model, length, rng):
    """Return the occupancies and the count of events, as a careful script would get them."""
    effects, present = model.c * model.K, np.zeros(model.S)
    occupancy, clock, events, log_lam = np.zeros(model.S), 0.0, 0, np.log(model.lam)
    while clock < length:
        log_rates = np.where(present, (effects @ present - model.K) / model.omega, log_lam)
        top = log_rates.max()
        cumulative = np.exp(log_rates - top).cumsum()
        wait = min(rng.exponential() * np.exp(-top) / cumulative[-1], length - clock)
        occupancy += wait * present
        species = cumulative.searchsorted(rng.random() * cumulative[-1])
        present[species] = 1 - present[species]
        clock, events = clock + wait, events + 1
    return occupancy / length, events


def _peak_memory(model, length):
    tracemalloc.start()
    sim.simulate(model, time=length, replicates=2, threads=1, rng=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _against_numpy(model):
    def run():
        return sim.simulate(model, time=LENGTH, burn_in=0, replicates=DRAWS, threads=1, rng=1)

    events, rng = run().events, np.random.default_rng(1)
    ours = seconds(run)
    # The loop's cost per event is steady, so a short stretch of one draw gives that of the point.
    community, costs = model.draw(rng=rng), []
    for _ in range(3):
        start = time.perf_counter()
        done = numpy_loop(community, LENGTH / 2, rng)[1]
        costs.append((time.perf_counter() - start) / done)
    return Figure(
        f"30 draws at mu_c={model.mu_c:g}, sigma_c={model.sigma_c:g} against NumPy, one thread",
        min(costs) * events / ours,
        at_least=30,
        detail=f"{ours:.2f} s; {1e9 * ours / events:.0f} against {1e9 * min(costs):.0f} ns/event",
    )


def measure():
    for mu_c, sigma_c in ((1.5, 0), (1.5, 0.5), (4, 0.1), (8, 0.5)):
        model = theory.PresenceAbsence(S=20, mu_K=100, mu_c=mu_c, sigma_c=sigma_c)
        yield _against_numpy(model)
    growth = _peak_memory(model, 100 * LENGTH) / _peak_memory(model, LENGTH)
    yield Figure("memory of a run 100 times as long", growth, at_most=1.2)
    for S in (8, 10, 11):
        community = model.subs(S=S).draw(rng=1)
        yield Figure(f"the exact law of a given matrix, S={S}", seconds(community.richness, 1), "s")
