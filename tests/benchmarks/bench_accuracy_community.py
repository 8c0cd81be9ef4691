"""The closures' KS distances from long runs of varied communities, by their imbalance."""

import collections
import itertools
import time
import warnings

import numpy as np

import sim
from tests.benchmarks.harness import Figure
from tests.theory.community.families import J, drawn, n
from theory import Community, ConvergenceError, RefusalError
from theory.community._imbalance import HIGH
from validate import ks
from validate._metrics import noise_floors
from validate.checks.community import accuracy

QUANTITIES = ("sad", "richness")
METHODS = ("product", "by-richness", "mean-field")


def points(each=10, seed=2):
    """Yield each model whose run is long enough, with the run's laws and their noise floors."""
    for _, model in drawn(each, seed):
        run = sim.simulate(model, events=5 * 10**7, replicates=2, rng=1)
        laws = {quantity: getattr(run, quantity)() for quantity in QUANTITIES}
        noise = {quantity: noise_floors(law)[0] for quantity, law in laws.items()}
        if run.mixed and noise["sad"] < 0.004 and noise["richness"] < 0.02:
            yield model, laws, noise


def distances(group, method, quantity):
    found = []
    for model, laws, _ in group:
        try:
            found.append(ks(getattr(model, quantity)(method), laws[quantity]))
        except (RefusalError, ConvergenceError):
            continue
    return np.array(found)


def figures(found):
    warnings.filterwarnings("ignore", "the product closure")
    start = time.process_time()
    signs = [model.imbalance() for model, *_ in found]
    each = (time.process_time() - start) / len(found)
    yield Figure("seconds for a closure, on average", each, "s", at_most=0.5)
    groups = collections.defaultdict(list)
    for point, sign in sorted(zip(found, signs, strict=True), key=lambda pair: pair[1]):
        name = "richness() alone warns" if point[0]._doubt("richness") else "no warning"
        name = "two wells" if point[0]._doubt("sad") else name
        name = name if sign <= HIGH else f"imbalance {HIGH:g} to 0.01"
        groups[name if sign <= 0.01 else "imbalance above 0.01"].append(point)
    for name, group in groups.items():
        for method, quantity in itertools.product(METHODS, QUANTITIES):
            if method == "by-richness" and name == "no warning":
                continue
            values = distances(group, method, quantity)
            detail = f"median {np.median(values):.2g}, {len(values)} of {len(group)} models"
            title = f"{name}: worst KS of the {quantity}, {method}"
            yield Figure(title, values.max(), "", detail=detail)
    for quantity in QUANTITIES:
        floors = [noise[quantity] for *_, noise in found]
        detail = f"median {np.median(floors):.2g}"
        yield Figure(f"the runs' highest noise floor, {quantity}", max(floors), "", detail=detail)
    for quantity in QUANTITIES:
        used = [
            (ks(getattr(model, quantity)(), laws[quantity]) - noise[quantity]) / stated
            for model, laws, noise in found
            if (stated := accuracy(model, quantity))
        ]
        title = f"{quantity}: worst error beyond noise, as a share of the stated accuracy"
        yield Figure(title, max(used), at_most=1)


def bistable():
    """Hold pairs of species that help each other against the master equation."""
    rng, errors = np.random.default_rng(3), {False: [], True: []}
    for k in range(60):
        a, K, mu, rho = np.exp(rng.uniform(*np.log([[3, 15, 0.005, 0.1], [30, 55, 0.3, 0.9]])))
        helped = (J / (J + a), J**2 / (J**2 + a**2), (J - n + 1) / (J - n + 1 + a / 3))[k % 3]
        death = n * (1 + 1.6 * ((1 - rho) * n + rho * J) / K)
        model = Community(mu + 4 * n * helped, death, n, J, 2)
        errors[bool(model._doubt("sad"))].append(ks(model.sad(), model.sad("exact")))
    for warns, values in errors.items():
        title = f"pairs that help each other, {'a' if warns else 'no'} warning: worst KS of the sad"
        yield Figure(title, max(values), "", detail=f"{len(values)} models")


def measure():
    yield from figures(list(points()))
    yield from bistable()
