"""Decimal arithmetic for long recurrences.

It has any precision and an exponent range of 1e18, at a twentieth of mpmath's cost. So one
recurrence serves float64 and `dps` alike, and a lifetime of 1e8000 needs no logarithms.
"""

import decimal
import itertools
import math
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from decimal import Decimal

import numpy as np

from theory._numerics.errors import RefusalError
from theory._numerics.precision import LOG_MAX, context, exact, export
from theory._numerics.types import Context, Mpf, Real

ZERO, ONE, INFINITY = Decimal(0), Decimal(1), Decimal("inf")
LN10 = math.log(10)
# The digits that a float64 result is computed to, and those kept spare beyond any result's.
FLOAT_DIGITS, SPARE = 12, 18
Column = list[Decimal]


def working(dps: int | None) -> AbstractContextManager[decimal.Context]:
    """Return the arithmetic for results of `dps` digits, whatever context the user has set."""
    return decimal.localcontext(
        decimal.Context(
            prec=(dps or FLOAT_DIGITS) + SPARE,
            rounding=decimal.ROUND_HALF_EVEN,
            Emin=decimal.MIN_EMIN,
            Emax=decimal.MAX_EMAX,
            clamp=0,
            traps=[decimal.InvalidOperation, decimal.DivisionByZero, decimal.Overflow],
        )
    )


def tolerance(dps: int | None) -> Decimal:
    """Return the relative error that a result may have."""
    return ONE.scaleb(-(dps + 2 if dps else FLOAT_DIGITS))


def to_decimal(value: Real) -> Decimal:
    """Convert a finite number; a float means its shortest decimal."""
    if hasattr(value, "_mpf_"):
        sign, mantissa, exponent, _ = value._mpf_
        return (-1) ** sign * int(mantissa) * Decimal(2) ** int(exponent)
    fraction = exact(value)
    return Decimal(fraction.numerator) / fraction.denominator


def to_mpf(ctx: Context, value: Decimal) -> Mpf:
    """Convert to a number of `ctx`, without text, whose length Python limits."""
    sign, digits, exponent = value.as_tuple()
    if not isinstance(exponent, int):
        return ctx.mpf(float(value))
    return int(Decimal((sign, digits, 0))) * ctx.mpf(10) ** exponent


def from_log(log: float) -> Decimal:
    """Return ``exp(log)``."""
    return Decimal(log).exp()


def logs(values: Iterable[Decimal]) -> np.ndarray:
    """Return natural logarithms in float64, with -inf for what is not positive."""

    def log(value: Decimal) -> float:
        if value <= 0:
            return -math.inf
        power = value.adjusted()
        if abs(power) < 300:
            return math.log(value)
        return math.log(value.scaleb(-power)) + power * LN10

    return np.array([log(value) for value in values], float)


def answer(value: Decimal, dps: int | None, what: str, instead: str = "dps=") -> Real:
    """Return a result as users get it."""
    if dps is not None:
        return export(to_mpf(context(dps + SPARE), value), dps)
    if value.is_finite() and value > math.exp(LOG_MAX - 1e-9):
        raise RefusalError(f"{what} is about 1e{value.adjusted()}, beyond float64: pass {instead}")
    return float(value)


def _accelerated(values: Column) -> Decimal:
    """Return the limit of a sum of geometric sequences, by Wynn's epsilon algorithm."""
    column = values[1 - len(values) % 2 :]
    before, best = [ZERO] * len(column), column[-1]
    while len(column) > 1:
        steps = [b - a for a, b in itertools.pairwise(column)]
        if not all(steps):
            break
        before, column = column, [old + 1 / s for old, s in zip(before[1:], steps, strict=False)]
        best = column[-1] if len(column) % 2 else best
    return best


def limit(
    value: Callable[[int], Decimal], sizes: Iterable[int], dps: int | None, slow: bool
) -> Decimal | None:
    """Return what `value` tends to as the size doubles; None if the sizes run out first.

    If it is `slow`, its error is a series in powers of the size, which extrapolation removes.
    """
    values: Column = []
    guesses: Column = []
    for size in sizes:
        values.append(value(size))
        guesses.append(_accelerated(values) if slow else values[-1])
        last = guesses[-3:] if slow else guesses[-2:]
        if len(last) > 1 + slow and max(last) - min(last) <= tolerance(dps) * abs(last[-1]):
            return last[-1]
    return None
