"""The odds closure of the time-averaged neutral model: its error map, and its speed."""

import itertools
import time
import warnings

import numpy as np

import sim
import theory
from sim.time_averaged._simulator import longest_step
from tests.benchmarks.harness import Figure
from tests.theory.time_averaged.reference import POINTS
from theory.time_averaged import _odds, _trust
from theory.time_averaged._rates import turnover_time

Model = theory.TimeAveragedNeutral
CHOSEN = [
    Model(200, 2e6, 0.6, 0.1, 8),
    Model(10, 1e4, 0.1, 0.05),
    Model(60, 1e5, 0.2, 0.08, 0, 1),
    Model(2, 1e4, 2, 0.03),
    Model(3, 1e4, 0.1, 0.05),
    Model(3, 1e4, 5, 0.03),
    Model(5, 1e4, 0.5, 0.05),
    Model(10, 1e6, 0.1, 0.05),
    Model(10, 1e4, 10, 0.02),
    Model(30, 1e8, 0.1, 0.1),
    Model(12, 1e4, 0.5, 0, 0, 1),
    Model(50, 1e4, 0.3, 0.005, 0, 1),
]


def random_cases(seed):
    """Yield models and conventions, on both sides of every limit of trust."""
    rng = np.random.default_rng(seed)

    def draw(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    while True:
        S = int(draw(5, 100) if rng.random() < 0.5 else draw(20, 2000))
        noise = draw(0.01, 0.15) if rng.random() < 0.7 else draw(0.15, 0.8)
        # This is beta - 2 at infinite S.
        gap = draw(0.02, 3) if rng.random() < 0.5 else draw(1e-3, 300)
        mu = gap * 1e6 * noise**2 / (2 * S)
        tau = draw(0.005, 0.4) / (noise**2 * (1 + gap) / 2) * (rng.random() < 0.45)
        sigma_d = (2 * mu / draw(0.02, 20)) ** 0.5 * (rng.random() < 0.4)
        ito = not tau and rng.random() < 0.2
        yield Model(S, 1e6, mu, noise, tau, sigma_d), "ito" if ito else "stratonovich"


def cases():
    """Return the map, on which the bounds were set."""
    chosen = [(model, "stratonovich") for model in CHOSEN]
    return [*chosen, *itertools.islice(random_cases(1), 128)]


def steps(model, work):
    return int(work / ((model.S + 10) * (4 if model.sigma_d else 1)))


def simulated(model, convention, seed, work):
    options = {"dt": "longest", "convention": convention, "rng": seed}
    return sim.simulate(model, events=steps(model, work), **options)


def trusted(model):
    try:
        return not model.solve("odds").warnings
    except theory.RefusalError:
        return False


def errors(model, run):
    """Return each prediction's error and its standard error, in the units of `Accuracy`."""
    found, observed = model.solve("odds"), run.sad()
    n, batches = observed.edges[1:-1], observed._weights
    below = batches.cumsum(axis=1) / batches.sum(axis=1, keepdims=True)
    gap = np.abs(model.sad("odds").cdf(n) - observed.cdf(n)).max()
    rows = {"sad": (gap, below.std(axis=0, ddof=1).max() / len(below) ** 0.5)}
    pairs = {
        "d": (found.d, run.d()),
        "simpson": (
            found.simpson,
            run._estimate(lambda s, t: s[1] * t / s[0] ** 2, "moments", "time"),
        ),
        "evenness": (model.evenness(method="odds"), run.evenness()),
    }
    if model.sigma_e and "beta" in run.summary():
        pairs |= {"sigma2": (found.sigma2, run.sigma2()), "alpha": (found.alpha, run.alpha())}
        rows["beta"] = abs(found.beta - run.beta()), run.beta().error
    return rows | {
        k: (abs(run / ours - 1), abs(run.error / ours)) for k, (ours, run) in pairs.items()
    }


def against_bounds(title, results):
    """Yield each quantity's worst error, less three standard errors, over its stated bound."""
    shares = {}
    for model, convention, rows in results:
        bounds = _trust.accuracy(model, "odds", ito=convention == "ito")._asdict()
        for name, (error, noise) in rows.items():
            entry = (error - 3 * noise) / bounds[name], error, bounds[name], f"{model} {convention}"
            shares.setdefault(name, []).append(entry)
    for name, rows in shares.items():
        error, bound = np.median([row[1:3] for row in rows], axis=0)
        detail = f"median error {error:.2g} and bound {bound:.2g}; worst at {max(rows)[3]}"
        label = f"{title}, {len(rows)} points: {name} over its bound"
        yield Figure(label, max(rows)[0], at_most=1, detail=detail)


def worst(label, results, name, at_most=None):
    rows = [(*rows[name], repr(model)) for model, _, rows in results if name in rows]
    error, noise, where = max(rows)
    detail = f"standard error {noise:.2g}; median {np.median([r[0] for r in rows]):.2g}; at {where}"
    return Figure(f"{label}, {len(rows)} points: {name}", error, "", at_most=at_most, detail=detail)


def error_map():
    results = []
    for seed, (model, convention) in enumerate(cases()):
        if model.sigma_d**2 < model.K / 4:
            results.append(
                (model, convention, errors(model, simulated(model, convention, seed, 3e8)))
            )
    good = [row for row in results if trusted(row[0])]
    yield from against_bounds("map", good)
    plain = [row for row in results if row[1] != "ito"]
    aimed = [row for row in plain if row[0].S >= 10 and trusted(row[0])]
    white = [row for row in aimed if row[0].solve("odds").d * row[0].tau < 0.03]
    for label, rows in (("no warning, S >= 10", aimed), ("and d tau < 0.03", white)):
        aims = {"sad": 0.006, "d": 0.03, "beta": 0.02} if rows is white else {}
        for name in ("sad", "d", "evenness"):
            yield worst(label, rows, name, aims.get(name))
        near = [row for row in rows if row[0].solve("odds").beta < 3]
        yield worst(f"{label}, beta < 3", near, "beta", aims.get("beta"))
    yield worst("with a warning", [row for row in plain if not trusted(row[0])], "sad")


def fresh_points(count=100, work=5e7):
    """Short runs at trusted points that had no part in setting the bounds."""
    affordable = (
        (model, convention)
        for model, convention in random_cases(2)
        if steps(model, work) * longest_step(model) > 100 * turnover_time(model) and trusted(model)
    )
    results, missed = [], 0
    for k, (model, convention) in enumerate(itertools.islice(affordable, count)):
        run = simulated(model, convention, 1000 + k, work)
        results.append((model, convention, errors(model, run)))
        name = ("K", "mu", "sigma_e")[k % 3]
        wrong = model.subs(**{name: 1.2 * getattr(model, name)})
        bounds = _trust.accuracy(wrong, "odds", ito=convention == "ito")._asdict()
        missed += all(e - 3 * noise < bounds[key] for key, (e, noise) in errors(wrong, run).items())
    yield from against_bounds("fresh", results)
    yield Figure("fresh points where K, mu or sigma_e 20% higher is within bounds", missed, "")


def reference_points():
    rows = [(p, p.model.solve("odds"), p.model.evenness(method="odds")) for p in POINTS]
    for name, found, most in (
        ("beta at d tau < 0.03", [s.beta - p.beta for p, s, _ in rows if p.d < 0.03 / 8], 0.02),
        ("alpha, relative", [s.alpha / p.alpha - 1 for p, s, _ in rows], None),
        ("d, relative", [s.d / p.d - 1 for p, s, _ in rows], 0.03),
        ("evenness, relative", [e / p.evenness - 1 for p, _, e in rows], None),
    ):
        yield Figure(f"14 long runs: {name}", np.abs(found).max(), "", at_most=most)


def speed():
    def cost(model):
        _odds.solve.cache_clear()
        start = time.process_time()
        model.sad("odds")
        return 1e3 * (time.process_time() - start)

    costs = [min(cost(model), cost(model)) for model, _ in cases() if trusted(model)]
    detail = f"median {np.median(costs):.0f} ms"
    yield Figure('the slowest sad("odds") of the map', max(costs), "ms", at_most=50, detail=detail)


def measure():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the closure is not to be trusted")
        for part in (reference_points, speed, error_map, fresh_points):
            yield from part()
