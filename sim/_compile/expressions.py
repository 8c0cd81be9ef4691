"""Users' expressions, compiled by numba and called from kernels that are themselves cached."""

import functools
import math
from typing import cast

import numba
import numpy as np
import sympy as sp
from numba.core.ccallback import CFunc

from sim._compile.calls import call as call
from theory._symbolic.expressions import ROUNDING, lambdified

_SIGNATURE = numba.float64(numba.float64, numba.types.CPointer(numba.float64))


@numba.njit
def _snap(total: float, size: float) -> float:
    nearest = np.rint(total)
    return nearest if abs(total - nearest) <= ROUNDING * size else total


# Python's floor and ceil give integers, whose powers would be truncated or wrap around.
_IN_FLOATS = {"snap": _snap, "real": float, "floor": np.floor, "ceil": np.ceil}
_reciprocal = sp.Function("reciprocal", real=True)


def _without_negative_powers(expr: sp.Expr, factor: bool = False) -> sp.Expr:
    """Write x**-2 as a division, which a `factor` already is: at zero numba's power would raise."""
    if not expr.has(sp.Pow):
        return expr
    args = [
        _without_negative_powers(arg, bool(expr.is_Mul))
        for arg in cast("tuple[sp.Expr, ...]", expr.args)
    ]
    if isinstance(expr, sp.Pow) and expr.exp.is_Integer and expr.exp < -1 and not factor:
        return _reciprocal(sp.Pow(args[0], -expr.exp))
    return expr if args == list(expr.args) else expr.func(*args)


@functools.lru_cache(maxsize=64)
def compiled(expr: sp.Expr, variable: sp.Symbol, *parameters: sp.Symbol) -> CFunc:
    """Return a C function of the variable and an array of the parameters' values.

    The values stay out of the code, so a sweep compiles once. Keep the result alive for as long
    as its ``address`` is in use.
    """
    values = sp.IndexedBase("p")
    # SymPy writes math.log1p in full, without importing the module.
    modules: list[object] = [_IN_FLOATS | {"reciprocal": np.reciprocal, "math": math}, "math"]
    return numba.cfunc(_SIGNATURE, error_model="numpy")(
        lambdified(_without_negative_powers(expr), [variable, *parameters], modules, packed=values)
    )
