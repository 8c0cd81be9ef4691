"""Arrays of non-negative floats with an exponent range that no rate can leave.

Logarithms would do as well for range, but one of size 1e6 has lost six digits.
"""

from typing import Any, TypeAlias

import numpy as np

Shape: TypeAlias = int | tuple[int, int]
Index: TypeAlias = int | slice | tuple[int | slice, int | slice]

# The exponent of zero, far below any other.
NOTHING = -(2**60)


def _power_of_two(exponents: np.ndarray) -> np.ndarray:
    """Return 2**exponents for whole exponents <= 0, in place; below 2**-300 nothing counts."""
    np.maximum(exponents, -300, out=exponents)
    exponents += 1023
    exponents <<= 52
    return exponents.view(float)


class Wide:
    """The numbers ``mantissa * 2**exponent``, with int64 exponents."""

    def __init__(self, mantissa: Any, exponent: Any) -> None:
        self.mantissa, self.exponent = mantissa, exponent

    @classmethod
    def zeros(cls, shape: Shape) -> "Wide":
        """Return an array of zeros."""
        return cls(np.zeros(shape), np.full(shape, NOTHING))

    def __getitem__(self, index: Index) -> "Wide":
        return Wide(self.mantissa[index], self.exponent[index])

    def __setitem__(self, index: Index, value: "Wide") -> None:
        self.mantissa[index], self.exponent[index] = value.mantissa, value.exponent

    def __mul__(self, other: "Wide") -> "Wide":
        # Only factors are normalised: sums of such products stay near 1 by themselves.
        (a, a_shift), (b, b_shift) = np.frexp(self.mantissa), np.frexp(other.mantissa)
        return Wide(a * b, (self.exponent + a_shift) + (other.exponent + b_shift))

    def __truediv__(self, other: "Wide") -> "Wide":
        return Wide(self.mantissa / other.mantissa, self.exponent - other.exponent)

    def __add__(self, other: "Wide") -> "Wide":
        top = np.maximum(self.exponent, other.exponent)
        total = self.mantissa * _power_of_two(self.exponent - top)
        total += other.mantissa * _power_of_two(other.exponent - top)
        return Wide(total, top)

    def sum(self) -> "Wide":
        """Return the sum of a vector."""
        top = self.exponent.max()
        return Wide(self.mantissa @ _power_of_two(self.exponent - top), top)
