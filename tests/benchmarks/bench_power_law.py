"""The automatic lower bound: against the `powerlaw` package, and the coverage of its interval."""

import warnings

import numpy as np

from tests.benchmarks.harness import Figure, seconds
from tests.validate.fitting.reference import spliced, spliced_counts
from validate import fit

KINDS = {"continuous": spliced, "discrete": spliced_counts}


def against_powerlaw(kind, x):
    import powerlaw

    found = {}

    def theirs():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            options = {"estimate_discrete": False} if kind == "discrete" else {}
            peer = powerlaw.Fit(x, discrete=kind == "discrete", verbose=0, **options)
            found["theirs"] = peer.xmin, peer.power_law.alpha

    ours = seconds(lambda: found.update(ours=fit(x, "power-law", lower="auto")))
    speed, f, (lower, beta) = seconds(theirs, 1) / ours, found["ours"], found["theirs"]
    detail = f"{ours:.3f} s; beta {f.params['beta']:.4f} from {f.lower:.4g}"
    detail += f", theirs {beta:.4f} from {lower:.4g}"
    yield Figure(
        f"{kind}, {x.size:,} species: speed against powerlaw", speed, at_least=5, detail=detail
    )
    gap = abs(fit(x, "power-law", lower=lower).params["beta"] - beta)
    yield Figure(f"{kind}: difference in beta at their bound", gap, "", at_most=1e-3)


def coverage(kind, rng, runs=100):
    hits = np.zeros(2)
    for _ in range(runs):
        x = KINDS[kind](rng, 1000, 2.5)
        f = fit(x, "power-law", lower="auto")
        intervals = f.interval("beta"), fit(x, "power-law", lower=f.lower).interval("beta")
        hits += [low < 2.5 < high for low, high in intervals]
    detail = f"{runs} runs; {100 * hits[1] / runs:.0f}% if the bound is taken as known"
    return Figure(
        f"{kind}: 95% intervals that hold beta", 100 * hits[0] / runs, "%", 89, None, detail
    )


def measure():
    rng = np.random.default_rng(1)
    for kind, sampler in KINDS.items():
        yield from against_powerlaw(kind, sampler(rng, 5000, 2.5))
    for kind in KINDS:
        yield coverage(kind, rng)
