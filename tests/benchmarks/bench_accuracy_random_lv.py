"""The random Lotka-Volterra model: theory against simulation, and each scheme's bias."""

import itertools

import numpy as np
import scipy

import sim
import validate
from tests.benchmarks.harness import Figure
from theory import RandomLV
from validate.checks.random_lv import MOMENTS
from validate.figures.random_lv import CORNERS, NOISES

ELSEWHERE = [
    (1, 0.6, 0.1, 0.05, 1, 0.2, 100),
    (4, 0.6, 0.1, 0.05, 1, 0.2, 30),
    (4, 0.6, 0, 0, 1, 0.2, 200),
    (4, 0.6, 0, 0.01, 1, 0, 200),
    (2, 0.4, 1e-4, 0.05, 1, 0.2, 100),
    (2, 0.4, 10, 0.1, 1, 0.2, 100),
    (-0.9, 0.1, 0.1, 0.05, 1, 0.2, 200),
    (2, 0.3, 0.1, 0.05, -1, 0.2, 200),
    (50, 0.5, 0.1, 0.05, 1, 0.2, 200),
    (2, 0, 0.1, 0.05, 1, 0, 50),
]

# mu, sigma, lam, sigma_K and gamma, without noise.
STABLE = [
    (4, 0.6, 0, 0.2, 0.5),
    (4, 1, 0, 0.2, 0),
    (1, 0.6, 0, 0, 0),
    (2, 1.5, 0, 0.2, -0.5),
    (2, 2, 0, 0.5, -1),
    (-1.2, 1.5, 0, 0.2, -1),
    (4, 1.2, 0.01, 0.2, 0),
    (2, 2, 0.01, 0, -0.5),
]
UNSTABLE = [(4, 1.1, 0, 0.2, 0.5), (4, 1.6, 0, 0.2, 0), (10, 2, 0, 0.2, 0)]


def corners():
    distances, errors, averaged = [], [], []
    for seed, (D, corner) in enumerate(itertools.product(NOISES, CORNERS)):
        model = RandomLV(*corner, D, D / 2)
        run = sim.simulate(model, time=100, burn_in=60, replicates=12, rng=seed)
        table = validate.compare(model, run).table.set_index("quantity")
        distances.append(table.at["sad", "ks"])
        errors += [abs(table.at[k, "simulated"] / table.at[k, "theory"] - 1) for k in MOMENTS]
        averaged.append(validate.ks(run.time_averages(), model.sad()))
    yield Figure("Fig. 2, 16 panels at S=1000: largest KS", max(distances), "", at_most=0.02)
    yield Figure("  largest relative error of a moment", max(errors), "")
    yield Figure("  largest KS of time averages from the SAD", max(averaged), "")


def schemes():
    model = RandomLV(4, 0.6, 0.01, 0.005, S=500)
    for method in ("splitting", "milstein", "milstein-clipped"):
        run = sim.simulate(model, time=100, burn_in=100, method=method, rng=1)
        lost = f"{(run.community() == 0).mean():.0%} of species at zero"
        yield Figure(f"KS of {method}", validate.ks(run.sad(), model.sad()), "", detail=lost)
    model = RandomLV(1, 0.5, 0.1, 0.05, S=100).draw(rng=1)
    fine, *coarse = (
        sim.simulate(model, time=5000, dt=dt, replicates=8, rng=1).moments()["chi"]
        for dt in (0.02, 0.05, 0.2, 0.5)
    )
    for dt, chi in zip((0.05, 0.2, 0.5), coarse, strict=True):
        noise = f"+/- {(chi.error**2 + fine.error**2) ** 0.5 / fine:.1g}"
        yield Figure(f"relative bias of chi at dt={dt}", chi / fine - 1, "", detail=noise)


def noiseless(points, replicates):
    for mu, sigma, lam, sigma_K, gamma in points:
        model = RandomLV(mu, sigma, 0, lam, sigma_K=sigma_K, gamma=gamma)
        time, burn_in = (50, 100) if lam else (100, 500)
        yield sim.simulate(model, time=time, burn_in=burn_in, dt=0.2, replicates=replicates, rng=1)


def mean_error(run):
    mean, predicted = run.moments()["mean"], run.model.solve().mean
    return abs(mean / predicted - 1), mean.error / predicted


def survival_error(run):
    # A species on the edge of extinction falls as 1/t, so it ends at 0.9 of its average. A
    # threshold on abundance would count the 2% that are still dying out.
    alive = [
        np.mean(run.community(k) > 0.9 * run.species_means(k).value) for k in range(run.replicates)
    ]
    predicted = run.model.solve().surviving_fraction
    return abs(np.mean(alive) / predicted - 1), scipy.stats.sem(alive) / predicted


def asymmetric():
    stable, unstable = list(noiseless(STABLE, 16)), list(noiseless(UNSTABLE, 6))
    for name, runs, measure, target in (
        ("stable: largest error of the mean", stable, mean_error, 0.02),
        ("stable: largest error of the surviving fraction", stable, survival_error, 0.02),
        ("unstable: largest error of the mean", unstable, mean_error, None),
    ):
        error, noise = max(map(measure, runs))
        yield Figure(f"gamma < 1, {name}", error, "", at_most=target, detail=f"+/- {noise:.1g}")
    for name, runs in (("stable", stable), ("unstable", unstable)):
        distance = max(validate.ks(run.sad(), run.model.sad()) for run in runs)
        yield Figure(f"gamma < 1, {name}: largest KS", distance, "")


def measure():
    yield from corners()
    passed = sum(validate.compare(RandomLV(*point), rng=1).passed for point in ELSEWHERE)
    yield Figure("checks passed far from the paper's values", passed, "", at_least=len(ELSEWHERE))
    for sigma in (0.85, 1):
        model = RandomLV(4, sigma, 0.01, 0.005)
        distance = validate.compare(model, rng=1).table.at[0, "ks"]
        yield Figure(f"KS with broken symmetry, sigma={sigma}", distance, "", at_most=0.06)
    yield from schemes()
    yield from asymmetric()
