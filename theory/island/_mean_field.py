"""Closures I and III: Kummer's law at a self-consistent mean abundance."""

import math
from typing import Protocol

from theory._distributions.base import Discrete
from theory._distributions.negative_binomial import NegativeBinomial, PreciseNegativeBinomial
from theory._distributions.precise_tables import GUARD
from theory._distributions.tables import Tabulated
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, context
from theory._numerics.roots import refine, root_between
from theory._numerics.types import Mpf
from theory.island._kummer import Kummer, R, among, within
from theory.island._rates import Parameters, Rates

MAX_TAIL = 2_000_000
# From this many states on, a rounding error in each ratio adds up in the tail.
LONG = 20_000


class Closure(Protocol):
    """One species' chain at a given mean abundance, in either precision."""

    def __call__(self, rates: Rates[R], mean: R) -> Kummer[R]: ...


def _first(rates: Rates[R], mean: R) -> Kummer[R]:
    return among(rates, (rates.S - 1) * mean)


def _third(rates: Rates[R], mean: R) -> Kummer[R]:
    return within(rates, rates.S * mean)


def _solve(rates: Rates[float], closure: Closure) -> float:
    """Return the one mean that the closure's law gives back; more competitors mean fewer."""

    def excess(mean: float) -> float:
        return math.log(closure(rates, mean).law().mean() / mean)

    # Fluctuations only add to self-limitation, so the root lies below the fixed point.
    high, step = rates.scale() * (1 + 1e-9), 1e-2 * (1 - rates.rho) + 1e-2 * (closure is _first)
    while excess(low := high * math.exp(-step)) < 0:
        high, step = low, min(3 * step, 5)
    return root_between(excess, low, high)


def _long_law(chain: Kummer[float], mean: float) -> Tabulated:
    """Return the law with this mean.

    The death rate's excess over the birth rate is a small difference, which `base` holds to few
    digits. The mean is known to all of them, so one Newton step restores the rest.
    """
    gap = chain.base - 1
    law = chain.long_law(gap)
    step = 1e-6 * mean / law.var()
    slope = (chain.long_law(gap + step).mean() - law.mean()) / step
    return chain.long_law(gap + (mean - law.mean()) / slope)


def _law(model: Parameters, closure: Closure, dps: int | None) -> Discrete[float | Precise]:
    rates = Rates.of(model)
    mean = _solve(rates, closure)
    guide = closure(rates, mean).law()
    if guide._extent() > LONG and abs(closure(rates, mean).base - 1) < 0.5:
        guide = _long_law(closure(rates, mean), mean)
    if dps is None:
        return guide
    ctx = context(dps + GUARD)
    precise = Rates.of(model, ctx)
    laws = []

    def excess(x: Mpf) -> Mpf:
        laws.append(closure(precise, x).precise(ctx, dps, guide))
        return laws[-1]._moments()[1] - x

    # The last step is within the tolerance, so the law before it has every digit.
    refine(ctx, excess, mean, "the self-consistent mean", spare=GUARD - 13)
    return laws[-1]


def mean_field(model: Parameters, dps: int | None) -> Discrete[float | Precise]:
    """Return closure I, which holds the other species at their mean."""
    return _law(model, _first, dps)


def mean_total(model: Parameters, dps: int | None) -> Discrete[float | Precise]:
    """Return closure III, which holds the total at its mean."""
    rates = Rates.of(model)
    if rates.rho < 1:
        chain = _third(rates, rates.scale())
        # The tail is cut off by whichever comes first, its geometric or its Gaussian factor.
        if min(math.sqrt(84 / chain.slope), 42 * rates.scale() / chain.a) > MAX_TAIL:
            raise RefusalError(
                f"closure III has a tail of over {MAX_TAIL:,} states at rho={rates.rho!r}: "
                "use rho=1, or method='product'"
            )
        return _law(model, _third, dps)
    # With no self-limitation left, the mean is the fixed point, where d - r_plus = mu/mean.
    ctx = context((dps or 17) + GUARD)
    precise = Rates.of(model, ctx)
    gap = precise.mu / precise.scale()
    a, q = precise.mu / precise.r_plus, gap / (precise.r_plus + gap)
    return PreciseNegativeBinomial(a, q, ctx, dps) if dps else NegativeBinomial(float(a), float(q))
