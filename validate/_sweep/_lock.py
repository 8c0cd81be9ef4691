"""Keeping a second sweep away from a store that is in use."""

import contextlib
import errno
import warnings
from collections.abc import Iterator
from pathlib import Path

import filelock

from sim._runs.files import writing

_UNSUPPORTED = {errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP}


@contextlib.contextmanager
def locked(store: Path) -> Iterator[None]:
    """Hold the store's lock, which the system releases however this process ends."""
    file = store.with_name(store.name + ".journal.lock")
    # A soft lock is a mere file, which a kill on another host would leave in force for good.
    lock = filelock.FileLock(file, blocking=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise ValueError(f"{store} is in use by a sweep that is still running") from None
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            with writing(store):
                raise
        warnings.warn(
            f"{store.parent} does not support file locks: run only one sweep at a time on {store}",
            stacklevel=7,
        )
    try:
        yield
    finally:
        # Removing it first is safe: filelock does not accept a lock on a file without a name.
        # Windows refuses, and there filelock removes the file itself.
        with contextlib.suppress(OSError):
            file.unlink()
        lock.release()
