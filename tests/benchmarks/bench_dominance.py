"""How often the verdict is right on communities whose tail is known.

A community's true phase is that of its law's exponent. A law without a power-law tail has no
exponent, so there the verdict is right if it gives none, and wrong if it gives one with no caution.
"""

import numpy as np

import sim
import theory
from tests.benchmarks.harness import Figure
from tests.validate.fitting.reference import CASE_IDS, CASES, draw, spliced
from validate import fit_all

SPECIES = 500
# The verdict does not use Volkov's or Kummer's fit, and they take most of the time.
COUNT_LAWS = ["log-series", "inverse-gamma", "beta-prime", "power-law"]
MORE = {
    "inverse-gamma, beta 3": (3.0, lambda rng: 10 / rng.gamma(2, size=SPECIES)),
    "power-law, counts, beta 1.7": (1.7, lambda rng: rng.zipf(1.7, SPECIES)),
    "power-law, counts, beta 2.5": (2.5, lambda rng: rng.zipf(2.5, SPECIES)),
    "lognormal body, tail of beta 1.7": (1.7, lambda rng: spliced(rng, SPECIES, 1.7)),
    "lognormal body, tail of beta 2.6": (2.6, lambda rng: spliced(rng, SPECIES, 2.6)),
    "weibull, shape 0.35": (None, lambda rng: rng.weibull(0.35, SPECIES)),
}


def scored(label, beta, communities):
    right = wrong = covered = 0
    for x in communities:
        verdict = fit_all(x, families=None if (x % 1).any() else COUNT_LAWS).verdict()
        assert verdict.phase != "egalitarian" or verdict.s_half**2 > len(x)
        if beta is None:
            right += verdict.beta is None
            wrong += verdict.beta is not None and verdict.caution is None
        else:
            right += verdict.phase == ("dominance" if beta < 2 else "egalitarian")
            wrong += verdict.phase == ("egalitarian" if beta < 2 else "dominance")
            covered += verdict.beta is not None and verdict.interval[0] < beta < verdict.interval[1]
    runs = len(communities)
    detail = f"right {right}, wrong {wrong}, of {runs}"
    detail += "" if beta is None else f"; beta {beta:.2f} within the interval {covered}"
    return Figure(f"{label}: wrong", 100 * wrong / runs, "%", at_most=10, detail=detail)


def drawn(sampler, rng):
    """Return 50 communities, or 20 of counts, whose likelihoods are slower."""
    first = sampler(rng)
    return [first, *(sampler(rng) for _ in range(49 if (first % 1).any() else 19))]


def measure():
    rng = np.random.default_rng(1)
    for case, label in zip(CASES, CASE_IDS, strict=True):
        size = 200 if case[0] == "volkov" else SPECIES
        communities = drawn(lambda rng, case=case, size=size: draw(case, size, rng)[0], rng)
        yield scored(label, case[2].get("beta"), communities)
    for label, (beta, sampler) in MORE.items():
        yield scored(label, beta, drawn(sampler, rng))
    for sigma_e in (0.1, 0.05, 0.018, 0.012):
        model = theory.TimeAveragedNeutral(
            S=SPECIES, K=1e4 * SPECIES, mu=0.6, sigma_e=sigma_e, tau=8
        )
        run = sim.simulate(model, time=1e6, dt="longest", record=2e4, replicates=1, rng=1)
        states = run.trajectory().abundance[-50:]
        yield scored(f"time-averaged, sigma_e {sigma_e}", float(run.beta()), states)
