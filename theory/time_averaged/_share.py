"""The diffusion of one species' log-odds, and its stationary density on Gauss panels.

A species has the share x. The variable is ``v = ln((S - 1) x/(1 - x))``, the log-odds measured
from an equal share, so that a narrow law keeps its digits.
"""

import dataclasses
import functools
import math

import numpy as np
import scipy

from theory._numerics.errors import ConvergenceError
from theory._numerics.panels import CUMULATIVE, WEIGHTS, divided, nodes, roughness
from theory._numerics.special import log_sum

# No float64 abundance lies further out, and beyond it the density falls exactly exponentially.
REACH = 950.0
# The most by which ln density may change across a panel that holds any mass.
GENTLE = 3.0
MAX_PANELS = 20_000


@dataclasses.dataclass(frozen=True)
class Share:
    """The equation of v. Its rates are ``mu/J``, ``sigma_e^2`` and ``sigma_d^2/J``, in any unit.

    Simpson's index of the other species has ``logit y = level + tilt rarity + ln(1 - x)/2``.
    """

    S: int
    inflow: float
    noise: float
    demographic: float
    level: float = 0.0
    tilt: float = 0.0

    def logs(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return ln x and ln(1 - x)."""
        u = v - math.log(self.S - 1)
        rest = np.log1p(np.exp(-np.abs(u)))
        return np.minimum(u, 0) - rest, np.minimum(-u, 0) - rest

    def excess(self, v: np.ndarray, x: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return ``S x - 1``; `others` is 1 - x."""
        return np.where(v < 1, others * np.expm1(np.minimum(v, 1)), self.S * x - 1)

    @property
    def usual_rarity(self) -> float:
        """``sqrt(m/(x + g))`` at an equal share."""
        return math.sqrt(self.inflow / (self.noise / self.S + self.demographic))

    def rarity(self, x: np.ndarray, excess: np.ndarray) -> np.ndarray:
        """Return ``sqrt(m/(x + g))`` less its value at an equal share."""
        here, equal = (self.noise * share + self.demographic for share in (x, 1 / self.S))
        ratio = self.noise * excess / self.S / (here + np.sqrt(here) * math.sqrt(equal))
        return np.asarray(-self.usual_rarity * ratio)

    def at(self, v: np.ndarray) -> "Local":
        """Return the equation's terms at these points."""
        log_x, log_others = self.logs(v)
        x, others = np.exp(log_x), np.exp(log_others)
        excess = self.excess(v, x, others)
        logit = self.level + self.tilt * self.rarity(x, excess) + log_others / 2
        y, noise = scipy.special.expit(logit), self.noise * x * others
        # Both are times x (1 - x), which keeps them finite.
        drift = (self.demographic * (x - others) - noise * (1 - y)) / 2 - self.inflow * excess
        variance = noise * (1 + y) + self.demographic
        log_variance = np.log(variance) - log_x - log_others
        return Local(x, others, excess, y, 2 * drift / variance, log_variance)

    def density_slope(self, v: np.ndarray) -> np.ndarray:
        """Return the slope in v of the logarithm of the density of x."""
        at = self.at(v)
        x, y, noise = at.x, at.y, self.noise * at.x * at.others
        here = self.noise * x + self.demographic
        rarer = math.sqrt(self.inflow) / np.sqrt(here) * (noise / here)
        logit_slope = -(self.tilt * rarer + x) / 2
        widening = noise * ((at.others - x) * (1 + y) + y * (1 - y) * logit_slope)
        return np.asarray(at.slope - widening / (noise * (1 + y) + self.demographic))

    def rates(self) -> tuple[float, float]:
        """Return how fast ln density falls far out on the left, and on the right."""
        shape = 2 * self.inflow / self.demographic if self.demographic else math.inf
        return shape, shape * (self.S - 1)

    def first_edges(self) -> np.ndarray:
        """Return panels that double in width from an equal share outwards."""
        width = math.sqrt((self.noise + self.demographic * self.S) / (self.inflow * self.S))
        reach = [REACH] * 2
        if not self.demographic:
            # The slope grows exponentially, and must stay within float64.
            odds, steep = math.log(self.S - 1), math.log(self.inflow / self.noise)
            reach = [680 - odds - max(steep, 0), 680 + odds - max(steep + odds, 0)]
        steps = min(width, 1) * 2.0 ** np.arange(11 - math.floor(math.log2(min(width, 1))))
        left, right = (np.append(steps[steps < end], end) for end in reach)
        return np.concatenate([-left[::-1], [0], right])


@dataclasses.dataclass(frozen=True)
class Local:
    """x, 1 - x, ``S x - 1``, y, twice the drift over the variance, and ln variance."""

    x: np.ndarray
    others: np.ndarray
    excess: np.ndarray
    y: np.ndarray
    slope: np.ndarray
    log_variance: np.ndarray


def _rough(values: np.ndarray) -> np.ndarray:
    """Tell on which panels the last terms of the Legendre series still matter."""
    return np.asarray(roughness(values) > 1e-11 * (1 + np.abs(values).max(axis=1)))


class Table:
    """The zero-flux density of v at the nodes of the panels between `edges`, one of which is 0.

    A panel that lies `depth` nats below the peak holds no mass.
    """

    def __init__(self, share: Share, edges: np.ndarray, depth: float) -> None:
        self.share, self.edges, self.half = share, edges, np.diff(edges) / 2
        self.v = nodes(edges)
        self.local = share.at(self.v)
        rise, centre = self.local.slope @ WEIGHTS * self.half, np.searchsorted(edges, 0)
        # Summed outwards, since the far panels are huge.
        left, right = -np.cumsum(rise[:centre][::-1])[::-1], np.cumsum(rise[centre:])
        self.potential = np.concatenate([left, [0], right])
        self._at_edges = log = self.potential - share.at(edges).log_variance
        self._alive = np.maximum(log[:-1], log[1:]) > log.max() - depth
        partial = self.local.slope @ CUMULATIVE * self.half[:, None]
        self._log = self.potential[:-1, None] + partial - self.local.log_variance

    def pieces(self, everywhere: bool) -> np.ndarray:
        """Return into how many parts to cut each panel.

        That resolves the density where there is mass, and if asked its logarithm `everywhere`.
        """
        local = self.local
        rough = _rough(local.slope * self.half[:, None]) | _rough(local.log_variance)
        # Moments weigh the density by powers of x, which must be resolved too.
        wide = (self.half > 1) & (local.x[:, -1] * self.share.S > 1e-20)
        wide &= local.others[:, 0] > 1e-20
        steep = np.ceil(np.ptp(self._log, axis=1) / GENTLE).clip(1 + (rough | wide), 8)
        return np.where(self._alive, steep, 1 + (rough & everywhere)).astype(int)

    @functools.cached_property
    def _log_masses(self) -> tuple[np.ndarray, np.ndarray]:
        inside = self._log + np.log(self.half[:, None] * WEIGHTS)
        ends = self._at_edges[[0, -1]] - np.log(self.share.rates())
        return np.where(self._alive[:, None], inside, -np.inf), ends

    @functools.cached_property
    def log_total(self) -> float:
        """The logarithm of the normalisation."""
        return log_sum(np.append(*self._log_masses))

    @functools.cached_property
    def masses(self) -> tuple[np.ndarray, np.ndarray]:
        """Each node's probability, and that beyond each end."""
        inside, ends = self._log_masses
        return np.exp(inside - self.log_total), np.exp(ends - self.log_total)

    def mean(self, values: np.ndarray) -> float:
        """Return the mean of a function, given at the nodes, that is constant beyond the ends."""
        inside, ends = self.masses
        return float(np.vdot(inside, values) + ends[0] * values[0, 0] + ends[1] * values[-1, -1])


def tabulate(
    share: Share, depth: float, edges: np.ndarray | None = None, everywhere: bool = False
) -> Table:
    """Return the table on `edges`, cut finer until it is resolved as `Table.pieces` says."""
    edges = share.first_edges() if edges is None else edges
    while len(edges) < MAX_PANELS:
        table = Table(share, edges, depth)
        pieces = table.pieces(everywhere)
        if pieces.max() == 1:
            return table
        edges = divided(edges, pieces)
        if len(edges) == len(table.edges):
            # Float64 has no number between these edges.
            break
    raise ConvergenceError(f"the odds closure's law was not resolved on {MAX_PANELS:,} panels")
