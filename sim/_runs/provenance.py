"""What makes a result repeatable: its seed, and the versions that produced it."""

import functools
import importlib.metadata
import numbers
import platform

from theory._core.parameters import Seed, generator


def resolve_seed(rng: Seed) -> int:
    """Return `rng` if it is a seed; otherwise draw one from it."""
    if isinstance(rng, numbers.Integral) and not isinstance(rng, bool) and int(rng) >= 0:
        return int(rng)
    return int(generator(rng).integers(2**63))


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
