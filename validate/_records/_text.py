"""A trajectory in a text table or a workbook: a row for each time, under any titles and header."""

import dataclasses
from collections import Counter
from itertools import chain

import numpy as np
import pandas as pd

from sim._trajectory.tables import Table, is_replicate, is_time, rises, split_replicates
from theory._core.parameters import choose
from theory._numerics.errors import RefusalError
from validate._reading._limits import SMALLER
from validate._reading._numbers import (
    all_readings,
    choose_decimal,
    is_missing,
    is_number,
    is_spoilt,
)
from validate._reading._source import Source, read_text
from validate._reading._splitting import Cells, Row, split

# The rows among which the table must begin.
TOP = 200
_WORDS = {"true": 1.0, "false": 0.0, "inf": np.inf, "infinity": np.inf}


def _width(cells: Cells) -> int:
    """Count the cells, less the empty ones with which a spreadsheet pads a row."""
    return next((k + 1 for k in reversed(range(len(cells))) if cells[k].strip()), 0)


def _is_word(cell: str) -> bool:
    """Tell whether a cell was not meant for a number. Here x is a name, and no missing value."""
    text = cell.strip()
    return text in ("x", "X") or not (not text or _is_value(text) or is_spoilt(text))


def _is_aside(first: str) -> bool:
    """Tell whether a row that begins with this cell is a comment, or a Markdown fence."""
    return first.startswith(("#", "```")) and not is_spoilt(first)


def _is_value(cell: str) -> bool:
    return is_number(cell) or cell.strip().casefold() in _WORDS


def _words(cells: Cells) -> int:
    return sum(map(_is_word, cells[:TOP]))


def _numbers_columns(cells: Cells, below: Cells) -> bool:
    """Tell whether a row is the header that pandas gives to columns without names."""
    texts = [cell.strip() for cell in cells]
    if not texts[0] and below[0].strip():
        texts = texts[1:]
    elif len(texts) < 3:
        return False
    return texts == [str(k) for k in range(len(texts))]


def _find_body(top: list[Cells]) -> tuple[int, int]:
    """Return the first row of states, and the usual width of those rows."""
    numeric = [cells for cells in top if any(map(_is_value, cells[:TOP]))]
    if not numeric:
        raise ValueError("the table has no rows of numbers")
    width, words = Counter((len(cells), _words(cells)) for cells in numeric).most_common(1)[0][0]
    first = next(k for k, cells in enumerate(top) if (len(cells), _words(cells)) == (width, words))
    if first + 1 < len(top) and _numbers_columns(top[first], top[first + 1]):
        return first + 1, width
    # A first state with a slip in it is no header, and must get its own message.
    while first and len(above := top[first - 1]) >= max(width - 1, 2) and above in numeric:
        headed = first > 1 and len(top[first - 2]) >= width > 2
        if is_time(above[0]) or (_words(above) > words and not headed):
            break
        first -= 1
    return first, width


def _header(above: list[Cells], width: int) -> list[str] | None:
    """Return the names of the columns, if the rows `above` the states hold them."""
    # A row of units may stand between.
    named = [cells for cells in above[-2:] if len(cells) >= width > 1 and any(map(is_time, cells))]
    header = (named or above[-1:] or [()])[0]
    # R leaves its row names without a heading, but one word over two columns is a title.
    if len(header) < width - (width > 2):
        return None
    return [""] * (width - len(header)) + [" ".join(cell.split()) for cell in header]


def _cells(body: list[Row], width: int) -> np.ndarray:
    def fitted(line: int, cells: Cells) -> Cells:
        if len(cells) < width or _width(cells) > width:
            raise ValueError(
                f"line {line} has {_width(cells)} cells, but the table has {width} columns"
            )
        return cells[:width]

    rows = (cells if len(cells) == width else fitted(line, cells) for line, cells in body)
    return np.fromiter(chain.from_iterable(rows), object, len(body) * width).reshape(-1, width)


def _parsed(table: Table, decimal: str | None, delimiter: str) -> Table:
    """Return a table of texts as one of numbers, in which an empty or missing cell is NaN."""
    codes, texts = pd.factorize(table.values.ravel())
    both = all_readings(texts)

    def where(text: int) -> str:
        row, column = divmod(int((codes == text).argmax()), table.values.shape[1])
        return f"{table.row(row)}, {table.column(column)}: {texts[text].strip()[:40]!r}"

    mark = decimal or choose_decimal(texts, both, delimiter, where, [])
    values = both.real if mark == "." else both.imag
    for k in np.flatnonzero(np.isnan(values)).tolist():
        text = texts[k].strip()
        if text.casefold() in _WORDS:
            values[k] = _WORDS[text.casefold()]
        elif text and not is_missing(text):
            hint = f" with decimal={mark!r}" * is_number(text)
            raise ValueError(f"{where(k)} is not a number{hint}")
    return dataclasses.replace(table, values=values[codes].reshape(table.values.shape))


def _without_index(table: Table) -> Table:
    """Take a first column without a name, as pandas and R write it, for times or row numbers."""
    if not table.names or table.names[0] or len(table.names) < 2:
        return table
    index = table.values[:, 0]
    if any(map(is_time, table.names)) or (np.diff(index) == 1).all():
        return table.without(0)
    return table.timed_by(0) if rises(index) else table


def read_table(
    source: Source, decimal: str | None, delimiter: str | None, encoding: str | None
) -> list[Table]:
    """Return the replicates in a table: one, unless a column numbers them."""
    if decimal is not None:
        choose("decimal", decimal, (".", ","))
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"delimiter={delimiter!r} must be one character, such as ',' or a tab")
    try:
        text, stored = read_text(source, encoding, None, [])
        rows, delimiter = split(text, "\t" if stored else delimiter, decimal, 0, {})
    except RefusalError as refusal:
        advice = "save the states as .npy or NetCDF, which have no such limit"
        raise RefusalError(str(refusal).replace(SMALLER, advice)) from None
    if "#" in text or "```" in text:
        rows = [row for row in rows if not _is_aside(row[1][0])]
    top = [cells[: _width(cells)] for _, cells in rows[:TOP]]
    first, width = _find_body(top)
    names = _header(top[:first], width)
    width = len(names) if names else width
    lines = np.array([line for line, _ in rows[first:]])
    cells = _cells(rows[first:], width)
    names = names or _commented_header(text, delimiter, lines[0], width)
    del text, rows
    for column in (k for k, name in enumerate(names or []) if is_replicate(name)):
        cells[:, column] = pd.factorize(cells[:, column])[0].astype(str)
    table = Table(cells, None, names, lines=lines)
    # A column of remarks holds no species; if it should have, their number will be wrong.
    numeric = [k for k in range(width) if not _holds_words(cells[:, k])]
    return split_replicates(_without_index(_parsed(table.keeping(numeric), decimal, delimiter)))


def _holds_words(column: np.ndarray) -> bool:
    return not any(map(_is_value, column[:TOP])) and any(map(_is_word, column[:TOP]))


def _commented_header(text: str, delimiter: str, line: int, width: int) -> list[str] | None:
    """Return the names that `numpy.savetxt` writes as a comment, just above this `line`."""
    above = text.split("\n", line)[line - 2].strip() if line > 1 else ""
    if above.startswith("#"):
        for mark in (delimiter, ",", None):
            names = [name.strip() for name in above.lstrip("# ").split(mark)]
            if len(names) == width and (mark == delimiter != " " or any(map(is_time, names))):
                return names
    return None
