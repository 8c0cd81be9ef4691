"""mothur's shared files, and its summaries of a taxonomy.

A shared file has a row for each label and group: the label, which is usually the distance at
which reads were clustered, the group, the number of OTUs, and a count for each.
"""

import re

import numpy as np

from validate._reading._abundances import listed
from validate._reading._advice import UnclearError, each
from validate._reading._formats._profiles import check_options, keep_rank, profile
from validate._reading._formats._text import Table, Text, fronted, term
from validate._reading._names import is_total, key
from validate._reading._numbers import is_number, readings
from validate._reading._options import Options
from validate._reading._ranks import RANKS, told_apart
from validate._reading._splitting import Cells, Row
from validate._reading._survey import Entries, Survey

_MARKS = ("label", "group", "numotus")
_SUMMARY = ("taxlevel", "rankid", "taxon", "daughterlevels", "total")


def _is_header(terms: list[str]) -> bool:
    return {"label", "group"} <= set(terms) and bool({"numotus", "numasvs"} & set(terms))


def _trimmed(cells: Cells) -> Cells:
    return cells[: max(c for c, cell in enumerate(cells) if cell.strip()) + 1]


def _has_no_header(text: Text, place: int = 2) -> bool:
    """Say whether each row states its own number of OTUs, as in old versions."""
    rows = [_trimmed(cells) for _, cells in text.top]
    labelled = all(cells[0] == "unique" or cells[0].startswith(("0.", "0,")) for cells in rows)
    return (
        bool(rows)
        and labelled
        and all(len(c) > 3 and c[place] == str(len(c) - place - 1) for c in rows)
    )


def _same(label: str, wanted: object) -> bool:
    one, other = (key(text).replace(",", ".") for text in (label, str(wanted)))
    return one == other or (is_number(one) and readings(one).real == readings(other).real)


def _choose_label(labels: list[str], options: Options) -> str:
    left = [label for label in labels if not any(_same(label, name) for name in options.ignore)]
    if options.label is not None:
        left = [label for label in labels if _same(label, options.label)]
        if not left:
            raise ValueError(f"label={options.label!r} is unknown: choose {listed(labels, 20)}")
    if len(left) != 1:
        problem = f"the table repeats its samples under the labels {listed(labels, 20)}"
        raise UnclearError(problem, each("label", sorted(labels, key=lambda x: x != "0.03")))
    return left[0]


def _blocks(text: Text, header: Row) -> dict[str, tuple[Cells, list[Row]]]:
    """Return each label's header and rows, with the label, group and number in front."""
    terms = [term(cell).replace("asvs", "otus") for cell in header[1]]
    places = [terms.index(mark) for mark in _MARKS]
    places += [0] * (terms[0] == "")  # R's row numbers
    heading = fronted(header[1], places)
    blocks: dict[str, tuple[Cells, list[Row]]] = {}
    for line, written in text.rows(header[0]):
        cells = _trimmed(fronted(written, places))
        if term(cells[0]) == "label":  # each label may have a header of its own
            heading = cells
        elif term(cells[0]) != "total":
            blocks.setdefault(cells[0].strip(), (_trimmed(heading), []))[1].append((line, cells))
    if not blocks:
        raise ValueError("the table has a header but no rows of numbers")
    return blocks


def _fitted(heading: Cells, rows: list[Row]) -> Cells:
    """Return a header as wide as a label's rows, once they agree with it or with their numOtus."""
    counted = sum(bool(re.search(r"\d", name)) for name in heading[3:])
    for line, cells in rows:
        stated, found = "".join(cells[2:3]).strip(), max(len(cells) - 3, 0)
        if not found or (
            readings(stated).real != found and not counted <= found <= len(heading) - 3
        ):
            raise ValueError(f"row {line} has {found} counts, but its numOtus is {stated!r}")
    width = max(len(cells) for _, cells in rows)
    return (*heading, *(f"Otu{c - 2}" for c in range(len(heading), width)))[:width]


def read_shared(text: Text) -> Survey | None:
    """Read the groups under one label."""
    header, options = text.header(_is_header), text.options
    if header is None and not _has_no_header(text):
        if text.header(lambda terms: terms[:2] == ["label", "numotus"]) or _has_no_header(text, 1):
            raise ValueError("this is a mothur list or rabund file: convert it with make.shared")
        return None
    options.refuse("a mothur shared file", "rank", "column", "species")
    if options.layout != "species-columns":
        options.refuse("a mothur shared file", "layout")
    blocks = _blocks(text, header or (0, _MARKS))
    label = _choose_label(list(blocks), options)
    heading, rows = blocks[label]
    grid = text.grid(_fitted(heading, rows), rows, [1])
    text.unmatched = [n for n in text.unmatched if not any(_same(other, n) for other in blocks)]
    otus = [c for c in grid.columns if c > 2 and grid.names[c] and not is_total(grid.names[c])]
    otus = Table(grid).numeric(otus)
    names = np.array([grid.names[c] for c in otus], dtype=object)
    numbers = grid.numbers(otus, options.decimal, options.missing)
    entries = Entries.of_matrix(names, grid.labels(1), numbers, transposed=True)
    return Survey("mothur", f"the OTUs of label {label!r}", "", entries, grid.account, "'Group'")


def read_summary(text: Text) -> Survey | None:
    """Read a tax.summary at one rank. Its levels count from the kingdom, which is 1."""
    if (header := text.header(lambda terms: set(_SUMMARY) <= set(terms))) is None:
        return None
    table, options = text.table(header), text.options
    grid = table.grid
    check_options(options, "mothur")
    levels = dict(enumerate(RANKS[1:-1], 1))
    depths = [readings(level).real for level in table.texts("taxlevel")]
    ranks = np.array([levels[int(d)] if d in levels else "" for d in depths], dtype=object)
    deepest = next((rank for rank in reversed(RANKS) if rank in ranks), None)
    rank = keep_rank(table, ranks, options.full_rank or deepest)
    names = ["" if name.endswith("unclassified") else name for name in table.texts("taxon")]
    taxa = told_apart(names, table.texts("rankid").tolist())
    groups = table.numeric([c for c in grid.columns if term(grid.names[c]) not in ("", *_SUMMARY)])
    total = {c: "" for c in grid.columns if term(grid.names[c]) == "total"}
    return profile(grid, options, "mothur", rank, taxa, {c: grid.names[c] for c in groups} or total)
