"""The names of the phases."""

from theory._numerics.types import Real

UNDECIDED = "undecided"
MONODOMINANCE = "monodominance"
NO_STATIONARY_LAW = (
    "with mu=0 there is no stationary law: without immigration nothing holds a rare species up, "
    "so the density cannot be normalised at zero, and noise leaves all but one species below "
    "any threshold"
)


def classify(beta: Real, doubt: float = 0.0) -> str:
    """Return the phase of a tail exponent that may be off by `doubt`."""
    if doubt and abs(float(beta) - 2) <= doubt:
        return UNDECIDED
    return "egalitarian" if beta > 2 else "dominance"
