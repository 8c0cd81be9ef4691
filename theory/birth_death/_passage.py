"""The chance of an arrival, and the moments of its time, in any chain."""

import functools
import math
from collections.abc import Callable
from decimal import Decimal

from theory._core.parameters import Domain
from theory._numerics.errors import RefusalError
from theory.birth_death._decimals import INFINITY, ONE, ZERO, Column, limit, working
from theory.birth_death._far import cuts, far_of, last_turn
from theory.birth_death._rates import MAX_STATE, MAX_TABLE, Rates, too_long
from theory.birth_death._stretch import Stretch

STATE = Domain(0, MAX_STATE, integer=True)
# A finite chain longer than this is cut short where that changes nothing.
LONG = 20_000


def targets(end: object) -> tuple[int, ...]:
    """Return the states that `end` names, rising."""
    if not isinstance(end, tuple | list) and getattr(end, "ndim", 0) != 1:
        return (STATE.check("end", end),)
    states = [STATE.check("end", state) for state in end]  # type: ignore[attr-defined]
    if len(states) != 2 or states[0] >= states[1]:
        raise ValueError(
            f"end={end!r:.60} is not allowed: it must be a state, or a pair (low, high) with "
            "low < high"
        )
    return tuple(states)


class Passage:
    """The way from `start` to the first of some other states, `ends`.

    The chain moves within low..high. Each of those two is an end, a trap from which no end can
    be reached, or a state from which the chain turns back; `high` may also be infinite.
    """

    def __init__(self, rates: Rates, start: int, ends: tuple[int, ...]) -> None:
        self.rates, self.start, self._named = rates, start, ends
        below = max((end for end in ends if end < start), default=0)
        above = min((end for end in ends if end > start), default=math.inf)
        self.low, self.high = rates.span(start, below, above)
        self.ends = tuple(end for end in ends if end in (self.low, self.high))
        self._trap: int | None = None
        if self.ends == (self.low,):
            self._trap = rates.seek(rates.stopped("death"), start + 1, self.high)
            self.high = self.high if self._trap is None else self._trap
        elif self.ends == (self.high,):
            self._trap = rates.seek_down(rates.stopped("birth"), start - 1, self.low)
            self.low = self.low if self._trap is None else self._trap
        self._first = self.low + (self.low in (*self.ends, self._trap))
        self._last = self.high - (self.high in (*self.ends, self._trap))

    def __str__(self) -> str:
        return f"from {self.start} to {' or '.join(map(str, self._named))}"

    @functools.cached_property
    def _escapes(self) -> bool:
        return self.high == math.inf and far_of(self.rates).escapes

    @property
    def certain(self) -> bool:
        """Whether the chain arrives for sure."""
        return bool(self.ends) and self._trap is None and not self._escapes

    def _stretch(self, last: int, dps: int | None) -> Stretch:
        """Return the states up to `last`. At a cut, a chain that cannot escape turns back."""
        up, down = self.rates.table(self._first, last, dps)
        if last < self._last and not self._escapes:
            up[-1] = ZERO
        return Stretch(up, down)

    def _exits(self, stretch: Stretch, arriving: bool) -> Column:
        """Return each state's rate of arriving at an end, or of failing for good."""
        rates = [ZERO] * len(stretch.up)
        if (self.low in self.ends) == arriving:
            rates[0] += stretch.down[0]
        if (self.high in self.ends) == arriving:
            rates[-1] += stretch.up[-1]
        return rates

    def _settled(self, value: Callable[[Stretch], Decimal], dps: int | None) -> Decimal:
        """Return a quantity of the whole chain, by cutting it ever further out if it is long."""
        endless, rates = self.high == math.inf, self.rates
        long = self.certain and self.high not in self.ends and self.high - self.start > LONG
        if endless or (long and not last_turn(rates, self.start, self.high)[1]):
            slow = endless and far_of(rates).slow
            sizes = (
                cut
                for cut in cuts(rates, self.start, self._last)
                if cut - self._first < (MAX_TABLE // 8 if slow and dps else MAX_TABLE)
            )
            found = limit(lambda cut: value(self._stretch(cut, dps)), sizes, dps, slow)
            if found is not None:
                return found
            if slow:
                raise RefusalError(
                    f"the sums for the passage {self} converge too slowly for so many digits: "
                    "ask for fewer, or pass top= to end the chain"
                )
        if self._last - self._first >= MAX_TABLE:
            raise too_long(f"the passage {self}")
        return value(self._stretch(int(self._last), dps))

    def chance(self, dps: int | None, arriving: bool = True) -> Decimal:
        """Return the chance of arriving, or that of never doing so."""
        if self.certain or not self.ends:
            return Decimal(self.certain == arriving)
        if self._escapes and self.rates.linear is not None and self.rates.linear[0] == 0:
            return self._lines_die_out(dps, arriving)

        def value(stretch: Stretch) -> Decimal:
            chances = stretch.expected(self._exits(stretch, arriving), stretch.losses())
            return chances[self.start - self._first]

        return self._settled(value, dps)

    def _lines_die_out(self, dps: int | None, arriving: bool) -> Decimal:
        """Return `chance` for independent lines, whose sums are too long if they barely grow."""
        assert self.rates.linear is not None
        _, split, _, gap = self.rates.linear
        digits = (dps or 15) - int(math.log10(max(gap / split, 1e-300)))
        # A power multiplies the error of its base by the start, which has up to 15 digits.
        with working(digits + 15):
            (up,), (down,) = self.rates.table(1, 1, digits + 15)
            back = (down / up) ** (self.start - self.low)
            return back if arriving else 1 - back

    def log_chance(self, dps: int | None) -> Decimal:
        """Return the logarithm of the chance of arriving, with its digits even near zero."""
        if (chance := self.chance(dps)) < 0.999:
            return chance.ln()
        miss = self.chance(dps, arriving=False)
        return -sum((miss**k / k for k in range(1, (dps or 15) // 3 + 4)), ZERO) + 0

    def require_possible(self) -> None:
        """Raise if the chain never arrives."""
        if not self.ends:
            raise ValueError(f"the chain never gets {self}, so there is no time given arrival")

    def moment(self, order: int, dps: int | None) -> Decimal:
        """Return the mean (order 1) or the variance (2) of the time, given arrival."""
        self.require_possible()
        if self.high == math.inf and not far_of(self.rates).has_moment(order):
            return INFINITY

        def value(stretch: Stretch) -> Decimal:
            losses, here = stretch.losses(), self.start - self._first
            if self.certain:
                chances = [ONE] * len(losses)
            else:
                chances = stretch.expected(self._exits(stretch, True), losses)
            times = stretch.expected(chances, losses)
            mean = times[here] / chances[here]
            if order == 1:
                return mean
            return 2 * stretch.expected(times, losses)[here] / chances[here] - mean * mean

        return self._settled(value, dps)

    def table(self, first: int, last: int, dps: int | None) -> tuple[Column, Column]:
        """Return the rates at first..last of the chain given that it arrives, and then stays."""
        inner = max(first, self._first), int(min(last, self._last))
        up, down = self.rates.table(*inner, dps) if self.certain else self._given(*inner, dps)
        before, after = [ZERO] * (inner[0] - first), [ZERO] * (last - inner[1])
        return before + up + after, before + down + after

    def _given(self, first: int, last: int, dps: int | None) -> tuple[Column, Column]:
        """Weigh each step by the chance of arriving from where it leads: Doob's transform."""
        stretch = self._stretch(last if self._escapes else int(self._last), dps)
        beyond, exits = Decimal(self.high in self.ends), self._exits(stretch, True)
        up, down = stretch.up, stretch.down
        if self._escapes:
            back = Passage(self.rates, last + 1, (last,))
            stretch = Stretch([*up[:-1], up[-1] * back.chance(dps, arriving=False)], down)
            beyond = back.chance(dps)
        inside = stretch.expected(exits, stretch.losses())
        beyond *= inside[-1] if self._escapes else 1
        chances = [Decimal(self.low in self.ends), *inside, beyond]
        wanted = range(first - self._first, last - self._first + 1)
        return (
            [up[k] * chances[k + 2] / chances[k + 1] for k in wanted],
            [down[k] * chances[k] / chances[k + 1] for k in wanted],
        )

    def span(self) -> tuple[int, float]:
        """Return the least and the largest state of the chain given that it arrives."""
        return self.low + (self.low == self._trap), self.high - (self.high == self._trap)


def chance(rates: Rates, start: int, ends: tuple[int, ...], dps: int | None, log: bool) -> Decimal:
    """Return the chance of ever being at one of `ends`, or its logarithm."""
    if start in ends:
        rates.span(start, start, start)
        return Decimal(not log)
    passage = Passage(rates, start, ends)
    return passage.log_chance(dps) if log else passage.chance(dps)


def mean_time(
    rates: Rates, start: int, ends: tuple[int, ...], dps: int | None, conditional: bool
) -> Decimal:
    """Return the mean time to the first of `ends`; from a single state to itself, of a return."""
    if start not in ends:
        passage = Passage(rates, start, ends)
        return passage.moment(1, dps) if conditional or passage.certain else INFINITY
    rates.span(start, start, start)
    (up,), (down,) = rates.table(start, start, dps)
    if len(ends) > 1 or not up + down:
        return ZERO
    ways = [(q, Passage(rates, start + k, ends)) for q, k in ((up, 1), (down, -1)) if q]
    if not conditional and not all(way.certain for _, way in ways):
        return INFINITY
    weighted = [(q * way.chance(dps), way.moment(1, dps)) for q, way in ways if way.ends]
    if not weighted:
        raise ValueError(f"the chain never returns to {start}, so there is no time given a return")
    away = sum((q * time for q, time in weighted), ZERO)
    return 1 / (up + down) + away / sum(q for q, _ in weighted)
