"""SymPy functions whose values come from a routine of ours."""

import functools
from collections.abc import Callable
from typing import ClassVar

import sympy as sp

from theory._numerics.precision import context
from theory._numerics.series import polynomial_root
from theory._numerics.types import Mpf
from theory._symbolic.existence import far_value, last_state, least_sign, sign_at
from theory._symbolic.tree import operands

# The roots of one polynomial are found together, and remembered for their context.
_shared_context = functools.cache(context)


class Routine(sp.Function):
    """A function whose value is ``routine(ctx, *args)``; a Lambda arrives as a callable."""

    routine: ClassVar[Callable[..., Mpf]]
    # Whether it only looks a law over, so that its value does not depend on the precision.
    scans: ClassVar[bool] = False
    is_commutative, is_number = True, False

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        return None


class PolyRoot(Routine):
    """``PolyRoot(k, c_d, ..., c_0)`` is root number k of a polynomial, complex or not.

    Radicals exist only up to degree four, are unreadable from three, and lose digits.
    """

    routine = staticmethod(polynomial_root)

    def _eval_evalf(self, prec: int) -> sp.Expr | None:
        if self.free_symbols:
            return None
        ctx = _shared_context(prec // 90 * 30 + 30)
        args = (ctx.make_mpf(arg._to_mpmath(ctx.prec, False)._mpf_) for arg in operands(self))
        root = polynomial_root(ctx, *args)
        real, imaginary = (
            sp.Float(part._mpf_, precision=prec) for part in (ctx.re(root), ctx.im(root))
        )
        return real + sp.I * imaginary


class LastState(Routine):
    """``LastState(birth, death, top, *marks)``: where a chain ends. It raises without a law."""

    routine, scans = staticmethod(last_state), True


class LeastSign(Routine):
    """``LeastSign(f, low, high, *marks)``: 1 if f is positive throughout, and otherwise 0."""

    routine, scans = staticmethod(least_sign), True


class FarValue(Routine):
    """``FarValue(f)``: the limit of f at infinity, taken numerically."""

    routine, scans = staticmethod(far_value), True


class SignAt(Routine):
    """``SignAt(f, x)``: the sign of f at x, which SymPy must not see inside f's own conditions."""

    routine, scans = staticmethod(sign_at), True
