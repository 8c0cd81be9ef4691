"""The abundances that a likelihood sees."""

import sys
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import cast

import numpy as np

from theory._numerics.errors import RefusalError
from validate._fitting._quadrature import compress
from validate._fitting._special import Array
from validate._reading._abundances import Abundances, AbundancesLike, as_abundances

LARGEST_COUNT = 1e15  # neighbouring integers soon merge in float64
_SMALLEST, LARGEST = 1e-100, 1e100


@dataclass(frozen=True, eq=False)
class Sample:
    """Distinct abundances in rising order, and how many species have each."""

    values: Array
    weights: Array
    discrete: bool
    lower: float  # 0 for a density without truncation
    total: float  # individuals, including those of species below `lower`

    @classmethod
    def of(cls, x: Array, discrete: bool, lower: float, total: float) -> "Sample":
        """Gather the abundances that reach `lower`."""
        values, weights = np.unique(x[x >= lower], return_counts=True)
        return cls(values.astype(float), weights.astype(float), discrete, lower, total)

    @cached_property
    def size(self) -> int:
        """The number of species."""
        return int(self.weights.sum())

    @cached_property
    def brief(self) -> tuple[Array, Array]:
        """Few points, with weights that add to one, that stand in for the data in a search."""
        # Volkov's law is not smooth near the total, so the largest values stay as they are.
        apart = (self.values > self.total / 8) & (self.values <= self.total)
        if apart.all():
            return self.values, self.weights / self.size
        points, weights = compress(self.values[~apart], self.weights[~apart])
        return np.r_[points, self.values[apart]], np.r_[weights, self.weights[apart]] / self.size

    def mean(self, of: Array) -> float:
        """Average, over species, a quantity given at each distinct value."""
        return float(self.weights @ of) / self.size


def checked(x: AbundancesLike) -> Abundances:
    """Return a user's abundances, if they lie in the range that the likelihoods cover."""
    data = as_abundances(x)
    values = np.asarray(data)
    if values.min() < _SMALLEST or values.max() > LARGEST:
        raise RefusalError(
            f"abundances must lie between {_SMALLEST:g} and {LARGEST:g}: change their unit"
        )
    return data


def first_fraction(data: Abundances) -> str | None:
    """Name the first abundance that is not a whole number, if there is one."""
    values = np.asarray(data)
    rows = np.flatnonzero(values % 1)
    return f"{values[rows[0]]} (species {data.species[rows[0]]!r})" if rows.size else None


def check_lower(lower: object) -> float:
    """Return a valid truncation point, or 0 for none."""
    if lower is None:
        return 0.0
    number = isinstance(lower, Real) and not isinstance(lower, bool)
    if number and 0 <= cast(float, lower) <= sys.float_info.max:
        return float(cast(float, lower))
    raise ValueError(f"lower={lower!r:.60} must be a finite number, 0 or more, or 'auto'")


def make_sample(data: Abundances, discrete: bool, lower: object) -> Sample:
    """Check the truncation point and the kind of data, and gather the sample."""
    x, lower = np.asarray(data, dtype=float), check_lower(lower)
    if discrete:
        if fraction := first_fraction(data):
            raise ValueError(
                f"a count model needs whole numbers, but the data hold {fraction}: "
                "fit a density, such as 'lognormal'"
            )
        if x.sum() > LARGEST_COUNT:
            raise RefusalError(
                f"count models take up to {LARGEST_COUNT:g} individuals, not {x.sum():.3g}: "
                "fit densities, with discrete=False"
            )
        lower = max(float(np.ceil(lower)), 1.0)
    if lower > x.max():
        raise ValueError(f"lower={lower:g} leaves no species: the largest abundance is {x.max():g}")
    return Sample.of(x, discrete, float(lower), float(x.sum()))
