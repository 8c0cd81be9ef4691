"""The stationary law of a small community with given K and c.

Detailed balance fails unless ``K_j c_ij`` is symmetric, so this solves the master equation on
all 2^S states. It uses the elimination of Grassmann, Taksar and Heyman (GTH), which never
subtracts, so every probability keeps its digits, however small. In order of richness, each state
meets only those within a band.
"""

import dataclasses
import decimal
import functools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np

from theory._distributions.precise_tables import GUARD
from theory._numerics.errors import RefusalError
from theory._numerics.precision import context, exact
from theory._numerics.types import Context, Mpf
from theory.presence_absence._rates import Parameters, exact_row, log_extinction
from theory.presence_absence._wide import Shape, Wide

MAX_SPECIES = 11
# The most digits for each size of community; smaller ones take any number.
MAX_DIGITS = {11: 0, 10: 60, 9: 250, 8: 800, 7: 2000, 6: 5000}
MAX_LOG_RATE = 10**13
# The entries updated at a time, few enough to stay in the processor's cache.
BLOCK = 15_000

# An array of wide floats, or of Decimals.
_Array = TypeVar("_Array", Wide, np.ndarray)
_Entry = TypeVar("_Entry", Wide, decimal.Decimal)


@dataclasses.dataclass(frozen=True)
class Joint:
    """The probability of each state, as numbers of `ctx`. Bit i of a state is species i."""

    ctx: Context
    S: int
    probabilities: list[Mpf]

    def occupancy(self) -> list[Mpf]:
        """Return the probability that each species is present."""
        states = list(enumerate(self.probabilities))
        return [self.ctx.fsum(p for s, p in states if s >> i & 1) for i in range(self.S)]

    def richness(self) -> list[Mpf]:
        """Return the probability of each number of species."""
        states = list(enumerate(self.probabilities))
        return [
            self.ctx.fsum(p for s, p in states if s.bit_count() == n) for n in range(self.S + 1)
        ]

    def log(self, state: int) -> Mpf:
        """Return the logarithm of a probability, with its digits even where that is nearly 1."""
        if self.probabilities[state] < 0.5:
            return self.ctx.log(self.probabilities[state])
        others = (p for s, p in enumerate(self.probabilities) if s != state)
        return self.ctx.log1p(-self.ctx.fsum(others))


def _extinctions(model: Parameters) -> dict[tuple[int, int], Fraction]:
    """Return the exact log-rate of each step from a state to one with a species fewer."""
    omega, result = exact(model.omega), {}
    for i in range(model.S):
        own, effects = exact_row(model, i)
        pressures = [Fraction(0)]
        for effect in effects:
            pressures += [pressure + effect for pressure in pressures]
        for state, pressure in enumerate(pressures):
            if state >> i & 1:
                result[state, state ^ 1 << i] = log_extinction(own, pressure, omega)
    if max(map(abs, result.values())) > MAX_LOG_RATE:
        raise RefusalError(
            f"an effective capacity exceeds {MAX_LOG_RATE:.0e} times omega={model.omega:g}, the "
            "limit of the exact law: use a larger omega"
        )
    return result


def _eliminate(rates: _Array, weights: _Array, first: list[int]) -> None:
    """Fill `weights` from its entry 0, given that state k meets none before ``first[k]``."""
    for k in range(len(first) - 1, 0, -1):
        band = slice(first[k], k)
        exits = rates[k, band]
        rates[band, k] = rates[band, k] / exits.sum()
        height = BLOCK // (k - first[k])
        for top in range(first[k], k, height):
            rows = slice(top, min(top + height, k))
            rates[rows, band] = rates[rows, band] + rates[rows, k : k + 1] * exits
    for k in range(1, len(first)):
        weights[k] = (weights[first[k] : k] * rates[first[k] : k, k]).sum()


def _weights(
    model: Parameters, zeros: Callable[[Shape], Any], exp: Callable[[decimal.Decimal], _Entry]
) -> list[_Entry]:
    """Return each state's weight, in the arithmetic that `zeros` and `exp` make."""
    size = 2**model.S
    place = np.argsort(sorted(range(size), key=int.bit_count)).tolist()

    def number(value: Fraction) -> decimal.Decimal:
        return decimal.Decimal(value.numerator) / value.denominator

    rates, weights, first = zeros((size, size)), zeros(size), list(range(size))
    lam = exp(number(exact(model.lam)).ln())
    for (state, fewer), log_rate in _extinctions(model).items():
        high, low = place[state], place[fewer]
        rates[high, low], rates[low, high] = exp(number(log_rate)), lam
        first[high] = min(first[high], low)
    weights[0] = exp(decimal.Decimal(0))
    # Eliminating a state joins all that it meets, so the band never widens downward.
    _eliminate(rates, weights, np.minimum.accumulate(first[::-1])[::-1].tolist())
    return [weights[k] for k in place]


@functools.lru_cache(maxsize=8)
def solve(model: Parameters, dps: int | None) -> Joint:
    """Return the stationary law, to float64's accuracy or to `dps` digits."""
    if model.S > MAX_SPECIES:
        instead = "'quenched'" if model.c is None else "'mean-field', which takes species as equal"
        raise RefusalError(
            f"the exact law for unequal species needs 2^S states, and S={model.S} is beyond the "
            f"limit of S={MAX_SPECIES}: use sim.simulate, or method={instead}"
        )
    if dps is not None and dps > (most := MAX_DIGITS.get(model.S, dps)):
        limit = f"at most dps={most}" if most else "no dps beyond S=10"
        raise RefusalError(f"the exact law at S={model.S} takes {limit}: leave dps out")
    ctx = context((dps or 17) + GUARD)
    # Decimals have the range, and in object arrays they are twenty times as fast as mpmath.
    wide = decimal.Context(ctx.dps, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)
    with decimal.localcontext(wide):
        if dps is None:
            ln2 = decimal.Decimal(2).ln()

            def exp(x: decimal.Decimal) -> Wide:
                whole, part = divmod(x, ln2)
                return Wide(math.exp(part), int(whole))

            found = _weights(model, Wide.zeros, exp)
            weights = [ctx.ldexp(float(w.mantissa), int(w.exponent)) for w in found]
        else:
            zero = decimal.Decimal(0)
            decimals = _weights(model, lambda shape: np.full(shape, zero), decimal.Decimal.exp)
            weights = [
                int(w.scaleb(ctx.dps - w.adjusted())) * ctx.mpf(10) ** (w.adjusted() - ctx.dps)
                for w in decimals
            ]
    total = ctx.fsum(weights)
    return Joint(ctx, model.S, [w / total for w in weights])
