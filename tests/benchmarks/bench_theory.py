"""The speed of the closures, in U: the time of 1e8 island events. All times are CPU times."""

import itertools
import time
import tracemalloc
import warnings

import numpy as np
import sympy as sp

import sim
from tests.benchmarks.harness import Figure
from theory import Community, Island
from theory.island import _solutions

PAPER = Island(S=30, K=100, mu=0.1, rho=0.5)
MU, RHO = np.geomspace(1e-3, 10, 41), np.geomspace(1e-2, 1, 41)
n, J, K = sp.symbols("n J K")
CROWD = (n + J) / (2 * K)
COMMUNITIES = {
    "the island's rates": (0.1 + 2 * n, n * (1 + CROWD)),
    "an Allee effect": (0.1 + 2 * n**2 / (n + 1), n * (1 + CROWD)),
    "theta = 1.5, no sum of products": (0.1 + 2 * n, n * (1 + CROWD**1.5)),
    "competition on births, no sum of products": (0.1 + 3 * n / (1 + 2 * CROWD), n),
}


def forget():
    _solutions.sad.cache_clear()
    _solutions._joint.cache_clear()


def cost(work, repeats=3):
    """The least CPU time of `work()`, with nothing solved before."""
    best = float("inf")
    for _ in range(repeats):
        forget()
        start = time.process_time()
        work()
        best = min(best, time.process_time() - start)
    return best


def megabytes(work):
    forget()
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def unit():
    sim.simulate(PAPER, events=1000)
    return cost(lambda: sim.simulate(PAPER, events=10**8, burn_in=0, rng=1))


def grid(model, step=1):
    """Return the work of every regime on Fig. 2's grid, and the number of points."""
    points = list(itertools.product(MU[::step], RHO[::step]))
    return lambda: [model.subs(mu=mu, rho=rho).regime() for mu, rho in points], len(points)


def scaled(name, work_of, model, U):
    """Yield the time of some work at ten times K and ten times S, with its memory."""
    work = work_of(model)
    seconds, memory = cost(work, 2), megabytes(work)
    for field in ("K", "S"):
        work = work_of(model.subs(**{field: 10 * getattr(model, field)}))
        larger = cost(work, 1)
        detail = f"{larger / U:.2g} U; {memory:.3g} -> {megabytes(work):.3g} MB"
        yield Figure(f"  {name}: time at 10 x {field}", larger / seconds, detail=detail)


def large_sads(U):
    wide = itertools.product((1e-9, 1e-3, 0.1, 10), (0.01, 0.5, 0.99, 0.9999, 1))
    corners = [(0.1, 0.01), (1e-3, 0.9999)]
    for capacity, target, others in ((1e4, 1, list(wide)), (1e5, 5, corners), (1e6, 60, corners)):
        model = PAPER.subs(K=capacity)
        name = f"SAD at K={capacity:.0e}"
        yield Figure(name, cost(model.sad) / U, "U", at_most=target)
        times = {(mu, rho): cost(model.subs(mu=mu, rho=rho).sad, 1) for mu, rho in others}
        worst = max(times, key=times.get)
        detail = "mu={:g}, rho={:g}".format(*worst)
        name = f"  the slowest of {len(times)} others"
        yield Figure(name, times[worst] / U, "U", at_most=target, detail=detail)
        if capacity < 1e6:
            yield from scaled("SAD", lambda m: m.sad, model, U)
    for rho in (0.5, 0.01):
        peak = megabytes(model.subs(rho=rho).sad)
        yield Figure(f"  peak memory at rho={rho}", peak, "MB", at_most=2000)
    yield from scaled("SAD", lambda m: m.sad, model, U)


def communities():
    for capacity in (100, 1e3, 1e4, 1e5, 1e6):
        island = cost(PAPER.subs(K=capacity).sad)
        for name, rates in COMMUNITIES.items():
            family = Community(*rates, n, J, 30)
            with warnings.catch_warnings(action="ignore"):
                ours = cost(lambda: family.subs(K=capacity).sad())  # noqa: B023
            detail = f"{ours * 1e3:.0f} ms against {island * 1e3:.1f} ms"
            name = f"over the island, K={capacity:g}: {name}"
            yield Figure(name, ours / island, at_most=5, detail=detail)


def measure():
    U = unit()
    yield Figure("U, the time of 1e8 events", U, "s")
    work, points = grid(PAPER)
    each = cost(work, 2) / points
    name = "U over one closure with its regime, on Fig. 2's grid"
    yield Figure(name, U / each, at_least=200, detail=f"{each * 1e3:.1f} ms")
    yield from scaled("6 x 6 of that grid", lambda m: grid(m, 8)[0], PAPER, U)
    yield from large_sads(U)
    many = PAPER.subs(S=3000, K=1000)
    yield Figure("richness at S=3000, K=1000", cost(many.richness) / U, "U", at_most=1)
    yield from scaled("richness", lambda m: m.richness, many, U)
    two = cost(lambda: PAPER.subs(K=1e4).sad("convolution"), 1)
    yield Figure("closure II at K=1e+04", two / U, "U")
    yield from communities()
