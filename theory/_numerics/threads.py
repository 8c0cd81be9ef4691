"""Linear algebra on one thread.

Thousands of short products gain nothing from more. On a busy machine they wait for each other and
take several times as long, and their rounding would depend on the number of threads.
"""

import contextlib
import functools
import importlib
import threading
from collections.abc import Callable, Iterator

_LOCK = threading.Lock()
# The limit is the whole process's, so the last caller to leave lifts it.
_LIMIT = contextlib.ExitStack()
_callers = 0


@functools.cache
def _limiter() -> Callable[[], contextlib.AbstractContextManager[object]]:
    libraries = importlib.import_module("threadpoolctl").ThreadpoolController()
    return functools.partial(libraries.select(user_api="blas").limit, limits=1)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread, within a block or a decorated function."""
    global _callers
    with _LOCK:
        if not _callers:
            _LIMIT.enter_context(_limiter()())
        _callers += 1
    try:
        yield
    finally:
        with _LOCK:
            _callers -= 1
            if not _callers:
                _LIMIT.close()
