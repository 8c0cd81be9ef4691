"""A formula in short symbols, with their definitions."""

import collections
import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping

import sympy as sp

from theory._symbolic.tree import Bound, names_in, operands, replaced, symbols_in

Where = Mapping[sp.Symbol, sp.Expr]
# The most operations in a result, and the most characters in a typeset and in a plain line.
MAX_OPERATIONS, MAX_WIDTH, MAX_TEXT = 30, 72, 100
# A part of this many operations earns a name if it stands twice.
LONG = 4
_LETTERS = "ABEFGHLMQRUVWXY"


def width(expr: sp.Basic) -> float:
    """Estimate how many characters wide an expression is when it is typeset."""
    if isinstance(expr, sp.Symbol):
        stem, _, index = expr.name.partition("_")
        return min(len(stem), 1.5) + 0.6 * min(len(index), 4)
    if isinstance(expr, sp.Rational):
        return max(len(str(expr.p)), len(str(expr.q)))
    if isinstance(expr, sp.Mul):
        above, below = 0.0, 0.0
        for factor in operands(expr):
            base, power = factor.as_base_exp()
            under = bool(power.is_Rational and power.is_negative)
            part = base**-power if under else factor
            size = width(part) + 2 * bool(part.is_Add)
            above, below = above + size * (not under), below + size * under
        return max(above, below)
    if isinstance(expr, sp.Pow):
        base, power = operands(expr)
        return width(base) + 2 * (not base.is_Atom) + 0.75 * width(power)
    if isinstance(expr, sp.Piecewise):
        return (
            max(width(p.args[0]) for p in expr.args) + max(width(p.args[1]) for p in expr.args) + 9
        )
    if isinstance(expr, Bound):
        return width(expr.function) + sum(4 + 0.7 * max(map(width, lim)) for lim in expr.limits)
    gaps = 2.2 * (len(expr.args) - 1) if expr.is_Add or expr.is_Relational else len(expr.args) + 2
    return sum(map(width, expr.args)) + gaps


def _parts(expr: sp.Basic) -> Iterator[sp.Expr]:
    """Yield every proper part that could have a name, as often as it stands."""
    if isinstance(expr, sp.Lambda | sp.Indexed | sp.Derivative):
        return
    for arg in expr.args:
        named = isinstance(arg, sp.Lambda | sp.Indexed) or type(arg).__name__ == "TupleArg"
        if isinstance(arg, sp.Expr) and arg.args and not named:
            yield arg
        yield from _parts(arg)


@functools.lru_cache(4096)
def _size(expr: sp.Basic) -> int:
    return len(expr.args) - 1 + sum(map(_size, expr.args)) + expr.is_Function if expr.args else 0


@dataclasses.dataclass(frozen=True, eq=False)
class Short:
    """A result, `compact`, and the definitions of its short symbols.

    A definition may use other short symbols, and the variable of a sum or an integral around it.
    """

    compact: sp.Basic
    where: Where = dataclasses.field(default_factory=dict)

    def _used(self) -> list[sp.Symbol]:
        """Return the short symbols in use, each before those that its definition uses."""
        order: list[sp.Symbol] = []

        def visit(expr: sp.Basic) -> None:
            found = expr.atoms(sp.Symbol)
            for symbol in reversed([s for s in self.where if s in found]):
                if symbol not in order:
                    visit(self.where[symbol])
                    order.append(symbol)

        visit(self.compact)
        return order[::-1]

    def inlined(self, test: Callable[[sp.Symbol, sp.Expr], bool]) -> "Short":
        """Put back the definitions that pass `test`, the innermost first, and drop unused ones."""
        gone: dict[sp.Symbol, sp.Expr] = {}
        kept: dict[sp.Symbol, sp.Expr] = {}
        for symbol in reversed(self._used()):
            definition = replaced(self.where[symbol], gone)
            (gone if test(symbol, definition) else kept)[symbol] = definition
        rest = Short(replaced(self.compact, gone), {s: kept[s] for s in self.where if s in kept})
        return Short(rest.compact, {symbol: kept[symbol] for symbol in rest._used()})

    @functools.cached_property
    def expr(self) -> sp.Basic:
        """The result with every definition put back."""
        return self.inlined(lambda *_: True).compact

    def tidied(self) -> "Short":
        """Return the same without definitions that are no longer than a name."""
        return self.inlined(lambda _, definition: definition.is_Atom or (-definition).is_Atom)

    def bound(self) -> set[sp.Symbol]:
        """Return the variables of the sums, products and integrals."""
        lines = sp.Tuple(self.compact, *self.where.values())
        return {x for part in lines.atoms(sp.Sum, sp.Product, sp.Integral) for x in part.variables}

    def exposing(self, symbols: Iterable[sp.Symbol]) -> "Short":
        """Put back every definition that depends on one of `symbols`."""
        wanted = set(symbols)
        return self.inlined(lambda _, definition: bool(definition.atoms(sp.Symbol) & wanted))

    def xreplace(self, values: Mapping[sp.Symbol, sp.Expr]) -> "Short":
        """Return the same with these replacements in every line."""
        where = {symbol: replaced(line, values) for symbol, line in self.where.items()}
        return Short(replaced(self.compact, values), where)

    def names(self) -> set[str]:
        """Return every name that is in use."""
        return names_in(sp.Tuple(self.compact, *self.where.items()))

    def shortened(self, taken: Iterable[str] = (), operations: float = MAX_OPERATIONS) -> "Short":
        """Name the long parts that repeat, and then parts of any line that is still too long."""
        short, bound = self.tidied(), self.bound()
        used = {name.partition("_")[0] for name in (*taken, *short.names())}
        stems = (c + "'" * k for k in itertools.count() for c in _LETTERS if c not in used or k)

        def naming(short: Short, part: sp.Expr) -> tuple[sp.Symbol, Where]:
            inner = symbols_in(Short(part, short.where).expr)
            index = "".join(s.name for s in inner if s in bound)
            symbol = sp.Symbol(next(stems) + f"_{index}" * bool(index))
            return symbol, {symbol: part}

        while part := short._repeated():
            known = next((s for s, line in short.where.items() if line == part), None)
            symbol, new = (known, {known: part}) if known else naming(short, part)
            rest = short.xreplace({part: symbol})  # type: ignore[dict-item]
            short = Short(rest.compact, {**rest.where, **new})
        pending: list[sp.Symbol | None] = [None, *short.where]
        while pending:
            line = short.compact if pending[-1] is None else short.where[pending[-1]]
            # The result itself may spill over in plain text, to stay in one piece.
            long = width(line) > MAX_WIDTH or len(str(line)) > MAX_TEXT * (
                1 if pending[-1] else 1.5
            )
            long |= pending[-1] is None and sp.count_ops(line) > operations
            if not long or (split := _split(line)) is None:
                pending.pop()
                continue
            symbol, new = naming(short, split[0])
            shorter = split[1](symbol)
            if pending[-1] is None:
                short = Short(shorter, {**short.where, **new})
            else:
                short = Short(short.compact, {**short.where, pending[-1]: shorter, **new})  # type: ignore[dict-item]
            pending.append(symbol)
        return short.inlined(lambda *_: False)

    def _repeated(self) -> sp.Expr | None:
        """Return the largest long part that stands twice."""
        lines = sp.Tuple(self.compact, *self.where.values())
        counts = collections.Counter(
            part for part in _parts(lines) if _size(part) >= LONG and not _is_reciprocal(part)
        )
        twice = sp.ordered(part for part, count in counts.items() if count > 1)
        return max(twice, key=_size, default=None)


def _is_reciprocal(part: sp.Expr) -> bool:
    return bool(part.is_Pow and part.args[1].is_Integer and part.args[1].is_negative)


def _split(line: sp.Basic) -> tuple[sp.Expr, Callable[[sp.Symbol], sp.Basic]] | None:
    """Return a part of a long line, and how to write the line with a name for it."""
    whole = width(line)
    parts = [p for p in _parts(line) if _size(p) > 1 and not _is_reciprocal(p)]
    # A function's value or a bracket reads better with a name than a stray product does.
    fitting = [p for p in parts if width(p) < 0.8 * whole or _size(line) - _size(p) > 3]
    best = max(sp.ordered(fitting), key=lambda p: _size(p) * (0.6 if p.is_Mul else 1), default=None)
    if best is not None and _size(best) * 5 >= _size(line):
        return best, lambda symbol: replaced(line, {best: symbol})
    groups = [p for p in (line, *parts) if (p.is_Add or p.is_Mul) and len(p.args) > 2]
    if not groups:
        return None if best is None else (best, lambda symbol: replaced(line, {best: symbol}))
    group = max(groups, key=_size)
    half = len(group.args) // 2
    return group.func(*group.args[half:]), lambda symbol: replaced(
        line, {group: group.func(*group.args[:half], symbol)}
    )
