"""A community's theory against its simulation."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from theory._numerics.errors import ConvergenceError, RefusalError
from theory.community._imbalance import DOUBT, HIGH_SHIFT
from theory.community._rates import CommunityRates
from validate._metrics import ks
from validate.checks import MISSED, REAL_MASS, Prediction, Quiet, Summary, Walk

if TYPE_CHECKING:
    from sim._driver.options import Options
    from sim.community._run import CommunityRun
    from theory.community import Community
    from theory.community._alike import Alike

# The master equation is worth trying up to this many species.
FEW = 4
# The stated relative error of the mean abundance, besides twice the KS distance of the SAD.
MEAN = 0.03
_quietly = Quiet(DOUBT)


def _one_species(rates: CommunityRates, run: "CommunityRun") -> Walk:
    """Return the walk of one species, while the others keep their usual total."""
    others = round((rates.S - 1) * run.sad().mean())

    def birth(n: np.ndarray) -> np.ndarray:
        total = np.minimum(n + others, rates.most_total - 1)
        live, found = rates.possible(n, total), np.zeros(len(n))
        with contextlib.suppress(ValueError):
            found[live] = rates.birth(n[live], total[live])
        return found

    return Walk.of(run, birth, exact=rates.S == 1, copies=rates.S)


def claims(
    model: "Alike",
    rates: CommunityRates,
    run: "CommunityRun",
    stated: Callable[[str], Mapping[str, float | None]],
    doubt: Callable[[str], str] = lambda quantity: "",
) -> Iterator[Prediction]:
    """Yield each method's SAD and richness, and the default's mean and regime.

    For each of those two quantities, `stated` gives the methods with their accuracy, and `doubt`
    a note on the product closure.
    """
    walk = _one_species(rates, run)
    # An absence lasts until the next immigrant, so a run may well miss so much of the time in one.
    arrivals = float(walk.rate(np.zeros(1))[0]) * run.time * run._timed
    unseen = min(MISSED / arrivals, REAL_MASS) if arrivals > 0 else 0.0
    accuracies = {quantity: stated(quantity) for quantity in ("sad", "richness")}
    for quantity, methods in accuracies.items():
        observed = getattr(run, quantity)()
        for method, accuracy in methods.items():
            theory = functools.partial(_quietly, getattr(model, quantity), method)
            remark = doubt(quantity) * (method == "product")
            claim = Prediction(quantity, method, theory, observed, accuracy, remark)
            if quantity == "sad":
                yield dataclasses.replace(claim, walk=walk, unseen=unseen / rates.S)
            else:
                yield dataclasses.replace(claim, unseen=unseen)
    if (known := accuracies["sad"]["product"]) is not None:
        # A sparse community's SAD is nearly all at zero, so only its mean shows a change.
        mean = run.sad().mean()
        error = mean * (MEAN + 2 * known)
        yield Prediction("mean", "product", lambda: _quietly(model.sad).mean(), mean, error)
    yield Prediction("regime", "product", lambda: str(_quietly(model.regime)), str(run.regime()))


def overview(model: "Alike", method: str, **options: int) -> Summary:
    """Return the mean abundance, the mean richness, P(0), and the regime."""
    sad = _quietly(model.sad, method, **options)._float64()
    regime = model.regime(sad)
    return {
        "mean": sad.mean(),
        "mean_richness": model._species * sad.sf(0),
        "p0": sad.pmf(0),
        "regime": str(regime),
        "modality": regime.modality,
        "richness_class": regime.richness,
    }


def measured_accuracy(S: int, quantity: str) -> float:
    """Return the KS distance within which the product closure has stayed, where it is sound."""
    # Its main error is in the odds of one species more or fewer, which moves 1/S of the SAD.
    return 0.002 + 0.03 / S if quantity == "sad" else 0.05


def accuracy(model: "Community", quantity: str) -> float | None:
    """Return the product closure's stated KS distance; docs/community.md has the measurements."""
    stated = 0 if model._closure_is_exact() else measured_accuracy(model._species, quantity)
    if not model._doubt(quantity):
        return stated
    # Where the finer closure hardly moves the SAD, the warning was a false alarm. Both may put
    # the wrong odds on two wells, though.
    if quantity == "sad" and model._closure.imbalance.shift <= HIGH_SHIFT:
        with contextlib.suppress(RefusalError, ConvergenceError):
            if (gap := ks(_quietly(model.sad), model.sad("by-richness"))) < stated:
                return stated + gap
    return None


def budget(model: "Community") -> "Options":
    """Return the default length of a run."""
    model.imbalance()
    return {"events": 5 * 10**7, "replicates": 2}


def predictions(model: "Community", run: "CommunityRun") -> Iterator[Prediction]:
    """Yield each method's SAD and richness, and the default's regime."""

    def stated(quantity: str) -> dict[str, float | None]:
        found = {"product": accuracy(model, quantity)}
        found |= {"by-richness": None} if model._doubt("richness") else {}
        found |= {"mean-field": None}
        return found | ({"exact": 0} if model._species <= FEW else {})

    return claims(model, model._rates, run, stated, model._doubt)


def summary(model: "Community", method: str = "product", solution: int | None = None) -> Summary:
    """Return the island's numbers and labels; for the product closure, its warning sign too."""
    found = overview(model, method, **({} if solution is None else {"solution": solution}))
    if method == "product":
        found |= {"imbalance": model.imbalance(), "warnings": model._doubt("sad")}
    return found
