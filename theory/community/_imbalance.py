"""The product closure's warning signs: the flux that its law leaves unbalanced."""

from typing import NamedTuple

import numpy as np

from theory._numerics.convolution import LogSequence
from theory.community._fluxes import band
from theory.community._rates import CommunityRates

# The sums take at most so many states, evenly spread over the totals.
MAX_CELLS = 1_000_000
# docs/community.md has the measurements behind these two.
HIGH, HIGH_WHEN_RARE = 0.005, 0.06
DOUBT = "the product closure is not to be trusted here"


class Imbalance(NamedTuple):
    """The unbalanced share of the flux between all states (n, J), and between n = 0 and 1."""

    overall: float
    when_rare: float

    def doubt(self, quantity: str) -> str:
        """Return why the closure's "sad" or "richness" may be poor, or nothing."""
        if self.overall > HIGH:
            sign = f"its imbalance is {self.overall:.2g}, above {HIGH:g}"
        elif quantity == "richness" and self.when_rare > HIGH_WHEN_RARE:
            # Invasions and extinctions are few among all events, but they alone set the richness.
            sign = (
                f"the imbalance of its invasions and extinctions is {self.when_rare:.2g}, above "
                f"{HIGH_WHEN_RARE:g}"
            )
        else:
            return ""
        return (
            f"{DOUBT}: {sign}. Try method='by-richness', and check it by simulation (sim.simulate)"
        )


def imbalance(
    rates: CommunityRates, f: LogSequence, h: LogSequence, g: LogSequence, log_total: np.ndarray
) -> Imbalance:
    """Return the imbalance under ``f(n) h(J - n) g(J)``, whose marginal in J is `log_total`."""
    held = np.flatnonzero(log_total > log_total[1:].max() - 25)
    first, stop = max(held[0], 1), min(held[-1] + 2, len(g.log))
    stride = (stop - first) * f.stop // MAX_CELLS + 1
    columns, n = np.arange(first, stop, stride), np.arange(1, f.stop)[:, None]
    log_h = band(h, range(1, f.stop), range(g.start + first, g.start + stop))[:, ::stride]
    before, after = (log_h + f.log[n - k] + g.log[columns - k] for k in (1, 0))
    shares = []
    for rows in (slice(None), slice(1)):
        top = max(before[rows].max(), after[rows].max())
        up = np.exp(before[rows] - top) * rates.birth(n[rows] - 1, g.start + columns - 1)
        down = np.exp(after[rows] - top) * rates.death(n[rows], g.start + columns)
        shares.append(float(np.abs(up - down).sum() / (up + down).sum()))
    return Imbalance(*shares)
