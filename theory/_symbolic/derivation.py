"""A formula together with the steps that lead to it."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, TypeVar, overload

import numpy as np
import sympy as sp

from theory._core.parameters import Domain, choose, exact_entries
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, check_dps
from theory._numerics.types import Number
from theory._symbolic import algebra, printing
from theory._symbolic.approach import Approach
from theory._symbolic.conditions import symbol_domain, within_domain
from theory._symbolic.deadline import within
from theory._symbolic.expressions import expression
from theory._symbolic.setting import Setting
from theory._symbolic.short import Short
from theory._symbolic.statement import Statement, Step
from theory._symbolic.tree import names_in, symbols_in
from theory._symbolic.values import Point

T = TypeVar("T")
# A symbol, or its name.
Name = str | sp.Symbol
Hold = bool | Name | Iterable[Name]
Side = Literal["above", "below"]
# The processor time that one step of algebra gets.
SECONDS = 20.0
MAX_ORDER = 30


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Derivation:
    """A formula, and how SymPy reached it. It renders in a notebook and prints as text.

    Attributes
    ----------
    name : str
        Its key in ``formulas()``.
    expr : sympy.Basic
        The result in full: an expression, an equation or an inequality.
    steps : tuple of Step
        The way there; each has ``text`` and ``expr``.
    source : str
        Where the result is published.

    Examples
    --------
    >>> import theory
    >>> f = theory.Island.formulas()["peak_expansion"]
    >>> f.subs(richness=1).diff("mu").compact
    1/r
    """

    name: str
    expr: Any
    steps: tuple[Step, ...]
    source: str
    _given: Statement | None = None
    _setting: Setting = Setting()
    # The LaTeX of a symbol, by name.
    _notation: Mapping[str, str] = dataclasses.field(default_factory=dict)
    # The arguments of `python()`, in order, that it takes whether `expr` has them or not.
    _arguments: tuple[sp.Symbol, ...] = ()
    # Whether it is still the quantity that the setting's shortcut gives.
    _direct: bool = True

    @functools.cached_property
    def _statement(self) -> Statement:
        if self._given is not None and self._given.short.expr == self.expr:
            return self._given
        return dataclasses.replace(
            self._given or Statement(Short(self.expr)), short=Short(self.expr)
        )

    @functools.cached_property
    def _short(self) -> Short:
        steps = sp.Tuple(*(step.expr for step in self.steps))
        taken = names_in(steps) | self._domains().keys()
        return self._statement.short.shortened(taken)

    @property
    def compact(self) -> Any:
        """The result in short symbols, as a paper would print it; `where` defines them."""
        return self._short.compact

    @property
    def where(self) -> dict[sp.Symbol, sp.Expr]:
        """The definition of each short symbol, before those of the short symbols that it uses."""
        return dict(self._short.where)

    @property
    def conditions(self) -> tuple[sp.Basic, ...]:
        """Where the formula holds, as SymPy relations, beyond its symbols' own ranges."""
        found = self._statement.readable
        return tuple(
            c.holds
            for c in found
            if c.holds.free_symbols or c.holds.func(*c.holds.args) == sp.false
        )

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        """The symbols of `expr` by name, with their assumptions."""
        return {symbol.name: symbol for symbol in symbols_in(self.expr)}

    def _arrays(self) -> set[str]:
        return {base.name for base in self.expr.atoms(sp.IndexedBase)}

    @functools.cached_property
    def _known(self) -> dict[str, sp.Symbol]:
        """Every symbol that the value, or where it holds, depends on."""
        statement = self._statement
        others = symbols_in(*statement.pinned.values(), *self._arguments, *statement.reach())
        return {symbol.name: symbol for symbol in others} | self.symbols

    def _domains(self) -> dict[str, Domain]:
        """Return every name that `evaluate` takes, with its range."""
        ours = {name: symbol_domain(symbol) for name, symbol in self._known.items()}
        pinned = self._statement.pinned.keys() - ours.keys()
        theirs = {k: domain for k, domain in self._setting.domains().items() if k not in pinned}
        return ours | theirs | dict.fromkeys(self._arrays(), Domain(ndim=(1, 2)))

    def _target(self) -> sp.Expr:
        return self.expr.lhs - self.expr.rhs if isinstance(self.expr, sp.Eq) else self.expr

    def _page(self, steps: bool) -> printing.Page:
        shown = self.steps if steps else None
        return printing.Page(self._statement, self._short, self.conditions, shown, self._notation)

    def latex(self, *, steps: bool = False) -> str:
        """Return `compact`, `where` and `conditions` as LaTeX; with `steps`, the way there too."""
        return self._page(steps).latex()

    def python(self) -> str:
        """Return Python source for the result, as a function that needs only mpmath.

        The function works to ``mpmath.mp.dps`` digits, and checks the formula's conditions. It
        gives infinity for a moment that diverges, and raises `ValueError` where there is no law.
        """
        from theory._symbolic.export import python_source

        symbols, domains, statement = self.symbols, self._domains(), self._statement
        listed = sorted({*symbols.values(), *self._arguments}, key=lambda symbol: symbol.name)
        scans = statement.conditions if statement.stated is not None else ()
        spare = [s for s in symbols_in(*(c.holds for c in scans)) if s not in listed]
        ranges = [
            condition
            for symbol in (*listed, *spare)
            if symbol.name not in self._arrays()
            for condition in within_domain(symbol, domains.get(symbol.name, symbol_domain(symbol)))
        ]
        conditions = [*ranges, *statement.conditions]
        return python_source(
            self.name, self._target(), listed + spare, conditions, statement.stated or ()
        )

    def _repr_latex_(self) -> str:
        return f"$${self.latex(steps=True)}$$"

    def __repr__(self) -> str:
        return f"<Derivation {self.name!r} ({self.source}): {len(self.steps)} steps>"

    def __str__(self) -> str:
        return f"{self.name} ({self.source})\n\n{self._page(True).text()}"

    @overload
    def evaluate(self, /, dps: None = None, **values: Number) -> float: ...
    @overload
    def evaluate(self, /, dps: int, **values: Number) -> Precise: ...
    @overload
    def evaluate(self, /, dps: int | None = None, **values: object) -> Any: ...
    def evaluate(self, /, dps: int | None = None, **values: Any) -> Any:
        """Evaluate the result.

        Parameters
        ----------
        dps : int, optional
            The number of correct digits. Without it the result is a float.
        **values
            A number for each symbol, by name; arrays broadcast. A float means its shortest
            decimal. The model's defaults apply, and a symbol that the model's parameters
            determine, such as a self-consistent mean, is solved for if it is left out.

        Returns
        -------
        float, mpmath.mpf, bool or ndarray
            The value. An equation gives left minus right, and an inequality its truth.

        Raises
        ------
        ValueError
            If a symbol has no value or a wrong one, or the formula is singular there.
        """
        dps = None if dps is None else check_dps(dps)
        allowed, arrays = self._domains().keys(), self._arrays()
        if unknown := sorted(values.keys() - allowed):
            raise ValueError(
                f"{self.name} has no symbol {unknown[0]}: it takes {', '.join(sorted(allowed))}"
            )
        spread = {k: v for k, v in values.items() if k not in arrays and np.ndim(v)}
        if not spread:
            return self._point(dps, values).value(self._direct)
        grids = np.broadcast_arrays(*(np.asarray(v, dtype=object) for v in spread.values()))
        results = [
            self._point(dps, values | dict(zip(spread, point, strict=True))).value(self._direct)
            for point in zip(*(grid.flat for grid in grids), strict=True)
        ]
        return np.array(results, dtype=object if dps else None).reshape(grids[0].shape)

    def _point(self, dps: int | None, values: Mapping[str, object]) -> Point:
        domains = self._domains()
        given: dict[str, object] = {
            k: v for k, v in self._setting.defaults().items() if k in domains
        }
        given |= {name: domains[name].check(name, value) for name, value in values.items()}
        for name in self._arrays() & values.keys():
            if (entries := exact_entries(name, values[name])) is not None:
                given[name] = entries
        return Point(self.name, self._statement, self._setting, given, dps)

    def _symbol(self, name: Name, among: Mapping[str, sp.Symbol] | None = None) -> sp.Symbol:
        """Return our own symbol of that name, whatever assumptions the user's has."""
        known = {k: s for k, s in (among or self._known).items() if k not in self._arrays()}
        text = name.name if isinstance(name, sp.Symbol) else name
        if not isinstance(text, str) or text not in known:
            raise ValueError(f"{self.name} has no symbol {text}: it has {', '.join(sorted(known))}")
        return known[text]

    def _value(self, name: str, value: object, infinite: bool = False) -> sp.Expr:
        found = expression(name, value, infinite=infinite)
        return found.xreplace({s: self._known.get(s.name, s) for s in symbols_in(found)})

    def _held(self, hold: Hold) -> set[sp.Symbol]:
        solved = {u.name: u for u in self._statement.closures if u.name in self._known}
        if isinstance(hold, bool):
            return set(solved.values()) if hold else set()
        names = [hold] if isinstance(hold, str) or not isinstance(hold, Iterable) else hold
        if not solved:
            raise ValueError(
                f"hold={hold!r} is not allowed: {self.name} has no self-consistent symbol"
            )
        return {solved[choose("hold", str(name), solved)] for name in names}

    def _approach(self, x: sp.Symbol, point: object, side: str | None) -> Approach:
        end, domain = self._value("point", point, infinite=True), self._domains()[x.name]
        if end.has(x) or (end.is_number and not domain.low <= float(end) <= domain.high):
            raise ValueError(f"{x} cannot tend to {end}: it must be {domain}")
        if end.is_infinite:
            return Approach(x, end, [-1 if end == sp.oo else 1], False)
        edges = {1: domain.high, -1: domain.low}
        sides = [k for k, edge in edges.items() if not end.is_number or float(end) != edge]
        if side is not None:
            sides = [1 if choose("side", side, ("above", "below")) == "above" else -1]
        return Approach(x, end, sides, not end.is_number or bool(domain.holds(float(end))))

    def _finish(self, what: str, work: Callable[[], T]) -> T:
        """Return the result of some algebra, or say that SymPy cannot reach it."""
        try:
            found = within(work, SECONDS)
        except RefusalError:
            raise
        except Exception as error:
            # SymPy gives up with errors of every kind.
            raise RefusalError(f"SymPy cannot take this {what} of {self.name}") from error
        if found is None:
            raise RefusalError(
                f"SymPy did not finish this {what} of {self.name} in {SECONDS:g} seconds: "
                "give some of the symbols values with subs first"
            )
        return found

    def _then(self, result: algebra.Result, direct: bool = False) -> "Derivation":
        statement, steps = result
        return dataclasses.replace(
            self,
            expr=statement.short.expr,
            steps=(*self.steps, *steps),
            _given=statement,
            _arguments=(),
            _direct=direct and self._direct,
        )

    def subs(
        self,
        mapping: Mapping[Any, Number | sp.Expr] | Name | None = None,
        value: Number | sp.Expr | None = None,
        /,
        **values: Number | sp.Expr,
    ) -> "Derivation":
        """Return the formula with values for some symbols.

        Parameters
        ----------
        mapping, value, **values
            A number or a SymPy expression for each symbol, which may be given by its name: as
            keywords, a mapping, or one symbol and its value. A self-consistent symbol
            that remains is solved for at these values.
        """
        if isinstance(mapping, Name) and value is not None:
            mapping = {mapping: value}
        elif value is not None or not (mapping is None or isinstance(mapping, Mapping)):
            raise ValueError(
                "subs takes keywords or a mapping, as in subs(rho=0) or subs({rho: 0})"
            )
        statement, domains = self._statement, self._domains()
        tests = symbols_in(*(c.holds for c in statement.conditions))
        known = {name: sp.Symbol(name) for name, d in domains.items() if 0 in d.ndim}
        known |= {s.name: s for s in tests if s.name in domains} | self._known
        found = {}
        for name, value in (dict(mapping or {}) | values).items():
            symbol = self._symbol(name, known)
            found[symbol] = self._value(symbol.name, value)
            if found[symbol].is_number:
                shown = value if found[symbol].is_Rational else float(found[symbol])
                domains[symbol.name].check(symbol.name, shown)
        if not found:
            return self
        result = self._then(
            self._finish("step", lambda: algebra.substituted(statement, found)), True
        )
        if failed := Point(self.name, result._statement, Setting(), {}, None).failed(solving=False):
            constant = Statement(Short(sp.sympify(failed.otherwise)), result._statement.left)
            return self._then((constant, [constant.step(f"There {failed.reason}.")]))
        return result

    def diff(self, symbol: Name, order: int = 1, *, hold: Hold = False) -> "Derivation":
        """Return a derivative; that of an equation is of its left side minus its right.

        Parameters
        ----------
        symbol : str or sympy.Symbol
            The variable.
        order : int
            How many times to differentiate.
        hold : bool, str or list of str
            The self-consistent symbols to keep fixed, or True for all. The others follow the
            variable, by implicit differentiation of their own equations.
        """
        x, held = self._symbol(symbol), self._held(hold)
        order = Domain(1, MAX_ORDER, integer=True).check("order", order)
        work = functools.partial(algebra.differentiated, self._statement, x, order, held)
        return self._then(self._finish("derivative", work))

    def series(
        self,
        symbol: Name,
        point: Number | sp.Expr = 0,
        order: int = 3,
        *,
        hold: Hold = False,
        side: Side | None = None,
    ) -> "Derivation":
        """Return the first terms of the series around a point, without the remainder.

        Parameters
        ----------
        symbol : str or sympy.Symbol
            The variable.
        point : number or sympy.Expr
            Where to expand; at infinity the series is in one over the variable.
        order : int
            The first power that is left out, as in SymPy.
        hold : bool, str or list of str
            As in `diff`. A self-consistent ``mean`` that follows is taken at the point, as
            ``mean_0``: a short symbol if it has a formula there, and otherwise one to solve for.
        side : {"above", "below"}, optional
            Where the variable lies; by default above, if its range and the conditions allow.

        Raises
        ------
        RefusalError
            If SymPy finds no series, or a self-consistent symbol cannot be followed.
        """
        x, held = self._symbol(symbol), self._held(hold)
        order = Domain(1, MAX_ORDER, integer=True).check("order", order)
        way = self._approach(x, point, side)
        work = functools.partial(algebra.expanded, self._statement, way, order, held)
        return self._then(self._finish("series", work))

    def limit(
        self, symbol: Name, point: Number | sp.Expr, *, hold: Hold = False, side: Side | None = None
    ) -> "Derivation":
        """Return the limit at a point, which may be infinite; the rest is as in `series`.

        A self-consistent symbol that is held becomes a plain one, which `evaluate` must be given.
        """
        x, held = self._symbol(symbol), self._held(hold)
        way = self._approach(x, point, side)
        work = functools.partial(algebra.limited, self._statement, way, held)
        return self._then(self._finish("limit", work))

    def solve(self, symbol: Name, equals: Number | sp.Expr = 0) -> list["Derivation"]:
        """Return each closed form for a symbol that solves an equation, or gives a formula a value.

        Parameters
        ----------
        symbol : str or sympy.Symbol
            The unknown.
        equals : number or sympy.Expr
            The value that the formula, or an equation's left side minus its right, must have.

        Returns
        -------
        list of Derivation
            Each raises `ValueError` at values where its root is not real, or is out of range. If
            a self-consistent symbol changes with the unknown, the roots are implicit: it stays in
            them as a plain symbol, which `evaluate` must be given.
        """
        x, goal = self._symbol(symbol), self._value("equals", equals)
        domain = dataclasses.replace(self._domains()[x.name], integer=False)
        start = self._statement.checking(within_domain(x, domain))
        found = self._finish("solution", lambda: algebra.solutions(start, x, goal))
        return list(map(self._then, found))
