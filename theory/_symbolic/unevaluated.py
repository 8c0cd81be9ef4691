"""Sums and integrals that SymPy leaves alone until they are asked for a value.

SymPy evaluates one that has no symbols whenever it sorts terms or wonders about a sign, which can
take minutes. Its own quadrature also misses narrow peaks and singular ends.
"""

import sympy as sp

from theory._numerics.precision import context
from theory._numerics.series import slope
from theory._symbolic.evaluate import Evaluator
from theory._symbolic.integrals import from_the_ends
from theory._symbolic.routines import Routine


def _value(expr: sp.Expr, prec: int) -> sp.Expr | None:
    if expr.free_symbols:
        return None
    ctx = context(prec * 31 // 100 + 8)
    value = Evaluator(ctx)(from_the_ends(expr), {})
    real, imaginary = (sp.Float(x._mpf_, precision=prec) for x in (ctx.re(value), ctx.im(value)))
    return real + sp.I * imaginary if abs(ctx.im(value)) > abs(value) * 2**-prec else real


class Integral(sp.Integral):
    """SymPy's integral, with our quadrature."""

    is_number = False
    _eval_evalf = _value


class Sum(sp.Sum):
    """SymPy's sum, added term by term."""

    is_number = False
    _eval_evalf = _value


class Slope(Routine):
    """``Slope(f, x, k)`` is derivative number k of the function f at x, taken numerically."""

    routine = staticmethod(slope)

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        return _value(self, prec)
