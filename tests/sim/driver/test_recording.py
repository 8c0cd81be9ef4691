"""The interval of a record does not change the path."""

import numpy as np
import pytest
import sympy as sp

import sim
from theory import BirthDeath, Diffusion, Island, PresenceAbsence, TimeAveragedNeutral
from validate.checks.random_lv import PAPER

n, m = sp.symbols("n m")
ISLAND, LV = Island(5, 20, 0.1, 0.5), PAPER.subs(S=10)
NEUTRAL = TimeAveragedNeutral(5, 1000, 0.14, 0.1, 1)
CASES = {
    "island": (ISLAND, {}),
    "island passages": (ISLAND, {"passages": [(3, 4)]}),
    "island matrix": (Island(2, 9, 0.5, [[1, 0.2], [0.7, 1]]), {}),
    "langevin": (ISLAND, {"method": "langevin"}),
    "langevin-sqrt": (ISLAND, {"method": "langevin-sqrt"}),
    "deterministic": (ISLAND, {"method": "deterministic"}),
    "presence": (PresenceAbsence(8, 100, 3, sigma_c=0.5, lam=0.5, omega=50), {}),
    "splitting": (LV, {}),
    "milstein": (LV, {"method": "milstein"}),
    "neutral": (NEUTRAL, {"dt": 0.5}),
    "neutral demographic": (NEUTRAL.subs(sigma_d=1), {"dt": 0.5}),
    "chain": (BirthDeath(3 + n / 2, n, n), {}),
    "chain with a mean": (BirthDeath(3 + m / 2, n, n, mean=m), {}),
    "diffusion": (Diffusion(1 - n, n, n), {}),
    "diffusion with a mean": (Diffusion(1 + m / 4 - n, n, n, mean=m), {}),
}
# Without a record these take a faster scheme, which draws other numbers.
FASTER = {"island", "neutral demographic"}


@pytest.mark.parametrize("length", [{"time": 500}, {"events": 20_000}], ids=str)
@pytest.mark.parametrize("name", CASES)
def test_one_seed_gives_one_path(name, length):
    model, options = CASES[name]
    plain, fine, *coarse = (
        sim.simulate(model, record=record, rng=4, replicates=1, **length, **options)
        for record in (None, 1, 10, 50)
    )
    path = fine.trajectory().abundance
    assert len(path) == int(fine.time * (1 + 1e-9)) + 1
    assert len(np.unique(path, axis=0)) > 1
    for run, stride in zip(coarse, (10, 50), strict=True):
        np.testing.assert_array_equal(run.trajectory().abundance, path[::stride])
        np.testing.assert_array_equal(run.community(), fine.community())
    if "time" in length:
        np.testing.assert_array_equal(path[-1], fine.community())
    if name not in FASTER:
        np.testing.assert_allclose(plain.community(), fine.community(), rtol=1e-8)


@pytest.mark.parametrize("name", ["island passages", "presence", "chain", "diffusion", "neutral"])
def test_a_state_inside_a_batch_is_where_a_shorter_batch_ends(name):
    model, options = CASES[name]
    options = options | {"burn_in": 0, "rng": 4, "replicates": 1}
    # A jump process draws anew at each batch's end, so the state is taken from the first batch.
    long = sim.simulate(model, time=32 * 40, record=17, **options)
    short = sim.simulate(model, time=32 * 17, record=17, **options)
    np.testing.assert_allclose(long.trajectory().abundance[1], short.trajectory().abundance[1])
