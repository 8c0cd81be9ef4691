"""Calling a compiled expression from a kernel that is cached without it. It needs no SymPy."""

from collections.abc import Sequence

import numba
from llvmlite import ir
from numba.core.base import BaseContext
from numba.core.types import Type
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from sim._compile.jit import Intrinsic

_DOUBLE = ir.DoubleType()


@intrinsic
def call(typing: Context, address: Type, x: Type, values: Type) -> Intrinsic:
    """Call the function that `expressions.compiled` put at `address`."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        kind = ir.FunctionType(_DOUBLE, [_DOUBLE, _DOUBLE.as_pointer()])
        array = context.make_array(signature.args[2])(context, builder, args[2])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), [args[1], array.data])

    return numba.float64(numba.intp, numba.float64, values), emit
