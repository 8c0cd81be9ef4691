"""Averages over a normal field on one grid, so that they share their special functions' values.

`Derivation.python` copies these functions, so they may use only mpmath and the standard library.
"""

import functools

from theory._numerics.errors import ConvergenceError
from theory._numerics.types import Context, Function, Mpf

MAX_HALVINGS = 10


@functools.lru_cache(50_000)
def _cylinder_at(ctx: Context, precision: int, order: Mpf, argument: Mpf) -> Mpf:
    return ctx.pcfd(order, argument)


def shared_cylinder(ctx: Context, order: Mpf, argument: Mpf) -> Mpf:
    """Return the parabolic cylinder function, and remember it."""
    return _cylinder_at(ctx, ctx.prec, order, argument)


def over_the_line(ctx: Context, f: Function) -> Mpf:
    """Integrate an analytic function with Gaussian tails, by the trapezoid rule."""
    values, ends = [f(ctx.zero)], []
    for side in (-1, 1):
        reach = 0
        while reach < 4 or abs(values[-1]) > ctx.eps * max(map(abs, values)):
            reach += 1
            values.append(f(ctx.mpf(side * reach)))
        ends.append(side * reach)
    total = ctx.fsum(values)
    for level in range(1, MAX_HALVINGS + 1):
        parts = 2**level
        values += [f(ctx.mpf(k) / parts) for k in range(ends[0] * parts + 1, ends[1] * parts, 2)]
        before, total = total, ctx.fsum(values) / parts
        # Halving the step about squares the error.
        if abs(total - before) <= ctx.eps**0.6 * ctx.fsum(values, absolute=True) / parts:
            return total
    raise ConvergenceError("an average over z has too sharp an edge: raise D")
