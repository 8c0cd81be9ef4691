"""Whether a law exists at given values, judged from its rates in an mpmath context.

`Derivation.python` copies these functions into the code that it writes, so they may use nothing
but mpmath, the standard library and each other.
"""

from collections.abc import Callable

from theory._numerics.types import Context, Mpf, Real

Rate = Callable[[Mpf], Mpf]


def _sign(ctx: Context, rate: Rate, at: Real) -> Real:
    """Return a rate's sign: NaN if it has no real value, and 0 if only rounding gave it one."""
    try:
        rough = rate(ctx.mpf(at))
        if rough > ctx.sqrt(ctx.eps) and ctx.isfinite(rough):
            return 1
        with ctx.extradps(40):
            fine = rate(ctx.mpf(at))
        return 0 if abs(fine) < 2 * abs(fine - rough) else ctx.sign(fine) * (fine - fine + 1)
    except (ZeroDivisionError, TypeError):
        return ctx.nan


def last_state(ctx: Context, birth: Rate, death: Rate, top: Mpf, *marks: Mpf) -> Mpf:
    """Return where a chain ends, which may be infinity; raise if its rates allow no law.

    It looks at every small state, at those beside `marks`, and then in steps of 2%.
    """
    if top != ctx.inf:
        if top < 0.5 or abs(top - ctx.nint(top)) > 256 * ctx.eps * top:
            raise ValueError(f"there is no law: the last state, {ctx.nstr(top)}, must be whole")
        top = ctx.nint(top)

    def signs(n: int) -> tuple[Real, Real]:
        up = _sign(ctx, birth, n) if n < top else 0
        return up, _sign(ctx, death, n + 1) if up == 1 else 1

    states = {*range(512), *(int(512 * 1.02**k) for k in range(1080))}
    for mark in (top, *marks):
        if abs(mark) < 1e18:
            states.update(max(int(ctx.re(mark)) + k, 0) for k in range(-2, 3))
    good = -1
    for bad in sorted(states):
        if signs(bad) != (1, 1):
            break
        good = bad
    else:
        return top
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if signs(middle) == (1, 1) else (good, middle)
    up, down = signs(bad)
    if up == 0 and bad > 0:
        return ctx.mpf(bad)
    name, n = ("birth", bad) if down == 1 else ("death", bad + 1)
    raise ValueError(f"there is no stationary law: the {name} rate is not positive at n={n}")


def least_sign(ctx: Context, f: Rate, low: Mpf, high: Mpf, *marks: Mpf) -> Mpf:
    """Return 1 if `f` is positive between `low` and `high`, on a scan and at `marks`; else 0."""
    if not low < high:
        return ctx.zero
    steps = [ctx.exp(ctx.mpf(k) / 4) for k in range(-100, 101)]
    if ctx.isfinite(low) and ctx.isfinite(high):
        scan = [low + (high - low) / (1 + step) for step in steps]
    else:
        origin = low if ctx.isfinite(low) else high if ctx.isfinite(high) else ctx.zero
        scan = [origin + side * step for side in (-1, 1) for step in [ctx.zero, *steps]]
    margin = ctx.sqrt(ctx.eps)
    for mark in (mark for mark in marks if not ctx.im(mark)):
        # At a zero that has been rounded, `f` is far smaller than it is close by.
        mark, step = ctx.re(mark), margin * abs(mark) or margin
        if low < mark - step and mark + step < high:
            scan += [mark - step, mark + step]
            if _sign(ctx, f, mark) != 1 or f(mark) < margin**0.25 * f(mark + step):
                return ctx.zero
    return ctx.mpf(all(_sign(ctx, f, x) == 1 for x in scan if low < x < high))


def far_value(ctx: Context, f: Rate) -> Mpf:
    """Return the limit of `f` at infinity. One that swings from side to side counts as +inf."""
    with ctx.workdps(250):
        near = f(ctx.mpf(10) ** 40)
        far = [f(ctx.mpf(10) ** 80 + k) for k in range(7)]
        if max(far) - min(far) > 1e-9 * (1 + abs(far[0])):
            return ctx.inf if max(far) > 0 else -ctx.inf
        if abs(far[0] - near) > 1e-3 * (1 + abs(near)):
            return ctx.inf * ctx.sign(far[0] - near)
        whole = ctx.nint(far[0])
        return whole if abs(far[0] - whole) <= abs(far[0] - near) + 1e-60 else far[0]


def sign_at(ctx: Context, f: Rate, x: Mpf) -> Mpf:
    """Return the sign of `f` at x; one without a value counts as zero."""
    sign = ctx.mpf(_sign(ctx, f, x))
    return ctx.zero if ctx.isnan(sign) else sign
