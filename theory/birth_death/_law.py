"""The stationary law of a chain whose rates are expressions in n alone, or in n and a mean."""

import functools
import math
from collections.abc import Mapping

import numpy as np
import sympy as sp

from theory._distributions.base import Discrete
from theory._distributions.chain import accumulate, stationary
from theory._distributions.power_tail import PowerTail, PrecisePowerTail, Series
from theory._distributions.precise_tables import GUARD, PreciseDiscrete
from theory._distributions.tables import MAX_STATES, Tabulated
from theory._numerics.errors import RefusalError
from theory._numerics.fixed_points import Unbounded
from theory._numerics.precision import context, to_mp
from theory._numerics.types import Context, Mpf, Real
from theory._symbolic.evaluate import Evaluator
from theory._symbolic.expressions import rational, vectorised
from theory._symbolic.landmarks import polynomials, real_parts
from theory.birth_death._derivation import ChainLaw, derive_chain

# Every small state, then steps of 1% to well beyond the longest table.
PROBES = np.append(np.arange(2048), np.geomspace(2048, 1e12, 2000).round())
MAX_RESCUES = 20_000
TRACE = 1e-15


class Chain:
    """A chain on 0..top with numerical rates; `held` gives the value of the mean's symbol."""

    def __init__(
        self,
        birth: sp.Expr,
        death: sp.Expr,
        n: sp.Symbol,
        top: float,
        held: Mapping[sp.Symbol, Real],
    ) -> None:
        self._rates, self._n, self._held = {"birth": birth, "death": death}, n, held
        self.top = top
        self._rational = (birth / death if death != 0 else birth).is_rational_function(n)

    def rate(self, ctx: Context, name: str, n: Real) -> Mpf:
        """Return the "birth" or "death" rate as a number of `ctx`."""
        if name == "birth" and n == self.top:
            return ctx.zero
        values = {symbol: to_mp(ctx, value) for symbol, value in self._held.items()}
        try:
            value = Evaluator(ctx)(self._rates[name], values | {self._n: ctx.mpf(n)})
        except RefusalError:
            raise
        except (ZeroDivisionError, ValueError):
            value = ctx.nan
        if ctx.im(value) or not ctx.isfinite(value):
            raise ValueError(f"the {name} rate has no finite real value at n={int(n)}")
        return ctx.re(value)

    def floats(self, name: str, n: np.ndarray) -> np.ndarray:
        """Return a rate in float64, where it may overflow."""
        values = vectorised(self._rates[name], self._n, *self._held)(n, *self._held.values())
        return np.where(n == self.top, 0, values) if name == "birth" else values

    def _logs(self, name: str, n: np.ndarray) -> np.ndarray:
        """Return the rate's logarithm: -inf where it is zero, NaN where it is negative."""
        values = self.floats(name, n)
        with np.errstate(all="ignore"):
            logs = np.log(values)
            after = np.append(values[1:], 0)
            # Overflow, underflow, or a zero that rounding has blurred: mpmath decides.
            doubtful = ~(np.abs(logs) < 690) | ((after < 0) & (values < -1e-4 * after))
            doubtful[1:] |= values[1:] < 1e-4 * values[:-1]
        if doubtful.sum() > MAX_RESCUES and (values >= 0).all():
            raise RefusalError(f"the {name} rate leaves float64's range at too many states")
        for k in np.flatnonzero(doubtful):
            rough, fine = (self.rate(ctx, name, n[k]) for ctx in _contexts())
            if abs(fine) < 2 * abs(fine - rough) and abs(fine) < 2e-40:
                fine = 0 * fine
            logs[k] = math.nan if fine < 0 else float(fine.context.log(fine))
            if fine <= 0:
                # Nothing beyond the first such state is used.
                logs[k + 1 :] = math.nan
                break
        return logs

    def _log_ratio(self, n: np.ndarray) -> np.ndarray:
        births, deaths = self._logs("birth", n - 1), self._logs("death", n)
        for name, logs, states in (("birth", births, n - 1), ("death", deaths, n)):
            for k in np.flatnonzero(~np.isfinite(logs))[:1]:
                raise self._complaint(name, int(states[k]))
        return births - deaths

    @staticmethod
    def _moves(n: int) -> tuple[str, ...]:
        return ("birth", "death") if n else ("birth",)

    def _complaint(self, name: str, n: int) -> ValueError:
        value = self.rate(_contexts()[1], name, n)
        if value < -1e-30:
            hint = f"; pass top={n} to end the chain there" if name == "birth" and n else ""
            return ValueError(
                f"the {name} rate is negative at n={n}: it is {float(value):.6g}{hint}"
            )
        if not any(self._logs(rate, np.array([float(n)]))[0] > -np.inf for rate in self._moves(n)):
            # Such a state traps nothing unless a neighbour leads to it.
            if name == "birth" and n == 0 and self._logs("death", np.ones(1))[0] == -np.inf:
                return self._complaint("death", 1)
            return ValueError(
                f"n={n} is an absorbing state, so the population ends up there and has no "
                "stationary law: ask for quasi_stationary() or at(), or add immigration"
            )
        if name == "birth":
            return ValueError(f"the birth rate is zero at n={n}, so the chain never passes it")
        if self._logs("death", n + PROBES[1:100])[0] == -np.inf:
            return Unbounded(f"the law cannot be normalised: the death rate is zero from n={n} on")
        return ValueError(
            f"the death rate is zero at n={n}, so the chain never returns below it: "
            f"count from there, by substituting n + {n} for n"
        )

    def _probes(self) -> np.ndarray:
        """Return states close enough that no sign change of a rate or of ln ratio is missed."""
        states = [PROBES]
        if self._rational:
            birth, death = self._rates.values()
            for expr in (birth, death, birth.subs(self._n, self._n - 1) - death):
                for polynomial in polynomials(expr, self._n, *self._held):
                    roots = real_parts([c(0, *self._held.values()) for c in polynomial])
                    states += [
                        np.floor(roots[(roots > 1) & (roots < 1e15)]) + k for k in range(-1, 3)
                    ]
        return np.unique(np.concatenate(states))

    def _survey(self) -> np.ndarray:
        """Find where births end, and return the probes within the chain, from 1."""
        states = self._probes()
        states = states[states < self.top]
        ended = np.flatnonzero(~np.isfinite(self._logs("birth", states)))
        if ended.size and ended[0]:
            low, high = int(states[ended[0] - 1]), int(states[ended[0]])
            while high - low > 1:
                middle = (low + high) // 2
                around = self._logs("birth", np.array([middle - 1.0, middle]))
                low, high = (middle, high) if np.isfinite(around).all() else (low, middle)
            self.top = self._end_near(high)
        return states[states < self.top] + 1

    def _end_near(self, n: int) -> int:
        """Return the last state, given the first whose birth rate is not positive.

        A float such as 1/49 leaves a trace of a rate, of either sign, where there should be none.
        """
        if self._logs("birth", np.array([n - 1.0, n]))[1] == -np.inf:
            return n
        before, after = (abs(self.rate(_contexts()[1], "birth", k)) for k in (n - 1, n))
        if after < TRACE * n * before:
            return n
        if n > 1 and before < TRACE * n * after:
            return n - 1
        raise self._complaint("birth", n)

    def _exponent(self) -> float:
        """Return p where the law falls as n^-p: infinite if it falls faster, or rises faster."""
        # A rate may repeat with some period, so the mean over many states decides.
        fall = -self._log_ratio(PROBES[-1] + np.arange(420.0)).mean()
        if abs(fall) > 1e-6:
            return math.copysign(math.inf, fall)
        ctx = _contexts()[1]
        near, far = (
            -n * ctx.log(self.rate(ctx, "birth", n - 1) / self.rate(ctx, "death", n))
            for n in (10**15, 10**30)
        )
        return (
            float(far)
            if abs(far - near) < 1e-3 * (1 + abs(far))
            else math.copysign(math.inf, far - near)
        )

    def peak(self) -> float:
        """Return the state past which the law falls, after checking that it exists."""
        states = self._survey()
        rising = states[self._log_ratio(states) >= 0] if states.size else states
        self._power = math.inf if self.top < math.inf else self._exponent()
        if self._power <= 1 + 1e-12:
            how = "births outweigh deaths at large n"
            if self._power > 0:
                how = f"it falls only as n^-{self._power:.6g}"
            raise Unbounded(f"the law cannot be normalised: {how}")
        return float(rising.max(initial=0))

    def _series(self, digits: int) -> Series:
        rates = (
            rate.xreplace({s: rational(v) for s, v in self._held.items()})
            for rate in self._rates.values()
        )
        form: ChainLaw = derive_chain(*rates, self._n)  # type: ignore[call-arg]
        if form.upper is None or form.lower is None:
            raise RefusalError(
                f"the law falls as n^-{self._power:.4g}, too slowly to sum, and its ratio is not "
                "rational in n: pass top= to end the chain"
            )
        ctx = context(digits)
        value = Evaluator(ctx)
        upper, lower = ([value(p, {}) for p in side] for side in (form.upper, form.lower))
        return Series(ctx, upper, [*lower, ctx.one])

    def law(self, dps: int | None, peak: float) -> Discrete:
        """Return the law, given the result of `peak`."""
        if self._power < math.inf and (self._rational or self._power < 8):
            tail = PowerTail(self._series(30))
            return tail if dps is None else PrecisePowerTail(self._series(dps + GUARD), tail)
        if self.top < MAX_STATES:
            guide = Tabulated(accumulate(self._log_ratio(np.arange(1.0, self.top + 1))))
        else:
            guide = stationary(self._log_ratio, min(peak * 1.02, peak + 0.02 * MAX_STATES))
        if dps is None:
            return guide
        ctx = context(dps + GUARD)
        known = [ctx.one]

        def weights(start: int, stop: int) -> list[Mpf]:
            if stop > 500_000:
                raise RefusalError(
                    "with dps, a chain of your own may reach n = 500,000: leave dps out"
                )
            for n in range(len(known), stop):
                ratio = (
                    self.rate(ctx, "birth", n - 1) / self.rate(ctx, "death", n)
                    if n <= self.top
                    else 0
                )
                known.append(known[-1] * ratio)
            return known[start:stop]

        return PreciseDiscrete(guide, weights, ctx, dps)


@functools.cache
def _contexts() -> tuple[Context, Context]:
    return context(30), context(70)
