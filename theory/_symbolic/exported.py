"""How the code that `Derivation.python` writes takes its arguments and settles its digits.

It is copied into that code, so it may use nothing but mpmath and the standard library.
"""

from collections.abc import Callable
from typing import Any

import mpmath

from theory._numerics.errors import ConvergenceError
from theory._numerics.types import Mpf


def _as_given(value: Any) -> object:
    """Return a number, or nested lists of them; a float means its shortest decimal."""
    if value is None:
        return None
    if hasattr(value, "_mpf_"):
        return mpmath.mp.make_mpf(value._mpf_)
    if hasattr(value, "__len__") and not isinstance(value, str) and getattr(value, "ndim", 1) > 0:
        return [_as_given(entry) for entry in value]
    try:
        number = mpmath.mpf(float.__repr__(value) if isinstance(value, float) else str(value))
    except ValueError:
        number = mpmath.nan
    if mpmath.isnan(number):
        raise ValueError(f"{value!r} is not a real number")
    return number


def _settled(formula: Callable[..., Mpf | bool], most: int, *values: object) -> Mpf | bool:
    """Return ``formula(*values)`` once ``mp.dps`` digits settle, with at most `most` to spare."""
    digits, before, largest = mpmath.mp.dps, None, mpmath.mpf(0)
    with mpmath.workdps(digits + 700):
        values = tuple(map(_as_given, values))
    # Two precisions agree on a wrong value if both round a small term away, as in (1 + 1/K)^K.
    numbers = [v for v in values if isinstance(v, mpmath.mpf) and mpmath.isnormal(v)]
    sizes = [0, *map(mpmath.mag, numbers)]
    bits = max(sizes) - min(sizes)
    # A digit for each bit covers a cube of the values' ratio. Integrals can afford none.
    extra = min(bits, 2000) if bits > 20 and most > 24 else 0
    for spare in (k for k in (5, 12, 24, 48, 100, 200, 400, 640) if k <= most):
        try:
            with mpmath.workdps(digits + spare + extra):
                value = formula(*values)
        except ZeroDivisionError:
            value = mpmath.nan
        if isinstance(value, bool):
            return value
        if mpmath.isnan(value):
            raise ValueError(
                "this form is singular at these values: give them to the model, and derive again"
            )
        # Two zeros may both be total cancellation, and what only shrinks is zero.
        if before is not None and (value or spare >= min(most, 48)):
            if value == before or abs(value - before) <= mpmath.eps * abs(value):
                if abs(mpmath.im(value)) > mpmath.eps * abs(value):
                    raise ValueError("the formula is not real at these values")
                return +mpmath.re(value)
            if spare == most and (not largest or abs(value) < largest / 10 ** (most // 4)):
                return mpmath.mpf(0)
        before, largest = value, max(largest, mpmath.fabs(value))
    raise ConvergenceError(f"the formula did not settle to {digits} digits")
