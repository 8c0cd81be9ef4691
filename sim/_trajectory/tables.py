"""From arrays, frames, datasets and lists of them to plain tables, one for each replicate.

pandas, xarray and other simulators' results are known by their members, so none is imported.
"""

import dataclasses
import numbers
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from sim._runs.run import Trajectory
from theory._core.parameters import floats

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

One: TypeAlias = (
    "ArrayLike | pd.DataFrame | xr.Dataset | Mapping[str, ArrayLike] | Trajectory | Table"
)
Source: TypeAlias = "One | Sequence[One]"

# A unit may follow, as in "Time (days)".
_TIME = re.compile(r"(t|times?)\s*([(\[].*[)\]])?", re.IGNORECASE)
_REPLICATE = re.compile(r"(rep|replicate|run|trajectory|reali[sz]ation)s?", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class Table:
    """One replicate as it came: a row of `values` for each time, and a name for each column.

    `lines` holds each row's line in its file, and `label` names the replicate in messages.
    """

    values: np.ndarray
    time: np.ndarray | None = None
    names: list[str] | None = None
    label: str = ""
    lines: np.ndarray | None = None

    def row(self, index: int) -> str:
        """Name a row in a message."""
        return f"row {index}" if self.lines is None else f"line {self.lines[index]}"

    def column(self, index: int) -> str:
        """Name a column in a message."""
        if self.names and self.names[index]:
            return f"column {self.names[index][:40]!r}"
        return f"column {index + (self.lines is not None)}"

    def keeping(self, columns: list[int]) -> "Table":
        """Return the table with these columns, in this order."""
        adjacent = bool(columns) and columns == list(range(columns[0], columns[-1] + 1))
        # A slice makes no copy.
        values = self.values[:, slice(columns[0], columns[-1] + 1) if adjacent else columns]
        names = self.names and [self.names[k] for k in columns]
        return dataclasses.replace(self, values=values, names=names)

    def without(self, column: int) -> "Table":
        """Return the table less one column."""
        return self.keeping([k for k in range(self.values.shape[1]) if k != column])

    def timed_by(self, column: int) -> "Table":
        """Return the table with one column as its times."""
        return dataclasses.replace(self.without(column), time=self.values[:, column])


def is_time(name: object) -> bool:
    """Tell whether a column or a dimension of this name holds times."""
    return bool(_TIME.fullmatch(str(name).strip()))


def is_replicate(name: object) -> bool:
    """Tell whether a column or a dimension of this name tells replicates apart."""
    return bool(_REPLICATE.fullmatch(str(name).strip()))


def real(what: str, values: object) -> np.ndarray:
    """Return real numbers as an array, without a copy if they are one; masked ones are NaN."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError(f"the rows of {what} differ in length") from None
    if array.dtype.kind in "mM":
        raise ValueError(f"{what} holds dates or durations: give numbers, in the model's unit")
    try:
        return array if array.dtype.kind in "biuf" else floats(array)
    except (TypeError, ValueError, OverflowError):
        cells = (cell for cell in array.flat if not isinstance(cell, numbers.Real))
        found = next(cells, values)
        found = found.item() if isinstance(found, np.generic) else found
        raise ValueError(f"{what} must hold real numbers, not {found!r:.60}") from None


def rises(values: np.ndarray) -> bool:
    """Tell whether a column behaves as only times do: it never falls, and mostly rises."""
    later, earlier = values[1:], values[:-1]
    return len(values) > 2 and not (later < earlier).any() and (later > earlier).mean() > 0.5


def _from_array(source: object, time: np.ndarray | None = None) -> list[Table]:
    values = real("abundances", source)
    if values.ndim not in (1, 2, 3):
        raise ValueError(
            f"abundances has the shape {values.shape}: it must have the axes (time, species), "
            "or (replicate, time, species)"
        )
    stack = values if values.ndim == 3 else [values if values.ndim == 2 else values[:, None]]
    return [Table(one, time) for one in stack]


def split_replicates(table: Table) -> list[Table]:
    """Part a long table by its column of replicates, if it has one."""
    found = [k for k, name in enumerate(table.names or []) if is_replicate(name)]
    if not found:
        return [table]
    which, rest = table.values[:, found[0]], table.without(found[0])
    order = np.argsort(which, kind="stable")
    return [
        dataclasses.replace(
            rest,
            values=rest.values[rows],
            time=None if rest.time is None else rest.time[rows],
            lines=None if rest.lines is None else rest.lines[rows],
        )
        for rows in np.split(order, np.flatnonzero(np.diff(which[order])) + 1)
    ]


def _from_columns(pairs: Sequence[tuple[object, object]], time: np.ndarray | None) -> list[Table]:
    """Take named columns, or times and one whole table."""
    columns = []
    for name, values in pairs:
        if is_replicate(name):
            values = np.unique(np.asarray(values), return_inverse=True)[1]
        columns.append((str(name), real(f"the column {str(name)[:40]!r}", values)))
    if not columns:
        raise ValueError("abundances has no columns")
    wide = [values for _, values in columns if values.ndim > 1]
    times = [values for name, values in columns if is_time(name) and values.ndim == 1]
    if len(wide) == 1:
        return _from_array(wide[0], times[0] if times else time)
    if wide or len({values.shape for _, values in columns}) > 1 or not columns[0][1].ndim:
        shapes = ", ".join(f"{name[:20]!r} {values.shape}" for name, values in columns[:6])
        raise ValueError(f"the columns must be equally long lists, and have the shapes {shapes}")
    values = np.stack([values for _, values in columns]).T
    return split_replicates(Table(values, time, [name for name, _ in columns]))


def index_times(name: object, index: np.ndarray) -> np.ndarray | None:
    """Return a table's row labels as its times, unless they are words or only count the rows."""
    counts = index.dtype.kind in "iu" and (np.diff(index, 2) == 0).all()
    if is_time(name) or (index.dtype.kind in "iufmM" and not counts):
        return real("the index", index)
    return None


def _from_frame(frame: "pd.DataFrame") -> list[Table]:
    if frame.index.nlevels > 1:
        frame = frame.reset_index()
    named = any(map(is_time, frame.columns))
    time = None if named else index_times(frame.index.name, frame.index.to_numpy())
    if all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in frame.dtypes):
        return split_replicates(Table(frame.to_numpy(), time, list(map(str, frame.columns))))
    return _from_columns([(name, column.to_numpy()) for name, column in frame.items()], time)


def _from_dataset(data: "xr.Dataset") -> list[Table]:
    clocks = [data[name] for name, v in data.variables.items() if is_time(name) and v.ndim]
    along = [dim for dim in data.dims if is_time(dim)] or [v.dims[-1] for v in clocks]
    others = [dim for dim in data.dims if dim not in along[:1]]
    copies = [dim for dim in others if is_replicate(dim)]
    widest = max(data.data_vars.values(), key=lambda v: v.ndim, default=None)
    if widest is None or not widest.ndim:
        raise ValueError("the dataset has no variable that runs over time")
    # One variable for each species, all with a second axis, leaves that axis to the replicates.
    if widest.ndim > 2 or sum(v.ndim == 2 for v in data.data_vars.values()) > 1:
        copies = copies or [dim for dim in widest.dims if dim in others][:1]
    if copies:
        each = (data.isel({copies[0]: k}, drop=True) for k in range(data.sizes[copies[0]]))
        return [table for one in each for table in _from_dataset(one)]
    rows = along[0] if along else widest.dims[0]
    time = index_times(rows, data[rows].to_numpy()) if rows in data.coords else None
    if clocks and clocks[0].name not in data.data_vars:
        time = real("time", clocks[0].to_numpy())
    variables = [(name, v) for name, v in data.data_vars.items() if rows in v.dims]
    return _from_columns([(k, v.transpose(rows, ...).to_numpy()) for k, v in variables], time)


def _holds_rows(items: Sequence[object], species: int | None) -> bool:
    """Tell whether a list is one table, and not a list of replicates."""
    first = items[0]
    if isinstance(first, Table | Mapping | Trajectory):
        return False
    if not hasattr(first, "__len__") or isinstance(first, str) or not np.iterable(first):
        return True
    flat = getattr(first, "ndim", None) or 1 + any(map(np.iterable, list(first)[:1]))
    if flat > 1:
        return False
    size = len(cast(Sequence[object], first))
    if species is None:
        return size < len(items) and len({np.size(cast(ArrayLike, x)) for x in items}) == 1
    if species == 1 and size == 2 and all(np.shape(cast(ArrayLike, x)) == (2,) for x in items):
        # Rows of a time and a state. Replicates would begin alike.
        return rises(real("abundances", items)[:, 0])
    return species > 1 or size == 1


def _is_pair(source: object) -> bool:
    """Tell whether this is ``(time, abundances)``, as many a simulator returns."""
    if not isinstance(source, tuple) or len(source) != 2:
        return False
    first = source[0]
    listed = isinstance(first, list) and all(map(np.isscalar, first[:1]))
    if not listed and getattr(first, "ndim", 0) != 1:
        return False
    time = real("time", first)
    # A lone founder may die at the first event.
    return bool(time[0] < time[1]) if len(time) == 2 else rises(time)


def tables(source: object, species: int | None) -> Iterator[Table]:
    """Yield each replicate in `source`, for a model of so many `species` (None for any)."""
    if isinstance(source, Table):
        yield source
    elif isinstance(source, Trajectory) or _is_pair(source):
        time, states = cast(Trajectory, source)
        yield from _from_array(states, real("time", time))
    elif hasattr(source, "data_vars"):
        yield from _from_dataset(cast("xr.Dataset", source))
    elif hasattr(source, "to_dataset"):
        yield from _from_dataset(cast("xr.DataArray", source).to_dataset(name="abundance"))
    elif hasattr(source, "to_frame"):
        yield from _from_frame(cast("pd.Series", source).to_frame())
    elif hasattr(source, "itertuples"):
        yield from _from_frame(cast("pd.DataFrame", source))
    elif isinstance(source, Mapping):
        yield from _from_columns(list(source.items()), None)
    elif isinstance(source, np.ndarray) and source.dtype.names:
        yield from _from_columns([(name, source[name]) for name in source.dtype.names], None)
    elif isinstance(source, str | bytes) or hasattr(source, "__fspath__"):
        raise ValueError(
            f"abundances={source!r:.60} is not a table: load the file first, or give it to "
            "nichelab check --trajectory"
        )
    elif isinstance(source, Sequence | Iterator):
        items = list(source)
        if not items:
            raise ValueError("abundances is empty")
        if isinstance(first := items[0], Mapping) and all(map(np.isscalar, first.values())):
            columns = [(name, [row.get(name, np.nan) for row in items]) for name in first]
            yield from _from_columns(columns, None)
        elif _holds_rows(items, species):
            yield from _from_array(items)
        else:
            for item in items:
                yield from tables(item, species)
    else:
        yield from _from_array(source)
