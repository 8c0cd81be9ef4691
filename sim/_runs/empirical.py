"""Distributions measured in a run, which keep their batches and so know their errors."""

import math

import numpy as np
from numpy.typing import ArrayLike

from sim._runs.estimates import Estimate, for_rare_spells, jackknife, multiplier
from theory._distributions.base import Continuous, levels, numbers, plain, pointwise
from theory._distributions.tables import Tabulated
from theory._numerics.types import Floats

# A stretch of the law that holds less of the mass above zero than this hides no peak of note.
NEGLIGIBLE = 2e-3


class Batched:
    """Weights per bin, in independent rows."""

    def __init__(self, weights: np.ndarray) -> None:
        self._weights = weights
        self._shares = weights.sum(axis=0) / weights.sum()

    def _deviations(self) -> np.ndarray:
        """Return each row's contribution to the error; their squares add to the variance."""
        rows, totals = len(self._weights), self._weights.sum(axis=1, keepdims=True)
        scale = math.sqrt(rows / max(rows - 1, 1)) / totals.sum()
        return (self._weights - totals * self._shares) * scale

    def _errors(self) -> np.ndarray:
        return for_rare_spells(self._shares, np.sqrt((self._deviations() ** 2).sum(axis=0)))

    def _slopes(self, widths: np.ndarray, first: int = 0, sizes: Floats = 1.0) -> np.ndarray:
        """Return +1, -1 or 0 for each step between bins: rising, falling or lost in the errors.

        Each step compares the blocks on either side, up to `widths` bins each and not reaching
        below `first`, and takes the narrowest pair that differs clearly.
        """
        rows = np.vstack([self._shares, self._deviations()]) / sizes
        sums = np.pad(np.cumsum(rows, axis=1), ((0, 0), (1, 0)))
        split = np.arange(1, rows.shape[1])
        room = np.minimum(np.minimum(widths, split - first), rows.shape[1] - split).clip(1)
        signs, threshold = np.zeros(len(split), int), 1.2 * multiplier(max(len(rows) - 1, 2))
        for width in 2 ** np.arange(int(room.max(initial=1)).bit_length() + 1):
            h = np.minimum(width, room).astype(int)
            change = sums[:, split + h] - 2 * sums[:, split] + sums[:, split - h]
            error = np.sqrt((change[1:] ** 2).sum(axis=0))
            clear = np.abs(change[0]) > threshold * error + 1e-13 * sums[0, split]
            signs = np.where((signs == 0) & clear, np.sign(change[0]), signs)
        return signs

    def _peaks(self, signs: np.ndarray, sizes: Floats = 1.0) -> list[int]:
        """Return the highest bin of each stretch between a clear rise and a clear fall."""
        signs, heights = np.concatenate([[1], signs, [-1]]), self._shares / sizes
        known = np.flatnonzero(signs)
        turns = np.flatnonzero(np.diff(signs[known]) < 0)
        return [
            int(a + heights[a:b].argmax())
            for a, b in zip(known[turns], known[turns + 1], strict=True)
        ]


class Counted(Batched, Tabulated):
    """A distribution on 0, 1, 2, ... that a run measured, with its standard errors.

    A run's ``sad()`` and ``richness()`` return one where they count whole numbers. It then holds
    the share of time spent in each state. From a chain's ``at(t)`` it holds the share of
    replicates. It has the methods of any `Discrete` distribution, and `error`. A state never
    visited has probability zero.
    """

    def __init__(self, weights: np.ndarray) -> None:
        Batched.__init__(self, weights[:, : np.flatnonzero(weights.any(axis=0))[-1] + 1])
        with np.errstate(divide="ignore"):
            Tabulated.__init__(self, np.log(self._shares))

    @pointwise
    def error(self, n: ArrayLike) -> Floats:
        """Return the standard error of ``pmf(n)``, as for an error bar.

        Parameters
        ----------
        n : int or array_like
            The states.

        Returns
        -------
        float or numpy.ndarray
            The error at each `n`; zero for a state never visited.

        Examples
        --------
        The exact law of this chain is Poisson, with P(0) = 0.0821.

        >>> import sympy as sp, sim, theory
        >>> n = sp.Symbol("n")
        >>> run = sim.simulate(theory.BirthDeath(2.5, n, n), events=10**6, rng=1)
        >>> sad = run.sad()
        >>> abs(sad.pmf(0) - 0.0821) < 4 * sad.error(0)
        True
        """
        n = numbers("n", n)
        seen = self.pmf(n) > 0
        return plain(np.where(seen, self._errors()[np.where(seen, n, 0).astype(int)], 0))

    def mean(self) -> Estimate:
        """Return the mean of the measured distribution.

        Returns
        -------
        Estimate
            The mean, with its standard ``error``.

        Examples
        --------
        >>> import sympy as sp, sim, theory
        >>> n = sp.Symbol("n")
        >>> run = sim.simulate(theory.BirthDeath(2.5, n, n), events=10**6, rng=1)
        >>> round(run.sad().mean(), 1)
        2.5
        """
        n = np.arange(len(self._shares))
        return jackknife(lambda w: w @ n / w.sum(), [self._weights])

    def var(self) -> Estimate:
        """Return the variance of the measured distribution.

        Returns
        -------
        Estimate
            The variance, with its standard ``error``.

        Examples
        --------
        >>> import sympy as sp, sim, theory
        >>> n = sp.Symbol("n")
        >>> run = sim.simulate(theory.BirthDeath(2.5, n, n), events=10**6, rng=1)
        >>> round(run.sad().var(), 1)
        2.5
        """
        n = np.arange(len(self._shares)) - float(self.mean())
        return jackknife(lambda w: w @ n**2 / w.sum() - (w @ n / w.sum()) ** 2, [self._weights])

    def _signs(self, fineness: int = 1) -> np.ndarray:
        # Demographic noise makes no feature much narrower than sqrt(n).
        widths = np.sqrt(np.arange(1, len(self._shares))) // fineness
        return self._slopes(widths.astype(int), first=1)

    def modes(self) -> list[int]:
        """Return the peaks that stand out of the run's own errors.

        Noise gives a measured distribution many small bumps. A peak counts only if the
        distribution clearly rises to it and clearly falls from it, so a short run may miss one.

        Returns
        -------
        list of int
            The state at each peak, in increasing order. A peak may lie at an end, such as 0.

        Examples
        --------
        >>> import sympy as sp, sim, theory
        >>> n = sp.Symbol("n")
        >>> run = sim.simulate(theory.BirthDeath(2.5, n, n), events=10**6, rng=1)
        >>> run.sad().modes()
        [2]
        """
        return self._peaks(self._signs())

    def _doubt(self, n: int) -> float:
        return multiplier(len(self._weights)) * float(self.error(n))

    def _modes_settled(self) -> bool:
        """Tell whether the slope is clear everywhere but at the turns and in the far tails."""
        signs, shares = self._signs(), self._shares
        little = NEGLIGIBLE * shares[1:].sum()
        if not signs.any() or (signs[0] == 0 and shares[0] > little):
            return False
        unclear, known = self._signs(3) == 0, np.flatnonzero(signs)
        for turn in np.flatnonzero(np.diff(signs[known])):
            a, b = known[turn : turn + 2]
            if b - a > 3 + 4 * math.sqrt(b) and shares[a:b].sum() > little:
                return False
            reach = 2 + int(1.5 * math.sqrt(b))
            unclear[max(a - reach, 0) : b + reach] = False
        # A level shoulder may hide a faint peak.
        ends = np.flatnonzero(np.diff(unclear, prepend=False, append=False)).reshape(-1, 2)
        return not any(b - a > 2 and shares[a:b].sum() > 2 * little for a, b in ends)


class Histogram(Batched, Continuous[float]):
    """A distribution of real values that a run measured in bins, with its standard errors.

    A run's ``sad()`` returns one where abundances are continuous. It then holds the share of time
    spent in each bin, taken as uniform within the bin. It has the methods of any `Continuous`
    distribution, and `error`. A simulator counts whatever falls outside the edges in the first or
    the last bin, so comparisons use the inner edges only.

    A diffusion's ``at(t)`` returns one of the values of the replicates. Its ``cdf``, ``sf``,
    ``ppf`` and moments are those of the values themselves. Its ``pdf`` has equally full bins, and
    leaves out the replicates that are in `atoms`.

    Attributes
    ----------
    edges : numpy.ndarray
        The edges of the bins, in increasing order. The bins may differ in width.
    atoms : dict of float to Estimate
        Only from ``at(t)``: the share of replicates at each place where some were absorbed.
    """

    def __init__(
        self, edges: np.ndarray, weights: np.ndarray, moments: np.ndarray | None = None
    ) -> None:
        # `moments` are the exact time integrals of x and x^2 per row, in the units of the weights;
        # without them the bins' midpoints stand in.
        used = np.flatnonzero(weights.any(axis=0))
        # One empty bin stays on each side, so that theory's mass out there meets a zero.
        first, last = max(used[0] - 1, 0), min(used[-1] + 2, weights.shape[1])
        super().__init__(weights[:, first:last])
        self.edges = np.array(edges[first : last + 1], dtype=float)
        self.edges.flags.writeable = False
        middle = (self.edges[1:] + self.edges[:-1]) / 2
        powers = np.stack([middle, middle**2], axis=1)
        self._moments = self._weights @ powers if moments is None else moments

    def _cuts(self) -> np.ndarray:
        """Return the points at which to compare the cdf with another."""
        return self.edges[1:-1]

    def _per_width(self, values: np.ndarray, x: ArrayLike) -> np.ndarray:
        index = np.searchsorted(self.edges, numbers("x", x), side="right")
        return np.pad(values / np.diff(self.edges), 1)[index]

    @pointwise
    def logpdf(self, x: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return plain(np.log(self._per_width(self._shares, x)))

    @pointwise
    def error(self, x: ArrayLike) -> Floats:
        """Return the standard error of ``pdf(x)``, as for an error bar.

        Parameters
        ----------
        x : float or array_like
            The values.

        Returns
        -------
        float or numpy.ndarray
            The error in the bin that holds each `x`; zero in a bin never visited.

        Examples
        --------
        The exact density of this diffusion is ``x exp(-x)``, which is 0.368 at 1.

        >>> import sympy as sp, sim, theory
        >>> x = sp.Symbol("x")
        >>> run = sim.simulate(theory.Diffusion(2 - x, 2 * x, x), time=2000, rng=1)
        >>> sad = run.sad()
        >>> abs(sad.pdf(1) - 0.368) < 4 * sad.error(1)
        True
        """
        return plain(self._per_width(self._errors(), x))

    @pointwise
    def cdf(self, x: ArrayLike) -> Floats:
        below = np.append(0, np.cumsum(self._shares)).clip(max=1)
        return plain(np.interp(numbers("x", x), self.edges, below))

    @pointwise
    def sf(self, x: ArrayLike) -> Floats:
        above = np.append(np.cumsum(self._shares[::-1])[::-1], 0).clip(max=1)
        return plain(np.interp(numbers("x", x), self.edges, above))

    @pointwise
    def ppf(self, q: ArrayLike) -> Floats:
        q, used = levels(q), np.flatnonzero(self._shares)
        top = np.cumsum(self._shares[used])
        k = np.searchsorted(top, q).clip(max=len(used) - 1)
        short = ((top[k] - q) / self._shares[used[k]]).clip(0, 1)
        return plain(self.edges[used[k] + 1] - short * np.diff(self.edges)[used[k]])

    def mean(self) -> Estimate:
        """Return the mean of the measured values. The width of the bins does not affect it.

        Returns
        -------
        Estimate
            The mean, with its standard ``error``.

        Examples
        --------
        >>> import sympy as sp, sim, theory
        >>> x = sp.Symbol("x")
        >>> run = sim.simulate(theory.Diffusion(2 - x, 2 * x, x), time=2000, rng=1)
        >>> round(run.sad().mean())
        2
        """
        return jackknife(lambda m, t: m[0] / t, [self._moments, self._weights.sum(axis=1)])

    def var(self) -> Estimate:
        """Return the variance of the measured values. The width of the bins does not affect it.

        Returns
        -------
        Estimate
            The variance, with its standard ``error``.

        Examples
        --------
        >>> import sympy as sp, sim, theory
        >>> x = sp.Symbol("x")
        >>> run = sim.simulate(theory.Diffusion(2 - x, 2 * x, x), time=2000, rng=1)
        >>> round(run.sad().var())
        2
        """
        sums = [self._moments, self._weights.sum(axis=1)]
        return jackknife(lambda m, t: m[1] / t - (m[0] / t) ** 2, sums)

    def modes(self) -> list[float]:
        """Return the peaks of the density that stand out of the run's own errors.

        Noise gives a histogram many small bumps. A peak counts only if the density clearly rises
        to it and clearly falls from it, so a short run may miss one.

        Returns
        -------
        list of float
            The middle of the highest bin of each peak, in increasing order.

        Examples
        --------
        >>> import sympy as sp, sim, theory
        >>> x = sp.Symbol("x")
        >>> run = sim.simulate(theory.Diffusion(2 - x, 2 * x, x), time=2000, rng=1)
        >>> [round(peak) for peak in run.sad().modes()]
        [1]
        """
        sizes = np.diff(self.edges)
        signs = self._slopes(np.full(len(sizes) - 1, max(len(sizes) // 32, 1)), sizes=sizes)
        return [float(self.edges[k] + sizes[k] / 2) for k in self._peaks(signs, sizes)]

    def __repr__(self) -> str:
        return f"<histogram of {len(self._shares)} bins: mean {self.mean()}>"
