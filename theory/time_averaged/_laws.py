"""The stationary law of one species in float64: Eq. 6, and its two limits."""

import abc
import dataclasses
import math
from collections.abc import Iterator
from typing import Generic

import numpy as np
from numpy.typing import ArrayLike

from theory._distributions.base import Continuous, numbers, plain, pointwise
from theory._numerics.special import log_gamma_density
from theory._numerics.types import Floats, R
from theory.time_averaged import _special

# Beside the other shape, one this much larger is infinite to all of float64's digits.
NEGLIGIBLE = 1e-22


@dataclasses.dataclass(frozen=True)
class Focal(Generic[R]):
    """One species' equation, in floats or in mpmath numbers; it is Ito's.

    ``dn = (mu + (sigma2/2 - d) n) dt + sqrt(sigma2 n^2 + demographic n) dW``
    """

    mu: R
    d: R
    sigma2: R
    demographic: R

    def __iter__(self) -> Iterator[R]:
        return iter((self.mu, self.d, self.sigma2, self.demographic))

    def size_biased(self) -> "Focal[R]":
        """Return the equation whose law is ``n P(n)/mean``, for beta > 2."""
        mu, d, sigma2, demographic = self
        return Focal(mu + demographic / 2, d - sigma2 / 2, sigma2, demographic)

    def variance(self, n: R | float) -> R:
        """Return the variance per unit time at abundance `n`."""
        return (self.sigma2 * n + self.demographic) * n

    def mean(self) -> R | float:
        """Return the stationary mean, where the drift averages to zero."""
        decay = self.d - self.sigma2 / 2
        return self.mu / decay if decay > 0 else math.inf

    def var(self) -> R | float:
        """Return the stationary variance."""
        decay = self.d - self.sigma2
        return self.variance(self.mean()) / (2 * decay) if decay > 0 else math.inf

    def mode(self) -> R:
        """Return the position of the density's one maximum."""
        return max((2 * self.mu - self.demographic) / (2 * self.d + self.sigma2), 0 * self.mu)


class TwoSided(Continuous[float]):
    """A law that computes either tail by one routine."""

    @abc.abstractmethod
    def _side(self, x: ArrayLike, upper: bool) -> Floats:
        """Return the mass above x, or up to it."""

    @pointwise
    def cdf(self, x: ArrayLike) -> Floats:
        return self._side(x, False)

    @pointwise
    def sf(self, x: ArrayLike) -> Floats:
        return self._side(x, True)


class Law(TwoSided):
    """Beta prime; inverse gamma without demographic noise, and gamma with nothing else."""

    _chunk = 10_000_000

    def __init__(self, focal: Focal[float]) -> None:
        self._focal = focal
        a = 2 * focal.mu / focal.demographic if focal.demographic else math.inf
        # Rounding in sigma_d^2 must not decide whether P(0) is zero, finite or infinite.
        a = 1.0 if abs(a - 1) < 1e-15 else a
        b = 2 * focal.d / focal.sigma2 if focal.sigma2 else math.inf
        self._a = math.inf if max(b, 1) < NEGLIGIBLE * a else a
        self._b = math.inf if max(a, 1) < NEGLIGIBLE * b else b

    def _position(self, x: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return x, where it is inside the support, and there ``u = ln(x d/mu)``."""
        x, centre = numbers("x", x), self._focal.mu / self._focal.d
        inside = (x > 0) & (x < np.inf)
        n = x[inside]
        u, near = np.log(n) - math.log(centre), (n > centre / 2) & (n < 2 * centre)
        u[near] = np.log1p((n[near] - centre) / centre)
        return x, inside, u

    @pointwise
    def logpdf(self, x: ArrayLike) -> Floats:
        (x, inside, u), a, b = self._position(x), self._a, self._b
        with np.errstate(over="ignore"):
            if a == math.inf:
                log = log_gamma_density(-u, b)
            elif b == math.inf:
                log = log_gamma_density(u, a)
            else:
                log = _special.log_beta_density(a, b, u)
        at_zero = math.log(self._focal.d / self._focal.mu) if a == 1 else (1 - a) * math.inf
        result = np.where(x == 0, at_zero, -np.inf)
        result[inside] = log - np.log(x[inside])
        return plain(result)

    def _side(self, x: ArrayLike, upper: bool) -> Floats:
        (x, inside, u), a, b = self._position(x), self._a, self._b
        result = np.array((x > 0) != upper, dtype=float)
        with np.errstate(over="ignore"):
            if a == math.inf:
                result[inside] = _special.gamma_side(b, -u, not upper)
            elif b == math.inf:
                result[inside] = _special.gamma_side(a, u, upper)
            else:
                result[inside] = _special.beta_side(a, b, u, upper)
        return plain(result)

    @pointwise
    def ppf(self, q: ArrayLike) -> Floats:
        return self._invert(q, 0, math.inf)

    def _draw(self, count: int, source: "np.random.Generator") -> np.ndarray:
        def log_gamma(shape: float) -> Floats:
            if shape == math.inf:
                return 0.0
            # In logarithms, since a gamma variable of small shape underflows.
            boosted = np.log(source.standard_gamma(shape + 1, count) / shape)
            return boosted - source.standard_exponential(count) / shape

        with np.errstate(over="ignore"):
            ratio = np.exp(log_gamma(self._a) - log_gamma(self._b))
            return np.asarray(self._focal.mu / self._focal.d * ratio)

    def mean(self) -> float:
        # Infinite unless beta > 2.
        return float(self._focal.mean())

    def var(self) -> float:
        # Infinite unless beta > 3.
        return float(self._focal.var())

    def modes(self) -> list[float]:
        # The one maximum is at zero if 2 mu <= sigma_d^2.
        return [float(self._focal.mode())]

    def __repr__(self) -> str:
        mu, d, sigma2, demographic = self._focal
        if not sigma2:
            return f"<gamma law: shape {self._a:.6g}, mean {mu / d:.6g}>"
        exponents = f"alpha {2 * mu / sigma2:.6g}, beta {1 + 2 * d / sigma2:.6g}"
        if demographic:
            return f"<beta prime law: {exponents}, shape at zero {2 * mu / demographic:.6g}>"
        return f"<inverse gamma law: {exponents}>"
