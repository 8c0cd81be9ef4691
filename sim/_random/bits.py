"""Random bits for kernels whose whole step costs less than one call to a NumPy generator."""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from sim._compile.jit import kernel

LANES = 8
_WORD = ir.IntType(64)
_VECTOR = ir.VectorType(_WORD, LANES)


def streams(generator: np.random.Generator) -> np.ndarray:
    """Return the state of LANES independent SFC64 generators, one per column."""
    seeds = np.random.SeedSequence(generator.integers(2**63, size=4).tolist()).spawn(LANES)
    return np.array([np.random.SFC64(seed).state["state"]["state"] for seed in seeds]).T.copy()


@intrinsic
def _fill(typing: Any, state: Any, out: Any) -> Any:
    """Emit SFC64 on vectors of LANES words; LLVM does not find this form by itself."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        state, out = (
            context.make_array(kind)(context, builder, arg)
            for kind, arg in zip(signature.args, args, strict=True)
        )

        def vector(array: Any, index: Any) -> Any:
            return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [index])

        def splat(value: int) -> Any:
            return ir.Constant(_VECTOR, [value] * LANES)

        homes = [vector(state, _WORD(k)) for k in range(4)]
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
            builder.store(bits, vector(out, loop.index), align=8)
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
def below(typing: Any, bits: Any, count: Any) -> Any:
    """Map 64 random bits to a uniform integer under `count`: the high half of their product."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(arg, wide) for arg in args))
        return builder.trunc(builder.lshr(product, wide(64)), _WORD)

    return numba.uint64(numba.uint64, numba.uint64), emit


@intrinsic
def pick(typing: Any, condition: Any, yes: Any, no: Any) -> Any:
    """Return ``yes if condition else no`` without a branch, which chance would mispredict."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        chosen = builder.select(*args)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return yes(numba.boolean, yes, yes), emit
