"""The root of a function of one variable: bracketed in float64, and refined to any precision."""

import importlib
from collections.abc import Callable
from typing import Any, cast

import scipy

from theory._numerics.errors import ConvergenceError
from theory._numerics.precision import to_mp
from theory._numerics.types import Context, Floats, Function, Mpf, Real

MAX_STEPS = 60


def root_between(
    f: Callable[[float], Floats], low: float, high: float, xtol: float = 1e-300, rtol: float = 1e-15
) -> float:
    """Return where `f` changes sign between `low` and `high`, by Brent's method."""
    root, report = scipy.optimize.brentq(
        cast("Callable[[float], float]", f),
        low,
        high,
        xtol=xtol,
        rtol=rtol,
        maxiter=2000,
        full_output=True,
        disp=False,
    )
    if not report.converged:
        raise ConvergenceError(f"the root between {low:.6g} and {high:.6g} was not located")
    return float(root)


def find_root(f: Callable[..., object], bracket: tuple[Floats, Floats], **options: object) -> Any:
    """Call SciPy's finder of many roots at once, whose module is slow to load."""
    return importlib.import_module("scipy.optimize.elementwise").find_root(f, bracket, **options)


def refine(
    ctx: Context,
    f: Function,
    guess: Real,
    what: str,
    *,
    newton: bool = False,
    spare: int = 5,
    unit: float = 0,
) -> Mpf:
    """Refine a float64 root of `f` until all but `spare` of the context's digits stand still.

    With `newton`, `f` is a function over its own slope; otherwise secants find the slope. The
    digits count against the root's size plus `unit`. mpmath's ``findroot`` would not serve: its
    tolerance is absolute below 1, and it raises the precision under a function that has its own.
    """
    x, before = to_mp(ctx, guess), None
    step = (abs(x) or 1) * ctx.mpf(10) ** -13
    for _ in range(MAX_STEPS):
        value = f(x)
        if not value:
            return x
        if newton:
            step = value
        elif before is not None:
            step *= value / (before - value)
        x -= step
        measured = newton or before is not None
        if measured and abs(step) <= 10**spare * ctx.eps * (abs(x) + unit):
            return x
        before = value
    raise ConvergenceError(f"{what} did not reach {ctx.dps - spare} digits")
