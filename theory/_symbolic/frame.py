"""What the models made of a user's own expressions share."""

import dataclasses
import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, Self, overload

import numpy as np
import sympy as sp

from theory._core.model import Model
from theory._core.parameters import Domain
from theory._numerics.errors import RefusalError
from theory._numerics.fixed_points import fixed_points
from theory._numerics.precision import (
    Irrational,
    Precise,
    check_dps,
    context,
    exact,
    export,
    from_text,
    to_mp,
    to_text,
)
from theory._numerics.roots import refine
from theory._numerics.types import Mpf, Number, Real
from theory._symbolic.conditions import symbol_domain
from theory._symbolic.expressions import from_tree, rational, to_tree
from theory._symbolic.tree import symbols_in


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Frame(Model):
    """Expressions in one variable, with values for some of their other symbols.

    A subclass has the fields `mean` and `_values`, and lists in `_shown` the fields that define
    it: two rates and the variable first.
    """

    _shown: ClassVar[tuple[str, ...]]

    def _parts(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._shown}

    @property
    def _variable(self) -> sp.Symbol:
        return getattr(self, self._shown[2])

    @property
    def _mean(self) -> sp.Symbol | None:
        return self._parts()["mean"]

    def _parameters(self) -> dict[str, sp.Symbol]:
        """Return the symbols that need a value, by name."""
        parts = (part for part in self._parts().values() if isinstance(part, sp.Basic))
        return {s.name: s for s in symbols_in(*parts) if s not in (self._variable, self._mean)}

    def _check_symbols(self) -> None:
        if not isinstance(self._variable, sp.Symbol):
            raise ValueError(
                f"{self._shown[2]}={self._variable!r} is not allowed: it must be a SymPy symbol"
            )
        if self._mean is not None and (
            not isinstance(self._mean, sp.Symbol) or self._mean == self._variable
        ):
            raise ValueError(f"mean={self._mean!r} is not allowed: it must be a symbol of its own")
        parts = (part for part in self._parts().values() if isinstance(part, sp.Basic))
        names = [symbol.name for symbol in symbols_in(*parts)]
        if twice := sorted({name for name in names if names.count(name) > 1}):
            raise ValueError(f"two different symbols are named {twice[0]}: check their assumptions")

    def _domains(self) -> dict[str, Domain]:  # type: ignore[override]
        return {name: symbol_domain(symbol) for name, symbol in self._parameters().items()}

    @property
    def params(self) -> dict[str, float]:
        """The symbols that have a value, by name."""
        return dict(getattr(self, "_values"))  # noqa: B009

    def subs(
        self,
        mapping: Mapping[sp.Symbol, Number] | Mapping[str, Number] | None = None,
        /,
        **values: object,
    ) -> Self:
        """Return a copy in which these symbols have values, given by name, or in a mapping."""
        values = {str(key): value for key, value in (mapping or {}).items()} | values
        if self._mean is not None and self._mean.name in values:
            raise ValueError(f"{self._mean} is the model's own mean: it is solved for, not given")
        self._check_names(values)
        domains = self._domains()
        checked = {name: domains[name].check(name, value) for name, value in values.items()}
        changes: Any = {"_values": tuple(sorted((self.params | checked).items()))}
        return dataclasses.replace(self, **changes)

    def _filled(self, expr: sp.Expr) -> sp.Expr:
        """Return `expr` with the values put in."""
        symbols = self._parameters()
        return expr.xreplace({symbols[name]: rational(v) for name, v in self.params.items()})

    def _fresh(self, name: str, **assumptions: bool) -> sp.Symbol:
        """Return a symbol whose name none of the user's has."""
        taken = {*self._parameters(), self._variable.name, str(self._mean)}
        return (
            self._fresh(name + "_", **assumptions)
            if name in taken
            else sp.Symbol(name, **assumptions)
        )

    def _require_values(self) -> None:
        if missing := [name for name in self._parameters() if name not in self.params]:
            raise ValueError(
                f"{', '.join(missing)} {'has' if len(missing) == 1 else 'have'} no value: "
                f"call .subs({missing[0]}=...) first"
            )

    def _key(self) -> tuple[Hashable, ...]:
        return (*self._parts().values(), *((k, exact(v)) for k, v in self.params.items()))

    def __repr__(self) -> str:
        defaults = {field.name: field.default for field in dataclasses.fields(self)}
        parts = ", ".join(f"{k}={v!r}" for k, v in self._parts().items() if v != defaults[k])
        values = ", ".join(f"{name}={value:g}" for name, value in self.params.items())
        return f"{type(self).__name__}({parts})" + (f".subs({values})" if values else "")

    def _to_record(self) -> dict[str, Any]:
        def stored(part: object) -> object:
            if isinstance(part, sp.Tuple):
                return {"each": [to_tree(end) for end in part]}
            return to_tree(part) if isinstance(part, sp.Basic) else part

        # No keyword can hold a space, so no symbol's value collides with this key.
        record = {"the model": {name: stored(part) for name, part in self._parts().items()}}
        return record | {
            name: to_tree(value.expr) if isinstance(value, Irrational) else to_text(exact(value))
            for name, value in self.params.items()
        }

    @classmethod
    def _from_record(cls, record: Mapping[str, Any]) -> Self:
        def restored(part: object) -> object:
            if isinstance(part, dict):
                return tuple(map(from_tree, part["each"]))
            return from_tree(part) if isinstance(part, list) else part

        model = cls(**{name: restored(record["the model"][name]) for name in cls._shown})
        values = {k: v for k, v in record.items() if k != "the model"}
        return model.subs(
            {k: from_text(v) if isinstance(v, str) else from_tree(v) for k, v in values.items()}
        )

    def _held(self, mean: Real | None) -> dict[sp.Symbol, Real]:
        """Return the value of the mean's symbol, if there is one."""
        return {} if self._mean is None or mean is None else {self._mean: mean}

    def _law_at(self, mean: Real | None, dps: int | None) -> Any:
        """Return the stationary law with the mean's symbol held at `mean`."""
        raise NotImplementedError

    def _trial_means(self) -> np.ndarray:
        """Return where to look for a self-consistent mean."""
        raise NotImplementedError

    def _mean_at(self, mean: float) -> float:
        return float(self._law_at(mean, None).mean())

    @overload
    def means(self, dps: None = None) -> list[float]: ...
    @overload
    def means(self, dps: int) -> list[Precise]: ...
    def means(self, dps: int | None = None) -> Sequence[Real]:
        """Return every self-consistent value of the `mean` symbol that a scan finds, rising."""
        self._require_values()
        if self._mean is None:
            raise ValueError("this model has no self-consistent mean: build it with mean=symbol")
        return [m if dps is None else self._polished(m, check_dps(dps)) for m in self._roots]

    @functools.cached_property
    def _roots(self) -> list[float]:
        return fixed_points(self._mean_at, self._trial_means())

    def _polished(self, mean: float, dps: int) -> Precise:
        """Refine a float64 solution to `dps` digits."""
        ctx = context(dps + 15)

        def excess(x: Mpf) -> Mpf:
            return to_mp(ctx, self._law_at(x, dps + 12).mean()) - x

        found = refine(ctx, excess, mean, "the self-consistent mean", spare=13, unit=not mean)
        return export(found, dps)

    def _solved_mean(self, solution: int | None, dps: int | None) -> Real | None:
        self._require_values()
        if self._mean is None:
            if solution is not None:
                raise ValueError("solution applies only to a model built with mean=symbol")
            return None
        roots = self.means()
        if not roots:
            low, high = self._trial_means()[[0, -1]]
            raise ValueError(
                f"no value of {self._mean} from {low:.3g} to {high:.3g} is self-consistent"
            )
        if len(roots) > 1 and solution is None:
            raise RefusalError(
                f"there are {len(roots)} self-consistent solutions, with {self._mean} = "
                f"{', '.join(f'{m:.6g}' for m in roots)}: "
                f"choose one with solution=0 to {len(roots) - 1}"
            )
        root = roots[Domain(0, len(roots) - 1, integer=True).check("solution", solution or 0)]
        return root if dps is None else self._polished(root, dps + 10)
