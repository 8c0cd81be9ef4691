"""Distances, comparisons, sweeps, fits to data, and plots."""

import lazy_loader as _lazy

from validate._siblings import check_not_hidden as _check_not_hidden

_check_not_hidden("theory")

from theory import __version__ as __version__  # noqa: E402

# The names are listed in __init__.pyi, where editors and type checkers read them too.
_load, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    # Reading and fitting work without sim.
    if name in __all__ and name not in ("fit", "fit_all", "read_abundances", "s_half"):
        _check_not_hidden("sim")
    return _load(name)
