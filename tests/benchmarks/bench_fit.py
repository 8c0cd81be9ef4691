"""Fitting counts in the millions, and reading a large table."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import sympy as sp

from tests.benchmarks.harness import Figure, seconds
from tests.validate.fitting.reference import quad_poisson_lognormal
from theory import BirthDeath, Diffusion
from validate import fit, fit_all, read_abundances

GUT = Path(__file__).parents[3] / "shared" / "data" / "gut_a.csv"


def gut():
    if GUT.exists():
        return "gut_a.csv", np.asarray(read_abundances(GUT))
    rng = np.random.default_rng(1)
    counts = rng.poisson(rng.lognormal(-0.36, 5.1, 8000).clip(0, 7e6))
    return "a synthetic gut", counts[counts > 0]


def own_models(x):
    n, mu, r, d, K = sp.symbols("n mu r d K", positive=True)
    models = {
        "kummer": BirthDeath(mu + r * n, d * n + r * n**2 / K, n),
        "negative-binomial": Diffusion(r * n * (1 - n / K), d * n**2, n),
    }
    for family, model in models.items():
        found = []
        built_in = seconds(lambda f=family, to=found: to.append(fit(x, f)), 1)
        own = seconds(lambda m=model, to=found: to.append(fit(x, m)), 1)
        assert abs(found[0].loglik - found[1].loglik) < 1e-3
        name = f"a {type(model).__name__}, in times the same law as {family}"
        yield Figure(name, own / built_in, detail=f"{own:.2f} s against {built_in:.2f} s")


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

    yield from own_models(x)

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
