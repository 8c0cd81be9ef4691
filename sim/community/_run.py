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
    """A run of a community; `sim.simulate` returns it for a `theory.Community`.

    Its observables are averages over time, and over all species. It also has all that any `Run`
    has.
    """

    model: "Community"

    @property
    def _species(self) -> int:
        return int(self._data["final"].shape[-1])

    def sad(self) -> Counted:
        """Return the species abundance distribution (SAD).

        It is the share of time that a species spends at each abundance, zero included.

        Returns
        -------
        Counted
            The distribution, with the standard ``error(n)`` of each probability.

        Examples
        --------
        A species is absent for about 7% of the time, and has 16 individuals on average.

        >>> import sim, theory
        >>> model = theory.Island(S=5, K=50, mu=1, rho=0.5)
        >>> sad = sim.simulate(model, events=4 * 10**6, rng=1).sad()
        >>> round(sad.pmf(0), 2), round(sad.mean())
        (0.07, 16)
        """
        return Counted(self._units("sad"))

    def richness(self) -> Counted:
        """Return the distribution of the richness, which is the number of species present.

        Returns
        -------
        Counted
            The share of time with each richness k, with its standard ``error(k)``.

        Examples
        --------
        >>> import sim, theory
        >>> model = theory.Island(S=5, K=50, mu=1, rho=0.5)
        >>> richness = sim.simulate(model, events=10**6, rng=1).richness()
        >>> richness.modes(), round(richness.pmf(5), 1)
        ([5], 0.7)
        """
        return Counted(self._units("richness"))

    def regime(self) -> Regime:
        """Return the regime: where the SAD has its peaks, and how many species coexist.

        Returns
        -------
        Regime
            With a ``modality`` from "I" to "IV" and a ``richness`` from "a" to "c"; it prints as
            a label such as "IIIb". A part is "undecided" if the errors allow several classes, or
            the run has not mixed. A longer run then helps.

        Examples
        --------
        Strong immigration keeps all species present, around one abundance.

        >>> import sim, theory
        >>> model = theory.Island(S=5, K=50, mu=10, rho=0.5)
        >>> print(sim.simulate(model, events=4 * 10**6, rng=1).regime())
        Ia
        """
        return classify(self.sad(), self._species) if self.mixed else Regime(UNDECIDED, UNDECIDED)

    def correlations(self) -> Correlations:
        """Return how a species' abundance is correlated with another's, and with the total.

        These are Pearson correlations over time. Competition makes the first negative.

        Returns
        -------
        Correlations
            With the fields ``pair`` and ``total``, each an `Estimate`.

        Raises
        ------
        ValueError
            If there is only one species, or the abundances never varied.
        theory.RefusalError
            For an island with a matrix of unequal ``rho``, where each pair has its own. Simulate
            with ``record=``, and correlate the columns of ``trajectory().abundance``.

        Examples
        --------
        >>> import sim, theory
        >>> model = theory.Island(S=5, K=50, mu=1, rho=0.5)
        >>> pair, total = sim.simulate(model, events=10**6, rng=1).correlations()
        >>> round(pair, 1), round(total, 1)
        (-0.2, 0.2)
        """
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
        """Return the mean time that a species takes from one abundance to another.

        The clock runs from each arrival at `start` to the next arrival at `end`. With ``end=0``
        it is a time to extinction. The pair must be among the ``passages=`` of `sim.simulate`.
        A run from `sim.from_trajectory` takes any pair, but needs a record of every event.

        Parameters
        ----------
        start, end : int
            The two abundances.

        Returns
        -------
        Estimate
            The mean time, with its standard ``error``.

        Raises
        ------
        ValueError
            If the run did not time this passage.
        theory.RefusalError
            If it saw too few passages for a mean, or your record has only samples.

        Examples
        --------
        >>> import sim, theory
        >>> model = theory.Island(S=5, K=50, mu=1, rho=0.5)
        >>> run = sim.simulate(model, events=10**6, passages=[(0, 1)], rng=1)
        >>> round(run.passage_time(0, 1))  # the wait for an immigrant is 1/mu
        1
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
        """Return the mean abundance, the mean richness, the chance of absence, and the regime.

        Returns
        -------
        dict of str to Estimate or str
            - ``"mean"`` is a species' mean abundance. For the island's deterministic equations it
              is the mean of the final abundances.
            - ``"mean_richness"`` is the mean number of species present.
            - ``"p0"`` is the share of time that a species is absent.
            - ``"regime"`` is the label of `regime`, and ``"modality"`` and ``"richness_class"``
              are its two parts.

        Examples
        --------
        >>> import sim, theory
        >>> model = theory.Island(S=5, K=50, mu=1, rho=0.5)
        >>> summary = sim.simulate(model, events=10**6, rng=1).summary()
        >>> round(summary["mean"]), summary["richness_class"]
        (16, 'a')
        """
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
