"""Compiling kernels with numba."""

import contextlib
from collections.abc import Callable
from typing import Any

import numba

from sim._compile.cache import KernelCache


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile a function that releases the GIL, cached on disk wherever that is possible."""
    options = {"nogil": True, "error_model": "numpy"} | options

    def decorate(function: Callable[..., Any]) -> Any:
        compiled = numba.njit(**options)(function)
        # If numba finds no folder that it can write to, each process compiles anew.
        with contextlib.suppress(RuntimeError):
            compiled._cache = KernelCache(function)
        return compiled

    return decorate if function is None else decorate(function)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a small function into each kernel that calls it."""
    return numba.njit(inline="always", error_model="numpy")(function)
