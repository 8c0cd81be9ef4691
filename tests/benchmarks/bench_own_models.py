"""A user's chain against the same chain written by hand, and the diffusion step's bias."""

import numba
import numpy as np
import sympy as sp

import sim
import validate
from tests.benchmarks.harness import Figure, seconds
from theory import BirthDeath, Diffusion

n, x = sp.symbols("n x", positive=True)
EVENTS = 2 * 10**7


@numba.njit
def by_hand(events, rng):
    count, spent = 1, np.zeros(1000)
    for _ in range(events):
        birth, death = 0.2 + 2 * count**2 / (5 + count), count * (0.5 + count / 40)
        spent[count] += rng.standard_exponential() / (birth + death)
        count += 2 * (rng.random() * (birth + death) < birth) - 1
    return spent


def measure():
    chain, rng = (
        BirthDeath(0.2 + 2 * n**2 / (5 + n), n * (0.5 + n / 40), n),
        np.random.default_rng(1),
    )
    by_hand(10, rng), sim.simulate(chain, events=100)
    ours = seconds(lambda: sim.simulate(chain, events=EVENTS, burn_in=0, rng=1))
    ratio = seconds(lambda: by_hand(EVENTS, rng)) / ours
    yield Figure("speed of a compiled chain against one written by hand", ratio, at_least=0.5)
    processes = {"Wright-Fisher": Diffusion(0.3 * (1 - x) - 0.9 * x, x * (1 - x), x)}
    processes |= {
        f"logistic, nu={nu}": Diffusion(0.05 + x * (1 - x), 0.2 * x ** (2 * nu), x)
        for nu in (0.5, 0.75, 1)
    }
    for name, process in processes.items():
        row = validate.compare(process, events=10**8, rng=1).table.iloc[0]
        detail = f"noise floor {row.ks_noise:.4f}"
        yield Figure(f"KS of the default step, {name}", row.ks, "", at_most=0.005, detail=detail)
