"""A rough map of where a community spends its time, from its rates alone.

It lets k equal species grow together from nothing, and weighs each state by the product of birth
over death rates on the way. That is no solution, but it tells a deep basin from a shallow one.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy

if TYPE_CHECKING:
    from theory.community import Community
    from theory.community._written_rates import WrittenRates


def counts_to(last: int, points: int) -> np.ndarray:
    """Return 0 to `last`: all of them, or the small ones and an even choice of the rest."""
    spread = np.append(np.geomspace(1, last, points // 4), np.linspace(0, last, points))
    return np.unique(spread.round())


def abundances(model: "Community") -> np.ndarray:
    """Return abundances from zero to well beyond where growth ends."""
    return counts_to(int(min(2 * model._surveyed[1].abundance + 50, model._rates.most)), 400)


def log_ratios(rates: "WrittenRates", n: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Return the log of the rate of a step up from this state, over that of the step back."""
    with np.errstate(all="ignore"):
        up = np.log(rates.rate("birth", n, total, far=True))
        ratios = up - np.log(rates.rate("death", n + 1, total + 1, far=True))
    return np.where(np.isfinite(ratios), ratios, -np.inf)


def log_weights(n: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """Return the log of the time in each stretch ``(n[i], n[i + 1]]``, over that at zero."""
    widths = np.diff(n)
    return np.asarray(np.cumsum(ratios * widths, axis=-1) + np.log(widths))


def middles(n: np.ndarray) -> np.ndarray:
    """Return the abundance that stands for the steps up from each of `n` to the next."""
    return np.asarray((n[:-1] + n[1:] - 1) // 2)


class Landscape(NamedTuple):
    """The `share` of time with so many species `present` (rows) at each `abundance` (columns)."""

    present: np.ndarray
    abundance: np.ndarray
    share: np.ndarray

    def likeliest(self) -> tuple[int, int]:
        """Return the likeliest number of species present, and their median abundance."""
        row = self.share.sum(axis=1).argmax()
        below = self.share[row].cumsum()
        return int(self.present[row]), int(self.abundance[below.searchsorted(below[-1] / 2)])

    def event_rate(self, rates: "WrittenRates") -> float:
        """Return the mean rate of events, half of which are births."""
        rows, columns = np.nonzero(self.share > 1e-30)
        k, n = self.present[rows], self.abundance[columns]
        own, absent = (rates.rate("birth", m, k * n, far=True) for m in (n, 0))
        births = np.nan_to_num(k * own + (rates.S - k) * absent, posinf=0)
        return float(2 * self.share[rows, columns] @ births) or float(rates.birth(0, 0))


def landscape(model: "Community") -> Landscape:
    """Return the map of a community."""
    S, rates = model._species, model._rates
    n, present = abundances(model), counts_to(S, 48)
    k = present[1:, None]
    each = log_weights(n, log_ratios(rates, middles(n), k * middles(n) + (k - 1) // 2))
    each[~rates.possible(n[1:], k * n[1:])] = -np.inf
    # Species choose their abundances one by one, so the sum over those has the power k.
    whole = np.logaddexp.reduce(each, axis=1, keepdims=True)
    ways = -scipy.special.betaln(k + 1, S - k + 1) - np.log(S + 1)
    logs = np.full((len(present), len(n)), -np.inf)
    logs[0, 0], logs[1:, 1:] = 0, ways + (k - 1) * whole.clip(-1e200) + each
    return Landscape(present, n, scipy.special.softmax(logs))
