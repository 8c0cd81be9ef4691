"""The exact law of a community of equal species, whose richness is a birth-death chain."""

import math

import numpy as np

from theory._distributions.base import Discrete
from theory._distributions.chain import accumulate
from theory._distributions.precise_tables import GUARD, PreciseDiscrete
from theory._distributions.tables import MAX_STATES, Tabulated
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, context, to_mp
from theory._numerics.types import Mpf
from theory.presence_absence._mean_field import stiffness
from theory.presence_absence._rates import Parameters


def richness(model: Parameters, dps: int | None) -> Discrete[float | Precise]:
    """Return the law of the number of species present."""
    S, (gain, loss) = model.S, stiffness(model)
    if S >= MAX_STATES:
        raise RefusalError(
            f"S={S} is beyond {MAX_STATES:,}, the longest table allowed: "
            "S * occupancy() is within one species of the mean"
        )
    step, others = loss / S, np.arange(S)
    # Counted from where the effective capacity changes sign, a tiny omega costs no digits.
    anchor = min(max(round(gain / step), 0), S - 1) if step else 0
    capacity = float(gain - step * anchor) - float(step) * (others - anchor)
    arrivals = np.log((S - others) / (others + 1)) + math.log(model.lam)
    guide = Tabulated(accumulate(arrivals + capacity))
    if dps is None:
        return guide
    ctx = context(dps + GUARD + int(math.log10(1 + S * (gain + abs(loss)))))
    lam = to_mp(ctx, model.lam)

    def weights(start: int, stop: int) -> list[Mpf]:
        return [
            ctx.binomial(S, n) * lam**n * ctx.exp(to_mp(ctx, n * gain - step * math.comb(n, 2)))
            for n in range(start, stop)
        ]

    return PreciseDiscrete(guide, weights, ctx, dps)
