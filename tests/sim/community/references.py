"""Slow, plain routes to a community's law, which use nothing of the package's but its fields."""

import itertools
import json
from pathlib import Path

import numpy as np
import scipy
import sympy as sp

from theory import Community

n, J = sp.symbols("n J")

# The five models of the long runs: birth, death and S.
MODELS = {
    "theta-logistic": (0.05 + 2 * n, n * (1 + ((0.5 * n + 0.5 * J) / 60) ** 2), 20),
    "competition on births": (0.1 + 3 * n / (1 + 2 * (0.7 * n + 0.3 * J) / 50), n, 20),
    "Allee effect": (0.3 + 2 * n**2 / (n + 1), n * (1 + (0.6 * n + 0.4 * J) / 60), 15),
    "rare advantage": (0.02 + 2 * n * (1 - 0.8 * n / (J + 1)), n * (1 + J / 100), 25),
    "priority effect": (0.2 + 2 * n, n * (1 + (1.3 * J - 0.3 * n) / 40), 10),
}
# The SAD and the richness of 4e8 events of an independent simulator.
LONG_RUNS = json.loads((Path(__file__).parent / "reference.json").read_text())


def community(birth, death, S):
    return Community(birth, death, n, J, S)


def plain_rates(model):
    """Return both rates at each of an array of communities; n/J is zero in the empty one."""
    functions = [sp.lambdify((n, J), rate) for rate in (model.birth, model.death)]

    def rates(states):
        total = np.maximum(states.sum(axis=-1, keepdims=True), 1e-30) + 0.0 * states
        return [f(states + 0.0, total) + 0.0 * states for f in functions]

    return rates


def generator(model, top):
    """Return the states with a total up to `top`, and the rates between them."""
    every = itertools.product(range(top + 1), repeat=model.S)
    states = np.array([state for state in every if sum(state) <= top])
    number = {tuple(state): k for k, state in enumerate(states)}
    jumps = [
        (rate[k, species], k, number[target])
        for change, rate in zip((1, -1), plain_rates(model)(states), strict=True)
        for species, step in enumerate(change * np.eye(model.S, dtype=int))
        for k, target in enumerate(map(tuple, (states + step).tolist()))
        if target in number and rate[k, species] > 0
    ]
    rates, rows, columns = zip(*jumps, strict=True)
    matrix = scipy.sparse.csr_array((rates, (rows, columns)), shape=(len(states),) * 2)
    return states, matrix - scipy.sparse.diags_array(matrix.sum(axis=1))


def master_equation(model, top):
    """Return the SAD, the law of the richness, and the correlation of two species."""
    states, matrix = generator(model, top)
    rest = scipy.sparse.linalg.spsolve(matrix[1:, 1:].T.tocsc(), -matrix[[0], 1:].toarray()[0])
    law = np.append(1, rest.clip(0)) / (1 + rest.sum())
    assert law[states.sum(axis=1) == top].sum() < 1e-5
    covariance = np.cov(states[:, 0], states[:, -1], aweights=law, ddof=0)
    richness = np.bincount((states > 0).sum(axis=1), law)
    return np.bincount(states[:, 0], law), richness, covariance[0, 1] / covariance[0, 0]


def direct_method(model, copies, time, rng):
    """Gillespie's direct method on many copies at once: their abundances at `time`, from ones."""
    rng, rates = np.random.default_rng(rng), plain_rates(model)
    states, clocks = np.ones((copies, model.S), int), np.zeros(copies)
    while True:
        sums = np.hstack(rates(states)).cumsum(axis=1)
        clocks += rng.exponential(1 / sums[:, -1])
        if not (running := np.flatnonzero(clocks < time)).size:
            return states
        events = (sums < rng.random((copies, 1)) * sums[:, -1:]).sum(axis=1)[running]
        states[running, events % model.S] += np.where(events < model.S, 1, -1)
