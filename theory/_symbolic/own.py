"""The derivations of a user's own model."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Self

import sympy as sp

from theory._core.parameters import Domain
from theory._numerics.errors import RefusalError
from theory._numerics.types import Real
from theory._symbolic.conditions import Condition, symbol_domain
from theory._symbolic.derivation import Derivation
from theory._symbolic.frame import Frame
from theory._symbolic.latex import Typesetter
from theory._symbolic.setting import Given, Setting, Solver
from theory._symbolic.short import Short, Where
from theory._symbolic.statement import Closure, Statement, Step, equation
from theory._symbolic.tree import symbols_in

NO_LAW = "there is no stationary law: it cannot be normalised"


@dataclasses.dataclass(frozen=True)
class Region:
    """Where a formula holds: as numerical checks for any values, and as readable relations."""

    checked: tuple[Condition, ...]
    stated: tuple[Condition, ...]

    def given(self, *more: Condition) -> "Region":
        """Return the part where these readable conditions hold too."""
        return Region((*self.checked, *more), (*self.stated, *more))


@dataclasses.dataclass(frozen=True)
class Result:
    """The steps to a formula, which is `expr` or else the right side of the last step."""

    steps: tuple[Step, ...]
    where: Where
    region: Region
    expr: sp.Basic | None = None

    @property
    def short(self) -> Short:
        """The formula, with the definitions that it uses."""
        compact = self.steps[-1].expr.rhs if self.expr is None else self.expr
        return Short(compact, self.where).inlined(lambda *_: False)

    def infinite(self, value: sp.Expr) -> Self:
        """Return the result for a moment that diverges, whatever its formula says."""
        last = Step(
            "The law's tail is too heavy for this moment.", equation(self.steps[-1].expr.lhs, value)
        )
        stated = tuple(c for c in self.region.stated if c.otherwise is None)
        region = Region(self.region.checked, stated)
        return dataclasses.replace(self, steps=(*self.steps[:-1], last), region=region)


# A result, or how to derive it, so that users who want only the stationary law do not wait.
Pending = Result | Callable[[], Result]
# A faster way to a formula's value, from the model, its mean, dps and the symbols' values.
Route = Callable[..., Real | None]


def asking(method: str, *names: str) -> Route:
    """Return the route that asks the distribution, at the named symbols."""

    def value(model: Frame, mean: Real | None, dps: int | None, values: Given) -> Real:
        found: Real = getattr(model._law_at(mean, dps), method)(*(values[name] for name in names))
        return found

    return value


@dataclasses.dataclass(frozen=True)
class Own(Setting):
    """The setting of a formula of `model`."""

    model: Frame
    route: Route | None
    # Whether zero is a state too, though the user declared the variable positive.
    from_zero: bool = False
    # Whether the formula needs a stationary law.
    stationary: bool = True

    def _open(self) -> set[str]:
        return self.model._parameters().keys() - self.model.params.keys()

    def _at(self, given: Given) -> Frame:
        return self.model.subs({name: given[name] for name in self._open()})

    def domains(self) -> dict[str, Domain]:
        found = {name: d for name, d in self.model._domains().items() if name in self._open()}
        mean = self.model._mean
        found |= {self.model._variable.name: Domain(0)} if self.from_zero else {}
        return found | ({} if mean is None else {mean.name: symbol_domain(mean)})

    def needs(self, name: str, given: Given) -> set[str]:
        return self._open()

    def solver(self, given: Given) -> Solver:
        return lambda name, dps: self._at(given)._solved_mean(None, dps) or 0

    def shortcut(self, given: Given, dps: int | None) -> Real | None:
        # A closed form goes on to values where there is no law, so the law itself is asked first.
        if not self._open() <= given.keys():
            return None
        model, mean = self._at(given), self.model._mean
        held = (
            given[mean.name]
            if mean is not None and mean.name in given
            else model._solved_mean(None, dps)
        )
        if self.stationary:
            model._law_at(held, None)
        return None if self.route is None else self.route(model, held, dps, given)


def _known_to_diverge(model: Frame, method: str) -> sp.Expr | None:
    """Return a moment of a model without free symbols, if it is not finite."""
    if model._mean is not None or len(model.params) < len(model._parameters()):
        return None
    try:
        value = sp.S(getattr(model._law_at(None, None), method)())
    except RefusalError:
        # Both tails are too heavy for a mean, which is no reason to withhold the density.
        return sp.nan
    return value if value.is_infinite else None


def _derivation(
    name: str,
    result: Result,
    setting: Own,
    closures: Mapping[sp.Symbol, Closure],
    solved: Mapping[str, str],
    arguments: tuple[sp.Symbol, ...],
) -> Derivation:
    model, short, region = setting.model, result.short, result.region
    variable = Typesetter({}).doprint(model._variable)
    notation = {
        model._fresh("mean").name: rf"\langle {variable}\rangle",
        model._fresh("variance").name: rf"\operatorname{{Var}}({variable})",
        **{model._fresh(e).name: rf"{{{variable}}}_{{\mathrm{{{e}}}}}" for e in ("start", "end")},
    }
    left = result.steps[-1].expr.lhs if isinstance(short.compact, sp.Expr) else None
    statement = Statement(short, left, region.checked, region.stated, closures, solved)
    return Derivation(
        name, short.expr, result.steps, "your model", statement, setting, notation, arguments
    )


def derivations(
    model: Frame, results: dict[str, Result], routes: Mapping[str, Route]
) -> dict[str, Derivation]:
    """Return the formulas of a model's stationary law."""
    for name, method in (("mean", "mean"), ("variance", "var")):
        if (value := _known_to_diverge(model, method)) is not None:
            results[name] = results[name].infinite(value)
    x, mean = model._variable, model._mean
    closures, solved = {}, {}
    if mean is not None:
        own = results["mean"].short
        closures[mean], solved[mean.name] = Closure(Short(own.compact - mean, own.where)), mean.name
    # The exported moments take every symbol of the law, though lowest terms may cancel some.
    law = tuple(
        s
        for s in symbols_in(results["normalisation"].short.expr, results["sad"].short.expr)
        if s != x
    )
    found = {}
    for name, result in results.items():
        arguments = law if name in ("mean", "variance") else ()
        setting = Own(model, routes.get(name), name == "sad" and bool(x.is_positive))
        found[name] = _derivation(name, result, setting, closures, solved, arguments)
    return found


class _Deferred(Derivation):
    """A formula that is derived when it is first touched, and is a plain one from then on."""

    def __init__(self, derive: Callable[[], Derivation]) -> None:
        object.__setattr__(self, "_derive", derive)

    def __getattribute__(self, name: str) -> object:
        fields = object.__getattribute__(self, "__dict__")
        fields.update(vars(fields["_derive"]()))
        object.__setattr__(self, "__class__", Derivation)
        del fields["_derive"]
        return getattr(self, name)


def obtained(result: Pending) -> Result:
    """Return a result, deriving it now if that was put off."""
    return result if isinstance(result, Result) else result()


def derivations_in_time(
    model: Frame, results: Mapping[str, Pending], routes: Mapping[str, Route]
) -> dict[str, Derivation]:
    """Return formulas that need no stationary law.

    A route is asked before any condition is, so it must raise where the values make no model.
    """

    def derived(name: str) -> Derivation:
        result = obtained(results[name])
        from_zero = name == "law_in_time" and bool(model._variable.is_positive)
        setting = Own(model, routes.get(name), from_zero, stationary=False)
        # A formula takes the start and the time even where it does not depend on them.
        shown = {symbol.name for symbol in symbols_in(result.short.expr)}
        tested = {s.name: s for s in symbols_in(*(c.holds for c in result.region.checked))}
        keys = ("start", "t") if name.endswith("_in_time") else ("start",)
        fresh = (model._fresh(key, real=True) for key in keys)
        arguments = tuple(tested.get(s.name, s) for s in fresh if s.name not in shown)
        return _derivation(name, result, setting, {}, {}, arguments)

    return {
        name: _Deferred(functools.partial(derived, name)) if callable(result) else derived(name)
        for name, result in results.items()
    }
