"""The interface that every distribution offers."""

import abc
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Generic, Protocol, TypeVar, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from theory._core.parameters import Seed, floats, generator, whole
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise
from theory._numerics.types import Floats, Number

# Two gigabytes of draws.
MAX_DRAWS = 250_000_000


# The numbers that a law gives: float, or with `dps` Precise.
N = TypeVar("N", bound=float | Precise, covariant=True)
_Law = TypeVar("_Law")
_Value = TypeVar("_Value", bound=float | Precise)


class Pointwise(Protocol[N]):
    """A law's method that gives a number for a number, and an array for an array."""

    @overload
    def __call__(self, x: float | Precise, /) -> N: ...
    @overload
    def __call__(self, x: Sequence[object] | np.ndarray, /) -> np.ndarray: ...  # type: ignore[overload-overlap]
    @overload
    def __call__(self, x: Number, /) -> N: ...
    @overload
    def __call__(self, x: ArrayLike, /) -> N | np.ndarray: ...
    # By keyword, whose name differs from method to method.
    @overload
    def __call__(self, **x: ArrayLike) -> N | np.ndarray: ...


def pointwise(method: Callable[[_Law, ArrayLike], _Value | np.ndarray]) -> Pointwise[_Value]:
    """Tell type checkers that `method` is such a one; it is returned unchanged."""
    return cast(Pointwise[_Value], method)


def numbers(name: str, values: object) -> np.ndarray:
    """Return `values` as a float array without NaN."""
    try:
        array = floats(values)
    except OverflowError:
        raise ValueError(f"{name} is beyond float64's range, which ends near 1e308") from None
    except (TypeError, ValueError):
        raise ValueError(f"{name}={values!r:.60} is not a number or an array of them") from None
    if np.isnan(array).any():
        raise ValueError(f"{name}=nan is not allowed: it must be a number")
    return array


def levels(q: object) -> np.ndarray:
    """Return `q` as a float array of probabilities."""
    array = numbers("q", q)
    outside = array[(array < 0) | (array > 1)]
    if outside.size:
        raise ValueError(f"q={outside[0]} is not allowed: it must be a probability in [0, 1]")
    return array


def plain(array: ArrayLike) -> Floats:
    """Return a 0-d array as a Python number, and any other array unchanged."""
    array = np.asarray(array)
    return array.item() if array.ndim == 0 else array


def _check_count(name: str, count: int) -> None:
    if count > MAX_DRAWS:
        raise RefusalError(f"{name} asks for over {MAX_DRAWS:,} values, the limit: take fewer")


def _in_chunks(count: int, chunk: int, values: Callable[[int, int], np.ndarray]) -> np.ndarray:
    """Return ``values(0, count)``, computed in parts so that only the result takes memory."""
    result = np.empty(0, int)
    for start in range(0, max(count, 1), chunk):
        part = values(start, min(start + chunk, count))
        if not start:
            result = np.empty(count, part.dtype)
        result = result.astype(np.result_type(result, part), copy=False)
        result[start : start + chunk] = part
    return result


class Distribution(abc.ABC, Generic[N]):
    """A law of one non-negative or real variable, with SciPy's method names."""

    # How many values to draw at a time.
    _chunk = 500_000

    @pointwise
    @abc.abstractmethod
    def cdf(self, x: ArrayLike) -> N | np.ndarray:
        """Return P(X <= x)."""

    @pointwise
    @abc.abstractmethod
    def sf(self, x: ArrayLike) -> N | np.ndarray:
        """Return P(X > x), computed directly so that small tails keep their digits."""

    @pointwise
    @abc.abstractmethod
    def ppf(self, q: ArrayLike) -> N | float | np.ndarray:
        """Return the smallest x with ``cdf(x) >= q``."""

    @abc.abstractmethod
    def mean(self) -> N:
        """Return the mean."""

    @abc.abstractmethod
    def var(self) -> N:
        """Return the variance."""

    @abc.abstractmethod
    def modes(self) -> Sequence[N | int]:
        """Return the positions of the local maxima, in increasing order."""

    def _float64(self) -> "Distribution[float]":
        """Return the same law in float64; a law built with ``dps`` overrides this."""
        return cast("Distribution[float]", self)

    def _exp(self, log: ArrayLike) -> N | np.ndarray:
        """Leave logarithms in float64; a law built with ``dps`` overrides the callers."""
        return cast("N | np.ndarray", plain(np.exp(log)))

    def _invert(self, q: ArrayLike, low: float, high: float) -> Floats:
        """Return quantiles within the support [low, high], by bisection over all floats."""
        q = levels(q)

        def rank(x: np.ndarray) -> np.ndarray:
            """Map floats to integers in the same order, or back."""
            bits = np.asarray(x).view(np.int64)
            return np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)

        left, right = (rank(np.full(q.shape, float(end))) for end in (low, high))
        for _ in range(64):
            middle = (left >> 1) + (right >> 1) + (left & right & 1)
            x = rank(middle).view(float)
            reached = np.empty(q.shape, bool)
            reached[q <= 0.5] = self.cdf(x[q <= 0.5]) >= q[q <= 0.5]
            reached[q > 0.5] = self.sf(x[q > 0.5]) <= 1 - q[q > 0.5]
            left, right = np.where(reached, left, middle), np.where(reached, middle, right)
        return plain(np.where(q == 0, low, np.where(q == 1, high, rank(right).view(float))))

    @overload
    def rvs(self, size: None = None, *, rng: Seed = None) -> float: ...
    @overload
    def rvs(self, size: ArrayLike, *, rng: Seed = None) -> np.ndarray: ...
    def rvs(self, size: ArrayLike | None = None, *, rng: Seed = None) -> Floats:
        """Draw independent samples.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result, of at most 250,000,000 values; one number by default.
        rng : int or numpy.random.Generator, optional
            The source of randomness.
        """
        sizes = () if size is None else size if isinstance(size, tuple | list) else np.ravel(size)
        shape, source = [whole(0).check("size", length) for length in sizes], generator(rng)
        _check_count("size", count := math.prod(shape))
        law = self._float64()
        draws = _in_chunks(count, law._chunk, lambda start, stop: law._draw(stop - start, source))
        return plain(draws.reshape(shape))

    def _draw(self, count: int, source: "np.random.Generator") -> np.ndarray:
        return np.asarray(self.ppf(source.random(count)))

    def rank_abundance(self, S: int) -> np.ndarray:
        """Return the typical abundance at each rank, the commonest first, among `S` species.

        Rank k is the quantile ``1 - (k - 1/2)/S``.
        """
        S = whole().check("S", S)
        _check_count("S", S)
        law = self._float64()
        return _in_chunks(S, law._chunk, lambda a, b: law.ppf((S - 0.5 - np.arange(a, b)) / S))


class Continuous(Distribution[N]):
    """A law with a density, and perhaps an atom at the lower end of its support."""

    if TYPE_CHECKING:

        @pointwise
        def ppf(self, q: ArrayLike) -> N | np.ndarray: ...
        def modes(self) -> list[N]: ...
        def _float64(self) -> "Continuous[float]": ...

    @pointwise
    @abc.abstractmethod
    def logpdf(self, x: ArrayLike) -> N | np.ndarray:
        """Return the logarithm of the density."""

    @pointwise
    def pdf(self, x: ArrayLike) -> N | np.ndarray:
        """Return the density."""
        with np.errstate(over="ignore"):
            return self._exp(self.logpdf(x))

    def __repr__(self) -> str:
        return f"<continuous distribution: median {self._float64().ppf(0.5):.6g}>"


class Discrete(Distribution[N]):
    """A law on 0, 1, 2, ..."""

    if TYPE_CHECKING:

        @pointwise
        def ppf(self, q: ArrayLike) -> Floats: ...
        def modes(self) -> list[int]: ...
        def _float64(self) -> "Discrete[float]": ...

    @pointwise
    @abc.abstractmethod
    def logpmf(self, n: ArrayLike) -> N | np.ndarray:
        """Return ln P(X = n), which stays finite where P(X = n) underflows."""

    @pointwise
    @abc.abstractmethod
    def logcdf(self, n: ArrayLike) -> N | np.ndarray:
        """Return ln P(X <= n)."""

    @pointwise
    @abc.abstractmethod
    def logsf(self, n: ArrayLike) -> N | np.ndarray:
        """Return ln P(X > n)."""

    @abc.abstractmethod
    def _extent(self) -> int:
        """Return a count of states that holds all but 1e-17 of the mass."""

    def _doubt(self, n: int) -> float:
        """Return how far P(n) may be off by chance; only a simulated law has any doubt."""
        return 0.0

    def _modes_settled(self) -> bool:
        """Tell whether `modes` is sure to be complete."""
        return True

    @pointwise
    def pmf(self, n: ArrayLike) -> N | np.ndarray:
        """Return P(X = n)."""
        return self._exp(self.logpmf(n))

    @pointwise
    def cdf(self, x: ArrayLike) -> N | np.ndarray:
        """Return P(X <= x)."""
        return self._exp(self.logcdf(x))

    @pointwise
    def sf(self, x: ArrayLike) -> N | np.ndarray:
        """Return P(X > x), computed directly so that small tails keep their digits."""
        return self._exp(self.logsf(x))

    def __repr__(self) -> str:
        return f"<discrete distribution: mean {float(self.mean()):.6g}, modes {self.modes()}>"
