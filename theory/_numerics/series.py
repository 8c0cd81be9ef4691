"""Sums, products and single values in an mpmath context.

`Derivation.python` copies these functions into the code that it writes, so they may use nothing
but mpmath, the standard library and each other.
"""

import functools

from theory._numerics.errors import ConvergenceError, RefusalError
from theory._numerics.types import Context, Function, Mpf

MAX_TERMS = 1_000_000


def snapped(ctx: Context, *terms: Mpf) -> Mpf:
    """Add `terms`; a sum within rounding of a whole number is that number.

    One fifth of 15 may come out a trace below 3, which a floor or a comparison would magnify.
    """
    total = ctx.fsum(terms)
    if not ctx.isfinite(total):
        return total
    nearest = ctx.nint(total)
    close = abs(total - nearest) <= 256 * ctx.eps * ctx.fsum(terms, absolute=True)
    return nearest if close else total


def gap(ctx: Context, left: list[Mpf], right: list[Mpf]) -> Mpf:
    """Return the difference of two sums, for a comparison; equal infinities have none."""
    return ctx.zero if left == right else snapped(ctx, *left, *(-term for term in right))


def bounded_exp(ctx: Context, power: Mpf) -> Mpf:
    """Return ``exp(power)``; mpmath would work out every digit of a vast exponent."""
    if ctx.mag(power) > 10_000 and ctx.isfinite(power):
        if ctx.re(power) < 0:
            return ctx.zero
        raise RefusalError("an exponential is too large to compute, even with mpmath")
    return ctx.exp(power)


@functools.lru_cache(64)
def _polynomial_roots(ctx: Context, prec: int, *coefficients: Mpf) -> list[Mpf]:
    degree = len(coefficients) - 1
    companion = ctx.zeros(degree)
    # A repeated root keeps only a fraction of the digits.
    with ctx.workprec(degree * prec):
        for row in range(degree):
            companion[0, row] = -coefficients[row + 1] / ctx.mpf(coefficients[0])
            if row:
                companion[row, row - 1] = 1
        roots = ctx.eig(companion, left=False, right=False)
    rounded = [ctx.convert(ctx.chop(+root, ctx.eps * max(map(abs, roots)))) for root in roots]
    return sorted(rounded, key=lambda z: (abs(ctx.im(z)), ctx.re(z), ctx.im(z)))


def polynomial_root(ctx: Context, k: Mpf, *coefficients: Mpf) -> Mpf:
    """Return root number k of the polynomial with these coefficients, the leading one first."""
    return _polynomial_roots(ctx, ctx.prec, *coefficients)[int(k)]


def terms_between(ctx: Context, term: Function, low: Mpf, high: Mpf) -> list[Mpf]:
    """Return the terms of a finite sum."""
    if high - low > MAX_TERMS:
        raise RefusalError(f"a sum may have {MAX_TERMS:,} terms")
    count = int(ctx.floor(snapped(ctx, high, -low))) + 1
    return [term(low + ctx.mpf(k)) for k in range(count)]


def summed(ctx: Context, term: Function, low: Mpf, high: Mpf) -> Mpf:
    """Add ``term(k)`` for k from `low` to `high`, which may be infinite."""
    if high != ctx.inf:
        return ctx.fsum(terms_between(ctx, term, low, high))
    total, done, size = ctx.zero, 0, 32
    while done < MAX_TERMS // 10:
        block = terms_between(ctx, term, low + done, low + size - 1)
        total += ctx.fsum(block)
        # A later hump would hide behind a valley, so look well ahead before stopping.
        probes = (
            term(low + ctx.mpf(size * k))
            for k in (2, 3, 4, 6, 8, 12, 16)
            if k == 2 or size * k < 9000
        )
        small = ctx.eps * abs(total) / size
        if all(abs(t) <= small for t in block[-8:]) and all(abs(t) <= small for t in probes):
            return total
        done, size = size, 2 * size
    raise ConvergenceError(f"an infinite sum did not settle in {done:,} terms")


class Products:
    """The products of ``factor(k)`` from `low` up to many ends, each extending the one before."""

    def __init__(self, ctx: Context, factor: Function, low: Mpf) -> None:
        self._factor, self._low, self._partial = factor, ctx.mpf(low), [ctx.one]

    def __call__(self, high: Mpf) -> Mpf:
        count, partial = max(int(high - self._low) + 1, 0), self._partial
        if count > MAX_TERMS:
            raise RefusalError(f"a product may have {MAX_TERMS:,} factors")
        # Past a zero factor a chain has ended, and its rates may have no value.
        while len(partial) <= count and partial[-1]:
            partial.append(partial[-1] * self._factor(self._low + len(partial) - 1))
        return partial[min(count, len(partial) - 1)]


def slope(ctx: Context, f: Function, x: Mpf, order: Mpf) -> Mpf:
    """Return a derivative of `f`, by differences that mpmath takes at a raised precision."""
    return ctx.diff(f, x, int(order))
