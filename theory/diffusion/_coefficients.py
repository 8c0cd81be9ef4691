"""A diffusion's scale and speed densities, in the coordinate u that stretches its support.

With s and m those densities, the generator is ``(f'' - k f')/q``, where ``k = (ln s)'`` and
``q = s m``. Both are local, so they stay within float64 where s and m themselves do not.
"""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from theory.diffusion._rates import Stretch

# In u: x, or its distance from an end, is 1e65 or 1e-65 there.
REACH = 150.0
Coefficient = Callable[[np.ndarray], np.ndarray]


def check_inside(stretch: Stretch, u: np.ndarray, drift: np.ndarray, variance: np.ndarray) -> None:
    """Say what is wrong with the drift and the variance at these points, if anything is."""
    for problem, where in (
        ("the variance is negative", variance < 0),
        ("the variance is zero", variance == 0),
        ("the drift or the variance has no finite real value", ~np.isfinite(drift + variance)),
    ):
        if where.any():
            x = stretch.x(u[where][np.abs(u[where]).argmin()])
            raise ValueError(f"{problem} at {x:.6g}, inside the support: pass support=(low, high)")


def _snapped(slope: float) -> float:
    """Return an exponent without the rounding of the differences that measured it."""
    return round(slope, 9) if abs(slope - round(slope, 9)) < 1e-12 else slope


@dataclasses.dataclass(frozen=True, eq=False)
class Coefficients:
    """The Ito drift and the variance as functions of u; they may change suddenly at `marks`."""

    stretch: Stretch
    drift: Coefficient
    variance: Coefficient
    marks: np.ndarray

    def _local(self, u: np.ndarray, check: bool = True) -> tuple[np.ndarray, np.ndarray]:
        drift, variance, log_jacobian = (
            self.drift(u),
            self.variance(u),
            self.stretch.log_jacobian(u),
        )
        if check:
            check_inside(self.stretch, u, drift, variance)
        with np.errstate(all="ignore"):
            pull = 2 * drift / variance * np.exp(log_jacobian)
            return pull, 2 * log_jacobian - np.log(variance / 2)

    @functools.cached_property
    def usable(self) -> tuple[float, float]:
        """The range of u around zero in which the coefficients fit in float64."""
        u = np.arange(-REACH, REACH + 0.1, 0.25)
        (pull, log_q), variance = self._local(u, check=False), self.variance(u)
        fits = (np.abs(pull) < 1e140) & (np.abs(log_q) < 620) & (variance > 1e-290)
        # A zero or a NaN near the middle is the model's own, as is any negative variance.
        own = (variance < 0) | ((np.abs(u) <= 2) & ~fits)
        self._local(u[own])
        first = np.flatnonzero(~fits & ~own & (u < 0)).max(initial=-1) + 1
        last = np.flatnonzero(~fits & ~own & (u > 0)).min(initial=len(u)) - 1
        for edge, beyond in ((first, first - 1), (last, last + 1)):
            if abs(u[edge]) < 30 and abs(pull[edge]) < 1e20 and abs(log_q[edge]) < 50:
                # Nothing was about to overflow, so the rates themselves end here.
                self._local(u[[beyond]])
        return float(u[first]), float(u[last])

    @functools.cached_property
    def powers(self) -> tuple[tuple[float, float], ...]:
        """For each end: how fast the logarithms of the pull and of q grow towards it."""
        found = []
        for far in self.usable:
            pull, log_q = self._local(np.array([0.8 * far, far]))
            growth = np.log(abs(pull[1] / pull[0])) if pull.all() else 0.0
            rises = (growth, log_q[1] - log_q[0])
            found.append(tuple(_snapped(float(rise / (0.2 * abs(far)))) for rise in rises))
        return tuple((pull, q) for pull, q in found)

    def pull_and_log_q(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the slope of the integral of 2 drift/variance, and ln q.

        Beyond the usable range both go on as powers of x.
        """
        inside = np.clip(u, *self.usable)
        pull, log_q = self._local(inside)
        if (inside != u).any():
            of_pull, of_q = (np.where(u < 0, *pair) for pair in zip(*self.powers, strict=True))
            pull, log_q = pull * np.exp(of_pull * abs(u - inside)), log_q + of_q * abs(u - inside)
        return pull, log_q

    def __call__(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return k and ln q."""
        pull, log_q = self.pull_and_log_q(u)
        return self.stretch.jacobian_slope(u) - pull, log_q
