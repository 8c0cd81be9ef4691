"""Arbitrary precision without touching mpmath's global state."""

import math
import numbers
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, TypeVar, cast, overload

import mpmath
import numpy as np
from mpmath.libmp import MPZ, NoConvergence, dps_to_prec, mpf_pos, to_rational, to_str
from numpy.typing import ArrayLike

from theory._numerics.contexts import PrivateContext
from theory._numerics.errors import ConvergenceError, RefusalError
from theory._numerics.types import Context, Mpf, Number, Real

if TYPE_CHECKING:
    import sympy

_T = TypeVar("_T")

MAX_DPS = 10_000
LOG_MAX = math.log(np.finfo(float).max)


class Ratio(float):
    """A float that remembers the fraction it stands for, such as 1/3."""

    fraction: Fraction

    def __new__(cls, fraction: Fraction) -> "Ratio":
        self = super().__new__(cls, fraction)
        self.fraction = fraction
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return Ratio, (self.fraction,)


class Irrational(Ratio):
    """A SymPy number such as ``sqrt(2)``, with a fraction that is good for any `dps`."""

    expr: "sympy.Expr"

    def __new__(cls, expr: "sympy.Expr") -> "Irrational":
        value = expr.evalf(MAX_DPS + 1000)
        if not value.is_Float:
            raise ValueError(f"{expr} is not a finite real number")
        self = float.__new__(cls, value)
        self.fraction, self.expr = exact(value), expr
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return Irrational, (self.expr,)


class Precise(mpmath.mpf):
    """An ``mpmath.mpf`` that prints all its digits, whatever ``mp.dps`` is."""

    __slots__ = ("_dps",)

    def __str__(self) -> str:
        return str(to_str(self._mpf_, self._dps))

    def __repr__(self) -> str:
        return f"mpf('{self}')"

    def __format__(self, spec: str) -> str:
        return format(Decimal(str(self)), spec) if spec else str(self)

    def __reduce__(self) -> tuple[object, ...]:
        # The raw digits, since a plain mpf may be rounded to mp.dps when it is restored.
        return _precise, (tuple(map(int, self._mpf_)), self._dps)


def _precise(raw: tuple[int, ...], dps: int) -> Precise:
    result = object.__new__(Precise)
    result._mpf_, result._dps = (raw[0], MPZ(raw[1]), *raw[2:]), dps
    return result


def check_dps(dps: object) -> int:
    """Return `dps` as an int, or say what is wrong with it."""
    if (
        isinstance(dps, bool)
        or not isinstance(dps, numbers.Integral)
        or not 0 < int(dps) <= MAX_DPS
    ):
        raise ValueError(f"dps={dps!r} is not allowed: it must be an integer from 1 to {MAX_DPS}")
    return int(dps)


def context(digits: int) -> Context:
    """Return a private mpmath context that works to `digits` digits."""
    ctx: Context = PrivateContext()
    ctx.dps = digits
    return ctx


def exact(value: object) -> Fraction:
    """Return the fraction that a number means; a float means its shortest decimal."""
    if isinstance(value, Ratio):
        return value.fraction
    if isinstance(value, float):
        # A subclass, such as a run's estimate, may print more than its value.
        return Fraction(float.__repr__(value))
    if isinstance(value, np.floating):
        return Fraction(str(value))
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if hasattr(value, "_mpf_"):
        if not mpmath.isfinite(value):
            raise ValueError(f"{value} is not finite")
        return Fraction(*map(int, to_rational(value._mpf_)))
    if isinstance(value, Decimal):
        return Fraction(value)
    raise TypeError(f"{value!r} is not a real number")


def all_equal(values: np.ndarray) -> bool:
    """Tell whether a vector's entries are the same number, to all of their digits."""
    if values.dtype == object:
        return len(set(map(exact, values))) <= 1
    return bool((values == values[:1]).all())


def to_text(value: Fraction) -> str:
    """Write a fraction so that `from_text` reads it, however long it is."""
    if max(abs(value.numerator), value.denominator).bit_length() < 2000:
        return str(value)
    # Python limits the length of a decimal integer, but not of a hexadecimal one.
    return f"{value.numerator:#x}/{value.denominator:#x}"


def from_text(text: str) -> Fraction:
    """Read what `to_text` wrote."""
    if "x" not in text:
        return Fraction(text)
    above, below = text.split("/")
    return Fraction(int(above, 16), int(below, 16))


def to_mp(ctx: Context, value: Number) -> Mpf:
    """Convert a parameter or an argument to a number of `ctx`."""
    if hasattr(value, "_mpf_"):
        return ctx.make_mpf(value._mpf_)
    if isinstance(value, float | np.floating) and not math.isfinite(value):
        return ctx.mpf(float(value))
    fraction = exact(value)
    return ctx.mpf(fraction.numerator) / fraction.denominator


def export(value: Number, dps: int) -> Precise:
    """Turn a private context's real number into one that users can mix with their own."""
    raw = value._mpf_ if hasattr(value, "_mpf_") else to_mp(context(dps + 5), value)._mpf_
    return _precise(mpf_pos(raw, dps_to_prec(dps + 3), "n"), dps)


def elementwise(function: Callable[[Real], _T], argument: ArrayLike) -> _T | np.ndarray:
    """Apply a scalar function to a scalar, or to each entry of an array, keeping objects."""
    if np.ndim(argument) == 0:
        return function(
            argument.item() if isinstance(argument, np.ndarray) else cast(Real, argument)
        )
    return np.vectorize(function, otypes=[object])(np.asarray(argument, dtype=object))


@overload
def converged(compute: Callable[[Context], Real | None], dps: int, what: str) -> Precise: ...
@overload
def converged(
    compute: Callable[[Context], tuple[Real, ...] | None], dps: int, what: str
) -> tuple[Precise, ...]: ...
def converged(
    compute: Callable[[Context], Real | tuple[Real, ...] | None], dps: int, what: str
) -> Precise | tuple[Precise, ...]:
    """Raise the precision until two results of ``compute(ctx)`` agree to `dps` digits.

    `compute` returns a real number or a tuple of them, and so does this function; or None, if
    it knows that it needs more digits. A result that stays zero with 160 spare digits,
    or only shrinks through 640, is zero.
    """
    previous: tuple[Mpf, ...] | None = None
    for guard in (10, 20, 40, 80, 160, 320, 640):
        ctx = context(dps + guard)
        try:
            result = compute(ctx)
        except NoConvergence:
            raise ConvergenceError(f"{what}: a series does not converge at these values") from None
        if result is None:
            continue
        values = tuple(map(ctx.convert, result if isinstance(result, tuple) else (result,)))
        if previous is not None:
            pairs = list(zip(values, previous, strict=True))
            if guard == 640:
                noise = ctx.mpf(10) ** -200
                pairs = [(x, y) if abs(x) > noise * abs(y) else (ctx.zero,) * 2 for x, y in pairs]
            tolerance = ctx.mpf(10) ** -(dps + 1)
            # Two zeros may both be total cancellation, so they do not count as agreement early.
            if all(
                (x == y or abs(x - y) <= tolerance * abs(x)) and (x or guard >= 160)
                for x, y in pairs
            ):
                done = tuple(export(x, dps) for x, _ in pairs)
                return done if isinstance(result, tuple) else done[0]
        previous = values
    raise ConvergenceError(f"{what} did not settle to {dps} digits with 640 digits to spare")


def from_log(log_value: float, what: str) -> float:
    """Return ``exp(log_value)``, or refuse where float64 would overflow."""
    if log_value > LOG_MAX:
        raise RefusalError(
            f"{what} is about 1e{log_value / math.log(10):.0f}, beyond float64: "
            "pass log=True, or dps="
        )
    return math.exp(log_value)
