"""Alike species whose rates depend on their own abundance and on the total."""

import lazy_loader

# The island takes its solvers from here, and must not load SymPy with them.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
