"""What is special to a run of the island model."""

import math
from typing import TYPE_CHECKING

import numpy as np

from sim._runs.estimates import Estimate, Sign
from sim.community._frozen import ENOUGH
from sim.community._run import CommunityRun
from theory._numerics.errors import RefusalError
from theory.community._regimes import Correlations
from theory.island._rates import Rates

if TYPE_CHECKING:
    from theory.island import Island


class IslandRun(CommunityRun):
    """A run of the island model; `sim.simulate` returns it for a `theory.Island`.

    The island is a community, so this has the observables of a `CommunityRun`, and all that any
    `Run` has.
    """

    model: "Island"  # type: ignore[assignment]

    def correlations(self) -> Correlations:
        if np.ndim(rho := self.model.rho) and len(set(rho[~np.eye(len(rho), dtype=bool)])) > 1:
            raise RefusalError(
                "with unequal rho each pair has its own correlation: simulate with record=, and "
                "correlate the columns of trajectory().abundance"
            )
        return super().correlations()

    def summary(self) -> dict[str, Estimate | str]:
        summary = super().summary()
        if self.settings["method"] == "deterministic":
            # The SAD rounds abundances, which only noise would average out.
            summary["mean"] = Estimate(self._data["final"].mean(), 0, len(self._units("sad")))
        return summary

    def _other_warnings(self) -> list[str]:
        if self.settings["method"] == "deterministic":
            return [Sign("the deterministic equations sample no stationary law", math.inf)]
        # A community frozen in one composition looks stationary, so count its chances to change.
        model, sad = self.model, self._data["sad"].sum(axis=(0, 1))
        rates, n = Rates.of(model.subs(rho=np.mean(model.rho))), np.arange(len(sad))
        mean, typical = sad @ n / sad.sum(), (sad @ n**2.0 + 1e-300) / (sad @ n + 1e-300)
        success = max(1 - rates.death(0, (model.S - 1) * mean) / rates.r_plus, 1 / typical)
        # Only an absent species can invade. Unseen absences matter from about 0.2% of the time.
        absent = min(3 * max(sad[0] / sad.sum(), 0.002), 1)
        invasions = model.S * absent * rates.mu * success * self.time / self.replicates
        if invasions < ENOUGH:
            text = "a replicate has time for too few successful invasions"
            return [Sign(text, 3 * ENOUGH / max(invasions, 1e-300))]
        return []
