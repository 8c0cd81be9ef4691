"""Delimited text as the readers of standard formats see it."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from validate._reading._abundances import Account, Array
from validate._reading._grid import Grid, where_true
from validate._reading._limits import check_cells
from validate._reading._names import is_summary, is_total
from validate._reading._numbers import is_number
from validate._reading._options import Options
from validate._reading._splitting import Cells, Row, _rows

_TOP = 40
_NOTHING = ("NA", "nan", "NULL", "\\N", "<NA>")


def term(heading: str) -> str:
    """Return a heading without its namespace, case, spaces and punctuation."""
    bare = re.sub(r"^(?:https?:.*/|dwc:)", "", heading.strip()[:200].lower())
    return re.sub(r"[\W_]", "", bare)


def _top(text: str) -> str:
    """Return the text as far as its first few lines that are neither empty nor comments."""
    end = count = 0
    for _ in range(20_000):
        start, end = end, text.find("\n", end) + 1 or len(text)
        count += text[start:end].lstrip('"')[:1] not in "#\n"
        if count == _TOP or end == len(text):
            break
    return text[:end]


@dataclass
class Text:
    """A text under one delimiter. `unmatched` are the names to ignore that no grid has held."""

    text: str
    delimiter: str | None
    options: Options
    account: Account
    unmatched: Sequence[str] = ()

    def by_each_delimiter(self) -> Iterator["Text"]:
        """Yield the text under the stated delimiter, or under each that it might have."""
        top = _top(self.text)
        for mark in self.delimiter or [mark for mark in "\t,;| " if mark in top]:
            if top.count(mark) < 5_000_000:
                yield replace(self, delimiter=mark)

    @cached_property
    def top(self) -> list[Row]:
        """The first rows, comments among them."""
        return list(_rows(_top(self.text), self.delimiter or "\t", strict=False))

    @cached_property
    def _terms(self) -> list[list[str]]:
        # A header is near the top, though any number of comments may stand above it.
        plain = [i for i, (_, cells) in enumerate(self.top) if cells[0][:1] != "#"]
        last = plain[:12][-1] if plain else len(self.top)
        return [[term(cell) for cell in cells[:400]] for _, cells in self.top[: last + 1]]

    def header(self, test: Callable[[list[str]], object]) -> Row | None:
        """Return the first row whose terms pass a test."""
        found = (row for row, terms in zip(self.top, self._terms, strict=False) if test(terms))
        return next(found, None)

    def _split(self, after: int, headed: bool) -> Iterator[Row]:
        mark, lines = self.delimiter or "\t", self.text.split("\n")[after:]
        check_cells(self.text.count(mark) - 2 * self.text.count("  ") * (mark == " "))
        # GBIF and eBird leave quotation marks as they are, so every tab parts two cells.
        even = mark == "\t" and headed and len({line.count("\t") for line in lines if line}) == 1
        if not even:
            return _rows("\n" * after + "\n".join(lines), mark)
        numbered = enumerate(lines, after + 1)
        return ((number, _tabbed(line)) for number, line in numbered if line.strip())

    def rows(self, after: int, width: int = 0) -> Iterator[Row]:
        """Yield the rows below a line, less comments and remarks. `width` is the header's."""
        for line, cells in self._split(after, width > 0):
            lone = not any(map(str.strip, cells[1:]))
            if cells[0].startswith("#") and (len(cells) < width or not any(map(is_number, cells))):
                self.account.dropped[f"row {line}"] = "a comment"
            elif lone and (len(cells) == 1 or width != 2):
                self.account.dropped[f"row {line} ({cells[0].strip()[:40]!r})"] = "no abundance"
            else:
                yield line, cells

    def grid(self, heading: Cells, rows: list[Row], labels: Sequence[int] = (0,)) -> Grid:
        """Return rows as a grid, less totals and what the user ignores, by their `labels`."""
        grid = Grid(heading, rows, self.delimiter or "\t", self.account)
        first = grid.labels(0)
        margins = where_true(first, lambda s: len(s) > 3 and (is_total(s) or is_summary(s)))
        margins &= np.logical_and.accumulate(margins[::-1])[::-1] & ~margins[0]
        grid.drop_rows(margins, "a total or a summary", first)
        self.unmatched = grid.ignore(self.options.ignore, labels)
        return grid

    def table(self, header: Row, wanted: Callable[[str], object] | None = None) -> "Table":
        """Return the rows under a header, with only the `wanted` terms and the columns named."""
        line, heading = header
        options = self.options
        rows = self.rows(line, len(heading))
        given = [options.column, options.species, options.sample_column, *options.ignore]
        if wanted is None or any(str(name).isdecimal() for name in given):
            return Table(self.grid(heading, list(rows), ()))
        named = {term(str(name)) for name in given if name is not None}
        if not named <= {*map(term, heading)}:  # a name to ignore may stand in any column
            return Table(self.grid(heading, list(rows), range(len(heading))))
        places = [c for c, name in enumerate(heading) if wanted(term(name)) or term(name) in named]
        picked = [
            (line, _pick(line, cells, places, heading)) for line, cells in _aligned(rows, heading)
        ]
        return Table(self.grid(tuple(heading[c] for c in places), picked, ()))


def _aligned(rows: Iterator[Row], heading: Cells) -> Iterator[Row]:
    """Take off the row names that R writes without a heading."""
    named = None
    for line, cells in rows:
        if named is None:
            named = len(cells) == len(heading) + 1 and cells[0].isdecimal() and bool(cells[-1])
        yield line, cells[named:]


def _pick(line: int, cells: Cells, places: list[int], heading: Cells) -> Cells:
    if "".join(cells[len(heading) :]).strip():
        raise ValueError(
            f"row {line} has {len(cells)} cells, but the table has {len(heading)} columns; a cell "
            "that holds the delimiter must be quoted"
        )
    cells += ("",) * (len(heading) - len(cells))
    return tuple(cells[c] for c in places)


def _tabbed(line: str) -> Cells:
    cells = line.split("\t")
    if '"' in line:
        cells = [c[1:-1].replace('""', '"') if c[:1] == c[-1:] == '"' else c for c in cells]
    return tuple(cells)


def fronted(cells: Cells, places: Sequence[int]) -> Cells:
    """Return a row with the cells of some places moved to its front."""
    if list(places) == list(range(len(places))):
        return cells
    cells += ("",) * (max(places) + 1 - len(cells))
    return (*(cells[c] for c in places), *(cell for c, cell in enumerate(cells) if c not in places))


class Table:
    """A grid whose columns are known by their terms."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    def place(self, *terms: str) -> int | None:
        """Return the first of these columns that the table has, and that is not empty."""
        held = {term(self.grid.names[c]): c for c in reversed(self.grid.columns)}
        return next((held[name] for name in terms if name in held), None)

    def texts(self, *terms: str) -> Array:
        """Return the first of these columns as text, with "" for what is missing."""
        column = self.place(*terms)
        return np.full(self.grid.rows.size, "", object) if column is None else self.at(column)

    def at(self, column: int) -> Array:
        """Return a column as text, with "" for what is missing."""
        labels = self.grid.labels(column)
        return np.where(where_true(labels, _NOTHING.__contains__), "", labels)

    def numeric(self, columns: list[int]) -> list[int]:
        """Return those of some columns that hold a number, and drop the rest."""
        numbers = self.grid.kinds()[0].sum(axis=0)
        self.grid.drop_columns([c for c in columns if not numbers[c]], "text")
        return [c for c in columns if numbers[c]]

    def chosen(self, option: str, name: object, *terms: str) -> int | None:
        """Return the column that the user names, or else the first of `terms`."""
        return self.place(*terms) if name is None else self.grid.find(option, name)

    def drop(self, which: Array, what: str) -> None:
        """Stop using some rows, and record how many."""
        if count := int(which.sum()):
            self.grid.account.dropped[f"{count} row{'s' * (count > 1)} of {what}"] = "not counted"
            if count == which.size:
                raise ValueError(f"the table holds only rows of {what}")
            self.grid.rows = self.grid.rows[~which]
