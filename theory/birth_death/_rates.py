"""A chain's rates at given states, and the states at which they stop it."""

import functools
import math
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import Literal, TypeAlias

import numpy as np
import sympy as sp

from theory._numerics.errors import RefusalError
from theory._numerics.precision import context
from theory._numerics.types import Context, Mpf, Real
from theory._symbolic.evaluate import Evaluator
from theory._symbolic.expressions import MAX_DEGREE, degree_bound, vectorised
from theory._symbolic.landmarks import polynomials, real_parts
from theory._symbolic.moments import coefficients
from theory.birth_death._decimals import SPARE, ZERO, Column, to_decimal
from theory.birth_death._law import PROBES, TRACE

Name: TypeAlias = Literal["birth", "death"]
Test: TypeAlias = Callable[[np.ndarray], np.ndarray]
NAMES: tuple[Name, Name] = ("birth", "death")
# The most states in a table of rates, and the largest state that float64 tells from the next.
MAX_TABLE, MAX_STATE = 2_200_000, 10**15
_PIECES = (sp.Max, sp.Min, sp.Piecewise, sp.Abs, sp.sign, sp.floor, sp.ceiling)
_context = functools.lru_cache(16)(context)


def _whole_polynomials(rate: sp.Expr, n: sp.Symbol) -> list[list[int]] | None:
    """Return the coefficients above and below, if a rate is a ratio of whole polynomials."""
    if not rate.is_rational_function(n) or degree_bound(rate, n) > MAX_DEGREE:
        return None
    sides = [sp.Poly(side, n).all_coeffs() for side in rate.as_numer_denom()]
    if not all(c.is_Integer for side in sides for c in side):
        return None
    return [[int(c) for c in side] for side in sides]


def too_long(what: str) -> RefusalError:
    """Return the refusal of a request that needs too many states."""
    return RefusalError(
        f"{what} needs over {MAX_TABLE:,} states, the limit: pass top= to end the chain sooner, "
        "or use formulas() or diffusion()"
    )


class Rates:
    """Rates that are expressions in n alone, on 0..top."""

    def __init__(self, birth: sp.Expr, death: sp.Expr, n: sp.Symbol, top: float) -> None:
        self.exprs: dict[Name, sp.Expr] = {"birth": birth, "death": death}
        self.n, self.top = n, top
        self._whole = {name: _whole_polynomials(rate, n) for name, rate in self.exprs.items()}
        self._zeros: dict[Name, list[float]] = {"birth": [top], "death": [0]}
        marks = [PROBES]
        for expr in (birth, death, birth - death):
            for polynomial in polynomials(expr, n):
                roots = real_parts([c(0) for c in polynomial])
                roots = np.floor(roots[(roots > 1) & (roots < MAX_STATE)])
                marks += [roots + k for k in range(-1, 3)]
        self._marks = np.unique(np.concatenate(marks)).astype(int)
        for name in NAMES:
            self._sharpen(name)

    def _sharpen(self, name: Name) -> None:
        """Put a zero where a float such as 1/49 leaves a trace of a rate, of either sign."""
        n = self.seek(lambda states: ~(self.signs(name, states) >= 0), 1, self.top)
        if n is not None:
            before, after = (abs(self.precise(name, k, 20)) for k in (n - 1, n))
            self._zeros[name] += [n] * bool(after < TRACE * n * before)
            self._zeros[name] += [n - 1] * bool(before < TRACE * n * after)

    def at(self, ctx: Context, name: Name, n: Real) -> tuple[Mpf, float]:
        """Return a rate's formula at n, NaN if it has no real value, and the bits that it lost."""
        evaluator = Evaluator(ctx)
        try:
            value = evaluator(self.exprs[name], {self.n: ctx.mpf(n)})
        except RefusalError:
            raise
        except (ZeroDivisionError, ValueError, TypeError):
            return ctx.nan, 0
        real = not ctx.im(value) and ctx.isfinite(value)
        return ctx.re(value) if real else ctx.nan, evaluator.lost

    def precise(self, name: Name, n: int, digits: int) -> Mpf:
        """Return a rate to these digits; one that only rounding keeps from zero is zero."""
        rough, lost = self.at(_context(digits + 15), name, n)
        if lost < 30 and abs(rough) > 1e-10:
            return rough
        fine = self.at(_context(digits + 90), name, n)[0]
        if fine and abs(fine - rough) > abs(fine) / 2:
            finer = self.at(_context(digits + 400), name, n)[0]
            return 0 * finer if abs(finer - fine) > abs(finer) / 2 else finer
        return fine

    def floats(self, name: Name, states: np.ndarray) -> np.ndarray:
        """Return a rate's formula in float64, where it may overflow."""
        return vectorised(self.exprs[name], self.n)(states)

    def _doubtful(self, name: Name, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Tell where float64 has overflowed, underflowed, or blurred a zero."""
        rate, size = self.exprs[name], np.abs(values)
        beside = np.fmax(*(np.abs(self.floats(name, states + k)) for k in (-1, 1)))
        doubtful = ~((size > 1e-290) & (size < 1e290)) | (size < 1e-4 * beside)
        plain = all(isinstance(part, _PIECES) for part in rate.atoms(sp.Function))
        if plain and not any(power.args[1].has(self.n) for power in rate.atoms(sp.Pow)):
            doubtful &= (values != 0) | (beside != 0)
        return doubtful & ~np.isin(states, self._zeros[name])

    def _fraction(self, sides: list[list[int]], states: np.ndarray) -> list[np.ndarray]:
        whole = states.astype(object)
        return [
            functools.reduce(lambda total, c: total * whole + c, side, 0 * whole) for side in sides
        ]

    def signs(self, name: Name, states: np.ndarray) -> np.ndarray:
        """Return a rate's signs, with NaN where it has no value."""
        if (sides := self._whole[name]) is not None:
            above, below = (np.sign(side).astype(float) for side in self._fraction(sides, states))
            found = np.where(below == 0, np.nan, above * below)
        else:
            values = self.floats(name, states)
            found = np.sign(values)
            for k in np.flatnonzero(self._doubtful(name, states, values)):
                value = self.precise(name, int(states[k]), 15)
                found[k] = float(value.context.sign(value))
        return np.where(np.isin(states, self._zeros[name]), 0, found)

    def sign(self, name: Name, n: int) -> float:
        """Return a rate's sign at one state."""
        return float(self.signs(name, np.array([n]))[0])

    def complaint(self, name: Name, n: int) -> ValueError:
        """Return the error for a rate that is negative, or has no value."""
        value = self.precise(name, n, 15)
        if not value < 0:
            return ValueError(f"the {name} rate has no finite real value at n={n}")
        ends = name == "birth" and n and self.sign(name, n - 1) > 0
        hint = f"; pass top={n} to end the chain there" if ends else ""
        return ValueError(f"the {name} rate is negative at n={n}: it is {float(value):.6g}{hint}")

    def _column(self, name: Name, states: np.ndarray, dps: int | None) -> Column:
        if (sides := self._whole[name]) is not None:
            pairs = zip(*self._fraction(sides, states), strict=True)
            found = [Decimal(above) / below if below else Decimal("nan") for above, below in pairs]
        else:
            values = self.floats(name, states)
            found = list(map(Decimal, values.tolist()))
            rough = self._doubtful(name, states, values) | (dps is not None)
            for k in np.flatnonzero(rough).tolist():
                value = self.precise(name, int(states[k]), (dps or 15) + SPARE)
                found[k] = Decimal("nan") if value.context.isnan(value) else to_decimal(value)
        for k in np.flatnonzero(np.isin(states, self._zeros[name])).tolist():
            found[k] = ZERO
        for k, rate in enumerate(found):
            if rate.is_nan() or rate < 0:
                raise self.complaint(name, int(states[k]))
        return found

    def table(self, first: int, last: int, dps: int | None) -> tuple[Column, Column]:
        """Return the birth and the death rates at first..last, which must be valid."""
        if last - first >= MAX_TABLE:
            raise too_long("this")
        states = np.arange(first, last + 1)
        return self._column("birth", states, dps), self._column("death", states, dps)

    def probes(self, low: int, high: float) -> np.ndarray:
        """Return states of low..high close enough that no change of sign is missed."""
        states = np.concatenate([self._marks, low + np.arange(64)])
        if high < math.inf:
            states = np.append(states, int(high) - np.arange(64))
        return np.unique(states[(states >= low) & (states <= high)])

    def seek(self, test: Test, start: int, stop: float) -> int | None:
        """Return the first state from `start` up to `stop` that passes a test."""
        return self._first(test, self.probes(start, stop))

    def seek_down(self, test: Test, start: int, stop: int) -> int | None:
        """Return the first state from `start` down to `stop` that passes a test."""
        return self._first(test, self.probes(stop, start)[::-1])

    @staticmethod
    def _first(test: Test, states: np.ndarray) -> int | None:
        # In blocks, since a rate may be slow or meaningless far beyond what is sought.
        for block in np.split(np.arange(len(states)), [4, 64, 256, 1024, 2048, 3072]):
            for k in block[np.flatnonzero(test(states[block]))[:1]] if block.size else ():
                before, found = int(states[max(k - 1, 0)]), int(states[k])
                while abs(found - before) > 1:
                    middle = (before + found) // 2
                    passed = test(np.array([middle]))[0]
                    before, found = (before, middle) if passed else (middle, found)
                return found
        return None

    def stopped(self, name: Name) -> Test:
        """Return the test that a rate is not positive."""
        return lambda states: ~(self.signs(name, states) > 0)

    def _checked(self, n: int) -> int:
        for name in NAMES:
            if not self.sign(name, n) >= 0:
                raise self.complaint(name, n)
        return n

    def span(self, start: int, low: int = 0, high: float = math.inf) -> tuple[int, float]:
        """Return the least and the largest state that `start` leads to, within low..high."""
        if start > self.top:
            raise ValueError(f"start={start} is not allowed: the chain ends at top={self.top}")
        self._checked(start)

        def blocked(name: Name, other: Name) -> Test:
            return lambda states: self.stopped(name)(states) | ~(self.signs(other, states) >= 0)

        below = self.seek_down(blocked("death", "birth"), start, low + 1)
        above = self.seek(blocked("birth", "death"), start, min(high - 1, self.top))
        return (
            low if below is None else self._checked(below),
            high if above is None else self._checked(above),
        )

    @functools.cached_property
    def linear(self) -> tuple[float, float, float, float] | None:
        """The a, b, d and b - d of births at ``a + b n`` and deaths at ``d n``, if b > 0."""
        birth, death = (coefficients(self.exprs[name], self.n) for name in NAMES)
        if not birth or not death or self.top < math.inf or any([birth[2], death[0], death[2]]):
            return None
        a, b, d, gap = (float(c) for c in (birth[0], birth[1], death[1], birth[1] - death[1]))
        return (a, b, d, gap) if b > 0 and min(a, d) >= 0 else None

    def recurs_through(self, state: int) -> bool:
        """Tell whether every state up to `state`, and every one beyond, leads back to zero."""
        high = self.span(0)[1]
        return max(state, 1) <= high and self.seek(self.stopped("death"), 1, high) is None

    def absorbs(self, states: np.ndarray) -> np.ndarray:
        """Tell which states the chain never leaves."""
        return (self.signs("birth", states) == 0) & (self.signs("death", states) == 0)

    def _halts(self) -> Iterator[int]:
        """Yield the ends of each run of absorbing states, as far as the rates are valid."""

        def dying(states: np.ndarray) -> np.ndarray:
            return (self.signs("birth", states) == 0) & (self.signs("death", states) > 0)

        n: int | None = 0
        for _ in range(200):
            if n is None or (n := self.seek(self.stopped("birth"), n, self.top)) is None:
                return
            if dying(np.array([n]))[0]:
                n = self.seek(lambda states: ~dying(states), n, self.top)
            elif self.absorbs(np.array([n]))[0]:
                yield n
                if (n := self.seek(lambda states: ~self.absorbs(states), n, self.top)) is not None:
                    yield n - 1
            else:
                return

    @functools.cached_property
    def absorbing(self) -> tuple[int, ...]:
        """The absorbing states that a neighbour leads to, rising."""
        return tuple(
            n
            for n in sorted(set(self._halts()))
            if (n > 0 and self.sign("birth", n - 1) > 0)
            or (n < self.top and self.sign("death", n + 1) > 0 <= self.sign("birth", n + 1))
        )

    def living(self) -> tuple[int, float]:
        """Return the first run of states that do not absorb, up to where its births end."""
        first = self.seek(lambda states: ~self.absorbs(states), 0, self.top)
        if first is None:
            raise ValueError("every state is absorbing: both rates are zero")

        def not_dying(states: np.ndarray) -> np.ndarray:
            return (self.signs("birth", states) != 0) | self.stopped("death")(states)

        fertile = self.seek(not_dying, self._checked(first), self.top)
        return first, self.top if fertile is None else self.span(fertile, fertile)[1]


rates_of = functools.lru_cache(64)(Rates)
