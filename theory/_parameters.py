"""Each parameter's domain, declared once for validation, flags and test inputs."""

import dataclasses
import math
from typing import Any

import numpy as np

from theory._precision import Ratio, exact


@dataclasses.dataclass(frozen=True)
class Domain:
    """An interval of finite numbers.

    `ndim` lists the array ranks allowed, with 0 for a scalar. `typical` is the range where the
    model is commonly studied and quick to solve; Hypothesis strategies draw from it.
    """

    low: float = -math.inf
    high: float = math.inf
    open_low: bool = False
    open_high: bool = False
    integer: bool = False
    ndim: tuple[int, ...] = (0,)
    typical: tuple[float, float] | None = None

    def __str__(self) -> str:
        kind = "a whole number" if self.integer else "a finite number"
        if math.isfinite(self.high):
            left, right = "[("[self.open_low], "])"[self.open_high]
            return f"{kind} in {left}{self.low:g}, {self.high:g}{right}"
        if math.isfinite(self.low):
            return f"{kind} {'>' if self.open_low else '>='} {self.low:g}"
        return kind

    def holds(self, value: Any) -> Any:
        """Tell, entry by entry, whether `value` lies in the interval."""
        above = value > self.low if self.open_low else value >= self.low
        below = value < self.high if self.open_high else value <= self.high
        return above & below & ((value % 1 == 0) if self.integer else True)

    def check(self, name: str, value: Any) -> Any:
        """Return `value` as an int, a float or a read-only array, or say what is wrong."""
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value[()]
        if self.ndim != (0,) and (0 not in self.ndim or np.iterable(value)):
            return self._check_array(name, value)
        try:
            fraction = exact(value)
            number = float(fraction)
            valid = not isinstance(value, bool) and self.holds(fraction) and self.holds(number)
        except (TypeError, ValueError, OverflowError):
            valid = False
        if not valid:
            shown = repr(value) if isinstance(value, str) else str(value)
            raise ValueError(f"{name}={shown[:60]} is not allowed: it must be {self}")
        if self.integer:
            return int(fraction)
        return number if exact(number) == fraction else Ratio(fraction)

    def _check_array(self, name: str, value: Any) -> np.ndarray:
        try:
            array = np.array(value, dtype=float, order="C")
        except (TypeError, ValueError):
            raise ValueError(f"{name} must be a rectangular array of numbers") from None
        if array.ndim not in self.ndim:
            ranks = " or ".join(("a number", "a vector", "a matrix")[k] for k in self.ndim)
            raise ValueError(f"{name} has shape {array.shape}: it must be {ranks}")
        with np.errstate(invalid="ignore"):
            bad = np.argwhere(~(np.isfinite(array) & self.holds(array)))
        if len(bad):
            raise ValueError(
                f"{name}{bad[0].tolist()}={array[tuple(bad[0])]} is not allowed: it must be {self}"
            )
        array.flags.writeable = False
        return array


def real(typical: tuple[float, float] | None = None) -> Domain:
    """Return the domain of all finite numbers."""
    return Domain(typical=typical)


def positive(typical: tuple[float, float] | None = None) -> Domain:
    """Return the domain ``x > 0``."""
    return Domain(0, open_low=True, typical=typical)


def non_negative(typical: tuple[float, float] | None = None) -> Domain:
    """Return the domain ``x >= 0``."""
    return Domain(0, typical=typical)


def whole(low: int = 1, typical: tuple[float, float] | None = None) -> Domain:
    """Return the domain of whole numbers from `low` up."""
    return Domain(low, integer=True, typical=typical)


def parameter(domain: Domain, doc: str, default: Any = dataclasses.MISSING) -> Any:
    """Declare a model's field. One whose default is None may be left out."""
    return dataclasses.field(default=default, metadata={"domain": domain, "doc": doc})
