"""Compiling kernels with numba."""

import contextlib
from collections.abc import Callable
from typing import TypeVar, overload

import numba
from numba.core.typing import Signature

from sim._compile.cache import KernelCache

F = TypeVar("F", bound=Callable[..., object])
# What defines an intrinsic: its signature, and the function that emits its code.
Intrinsic = tuple[Signature, Callable[..., object]]


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(**options: object) -> Callable[[F], F]: ...
def kernel(function: F | None = None, /, **options: object) -> F | Callable[[F], F]:
    """Compile a function that releases the GIL, cached on disk wherever that is possible."""
    options = {"nogil": True, "error_model": "numpy"} | options

    def decorate(function: F) -> F:
        compiled = numba.njit(**options)(function)
        # If numba finds no folder that it can write to, each process compiles anew.
        with contextlib.suppress(RuntimeError):
            compiled._cache = KernelCache(function)
        return compiled

    return decorate if function is None else decorate(function)


def inline(function: F) -> F:
    """Compile a small function into each kernel that calls it."""
    return numba.njit(inline="always", error_model="numpy")(function)
