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
    """The probability law of one variable X, with SciPy's names for its methods."""

    # How many values to draw at a time.
    _chunk = 500_000

    @pointwise
    @abc.abstractmethod
    def cdf(self, x: ArrayLike) -> N | np.ndarray:
        """Return the cumulative distribution function, P(X <= x).

        This is the chance of a value of at most `x`. It includes any atom there, that is, any
        probability that sits on a single point.

        Parameters
        ----------
        x : float or array_like
            The values at which to take it.

        Returns
        -------
        float, mpmath.mpf or ndarray
            The probability, in the shape of `x`.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> x = sp.Symbol("x", positive=True)
        >>> law = theory.Diffusion(2 - x, 2 * x, x).sad()  # the density is x exp(-x)
        >>> law.cdf([1, 2, 5]).round(4).tolist()
        [0.2642, 0.594, 0.9596]
        """

    @pointwise
    @abc.abstractmethod
    def sf(self, x: ArrayLike) -> N | np.ndarray:
        """Return the survival function, P(X > x).

        This is the chance of a value above `x`. It is computed directly, so a small tail keeps
        the digits that ``1 - cdf(x)`` would lose.

        Parameters
        ----------
        x : float or array_like
            The values at which to take it.

        Returns
        -------
        float, mpmath.mpf or ndarray
            The probability, in the shape of `x`.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> x = sp.Symbol("x", positive=True)
        >>> law = theory.Diffusion(2 - x, 2 * x, x).sad()  # the density is x exp(-x)
        >>> print(f"{law.sf(50):.4g}")
        9.837e-21
        """

    @pointwise
    @abc.abstractmethod
    def ppf(self, q: ArrayLike) -> N | float | np.ndarray:
        """Return a quantile: the smallest x with ``cdf(x) >= q``.

        A share `q` of the law lies at or below it, so ``ppf(0.5)`` is the median.

        Parameters
        ----------
        q : float or array_like
            The probabilities, from 0 to 1.

        Returns
        -------
        int, float, mpmath.mpf or ndarray
            The quantile, in the shape of `q`. At 0 and 1 it is an end of the law's range, which
            may be infinite. A discrete law gives whole numbers, held as floats where they can be
            huge or infinite.

        Raises
        ------
        ValueError
            If `q` is not a probability.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> n = sp.Symbol("n")
        >>> law = theory.BirthDeath(3, n, n).sad()  # Poisson's law, of mean 3
        >>> law.ppf([0.05, 0.5, 0.95]).tolist()
        [1, 3, 6]
        """

    @abc.abstractmethod
    def mean(self) -> N:
        """Return the mean, or expected value.

        Returns
        -------
        float, mpmath.mpf or Estimate
            The mean, which is infinite if a tail is too heavy. A law measured in a simulation
            gives an `Estimate`, which has a standard ``error``.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> n = sp.Symbol("n")
        >>> law = theory.BirthDeath(3, n, n).sad()  # Poisson's law, of mean 3
        >>> round(law.mean(), 10)
        3.0
        """

    @abc.abstractmethod
    def var(self) -> N:
        """Return the variance: the mean squared distance from the mean.

        Returns
        -------
        float, mpmath.mpf or Estimate
            The variance, which is infinite if a tail is too heavy. A law measured in a simulation
            gives an `Estimate`, which has a standard ``error``.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> n = sp.Symbol("n")
        >>> law = theory.BirthDeath(3, n, n).sad()  # Poisson's law, of mean 3
        >>> round(law.var(), 10)
        3.0
        """

    @abc.abstractmethod
    def modes(self) -> Sequence[N | int]:
        """Return the positions of the law's peaks, or local maxima.

        They tell the law's shape. An abundance distribution with one mode at zero and one above
        it describes species that are either absent or well established.

        Returns
        -------
        list of int, float or mpmath.mpf
            The positions, in increasing order. A finite end of the law's range may be one, and so
            is an atom: a single point that holds probability in a continuous law.

        Notes
        -----
        In a discrete law from theory, equally likely neighbours count as one peak.
        A law measured in a simulation lists only the peaks that stand out of its own errors.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> n = sp.Symbol("n")
        >>> theory.BirthDeath(0.1 + 2 * n, n * (1 + n / 20), n).sad().modes()
        [0, 17]
        """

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
        """Draw independent random values from the law.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the result, of at most 250,000,000 values. By default, one number.
        rng : int or numpy.random.Generator, optional
            A seed, or a source of random numbers. By default each call draws other values.

        Returns
        -------
        int, float or ndarray
            The values. They are ordinary numbers, even from a law built with ``dps``.

        Raises
        ------
        RefusalError
            If `size` asks for too many values.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> n = sp.Symbol("n")
        >>> law = theory.BirthDeath(3, n, n).sad()  # Poisson's law, of mean 3
        >>> law.rvs(8, rng=1).tolist()
        [3, 6, 1, 6, 2, 3, 5, 2]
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
        """Return the typical abundance at each rank among `S` species, the commonest first.

        Plot it against the rank for a rank-abundance curve. Rank k is the quantile
        ``1 - (k - 1/2)/S`` of this law.

        Parameters
        ----------
        S : int
            The number of species, from 1 to 250,000,000. Count the absent ones too, if the law
            includes zero.

        Returns
        -------
        ndarray
            The `S` abundances, as ordinary numbers, even from a law built with ``dps``.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> n = sp.Symbol("n")
        >>> law = theory.BirthDeath(3, n, n).sad()  # Poisson's law, of mean 3
        >>> law.rank_abundance(6).tolist()
        [6, 4, 3, 2, 2, 1]
        """
        S = whole().check("S", S)
        _check_count("S", S)
        law = self._float64()
        return _in_chunks(S, law._chunk, lambda a, b: law.ppf((S - 0.5 - np.arange(a, b)) / S))


class Continuous(Distribution[N]):
    """The probability law of a variable X that takes real values, such as a biomass or a time.

    You get one from calls such as `Diffusion.sad`, `BirthDeath.passage_law` and
    `RandomLV.sad`. Its methods have SciPy's names. Those that take a value also take an
    array. They give floats, or mpmath numbers if you asked for the law with ``dps``, the number
    of correct digits.

    The law has a density. It may also have an atom, a single point that holds probability of
    its own, as zero does when some species are extinct. `pdf` and `logpdf` leave atoms out, and
    the other methods include them.

    Examples
    --------
    >>> import sympy as sp
    >>> import theory
    >>> x = sp.Symbol("x", positive=True)
    >>> law = theory.Diffusion(2 - x, 2 * x, x).sad()  # the density is x exp(-x)
    >>> round(law.mean(), 6), round(law.ppf(0.5), 6)
    (2.0, 1.678347)
    """

    if TYPE_CHECKING:

        @pointwise
        def ppf(self, q: ArrayLike) -> N | np.ndarray: ...
        def modes(self) -> list[N]: ...
        def _float64(self) -> "Continuous[float]": ...

    @pointwise
    @abc.abstractmethod
    def logpdf(self, x: ArrayLike) -> N | np.ndarray:
        """Return the natural logarithm of the density.

        Use it for a likelihood, or far out in a tail, where `pdf` would round to zero.

        Parameters
        ----------
        x : float or array_like
            The values at which to take it.

        Returns
        -------
        float, mpmath.mpf or ndarray
            The logarithm, in the shape of `x`. It is ``-inf`` where the law has no density, as
            outside its range. Atoms are left out.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> x = sp.Symbol("x", positive=True)
        >>> law = theory.Diffusion(2 - x, 2 * x, x).sad()  # the density is x exp(-x)
        >>> law.pdf(1000), round(law.logpdf(1000), 2)
        (0.0, -993.09)
        """

    @pointwise
    def pdf(self, x: ArrayLike) -> N | np.ndarray:
        """Return the probability density.

        The chance of a value in a short interval around `x` is the density times the interval's
        width. An atom, a single point that holds probability, is left out: `cdf` shows it.

        Parameters
        ----------
        x : float or array_like
            The values at which to take it.

        Returns
        -------
        float, mpmath.mpf or ndarray
            The density, in the shape of `x`. It is zero outside the law's range.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> x = sp.Symbol("x", positive=True)
        >>> law = theory.Diffusion(2 - x, 2 * x, x).sad()  # the density is x exp(-x)
        >>> law.pdf([1, 2, 5]).round(4).tolist()
        [0.3679, 0.2707, 0.0337]
        """
        with np.errstate(over="ignore"):
            return self._exp(self.logpdf(x))

    def __repr__(self) -> str:
        return f"<continuous distribution: median {self._float64().ppf(0.5):.6g}>"


class Discrete(Distribution[N]):
    """The probability law of a count X = 0, 1, 2, ..., such as an abundance or a richness.

    You get one from calls such as `Island.sad`, `Community.richness` and `BirthDeath.at`. Its
    methods have SciPy's names. Those that take a value also take an array. They give floats, or
    mpmath numbers if you asked for the law with ``dps``, the number of correct digits.

    Examples
    --------
    >>> import sympy as sp
    >>> import theory
    >>> n = sp.Symbol("n")
    >>> law = theory.BirthDeath(3, n, n).sad()  # Poisson's law, of mean 3
    >>> round(law.pmf(2), 6), round(law.mean(), 6)
    (0.224042, 3.0)
    >>> print(theory.BirthDeath(3, n, n).sad(dps=30).pmf(2))
    0.224041807655387743407040870425
    """

    if TYPE_CHECKING:

        @pointwise
        def ppf(self, q: ArrayLike) -> Floats: ...
        def modes(self) -> list[int]: ...
        def _float64(self) -> "Discrete[float]": ...

    @pointwise
    @abc.abstractmethod
    def logpmf(self, n: ArrayLike) -> N | np.ndarray:
        """Return ln P(X = n), the natural logarithm of `pmf`.

        Use it for a likelihood, or far out in a tail, where `pmf` would round to zero.

        Parameters
        ----------
        n : int or array_like
            The counts at which to take it.

        Returns
        -------
        float, mpmath.mpf or ndarray
            The logarithm, in the shape of `n`. It is ``-inf`` for a value that cannot occur, or
            that a simulation never visited.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> n = sp.Symbol("n")
        >>> law = theory.BirthDeath(3, n, n).sad()  # Poisson's law, of mean 3
        >>> law.pmf(300), round(law.logpmf(300), 2)
        (0.0, -1088.32)
        """

    @pointwise
    @abc.abstractmethod
    def logcdf(self, n: ArrayLike) -> N | np.ndarray:
        """Return ln P(X <= n), the natural logarithm of `cdf`.

        Use it where the chance of so low a count would round to zero.

        Parameters
        ----------
        n : int or array_like
            The counts at which to take it.

        Returns
        -------
        float, mpmath.mpf or ndarray
            The logarithm, in the shape of `n`. It is ``-inf`` below the law's range.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> n = sp.Symbol("n")
        >>> law = theory.BirthDeath(1000, n, n).sad()  # Poisson's law, of mean 1000
        >>> law.cdf(0), round(law.logcdf(0), 6)
        (0.0, -1000.0)
        """

    @pointwise
    @abc.abstractmethod
    def logsf(self, n: ArrayLike) -> N | np.ndarray:
        """Return ln P(X > n), the natural logarithm of `sf`.

        Use it where the chance of so high a count would round to zero.

        Parameters
        ----------
        n : int or array_like
            The counts at which to take it.

        Returns
        -------
        float, mpmath.mpf or ndarray
            The logarithm, in the shape of `n`. It is ``-inf`` from the largest possible count on.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> n = sp.Symbol("n")
        >>> law = theory.BirthDeath(3, n, n).sad()  # Poisson's law, of mean 3
        >>> law.sf(300), round(law.logsf(300), 2)
        (0.0, -1092.92)
        """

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
        """Return the probability mass function, P(X = n).

        This is the chance of exactly `n`. For an abundance, ``pmf(0)`` is the chance that the
        species is absent.

        Parameters
        ----------
        n : int or array_like
            The counts at which to take it.

        Returns
        -------
        float, mpmath.mpf or ndarray
            The probability, in the shape of `n`. It is zero for a value that is negative or not
            whole, or that a simulation never visited.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> n = sp.Symbol("n")
        >>> law = theory.BirthDeath(3, n, n).sad()  # Poisson's law, of mean 3
        >>> law.pmf([0, 1, 2]).round(4).tolist()
        [0.0498, 0.1494, 0.224]
        """
        return self._exp(self.logpmf(n))

    @pointwise
    def cdf(self, x: ArrayLike) -> N | np.ndarray:
        """Return the cumulative distribution function, P(X <= x).

        This is the chance of a count of at most `x`. It rises in a step at each whole number.

        Parameters
        ----------
        x : float or array_like
            The values at which to take it.

        Returns
        -------
        float, mpmath.mpf or ndarray
            The probability, in the shape of `x`.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> n = sp.Symbol("n")
        >>> law = theory.BirthDeath(3, n, n).sad()  # Poisson's law, of mean 3
        >>> law.cdf([0, 1, 1.5, 2]).round(4).tolist()
        [0.0498, 0.1991, 0.1991, 0.4232]
        """
        return self._exp(self.logcdf(x))

    @pointwise
    def sf(self, x: ArrayLike) -> N | np.ndarray:
        """Return the survival function, P(X > x).

        This is the chance of a count above `x`, so for an abundance ``sf(0)`` is the chance that
        the species is present. It is computed directly, so a small tail keeps the digits that
        ``1 - cdf(x)`` would lose.

        Parameters
        ----------
        x : float or array_like
            The values at which to take it.

        Returns
        -------
        float, mpmath.mpf or ndarray
            The probability, in the shape of `x`.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> n = sp.Symbol("n")
        >>> law = theory.BirthDeath(3, n, n).sad()  # Poisson's law, of mean 3
        >>> print(f"{law.sf(0):.4f}, {law.sf(40):.2g}")
        0.9502, 5.8e-32
        """
        return self._exp(self.logsf(x))

    def __repr__(self) -> str:
        return f"<discrete distribution: mean {float(self.mean()):.6g}, modes {self.modes()}>"
