"""What a release promises to every later one: its public names, and its stored files."""

import importlib.metadata
import json
import shutil

import pytest
import sympy as sp
import xarray as xr

import sim
import theory
import validate
from tests import public_api
from tests.processes import ROOT

FIXTURES = ROOT / "tests" / "fixtures"
EXPECTED = json.loads((FIXTURES / "summaries.json").read_text())


def test_the_public_surface_is_the_pinned_one():
    assert (
        list(public_api.surface()) == (ROOT / "tests" / "public_api.txt").read_text().splitlines()
    )


def test_one_version_everywhere(command, capsys):
    version = importlib.metadata.version("nichelab")
    assert theory.__version__ == sim.__version__ == validate.__version__ == version
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    with pytest.raises(SystemExit, match="0"):
        command("--version")
    assert capsys.readouterr().out == f"nichelab {version}\n"


@pytest.mark.parametrize("name", EXPECTED)
def test_stored_runs_open_whole(name):
    run, expected = sim.load(FIXTURES / name), EXPECTED[name]
    assert (repr(run.model), run.seed, run.events) == (expected["model"], 1, expected["events"])
    summary = run.summary()
    for key, (value, error) in expected["summary"].items():
        assert (summary[key], summary[key].error) == pytest.approx((value, error), rel=1e-7)
    assert len(run.trajectory().time) == expected["recorded"]


@pytest.mark.parametrize("name", ["sweep-v1.nc", "killed-sweep-v1.nc"])
def test_stored_sweeps_open_and_resume(name, tmp_path):
    for file in FIXTURES.glob(name + "*"):
        shutil.copy(file, tmp_path)
    model, grid = theory.Island(S=5, K=20, mu=0.1, rho=0.5), {"mu": [0.1, 1], "rho": [0.3, 1, 2]}
    options = {"by": "both", "simulation": {"events": 10_000}, "workers": 1}
    result, whole = (
        validate.sweep(model, grid, tmp_path / name, **options),
        xr.load_dataset(FIXTURES / "sweep-v1.nc"),
    )
    # The first three points are stored in both; a later simulator may draw the rest differently.
    for key in whole:
        xr.testing.assert_equal(result[key][0], whole[key][0])
    xr.testing.assert_allclose(result["mean"], whole["mean"])
    assert result.attrs["seed"] == "1"


def test_a_stored_sweep_with_a_float_in_its_rates_is_the_same_sweep(tmp_path):
    store = shutil.copy(FIXTURES / "float-sweep-v1.nc", tmp_path)
    n, mu = sp.symbols("n mu")

    def again(capacity):
        model = theory.BirthDeath(mu, n * (1 + n / capacity), n)
        return validate.sweep(model, {"mu": [1, 2]}, store, workers=1)

    xr.testing.assert_equal(again(49.0), xr.load_dataset(store))
    with pytest.raises(ValueError, match="another sweep"):
        again(49.000001)
