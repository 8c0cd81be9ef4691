"""Records with known laws, made without nichelab's simulators."""

import functools

import numpy as np
import sympy as sp

import theory

n, x = sp.Symbol("n"), sp.Symbol("x", real=True)
# Its species are independent, so its theory is exact.
ISLAND = theory.Island(S=3, K=4, mu=1, rho=0)
POISSON = theory.BirthDeath(3, n, n)
OU = theory.Diffusion(-x, 2, x)


@functools.cache
def island_events(events=12_000, seed=1, mu=1.0):
    """Return the time of each event of ISLAND, and the state after it."""
    rng, state, t, times, states = np.random.default_rng(seed), [3, 3, 3], 0.0, [], []
    for wait, choice in zip(rng.exponential(size=events), rng.random(events), strict=True):
        times.append(t)
        states.append(tuple(state))
        rates = [2 * k + mu for k in state] + [k * (1 + k / 4) for k in state]
        t, left = t + wait / sum(rates), choice * sum(rates)
        event = next(e for e, rate in enumerate(rates) if (left := left - rate) < 0)
        state[event % 3] += 1 if event < 3 else -1
    return np.array(times), np.array(states)


def island_samples(rows=400):
    times, states = island_events()
    grid = 0.5 * np.arange(rows)
    return grid, states[times.searchsorted(grid, "right") - 1]


def ou_path(rng, rows, dt, start=None):
    """Return exact samples of OU, whose law is the standard normal and whose memory is 1."""
    kept, path = np.exp(-dt), [rng.normal() if start is None else start]
    for kick in (rng.standard_normal(rows - 1) * np.sqrt(1 - kept**2)).tolist():
        path.append(kept * path[-1] + kick)
    return np.array(path)
