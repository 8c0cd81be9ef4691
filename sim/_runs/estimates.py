"""Simulated numbers with their standard errors."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import overload

import numpy as np
import scipy
from numpy.typing import DTypeLike

from theory._numerics.types import Floats

# The share of chance deviations that a noise floor covers.
CONFIDENCE = 0.999
# The prefix of an ensemble's sums, whose independent rows are groups of replicates.
POOLED = "pooled_"
# The prefix of a user's record, in which the rows of all replicates follow one another.
ROWS = "recorded_"


def multiplier(units: int) -> float:
    """Return how many standard errors from `units` independent values cover CONFIDENCE."""
    return float(scipy.special.stdtrit(units - 1, (1 + CONFIDENCE) / 2))


class Estimate(float):
    """A simulated number. It is a float that also has a standard `error`.

    A run's observables return one, as does the ``mean()`` of its distributions. It shows itself as
    ``value +/- error``. Arithmetic on it gives a plain float, without an error.

    Attributes
    ----------
    error : float
        The standard error: how much the number typically changes from one seed to another. It is
        infinite where the run cannot tell.

    Examples
    --------
    >>> import sympy as sp, sim, theory
    >>> n = sp.Symbol("n")
    >>> run = sim.simulate(theory.BirthDeath(2.5, n, n), events=10**6, rng=1)
    >>> mean = run.sad().mean()
    >>> round(mean, 1), round(mean.error, 2)
    (2.5, 0.01)
    """

    error: float
    _units: int

    def __new__(cls, value: float, error: float, units: int) -> "Estimate":
        """Take the error from `units` independent values."""
        self = super().__new__(cls, value)
        self.error, self._units = float(error), units
        return self

    @property
    def value(self) -> float:
        """The number alone, as a plain float."""
        return float(self)

    def __reduce__(self) -> tuple[type["Estimate"], tuple[float, float, int]]:
        return Estimate, (float(self), self.error, self._units)

    def __repr__(self) -> str:
        return f"{float(self):.6g} +/- {self.error:.2g}"


@dataclasses.dataclass(frozen=True, eq=False)
class Estimates:
    """An array of simulated numbers, one for each species, with the standard error of each.

    A run's ``occupancy``, ``kappa`` and ``species_means`` return one. Indexing it, or passing it
    to NumPy, gives the values.

    Attributes
    ----------
    value : numpy.ndarray
        The numbers.
    error : numpy.ndarray
        The standard error of each.
    """

    value: np.ndarray
    error: np.ndarray

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.value, dtype=dtype, copy=copy)

    def __len__(self) -> int:
        return len(self.value)

    @overload
    def __getitem__(self, index: int | np.integer) -> float: ...
    @overload
    def __getitem__(self, index: slice | Sequence[int] | np.ndarray) -> np.ndarray: ...
    def __getitem__(self, index: int | np.integer | slice | Sequence[int] | np.ndarray) -> Floats:
        return self.value[index]


def jackknife_each(statistic: Callable[..., Floats], sums: Sequence[np.ndarray]) -> Estimates:
    """Apply `statistic` to totals over the first axis, with its delete-one standard error.

    The entries along that axis must be independent. For a mean it equals the batch-means error.
    """
    units, totals = len(sums[0]), [s.sum(axis=0) for s in sums]
    value = np.asarray(statistic(*totals), dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        left_out = [
            statistic(*(total - s[k] for total, s in zip(totals, sums, strict=True)))
            for k in range(units)
        ]
        error = np.sqrt((units - 1) * np.array(left_out).var(axis=0))
    # What one batch alone saw has no bounded error.
    return Estimates(value, np.where(np.isfinite(error), error, math.inf))


def jackknife(statistic: Callable[..., Floats], sums: Sequence[np.ndarray]) -> Estimate:
    """Do the same for a `statistic` that is one number."""
    found = jackknife_each(statistic, sums)
    return Estimate(float(found.value), float(found.error), len(sums[0]))


def for_rare_spells(share: Floats, error: Floats) -> np.ndarray:
    """Widen the error of a share of time that rests on a few spells.

    A run that had too few of them, or short ones, understates the share and its error together.
    The factor restores a coverage of 95% for 2 to 50 spells of exponential length.
    """
    rarer = np.minimum(share, 1 - share)
    relative = np.divide(error, rarer, out=np.zeros(np.shape(error)), where=rarer > 0)
    return np.asarray(error * (1 + 4 * (relative**2 - 0.01).clip(0, 1)))


def neighbours(series: np.ndarray) -> float:
    """Return the correlation of each batch value with the next, pooled over the rows."""
    centred = series - series.mean(axis=1, keepdims=True)
    within = (centred**2).sum()
    rounding = series.size * (1e-11 * np.abs(series).max()) ** 2
    return float((centred[:, 1:] * centred[:, :-1]).sum() / within) if within > rounding else 0.0


def understatement(series: np.ndarray) -> float:
    """Return by what factor an error falls short that takes these batches as independent."""
    # Independent values would give about -1/batches, within 1/sqrt(count).
    correlation = neighbours(series) + 1 / series.shape[1]
    return math.sqrt(1 + 2 * correlation) if correlation > 1.5 / math.sqrt(series.size) else 1.0


class Sign(str):
    """A sign that a run has not mixed. One so many times `longer` should not show it.

    That is infinite if no length would help, and NaN if nothing tells.
    """

    longer: float

    def __new__(cls, text: str, longer: float = math.nan) -> "Sign":
        """Keep the factor beside the text."""
        self = super().__new__(cls, text)
        self.longer = float(longer)
        return self


def drift(series: np.ndarray, what: str) -> Sign | None:
    """Say why batch values, a row per replicate, do not look independent; None if they do."""
    correlation = neighbours(series)
    if correlation <= max(0.25, 3 / math.sqrt(series.size)):
        return None
    # The memory is about c/(1 - c) batches, and a batch should span ten memories.
    longer = 10 * correlation / max(1 - correlation - 3 / series.shape[1], 0.03)
    return Sign(f"{what} is correlated from batch to batch ({correlation:.2f})", longer)


def disagreement(series: np.ndarray, what: str) -> Sign | None:
    """Say whether replicates of one process differ by more than their own batches allow."""
    replicates, batches = series.shape
    if replicates > 1:
        between = batches * series.mean(axis=1).var(ddof=1)
        limit = scipy.special.fdtri(replicates - 1, replicates * (batches - 1), CONFIDENCE)
        rounding = (1e-11 * np.abs(series).max()) ** 2
        if between > 2 * limit * series.var(axis=1, ddof=1).mean() + rounding:
            # Each has kept one memory throughout, where a batch should span ten.
            return Sign(f"the replicates disagree on {what}", 10 * batches)
    return None
