"""Rewrites that keep the digits of a small term beside one, in float64.

A limit such as ``(1 + n/K)**K`` at a large K rounds that term away, and then magnifies the loss.
"""

import sympy as sp

# SymPy's printers know these two names from NumPy and `math`.
LOG1P, EXPM1 = sp.Function("log1p", real=True), sp.Function("expm1", real=True)
# Short of these the plain form keeps twelve digits, and stays.
NEAR, LARGE = sp.Rational(1, 10**4), 1000


def _power(power: sp.Pow) -> sp.Expr:
    base, exponent = power.base, power.exp
    if base.is_Symbol or (exponent.is_number and abs(exponent) <= LARGE):
        return power
    excess = sp.together(base - 1)
    needed = (sp.Abs(exponent) > LARGE) & (sp.Abs(excess) < sp.S.Half)
    return sp.Piecewise((sp.exp(exponent * LOG1P(excess)), needed), (power, True))


def _log(log: sp.log) -> sp.Expr:
    if log.args[0].is_Symbol:
        return log
    excess = sp.together(sp.Add(log.args[0], -1))
    return sp.Piecewise((LOG1P(excess), sp.Abs(excess) < NEAR), (log, True))


def _difference(total: sp.Add) -> sp.Expr:
    """Rewrite a term ``c*exp(u)`` of a sum, if c would cancel against another term."""
    for term in sp.Add.make_args(total):
        for factor in sp.Mul.make_args(term):
            if not isinstance(factor, sp.exp) or factor.has(sp.Piecewise):
                continue
            at_zero = total - term + term / factor
            if len(sp.Add.make_args(at_zero)) < len(total.args):
                small = at_zero + term / factor * EXPM1(factor.exp)
                return sp.Piecewise((small, sp.Abs(factor.exp) < NEAR), (total, True))
    return total


def keeping_digits(expr: sp.Basic) -> sp.Basic:
    """Return `expr` with another form wherever a power, a log or ``exp(u) - 1`` needs one."""
    # Inside a condition, a choice between forms would be a choice between conditions.
    if expr.is_Atom or expr.is_Relational or not expr.has(sp.Pow, sp.log, sp.exp):
        return expr
    found = expr.func(*map(keeping_digits, expr.args))
    if isinstance(found, sp.Add):
        return _difference(found)
    if found.has(sp.Piecewise):
        return found
    if isinstance(found, sp.Pow):
        return _power(found)
    return _log(found) if isinstance(found, sp.log) else found
