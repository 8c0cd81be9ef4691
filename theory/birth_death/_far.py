"""What a chain without an upper end does at large n, which no truncation can tell."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from theory._numerics.errors import RefusalError
from theory._numerics.precision import context
from theory._numerics.types import Mpf
from theory.birth_death._rates import MAX_TABLE, NAMES, Rates

# Where the rates are looked at, as powers of ten, and the digits that their ratio needs there.
POWERS, DIGITS = (40, 80), 250
# A rate may repeat with some period, so a mean over this many states decides.
PERIOD = 420
_PERIODIC = (sp.sin, sp.cos, sp.tan, sp.floor, sp.ceiling)


class _Local(NamedTuple):
    """The rates near one large n."""

    # n ln(birth/death): a return from n is as unlikely as n^(1 - bias).
    bias: Mpf
    # The powers of n at which the larger rate grows, and the net rate.
    power: Mpf
    net_power: Mpf
    # The least rate of decay that a mode spread around n can have.
    floor: Mpf


class Far:
    """The behaviour at large n, from the local exponents of the rates."""

    def __init__(self, rates: Rates) -> None:
        self._rates, self._ctx = rates, context(DIGITS)
        self.periodic = any(
            part.has(rates.n) for rate in rates.exprs.values() for part in rate.atoms(*_PERIODIC)
        ) or any(
            power.args[0].is_negative and power.args[1].has(rates.n)
            for rate in rates.exprs.values()
            for power in rate.atoms(sp.Pow)
        )
        self._near, self._far = (self._local(10**power) for power in POWERS)

    def _typical(self, n: int) -> list[Mpf]:
        """Return the two rates near n, as geometric means if they may repeat."""
        ctx, count, found = self._ctx, PERIOD if self.periodic else 1, []
        for name in NAMES:
            values = [self._rates.at(ctx, name, n + k)[0] for k in range(count)]
            if not all(value >= 0 for value in values):
                raise ValueError(
                    f"the {name} rate is negative, or has no value, at large n: "
                    "pass top= to end the chain"
                )
            found.append(ctx.root(ctx.fprod(values), count))
        return found

    def _local(self, n: int) -> _Local:
        ctx = self._ctx
        (birth, death), (birth_on, death_on) = self._typical(n), self._typical(2 * n)

        def power(here: Mpf, on: Mpf) -> Mpf:
            return ctx.log(abs(on / here), 2) if here and on else ctx.zero

        bias = n * ctx.log(birth / death) if death else ctx.inf
        return _Local(
            bias,
            power(max(birth, death), max(birth_on, death_on)),
            power(birth - death, birth_on - death_on),
            (ctx.sqrt(birth) * (1 - ctx.one / (2 * n)) - ctx.sqrt(death)) ** 2,
        )

    @staticmethod
    def _converges(margins: Sequence[Mpf]) -> bool:
        """Tell whether the sum of ``n^-(1 + margin)`` converges, given the margin near and far."""
        near, far = margins
        if abs(far - near) < 1e-12:
            return far > 1e-12
        # Bertrand's test, which tells n ln(n) from n ln(n)^2.
        return far * POWERS[1] * math.log(10) > 1.01

    @property
    def escapes(self) -> bool:
        """Whether the chain may grow for ever, and never return."""
        return self._converges([local.bias - 1 for local in (self._near, self._far)])

    @property
    def explodes(self) -> bool:
        """Whether it may reach infinity in a finite time, by Reuter's criterion."""
        margins = [local.net_power - 1 for local in (self._near, self._far)]
        return self.escapes and self._converges(margins)

    def has_moment(self, order: int) -> bool:
        """Tell whether the time of a return, given that it happens, has this moment."""
        sides = (self._near, self._far)
        return self._converges([abs(1 - s.bias) - order * (2 - s.power) for s in sides])

    @property
    def slow(self) -> bool:
        """Whether births so nearly balance deaths that sums converge only as powers of n."""
        return abs(self._far.bias) < 1e6 and abs(self._far.bias - self._near.bias) < 1e-6

    def floor(self) -> Mpf:
        """Return the least rate of decay in the continuous spectrum; infinite if there is none."""
        ctx, near, far = self._ctx, self._near, self._far
        if self.slow and abs(far.power - 2) > 1e-9:
            return ctx.zero if far.power < 2 else ctx.inf
        if far.floor > 1.5 * near.floor:
            return ctx.inf
        if far.floor <= near.floor / 1.5:
            return ctx.zero
        # Rates that repeat have bands, whose edge this formula does not give.
        return ctx.inf if self.periodic else far.floor

    def precise_floor(self, dps: int) -> Mpf:
        """Return a finite `floor` to `dps` digits."""
        ctx, found = context(6 * dps + 100), []
        for n in (ctx.mpf(10) ** (2 * dps + 20), ctx.mpf(10) ** (3 * dps + 30)):
            birth, death = (self._rates.at(ctx, name, n)[0] for name in NAMES)
            found.append((ctx.sqrt(birth) * (1 - 1 / (2 * n)) - ctx.sqrt(death)) ** 2)
        if abs(found[0] - found[1]) > found[1] * ctx.mpf(10) ** -(dps + 2):
            raise RefusalError("the rates settle too slowly at large n: pass top= to end the chain")
        return found[1]

    def settled_from(self, states: np.ndarray) -> int:
        """Return the state past which slow rates are near to their form at large n."""
        rates, far = self._rates, self._far
        birth, death = (rates.floats(name, states) for name in NAMES)
        with np.errstate(all="ignore"):
            bias, power = states * np.log(birth / death), rates.floats("birth", 2 * states) / birth
            off = np.abs(np.log2(power) - float(far.power)) > 0.25
            off |= np.abs(bias - float(far.bias)) > 0.25 * (1 + abs(float(far.bias)))
        return int(states[off].max(initial=0))


far_of = functools.lru_cache(64)(Far)


def last_turn(rates: Rates, low: int, high: float) -> tuple[int, bool]:
    """Return the last state at which the drift changes sign, and whether it then points up."""
    states = rates.probes(low, high - 1)
    birth, death = (rates.floats(name, states) for name in NAMES)
    with np.errstate(all="ignore"):
        clear = (np.abs(birth - death) > 1e-13 * birth) | (np.isinf(birth) & np.isfinite(death))
    states, rising = states[clear], (birth > death)[clear]
    turns = states[1:][rising[1:] != rising[:-1]]
    # Rates that repeat turn for ever, and only their mean drift matters.
    last = low if len(turns) > 100 else int(turns.max(initial=low))
    return last, bool(rising[-1:].any())


def cuts(rates: Rates, low: int, high: float) -> Iterator[int]:
    """Yield states at which to cut the chain, past `low` and every hump, each twice as far."""
    turn = last_turn(rates, low, high)[0]
    if high == math.inf and far_of(rates).slow:
        # Extrapolation needs the states themselves to double.
        origin, size = 0, 2 * max(turn, far_of(rates).settled_from(rates.probes(1, high)), 8)
    else:
        origin, size = turn, 32 + int(8 * math.sqrt(turn))
    while origin + size < min(MAX_TABLE + low - 1, high):
        yield origin + size
        size *= 2
