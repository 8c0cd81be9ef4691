"""What running replicates in groups must keep: seeds, limits, files and interruption."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import sympy as sp
import xarray as xr

import sim
from sim._driver import ensemble
from tests.processes import ROOT
from theory import BirthDeath, Diffusion, RefusalError

n, x = sp.Symbol("n"), sp.Symbol("x", positive=True)
POISSON = BirthDeath(3, n, n)
MODELS = {"chain": BirthDeath(n, n, n), "diffusion": Diffusion(0, x, x)}
OPTIONS = {"start": 2, "time": 2, "burn_in": 0, "record": 0.5, "replicates": 203, "rng": 1}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def same(a, b):
    return a._data.keys() == b._data.keys() and all(
        np.array_equal(a._data[k], b._data[k]) for k in a._data
    )


@each_model
def test_the_paths_depend_on_the_seed_alone(model):
    run = sim.simulate(model, threads=1, **OPTIONS)
    assert same(run, sim.simulate(model, threads=3, rng=run.seed, **run.settings))
    assert len(set(run.absorption().time)) == (~run.absorption().censored).sum() + 1
    for record in (None, 0.1):
        other = sim.simulate(model, **OPTIONS | {"record": record})
        np.testing.assert_allclose(other.absorption().time, run.absorption().time)


@pytest.mark.parametrize(("name", "module"), [("chain", "birth_death"), ("diffusion", "diffusion")])
def test_the_paths_do_not_depend_on_where_the_kernel_pauses(name, module, monkeypatch):
    whole = sim.simulate(MODELS[name], **OPTIONS)
    monkeypatch.setattr(f"sim.{module}._simulator.CHUNK", 7)
    assert same(whole, sim.simulate(MODELS[name], **OPTIONS))


@each_model
@pytest.mark.parametrize("change", [{}, {"burn_in": 0.5, "replicates": 20}], ids=str)
def test_absorbed_runs_are_stored_in_format_2(model, change, tmp_path):
    run = sim.simulate(model, **OPTIONS | change)
    run.save(tmp_path / "run.nc")
    loaded = sim.load(tmp_path / "run.nc")
    assert same(run, loaded)
    assert repr(loaded.summary()) == repr(run.summary())
    assert xr.load_dataset(tmp_path / "run.nc").attrs["format_version"] == 2


def test_a_stationary_run_stays_in_format_1(tmp_path):
    sim.simulate(POISSON, time=9).save(tmp_path / "run.nc")
    assert xr.load_dataset(tmp_path / "run.nc").attrs["format_version"] == 1


@pytest.mark.parametrize("name", ["birth_death", "diffusion"])
def test_a_run_of_format_1_has_only_survivors(name):
    run = sim.load(ROOT / "tests" / "fixtures" / f"run-{name}-v1.nc")
    again = sim.simulate(run.model, rng=run.seed, **run.settings)
    assert run.absorption().censored.all()
    assert run.absorption().time == pytest.approx(again.absorption().time, rel=0.15)


def test_the_stored_ensemble_opens():
    run = sim.load(Path(__file__).with_name("ensemble-v2.nc"))
    assert repr(run.absorption()) == "<101 replicates: 43 absorbed at 0, 58 censored>"
    assert (run.at(1).mean(), run.sad().mean()) == pytest.approx((1.87128713, 2.42405694))


def test_memory_is_that_of_the_record():
    sim.simulate(POISSON, **OPTIONS)
    tracemalloc.start()
    run = sim.simulate(POISSON, **OPTIONS | {"replicates": 20_000, "record": 0.02})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.3 * run._data["trajectory"].nbytes


@pytest.mark.parametrize("threads", [1, 2])
def test_the_bar_fills_and_ctrl_c_stops_a_replicate_midway(threads, monkeypatch):
    heard = []
    monkeypatch.setattr("tqdm.tqdm.update", lambda bar, amount: heard.append(amount))
    sim.simulate(MODELS["chain"], threads=threads, **OPTIONS)
    assert sum(heard) == pytest.approx(2 * 203)

    def interrupt(bar, amount):
        if amount > 1e4:
            raise KeyboardInterrupt

    monkeypatch.setattr("tqdm.tqdm.update", interrupt)
    with pytest.raises(KeyboardInterrupt):
        sim.simulate(POISSON, time=1e12, burn_in=0, replicates=200, threads=threads)


def test_what_cannot_finish_is_refused(monkeypatch):
    monkeypatch.setattr(ensemble, "PACE_EVENTS", 1000)
    for model, options, words in [
        (POISSON, {"time": 1e30, "record": None}, "1e\\+15 events"),
        (MODELS["diffusion"], {"dt": 1e-20}, "1e\\+15 steps"),
        (POISSON, {"record": 1e-300}, "100,000,000 numbers"),
    ]:
        with pytest.raises(RefusalError, match=words):
            sim.simulate(model, **OPTIONS | options)


@pytest.mark.parametrize(
    ("change", "t", "words"),
    [
        ({}, 0.7, "nearest time that was is 0.5"),
        ({}, 2.5, "time= that reaches it"),
        ({}, -1, "t=-1"),
        ({"record": None}, 1, "record="),
        ({"burn_in": 1, "replicates": 2}, 1, "burn_in=0"),
    ],
)
def test_a_time_that_was_not_recorded_is_refused(change, t, words):
    with pytest.raises(ValueError, match=words):
        sim.simulate(POISSON, **OPTIONS | change).at(t)
