"""The paper's regimes, read off any SAD."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

from theory._distributions.base import Discrete
from theory._numerics.precision import Precise

UNDECIDED = "undecided"


@dataclasses.dataclass(frozen=True)
class Regime:
    """A community's regime, as `Island.regime` and `Community.regime` return it.

    It prints as a label such as "IIIb": the modality, and then the richness. Either is "undecided"
    where a simulation's errors do not settle it, and so then is the label.

    Attributes
    ----------
    modality : str
        Where the species abundance distribution has peaks. "I": one peak, above zero. "II": a peak
        at zero and one above. "III": falling from zero. "IV": two or more peaks above zero.
    richness : str
        How many of the S species are present on average. "a": at least S - 1/2. "c": below 3/2.
        "b": between them.
    """

    modality: str
    richness: str

    def __str__(self) -> str:
        undecided = UNDECIDED in (self.modality, self.richness)
        return UNDECIDED if undecided else self.modality + self.richness


class Correlations(NamedTuple):
    """How abundances vary together, from `Island.correlations` or `Community.correlations`.

    It is a named tuple of two Pearson correlations, each from -1 to 1.

    Attributes
    ----------
    pair : float
        The correlation between the abundances of two species. Competition makes it negative.
    total : float
        The correlation between one species' abundance and the total, which includes it.
    """

    pair: float
    total: float


def correlations(S: int, species_variance: float, total_variance: float) -> Correlations:
    """Return both correlations; by symmetry the two variances fix them."""
    ratio = total_variance / (S * species_variance)
    return Correlations((ratio - 1) / (S - 1), (ratio / S) ** 0.5)


def modality(modes: Sequence[int]) -> str:
    """Return the class, "I" to "IV", of a SAD that peaks at `modes`."""
    above = sum(mode > 0 for mode in modes)
    return "IV" if above > 1 else "III" if not above else "II" if 0 in modes else "I"


def classify(sad: Discrete[float | Precise], S: int) -> Regime:
    """Return the regime of a theoretical or a simulated SAD."""
    shape = modality(sad.modes())
    mean, doubt = S * float(sad.sf(0)), S * sad._doubt(0)
    classes = {
        "a" if x >= S - 0.5 else "c" if x < 1.5 else "b" for x in (mean - doubt, mean + doubt)
    }
    return Regime(
        shape if shape == "IV" or sad._modes_settled() else UNDECIDED,
        classes.pop() if len(classes) == 1 else UNDECIDED,
    )
