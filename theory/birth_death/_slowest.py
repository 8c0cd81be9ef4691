"""A chain's slowest mode: its rate, and its shape, which is the quasi-stationary law."""

import functools
import math
from decimal import Decimal
from typing import Any

import numpy as np

from theory._distributions.base import Discrete
from theory._numerics.errors import RefusalError
from theory.birth_death._decimals import (
    FLOAT_DIGITS,
    INFINITY,
    ZERO,
    Column,
    from_log,
    limit,
    logs,
    to_decimal,
    tolerance,
    working,
)
from theory.birth_death._deepening import Deepening, Layer
from theory.birth_death._far import cuts, far_of, last_turn
from theory.birth_death._passage import LONG
from theory.birth_death._rates import MAX_TABLE, Rates, too_long
from theory.birth_death._stretch import Stretch

# How far to look for a mode below the continuous spectrum. One that hides beyond n lies within
# about 1/n^2 of that spectrum.
SEARCHED = 2**18


def _normalised(weights: Column) -> Column:
    total = sum(weights)
    return [weight / total for weight in weights]


class Slowest:
    """The slowest mode on the states that `start` leads to, or else on the first living ones."""

    def __init__(self, rates: Rates, start: int | None) -> None:
        self._rates = rates
        low, high = rates.living() if start is None else rates.span(start)
        if start is not None and low == high:
            raise ValueError(f"start={start} is not allowed: it is an absorbing state")
        self.first = low + bool(rates.absorbs(np.array([low]))[0])
        ends = high < math.inf and bool(rates.absorbs(np.array([int(high)]))[0])
        self.last = high - ends
        self.absorbs = ends or rates.sign("death", self.first) > 0
        self._far = far_of(rates) if high == math.inf else None
        if self._far is not None and self._far.escapes:
            raise ValueError(
                "the chain may grow without bound, so it settles to no law, even given survival: "
                "use at() and reach_probability()"
            )

    def _stretch(self, last: int, dps: int | None) -> Stretch:
        """Return the states up to `last`, whose modes are those that decay."""
        up, down = self._rates.table(self.first, last, dps)
        # Turning back converges faster, but only a loss at the cut bounds the rate from above.
        if last < self.last and self._floor == INFINITY:
            up[-1] = ZERO
        return Stretch(up, down) if self.absorbs else Stretch(up, down).edges()

    @functools.cached_property
    def _floor(self) -> Decimal:
        floor = math.inf if self._far is None else self._far.floor()
        return INFINITY if floor == math.inf else to_decimal(floor)

    @functools.cached_property
    def _cuts(self) -> list[int]:
        """Where to cut the chain in turn; the last may be its own end."""
        rates, first, last = self._rates, self.first, self.last
        whole = [int(last)] if last - first < MAX_TABLE else []
        if self._far is None:
            # A slower mode than any below a cut could only lie where the rates are small.
            states = rates.probes(first, last)
            deaths = rates.floats("death", states)
            steady = (np.diff(deaths) >= 0).all() and deaths[-1] > 1000 * deaths[1:2].sum()
            steady &= rates.sign("birth", int(last)) == 0
            if last - first < LONG or not steady or last_turn(rates, first, last)[1]:
                return whole
        return [*cuts(rates, max(first, self._slow_state()), last), *whole]

    def _slow_state(self) -> int:
        """Return the last state near which a mode could be slower than near any before it."""
        states = self._rates.probes(self.first, self.last)
        birth, death = (self._rates.floats(name, states) for name in ("birth", "death"))
        with np.errstate(all="ignore"):
            local = (np.sqrt(birth) - np.sqrt(death)) ** 2
            dips = (local[1:-1] < local[:-2] * (1 - 1e-9)) & (local[1:-1] <= local[2:])
        places = states[1:-1][dips]
        steady = self._far is None or not (self._far.slow or self._far.periodic)
        return int(places.max(initial=0)) if steady and self._floor == INFINITY else 0

    @functools.cached_property
    def _at_floor(self) -> bool:
        """Whether no mode lies below the continuous spectrum."""
        if self._floor in (ZERO, INFINITY):
            return self._floor == ZERO
        if not self._cuts:
            raise too_long("the slowest mode")
        near = self._cuts[0]
        far = next((cut for cut in self._cuts if cut >= max(SEARCHED, 16 * near)), self._cuts[-1])
        below = self._floor * (1 - tolerance(None))
        return all(self._stretch(cut, None).power_sums(below) for cut in (near, far))

    def rate(self, dps: int | None) -> Decimal:
        """Return the rate at which the mode decays."""
        digits = (dps or FLOAT_DIGITS) + 8
        if self._at_floor and self._far is not None:
            return self._floor and to_decimal(self._far.precise_floor(digits + 10))

        def value(cut: int) -> Decimal:
            return self._stretch(cut, dps).slowest(digits)

        if self._cuts == [self.last]:
            return value(self._cuts[0])
        slow = self._far is not None and self._far.slow
        hard = slow or (self._far is not None and self._far.periodic)
        sizes = [cut for cut in self._cuts if not hard or cut < SEARCHED]
        if (found := limit(value, sizes, dps, slow)) is not None:
            return found
        if self._cuts[-1:] == [self.last]:
            return value(self._cuts[-1])
        if hard:
            raise RefusalError(
                "the slowest mode settles too slowly as the chain is cut further out: "
                "ask for fewer digits, or pass top= to end the chain"
            )
        raise too_long("the slowest mode")

    def law(self, dps: int | None) -> Discrete[Any]:
        """Return the quasi-stationary law."""
        if not self.absorbs:
            raise ValueError("no state absorbs, so survival is certain: the law is that of sad()")
        if self._floor == ZERO:
            raise ValueError(
                "there is no quasi-stationary law: survival falls more slowly than any "
                "exponential, and the survivors spread for ever. Use at()"
            )
        if self._far is not None and self._far.slow:
            raise RefusalError(
                "the quasi-stationary law falls as a power of n, too slowly for a table: "
                "pass top= to end the chain"
            )
        return Deepening(self._layer, [(self.first, self.last)], dps)

    def _weights(self, cut: int, dps: int | None) -> Column:
        """Return the law on first..cut, with more digits where the next mode is close."""
        if self._at_floor:
            return _normalised(self._stretch(cut, dps).mode_from_below(self.rate(dps)))
        for extra in (5, 20, 80, 320, 1280):
            digits = dps if extra == 5 else (dps or FLOAT_DIGITS) + extra
            with working(digits):
                stretch = self._stretch(cut, digits)
                if not (rate := stretch.slowest((digits or FLOAT_DIGITS) + 9)):
                    raise ValueError(
                        "there is no quasi-stationary law: the chain may pass to states from "
                        "which it is never absorbed. Use at() and reach_probability()"
                    )
                # Only where a rate is zero can two modes be exactly alike.
                parted = not all(stretch.up[:-1]) or not all(stretch.down[1:])
                if stretch.stands_apart(rate, extra) or (parted and extra > 5):
                    return _normalised(stretch.mode(rate))
        raise RefusalError("the two slowest modes agree to 1,000 digits, so neither stands out")

    def _layer(self, depth: float, dps: int | None) -> Layer:
        """Return the quasi-stationary law, to within ``exp(-depth)`` at each state."""
        before: Column = []
        least, close = from_log(-depth), tolerance(dps)
        for cut in self._cuts:
            weights = self._weights(cut, dps)
            if cut == self.last:
                return Layer(self.first, logs(weights), weights, math.inf)
            before += [ZERO] * (len(weights) - len(before))
            if all(abs(a - b) <= close * a + least for a, b in zip(weights, before, strict=True)):
                # Without births, nothing lies beyond the table.
                deep = depth if weights[-1] else math.inf
                return Layer(self.first, logs(weights), weights, deep)
            before = weights
        raise too_long("the quasi-stationary law, so far into its tail,")
