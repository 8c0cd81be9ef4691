"""The binomial law: how many of S independent species are present."""

import math
from typing import overload

import numpy as np

from theory._distributions.base import Discrete
from theory._distributions.chain import accumulate
from theory._distributions.precise_tables import GUARD, PreciseDiscrete
from theory._distributions.tables import MAX_STATES, Tabulated
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, context, to_mp
from theory._numerics.types import Mpf, Real


@overload
def binomial(size: int, log_odds: Real, dps: None = None) -> Discrete[float]: ...
@overload
def binomial(size: int, log_odds: Real, dps: int) -> Discrete[Precise]: ...
def binomial(size: int, log_odds: Real, dps: int | None = None) -> Discrete[float | Precise]:
    """Return the binomial law with these finite log-odds, which keep both tails' digits."""
    if size >= MAX_STATES:
        raise RefusalError(f"S={size} is beyond {MAX_STATES:,}, the longest table allowed")
    k = np.arange(size)
    guide = Tabulated(accumulate(np.log((size - k) / (k + 1)) + float(log_odds)))
    if dps is None:
        return guide
    ctx = context(dps + GUARD + int(math.log10(1 + size * abs(float(log_odds)))))
    odds = ctx.exp(to_mp(ctx, log_odds))

    def weights(start: int, stop: int) -> list[Mpf]:
        return [ctx.binomial(size, n) * odds**n for n in range(start, stop)]

    return PreciseDiscrete(guide, weights, ctx, dps)
