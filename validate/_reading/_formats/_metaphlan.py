"""MetaPhlAn's profiles, and the mpa reports of other programs, with one sample or many.

A row is a clade such as ``k__Bacteria|p__Firmicutes``, and includes the clades below it.
"""

import numpy as np

from validate._reading._formats._profiles import check_options, profile
from validate._reading._formats._text import Table, Text, term
from validate._reading._grid import where_true
from validate._reading._names import role
from validate._reading._numbers import is_number
from validate._reading._ranks import clades_at, is_clade
from validate._reading._splitting import Cells, Row
from validate._reading._survey import Survey

_UNCLASSIFIED = ("unclassified", "unknown")


def _is_row(cells: Cells) -> bool:
    return is_clade(cells[0]) and any(map(is_number, cells[1:50]))


def _heading(above: list[Row], width: int) -> Cells:
    """Return the header among the rows above the first clade, or make one."""
    for _, cells in above:
        if term(cells[0]).startswith("cladename"):
            return cells if any(cells[1:]) else tuple(cells[0].split())
    fitting = [
        c for _, c in above if sum(map(bool, c[1:])) >= max(width - 2, 1) and len(c) >= width - 1
    ]
    plain = [cells for cells in fitting if cells[0][:1] != "#"]
    return plain[0] if plain else fitting[-1] if fitting else ("clade", *[""] * (width - 1))


def read(text: Text) -> Survey | None:
    """Read a profile at one rank."""
    clades = [(line, cells) for line, cells in text.top if _is_row(cells)]
    if not clades or text.delimiter == "|":
        return None
    marked = text.header(lambda terms: terms[0].startswith("cladename"))
    if any(
        "|" in cells[0] and cells[0][1:3] == "__" and not is_clade(cells[0])
        for _, cells in text.top
    ):
        return None
    if not marked and not any("|" in cells[0] for _, cells in clades):
        return None
    start = min(
        line for line, cells in text.top if _is_row(cells) or cells[0].lower() in _UNCLASSIFIED
    )
    width = max(max(c for c, cell in enumerate(cells) if cell.strip()) for _, cells in clades) + 1
    heading = _heading([row for row in text.top if row[0] < start], width)
    if any(role(name) in ("sample", "time") for name in heading[1:4]) and len(heading) < 6:
        return None  # a long table
    table, options = Table(text.grid(heading, list(text.rows(start - 1)))), text.options
    grid = table.grid
    check_options(options, "MetaPhlAn")

    if (single := table.place("relativeabundance")) is not None:
        samples = {single: ""}
        if (reads := table.place("estimatednumberofreadsfromtheclade")) is not None:
            grid.account.notes.append(f"column={grid.names[reads]!r} gives estimated reads instead")
    else:
        numbers, _ = grid.kinds()
        columns = [c for c in grid.columns[1:] if numbers[:, c].any()]
        ids = [
            c
            for c in columns[:2]
            if "taxid" in term(grid.names[c]) or "|" in "".join(grid.labels(c)[:50])
        ]
        totals = [c for c in columns if role(grid.names[c]) == "total" and len(columns) > 1]
        grid.drop_columns(ids + totals, "ids or totals")
        columns = [c for c in columns if c not in ids + totals]
        lone = len(columns) == 1 and not grid.names[columns[0]]
        samples = {c: "" if lone else grid.name(c) for c in columns}

    names = grid.labels(0)
    grid.drop_rows(~where_true(names, is_clade), "unclassified, or no clade", names)
    taxa, rank = clades_at(grid.labels(0).tolist(), options.full_rank)
    table.drop(np.array(taxa) == "", f"other ranks than {rank}")
    return profile(grid, options, "MetaPhlAn", rank, [taxon for taxon in taxa if taxon], samples)
