"""A free-form table's columns, and the layout that is settled for them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from validate._reading._grid import Grid
from validate._reading._names import lean, roles


@dataclass
class Layout:
    """The columns to read. `pooled_by_guess` is set where no option said that they are alike."""

    name: str
    values: list[int]
    species: list[int]
    sample: int | None
    pooled_by_guess: bool = False


class Columns:
    """A grid's columns, sorted by what their names and cells say."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        numbers, words = (cells.sum(axis=0) for cells in grid.kinds())
        # One number makes a column numeric, so that a stray word in it is refused, not skipped.
        self.numeric = [c for c in grid.columns if numbers[c]]
        self.roles: dict[int, str | None] = dict.fromkeys(grid.columns)
        if grid.headed:
            self.roles = roles({c: grid.names[c] for c in grid.columns}, set(self.numeric))
        self.roles.update(dict.fromkeys(c for c in grid.columns[1:] if not grid.names[c]))
        first = grid.columns[0]
        if words[first] and len(self.numeric) > 1 and self.roles[first] != "measure":
            self.numeric = [c for c in self.numeric if c != first]
        # Remarks and codes hold a number now and then.
        wordy = {
            c for c in self.numeric if words[c] > 3 * numbers[c] and self.roles[c] != "measure"
        }
        if len(wordy) < len(self.numeric) and len(wordy) <= 10:
            self.numeric = [c for c in self.numeric if c not in wordy]
        numeric = set(self.numeric)
        self.text = [c for c in grid.columns if c not in numeric and words[c]]
        for c in self.text:  # lakeid; among numbers, such a name may be Aphid
            if self.roles[c] is None and grid.names[c].endswith("id"):
                self.roles[c] = "index"

    def having(self, *roles: str | None) -> list[int]:
        """Return the columns with any of `roles`, in the order of the roles."""
        return [c for kind in roles for c in self.grid.columns if self.roles[c] == kind]

    def counts_up(self, column: int) -> bool:
        """Say whether a column just numbers the rows."""
        values = self.grid.peek([column])[:, 0]
        return values[0] in (0, 1) and len(values) > 1 and bool((np.diff(values) == 1).all())

    def distinct(self, *columns: int) -> int:
        """Count the different rows of some columns."""
        return len(set(zip(*map(self.grid.labels, columns), strict=True)))

    def look_like_species(self, column: int) -> bool:
        """Say whether most of a column's different texts look like names of species."""
        return lean(pd.unique(self.grid.labels(column)).tolist()) > 0

    def naming_species(self) -> list[int]:
        """Return the columns that name species, by their headings or else by their texts."""
        unnamed = [c for c in self.having(None, "name", "index") if c in self.text]
        # A column SP with many zeros is a site or a species itself.
        named = [c for c in self.having("otu", "species") if not self._has_absences(c)]
        return named or [c for c in unnamed if self.look_like_species(c)]

    def _has_absences(self, column: int) -> bool:
        return column != self.grid.columns[0] and (self.grid.peek([column]) == 0).mean() > 0.2

    def is_design(self, column: int) -> bool:
        """Say whether a column stays the same over runs of rows, as a plot or its height does."""
        values = self.grid.peek([column])[:, 0]
        steps = np.diff(np.nan_to_num(values, nan=-1))
        # Counts have runs too, of ones and zeros.
        unlike_counts = (values <= 1).mean() < 0.4 or (steps >= 0).all()
        return bool(
            values.size >= 12 and np.count_nonzero(steps) < values.size / 4 and unlike_counts
        )

    def may_be_counts(self, column: int) -> bool:
        """Say whether a column holds whole numbers of which the small are the most common."""
        values = self.grid.peek([column])[:, 0]
        values = values[values >= 0]
        if (
            not values.size
            or (values % 1).any()
            or self.counts_up(column)
            or self.is_design(column)
        ):
            return False
        skewed = values.mean() > 1.1 * np.median(values) and values.min() <= np.median(values) / 2
        return bool(values.size < 30 or skewed or (values <= 1).mean() > 0.4)
