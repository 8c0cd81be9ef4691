"""Users' expressions, compiled by numba and called from kernels that are themselves cached."""

import functools
from collections.abc import Sequence

import numba
import numpy as np
import sympy as sp
from llvmlite import ir
from numba.core.base import BaseContext
from numba.core.ccallback import CFunc
from numba.core.types import Type
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from sim._compile.jit import Intrinsic
from theory._symbolic.expressions import ROUNDING, lambdified

_DOUBLE = ir.DoubleType()
_SIGNATURE = numba.float64(numba.float64, numba.types.CPointer(numba.float64))


@numba.njit
def _snap(total: float, size: float) -> float:
    nearest = np.rint(total)
    return nearest if abs(total - nearest) <= ROUNDING * size else total


# Python's floor and ceil give integers, whose powers would be truncated or wrap around.
_IN_FLOATS = {"snap": _snap, "real": float, "floor": np.floor, "ceil": np.ceil}


@functools.lru_cache(maxsize=64)
def compiled(expr: sp.Expr, variable: sp.Symbol, *parameters: sp.Symbol) -> CFunc:
    """Return a C function of the variable and an array of the parameters' values.

    The values stay out of the code, so a sweep compiles once. Keep the result alive for as long
    as its ``address`` is in use.
    """
    values = sp.IndexedBase("p")
    return numba.cfunc(_SIGNATURE, error_model="numpy")(
        lambdified(expr, [variable, *parameters], [_IN_FLOATS, "math"], packed=values)
    )


@intrinsic
def call(typing: Context, address: Type, x: Type, values: Type) -> Intrinsic:
    """Call the function that `compiled` put at `address`."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        kind = ir.FunctionType(_DOUBLE, [_DOUBLE, _DOUBLE.as_pointer()])
        array = context.make_array(signature.args[2])(context, builder, args[2])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), [args[1], array.data])

    return numba.float64(numba.intp, numba.float64, values), emit
