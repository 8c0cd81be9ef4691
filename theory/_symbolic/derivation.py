"""A formula together with the steps that lead to it."""

import dataclasses
import functools
import math
import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from theory._core.model import Model
from theory._core.parameters import Domain, exact_entries
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, check_dps, context, converged, export, to_mp
from theory._numerics.types import Context, Real
from theory._symbolic.conditions import Condition, within_domain
from theory._symbolic.evaluate import Evaluator
from theory._symbolic.export import python_source
from theory._symbolic.integrals import from_the_ends
from theory._symbolic.latex import latex, text_latex
from theory._symbolic.tree import symbols_in

# For each symbol that a model's parameters determine: how to get it from the model and dps.
Solved = Mapping[str, Callable[[Any, int], Real]]


@dataclasses.dataclass(frozen=True)
class Step:
    """One line of a derivation: a sentence of plain `text`, and the SymPy `expr` it reaches."""

    text: str
    expr: Any


def equation(left: sp.Basic | str, right: sp.Basic | int) -> Any:
    """Return ``left = right`` unevaluated; a string on the left names a symbol."""
    return sp.Eq(sp.Symbol(left) if isinstance(left, str) else left, right, evaluate=False)


def symbol_domain(symbol: sp.Symbol) -> Domain:
    """Return what a symbol's assumptions allow."""
    return Domain(
        0 if symbol.is_nonnegative else -math.inf,
        0 if symbol.is_nonpositive else math.inf,
        open_low=bool(symbol.is_positive),
        open_high=bool(symbol.is_negative),
        integer=bool(symbol.is_integer),
    )


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Derivation:
    """A formula, and how SymPy reached it. It renders in a notebook and prints as text.

    Attributes
    ----------
    name : str
        Its key in ``formulas()``.
    expr : sympy.Basic
        The result: an expression, an equation or an inequality.
    steps : tuple of Step
        The way there; each has ``text`` and ``expr``.
    source : str
        Where the result is published.
    """

    name: str
    expr: Any
    steps: tuple[Step, ...]
    source: str
    # The model class whose parameters, defaults and domains apply.
    _model: type[Model] | None = None
    # For a symbol that the parameters determine: how to get it from (model, dps).
    _solved: Solved = dataclasses.field(default_factory=dict)
    # Raises where the formula does not hold at the given values.
    _guard: Callable[[Mapping[str, Any]], None] | None = None

    # Given the values and dps, returns the result by a faster route or None; it may add values.
    _shortcut: Callable[[dict[str, Any], int | None], Real | None] | None = None
    # Names that may be given though the expression lacks them, or that `_shortcut` asks for.
    _optional: Mapping[str, Domain] = dataclasses.field(default_factory=dict)
    # Where `expr` holds, in the order to test. One that needs a symbol without a value is skipped.
    _conditions: tuple[Condition, ...] = ()

    def _symbols(self) -> dict[str, sp.Symbol]:
        return {s.name: s for s in symbols_in(self.expr)}

    def _arrays(self) -> set[str]:
        return {base.name for base in self.expr.atoms(sp.IndexedBase)}

    def _domains(self) -> dict[str, Domain]:
        """Return every name that `evaluate` takes, with its range."""
        domains = {name: symbol_domain(symbol) for name, symbol in self._symbols().items()}
        domains |= self._model._domains() if self._model else {}
        return domains | dict(self._optional) | dict.fromkeys(self._arrays(), Domain(ndim=(1, 2)))

    def _target(self) -> sp.Expr:
        return self.expr.lhs - self.expr.rhs if isinstance(self.expr, sp.Eq) else self.expr

    def latex(self, *, steps: bool = False) -> str:
        """Return the result as LaTeX, or with ``steps=True`` the whole derivation."""
        if not steps:
            return latex(self.expr)
        lines = []
        for step in self.steps:
            for line in textwrap.wrap(step.text, 100):
                lines.append(f"&{text_latex(line)}")
            lines.append(rf"&\qquad {latex(step.expr)}")
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def python(self) -> str:
        """Return Python source for the result, as a function that needs only mpmath.

        The function works to ``mpmath.mp.dps`` digits, and checks the formula's conditions. It
        gives infinity for a moment that diverges, and raises `ValueError` where there is no law.
        """
        symbols, domains = self._symbols(), self._domains()
        conditions = [
            condition
            for name in sorted(symbols.keys() - self._arrays())
            for condition in within_domain(symbols[name], domains[name])
        ]
        known = set(symbols.values())
        conditions += [c for c in self._conditions if c.holds.free_symbols <= known]
        return python_source(self.name, self._target(), list(symbols.values()), conditions)

    def _repr_latex_(self) -> str:
        return f"$${self.latex(steps=True)}$$"

    def __repr__(self) -> str:
        return f"<Derivation {self.name!r} ({self.source}): {len(self.steps)} steps>"

    def __str__(self) -> str:
        lines = [f"{self.name} ({self.source})"]
        for number, step in enumerate(self.steps, 1):
            lines += ["", textwrap.fill(f"{number}. {step.text}", 100, subsequent_indent="   ")]
            lines.append(f"     {_text(step.expr)}")
        return "\n".join(lines)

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
        allowed = self._domains().keys()
        if unknown := sorted(values.keys() - allowed):
            raise ValueError(
                f"{self.name} has no symbol {unknown[0]}: it takes {', '.join(sorted(allowed))}"
            )
        spread = {k: v for k, v in values.items() if k not in self._arrays() and np.ndim(v)}
        if not spread:
            return self._scalar(dps, values)
        grids = np.broadcast_arrays(*(np.asarray(v, dtype=object) for v in spread.values()))
        results = [
            self._scalar(dps, values | dict(zip(spread, point, strict=True)))
            for point in zip(*(grid.flat for grid in grids), strict=True)
        ]
        return np.array(results, dtype=object if dps else None).reshape(grids[0].shape)

    def _checked(self, values: Mapping[str, Any]) -> tuple[dict[str, Any], Any]:
        """Return the validated values with the defaults, and the model if they define one."""
        symbols, domains = self._symbols(), self._domains()
        fields = dataclasses.fields(self._model) if self._model else ()
        given = {f.name: f.default for f in fields if f.default not in (None, dataclasses.MISSING)}
        given |= {name: domains[name].check(name, value) for name, value in values.items()}
        for name in self._arrays() & values.keys():
            entries = exact_entries(name, values[name])
            given[name] = given[name] if entries is None else entries
        required = {f.name for f in fields if f.default is dataclasses.MISSING}
        missing = symbols.keys() - given.keys() - self._optional.keys()
        if missing & self._solved.keys():
            missing = (missing - self._solved.keys()) | (required - given.keys())
        if missing:
            raise ValueError(f"{self.name} needs a value for {', '.join(sorted(missing))}")
        model = None
        if self._model and required <= given.keys():
            model = self._model(**{f.name: given[f.name] for f in fields if f.name in given})
        if self._guard is not None:
            self._guard(given)
        return given, model

    def _outside(self, given: Mapping[str, Any]) -> float | None:
        """Return the value, or raise, if a condition on the given values alone fails."""
        ctx = context(40)
        for condition in self._conditions:
            symbols = symbols_in(condition.holds)
            if any(s.name not in given for s in symbols):
                continue
            if Evaluator(ctx)(condition.holds, {s: to_mp(ctx, given[s.name]) for s in symbols}):
                continue
            if condition.otherwise is not None:
                return float(condition.otherwise)
            shown = ", ".join(f"{s.name}={float(given[s.name]):g}" for s in symbols)
            raise ValueError(f"{shown} is not allowed: {condition.reason}")
        return None

    def _scalar(self, dps: int | None, values: Mapping[str, Any]) -> Any:
        given, model = self._checked(values)
        # A user's model has no class: its shortcut asks the law itself whether it exists.
        outside = self._outside(given) if self._model else None
        digits = dps or 17
        solved = functools.cache(lambda name, digits: self._solved[name](model, digits))

        def convert(ctx: Context, value: Any) -> Any:
            return [convert(ctx, v) for v in value] if np.ndim(value) else to_mp(ctx, value)

        def compute(expr: sp.Basic, ctx: Context) -> Any:
            scope = {
                symbol: convert(ctx, given[name] if name in given else solved(name, ctx.dps))
                for name, symbol in self._symbols().items()
            }
            evaluator = Evaluator(ctx)
            try:
                result = evaluator(expr, scope)
            except ZeroDivisionError:
                result = ctx.nan
            if isinstance(result, bool):
                return result
            # Two precisions can agree on a wrong value if both round the same small term away.
            if evaluator.lost > 3.3 * (ctx.dps - digits - 3) and ctx.dps < digits + 300:
                return None
            if ctx.isnan(result):
                raise ValueError(f"{self.name} is singular at these values")
            if abs(ctx.im(result)) > ctx.mpf(10) ** -(digits + 2) * abs(ctx.re(result)):
                raise ValueError(f"{self.name} is not real at these values: {ctx.nstr(result, 8)}")
            return ctx.re(result)

        def settle(expr: sp.Basic, digits: int) -> Precise:
            return converged(functools.partial(compute, from_the_ends(expr)), digits, self.name)

        known = self._shortcut and self._shortcut(given, dps) if outside is None else outside
        if known is not None:
            result = export(known, digits)
        elif isinstance(self.expr, sp.Eq):
            # A residual may be zero, so its digits count against the size of the two sides.
            ctx = context(digits + 10)
            left, right = (to_mp(ctx, settle(side, digits + 5)) for side in self.expr.args)
            result = export(left - right, digits)
        elif isinstance(self.expr, sp.Expr):
            result = settle(self.expr, digits)
        else:
            return compute(from_the_ends(self.expr), context(digits + 30))
        if dps is None and math.isinf(float(result)) and abs(result) != math.inf:
            raise RefusalError(f"{self.name} is {result:.3e} here, beyond float64: pass dps=")
        return result if dps else float(result)


def _text(expr: sp.Basic) -> str:
    return f"{expr.lhs} = {expr.rhs}" if isinstance(expr, sp.Eq) else str(expr)


class Formulas(dict[str, Derivation]):
    """Collects a model's derivations, which share its class, its paper and its solved symbols."""

    def __init__(
        self,
        model: type[Model],
        paper: str,
        solved: Solved,
        *conditions: Condition,
    ) -> None:
        super().__init__()
        self._model, self._paper, self._solved = model, paper, solved
        self._conditions = conditions

    def add(
        self,
        name: str,
        source: str,
        *steps: Step,
        expr: sp.Basic | None = None,
        needs: Iterable[Condition] = (),
        **options: Any,
    ) -> Derivation:
        """Add a derivation. Its result is `expr`, by default the right side of the last step."""
        result = steps[-1].expr.rhs if expr is None else expr
        options.setdefault("_model", self._model)
        options.setdefault("_solved", self._solved)
        options["_conditions"] = (*self._conditions, *needs)
        self[name] = Derivation(name, result, steps, f"{self._paper}, {source}", **options)
        return self[name]
