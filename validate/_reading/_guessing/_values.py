"""Which columns of a free-form table hold the abundances."""

import numpy as np

from validate._reading._advice import Choice, UnclearError, each
from validate._reading._guessing._columns import Columns
from validate._reading._names import key, like_species, measure_kind, tags_individuals

INDIVIDUALS = Choice({"layout": "individuals"}, "if each row is one individual")
_ABUNDANCES = {"count", "tally", "amount", "share"}
MATRICES = each("layout", ["species-rows", "species-columns"])


def candidates(columns: Columns, taken: list[int], matrix: bool) -> list[int]:
    """Return the columns that may hold abundances; `matrix` is the user's word that it is one."""
    grid = columns.grid
    free = [c for c in columns.numeric if c not in taken]
    signs = [c for c in free if key(grid.names[c]) in ("#", "no", "no.", "nr", "nr.")]
    if signs and not columns.having("measure", "total") and columns.naming_species():
        last = signs[-1]  # a count, unless it numbers the rows or the species
        species = columns.naming_species()[0]
        codes = columns.distinct(last) == columns.distinct(last, species) and grid.rows.size > 30
        if last > species and len(free) < 8 and not (codes or columns.counts_up(last)):
            columns.roles[last] = "measure"
    values = [c for c in free if columns.roles[c] in (None, "measure")]
    first = grid.columns[0]
    if len(values) > 1 and values[0] == first and grid.headed:
        names = [grid.names[c] for c in values]
        stem = names[0].rstrip("0123456789")
        kin = like_species(names[0]) or (stem != names[0] and names[1].startswith(stem))
        named = columns.roles[first] and names[0].lower() not in ("number", "num", "n")
        if grid.rows.size > 2 and columns.counts_up(first) and not kin and not named:
            columns.roles[first] = "index"
            values.remove(first)
    totals = [c for c in free if columns.roles[c] == "total"]
    if totals and (not values or (len(values) == 1 and columns.roles[values[0]] == "measure")):
        return sorted(values + totals)
    if matrix and not values:
        values = [c for c in free if columns.roles[c] == "covariate"]  # samples X, Y and Z
    # R calls a lone column x, and pandas may leave it unnamed.
    return values or [c for c in free[-1:] if grid.names[c].lower() in ("x", "", "no", "no.")]


def ambiguous(columns: Columns, values: list[int], species: list[int]) -> UnclearError:
    """Return the error for several columns, of which one or all may hold the abundances."""
    grid = columns.grid
    values = values + [
        c for c in columns.having("total") if c in columns.numeric and c not in values
    ]
    kinds = {c: _kind(columns, c) for c in values}
    order = ("count", "tally", "amount", "share", None, "weight", "trait", "statistic")
    choices = grid.choices("column", sorted(values, key=lambda c: order.index(kinds[c])))
    others = []
    if _repeat(columns, species) and not _ABUNDANCES & set(kinds.values()):
        others.append(INDIVIDUALS)
    # Different measures are no samples, and to pool them would be wrong.
    if len({kinds[c] for c in values if columns.roles[c] != "total"}) == 1:
        others.append(Choice({"layout": "species-rows"}, "if all are samples"))
        if not species or len(values) > 5:
            others.append(Choice({"layout": "species-columns"}, "if all are species"))
    if not grid.headed and len(grid.columns) < 6:  # perhaps a long table, with codes for species
        codes = [c for c in values[:-1] if _repeat(columns, [c])]
        others[:0] = [Choice({"column": values[-1] + 1, "species": c + 1}) for c in codes]
    if len(grid.columns) == 2 and grid.delimiter == "," and not grid.headed:
        others.append(Choice({"decimal": ","}, "if the commas are decimal marks"))
        others.append(Choice({"decimal": "."}, "if they separate thousands"))
    problem = f"several columns could hold the abundances, {grid.listed(values)}"
    return UnclearError(problem, choices[:5] + others + choices[5:])


def _kind(columns: Columns, column: int) -> str | None:
    named = columns.roles[column] in ("measure", "total")
    return (measure_kind(columns.grid.names[column]) or "tally") if named else None


def _repeat(columns: Columns, species: list[int]) -> bool:
    """Say whether species recur, as they do in a long table, beyond a few listed twice."""
    size = columns.grid.rows.size
    return any(columns.distinct(c) < min(size, 0.9 * size + 1) for c in species) and (
        columns.distinct(*species) < size
    )


def _total_of_parts(columns: Columns, counts: list[int], unknown: list[int]) -> int | None:
    """Return the count that is the sum of others, such as those of stops or of the sexes."""
    grid = columns.grid
    for total in counts[:10]:
        named = [c for c in counts if c != total and "total" not in grid.names[c].lower()]
        series = [c for c in unknown if grid.names[c][-1:].isdigit()]
        for parts in (named, series, named + unknown):
            agree = np.nansum(grid.peek(parts), axis=1) == grid.peek([total])[:, 0]
            if len(parts) > 1 and agree.mean() > 0.95:
                return total
    return None


def plain_count(columns: Columns, values: list[int], species: list[int]) -> int | None:
    """Return the one of several columns that is plainly the abundance of a row's species."""
    if not species:
        return None
    totals = [c for c in columns.having("total") if c in columns.numeric and c not in values]
    kinds = {c: _kind(columns, c) for c in values + totals}

    def of(*wanted: str | None) -> list[int]:
        return [c for c, kind in kinds.items() if kind in wanted]

    long, counts = _repeat(columns, species), of("count", "tally")
    if long and (total := _total_of_parts(columns, counts, of(None))) is not None:
        return total
    # Many columns with absences are samples, or the stops of a route, whatever stands beside them.
    absences = (np.nan_to_num(columns.grid.peek(of(None))) == 0).any(axis=0).sum()
    if absences > (4 if long else 1):
        return None
    unknown = [c for c in of(None) if not columns.is_design(c)]
    if len(of("count")) == 1 and (long or not of("amount", "weight", "tally")):
        return of("count")[0]
    # A name such as n or Total wins only where nothing else could be the count.
    rivals = (
        [c for c in unknown if columns.may_be_counts(c)]
        if long
        else unknown + of("amount", "weight")
    )
    if len(counts) == 1 and not rivals:
        brief = (
            len(columns.grid.names[counts[0]]) <= 6
            or "abund" in columns.grid.names[counts[0]].lower()
        )
        return counts[0] if brief or not of("amount") else None
    rest = of("amount", "share") + unknown
    return rest[0] if long and not counts and len(rest) == 1 and not of("trait") else None


def are_individuals(columns: Columns, values: list[int], species: list[int]) -> bool:
    """Say whether each row is one individual, and refuse if it may be so or not."""
    grid = columns.grid
    kinds = {c: _kind(columns, c) for c in values}
    counted = {_kind(columns, c) for c in columns.having("measure", "total")}
    if not grid.headed or not species or counted & _ABUNDANCES:
        return False
    tagged = any(tags_individuals(grid.names[c]) for c in grid.columns)
    marked = tagged or any(key(grid.names[c]) == "sex" for c in grid.columns)
    measured = marked or "trait" in kinds.values()
    if values and not measured:
        return False
    unknown = [c for c in values if kinds[c] is None and not columns.is_design(c)]
    unknown = [
        c for c in unknown if columns.may_be_counts(c) or not (tagged or columns.counts_up(c))
    ]
    if not measured:  # an area or a number may be the abundance, whatever its name suggests
        named = [c for c in columns.having("covariate", "index") if c in columns.numeric]
        unknown = [c for c in named if columns.may_be_counts(c) or "area" in key(grid.names[c])]
    repeat = _repeat(columns, species)
    # Within one sample, a table of abundances lists a species once.
    twice = columns.distinct(*species, *columns.having("sample", "time")) < 0.9 * grid.rows.size
    if repeat and not unknown and (twice or marked):
        return True
    if not values or (unknown and not repeat):
        return False
    raise UnclearError(
        f"no column is named as an abundance, and {grid.listed(values)} may describe individuals",
        [INDIVIDUALS, *grid.choices("column", unknown + [c for c in values if c not in unknown])],
    )
