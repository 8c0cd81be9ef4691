"""Models, derivations and closed forms, in float64 or to any precision."""

import lazy_loader as _lazy

__version__ = "0.3.0"

# The names are listed in __init__.pyi, where editors and type checkers read them too.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
# It needs Hypothesis, which `from theory import *` must not.
__all__.remove("strategies")
