"""How often `compare` is right, at random points of every model and at its default length."""

import collections
import itertools
import warnings

import numpy as np

import sim
import theory
from tests.benchmarks.harness import Figure
from tests.benchmarks.points import KINDS, changed, points
from theory._core.registry import counterpart
from validate import ks
from validate._compare import Comparison, run_options

# A change matters if it moves the law by this KS distance, or a positive mean by this share.
LAW, MEAN = 0.05, 0.1


def judged(model, run):
    """Compare, without the rows that only inform."""
    claims = list(counterpart("validate.checks", model).predictions(model, run))
    return Comparison(model, run, [c for c in claims if c.accuracy is not None] or claims)


def matters(kind, run, other):
    """Tell whether a change matters, with no regard to what a check can detect."""
    if kind == "presence_absence":
        # No one theory serves all its points, so two short runs with the same draws decide.
        options = {"time": 200 / run.model.lam, "replicates": 16, "rng": run.seed, "threads": 1}
        first, second = (sim.simulate(m, **options).mean_richness() for m in (run.model, other))
        return abs(second - first) > MEAN * max(first, 1)
    method = ["odds"] * (kind == "time_averaged")
    first, second = run.model.sad(*method), other.sad(*method)
    moved = first.ppf(0) >= 0 and abs(second.mean() - first.mean()) > MEAN * first.mean()
    return moved or ks(first, second) > LAW


def _wrong(kind, run):
    """Return the verdicts on the first change of any parameter, and on the first that matters."""
    found = {}
    for _, other in changed(kind, run.model, np.random.default_rng(run.seed)):
        try:
            counts = matters(kind, run, other)
            if counts or not found:
                verdict = judged(other, run).verdict
                found.setdefault("any", verdict)
        except (ValueError, theory.ConvergenceError):
            continue
        if counts:
            return found | {"matters": verdict}
    return found


def verdicts(kind, count=100, seed=2, log=lambda *words: None):
    tallies = collections.defaultdict(collections.Counter)
    for model, rng in points(kind, seed):
        if tallies["right"].total() == count:
            break
        try:
            run = sim.simulate(model, rng=rng, **run_options(model, {}))
            right = judged(model, run)
        except (theory.RefusalError, theory.ConvergenceError) as error:
            # There is no theory to check here, or no state for a run to settle in.
            tallies["skipped"]["all"] += 1
            log(model, error)
            continue
        found = {"right": right.verdict} | _wrong(kind, run)
        for name, verdict in found.items():
            tallies[name][verdict] += 1
        log(model, rng, found, right.reason)

    def share(title, name, verdict, **target):
        tally = tallies[name]
        detail = ", ".join(f"{n} {word}" for word, n in tally.most_common())
        return Figure(
            f"{kind}: {title}", 100 * tally[verdict] / tally.total(), "%", detail=detail, **target
        )

    yield share("right theories that pass", "right", "passed", at_least=80)
    yield share("right theories that fail", "right", "failed", at_most=1)
    yield share("passes after a change that matters", "matters", "passed", at_most=5)
    yield share("passes after any change", "any", "passed")
    yield Figure(f"{kind}: points refused, and drawn again", tallies["skipped"].total(), "")


def measure():
    warnings.simplefilter("ignore", UserWarning)
    yield from itertools.chain.from_iterable(map(verdicts, KINDS))
