"""The quick ways to mpmath's results give the same bits as its own."""

import itertools

import mpmath
import pytest

from theory._numerics import raw
from theory._numerics.precision import context


@pytest.mark.parametrize("digits", [5, 30, 31])
def test_a_private_context_is_a_clone(digits):
    def results(ctx):
        ctx.dps = digits
        return [
            ctx.quad(ctx.sqrt, [0, 2]),
            ctx.quad(ctx.exp, [0, 2], method="gauss-legendre"),
            ctx.hyp2f1(1, 0.3, 2.5, 0.4),
            ctx.rf(0.3, 4),
        ]

    for _ in range(2):
        assert results(context(15)) == results(mpmath.mp.clone())


def test_raw_arithmetic_is_the_contexts():
    ctx, third = context(15), context(60).mpf(1) / 3
    numbers = [third, -third, 1e-9 - third, ctx.zero, ctx.inf, ctx.nan, ctx.mpc(1, 2), -1]
    for terms in map(list, itertools.product(numbers, repeat=2)):
        assert repr(raw.product(ctx, terms)) == repr(ctx.fprod(terms))
        total, lost = ctx.fsum(terms), 0
        if any(terms) and ctx.isfinite(total):
            lost = max(map(ctx.mag, terms)) - ctx.mag(total)
        assert raw.bits_lost(ctx, terms, total) == lost
    for above, below in ((-1, 3), (7**30, 1), (7**30, 3**50)):
        assert raw.quotient(above, below, ctx.prec) == (ctx.mpf(above) / below)._mpf_
