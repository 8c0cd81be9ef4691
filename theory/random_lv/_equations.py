"""The cavity equations, in either precision.

Write ``tau^2 = spread^2 + rho^2``, where rho is the part of the field's spread that interactions
cause. Given (t0, rho), the equations for q and chi yield a and sigma explicitly, and the equation
for the mean leaves a curve in that plane.
"""

import dataclasses
from typing import Any, Generic, NamedTuple, Protocol

from theory._numerics.types import R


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
