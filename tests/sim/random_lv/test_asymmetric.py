import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sim
import validate
from sim.random_lv._kernels import interact
from tests.assertions import z
from theory import RandomLV

CYCLE = np.array([[0, 1, -1], [-1, 0, 1], [1, -1, 0]])


@pytest.mark.parametrize(("gamma", "lam"), [(-1, 0), (0, 0.01)])
def test_runs_settle_where_theory_says_and_not_at_another_gamma(gamma, lam):
    model = RandomLV(2, 0.9, 0, lam, S=300, gamma=gamma)
    run = sim.simulate(model, time=20, burn_in=60, dt=0.2, replicates=12, rng=1)
    for name in ("mean", "q"):
        found = run.moments()[name]
        assert z(found, getattr(model.solve(), name)) < 4
        assert z(found, getattr(model.subs(gamma=gamma + 0.5).solve(), name)) > 4


@pytest.mark.parametrize("S", [3, 37])
def test_the_product_with_a_drawn_matrix_equals_numpys(S):
    generator, out = np.random.default_rng(S), np.empty(S)
    matrix, x = generator.normal(size=(S, S)).astype(np.float32), generator.random(S)
    interact(matrix, False, 0.3, x, out)
    assert_allclose(out, (matrix + 0.3 * (1 - np.eye(S))) @ x, atol=1e-13)


@pytest.mark.parametrize("method", ["splitting", "milstein-clipped"])
def test_the_step_does_not_wind_up_fast_cycles(method):
    model = RandomLV.from_community(30 * CYCLE, 1, D=0, lam=0)
    run = sim.simulate(model, time=5, burn_in=15, start=[1.1, 0.9, 1], method=method, rng=1)
    assert_allclose(run.community(), 1, 1e-4)


def test_fast_cycles_keep_their_variance():
    # A rotation leaves round fluctuations round, so each variance is D, as without interactions.
    model = RandomLV.from_community(10 * CYCLE, 1, D=1e-4, lam=5e-5)
    states = sim.simulate(model, time=4000, burn_in=20, record=2, rng=1).trajectory().abundance
    assert states[20:].var() == pytest.approx(1e-4, rel=4 * (2 / states.size) ** 0.5)


def test_files_name_gamma_unless_it_is_one(tmp_path):
    model = RandomLV(2, 0.5, 0.1, 0.05, S=8, gamma=-0.5)
    sim.simulate(model, time=2, replicates=1, rng=1).save(tmp_path / "run.nc")
    assert sim.load(tmp_path / "run.nc").model == model
    data = validate.sweep(model.subs(gamma=1), {"gamma": [-1, 1], "D": [0, 0.1]}, workers=1)
    assert data["phase"].values.tolist() == [["unique", ""], ["unique", "unique"]]
    assert "simulation" in data["failure"].values[0, 1]
    # A store resumes only under the same definition, so this one must stay as it is.
    data = validate.sweep(model.subs(gamma=1), {"D": [0]}, workers=1)
    stored = json.loads(data.attrs["definition"])["parameters"]
    assert stored == {"mu": 2, "sigma": 0.5, "lam": 0.05, "K": 1, "sigma_K": 0.2, "S": 8}
