"""Three steps that a formula takes at almost every node, on mpmath's raw numbers.

Each gives the same bits as the context's own arithmetic, without an object for each partial result.
"""

import functools
import math

from mpmath.libmp import fone, from_int, mpf_div, mpf_mul

from theory._numerics.types import Context, Mpf

# Sign, mantissa, exponent and the mantissa's length. Zero, infinity and NaN have no mantissa.
Raw = tuple[int, int, int, int]


@functools.lru_cache(4096)
def quotient(above: int, below: int, prec: int) -> Raw:
    """Return ``mpf(above) / below`` at `prec` bits."""
    found: Raw = mpf_div(from_int(above, prec, "n"), from_int(below), prec, "n")
    return found


def product(ctx: Context, factors: list[Mpf]) -> Mpf:
    """Return ``ctx.fprod(factors)``."""
    found, prec = fone, ctx.prec
    try:
        for factor in factors:
            found = mpf_mul(found, factor._mpf_, prec, "n")
    except AttributeError:
        return ctx.fprod(factors)
    return ctx.make_mpf(found)


def bits_lost(ctx: Context, terms: list[Mpf], total: Mpf) -> float:
    """Return how many bits `terms` lost to cancellation in their sum, `total`."""
    try:
        _, mantissa, exponent, length = total._mpf_
        sizes = [raw[2] + raw[3] for term in terms if (raw := term._mpf_)[1]]
    except AttributeError:
        measurable = any(terms) and ctx.isfinite(total)
        return max(map(ctx.mag, terms)) - ctx.mag(total) if measurable else 0
    if mantissa:
        return max(sizes) - exponent - length
    return math.inf if sizes and not total else 0
