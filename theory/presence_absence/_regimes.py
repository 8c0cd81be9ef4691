"""The three regimes, and the order parameters that tell them apart."""

import numpy as np

COEXISTENCE, PARTIAL, NOISY, UNDECIDED = "coexistence", "partial", "noisy", "undecided"
# The mean occupancy above which species coexist: the paper's 19 of 20.
NEARLY_ALL = 0.95
# The share of its largest possible value above which freezing makes coexistence partial.
FROZEN = 0.5


def composite(richness: np.ndarray, freezing: np.ndarray, S: int, gamma: float) -> np.ndarray:
    """Return the paper's order parameter C: -1 in coexistence, 0 if frozen, up to 1 if noisy."""
    scale = np.where(richness < gamma, gamma, S - gamma)
    return (1 - freezing) * (gamma - richness) / scale


def by_probability(coexistence: float, noisy: float, level: float) -> str:
    """Return the regime whose probability reaches `level`; if neither does, it is partial."""
    return COEXISTENCE if coexistence >= level else NOISY if noisy >= level else PARTIAL


def by_occupancy(mean: float, frozen: float) -> str:
    """Return the regime from the mean occupancy, and the freezing over its largest value."""
    return COEXISTENCE if mean > NEARLY_ALL else PARTIAL if frozen > FROZEN else NOISY


def agreed(labels: set[str]) -> str:
    """Return the one label that every value within the errors gives, if there is one."""
    return next(iter(labels)) if len(labels) == 1 else UNDECIDED
