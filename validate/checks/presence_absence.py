"""The presence-absence model's theory against its simulation."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from sim._runs.estimates import Estimate
from theory.presence_absence import PresenceAbsence
from theory.presence_absence._accuracy import accuracy
from theory.presence_absence._ensemble import METHODS, doubts
from theory.presence_absence._master import MAX_SPECIES
from theory.presence_absence._probabilities import has_formula
from theory.presence_absence._rates import homogeneous, own_arrays, quenched
from validate.checks import MISSED, Prediction, Quiet, Summary, _drawn

if TYPE_CHECKING:
    from sim._driver.options import Options
    from sim.presence_absence._run import PresenceAbsenceRun

PAPER = PresenceAbsence(S=20, mu_K=100, mu_c=1.5)
# The stated error of Eq. A4's richness, where species are alike.
MEAN_FIELD = 1.0
# An occupancy's variance is at most about 1/2 over its turns, and freezing is four times it.
SMEAR = 2
UNMEASURED = "its accuracy is not known for so few species, such wide spreads, or these rates"
_quietly = Quiet(f"the ({'|'.join(METHODS)}) mean field is not to be trusted")


def _has_exact_law(model: PresenceAbsence) -> bool:
    return homogeneous(model) or (not quenched(model) and model.S <= MAX_SPECIES)


def budget(model: PresenceAbsence) -> "Options":
    """Return the default length of a run: the paper's at S = 20, and shorter at larger S."""
    turns = min(max(4000 * (20 / model.S) ** 2, 40), 4000)
    replicates = 30 if model.S <= 300 else 8 if model.S <= 1000 else 3
    if quenched(model) and min(_drawn.DRAWS) > model.S:
        replicates = _drawn.MOST
    elif quenched(model) and max(_drawn.DRAWS) < model.S < 100:
        # The draws differ far more than a run's halves do.
        turns, replicates = max(turns / 8, 160), min(round(8000 / model.S), 400)
    return {
        "time": turns / model.lam,
        "burn_in": max(turns / 10, 20) / model.lam,
        "replicates": replicates,
        # Replicates that start apart reveal a community with several long-lived compositions.
        "start": "random" if own_arrays(model) else "empty",
    }


def _coexisting_draws(run: "PresenceAbsenceRun") -> Estimate:
    """Return the share of draws whose full community leaves every K_eff positive."""
    draws, count = run.replicates, (run._data["crowded"] > 0).all(axis=1).sum()
    # Added successes and failures keep the error honest when all draws agree.
    padded = (count + 5) / (draws + 10)
    return Estimate(count / draws, math.sqrt(padded * (1 - padded) / draws), max(draws, 2))


def _coexistence(model: PresenceAbsence) -> float:
    if has_formula(model):
        return float(model.p_coexistence("community"))
    return model.sample_regimes("community", rng=0).coexistence


def _with_traits(model: PresenceAbsence, run: "PresenceAbsenceRun") -> Iterator[Prediction]:
    """Yield the mean richness by the mean fields that know the spread of traits."""
    accuracies, mean = {method: accuracy(model, method) for method in METHODS}, run.mean_richness()
    for method, stated in accuracies.items():
        theory = functools.partial(_quietly, model.mean_richness, method)
        error, note = (stated.mean_richness, "") if stated else (None, UNMEASURED)
        yield Prediction("mean richness", method, theory, mean, error, note)
    if quenched(model) and run.replicates > 2:
        stated, found = accuracies["fluctuating"], run.freezing()
        # The paper's estimator is a variance over draws, without Bessel's correction.
        factor = run.replicates / (run.replicates - 1)
        observed = Estimate(factor * found, factor * found.error, found._units)
        # A short run's own noise passes for freezing.
        error = stated.freezing + SMEAR / run._turns() if stated else None
        theory = functools.partial(_quietly, model.freezing)
        yield Prediction("freezing", "fluctuating", theory, observed, error)


def predictions(model: PresenceAbsence, run: "PresenceAbsenceRun") -> Iterator[Prediction]:
    """Yield the richness by each method, what else is exact, and the regime."""
    theory: Callable[[], float | str]
    richness, mean = run.richness(), run.mean_richness()
    # A state lasts up to 1/lam, so a run may well miss one that holds this share of the time.
    unseen = MISSED / max(model.lam * run.time * run._timed, run.events / model.S, MISSED)
    exact = functools.partial(Prediction, method="exact", accuracy=0, unseen=unseen)
    if _has_exact_law(model) or (own_arrays(model) and not quenched(model)):
        yield exact("richness", theory=model.richness, observed=richness)
        yield exact("mean richness", theory=lambda: model.richness().mean(), observed=mean)
    elif _drawn.available(model, run):
        yield from _drawn.predictions(model, run, unseen)
    elif "K" not in run._data and max(_drawn.DRAWS) >= model.S:
        yield Prediction.refused("richness", "exact", "the drawn traits were not recorded")
    if _has_exact_law(model) and not homogeneous(model) and run.model.S == model.S:
        each = run.occupancy()
        for i in range(model.S):
            observed = Estimate(each.value[i], each.error[i], mean._units)
            theory = functools.partial(lambda i: np.asarray(model.occupancy())[i], i)
            yield exact(f"occupancy {i}", theory=theory, observed=observed)
    if not homogeneous(model) and model.c is None:
        yield from _with_traits(model, run)
    method, stated = "mean-field", MEAN_FIELD if homogeneous(model) else None
    yield Prediction("richness", method, functools.partial(model.richness, method), richness)
    note = "" if stated else "it ignores differences between species, so states no accuracy here"
    yield Prediction(
        "mean richness", method, lambda: model.S * model.occupancy(method), mean, stated, note
    )
    if quenched(model) and "crowded" in run._data:
        source, error = ("exact", 0.0) if has_formula(model) else ("sampled", 0.02)
        theory, share = functools.partial(_coexistence, model), _coexisting_draws(run)
        # It tests how the traits are drawn, and nothing of the dynamics.
        yield Prediction("draws that coexist", source, theory, share, error, counts=False)
    for approximation in ("paper", "corrected")[: 1 if own_arrays(model) else 2]:
        theory = functools.partial(model.regime, approximation=approximation)
        yield Prediction("regime", approximation, theory, run.regime())


def summary(
    model: PresenceAbsence,
    method: str | None = None,
    scope: str = "species",
    level: float = 0.9,
    approximation: str = "paper",
) -> Summary:
    """Return M, the mean occupancy, the regime, and the two probabilities behind it.

    ``p_error`` is the probabilities' standard error where they had to be sampled, and else 0.
    """
    if method is None and not _has_exact_law(model):
        method = "mean-field"
    occupancy = float(np.mean(_quietly(model.occupancy, method)))
    means: Summary = {"mean_richness": model.S * occupancy, "occupancy": occupancy}
    if method in METHODS:
        means["freezing"] = _quietly(model.freezing, method)
        means["warnings"] = "; ".join(doubts(model, method))
    if model.mu_c < 0:
        # The regimes are those of competition.
        return means
    options: dict[str, Any] = {"scope": scope, "approximation": approximation}
    if has_formula(model):
        found = model.p_coexistence(**options), model.p_noisy(**options), 0.0
    else:
        drawn = model.sample_regimes(scope, rng=0)
        found = drawn.coexistence, drawn.noisy, max(drawn.coexistence_error, drawn.noisy_error)
    return {
        **means,
        **dict(zip(("p_coexistence", "p_noisy", "p_error"), found, strict=True)),
        "regime": model.regime(level=level, **options),
    }
