"""The presence-absence model's exact law, for the very traits that a run drew."""

import functools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import scipy

from sim._runs.empirical import Counted
from sim._runs.estimates import Estimate
from sim._runs.samples import sample_mean
from theory._distributions.tables import from_probabilities
from theory.presence_absence import PresenceAbsence
from theory.presence_absence._rates import log_width, random_c
from validate.checks import Prediction

if TYPE_CHECKING:
    from sim.presence_absence._run import PresenceAbsenceRun

# The draws that take a few seconds in all, by the number of species; fewer species take MOST.
DRAWS, MOST = {9: 32, 10: 8}, 64
LEAST = 4


class _Paired(Counted):
    """A law over replicates, whose errors are those of each one's gap from its own theory."""

    def __init__(self, shares: np.ndarray, expected: np.ndarray) -> None:
        super().__init__(shares)
        self._gaps = (shares - expected)[:, : len(self._shares)]

    def _deviations(self) -> np.ndarray:
        count = len(self._gaps)
        return np.asarray((self._gaps - self._gaps.mean(axis=0)) / math.sqrt(count * (count - 1)))


def available(model: PresenceAbsence, run: "PresenceAbsenceRun") -> bool:
    """Tell whether the run kept enough draws of a small community like this one."""
    drew = run.model
    alike = (model.S, random_c(model), not model.sigma_K) == (
        drew.S,
        random_c(drew),
        not drew.sigma_K,
    )
    kept = "K" in run._data and ("c" in run._data or not random_c(model))
    given = (model.K is None, model.c is None) == (drew.K is None, drew.c is None)
    return alike and kept and given and max(DRAWS) >= model.S and run.replicates >= LEAST


def _same_draw(model: PresenceAbsence, run: "PresenceAbsenceRun", k: int) -> PresenceAbsence:
    """Return the community whose traits have, in `model`, the quantiles that replicate k drew.

    Otherwise the run's own traits would stand in for the model's, and a wrong spread would pass.
    """
    drew, arrays = run.model, {}
    if model.sigma_K:
        old, new = log_width(drew), log_width(model)
        normal = np.log(run._data["K"][k] / drew.mu_K) / old + old / 2
        arrays["K"] = model.mu_K * np.exp(new * (normal - new / 2))
    if random_c(model):
        old, new = ((m.mu_c / m.sigma_c) ** 2 / m.S for m in (drew, model))
        unit = run._data["c"][k] * (old * drew.S / drew.mu_c)
        if old != new:
            unit = scipy.special.gammainccinv(new, scipy.special.gammaincc(old, unit))
        arrays["c"] = unit * (model.mu_c / model.S / new)
    return model.subs(**arrays)


def predictions(
    model: PresenceAbsence, run: "PresenceAbsenceRun", unseen: float
) -> Iterator[Prediction]:
    """Yield the law of the richness and its mean, over as many draws as is affordable."""
    count, k = min(run.replicates, DRAWS.get(model.S, MOST)), np.arange(model.S + 1)

    @functools.cache
    def laws(of: PresenceAbsence) -> np.ndarray:
        return np.array([_same_draw(of, run, i).richness().pmf(k) for i in range(count)])

    # The noise is the run's own, so it must not grow with the faults of the model in question.
    expected = laws(run.model)
    shares = run._shares("richness")[:count].sum(axis=1)
    law, gap = from_probabilities(laws(model).mean(axis=0)), sample_mean((shares - expected) @ k)
    mean = Estimate(float((shares @ k).mean()), gap.error, count)
    note = f"it takes the traits of {'the first ' * (count < run.replicates)}{count} replicates"
    unseen *= run.replicates / count
    for quantity, theory, observed in (
        ("richness", lambda: law, _Paired(shares, expected)),
        ("mean richness", law.mean, mean),
    ):
        yield Prediction(quantity, "exact", theory, observed, 0, note, unseen=unseen, default=False)
