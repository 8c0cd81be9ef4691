"""Panels on which ``f'' - k f' = rate q f`` can be solved to rounding, for a set of rates.

On a gentle panel the solutions change little, and a power series in the rate gives them. On a
steep one they part so fast that each follows its own smooth asymptotic form. Any other is cut.
"""

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from theory._numerics.errors import RefusalError
from theory._numerics.panels import CUMULATIVE, WEIGHTS, divided, nodes, roughness
from theory.diffusion._coefficients import Coefficients
from theory.diffusion._ends import Range

MAX_PANELS = 20_000
# In nats across one panel.
GENTLE, STEEP = 6.0, 80.0


class TooFine(RefusalError):
    """The rates need more panels than are allowed."""


@dataclasses.dataclass(frozen=True, eq=False)
class Mesh:
    """Panels, with k and ln q at their nodes; `cut` tells on which sides they stop early."""

    edges: np.ndarray
    k: np.ndarray
    log_q: np.ndarray
    steep: np.ndarray
    # The size against which u is rounded on each panel.
    grain: np.ndarray
    cut: tuple[bool, bool]

    @property
    def half(self) -> np.ndarray:
        """Half of each panel's width."""
        return np.diff(self.edges) / 2

    @property
    def rise(self) -> np.ndarray:
        """The change of ln s across each panel."""
        return np.asarray(self.k @ WEIGHTS * self.half)

    def index(self, u: float) -> int:
        """Return which edge is at u."""
        return int(np.abs(self.edges - u).argmin())

    def facing(self, side: int) -> "Mesh":
        """Return the mesh as it is met from the lower side, 0, or from the upper, 1."""
        if not side:
            return self
        k, log_q = -self.k[::-1, ::-1], self.log_q[::-1, ::-1]
        steep, grain, cut = self.steep[::-1], self.grain[::-1], (self.cut[1], self.cut[0])
        return Mesh(-self.edges[::-1], k, log_q, steep, grain, cut)

    def splittable(self) -> np.ndarray:
        """Tell which panels float64 can still halve."""
        return self.half > 1e-14 * self.grain


@dataclasses.dataclass(frozen=True)
class Trim:
    """Leave out what lies `depth` nats beyond the `core`.

    The nats are those by which the far side's effect on the core fades; or with `arrivals`, those
    by which the chance of getting there does.
    """

    core: tuple[float, float]
    depth: float
    arrivals: bool = False

    def kept(
        self, within: Range, edges: np.ndarray, k: np.ndarray, gap: np.ndarray
    ) -> tuple[int, int]:
        """Return the first and the last edge to keep; `gap` is how fast the solutions part."""
        counts = []
        for outward, beyond in ((-1, edges[1:] <= self.core[0]), (1, edges[:-1] >= self.core[1])):
            fading = (outward * k + gap) / 2 if self.arrivals else np.maximum(gap, np.abs(k) / 4)
            nats = (fading.min(axis=1) * np.diff(edges))[beyond][::outward]
            counts.append(int((np.cumsum(nats)[:-1] > self.depth).sum()))
        for side, bound in enumerate(within.bounds):
            # Paths come back at once from a regular end, however fast they seem to leave in u.
            counts[side] *= bound.tail is None or bound.tail.kind != "regular"
        return counts[0], len(edges) - 1 - counts[1]


def first_edges(within: Range, points: Iterable[float], fastest: float = 0.0) -> np.ndarray:
    """Return edges at these points, and ever closer around each, down to the local scale."""
    coefficients, (low, high) = within.coefficients, (bound.u for bound in within.bounds)
    doubling = np.outer([-1, 1], 2.0 ** np.arange(31)).ravel()
    tenths = np.append(np.outer([-1, 1], 10.0 ** -np.arange(1, 10)), 0)
    parts = [np.array([low, 0, high]), doubling, np.add.outer(coefficients.marks, tenths).ravel()]
    places = np.array([u for u in points if low <= u <= high])
    k, log_q = coefficients(places)
    with np.errstate(over="ignore"):
        speeds = 1 + np.abs(k) + np.sqrt(fastest) * np.exp(log_q / 2)
    for u, speed in zip(places, speeds, strict=True):
        least = (
            max(4 / speed, 1e-13 * float(coefficients.stretch.grain(u)))
            if low < u < high or speed < 1e9
            else 1
        )
        steps = least * 2.0 ** np.arange(max(math.ceil(-math.log2(least)), 0) + 1)
        parts += [u - steps, np.array([u]), u + steps]
    edges = np.unique(np.concatenate(parts))
    return edges[(edges >= low) & (edges <= high)]


def _smooth(
    half: np.ndarray, grain: np.ndarray, k: np.ndarray, log_q: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Tell where series hold k and ln q, and return the error that rounding alone explains."""
    rise, blur = k * half[:, None], 4e-15 * grain / half
    of_k = 1e-13 * (1 + np.abs(rise).max(axis=1)) + blur * np.ptp(rise, axis=1)
    of_q = 1e-13 + 2e-15 * np.abs(log_q).max(axis=1) + blur * np.ptp(log_q, axis=1)
    return (roughness(rise) <= of_k) & (roughness(log_q) <= of_q), of_k + of_q


def _check_regular(coefficients: Coefficients, mesh: Mesh, stuck: np.ndarray) -> None:
    """Refuse if the panels that cannot be halved any more are not negligible."""
    size = np.maximum(np.abs(mesh.k), np.exp(mesh.log_q / 2)).max(axis=1) * mesh.half
    if (singular := stuck & (size > 1e-7)).any():
        x = coefficients.stretch.x(mesh.edges[:-1][singular][0])
        raise ValueError(
            f"the rates are singular at {x:.6g}, inside the support: pass support=(low, high)"
        )


def build(within: Range, edges: np.ndarray, rates: np.ndarray, trim: Trim | None = None) -> Mesh:
    """Return a mesh that has these `edges` among its own, and serves all these `rates`."""
    least, most = float(rates.real.min()), float(np.abs(rates).max())
    while True:
        k, log_q = within.coefficients(nodes(edges))
        with np.errstate(over="ignore"):
            q = np.exp(log_q)
            gap = np.sqrt((k**2 + 4 * least * q).clip(0, 1e300))
            if trim is not None:
                first, last = trim.kept(within, edges, k, gap)
                edges = edges[first : last + 1]
                k, log_q, q, gap = (values[first:last] for values in (k, log_q, q, gap))
            width = np.diff(edges)
            # A solution may change its sign only once on a panel, so that zeros can be counted.
            waves = most * q * (4 if least < 0 else 1)
            size = (np.abs(k) / 2 + np.sqrt(k**2 / 4 + waves)).max(axis=1) * width
        grain = within.coefficients.stretch.grain(np.maximum(-edges[:-1], edges[1:]))
        smooth, blur = _smooth(width / 2, grain, k, log_q)
        spread, slowest = np.ptp(log_q, axis=1), gap.min(axis=1)
        steep = (
            smooth & (slowest * width >= STEEP) & (gap.max(axis=1) <= 2 * slowest) & (spread <= 3)
        )
        gentle = smooth & (size <= GENTLE) & (spread <= GENTLE)
        log_s = k[gentle] @ CUMULATIVE * width[gentle, None] / 2
        logs = np.stack([log_s, log_q[gentle] - log_s])
        shapes = np.exp(logs - logs.max(axis=2, keepdims=True))
        gentle[gentle] = roughness(shapes).max(axis=0) <= 1e-13 + 3 * blur[gentle]
        cut = (edges[0] > within.bounds[0].u, edges[-1] < within.bounds[1].u)
        mesh = Mesh(edges, k, log_q, steep, grain, cut)
        wanted = ~(steep | gentle)
        if not (wanted & mesh.splittable()).any():
            _check_regular(within.coefficients, mesh, wanted & (~smooth | (size > GENTLE)))
            return mesh
        # Where no part can become steep, go straight to gentle ones.
        direct = smooth & (gap.max(axis=1) * width < 2 * STEEP) & (spread <= GENTLE)
        pieces = np.where(direct, np.ceil(size / GENTLE).clip(2, 16), np.where(spread > 24, 4, 2))
        pieces = np.where(wanted & mesh.splittable(), pieces, 1).astype(int)
        if pieces.sum() > MAX_PANELS:
            raise TooFine(
                f"the drift and the variance need over {MAX_PANELS:,} panels here, the limit: "
                "narrow the support=(low, high), or simulate"
            )
        edges = divided(edges, pieces)
