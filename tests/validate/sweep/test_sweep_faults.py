"""One bad point never stops a sweep, and a bad name stops it at once."""

import concurrent.futures
import json
import os
import signal
import sys
import threading

import numpy as np
import pytest
import xarray as xr

from sim._runs.provenance import versions
from tests.processes import launch
from theory import Island
from validate import sweep
from validate._sweep import _dispatch, _job

MODEL = Island(S=3, K=9, mu=0.5, rho=0.5)
GRID = {"K": [5, 6, 7, 8]}
QUICK = {"options": {"method": "mean-field"}}
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def killer(at, number=None):
    """Return a measure that travels by value, and ends its process at one K."""

    def measure(model, run):
        if at == model.K:
            os.kill(os.getpid(), number) if number else os._exit(1)
        return {"twice": 2 * model.K}

    return measure


def assert_only_killed(result, at):
    failed = result["failure"] != ""
    assert result["K"][failed].values.tolist() == [at]
    assert "killed its worker" in result["failure"].sel(K=at).item()
    assert (result["twice"] == 2 * result["K"])[~failed].all()


@posix
def test_a_crash_marks_one_point_of_a_chunk():
    measure = killer(6, signal.SIGKILL)
    assert_only_killed(sweep(MODEL, {"K": range(1, 202)}, measure=measure, workers=2, **QUICK), 6)


def test_a_resume_gets_past_the_point_that_killed_the_sweep_itself(tmp_path):
    code = (
        "import os, theory, validate\n"
        "measure = lambda m, run: os._exit(9) if m.K == 8 else {'twice': 2 * m.K}\n"
        f"validate.sweep(theory.{MODEL!r}, {GRID}, 'a.nc', measure=measure, workers=1, **{QUICK})"
    )
    for status in (9, 0):
        process = launch("-c", code, cwd=tmp_path)
        assert (process.communicate(timeout=200), process.returncode) == (("", ""), status)
    assert_only_killed(xr.load_dataset(tmp_path / "a.nc"), 8)


def test_an_executor_that_breaks_hands_over_to_local_processes():
    def broken():
        raise RuntimeError("no start")

    with (
        concurrent.futures.ThreadPoolExecutor(1, initializer=broken) as pool,
        pytest.warns(UserWarning, match="the executor broke") as caught,
    ):
        result = sweep(MODEL, GRID, executor=pool, **QUICK)
    assert caught[0].filename == __file__
    xr.testing.assert_identical(result, sweep(MODEL, GRID, workers=1, **QUICK))


def test_dask_marks_only_the_killer_and_refuses_another_release(monkeypatch, distributed):
    local = {"host": "127.0.0.1", "dashboard_address": None}
    scheduler = {"dashboard_address": "127.0.0.1:0", "allowed_failures": 0}
    with (
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, scheduler_kwargs=scheduler, **local
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_only_killed(sweep(MODEL, GRID, executor=client, measure=killer(6), **QUICK), 6)
        client.wait_for_workers(1)
        monkeypatch.setattr("validate._sweep._runner.versions", lambda: {"nichelab": "99"})
        with pytest.raises(ValueError, match="Dask worker tcp.* this process has 99"):
            sweep(MODEL, GRID, executor=client)


@pytest.mark.parametrize("package", ["numpy", "nichelab"])
def test_a_workers_libraries_are_recorded_and_its_release_must_match(
    tmp_path, monkeypatch, package
):
    theirs = versions() | {package: "99"}
    monkeypatch.setattr(_job, "versions", lambda: theirs)
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        if package == "nichelab":
            with pytest.raises(ValueError, match="a worker has nichelab 99"):
                sweep(MODEL, GRID, tmp_path / "a.nc", pool, **QUICK)
            return
        sweep(MODEL, GRID, tmp_path / "a.nc", pool, **QUICK)
    assert json.loads(xr.load_dataset(tmp_path / "a.nc").attrs["versions"]) == [versions(), theirs]


def test_a_worker_that_cannot_start_blames_no_point(monkeypatch, capfd):
    monkeypatch.setattr(_dispatch, "ONE_THREAD", {"PYTHONHASHSEED": "not a number"})
    with pytest.raises(RuntimeError, match="could not start"):
        sweep(MODEL, GRID, workers=2)


def test_a_measure_that_cannot_travel_is_refused_unless_it_need_not():
    lock = threading.Lock()
    options = QUICK | {"measure": lambda model, run: {"locked": lock.locked()}}
    with pytest.raises(ValueError, match="measure.*workers=1"):
        sweep(MODEL, GRID, workers=2, **options)
    assert sweep(MODEL, {"K": [5]}, **options)["locked"].item() == 0


def raises(text):
    raise RuntimeError(text)


@pytest.mark.parametrize(
    ("misbehave", "words"),
    [
        (lambda: sys.exit(3), "exit(3)"),
        (lambda: None, "returned None"),
        (lambda: {"twice": [1, 2]}, "twice=[1, 2]"),
        (lambda: {"twice": 1j}, "twice=1j"),
        (lambda: {"twice": 10**400}, "twice=1000"),
        (lambda: {"twice": threading.Lock()}, "neither a number nor text"),
        (lambda: raises("a\0b\udc80"), r"a\x00b\udc80"),
    ],
)
def test_a_measure_that_misbehaves_fails_one_point(tmp_path, misbehave, words):
    def measure(model, run):
        return misbehave() if model.K == 6 else {"twice": 2 * model.K}

    sweep(MODEL, GRID, tmp_path / "a.nc", measure=measure, workers=1, **QUICK)
    stored = xr.load_dataset(tmp_path / "a.nc")
    assert words in stored["failure"].sel(K=6).item()
    np.testing.assert_array_equal(stored["twice"], [10, np.nan, 14, 16])


@pytest.mark.parametrize(
    "name",
    ["regime", "failure", "sim_mean_error", "K", "K_value", "own_error", "S_half/S", "", "a\0", 3],
)
def test_a_bad_name_is_refused_at_the_first_point(tmp_path, name):
    calls = []

    def measure(model, run):
        calls.append(model)
        return {"own": run.sad().mean(), name: 1}

    options = {"by": "both", "simulation": {"events": 1000}, "workers": 1}
    with pytest.raises(ValueError, match="another|not text"):
        sweep(MODEL, GRID, tmp_path / "a.nc", measure=measure, **options)
    assert (len(calls), list(tmp_path.iterdir())) == (1, [])


def test_unusual_names_are_kept_where_they_can_be(tmp_path):
    def giving(*names):
        return QUICK | {"measure": lambda model, run: dict.fromkeys(names, 1), "workers": 1}

    assert sweep(MODEL, GRID, **giving("S_half/S"))["S_half/S"].sum() == 4
    result = sweep(MODEL, GRID, tmp_path / "a.nc", **giving("P(n = 0), %", "Třeboň", "_x"))
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc"), result)
