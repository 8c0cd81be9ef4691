"""Which way a matrix lies."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from validate._reading._advice import Choice, UnclearError
from validate._reading._guessing._columns import Columns
from validate._reading._guessing._content import spread
from validate._reading._guessing._values import MATRICES, ambiguous
from validate._reading._names import lean, measures


def _look(names: Sequence[str]) -> int:
    """Score how far names look like species: from 4 for long, even codes to -2 for row numbers."""
    names = names[:2000]
    worded = [name for name in names if not re.search(r"\d", name)]
    if len(worded) > 0.8 * len(names):
        length, count = Counter(map(len, worded)).most_common(1)[0]
        even = length > 2 and count > max(0.85 * len(names), 7)
        return 1 if not even else 2 if length < 7 else 4
    if all(name.isdecimal() for name in names) and all(len(name) < 4 for name in names[:9]):
        return -2
    return -1 if len(worded) < 0.2 * len(names) else 0


def _by_content(columns: Columns, values: list[int], labels: list[int]) -> int:
    """Return 1 for species in rows, -1 for columns, and 0 where the cells leave it open.

    The totals of species differ more than those of samples, and most species are often absent.
    The less the look of the names says, the more the totals must.
    """
    grid = columns.grid
    cells = np.nan_to_num(grid.peek(values))
    if min(cells.shape) < 3 or max(cells.shape) < 8 or (cells == 0).mean() < 0.1 or cells.min() < 0:
        return 0
    down, across = spread(cells.sum(axis=1)), spread(cells.sum(axis=0))
    rows = _look(grid.labels(labels[0]).tolist()) if labels else -2
    look = rows - _look([grid.names[c] for c in values]) if grid.headed else 0
    for sign, wide, narrow in ((1, down, across), (-1, across, down)):
        ratio = {4: 0.4, 3: 1.0, 2: 1.25, 1: 2.0, 0: 3.0}.get(min(sign * look, 4), np.inf)
        if min(cells.shape) >= (3 if ratio < 2 else 8) and wide > max(ratio * narrow, 0.3):
            return sign
    return 0


def _check_one_meaning(columns: Columns, values: list[int], species: list[int]) -> None:
    grid = columns.grid
    meanings = Counter(measures(grid.names[c]) if columns.roles[c] else None for c in values)
    if len(meanings) == 1:
        return
    odd = [c for c in values if columns.roles[c]]
    if len(values) > 6 and len(odd) < len(values) / 2:
        raise UnclearError(
            f"the columns {grid.listed(odd)} are named unlike the rest",
            [
                Choice({"ignore": [grid.names[c] for c in odd]}, "if they are no abundances"),
                *(
                    Choice(choice.changes, "to pool all")
                    for choice in MATRICES[: 2 - bool(species)]
                ),
                *grid.choices("column", odd if species else []),
            ],
        )
    raise ambiguous(columns, values, species)


def orientation(columns: Columns, values: list[int], taken: list[int]) -> str:
    """Tell which way a matrix lies from its names, or else from its cells."""
    grid = columns.grid
    species = taken or columns.naming_species()
    _check_one_meaning(columns, values, species)
    names = [grid.names[c] for c in values]
    across = lean(names)
    of_species = bool(taken or columns.having("otu", "species", "taxonomy"))
    of_samples = bool(columns.having("sample", "time"))
    series = len(values) > 4 and len({re.sub(r"\d+", "", name) for name in names}) == 1
    if of_species and of_samples and across >= 0 and not (series and across == 0 and names[0]):
        raise ambiguous(columns, values, species)
    valued = set(values)
    labels = [c for c in grid.columns if c not in valued and columns.roles[c] != "covariate"]
    down = lean(list(grid.labels(labels[0]))) if labels else 0
    if of_species and of_samples:
        down = max(down, 0)
    # Each is positive for species in rows: the headings' word, and the look of the names.
    stated = 1 if of_species else -int(of_samples or (grid.rows.size == 1 and not labels))
    seeming = down - across
    if not stated and not seeming and (seeming := _by_content(columns, values, labels)):
        grid.account.notes.append(
            f"took the {'rows' if seeming > 0 else 'columns'} for the species, by their names "
            "and totals; if that is wrong, pass layout="
        )
    if stated * seeming >= 0 and stated + seeming:
        return "species-rows" if stated + seeming > 0 else "species-columns"
    if len(values) <= 3 and not stated:
        raise ambiguous(columns, values, species)
    some = grid.listed(values[:4])
    problem = f"cannot tell whether the species are the rows or the columns ({some}, ...)"
    raise UnclearError(problem, MATRICES)
