"""The law of the number of species present, where the joint law is ``g(J) prod_i f(n_i)``.

``P(k) ~ C(S, k) f(0)^(S-k) sum_J f+^(*k)(J) g(J)``, where f+ is f without its value at 0.
"""

import math

import numpy as np
import scipy

from theory._distributions.tables import DEPTH, Tabulated
from theory._numerics.convolution import LogSequence, convolve, span
from theory._numerics.errors import RefusalError
from theory._numerics.powers import scaled_power
from theory._numerics.special import log_sum

MAX_WORK, MAX_TOTALS = 2e9, 1_000_000


def check_work(S: int, totals: int) -> None:
    """Refuse a law that would take too long."""
    if S * totals > MAX_WORK or totals > MAX_TOTALS:
        raise RefusalError(
            f"the product closure's richness needs at most {MAX_TOTALS:,} totals, and S x totals "
            f"below {MAX_WORK:.0e}: use method='mean-field' for the binomial law, "
            "or mean_richness()"
        )


def _product(a: LogSequence, b: LogSequence) -> LogSequence:
    a = a.cut(b.start, b.stop)
    return LogSequence(a.start, a.log + b.cut(a.start, a.stop).log)


def last_total(f: LogSequence, g: LogSequence, S: int) -> int:
    """Return the last total that matters to the highest richness."""
    block = scaled_power(f.cut(1, g.stop), min(S, g.stop - 1), g.stop, DEPTH)
    return span(_product(block, g), DEPTH - 12)[1] - 1


def richness(f: LogSequence, g: LogSequence, S: int) -> tuple[Tabulated, int]:
    """Return the law, for a g that starts at 0, and the last total that matters to any k.

    With k = m + i, the sum is that of ``f+^(*m)`` times g averaged over i more species. So about
    sqrt(S) values of m and as many of i serve every k.
    """
    present, most = f.cut(1, g.stop), min(S, g.stop - 1)
    stride = math.isqrt(most)
    averaged = [g]
    for _ in range(stride - 1):
        averaged.append(convolve(averaged[-1], present.reflected(), 0, g.stop, DEPTH)[0])
    leap = scaled_power(present, stride, g.stop, DEPTH)
    # The leaps end on the highest richness, which needs the largest totals.
    first = (most - 1) % stride + 1
    block = scaled_power(present, first, g.stop, DEPTH)
    sums, last = [each.log[0] for each in averaged[:first]], 0
    for m in range(first, most + 1, stride):
        if m > first:
            block = convolve(block, leap, 0, g.stop, DEPTH)[0]
        # More species need larger totals, so the first and the last bound those of the others.
        added = averaged[: most + 1 - m]
        ends = [end for each in (g, added[-1]) for end in span(_product(block, each), 3 * DEPTH)]
        held = block.cut(min(ends), max(ends))
        sums += [log_sum(_product(held, each).log) for each in added]
        last = max(last, span(_product(block, g), DEPTH - 12)[1] - 1)
    k = np.arange(most + 1)
    choices = -scipy.special.gammaln(k + 1) - scipy.special.gammaln(S - k + 1)
    return Tabulated(choices + (S - k) * f.log[0] + sums), last
