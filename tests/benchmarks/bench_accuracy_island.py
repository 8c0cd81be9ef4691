"""Each closure's worst KS distance from exact laws and from long simulations."""

import itertools

import sim
from tests.benchmarks.harness import Figure
from tests.theory.island.references import cases
from theory import Island
from validate import ks
from validate._metrics import noise_floors
from validate.checks.island import accuracy

METHODS = ("product", "mean-field", "convolution", "mean-total")


def exact():
    for (S, K), mu, rho in itertools.product(
        ((2, 5), (2, 30), (2, 100), (3, 5)), (1e-4, 0.01, 0.3, 3), (0.1, 0.45, 0.7, 0.9)
    ):
        m = Island(S, K, mu, rho)
        yield m, m.sad("exact"), m.richness("exact")


def simulated():
    for (S, K), mu, rho in itertools.product(
        ((8, 40), (30, 100), (300, 100)), (0.003, 0.05, 1), (0.03, 0.15, 0.6)
    ):
        m = Island(S, K, mu, rho)
        run = sim.simulate(m, events=4 * 10**8, replicates=2, rng=1)
        if run.mixed and noise_floors(run.sad())[0] < 0.005:
            yield m, run.sad(), run.richness()


def measure():
    stored = [(m, entry["sad"], entry["richness"]) for m, entry in cases("simulated")]
    for name, points in (
        ("stored long runs", stored),
        ("master equations", list(exact())),
        ("new runs", list(simulated())),
    ):
        for column, quantity in enumerate(("sad", "richness"), 1):
            for method in METHODS:
                distances = {p[0]: ks(getattr(p[0], quantity)(method), p[column]) for p in points}
                worst = max(distances, key=distances.get)
                title = f"{len(points)} {name}: worst KS of the {quantity}, {method}"
                yield Figure(title, distances[worst], "", detail=repr(worst))
                if method == "product":
                    used = max(d / accuracy(m, quantity) for m, d in distances.items())
                    yield Figure("  as a share of its stated accuracy, at worst", used, at_most=1)
