"""The replica-symmetric solution, followed from sigma = 0.

The solutions of `Equations` lie on a curve. The physical one is the first point on it with the
wanted sigma. If sigma never gets that high, there is none, and growth is unbounded.
This needs gamma >= 0; `_opposed` has the rest.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import scipy

from theory._numerics.errors import ConvergenceError
from theory.random_lv._equations import Equations, State
from theory.random_lv._roots import crossing, newton

MAX_STEPS = 2000
# Beyond this multiple of its other scales, the curve has reached its asymptote.
FAR = 1e13
# Below this sigma, or this mean square of the abundances, interactions shift nothing.
WEAK, RARE = 1e-15, 1e-200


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
            return newton(equations.uncoupled, (last, before), (t, value), xtol, 1e-15)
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


# A start on the curve, a length along its tangent, and the point of the curve across from there.
_Arc = tuple[_Point, float, _Point]


class _Curve:
    """The curve through one origin, in coordinates in which it stays gentle out to infinity.

    Its steps do not depend on the sigma that is sought. So it keeps them, and an answer is the same
    to the last bit whatever was asked before.
    """

    def __init__(self, equations: Equations[float], origin: float) -> None:
        self._equations, self._origin = equations, origin
        self._moments = equations.site.averages(origin, equations.spread)[0]
        self._rho = math.sqrt(equations.leverage(self._moments[1], self._moments[2]))
        self._size = math.hypot(origin, equations.spread, equations.site.width, self._rho)
        self.scale = self._size + abs(equations.capacity)
        self._steps: dict[int, list[_Arc]] = {}

    @functools.cached_property
    def start(self) -> _Point:
        """The point at sigma = 0."""
        return self._evaluate(complex(math.asinh(self._origin / self._size), 0))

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

    def _where(self, arc: _Arc, function: Callable[[_Point], float]) -> _Arc:
        """Return the part of an arc that ends where ``function(point)`` is zero."""
        point, length, end = arc
        ends, xtol = ((0, function(point)), (length, function(end))), 1e-15 * point.place.imag
        root = newton(
            lambda s: (function(self._inside(point, s)), None), *ends, xtol + 1e-40, 1e-14
        )
        return point, root, self._inside(point, root)

    def _cross(self, arc: _Arc, sigma: float) -> _Point:
        """Return the place on an arc that has this sigma: by Newton, or else by a search."""
        point, length, end = arc
        chord, misses = (
            end.place - point.place,
            (point.state.sigma - sigma, end.state.sigma - sigma),
        )
        # Cubics through both ends give the first guess.
        share = crossing(*misses, point.slope * abs(chord), end.slope * abs(chord))
        first, second = (p.tangent * abs(chord) - chord for p in (point, end))
        place = point.place + share * (chord + (1 - share) * (first - share * (first + second)))
        last = 1.0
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
            if last < 2e-15:
                return found
            if abs(place - point.place) > 1.2 * length or place.imag <= 0:
                break
        return self._where(arc, lambda p: p.state.sigma - sigma)[2]

    def _step(self, point: _Point, length: float) -> list[_Arc]:
        """Return one step's arc, after its part up to any fold; none if the step strays."""
        following = self._advance(point, length)
        if following is None:
            return []
        arc = point, length, following
        folds = point.slope > 0 > following.slope and point.slope > 1e-12
        return [self._where(arc, lambda p: p.slope), arc] if folds else [arc]

    def arcs(self, sigma: float) -> Iterator[_Arc]:
        """Yield each step, and each fold, while `sigma` may still be reached."""
        point, length = self.start, 0.4
        for count in range(MAX_STEPS):
            if count not in self._steps:
                self._steps[count] = self._step(point, length)
            if not (arcs := self._steps[count]):
                length /= 2
                if length < 1e-10:
                    break
                continue
            yield from arcs
            point = arcs[-1][2]
            distance = point.state.rho / self.scale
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

    def _is_idle(self, sigma: float) -> bool:
        return sigma < WEAK or self._moments[1] < RARE

    def reaches(self, sigma: float) -> bool:
        """Tell whether some state has this sigma, without locating it."""
        return self._is_idle(sigma) or any(end.state.sigma >= sigma for *_, end in self.arcs(sigma))

    def reach(self, sigma: float) -> tuple[State[float], bool]:
        """Return the first state with this sigma and True, or the one nearest to it and False."""
        if self._is_idle(sigma):
            rho = min(sigma, 1e30) * self._rho
            tau = math.hypot(self._equations.spread, rho)
            return State(
                self._origin, rho, tau if tau > 1e-100 else 0.0, 1.0, sigma, self._moments
            ), True
        best = self.start.state
        for arc in self.arcs(sigma):
            state = arc[2].state
            if state.sigma >= sigma:
                return self._cross(arc, sigma).state, True
            best = state if state.sigma > best.sigma else best
        return best, False


@functools.lru_cache(maxsize=256)
def _curves(equations: Equations[float]) -> list[_Curve]:
    return [_Curve(equations, origin) for origin in _origins(equations)]


def solutions(equations: Equations[float], sigma: float) -> list[State[float]]:
    """Return the solution on each branch that reaches `sigma`, the physical one first."""
    results = [curve.reach(sigma) for curve in _curves(equations)]
    return [state._replace(sigma=sigma) for state, reached in results if reached]


def is_bounded(equations: Equations[float], sigma: float) -> bool:
    """Tell whether `solutions` would find one."""
    return any(curve.reaches(sigma) for curve in _curves(equations))


def end(equations: Equations[float]) -> State[float] | None:
    """Return the solution with the largest sigma, or None if even sigma = 0 has none."""
    states = [curve.reach(math.inf)[0] for curve in _curves(equations)]
    return max(states, key=lambda state: state.sigma, default=None)
