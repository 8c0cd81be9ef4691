"""The island model, or a community, in other simulators. Each function returns events per second.

The peers get two reactions per species and the total as an extra species. They do not count
events, so their count is the model time multiplied by the model's stationary event rate.
"""

import os
import sys
from pathlib import Path

import numba
import numpy as np

from tests.benchmarks.harness import seconds


def event_rate(m):
    return 2 * m.S * (m.mu + m.r_plus * m.sad().mean())


def propensities(m, n):
    r = m.r_plus - m.r_minus
    return (
        f"{m.r_plus} * {n} + {m.mu}",
        f"{n} * ({m.r_minus} + {r * (1 - m.rho) / m.K} * {n} + {r * m.rho / m.K} * J)",
    )


def start(m):
    each = round(m.sad().mean())
    return {f"n{i}": each for i in range(m.S)} | {"J": each * m.S}


def marginal_rate(events_per_time, run, length, timer=seconds):
    """Subtract a short run, so that the peer's start-up does not count against it."""
    spent = timer(lambda: run(length)) - timer(lambda: run(length / 100))
    return 0.99 * length * events_per_time / spent


def gillespy2_rate(m, length=2000.0):
    return gillespy2_rate_of(start(m), lambda n: propensities(m, n), event_rate(m), length)


def gillespy2_rate_of(counts, rates_of, events_per_time, length, timer=seconds):
    """Take the first `counts`, and both rates as text for the species of a given name."""
    import gillespy2

    # Its build looks for scons on the PATH.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    model = gillespy2.Model(name="island")
    for name, count in counts.items():
        model.add_species(gillespy2.Species(name=name, initial_value=count, mode="discrete"))
    for i in range(len(counts) - 1):
        both, (birth, death) = {f"n{i}": 1, "J": 1}, rates_of(f"n{i}")
        model.add_reaction(gillespy2.Reaction(f"b{i}", {}, both, propensity_function=birth))
        model.add_reaction(gillespy2.Reaction(f"d{i}", both, {}, propensity_function=death))
    solver = gillespy2.SSACSolver(model=model)

    def run(t):
        solver.model.timespan(np.linspace(0, t, 11))
        solver.run(t=t, seed=1)

    return marginal_rate(events_per_time, run, length, timer)


def rebop_rate(m, length=1000.0):
    import rebop

    model = rebop.Gillespie()
    for i in range(m.S):
        both, (birth, death) = [f"n{i}", "J"], propensities(m, f"n{i}")
        model.add_reaction(birth, [], both)
        model.add_reaction(death, both, [])

    def best(t, sparse):
        return model.run(start(m), tmax=t, nb_steps=10, rng=1, sparse=sparse)

    runs = (lambda t, s=s: best(t, s) for s in (False, True))
    return max(marginal_rate(event_rate(m), run, length) for run in runs)


@numba.njit
def _direct(n, K, mu, rho, r_plus, r_minus, events, rng):
    rates, total, clock = np.empty(2 * len(n)), n.sum(), 0.0
    for _ in range(events):
        for i in range(len(n)):
            crowd = (1 - rho) * n[i] + rho * total
            rates[2 * i] = r_plus * n[i] + mu
            rates[2 * i + 1] = n[i] * (r_minus + (r_plus - r_minus) * crowd / K)
        whole = rates.sum()
        clock += rng.standard_exponential() / whole
        left, k = rng.random() * whole, 0
        while left >= rates[k] and k < len(rates) - 1:
            left -= rates[k]
            k += 1
        change = 1 - 2 * (k % 2)
        n[k // 2] += change
        total += change
    return clock


def direct_rate(m, events=3_000_000):
    n, rng = np.full(m.S, round(m.sad().mean())), np.random.default_rng(1)
    values = m.K, m.mu, m.rho, m.r_plus, m.r_minus
    _direct(n, *values, 10, rng)
    return events / seconds(lambda: _direct(n, *values, events, rng))
