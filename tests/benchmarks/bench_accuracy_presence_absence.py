"""The accuracy of the mean fields, and of the regime probabilities, over many parameters."""

import itertools

import numpy as np

import sim
import theory
from tests.benchmarks.harness import Figure
from theory.presence_absence._accuracy import accuracy

PAPER = theory.PresenceAbsence(S=20, mu_K=100, mu_c=1)
STRENGTHS = (0.3, 0.6, 0.9, 1.1, 1.5, 2.5, 4, 8, 15)
SPREADS = {"sigma_c": (0.03, 0.1, 0.3, 0.6, 1), "sigma_K": (3, 10, 30, 60, 100)}
METHODS = ("quenched", "fluctuating")


def _run(model, seed):
    """Return the mean richness and the freezing of a run, each with its standard error."""
    draws, turns = int(np.clip(3000 / model.S, 12, 100)), np.clip(8000 / model.S, 80, 400)
    length = {"time": turns / model.lam, "burn_in": max(turns / 4, 40) / model.lam}
    run = sim.simulate(model, **length, replicates=draws, rng=seed, threads=1)
    M, alpha = run.mean_richness(), run.freezing()
    return np.array([M, alpha * draws / (draws - 1)]), np.array([M.error, alpha.error])


def _errors(model, method, found):
    return np.abs([model.mean_richness(method), model.freezing(method)] - found)


def _figures_of_the_paper():
    models = []
    for mu_c, width in itertools.product(np.geomspace(0.2, 25, 16), (0, 0.1, 0.25, 0.5, 0.75, 1)):
        models.append(PAPER.subs(mu_c=mu_c, sigma_c=width))
        models.append(PAPER.subs(mu_c=mu_c, omega=0.5, sigma_K=100 * width))
    errors = {method: [] for method in (*METHODS, "mean-field")}
    for seed, model in enumerate(models):
        found = _run(model, seed)[0]
        errors["mean-field"].append([abs(model.mean_richness("mean-field") - found[0])])
        for method in METHODS:
            errors[method].append(_errors(model, method, found))
    for method, found in errors.items():
        richness, *freezing = np.transpose(found)
        share, target = 100 * richness / PAPER.S, 7 if method in METHODS else None
        label, detail = f"Figs. 2 to 4: {method}", f"rms {np.mean(share**2) ** 0.5:.2f}"
        yield Figure(f"{label}, richness, worst", share.max(), "% of S", None, target, detail)
        for error in freezing:
            detail = f"rms {np.mean(error**2) ** 0.5:.3f}"
            yield Figure(f"{label}, freezing, worst", error.max(), "", detail=detail)


def random_traits(seed, count):
    """Yield models with one trait random or both, half of them at moderate competition."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def width():
        return between(0.01, 2) if rng.random() < 0.4 else rng.uniform(0, 1.5)

    for k in range(count):
        mu_c = between(0.6, 3) if rng.random() < 0.5 else between(0.1, 25)
        S, lam = int(between(5, 301)), between(1e-3, 1)
        omega = between(0.2, 5) if rng.random() < 0.6 else between(0.05, 100)
        spreads = width() * (k % 3 != 1), 100 * width() * (k % 3 != 0)
        yield theory.PresenceAbsence(S, 100, mu_c, lam, omega, *spreads)


def _stated_accuracy():
    # The stated accuracy was fitted at the seed 1.
    rows = {method: [] for method in METHODS}
    for seed, model in enumerate(random_traits(2, 300)):
        found, noise = _run(model, seed)
        for method in METHODS:
            error, stated = _errors(model, method, found), np.array(accuracy(model, method))
            rows[method].append([*error / [model.S, 1], *(error > stated + 3 * noise)])
    for method, table in rows.items():
        richness, freezing, *beyond = np.transpose(table)
        for name, error, outside in zip(
            ("richness/S", "freezing"), (richness, freezing), beyond, strict=True
        ):
            label = f"random points: {method}, {name}"
            detail = f"rms {np.mean(error**2) ** 0.5:.3f}"
            yield Figure(f"{label}, worst", error.max(), "", detail=detail)
            yield Figure(f"{label}, beyond its bound", 100 * outside.mean(), "%", at_most=1)


def _mean_field():
    rng = np.random.default_rng(1)

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def point():
        # Half of the points lie near mu_c = 1, where species begin to be lost.
        mu_c = spread(0.7, 1.5) if rng.random() < 0.5 else spread(0.1, 40)
        rest = spread(1e-3, 1), spread(0.05, 100)
        return theory.PresenceAbsence(int(spread(1, 1e5)), 100, mu_c, *rest)

    equal = [point() for _ in range(1000)]
    worst = max(abs(p.S * p.occupancy() - p.richness().mean()) for p in equal)
    yield Figure("S m against the exact mean, equal species, worst", worst, "spp.", at_most=1)


def _regimes(name):
    errors = {
        key: [] for key in itertools.product(("paper", "corrected"), ("coexistence", "noisy"))
    }
    agreement, richness, whole = {"paper": [], "corrected": []}, [], []
    for mu_c, width in itertools.product(STRENGTHS, SPREADS[name]):
        model = PAPER.subs(mu_c=mu_c, **{name: width})
        sampled, run = model.sample_regimes(rng=1), sim.simulate(model, time=1e5, rng=1, threads=1)
        richness.append(abs(20 * model.occupancy() - run.mean_richness()))
        drawn = model.sample_regimes("community", rng=1).noisy
        whole.append(abs(model.p_noisy("community", approximation="corrected") - drawn))
        for (approximation, regime), found in errors.items():
            predicted = getattr(model, f"p_{regime}")(approximation=approximation)
            found.append(abs(predicted - getattr(sampled, regime)))
        for approximation, found in agreement.items():
            if run.regime() != "undecided":
                found.append(model.regime(approximation=approximation) == run.regime())
    yield Figure(f"{name}: S m against simulation at S=20, worst", max(richness), "spp.")
    for (approximation, regime), found in errors.items():
        label = f"{name}: p_{regime}, {approximation}, against sampling, worst"
        yield Figure(label, max(found), "")
    yield Figure(f"{name}: p_noisy of the community, corrected, worst", max(whole), "")
    for approximation, found in agreement.items():
        label = f"{name}: regime, {approximation}, share as observed"
        yield Figure(label, np.mean(found), "", detail=f"{sum(found)} of {len(found)} decided")


def measure():
    yield from _figures_of_the_paper()
    yield from _stated_accuracy()
    yield from _mean_field()
    for name in SPREADS:
        yield from _regimes(name)
