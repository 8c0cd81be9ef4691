"""Last looks at the numbers, for signs that a layout was guessed wrongly."""

from collections import Counter

import numpy as np

from validate._reading._abundances import Array, listed
from validate._reading._advice import Choice, UnclearError
from validate._reading._guessing._columns import Columns, Layout
from validate._reading._guessing._values import ambiguous
from validate._reading._names import lean, like_species, style


def _keep(layout: Layout, meaning: str = "to keep it") -> Choice:
    return Choice({"layout": layout.name if len(layout.values) > 1 else "species-rows"}, meaning)


def sums_the_rest(cells: Array) -> bool:
    """Say whether the last row is the sum of several others."""
    rest = cells[:-1]
    return rest.any(axis=1).sum() > 1 and np.allclose(cells[-1], rest.sum(axis=0), 1e-9, 0)


def check_ends(
    cells: Array, names: Array, what: str, layout: Layout | None, notes: list[str]
) -> None:
    """Refuse a first or last row or column that is too exactly a sum to be one by chance.

    Without a `layout` to doubt, it is only noted.
    """
    for end, step in (("last", 1), ("first", -1)):
        ordered, name = cells[::step], names[::step][-1]
        if not sums_the_rest(ordered):
            continue
        if layout and (ordered[-1].sum() > 200 or np.count_nonzero(ordered[-1]) > 3):
            raise UnclearError(
                f"the {end} {what}, {name!r}, is the sum of the others",
                [Choice({"ignore": [name]}), _keep(layout)],
            )
        notes.append(f"the {end} {what} equals the sum of the others, and was kept")


def check_not_nested(names: Array, totals: Array) -> None:
    """Refuse lineages without marked ranks, in which a row repeats the counts of those below."""
    for mark in "|;":
        below: dict[str, float] = {}
        for name, total in zip(names, totals, strict=True):
            if parent := name.rpartition(mark)[0].strip():
                below[parent] = below.get(parent, 0) + total
        own = dict(zip(names, totals, strict=True)) if below else {}
        nested = [name for name in own if below.get(name)]
        if nested and all(own[name] >= 0.99 * below[name] for name in nested):
            raise UnclearError(
                f"{listed(nested, 3)} seem to hold the sums of lower ranks, so keep one rank",
                [Choice({"ignore": nested})] * (len(nested) <= 20),
            )


def _check_ids(layout: Layout, names: list[str], first: Array) -> None:
    """Refuse a first column that may number the samples of a matrix of species."""
    stranger = lean(names[1:]) > 0 and not like_species(names[0]) and layout.sample is None
    if stranger and first.size > 1 and np.unique(first).size == first.size:
        raise UnclearError(
            f"the column {names[0]!r} may hold sample ids",
            [Choice({"sample_column": names[0]}), _keep(layout, "if it is a species")],
        )


def _check_together(layout: Layout, names: list[str]) -> None:
    """Refuse a few columns that the names of the species part from the rest, as ids would be."""
    start = max(layout.species, default=0)
    apart = [name for c, name in zip(layout.values, names, strict=True) if c < start]
    if all(apart) and 0 < len(apart) < len(names) / 2:
        raise UnclearError(
            f"the columns {listed(apart)} stand apart from the rest, and may be no abundances",
            [Choice({"ignore": apart}), _keep(layout, f"to keep {listed(apart)}")],
        )


def _check_strangers(layout: Layout, names: list[str], cells: Array) -> None:
    """Refuse columns at either end of a matrix that are unlike the rest, and may be covariates."""
    styles, latin = Counter(map(style, names)), lean(names) > 0
    if len(names) < 6 or not (latin or max(styles.values()) > 0.6 * len(names)):
        return
    rare = np.array([styles[style(s)] <= len(names) / 5 and not like_species(s) for s in names])
    full = cells.all(axis=0)
    full &= len(cells) >= 5 and full.mean() <= 0.4
    # Before a row of scientific names, one plain word is doubtful whatever its numbers.
    plain = np.array([latin and name.isalpha() for name in names])
    odd = np.logical_and.accumulate(rare & (full | plain))
    odd |= np.logical_and.accumulate((rare & full)[::-1])[::-1]
    if strangers := [name for name, strange in zip(names, odd, strict=True) if strange]:
        raise UnclearError(
            f"the columns {listed(strangers)} are unlike the rest, and may be no abundances",
            [Choice({"ignore": strangers}), _keep(layout, f"to keep {listed(strangers)}")],
        )


def check_alike(columns: Columns, layout: Layout, cells: Array) -> None:
    """Refuse to pool columns whose numbers suggest that they mean different things."""
    grid, values = columns.grid, layout.values
    names = [grid.names[c] for c in values]
    fractions = np.count_nonzero(cells % 1, axis=0)
    whole = fractions == 0
    # One stray fraction is a slip, and gets a warning.
    stray = fractions.sum() == 1 and len(cells) > 4
    if not stray and 0 < (~whole).sum() < (whole & cells.any(axis=0)).sum() / 2:
        odd = [c for c, fine in zip(values, whole, strict=True) if not fine]
        # Half counts, as in estimates of cover, are scattered among zeros.
        if (fractions[~whole] > len(cells) / 3).any():
            raise UnclearError(
                f"most columns hold counts, but {grid.listed(odd)} hold fractions",
                [
                    Choice({"ignore": [grid.name(c) for c in odd]}),
                    _keep(layout, f"to keep {grid.listed(odd)}"),
                ],
            )
    if layout.name == "species-columns":
        _check_ids(layout, names, cells[:, 0])
    _check_together(layout, names)
    if all(names):
        _check_strangers(layout, names, cells)
    if layout.name == "species-columns":
        return
    coded = all(len(name) == 1 or any(map(str.isdigit, name)) for name in names)
    if coded or lean(names) < 0 or any(columns.roles[c] == "otu" for c in layout.species):
        return
    # Samples of a community have absences, or are many; traits and bounds seldom do.
    absences = (cells == 0).any(axis=0).sum() > 1
    long = bool(layout.species) and columns.distinct(*layout.species) < grid.rows.size
    if long:
        absences = False  # perhaps a long table, one of whose columns numbers the samples
    many = len(values) >= 6 and not (
        long and columns.distinct(*layout.species) < grid.rows.size / 2
    )
    if not many and not (whole.all() and absences and grid.headed):
        raise ambiguous(columns, values, layout.species)
