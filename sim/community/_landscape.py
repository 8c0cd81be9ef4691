"""A rough map of where a community spends its time, from its rates alone.

It lets k equal species grow together from nothing, and weighs each state by the product of birth
over death rates on the way. That is no solution, but it tells a deep basin from a shallow one.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy

if TYPE_CHECKING:
    from theory.community import Community


def counts_to(last: int, points: int) -> np.ndarray:
    """Return 0 to `last`: all of them, or the small ones and an even choice of the rest."""
    spread = np.append(np.geomspace(1, last, points // 4), np.linspace(0, last, points))
    return np.unique(spread.round())


def log_weights(model: "Community", n: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Return the log of the time spent in each stretch ``(n[i], n[i + 1]]``, over that at n[0].

    `total` is the total from which a species steps up in the middle of each stretch.
    """
    rates, widths, middle = model._rates, np.diff(n), middles(n)
    with np.errstate(all="ignore"):
        up = np.log(rates.rate("birth", middle, total, far=True))
        slope = up - np.log(rates.rate("death", middle + 1, total + 1, far=True))
    slope = np.where(np.isfinite(slope), slope, -np.inf)
    return np.asarray(np.cumsum(slope * widths, axis=-1) + np.log(widths))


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


def landscape(model: "Community") -> Landscape:
    """Return the map of a community."""
    S, rates = model._species, model._rates
    n = counts_to(int(min(2 * model._surveyed[1].abundance + 50, rates.most)), 400)
    present = counts_to(S, 48)
    k = present[1:, None]
    each = log_weights(model, n, k * middles(n) + (k - 1) // 2)
    each[~rates.possible(n[1:], k * n[1:])] = -np.inf
    # Species choose their abundances one by one, so the sum over those has the power k.
    whole = np.logaddexp.reduce(each, axis=1, keepdims=True)
    ways = -scipy.special.betaln(k + 1, S - k + 1) - np.log(S + 1)
    logs = np.full((len(present), len(n)), -np.inf)
    logs[0, 0], logs[1:, 1:] = 0, ways + (k - 1) * whole.clip(-1e200) + each
    return Landscape(present, n, scipy.special.softmax(logs))
