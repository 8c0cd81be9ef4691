"""Which columns hold the species, the samples and the abundances."""

import re

import pandas as pd

from validate._reading._advice import Choice, NoAbundancesError, UnclearError
from validate._reading._guessing._columns import Columns, Layout
from validate._reading._guessing._orientation import orientation
from validate._reading._guessing._values import (
    INDIVIDUALS,
    MATRICES,
    are_individuals,
    candidates,
    plain_count,
)
from validate._reading._names import key
from validate._reading._options import Options


def _best_name(columns: Columns, choices: list[int], named: bool, long: bool) -> int:
    """Return the one of several columns that names the species: a name rather than an id."""
    grid = columns.grid
    sizes = {c: columns.distinct(c) for c in choices}
    unique = [c for c in choices if sizes[c] == grid.rows.size and not long]
    alike = unique or [c for c in choices if named and sizes[c] == columns.distinct(*choices)]
    full = [c for c in choices if c in columns.text and not grid.blanks([c]).any()]
    latin = [c for c in full if columns.look_like_species(c)]
    if not unique and len(latin) == 1:
        return latin[0]
    # Beside a genus, a lone column of text may hold epithets.
    texts = [c for c in choices if c in columns.text]
    if not unique and named and len(full) == len(texts) == 1 and not columns.having("taxonomy"):
        return full[0]
    if not alike:
        order = sorted(choices, key=lambda c: c not in latin)
        raise UnclearError("several columns could name the species", grid.choices("species", order))
    return max(alike, key=lambda c: (c in columns.text, c in latin))


def _species(columns: Columns, taken: list[int], long: bool) -> list[int]:
    """Return the column, or the genus and epithet, that names the species of each row."""
    grid, used = columns.grid, set(taken)

    def free(*roles: str | None) -> list[int]:
        return [c for c in columns.having(*roles) if c not in used]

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
    epithets = [c for c in named if c in columns.text] if len(named) > 1 else named
    if (
        len(epithets) == 1
        and genus
        and columns.distinct(*genus, *epithets) > columns.distinct(*epithets)
    ):
        return [genus[0], epithets[0]]
    if long:  # a record's id is no species
        ids = [c for c in ids if re.search("tax|aphia|tsn|name", key(grid.names[c]))]
    choices = named or [c for c in text if not long or columns.roles[c] != "index"] or text
    choices = choices or ids or ranks or ([] if long else free("index"))
    return choices if len(choices) < 2 else [_best_name(columns, choices, bool(named), long)]


def _sample_column(columns: Columns, taken: list[int], needed: bool) -> int | None:
    used = set(taken)
    named = [c for c in columns.having("sample") if c not in used]
    varied = [c for c in named if columns.distinct(c) > 1] or named[:1]
    if needed and len(varied) > 1:
        if unique := [c for c in varied if columns.distinct(c) == columns.grid.rows.size]:
            return unique[0]
        choices = columns.grid.choices("sample_column", varied)
        raise UnclearError("several columns could name the samples", choices)
    others = columns.having("time") + [
        c for c in columns.having("name", None, "index") if c in columns.text
    ]
    return next((c for c in [*varied, *others] if c not in used), None)


def _values(columns: Columns, options: Options, named: list[int], given: list[int]) -> list[int]:
    """Return the columns of abundances, or none if each row is one individual."""
    grid = columns.grid
    if options.layout == "individuals":
        return []
    if options.column is not None:
        return [grid.find("column", options.column)]
    values = candidates(columns, named + given, options.layout is not None)
    species = named or columns.naming_species()
    if options.layout is None and are_individuals(columns, values, species):
        grid.account.notes.append("took each row for one individual, as no column holds counts")
        return []
    if not values:
        if measured := [c for c in columns.having("measure") if len(grid.columns) <= 2 or species]:
            grid.numbers(measured[:1], None, "refuse").checked()  # names the first bad cell
        numeric = [c for c in columns.numeric if c not in species and not columns.counts_up(c)]
        matrices = MATRICES[: 2 - bool(species)] * (len(numeric) > 1)
        recurring = any(columns.distinct(c) < grid.rows.size for c in columns.text + species)
        choices = [*[INDIVIDUALS] * recurring, *matrices, *grid.choices("column", numeric)]
        raise NoAbundancesError("no column is named as an abundance", choices)
    count = (
        plain_count(columns, values, species) if len(values) > 1 and not options.layout else None
    )
    return values if count is None else [count]


def _check_nameless(
    columns: Columns, values: list[int], given: list[int], long: bool, guessed: bool
) -> None:
    """Refuse to take each row for a species where another column may hold their codes."""
    grid, used = columns.grid, {*values, *given}
    others = [c for c in columns.having(None, "name", "index", "taxonomy") if c not in used]
    codes = [c for c in others if 1 < columns.distinct(c) < grid.rows.size]
    problem = "no column names the species"
    if long or not values:
        raise UnclearError(problem, grid.choices("species", codes or others))
    if guessed and len(values) == 1 and 0 < len(codes) < 4 and (grid.peek(codes) > 0).all():
        each_row = Choice({"layout": "species-rows"}, "if each row is one species")
        raise UnclearError(problem, [*grid.choices("species", codes[::-1]), each_row])


def decide(columns: Columns, options: Options) -> Layout:
    """Settle the layout from the options given and the table itself, or list the choices."""
    grid, layout, selecting = columns.grid, options.layout, bool(options.sample) or options.apart
    named = [] if options.species is None else [grid.find("species", options.species)]
    given = (
        [] if options.sample_column is None else [grid.find("sample_column", options.sample_column)]
    )
    values = _values(columns, options, named, given)
    guessed = layout is None and len(values) > 1
    if guessed:
        layout = orientation(columns, values, named)

    if layout == "species-columns":
        if options.column is not None or named:
            raise ValueError(
                "with species in columns, choose with sample=, not column= or species="
            )
        sample = given[0] if given else _sample_column(columns, values, selecting)
        if sample is None:
            sample = next(iter(columns.having("index", "species", "otu")), None)
        return Layout(layout, values, [], sample, guessed)

    long = bool(given or columns.having("sample", "time"))
    named = named or _species(columns, values + given, long)
    if not named and long and layout == "species-rows":
        named = columns.having("sample")[:1]
    if not named:
        _check_nameless(columns, values, given, long, layout is None)
    if len(values) > 1:
        return Layout("species-rows", values, named, None, guessed)
    sample = given[0] if given else _sample_column(columns, values + named, selecting)
    if sample is not None and not (long or options.sample) and named:
        sample = sample if pd.Index(grid.labels(named[-1])).has_duplicates else None
    if sample is not None and columns.roles[sample] == "index" and not given:
        sample = None
    shape = "long" if sample is not None else "table" if named else "list"
    return Layout(shape if values else "individuals", values, named, sample)
