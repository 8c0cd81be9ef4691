"""A user's community goes through every tool that the published models do."""

import matplotlib.pyplot as plt
import pytest
import sympy as sp
import xarray as xr

import sim
import validate
from theory import Community

n, J, mu, a, S = sp.symbols("n J mu a S")
FAMILY = Community(mu + 2 * n * (1 - a * n / J), n * (1 + J / 30), n, J, S)
SOUND, POOR = FAMILY.subs(mu=0.5, a=0.1, S=8), FAMILY.subs(mu=0.05, a=0.8, S=20)


def test_a_comparison_passes_the_right_rates_and_fails_others(tmp_path):
    sim.simulate(SOUND, events=10**7, rng=1).save(tmp_path / "run.nc")
    run = sim.load(tmp_path / "run.nc")
    assert run.model == SOUND
    right = validate.compare(run)
    assert right.passed
    assert validate.compare(SOUND.subs(mu=0.6), run).verdict == "failed"
    assert right.plot(quantity="richness").get_xlabel() == "species present"
    plt.close("all")


def test_a_closure_in_doubt_claims_no_accuracy_but_shows_its_error():
    result = validate.compare(POOR, events=5 * 10**6, rng=1)
    assert result.table["accuracy"].isna().all()
    assert not result.passed
    assert "INCONCLUSIVE" in repr(result)
    assert "imbalance" in repr(result)
    distance = result.table.set_index(["quantity", "method"])["ks"]["richness"]
    assert distance["product"] > 5 * distance["by-richness"]


def test_a_sweep_marks_its_doubts_and_failures_and_resumes(tmp_path):
    grid, store = {"a": [0, 0.8, 2], "S": [10, 20]}, tmp_path / "sweep.nc"
    with pytest.warns(UserWarning, match="in doubt at 2 of 6 points"):
        found = validate.sweep(POOR, grid, store, workers=1)
    assert found["mean"].sel(a=0, S=10) == POOR.subs(a=0, S=10).sad().mean()
    assert (found["warnings"] != "").all("S").values.tolist() == [False, True, False]
    assert "negative" in found["failure"].sel(a=2, S=10).item()
    with pytest.warns(UserWarning, match="in doubt"):
        xr.testing.assert_equal(validate.sweep(POOR, grid, store, workers=1), found)


def test_a_run_warns_of_a_rare_state_that_holds_many_individuals():
    model = Community(0.5 + 60 * J**4 / (J**4 + 40**4), n, n, J, 2)
    run = sim.simulate(model, events=10**5, rng=1)
    assert run.sad().mean() < 0.9 * model.sad().mean()
    assert any("favour totals" in reason for reason in run.warnings)
