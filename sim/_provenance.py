"""What makes a result repeatable: its seed, and the versions that produced it."""

import functools
import importlib.metadata
import numbers
import os
import platform
from typing import Any

import numpy as np


def resolve_seed(rng: Any) -> int:
    """Return `rng` if it is a seed; otherwise draw one from it."""
    if isinstance(rng, numbers.Integral) and not isinstance(rng, bool) and int(rng) >= 0:
        return int(rng)
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise ValueError(
            f"rng={rng!r} is not allowed: it must be a whole number >= 0 or a NumPy Generator"
        ) from None


@functools.cache
def _version(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "unknown"


def versions() -> dict[str, str]:
    """Return the versions of Python, this package and its numerical libraries."""
    packages = ("nichelab", "numpy", "scipy", "sympy", "mpmath", "numba")
    return {"python": platform.python_version()} | {name: _version(name) for name in packages}


def cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
