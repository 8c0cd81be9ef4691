"""mothur's shared files, and its summaries of a taxonomy.

A shared file has a row for each label and group: the label, which is usually the distance at
which reads were clustered, the group, the number of OTUs, and a count for each.
"""

import numpy as np

from validate._reading._abundances import listed
from validate._reading._advice import UnclearError, each
from validate._reading._formats._profiles import check_options, keep_rank, profile
from validate._reading._formats._text import Text, term
from validate._reading._names import key
from validate._reading._numbers import is_number, readings
from validate._reading._options import Options
from validate._reading._ranks import RANKS, told_apart
from validate._reading._splitting import Cells, Row
from validate._reading._survey import Entries, Survey

_MARKS = ["label", "group", "numotus"]


def _is_header(terms: list[str]) -> bool:
    return terms[:2] == _MARKS[:2] and terms[2:3] in (["numotus"], ["numasvs"])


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
    one, other = (text.replace(",", ".") for text in (label, str(wanted)))
    return key(one) == key(other) or (is_number(one) and readings(one).real == readings(other).real)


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
    line, heading = header or (0, (*_MARKS,))
    headings: dict[str, Cells] = {}
    blocks: dict[str, list[Row]] = {}
    for number, cells in text.rows(line):
        if term(cells[0]) == "label":  # each label may have a header of its own
            heading = cells
        elif term(cells[0]) != "total":
            headings.setdefault(cells[0].strip(), _trimmed(heading))
            blocks.setdefault(cells[0].strip(), []).append((number, _trimmed(cells)))
    if not blocks:
        raise ValueError("the table has a header but no rows of numbers")
    label = _choose_label(list(blocks), options)
    rows, heading = blocks[label], headings[label]
    width = max(len(cells) for _, cells in rows)
    for number, cells in rows:
        stated = cells[2].strip() if len(cells) > 2 else ""
        if len(cells) < 4 or (stated != str(len(cells) - 3) and len(cells) != len(heading)):
            raise ValueError(
                f"row {number} has {max(len(cells) - 3, 0)} counts, but its numOtus is {stated!r}"
            )
    heading = (*heading, *(f"Otu{c - 2}" for c in range(len(heading), width)))[:width]
    grid = text.grid(heading, rows, [1])
    text.unmatched = [n for n in text.unmatched if not any(_same(label, n) for label in blocks)]
    otus = [c for c in grid.columns if c > 2]
    names = np.array([grid.names[c] for c in otus], dtype=object)
    numbers = grid.numbers(otus, options.decimal, options.missing)
    entries = Entries.of_matrix(names, grid.labels(1), numbers, transposed=True)
    return Survey("mothur", f"the OTUs of label {label!r}", "", entries, grid.account, "'Group'")


def read_summary(text: Text) -> Survey | None:
    """Read a tax.summary at one rank. Its levels count from the kingdom, which is 1."""
    header = text.header(
        lambda terms: terms[:4] == ["taxlevel", "rankid", "taxon", "daughterlevels"]
    )
    if header is None:
        return None
    table, options = text.table(header), text.options
    grid = table.grid
    check_options(options, "mothur")
    levels = {str(level): rank for level, rank in enumerate(RANKS[1:-1], 1)}
    ranks = np.array([levels.get(level, "") for level in table.texts("taxlevel")], dtype=object)
    deepest = next((rank for rank in reversed(RANKS) if rank in ranks), None)
    rank = keep_rank(table, ranks, options.full_rank or deepest)
    names = ["" if name.endswith("unclassified") else name for name in table.texts("taxon")]
    taxa = told_apart(names, table.texts("rankid").tolist())
    samples = {c: grid.names[c] for c in grid.columns if c > 4} or {4: ""}
    return profile(grid, options, "mothur", rank, taxa, samples)
