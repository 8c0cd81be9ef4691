"""When and where a run's replicates were absorbed."""

import dataclasses
import math

import numpy as np

from sim._runs.estimates import Estimate
from sim._runs.samples import ContinuousSample, Share, sample_mean
from theory._core.parameters import Domain, non_negative
from theory._numerics.errors import RefusalError


@dataclasses.dataclass(frozen=True, eq=False)
class Absorption:
    """The fate of every replicate; ``absorption()`` of a chain's or a diffusion's run returns it.

    A replicate is *absorbed* when it reaches a state that it can never leave, such as extinction.
    It is *censored* if the run ended first.

    Attributes
    ----------
    time : numpy.ndarray
        When each was absorbed, counted from the start with any burn-in; for a censored one, when
        the run ended. So take averages with `mean`, and not of this array.
    place : numpy.ndarray
        Where each was at that time.
    censored : numpy.ndarray
        True for those still alive at the end, whose time of absorption is later than `time`.
    """

    time: np.ndarray
    place: np.ndarray
    censored: np.ndarray
    # The interval of a user's record, by up to which each time of absorption is too late.
    _blur: float = 0.0

    def _sharp(self, allowed: float) -> None:
        if self._blur > allowed and not self.censored.all():
            raise RefusalError(
                f"the times of absorption were recorded only to within {self._blur:g}: record "
                f"every event, or at an interval below {allowed:.1g}"
            )

    def _mean_of(self, times: np.ndarray) -> Estimate:
        found = sample_mean(times)
        # The bias is about half the interval, which must hide within the error.
        self._sharp(found.error / 2)
        return found

    @property
    def horizon(self) -> float:
        """The time up to which every fate is known; infinite if none is censored."""
        return float(self.time[self.censored].min(initial=np.inf))

    def _at(self, place: float | None) -> np.ndarray:
        if place is None:
            return ~self.censored
        return ~self.censored & (self.place == Domain().check("place", place))

    def _known(self, t: float) -> float:
        if (t := non_negative().check("t", t)) > self.horizon * (1 + 1e-12):
            raise RefusalError(
                f"t={t:g} is beyond {self.horizon:g}, where the run stopped following its "
                "survivors: simulate a longer time="
            )
        return t

    def share(self, place: float | None = None, *, by: float | None = None) -> Estimate:
        """Return the share of all replicates that were absorbed.

        It estimates a chance of extinction, or of *fixation*: that a type takes over a population.

        Parameters
        ----------
        place : number, optional
            Count only those absorbed here, as for a chance of fixation. By default, anywhere.
        by : float, optional
            Count only those absorbed by this time; by default, by the end of the run.

        Returns
        -------
        Estimate
            The share, from 0 to 1, with its standard ``error``.

        Raises
        ------
        theory.RefusalError
            If `by` is beyond the `horizon`, or falls between the rows of your own record.

        Examples
        --------
        A neutral type that holds 3 of 10 places takes them all three times in ten.

        >>> import sympy as sp, sim, theory
        >>> n = sp.Symbol("n")
        >>> neutral = theory.BirthDeath(n * (10 - n), n * (10 - n), n, top=10)
        >>> run = sim.simulate(neutral, start=3, time=50, replicates=4000, rng=1)
        >>> round(run.absorption().share(10), 1)
        0.3
        """
        if by is None:
            return Share.of(self._at(place))
        by = self._known(by)
        if self._blur and abs(math.remainder(by, self._blur)) > 1e-9 * by:
            raise RefusalError(f"by={by:g} was not recorded: take a multiple of {self._blur:g}")
        return Share.of(self._at(place) & (self.time <= by + 1e-6 * self._blur))

    def mean(self, place: float | None = None) -> Estimate:
        """Return the mean time to absorption.

        Parameters
        ----------
        place : number, optional
            Average over those absorbed here, as for a time to fixation. By default, over all.

        Returns
        -------
        Estimate
            The mean time, with its standard ``error``.

        Raises
        ------
        theory.RefusalError
            If any replicate is censored, since the longest times are then missing from the sample.
            Also if none was absorbed at `place`, or your own record is too coarse to tell.

        Examples
        --------
        Two individuals are both dead after a mean time of 1/2 + 1.

        >>> import sympy as sp, sim, theory
        >>> n = sp.Symbol("n")
        >>> decay = theory.BirthDeath(0, n, n)  # each individual dies at the rate 1
        >>> run = sim.simulate(decay, start=2, time=50, replicates=9999, rng=1)
        >>> round(run.absorption().mean(), 1)
        1.5
        """
        chosen = self._at(place)
        if self.censored.any():
            raise RefusalError(
                f"{self.censored.sum():,} of {len(self.time):,} replicates were still alive at the "
                "end, so the run does not give the mean time: simulate a longer time=, or take "
                "restricted_mean(), which is a lower bound"
            )
        if not chosen.any():
            raise RefusalError(f"no replicate was absorbed at {place}, so there is no mean time")
        return self._mean_of(self.time[chosen])

    def restricted_mean(self, until: float | None = None) -> Estimate:
        """Return the mean time lived before `until`, which is a lower bound on the mean time.

        A replicate that lives longer counts as `until`. So this works where `mean` refuses
        because some replicates are censored.

        Parameters
        ----------
        until : float, optional
            The time at which to stop counting; by default the `horizon`.

        Returns
        -------
        Estimate
            The restricted mean, with its standard ``error``.

        Raises
        ------
        theory.RefusalError
            If `until` is beyond the `horizon`, or your own record is too coarse to tell.

        Examples
        --------
        The mean lifetime is 1, of which ``1 - 1/e`` falls before the time 1.

        >>> import sympy as sp, sim, theory
        >>> n = sp.Symbol("n")
        >>> decay = theory.BirthDeath(0, n, n)  # each individual dies at the rate 1
        >>> run = sim.simulate(decay, start=1, time=1, replicates=9999, rng=1)
        >>> round(run.absorption().restricted_mean(), 1)
        0.6
        """
        limit = self.horizon if until is None else self._known(until)
        return self._mean_of(np.minimum(self.time, limit))

    def _span(self) -> float:
        """Return the time after which little happens, as nearly all replicates have ended."""
        # Of a rare mutant's replicates, the few that fix are the story.
        places = np.unique(self.place[~self.censored])
        typical = [np.median(self.time[self._at(place)]) for place in places]
        return float(max([np.quantile(self.time, 0.98), *typical]))

    def _law(self) -> ContinuousSample:
        """Return the law of the time, with all that outlived the horizon in an atom there."""
        if self._blur and not self.censored.all():
            # The share that one interval holds must hide within the noise of the law.
            crowded = np.unique(self.time[~self.censored], return_counts=True)[1].max()
            self._sharp(self._blur * max(len(self.time) ** 0.5 / 4, 3) / crowded)
        places = [self.horizon] if self.censored.any() else []
        return ContinuousSample(np.minimum(self.time, self.horizon), places)

    def __repr__(self) -> str:
        places, counts = np.unique(self.place[~self.censored], return_counts=True)
        parts = [f"{n:,} absorbed at {x:g}" for x, n in zip(places, counts, strict=True)]
        parts.append(f"{self.censored.sum():,} censored")
        return f"<{len(self.time):,} replicates: {', '.join(parts)}>"
