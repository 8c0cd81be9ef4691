"""The combinations of a model's symbols that its stationary law depends on.

No stationary law knows the unit of time, so the rates' symbols seldom all matter on their own.
The rank of the law's Jacobian says how many combinations do. Short expressions that are constant
wherever the law is then name them.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from theory._numerics.errors import RefusalError
from theory._symbolic.expressions import vectorised
from theory.diffusion._rates import derivative
from validate._fitting._special import Array

_TRIALS = 12
_MOST_PIECES = 30


@dataclass(frozen=True)
class Combinations:
    """A change of variables, from a model's symbols to `named` and `spare`.

    The law depends on `named` alone. `solved` gives each symbol that is not spare, in terms of
    the spare ones and of `stand_ins`, which has a symbol for each of `named`.
    """

    named: tuple[sp.Expr, ...]
    stand_ins: tuple[sp.Symbol, ...]
    spare: tuple[sp.Symbol, ...]
    solved: dict[sp.Symbol, sp.Expr]


def _gradient(expr: sp.Expr, symbols: Sequence[sp.Symbol], values: Array) -> Array:
    """Return the slopes of `expr` in the logs of the symbols; NaN where it has none."""
    at = {symbol: sp.Float(value) for symbol, value in zip(symbols, values, strict=True)}
    slopes = [(s * derivative(expr, s)).xreplace(at).evalf() for s in symbols]
    return np.array([float(slope) if slope.is_real else np.nan for slope in slopes])


def thresholds(expr: sp.Basic) -> Iterator[sp.Expr]:
    """Yield what decides where `expr` jumps, which no derivative of it shows."""
    for test in expr.atoms(sp.core.relational.Relational):
        yield test.lhs / test.rhs if test.rhs != 0 else test.lhs
    for step in expr.atoms(sp.floor, sp.ceiling, sp.sign):
        yield step.args[0]


def _jacobians(
    outputs: Sequence[sp.Expr], x: sp.Symbol, states: Array, symbols: Sequence[sp.Symbol]
) -> Iterator[tuple[Array, Array]]:
    """Yield trial values of the symbols, each with the outputs' slopes at all `states`."""
    rng = np.random.default_rng(0)
    decades = np.linspace(0.3, 2.5, _TRIALS)[:, None]
    trials = 10 ** (decades * rng.uniform(-1, 1, (_TRIALS, len(symbols))))
    trials *= [-1 if symbol.is_nonpositive else 1 for symbol in symbols]
    blocks = []
    for output in outputs:
        parts = [output, *(s * derivative(output, s) for s in symbols)]
        found = [vectorised(part, x, *symbols)(states, *trials.T[:, :, None]) for part in parts]
        table = np.stack(found, axis=-1)
        blocks.append(table[..., 1:] / (1 + np.abs(table).max(axis=-1, keepdims=True)))
    for values, rows in zip(trials, np.concatenate(blocks, axis=1), strict=True):
        yield values, rows[np.isfinite(rows).all(axis=1)]


def _unseen(rows: Array) -> Array:
    """Return the directions, as rows, along which no output changes."""
    size = rows.shape[1]
    _, strengths, directions = np.linalg.svd(np.r_[rows, np.zeros((size, size))])
    return directions[strengths < 1e-11]


def _coefficients(expr: sp.Expr, x: sp.Symbol) -> Iterator[sp.Expr]:
    """Yield the factors free of `x` before like terms, from the lowest power up."""
    terms: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(sp.expand_mul(expr) if sp.count_ops(expr) < 80 else expr):
        factor, rest = term.as_independent(x, as_Add=False)
        terms[rest] = terms.get(rest, sp.S.Zero) + factor
    for rest in sorted(terms, key=lambda rest: (sp.count_ops(rest), sp.default_sort_key(rest))):
        yield sp.factor_terms(terms[rest])


def _pieces(expr: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """Return the parts of a rate that are free of `x`, outermost first."""
    parts = [part for part in sp.preorder_traversal(expr) if isinstance(part, sp.Expr)]
    found = [c for part in parts if part.has(x) for c in _coefficients(part, x)]
    found += [part for part in parts if not part.has(x)]
    bare = (piece.as_coeff_Mul()[1] for piece in found if piece.free_symbols)
    return [piece for piece in dict.fromkeys(bare) if not piece.has(x)]


def _awkwardness(expr: sp.Expr, scales: Sequence[sp.Expr]) -> tuple[int, ...]:
    """Rank a name: best is a short one, over a part of the rate that sets the unit of time."""
    above, below = expr.as_numer_denom()
    symbols = sum(part.is_Symbol for part in sp.preorder_traversal(expr))
    place = next((k for k, scale in enumerate(scales) if below == scale), len(scales))
    if below == 1:
        place = -1 if expr.is_Symbol else min(1, len(scales) - 1)
    return int(place == len(scales)), symbols, int(above == 1), place, sp.count_ops(expr)


def _candidates(
    pieces: Sequence[sp.Expr], symbols: Sequence[sp.Symbol], values: Array, unseen: Array
) -> Iterator[tuple[sp.Expr, Array]]:
    """Yield the products of up to three pieces that are constant along `unseen`, with slopes."""
    at = dict(zip(symbols, values, strict=True))
    sizes = [complex(piece.xreplace(at)).real for piece in pieces]
    slopes = [_gradient(p, symbols, values) / size for p, size in zip(pieces, sizes, strict=True)]
    powers = [(1,), (1, -1), (-1, 1), (1, 1), (1, -2), (-2, 1), (1, 2), (2, 1)]
    powers += [(1, 1, -1), (1, -1, 1), (-1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1), (1, 1, 1)]
    for power in powers:
        chosen = np.array(list(itertools.combinations(range(len(pieces)), len(power))))
        if not chosen.size:
            continue
        slope = np.einsum("j,cjs->cs", power, np.array(slopes)[chosen])
        size = np.linalg.norm(slope, axis=1)
        steady = (np.linalg.norm(slope @ unseen.T, axis=1) < 1e-6 * size) & (size > 1e-9)
        for indices, row in zip(chosen[steady][:150], slope[steady], strict=False):
            product = sp.Mul(*(pieces[i] ** p for i, p in zip(indices, power, strict=True)))
            yield product, row / np.linalg.norm(row)


def _solve(
    named: Sequence[sp.Expr], order: Sequence[sp.Symbol], at: dict[sp.Symbol, float]
) -> Combinations | None:
    """Solve for as many symbols as there are names, taking the first of `order` that will do."""
    stand_ins = [e if isinstance(e, sp.Symbol) else sp.Dummy(real=True) for e in named]
    others = [symbol for symbol in order if symbol not in named]
    # Without assumptions, SymPy discards no solution.
    plain = {symbol: sp.Dummy() for symbol in others}
    back = {dummy: symbol for symbol, dummy in plain.items()}
    pairs = [(e, c) for e, c in zip(named, stand_ins, strict=True) if e != c]
    equations = [(e.xreplace(plain) - c).as_numer_denom()[0] for e, c in pairs]
    known = at | {c: e.xreplace(at) for e, c in pairs}
    values = np.array([at[symbol] for symbol in order])
    slopes = np.array([_gradient(e, order, values) / float(known[c]) for e, c in pairs])
    slopes = slopes.reshape(len(pairs), len(order))
    for pivots in itertools.islice(itertools.combinations(others, len(pairs)), 40):
        block = slopes[:, [order.index(pivot) for pivot in pivots]]
        if pairs and np.linalg.matrix_rank(block, 1e-9) < len(pairs):
            continue
        try:
            solutions = sp.solve(equations, [plain[p] for p in pivots], dict=True, simplify=False)
        except NotImplementedError:
            continue
        for solution in solutions if pairs else [{}]:
            solved = {back[dummy]: value.xreplace(back) for dummy, value in solution.items()}
            if len(solved) == len(pivots) and all(
                abs(complex(value.xreplace(known)) / at[symbol] - 1) < 1e-6
                for symbol, value in solved.items()
            ):
                spare = tuple(symbol for symbol in others if symbol not in pivots)
                return Combinations(tuple(named), tuple(stand_ins), spare, solved)
    return None


def combinations(
    shape: sp.Expr,
    rates: tuple[sp.Expr, sp.Expr],
    shown: Sequence[sp.Expr],
    x: sp.Symbol,
    states: Array,
    symbols: Sequence[sp.Symbol],
) -> Combinations:
    """Return what a law depends on, given its `shape` as a function of `x`.

    `shown` has the ends of its support, and its own mean. The second of `rates` sets the unit
    of time.
    """
    if not symbols:
        return Combinations((), (), (), {})
    outputs = [shape, *(part for part in shown if part.free_symbols), *thresholds(shape)]
    trials = [(v, _unseen(rows)) for v, rows in _jacobians(outputs, x, states, symbols)]
    values, unseen = min(trials, key=lambda trial: len(trial[1]))
    if not len(unseen):
        return Combinations(tuple(symbols), tuple(symbols), (), {})
    scales = _pieces(rates[1], x)
    pieces = list(dict.fromkeys([*symbols, *scales, *_pieces(rates[0], x), *shown]))
    pieces = [piece for piece in pieces if piece.free_symbols][:_MOST_PIECES]
    found = dict(_candidates(pieces, symbols, values, unseen))
    named: list[sp.Expr] = []
    for expr in sorted(found, key=lambda expr: _awkwardness(expr, scales)):
        if np.linalg.matrix_rank([found[e] for e in (*named, expr)], 1e-6) > len(named):
            named.append(expr)
    rank = len(symbols) - len(unseen)
    lateness = {
        s: k for k, s in enumerate(s for p in scales[::-1] for s in sp.ordered(p.free_symbols))
    }
    order = sorted(symbols, key=lambda s: (bool(s.is_integer), lateness.get(s, -1)))
    result = _solve(named, order, dict(zip(symbols, values, strict=True)))
    if len(named) != rank or result is None:
        tangled = [s.name for s, v in zip(symbols, unseen.T, strict=True) if np.abs(v).max() > 1e-6]
        raise RefusalError(
            f"the law depends on only {rank} combinations of the {len(symbols)} symbols, and they "
            f"have no short form: give {len(unseen)} of {', '.join(tangled)} a value with subs"
        )
    return result
