"""Random bits for kernels whose whole step costs less than one call to a NumPy generator."""

from collections.abc import Sequence

import numba
import numpy as np
from llvmlite import ir
from numba.core.base import BaseContext
from numba.core.types import Type
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from sim._compile.jit import Intrinsic, kernel

LANES = 8
_WORD = ir.IntType(64)
_VECTOR = ir.VectorType(_WORD, LANES)


def streams(generator: np.random.Generator) -> np.ndarray:
    """Return the state of LANES independent SFC64 generators, one per column."""
    seeds = np.random.SeedSequence(generator.integers(2**63, size=4).tolist()).spawn(LANES)
    return np.array([np.random.SFC64(seed).state["state"]["state"] for seed in seeds]).T.copy()


@intrinsic
def _fill(typing: Context, state: Type, out: Type) -> Intrinsic:
    """Emit SFC64 on vectors of LANES words; LLVM does not find this form by itself."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> None:
        state, out = (
            context.make_array(kind)(context, builder, arg)
            for kind, arg in zip(signature.args, args, strict=True)
        )

        def vector(data: ir.Value, index: ir.Value) -> ir.Value:
            return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [index])

        def splat(value: int) -> ir.Constant:
            return ir.Constant(_VECTOR, [value] * LANES)

        homes = [vector(state.data, _WORD(k)) for k in range(4)]
        once = numba.core.cgutils.alloca_once_value
        words = [once(builder, builder.load(home, align=8)) for home in homes]
        with numba.core.cgutils.for_range(builder, builder.udiv(out.nitems, _WORD(LANES))) as loop:
            a, b, c, counter = map(builder.load, words)
            bits = builder.add(builder.add(a, b), counter)
            rotated = builder.or_(builder.shl(c, splat(24)), builder.lshr(c, splat(40)))
            following = (
                builder.xor(b, builder.lshr(b, splat(11))),
                builder.add(c, builder.shl(c, splat(3))),
                builder.add(rotated, bits),
                builder.add(counter, splat(1)),
            )
            for value, word in zip(following, words, strict=True):
                builder.store(value, word)
            builder.store(bits, vector(out.data, loop.index), align=8)
        for word, home in zip(words, homes, strict=True):
            builder.store(builder.load(word), home, align=8)

    return numba.void(state, out), emit


@kernel
def fill_bits(state: np.ndarray, out: np.ndarray) -> None:
    """Fill `out`, contiguous and a multiple of LANES uint64, from the streams in turn.

    Each stream equals ``numpy.random.SFC64``.
    """
    _fill(state, out)


@intrinsic
def below(typing: Context, bits: Type, count: Type) -> Intrinsic:
    """Map 64 random bits to a uniform integer under `count`: the high half of their product."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(arg, wide) for arg in args))
        return builder.trunc(builder.lshr(product, wide(64)), _WORD)

    return numba.uint64(numba.uint64, numba.uint64), emit


@intrinsic
def pick(typing: Context, condition: Type, yes: Type, no: Type) -> Intrinsic:
    """Return ``yes if condition else no`` without a branch, which chance would mispredict."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        chosen = builder.select(*args)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return yes(numba.boolean, yes, yes), emit
