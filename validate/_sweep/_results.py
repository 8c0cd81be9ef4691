"""A sweep's points, and their form as a labelled dataset."""

import itertools
import json
import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from sim._runs.provenance import versions
from theory._numerics.errors import RefusalError
from theory._numerics.types import Number
from validate._sweep._fingerprint import fingerprint
from validate._sweep._job import FAILURE, Job, Point, Row

if TYPE_CHECKING:
    import xarray as xr

FORMAT = "nichelab sweep"
VERSION = 1
PENDING = "not computed yet"
MAX_POINTS = 5_000_000


def _plain(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _axis(name: str, values: Iterable[Number]) -> np.ndarray:
    try:
        # One more than the limit, so that an endless range is refused and not built.
        axis = np.array(list(itertools.islice(values, MAX_POINTS + 1)), dtype=float)
    except (TypeError, ValueError, OverflowError):
        axis = np.empty(0)
    if axis.size > MAX_POINTS:
        raise RefusalError(f"the grid's {name} alone passes the limit of {MAX_POINTS:,} points")
    if isinstance(values, str) or axis.ndim != 1 or not axis.size or not np.isfinite(axis).all():
        raise ValueError(f"the grid's {name} must be a list of one or more finite numbers")
    if len(np.unique(axis)) < len(axis):
        raise ValueError(f"the grid's {name} holds a value twice")
    return axis


class Results:
    """What defines a sweep, and the rows of the points that have finished, by flat index."""

    def __init__(self, job: Job, grid: Mapping[str, Iterable[Number]]) -> None:
        if not isinstance(grid, Mapping) or not grid:
            raise ValueError("grid must map parameters to values, as in {'mu': [0.1, 1]}")
        # A user's own model may name its parameters by their symbols.
        model, grid = job.model, {str(name): values for name, values in grid.items()}
        model._check_names(grid)
        self.axes = {name: _axis(name, values) for name, values in grid.items()}
        for name, axis in self.axes.items():
            if model._domains()[name].integer and (axis % 1 == 0).all():
                self.axes[name] = axis.astype(int)
        self.shape = tuple(map(len, self.axes.values()))
        self.size = math.prod(self.shape)
        if self.size > MAX_POINTS:
            raise RefusalError(
                f"the grid has {self.size:,} points, and the limit is {MAX_POINTS:,}"
            )
        definition = {
            "model": model._name,
            "parameters": {k: v for k, v in model._to_record().items() if k not in grid},
            "grid": list(self.axes.items()),
            "by": job.by,
            "options": job.options,
            "simulation": {k: v for k, v in job.simulation.items() if k != "threads"},
            "measure": job.measure and fingerprint(job.measure),
        }
        self.definition = json.loads(json.dumps(definition, default=_plain))
        self.seed: int | None = None
        self.versions = [versions()]
        self.rows: dict[int, Row] = {}

    def missing(self) -> list[int]:
        """Return the points that have not finished."""
        return [index for index in range(self.size) if index not in self.rows]

    def point(self, index: int) -> Point:
        """Return a point's parameters and its own seed, which theory has no use for."""
        position = np.unravel_index(index, self.shape)
        values = {
            name: axis.item(k) for (name, axis), k in zip(self.axes.items(), position, strict=True)
        }
        if self.definition["by"] == "theory":
            return values, 0
        stream = np.random.SeedSequence(self.seed, spawn_key=(index,))
        return values, int(stream.generate_state(1, np.uint64)[0])

    def dataset(self) -> "xr.Dataset":
        """Return every finished point; the rest have the failure PENDING."""
        import xarray as xr

        columns: dict[str, list[float | str]] = {FAILURE: [PENDING] * self.size}
        for index, row in sorted(self.rows.items()):
            for name, value in row.items():
                if name not in columns:
                    columns[name] = [math.nan] * self.size
                columns[name][index] = value
        variables = {}
        for name in [*list(columns)[1:], FAILURE]:
            column = columns[name]
            if any(isinstance(value, str) for value in column):
                column = ["" if value != value else str(value) for value in column]
            label = f"{name}_value" if name in self.axes else name
            array = np.array(column, object if isinstance(column[0], str) else float)
            variables[label] = (tuple(self.axes), array.reshape(self.shape))
        attrs = {"format": FORMAT, "format_version": VERSION, "model": self.definition["model"]}
        attrs |= {"definition": json.dumps(self.definition), "seed": str(self.seed)}
        return xr.Dataset(variables, self.axes, attrs | {"versions": json.dumps(self.versions)})

    def adopt(self, dataset: "xr.Dataset") -> None:
        """Take over the finished points of a stored dataset of this same sweep."""
        renamed = {f"{name}_value": name for name in self.axes}
        columns = {
            renamed.get(str(name), str(name)): variable.to_numpy().ravel().tolist()
            for name, variable in dataset.data_vars.items()
        }
        for index, failure in enumerate(columns[FAILURE]):
            if failure != PENDING:
                self.rows[index] = {name: column[index] for name, column in columns.items()}
        earlier = json.loads(dataset.attrs["versions"])
        if len(self.rows) == self.size or self.versions[0] in earlier:
            self.versions = earlier
        else:
            self.versions = earlier + self.versions
