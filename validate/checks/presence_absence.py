"""The presence-absence model's theory against its simulation."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from sim._runs.estimates import Estimate, jackknife
from theory.presence_absence import PresenceAbsence
from theory.presence_absence._master import MAX_SPECIES
from theory.presence_absence._probabilities import has_formula
from theory.presence_absence._rates import homogeneous, own_arrays, quenched
from validate.checks import Prediction, Summary

if TYPE_CHECKING:
    from sim._driver.options import Options
    from sim.presence_absence._run import PresenceAbsenceRun

PAPER = PresenceAbsence(S=20, mu_K=100, mu_c=1.5)


def mean_field_accuracy(model: PresenceAbsence) -> float | None:
    """Return the stated error of ``S m``; docs/presence_absence.md has the measurements."""
    if homogeneous(model):
        return 1.0
    cv = model.sigma_K / model.mu_K
    if own_arrays(model) or max(model.sigma_c, cv) > 1:
        return None
    spread = 0.4 * math.sqrt(model.sigma_c) + 0.7 * math.sqrt(cv)
    return 1 + model.S * math.sqrt(model.occupancy()) * spread


def _has_exact_law(model: PresenceAbsence) -> bool:
    return homogeneous(model) or (not quenched(model) and model.S <= MAX_SPECIES)


def budget(model: PresenceAbsence) -> "Options":
    """Return the default length of a run: the paper's at S = 20, and shorter at larger S."""
    turns = min(max(4000 * (20 / model.S) ** 2, 40), 4000)
    return {
        "time": turns / model.lam,
        "burn_in": max(turns / 10, 20) / model.lam,
        "replicates": 30 if model.S <= 300 else 8 if model.S <= 1000 else 3,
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


def predictions(model: PresenceAbsence, run: "PresenceAbsenceRun") -> Iterator[Prediction]:
    """Yield the richness by each method, what else is exact, and the regime."""
    theory: Callable[[], float | str]
    richness, mean = run.richness(), run.mean_richness()
    # A state lasts up to 1/lam, so a run may well miss one that holds this share of the time.
    unseen = 10 / max(model.lam * run.time, run.events / model.S, 10)
    if _has_exact_law(model) or own_arrays(model):
        yield Prediction("richness", "exact", model.richness, richness, unseen)
        yield Prediction("mean richness", "exact", lambda: model.richness().mean(), mean, unseen)
    if _has_exact_law(model) and not homogeneous(model):
        sums = [run._units("occupancy"), run._units("duration")]
        for i in range(model.S):
            observed = jackknife(np.divide, [sums[0][:, i], sums[1]])
            theory = functools.partial(lambda i: np.asarray(model.occupancy())[i], i)
            yield Prediction(f"occupancy {i}", "exact", theory, observed, unseen)
    method = "mean-field"
    yield Prediction("richness", method, functools.partial(model.richness, method), richness)
    stated = mean_field_accuracy(model)
    note = "" if stated else "it ignores differences between species, so states no accuracy here"
    yield Prediction(
        "mean richness", method, lambda: model.S * model.occupancy(method), mean, stated, note
    )
    if quenched(model):
        source, error = ("exact", 0.0) if has_formula(model) else ("sampled", 0.02)
        theory = functools.partial(_coexistence, model)
        yield Prediction("draws that coexist", source, theory, _coexisting_draws(run), error)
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
    occupancy = float(np.mean(model.occupancy(method)))
    means: Summary = {"mean_richness": model.S * occupancy, "occupancy": occupancy}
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
