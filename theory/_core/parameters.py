"""Each parameter's domain, declared once for validation, flags and test inputs."""

import dataclasses
import math
from collections.abc import Collection, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeAlias, TypeVar, cast, overload

import numpy as np

from theory._numerics.errors import RefusalError
from theory._numerics.precision import Irrational, Ratio, exact
from theory._numerics.types import Floats

if TYPE_CHECKING:
    import sympy
    import typing_extensions

    # What a domain's `check` returns.
    V = typing_extensions.TypeVar("V", covariant=True, default=Floats)
else:
    V = TypeVar("V", covariant=True)

# In quotes, since NumPy loads its random module on first use.
Seed: TypeAlias = (
    "int | np.integer | Sequence[int] | np.random.SeedSequence | np.random.BitGenerator"
    " | np.random.Generator | None"
)

# What SymPy evaluates to ten thousand digits at once.
_ELEMENTARY = {
    "Add",
    "Mul",
    "Pow",
    "exp",
    "log",
    "sin",
    "cos",
    "tan",
    "atan",
    "sinh",
    "cosh",
    "tanh",
}


def _elementary(expr: "sympy.Basic") -> bool:
    return not expr.args or (
        type(expr).__name__ in _ELEMENTARY and all(map(_elementary, expr.args))
    )


def _number(name: str, value: Any) -> float:
    """Return a real number as a float that remembers what rounding took from it."""
    if isinstance(value, Ratio):
        return value
    if getattr(value, "is_number", False) and not value.is_Number:
        if not _elementary(value):
            raise RefusalError(
                f"{name}={value} is slow to evaluate exactly: give sympy.N({value}, digits)"
            )
        return Irrational(value)
    fraction = exact(value)
    return float(fraction) if exact(float(fraction)) == fraction else Ratio(fraction)


def floats(values: object) -> np.ndarray:
    """Return real numbers as a float array; NumPy alone would take text and complex ones too."""
    array = np.asarray(values)
    loose = array.dtype == object and any(
        isinstance(v, str | bytes | complex | None) for v in array.flat
    )
    if loose or array.dtype.kind not in "biufO":
        raise TypeError("not real numbers")
    return array.astype(float, copy=False)


def exact_entries(name: str, values: object) -> np.ndarray | None:
    """Return a checked array as objects that keep their digits; None if floats lose none."""
    array = np.asarray(values)
    if array.dtype.kind == "f" or (array.dtype != object and (np.abs(array) <= 2**53).all()):
        return None
    entries = np.vectorize(lambda value: _number(name, value), otypes=[object])(
        array.astype(object)
    )
    return entries if any(isinstance(entry, Ratio) for entry in entries.flat) else None


def choose(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`; otherwise list them in an error."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name}={value!r} is unknown: choose {', '.join(map(repr, choices))}")
    return value


def generator(rng: Seed) -> "np.random.Generator":
    """Return the source of randomness that a seed or a generator stands for."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ValueError(
            f"rng={rng!r:.60} is not allowed: it must be a whole number >= 0 or a NumPy Generator"
        ) from None


@dataclasses.dataclass(frozen=True)
class Domain(Generic[V]):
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

    if TYPE_CHECKING:
        # `integer` and `ndim` decide what `check` returns.
        @overload
        def __init__(
            self: "Domain[int]", low: float = ..., high: float = ..., open_low: bool = ...,
            open_high: bool = ..., *, integer: Literal[True],
            typical: tuple[float, float] | None = ...,
        ) -> None: ...  # fmt: skip
        @overload
        def __init__(
            self: "Domain[float]", low: float = ..., high: float = ..., open_low: bool = ...,
            open_high: bool = ..., integer: bool = ...,
            typical: tuple[float, float] | None = ...,
        ) -> None: ...  # fmt: skip
        @overload
        def __init__(
            self: "Domain[np.ndarray]", low: float = ..., high: float = ..., open_low: bool = ...,
            open_high: bool = ..., integer: bool = ..., *, ndim: tuple[Literal[1, 2], ...],
            typical: tuple[float, float] | None = ...,
        ) -> None: ...  # fmt: skip
        @overload
        def __init__(
            self: "Domain[Floats]", low: float = ..., high: float = ..., open_low: bool = ...,
            open_high: bool = ..., integer: bool = ..., ndim: tuple[int, ...] = ...,
            typical: tuple[float, float] | None = ...,
        ) -> None: ...  # fmt: skip
        def __init__(self, *args: object, **kwargs: object) -> None: ...

    def __str__(self) -> str:
        kind = "a whole number" if self.integer else "a finite number"
        if math.isfinite(self.high):
            left, right = "[("[self.open_low], "])"[self.open_high]
            return f"{kind} in {left}{self.low:g}, {self.high:g}{right}"
        if math.isfinite(self.low):
            return f"{kind} {'>' if self.open_low else '>='} {self.low:g}"
        return kind

    def holds(self, value: Floats | Fraction) -> bool | np.ndarray:
        """Tell, entry by entry, whether `value` lies in the interval."""
        above = value > self.low if self.open_low else value >= self.low
        below = value < self.high if self.open_high else value <= self.high
        return above & below & ((value % 1 == 0) if self.integer else True)

    def check(self, name: str, value: object) -> V:
        """Return `value` as an int, a float or a read-only array, or say what is wrong."""
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value[()]
        listed = np.iterable(value) and not isinstance(value, str | bytes)
        if self.ndim != (0,) and (0 not in self.ndim or listed):
            return cast(V, self._check_array(name, value))
        try:
            number = _number(name, value)
            valid = not isinstance(value, bool) and self.holds(exact(number)) and self.holds(number)
        except RefusalError:
            raise
        except (TypeError, ValueError, OverflowError):
            valid = False
        if not valid:
            shown = repr(value) if isinstance(value, str) else str(value)
            advice = "; give one value at a time" * listed
            raise ValueError(f"{name}={shown[:60]} is not allowed: it must be {self}{advice}")
        return cast(V, int(exact(number)) if self.integer else number)

    def _check_array(self, name: str, value: object) -> np.ndarray:
        try:
            array = np.array(floats(value), order="C")
        except (TypeError, ValueError, OverflowError):
            raise ValueError(f"{name} must be a rectangular array of real numbers") from None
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


def real(typical: tuple[float, float] | None = None) -> Domain[float]:
    """Return the domain of all finite numbers."""
    return Domain(typical=typical)


def positive(typical: tuple[float, float] | None = None) -> Domain[float]:
    """Return the domain ``x > 0``."""
    return Domain(0, open_low=True, typical=typical)


def non_negative(typical: tuple[float, float] | None = None) -> Domain[float]:
    """Return the domain ``x >= 0``."""
    return Domain(0, typical=typical)


def whole(low: int = 1, typical: tuple[float, float] | None = None) -> Domain[int]:
    """Return the domain of whole numbers from `low` up."""
    return Domain(low, integer=True, typical=typical)


def parameter(domain: Domain, doc: str, default: object = dataclasses.MISSING) -> Any:
    """Declare a model's field. One whose default is None may be left out."""
    return dataclasses.field(default=default, metadata={"domain": domain, "doc": doc})
