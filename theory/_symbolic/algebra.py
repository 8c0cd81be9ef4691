"""Substitutions, derivatives, series, limits and solutions of a formula in short symbols."""

import dataclasses
import itertools
from collections.abc import Iterable, Mapping

import sympy as sp

from theory._numerics.errors import RefusalError
from theory._symbolic.approach import Approach
from theory._symbolic.asymptotics import is_plain_in, limit_at_zero
from theory._symbolic.calculus import Differentiator
from theory._symbolic.conditions import Condition, relation
from theory._symbolic.integrals import switches
from theory._symbolic.routines import Routine
from theory._symbolic.short import Short
from theory._symbolic.stated import gathered, lowest_terms
from theory._symbolic.statement import Closure, Statement, Step, equation
from theory._symbolic.substitution import SINGULAR, at_values
from theory._symbolic.tree import DerivativeName, as_expr, operands, replaced, symbols_in

_MOST_TERMS = 100
_OPAQUE = (sp.hyper, sp.Sum, sp.Product, sp.Integral, sp.rf, sp.ff, Routine)
Result = tuple[Statement, list[Step]]


def _listed(symbols: Iterable[sp.Symbol]) -> str:
    return ", ".join(sorted(symbol.name for symbol in symbols))


def _value(short: Short) -> Short:
    """Return a formula's value; that of an equation is its left side minus its right."""
    if isinstance(short.compact, sp.Eq):
        return Short(short.compact.lhs - short.compact.rhs, short.where)
    if not isinstance(short.compact, sp.Expr):
        raise RefusalError("this formula is true or false, so it takes only subs")
    return short


def substituted(old: Statement, values: Mapping[sp.Symbol, sp.Expr]) -> Result:
    """Return the formula with these values."""
    new = {symbol.name for value in values.values() for symbol in symbols_in(value)}
    if clash := new & {symbol.name for symbol in old.short.bound() if not symbol.is_Dummy}:
        raise ValueError(f"{min(clash)} is the variable of a sum or an integral here: rename yours")
    short = at_values(old.short.inlined(lambda symbol, _: symbol.name in new), values)
    shown = [equation(*item) for item in values.items()]
    if short is None:
        raise RefusalError(
            f"this form may be singular at {', '.join(f'{e.lhs} = {e.rhs}' for e in shown)}: "
            "take a limit, or give the values to the model and derive again"
        )
    result = dataclasses.replace(old.at(values), short=short)
    return result, [Step("Put", sp.Tuple(*shown)), result.step("That gives")]


def _moving(old: Statement, x: sp.Symbol, held: set[sp.Symbol]) -> dict[sp.Symbol, Closure]:
    """Return the closure of each self-consistent symbol that the formula has and x moves."""
    moving = old.moved_by(x, held)
    if unknown := [u for u in moving if old.closures[u] is None]:
        raise RefusalError(
            f"{_listed(unknown)} may change with {x}, by no equation that can be followed: "
            f"pass hold={unknown[0].name if len(unknown) == 1 else True!r} to neglect that"
        )
    return {u: closure for u in moving if (closure := old.closures[u]) is not None}


def _slopes(
    short: Short, rates: dict[sp.Symbol, sp.Expr], mark: str, regular: bool, taken: set[str]
) -> Short:
    """Differentiate by the chain rule; a long derivative of a definition gets a name too."""
    where, rates = dict(short.where), dict(rates)
    for symbol, definition in reversed(list(short.where.items())):
        slope = Differentiator(rates, regular)(definition)
        slope = gathered(slope)
        if sp.count_ops(slope) > 6:
            name = _fresh(f"{mark[0]}{symbol.name}_{mark}", taken, DerivativeName)
            where[name], slope = slope, name
        rates |= {symbol: slope} if slope != 0 else {}
    return Short(gathered(Differentiator(rates, regular)(as_expr(short.compact))), where)


def _fresh(name: str, taken: set[str], kind: type[sp.Symbol] = sp.Symbol) -> sp.Symbol:
    while name in taken:
        name += "'"
    taken.add(name)
    return kind(name)


def _merged(first: Short, second: Short, taken: set[str]) -> Short:
    """Return `second`, with `first`'s definitions too; one of its own that clashes is renamed."""
    names = {s.name for s in sp.Tuple(first.compact, *first.where.items()).atoms(sp.Symbol)}
    for symbol in reversed(list(second.where)):
        if symbol.name in names and first.where.get(symbol) != second.where[symbol]:
            new = _fresh(symbol.name, taken, type(symbol))
            rest = second.xreplace({symbol: new})
            second = Short(
                rest.compact, {new if s == symbol else s: v for s, v in rest.where.items()}
            )
    return Short(second.compact, {**first.where, **second.where})


def _derivative(
    old: Statement, x: sp.Symbol, held: set[sp.Symbol], regular: bool = False
) -> tuple[Statement, list[Step]]:
    closures = _moving(old, x, held)
    short = _value(old.short)
    short = short.exposing(short.bound())
    taken = short.names().union(*(closure.residual.names() for closure in closures.values()))
    rates: dict[sp.Symbol, sp.Expr] = {x: sp.S.One}
    steps, where = [], dict(short.where)
    if closures:
        # Each residual stays zero, so its total derivative does: a linear system for the slopes.
        rows = []
        for k, closure in enumerate(closures.values(), 1):
            residual = closure.residual.exposing(closure.residual.bound())
            residual = _merged(Short(short.compact, where), residual, taken)
            name = _fresh("F" + str(k) * (len(closures) > 1), taken)
            steps.append(
                Step("Self-consistency keeps this at zero.", equation(name, residual.compact))
            )
            own, row = residual.inlined(lambda *_: False), []
            where |= own.where
            for u in (*closures, x):
                part = _slopes(own, {u: sp.S.One}, f"D{u.name}", regular, taken)
                entry = _fresh(f"D{name}_D{u.name}", taken, DerivativeName)
                where |= {**part.where, entry: as_expr(part.compact)}
                row.append(part.compact if part.compact.is_Atom else entry)
            rows.append(row)
        matrix = sp.Matrix(rows)
        square, side = matrix[:, :-1], -matrix[:, -1]
        for k, u in enumerate(closures):
            column = square.copy()
            column[:, k] = side
            rates[u] = _fresh(f"d{u.name}_d{x.name}", taken, DerivativeName)
            where[rates[u]] = column.det("laplace") / square.det("laplace")  # type: ignore[index]
        text = f"So {_listed(closures)} must follow {x}, by implicit differentiation."
        steps.append(Step(text, sp.Tuple(*(equation(rates[u], where[rates[u]]) for u in closures))))  # type: ignore[index]
    found = _slopes(short, rates, f"d{x.name}", regular, taken)
    if any(short.expr in (c.residual.expr, -as_expr(c.residual.expr)) for c in closures.values()):
        # A closure's own equation stays true; its terms would cancel only to rounding.
        found = Short(sp.S.Zero)
    needs = [need for closure in closures.values() for need in closure.needs]
    result = dataclasses.replace(
        old.with_conditions(lambda c: c if c.otherwise == 0 else c.without_value(), needs),
        short=Short(found.compact, {**where, **found.where}).tidied(),
        left=sp.Derivative(old.subject(), x, evaluate=False),
        followed=old.followed | closures.keys(),
    )
    return result, steps


def _holding(old: Statement, x: sp.Symbol, held: set[sp.Symbol]) -> str:
    fixed = held & set(old.moved_by(x, set()))
    return f", with {_listed(fixed)} held fixed" * bool(fixed)


def differentiated(old: Statement, x: sp.Symbol, order: int, held: set[sp.Symbol]) -> Result:
    """Return a derivative, in which the self-consistent symbols follow x unless they are held."""
    steps, note = [], _holding(old, x, held)
    for _ in range(order):
        old, before = _derivative(old, x, held)
        steps += [*before, old.step(f"Differentiate by {x}{note}.")]
    return old, steps


def _check_smooth(short: Short, x: sp.Symbol, point: sp.Expr) -> None:
    expr = short.expr
    steps = {operands(part)[0] for part in expr.atoms(sp.floor, sp.ceiling)}
    for trigger in switches(expr) | {step - sp.floor(step) for step in steps}:
        if trigger.has(x) and trigger.xreplace({x: point}) == 0:
            raise RefusalError(
                f"the formula changes its form at {x} = {point}: subs a value beside it"
            )


def _solved_at(
    old: Statement, way: Approach, held: set[sp.Symbol]
) -> tuple[dict[sp.Symbol, sp.Expr], Short | None]:
    """Return what each moving symbol is at x = point, and its formula if it has a long one.

    A new symbol without a formula is solved for when the result is evaluated.
    """
    x, point = way.x, way.point
    closures = _moving(old, x, held)
    taken = old.short.names() | {u.name for u in old.closures}
    named: dict[sp.Symbol, sp.Expr] = {
        u: sp.Symbol(_fresh(f"{u.name}_0", taken).name, **u.assumptions0) for u in closures
    }
    if len(closures) == 1 and point.is_finite:
        ((u, closure),) = closures.items()
        residual = at_values(closure.residual, {x: point})
        residual = residual and residual.exposing([u])
        if residual and not (slope := sp.diff(residual.compact, u)).has(u) and slope != 0:
            value = Short(
                gathered(-as_expr(residual.compact).subs(u, 0) / slope), residual.where
            ).tidied()
            if value.expr.is_Atom:
                return {u: as_expr(value.expr)}, None
            return named, value
    if closures and not way.allowed:
        raise RefusalError(
            f"{_listed(closures)} cannot be followed to {x} = {point}, where the model has no "
            f"solution: pass hold={min(u.name for u in closures)!r} to keep it fixed"
        )
    return named, None


def _defined(
    short: Short, at: Mapping[sp.Symbol, sp.Expr], formula: Short | None
) -> tuple[Short, Mapping[sp.Symbol, sp.Expr]]:
    """Return the result with `formula` among its definitions, and `at` in full."""
    if formula is None:
        return short, at
    ((u, name),) = at.items()
    both = _merged(short, formula, short.names() | formula.names())
    where = {**both.where, symbols_in(name)[0]: as_expr(both.compact)}
    return Short(short.compact, where).tidied(), {u: as_expr(formula.expr)}


def _taylor(
    old: Statement,
    x: sp.Symbol,
    point: sp.Expr,
    order: int,
    held: set[sp.Symbol],
    at: Mapping[sp.Symbol, sp.Expr],
) -> tuple[Statement, Short | None]:
    """Return the last derivative taken, and the series; None if a derivative is singular."""
    total = Short(sp.S.Zero)
    taken = old.short.names()
    for k in range(order):
        old = _derivative(old, x, held, regular=True)[0] if k else old
        # The steps do not show the residuals here, so their slopes need no names.
        value = _value(old.short).inlined(lambda symbol, _: symbol.name.startswith("DF"))
        if (term := at_values(value, {x: point, **at})) is None:
            return old, None
        term = _merged(total, term, taken)
        power = (x - point) ** k / sp.factorial(k)
        total = Short(total.compact + gathered(as_expr(term.compact)) * power, term.where)
    return old, total.tidied()


def _relations(old: Statement, way: Approach, held: set[sp.Symbol]) -> list[Condition]:
    """Return the readable conditions whose course along the way is known."""
    moving = old.moved_by(way.x, held)
    return [condition for condition in old.readable if not condition.holds.has(*moving)]


def _written_out(expr: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """Return `expr` with each short sum in x term by term, where a singularity can cancel."""

    def terms(total: sp.Sum) -> sp.Expr:
        k, low, high = total.limits[0]
        if len(total.limits) > 1 or not (total.has(x) and low.is_Integer and high.is_Integer):
            return total
        if not -1 <= high - low < _MOST_TERMS:
            return total
        found = (
            total.function.xreplace({k: sp.Integer(j)}) for j in range(int(low), int(high) + 1)
        )
        return sp.Add(*(sp.factor(sp.expand_func(term)) for term in found))

    return as_expr(expr.replace(lambda part: isinstance(part, sp.Sum), terms))


def expanded(old: Statement, way: Approach, order: int, held: set[sp.Symbol]) -> Result:
    """Return the terms of a series below `order`."""
    x, point = way.x, way.point
    way, needs = way.inside(_relations(old, way, held))
    (at, formula), short, last = _solved_at(old, way, held), None, old
    if point.is_finite:
        _check_smooth(old.short, x, point)
        last, short = _taylor(old, x, point, order, held, at)
    if short is None:
        plain = as_expr(_value(old.short).expr)
        if point.is_finite and (terms := _written_out(plain, x)) != plain:
            written = dataclasses.replace(old, short=Short(terms))
            last, short = _taylor(written, x, point, order, held, at)
    if short is None:
        if at or not is_plain_in(plain, x) or any(part.has(x) for part in plain.atoms(*_OPAQUE)):
            ends = symbols_in(*(end for s in plain.atoms(sp.Sum) for end in s.limits[0][1:]))
            advice = f": it may help to put in {_listed(ends)} with subs first" if ends else ""
            raise RefusalError(
                f"the formula is singular at {x} = {point}, and SymPy has no series{advice}"
            )
        small, path, back = way.path()
        found = sp.series(plain.xreplace({x: path}), small, 0, order).removeO()
        if found.has(*SINGULAR, sp.Subs, sp.Derivative, sp.Limit):
            raise RefusalError(f"SymPy found no series at {x} = {point}")
        short = Short(sp.collect(found, small, sp.factor).xreplace({small: back}))
    short, full = _defined(short, at, formula)
    result = last.following(x, point, full).with_conditions(lambda c: c, needs)
    result = dataclasses.replace(result, short=short, left=old.subject())
    small = 1 / x if point.is_infinite else x - point
    note = _holding(old, x, held)
    text = f"Expand in {small}, and drop the terms of order {order} and beyond{note}."
    return result, [*_followed(x, point, at), result.step(text)]


def _followed(x: sp.Symbol, point: sp.Expr, at: Mapping[sp.Symbol, sp.Expr]) -> list[Step]:
    text = f"Self-consistency follows {x}. At {x} = {point} it gives"
    return [Step(text, sp.Tuple(*itertools.starmap(equation, at.items())))] * bool(at)


def limited(old: Statement, way: Approach, held: set[sp.Symbol]) -> Result:
    """Return a limit."""
    x, point = way.x, way.point
    way, needs = way.inside(_relations(old, way, held))
    (at, formula), value = _solved_at(old, way, held), _value(old.short)
    short = None
    if point.is_finite and not any(
        t.has(x) for t in switches(value.expr) | value.expr.atoms(sp.floor, sp.ceiling)
    ):
        short = at_values(value, {x: point, **at})
        # SymPy leaves a power of zero as it is, whatever its exponent's sign.
        if short and any(p.base == 0 for p in short.expr.atoms(sp.Pow)):
            short = None
    if short is None:
        if at:
            raise RefusalError(
                f"the formula may be singular, or jump, at {x} = {point}, where {_listed(at)} "
                "moves too: take a series, or pass hold="
            )
        small, path, _ = way.path()
        found, bounds = limit_at_zero(value.expr.xreplace({x: path}), small)
        if found.has(*SINGULAR, sp.Limit, sp.I, small) or (
            found.has(sp.oo, -sp.oo) and found.free_symbols
        ):
            raise RefusalError(
                f"SymPy found no limit at {x} = {point}; declaring the symbols positive may help"
            )
        short = Short(gathered(sp.powsimp(found)))
        needs += [
            Condition(relation(z, "<", 1), "the limit diverges") for z in map(lowest_terms, bounds)
        ]
        margins = [
            c.holds.gts - c.holds.lts
            for c in old.stated or old.conditions
            if isinstance(c.holds, sp.Gt | sp.Lt)
        ]
        if any(sp.factor((z - 1) / margin).is_positive for z in bounds for margin in [1, *margins]):
            raise RefusalError(f"the law has no limit at {x} = {point}: its mass escapes")
    fixed = held & set(old.moved_by(x, set()))
    short, full = _defined(short, at, formula)
    result = old.following(x, point, full).released(fixed).tending(x, point)
    # At a finite point the conditions themselves say that already.
    needs = [need for need in needs if point.is_infinite or not isinstance(need.holds, sp.Ge)]
    result = dataclasses.replace(result.with_conditions(lambda c: c, needs), short=short)
    result = dataclasses.replace(
        result, left=sp.Limit(old.subject(), x, point, "+" if way.sides[0] > 0 else "-")
    )
    text = f"Let {x} tend to {point}{_holding(old, x, held)}."
    return result, [*_followed(x, point, at), result.step(text)]


def _irreducible(polynomial: sp.Expr, x: sp.Symbol) -> bool:
    parts = [part for part in sp.Mul.make_args(sp.factor(polynomial)) if part.has(x)]
    return len(parts) == 1 and not parts[0].is_Pow


def _roots(residual: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """Return the roots, with a polynomial's coefficients kept whole, as one would by hand."""
    whole: dict[sp.Symbol, sp.Expr] = {}
    if residual.is_polynomial(x):
        terms = [lowest_terms(c) for c in reversed(sp.Poly(residual, x).all_coeffs())]
        # Hidden coefficients would hide a factorisation, and only it solves a higher degree.
        if len(terms) == 2 or (len(terms) == 3 and _irreducible(residual, x)):
            names = [c if c.is_number else sp.Dummy() for c in terms]
            whole = {s: c for s, c in zip(names, terms, strict=True) if isinstance(s, sp.Dummy)}
            residual = sp.Add(*(name * x**k for k, name in enumerate(names)))
    return [gathered(root.xreplace(whole)) for root in sp.solve(residual, x, simplify=False)]


def _never(condition: Condition) -> bool:
    """Tell whether a condition fails for all values of its symbols."""
    test = condition.holds
    if not isinstance(test, sp.Gt | sp.Lt) or test.has(*_OPAQUE):
        return False
    return bool(sp.expand(test.gts - test.lts).is_nonpositive)


def solutions(old: Statement, x: sp.Symbol, equals: sp.Expr) -> list[Result]:
    """Return each closed form of x at which the formula's value is `equals`."""
    short = _value(old.short).exposing([x, *old.short.bound()])
    residual, unknown = short.compact - equals, sp.Dummy("x")
    if not residual.has(x) or any(part.has(x) for part in residual.atoms(*_OPAQUE, sp.Piecewise)):
        advice = ": use a root finder, such as scipy.optimize.brentq, on evaluate"
        raise RefusalError(
            f"the equation has no closed solution for {x}{advice if residual.has(x) else ''}"
        )
    moving = old.moved_by(x, set())
    text = f"Solve for {x}."
    if moving:
        text += f" The result is implicit, for {_listed(moving)} changes with {x} too."
    checks = []
    if not residual.is_rational_function(x):
        # Squaring and inverting may add roots, at some values of the symbols or at all.
        terms = sp.Add.make_args(as_expr(Short(residual, short.where).expr))
        size = sp.Add(*(sp.Abs(term, evaluate=False) for term in terms))
        small = relation(sp.Abs(sp.Add(*terms), evaluate=False), "<=", (1 + size) / 10**12)
        checks = [Condition(small, "this root is spurious at these values")]
    results = []
    for root in _roots(replaced(residual, {x: unknown}), unknown):
        found = Short(root, short.where).tidied()
        result = old.released(set(moving)).checking(checks).at({x: as_expr(found.expr)})
        result = result.with_conditions(Condition.without_value)
        result = dataclasses.replace(result, short=found, left=x)
        if any(map(_never, result.readable)):
            continue
        start = Step("The equation to solve.", equation(short.compact, equals))
        results.append((result, [start, result.step(text)]))
    return results
