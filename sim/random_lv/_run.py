"""What a run of the random Lotka-Volterra model measured."""

import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from sim._runs.empirical import Histogram
from sim._runs.estimates import Estimate, Estimates, Sign, jackknife, jackknife_each
from sim._runs.run import Run
from sim.random_lv._simulator import quenched

if TYPE_CHECKING:
    from theory.random_lv import RandomLV

# Beyond this step times the typical rate, the splitting's bias passes about 1%.
LONG_STEP = 0.4


class RandomLVRun(Run):
    """A run of the random Lotka-Volterra model; `sim.simulate` gives it for `theory.RandomLV`.

    Each replicate draws the interactions and the capacities that the model does not give. Errors
    then come from the replicates. A single such replicate is split into groups of species, which
    misses the feedback between them. It also has all that any `Run` has.
    """

    model: "RandomLV"

    @property
    def _quenched(self) -> bool:
        return quenched(self.model)

    @property
    def _by_group(self) -> bool:
        return self._quenched and self.replicates == 1 and self.model.S > 1

    def _rows(self, sums: np.ndarray) -> np.ndarray:
        """Return sums with the axes (replicate, batch, group) in independent rows."""
        if self._by_group:
            return np.asarray(sums.sum(axis=(0, 1)))
        return self._independent(sums.sum(axis=2))

    def _grouped(self, values: np.ndarray) -> np.ndarray:
        """Sum the last axis, of species, within each group."""
        groups = self._data["squares"].shape[-1]
        return np.stack([values[..., g::groups].sum(axis=-1) for g in range(groups)], axis=-1)

    @functools.cached_property
    def _sums(self) -> dict[str, np.ndarray]:
        """Each moment's sum over species, with the axes (replicate, batch, group)."""
        steps = self._data["events"][..., None]
        means, second = self._data["species"] / steps, self._data["squares"] / steps
        # The square of a time average is biased by its own noise. A product of two averages a
        # quarter of the run apart is not.
        batches = means.shape[1]
        apart = np.abs(np.subtract.outer(np.arange(batches), np.arange(batches)))
        far = np.minimum(apart, batches - apart) >= batches // 4
        products = self._grouped(means * (far / far.sum(axis=1) @ means))
        # Each batch enters q twice, so it moves q twice as far as its own product shows.
        q = 2 * products - products.mean(axis=1, keepdims=True)
        count = self._grouped(np.ones(self.model.S)) * np.ones_like(second)
        moments = {"mean": self._grouped(means), "second_moment": second, "q": q}
        return moments | {"variance": second - q, "count": count}

    def moments(self) -> dict[str, Estimate]:
        """Return the moments of the abundances, averaged over species, as theory predicts them.

        Returns
        -------
        dict of str to Estimate
            With ``<N>`` for one species' mean over time, these averages over species:

            - ``"mean"``, of ``<N>``.
            - ``"second_moment"``, of ``<N^2>``.
            - ``"q"``, of ``<N>^2``.
            - ``"variance"``, the difference of the last two: how much a species fluctuates in
              time. It is the paper's Delta q.
            - ``"chi"``, only if D > 0: that variance over D. It is the *susceptibility*, or how
              much a species' mean abundance answers a change in its capacity.

        Examples
        --------
        >>> import sim, theory
        >>> model = theory.RandomLV(mu=1, sigma=0.3, D=0.01, lam=0.01, S=20)
        >>> run = sim.simulate(model, time=50, rng=1)
        >>> mean = run.moments()["mean"]
        >>> abs(mean - model.solve().mean) < 4 * mean.error
        True
        """
        sums = dict(self._sums)
        count = self._rows(sums.pop("count"))
        if self.model.D:
            sums["chi"] = sums["variance"] / self.model.D
        return {name: jackknife(np.divide, [self._rows(s), count]) for name, s in sums.items()}

    def sad(self) -> Histogram:
        """Return the species abundance distribution (SAD), over all species and times.

        Returns
        -------
        Histogram
            The distribution, with the standard ``error(x)`` of its density.

        See Also
        --------
        time_averages : The distribution without each species' fluctuations in time.

        Examples
        --------
        >>> import sim, theory
        >>> model = theory.RandomLV(mu=1, sigma=0.3, D=0.01, lam=0.01, S=20)
        >>> run = sim.simulate(model, time=50, rng=1)
        >>> mean = run.sad().mean()
        >>> abs(mean - model.sad().mean()) < 4 * mean.error
        True
        """
        counts = self._data["sad_by_group"][0] if self._by_group else self._units("sad")
        first, second, count = (
            self._rows(self._sums[k]) for k in ("mean", "second_moment", "count")
        )
        moments = np.stack([first, second], axis=1) * (counts.sum(axis=1) / count)[:, None]
        return Histogram(self._data["edges"][0], counts.astype(float), moments)

    def species_means(self, replicate: int = 0) -> Estimates:
        """Return each species' mean abundance over time, in one replicate.

        Parameters
        ----------
        replicate : int, default 0
            Which replicate, counted from 0.

        Returns
        -------
        Estimates
            The S means as ``value``, and their standard errors as ``error``.

        Examples
        --------
        >>> import sim, theory
        >>> model = theory.RandomLV(mu=1, sigma=0.3, D=0.01, lam=0.01, S=20)
        >>> run = sim.simulate(model, time=50, rng=1)
        >>> means = run.species_means()
        >>> means.value.shape, means.error.shape
        ((20,), (20,))
        """
        sums = [self._data[name][self._index(replicate)] for name in ("species", "events")]
        return jackknife_each(np.divide, sums)

    def time_averages(self) -> Histogram:
        """Return the histogram of the species' means over time, as in the paper's Fig. 2.

        It shows how species differ for good, without their fluctuations. Each mean keeps some
        noise, so a short run broadens it.

        Returns
        -------
        Histogram
            The distribution over the species of all replicates, with its standard ``error(x)``.

        Examples
        --------
        It is narrower than the SAD, which also holds the fluctuations.

        >>> import sim, theory
        >>> model = theory.RandomLV(mu=1, sigma=0.3, D=0.01, lam=0.01, S=20)
        >>> run = sim.simulate(model, time=50, rng=1)
        >>> run.time_averages().var() < run.sad().var()
        True
        """
        means = self._data["species"].sum(axis=1) / self._data["events"].sum(axis=1)[:, None]
        groups, edges = self._data["squares"].shape[-1], self._data["edges"][0]
        rows = list(means) if self.replicates > 1 else [means[0, g::groups] for g in range(groups)]
        # There are few samples, so the bins are twice as wide as the SAD's.
        edges = np.append(0, edges[1::2])
        counts = [np.histogram(row.clip(max=edges[-1]), edges)[0] for row in rows]
        moments = np.array([(row.sum(), row @ row) for row in rows])
        return Histogram(edges, np.array(counts, dtype=float), moments)

    def summary(self) -> dict[str, Estimate]:
        """Return the main numbers by name, which are the `moments`.

        Returns
        -------
        dict of str to Estimate
            The same as `moments` returns.

        Examples
        --------
        >>> import sim, theory
        >>> model = theory.RandomLV(mu=1, sigma=0.3, D=0.01, lam=0.01, S=20)
        >>> run = sim.simulate(model, time=50, rng=1)
        >>> list(run.summary())
        ['mean', 'second_moment', 'q', 'variance', 'chi']
        """
        return dict(self.moments())

    def _monitored(self) -> dict[str, np.ndarray]:
        if not self.model.D:
            return {}
        series = self._sums["second_moment"].sum(axis=2)
        if self._quenched:
            # The errors do not come from the batches, so only slow drifts matter.
            series = series.reshape(len(series), 8, -1).sum(axis=2)
        return {"the second moment": series}

    def _other_warnings(self) -> list[str]:
        found: list[str] = []
        moments, dt = self.moments(), self.settings["dt"]
        if dt is not None:  # a user's record does not tell its step
            growth = self._data["growth"].sum() / self.events
            if dt * (rate := (growth + moments["second_moment"]) ** 0.5) > LONG_STEP:
                found.append(Sign(f"dt={dt:g} is too long for rates of about {rate:.3g}", math.inf))
        if not self.model.D and abs(moments["variance"]) > 1e-3 * moments["second_moment"] + 1e-40:
            found.append(Sign("the abundances have not settled", 10))
        if self.model.D and not self.model.lam and self._data["final"].any():
            found.append(Sign("without immigration the species are still dying out", math.inf))
        return found
