"""Fitting counts in the millions, and reading a large table."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from tests.benchmarks.harness import Figure, seconds
from tests.validate.fitting.reference import quad_poisson_lognormal
from validate import fit, fit_all, read_abundances

GUT = Path(__file__).parents[3] / "shared" / "data" / "gut_a.csv"


def gut():
    if GUT.exists():
        return "gut_a.csv", np.asarray(read_abundances(GUT))
    rng = np.random.default_rng(1)
    counts = rng.poisson(rng.lognormal(-0.36, 5.1, 8000).clip(0, 7e6))
    return "a synthetic gut", counts[counts > 0]


def measure():
    name, x = gut()
    detail = f"{x.size} species, counts up to {x.max():,}"
    yield Figure(f"fit_all on {name}", seconds(lambda: fit_all(x), 2), "s", None, 10, detail)

    found = []
    theirs = seconds(lambda: found.append(quad_poisson_lognormal(x)), 1)
    ours = seconds(lambda: found.append(fit(x, "poisson-lognormal")))
    assert abs(found[0][2] - found[1].loglik) < 1e-3
    detail = f"{ours:.3f} s against {theirs:.1f} s, same optimum"
    yield Figure("Poisson-lognormal fit, against quad", theirs / ours, at_least=20, detail=detail)

    rng = np.random.default_rng(2)
    counts = rng.poisson(rng.lognormal(0, 2, (100_000, 1)), (100_000, 100))
    table = pd.DataFrame(counts).rename(index="OTU_{}".format, columns="S{}".format)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.tsv")
        table.to_csv(path, sep="\t", index_label="#OTU ID")
        ours = seconds(lambda: found.append(read_abundances(path)), 2)
        plain = seconds(lambda: pd.read_csv(path, sep="\t"), 2)
    assert found[-1].sum() == counts.sum()
    detail = f"{ours / plain:.1f} times pandas.read_csv"
    yield Figure("reading 100,000 species by 100 samples", ours, "s", at_most=10, detail=detail)
