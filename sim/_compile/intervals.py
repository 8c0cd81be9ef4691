"""Interval arithmetic: bounds on a user's expression that hold everywhere in a box.

Sampling a rate can miss a spike, and these cannot. They may be loose, or infinite, but they close
in on the value as the box shrinks.
"""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import scipy
import sympy as sp
from numpy.typing import ArrayLike

from theory._numerics.types import Floats
from theory._symbolic.expressions import snap


class Interval(NamedTuple):
    """The least and the greatest value in each box. A condition is 0 or 1."""

    low: Floats
    high: Floats


Box = Mapping[sp.Symbol, Interval]
_GAMMA_MINIMUM = 1.4616321449683623


def _hull(*values: Floats) -> Interval:
    return Interval(functools.reduce(np.minimum, values), functools.reduce(np.maximum, values))


def _only_where(known: ArrayLike, x: Interval) -> Interval:
    return Interval(np.where(known, x.low, -np.inf), np.where(known, x.high, np.inf))


def _valley(function: Callable[..., Floats], x: Interval, bottom: float = 0) -> Interval:
    """Bound a function that is monotone on each side of `bottom`."""
    return _hull(*map(function, (*x, np.clip(bottom, *x))))


def _gamma(function: Callable[..., Floats], x: Interval) -> Interval:
    return _only_where(x.low > 0, _valley(function, x, _GAMMA_MINIMUM))


def _product(x: Interval, *others: Interval) -> Interval:
    for y in others:
        # An infinite end stands for finite values, so zero times it is zero.
        x = _hull(*(np.where((a == 0) | (b == 0), 0, a * b) for a in x for b in y))
    return x


def _power(x: Interval, y: Interval) -> Interval:
    if np.ndim(y.low) == 0 and y.low == y.high:
        if y.low < 0:
            low, high = _power(x, Interval(-y.low, -y.low))
            return _only_where((low >= 0) | (high < 0), Interval(1 / high, 1 / (low + 0.0)))
        return _valley(lambda base: np.power(base, y.low), x)
    low, high = _hull(*(np.power(a, b) for a in _valley(np.abs, x) for b in y))
    return Interval(np.where(x.low < 0, -high, low), high)


def _wave(function: np.ufunc, crest: float, x: Interval) -> Interval:
    def holds(phase: float) -> np.ndarray:
        first, last = ((end - phase) / (2 * np.pi) for end in x)
        return np.asarray(np.floor(last) >= first)

    low, high = _hull(*map(function, x))
    return Interval(np.where(holds(crest + np.pi), -1, low), np.where(holds(crest), 1, high))


def _tangent(x: Interval) -> Interval:
    low, high = map(np.tan, x)
    return _only_where((x.high - x.low < 3) & (low <= high), Interval(low, high))


_MONOTONE: dict[type, Callable[..., Floats]] = {
    sp.exp: np.exp,
    sp.log: np.log,
    sp.atan: np.arctan,
    sp.sinh: np.sinh,
    sp.tanh: np.tanh,
    sp.erf: scipy.special.erf,
    sp.erfc: scipy.special.erfc,
    sp.Not: lambda x: 1 - x,
}
_STEPS: dict[type, np.ufunc] = {sp.floor: np.floor, sp.ceiling: np.ceil, sp.sign: np.sign}
# These rise with each of their operands.
_RISING: dict[type, np.ufunc] = {
    sp.Add: np.add,
    sp.Max: np.maximum,
    sp.Min: np.minimum,
    sp.Or: np.maximum,
    sp.And: np.minimum,
}
_OTHERS: dict[type, Callable[..., Interval]] = {
    sp.Mul: _product,
    sp.Pow: _power,
    sp.Abs: functools.partial(_valley, np.abs),
    sp.cosh: functools.partial(_valley, np.cosh),
    sp.cos: functools.partial(_wave, np.cos, 0),
    sp.sin: functools.partial(_wave, np.sin, np.pi / 2),
    sp.tan: _tangent,
    sp.gamma: functools.partial(_gamma, scipy.special.gamma),
    sp.loggamma: functools.partial(_gamma, scipy.special.gammaln),
}
_RELATIONS: dict[type, np.ufunc] = {
    sp.Lt: np.less,
    sp.Le: np.less_equal,
    sp.Gt: np.greater,
    sp.Ge: np.greater_equal,
    sp.Eq: np.equal,
    sp.Ne: np.not_equal,
}


def _snapped(expr: sp.Basic, box: Box) -> Interval:
    """Bound the argument of a step, which counts as whole where it is so but for rounding."""
    terms = [_bounds(term, box) for term in (expr.args if expr.is_Add else [expr])]
    largest = sum(np.maximum(np.abs(low), np.abs(high)) for low, high in terms)
    candidates = []
    for ends in zip(*terms, strict=True):
        sizes = sum(map(np.abs, ends)), np.where(largest < np.inf, largest, 0)
        candidates += [snap(np.asarray(sum(ends)), np.asarray(size)) for size in sizes]
    return _hull(*candidates)


def _branches(pairs: list[tuple[sp.Basic, ...]], box: Box) -> Interval:
    """Bound the first value whose condition holds."""
    low, high, undecided = np.array(np.inf), np.array(-np.inf), np.array(True)
    for value, condition in pairs:
        (least, most), (surely, maybe) = _bounds(value, box), _bounds(condition, box)
        taken = undecided & (maybe > 0)
        low = np.where(taken, np.minimum(low, least), low)
        high = np.where(taken, np.maximum(high, most), high)
        undecided = undecided & np.logical_not(surely > 0)
    return Interval(low, high)


def _node(expr: sp.Basic, box: Box) -> Interval:
    kind = type(expr)
    if isinstance(expr, sp.Symbol):
        return box[expr]
    if not expr.args:
        value = np.float64(complex(expr).real if isinstance(expr, sp.Expr) else bool(expr))
        return Interval(value, value)
    if kind in _STEPS:
        return Interval(*map(_STEPS[kind], _snapped(expr.args[0], box)))
    if isinstance(expr, sp.Rel):
        gap = _snapped(sp.Add(expr.lhs, sp.Mul(-1, expr.rhs)), box)
        return _valley(lambda x: 1.0 * _RELATIONS[kind](x, 0), gap)
    if kind is sp.Piecewise:
        return _branches([pair.args for pair in expr.args], box)
    if kind is sp.ITE:
        return _branches([(expr.args[1], expr.args[0]), (expr.args[2], sp.true)], box)
    operands = [_bounds(arg, box) for arg in expr.args]
    if kind in _MONOTONE:
        return _hull(*map(_MONOTONE[kind], operands[0]))
    if kind in _RISING:
        ends = zip(*operands, strict=True)
        return Interval(*(functools.reduce(_RISING[kind], end) for end in ends))
    # Of anything else, such as what SymPy rewrites a function into, nothing is known.
    return _OTHERS[kind](*operands) if kind in _OTHERS else Interval(-np.inf, np.inf)


def _bounds(expr: sp.Basic, box: Box) -> Interval:
    found = _node(expr, box)
    return _only_where(np.less_equal(*found), found)


def bounds(expr: sp.Expr, box: Box) -> Interval:
    """Bound a checked expression, but for rounding, while each symbol stays in its interval."""
    with np.errstate(all="ignore"):
        return _bounds(expr, box)
