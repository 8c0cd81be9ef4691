"""Keeps SymPy from unfolding a power whose exponent is a long fraction.

A float is a fraction p/q with terms near 1e16. SymPy writes ``12**(p/q)`` as the q-th root of a
whole number of about q digits, and takes ``x**(p/q)`` or ``exp(p*x/q)`` for a polynomial of degree
p. Neither ever ends. Such powers come from users' rates, but also arise inside SymPy's own algebra,
as in a gamma law's ``scale**shape``, where no care in substituting reaches them. SymPy has no
setting for this, so two of its functions are wrapped. They leave these powers whole, which is as
exact, and treat all others as ever.
"""

import functools
import math
from collections.abc import Mapping

import sympy as sp
from sympy.core.exprtools import decompose_power
from sympy.polys import polyutils

from theory._numerics.errors import RefusalError

_MOST_ADDED_BITS = 256
_HIGHEST_DEGREE = 200
_LARGEST_EXPONENT = 10**7
_rewritten = sp.Integer._eval_power


def _swells(base: int, exponent: sp.Rational) -> bool:
    """Tell whether the number under the root would be much longer than the base."""
    if (exponent.q - 2) * base.bit_length() <= _MOST_ADDED_BITS:
        return False
    factors = sp.Integer(base).factors(limit=2**15)  # as far as SymPy will factor it
    left = {int(factor): int(k) * exponent.p % exponent.q for factor, k in factors.items()}
    shared = math.gcd(*left.values()) or 1
    bits = sum(k // shared * (factor.bit_length() - 1) for factor, k in left.items())
    return bool(bits > base.bit_length() + _MOST_ADDED_BITS)


@functools.wraps(_rewritten)
def _integer_power(base: sp.Integer, exponent: sp.Expr) -> sp.Expr | None:
    # SymPy turns a negative exponent into a positive one, and comes back here.
    if isinstance(exponent, sp.Rational) and exponent.p > 0 and _swells(abs(base.p), exponent):
        return None
    result: sp.Expr | None = _rewritten(base, exponent)
    return result


def _generator_and_degree(factor: sp.Expr) -> tuple[sp.Expr, int]:
    generator, degree = decompose_power(factor)
    base, exponent = factor.as_base_exp()
    if abs(degree) <= _HIGHEST_DEGREE or exponent.is_Integer:
        return generator, degree
    return (factor, 1) if degree > 0 else (base**-exponent, -1)


def check_powers(expr: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> None:
    """Refuse values that raise a fraction to a vast power, which SymPy would write out in full."""
    for power in sp.postorder_traversal(expr):
        if not isinstance(power, sp.Pow) or power.exp.is_number:
            continue
        exponent = power.exp.xreplace(values)
        if exponent.is_Rational and abs(exponent) > _LARGEST_EXPONENT:
            factor = power.base.xreplace(values).as_coeff_Mul()[0]
            if abs(factor) not in (0, 1):
                raise RefusalError(
                    f"{power} has the exponent {float(exponent):g}, which makes a number too long "
                    f"to write out: keep it below {_LARGEST_EXPONENT:.0e}, or write the power as "
                    "(1 + u)**k, with the variable in u"
                )


def keep_long_powers_whole() -> None:
    """Put the two wrappers in place."""
    sp.Integer._eval_power = _integer_power  # type: ignore[method-assign, assignment]
    polyutils.decompose_power = _generator_and_degree  # type: ignore[attr-defined, assignment]
