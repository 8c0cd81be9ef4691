import concurrent.futures
import functools
import json
import os
import signal
import sys
import threading
import time

import numpy as np
import pytest
import xarray as xr

from tests.processes import launch, wait_for
from theory import Island, RandomLV
from validate import plot_phase_diagram, sweep

MODEL = Island(S=5, K=20, mu=0.1, rho=0.5)
GRID = {"mu": [0.01, 0.1, 1], "rho": [0, 0.4, 1, 1.5]}
BOTH = {"by": "both", "simulation": {"events": 20_000}, "rng": 7}
LONG = {"mu": np.geomspace(0.01, 1, 12).tolist(), "rho": [0.2, 0.5, 0.8]}
RUNS = {"by": "simulation", "simulation": {"events": 20_000}, "rng": 3}
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


def finished(store):
    journal = store.with_name(store.name + ".journal")
    return max(journal.read_bytes().count(b"\n") - 1, 0) if journal.exists() else 0


def test_common_slips_are_named(tmp_path):
    with pytest.raises(ValueError, match=r"function of \(model, run\)"):
        sweep(MODEL, GRID, tmp_path / "a.nc", measure=lambda model: {}, workers=1)
    assert not list(tmp_path.iterdir())
    with pytest.warns(UserWarning, match="NetCDF, not as .csv"):
        cube = sweep(MODEL, {"mu": [1], "rho": [0], "K": [5]}, tmp_path / "a.csv", workers=1)
    with pytest.raises(ValueError, match=r"has mu, rho, K: .*isel\(K=0\)"):
        plot_phase_diagram(cube["mean"])


def test_values_are_labelled_and_failures_recorded():
    result = sweep(MODEL, GRID, workers=1, options={"method": "mean-field"})
    assert result["mean"].dims == ("mu", "rho")
    assert result["mean"].sel(mu=1, rho=0.4) == MODEL.subs(mu=1, rho=0.4).sad("mean-field").mean()
    bad = result.sel(mu=1, rho=1.5)
    assert "rho=1.5" in bad["failure"].item()
    assert (np.isnan(bad["mean"].item()), bad["regime"].item()) == (True, "")
    assert (result["failure"] == "").sum() == 9


def test_theory_beside_simulation():
    result = sweep(MODEL, {"S": [2, 6]}, workers=1, by="both", simulation={"events": 2e6}, rng=1)
    assert (abs(result["sim_mean"] - result["mean"]) < 4 * result["sim_mean_error"]).all()
    assert (result["ks"] < result["ks_noise"]).all()
    assert (result["ks_sad_mean_field"] > result["ks"]).all()


def test_every_executor_gives_the_same_values():
    grid = GRID | {"mu": [0.1, 1]}
    here = sweep(MODEL, grid, workers=1, **BOTH)
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        xr.testing.assert_identical(sweep(MODEL, grid, executor=pool, **BOTH), here)
    xr.testing.assert_identical(sweep(MODEL, grid, workers=2, **BOTH), here)


def test_a_script_needs_no_main_guard_and_workers_get_one_thread(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os, theory, validate\n"
        "seen = lambda *_: {'threads': os.environ['OPENBLAS_NUM_THREADS'], 'pid': os.getpid()}\n"
        "ds = validate.sweep(theory.Island(3, 9, 1, 0.5), {'K': [5, 6]}, measure=seen, workers=2)\n"
        "print(*ds['threads'].values, os.getpid() in ds['pid'])\n"
    )
    assert launch(script, env={"OPENBLAS_NUM_THREADS": "2"}).communicate() == ("1 1 False\n", "")


@posix
def test_a_killed_sweep_resumes_without_redoing_or_losing_a_point(tmp_path):
    store = tmp_path / "sweep.nc"
    process = launch(
        "-c",
        "import sys, theory, validate, validate._sweep._job as job\n"
        "calls, real = iter(range(99)), job.Job.__call__\n"
        "job.Job.__call__ = lambda *args: real(*args) if next(calls) < 9 else input()\n"
        f"validate.sweep(theory.{MODEL!r}, {LONG}, sys.argv[1], workers=1, **{RUNS})",
        store,
        stdin=-1,
    )
    try:
        wait_for(lambda: finished(store) == 9)
        with pytest.raises(ValueError, match="still running"):
            sweep(MODEL, LONG, store, workers=1, **RUNS)
    finally:
        process.kill()
        process.communicate()
    with open(f"{store}.journal", "ab") as journal:
        journal.write(b'[9, {"sim_mean": 3.')

    class Counting(concurrent.futures.ThreadPoolExecutor):
        count = 0

        def submit(self, *args):
            self.count += 1
            return super().submit(*args)

    with Counting(2) as pool:
        resumed = sweep(MODEL, LONG, store, pool, **RUNS | {"rng": None})
        again = sweep(MODEL, LONG, store, pool, **RUNS)
    assert pool.count == 36 - 9
    unbroken = sweep(MODEL, LONG, workers=1, **RUNS)
    for result in (resumed, again, xr.load_dataset(store)):
        xr.testing.assert_identical(result, unbroken)
    assert (resumed.attrs["format_version"], resumed.attrs["seed"]) == (1, "3")
    assert list(tmp_path.iterdir()) == [store]


def test_an_interrupted_sweep_leaves_a_file_that_opens(tmp_path):
    calls = iter([{}, {}, None, *[{}] * 20])

    def measure(model, run):
        if (result := next(calls)) is None:
            raise KeyboardInterrupt
        return result

    with pytest.raises(KeyboardInterrupt):
        sweep(MODEL, GRID, tmp_path / "a.nc", workers=1, measure=measure)
    assert (xr.load_dataset(tmp_path / "a.nc")["failure"] == "").sum() == 2
    resumed = sweep(MODEL, GRID, tmp_path / "a.nc", workers=1, measure=measure)
    xr.testing.assert_equal(resumed, sweep(MODEL, GRID, workers=1))


@pytest.mark.parametrize(
    ("model", "grid", "options", "words"),
    [
        (MODEL.subs(K=21), {"mu": [1]}, {}, "differs in K"),
        (MODEL, {"mu": [2]}, {}, "grid"),
        (MODEL, {"mu": [1]}, {"rng": 8}, "seed"),
        (MODEL, {"mu": [1]}, {"simulation": {"events": 999}}, "simulation"),
        (MODEL, {"mu": [1]}, {"by": "simulation"}, "by"),
    ],
)
def test_a_store_of_another_sweep_is_refused(tmp_path, model, grid, options, words):
    store = tmp_path / "sweep.nc"
    sweep(MODEL, {"mu": [1]}, store, workers=1, **BOTH)
    before = store.read_bytes()
    with pytest.raises(ValueError, match=words):
        sweep(model, grid, store, **BOTH | options)
    assert store.read_bytes() == before


@pytest.mark.parametrize("name", ["notes.nc", "notes.nc.journal"])
def test_a_foreign_file_is_left_alone(tmp_path, name):
    (tmp_path / name).write_text("my notes")
    with pytest.raises(ValueError, match="not a nichelab sweep|in the way"):
        sweep(MODEL, {"mu": [1]}, tmp_path / "notes.nc")
    assert (tmp_path / name).read_text() == "my notes"


@pytest.mark.parametrize(
    ("grid", "options", "words"),
    [
        ({}, {}, "grid must"),
        ({"nu": [1]}, {}, "'nu'"),
        ({"mu": []}, {}, "one or more"),
        ({"mu": 1}, {}, "list"),
        ({"mu": [1, 1]}, {}, "twice"),
        ({"mu": [1]}, {"options": {"metod": "exact"}}, "metod"),
        ({"mu": [1]}, {"simulation": {"events": 99}}, "by="),
        ({"mu": range(1, 9999), "K": range(1, 9999)}, {}, "limit"),
    ],
)
def test_bad_input_is_named(grid, options, words):
    with pytest.raises(ValueError, match=words):
        sweep(MODEL, grid, **options)


@posix
def test_dask_survives_a_killed_worker(tmp_path, command, distributed):
    store, killed, go_on = tmp_path / "sweep.nc", [], tmp_path / "go on"

    def waits(model, run):
        # Half of the points cannot finish before the kill, however fast the machine is.
        while model.mu > 0.1 and not go_on.exists():
            time.sleep(0.01)
        return {}

    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        victim = min(client.run(os.getpid).values())

        def kill():
            try:
                wait_for(lambda: finished(store) >= 2)
                os.kill(victim, signal.SIGKILL)
                killed.append(finished(store))
            finally:
                go_on.touch()

        killer = threading.Thread(target=kill)
        killer.start()
        result = sweep(MODEL, LONG, store, client, measure=waits, **RUNS)
        killer.join()
        status, out, _ = command(
            "sweep", "island", "--rho", "0.2,1", "--json", "--scheduler", cluster.scheduler_address
        )
    assert 2 <= killed[0] < 36
    xr.testing.assert_identical(result, sweep(MODEL, LONG, workers=1, measure=waits, **RUNS))
    assert status == 0
    assert [point["regime"] for point in json.loads(out)["points"]] == ["IIb", "IIIb"]


def test_a_store_tells_one_measure_from_another(tmp_path):
    def at(model, run, k):
        return {"p": model.sad().pmf(k)}

    def bound(k):
        return lambda model, run: at(model, run, k)

    for name, make in (("a.nc", lambda k: functools.partial(at, k=k)), ("b.nc", bound)):
        for _ in range(2):
            sweep(MODEL, {"mu": [1]}, tmp_path / name, measure=make(0), workers=1)
        with pytest.raises(ValueError, match="differs in measure"):
            sweep(MODEL, {"mu": [1]}, tmp_path / name, measure=make(5))


def test_points_that_travel_together_keep_their_places():
    grid, options = {"K": range(1, 16), "mu": range(1, 16)}, {"method": "mean-field"}
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        together = sweep(MODEL, grid, executor=pool, options=options)
    xr.testing.assert_identical(together, sweep(MODEL, grid, workers=1, options=options))


def test_a_cavity_diagram_is_the_same_in_any_order_and_on_any_workers():
    model = RandomLV(mu=4, sigma=0.6, D=0.01, lam=0.005)
    grid = {"mu": np.linspace(-1.1, 4, 6), "sigma": np.linspace(0, 1.4, 9)}
    here = sweep(model, grid, workers=1)
    turned = sweep(model, {"sigma": grid["sigma"][::-1], "mu": grid["mu"]}, workers=2)
    assert turned.sortby("sigma").transpose("mu", "sigma").equals(here)
    assert set(here["phase"].values.flat) == {"unique", "multiple", "unbounded"}
