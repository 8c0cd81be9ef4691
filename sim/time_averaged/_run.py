"""What a run of the time-averaged neutral model measured."""

import contextlib
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy

from sim._runs.empirical import Histogram
from sim._runs.estimates import Estimate, Sign, multiplier
from sim._runs.run import Run
from sim.time_averaged._kernel import COUNT, FLOOR, NEW, OLD, PRODUCT, SQUARE
from theory._core.parameters import choose, positive
from theory._numerics.errors import RefusalError
from theory._numerics.roots import root_between
from theory.time_averaged._rates import turnover_time
from theory.time_averaged._regimes import MONODOMINANCE, NO_STATIONARY_LAW, UNDECIDED, classify

if TYPE_CHECKING:
    from theory.time_averaged import TimeAveragedNeutral

# Fewer windows than this give neither a variance nor an error to trust.
ENOUGH = 30


def s_half(communities: np.ndarray) -> np.ndarray:
    """Return, for each row, the fewest species that hold more than half of it; 0 if empty."""
    held = np.cumsum(np.sort(communities, axis=-1), axis=-1)
    # Rounding must not turn exactly half into more than half.
    half = held[..., -1:] * (0.5 - 1e-10)
    return np.count_nonzero(held >= half, axis=-1) * (held[..., -1] > 0)


def _gamma_shape(gap: float) -> float:
    """Return the likeliest shape of a gamma sample whose ``ln mean - mean ln`` is `gap`."""
    if gap < 1e-5:
        return 1 / (2 * gap) + 1 / 6 if gap > 0 else math.inf
    return root_between(
        lambda k: math.log(k) - scipy.special.digamma(k) - gap,
        0.4 / gap,
        1.1 / gap,
        xtol=2e-12,
        rtol=4 * math.ulp(1),
    )


class Course(NamedTuple):
    """A quantity against time, with its standard error; a run's ``s_half_course`` returns it.

    Attributes
    ----------
    time : numpy.ndarray
        The times, counted from the end of the burn-in.
    value : numpy.ndarray
        The quantity at each time, averaged over the replicates.
    error : numpy.ndarray
        The standard error of each value.
    """

    time: np.ndarray
    value: np.ndarray
    error: np.ndarray


class TimeAveragedRun(Run):
    """A run of the time-averaged neutral model.

    `sim.simulate` returns it for a `theory.TimeAveragedNeutral`. Below, N is a species' abundance,
    r its fluctuating growth rate, and J the total of all species. It also has all that any `Run`
    has.

    A run from `sim.from_trajectory` does not know r. It refuses `sigma2` and whatever needs that:
    `phase`, and the calibrated `alpha` and `beta`.
    """

    model: "TimeAveragedNeutral"

    def sad(self) -> Histogram:
        """Return the species abundance distribution (SAD), over all species and times.

        Returns
        -------
        Histogram
            The density of one species' abundance, in bins of equal width in ln N, with its
            standard ``error(x)``.

        Examples
        --------
        The 20 species share a little more than the capacity of 1000.

        >>> import sim, theory
        >>> model = theory.TimeAveragedNeutral(S=20, K=1000, mu=1, sigma_e=0.1)
        >>> run = sim.simulate(model, time=50_000, rng=1)
        >>> round(run.sad().mean())
        51
        """
        K = self.model.K
        edges = K * np.exp(self._data["log_edges"][0])
        return Histogram(edges, self._units("sad"), self._units("moments") * [K, K * K])

    def d(self) -> Estimate:
        r"""Return d, the mean rate at which a species would decline without its immigrants.

        Immigrants hold the total above the capacity, so deaths outnumber births on average.

        Returns
        -------
        Estimate
            The mean of ``J/K - 1``, with its standard ``error``.

        Notes
        -----
        Without demographic noise, d equals :math:`\mu \, E[1/N]`. The Ito convention adds
        :math:`\sigma_e^2/2`.

        Examples
        --------
        >>> import sim, theory
        >>> model = theory.TimeAveragedNeutral(S=20, K=1000, mu=1, sigma_e=0.1)
        >>> run = sim.simulate(model, time=50_000, rng=1)
        >>> round(run.d(), 3)
        0.024
        """
        return self._estimate(lambda decline, time: decline / time, "decline", "time")

    def _lags(self) -> np.ndarray:
        """Return the lags that the run completed often enough, and at least the shortest."""
        counts = self._data["windows"][..., COUNT].sum(axis=(0, 1)) / self.model.S
        return self._data["lags"][0, : max(np.sum(counts >= ENOUGH), 1)] * self.settings["dt"]

    def _usual_lag(self) -> float:
        """Return a species' own memory, 1/d, or what it takes for r and J to forget."""
        d = self._data["decline"].sum() / self.time
        return max(1 / d if d > 0 and self.model.mu else 0, 8 * (1 + self.model.tau))

    def _demographic(self) -> float:
        """Return the variance per unit time that demographic noise gives to the integral of J/K."""
        total = self._data["moments"][..., 0].sum() / self.time
        # J relaxes at the rate 2 J/K - 1, of which crowding supplies J/K and immigration the rest.
        crowding = total / (2 * total - 1) if total > 1 else 1
        return crowding**2 * self.model.sigma_d**2 / (self.model.K * total) if total else 0.0

    def _slope(self, lag: float | None = None) -> Callable[[np.ndarray], float]:
        lags = self._lags()
        if lag is None:
            lag = self._usual_lag()
        elif not lags[0] <= positive().check("lag", lag) <= lags[-1]:
            raise RefusalError(
                f"this run measured lags from {lags[0]:g} to {lags[-1]:g}, not {lag:g}"
            )

        # J answers its own demographic noise, which is no noise in the growth of a share.
        demographic = self._demographic()

        def slope(windows: np.ndarray) -> float:
            # Var(two windows) - Var(one) is the variance plus twice the neighbours' covariance.
            m = windows[: len(lags)].T / windows[: len(lags), COUNT]
            slopes = (m[SQUARE] + 2 * m[PRODUCT] - m[NEW] * (m[NEW] + 2 * m[OLD])) / lags
            return np.maximum(np.interp(math.log(lag), np.log(lags), slopes) - demographic, 0)

        return slope

    def _calm(self) -> bool:
        return bool(self.model.sigma_e == 0 and self.model.sigma_d == 0)

    def sigma2(self, *, lag: float | None = None) -> Estimate:
        """Return sigma^2, the strength of the noise that a species feels in its growth.

        The integral of a species' growth rate, ``r - J/K``, wanders like a random walk. This is
        the slope of its variance against the *lag*, the time over which it is taken. The part by
        which J only offsets its own demographic noise is left out.

        Parameters
        ----------
        lag : float, optional
            Take the slope between this lag and twice it. Under dominance the slope depends on
            the lag, as J fluctuates slowly. The default is the time over which a species feels
            the noise, 1/d, but at least ``8 (1 + tau)``.

        Returns
        -------
        Estimate
            The slope, with its standard ``error``.

        Raises
        ------
        theory.RefusalError
            If the run did not measure this `lag`, or comes from your own record.

        Examples
        --------
        Where no species dominates, it is close to ``sigma_e**2``.

        >>> import sim, theory
        >>> model = theory.TimeAveragedNeutral(S=20, K=1000, mu=1, sigma_e=0.1)
        >>> run = sim.simulate(model, time=50_000, rng=1)
        >>> round(run.sigma2(), 2)
        0.01
        """
        slope = self._slope(lag)
        return self._estimate(lambda w: slope(w) if self.model.sigma_e else 0.0, "windows")

    def _exponent(self, method: str, which: int) -> Estimate:
        """Return alpha (0) or beta (1)."""
        model = self.model
        choose("method", method, ("calibrated", "likelihood"))
        if model.mu == 0:
            raise RefusalError(f"{NO_STATIONARY_LAW}: use s_half_course()")
        if not model.sigma_e:
            return Estimate(math.inf, 0, len(self._units("time")))
        if method == "likelihood":
            if model.sigma_d:
                raise RefusalError(
                    "method='likelihood' fits Eq. 4, which needs sigma_d=0: use 'calibrated'"
                )

            def likeliest(sums: np.ndarray, time: float) -> float:
                log, inverse = sums / (time * model.S)
                shape = _gamma_shape(math.log(inverse) + log)
                return (model.K * shape / inverse, 1 + shape)[which]

            return self._estimate(likeliest, "likelihood", "time")
        if model.S == 1:
            raise RefusalError("a lone species has no rival, so its growth has no sigma^2")
        if not (self.sigma2() > 0 and self.d() > 0):
            raise RefusalError(
                "d or sigma^2 is not positive: the run is too short, or demographic noise "
                "overwhelms the total"
            )
        slope = self._slope()

        def calibrated(windows: np.ndarray, decline: float, time: float) -> float:
            return which + 2 * (model.mu, decline / time)[which] / slope(windows)

        return self._estimate(calibrated, "windows", "decline", "time")

    def alpha(self, *, method: str = "calibrated") -> Estimate:
        r"""Return alpha, the abundance below which immigration cuts the SAD off.

        The SAD is proportional to :math:`e^{-\alpha/N} N^{-\beta}` (the paper's Eq. 4).

        Parameters
        ----------
        method : {"calibrated", "likelihood"}, default "calibrated"
            ``"calibrated"`` takes ``2 mu/sigma^2``, with the run's `sigma2`. ``"likelihood"`` fits
            Eq. 4 to the sampled abundances, and needs ``sigma_d=0``.

        Returns
        -------
        Estimate
            Alpha, with its standard ``error``. It is infinite without environmental noise.

        Raises
        ------
        theory.RefusalError
            In the same cases as `beta`.

        Examples
        --------
        >>> import sim, theory
        >>> model = theory.TimeAveragedNeutral(S=20, K=1000, mu=1, sigma_e=0.1)
        >>> run = sim.simulate(model, time=50_000, rng=1)
        >>> round(run.alpha(), -2)
        200.0
        """
        return self._exponent(method, 0)

    def beta(self, *, method: str = "calibrated") -> Estimate:
        r"""Return beta, the exponent of the SAD's tail. Below 2, a few species dominate.

        The SAD is proportional to :math:`e^{-\alpha/N} N^{-\beta}` (the paper's Eq. 4).

        Parameters
        ----------
        method : {"calibrated", "likelihood"}, default "calibrated"
            ``"calibrated"`` takes ``1 + 2 d/sigma^2``, with the run's `d` and `sigma2`.
            ``"likelihood"`` fits Eq. 4 to the sampled abundances, and needs ``sigma_d=0``.

        Returns
        -------
        Estimate
            Beta, with its standard ``error``. It is infinite without environmental noise.

        Raises
        ------
        theory.RefusalError
            With ``mu=0``, where there is no stationary law. For ``"calibrated"``, also with one
            species, if d or sigma^2 is not positive, or for your own record. For ``"likelihood"``,
            also with demographic noise, or if your record has abundances of 0.

        Examples
        --------
        >>> import sim, theory
        >>> model = theory.TimeAveragedNeutral(S=20, K=1000, mu=1, sigma_e=0.1)
        >>> run = sim.simulate(model, time=50_000, rng=1)
        >>> round(run.beta()), round(run.beta(method="likelihood"))
        (6, 6)
        """
        return self._exponent(method, 1)

    def phase(self) -> str:
        """Return the phase: whether a few species make up most of the community.

        Returns
        -------
        str
            - ``"dominance"`` if `beta` is below 2, so that a few do.
            - ``"egalitarian"`` if it is above 2.
            - ``"monodominance"`` with noise and ``mu=0``, where one species takes over in the end.
            - ``"undecided"`` if the error of beta allows both phases, or the run has not mixed.

        Raises
        ------
        theory.RefusalError
            For your own record, where the phase depends on `sigma2`.

        Examples
        --------
        >>> import sim, theory
        >>> model = theory.TimeAveragedNeutral(S=20, K=1000, mu=1, sigma_e=0.1)
        >>> run = sim.simulate(model, time=50_000, rng=1)
        >>> run.phase()
        'egalitarian'
        """
        if self.model.mu == 0:
            return UNDECIDED if self._calm() else MONODOMINANCE
        with contextlib.suppress(RefusalError):
            beta = self.beta()
            if self.mixed:
                return classify(beta, multiplier(beta._units) * beta.error)
        return UNDECIDED

    def s_half(self) -> Estimate:
        """Return the time average of S_half, the fewest species that hold over half the total.

        Returns
        -------
        Estimate
            The average, with its standard ``error``. It is 1 if one species always dominates, and
            about S/2 if all are equally common.

        Examples
        --------
        >>> import sim, theory
        >>> model = theory.TimeAveragedNeutral(S=20, K=1000, mu=1, sigma_e=0.1)
        >>> run = sim.simulate(model, time=50_000, rng=1)
        >>> round(run.s_half())
        7
        """
        return self._estimate(lambda count, time: count / time, "s_half", "time")

    def evenness(self) -> Estimate:
        """Return the evenness: the time average of S_half/S, where S_half is as in `s_half`.

        Returns
        -------
        Estimate
            The average, with its standard ``error``. It is near 0 if a few of many species
            dominate, and about 1/2 if all are equally common.

        Examples
        --------
        >>> import sim, theory
        >>> model = theory.TimeAveragedNeutral(S=20, K=1000, mu=1, sigma_e=0.1)
        >>> run = sim.simulate(model, time=50_000, rng=1)
        >>> round(run.evenness(), 1)
        0.3
        """
        return self._estimate(lambda count, time: count / time / self.model.S, "s_half", "time")

    def simpson(self) -> Estimate:
        r"""Return Simpson's index: the chance that two random individuals are of one species.

        Returns
        -------
        Estimate
            The index, with its standard ``error``. It is 1/S if all species are equally common,
            and near 1 if one dominates.

        Notes
        -----
        It is measured as :math:`E[\sum_i N_i^2] / E[J]^2`. The total's own fluctuations put that
        above the mean of the squared shares, by up to about :math:`0.6 \, \sigma_e^2` of itself.

        Examples
        --------
        Twenty equally common species would give 0.05.

        >>> import sim, theory
        >>> model = theory.TimeAveragedNeutral(S=20, K=1000, mu=1, sigma_e=0.1)
        >>> run = sim.simulate(model, time=50_000, rng=1)
        >>> 0.06 < run.simpson() < 0.07
        True
        """
        return self._estimate(lambda sums, time: sums[1] * time / sums[0] ** 2, "moments", "time")

    def s_half_course(self) -> Course:
        """Return S_half against time, averaged over replicates; see `s_half`.

        It shows dominance setting in, also with ``mu=0``, where no time average settles.

        Returns
        -------
        Course
            With the arrays ``time``, ``value`` and ``error``.

        Raises
        ------
        theory.RefusalError
            For your own record, if its replicates are not equally long.

        Notes
        -----
        The times are those of ``record=`` if that was given. Otherwise, and for your own record,
        they are the middles of the 32 batches, over which S_half is averaged. The error comes from
        the spread of replicates. For a single one it comes from the spread in time, or is infinite
        if the run has not mixed.

        Examples
        --------
        Without immigration, one of 20 equal species comes to hold most of the total.

        >>> import sim, theory
        >>> model = theory.TimeAveragedNeutral(S=20, K=1000, mu=0, sigma_e=0.1)
        >>> run = sim.simulate(model, time=20_000, burn_in=0, record=10_000, replicates=4, rng=1)
        >>> course = run.s_half_course()
        >>> course.time.tolist(), course.value.round().tolist()
        ([0.0, 10000.0, 20000.0], [11.0, 1.0, 1.0])
        """
        if "trajectory" in self._data:
            time, values = self.trajectory().time, s_half(self._data["trajectory"])
        else:
            spans = self._data["time"]
            time, values = np.cumsum(spans[0]) - spans[0] / 2, self._data["s_half"] / spans
        if self.replicates > 1:
            error = values.std(axis=0, ddof=1) / math.sqrt(self.replicates)
        else:
            steady = self.mixed and len(time) > 1
            error = np.full(len(time), values.std(ddof=1) if steady else math.inf)
        return Course(time, values.mean(axis=0), error)

    def summary(self) -> dict[str, Estimate | str]:
        """Return the main numbers by name, and the phase.

        Returns
        -------
        dict of str to Estimate or str
            The results of `d`, `sigma2`, `alpha`, `beta`, `s_half`, `evenness` and `phase`, under
            those names. Alpha and beta are left out where they do not exist. Your own record gives
            only ``"d"``, ``"s_half"`` and ``"evenness"``.

        Examples
        --------
        >>> import sim, theory
        >>> model = theory.TimeAveragedNeutral(S=20, K=1000, mu=1, sigma_e=0.1)
        >>> run = sim.simulate(model, time=50_000, rng=1)
        >>> summary = run.summary()
        >>> round(summary["beta"]), summary["phase"]
        (6, 'egalitarian')
        """
        found: dict[str, Estimate | str] = {"d": self.d(), "sigma2": self.sigma2()}
        with contextlib.suppress(RefusalError):
            found |= {"alpha": self.alpha(), "beta": self.beta()}
        return found | {"s_half": self.s_half(), "evenness": self.evenness(), "phase": self.phase()}

    def _monitored(self) -> dict[str, np.ndarray]:
        data = self._data
        if self.model.mu == 0 or self._calm():
            return {"S_half": data["s_half"] / data["time"]}
        return {
            "S_half": data["s_half"] / data["time"],
            "the mean of ln N": data["likelihood"][..., 0] / data["time"],
        }

    def _unsettled(self) -> list[str]:
        """Return the sign that there is no stationary law, or no time to reach it."""
        if self.model.mu == 0:
            return [Sign("with mu=0 there is no stationary law to sample", math.inf)]
        turnovers = self.time / self.replicates / turnover_time(self.model)
        if turnovers < ENOUGH and not self._calm():
            text = f"a replicate spans only about {turnovers:.2g} turnover times"
            return [Sign(text, 4 * ENOUGH / turnovers)]
        return []

    def _other_warnings(self) -> list[str]:
        model, found = self.model, self._unsettled()
        if model.mu == 0:
            held = self._data["likelihood"][..., 1].max() * FLOOR >= self.settings["dt"] / 2
            if held and not model.sigma_d:
                found.append(f"some abundances reached {FLOOR:g} K, where they are held")
        elif not (found or self._calm()) and self._lags()[-1] < self._usual_lag():
            text = "the run is too short to measure sigma^2 at a long lag"
            found.append(Sign(text, 2 * self._usual_lag() / self._lags()[-1]))
        if self._demographic() > 0.1:
            text = "demographic noise overwhelms the total, so sigma^2 means little"
            found.insert(0, Sign(text, math.inf))
        return found
