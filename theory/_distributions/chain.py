"""Stationary laws and passage times of birth-death chains, numerically."""

import math
from collections.abc import Callable
from itertools import accumulate as running
from typing import Any

import numpy as np

from theory._core.parameters import whole
from theory._distributions.base import Discrete
from theory._distributions.precise_tables import PreciseDiscrete
from theory._distributions.tables import DEPTH, MAX_STATES, Tabulated, log_remainder
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, export, from_log
from theory._numerics.special import log_sum
from theory._numerics.types import Function, Mpf

MAX_PRECISE_STEPS = 2_000_000


def accumulate(log_ratios: np.ndarray) -> np.ndarray:
    """Return log-weights at 0..N from ln(P(n)/P(n-1)) at 1..N, zero at their maximum.

    Summing outward from the maximum keeps the partial sums, and so their rounding, small
    where the mass is.
    """
    peak = int(np.append(0, np.cumsum(log_ratios)).argmax())
    left = -np.cumsum(log_ratios[:peak][::-1], dtype=np.longdouble)[::-1]
    right = np.cumsum(log_ratios[peak:], dtype=np.longdouble)
    return np.concatenate([left, [0], right]).astype(float)


def stationary(log_ratio: Callable[[np.ndarray], np.ndarray], falling_from: float) -> Tabulated:
    """Return the law with ``ln(P(n)/P(n-1)) = log_ratio(n)``, known to fall past `falling_from`."""

    def table(size: int) -> np.ndarray:
        return accumulate(log_ratio(np.arange(1.0, size)))

    margin = 32 + 14 * math.sqrt(falling_from)
    while falling_from + margin < MAX_STATES:
        weights = table(int(falling_from + margin))
        # Measured against the mass above zero, which alone makes the mean.
        if log_remainder(weights) < weights[1:].max() - DEPTH:
            return Tabulated(weights, table)
        margin *= 2
    raise RefusalError(f"the law reaches beyond n = {MAX_STATES:,}, the longest table allowed")


def passage_time(
    law: Discrete[float | Precise],
    birth: Callable[[Any], Any],
    start: int,
    end: int,
    log: bool = False,
) -> float | Precise:
    """Return the mean time from `start` to `end` in the chain with this law and birth rate.

    Zero flux fixes the death rate, so the law and the births are enough. With ``start == end``
    it is the return time: from one arrival at that state to the next.
    """
    start, end = whole(0).check("start", start), whole(0).check("end", end)
    low, high = sorted((start, end))
    # The steps n -> n + 1 that the passage crosses, or the two that adjoin the state.
    first, last = (max(low - 1, 0), low + 1) if start == end else (low, high)
    if law._float64().logpmf([low, high]).min() == -math.inf:
        raise RefusalError(f"the law has no mass at {start} or at {end}, so gives no such time")
    if isinstance(law, PreciseDiscrete):
        time = _precise_time(law, birth, first, last, end - start)
        return export(law._ctx.log(time) if log else time, law._dps)
    n = np.arange(first, last)
    with np.errstate(divide="ignore"):
        log_flux = np.log(birth(n.astype(float))) + law.logpmf(n)
    if start == end:
        log_time = -log_sum(log_flux)
    else:
        log_time = log_sum((law.logcdf(n) if start < end else law.logsf(n)) - log_flux)
    if not math.isfinite(log_time):
        raise RefusalError(f"the law has no mass at some state between {start} and {end}")
    return log_time if log else from_log(log_time, f"the time from {start} to {end}")


def _precise_time(
    law: PreciseDiscrete, birth: Function, first: int, last: int, direction: int
) -> Mpf:
    if last - first > MAX_PRECISE_STEPS:
        raise RefusalError(
            f"with dps, a passage may span {MAX_PRECISE_STEPS:,} states: use log=True without dps"
        )
    ctx, p = law._ctx, law._range(first, last)
    flux = [birth(ctx.mpf(n)) * p_n for n, p_n in enumerate(p, first)]
    if direction == 0:
        return 1 / ctx.fsum(flux)
    if direction > 0:
        mass = list(running(p[1:], initial=law._mass(0, first + 1)))
    else:
        mass = list(running(p[:0:-1], initial=law._mass(last, math.inf)))[::-1]
    return ctx.fsum(m / f for m, f in zip(mass, flux, strict=True))
