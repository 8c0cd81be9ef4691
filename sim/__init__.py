"""Stochastic simulators for the models of `theory`."""

import sys as _sys
import typing as _typing

try:
    from theory._lazy import attach as _attach
except ModuleNotFoundError as _error:
    if _file := getattr(_sys.modules.get("theory"), "__file__", None):
        raise ImportError(f"{_file} hides nichelab's package 'theory': rename it") from _error
    raise

if _typing.TYPE_CHECKING:
    from sim._driver import simulate as simulate
    from sim._run import Run as Run
    from sim._storage import load as load

_HOMES = {
    "Run": "_run",
    "load": "_storage",
    "simulate": "_driver",
}
__all__ = list(_HOMES)
__getattr__, __dir__ = _attach(__name__, _HOMES)
