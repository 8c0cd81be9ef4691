"""The distributions of abundance over species, in float64."""

import abc
import functools
import itertools
import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy
from numpy.typing import ArrayLike

from theory._distributions.base import Continuous, levels, numbers, plain, pointwise
from theory._numerics.types import Floats
from theory.random_lv._cumulative import Cumulative
from theory.random_lv._equations import State
from theory.random_lv._noisy import Noisy
from theory.random_lv._roots import newton
from theory.random_lv._site import Ramp, Site

# Reduced abundances beyond this, or its inverse, would overflow when squared.
HUGE = 1e120
Slope = Callable[[np.ndarray], np.ndarray]


def _turn(slope: Slope, x: np.ndarray, y: np.ndarray) -> float:
    """Return where `slope` turns, given three samples whose middle one is the highest or lowest."""
    apart = 1e-4 * (x[2] - x[0]) * np.array([-0.5, 0.5])
    before, after = np.diff(y) / np.diff(x) * 2 * apart[1]

    def rise(at: float) -> tuple[float, None]:
        left, right = slope(at + apart).tolist()
        return right - left, None

    return newton(rise, (x[0] + apart[1], before), (x[2], after), 1e-7 * (x[2] - x[0]), 0, x[1])


def _scan(slope: Slope, grid: np.ndarray, always: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Sample `slope`, adding each turn at which it may cross zero unseen (or `always`)."""
    values = slope(grid)
    rises, turns = values[1:] - values[:-1], []
    for k in np.flatnonzero(rises[:-1] * rises[1:] < 0):
        sign, near = np.sign(rises[k]), abs(rises[k]) + abs(rises[k + 1])
        if -near < sign * values[k + 1] <= 0 or (always and sign > 0):
            turns.append(_turn(slope, grid[k : k + 3], values[k : k + 3]))
    if not turns:
        return grid, values
    x, y = np.append(grid, turns), np.append(values, slope(np.array(turns)))
    return np.sort(x), y[np.argsort(x)]


def _maxima(slope: Slope, x: np.ndarray, y: np.ndarray) -> list[float]:
    """Return each place where the sampled `slope` falls through zero."""
    samples = list(zip(x.tolist(), y.tolist(), strict=True))
    return [
        newton(lambda v: (slope(np.array([v])).item(), None), left, right, 1e-100, 1e-13)
        for left, right in itertools.pairwise(samples)
        if left[1] > 0 >= right[1]
    ]


class Atom(Continuous[float]):
    """Every species has the same abundance. There is no density."""

    def __init__(self, place: float) -> None:
        self._place = place

    @pointwise
    def logpdf(self, x: ArrayLike) -> Floats:
        return plain(np.full(numbers("x", x).shape, -np.inf))

    @pointwise
    def cdf(self, x: ArrayLike) -> Floats:
        return plain(1.0 * (numbers("x", x) >= self._place))

    @pointwise
    def sf(self, x: ArrayLike) -> Floats:
        return plain(1.0 * (numbers("x", x) < self._place))

    @pointwise
    def ppf(self, q: ArrayLike) -> Floats:
        return plain(np.full(levels(q).shape, self._place))

    def mean(self) -> float:
        return self._place

    def var(self) -> float:
        return 0.0

    def modes(self) -> list[float]:
        return [self._place]


class _OverSpecies(Continuous[float]):
    """A law of ``N = scale x``, given the `site` and the cavity `state`."""

    def __init__(self, site: Site, state: State[float], size: float) -> None:
        self._site, self._state, self._scale = site, state, size / math.sqrt(state.a)

    def _reduced(self, x: ArrayLike) -> np.ndarray:
        with np.errstate(over="ignore"):
            return numbers("x", x) / self._scale

    @abc.abstractmethod
    def _side(self, x: ArrayLike, upper: bool) -> Floats:
        """Return the mass above x if `upper`, and otherwise the rest."""

    @pointwise
    def cdf(self, x: ArrayLike) -> Floats:
        return self._side(x, upper=False)

    @pointwise
    def sf(self, x: ArrayLike) -> Floats:
        return self._side(x, upper=True)

    def mean(self) -> float:
        return float(self._scale * self._state.moments[0])

    def _between(self) -> float:
        """Return the variance of the species' time averages, in reduced units."""
        t0, _, tau, _, _, (A, B, C, _) = self._state
        if B - A * A > 1e-4 * B or not tau:
            return float(B - A * A) if tau else 0.0
        if isinstance(self._site, Ramp):
            return float(tau * tau * C)
        # The difference would cancel, so integrate the response from t0 to each species.
        z, weights = self._site.normal(t0, tau)
        nodes, shares = np.polynomial.legendre.leggauss(24)
        rise = z * (self._site.response(t0 + np.outer(tau * z, nodes + 1) / 2)[1] @ shares) / 2
        return float(tau * tau * (weights @ (rise - weights @ rise) ** 2))

    def _bimodality(self) -> float:
        """Return a number that is positive where there are two modes."""
        return len(self.modes()) - 1.5


class TimeAverages(_OverSpecies):
    """The law of a species' mean over time: a rising function of its normal cavity field."""

    def _field(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return t and z of the species whose mean is x; z is infinite outside the support."""
        atom = isinstance(self._site, Ramp)
        t = self._site.inverse(x.clip(0 if atom else 1 / HUGE, HUGE))
        with np.errstate(over="ignore"):
            z = (t - self._state.t0) / self._state.tau
        return t, np.where(x < (0 if atom else 1 / HUGE), -np.inf, np.where(x > HUGE, np.inf, z))

    @pointwise
    def logpdf(self, x: ArrayLike) -> Floats:
        # The density leaves out an atom at zero.
        t, z = self._field(self._reduced(x))
        slope = 1.0 if isinstance(self._site, Ramp) else self._site.response(t)[1]
        with np.errstate(over="ignore"):
            height = -z * z / 2 - np.log(slope)
        return plain(height - math.log(self._scale * self._state.tau * math.tau**0.5))

    def _side(self, x: ArrayLike, upper: bool) -> Floats:
        z = self._field(self._reduced(x))[1]
        return plain(scipy.special.ndtr(-z if upper else z))

    @pointwise
    def ppf(self, q: ArrayLike) -> Floats:
        q = levels(q)
        t = self._state.t0 + self._state.tau * scipy.special.ndtri(q).clip(-40, 40)
        x = self._scale * self._site.response(t)[0]
        return plain(np.where(q == 0, 0, np.where(q == 1, np.inf, x)))

    def var(self) -> float:
        return self._scale**2 * self._between()

    def _peaks(self) -> list[float]:
        """Return the field t at each maximum of a smooth density."""
        site, t0, tau = self._site, self._state.t0, self._state.tau

        def slope(z: np.ndarray) -> np.ndarray:
            _, first, second = site.response(t0 + tau * z)
            return -z - tau * second / first

        z = site.normal(t0, tau)[0][::2]
        # A peak may lie far out in z, where the response is steep.
        z = np.concatenate([[z[0] - 20 * tau / site.width], z, [z[-1] + 1]])
        return [t0 + tau * peak for peak in _maxima(slope, *_scan(slope, z))]

    def modes(self) -> list[float]:
        # An atom at zero counts as a mode.
        if isinstance(self._site, Ramp):
            return [0.0] + [self._scale * self._state.t0] * (self._state.t0 > 0)
        return [float(self._scale * self._site.response(np.array(t))[0]) for t in self._peaks()]

    def _bimodality(self) -> float:
        return self._state.t0 if isinstance(self._site, Ramp) else super()._bimodality()


class Abundances(_OverSpecies):
    """The law of a random species at a random time, Eq. 3."""

    _site: Noisy

    def _mixture(self, x: np.ndarray) -> np.ndarray:
        """Return the log density of x, and E[t | x] - x."""
        t0, tau = self._state.t0, self._state.tau
        parts = [self._site.mixture(x[k : k + 64], t0, tau) for k in range(0, len(x), 64)]
        return np.concatenate([np.empty((2, 0)), *parts], axis=1)

    @functools.cached_property
    def _floor(self) -> float:
        """An x below which the density is a pure power."""
        t0, tau = self._state.t0, self._state.tau
        return float(1e-17 / (1 + abs(t0) + tau * (10 + math.sqrt(self._site.nu))))

    @pointwise
    def logpdf(self, x: ArrayLike) -> Floats:
        x, nu = self._reduced(x), self._site.nu
        log = self._mixture(x.clip(self._floor, HUGE).ravel())[0].reshape(x.shape)
        log += scipy.special.xlogy(nu - 1, x.clip(0, self._floor) / self._floor)
        return plain(np.where((x < 0) | (x > HUGE), -np.inf, log - math.log(self._scale)))

    @functools.cached_property
    def _tails(self) -> Cumulative:
        top, root = map(float, self._site.summit(self._state.t0))
        step = min(math.sqrt(top / root + (self._state.tau * top / root) ** 2) / top, 0.5)

        def log(y: np.ndarray) -> np.ndarray:
            return self._mixture(np.exp(y))[0] + y

        return Cumulative(log, math.log(top), step, math.log(self._floor), self._site.nu)

    def _side(self, x: ArrayLike, upper: bool) -> Floats:
        with np.errstate(divide="ignore"):
            y = np.log(numbers("x", x).clip(0)) - math.log(self._scale)
        return plain(np.where(np.isinf(y), (y > 0) != upper, self._tails(y, upper)))

    @pointwise
    def ppf(self, q: ArrayLike) -> Floats:
        return self._invert(q, 0, math.inf)

    def var(self) -> float:
        return float(self._scale**2 * (self._between() + self._state.moments[2]))

    def _sampled(self, always: bool = False) -> tuple[Slope, np.ndarray, np.ndarray]:
        """Return what has the sign of the density's slope (S97), and samples from zero up."""
        site, t0, tau = self._site, self._state.t0, self._state.tau
        # With scarce immigration, a few established species make a peak just past the centre.
        high = 5 + 2 * site.centre + float(site.summit(t0 + 3 * tau)[0])
        low = 1e17 * self._floor * min(abs(site.nu - 1) + 1e-3, 1)
        count = int((2.5 + site.rarity / 2) * math.log(high / low)) + 4
        grid = low * (high / low) ** (np.arange(-1, count) / (count - 1))
        grid[0] = 0
        pull = site.pull(t0, tau, high) or (lambda x: self._mixture(np.maximum(x, self._floor))[1])
        slope = pull if site.nu == 1 else lambda x: site.nu - 1 + x * pull(x)
        return slope, *_scan(slope, grid, always)

    @functools.cached_property
    def _modes(self) -> list[float]:
        slope, x, y = self._sampled()
        return [0.0] * bool(y[0] <= 0) + [self._scale * v for v in _maxima(slope, x, y)]

    def modes(self) -> list[float]:
        return list(self._modes)

    def _bimodality(self) -> float:
        if self._site.nu >= 1:
            return super()._bimodality()
        return float(self._sampled(always=True)[2].max())


Law: TypeAlias = Atom | TimeAverages | Abundances


def law(site: Site, state: State[float], size: float, *, averaged: bool) -> Law:
    """Return the law of time averages if `averaged`, and otherwise of abundances."""
    if isinstance(site, Noisy) and not averaged:
        return Abundances(site, state, size)
    if not state.tau:
        return Atom(float(size * state.moments[0] / math.sqrt(state.a)))
    return TimeAverages(site, state, size)
