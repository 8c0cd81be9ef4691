"""The rates that a user wrote, evaluated only in states that can occur, and checked there."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import sympy as sp

from theory._numerics.types import Floats
from theory._symbolic.deadline import within
from theory._symbolic.expressions import ROUNDING, rational, vectorised
from theory._symbolic.tree import operands
from theory.community._rates import CommunityRates, Term
from theory.community._smoothness import is_smooth


def counts_to_probe(every_below: int, steps: int) -> np.ndarray:
    """Return every small count, and then so many in equal ratios, to well beyond any table."""
    # np.unique would load numpy.ma on import.
    spaced = np.geomspace(every_below, 1e12, steps).round()
    return np.array(sorted({*range(every_below), *spaced.tolist()}), float)


# The steps are of 4%.
PROBES = counts_to_probe(128, 580)
# Rounding leaves this share of a rate's last value where it is exactly zero.
TRACE = 1e-12
MAX_TERMS = 8


def when_zero(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Return `expr` at x = 0, or its limit there where that is 0/0; NaN if there is none."""
    value = expr.xreplace({x: sp.S.Zero})
    if value.has(sp.nan, sp.zoo):
        positive = {s: sp.Dummy(positive=True) for s in expr.free_symbols}
        try:
            found = within(lambda: sp.limit(expr.xreplace(positive), positive[x], 0))
        except (NotImplementedError, ValueError, TypeError, sp.PoleError):
            found = None
        value = sp.nan if found is None else found.xreplace({v: k for k, v in positive.items()})
    return sp.nan if value.has(sp.zoo, sp.oo, -sp.oo, sp.Limit, sp.AccumBounds) else value


def _size(expr: sp.Expr) -> sp.Expr:
    """Return what an expression would be if none of its terms cancelled."""
    if expr.is_Add or expr.is_Mul:
        return expr.func(*map(_size, operands(expr)))
    base, power = expr.as_base_exp()
    return _size(base) ** power if power.is_Integer and power > 1 else sp.Abs(expr, evaluate=False)


@functools.lru_cache(maxsize=64)
def _products(rate: sp.Expr, n: sp.Symbol, total: sp.Symbol) -> dict[sp.Expr, sp.Expr] | None:
    """Write a rate as a sum of functions of n (the keys) times functions of the total."""
    if not rate.has(n) or not rate.has(total):
        return {rate: sp.S.One} if rate.has(n) else {sp.S.One: rate}
    base, power = rate.as_base_exp()
    whole_power = power.is_Integer and 1 < power < MAX_TERMS
    if not (rate.is_Add or rate.is_Mul or whole_power):
        return None
    found: dict[sp.Expr, sp.Expr] = {} if rate.is_Add else {sp.S.One: sp.S.One}
    for operand in [base] * int(power) if whole_power else operands(rate):
        if (part := _products(operand, n, total)) is None:
            return None
        pairs = [*found.items(), *part.items()]
        if not rate.is_Add:
            pairs = [(a * c, b * d) for a, b in found.items() for c, d in part.items()]
        found = {}
        for own, shared in pairs:
            constant, own = own.as_independent(n, as_Add=False)
            found[own] = found.get(own, 0) + constant * shared
        if len(found) > MAX_TERMS:
            return None
    return found


class WrittenRates(CommunityRates):
    """Two expressions in `n` and `total`, with `values` for their other symbols.

    An absent species' rates take n = 0 first, so its share n/J is zero in the empty community too.
    """

    def __init__(
        self,
        birth: sp.Expr,
        death: sp.Expr,
        n: sp.Symbol,
        total: sp.Symbol,
        S: int,
        values: Mapping[sp.Symbol, float],
    ) -> None:
        self.S, self._n, self._total, self._values = S, n, total, dict(values)
        self._exprs = {"birth": birth, "death": death}
        self._absent: dict[str, tuple[sp.Expr, sp.Expr]] = {}
        self._find_ends()

    @functools.cached_property
    def smooth(self) -> bool:
        exact = {symbol: rational(value) for symbol, value in self._values.items()}
        rates = (expr.xreplace(exact) for expr in self._exprs.values())
        return is_smooth(rates, self._n, self._total)

    def where(self, n: float, total: float) -> str:
        """Name a state in the user's symbols."""
        return f"{self._n}={n:.15g}, {self._total}={total:.15g}"

    def _function(self, expr: sp.Expr, *states: sp.Symbol) -> Callable[..., np.ndarray]:
        function = vectorised(expr, *states, *self._values)
        return lambda *args: function(*args, *self._values.values())

    def _when_absent(self, name: str, total: np.ndarray) -> np.ndarray:
        if name not in self._absent:
            exact = {symbol: rational(value) for symbol, value in self._values.items()}
            alone = when_zero(self._exprs[name].xreplace(exact), self._n)
            self._absent[name] = alone, when_zero(alone, self._total)
        beside, empty = (vectorised(expr, self._total)(total) for expr in self._absent[name])
        return np.where(total == 0, empty, beside)

    def unchecked(self, name: str, n: Floats, total: Floats) -> np.ndarray:
        """Return a rate as it is written: maybe negative, infinite or NaN."""
        values = self._function(self._exprs[name], self._n, self._total)(n, total)
        if (absent := np.equal(n, 0)).any() and (undefined := absent & ~np.isfinite(values)).any():
            totals = np.broadcast_to(np.asarray(total, float), values.shape)
            values[undefined] = self._when_absent(name, totals[undefined])
        return values

    def _first_zero(self, along: Callable[[np.ndarray], np.ndarray]) -> float:
        """Return the first count at which the birth rate `along` a line is zero, or infinity."""
        counts = PROBES
        while True:
            values = along(counts)
            ended = ~(values > 0)
            ended[1:] |= (values[1:] < TRACE * values[:-1]) & ~(along(counts[1:] + 1) > 0)
            k = int(ended.argmax())
            # A rate that only fades until it underflows does not end.
            if k == 0 or values[k - 1] < 1e-280:
                return math.inf
            if counts[k] - counts[k - 1] == 1:
                zero = abs(values[k]) <= TRACE * counts[k] * values[k - 1]
                return float(counts[k]) if zero else math.inf
            counts = np.unique(np.linspace(counts[k - 1], counts[k], 65).round())

    def _find_ends(self) -> None:
        """Find an abundance, and a total, at which births end whatever the other is."""
        birth = functools.partial(self.unchecked, "birth")
        most = self._first_zero(lambda n: birth(n, n))
        total = self._first_zero(lambda total: birth(0, total)) if self.S > 1 else math.inf

        def vanish(now: np.ndarray, before: np.ndarray, count: float) -> bool:
            return bool((np.abs(now) <= TRACE * count * np.abs(before)).all())

        if most < total:
            rest = PROBES[np.less_equal(PROBES, min(total - most, (self.S - 1) * most))]
            if vanish(birth(most, most + rest), birth(most - 1, most - 1 + rest), most):
                self.most = most
        if total < self.S * self.most:
            n = PROBES[np.less_equal(PROBES, min(total, self.most))]
            if vanish(birth(n, total), birth(np.minimum(n, total - 1), total - 1), total):
                self.most_total = total
        self.most = min(self.most, self.most_total)
        self.most_total = min(self.most_total, self.S * self.most)

    def rate(self, name: str, n: Floats, total: Floats, *, far: bool = False) -> np.ndarray:
        """Return a rate, or say where it is wrong; `far` out, float64 may overflow."""
        live = self.possible(n, total)
        if name == "birth" and min(self.most, self.most_total) < math.inf:
            live &= np.less(n, self.most) & np.less(total, self.most_total)
        n, total = np.broadcast_arrays(np.asarray(n, float), np.asarray(total, float))
        if live.all():
            values = found = self.unchecked(name, n, total)
        else:
            values = np.zeros(n.shape)
            values[live] = found = self.unchecked(name, n[live], total[live])
        if found.min(initial=1) > 0 and found.max(initial=1) < math.inf:
            return values
        wrong = values < 0 if far else ~((values >= 0) & (values < np.inf))
        if wrong.any():
            states = n[wrong], total[wrong]
            # Rounding leaves a trace of either sign where a rate touches zero.
            size = self._function(_size(self._exprs[name]), self._n, self._total)(*states)
            trace = np.abs(values[wrong]) < 2 * ROUNDING * size
            if not trace.all():
                k = np.where(trace, np.inf, states[1]).argmin()
                raise self._complaint(name, values[wrong][k], states[0][k], states[1][k])
            values[wrong] = 0
        if name == "death" and not far and (stuck := live & (n > 0) & (values == 0)).any():
            k = total[stuck].argmin()
            raise ValueError(
                f"the death rate is zero at {self.where(n[stuck][k], total[stuck][k])}, so that "
                "species cannot fall from there: add a death rate per individual, however small"
            )
        return values

    def _complaint(self, name: str, value: float, n: float, total: float) -> ValueError:
        if -math.inf < value < 0:
            return ValueError(
                f"the {name} rate is negative at {self.where(n, total)}: it is {value:.6g}"
                + "; write Max(0, ...) if births should stop there" * (name == "birth")
            )
        return ValueError(
            f"the {name} rate has no finite real value at {self.where(n, total)}: "
            "give it one there, with Piecewise or Min"
        )

    def birth(self, n: Floats, total: Floats) -> np.ndarray:
        return self.rate("birth", n, total)

    def death(self, n: Floats, total: Floats) -> np.ndarray:
        return self.rate("death", n, total)

    def _terms(self, name: str, size: int, top: int) -> list[Term] | None:
        # A power is a sum of products only if its exponent's value is whole.
        expr = self._exprs[name]
        exponents = sp.Tuple(*(power.exp for power in expr.atoms(sp.Pow))).free_symbols
        whole = {s: rational(v) for s, v in self._values.items() if s in exponents and v % 1 == 0}
        if (products := _products(expr.xreplace(whole), self._n, self._total)) is None:
            return None

        def factor(expr: sp.Expr, x: sp.Symbol) -> Callable[[np.ndarray], np.ndarray]:
            function = self._function(expr, x)
            # A factor such as 1/J is not needed at zero, which the test below makes sure of.
            return lambda k: np.where((k == 0) & ~np.isfinite(at := function(k)), 0, at)

        terms = [Term(factor(u, self._n), factor(v, self._total)) for u, v in products.items()]
        every = np.arange(float(size)), np.arange(float(top))
        if not all(np.isfinite(f(k)).all() for t in terms for f, k in zip(t, every, strict=True)):
            return None
        n, total = (np.append(PROBES[: PROBES.searchsorted(k)][::3], k - 1) for k in (size, top))
        n, total = np.append(1, n)[:, None], np.concatenate([[1], n, total])
        parts = np.array([own(n) * shared(total) for own, shared in terms]) * (n <= total)
        rate = self.rate(name, n, total)
        # Terms that cancel would cost the sums their digits.
        sound = np.abs(parts.sum(axis=0) - rate) + 1e-16 * np.abs(parts).sum(axis=0) <= 1e-13 * rate
        return terms if sound.all() else None

    def terms(self, size: int, top: int) -> tuple[Sequence[Term], Sequence[Term]] | None:
        births, deaths = (self._terms(name, size, top) for name in self._exprs)
        return (births, deaths) if births and deaths and self.most == math.inf else None
