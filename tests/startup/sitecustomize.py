"""Spares the garbage collector in the tests, and in every interpreter that they start.

SciPy, SymPy and numba keep many objects alive. By default Python walks them over and over while
they load, and several times more on its way out.
"""

import atexit
import gc

gc.set_threshold(50_000, 20, 20)
atexit.register(gc.freeze)
