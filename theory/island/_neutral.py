"""The exact laws at rho = 1, where the chain is reversible (SI 55).

The total J follows Kummer's law with ``a S`` for ``a``. Given J, the individuals are shared out
as by Polya's urn, so every sum here has positive terms only.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from theory._distributions.base import Discrete
from theory._distributions.chain import accumulate
from theory._distributions.precise_tables import GUARD, PreciseDiscrete, finite_law
from theory._distributions.tables import DEPTH, Tabulated, log_remainder
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, context
from theory._numerics.types import Context, Mpf
from theory.island._kummer import Kummer, R, among
from theory.island._rates import Parameters, Rates

MAX_URN_CELLS = {False: 2e8, True: 3e6}


def total(rates: Rates[R]) -> Kummer[R]:
    """Return the chain of the number of individuals."""
    return dataclasses.replace(among(rates, 0), a=rates.S * rates.mu / rates.r_plus)


def _others(rates: Rates[R], n: int) -> Kummer[R]:
    """Return the law of the other species' individuals, given `n` of this one."""
    return dataclasses.replace(among(rates, n), a=(rates.S - 1) * rates.mu / rates.r_plus)


def _ratios(rates: Rates[R], start: int, stop: int, rest: R) -> list[R]:
    """Return P(n)/P(n-1) for n in [start, stop), given the others' mean at n = stop - 1.

    A contiguous relation of Kummer's function carries that mean downward, stably.
    """
    chain, ratios = _others(rates, 0), []
    for n in range(stop - 1, start - 1, -1):
        death = chain.base + chain.slope * (n + rest)
        ratios.append((n - 1 + rates.mu / rates.r_plus) / (n * death))
        rest = (chain.a + rest) / death
    return ratios[::-1]


def sad(model: Parameters, dps: int | None) -> Discrete[float | Precise]:
    """Return the marginal of one species."""
    rates = Rates.of(model)

    def table(size: int) -> np.ndarray:
        return accumulate(np.log(_ratios(rates, 1, size, _others(rates, size - 1).law().mean())))

    # No species outgrows one that lives alone.
    size = among(rates, 0).law()._extent()
    while log_remainder(weights := table(size)) > weights[1:].max() - DEPTH:
        size += size // 2
    guide = Tabulated(weights, table)
    if dps is None:
        return guide
    ctx = context(dps + GUARD)
    precise = Rates.of(model, ctx)

    def part(start: int, stop: int) -> list[Mpf]:
        weight, rest, _ = _others(precise, stop - 1).precise(ctx, dps)._moments()
        values = [among(precise, 0).weight(ctx, stop - 1) * weight]
        for ratio in reversed(_ratios(precise, start + 1, stop, rest)):
            values.append(values[-1] / ratio)
        return values[::-1]

    return PreciseDiscrete(guide, part, ctx, dps)


def log_joint(ctx: Context, rates: Rates[Mpf], abundances: Sequence[int]) -> Mpf:
    """Return ln P(n_1, ..., n_S), for `rates` of `ctx`."""
    J, a, chain = sum(abundances), rates.mu / rates.r_plus, total(rates)
    shares = ctx.fprod(ctx.rf(a, n) / ctx.factorial(n) for n in abundances)
    urn = shares * ctx.factorial(J) / ctx.rf(chain.a, J)
    return ctx.log(urn * chain.precise(ctx, ctx.dps)._range(J, J + 1)[0])


def _check_size(S: int, totals: int, precise: bool) -> None:
    if S * totals > MAX_URN_CELLS[precise]:
        raise RefusalError(
            f"the exact richness needs S x totals below {MAX_URN_CELLS[precise]:.0e}"
            f"{' with dps' * precise}, and here it is {S * totals:.0e}: use mean_richness()"
        )


def _urn(rates: Rates[float], depth: float) -> tuple[np.ndarray, int]:
    """Return ln P(k present), and how many totals it took to settle each to `depth` nats."""
    S, a, law = rates.S, rates.mu / rates.r_plus, total(rates).law()
    _check_size(S, law._extent() + S, False)
    k = np.arange(S + 1)
    log_new, given = np.log(a * (S - k[:-1])), np.append(0.0, np.full(S, -np.inf))
    log_total, result, J = law._bulk, given + law._bulk[0], 0
    while True:
        # The next individual joins a species that is present, or founds one.
        founded = given[:-1] + log_new
        given[1:] = np.logaddexp(given[1:] + np.log(J + a * k[1:]), founded) - math.log(J + a * S)
        given[0], J = -np.inf, J + 1
        if len(log_total) <= J:
            log_total = law._covering(np.array([J]))
        result = np.logaddexp(result, terms := given + log_total[J])
        if max(S, law._extent()) <= J and (terms < result - depth).all():
            return result, J


def richness(model: Parameters, dps: int | None) -> Discrete[float | Precise]:
    """Return the law of the number of species present: SI 59, without its cancellation."""
    if dps is None:
        return Tabulated(_urn(Rates.of(model), DEPTH)[0])
    ctx = context(dps + GUARD)
    _check_size(model.S, total(Rates.of(model)).law()._extent() + model.S, True)
    last = _urn(Rates.of(model), ctx.dps * math.log(10))[1]
    rates = Rates.of(model, ctx)
    S, a, chain = rates.S, rates.mu / rates.r_plus, total(rates)
    old, new = [a * k for k in range(S + 1)], [a * (S - k) for k in range(S)]
    terms = [ctx.one] + [ctx.zero] * S
    result = list(terms)
    for J in range(last):
        step = chain.ratio(J + 1) / (J + a * S)
        for k in range(min(J + 1, S), 0, -1):
            terms[k] = (terms[k] * (J + old[k]) + terms[k - 1] * new[k - 1]) * step
            result[k] += terms[k]
        terms[0] = ctx.zero
    return finite_law(result, dps)
