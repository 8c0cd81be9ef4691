"""What a column's cells say, where its name says nothing or misleads."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from validate._reading._abundances import Array
from validate._reading._advice import Choice, UnclearError
from validate._reading._guessing._columns import Columns
from validate._reading._names import (
    is_catch_all,
    is_sequence,
    key,
    measure_kind,
    measures,
    role,
    style,
)
from validate._reading._options import Options

_FEATURE = re.compile(r";.*;|[a-z]__|^(?i:z?otu|asv)[ ._-]*\d+|^[0-9a-f]{32}$")


def is_code(name: str) -> bool:
    """Say whether a name is a few capitals, as codes for sites and species are."""
    return bool(re.fullmatch(r"[A-Z]{2,4}", name))


def named_alike(name: str, peers: Sequence[str]) -> bool:
    """Say whether a name has the pattern and the length of most of some others."""
    some = peers[:: len(peers) // 200 + 1]
    lengths = [len(peer) for peer in some if style(peer) == style(name)]
    return 2 * len(lengths) >= len(some) > 0 and min(lengths) <= len(name) <= max(lengths)


def _are_years(values: Array) -> bool:
    return values.size > 2 and bool(((values >= 1850) & (values <= 2100) & (values % 1 == 0)).all())


def spread(totals: Array) -> float:
    """Return the standard deviation of the logarithms of the positive totals."""
    return float(np.log(totals[totals > 0]).std()) if (totals > 0).any() else 0.0


def could_be_abundances(values: Array, peers: Array) -> bool:
    """Say whether some numbers could be abundances like their `peers`."""
    values, peers = values[~np.isnan(values)], peers[~np.isnan(peers)]
    if not values.size or not peers.size or values.min() < 0 or _are_years(values):
        return False
    if (values % 1).any() and not (peers % 1).any():
        return False
    steady = values.size > 3 and 0 < values.max() < 1.3 * values.min() and peers.min() == 0
    numbered = values.size > 3 and (np.diff(values) == 1).all()
    return not (steady or numbered or values.min() > 3 * peers.max())


def _is_one_of_them(columns: Columns, column: int, peers: list[int], down: bool) -> bool | None:
    """Say whether a column named as something else is a sample or a species, or None if unclear.

    `down` says that the species are the rows, so that no column can describe the samples.
    """
    grid, kind = columns.grid, columns.roles[column]
    name = grid.names[column]
    alike = named_alike(name, [grid.names[c] for c in peers])
    words = re.findall(r"[^\W\d_]+", name)
    leading, inside = column < peers[0], peers[0] < column < peers[-1]
    if kind == "measure":  # Se_fi or Glycine max, but not Max depth
        short = all(len(word) <= 3 for word in measures(name)) and bool(measures(name))
        if not (alike and short and (max(map(len, words)) <= 3 or not all(map(role, words)))):
            return False
    elif is_code(name) or (alike and max(map(len, words), default=9) <= 3):
        if leading and not down and (kind != "covariate" or not alike):
            return False
        if not alike and (len(name) > 3 or kind in ("index", "total")):
            return False
    elif not (alike and down and kind in ("covariate", "sample", "time")):
        return False
    values, others = grid.peek([column])[:, 0], grid.peek(peers[:500])
    if not could_be_abundances(values, others):
        return False
    if kind == "total":
        return bool((values < np.nan_to_num(others).max(axis=1)).any())
    return True if not (values > 0).all() or (inside and alike) else None


def _keep_lookalikes(columns: Columns, options: Options) -> None:
    """Take back the role of each column of a matrix that has it by a chance of its name."""
    grid, roles = columns.grid, columns.roles
    peers = [c for c in columns.numeric if roles[c] is None]
    named = [c for c in columns.numeric if roles[c] and c != grid.columns[0]]
    if not peers or not named or (len(peers) < 2 and not is_code(grid.names[peers[0]])):
        return
    species = columns.naming_species()
    down = any(columns.distinct(c) > 0.9 * grid.rows.size for c in species)
    counted = any(measure_kind(grid.names[c]) == "count" and len(grid.names[c]) > 3 for c in named)
    if counted or (species and not down):
        return  # a long table
    verdicts = {c: _is_one_of_them(columns, c, peers, down) for c in named}
    unclear = [c for c in named if verdicts[c] is None]
    if unclear and options.layout is None:
        raise UnclearError(
            f"{grid.listed(unclear)} may hold abundances, or something else, as the name suggests",
            [
                Choice({"layout": "species-rows" if down else "species-columns"}, "to keep it"),
                Choice({"ignore": [grid.names[c] for c in unclear]}),
            ],
        )
    if kept := [c for c in named if verdicts[c] is not False]:
        roles.update(dict.fromkeys(kept))
        grid.account.notes.append(
            f"took {grid.listed(kept)} for abundances like those beside them, despite the name"
        )


def _mark_metadata(columns: Columns) -> None:
    """Find what describes the samples among columns named as lineages or numbered OTUs."""
    names = columns.grid.names
    unknown = [c for c in columns.numeric if columns.roles[c] in (None, "measure")]
    others = [c for c in unknown if not _FEATURE.search(names[c])]
    if len(unknown) > 5 and len(others) < 0.3 * len(unknown) and not columns.having("otu"):
        columns.roles.update({c: "covariate" for c in others if not is_catch_all(names[c])})
        columns.roles.update({c: None for c in unknown if _FEATURE.search(names[c])})


def _mark_summaries(columns: Columns) -> None:
    """Find the columns of a matrix that hold each row's sum, or its number of species."""
    grid = columns.grid
    peers = [c for c in columns.numeric if columns.roles[c] is None]
    named = [c for c in columns.numeric if columns.roles[c] == "measure"]
    if len(peers) < 2 or not 0 < len(named) < 10 or grid.rows.size < 2:
        return
    cells = np.nan_to_num(grid.peek(peers))
    for column, values in zip(named, grid.peek(named).T, strict=True):
        if any(np.allclose(values, total.sum(axis=1), 1e-9, 0) for total in (cells, cells > 0)):
            columns.roles[column] = "total"


def _check_group_totals(columns: Columns) -> None:
    """Refuse to drop columns such as ``coho_total`` that are not the sums of their namesakes."""
    grid = columns.grid
    totals = [c for c in columns.numeric if columns.roles[c] == "total"]
    peers = [c for c in columns.numeric if columns.roles[c] in (None, "measure")]
    if any(measure_kind(grid.names[c]) == "count" for c in peers) and columns.naming_species():
        return  # a long table
    groups = {}
    for total in totals[:200]:
        stem = re.sub(r"totals?$", "", key(grid.names[total]))
        if stem and (parts := [c for c in peers if key(grid.names[c]).startswith(stem)]):
            groups[total] = parts
    adding_up = (
        np.allclose(np.nansum(grid.peek(parts), 1), np.nansum(grid.peek([total]), 1), 0.01)
        for total, parts in groups.items()
    )
    if len(groups) > 1 and not all(adding_up):
        others = [grid.names[c] for parts in groups.values() for c in parts]
        raise UnclearError(
            f"the columns {grid.listed([*groups])} are not the sums of those named like them",
            [
                Choice({"ignore": others}, "if the totals are wanted"),
                Choice({"ignore": [grid.names[c] for c in groups]}, "if the others are"),
            ],
        )


def _mark_unnamed_long_table(columns: Columns) -> None:
    """Know the rows of ``site, species, count`` without a header, perhaps with a year.

    The sites come in runs, and species recur from one to another but never within one.
    """
    grid = columns.grid
    *keys, last = grid.columns
    if not 2 <= len(keys) <= 4 or last not in columns.numeric or grid.rows.size < 5:
        return
    *places, species = keys
    size, sites = grid.rows.size, columns.distinct(*places)
    runs = 1 + np.count_nonzero(np.diff(pd.factorize(grid.labels(places[0]))[0]))
    if runs > 0.7 * size or sites > 0.7 * size or columns.distinct(species) == size:
        return
    if species not in columns.text:
        codes = grid.peek([species])
        # In a matrix the last two columns would be alike, and would hold zeros and ones.
        if not (codes % 1 == 0).all() or codes.min() < 1 or columns.distinct(*keys) < 0.98 * size:
            return
        if size < 30 and codes.min() <= np.nanmax(grid.peek([last])):
            return
    elif not all(c in columns.numeric for c in places) and not columns.look_like_species(species):
        return
    # The rows may as well be of ``species, site, count``, but species differ more in their totals.
    counts = np.nan_to_num(grid.peek([last])[:, 0])
    by_site, by_species = (
        np.bincount(pd.factorize(grid.labels(c))[0], counts) for c in (places[0], species)
    )
    if (
        size >= 30
        and not columns.look_like_species(species)
        and spread(by_species) < 1.25 * spread(by_site)
    ):
        return
    roles = {c: columns.roles[c] or "sample" for c in places}
    columns.roles.update(roles | {species: "species", last: "measure"})
    grid.account.notes.append(
        "took the columns, which have no names, for samples, species and counts"
    )


def revise_roles(columns: Columns, options: Options) -> None:
    """Let the cells correct what the names of the columns say."""
    grid = columns.grid
    if not columns.having("otu"):
        for column in columns.text:
            if all(map(is_sequence, grid.labels(column)[:20])):
                columns.roles[column] = "otu"
    unknown = [c for c in columns.numeric if columns.roles[c] is None]
    if 1 < len(columns.numeric) <= 12 and grid.rows.size > 3:
        years = [c for c in unknown if _are_years(grid.peek([c])[:, 0])]
        if len(years) == 1:
            columns.roles[years[0]] = "time"
    if not grid.headed and options.layout is None and options.species is None:
        _mark_unnamed_long_table(columns)
    elif grid.headed and options.column is None and options.layout != "individuals":
        _keep_lookalikes(columns, options)
        _mark_metadata(columns)
        _mark_summaries(columns)
        if options.layout is None:
            _check_group_totals(columns)
