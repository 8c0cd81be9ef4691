"""Signs that a community is frozen in one composition, where its batches all look alike."""

from typing import TYPE_CHECKING

import numpy as np
import scipy

from sim._runs.estimates import Sign
from sim.community._landscape import abundances, landscape, log_ratios, log_weights, middles

if TYPE_CHECKING:
    from theory.community import Community

# Fewer rare events than this give neither a mean nor an error to trust.
ENOUGH = 30
# What a run never reached matters if the rates give it this share of the time.
NOTABLE = 0.05
# The total hides barriers between compositions, so it gives a length only if that is this large.
DEEP = 100


class Visited:
    """The time that a replicate `spent` at each abundance, and the variance of its total."""

    def __init__(self, model: "Community", spent: np.ndarray, total_variance: float) -> None:
        self._model, self._rates = model, model._rates
        self._spent = np.trim_zeros(spent, "b")
        self._n, self._law = np.arange(len(self._spent)), self._spent / spent.sum()
        self._mean, self._total_variance = self._law @ self._n, max(total_variance, 0)
        variance = self._law @ (self._n - self._mean) ** 2
        self._response = self._total_variance / (self._rates.S * variance) if variance else 1
        # How often a species stepped up from each abundance, and down to it.
        n, total = self._n[:-1], self._total(self._n[:-1])
        self._ups = self._spent[:-1] * self._rates.rate("birth", n, total, far=True)
        self._downs = self._spent[1:] * self._rates.rate("death", n + 1, total + 1, far=True)

    def _total(self, n: np.ndarray) -> np.ndarray:
        """Return the usual total when a species steps up from `n`, by linear regression."""
        S, rates = self._rates.S, self._rates
        total = np.rint(S * self._mean + self._response * (n - self._mean))
        room = (S - 1) * rates.most if S > 1 else 0
        return np.asarray(total.clip(n, np.minimum(n + room, rates.most_total - 1)))

    def _few_trips(self) -> Sign | None:
        """Count the trips between the abundances of the rarest and the commonest species."""
        tail, below = min(0.5 / self._rates.S, 0.1), self._law.cumsum()
        individuals = (self._law * self._n).cumsum()
        low, high = below.searchsorted([tail, 1 - tail])
        high = max(high, individuals.searchsorted(individuals[-1] / 2))
        # The steps of a trip add up as resistances in series do.
        with np.errstate(divide="ignore", over="ignore"):
            resistance = (1 / np.fmax(self._ups, self._downs)[low:high]).sum()
        if resistance * ENOUGH > 1:
            text = f"a replicate has time for too few trips between the abundances {low} and {high}"
            return Sign(text, 3 * ENOUGH * resistance if resistance < np.inf else np.nan)
        return None

    def _unseen_abundance(self) -> Sign | None:
        """Follow one species' rates beyond the abundances that the run reached."""
        n = abundances(self._model)
        ratios = log_ratios(self._rates, middles(n), self._total(middles(n)))
        ups, downs = self._ups.sum(), self._downs.sum()
        if 0 < ups < np.inf and 0 < downs < np.inf:
            # Births and deaths did balance; the total's fluctuations make up the difference.
            ratios += np.log(downs / ups)
        logs = np.append(0, log_weights(n, ratios))
        law = scipy.special.softmax(logs)
        # Each of n stands for the stretch that it ends.
        unseen = (n < np.flatnonzero(self._law)[0]) | (np.append(-1, n[:-1]) >= self._n[-1])
        for weights in (law, law * n):
            if weights[unseen].sum() > NOTABLE * weights.sum():
                missed = (weights * unseen).argmax()
                # The run's steps thin out as the law does, down to the lowest point on the way.
                home = np.where(unseen, -np.inf, logs).argmax()
                way = (logs - np.log(np.diff(n, prepend=-1)))[slice(*sorted((home, missed)))]
                depth = np.logaddexp.reduce(logs[~unseen]) - way.min(initial=logs[home])
                return Sign(
                    f"the rates favour abundances near {n[missed]:.0f}, "
                    "which the run never reached",
                    3 * ENOUGH * max(np.exp(min(depth, 600)) / max(ups, 1), 1),
                )
        return None

    def _unseen_total(self) -> Sign | None:
        """Look for a state that species can reach only together."""
        present, abundance, share = landscape(self._model)
        totals, mean = present[:, None] * abundance, self._rates.S * self._mean
        reach = 6 * self._total_variance**0.5 + 3
        # A sparse community's bursts go far beyond its variance, as the run itself has shown.
        unseen = (totals > max(2 * mean + reach, self._n[-1])) | (totals < mean / 4 - reach)
        # A state that is seldom reached may still hold many of the individuals.
        for weights in (share, share * totals):
            if weights[unseen].sum() > NOTABLE * weights.sum():
                missed = totals.flat[(weights * unseen).argmax()]
                text = f"the rates favour totals near {missed:.0f}, far from the run's {mean:.3g}"
                longer = self._crossing(totals, share, share[~unseen].sum(), (mean, missed))
                return Sign(text, longer if longer > DEEP else np.nan)
        return None

    def _crossing(
        self, totals: np.ndarray, share: np.ndarray, home: float, way: tuple[float, float]
    ) -> float:
        """Return the least factor in length that a barrier on the `way` asks for."""
        edges = np.unique(np.linspace(*way, 33).round())
        mapped = np.histogram(totals, edges)[0] > 0
        each = np.histogram(totals.ravel(), edges, weights=share.ravel())[0] / np.diff(edges)
        lowest = max(each[mapped].min(initial=1), 1e-250)
        return float(3 * ENOUGH * home / lowest / max(self._ups.sum(), 1))

    def warnings(self) -> list[str]:
        """Return the first sign that there is, if any."""
        found = self._few_trips() or self._unseen_abundance() or self._unseen_total()
        return [found] if found else []
