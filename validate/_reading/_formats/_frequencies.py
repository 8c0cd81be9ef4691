"""A table of how many species have each abundance."""

import re
from itertools import permutations

import numpy as np

from validate._reading._abundances import Array
from validate._reading._advice import Choice, UnclearError
from validate._reading._formats._text import term
from validate._reading._grid import Grid, Numbers
from validate._reading._limits import check_rows
from validate._reading._options import Options
from validate._reading._survey import Entries, Survey

_TAXA = "(?:species|spp|taxa|otus|asvs)"
_SPECIES = re.compile(
    rf"(?:number|num|no|nr|n|count|frequency)(?:of)?{_TAXA}|{_TAXA}(?:observed|with.*)"
)
_MAYBE_SPECIES = re.compile(rf"{_TAXA}(?:count|number)?|freq(?:uency)?|richness|s|sn|f|fk|phi")
_ABUNDANCE = re.compile(
    r"(?:number|no|n)?(?:of)?(?:individuals|specimens|reads|abundance|count).*|[nkjrx]"
)


def _numeric(grid: Grid) -> list[int]:
    """Return the columns of numbers, less the row numbers."""
    numbers = grid.kinds()[0].mean(axis=0)
    columns = [c for c in grid.columns if numbers[c] > 0.5]
    return (
        columns[1:] if len(columns) > 2 and grid.headed and not grid.names[columns[0]] else columns
    )


def _has_the_shape(abundances: Array, species: Array) -> bool:
    """Say whether abundances rise from 1, while their numbers of species fall."""
    rising = abundances.size > 3 and (np.diff(abundances) > 0).all()
    return bool(
        rising
        and abundances[abundances > 0][:2].tolist() == [1, 2]
        and species[:2].max() > species[-1]
    )


def _doubt(grid: Grid, counts: int, plain: int) -> UnclearError:
    return UnclearError(
        f"column {grid.title(counts)} may count the species of each abundance",
        [
            Choice({"layout": "frequencies"}, "if it does"),
            Choice({"column": grid.names[plain] or plain + 1}, "if each row is one species"),
        ],
    )


def recognise(grid: Grid) -> tuple[int, int] | None:
    """Return the columns of abundances and of numbers of species, if the table plainly is such."""
    columns = _numeric(grid) if len(grid.columns) <= 6 else []
    bare = len(columns) == 2 and sum(map(bool, grid.names)) <= 2
    for first, second in permutations(columns, 2):
        cells = grid.peek([first, second])
        abundances, species = cells[~np.isnan(cells).any(axis=1)].T
        one, other = term(grid.names[first]), term(grid.names[second])
        steps, shaped = np.diff(abundances), _has_the_shape(abundances, species)
        ordered = bare and ((steps > 0).all() or (steps < 0).all())
        if _SPECIES.fullmatch(other) and _ABUNDANCE.fullmatch(one) and (shaped or ordered):
            return first, second
        if not (shaped and bare and len(grid.columns) <= 2 + grid.headed) or (species % 1).any():
            continue
        # Numbered species have no gaps as a rule, and ids do not repeat.
        gaps = steps[-1] > 1 and np.median(species[species.size // 2 :]) <= 2
        named = _ABUNDANCE.fullmatch(one) and _MAYBE_SPECIES.fullmatch(other)
        if named and (gaps or np.unique(species).size < species.size):
            return first, second
        if named or not grid.headed or (gaps and not re.match(f"{_TAXA}|otu|taxon|id$|rank", one)):
            raise _doubt(grid, second, first if named else second)
    return None


def choose(grid: Grid, options: Options) -> tuple[int, int]:
    """Return the two columns of a table that the user says is of frequencies."""
    free = _numeric(grid)
    first = None if options.column is None else grid.find("column", options.column)
    second = None if options.species is None else grid.find("species", options.species)
    for pattern in (_SPECIES, _MAYBE_SPECIES):
        if second is None:
            second = next(
                (c for c in free if c != first and pattern.fullmatch(term(grid.names[c]))), None
            )
    free = [c for c in free if c not in (first, second)]
    if len(free) > (first is None) + (second is None) and None in (first, second):
        option, what = (
            ("column", "abundances") if first is None else ("species", "numbers of species")
        )
        raise UnclearError(f"several columns could hold the {what}", grid.choices(option, free))
    if len(free) < (first is None) + (second is None):
        raise ValueError("a table of frequencies needs a column of abundances and one of species")
    first = free.pop(0) if first is None else first
    return first, free[0] if second is None else second


def read(grid: Grid, first: int, second: int, options: Options) -> Survey:
    """Give each of a row's species the row's abundance."""
    options.refuse("a table of frequencies", "rank", "label", "sample_column")
    abundances, species = (
        grid.numbers([c], options.decimal, options.missing).checked()[:, 0] for c in (first, second)
    )
    if (odd := species % 1 != 0).any():
        line = grid.lines[grid.rows[odd.argmax()]]
        raise ValueError(f"row {line}: {species[odd][0]:g} is not a whole number of species")
    check_rows(species.sum())
    values = np.repeat(abundances, species.astype(int))[:, None]
    names = np.arange(1, len(values) + 1).astype(str).astype(object)
    entries = Entries.of_records(names, None, Numbers(values))
    counted = f"as many as column {grid.title(second)} says"
    return Survey("frequencies", counted, f"column {grid.title(first)}", entries, grid.account)
