"""Densities that have a name, recognised from the slope of the derived weight's logarithm."""

import sympy as sp

from theory._symbolic.named import Named, Namer
from theory._symbolic.stated import lowest_terms
from theory.diffusion._rates import Support


def _line(expr: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr] | None:
    """Return the value at zero and the slope, if `expr` is linear in x."""
    expr = sp.cancel(expr)
    if not expr.is_polynomial(x) or sp.degree(expr, x) > 1:
        return None
    return expr.subs(x, 0), expr.diff(x)


def log_normal(slope: sp.Expr, x: sp.Symbol, support: Support) -> tuple[sp.Expr, sp.Expr] | None:
    """Return the mean and the variance of ln x, if that is normal."""
    if support != (0, sp.oo) or not slope.has(sp.log):
        return None
    t = sp.Dummy(real=True)
    line = _line(sp.expand_log((x * slope).xreplace({x: sp.exp(t)}), force=True), t)
    if line is None or line[1] == 0:
        return None
    return sp.expand(-(line[0] + 1) / line[1]), lowest_terms(-1 / line[1])


def normal(x: sp.Expr, centre: sp.Expr, variance: sp.Expr) -> sp.Expr:
    """Return the normal density."""
    return sp.exp(-((x - centre) ** 2) / (2 * variance)) / sp.sqrt(2 * sp.pi * variance)


def _on_a_half_line(slope: sp.Expr, y: sp.Symbol, at: sp.Expr, short: Namer) -> Named | None:
    """Recognise a law of y > 0, and write it at y = `at`."""
    if (line := _line(y * slope, y)) and line[1] != 0:
        rate = short("beta", -line[1])
        if line[0] == 0:
            return short.law("the exponential law, a gamma one", rate * sp.exp(-rate * at))
        k = short("alpha", line[0] + 1)
        return short.law(
            "the gamma law", rate**k * at ** (k - 1) * sp.exp(-rate * at) / sp.gamma(k)
        )
    if (line := _line(y**2 * slope, y)) and line[0] != 0:
        k, scale = short("alpha", -line[1] - 1), short("beta", line[0])
        density = scale**k * at ** (-k - 1) * sp.exp(-scale / at) / sp.gamma(k)
        return short.law("the inverse gamma law", density)
    pole = _line(sp.denom(sp.cancel(y * slope)), y)
    if pole and 0 not in pole and (line := _line(y * slope * (y + pole[0] / pole[1]), y)):
        size = pole[0] / pole[1]
        a, b, s = short("alpha", line[0] / size + 1), short("beta", -line[1] - 1), short("s", size)
        density = s**b * at ** (a - 1) * (s + at) ** (-a - b) / sp.beta(a, b)
        return short.law("the beta prime law", density)
    return None


def recognised(slope: sp.Expr, x: sp.Symbol, support: Support, short: Namer) -> Named | None:
    """Return the density whose logarithm has this slope in its usual form, if it has a name."""
    low, high = support
    if found := log_normal(slope, x, support):
        density = normal(sp.log(x), short("m", found[0]), short("v", found[1])) / x
        return short.law("the log-normal law", density)
    if not slope.is_rational_function(x):
        return None
    if low == -sp.oo:
        if high != sp.oo or not (line := _line(slope, x)) or line[1] == 0:
            return None
        density = normal(x, short("m", -line[0] / line[1]), short("v", -1 / line[1]))
        return short.law("the normal law", density)
    y = sp.Dummy(real=True)
    shifted, size = slope.xreplace({x: low + y}), high - low
    if high == sp.oo:
        return _on_a_half_line(shifted, y, x - low, short)
    if (line := _line(y * (size - y) * shifted, y)) is None:
        return None
    if line == (0, 0):
        return short.law("the uniform law, a beta one", 1 / size)
    a, b = short("alpha", line[0] / size + 1), short("beta", 1 - line[0] / size - line[1])
    density = (x - low) ** (a - 1) * (high - x) ** (b - 1) / (size ** (a + b - 1) * sp.beta(a, b))
    return short.law("the beta law", density)
