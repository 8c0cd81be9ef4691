"""Requests that cannot finish are refused at once, and bad arguments are named."""

import json
import sys

import pytest
import xarray as xr

import sim
import validate
from sim import island
from sim._driver import plan as _plan
from tests.processes import capped, output
from theory import Island, RefusalError

SMALL = Island(3, 9, 1, 0.5)
TOO_LARGE = {
    "simulate(m, events=100, replicates=1e30)": "limit is 1,000,000",
    "simulate(m, events=100, replicates=10**9)": "limit is 1,000,000",
    "simulate(m, events=100, replicates=10**6)": "GB",
    "simulate(m, events=1e30)": "limit is 1e+15 events",
    "simulate(m, events=100, burn_in=1e30)": "burn_in=1e+30",
    "simulate(m, time=1e300)": "limit is 1e+140",
    "simulate(m, time=1, burn_in=1e300)": "burn_in=1e+300",
    "simulate(m, time=1e30)": "limit is 1e+15 events",
    "simulate(m, time=1, method='langevin', dt=1e-300)": "limit is 1e+15 steps",
    "simulate(m, time=1e100, method='langevin', dt=1e-300)": "limit is 1e+15 steps",
    "simulate(m, events=100, threads=1e30)": "limit is 4,096",
    "simulate(m, time=1, record=1e-300)": "100,000,000 numbers",
    "simulate(Island(10**7, 100, 0.1, 0.5), events=100)": "GB",
    "simulate(lv.subs(S=10**5, sigma=0), events=100, replicates=100)": "GB",
    "simulate(lv.subs(S=10**5), events=100)": "20,000",
    "simulate(lv, time=1, dt=1e-300)": "limit is 1e+15 steps",
    "simulate(neutral.subs(S=10**7), events=100)": "1,000,000 species",
    "simulate(neutral, time=1, dt=1e-300)": "limit is 1e+15 steps",
    "simulate(presence.subs(S=5000), events=100, replicates=1000)": "GB",
    "simulate(presence, time=1e300)": "limit is 1e+140",
    "sweep(m, {'K': range(1, 10**5)}, workers=10**9)": "limit on this machine",
    "sweep(m, {'K': range(1, 10**30)})": "5,000,000",
}


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's resource limits")
def test_what_cannot_finish_is_refused_within_4_gb_and_a_minute():
    code = (
        "import json\n"
        "from sim import simulate\n"
        "from theory import Island, RefusalError\n"
        "from validate import sweep\n"
        "from validate.checks.presence_absence import PAPER as presence\n"
        "from validate.checks.random_lv import PAPER as lv\n"
        "from validate.checks.time_averaged import PAPER as neutral\n"
        f"m, found = {SMALL!r}, {{}}\n"
        f"for call in {list(TOO_LARGE)}:\n"
        "    try: eval(call)\n"
        "    except RefusalError as error: found[call] = str(error)\n"
        "print(json.dumps(found))"
    )
    found = json.loads(output(capped("AS", 4 * 10**9) + capped("CPU", 60) + code))
    for call, words in TOO_LARGE.items():
        assert words in found[call], call


def test_threads_give_way_before_a_run_is_refused(monkeypatch):
    scheme = island.simulator(SMALL)
    scheme.working_bytes = 1e9
    plan = _plan.make_plan(scheme, 100, None, None, None, 8)
    monkeypatch.setattr(_plan, "cores", lambda: 8)
    monkeypatch.setattr(_plan, "memory", lambda: 3.5e9)
    assert _plan.threads_that_fit(scheme, plan, None) == 3


def test_memory_that_runs_out_all_the_same_is_a_refusal(monkeypatch):
    def exhausted(*args):
        raise MemoryError

    monkeypatch.setattr("sim.island.simulator.start", exhausted)
    with pytest.raises(RefusalError, match="needs more memory"):
        sim.simulate(SMALL, events=100)


def test_cores_follow_a_containers_quota(monkeypatch):
    monkeypatch.setattr("loky.backend.context._cpu_count_cgroup", lambda count: 1)
    assert _plan.cores() == 1


@pytest.fixture(scope="module")
def run():
    return sim.simulate(SMALL, time=10, record=1, rng=1)


@pytest.fixture(scope="module")
def fitted():
    return validate.fit([9, 9, 7, 4, 3, 3, 2, 1, 1], "log-series")


@pytest.mark.parametrize(
    ("call", "name"),
    [
        ("sim.load(None)", "path"),
        ("run.save(3)", "path"),
        ("sim.simulate(SMALL, events=100, record=[1, 2])", "record"),
        ("validate.sweep(SMALL, {'mu': [1]}, store=3)", "store"),
        ("validate.sweep(SMALL, {'mu': [10**400]})", "mu"),
        ("validate.sweep(SMALL, {'mu': [1]}, options=3)", "options"),
        ("validate.plot_sad(run.sad(), span=3)", "span"),
        ("validate.plot_sad(run.sad(), 'label')", "ax"),
        ("validate.plot_phase_diagram(xr.DataArray([[1]]), boundaries=3)", "boundaries"),
        ("validate.plot_raster(SMALL)", "run"),
        ("validate.plot_trajectories(run, species=[7])", "species"),
        ("fitted.goodness_of_fit(rng='a')", "rng"),
        ("fitted.goodness_of_fit(replicates=10**9)", "replicates.*100000"),
        ("fitted.interval('alpha', 10**400)", "level"),
        ("validate.fit([1, 2, 3], 'gamma', lower=10**400)", "lower"),
        ("validate.fit_all([1, 2, 3], families=3)", "families"),
    ],
)
def test_bad_arguments_are_named(call, name, run, fitted):
    with pytest.raises(ValueError, match=name):
        eval(call, globals() | {"run": run, "fitted": fitted, "xr": xr})
