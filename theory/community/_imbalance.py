"""The product closure's warning signs: the flux that its law leaves unbalanced."""

import itertools
from typing import NamedTuple

import numpy as np

from theory._distributions.tables import peaks
from theory._numerics.convolution import LogSequence
from theory._numerics.special import log_sum
from theory.community._fluxes import band
from theory.community._rates import CommunityRates

# A sum takes at most so many states, evenly spread over the totals.
MAX_CELLS = 3_000_000
# docs/community.md has the measurements behind these.
HIGH, HIGH_WHEN_RARE, HIGH_SHIFT = 0.005, 0.06, 0.004
# The odds of two wells are taken to be off by up to this many times the imbalance between them.
ODDS_PER_IMBALANCE = 4
DOUBT = "the product closure is not to be trusted here"


class Imbalance(NamedTuple):
    """The closure's three warning signs."""

    # The unbalanced share of the flux between all states (n, J), and between n = 0 and 1.
    overall: float
    when_rare: float
    # How much probability may belong in another well of the total.
    shift: float

    def doubt(self, quantity: str) -> str:
        """Return why the closure's "sad" or "richness" may be poor, or nothing."""
        if self.overall > HIGH:
            sign = f"its imbalance is {self.overall:.2g}, above {HIGH:g}"
        elif self.shift > HIGH_SHIFT:
            sign = (
                "the total has two stable states, and the imbalance between them blurs their odds"
            )
        elif quantity == "richness" and self.when_rare > HIGH_WHEN_RARE:
            # Invasions and extinctions are few among all events, but they alone set the richness.
            sign = (
                f"the imbalance of its invasions and extinctions is {self.when_rare:.2g}, above "
                f"{HIGH_WHEN_RARE:g}"
            )
        else:
            return ""
        advice = "Try method='by-richness', and check it by simulation (sim.simulate)"
        return f"{DOUBT}: {sign}. {advice}"


class Law(NamedTuple):
    """The weights ``f(n) h(J - n) g(J)``, and their marginal on the totals of g."""

    f: LogSequence
    h: LogSequence
    g: LogSequence
    log_total: np.ndarray


def log_fluxes(rates: CommunityRates, law: Law, size: int, first: int, stop: int) -> np.ndarray:
    """Return ln of the births into, and the deaths out of, the states with 0 < n < `size`.

    The totals are a sample of those from entry `first` to `stop` of g.
    """
    f, h, g, _ = law
    stride = (stop - first) * size // MAX_CELLS + 1
    columns, n = np.arange(first, stop, stride), np.arange(1, size)[:, None]
    log_h = band(h, range(1, size), range(g.start + first, g.start + stop))[:, ::stride]
    with np.errstate(divide="ignore"):
        return np.array(
            [
                log_h
                + f.log[n - k]
                + g.log[columns - k]
                + np.log(rate(n - k, g.index[columns - k]))
                for k, rate in ((1, rates.birth), (0, rates.death))
            ]
        )


def _unbalanced(both: np.ndarray, axis: int | tuple[int, int] = (0, 1)) -> np.ndarray:
    up, down = np.exp(both - both.max(axis=0).max(axis=axis))
    return np.asarray(np.abs(up - down).sum(axis=axis) / (up + down).sum(axis=axis))


def _shift(rates: CommunityRates, law: Law) -> float:
    """Estimate the mass that may be in the wrong one of two wells, where species help each other.

    Their odds are set on the barrier, which carries too little flux to count in the imbalance. A
    barrier that a single invader crosses is in n, where f follows it, and does no harm.
    """
    log, worst = law.log_total, 0.0
    for low, high in itertools.pairwise(peaks(log)):
        barrier = low + int(log[low:high].argmin())
        if np.diff(law.g.log[max(barrier - 1, 0) : barrier + 2], 2).max(initial=0) < 1e-9:
            continue
        between = _unbalanced(log_fluxes(rates, law, law.f.stop, low + 1, high + 1), 0)
        error = ODDS_PER_IMBALANCE * between.mean() * (high - low)
        odds = -abs(log_sum(log[:barrier]) - log_sum(log[barrier:]))
        worst = max(worst, np.exp(min(odds + error, 0)) * -np.expm1(-error))
    return float(worst)


def imbalance(rates: CommunityRates, law: Law, size: int) -> Imbalance:
    """Return the warning signs of a law whose mass lies below the abundance `size`."""
    held = np.flatnonzero(law.log_total > law.log_total[1:].max() - 25)
    bulk = log_fluxes(rates, law, size, max(held[0], 1), min(held[-1] + 2, len(law.log_total)))
    return Imbalance(float(_unbalanced(bulk)), float(_unbalanced(bulk[:, :1])), _shift(rates, law))
