"""The paper's formulas, which have no symbol gamma but may be given one."""

import dataclasses
import functools
import operator
from collections.abc import Callable, Mapping
from typing import Concatenate, ParamSpec, Self

from theory._numerics.errors import RefusalError
from theory._numerics.precision import exact
from theory._symbolic.algebra import Result
from theory._symbolic.derivation import Derivation
from theory._symbolic.values import Point

_P = ParamSpec("_P")


def _remembered(
    method: Callable[Concatenate[Derivation, _P], Derivation],
) -> Callable[Concatenate["Symmetric", _P], Derivation]:
    """Return a method of algebra whose call can be repeated on the general form."""

    @functools.wraps(method)
    def call(self: "Symmetric", /, *args: _P.args, **kwargs: _P.kwargs) -> Derivation:
        again = operator.methodcaller(method.__name__, *args, **kwargs)
        variable = args[0] if args else kwargs.get("symbol")
        if method is Derivation.subs or str(variable) != "gamma":
            result = method(self, *args, **kwargs)
            if result._statement.pinned.get("gamma", 1) == 1:
                return Symmetric.of(result, self._general, (*self._algebra, again))
        general: Derivation = again(self._for_any_gamma)
        return general

    return call


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Symmetric(Derivation):
    """A formula for gamma = 1. Any other gamma goes to its general form, or is refused."""

    _general: Derivation | None = None
    # What has been done to this formula, and not yet to its general form.
    _algebra: tuple[operator.methodcaller, ...] = ()

    subs = _remembered(Derivation.subs)
    diff = _remembered(Derivation.diff)
    series = _remembered(Derivation.series)
    limit = _remembered(Derivation.limit)

    @classmethod
    def of(
        cls,
        formula: Derivation,
        general: Derivation | None,
        algebra: tuple[operator.methodcaller, ...] = (),
    ) -> Self:
        """Return `formula`, linked to its general form if there is one."""
        fields = {f.name: getattr(formula, f.name) for f in dataclasses.fields(Derivation)}
        return cls(**fields, _general=general, _algebra=algebra)

    def _then(self, result: Result, direct: bool = False) -> Derivation:
        # Only a call that is remembered restores the link.
        return Symmetric.of(super()._then(result, direct), None)

    @functools.cached_property
    def _for_any_gamma(self) -> Derivation:
        if self._general is None:
            raise RefusalError(
                f"{self.name} needs symmetric interactions, gamma=1. Without noise, start from a "
                "formula whose name ends in _asymmetric; with noise, use simulation (sim.simulate)"
            )
        formula = self._general
        for step in self._algebra:
            formula = step(formula)
        return formula

    def _point(self, dps: int | None, values: Mapping[str, object]) -> Point:
        domain = self._setting.domains()["gamma"]
        if "gamma" in values and exact(domain.check("gamma", values["gamma"])) != 1:
            return self._for_any_gamma._point(dps, values)
        return super()._point(dps, values)
