"""What every model shares: validation, equality, storage and boundary tracing."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, ClassVar, Self, TypeVar, cast, dataclass_transform

import numpy as np
from numpy.typing import ArrayLike

from theory._core.curves import Curve, trace
from theory._core.parameters import Domain, choose, exact_entries, parameter
from theory._numerics.precision import Irrational, Ratio, exact, from_text, to_text
from theory._numerics.types import Floats

# Follows an array's name in a record, for the entries that are not floats.
_EXACTLY = " exactly"
_M = TypeVar("_M")


@dataclass_transform(eq_default=False, frozen_default=True, field_specifiers=(parameter,))
def model_fields(cls: type[_M]) -> type[_M]:
    """Make a model a dataclass, such that type checkers know which parameters are required.

    They see a default only where `parameter` is given it by keyword.
    """
    return dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A frozen set of validated parameters, each declared with `parameter`."""

    _name: ClassVar[str]

    def __post_init__(self) -> None:
        kept = {}
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if "domain" in field.metadata and not (value is None and field.default is None):
                checked = field.metadata["domain"].check(field.name, value)
                object.__setattr__(self, field.name, checked)
                if np.ndim(checked) and (entries := exact_entries(field.name, value)) is not None:
                    kept[field.name] = entries
        vars(self)["_exact_arrays"] = kept

    @functools.cached_property
    def _exact_arrays(self) -> dict[str, np.ndarray]:
        """The array parameters that hold more digits than float64, as arrays of objects."""
        return {}

    def _entries(self, name: str) -> Any:
        """Return a parameter with all the digits that it was given."""
        return self._exact_arrays.get(name, getattr(self, name))

    @classmethod
    def _domains(cls) -> dict[str, Domain]:
        return {f.name: f.metadata["domain"] for f in dataclasses.fields(cls) if f.metadata}

    @property
    def params(self) -> dict[str, Any]:
        """The model's parameters as a dictionary by name, without those that are None."""
        return {k: v for k in self._domains() if (v := getattr(self, k)) is not None}

    def _check_names(self, names: Iterable[str]) -> None:
        for name in names:
            choose("parameter", name, self._domains())

    def subs(self, **values: object) -> Self:
        """Return a copy of the model with some parameters changed.

        A model never changes once it is built, so this is the way to vary a parameter.

        Parameters
        ----------
        **values : float or array_like
            New values, by the names that the model's class takes.

        Returns
        -------
        model
            A new model of the same class.

        Raises
        ------
        ValueError
            If a name is unknown, or a value is outside its range.

        Examples
        --------
        >>> import theory
        >>> m = theory.Island(S=30, K=100, mu=0.001, rho=0.7)
        >>> m.subs(mu=0.1, rho=1)
        Island(S=30, K=100, mu=0.1, rho=1, r_plus=2, r_minus=1)
        """
        self._check_names(values)
        return dataclasses.replace(self, **self._exact_arrays | values)

    def _key(self) -> tuple[Hashable, ...]:
        rounded = tuple(
            (name, (v.shape, v.tobytes()) if isinstance(v, np.ndarray) else exact(v))
            for name, v in self.params.items()
        )
        return rounded + tuple((k, *map(exact, v.flat)) for k, v in self._exact_arrays.items())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and (self._name, self._key()) == (other._name, other._key())

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        def show(value: Floats) -> str:
            if isinstance(value, np.ndarray):
                return f"<array of shape {value.shape}>"
            if isinstance(value, Irrational):
                return str(value.expr)
            if isinstance(value, Ratio) and "x" not in to_text(value.fraction):
                return repr(value.fraction)
            return repr(value).removesuffix(".0")

        listed = ", ".join(f"{name}={show(value)}" for name, value in self.params.items())
        return f"{type(self).__name__}({listed})"

    def _to_record(self) -> dict[str, Any]:
        """Return the model as plain JSON values, and arrays at the top level."""
        record = {
            k: to_text(exact(v)) if isinstance(v, Ratio) else v for k, v in self.params.items()
        }
        for name, entries in self._exact_arrays.items():
            record[name + _EXACTLY] = [to_text(exact(entry)) for entry in entries.flat]
        return record

    @classmethod
    def _from_record(cls, record: Mapping[str, Any]) -> Self:
        values: dict[str, Any]
        values = {k: from_text(v) if isinstance(v, str) else v for k, v in record.items()}
        for key in [key for key in values if key.endswith(_EXACTLY)]:
            name = key.removesuffix(_EXACTLY)
            values[name] = np.reshape(list(map(from_text, values.pop(key))), values[name].shape)
        return cls(**values)

    def _trace(
        self,
        label: str,
        margin: Callable[[Self], float],
        along: Mapping[str, ArrayLike],
        within: Mapping[str, tuple[float, float]],
    ) -> Curve:
        """Trace the zeros of ``margin(model)``; each model's `boundary` method calls this."""
        for name, given in (("along", along), ("within", within)):
            if not isinstance(given, Mapping) or len(given) != 1:
                raise ValueError(
                    f"{name} must name one parameter, as in along={{'a': values}}, "
                    "within={'b': (low, high)}"
                )
        ((x_name, xs),), ((y_name, limits),) = along.items(), within.items()
        self._check_names((x_name, y_name))
        if x_name == y_name:
            raise ValueError(f"along and within both name {x_name}: they must differ")
        # Only single numbers are checked here.
        domains = cast("dict[str, Domain[float]]", self._domains())
        if domains[y_name].integer:
            raise ValueError(f"{y_name} is a whole number, so it can only be given in along")
        if np.shape(limits) != (2,) or not limits[0] < limits[1]:
            raise ValueError(f"within={within!r} is not allowed: give (low, high) with low < high")
        low, high = (domains[y_name].check(y_name, limit) for limit in limits)
        checked = [domains[x_name].check(x_name, x) for x in np.ravel(xs)]
        branches = trace(
            lambda x, y: margin(self.subs(**{x_name: x, y_name: y})), checked, low, high
        )
        return Curve(label, x_name, y_name, branches)
