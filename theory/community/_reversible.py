"""Communities whose chain is reversible: finding the factors, and their law to any precision.

There ``P(n_1, ..., n_S) ~ g(J) prod_i f(n_i)`` exactly.
"""

import functools
import math
from typing import NamedTuple

import sympy as sp

from theory._distributions.precise_tables import GUARD, PreciseDiscrete
from theory._distributions.tables import Tabulated
from theory._numerics.errors import RefusalError
from theory._numerics.precision import context
from theory._numerics.types import Mpf
from theory._symbolic.conditions import as_positive
from theory._symbolic.deadline import within
from theory._symbolic.evaluate import Evaluator
from theory._symbolic.tree import branches, operands
from theory.community._rates import CommunityRates, Reach

MAX_TOTAL = 1600


class Factors(NamedTuple):
    """The ratios f(n)/f(n-1), in `n`, and g(J)/g(J-1), in `total`."""

    own: sp.Expr
    shared: sp.Expr
    n: sp.Symbol
    total: sp.Symbol


def _outside(switch: sp.Expr, n: sp.Symbol, total: sp.Symbol) -> sp.Expr:
    """Take out of a Piecewise or a Max the factor in a variable that cannot switch it."""
    cases = list(branches(switch)) if isinstance(switch, sp.Piecewise) else []
    values = [value for value, _ in cases] or list(operands(switch))
    first = next((value for value in values if value != 0), sp.S.One)
    parts = sp.separatevars(first, [n, total], dict=True) or {}
    for x in parts.keys() & {n, total}:
        rest = [sp.cancel(value / parts[x]) for value in values]
        if cases:
            pairs = zip(rest, cases, strict=True)
            inner = sp.Piecewise(*((value, test) for value, (_, test) in pairs))
        elif as_positive(parts[x]).is_nonnegative:
            inner = switch.func(*rest)
        else:
            continue
        if not inner.has(x):
            return parts[x] * inner
    return switch


@functools.lru_cache(maxsize=64)
def factors(birth: sp.Expr, death: sp.Expr, n: sp.Symbol, total: sp.Symbol) -> Factors | None:
    """Split ``birth(n-1, J-1)/death(n, J)`` into a function of n times one of J, if SymPy can."""
    x, y = sp.Dummy(positive=True), sp.Dummy(positive=True)

    def opened(rate: sp.Expr) -> sp.Expr:
        switches = (s for s in rate.atoms(sp.Piecewise, sp.Max) if s.has(n) and s.has(total))
        return rate.xreplace({switch: _outside(switch, n, total) for switch in switches})

    def split() -> dict[object, sp.Expr] | None:
        ratio = opened(birth).xreplace({n: n - 1, total: total - 1}) / opened(death)
        plain = ratio.xreplace({n: x, total: y})
        rest, own = plain.as_independent(x, as_Add=False)
        if not own.has(y):
            return {x: own, y: rest, "coeff": sp.S.One}
        parts = (sp.separatevars(p, [x, y], dict=True) for p in (plain, sp.factor(plain)))
        return next(filter(None, parts), None)

    if not (found := within(split)):
        return None
    own, shared = found[x].xreplace({x: n}), found["coeff"] * found[y].xreplace({y: total})
    return Factors(own, shared, n, total)


class PreciseJoint:
    """The sums over a reversible community's states, to `dps` digits."""

    def __init__(self, found: Factors, rates: CommunityRates, reach: Reach, dps: int) -> None:
        self._factors, self._rates, self._dps = found, rates, dps
        self._ctx = ctx = context(dps + GUARD)
        self._f, self._g = [ctx.one], [ctx.one]
        # The factors of the convolution of S - 1 copies of f, by repeated squaring.
        self._steps = "".join("SF" if bit == "1" else "S" for bit in f"{rates.S - 1:b}"[1:])
        self._powers: list[list[Mpf]] = [[] for _ in self._steps]
        self._past = max(reach) + 8
        self._check(int(self._past + math.sqrt(5 * ctx.dps * self._past)))

    def _check(self, total: int) -> None:
        if min(total, self._rates.most_total) > MAX_TOTAL:
            raise RefusalError(
                f"with dps, the exact law's sums may reach a total of {MAX_TOTAL:,} individuals: "
                "leave dps out, or use method='mean-field'"
            )

    def _extend(self, size: int) -> None:
        ctx, value, found = self._ctx, Evaluator(self._ctx), self._factors
        for table, ratio, symbol, last in (
            (self._f, found.own, found.n, self._rates.most),
            (self._g, found.shared, found.total, self._rates.most_total),
        ):
            for k in range(len(table), size):
                step = abs(value(ratio, {symbol: ctx.mpf(k)})) if k <= last else 0
                table.append(table[-1] * step)

    def _others(self, size: int) -> list[Mpf]:
        """Return the weight of each total, below `size`, of S - 1 species."""
        self._check(size)
        dot, result = self._ctx.fdot, self._f
        for step, table in zip(self._steps, self._powers, strict=True):
            other = result if step == "S" else self._f
            table += [dot(other[: k + 1], result[k::-1]) for k in range(len(table), size)]
            result = table
        return result

    def weight(self, n: int) -> Mpf:
        """Return the summed weight of the states in which one species has this abundance."""
        ctx, size = self._ctx, self._past
        while True:
            self._extend(n + size)
            others = self._others(size)
            total = ctx.fdot(others[:size], self._g[n : n + size])
            if others[size - 1] * self._g[n + size - 1] <= ctx.eps * 10 ** (GUARD // 2) * total:
                self._past = size
                return self._f[n] * total
            size += size // 10 + 8

    def sad(self, guide: Tabulated) -> PreciseDiscrete:
        """Return the law of one species; its weights add up to 1/P(0, ..., 0)."""
        known = functools.cache(self.weight)
        return PreciseDiscrete(
            guide, lambda start, stop: list(map(known, range(start, stop))), self._ctx, self._dps
        )
