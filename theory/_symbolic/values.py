"""A formula's value at given numbers, to any precision."""

import functools
import math
from collections.abc import Iterable

import numpy as np
import sympy as sp

from theory._core.parameters import Domain
from theory._core.warn import warn
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, context, converged, export, to_mp
from theory._numerics.types import Context, Mpf, Number, Real
from theory._symbolic.conditions import Condition
from theory._symbolic.evaluate import Evaluator, Values
from theory._symbolic.expressions import rational
from theory._symbolic.integrals import from_the_ends
from theory._symbolic.setting import Given, Setting
from theory._symbolic.statement import Statement
from theory._symbolic.tree import as_expr, operands, symbols_in


def _converted(ctx: Context, value: Number | np.ndarray) -> object:
    if isinstance(value, np.ndarray):
        return [_converted(ctx, entry) for entry in value]
    return to_mp(ctx, value)


class Point:
    """One formula at one set of checked values."""

    def __init__(
        self, name: str, statement: Statement, setting: Setting, given: Given, dps: int | None
    ) -> None:
        self._name, self._statement, self._setting = name, statement, setting
        self._given, self._dps, self._digits = given, dps, dps or 17
        # What the model sees: algebra may have replaced some of its parameters.
        self._own = {k: v for k, v in given.items() if k not in statement.pinned}
        domains = setting.domains()
        for key, value in statement.pinned.items():
            if all(symbol.name in given for symbol in symbols_in(value)):
                self._own[key] = domains.get(key, Domain()).check(key, self._number(key, value))
        self._solve = functools.cache(setting.solver(self._own))

    def _number(self, key: str, value: sp.Expr) -> Number:
        exact = value.xreplace({s: rational(self._given[s.name]) for s in symbols_in(value)})
        if exact.is_Rational:
            return exact
        ctx = context(self._digits + 700)
        found = Evaluator(ctx)(value, self._scope(ctx, symbols_in(value)))
        if abs(ctx.im(found)) > ctx.sqrt(ctx.eps) * abs(found):
            raise ValueError(f"{key} is not real at these values: {ctx.nstr(found, 8)}")
        return ctx.re(found)

    def missing(self, symbols: Iterable[sp.Symbol]) -> set[str]:
        """Return the names whose values these symbols still need."""
        found = set()
        for name in (symbol.name for symbol in symbols if symbol.name not in self._given):
            if name not in self._statement.solved:
                found.add(name)
                continue
            for key in (
                self._setting.needs(self._statement.solved[name], self._own) - self._own.keys()
            ):
                pinned = self._statement.pinned.get(key, sp.Symbol(key))
                found |= {symbol.name for symbol in symbols_in(pinned)} - self._given.keys()
        return found

    def _scope(self, ctx: Context, symbols: Iterable[sp.Symbol], digits: int = 0) -> Values:
        def value(name: str) -> Number | np.ndarray:
            if name in self._given:
                return self._given[name]  # type: ignore[no-any-return]
            return self._solve(self._statement.solved[name], digits or ctx.dps)

        return {symbol: _converted(ctx, value(symbol.name)) for symbol in symbols}

    def failed(self, solving: bool = True) -> Condition | None:
        """Return the first condition that fails, if it leaves a value; raise if it leaves none."""
        statement = self._statement
        needed = set(symbols_in(statement.short.expr)) if solving else set()

        def known(condition: Condition) -> bool:
            symbols = symbols_in(condition.holds)
            return all(s.name in self._given or s in needed for s in symbols)

        conditions = list(filter(known, statement.conditions))
        if len(conditions) < len(statement.conditions):
            rough = (condition.standing_in() for condition in statement.stated or ())
            conditions = [*filter(known, rough), *conditions]
        if not conditions:
            return None
        # A scan far out in a tail needs many more digits of the values than it gives.
        evaluator, fine = Evaluator(context(40)), context(400)
        for condition in conditions:
            symbols = symbols_in(condition.holds)
            scope = self._scope(fine, symbols, self._digits + 10)
            try:
                if evaluator(condition.holds, scope):
                    continue
            except (ZeroDivisionError, TypeError):
                raise ValueError(
                    f"{self._name} is singular, or not real, at these values"
                ) from None
            if condition.otherwise is not None:
                return condition
            shown = ", ".join(f"{s.name}={float(scope[s]):g}" for s in symbols)
            if not condition.warns:
                raise ValueError(f"{shown or 'this value'} is not allowed: {condition.reason}")
            warn(f"{self._name} ignores {shown or 'a value'}: {condition.reason}")
        return None

    def _compute(self, expr: sp.Basic, ctx: Context) -> Mpf | None:
        evaluator, name = Evaluator(ctx), self._name
        try:
            result: Mpf = evaluator(expr, self._scope(ctx, symbols_in(expr)))
        except ZeroDivisionError:
            result = ctx.nan
        # Two precisions can agree on a wrong value if both round the same small term away.
        spare = 3.3 * (ctx.dps - self._digits - 3)
        if evaluator.magnified > spare or (evaluator.lost > spare and ctx.dps < self._digits + 300):
            return None
        if ctx.isnan(result):
            raise ValueError(f"{name} is singular at these values")
        if abs(ctx.im(result)) > ctx.mpf(10) ** -(self._digits + 2) * abs(ctx.re(result)):
            raise ValueError(f"{name} is not real at these values: {ctx.nstr(result, 8)}")
        return ctx.re(result)

    def _settled(self, expr: sp.Basic, digits: int) -> Precise:
        return converged(functools.partial(self._compute, from_the_ends(expr)), digits, self._name)

    def _check_followed(self) -> None:
        """Refuse a given value for a symbol that a derivative took to be self-consistent."""
        for u in self._statement.followed:
            closure = self._statement.closures.get(u)
            if u.name not in self._given or closure is None:
                continue
            residual = from_the_ends(closure.residual.expr)
            if self.missing(symbols_in(residual)):
                continue
            ctx = context(30)
            scope = self._scope(ctx, symbols_in(residual))
            terms = [Evaluator(ctx)(term, scope) for term in sp.Add.make_args(as_expr(residual))]
            if len(terms) > 1 and abs(sum(terms)) > 1e-6 * sum(map(abs, terms)):
                raise ValueError(
                    f"{u}={float(scope[u]):g} does not solve its own equation, which the "
                    f"derivative follows: leave it out, or differentiate with hold={u.name!r}"
                )

    def value(self, direct: bool) -> Real | bool:
        """Return the value; if `direct`, the formula is the model's own, so a shortcut holds."""
        expr, digits = self._statement.short.expr, self._digits
        if missing := self.missing(symbols_in(expr)):
            raise ValueError(f"{self._name} needs a value for {', '.join(sorted(missing))}")
        if self._dps is not None:
            self._setting.check_digits(self._own)
        self._check_followed()
        # Scans are slow and may refuse a form; a shortcut in their place asks the law itself.
        failed = self.failed(solving=False) if self._statement.stated is None else None
        known = self._setting.shortcut(self._own, self._dps) if direct and not failed else None
        if known is None and (failed := failed or self.failed()):
            known = float(failed.otherwise or 0)
        if known is not None:
            result = export(known, digits)
        elif isinstance(expr, sp.Eq):
            # A residual may be zero, so its digits count against the size of the two sides.
            ctx = context(digits + 10)
            left, right = (to_mp(ctx, self._settled(side, digits + 5)) for side in operands(expr))
            result = export(left - right, digits)
        elif isinstance(expr, sp.Expr):
            result = self._settled(expr, digits)
        else:
            ctx = context(digits + 30)
            return bool(Evaluator(ctx)(from_the_ends(expr), self._scope(ctx, symbols_in(expr))))
        if self._dps is None and math.isinf(float(result)) and abs(result) != math.inf:
            raise RefusalError(f"{self._name} is {result:.3e} here, beyond float64: pass dps=")
        return result if self._dps else float(result)
