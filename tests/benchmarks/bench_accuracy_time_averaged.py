"""The time-averaged neutral model's theory and time step against simulation."""

import numpy as np

import sim
import theory
import validate
from sim.time_averaged._simulator import longest_step
from tests.benchmarks.harness import Figure
from tests.theory.time_averaged.reference import FIG1, POINTS
from theory.time_averaged import _evenness
from theory.time_averaged._rates import turnover_time


def reference_points():
    rows = [(p, p.model.solve(), p.model.evenness()) for p in POINTS]
    for name, errors, most in (
        ("beta, absolute", [s.beta - p.beta for p, s, _ in rows], 0.05),
        ("alpha, relative", [s.alpha / p.alpha - 1 for p, s, _ in rows], None),
        ("d, relative", [s.d / p.d - 1 for p, s, _ in rows], None),
        ("finite-S evenness, relative", [e / p.evenness - 1 for p, _, e in rows], 0.3),
    ):
        worst = int(np.abs(errors).argmax())
        detail = f"{errors[worst]:+.3f} at {POINTS[worst][:3]}"
        yield Figure(f"14 long runs: {name}", abs(errors[worst]), "", at_most=most, detail=detail)
    finer = [e / _evenness.finite(p.model.sad(), p.S, p.K, points=2**15) - 1 for p, _, e in rows]
    yield Figure("the evenness against 8 times the points", np.abs(finer).max(), "", at_most=0.01)


def time_step():
    for dt in (2, 5, 20):
        run = sim.simulate(FIG1, time=5e6, dt=dt, rng=dt)
        law = FIG1.sad(d=run.d(), sigma2=run.sigma2())
        detail = (
            f"beta {run.beta()}, by likelihood {run.beta(method='likelihood')}, d {run.d()}, "
            f"alpha {run.alpha()}, predicted KS {validate.ks(run.sad(), FIG1.sad()):.3f}"
        )
        distance = validate.ks(run.sad(), law)
        yield Figure(f"Fig. 1, dt={dt}: calibrated KS", distance, "", at_most=0.02, detail=detail)
    for lag in (80, 300, 5000):
        yield Figure(f"Fig. 1: sigma^2 at lag {lag}", run.sigma2(lag=lag), "")


def trusted_models(rng):
    """Yield random models at which a closure claims an accuracy, with affordable run lengths."""

    def draw(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    while True:
        S, noise, gap = int(draw(20, 2000)), draw(0.01, 0.7), draw(1e-3, 100)
        mu = gap * 1e6 * noise**2 / (2 * S)
        tau = draw(0.005, 0.2) / (noise**2 * (1 + gap) / 2) * (rng.random() < 0.7)
        sigma_d = (2 * mu / draw(0.02, 20)) ** 0.5 * (rng.random() < 0.4)
        model = theory.TimeAveragedNeutral(S, 1e6, mu, noise * (rng.random() < 0.95), tau, sigma_d)
        cost = (S + 10) * (4 if sigma_d else 1)
        steps = max(200 * turnover_time(model) / longest_step(model), 2e7 / cost)
        try:
            if steps * cost < 8e7 and not model.solve("total").warnings:
                yield model, int(steps)
        except theory.RefusalError:
            continue


def random_points(count=100, seed=1):
    used, failed = {}, 0
    for k, (model, steps) in zip(
        range(count), trusted_models(np.random.default_rng(seed)), strict=False
    ):
        result = validate.compare(model, events=steps, dt="longest", rng=k)
        failed += not result.passed
        for row in result.table.dropna(subset="accuracy").itertuples():
            error = row.ks if row.quantity == "sad" else abs(row.theory - row.simulated)
            noise = row.ks_noise if row.quantity == "sad" else row.noise
            entry = error / (row.accuracy + noise), error, repr(model)
            used.setdefault(f"{row.method} {row.quantity}", []).append(entry)
    for name, rows in used.items():
        median = np.median([row[1] for row in rows])
        detail = f"median error {median:.2g}; worst at {max(rows)[2]}"
        yield Figure(f"{name}: worst error over its bound", max(rows)[0], at_most=1, detail=detail)
    yield Figure(f"failed comparisons at {count} random trusted points", failed, "", at_most=0)


def measure():
    yield from reference_points()
    yield from time_step()
    yield from random_points()
