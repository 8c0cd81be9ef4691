"""Whether a few species make up most of a community."""

from dataclasses import dataclass

import numpy as np

from validate._reading._abundances import AbundancesLike, as_abundances


def s_half(x: AbundancesLike) -> int:
    """Return the least number of species that together hold more than half of the community.

    Parameters
    ----------
    x : array_like
        One abundance for each species.

    Returns
    -------
    int
        S_half. Divided by the number of species present, it is Kessler and Shnerb's evenness.

    Examples
    --------
    >>> s_half([5, 3, 1, 1])
    2
    """
    values = np.sort(np.asarray(as_abundances(x)))[::-1]
    if values.dtype.kind == "i":
        held, slack = np.cumsum(values), 0
    else:
        # Rounding must not turn exactly half into more than half.
        held = np.cumsum(values / values[0])
        slack = 1e-12 * held[-1]
    return int(np.argmax(2 * held > held[-1] + slack)) + 1


@dataclass(frozen=True)
class Verdict:
    """The side of the dominance transition, at beta = 2, on which a community lies.

    Attributes
    ----------
    phase : str
        ``"dominance"`` if the whole interval is below 2, ``"egalitarian"`` if it is above,
        and otherwise ``"undecided"``.
    beta : float
        The fitted tail exponent.
    interval : tuple of float
        Its profile interval, at confidence `level`.
    level : float
    family : str
        The law that beta comes from.
    s_half : int
        S_half of all species present, which needs no law.
    evenness : float
        S_half / S.
    caution : str or None
        Why beta may not describe these data.
    """

    phase: str
    beta: float
    interval: tuple[float, float]
    level: float
    family: str
    s_half: int
    evenness: float
    caution: str | None = None

    def __str__(self) -> str:
        low, high = self.interval
        lines = [
            f"{self.phase}: beta = {self.beta:.5g} ({100 * self.level:g}% interval {low:.5g} to "
            f"{high:.5g}, {self.family}); S_half = {self.s_half}, S_half/S = {self.evenness:.3g}"
        ]
        if self.caution:
            lines.append(f"caution: {self.caution}")
        return "\n".join(lines)
