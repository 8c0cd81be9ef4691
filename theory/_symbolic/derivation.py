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
    """A formula, and the steps by which SymPy reached it.

    Every model's ``formulas()`` returns a dict of these. One renders as mathematics in a notebook,
    and ``print`` shows it as text. Use `evaluate` for numbers, and `latex` or `python` to take the
    formula elsewhere. `subs`, `diff`, `series`, `limit` and `solve` do further algebra. They
    give new derivations, and leave this one as it is.

    Attributes
    ----------
    name : str
        Its key in ``formulas()``.
    expr : sympy.Basic
        The result in full: an expression, an equation or an inequality.
    steps : tuple of Step
        The way there; each has ``text`` and ``expr``.
    source : str
        Where the result is published, or "your model".

    Notes
    -----
    Some formulas hold a *self-consistent* symbol, such as the mean abundance of the other species.
    It is no free parameter: it solves an equation of its own, and so changes with the parameters.
    `evaluate` solves for it. `diff`, `series` and `limit` follow its change, unless you pass
    ``hold``.

    A step of algebra gets 20 seconds of processor time, and raises `RefusalError` if SymPy cannot
    finish it. It often helps to give the other symbols values with `subs` first.

    Examples
    --------
    The mean size of a population with immigration, births and deaths:

    >>> import sympy as sp
    >>> import theory
    >>> n, mu, b, d = sp.symbols("n mu b d", positive=True)
    >>> mean = theory.BirthDeath(mu + b * n, d * n, n).formulas()["mean"]
    >>> mean.expr, mean.conditions
    (mu/(-b + d), (d > b,))
    >>> mean.steps[1].text
    'The mean does not change, so the drift averages to zero.'
    >>> round(mean.evaluate(mu=1, b=1, d=3), 10)
    0.5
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
        """A dict from each short symbol of `compact` to its definition.

        A definition uses only the short symbols that come after it, so putting them into `compact`
        in this order gives `expr`.
        """
        return dict(self._short.where)

    @property
    def conditions(self) -> tuple[sp.Basic, ...]:
        """A tuple of SymPy relations: where the formula holds, beyond its symbols' own ranges."""
        found = self._statement.readable
        return tuple(
            c.holds
            for c in found
            if c.holds.free_symbols or c.holds.func(*c.holds.args) == sp.false
        )

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        """A dict of the symbols of `expr` by name, with their assumptions.

        Use these to work on `expr` in SymPy, which takes a symbol of the same name but with other
        assumptions for a different one.
        """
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
        r"""Return the formula as LaTeX, for a paper or a talk.

        It shows `compact`, the definitions in `where`, and the `conditions`.

        Parameters
        ----------
        steps : bool, default False
            Whether to show the steps of the derivation too.

        Returns
        -------
        str
            Source to put inside a displayed equation. It needs the package ``amsmath``.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> n, mu, b, d = sp.symbols("n mu b d", positive=True)
        >>> mean = theory.BirthDeath(mu + b * n, d * n, n).formulas()["mean"]
        >>> print(mean.latex())
        \begin{aligned}
        &\frac{\mu}{d - b} \\
        &\text{for } d > b
        \end{aligned}
        """
        return self._page(steps).latex()

    def python(self) -> str:
        """Return Python source for the result, as a function that needs only mpmath.

        Save it in a file to use the formula where nichelab is not installed.

        Returns
        -------
        str
            The source of a module. Its function is named after the formula, and takes the
            formula's symbols in alphabetical order.

        Notes
        -----
        The function works to ``mpmath.mp.dps`` digits, and checks the formula's conditions. It
        gives infinity for a moment that diverges, and raises ``ValueError`` where there is no law.
        A symbol that only the conditions need is an optional argument. A self-consistent symbol is
        an argument too: the function does not solve for it.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> n, mu, b, d = sp.symbols("n mu b d", positive=True)
        >>> mean = theory.BirthDeath(mu + b * n, d * n, n).formulas()["mean"]
        >>> scope = {}
        >>> exec(mean.python(), scope)
        >>> float(scope["mean"](b=1, d=3, mu=1))
        0.5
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
        """Return the formula's value, given a number for each symbol.

        Prefer this to putting numbers into `expr`, which checks nothing: a closed form may give a
        number even where the model has no law.

        Parameters
        ----------
        dps : int, optional
            The number of correct digits, for an mpmath number. By default the result is a float.
        **values : float or array_like
            A number for each symbol, by name; arrays broadcast. A float means its shortest
            decimal, so 0.1 is exactly 1/10. The model's defaults apply, and a symbol that the
            model's parameters determine, such as a self-consistent mean, is solved for if it is
            left out.

        Returns
        -------
        float, mpmath.mpf, bool or ndarray
            The value. An equation gives its left side minus its right, and an inequality its truth.

        Raises
        ------
        ValueError
            If a symbol has no value or a wrong one, or the formula is singular there.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> n, mu, b, d = sp.symbols("n mu b d", positive=True)
        >>> mean = theory.BirthDeath(mu + b * n, d * n, n).formulas()["mean"]
        >>> mean.evaluate(mu=1, b=[1, 2], d=3).round(10).tolist()
        [0.5, 1.0]
        >>> print(mean.evaluate(dps=25, mu=1, b=1, d=4))
        0.3333333333333333333333333
        """
        if isinstance(dps, Mapping):
            raise ValueError("evaluate takes values by name, as in evaluate(mu=0.5), not in a dict")
        dps = None if dps is None else check_dps(dps)
        allowed, arrays = self._domains().keys(), self._arrays()
        if unknown := sorted(values.keys() - allowed):
            raise self._unknown(unknown[0], f"it takes {', '.join(sorted(allowed))}")
        spread = {k: v for k, v in values.items() if k not in arrays and np.ndim(v)}
        if not spread:
            return self._point(dps, values).value(self._direct)
        for name in spread:
            if self._setting.is_community(name, values):
                raise ValueError(
                    f"{self.name} does not hold for a community with its own array {name}: use "
                    "the model's methods, or sim.simulate"
                )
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
            raise self._unknown(text, f"it has {', '.join(sorted(known))}")
        return known[text]

    def _unknown(self, name: object, choices: str) -> ValueError:
        for symbol, definition in self.where.items():
            if symbol.name == name:
                return ValueError(
                    f"{name} is only short for {definition} in {self.name}: {choices}"
                )
        return ValueError(f"{self.name} has no symbol {name}: {choices}")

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
            raise RefusalError(
                f"SymPy cannot take this {what} of {self.name}: it may help to give the other "
                "symbols values with subs first"
            ) from error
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
        """Return the formula with numbers or expressions in place of some symbols.

        Use it for a special case. Write ``subs(rho=0)``, ``subs({rho: 0})`` or ``subs(rho, 0)``.
        Symbols are matched by name, whatever their assumptions.

        Parameters
        ----------
        mapping : dict, str or sympy.Symbol, optional
            A dict from symbols, or their names, to values. Or one symbol, if `value` follows.
        value : number or sympy.Expr, optional
            The value of that one symbol.
        **values : number or sympy.Expr
            Values by name.

        Returns
        -------
        Derivation
            The special case. A self-consistent symbol that remains is solved for at these values.

        Raises
        ------
        ValueError
            If the formula has no such symbol, or a number is outside its symbol's range.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> n, mu, b, d = sp.symbols("n mu b d", positive=True)
        >>> mean = theory.BirthDeath(mu + b * n, d * n, n).formulas()["mean"]
        >>> mean.subs(d=2 * b).expr
        mu/b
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
        """Return a derivative, which tells how the result responds to a parameter.

        Parameters
        ----------
        symbol : str or sympy.Symbol
            The variable.
        order : int, default 1
            How many times to differentiate, from 1 to 30.
        hold : bool, str or list of str, default False
            The self-consistent symbols to keep fixed, or True for all. Such a symbol, like a
            model's own mean, solves an equation of its own. Those not held follow the variable,
            by implicit differentiation of their equations.

        Returns
        -------
        Derivation
            The derivative. That of an equation is of its left side minus its right.

        Raises
        ------
        RefusalError
            If SymPy cannot finish, or a self-consistent symbol cannot be followed.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> n, mu, b, d = sp.symbols("n mu b d", positive=True)
        >>> mean = theory.BirthDeath(mu + b * n, d * n, n).formulas()["mean"]
        >>> mean.diff("b").expr
        mu/(-b + d)**2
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

        This is a simple approximation for a parameter that is small, large, or near some value.

        Parameters
        ----------
        symbol : str or sympy.Symbol
            The variable.
        point : number or sympy.Expr, default 0
            Where to expand. At ``sympy.oo`` the series is in one over the variable.
        order : int, default 3
            The first power that is left out, as in SymPy; from 1 to 30.
        hold : bool, str or list of str, default False
            The self-consistent symbols to keep fixed, or True for all, as in `diff`. A ``mean``
            that is not held is taken at the point, as ``mean_0``. That is a short symbol if it
            has a formula there, and otherwise one that `evaluate` solves for.
        side : {"above", "below"}, optional
            On which side of the point the variable lies. By default it is above, if its range and
            the formula's conditions allow.

        Returns
        -------
        Derivation
            The sum of the terms. It says nothing of how far from the point it is accurate.

        Raises
        ------
        ValueError
            If the variable cannot approach the point.
        RefusalError
            If SymPy finds no series, or a self-consistent symbol cannot be followed.

        Examples
        --------
        Where births are rare, they add a term in proportion to ``b``:

        >>> import sympy as sp
        >>> import theory
        >>> n, mu, b, d = sp.symbols("n mu b d", positive=True)
        >>> mean = theory.BirthDeath(mu + b * n, d * n, n).formulas()["mean"]
        >>> mean.series("b", 0, 2).expr
        b*mu/d**2 + mu/d
        """
        x, held = self._symbol(symbol), self._held(hold)
        order = Domain(1, MAX_ORDER, integer=True).check("order", order)
        way = self._approach(x, point, side)
        work = functools.partial(algebra.expanded, self._statement, way, order, held)
        return self._then(self._finish("series", work))

    def limit(
        self, symbol: Name, point: Number | sp.Expr, *, hold: Hold = False, side: Side | None = None
    ) -> "Derivation":
        """Return the formula's limit as one symbol tends to a point.

        Use it where `subs` cannot go: to infinity, or to a value at which the formula is 0/0.

        Parameters
        ----------
        symbol : str or sympy.Symbol
            The variable.
        point : number or sympy.Expr
            What it tends to, which may be ``sympy.oo``.
        hold : bool, str or list of str, default False
            The self-consistent symbols to keep fixed, or True for all. One that is held becomes
            a plain symbol, which `evaluate` must be given. The others follow, as in `series`.
        side : {"above", "below"}, optional
            Where the variable comes from: the limit is taken from one side only. By default that
            is above, if its range and the formula's conditions allow.

        Returns
        -------
        Derivation
            The limit.

        Raises
        ------
        ValueError
            If the variable cannot approach the point.
        RefusalError
            If SymPy finds no limit, or a self-consistent symbol cannot be followed.

        See Also
        --------
        theory.check_limit : Test a limit that you expect, numerically if need be.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> n, mu, b, d = sp.symbols("n mu b d", positive=True)
        >>> mean = theory.BirthDeath(mu + b * n, d * n, n).formulas()["mean"]
        >>> mean.limit("b", 0).expr
        mu/d
        """
        x, held = self._symbol(symbol), self._held(hold)
        way = self._approach(x, point, side)
        work = functools.partial(algebra.limited, self._statement, way, held)
        return self._then(self._finish("limit", work))

    def solve(self, symbol: Name, equals: Number | sp.Expr = 0) -> list["Derivation"]:
        """Return each closed form for a symbol that solves an equation, or gives a formula a value.

        Use it to find a threshold, or the parameter that gives a result that you want.

        Parameters
        ----------
        symbol : str or sympy.Symbol
            The unknown.
        equals : number or sympy.Expr, default 0
            The value that the formula, or an equation's left side minus its right, must have.

        Returns
        -------
        list of Derivation
            One for each root. Each raises ``ValueError`` at values where its root is not real, or
            is out of range. If a self-consistent symbol changes with the unknown, the roots are
            implicit: it stays in them as a plain symbol, which `evaluate` must be given.

        Raises
        ------
        RefusalError
            If SymPy finds no closed form.

        Examples
        --------
        The birth rate that keeps ten individuals on average:

        >>> import sympy as sp
        >>> import theory
        >>> n, mu, b, d = sp.symbols("n mu b d", positive=True)
        >>> mean = theory.BirthDeath(mu + b * n, d * n, n).formulas()["mean"]
        >>> [root.expr for root in mean.solve("b", equals=10)]
        [d - mu/10]
        """
        x, goal = self._symbol(symbol), self._value("equals", equals)
        domain = dataclasses.replace(self._domains()[x.name], integer=False)
        start = self._statement.checking(within_domain(x, domain))
        found = self._finish("solution", lambda: algebra.solutions(start, x, goal))
        return list(map(self._then, found))
