"""A disk cache of compiled kernels that is never stale.

numba keys a kernel on its own file alone, although it compiles in the kernels, intrinsics and
constants of other files. So the name of each cache file here holds a digest of the whole package.
It is in the name, not in numba's index, because numba writes the index before the code: a reader
in between, or a full disk, would pair the new index with the old code.
"""

import contextlib
import functools
import hashlib
import importlib.resources
from collections.abc import Iterator
from importlib.resources.abc import Traversable
from pathlib import Path

from numba.core.caching import CompileResultCacheImpl, FunctionCache

# The files of `theory` whose constants compiled code holds.
BORROWED = ("_symbolic/expressions.py",)


def _sources(folder: Traversable) -> Iterator[Traversable]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir() and entry.name != "__pycache__":
            yield from _sources(entry)
        elif entry.name.endswith(".py") and entry.is_file():
            yield entry


@functools.cache
def source_digest() -> str:
    """Return a digest of every source file of `sim`, at any depth, and of those in BORROWED."""
    digest = hashlib.sha256()
    theory = importlib.resources.files("theory")
    for source in (*_sources(importlib.resources.files("sim")), *map(theory.joinpath, BORROWED)):
        digest.update(source.name.encode() + b"\0" + source.read_bytes() + b"\0")
    return digest.hexdigest()[:16]


class _Naming(CompileResultCacheImpl):
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{super().get_filename_base(fullname, abiflags)}.{source_digest()}"


class KernelCache(FunctionCache):
    """One kernel's cache. It only saves time, so a disk that fails it stops no run."""

    _impl_class = _Naming

    def load_overload(self, signature: object, context: object) -> object:
        with contextlib.suppress(OSError):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: object, compiled: object) -> None:
        with contextlib.suppress(OSError):
            self._remove_stale()
        with contextlib.suppress(OSError):
            super().save_overload(signature, compiled)

    def _remove_stale(self) -> None:
        kernel = self._impl.filename_base.partition("-")[0]
        for file in Path(self.cache_path).glob(f"{kernel}-*.nb[ic]"):
            if source_digest() not in file.name:
                file.unlink(missing_ok=True)
