"""The value of a SymPy expression in a private mpmath context.

SymPy's own ``evalf`` works in the global context and leaves what it cannot do unevaluated;
``lambdify`` has no infinite sums. This walks the tree, and never executes text.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import BooleanAtom

from theory._numerics import raw
from theory._numerics.errors import RefusalError
from theory._numerics.quadrature import integrate, running_integral
from theory._numerics.series import (
    MAX_TERMS,
    Products,
    bounded_exp,
    gap,
    snapped,
    summed,
    terms_between,
)
from theory._numerics.types import Context, Function, Mpf
from theory._symbolic.integrals import kinks
from theory._symbolic.routines import Routine
from theory._symbolic.tree import Bound, Relation, branches, operands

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
_PLAIN: dict[str, Callable[..., Any]] = {
    "Max": max,
    "Min": min,
    "And": lambda *args: all(args),
    "Or": lambda *args: any(args),
    "Not": operator.not_,
    "Tuple": lambda *args: args,
    "TupleArg": lambda *args: args,
    "Mod": operator.mod,
}
_CONSTANTS = {
    type(sp.pi): "pi",
    type(sp.E): "e",
    type(sp.EulerGamma): "euler",
    type(sp.I): "j",
    type(sp.oo): "inf",
    type(-sp.oo): "ninf",
}
_RELATIONS = {"==": "eq", "!=": "ne", "<": "lt", "<=": "le", ">": "gt", ">=": "ge"}
COSTLY = (sp.hyper, sp.Integral, Routine)
STEPS = (sp.floor, sp.ceiling, sp.sign)
# These magnify a relative error in an argument by about that argument's size.
_GAMMAS = (sp.gamma, sp.factorial, sp.rf, sp.ff, sp.binomial, sp.beta)
# A number for each symbol, or nested lists of them for an array.
Values = Mapping[Any, Any]

_kinks = functools.lru_cache(256)(kinks)


@functools.lru_cache(4096)
def _symbols(expr: sp.Basic) -> frozenset[sp.Basic]:
    return frozenset(expr.free_symbols)


@functools.lru_cache(256)
def _scan_memory(*key: object) -> list[Mpf]:
    """Return the list that keeps one scan's result, which is empty until the scan has run."""
    return []


def _identities(expr: sp.Basic, values: Values, *but: sp.Basic) -> Iterator[object]:
    """Yield something hashable for the value of each symbol of `expr`."""
    for symbol in _symbols(expr).difference(but):
        value = values.get(symbol)
        yield symbol, getattr(value, "_mpf_", None) or str(value)


class Evaluator:
    """Evaluates expressions, given `values` for their symbols as numbers of `ctx`."""

    def __init__(self, ctx: Context, running: bool = False) -> None:
        # `running`: the caller will ask for the same integral up to many points.
        self.ctx, self.running = ctx, running
        self._products: dict[object, Products] = {}
        self._sums: dict[object, list[Mpf]] = {}
        self._integrals: dict[object, Function] = {}
        # The most bits that any one sum has lost to cancellation, outside integrals.
        self.lost, self._integrating = 0.0, False
        # The most bits by which a power or a gamma function has magnified an error, likewise.
        self.magnified = 0.0
        self._unit = 0
        self._known: dict[object, object] = {}

    def __call__(self, expr: Any, values: Values) -> Any:
        value = values.get(expr)
        return _rule_for(expr.__class__)(self, expr, values) if value is None else value

    def _rational(self, expr: sp.Rational, values: Values) -> Mpf:
        return self.ctx.make_mpf(raw.quotient(expr.p, expr.q, self.ctx.prec))

    def _Float(self, expr: sp.Float, values: Values) -> Mpf:
        return self.ctx.make_mpf(expr._mpf_)

    def _constant(self, expr: sp.Basic, values: Values) -> Mpf:
        return +getattr(self.ctx, _CONSTANTS[type(expr)])

    def _truth(self, expr: sp.Basic, values: Values) -> bool:
        return bool(expr)

    def _costly(self, expr: Any, values: Values) -> Any:
        """Compute once what may stand many times in a formula."""
        special = getattr(type(self), f"_{type(expr).__name__}", Evaluator._applied)
        if self._integrating or (isinstance(expr, sp.Sum) and expr.limits[-1][2] != sp.oo):
            return special(self, expr, values)
        key = expr, *_identities(expr, values)
        if key not in self._known:
            self._known[key] = special(self, expr, values)
        return self._known[key]

    def _applied(self, expr: Any, values: Values) -> Any:
        args = [self(arg, values) for arg in expr.args]
        if not isinstance(expr, Routine):
            return self._function(expr)(*args)
        if not expr.scans:
            return type(expr).routine(self.ctx, *args)
        # A law is looked over once, however many of its values are asked for.
        found = _scan_memory(expr, self.ctx.prec, *_identities(expr, values))
        if not found:
            found.append(type(expr).routine(self.ctx, *args))
        return self.ctx.convert(found[0])

    def _step(self, expr: sp.Basic, values: Values) -> Mpf:
        terms = (self(term, values) for term in sp.Add.make_args(operands(expr)[0]))
        return self._function(expr)(snapped(self.ctx, *terms))

    def _compare(self, expr: Relation, values: Values) -> bool:
        left, right = ([self(t, values) for t in sp.Add.make_args(side)] for side in operands(expr))
        compare = getattr(operator, _RELATIONS[expr.rel_op])
        return bool(compare(gap(self.ctx, left, right), 0))

    def _Lambda(self, expr: sp.Lambda, values: Values) -> Function:
        (variable,) = expr.variables
        # Nothing is computed ahead, for the caller may raise the precision.
        scope = {k: v for k, v in values.items() if k.is_Symbol}
        return lambda x: Evaluator(self.ctx)(expr.expr, {**scope, variable: x})

    _IdentityFunction = _Lambda

    def _function(self, expr: sp.Basic) -> Callable[..., Any]:
        ctx, name = self.ctx, type(expr).__name__
        if name in _PLAIN:
            return _PLAIN[name]
        function = getattr(ctx, RENAMED.get(name, name), None)
        if function is None or not expr.is_Function or isinstance(expr, AppliedUndef):
            raise RefusalError(f"{name} has no numerical value here")
        return function

    def _total(self, terms: list[Mpf], zero_is_exact: Callable[[], bool] = bool) -> Mpf:
        total = self.ctx.fsum(terms)
        if not self._integrating and (total or not zero_is_exact()):
            self.lost = max(self.lost, raw.bits_lost(self.ctx, terms, total))
        return total

    def _Add(self, expr: sp.Add, values: Values) -> Mpf:
        # Plain products of the inputs hide no rounded-off part, so their cancellation is benign.
        return self._total(
            [self(arg, values) for arg in expr.args],
            lambda: all(f.is_Atom for arg in expr.args for f in sp.Mul.make_args(arg)),
        )

    def _Mul(self, expr: sp.Mul, values: Values) -> Mpf:
        return raw.product(self.ctx, [self(arg, values) for arg in expr.args])

    def _Pow(self, expr: sp.Pow, values: Values) -> Mpf:
        base, power = expr.args
        ctx, exponent = self.ctx, self(power, values)
        if isinstance(power, sp.Rational) and abs(power.p) < 1000 * power.q:
            return ctx.power(self(base, values), exponent)
        self._magnify(exponent)
        bits = ctx.mag(exponent)
        if 16 < bits < 4000 and not base.is_Symbol and not base.has(sp.Sum, *COSTLY):
            # A rate such as (1 + n/K)^K is computed at one precision, so it must be right there.
            with ctx.extraprec(bits):
                value = ctx.power(self(base, values), exponent)
            return +value
        return ctx.power(self(base, values), exponent)

    def _magnify(self, factor: Mpf) -> None:
        if not self._integrating and self.ctx.isfinite(factor):
            self.magnified = max(self.magnified, float(self.ctx.mag(factor)))

    def _gamma(self, expr: sp.Basic, values: Values) -> Mpf:
        args = [self(arg, values) for arg in expr.args]
        self._magnify(max(map(abs, args)))
        return self._function(expr)(*args)

    def _log(self, expr: sp.log, values: Values) -> Mpf:
        value = self._applied(expr, values)
        if not value and not self._integrating:
            # The argument may be one only by rounding, unless it is a single plain product.
            terms = [term for term in sp.Add.make_args(expr.args[0]) if self(term, values)]
            factors = (factor.as_base_exp() for factor in sp.Mul.make_args(terms[0]))
            if len(terms) > 1 or not all(base.is_Atom and k.is_Integer for base, k in factors):
                self.lost = math.inf
        return value

    def _exp(self, expr: sp.exp, values: Values) -> Mpf:
        # An exponent needs its decimals, not its significant digits.
        outer, self._unit = self._unit, 1
        try:
            return bounded_exp(self.ctx, self(expr.args[0], values))
        finally:
            self._unit = outer

    def _Heaviside(self, expr: sp.Heaviside, values: Values) -> Mpf:
        x, at_zero = (self(arg, values) for arg in expr.args)
        return self.ctx.mpf(x > 0) if x else at_zero

    def _lowergamma(self, expr: sp.lowergamma, values: Values) -> Mpf:
        a, x = (self(arg, values) for arg in expr.args)
        return self.ctx.gammainc(a, 0, x)

    def _hyper(self, expr: sp.hyper, values: Values) -> Mpf:
        return self.ctx.hyper(*(self(arg, values) for arg in expr.args), maxterms=MAX_TERMS)

    def _ITE(self, expr: sp.ITE, values: Values) -> Mpf:
        return self(expr.args[1 if self(expr.args[0], values) else 2], values)

    def _Piecewise(self, expr: sp.Piecewise, values: Values) -> Mpf:
        for branch, condition in branches(expr):
            if self(condition, values):
                return self(branch, values)
        raise ValueError("no branch of a piecewise expression covers these values")

    def _Indexed(self, expr: sp.Indexed, values: Values) -> Any:
        entry = values[expr.base.label]
        for index in expr.indices:
            position = int(self(index, values))
            if not isinstance(entry, list) or not 0 <= position < len(entry):
                raise ValueError(f"{expr.base} has no entry {position}")
            entry = entry[position]
        return entry

    def _bind(self, expr: Bound, values: Values) -> tuple[Function, Mpf, Mpf]:
        """Split a sum, product or integral into its term, as a function, and its limits."""
        *inner, (variable, low, high) = expr.limits
        term = expr.func(expr.function, *inner) if inner else expr.function
        scope = {k: v for k, v in values.items() if variable not in _symbols(k)}
        # What does not depend on the variable is computed once.
        pending = [term]
        while pending:
            part = pending.pop()
            if variable not in _symbols(part):
                scope[part] = self(part, scope)
            elif part.is_Add or part.is_Mul or part.is_Pow or isinstance(part, sp.exp):
                pending += part.args
        return lambda x: self(term, {**scope, variable: x}), self(low, values), self(high, values)

    def _Integral(self, expr: sp.Integral, values: Values) -> Mpf:
        # An integrand cancels near its own zeros, where it does not matter.
        outer, self._integrating = self._integrating, True
        try:
            return self._integral(expr, values)
        finally:
            self._integrating = outer

    def _key(self, expr: Bound, start: Mpf, values: Values) -> tuple[object, ...]:
        """Identify a product or an integral from `start`, whatever its other limit is."""
        return expr.function, start, *_identities(expr.function, values, *expr.variables)

    def _integral(self, expr: sp.Integral, values: Values) -> Mpf:
        integrand, low, high = self._bind(expr, values)
        variable, *ends = expr.limits[-1]
        marks = [self(place, values) for place in _kinks(expr.function, variable)]
        others = _symbols(expr.function) - {variable}
        moves = [any(s.is_Dummy or self.running for s in _symbols(e) - others) for e in ends]
        if not any(moves) or not self.ctx.isfinite(low + high):
            return integrate(self.ctx, integrand, low, high, *marks)
        # An integral up to a variable is needed at many points, and each extends another.
        sign, start, stop = (1, low, high) if moves[1] else (-1, high, low)
        key = self._key(expr, start, values)
        if key not in self._integrals:
            self._integrals[key] = running_integral(self.ctx, integrand, start, self._unit, *marks)
        return sign * self._integrals[key](stop)

    def _Product(self, expr: sp.Product, values: Values) -> Mpf:
        factor, low, high = self._bind(expr, values)
        key = self._key(expr, low, values)
        return self._products.setdefault(key, Products(self.ctx, factor, low))(high)

    def _Sum(self, expr: sp.Sum, values: Values) -> Mpf:
        term, low, high = self._bind(expr, values)
        if high == self.ctx.inf:
            return summed(self.ctx, term, low, high)
        ends = _symbols(expr.limits[-1][2])
        if not any(s.is_Dummy for s in ends) or ends & _symbols(expr.function):
            return self._total(terms_between(self.ctx, term, low, high))
        # A sum up to another sum's index is needed at every index, and each extends the last.
        partial = self._sums.setdefault(self._key(expr, low, values), [self.ctx.zero])
        for value in terms_between(self.ctx, term, low + len(partial) - 1, high):
            partial.append(self._total([partial[-1], value]))
        return partial[max(int(self.ctx.floor(snapped(self.ctx, high, -low))) + 1, 0)]


@functools.cache
def _rule_for(kind: type) -> Callable[[Evaluator, Any, Values], Any]:
    """Return the method that evaluates this kind of node."""
    if kind in _CONSTANTS:
        return Evaluator._constant
    for kinds, method in (
        (sp.Rational, Evaluator._rational),
        (BooleanAtom, Evaluator._truth),
        ((sp.Sum, *COSTLY), Evaluator._costly),
        (sp.Rel, Evaluator._compare),
        (STEPS, Evaluator._step),
        (_GAMMAS, Evaluator._gamma),
        # A user's function may share its name with a method.
        (AppliedUndef, Evaluator._applied),
    ):
        if issubclass(kind, kinds):
            return method
    return getattr(Evaluator, f"_{kind.__name__}", Evaluator._applied)
