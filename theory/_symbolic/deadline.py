"""A time limit for SymPy calls, some of which never return."""

import ctypes
import functools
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


def _work_clock() -> Callable[[], float]:
    """Return a clock of this thread's processor time that other threads can read."""
    if hasattr(time, "pthread_getcpuclockid"):
        return functools.partial(
            time.clock_gettime, time.pthread_getcpuclockid(threading.get_ident())
        )
    return time.process_time


def within(work: Callable[[], T], seconds: float | None = None) -> T | None:
    """Return ``work()``, or None if it takes too long.

    The limit counts processor time, so a busy machine derives the same formula as an idle one.
    A watchdog raises an exception inside the calling thread. Unlike an alarm signal, that works
    on any thread and any system; unlike a subprocess, it needs no pickling.
    """
    caller, finished, lock = threading.get_ident(), threading.Event(), threading.Lock()
    clock, expired = _work_clock(), threading.Event()
    end = clock() + (SECONDS if seconds is None else seconds)

    def watch() -> None:
        while not finished.wait(0.1):
            with lock:
                if not finished.is_set() and clock() > end:
                    expired.set()
                    _raise_in(caller, _Expired)

    threading.Thread(target=watch, daemon=True).start()
    try:
        try:
            return work()
        finally:
            with lock:
                finished.set()
                # Withdrawing an exception hangs Python 3.11 under a profiler or a debugger.
                if expired.is_set():
                    _raise_in(caller, None)
    except _Expired:
        finished.set()
        return None
