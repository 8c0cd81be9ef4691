"""Where a diffusion starts: a point, or a distribution, as masses and a density in u."""

import dataclasses
import math
from collections.abc import Callable
from typing import Protocol, cast, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from theory._core.parameters import Domain
from theory._distributions.base import Distribution
from theory._numerics.errors import RefusalError
from theory._numerics.panels import WEIGHTS, divided, nodes, roughness
from theory.diffusion._ends import Range
from theory.diffusion._mesh import first_edges

MAX_POINTS, MAX_PIECES = 2000, 6000
_LEVELS = np.array([1e-15, 1e-10, 1e-6, 1e-3, 0.05, 0.25])


@runtime_checkable
class Law(Protocol):
    """A distribution of this package, or a frozen one of SciPy's."""

    def cdf(self, x: ArrayLike, /) -> ArrayLike: ...
    def sf(self, x: ArrayLike, /) -> ArrayLike: ...
    def ppf(self, q: ArrayLike, /) -> ArrayLike: ...


@dataclasses.dataclass(frozen=True, eq=False)
class Start:
    """The first law: `atoms` in x, and a `density` in u that is smooth between its `edges`.

    `lumps`, in u, hold what the density misses, as where x is too near an end for float64.
    """

    atoms: dict[float, float]
    lumps: dict[float, float] = dataclasses.field(default_factory=dict)
    density: Callable[[np.ndarray], np.ndarray] | None = None
    edges: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(0))
    accuracy: float = 0.0

    def at_nodes(self, edges: np.ndarray) -> np.ndarray:
        """Return the density at the nodes of panels that have its own edges among theirs."""
        u = nodes(edges)
        values = np.zeros_like(u)
        if self.density is not None:
            inside = (edges[:-1] >= self.edges[0]) & (edges[1:] <= self.edges[-1])
            values[inside] = self.density(u[inside])
        return values


def _of_states(law: Law, pmf: Callable[[np.ndarray], np.ndarray]) -> Start:
    first, last = np.asarray(law.ppf([1e-15, 1 - 1e-15]), float)
    if not last - first < MAX_POINTS:
        raise RefusalError(f"start spreads over more than {MAX_POINTS:,} states, the limit")
    states = np.arange(first, last + 1)
    masses = np.asarray(pmf(states), float)
    if abs(masses.sum() - 1) > 1e-10:
        raise ValueError("start is not allowed: a discrete one must live on whole numbers")
    return Start({float(x): float(m) for x, m in zip(states, masses, strict=True) if m})


def _of_density(whole: Range, law: Law, pdf: Callable[[np.ndarray], np.ndarray]) -> Start:
    stretch = whole.coefficients.stretch
    atoms = dict(getattr(law, "atoms", {}))
    if math.isfinite(stretch.low) and (held := float(np.asarray(law.cdf(stretch.low)))) > 1e-12:
        atoms.setdefault(stretch.low, held)
    if sum(atoms.values()) > 1 - 1e-15:
        return Start(atoms)

    def density(u: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = np.asarray(pdf(stretch.x(u)), float) * np.exp(stretch.log_jacobian(u))
        return np.where(np.isfinite(values), values, 0)

    quantiles = np.asarray(law.ppf(np.concatenate([[0, 0.5, 1], _LEVELS, 1 - _LEVELS])), float)
    marks = stretch.t(quantiles.clip(stretch.low, stretch.high))
    # Beyond this, x is too near a finite end to tell from it.
    u = np.arange(whole.coefficients.usable[0], whole.coefficients.usable[1] + 0.1, 0.25)
    u = u[np.exp(stretch.log_jacobian(u)) > 1e-13 * np.abs(stretch.x(u))]
    first, last = np.clip(marks[[0, 2]], u[0], u[-1])
    edges = np.concatenate([first_edges(whole, []), marks, u[::16]])
    edges = np.unique(edges.clip(first, last))
    for _ in range(60):
        values, half, x = density(nodes(edges)), np.diff(edges) / 2, stretch.x(edges)
        below, above = (np.asarray(side(x), float) for side in (law.cdf, law.sf))
        for place, mass in atoms.items():
            below, above = below - mass * (x >= place), above - mass * (x < place)
        missed = (
            np.where(below[1:] < 0.5, np.diff(below), -np.diff(above)) - values @ WEIGHTS * half
        )
        top = values.max(axis=1)
        blur = 1e-15 * (np.abs(x) * np.exp(-stretch.log_jacobian(edges)) + np.abs(edges))
        allowed = 1e-13 + 20 * np.maximum(blur[1:], blur[:-1]) * top
        rough = (roughness(values) * half > allowed) | (np.abs(missed) > 100 * allowed)
        # Far tails keep their relative accuracy too, since they carry the moments.
        rough |= (
            (top > 1e-290)
            & (values.min(axis=1) < 1e-3 * top)
            & (half > 1e-6 * np.ptp(marks[[8, 14]].clip(first, last)))
        )
        rough &= half > 1e-13 * stretch.grain(edges[1:])
        if not rough.any():
            break
        if len(edges) > MAX_PIECES:
            raise RefusalError(f"start's density needs over {MAX_PIECES:,} panels, the limit")
        edges = divided(edges, 1 + rough)
    lumps = np.append(missed, 0)
    lumps[[0, -1]] += below[0], above[-1]
    live = np.flatnonzero((top > 0) | (np.abs(lumps[:-1]) > 1e-12) | (np.abs(lumps[1:]) > 1e-12))
    kept = {float(u): float(m) for u, m in zip(edges, lumps, strict=True) if abs(m) > 1e-12}
    accuracy = np.abs(lumps[np.abs(lumps) <= 1e-12]).sum() + getattr(law, "accuracy", 0)
    return Start(atoms, kept, density, edges[live[0] : live[-1] + 2], float(accuracy))


def read_start(whole: Range, start: object) -> Start:
    """Return a user's point or distribution, or say what is wrong with it."""
    stretch = whole.coefficients.stretch
    if not isinstance(start, Law):
        return Start({float(Domain(stretch.low, stretch.high).check("start", start)): 1.0})
    law = cast(Law, start._float64()) if isinstance(start, Distribution) else start
    below = law.cdf(np.nextafter(stretch.low, -math.inf)) if math.isfinite(stretch.low) else 0
    above = law.sf(stretch.high) if math.isfinite(stretch.high) else 0
    if np.ndim(law.ppf(0.5)):
        raise ValueError("start is not allowed: it must be one distribution, not an array of them")
    if not (outside := float(np.asarray(below) + np.asarray(above))) <= 1e-12:
        raise ValueError(
            f"start is not allowed: {outside:.3g} of its mass is outside the support, "
            f"({stretch.low:g}, {stretch.high:g})"
        )
    if hasattr(law, "pmf") and not hasattr(getattr(law, "dist", None), "pdf"):
        found = _of_states(law, law.pmf)
    elif hasattr(law, "pdf"):
        found = _of_density(whole, law, law.pdf)
    else:
        raise ValueError("start is not allowed: a distribution needs a pdf or a pmf")
    inside = {x: m for x, m in found.atoms.items() if stretch.low <= x <= stretch.high}
    return dataclasses.replace(found, atoms=inside)
