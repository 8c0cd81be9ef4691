"""The names of the phases."""

from typing import Any

UNDECIDED = "undecided"
MONODOMINANCE = "monodominance"
NO_STATIONARY_LAW = (
    "with mu=0 there is no stationary law: without immigration nothing holds a rare species up, "
    "so the density cannot be normalised at zero, and noise leaves all but one species below "
    "any threshold"
)


def classify(beta: Any, doubt: float = 0.0) -> str:
    """Return the phase of a tail exponent that may be off by `doubt`."""
    if doubt and abs(beta - 2) <= doubt:
        return UNDECIDED
    return "egalitarian" if beta > 2 else "dominance"
