"""The value of a SymPy expression in a private mpmath context.

SymPy's own ``evalf`` works in the global context and leaves what it cannot do unevaluated;
``lambdify`` has no infinite sums. This walks the tree, and never executes text.
"""

import operator
from collections.abc import Callable
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from theory._errors import ConvergenceError, RefusalError
from theory._precision import Context
from theory._quadrature import Antiderivative, integrate

MAX_TERMS = 1_000_000
# SymPy's names that differ from mpmath's. Any other function is looked up under its own name.
RENAMED = {
    "Abs": "fabs",
    "Ei": "ei",
    "FallingFactorial": "ff",
    "LambertW": "lambertw",
    "RisingFactorial": "rf",
    "ceiling": "ceil",
    "conjugate": "conj",
    "polygamma": "psi",
    "uppergamma": "gammainc",
}
_CONSTANTS = {
    sp.pi: "pi",
    sp.E: "e",
    sp.EulerGamma: "euler",
    sp.I: "j",
    sp.oo: "inf",
    -sp.oo: "ninf",
}
_RELATIONS = {"==": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
Values = dict[Any, Any]


class Evaluator:
    """Evaluates expressions, given `values` for their symbols as numbers of `ctx`."""

    def __init__(self, ctx: Context, running: bool = False) -> None:
        # `running`: the caller will ask for the same integral up to many points.
        self.ctx, self.running = ctx, running
        self._products: dict[Any, list[Any]] = {}
        self._integrals: dict[Any, Antiderivative] = {}
        # The most bits that any one sum has lost to cancellation, outside integrals.
        self.lost, self._integrating = 0.0, False
        self._free: dict[Any, Any] = {}

    def __call__(self, expr: Any, values: Values) -> Any:
        ctx = self.ctx
        if expr in values:
            return values[expr]
        if expr.is_Rational:
            return ctx.mpf(expr.p) / expr.q
        if expr.is_Float:
            return ctx.make_mpf(expr._mpf_)
        if expr in _CONSTANTS:
            return +getattr(ctx, _CONSTANTS[expr])
        if expr in (sp.true, sp.false):
            return bool(expr)
        special = getattr(self, f"_{type(expr).__name__}", None)
        if special is not None:
            return special(expr, values)
        args = [self(arg, values) for arg in expr.args]
        if expr.is_Relational:
            return getattr(operator, _RELATIONS[expr.rel_op])(*args)
        return self._function(expr)(*args)

    def _function(self, expr: Any) -> Callable[..., Any]:
        ctx, name = self.ctx, type(expr).__name__
        known: dict[str, Callable[..., Any]] = {
            "Mul": lambda *args: ctx.fprod(args),
            "Pow": ctx.power,
            "Max": max,
            "Min": min,
            "And": lambda *args: all(args),
            "Or": lambda *args: any(args),
            "Not": operator.not_,
            "Tuple": lambda *args: args,
            "TupleArg": lambda *args: args,
            "Mod": operator.mod,
            "PolyRoot": lambda k, *c: ctx.polyroots(c, 500, extraprec=4 * ctx.prec)[int(k)],
            "Heaviside": lambda x, at_zero: ctx.mpf(x > 0) if x else at_zero,
            "lowergamma": lambda a, x: ctx.gammainc(a, 0, x),
            "hyper": lambda a, b, z: ctx.hyper(a, b, z, maxterms=MAX_TERMS),
        }
        if name in known:
            return known[name]
        function = getattr(ctx, RENAMED.get(name, name), None)
        if function is None or not expr.is_Function or isinstance(expr, AppliedUndef):
            raise RefusalError(f"{name} has no numerical value here")
        return function

    def _total(self, terms: list[Any]) -> Any:
        total = self.ctx.fsum(terms)
        if not self._integrating and any(terms) and self.ctx.isfinite(total):
            self.lost = max(self.lost, max(map(self.ctx.mag, terms)) - self.ctx.mag(total))
        return total

    def _Add(self, expr: Any, values: Values) -> Any:
        terms = [self(arg, values) for arg in expr.args]
        # Plain products of the inputs hide no rounded-off part, so their cancellation is benign.
        plain = all(f.is_Atom for arg in expr.args for f in sp.Mul.make_args(arg))
        return self.ctx.fsum(terms) if plain and not self.ctx.fsum(terms) else self._total(terms)

    def _exp(self, expr: Any, values: Values) -> Any:
        power = self(expr.args[0], values)
        # mpmath would work out every digit of such an exponent, which can take for ever.
        if self.ctx.mag(power) > 10_000 and self.ctx.isfinite(power):
            if self.ctx.re(power) < 0:
                return self.ctx.zero
            raise RefusalError(f"{expr} is too large to compute, even with mpmath")
        return self.ctx.exp(power)

    def _Piecewise(self, expr: Any, values: Values) -> Any:
        for branch, condition in expr.args:
            if self(condition, values):
                return self(branch, values)
        raise ValueError("no branch of a piecewise expression covers these values")

    def _Indexed(self, expr: Any, values: Values) -> Any:
        entry = values[expr.base.label]
        for index in expr.indices:
            position = int(self(index, values))
            if not isinstance(entry, list) or not 0 <= position < len(entry):
                raise ValueError(f"{expr.base} has no entry {position}")
            entry = entry[position]
        return entry

    def _symbols(self, expr: Any) -> Any:
        if expr not in self._free:
            self._free[expr] = expr.free_symbols
        return self._free[expr]

    def _bind(self, expr: Any, values: Values) -> tuple[Callable[[Any], Any], Any, Any]:
        """Split a sum, product or integral into its term, as a function, and its limits."""
        *inner, (variable, low, high) = expr.limits
        term = expr.func(expr.function, *inner) if inner else expr.function
        scope = {k: v for k, v in values.items() if variable not in self._symbols(k)}
        # What does not depend on the variable is computed once.
        pending = [term]
        while pending:
            part = pending.pop()
            if variable not in self._symbols(part):
                scope[part] = self(part, scope)
            elif part.is_Add or part.is_Mul or part.is_Pow or isinstance(part, sp.exp):
                pending += part.args
        return lambda x: self(term, {**scope, variable: x}), self(low, values), self(high, values)

    def _Integral(self, expr: Any, values: Values) -> Any:
        # An integrand cancels near its own zeros, where it does not matter.
        outer, self._integrating = self._integrating, True
        try:
            return self._integral(expr, values)
        finally:
            self._integrating = outer

    def _integral(self, expr: Any, values: Values) -> Any:
        integrand, low, high = self._bind(expr, values)
        others = self._symbols(expr.function) - set(expr.variables)
        running = any(
            s.is_Dummy or self.running for s in self._symbols(expr.limits[-1][2]) - others
        )
        if not running or not self.ctx.isfinite(low + high) or not self._regular(integrand, low):
            return integrate(self.ctx, integrand, low, high)
        # An integral up to a variable is needed at many points, and each extends another.
        key = (expr, low, *(str(values.get(s)) for s in sp.ordered(others)))
        if key not in self._integrals:
            self._integrals[key] = Antiderivative(self.ctx, integrand, low)
        return self._integrals[key](high)

    def _regular(self, function: Callable[[Any], Any], x: Any) -> bool:
        """Tell whether `function` is finite at x, and not zero as at a branch point."""
        try:
            return bool(self.ctx.isfinite(value := function(x)) and (value or self.running))
        except ZeroDivisionError:
            return False

    def _Product(self, expr: Any, values: Values) -> Any:
        factor, low, high = self._bind(expr, values)
        if high - low > MAX_TERMS:
            raise RefusalError(f"a product may have {MAX_TERMS:,} factors")
        # Inside a sum, each product extends the one before.
        others = self._symbols(expr.function) - set(expr.variables)
        key = (expr.function, low, *(str(values.get(s)) for s in sp.ordered(others)))
        partial = self._products.setdefault(key, [self.ctx.one])
        while len(partial) <= high - low + 1:
            partial.append(partial[-1] * factor(low + len(partial) - 1))
        return partial[max(int(high - low) + 1, 0)]

    def _Sum(self, expr: Any, values: Values) -> Any:
        ctx = self.ctx
        term, low, high = self._bind(expr, values)
        if high != ctx.inf:
            if high - low > MAX_TERMS:
                raise RefusalError(f"a sum may have {MAX_TERMS:,} terms")
            return self._total([term(low + k) for k in range(int(high - low) + 1)])
        total, done, size = ctx.zero, 0, 32
        while done < MAX_TERMS // 10:
            block = [term(low + k) for k in range(done, size)]
            total += ctx.fsum(block)
            # A later hump would hide behind a valley, so look well ahead before stopping.
            probes = (term(low + size * k) for k in (2, 3, 4, 6, 8, 12, 16))
            small = ctx.eps * abs(total) / size
            if all(abs(t) <= small for t in block[-8:]) and all(abs(t) <= small for t in probes):
                return total
            done, size = size, 2 * size
        raise ConvergenceError(f"an infinite sum did not settle in {done:,} terms")
