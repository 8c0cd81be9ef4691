"""Each kernel gives the exact law, whatever the rates."""

import functools
import tracemalloc

import numpy as np
import pytest
import scipy
import sympy as sp

import sim
from sim._compile.expressions import compiled
from sim.community import _grid, _replicates, _tiles
from tests.assertions import worst_z, z
from tests.sim.community.references import (
    LONG_RUNS,
    MODELS,
    J,
    community,
    direct_method,
    generator,
    master_equation,
    n,
)
from theory import ConvergenceError, RefusalError


def step(condition, height):
    return sp.Piecewise((height, condition), (1, True))


# Birth, death, S, and a total that is as good as never reached.
SMALL = {
    "share": (0.4 + 2 * n * (1 - 0.7 * n / J), n * (0.5 + (J / 7) ** 2), 3, 22),
    "jumps": (1 + n * (1 + sp.sin(n * J)), n * step(n > 5, 1e7) * (0.5 + abs(J - 4) / 4), 2, 14),
    # One state in the middle of a cell has a rate that sampling would miss.
    "spike": (2 + 2 * n * step(sp.Eq(n, 9) & sp.Eq(J, 18), 300), n * (1 + (n + J) / 24), 2, 70),
    "caps": ((0.3 + n) * (1 - n / 6) * sp.Max(0, 1 - J / 9), n / 4, 3, 10),
    "alone": (1 + 3 * n**2 / (n + 4), n * (1 + n / 12), 1, 80),
}
THETA = community(*MODELS["theta-logistic"])


@functools.cache
def solved(name, factor=1):
    birth, death, S, top = SMALL[name]
    return master_equation(community(birth, factor * death, S), top)


@pytest.fixture(params=["tabulated", "compiled", "grouped"])
def kernel(request, monkeypatch):
    """The options that choose each way to find the rates."""
    if request.param == "compiled":
        monkeypatch.setattr(_tiles, "MAX_WIDTH", 0)
        # Bounds over 512 totals are too loose for a small community.
        monkeypatch.setattr(_tiles, "bounded", bounded_by_the_table)
    return {"passages": [(1, 0)]} if request.param == "grouped" else {}


def bounded_by_the_table(*args):
    return _tiles.tabulated(*args)._replace(rates=None)


@pytest.mark.parametrize("name", SMALL)
def test_against_the_master_equation(name, kernel):
    model, (sad, richness, pair) = community(*SMALL[name][:3]), solved(name)
    run = sim.simulate(model, events=10**6, rng=1, **kernel)
    assert worst_z(run.sad(), sad) < 4.5
    assert worst_z(run.richness(), richness, floor=0.01) < 4.5
    assert model.S == 1 or z(run.correlations().pair, pair) < 4.5
    assert worst_z(run.sad(), solved(name, 1.08)[0]) > 6
    assert run.mixed


def test_the_spike_matters():
    without = community(2 + 2 * n, *SMALL["spike"][1:3])
    assert worst_z(sim.simulate(without, events=10**6, rng=1).sad(), solved("spike")[0]) > 6


def test_changing_kernels_biases_nothing(monkeypatch):
    monkeypatch.setattr(_replicates, "STINT", 500)
    run = sim.simulate(community(*SMALL["jumps"][:3]), time=1e4, rng=2)
    assert worst_z(run.sad(), solved("jumps")[0]) < 4.5
    np.testing.assert_allclose(run._data["sad"].sum(axis=-1), 2 * 1e4 / 32)


def test_cells_that_are_not_halved_are_summed_exactly(monkeypatch):
    monkeypatch.setattr(_grid, "MANY_CELLS", 0)
    run = sim.simulate(community(*SMALL["spike"][:3]), events=5 * 10**5, record=True, rng=3)
    assert worst_z(run.sad(), solved("spike")[0]) < 4.5


def test_a_bound_that_is_exceeded_stops_the_run(monkeypatch):
    monkeypatch.setattr(_grid, "SLACK", 0.9)
    with pytest.raises(ConvergenceError, match="the rates at n="):
        sim.simulate(community(*SMALL["alone"][:3]), events=10**4, record=True, rng=1)


def test_waits_longer_than_a_batch_are_shared_out_exactly():
    model = community(0.002 + n / 2, n * J, 2)
    run = sim.simulate(model, time=4000, replicates=60, threads=1, rng=3)
    np.testing.assert_allclose(run._data["sad"].sum(axis=-1), 2 * 4000 / 32)
    np.testing.assert_allclose(run._data["richness"].sum(axis=-1), 4000 / 32)
    assert z(run.sad().mean(), master_equation(model, 8)[0] @ range(9)) < 4


@pytest.mark.parametrize("name", MODELS)
def test_against_the_long_runs(name):
    birth, death, S = MODELS[name]
    run = sim.simulate(community(birth, death, S), events=5 * 10**6, rng=4)
    wrong = sim.simulate(community(birth, 1.1 * death, S), events=2 * 10**6, rng=4)
    assert worst_z(run.sad(), LONG_RUNS[name]["sad"]) < 4.5
    assert worst_z(run.richness(), LONG_RUNS[name]["richness"], floor=0.01) < 4.5
    assert worst_z(wrong.sad(), LONG_RUNS[name]["sad"], floor=0.005) > 6
    assert run.mixed


def test_a_record_follows_the_direct_method_in_time():
    birth, death = SMALL["share"][:2]
    model, copies = community(birth, death, 16), 40
    run = sim.simulate(
        model, time=0.5, burn_in=0, record=0.5, start=np.ones(16), replicates=copies, rng=5
    )
    ours = [np.count_nonzero(run.trajectory(k).abundance[1]) for k in range(copies)]

    def chance(time):
        theirs = np.count_nonzero(direct_method(model, 500, time, rng=5), axis=1)
        return scipy.stats.ttest_ind(ours, theirs, equal_var=False).pvalue

    assert chance(0.5) > 1e-3 > 1e-6 > chance(0.2)


def test_a_record_has_real_waiting_times():
    # A species that is there or not leaves either state at the rate 1.
    path = sim.simulate(community(1 - n, n, 1), time=4000, record=0.01, rng=6).trajectory()
    waits = np.diff(path.time[1:][np.diff(path.abundance[:, 0]) != 0])
    assert scipy.stats.kstest(waits, "expon").pvalue > 1e-3
    assert scipy.stats.kstest(waits, "expon", args=(0, 1.2)).pvalue < 1e-6


def test_passage_times_of_independent_species():
    birth, death = SMALL["alone"][:2]
    run = sim.simulate(community(birth, death, 4), events=10**6, passages=[(8, 0), (0, 8)], rng=7)

    def exact(start, end, factor=1):
        matrix = generator(community(birth, factor * death, 1), 80)[1].toarray()
        others = np.arange(81) != end
        times = np.linalg.solve(matrix[others][:, others], -np.ones(80))
        return np.insert(times, end, 0)[start]

    for pair in ((8, 0), (0, 8)):
        assert z(run.passage_time(*pair), exact(*pair)) < 4
    assert z(run.passage_time(0, 8), exact(0, 8, factor=1.2)) > 6


@pytest.mark.parametrize("options", [{}, {"record": True}], ids=str)
def test_a_community_too_large_for_a_table(options):
    # Each species is Poisson, with the mean K.
    K = sp.Symbol("K")
    model = community(K * (1 + J / K), n * (1 + (J - 1) / K), 2).subs(K=1e5)
    run = sim.simulate(model, events=10**6, rng=8, **options)
    assert abs(run.sad().mean() - 1e5) < 3 * 1e5**0.5
    smaller = sim.simulate(model.subs(K=1000), events=2 * 10**6, rng=8, **options).sad()
    assert z(smaller.mean(), 1000) < 4 < z(smaller.mean(), 1010)
    assert z(smaller.var(), 1000) < 4


def test_growth_through_many_totals():
    model = community(400, n, 300)
    run = sim.simulate(model, time=1, burn_in=0, start=np.zeros(300), rng=9)
    # With real waiting times the total would be Poisson; mean ones vary less.
    expected = 300 * 400 * (1 - np.exp(-1))
    assert abs(run.community().sum() - expected) < 4 * expected**0.5
    assert not run.mixed


def test_a_sweep_compiles_once():
    K = sp.Symbol("K")
    model = community(K * (1 + J / K), n * (1 + (J - 1) / K), 2)
    sim.simulate(model.subs(K=5), events=100, record=True)
    before = compiled.cache_info().misses
    sim.simulate(model.subs(K=7.5), events=100, record=True)
    sim.simulate(model.subs(K=3000), events=100)
    assert compiled.cache_info().misses == before


def test_threads_change_nothing(kernel):
    model = community(*SMALL["jumps"][:3])
    one, two = (
        sim.simulate(model, events=20_000, replicates=3, threads=threads, rng=10, **kernel)
        for threads in (1, 2)
    )
    for name, sums in one._data.items():
        np.testing.assert_array_equal(sums, two._data[name])


def test_memory_does_not_grow_with_the_run():
    def peak(events):
        tracemalloc.start()
        sim.simulate(THETA, events=events, rng=11)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(100)
    assert peak(5 * 10**6) < 1.2 * peak(10**5)


def test_a_wrong_rate_is_named_only_if_it_is_reached(kernel, monkeypatch):
    monkeypatch.undo()
    death = n * sp.Piecewise((0, sp.Eq(n, 131) & (J < 140)), (1, True))
    assert sim.simulate(community(60, death, 1), events=1000, rng=1, **kernel).sad().mean() < 90
    with pytest.raises(ValueError, match="death rate is zero at n=131, J=131"):
        sim.simulate(community(60, death, 1), events=1000, start=[135], rng=1, **kernel)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": [1]}, "S=3"),
        ({"start": [1, 0.5, 0]}, r"start\[1\]=0.5"),
        ({"start": [7, 0, 0]}, "a species 7 individuals, and births end at 6"),
        ({"start": [5, 5, 0]}, "the community 10 individuals, and births end at 9"),
        ({"passages": [(1, 2, 3)]}, "pairs"),
        ({"dt": 0.1}, "it takes start, passages"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        sim.simulate(community(*SMALL["caps"][:3]), events=100, **options)


def test_too_large_a_community_is_refused():
    with pytest.raises(RefusalError, match="3,000,000 individuals of a species"):
        sim.simulate(community(1e7, n, 2), events=100)
