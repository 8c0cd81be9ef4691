"""A failed write loses nothing."""

import errno
import itertools
import os
import stat
import sys

import pytest
import xarray as xr

import sim
from tests.processes import capped, launch
from theory import Island
from validate import sweep

MODEL = Island(S=3, K=9, mu=0.5, rho=0.5)
GRID = {"mu": [0.1, 0.5, 1]}
QUICK = {"workers": 1, "options": {"method": "mean-field"}}
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits and modes")


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def full(*args, **options):
    raise OSError(errno.ENOSPC, "No space left on device")


def fill_disk(monkeypatch, after, recovers=False):
    """Let `after` steps that write succeed, and fail the next one, or all the rest."""
    steps, real_open = itertools.count(), open

    def fails():
        step = next(steps)
        return step == after if recovers else step >= after

    def guarded(real):
        return lambda *args: full() if fails() else real(*args)

    def opening(path, mode="r", *args, **options):
        if mode in ("xb", "ab") and fails():
            with real_open(path, mode) as file:
                file.write(b'{"form')
            full()
        return real_open(path, mode, *args, **options)

    monkeypatch.setattr("builtins.open", opening)
    for name in ("fsync", "replace"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))


@pytest.mark.parametrize("step", range(3), ids=["write", "fsync", "replace"])
def test_a_failed_save_leaves_the_old_file_and_the_run(tmp_path, monkeypatch, step):
    run, path = sim.simulate(MODEL, events=100), tmp_path / "run.nc"
    path.write_bytes(b"precious")
    with monkeypatch.context() as patch:
        fill_disk(patch, step)
        with pytest.raises(OSError, match="run.nc: No space") as caught:
            run.save(path)
    assert caught.value.errno == errno.ENOSPC
    assert (names(tmp_path), path.read_bytes()) == (["run.nc"], b"precious")
    run.save(path)
    assert sim.load(path).sad().mean() == run.sad().mean()


@pytest.mark.parametrize("recovers", [False, True])
@pytest.mark.parametrize("step", range(12))
def test_a_sweep_loses_no_point_wherever_the_disk_fills(tmp_path, monkeypatch, step, recovers):
    store, computed = tmp_path / "a.nc", []
    options = QUICK | {"measure": lambda model, run: computed.append(model.mu) or {}}
    with monkeypatch.context() as patch:
        fill_disk(patch, step, recovers)
        with pytest.raises(OSError, match="cannot write .*a.nc") as caught:
            sweep(MODEL, GRID, store, **options)
    assert (caught.value.dataset["failure"] == "").sum() == len(computed)
    assert set(names(tmp_path)) <= {"a.nc", "a.nc.journal"}
    # Only a point that neither the journal nor the file would take is computed again.
    again = 5 <= step < 8 and not recovers
    monkeypatch.setattr("validate._sweep._runner._why_no_process", lambda job: "counting here")
    resumed = sweep(MODEL, GRID, store, **options)
    assert len(computed) == 3 + again
    xr.testing.assert_equal(resumed, sweep(MODEL, GRID, **QUICK))
    assert names(tmp_path) == ["a.nc"]


@posix
def test_the_command_survives_a_limit_on_file_size(tmp_path):
    (tmp_path / "table.csv").write_text("9\n9\n7\n4\n3\n3\n2\n1\n1\n")
    calls = {
        "simulate island --events 1e5 --out x.nc": "mean_richness",
        "simulate island --S 3000 --events 1e4 --community x.csv": "mean_richness",
        "sweep island --mu 1,2 --workers 1 --store y.nc": "",
        "check island --S 2 --K 5 --events 1e5 --plot x.png": "PASSED",
        "fit table.csv --family log-series --plot x.svg": "verdict",
    }
    old = ["x.csv", "x.nc", "x.png", "x.svg"]
    for name in old:
        (tmp_path / name).write_text("precious")
    code = (
        "import matplotlib.font_manager, validate.cli\n"
        + capped("FSIZE", 4096)
        + f"for call in {list(calls)}: print('status', validate.cli.main(call.split()))"
    )
    out, err = launch("-c", code, cwd=tmp_path).communicate(timeout=200)
    for printed, words in zip(out.split("status 2\n")[:-1], calls.values(), strict=True):
        assert words in printed
    assert ["cannot write" in line for line in err.splitlines()] == [True] * len(calls)
    assert names(tmp_path) == ["table.csv", *old]
    assert {(tmp_path / name).read_text() for name in old} == {"precious"}


@posix
@pytest.mark.parametrize("mode", [0o660, 0o600])
def test_saving_over_a_file_keeps_its_mode(tmp_path, mode):
    (path := tmp_path / "run.nc").touch()
    path.chmod(mode)
    sim.simulate(MODEL, events=100).save(path)
    assert stat.S_IMODE(path.stat().st_mode) == mode


@posix
def test_the_folder_is_synced_while_the_journal_still_exists(tmp_path, monkeypatch):
    seen, real = [], os.fsync

    def fsync(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            done = (xr.load_dataset(tmp_path / "a.nc")["failure"] == "").all().item()
            seen.append((done, (tmp_path / "a.nc.journal").exists()))
        real(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)
    sweep(MODEL, GRID, tmp_path / "a.nc", **QUICK)
    assert seen[-1] == (True, True)


def test_a_store_that_windows_holds_open_keeps_its_journal(tmp_path, monkeypatch):
    def held_open(*args):
        error = PermissionError(errno.EACCES, "Access is denied")
        error.winerror = 5
        raise error

    def opens_the_store(model, run):
        if not resuming:
            monkeypatch.setattr(os, "replace", held_open)
        return {}

    resuming = []
    with pytest.raises(PermissionError, match="a.nc: .* open in some program") as caught:
        sweep(MODEL, GRID, tmp_path / "a.nc", measure=opens_the_store, **QUICK)
    assert (tmp_path / "a.nc.journal").read_text().count("\n") == 1 + 3
    monkeypatch.undo()
    resuming.append(True)
    resumed = sweep(MODEL, GRID, tmp_path / "a.nc", measure=opens_the_store, **QUICK)
    xr.testing.assert_identical(resumed, caught.value.dataset)


@posix
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_without_locks_a_sweep_runs_and_warns(tmp_path, monkeypatch, code):
    def unsupported(*args):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", unsupported)
    with pytest.warns(UserWarning, match="does not support file locks") as caught:
        result = sweep(MODEL, GRID, tmp_path / "a.nc", **QUICK)
    assert [warning.filename for warning in caught] == [__file__]
    assert (result["failure"] == "").all()
    assert names(tmp_path) == ["a.nc"]


def test_a_second_sweep_in_the_same_process_is_refused(tmp_path):
    def intrudes(model, run):
        return sweep(MODEL, GRID, tmp_path / "a.nc", measure=intrudes, **QUICK)

    with pytest.warns(UserWarning, match="every point .* still running"):
        sweep(MODEL, GRID, tmp_path / "a.nc", measure=intrudes, **QUICK)


@posix
def test_a_forked_worker_that_outlives_its_sweep_holds_no_lock(tmp_path):
    code = (
        "import os, pathlib, sys\n"
        "from validate._sweep._lock import locked\n"
        "with locked(pathlib.Path(sys.argv[1])):\n"
        "    if os.fork() == 0:\n"
        "        print(flush=True)\n"
        "        sys.stdin.read()\n"
        "    os._exit(0)"
    )
    with launch("-c", code, tmp_path / "a.nc", stdin=-1) as process:
        assert (process.stdout.readline(), process.wait()) == ("\n", 0)
        assert (sweep(MODEL, GRID, tmp_path / "a.nc", **QUICK)["failure"] == "").all()
