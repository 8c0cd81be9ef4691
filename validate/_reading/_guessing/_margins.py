"""Rows that are no data: totals, summaries, units and footnotes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from validate._reading._abundances import Array, listed
from validate._reading._grid import Grid, where_true
from validate._reading._guessing._content import could_be_abundances, is_code, named_alike
from validate._reading._names import is_summary, is_total, key, role


def _is_statistic(name: str, row: Array, others: Array) -> bool:
    """Say whether a row's numbers bear out its name as a total or a summary of the others."""
    known = ~np.isnan(row) & ~np.isnan(others).all(axis=0)
    row, others = row[known], np.nan_to_num(others[:, known])
    if is_total(name):
        return bool((row >= others.max(axis=0, initial=0)).all())
    statistics = (
        np.mean,
        np.median,
        np.min,
        np.max,
        np.std,
        lambda x, axis: np.std(x, axis, ddof=1),
    )
    return (
        len(others) < 2
        or not could_be_abundances(row, others)
        or any(np.allclose(row, statistic(others, axis=0), 0.02, 0.5) for statistic in statistics)
    )


def _are_codes(grid: Grid, labels: Array, named: Array) -> Array:
    """Return which rows named as summaries are codes like the rest, as SD or MAX may be."""
    peers = pd.unique(labels[~named]).tolist()
    codes = named & where_true(labels, lambda name: is_code(name) and named_alike(name, peers))
    if codes.any():
        cells = grid.peek(grid.columns)
        footer = np.logical_and.accumulate(named[::-1])[::-1]
        for i in np.flatnonzero(codes)[-20:]:
            if (footer[i] or is_total(labels[i])) and (labels == labels[i]).sum() == 1:
                codes[i] = not _is_statistic(labels[i], cells[i], cells[~named])
    return codes


def _drop_summaries(grid: Grid, column: int) -> None:
    labels = grid.labels(column)
    totals, summaries = where_true(labels, is_total), where_true(labels, is_summary)
    if not (totals | summaries).any():
        return
    codes = _are_codes(grid, labels, totals | summaries)
    if codes.any():
        names = listed(pd.unique(labels[codes]).tolist())
        grid.account.notes.append(f"took {names} for codes like the rest, not for summaries")
    totals &= ~codes
    grid.drop_rows(totals, "a total", labels)
    grid.drop_rows((summaries & ~codes)[~totals], "a summary", labels[~totals])


def _drop_remarks(grid: Grid) -> None:
    """Drop the few cells to the right of the table that stand under no heading."""
    numbers, words = grid.kinds()
    beside: list[int] = []
    for column in grid.columns[:0:-1]:
        if grid.names[column] or grid.blanks([column]).mean() < 0.5:
            break
        beside.insert(0, column)
    if not beside or (numbers[:, beside].any() and not grid.headed):
        return
    table = grid.columns[: -len(beside)]
    apart = beside[0] > table[-1] + 1
    if numbers[:, table].any() and (apart or words[:, beside[0]].any()):
        grid.drop_columns(beside, "remarks beside the table")
        grid.drop_rows(np.asarray(grid.blanks(table).all(axis=1)), "only a remark")


def _drop_lone_summaries(grid: Grid) -> None:
    """Drop a column that is named as a summary, and holds one value for the whole table."""
    if grid.rows.size > 2:
        named = [c for c in grid.columns[2:] if is_summary(grid.names[c])]
        lone = [c for c in named if (~grid.blanks([c])).sum() == 1 and not is_code(grid.names[c])]
        if lone:
            grid.drop_columns(lone, "one summary of the table")


def drop_margins(grid: Grid, ignore: Sequence[str]) -> None:
    """Drop what the user set aside, totals, and the notes below and beside the table."""
    unseen = grid.ignore(ignore, ())
    _drop_remarks(grid)
    _drop_lone_summaries(grid)
    numbers, words = grid.kinds()
    labelled = []
    if len(grid.columns) > 1:
        labelled = [c for c in grid.columns[:4] if words[:, c].any()]
        corner = key(grid.labels(grid.columns[0])[0]).strip("-()[]")
        units = corner in ("", "unit", "units", "text", "name") and numbers.any()
        if grid.headed and not numbers[0].any() and units:
            grid.drop_rows(np.arange(grid.rows.size) == 0, "units, or a second header")
            numbers, words = numbers[1:], words[1:]
        # Words under the last number, in the first column alone, are a footnote.
        lone = grid.blanks(grid.columns[1:]).all(axis=1) & words[:, grid.columns[0]]
        lone &= np.logical_and.accumulate(lone[::-1])[::-1] & numbers.any()
        grid.drop_rows(lone, "no abundance; taken for a footnote", grid.labels(grid.columns[0]))
    for column in labelled:
        if role(grid.names[column]) not in ("covariate", "taxonomy") or column == grid.columns[0]:
            _drop_summaries(grid, column)
    texts = [c for c in grid.columns if words[:, c].any()]
    if unknown := grid.ignore(unseen, {*texts, grid.columns[0]}):
        raise ValueError(f"ignore= holds {listed(unknown)}, which names no column or row")


def drop_descriptions(grid: Grid, labels: Array, values: list[int]) -> None:
    """Drop the rows of a matrix that describe its samples, such as their depths."""
    named = where_true(labels, lambda s: len(s) > 2 and role(s) in ("covariate", "time", "sample"))
    if not named.any():
        return
    cells, peers = grid.peek(values), labels[~named].tolist()
    for i in np.flatnonzero(named):
        coded = is_code(labels[i]) or len(labels[i]) == 3
        if coded and named_alike(labels[i], peers) and could_be_abundances(cells[i], cells[~named]):
            named[i] = False
    grid.drop_rows(named, "not a species, by its name", labels)
