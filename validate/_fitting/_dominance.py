"""Whether a few species make up most of a community."""

from dataclasses import dataclass

import numpy as np

from validate._reading._abundances import AbundancesLike, as_abundances


def s_half(x: AbundancesLike) -> int:
    """Return the least number of species that together hold more than half of the community.

    It measures dominance without any fitted law: a small number means that a few species dominate.

    Parameters
    ----------
    x : array_like
        One abundance for each species, in any order.

    Returns
    -------
    int
        S_half. Divided by the number of species present, it is Kessler and Shnerb's evenness.

    Raises
    ------
    ValueError
        If an abundance is negative or not a finite number, or all are zero.

    Examples
    --------
    The commonest species holds exactly half, so it takes two.

    >>> import validate
    >>> validate.s_half([5, 3, 1, 1])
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

    `Fit.verdict` and `Ranking.verdict` return it. Beta is the exponent of a *power-law tail*, in
    which large abundances n have a probability like ``n**-beta``. Below 2, a few species make up
    most of a large community. Print it for a summary.

    Attributes
    ----------
    phase : str
        ``"dominance"`` if the whole interval is below 2, ``"egalitarian"`` if it is above,
        and otherwise ``"undecided"``. Without a power-law tail, S_half alone decides. It is never
        ``"egalitarian"`` if S_half is at most the square root of the number of species.
    beta : float or None
        The tail's exponent; None if the data show no power-law tail.
    interval : tuple of float, or None
        Its interval, at confidence `level`.
    level : float
        The confidence that was asked for, such as 0.95.
    family : str
        The law that beta comes from, or else the best of the usual families without such a tail.
    s_half : int
        S_half, the fewest species that hold over half the total. It is of all species present,
        and needs no law.
    evenness : float
        S_half over the number of species present.
    caution : str or None
        Why there is no beta, or why it may not describe these data.
    lower : float or None
        The abundance from which on beta was fitted, if rarer species were left out.
    """

    phase: str
    beta: float | None
    interval: tuple[float, float] | None
    level: float
    family: str
    s_half: int
    evenness: float
    caution: str | None = None
    lower: float | None = None

    def __str__(self) -> str:
        tail = "no power-law tail"
        if self.interval is not None:
            low, high = self.interval
            source = self.family + (f" from {self.lower:g} on" if self.lower else "")
            ends = f"{100 * self.level:g}% interval {low:.5g} to {high:.5g}"
            tail = f"beta = {self.beta:.5g} ({ends}, {source})"
        lines = [f"{self.phase}: {tail}; S_half = {self.s_half}, S_half/S = {self.evenness:.3g}"]
        if self.caution:
            lines.append(f"caution: {self.caution}")
        return "\n".join(lines)
