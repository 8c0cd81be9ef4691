"""What a run of a community measured."""

from typing import TYPE_CHECKING

import numpy as np

from sim._runs.empirical import Counted
from sim._runs.estimates import Estimate
from sim._runs.run import Run
from sim.community._frozen import ENOUGH, Visited
from sim.community._passages import ARRIVALS, COMPLETED, WAITING
from theory._numerics.errors import RefusalError
from theory.community._regimes import UNDECIDED, Correlations, Regime, classify, correlations

if TYPE_CHECKING:
    from theory.community import Community


class CommunityRun(Run):
    """A run of `theory.Community`."""

    model: "Community"

    @property
    def _species(self) -> int:
        return int(self._data["final"].shape[-1])

    def sad(self) -> Counted:
        """Return the share of time that a species spends at each abundance, with ``error(n)``."""
        return Counted(self._units("sad"))

    def richness(self) -> Counted:
        """Return the share of time with each number of species present, with ``error(k)``."""
        return Counted(self._units("richness"))

    def regime(self) -> Regime:
        """Return the regime; "undecided" if the errors allow several, or the run has not mixed."""
        return classify(self.sad(), self._species) if self.mixed else Regime(UNDECIDED, UNDECIDED)

    def correlations(self) -> Correlations:
        """Return a species' correlation with another (``pair``) and with the ``total``."""
        S, n = self._species, np.arange(self._data["sad"].shape[-1])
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
        """Return the mean abundance, the mean richness, P(0), and the regime."""
        regime = self.regime()
        return {
            "mean": self.sad().mean(),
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
        spent = self._data["sad"].sum(axis=(0, 1))
        mean_total = spent @ np.arange(len(spent)) / self.time
        variance = self._data["total_square"].sum() / self.time - mean_total**2
        return Visited(self.model, spent / self.replicates, variance).warnings()
