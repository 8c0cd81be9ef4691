"""One abundance for each species, with the account of where they came from."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from numbers import Real
from typing import TYPE_CHECKING, Any, cast, overload

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from theory._numerics.types import Number

if TYPE_CHECKING:
    import pandas as pd

Array = np.ndarray
# One abundance for each species: in order, or by the species' names.
AbundancesLike = ArrayLike | Iterable[Number] | Mapping[Any, Number]


def listed(names: Sequence[str], most: int = 8) -> str:
    """Quote the first few names for a message."""
    shown = ", ".join(repr(str(name)[:60]) for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")


@dataclass
class Account:
    """What the reader has dropped, assumed and come to doubt so far."""

    dropped: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, repr=False)
class Report:
    """How a table was read; it is the ``report`` of what `read_abundances` returns.

    Print it to check that the reader understood your table.

    Attributes
    ----------
    layout : str
        The form of the table: ``"list"``, ``"table"``, ``"long"``, ``"species-rows"``,
        ``"species-columns"``, ``"individuals"``, ``"frequencies"``, or the name of a standard
        format.
    species : str
        What was taken for the species, in words.
    abundances : str
        What was taken for their abundances, in words.
    zeros : int
        The number of species dropped because their abundance is zero.
    dropped : dict of str to str
        Each row or column that was not used, and why.
    notes : tuple of str
        Whatever else was assumed.
    warnings : tuple of str
        Signs that the numbers are not plain counts, or not complete, so that fits may mislead.
    """

    layout: str = "list"
    species: str = "one for each number"
    abundances: str = "the numbers given"
    zeros: int = 0
    dropped: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        lines = [f"layout: {self.layout}", f"species: {self.species}"]
        lines.append(f"abundances: {self.abundances}")
        dropped = [f"dropped {what}: {why}" for what, why in self.dropped.items()]
        lines += dropped[:20]
        if len(dropped) > 20:
            lines.append(f"dropped {len(dropped) - 20} more rows or columns")
        if self.zeros:
            lines.append(f"dropped {self.zeros} species: zero abundance")
        lines += [f"note: {note}" for note in self.notes]
        return "\n".join([*lines, *(f"warning: {warning}" for warning in self.warnings)])


class Abundances(np.lib.mixins.NDArrayOperatorsMixin):
    """One positive abundance for each species; `read_abundances` returns it.

    It acts as a read-only one-dimensional array, of integers if all values are whole. Index it by
    place or by a species' name. Slices, arithmetic and ``copy()`` give plain NumPy arrays.

    Attributes
    ----------
    species : tuple of str
        The names, in the same order. Species without a name are numbered from 1.
    samples : tuple of str
        The names of all samples in the table, if it has any.
    report : Report
        How the table was read: what was taken, dropped and assumed, with any warnings.
    """

    def __init__(
        self, values: Array, species: Sequence[str], report: Report, samples: Sequence[str] = ()
    ) -> None:
        present = np.flatnonzero(values)
        if not present.size:
            raise ValueError("no species is present: there is no abundance above zero")
        self.species = tuple(species[i] for i in present.tolist())
        self.samples = tuple(samples)
        self.report = replace(report, zeros=report.zeros + values.size - present.size)
        kept = values[present]
        whole = kept.max() < 2.0**61 / kept.size and not (kept % 1).any()
        self._values = kept.astype(np.int64) if whole else kept
        self._values.flags.writeable = False

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self._values, dtype=dtype, copy=copy)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: Any) -> Any:
        if any(isinstance(target, Abundances) for target in options.get("out", ())):
            raise ValueError("these abundances are read-only: work on x.copy()")
        plain = [x._values if isinstance(x, Abundances) else x for x in inputs]
        return getattr(ufunc, method)(*plain, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._values, name)

    def __len__(self) -> int:
        return len(self._values)

    def __iter__(self) -> Iterator[float]:
        return iter(self._values)

    @overload
    def __getitem__(self, key: str | int | np.integer) -> float: ...
    @overload
    def __getitem__(self, key: slice | list[int] | Array) -> Array: ...
    def __getitem__(self, key: str | int | np.integer | slice | list[int] | Array) -> float | Array:
        if not isinstance(key, str):
            return self._values[key]
        if key not in self.species:
            raise KeyError(f"no species {key!r} is present")
        return self._values[self.species.index(key)]

    def __repr__(self) -> str:
        return f"{len(self)} species, total abundance {self._values.sum():.12g}\n{self.report}"


def as_abundances(x: AbundancesLike) -> Abundances:
    """Check a list, array, Series or mapping of abundances, and drop its zeros."""
    if isinstance(x, Abundances):
        return x
    if isinstance(x, str | bytes | os.PathLike):
        raise ValueError("expected abundances, not text: read a file with read_abundances")
    labels = None
    if isinstance(x, Mapping):
        labels, x = list(x), list(x.values())
    elif hasattr(x, "iloc"):
        labels = list(cast("pd.Series", x).index)
    elif np.ma.is_masked(x):
        x = np.ma.filled(np.ma.asarray(x).astype(float), np.nan)
    elif not hasattr(x, "__array__") and hasattr(x, "__iter__"):
        x = list(cast(Iterable[Number], x))
    cells = np.array(x, dtype=object) if isinstance(x, list) else np.asarray(x)
    if cells.ndim != 1:
        raise ValueError(
            f"expected one abundance for each species, not an array of shape {cells.shape}: "
            "pool or choose the samples, as read_abundances does"
        )

    def refuse(row: int, problem: str) -> ValueError:
        name = "" if labels is None else f" (index {labels[row]!r})"
        return ValueError(f"row {row + 1}{name}: {cells[row : row + 1].tolist()[0]!r} {problem}")

    if cells.dtype.kind not in "iuf":
        for row, cell in enumerate(cells):
            if isinstance(cell, bool) or not isinstance(cell, Real | Decimal):
                raise refuse(row, "is not a number")
            if isinstance(cell, int) and abs(cell) > 1e308:
                raise ValueError(f"row {row + 1}: the abundance is beyond 1e308")
    values = cells.astype(float)
    for row in np.flatnonzero(~(np.isfinite(values) & (values >= 0)))[:1].tolist():
        raise refuse(row, "is negative" if values[row] < 0 else "is not a finite number")
    names = [str(name) for name in (range(1, values.size + 1) if labels is None else labels)]
    return Abundances(values, names, Report())
