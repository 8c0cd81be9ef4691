"""The replica-symmetric solution, followed from sigma = 0.

Write ``tau^2 = spread^2 + rho^2``, where rho is the part of the field's spread that interactions
cause. Given (t0, rho), the equations for q and chi yield a and sigma explicitly, and the equation
for the mean leaves a curve in that plane. The physical solution is the first point on the curve
with the wanted sigma. If sigma never gets that high, there is none, and growth is unbounded.
This needs gamma >= 0; `_opposed` has the rest.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any, Generic, NamedTuple, Protocol

import scipy

from theory._numerics.errors import ConvergenceError
from theory._numerics.roots import root_between
from theory._numerics.types import R

MAX_STEPS = 2000
# Beyond this multiple of its other scales, the curve has reached its asymptote.
FAR = 1e13
# Below this sigma, or this mean square of the abundances, interactions shift nothing.
WEAK, RARE = 1e-15, 1e-200


class Species(Protocol[R]):
    """What the equations need of a site, in either precision."""

    centre: float
    width: float
    rarity: float

    def averages(self, t0: R, tau: R) -> list[list[R]]: ...


class State(NamedTuple, Generic[R]):
    """A solution in reduced units; `moments` are E[f], E[f^2], E[f'] and E[f'^2]."""

    t0: R
    rho: R
    tau: R
    a: R
    sigma: R
    moments: list[R]

    @property
    def replicon(self) -> R:
        return 1 - (self.sigma / self.a) ** 2 * self.moments[3]


@dataclasses.dataclass(frozen=True)
class Equations(Generic[R]):
    """The cavity equations, with K and sigma_K in the site's unit, in float64 or mpmath."""

    site: Species[R]
    mu: R
    capacity: R
    spread: R
    # The relative size of the complex step; its square must be negligible.
    step: R | float = 1e-40
    gamma: R | float = 1.0

    def leverage(self, B: R, C: R) -> R:
        """Return the square of rho over sigma/a."""
        return self.gamma * self.spread**2 * C + B

    def _balance(self, t0: Any, rho: Any, A: Any, B: Any, C: Any) -> tuple[Any, Any, Any]:
        """Return the residual of the mean's equation, sigma and a; real or complex."""
        gain = rho / self.leverage(B, C) ** 0.5
        stiffness = 1 + self.gamma * gain * gain * C
        residual = t0 + self.mu * A * stiffness - self.capacity * stiffness**0.5
        return residual, gain / stiffness, 1 / stiffness

    def at(self, t0: R, rho: R) -> tuple[State[R], R, list[R], list[R]]:
        """Return the state, the residual, and the gradients of the residual and of sigma."""
        tau = (self.spread**2 + rho**2) ** 0.5
        moments, by_t0, by_tau = self.site.averages(t0, tau)
        residual, sigma, a = self._balance(t0, rho, *moments[:3])
        by_rho = [d * rho / tau if tau else tau for d in by_tau]
        # A complex step differentiates the algebra exactly.
        size: list[Any] = [
            self.step * s for s in (abs(t0) + tau + self.site.width, rho or moments[1] ** 0.5)
        ]
        columns = []
        for h, (dt, dr), slopes in zip(size, ((1, 0), (0, 1)), (by_t0, by_rho), strict=True):
            moved = (m + 1j * h * d for m, d in zip(moments, slopes, strict=False))
            result = self._balance(t0 + 1j * h * dt, rho + 1j * h * dr, *moved)
            columns.append([value.imag / h for value in result[:2]])
        first, second = map(list, zip(*columns, strict=True))
        return State(t0, rho, tau, a, sigma, moments), residual, first, second

    def uncoupled(self, t0: R) -> tuple[R, R]:
        """Return the residual at sigma = 0, and its slope."""
        A, _, C, _ = self.site.averages(t0, self.spread)[0]
        return t0 + self.mu * A - self.capacity, 1 + self.mu * C


def _approach(equations: Equations[float], t: float) -> float | None:
    """Return the first stable root at sigma = 0 that Newton's method meets from `t`.

    The residual has at most one inflection, so no stable root is skipped.
    """
    value, slope = equations.uncoupled(t)
    for _ in range(500):
        if slope <= 1e-13:
            return None
        last, before = t, value
        t -= value / slope
        if abs(t - last) <= 1e-15 * abs(t):
            return t
        value, slope = equations.uncoupled(t)
        if (value > 0) != (before > 0):
            xtol = 1e-16 * equations.spread + 1e-100
            return root_between(lambda x: equations.uncoupled(x)[0], last, t, xtol)
    raise ConvergenceError("the mean abundance at sigma=0 did not converge")


def _origins(equations: Equations[float]) -> list[float]:
    """Return the stable solutions at sigma = 0, the one of greater Boltzmann weight first."""
    site = equations.site
    starts = [equations.capacity]
    if -1 < equations.mu < 0 and site.rarity:
        extent = abs(equations.capacity) + 10 * (equations.spread + site.width + site.centre)
        starts.append(extent / (1 + equations.mu))
    roots = [root for t in starts if (root := _approach(equations, t)) is not None]
    if len(roots) == 2:
        if abs(roots[1] - roots[0]) < 1e-5 * (abs(roots[0]) + site.width):
            return roots[:1]
        # Maxwell's rule: the residual is the slope of the free energy.
        area = scipy.integrate.quad(
            lambda t: equations.uncoupled(t)[0], roots[0], roots[1], full_output=1
        )[0]
        return roots[::-1] if area < 0 else roots
    return roots


class _Point(NamedTuple):
    """A point of the plane ``x + i v``, on the curve or near it.

    The curve lies `miss` to the left of the `tangent`, and `rise` is the gradient of sigma.
    """

    place: complex
    tangent: complex
    miss: float
    rise: complex
    state: State[float]

    @property
    def slope(self) -> float:
        """The slope of sigma along the curve."""
        return (self.rise / self.tangent).real


class _Curve:
    """The curve through one origin, in coordinates in which it stays gentle out to infinity."""

    def __init__(self, equations: Equations[float], origin: float) -> None:
        self._equations = equations
        _, B, C, _ = equations.site.averages(origin, equations.spread)[0]
        self._rho = math.sqrt(equations.leverage(B, C))
        self._size = math.hypot(origin, equations.spread, equations.site.width, self._rho)
        self.scale = self._size + abs(equations.capacity)
        self.start = self._evaluate(complex(math.asinh(origin / self._size), 0))

    def _evaluate(self, place: complex) -> _Point:
        rho, rho_v = self._rho * math.sinh(place.imag), self._rho * math.cosh(place.imag)
        size = math.hypot(self._size, rho)
        t0, t0_x = size * math.sinh(place.real), size * math.cosh(place.real)
        state, residual, *gradients = self._equations.at(t0, rho)
        t0_v = t0 * rho * rho_v / size**2
        normal, rise = (complex(dt * t0_x, dt * t0_v + dr * rho_v) for dt, dr in gradients)
        return _Point(place, 1j * normal / abs(normal), residual / abs(normal), rise, state)

    def _advance(self, point: _Point, length: float) -> _Point | None:
        """Step along the tangent, then across it back to the curve; None if that strays."""
        place, across, last = point.place + length * point.tangent, -1j * point.tangent, math.inf
        for _ in range(12):
            try:
                found = self._evaluate(place)
                change = found.miss / (found.tangent / point.tangent).real
            except (ZeroDivisionError, OverflowError):
                return None
            if abs(change) < 1e-14 or last < 1e-8:
                return found if (found.tangent / point.tangent).real > 0.9 else None
            if abs(change) > min(0.3 * length, last) + 1e-6:
                return None
            place, last = place - change * across, abs(change)
        return None

    def _inside(self, point: _Point, length: float) -> _Point:
        if (found := self._advance(point, length) if length else point) is None:
            raise ConvergenceError("the cavity solution was lost between two of its points")
        return found

    def _where(
        self, point: _Point, length: float, function: Callable[[_Point], float]
    ) -> tuple[float, _Point]:
        """Return the place within a step at which ``function(point)`` is zero."""
        xtol = 1e-15 * point.place.imag + 1e-40
        root = root_between(lambda s: function(self._inside(point, s)), 0, length, xtol, 1e-14)
        return root, self._inside(point, root)

    def _cross(self, point: _Point, length: float, end: _Point, sigma: float) -> _Point:
        """Return the place within a step that has this sigma: by Newton, or else by Brent."""
        share = (sigma - point.state.sigma) / (end.state.sigma - point.state.sigma)
        place, last = point.place + share * (end.place - point.place), 1.0
        for _ in range(8):
            found = self._evaluate(place)
            if found.slope <= 0:
                break
            if last < 1e-9:
                return found
            back = 1j * found.tangent * found.miss
            short = sigma - found.state.sigma - (back * found.rise.conjugate()).real
            move = back + found.tangent * short / found.slope
            place, last = place + move, max(abs(move), abs(short / sigma))
            if abs(place - point.place) > 1.2 * length or place.imag <= 0:
                break
        return self._where(point, length, lambda p: p.state.sigma - sigma)[1]

    def arcs(self, sigma: float) -> Iterator[tuple[_Point, float, _Point]]:
        """Yield each step's start, length and highest end, while `sigma` may still be reached."""
        point, length = self.start, 0.4
        for _ in range(MAX_STEPS):
            following = self._advance(point, length)
            if following is None:
                length /= 2
                if length < 1e-10:
                    break
                continue
            if point.slope > 0 > following.slope and point.slope > 1e-12:
                yield point, *self._where(point, length, lambda p: p.slope)
            yield point, length, following
            point, distance = following, following.state.rho / self.scale
            # Far out, sigma nears its limit as 1/rho, so its slope bounds what is left.
            settled = distance > 30 and math.inf > sigma - point.state.sigma > 20 * abs(point.slope)
            # From mu = -1 down there is no denser state for a fold to lead on to.
            folded = self._equations.mu <= -1 and point.slope < 0
            if distance < 0 or distance > FAR or settled or folded:
                return
            length = min(1.6 * length, 2 if distance > 100 else 0.5)
        raise ConvergenceError(
            f"the cavity solution could not be followed beyond sigma={point.state.sigma:.6g}"
        )

    def reach(self, sigma: float) -> tuple[State[float], bool]:
        """Return the first state with this sigma and True, or the one nearest to it and False."""
        best = self.start.state
        for point, length, end in self.arcs(sigma):
            if end.state.sigma >= sigma:
                return self._cross(point, length, end, sigma).state, True
            best = max(best, end.state, key=lambda state: state.sigma)
        return best, False


def _follow(equations: Equations[float], origin: float, sigma: float) -> tuple[State[float], bool]:
    moments = equations.site.averages(origin, equations.spread)[0]
    if sigma < WEAK or moments[1] < RARE:
        rho = min(sigma, 1e30) * math.sqrt(equations.leverage(moments[1], moments[2]))
        tau = math.hypot(equations.spread, rho)
        return State(origin, rho, tau if tau > 1e-100 else 0.0, 1.0, sigma, moments), True
    return _Curve(equations, origin).reach(sigma)


def solutions(equations: Equations[float], sigma: float) -> list[State[float]]:
    """Return the solution on each branch that reaches `sigma`, the physical one first."""
    results = [_follow(equations, origin, sigma) for origin in _origins(equations)]
    return [state._replace(sigma=sigma) for state, reached in results if reached]


def end(equations: Equations[float]) -> State[float] | None:
    """Return the solution with the largest sigma, or None if even sigma = 0 has none."""
    states = [_follow(equations, origin, math.inf)[0] for origin in _origins(equations)]
    return max(states, key=lambda state: state.sigma, default=None)
