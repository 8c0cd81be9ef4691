"""A time limit for SymPy calls, some of which never return."""

import ctypes
import threading
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")
SECONDS = 5.0


class _Expired(BaseException):
    """Not an Exception, so that SymPy's own handlers let it through."""


def _raise_in(thread: int, error: type[BaseException] | None) -> None:
    ctypes.pythonapi.PyThreadState_SetAsyncExc(
        ctypes.c_ulong(thread), ctypes.py_object(error) if error else None
    )


def within(work: Callable[[], T], seconds: float | None = None) -> T | None:
    """Return ``work()``, or None if it takes too long.

    A watchdog raises an exception inside the calling thread. Unlike an alarm signal, that works
    on any thread and any system; unlike a subprocess, it needs no pickling.
    """
    caller, finished, lock = threading.get_ident(), threading.Event(), threading.Lock()
    end = time.monotonic() + (SECONDS if seconds is None else seconds)

    def watch() -> None:
        while not finished.wait(max(end - time.monotonic(), 0.2)):
            with lock:
                if not finished.is_set():
                    _raise_in(caller, _Expired)

    threading.Thread(target=watch, daemon=True).start()
    try:
        try:
            return work()
        finally:
            with lock:
                finished.set()
                _raise_in(caller, None)
    except _Expired:
        finished.set()
        return None
