"""Users' SymPy expressions: checked, stored and compiled, and never parsed from text."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.functions.elementary.piecewise import ExprCondPair

from theory._numerics.precision import Irrational, exact
from theory._numerics.types import Floats
from theory._symbolic.long_powers import keep_long_powers_whole
from theory._symbolic.near_one import keeping_digits
from theory._symbolic.tree import operands

# Before `rational` turns any float into a fraction.
keep_long_powers_whole()

# What NumPy, mpmath and numba can all evaluate.
FUNCTIONS = (
    *(sp.exp, sp.log, sp.sin, sp.cos, sp.tan, sp.atan, sp.sinh, sp.cosh, sp.tanh),
    *(sp.gamma, sp.loggamma, sp.erf, sp.erfc, sp.Abs, sp.sign, sp.floor, sp.ceiling),
    *(sp.Max, sp.Min, sp.Piecewise),
)
_GLUE = (
    sp.Add,
    sp.Mul,
    sp.Pow,
    ExprCondPair,
    sp.Lt,
    sp.Le,
    sp.Gt,
    sp.Ge,
    sp.Eq,
    sp.Ne,
    sp.And,
    sp.Or,
    sp.Not,
    sp.ITE,
)
_NODES = {node.__name__: node for node in FUNCTIONS + _GLUE}
_CONSTANTS = {str(c): c for c in (sp.pi, sp.E, sp.oo, -sp.oo, sp.true, sp.false)}
MAX_NODES = 5000
MAX_DEGREE = 120
# A few roundings of a float64.
ROUNDING = 2.0**-50


def rational(value: object) -> sp.Expr:
    """Return a number as a SymPy fraction; a float means its shortest decimal."""
    if isinstance(value, Irrational):
        return value.expr
    if isinstance(value, sp.Float) and value._prec <= 53:
        value = float(value)
    fraction = exact(value)
    return sp.Rational(fraction.numerator, fraction.denominator)


def _coefficient(number: sp.Float) -> sp.Expr:
    """Return a float in an expression as a fraction.

    SymPy has already divided in ``n/49.``, so a long decimal that is a simple fraction but for
    rounding means that fraction.
    """
    decimal = rational(number)
    if number._prec > 53 or not decimal or float(f"{float(number):.14g}") == float(number):
        return decimal
    simple = sp.Rational(decimal).limit_denominator(max(math.isqrt(int(10**11 / abs(decimal))), 1))
    return simple if abs(simple / decimal - 1) < ROUNDING / 2 else decimal


def degree_bound(expr: sp.Expr, n: sp.Symbol) -> int:
    """Bound the degrees in a rational expression without expanding it."""
    if not expr.has(n) or expr == n:
        return int(expr == n)
    if isinstance(expr, sp.Pow):
        return abs(int(expr.exp)) * degree_bound(expr.base, n)
    return sum(degree_bound(arg, n) for arg in operands(expr))


def expression(name: str, value: object, *, infinite: bool = False) -> sp.Expr:
    """Return a user's expression or number with exact coefficients, or say what is wrong."""
    if infinite and isinstance(value, float | sp.Basic) and value in (np.inf, -np.inf):
        return sp.oo if value == np.inf else -sp.oo
    if not isinstance(value, sp.Expr):
        try:
            return rational(value)
        except (TypeError, ValueError):
            raise ValueError(
                f"{name}={value!r:.60} is not allowed: it must be a SymPy expression or a finite "
                "number; text is never parsed"
            ) from None
    value = value.replace(sp.Heaviside, lambda *args: sp.Heaviside(*args).rewrite(sp.Piecewise))
    value = value.replace(sp.factorial, lambda x: sp.gamma(x + 1))
    for count, part in enumerate(sp.preorder_traversal(value)):
        plain = part.is_Symbol or part.is_Rational or part.is_Float
        if not (plain or type(part) in _NODES.values() or part in (sp.pi, sp.E, sp.true, sp.false)):
            raise ValueError(
                f"{name} contains {part!s:.60}, which has no numerical form here: use numbers, "
                f"symbols, arithmetic, {', '.join(f.__name__ for f in FUNCTIONS)}"
            )
        if count > MAX_NODES:
            raise ValueError(f"{name} has over {MAX_NODES} terms and operations, the limit")
    return value.xreplace({number: _coefficient(number) for number in value.atoms(sp.Float)})


def to_tree(expr: Any) -> list[object]:
    """Return a checked expression as nested JSON lists."""
    if expr.is_Rational:
        return ["Rational", hex(expr.p), hex(expr.q)]
    if expr.is_Symbol:
        return ["Symbol", expr.name, dict(sorted(expr.assumptions0.items()))]
    if not expr.args:
        return ["Constant", str(expr)]
    return [type(expr).__name__, *map(to_tree, expr.args)]


def from_tree(tree: Any) -> Any:
    """Rebuild what `to_tree` wrote. Only the listed kinds of node can come out."""
    kind, *rest = tree
    if kind == "Rational":
        return sp.Rational(*(int(part, 16) for part in rest))
    if kind == "Symbol":
        return sp.Symbol(str(rest[0]), **{k: bool(v) for k, v in rest[1].items()})
    if kind == "Constant":
        return _CONSTANTS[rest[0]]
    args = [from_tree(part) for part in rest]
    if (
        kind in ("Pow", "gamma", "loggamma")
        and all(a.is_Rational for a in args)
        and abs(args[-1]) > 1e4
    ):
        raise ValueError("an expression holds a number too large to write out")
    return _NODES[kind](*args)


def snap(total: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Return a sum of terms of this `size`, or the whole number that it is but for rounding."""
    nearest = np.rint(total)
    return np.where(np.abs(total - nearest) <= ROUNDING * size, nearest, total)


def _in_floats(expr: sp.Expr) -> sp.Expr:
    """Rewrite an expression so that float64 code gives what exact arithmetic would.

    Code that takes this needs the functions ``snap``, as above, and ``real``, a cast to float.
    """
    snapped, real = sp.Function("snap", real=True), sp.Function("real", real=True)

    def steady(value: sp.Expr) -> sp.Expr:
        terms = sp.Add.make_args(value)
        return snapped(value, sp.Add(*(sp.Abs(term, evaluate=False) for term in terms)))

    def rewritten(part: Any) -> sp.Expr:
        if part.is_Atom or isinstance(part, sp.Indexed):
            return part
        args = list(map(rewritten, part.args))
        if isinstance(part, sp.floor | sp.ceiling | sp.sign):
            return part.func(steady(args[0]))
        if part.is_Relational:
            return part.func(steady(args[0] - args[1]), 0)
        if isinstance(part, sp.Piecewise):
            # A condition that no branch covers has no value, which must still be a float.
            pairs = (pair.args for pair in args)
            return sp.Piecewise(*((real(value), test) for value, test in pairs), (sp.nan, True))
        return part.func(*args)

    return rewritten(expr)


def lambdified(
    expr: sp.Expr,
    symbols: Sequence[sp.Symbol],
    modules: list[object],
    packed: sp.IndexedBase | None = None,
) -> Callable[..., Floats]:
    """Return a checked expression as a function. No name of the user's enters its source.

    With an indexed base `packed`, every symbol after the first is an entry of one argument.
    """
    safe = [sp.Symbol(f"x{k}", real=True) for k in range(len(symbols))]
    if packed is not None:
        safe[1:] = [packed[k] for k in range(len(symbols) - 1)]
    body = keeping_digits(expr.xreplace(dict(zip(symbols, safe, strict=True))))
    large = {q: sp.Float(q, 17) for q in body.atoms(sp.Rational) if max(abs(q.p), q.q) > 2**31}
    body = body.xreplace(large)
    return sp.lambdify(safe if packed is None else [safe[0], packed], _in_floats(body), modules)


@functools.lru_cache(maxsize=256)
def vectorised(expr: sp.Expr, *symbols: sp.Symbol) -> Callable[..., np.ndarray]:
    """Return a float64 function of arrays, which gives NaN or infinity where it must."""
    function = lambdified(
        expr, symbols, [{"snap": snap, "real": lambda x: x * 1.0}, "scipy", "numpy"]
    )

    def evaluate(*args: Floats) -> np.ndarray:
        arrays = np.broadcast_arrays(*(np.asarray(arg, dtype=float) for arg in args))
        with np.errstate(all="ignore"):
            values = np.broadcast_to(function(*arrays), arrays[0].shape)
        return np.where(np.isreal(values), np.real(values), np.nan).astype(float)

    return evaluate
