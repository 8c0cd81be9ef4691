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
    """A run of the presence-absence model; `sim.simulate` gives it for `theory.PresenceAbsence`.

    If the capacities or the interactions are random, each replicate draws its own, and is called
    a *draw*. Each replicate counts equally, however long it lasted. It also has all that any `Run`
    has.
    """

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
        """Return each species' occupancy: the share of time that it is present.

        Parameters
        ----------
        replicate : int, optional
            Use this replicate alone, counted from 0. By default the result is the mean over all
            replicates, and so over draws.

        Returns
        -------
        Estimates
            The S occupancies as ``value``, and their standard errors as ``error``.

        Examples
        --------
        >>> import sim, theory
        >>> model = theory.PresenceAbsence(S=10, mu_K=100, mu_c=1.5)
        >>> run = sim.simulate(model, events=20_000, replicates=4, rng=1)
        >>> run.occupancy().value.round(1).tolist()
        [0.7, 0.7, 0.7, 0.7, 0.7, 0.7, 0.7, 0.7, 0.7, 0.7]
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
        r"""Return each species' kappa: its typical carrying capacity once rivals take their part.

        The paper tells the regimes apart by its sign. Times of strong competition weigh more in
        it than in a plain mean.

        Parameters
        ----------
        replicate : int, optional
            Use this replicate alone, counted from 0. By default the result is the mean over all
            replicates, and so over draws.

        Returns
        -------
        Estimates
            The S numbers as ``value``, and their standard errors as ``error``.

        Raises
        ------
        theory.RefusalError
            For your own record of a model with random traits, which the record does not hold.

        Notes
        -----
        With angle brackets for the average over time, the paper's Eq. B1 is

        .. math:: \kappa_i = -\mu_K \ln \langle \exp(-K^\mathrm{eff}_i / \mu_K) \rangle .

        Examples
        --------
        Competition leaves little of a capacity of 100.

        >>> import sim, theory
        >>> model = theory.PresenceAbsence(S=10, mu_K=100, mu_c=1.5)
        >>> run = sim.simulate(model, events=20_000, replicates=4, rng=1)
        >>> round(run.kappa().value.mean())
        5
        """
        logs = self._data["log_integral"] - np.log(self._durations())[:, None, None]
        mu_K, time = self.model.mu_K, self._shares("duration")
        if replicate is None and self._quenched and self.replicates > 1:
            each = -mu_K * np.logaddexp.reduce(logs, axis=1)
            return jackknife_each(np.divide, [each, np.ones(self.replicates)])
        top = (logs if replicate is None else logs[[self._index(replicate)]]).max(axis=(0, 1))
        rows = [self._rows(s, replicate) for s in (np.exp((logs - top).clip(max=0)), time)]
        return jackknife_each(lambda integral, time: -mu_K * (top + np.log(integral / time)), rows)

    def richness(self) -> Counted:
        """Return the distribution of the richness, which is the number of species present.

        Returns
        -------
        Counted
            The share of time with each richness k, with its standard ``error(k)``.

        Examples
        --------
        >>> import sim, theory
        >>> model = theory.PresenceAbsence(S=10, mu_K=100, mu_c=1.5)
        >>> run = sim.simulate(model, events=20_000, replicates=4, rng=1)
        >>> run.richness().modes()
        [7]
        """
        return Counted(self._units("richness"))

    def mean_richness(self) -> Estimate:
        """Return M, the number of species present, averaged over time and draws (Eq. 2).

        Returns
        -------
        Estimate
            M, from 0 to S, with its standard ``error``.

        Examples
        --------
        >>> import sim, theory
        >>> model = theory.PresenceAbsence(S=10, mu_K=100, mu_c=1.5)
        >>> run = sim.simulate(model, events=20_000, replicates=4, rng=1)
        >>> round(run.mean_richness(), 1), round(model.richness().mean(), 1)
        (7.0, 7.0)
        """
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
        r"""Return the freezing parameter: 4 times the variance of an occupancy over draws.

        It is near 0 if species take turns, or are all present. It is near 1 if the community is
        *frozen*, with half of the species always present and the rest always absent.

        Returns
        -------
        Estimate
            The parameter, from 0 to 1, with its standard ``error``.

        Notes
        -----
        It is the paper's estimator,

        .. math:: \frac{4}{S} \sum_i \left([\langle s_i\rangle^2] - [\langle s_i\rangle]^2\right),

        where :math:`s_i` is 1 while species i is present, angle brackets average over time, and
        square ones over draws. With your own K or c, or fewer than three replicates, the variance
        is taken over species as well.

        Examples
        --------
        Like species take turns, but unequal interactions freeze the community.

        >>> import sim, theory
        >>> model = theory.PresenceAbsence(S=10, mu_K=100, mu_c=1.5)
        >>> round(sim.simulate(model, events=1000, rng=1).freezing(), 1)
        0.0
        >>> sim.simulate(model.subs(sigma_c=0.5), events=1000, rng=1).freezing() > 0.5
        True
        """
        return self._order(lambda mean, freezing: freezing)

    def composite(self, *, gamma: float | None = None) -> Estimate:
        r"""Return the composite order parameter C, one number that tells the three regimes apart.

        It is -1 in coexistence, 0 if the community is frozen, and up to 1 if it is noisy.

        Parameters
        ----------
        gamma : float, optional
            The mean richness at which C changes sign, strictly between 0 and S. By default it is
            S - 1, as in the paper, or 1/2 at S = 1.

        Returns
        -------
        Estimate
            C, with its standard ``error``.

        Notes
        -----
        With M the `mean_richness` and f the `freezing` parameter,

        .. math:: C = (1 - f) \, \frac{\gamma - M}{w},

        where :math:`w = \gamma` if :math:`M < \gamma`, and :math:`w = S - \gamma` otherwise.

        Examples
        --------
        >>> import sim, theory
        >>> model = theory.PresenceAbsence(S=10, mu_K=100, mu_c=1.5)
        >>> run = sim.simulate(model, events=20_000, replicates=4, rng=1)
        >>> round(run.composite(), 2)
        0.22
        """
        S = self.model.S
        inside = Domain(0, S, open_low=True, open_high=True)
        turn = max(S - 1, 0.5) if gamma is None else inside.check("gamma", gamma)

        def statistic(mean: float, freezing: float) -> float:
            return float(composite(np.asarray(S * mean), np.asarray(freezing), S, turn))

        return self._order(statistic)

    def regime(self) -> str:
        """Return the regime that the run shows.

        Returns
        -------
        str
            - ``"coexistence"`` if the mean occupancy m exceeds 0.95: nearly all species stay.
            - ``"partial"`` otherwise, if some species stay and the rest stay out. The freezing,
              over species and draws, then exceeds half its largest value, ``4 m (1 - m)``.
            - ``"noisy"`` otherwise: species come and go.
            - ``"undecided"`` if the errors allow several, or the run is too short.

        Examples
        --------
        >>> import sim, theory
        >>> model = theory.PresenceAbsence(S=10, mu_K=100, mu_c=1.5)
        >>> run = sim.simulate(model, events=20_000, replicates=4, rng=1)
        >>> run.regime()
        'noisy'
        """
        if self._turns() < ENOUGH_ARRIVALS or not (self._quenched or self.mixed):
            return UNDECIDED
        mean = self._order(lambda mean, freezing: mean)
        frozen = self._order(lambda m, freezing: freezing / max(4 * m * (1 - m), 1e-12), True)
        reach = multiplier(mean._units) * np.array([-1, 1])
        ends = [estimate + reach * estimate.error for estimate in (mean, frozen)]
        return agreed({by_occupancy(a, b) for a in ends[0] for b in ends[1]})

    def drawn(self, replicate: int = 0) -> "PresenceAbsence":
        """Return the model with the capacities and the interactions that a replicate drew.

        Use it to ask theory about that one community, as for its exact law.

        Parameters
        ----------
        replicate : int, default 0
            Which replicate, counted from 0.

        Returns
        -------
        theory.PresenceAbsence
            The model with its ``K`` written out, and its ``c`` too if that is random.

        Raises
        ------
        theory.RefusalError
            For random interactions among over 500 species, which a run does not keep. Also for
            your own record of a model with random traits, which the record does not hold.

        Examples
        --------
        >>> import sim, theory
        >>> model = theory.PresenceAbsence(S=10, mu_K=100, mu_c=1.5)
        >>> run = sim.simulate(model.subs(sigma_c=0.5), events=1000, replicates=4, rng=1)
        >>> run.drawn(3).c.shape
        (10, 10)
        """
        index, model = self._index(replicate), self.model
        if random_c(model) and "c" not in self._data:
            raise RefusalError(
                f"a run keeps its drawn matrices up to S={MAX_KEPT}: simulate model.draw(rng=...)"
            )
        arrays = {"c": self._data["c"][index]} if random_c(model) else {}
        return model.subs(K=self._data["K"][index], **arrays)

    def summary(self) -> dict[str, Estimate | str]:
        """Return the main numbers by name, and the regime.

        Returns
        -------
        dict of str to Estimate or str
            The results of `mean_richness`, `freezing`, `composite` and `regime` under those names,
            and ``"occupancy"``, the mean over all species.

        Examples
        --------
        >>> import sim, theory
        >>> model = theory.PresenceAbsence(S=10, mu_K=100, mu_c=1.5)
        >>> run = sim.simulate(model, events=20_000, replicates=4, rng=1)
        >>> summary = run.summary()
        >>> round(summary["occupancy"], 2), summary["regime"]
        (0.7, 'noisy')
        """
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
