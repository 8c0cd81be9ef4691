"""The random Lotka-Volterra model: a solve, a step, a diagram, and memory against run length."""

import math
import tracemalloc
from functools import cache, partial

import numpy as np
import scipy

import sim
import validate
from sim.random_lv import simulator
from tests.benchmarks.bench_sweep import DIAGRAMS, unit
from tests.benchmarks.harness import Figure, seconds
from theory import RandomLV
from theory.random_lv import _branch, _cavity, _noisy

PAPER = RandomLV(mu=4, sigma=0.6, D=0.01, lam=0.005)


def papers_iteration(m):
    """S98 and S99: damping 0.3, threshold 1e-7, and quad over z of quad over N."""

    @cache
    def site(a, b):
        top = max(b / a, 0)

        def weight(N, k):
            return N**k * math.exp((N - top) * (b - a * (N + top) / 2) / m.D)

        options = {"weight": "alg", "wvar": (m.lam / m.D - 1, 0)}
        end = top + 10 * math.sqrt(m.D / a)
        norm, first, second = (
            scipy.integrate.quad(weight, 0, end, (k,), **options)[0] for k in range(3)
        )
        mean, square = first / norm, second / norm
        return mean, square, mean**2, (square - mean**2) / m.D

    old = np.full(4, 0.5)
    for _ in range(1000):
        a, b = 1 - m.sigma**2 * old[3], m.K - m.mu * old[0]
        s = math.sqrt(m.sigma_K**2 + m.sigma**2 * old[2])

        def integrand(z, k, a=a, b=b, s=s):
            return site(a, b + s * z)[k] * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)

        new = np.array([scipy.integrate.quad(integrand, -8, 8, (k,))[0] for k in range(4)])
        if np.linalg.norm(new - old) < 1e-7:
            assert abs(new[0] - m.solve().mean) < 1e-6
            return
        old += 0.3 * (new - old)
    raise AssertionError("the paper's iteration did not converge")


def forget():
    for kept in (_cavity.solve, _cavity.states, _branch._curves, _noisy.noisy):
        kept.cache_clear()


def cold_solve():
    forget()
    PAPER.solve()


def cold_diagram(model, grid):
    forget()
    validate.sweep(model, grid, workers=1)


def step_cost(model, name, at_most=None):
    """Steps with all their measurements, against a float64 product with a full matrix."""
    generator = np.random.default_rng(1)
    community = simulator(model).start(generator, False)
    matrix, x = generator.random((model.S, model.S)), generator.random(model.S)
    community.advance(200, math.inf)
    ours = numpy = math.inf
    for _ in range(20):
        ours = min(ours, seconds(partial(community.advance, 100, math.inf), 1) / 100)
        numpy = min(numpy, seconds(lambda: [matrix @ x for _ in range(100)], 1) / 100)
    detail = f"{ours * 1e6:.0f} us against {numpy * 1e6:.0f}"
    return Figure(f"a step over a NumPy product, {name}", ours / numpy, "x", None, at_most, detail)


def traced(steps):
    tracemalloc.start()
    try:
        sim.simulate(PAPER.subs(S=100), events=steps, replicates=1, rng=1)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def measure():
    ours, theirs = seconds(cold_solve, 20), seconds(partial(papers_iteration, PAPER), 1)
    detail = f"{ours * 1e3:.1f} ms, with no table kept, against {theirs:.1f} s"
    yield Figure("the paper's iteration over solve()", theirs / ours, at_least=200, detail=detail)
    yield step_cost(PAPER, "S=1000, lam/D=0.5", 1)
    yield step_cost(PAPER.draw(rng=1), "a given matrix")
    yield step_cost(PAPER.subs(gamma=0), "gamma=0", 1)
    yield step_cost(PAPER.subs(lam=0.02), "lam/D=2")
    yield step_cost(PAPER.subs(lam=0.001), "lam/D=0.1")
    _, short, long = map(traced, (100, 30_000, 300_000))
    yield Figure("peak memory, 3e5 steps over 3e4", long / short, at_most=1.1)
    # bench_sweep has the same diagram on two cores, with the workers' start.
    U, grid = unit(), DIAGRAMS["50 x 50 cavity diagram"][1]
    for name, model in (
        ("the paper's noise", PAPER),
        ("D=1", PAPER.subs(D=1, lam=0.5)),
        ("D=0, gamma=-0.5", PAPER.subs(D=0, lam=0, gamma=-0.5)),
    ):
        diagram = seconds(partial(cold_diagram, model, grid), 2)
        yield Figure(f"a 50 x 50 cavity diagram in this process, {name}", diagram / U, "U")
