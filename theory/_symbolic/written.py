"""A model written in a user's own expressions: its symbols, their values, and its storage."""

import dataclasses
import keyword
import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, ClassVar, Self

import sympy as sp

from theory._core.model import Model
from theory._core.parameters import Domain
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Irrational, exact, from_text, to_text
from theory._numerics.types import Number
from theory._symbolic.conditions import symbol_domain
from theory._symbolic.expressions import from_tree, rational, to_tree
from theory._symbolic.long_powers import check_powers
from theory._symbolic.tree import symbols_in


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Written(Model):
    """Expressions, with values for some of their symbols.

    A subclass has the field `_values`, and lists in `_shown` the fields that define it.
    """

    _shown: ClassVar[tuple[str, ...]]

    def _parts(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._shown}

    def _states(self) -> tuple[sp.Symbol, ...]:
        """Return the symbols that describe the process, so take no value."""
        raise NotImplementedError

    def _symbols(self) -> list[sp.Symbol]:
        return list(symbols_in(*(p for p in self._parts().values() if isinstance(p, sp.Basic))))

    def _parameters(self) -> dict[str, sp.Symbol]:
        """Return the symbols that need a value, by name."""
        return {s.name: s for s in self._symbols() if s not in self._states()}

    def _check_distinct(self) -> None:
        names = [symbol.name for symbol in self._symbols()]
        if twice := sorted({name for name in names if names.count(name) > 1}):
            raise ValueError(f"two different symbols are named {twice[0]}: check their assumptions")

    def _domains(self) -> dict[str, Domain]:  # type: ignore[override]
        return {name: symbol_domain(symbol) for name, symbol in self._parameters().items()}

    @property
    def params(self) -> dict[str, float]:
        """A dict of the values that `subs` has given to the model's symbols, by name."""
        return dict(getattr(self, "_values"))  # noqa: B009

    def subs(
        self,
        mapping: Mapping[sp.Symbol, Number] | Mapping[str, Number] | None = None,
        /,
        **values: object,
    ) -> Self:
        """Return a copy of the model in which some symbols have values.

        Write a model once with symbols, and give them values for each case. ``formulas()`` works
        with symbols, but a call that gives numbers needs a value for every parameter.

        Parameters
        ----------
        mapping : dict, optional
            Numbers by symbol, or by the symbol's name.
        **values : number
            Numbers by name. A float means its shortest decimal, so 0.1 is exactly 1/10. A symbol
            that has a value already takes the new one. A `Community` also takes ``S``.

        Returns
        -------
        BirthDeath, Diffusion or Community
            A model of the same kind. This one stays as it is.

        Raises
        ------
        ValueError
            If the model has no such parameter, or a value breaks its symbol's assumptions, such as
            ``positive=True``.

        Examples
        --------
        >>> import sympy as sp
        >>> import theory
        >>> n, mu = sp.symbols("n mu")
        >>> chain = theory.BirthDeath(mu, n, n).subs(mu=3)
        >>> round(chain.sad().mean(), 10), round(chain.subs(mu=5).sad().mean(), 10)
        (3.0, 5.0)
        """
        values = {str(key): value for key, value in (mapping or {}).items()} | values
        self._check_names(values)
        domains = self._domains()
        return self._with({k: self._checked(k, v, domains[k]) for k, v in values.items()})

    def _check_names(self, names: Iterable[str]) -> None:
        states = {symbol.name for symbol in self._states()} - self._domains().keys()
        for name in names:
            if name in states:
                raise ValueError(f"{name} is a variable of the model: only parameters take values")
            super()._check_names([name])

    def _checked(self, name: str, value: object, domain: Domain) -> object:
        """Return a checked value. If only the symbol's assumptions forbid it, say so."""
        try:
            return domain.check(name, value)
        except RefusalError:
            raise
        except ValueError as error:
            symbol = self._parameters().get(name)
            declared = symbol is not None and domain == symbol_domain(symbol)
            if declared and isinstance(value, int | float) and -math.inf < value < math.inf:
                raise ValueError(f"{error}, by the assumptions of its SymPy symbol") from None
            raise

    def _with(self, values: Mapping[str, object]) -> Self:
        changes: Any = {"_values": tuple(sorted({**self.params, **values}.items()))}
        return dataclasses.replace(self, **changes)

    def _filled(self, expr: sp.Expr) -> sp.Expr:
        """Return `expr` with the values put in."""
        symbols = self._parameters()
        values = {symbols[name]: rational(v) for name, v in self.params.items()}
        check_powers(expr, values)
        return expr.xreplace(values)

    def _fresh(self, name: str, **assumptions: bool) -> sp.Symbol:
        """Return a symbol whose name none of the user's has."""
        taken = {*self._parameters(), *(symbol.name for symbol in self._states())}
        return (
            self._fresh(name + "_", **assumptions)
            if name in taken
            else sp.Symbol(name, **assumptions)
        )

    def _require_values(self) -> None:
        if missing := [name for name in self._parameters() if name not in self.params]:
            name = missing[0]
            plain = name.isidentifier() and not keyword.iskeyword(name)
            argument = f"{name}=..." if plain else f"{{{name!r}: ...}}"
            raise ValueError(
                f"{', '.join(missing)} {'has' if len(missing) == 1 else 'have'} no value: "
                f"call .subs({argument}) first"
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
