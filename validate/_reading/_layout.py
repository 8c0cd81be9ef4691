"""Which columns hold the species, the samples and the abundances."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from validate._reading._abundances import listed
from validate._reading._grid import Grid
from validate._reading._names import key, lean, like_species, measures, roles

LAYOUTS = ("species-rows", "species-columns", "individuals")
_NOT_ABUNDANCE = {
    "otu": "names or ids",
    "species": "names or ids",
    "name": "names or ids",
    "taxonomy": "taxonomy",
    "sample": "sample ids",
    "time": "dates",
    "covariate": "not an abundance, by its name",
    "index": "row names or ids",
}
_EITHER = "layout='species-rows' or layout='species-columns'"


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
        numeric = set(self.numeric)
        self.text = [c for c in grid.columns if c not in numeric and words[c]]

    def having(self, *roles: str | None) -> list[int]:
        """Return the columns with any of `roles`, in the order of the roles."""
        return [c for kind in roles for c in self.grid.columns if self.roles[c] == kind]

    def find(self, option: str, name: object) -> int:
        """Return the column that an option names, by its name or its number from 1."""
        grid = self.grid
        for same in (str, key):
            found = [c for c in grid.columns if same(grid.name(c)) == same(name)]
            if len(found) > 1:
                numbers = " or ".join(str(c + 1) for c in found[:8])
                raise ValueError(f"{option}={name!r} names several columns: pass {numbers}")
            if found:
                return found[0]
        numbered = any(text.isdecimal() for text in grid.names)
        if str(name).isdecimal() and int(str(name)) - 1 in grid.columns and not numbered:
            return int(str(name)) - 1
        raise ValueError(f"{option}={name!r} is unknown: choose {self.listed(grid.columns)}")

    def listed(self, columns: list[int]) -> str:
        """Name some columns in a message."""
        return listed([self.grid.name(c) for c in columns])

    def counts_up(self, column: int) -> bool:
        """Say whether a column just numbers the rows."""
        labels = self.grid.labels(column).tolist()
        return (
            labels[0] in ("0", "1")
            and len(labels) > 1
            and labels == [str(i) for i in range(int(labels[0]), int(labels[0]) + len(labels))]
        )

    def distinct(self, *columns: int) -> int:
        """Count the different rows of some columns."""
        return len(set(zip(*map(self.grid.labels, columns), strict=True)))


def _candidates(columns: Columns, taken: list[int], matrix: bool) -> list[int]:
    """Return the columns that may hold abundances; `matrix` is the user's word that it is one."""
    grid = columns.grid
    free = [c for c in columns.numeric if c not in taken]
    values = [c for c in free if columns.roles[c] in (None, "measure")]
    first = grid.columns[0]
    if len(values) > 1 and values[0] == first and not columns.roles[first] and grid.headed:
        names = [grid.names[c] for c in values]
        stem = names[0].rstrip("0123456789")
        kin = like_species(names[0]) or (stem != names[0] and names[1].startswith(stem))
        if grid.rows.size > 2 and columns.counts_up(first) and not kin:
            columns.roles[first] = "index"
            values.remove(first)
    totals = [c for c in free if columns.roles[c] == "total"]
    if totals and (not values or (len(values) == 1 and columns.roles[values[0]] == "measure")):
        return sorted(values + totals)
    if matrix and not values:
        values = [c for c in free if columns.roles[c] == "covariate"]  # samples X, Y and Z
    # R calls a lone column x, and pandas may leave it unnamed.
    return values or [c for c in free[-1:] if grid.names[c].lower() in ("x", "", "no", "no.")]


def _species(columns: Columns, taken: list[int], long: bool) -> list[int]:
    """Return the column, or the genus and epithet, that names the species of each row."""
    grid = columns.grid

    def free(*roles: str | None) -> list[int]:
        return [c for c in columns.having(*roles) if c not in taken]

    if otus := free("otu"):
        return otus[:1]
    ranks = free("taxonomy")
    text = [c for c in free("name", None, "index") if c in columns.text]
    ids = [c for c in free("index", "name") if c in text or not columns.counts_up(c)]
    first = grid.columns[0]
    own = first in ids + text and not long and columns.distinct(first) == grid.rows.size
    if own and len(ranks) >= 3:
        return [first]  # beside a full lineage, "Species" is only its last rank
    named = free("species")
    genus = [c for c in ranks if key(grid.names[c]) == "genus"]
    if len(named) == 1 and genus and columns.distinct(*genus, *named) > columns.distinct(*named):
        return [genus[0], named[0]]
    choices = named or [c for c in text if not long or columns.roles[c] != "index"] or text
    choices = choices or ids or ranks or free("index")
    if len(choices) < 2:
        return choices
    sizes = {c: columns.distinct(c) for c in choices}
    unique = [c for c in choices if sizes[c] == grid.rows.size and not long]
    alike = unique or [c for c in choices if sizes[c] == columns.distinct(*choices) and named]
    if not alike:
        raise ValueError(
            f"several columns could name the species: pass species= as one of "
            f"{columns.listed(choices)}"
        )
    return [max(alike, key=lambda c: (c in columns.text, lean(list(grid.labels(c)))))]


def _ambiguous(columns: Columns, values: list[int]) -> ValueError:
    values = values + [
        c for c in columns.numeric if columns.roles[c] == "total" and c not in values
    ]
    commas = len(values) == 2 and columns.grid.delimiter == "," and not columns.grid.headed
    return ValueError(
        f"several columns could hold the abundances: pass column= as one of "
        f"{columns.listed(values)}; or, if they are all samples or all species, pass {_EITHER}"
        + "; or, if the commas are decimal marks, pass decimal=',', and for thousands decimal='.'"
        * commas
    )


def _orientation(columns: Columns, values: list[int], taken: list[int]) -> str:
    """Tell from the names which way a matrix lies."""
    grid = columns.grid
    meanings = Counter(measures(grid.names[c]) if columns.roles[c] else None for c in values)
    across = lean([grid.names[c] for c in values])
    if len(meanings) > 1:
        odd = [c for c in values if columns.roles[c]]
        if len(values) > 6 and len(odd) < len(values) / 2:
            raise ValueError(
                f"the columns {columns.listed(odd)} are named unlike the rest: leave them out "
                f"with ignore=, choose one with column=, or pool all with {_EITHER}"
            )
        raise _ambiguous(columns, values)
    of_species = bool(taken or columns.having("otu", "species", "taxonomy"))
    of_samples = bool(columns.having("sample", "time"))
    if of_species and of_samples and across >= 0:
        raise _ambiguous(columns, values)
    valued = set(values)
    labels = [c for c in grid.columns if c not in valued and columns.roles[c] != "covariate"]
    down = lean(list(grid.labels(labels[0]))) if labels else 0
    # Each is positive for species in rows: the headings' word, and the look of the names.
    stated = 1 if of_species else -int(of_samples or (grid.rows.size == 1 and not labels))
    seeming = down - across
    if stated * seeming >= 0 and stated + seeming:
        return "species-rows" if stated + seeming > 0 else "species-columns"
    if len(values) <= 3 and not stated:
        raise _ambiguous(columns, values)
    raise ValueError(
        f"cannot tell whether the species are the rows or the columns "
        f"({columns.listed(values[:4])}, ...): pass {_EITHER}, or choose one column with column="
    )


def _sample_column(columns: Columns, taken: list[int], needed: bool) -> int | None:
    named = [c for c in columns.having("sample") if c not in taken]
    if len(named) > 1 and needed:
        raise ValueError(
            f"several columns could name the samples: pass sample_column= as one of "
            f"{columns.listed(named)}"
        )
    others = [c for c in columns.having("time") if c not in taken]
    others += [c for c in columns.having("name", None, "index") if c in columns.text]
    return next((c for c in [*named, *others] if c not in taken), None)


def decide(
    columns: Columns,
    layout: str | None,
    column: object,
    species: object,
    sample_column: object,
    selecting: bool,
) -> Layout:
    """Settle the layout from the options given and the table itself, or list the choices."""
    grid = columns.grid
    named = [] if species is None else [columns.find("species", species)]
    given = [] if sample_column is None else [columns.find("sample_column", sample_column)]
    if layout == "individuals":
        values = []
    elif column is not None:
        values = [columns.find("column", column)]
    elif not (values := _candidates(columns, named + given, layout is not None)):
        if len(grid.columns) <= 2 and columns.roles[grid.columns[-1]] == "measure":
            grid.numbers(grid.columns[-1:], None, "refuse")  # names the first bad cell
        raise ValueError(
            f"no column holds abundances: pass column= as one of {columns.listed(grid.columns)}, "
            f"layout='individuals' if each row is one individual, or for a matrix {_EITHER}"
        )
    guessed = layout is None and len(values) > 1
    if guessed:
        layout = _orientation(columns, values, named)

    if layout == "species-columns":
        if column is not None or named:
            raise ValueError(
                "with species in columns, choose with sample=, not column= or species="
            )
        sample = given[0] if given else _sample_column(columns, values, selecting)
        sample = (
            next(iter(columns.having("index", "species", "otu")), None)
            if sample is None
            else sample
        )
        return Layout(layout, values, [], sample, guessed)

    long = bool(given or columns.having("sample", "time"))
    named = named or _species(columns, values + given, long)
    if not named and long and layout == "species-rows":
        named = columns.having("sample")[:1]
    if not named and (long or layout == "individuals"):
        others = [c for c in grid.columns if c not in values] or values
        raise ValueError(
            f"no column names the species: pass species= as one of {columns.listed(others)}"
        )
    if len(values) > 1:
        return Layout("species-rows", values, named, None, guessed)
    sample = given[0] if given else _sample_column(columns, values + named, selecting)
    if sample is not None and not (long or selecting) and named:
        sample = sample if pd.Index(grid.labels(named[-1])).has_duplicates else None
    if sample is not None and columns.roles[sample] == "index" and not given:
        sample = None
    shape = "long" if sample is not None else "table" if named else "list"
    return Layout("individuals" if layout == "individuals" else shape, values, named, sample)


def drop_unused(columns: Columns, layout: Layout) -> None:
    """Record why each remaining column is not read."""
    used, numeric = {*layout.values, *layout.species, layout.sample}, set(columns.numeric)
    reasons: dict[str, list[int]] = {}
    for c in columns.grid.columns:
        if c not in used:
            kind = columns.roles[c] or ""
            why = "a total" if kind == "total" else _NOT_ABUNDANCE.get(kind, "not chosen")
            reasons.setdefault(why if c in numeric else "text", []).append(c)
    for why, unused in reasons.items():
        columns.grid.drop_columns(unused, why)


def check_alike(columns: Columns, layout: Layout, cells: np.ndarray) -> None:
    """Refuse to pool columns whose numbers suggest that they mean different things."""
    grid, values = columns.grid, layout.values
    names = [grid.names[c] for c in values]
    whole = ~(cells % 1).any(axis=0)
    if 0 < (~whole).sum() < (whole & cells.any(axis=0)).sum() / 2:
        odd = [c for c, fine in zip(values, whole, strict=True) if not fine]
        raise ValueError(
            f"most columns hold counts, but {columns.listed(odd)} hold fractions: leave them "
            f"out with ignore=, or pass layout={layout.name!r} to keep them"
        )
    if layout.name == "species-columns":
        first = cells[:, 0]
        stranger = lean(names[1:]) > 0 and not like_species(names[0]) and layout.sample is None
        if stranger and first.size > 1 and np.unique(first).size == first.size:
            raise ValueError(
                f"the column {names[0]!r} may hold sample ids: pass sample_column={names[0]!r}, "
                "or layout='species-columns' if it is a species"
            )
        return
    coded = all(len(name) == 1 or any(map(str.isdigit, name)) for name in names)
    if coded or lean(names) < 0 or any(columns.roles[c] == "otu" for c in layout.species):
        return
    # Samples of a community have absences, or are many; traits and bounds seldom do.
    absences = (cells == 0).any(axis=0).sum() > 1
    if layout.species and columns.distinct(*layout.species) < grid.rows.size:
        absences = False  # perhaps a long table, one of whose columns numbers the samples
    if len(values) < 6 and not (whole.all() and absences and grid.headed):
        raise _ambiguous(columns, values)
