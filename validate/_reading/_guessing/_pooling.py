"""From a table with a settled layout to its survey."""

import numpy as np
import pandas as pd

from validate._reading._abundances import Account, Array, listed
from validate._reading._advice import Choice, UnclearError
from validate._reading._grid import Grid, Numbers, where_true
from validate._reading._guessing._checks import (
    check_alike,
    check_ends,
    check_not_nested,
    sums_the_rest,
)
from validate._reading._guessing._columns import Columns, Layout
from validate._reading._guessing._margins import drop_descriptions
from validate._reading._guessing._taxa import at_rank, keep_one_kind, keep_one_rank
from validate._reading._names import is_catch_all, key
from validate._reading._options import Options
from validate._reading._ranks import are_nested
from validate._reading._survey import Entries, Survey, select

_NOT_ABUNDANCE = {
    "otu": "names or ids",
    "species": "names or ids",
    "name": "names or ids",
    "taxonomy": "taxonomy",
    "sample": "sample ids",
    "time": "dates",
    "total": "a total",
    "covariate": "not an abundance, by its name",
    "index": "row names or ids",
}


def _drop_unused(columns: Columns, layout: Layout) -> None:
    """Record why each remaining column is not read."""
    used, numeric = {*layout.values, *layout.species, layout.sample}, set(columns.numeric)
    reasons: dict[str, list[int]] = {}
    for c in columns.grid.columns:
        if c not in used:
            why = _NOT_ABUNDANCE.get(columns.roles[c] or "", "not chosen")
            reasons.setdefault(why if c in numeric else "text", []).append(c)
    for why, unused in reasons.items():
        columns.grid.drop_columns(unused, why)


def _row_labels(grid: Grid, layout: Layout) -> Array:
    columns = layout.species or ([] if layout.sample is None else [layout.sample])
    if not columns:
        return np.arange(1, grid.rows.size + 1).astype(str).astype(object)
    labels = grid.labels(columns[0])
    if len(columns) == 1:
        return labels
    return np.array([name.strip() for name in labels + " " + grid.labels(columns[1])], dtype=object)


def _merged(names: Array, long: bool, account: Account) -> Array:
    """Return the names, spelt alike where they are of one species."""
    notes = account.notes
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
    if not long and (repeated := [name for name in distinct[np.bincount(which) > 1] if name]):
        notes.append(
            f"added up the entries of species listed more than once: {listed(repeated, 4)}"
        )
    return distinct[which]


def _warn_of_lumps(names: Array, account: Account) -> None:
    if lumps := [name for name in pd.unique(names) if is_catch_all(name)]:
        remark = f"counted {listed(lumps)} as species; ignore= leaves a row or column out"
        account.warnings.append(remark)


def _choose_samples(
    grid: Grid, layout: Layout, options: Options
) -> tuple[list[int], Array, list[str]]:
    """Keep the wanted samples. Return their columns, their names by place, and all names."""
    values, wanted = layout.values, options.sample
    if layout.name == "species-columns" or layout.sample is not None:
        samples = _row_labels(grid, layout) if layout.sample is None else grid.labels(layout.sample)
        if (wanted or options.apart) and not all(samples):
            line = grid.lines[grid.rows[(samples == "").argmax()]]
            raise ValueError(f"row {line} names no sample: fill in the column, or pool all")
        chosen = select(samples, wanted) if wanted else slice(None)
        grid.rows = grid.rows[chosen]
        return values, samples[chosen], pd.unique(samples).tolist()
    samples = np.array([grid.name(c) for c in values], dtype=object)
    chosen = select(samples, wanted) if wanted else slice(None)
    known = pd.unique(samples).tolist() if len(samples) > 1 else []
    return np.array(values, int)[chosen].tolist(), samples[chosen], known


def _drop_unnamed_individuals(grid: Grid, layout: Layout) -> None:
    labels = _row_labels(grid, layout)
    # NA is a species only among codes of two letters.
    coded = np.mean([len(name) == 2 for name in pd.unique(labels)]) > 0.6
    blank = where_true(labels, lambda s: s in ("", "nan", "NA NA") or (s == "NA" and not coded))
    if blank.sum() > 20:
        grid.account.dropped[f"{blank.sum()} rows"] = "name no species"
        grid.rows = grid.rows[~blank]
    else:
        grid.drop_rows(blank, "names no species")


def _check_cells(
    columns: Columns, layout: Layout, values: list[int], cells: Array, doubted: bool
) -> None:
    grid, notes = columns.grid, columns.grid.account.notes
    labels, suspect = _row_labels(grid, layout), layout if doubted else None
    if labels[-1] or not sums_the_rest(cells):
        check_ends(cells, labels, "row", None if layout.name == "list" else suspect, notes)
    if len(values) > 2 and len(cells) > 1:
        check_ends(
            cells.T, np.array([grid.name(c) for c in values], object), "column", suspect, notes
        )
    if layout.pooled_by_guess and len(values) > 1:
        check_alike(columns, layout, cells)


def _check_named(grid: Grid, layout: Layout, names: Array, totals: Array, options: Options) -> None:
    if (nameless := (names == "") & (totals > 0)).any() and options.missing != "zero":
        titles = " and ".join(map(grid.title, layout.species))
        line = grid.lines[grid.rows[nameless.argmax()]]
        raise UnclearError(
            f"row {line} has an abundance but names no species in column {titles}",
            [Choice({"missing": "zero"}, "to leave such rows out")],
        )


def _drop_rows(columns: Columns, layout: Layout) -> None:
    """Drop the rows that are neither a species nor a sample, now that the layout is known."""
    grid = columns.grid
    if not layout.values:
        _drop_unnamed_individuals(grid, layout)
        return
    if layout.name == "species-rows" and layout.species:
        drop_descriptions(grid, _row_labels(grid, layout), layout.values)
    nameless = not _row_labels(grid, layout)[-1]
    if nameless and sums_the_rest(np.nan_to_num(grid.peek(layout.values))):
        grid.drop_rows(grid.rows == grid.rows[-1], "the sum of the rows above")


def _numbers(grid: Grid, values: list[int], options: Options) -> Numbers:
    if not values:
        return Numbers(np.ones((grid.rows.size, 1)))
    numbers = grid.numbers(values, options.decimal, options.missing)
    if grid.headed and np.isnan(numbers.cells[0]).all() and grid.kinds()[1][0, values].all():
        below = Choice({"skip": int(grid.lines[grid.rows[0]]) - 1}, "if that row is the header")
        raise UnclearError(str(numbers.fault(0, 0)), [below])
    return numbers


def survey(columns: Columns, layout: Layout, options: Options) -> Survey:
    """Return the abundances of the wanted samples by species and sample."""
    grid, transposed = columns.grid, layout.name == "species-columns"
    keep_one_kind(columns, layout, options)
    rank = keep_one_rank(columns, layout, options)
    _drop_rows(columns, layout)
    values, samples, known = _choose_samples(grid, layout, options)
    numbers = _numbers(grid, values, options)
    cells = np.nan_to_num(numbers.cells) if options.apart else numbers.checked()

    headings = np.array([grid.name(c) for c in values], dtype=object)
    names = written = headings if transposed else _row_labels(grid, layout)
    if rank is None:
        names, counted, rank = at_rank(columns, layout, written, options)
        numbers.cells[(slice(None), ~counted) if transposed else ~counted] = 0
    if values and not are_nested(written.tolist()):  # clades are sums of each other
        _check_cells(columns, layout, values, cells, options.layout is None)
    if names is written:
        totals = cells.sum(axis=0 if transposed else 1)
        _check_named(grid, layout, names, totals, options)
        check_not_nested(names, totals)
        if layout.name != "list":
            names = _merged(names, layout.name in ("long", "individuals"), grid.account)
            _warn_of_lumps(names[totals > 0], grid.account)
    _drop_unused(columns, layout)

    if transposed or len(layout.values) > 1 or (options.sample and layout.sample is None):
        entries = Entries.of_matrix(names, samples, numbers, transposed)
    else:
        entries = Entries.of_records(names, None if layout.sample is None else samples, numbers)
    return _described(grid, layout, entries, rank, known)


def _described(
    grid: Grid, layout: Layout, entries: Entries, rank: str, samples: list[str]
) -> Survey:
    titles = " and ".join(map(grid.title, layout.species))
    species = f"column {titles}" if titles else "one for each number or row"
    if layout.name == "species-columns":
        species = f"the names of {len(layout.values)} columns"
    species += "" if rank == "species" else f", at the rank {rank}"
    source = f"column {grid.title(layout.values[0])}" if len(layout.values) == 1 else ""
    return Survey(
        layout.name,
        species,
        source if layout.values else "the number of rows",
        entries,
        grid.account,
        sampled_by="" if layout.sample is None else grid.title(layout.sample),
        rank=rank,
        tallied=not layout.values,
        all_samples=samples,
    )
