"""Derivatives of any formula, the parameters of its special functions included."""

from collections.abc import Mapping

import sympy as sp
from sympy.core.function import ArgumentIndexError

from theory._numerics.errors import RefusalError
from theory._symbolic.conditions import as_positive
from theory._symbolic.routines import Routine
from theory._symbolic.tree import branches, operands
from theory._symbolic.unevaluated import Slope

_STEPS = (sp.floor, sp.ceiling, sp.sign, sp.Heaviside)


class Differentiator:
    """Differentiates by one variable, given the derivative of each symbol that moves with it.

    SymPy leaves the derivative of a hypergeometric function by a parameter without a value, and
    its rule for a rising factorial reads 0 times infinity at zero. With `regular`, neither does.
    """

    def __init__(self, rates: Mapping[sp.Symbol, sp.Expr], regular: bool = False) -> None:
        self._known: dict[sp.Basic, sp.Expr] = dict(rates.items())
        self._moving, self._regular = set(rates), regular

    def __call__(self, expr: sp.Expr) -> sp.Expr:
        if expr not in self._known:
            self._known[expr] = self._rule(expr) if expr.free_symbols & self._moving else sp.S.Zero
        return self._known[expr]

    def _rule(self, expr: sp.Expr) -> sp.Expr:
        args = operands(expr)
        if expr.is_Add:
            return sp.Add(*map(self, args))
        if expr.is_Mul:
            terms = ((self(f), (*args[:k], *args[k + 1 :])) for k, f in enumerate(args))
            return sp.Add(*(sp.Mul(slope, *rest) for slope, rest in terms if slope != 0))
        if expr.is_Pow:
            base, power = args
            by_power = expr * sp.log(base) * self(power) if self(power) != 0 else 0
            return power * base ** (power - 1) * self(base) + by_power
        if isinstance(expr, sp.Piecewise):
            return sp.Piecewise(*((self(value), test) for value, test in branches(expr)))
        if isinstance(expr, sp.Max | sp.Min | sp.Abs):
            return self(_by_cases(expr))
        if isinstance(expr, sp.Sum | sp.Product | sp.Integral):
            return self._bound(expr)
        if isinstance(expr, _STEPS):
            return sp.S.Zero
        if isinstance(expr, Slope):
            function, at, order = expr.args
            inner = self(function.expr)
            inside = Slope(sp.Lambda(function.variables, inner), at, order) if inner != 0 else 0
            return inside + self(at) * Slope(function, at, order + 1)
        if isinstance(expr, sp.hyper):
            return self._hypergeometric(expr)
        if isinstance(expr, sp.Lambda):
            raise RefusalError("a numerical average has a first derivative only")
        if not isinstance(expr, sp.Function):
            raise RefusalError(f"{type(expr).__name__} has no derivative here")
        return sp.Add(
            *(self._partial(expr, k) * self(a) for k, a in enumerate(args) if self(a) != 0)
        )

    def _bound(self, expr: sp.Sum | sp.Product | sp.Integral) -> sp.Expr:
        *inner, (x, low, high) = expr.limits
        term = expr.func(expr.function, *inner) if inner else expr.function
        if isinstance(expr, sp.Integral):
            moved = [(end, side) for end, side in ((high, 1), (low, -1)) if self(end) != 0]
            if any(_singular(term, x, end) for end, _ in moved):
                raise RefusalError(
                    "an integral's end moves, and its integrand may be singular there"
                )
            edges = sp.Add(*(side * term.xreplace({x: end}) * self(end) for end, side in moved))
            return edges + (expr.func(self(term), (x, low, high)) if self(term) != 0 else 0)
        if self(low) != 0 or self(high) != 0:
            raise RefusalError("the variable counts the terms of a sum or product, so is whole")
        if isinstance(expr, sp.Sum):
            return expr.func(self(term), (x, low, high))
        return expr * sp.Sum(self(term) / term, (x, low, high))

    def _hypergeometric(self, expr: sp.hyper) -> sp.Expr:
        upper, lower, z = list(expr.ap), list(expr.bq), expr.argument
        total = sp.S.Zero
        if self(z) != 0:
            shifted = sp.hyper([p + 1 for p in upper], [p + 1 for p in lower], z)
            total += sp.Mul(*upper) / sp.Mul(*lower) * shifted * self(z)
        for side in (upper, lower):
            for k, parameter in enumerate(side):
                if self(parameter) != 0:
                    side[k] = t = sp.Dummy("t")
                    total += Slope(sp.Lambda(t, sp.hyper(upper, lower, z)), parameter, 1) * self(
                        parameter
                    )
                    side[k] = parameter
        return total

    def _partial(self, expr: sp.Function, k: int) -> sp.Expr:
        args = list(operands(expr))
        if isinstance(expr, sp.rf) and not self._regular and as_positive(args[0]).is_positive:
            return expr * (sp.digamma(sum(args)) - (sp.digamma(args[0]) if k == 0 else 0))
        by_top = isinstance(expr, sp.binomial) and k == 0 and not self._regular
        if by_top and as_positive(rest := args[0] - args[1] + 1).is_positive:
            return expr * (sp.digamma(args[0] + 1) - sp.digamma(rest))
        if not isinstance(expr, Routine | sp.binomial):
            try:
                known = expr.fdiff(k + 1)
            except ArgumentIndexError:
                known = None
            unusable = (sp.Derivative, sp.Subs, sp.meijerg)
            if isinstance(known, sp.Expr) and not known.has(*unusable):
                return known
        at, args[k] = args[k], sp.Dummy("t")
        return Slope(sp.Lambda(args[k], expr.func(*args)), at, 1)


def _singular(term: sp.Expr, x: sp.Symbol, end: sp.Expr) -> bool:
    bases = (p.base for p in term.atoms(sp.Pow) if not (p.exp.is_Integer and p.exp > 0))
    return any(sp.expand(base.xreplace({x: end})) == 0 for base in bases)


def _by_cases(expr: sp.Expr) -> sp.Expr:
    first, *rest = operands(expr)
    other = expr.func(*rest) if rest else -first
    ahead = first <= other if isinstance(expr, sp.Min) else first >= other
    return sp.Piecewise((first, ahead), (other, True))
