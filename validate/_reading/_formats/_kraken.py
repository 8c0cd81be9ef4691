"""Kraken's reports, with KrakenUniq's and those that KrakenTools combines.

A row holds a percentage, the reads of a clade, the reads assigned to it directly, perhaps two
counts of minimizers, a rank, a taxon's id, and its name. A clade includes all rows below it, so
the clade's reads of the rows of one rank count each read once.
"""

import re

import numpy as np

from validate._reading._formats._profiles import check_options, keep_rank, profile
from validate._reading._formats._text import Table, Text, term
from validate._reading._numbers import is_number, readings
from validate._reading._ranks import rank_named, told_apart
from validate._reading._splitting import Cells
from validate._reading._survey import Survey

_CODE = re.compile(r"[URDKPCOFGS]\d*|-|no rank|unclassified|superkingdom|clade|[a-z]{5,12}")


def _rank_place(cells: Cells) -> int | None:
    """Return where a row of a report has its rank, or None if it is no such row."""
    if len(cells) < 6 or not is_number(cells[0].rstrip("% ")):
        return None
    place = next((c for c in range(1, len(cells) - 2) if not is_number(cells[c])), 0)
    coded = place >= 3 and place % 2 and _CODE.fullmatch(cells[place].strip())
    return place if coded and is_number(cells[place + 1]) else None


def _is_report(rows: list[Cells], place: int) -> bool:
    """Say whether rows of the right kinds of cells also have a report's ranks and numbers."""
    codes = {cells[place].strip() for cells in rows}
    ranked = any(rank_named(code) or code == "U" for code in codes)
    rooted = any(
        cells[-1].strip().lower() in ("root", "unclassified", "bacteria") for cells in rows
    )
    percentages = all(re.search(r"\d[.,]\d\d%?$", cells[0].strip()) for cells in rows)
    inside = all(readings(cells[2]).real <= readings(cells[1]).real for cells in rows)
    return ranked and (rooted or (inside and (percentages or len(codes) > 3)))


def _plain(text: Text) -> Table | None:
    """Return a report that needs no header, under the names of its columns."""
    top = [(line, cells) for line, cells in text.top if cells[0][:1] != "#"]
    found = [(line, cells) for line, cells in top if _rank_place(cells)]
    if not found or len(found) < len(top) - 4:
        return None
    line, first = found[0]
    place = _rank_place(first) or 0
    if any(_rank_place(cells) != place for _, cells in found):
        return None
    if not _is_report([cells for _, cells in found], place):
        return None
    above = [cells for number, cells in text.top if number < line and len(cells) >= place + 3]
    extra: Cells = ("minimizers", "distinct minimizers")[: place - 3]
    if above and term(above[-1][1]) == "totall":
        extra = above[-1][3:place]
    elif place > 5:
        extra = tuple(f"{k // 2 + 1}_{'lvl' if k % 2 else 'all'}" for k in range(place - 3))
    # Pavian's reports give the depth before the name, which may hold the delimiter unquoted.
    start = place + 2 + all(len(c) > place + 3 and c[place + 2].isdecimal() for _, c in found)
    mark = text.delimiter or ""
    rows = [
        (number, (*cells[: place + 2], mark.join(cells[start:]).strip(mark + " ")))
        for number, cells in text.rows(line - 1)
    ]
    heading = ("percentage", "clade reads", "direct reads", *extra, "rank", "taxid", "name")
    return Table(text.grid(heading, rows, [place + 2]))


def read(text: Text) -> Survey | None:
    """Read a report at one rank."""
    header = text.header(lambda terms: {"reads", "taxreads", "rank", "taxname"} <= set(terms))
    if (table := text.table(header) if header else _plain(text)) is None:
        return None
    grid, options = table.grid, text.options
    check_options(options, "Kraken")
    samples = {c: grid.names[c][:-4] for c in grid.columns if grid.names[c].endswith("_all")}
    if not samples and len(options.sample) == 1 and options.column is not None:
        return None  # the user picks the rank's code as if it were a sample
    ranks, names = table.texts("rank"), table.texts("name", "taxname")
    clades = table.place("cladereads", "reads")
    direct = table.place("directreads", "taxreads")
    unclassified = (ranks == "U") | (names == "unclassified")
    reads = np.nan_to_num(grid.peek([direct])[:, 0]) if direct is not None else np.zeros(ranks.size)
    table.drop(unclassified, "unclassified reads")
    rank = keep_rank(table, ranks[~unclassified], options.full_rank)
    if clades is not None:
        above = reads[~unclassified].sum() - np.nansum(grid.peek([clades]))
        grid.account.notes.append(
            f"left out {reads[unclassified].sum():.0f} unclassified reads, and {max(above, 0):.0f} "
            f"not identified to {rank}"
        )
        samples = samples or {clades: ""}
    taxa = told_apart(table.texts("name", "taxname").tolist(), table.texts("taxid").tolist())
    return profile(grid, options, "Kraken", rank, taxa, samples)
