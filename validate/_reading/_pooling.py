"""From a table with a settled layout to one abundance for each species."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from validate._reading._abundances import Abundances, Array, Report, listed
from validate._reading._grid import Grid
from validate._reading._layout import Columns, Layout, check_alike
from validate._reading._names import is_summary, is_total, key, role

_DESCRIPTIONS = ("covariate", "time", "sample")
_CATCH_ALL = re.compile(r"(?i)(?:others?|unknown|unassigned|unidentified|unclassified|na)$")


def _each(labels: Array, test: Callable[[str], bool]) -> Array:
    which, distinct = pd.factorize(labels)
    return np.array([test(label) for label in distinct], dtype=bool)[which]


def drop_margins(grid: Grid, ignore: list[str]) -> None:
    """Drop what the user set aside, totals, and the notes below the table."""
    wanted = {key(name): name for name in ignore}
    unseen = set(wanted) - {key(grid.name(c)) for c in grid.columns}
    if wanted:
        grid.drop_columns([c for c in grid.columns if key(grid.name(c)) in wanted], "ignored")
    if not grid.columns:
        raise ValueError("ignore= leaves no column")
    numbers, words = grid.kinds()
    labelled = []
    if len(grid.columns) > 1:
        labelled = [c for c in grid.columns[:4] if words[:, c].any()]
        corner = key(grid.labels(grid.columns[0])[0]).strip("-()[]")
        if grid.headed and not numbers[0].any() and corner in ("", "unit", "units", "text", "name"):
            grid.drop_rows(np.arange(grid.rows.size) == 0, "units, or a second header")
            numbers, words = numbers[1:], words[1:]
        # Words under the last number, in the first column alone, are a footnote.
        lone = grid.blanks(grid.columns[1:]).all(axis=1) & words[:, grid.columns[0]]
        lone &= np.logical_and.accumulate(lone[::-1])[::-1] & numbers.any()
        labels = grid.labels(grid.columns[0])
        grid.drop_rows(lone, "no abundance; taken for a footnote", labels)
    for column in labelled:
        if role(grid.names[column]) in ("covariate", "taxonomy") and column != grid.columns[0]:
            continue
        for test, why in ((is_total, "a total"), (is_summary, "a summary")):
            labels = grid.labels(column)
            grid.drop_rows(_each(labels, test), why, labels)
    for column in {*labelled, grid.columns[0]} if unseen else ():
        labels = grid.labels(column)
        chosen = _each(labels, lambda label: key(label) in unseen)
        wanted.update(dict.fromkeys(map(key, labels[chosen]), ""))
        grid.drop_rows(chosen, "ignored", labels)
    if unknown := [wanted[name] for name in unseen if wanted[name]]:
        raise ValueError(f"ignore= holds {listed(unknown)}, which names no column or row")


def _sums_the_rest(cells: Array) -> bool:
    """Say whether the last row is the sum of several others."""
    rest = cells[:-1]
    return rest.any(axis=1).sum() > 1 and np.allclose(cells[-1], rest.sum(axis=0), 1e-9, 0)


def _check_ends(cells: Array, names: Array, what: str, trusted: bool, notes: list[str]) -> None:
    """Refuse a first or last row or column that is too exactly a sum to be one by chance."""
    for end, step in (("last", 1), ("first", -1)):
        ordered, name = cells[::step], names[::step][-1]
        if not _sums_the_rest(ordered):
            continue
        if not trusted and (ordered[-1].sum() > 200 or np.count_nonzero(ordered[-1]) > 3):
            raise ValueError(
                f"the {end} {what}, {name!r}, is the sum of the others: leave it out with "
                f"ignore={name!r}, or pass layout= to keep it"
            )
        notes.append(f"the {end} {what} equals the sum of the others, and was kept")


def _check_one_clustering(grid: Grid) -> None:
    """Refuse a mothur table that holds the same reads once for each distance."""
    if grid.names[:3] == ["label", "Group", "numOtus"]:
        labels = pd.unique(grid.labels(0)).tolist()
        if len(labels) > 1:
            raise ValueError(
                f"the table repeats its samples under the labels {listed(labels)}: leave out all "
                "but one with ignore="
            )


def _select(samples: Array, wanted: list[str]) -> Array:
    """Return which of `samples` the user asked for."""
    chosen = np.zeros(len(samples), dtype=bool)
    for name in wanted:
        found = samples == name
        if not found.any():
            found = np.array([key(label) == key(name) for label in samples], dtype=bool)
        if not found.any():
            known = listed(pd.unique(samples).tolist())
            hint = f"choose {known}" if known else "the table has no samples"
            raise ValueError(f"sample={name!r} is unknown: {hint}")
        chosen |= found
    return chosen


def _row_labels(grid: Grid, layout: Layout) -> Array:
    columns = layout.species or ([] if layout.sample is None else [layout.sample])
    if not columns:
        return np.arange(1, grid.rows.size + 1).astype(str).astype(object)
    labels = grid.labels(columns[0])
    return labels + " " + grid.labels(columns[1]) if len(columns) > 1 else labels


def _merge(names: Array, values: Array, long: bool, notes: list[str]) -> tuple[list[str], Array]:
    """Add up the entries of each species."""
    which, distinct = pd.factorize(names)
    folded, keys = pd.factorize(np.array([key(name) for name in distinct], dtype=object))
    if len(keys) < len(distinct):
        twins = listed(distinct[np.bincount(folded)[folded] > 1].tolist(), 4)
        # Short codes may differ by case on purpose; names in a long table do not.
        if long or all(" " in name for name in keys[np.bincount(folded) > 1]):
            notes.append(f"took names that differ only in letter case for one species: {twins}")
            which, distinct = folded[which], distinct[np.unique(folded, return_index=True)[1]]
        else:
            notes.append(f"kept apart names that differ only in letter case: {twins}")
    if len(distinct) < len(names) and not long:
        repeated = distinct[np.bincount(which) > 1].tolist()
        notes.append(
            f"added up the entries of species listed more than once: {listed(repeated, 4)}"
        )
    if lumps := [name for name in distinct if _CATCH_ALL.match(name)]:
        notes.append(f"counted {listed(lumps)} as species; ignore= leaves a row or column out")
    return distinct.tolist(), np.bincount(which, values)


def _check_not_frequencies(grid: Grid, layout: Layout, labels: Array, values: Array) -> None:
    """Refuse a table of how many species have each abundance."""
    name = key(grid.names[layout.species[0]])
    rising = values.size > 2 and (np.diff(values) > 0).all()
    plural = name in ("species", "taxa", "otus")
    if not (plural and rising and all(map(str.isdecimal, labels))):
        return
    # Ids are distinct, and seldom fall as the abundance counts up from 1.
    falling = values[:3].tolist() == [1, 2, 3] and float(labels[0]) > float(labels[-1])
    if falling or len(set(labels)) < len(labels):
        raise ValueError(
            f"the column {name!r} seems to count the species of each abundance: list one row "
            "for each species, or pass layout='species-rows' if it holds their ids"
        )


def _check_not_nested(names: Array) -> None:
    """Refuse lineages such as MetaPhlAn's, where each rank repeats the counts of the next."""
    parents = {name.rpartition("|")[0] for name in names if "|" in name}
    if nested := [name for name in names if name in parents]:
        raise ValueError(
            f"the rows {listed(nested, 3)} seem to hold the sums of lower ranks: keep the rows "
            "of one rank, or pass layout='species-rows' to count them all as species"
        )


def pool(
    columns: Columns,
    layout: Layout,
    wanted: list[str],
    decimal: str | None,
    missing: str,
    trusted: bool,
) -> Abundances:
    """Add up the wanted samples; `trusted` says that the user named the layout."""
    grid, notes = columns.grid, columns.grid.account.notes
    transposed, matrix = layout.name == "species-columns", len(layout.values) > 1
    _check_one_clustering(grid)
    if matrix and not transposed and layout.species:
        labels = _row_labels(grid, layout)
        described = _each(labels, lambda s: len(s) > 2 and role(s) in _DESCRIPTIONS)
        grid.drop_rows(described, "not a species, by its name", labels)

    headings = np.array([grid.name(c) for c in layout.values], dtype=object)
    values = layout.values
    if transposed or layout.sample is not None:
        samples = _row_labels(grid, layout) if layout.sample is None else grid.labels(layout.sample)
        if wanted:
            if layout.sample is not None and not all(samples):
                line = grid.lines[grid.rows[(samples == "").argmax()]]
                raise ValueError(f"row {line} names no sample: fill in the column, or pool all")
            grid.rows = grid.rows[_select(samples, wanted)]
    else:
        samples = headings if matrix else headings[:0]
        if wanted:
            values = np.array(values)[_select(samples if matrix else headings, wanted)].tolist()
    cells = grid.numbers(values, decimal, missing) if values else np.ones((grid.rows.size, 1))

    labels = _row_labels(grid, layout)
    if not labels[-1].strip() and _sums_the_rest(cells):
        grid.drop_rows(np.arange(len(cells)) == len(cells) - 1, "the sum of the rows above")
        cells, labels = cells[:-1], labels[:-1]
    elif values:
        unnamed = layout.name == "list"
        _check_ends(cells, labels, "row", trusted or unnamed, notes)
    if len(values) > 2 and len(cells) > 1:
        _check_ends(
            cells.T, np.array([grid.name(c) for c in values], object), "column", trusted, notes
        )
    if layout.pooled_by_guess and len(values) > 1:
        check_alike(columns, layout, cells)

    if transposed:
        names, totals = headings, cells.sum(axis=0)
        species = f"the names of {len(values)} columns"
    else:
        names, totals = labels, cells.sum(axis=1)
        titles = " and ".join(map(grid.title, layout.species))
        species = f"column {titles}" if titles else "one for each number or row"
        nameless = _each(names, lambda name: not name.strip())
        if totals[nameless].any():
            line = grid.lines[grid.rows[(nameless & (totals > 0)).argmax()]]
            raise ValueError(f"row {line} has an abundance but names no species in {species}")
        names, totals = names[~nameless], totals[~nameless]
        if not trusted:
            _check_not_nested(names)
        if layout.name == "table" and not trusted:
            _check_not_frequencies(grid, layout, names, totals)
    known = [name for name in pd.unique(samples).tolist() if name]
    source = f"column {grid.title(values[0])}" if len(layout.values) == 1 else ""
    source = "the number of rows" if not values else source
    if known:
        part = f"sample {listed(wanted)}" if wanted else f"{len(known)} samples pooled"
        part += "" if layout.sample is None else f" (column {grid.title(layout.sample)})"
        source = f"{source}, {part}".lstrip(", ")
    if layout.name == "list":
        merged = names.tolist()
    else:
        merged, totals = _merge(names, totals, layout.name in ("long", "individuals"), notes)
    report = Report(layout.name, species, source, 0, grid.account.dropped, tuple(notes))
    return Abundances(totals, merged, report, known)
