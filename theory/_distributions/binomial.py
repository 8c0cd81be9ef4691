"""The binomial law: how many of S independent species are present."""

import math
from typing import Any

import numpy as np

from theory._chain import accumulate
from theory._distribution import Discrete
from theory._errors import RefusalError
from theory._precise_tables import GUARD, PreciseDiscrete
from theory._precision import context, to_mp
from theory._tables import MAX_STATES, Tabulated


def binomial(size: int, log_odds: Any, dps: int | None = None) -> Discrete:
    """Return the binomial law with these finite log-odds, which keep both tails' digits."""
    if size >= MAX_STATES:
        raise RefusalError(f"S={size} is beyond {MAX_STATES:,}, the longest table allowed")
    k = np.arange(size)
    guide = Tabulated(accumulate(np.log((size - k) / (k + 1)) + float(log_odds)))
    if dps is None:
        return guide
    ctx = context(dps + GUARD + int(math.log10(1 + size * abs(float(log_odds)))))
    odds = ctx.exp(to_mp(ctx, log_odds))

    def weights(start: int, stop: int) -> list[Any]:
        return [ctx.binomial(size, n) * odds**n for n in range(start, stop)]

    return PreciseDiscrete(guide, weights, ctx, dps)
