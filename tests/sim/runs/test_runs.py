import signal
import sys
import tracemalloc

import numpy as np
import pytest
import xarray as xr

import sim
from tests.processes import launch, output
from theory import Island, RefusalError

PAPER = Island(S=30, K=100, mu=0.1, rho=0.5)


def same(a, b):
    return a._data.keys() == b._data.keys() and all(
        np.array_equal(a._data[k], b._data[k]) for k in a._data
    )


def test_threads_do_not_change_the_result():
    one, three = (sim.simulate(PAPER, events=10**5, replicates=3, threads=k, rng=1) for k in (1, 3))
    assert same(one, three)
    assert one.events == 3 * 10**5
    assert not np.array_equal(one.community(0), one.community(1))


@pytest.mark.parametrize(
    "options",
    [
        {"events": 10**4},
        {"time": 7, "record": True},
        {"time": 3, "method": "langevin", "record": 0.5},
    ],
    ids=str,
)
@pytest.mark.parametrize("rng", [None, np.random.default_rng(1)], ids=["fresh", "generator"])
def test_a_run_stores_what_repeats_it(options, rng):
    run = sim.simulate(PAPER, rng=rng, **options)
    assert same(run, sim.simulate(run.model, rng=run.seed, **run.settings))
    assert run.versions["numpy"] == np.__version__


def test_a_record_is_evenly_spaced_and_averages_to_the_sad():
    run = sim.simulate(PAPER, time=300, record=0.1, rng=2)
    time, abundance = run.trajectory()
    assert abundance.shape == (3001, 30)
    assert time[-1] == pytest.approx(run.time) == 300
    assert abs(abundance.mean() - run.sad().mean()) < run.sad().mean().error


def test_memory_does_not_grow_with_length():
    def peak(events):
        tracemalloc.start()
        sim.simulate(PAPER, events=events, rng=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(100)
    assert peak(5 * 10**7) < 1.5 * peak(10**6)


def test_saving_keeps_everything(tmp_path):
    model = Island(2, 9, 0.5, [[1, 0.2], [0.7, 1]])
    run = sim.simulate(model, time=900, record=9, passages=[(3, 4)], replicates=2, rng=2**70)
    run.save(tmp_path / "run.nc")
    loaded = sim.load(tmp_path / "run.nc")
    assert same(run, loaded)
    assert (loaded.model, loaded.seed, loaded.settings, loaded.versions) == (
        model,
        2**70,
        run.settings,
        run.versions,
    )
    assert loaded.passage_time(3, 4).error == run.passage_time(3, 4).error
    assert xr.load_dataset(tmp_path / "run.nc").attrs["format_version"] == 1


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda ds: ds.assign_attrs(format_version=99), "upgrade"),
        (lambda ds: ds.assign_attrs(format="other"), "not a nichelab run"),
        (lambda ds: ds.drop_vars("sad"), "damaged"),
        (lambda ds: ds.assign_attrs(model="os"), "damaged"),
        (None, "damaged"),
    ],
)
def test_other_files_are_refused(tmp_path, spoil, words):
    path = tmp_path / "run.nc"
    sim.simulate(PAPER, events=100).save(path)
    if spoil:
        spoil(xr.load_dataset(path)).to_netcdf(path, engine="h5netcdf")
    else:
        path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(ValueError, match=words):
        sim.load(path)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "exactly one"),
        ({"events": 100, "time": 1}, "exactly one"),
        ({"events": 3}, "events=3"),
        ({"time": -1}, "time=-1"),
        ({"events": 100, "threads": 0}, "threads=0"),
        ({"events": 100, "rng": -1}, "rng=-1"),
        ({"events": 100, "record": "yes"}, "record='yes'"),
        ({"events": 100, "colour": 1}, "colour is not an option"),
        ({"events": 100, "seed": 1}, "give the seed as rng="),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        sim.simulate(PAPER, **options)


def test_what_cannot_fit_is_refused_at_once():
    with pytest.raises(RefusalError, match="record="):
        sim.simulate(PAPER, time=1e9, record=1e-3)
    with pytest.raises(RefusalError, match="individuals"):
        sim.simulate(PAPER.subs(K=1e12), events=100)
    with pytest.raises(ValueError, match="not a model"):
        sim.simulate("island", events=100)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_an_endless_run(threads):
    process = launch(
        "-c",
        "import signal, sys, validate.cli, validate.cli.simulate, sim._driver.simulate as d\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "bar = d.progress_bar\n"
        "def announcing(*args, **options):\n"
        "    made = bar(*args, **options)\n"
        "    made.update = lambda amount: print('running', flush=True)\n"
        "    return made\n"
        "d.progress_bar = announcing\n"
        "sys.exit(validate.cli.main())",
        *f"simulate island --events 1e15 --replicates 4 --threads {threads}".split(),
    )
    try:
        assert "running" in process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[1] == "nichelab: interrupted\n"
        assert process.returncode == 130
    finally:
        process.kill()


def test_kernels_run_when_no_cache_folder_is_writable():
    # Root can write anywhere, so the refusal comes from the call that numba probes with.
    code = (
        "import tempfile\n"
        "def denied(*args, **options): raise PermissionError('read-only')\n"
        "tempfile.TemporaryFile = denied\n"
        "import numpy, sim.island._fast as fast, sim._random.feller as feller\n"
        # A small kernel stands in for the models', which take seconds to compile.
        "step = feller.feller_step(numpy.random.default_rng(1), 1.0, 1.0, 0.0, 1.0, 0.1)\n"
        "print(step > 0, feller.feller_step.stats.cache_path, fast.advance.stats.cache_path)"
    )
    assert output(code).split() == ["True", "None", "None"]
