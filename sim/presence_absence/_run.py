"""What a run of the presence-absence model measured."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from sim._runs.empirical import Counted
from sim._runs.estimates import (
    Estimate,
    Estimates,
    Sign,
    for_rare_spells,
    jackknife,
    jackknife_each,
    multiplier,
    understatement,
)
from sim._runs.run import Run
from sim.presence_absence._simulator import MAX_KEPT
from theory._core.parameters import Domain
from theory._numerics.errors import RefusalError
from theory.presence_absence._rates import own_arrays, quenched, random_c
from theory.presence_absence._regimes import UNDECIDED, agreed, by_occupancy, composite

if TYPE_CHECKING:
    from theory.presence_absence import PresenceAbsence

# In fewer than this many times 1/lam, species have not had their turns to arrive.
ENOUGH_ARRIVALS = 30


class PresenceAbsenceRun(Run):
    """A run of `theory.PresenceAbsence`. Each replicate counts equally, however long it lasted."""

    model: "PresenceAbsence"

    @property
    def _quenched(self) -> bool:
        return quenched(self.model)

    def _durations(self) -> np.ndarray:
        durations = self._data["duration"].sum(axis=1)
        if durations.min() < 1e-290:
            raise RefusalError(
                "no time passed in this run, whose events were all instant extinctions: "
                "give more events=, or time="
            )
        return np.asarray(durations)

    def _shares(self, name: str) -> np.ndarray:
        """Return a batched sum over the length of its replicate."""
        return np.asarray((self._data[name].T / self._durations()).T)

    def _rows(self, sums: np.ndarray, replicate: int | None) -> np.ndarray:
        """Return independent rows: the batches of one replicate, or those of the whole run."""
        if replicate is not None:
            return np.asarray(sums[self._index(replicate)])
        return self._independent(sums)

    def _units(self, name: str) -> np.ndarray:
        return self._rows(self._shares(name), None)

    def occupancy(self, replicate: int | None = None) -> Estimates:
        """Return the share of time that each species is present, with ``value`` and ``error``.

        It is the mean over all replicates, and so over draws, unless one `replicate` is named.
        """
        rows = [self._rows(self._shares(name), replicate) for name in ("occupancy", "duration")]
        found = jackknife_each(lambda present, time: np.minimum(present / time, 1), rows)
        draws = replicate is None and self._quenched and self._by_replicate
        error = found.error if draws else for_rare_spells(found.value, found.error)
        if replicate is not None or not self._by_replicate:
            error *= understatement(rows[0].T / rows[1].clip(1e-300))
        # An absence lasts 1/lam, and a species that had none might as well have had three.
        time = self.time if replicate is None else self._durations()[replicate]
        spell = 1 / (self.model.lam * time) if self._timed else 0.0
        unseen = min(1.5 * max(spell, self._grain), 0.5) * (found.value > 1 - 1e-12)
        return Estimates(found.value, np.maximum(error, unseen))

    def kappa(self, replicate: int | None = None) -> Estimates:
        """Return each species' ``-mu_K ln <exp(-K_eff/mu_K)>``, Eq. B1, as in `occupancy`."""
        logs = self._data["log_integral"] - np.log(self._durations())[:, None, None]
        mu_K, time = self.model.mu_K, self._shares("duration")
        if replicate is None and self._quenched and self.replicates > 1:
            each = -mu_K * np.logaddexp.reduce(logs, axis=1)
            return jackknife_each(np.divide, [each, np.ones(self.replicates)])
        top = (logs if replicate is None else logs[[self._index(replicate)]]).max(axis=(0, 1))
        rows = [self._rows(s, replicate) for s in (np.exp((logs - top).clip(max=0)), time)]
        return jackknife_each(lambda integral, time: -mu_K * (top + np.log(integral / time)), rows)

    def richness(self) -> Counted:
        """Return the share of time with each number of species present, with ``error(k)``."""
        return Counted(self._units("richness"))

    def mean_richness(self) -> Estimate:
        """Return M, the number of species present, averaged over time and draws (Eq. 2)."""
        return self.richness().mean()

    def _order(self, statistic: Callable[[float, float], float], pooled: bool = False) -> Estimate:
        """Return ``statistic(mean occupancy, freezing parameter)``, with its error."""
        # Species stand in for draws where these are too few, or where K or c is never redrawn.
        pooled = pooled or self.replicates < 3 or own_arrays(self.model)
        shares, time = self._shares("occupancy"), self._shares("duration")

        def of_moments(first: np.ndarray, second: np.ndarray, count: float) -> float:
            mean = first / count
            squared = mean.mean() ** 2 if pooled else (mean**2).mean()
            return statistic(min(mean.mean(), 1), max(4 * ((second / count).mean() - squared), 0))

        if self.replicates == 1:
            return jackknife(lambda s, t: of_moments(s / t, (s / t) ** 2, 1), [shares[0], time[0]])
        each = shares.sum(axis=1) / time.sum(axis=1, keepdims=True)
        return jackknife(of_moments, [each, each**2, np.ones(self.replicates)])

    def freezing(self) -> Estimate:
        """Return the freezing parameter: 4 times the variance of an occupancy over draws.

        It is the paper's estimator, ``(4/S) sum_i ([<s_i>^2] - [<s_i>]^2)``. With the user's own
        K or c, or fewer than three replicates, the variance is taken over species as well.
        """
        return self._order(lambda mean, freezing: freezing)

    def composite(self, *, gamma: float | None = None) -> Estimate:
        """Return the composite order parameter C: -1 in coexistence, 0 if frozen, up to 1 if noisy.

        It changes sign where M equals `gamma`, by default S - 1 as in the paper (1/2 at S = 1).
        """
        S = self.model.S
        inside = Domain(0, S, open_low=True, open_high=True)
        turn = max(S - 1, 0.5) if gamma is None else inside.check("gamma", gamma)

        def statistic(mean: float, freezing: float) -> float:
            return float(composite(np.asarray(S * mean), np.asarray(freezing), S, turn))

        return self._order(statistic)

    def regime(self) -> str:
        """Return "coexistence", "partial" or "noisy"; "undecided" if the errors allow several.

        Species coexist if their mean occupancy m exceeds 0.95. Otherwise coexistence is partial
        if freezing, over species and draws, exceeds half its largest value, ``4 m (1 - m)``.
        """
        if self._turns() < ENOUGH_ARRIVALS or not (self._quenched or self.mixed):
            return UNDECIDED
        mean = self._order(lambda mean, freezing: mean)
        frozen = self._order(lambda m, freezing: freezing / max(4 * m * (1 - m), 1e-12), True)
        reach = multiplier(mean._units) * np.array([-1, 1])
        ends = [estimate + reach * estimate.error for estimate in (mean, frozen)]
        return agreed({by_occupancy(a, b) for a in ends[0] for b in ends[1]})

    def drawn(self, replicate: int = 0) -> "PresenceAbsence":
        """Return the model with the `K` and `c` that a replicate drew, for its exact law."""
        index, model = self._index(replicate), self.model
        if random_c(model) and "c" not in self._data:
            raise RefusalError(
                f"a run keeps its drawn matrices up to S={MAX_KEPT}: simulate model.draw(rng=...)"
            )
        arrays = {"c": self._data["c"][index]} if random_c(model) else {}
        return model.subs(K=self._data["K"][index], **arrays)

    def summary(self) -> dict[str, Estimate | str]:
        """Return M, the mean occupancy, the freezing and composite parameters, and the regime."""
        M, S = self.mean_richness(), self.model.S
        return {
            "mean_richness": M,
            "occupancy": Estimate(M / S, M.error / S, M._units),
            "freezing": self.freezing(),
            "composite": self.composite(),
            "regime": self.regime(),
        }

    def _monitored(self) -> dict[str, np.ndarray]:
        shares = self._data["occupancy"] / self._data["duration"][..., None].clip(1e-300)
        # Any fixed weights without a pattern notice one species replacing another.
        weights = np.cos(np.arange(self.model.S) ** 2.0)
        return {"the richness": shares.sum(axis=-1), "the composition": shares @ weights}

    def _turns(self) -> float:
        """Return how often a species had its turn to change, in the shortest replicate."""
        # A species' presence relaxes at its two rates together, and only one is known here.
        return float(
            max(
                self.model.lam * self._durations().min(),
                self.events / self.replicates / self.model.S,
            )
        )

    def _other_warnings(self) -> list[str]:
        found: list[str] = []
        if (turns := self._turns()) < ENOUGH_ARRIVALS:
            text = f"a replicate is shorter than {ENOUGH_ARRIVALS} times 1/lam"
            found.append(Sign(text, 10 * ENOUGH_ARRIVALS / max(turns, 0.1)))
        if self._quenched and self.replicates == 1:
            found.append(Sign("one replicate is one draw of the traits: give more", math.inf))
        return found
