"""MetaPhlAn's profiles, and the mpa reports of other programs, with one sample or many.

A row is a clade such as ``k__Bacteria|p__Firmicutes``, and includes the clades below it.
"""

import re
from dataclasses import replace

import numpy as np

from validate._reading._formats._profiles import check_options, profile
from validate._reading._formats._text import Table, Text, fronted, term
from validate._reading._grid import where_true
from validate._reading._names import is_total, role
from validate._reading._numbers import is_number
from validate._reading._ranks import clades_at, is_clade
from validate._reading._splitting import Cells, Row
from validate._reading._survey import Survey

_UNCLASSIFIED = ("unclassified", "unknown")
_BRIEF_PATH = re.compile(r"[rdkx]_[^\W_][^|]*\|[dkpx]_[^\W_]")
_BRIEF_MARK = re.compile(r'(^"?|\|)([rdkpcofgsx])_(?!_)', re.MULTILINE)


def with_usual_marks(text: Text) -> Text:
    """Return a text with ``d__`` where older Kraken and Bracken scripts wrote ``d_``."""
    if not any(_BRIEF_PATH.match(cells[0]) for _, cells in text.top):
        return text
    return replace(text, text=_BRIEF_MARK.sub(r"\1\2__", text.text))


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


def _clade_place(text: Text) -> int:
    """Return the place of the clades: the first, unless a header or row numbers say otherwise."""
    if header := text.header(lambda terms: "cladename" in terms):
        return [term(cell) for cell in header[1]].index("cladename")
    return int(not text.top[0][1][0] and is_clade("".join(text.top[-1][1][1:2])))


def _samples(table: Table) -> dict[int, str]:
    """Return the columns of abundances, each with its sample's name."""
    grid = table.grid
    if (single := table.place("relativeabundance")) is not None:
        if (reads := table.place("estimatednumberofreadsfromtheclade")) is not None:
            grid.account.notes.append(f"column={grid.names[reads]!r} gives estimated reads instead")
        return {single: ""}
    columns = table.numeric(grid.columns[1:])
    others = [c for c in columns if "taxid" in term(grid.names[c]) or is_total(grid.names[c])]
    others += [c for c in columns[:1] if "|" in "".join(grid.labels(c)[:50])]
    if any(grid.names[c] for c in columns):
        others += [c for c in columns if not grid.names[c]]
    if len(columns) > 1:
        grid.drop_columns(others, "ids or totals")
        columns = [c for c in columns if c not in others]
    return {c: grid.name(c) if len(columns) > 1 else grid.names[c] for c in columns}


def read(text: Text) -> Survey | None:
    """Read a profile at one rank."""
    if not text.top or text.delimiter == "|":
        return None
    place = _clade_place(text)
    top = [(line, fronted(cells, [place])) for line, cells in text.top]
    clades = [cells for _, cells in top if _is_row(cells)]
    paths = [cells[0] for _, cells in top if "|" in cells[0] and cells[0][1:3] == "__"]
    marked = paths or text.header(lambda terms: "cladename" in terms)
    if not (clades and marked and all(map(is_clade, paths))):
        return None
    start = min(line for line, cells in top if _is_row(cells) or cells[0].lower() in _UNCLASSIFIED)
    width = max(c for cells in clades for c, cell in enumerate(cells) if cell.strip()) + 1
    heading = _heading([row for row in top if row[0] < start], width)
    if len(heading) < 6 and any(role(name) in ("sample", "time") for name in heading[1:]):
        return None  # a long table
    options = text.options
    check_options(options, "MetaPhlAn")
    rows = [(line, fronted(cells, [place])) for line, cells in text.rows(start - 1)]
    table = Table(text.grid(heading, rows))
    grid, samples = table.grid, _samples(table)

    names = grid.labels(0)
    grid.drop_rows(~where_true(names, is_clade), "unclassified, or no clade", names)
    taxa, rank = clades_at(grid.labels(0).tolist(), options.full_rank)
    table.drop(np.array(taxa) == "", f"other ranks than {rank}")
    return profile(grid, options, "MetaPhlAn", rank, [taxon for taxon in taxa if taxon], samples)
