"""How often each family's 95% intervals hold the parameters that the data were drawn from.

A profile interval holds a value exactly when the likelihood ratio there is small enough. That
takes one climb and not a root search, so it affords a hundred runs or more of every family. The
first run of each also checks the two against each other.
"""

import numpy as np
from scipy.optimize import brentq

from tests.benchmarks.harness import Figure
from tests.validate.fitting.reference import CASE_IDS, CASES, draw
from validate import fit
from validate._fitting._families import COUNTS, DENSITIES
from validate._fitting._sample import Sample
from validate._fitting._search import Search, allowed_drop

SPECIES = 200


def ratios(family, discrete, x, truth):
    """For each parameter, the fall in log-likelihood at its true value over the fall allowed."""
    sample = Sample.of(x, discrete, float(discrete), float(x.sum()))
    search = Search((COUNTS if discrete else DENSITIES)[family](sample), sample)
    axes, top = search.family.axes, search.climb(search.inner_starts[0])
    vars(search)["best"] = top
    held = []
    for index, axis in enumerate(axes):
        value = truth[axis.name]
        if axis.derived:
            point = top.point
            for stiffness in (1, 100):  # a spring holds a derived parameter at its true value

                def pulled(z, k=stiffness, at=axis.derived, v=value):
                    return search.mean(z) - k * (at(z) - np.log(v)) ** 2

                point = search.climb(point, f=pulled).point
            held.append(point)
        else:
            start = top.point.copy()
            start[index] = brentq(lambda z, a=axis, v=value: a.value(z) - v, *axis.box, xtol=1e-12)
            held.append(search.climb(start, index).point)
    falls = sample.size * (top.value - search.mean(np.array(held)))
    return falls / [allowed_drop(0.95, axis.regular) for axis in axes]


def measure():
    for case, label in zip(CASES, CASE_IDS, strict=True):
        family, discrete, _ = case
        rng = np.random.default_rng(1)
        runs = 100 if discrete and family in ("volkov", "beta-prime") else 250
        samples = [draw(case, SPECIES, rng) for _ in range(runs)]
        x, truth = samples[0]
        ends = {name: fit(x, family).interval(name)[0] for name in list(truth)[-1:]}
        with np.errstate(all="ignore"):
            assert abs(ratios(family, discrete, x, truth | ends)[-1] - 1) < 0.05
            rates = np.mean([ratios(family, discrete, *sample) <= 1 for sample in samples], axis=0)
        floor = 95 - 300 * np.sqrt(0.95 * 0.05 / runs)
        for name, rate in zip(truth, rates, strict=True):
            yield Figure(f"{label}: {name}", 100 * rate, "%", round(floor), detail=f"{runs} runs")
