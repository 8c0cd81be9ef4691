"""Stochastic simulators for the models of `theory`."""

import typing as _typing

from theory._lazy import attach as _attach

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
