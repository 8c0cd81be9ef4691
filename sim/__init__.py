"""Stochastic simulators for the models of `theory`."""

import lazy_loader as _lazy

import theory as _theory

if not hasattr(_theory, "RefusalError"):
    raise ImportError(f"{_theory.__file__} hides nichelab's package 'theory': rename it")

__version__ = _theory.__version__

# The names are listed in __init__.pyi, where editors and type checkers read them too.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
