"""The accuracy of the mean field, and of the regime probabilities, over many parameters."""

import itertools

import numpy as np

import sim
import theory
from tests.benchmarks.harness import Figure
from validate.checks.presence_absence import mean_field_accuracy

PAPER = theory.PresenceAbsence(S=20, mu_K=100, mu_c=1)
STRENGTHS = (0.3, 0.6, 0.9, 1.1, 1.5, 2.5, 4, 8, 15)
SPREADS = {"sigma_c": (0.03, 0.1, 0.3, 0.6, 1), "sigma_K": (3, 10, 30, 60, 100)}


def _mean_field():
    rng = np.random.default_rng(1)

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def point(largest, **values):
        # Half of the points lie near mu_c = 1, where disorder matters most.
        mu_c = spread(0.7, 1.5) if rng.random() < 0.5 else spread(0.1, 40)
        rest = spread(1e-3, 1), spread(0.05, 100)
        return theory.PresenceAbsence(int(spread(1, largest)), 100, mu_c, *rest, **values)

    equal = [point(1e5) for _ in range(1000)]
    worst = max(abs(p.S * p.occupancy() - p.richness().mean()) for p in equal)
    yield Figure("S m against the exact mean, equal species, worst", worst, "spp.", at_most=1)
    shares = []
    for k in range(450):
        p = point(
            150, sigma_c=spread(0.01, 1) * (k % 3 != 1), sigma_K=spread(1, 100) * (k % 3 != 0)
        )
        run = sim.simulate(p, time=100 / p.lam, burn_in=40 / p.lam, replicates=12, rng=k, threads=1)
        M = run.mean_richness()
        shares.append((abs(p.S * p.occupancy() - M) - 2 * M.error) / mean_field_accuracy(p))
    yield Figure("error of S m over its stated bound, with disorder, worst", max(shares), at_most=1)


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
    yield from _mean_field()
    for name in SPREADS:
        yield from _regimes(name)
