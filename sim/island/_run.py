"""What a run of the island model measured."""

from typing import TYPE_CHECKING

import numpy as np

from sim._runs.empirical import Counted
from sim._runs.estimates import Estimate
from sim._runs.run import Run
from sim.island._timed import ARRIVALS, COMPLETED, WAITING
from theory._numerics.errors import RefusalError
from theory.community._regimes import UNDECIDED, Correlations, Regime, classify, correlations
from theory.island._rates import Rates

if TYPE_CHECKING:
    from theory.island import Island

# Fewer rare events than this give neither a mean nor an error to trust.
ENOUGH = 30


class IslandRun(Run):
    """A run of `theory.Island`."""

    model: "Island"

    def sad(self) -> Counted:
        """Return the share of time that a species spends at each abundance, with ``error(n)``."""
        return Counted(self._units("sad"))

    def richness(self) -> Counted:
        """Return the share of time with each number of species present, with ``error(k)``."""
        return Counted(self._units("richness"))

    def regime(self) -> Regime:
        """Return the regime; "undecided" if the errors allow several, or the run has not mixed."""
        return classify(self.sad(), self.model.S) if self.mixed else Regime(UNDECIDED, UNDECIDED)

    def correlations(self) -> Correlations:
        """Return a species' correlation with another (``pair``) and with the ``total``."""
        if np.ndim(rho := self.model.rho) and len(set(rho[~np.eye(len(rho), dtype=bool)])) > 1:
            raise RefusalError(
                "with unequal rho each pair has its own correlation: simulate with record=, and "
                "correlate the columns of trajectory().abundance"
            )
        S, n = self.model.S, np.arange(self._data["sad"].shape[-1])
        if S < 2 or np.count_nonzero(self._data["sad"].sum(axis=(0, 1))) < 2:
            raise ValueError("correlations need two or more species whose abundances vary")

        def both(sad: np.ndarray, square: float, time: float) -> Correlations:
            mean = sad @ n / sad.sum()
            variance = sad @ (n - mean) ** 2 / sad.sum()
            return correlations(S, variance, np.maximum(square / time - (S * mean) ** 2, 0))

        names = "sad", "total_square", "time"
        return Correlations(*(self._estimate(lambda *s, k=k: both(*s)[k], *names) for k in (0, 1)))

    def passage_time(self, start: int, end: int) -> Estimate:
        """Return the mean time from an arrival at `start` to the next arrival at `end`.

        The pair must be among the run's ``passages``.
        """
        pairs = self.settings["passages"] or []
        if [start, end] not in pairs:
            raise ValueError(
                f"this run did not time that passage: simulate with passages=[({start}, {end})]"
            )
        p = pairs.index([start, end])
        seen = int(self._data["passages"][..., p, COMPLETED].sum())
        if seen < ENOUGH:
            raise RefusalError(
                f"the run saw {seen} passages from {start} to {end}, and a mean needs {ENOUGH}: "
                "run for longer"
            )
        return self._estimate(lambda sums: sums[p, WAITING] / sums[p, ARRIVALS], "passages")

    def summary(self) -> dict[str, Estimate | str]:
        """Return the mean abundance, the mean richness, P(0), and the regime.

        For the deterministic equations the mean is that of the final abundances.
        """
        regime, mean = self.regime(), self.sad().mean()
        if self.settings["method"] == "deterministic":
            # The SAD rounds abundances, which only noise would average out.
            mean = Estimate(self._data["final"].mean(), 0, mean._units)
        return {
            "mean": mean,
            "mean_richness": self.richness().mean(),
            "p0": self._estimate(lambda sad: sad[0] / sad.sum(), "sad"),
            "regime": str(regime),
            "modality": regime.modality,
            "richness_class": regime.richness,
        }

    def _monitored(self) -> dict[str, np.ndarray]:
        sad, time = self._data["sad"], self._data["time"]
        series = {
            "the richness": sad[..., 0] / time,
            "the spread of abundances": sad @ np.arange(sad.shape[-1]) ** 2.0 / time,
        }
        for p, (start, end) in enumerate(self.settings["passages"] or []):
            series[f"the passage {start} -> {end}"] = self._data["passages"][..., p, WAITING] / time
        return series

    def _other_warnings(self) -> list[str]:
        if self.settings["method"] == "deterministic":
            return ["the deterministic equations sample no stationary law"]
        # A community frozen in one composition looks stationary, so count its chances to change.
        model, sad = self.model, self._data["sad"].sum(axis=(0, 1))
        rates, n = Rates.of(model.subs(rho=np.mean(model.rho))), np.arange(len(sad))
        mean, typical = sad @ n / sad.sum(), (sad @ n**2.0 + 1e-300) / (sad @ n + 1e-300)
        success = max(1 - rates.death(0, (model.S - 1) * mean) / rates.r_plus, 1 / typical)
        # Only an absent species can invade. Unseen absences matter from about 0.2% of the time.
        absent = min(3 * max(sad[0] / sad.sum(), 0.002), 1)
        invasions = model.S * absent * rates.mu * success * self.time / self.replicates
        if invasions < ENOUGH:
            return ["a replicate has time for too few successful invasions"]
        return []
