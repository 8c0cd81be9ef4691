"""The product closure's warning signs: the flux that its law leaves unbalanced."""

import itertools
from typing import NamedTuple

import numpy as np

from theory._distributions.tables import peaks
from theory._numerics.convolution import LogSequence
from theory._numerics.special import log_sum
from theory.community._rates import CommunityRates

# A sum takes at most so many states, evenly spread over the totals.
MAX_CELLS = 3_000_000
# Of more states than this, the overall imbalance takes a sample: about so many totals and
# abundances, and every state in which the species, or the rest, has at most so few individuals.
SAMPLED_FROM, TOTALS, ABUNDANCES, FEW = 200_000, 100, 300, 48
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


def _log_fluxes_at(rates: CommunityRates, law: Law, n: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Return ln of the births into, and the deaths out of, each state; `at` counts g's entries."""
    f, h, g, _ = law
    total = g.start + at
    log_h = np.pad(h.log, 1, constant_values=-np.inf).take(total - n - h.start + 1, mode="clip")
    both = (1, rates.birth), (0, rates.death)
    with np.errstate(divide="ignore"):
        logs = [f.log[n - k] + g.log[at - k] + np.log(rate(n - k, total - k)) for k, rate in both]
    return np.asarray(log_h + logs)


def log_fluxes(rates: CommunityRates, law: Law, size: int, first: int, stop: int) -> np.ndarray:
    """Return ln of the births into, and the deaths out of, the states with 0 < n < `size`.

    The totals are a sample of those from entry `first` to `stop` of g.
    """
    stride = (stop - first) * size // MAX_CELLS + 1
    return _log_fluxes_at(rates, law, np.arange(1, size)[:, None], np.arange(first, stop, stride))


def _sampled_fluxes(rates: CommunityRates, law: Law, n: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Return such fluxes for a sample of the states, each times how many it stands for."""
    at, stride = at[:: len(at) // TOTALS + 1], len(n) // ABUNDANCES + 1
    total, few, many = law.g.start + at, n[n <= FEW], n[n > FEW][stride // 2 :: stride]
    rows = np.append(few, many)[:, None]
    beside_many = _log_fluxes_at(rates, law, rows, at)
    beside_many[:, len(few) :] += np.log(stride)
    beside_many[:, total - rows <= FEW] = -np.inf
    rows = total - np.arange(FEW + 1)[:, None]
    beside_few = _log_fluxes_at(rates, law, rows.clip(1, n[-1]), at)
    beside_few[:, (rows < 1) | (rows > n[-1])] = -np.inf
    return np.hstack([beside_many, beside_few])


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


def _held(log: np.ndarray) -> np.ndarray:
    """Return the entries past the first that hold mass, or follow one that does."""
    held = log > log[1:].max() - 25
    return np.flatnonzero(held[1:] | held[:-1]) + 1


def imbalance(rates: CommunityRates, law: Law, log_sad: np.ndarray) -> Imbalance:
    """Return the warning signs of a law, which has this SAD."""
    n, at = _held(log_sad), _held(law.log_total)
    if len(n) * len(at) > SAMPLED_FROM:
        bulk = _sampled_fluxes(rates, law, n, at)
    else:
        bulk = _log_fluxes_at(rates, law, n[:, None], at)
    rare = _log_fluxes_at(rates, law, np.ones((1, 1), int), np.arange(at[0], at[-1] + 1))
    return Imbalance(float(_unbalanced(bulk)), float(_unbalanced(rare)), _shift(rates, law))
