"""A table's cells under their column names, parsed as numbers where they can be."""

import copy
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd

from validate._reading._abundances import Account, Array, listed
from validate._reading._advice import Choice, UnclearError, each
from validate._reading._limits import check_cells, check_rows
from validate._reading._names import key, role
from validate._reading._numbers import all_readings, choose_decimal, is_missing, is_number
from validate._reading._splitting import Cells, Row

_FORMULA = re.compile(r"=[A-Z(\d$]|#[A-Z/0]+[!?]$")
_NO_VALUE = (-99, -999, -9999, -99999)
_PRESENT = ("x", "X", "+")
_DITTO = {*'"\u201c\u201d\u201e\u3003', "''", '-"-', "ditto", "ditto.", "do.", "idem", "as above"}


@dataclass
class Numbers:
    """Cells as abundances. A cell that is none is NaN, and `fault` of its place says why."""

    cells: Array
    fault: Callable[[int, int], ValueError] = ValueError

    def checked(self) -> Array:
        """Return the cells, or refuse the first bad one."""
        if (bad := np.isnan(self.cells)).any():
            raise self.fault(*divmod(int(bad.argmax()), bad.shape[1]))
        return self.cells


def where_true(labels: Array, test: Callable[[str], object]) -> Array:
    """Return which labels pass a test, asking once for each."""
    which, distinct = pd.factorize(labels)
    return np.array([bool(test(label)) for label in distinct], dtype=bool)[which]


def _heads_first(names: list[str], body: list[Cells]) -> bool:
    """Say whether the first heading plainly belongs to the first cell of each row."""
    if role(names[0]) not in ("species", "otu", "name"):
        return False
    top = body[:1000]
    named = names[0].startswith("#") or not any(is_number(cells[0]) for cells in top)
    return named and all(is_number(cells[1]) for cells in top)


def _square(rows: list[Row], header: Cells | None) -> tuple[list[str], list[Cells]]:
    """Return the column names, and rows of the same length."""
    body = [cells for _, cells in rows]
    lengths = np.array([len(cells) for cells in body])
    if header is None:
        width = int(np.median(lengths))
        names = [""] * width
    else:
        names = [" ".join(cell.split()) for cell in header]
        # R's write.table leaves the row names without a heading.
        overhang = [bool("".join(cells[len(names) :]).strip()) for cells in body[:1000]]
        if (lengths == len(names) + 1).all() and all(overhang) and not _heads_first(names, body):
            names.insert(0, "")
        width = len(names)
    check_cells(width * len(body))
    for i in np.flatnonzero(lengths != width).tolist():
        if "".join(body[i][width:]).strip():
            headings = i == 0 and not any(map(is_number, body[i]))
            raise UnclearError(
                f"row {rows[i][0]} has {len(body[i])} cells, but the table has {width} columns; "
                "a cell that holds the delimiter must be quoted",
                [Choice({"skip": rows[i][0] - 1}, "if the table starts there")] * headings,
            )
        body[i] = (body[i] + ("",) * width)[:width]
    return names, body


def _is_plain_list(rows: list[Row], delimiter: str, headed: bool) -> bool:
    """Say whether numbers run along a line or wrap over lines, rather than form a table."""
    if headed:
        return False
    lengths = {sum(bool(cell.strip()) for cell in cells) for _, cells in rows[:1000]}
    if len(rows) == 1:
        return is_number(rows[0][1][0])
    wrapped = len(lengths) > 1 and all(all(map(str.strip, cells[:-1])) for _, cells in rows)
    wrapped &= delimiter == " " or max(lengths) > 2
    return wrapped and all(is_number(cells[0]) for _, cells in rows)


def _encode(body: list[Cells]) -> tuple[Array, Array]:
    """Return each cell's place in an array of texts, and that array, numerals first."""
    cells = np.fromiter(chain.from_iterable(body), object, len(body) * len(body[0]))
    numeral = np.tile([cell[:1].isdigit() for cell in body[len(body) // 2]], len(body))
    texts = np.concatenate([cells[numeral], cells[~numeral]])
    probe = texts[:: texts.size // 50_000 + 1]
    if len(set(probe)) > 0.5 * probe.size:  # real numbers seldom repeat
        places: np.ndarray = np.arange(texts.size, dtype=np.int32)
    else:
        places, texts = pd.factorize(texts)
    codes = np.empty(cells.size, dtype=np.int32)
    codes[numeral], codes[~numeral] = np.split(places, [numeral.sum()])
    return codes.reshape(len(body), -1), texts


class Grid:
    """The body of a table. `rows` and `columns` are the places still in use."""

    def __init__(
        self, heading: Cells | None, rows: list[Row], delimiter: str, account: Account
    ) -> None:
        self.account, self.delimiter, self.headed = account, delimiter, heading is not None
        if not rows:
            raise ValueError("the table has a header but no rows of numbers")
        self._items = _is_plain_list(rows, delimiter, self.headed)
        if self._items:
            check_rows(sum(len(cells) for _, cells in rows))
            rows = [(line, (cell,)) for line, cells in rows for cell in cells if cell.strip()]
        self.names, body = _square(rows, heading)
        self.lines = np.array([line for line, _ in rows])

        self._codes, self._texts = _encode(body)
        self._both = all_readings(self._texts)
        self._numeric = ~(np.isnan(self._both.real) & np.isnan(self._both.imag))
        self._blank, self._missing = np.zeros((2, len(self._texts)), dtype=bool)
        others = np.flatnonzero(~self._numeric)
        self._blank[others] = [not text.strip() for text in self._texts[others]]
        self._missing[others] = [is_missing(text) for text in self._texts[others]]
        # A column of formulas or their errors is one of numbers gone wrong, not of text.
        self._numeric[others] = [bool(_FORMULA.match(text)) for text in self._texts[others]]

        marks = [k for k in others.tolist() if self._texts[k].strip().casefold() in _DITTO]
        self._repeat_dittos(marks)

        self.rows = np.arange(len(body))
        filled = ~self._blank[self._codes].all(axis=0)
        self.columns: list[int] = np.flatnonzero(filled).tolist()
        for column in np.flatnonzero(~filled).tolist():
            if self.names[column]:
                account.dropped[f"column {self.title(column)}"] = "empty"
        if heading:
            self._drop_repeated_headers()

    def fresh(self, account: Account) -> "Grid":
        """Return a copy to drop rows and columns from, which reports to `account`."""
        twin = copy.copy(self)
        twin.account = account
        account.dropped.update(self.account.dropped)
        account.notes += self.account.notes
        return twin

    def _repeat_dittos(self, marks: list[int]) -> None:
        """Put the cell above in place of each ditto mark; `marks` are the places of their texts."""
        if not marks:
            return
        ditto = np.isin(self._codes, marks)
        above = np.where(ditto, 0, np.arange(len(ditto))[:, None])
        source = np.take_along_axis(self._codes, np.maximum.accumulate(above), axis=0)
        ditto &= source != self._codes
        if ditto.any():
            shown = listed(sorted({text.strip() for text in self._texts[self._codes[ditto]]}))
            self.account.notes.append(f"took {shown} to repeat the cell above")
            self._codes = source

    def _drop_repeated_headers(self) -> None:
        named = [c for c in self.columns if self.names[c] and not is_number(self.names[c])][:3]
        again = np.full(self.rows.size, bool(named))
        for column in named:
            if again.any():
                again &= self.labels(column) == self.names[column]
        self.drop_rows(again, "repeats the header")

    def name(self, column: int) -> str:
        """Return a column's name, or its number if it has none."""
        return self.names[column] or str(column + 1)

    def title(self, column: int) -> str:
        """Name a column in a message."""
        return repr(self.names[column][:60]) if self.names[column] else str(column + 1)

    def labels(self, column: int) -> Array:
        """Return a column as text, with its spacing tidied."""
        which, codes = pd.factorize(self._codes[self.rows, column])
        tidy = [" ".join(text.replace("\u200b", "").split()) for text in self._texts[codes]]
        return np.array(tidy, dtype=object)[which]

    def kinds(self) -> tuple[Array, Array]:
        """Return which cells of the rows in use are numbers, and which are words."""
        codes = self._codes[self.rows]
        return self._numeric[codes], ~(self._numeric | self._blank | self._missing)[codes]

    def blanks(self, columns: list[int]) -> Array:
        """Return which cells of some columns are empty."""
        return self._blank[self._codes[self.rows[:, None], columns]]

    def drop_rows(self, which: Array, why: str, labels: Array | None = None) -> None:
        """Stop using some rows, and record why."""
        for i in np.flatnonzero(which).tolist():
            name = f" ({labels[i][:60]!r})" if labels is not None and labels[i] else ""
            self.account.dropped[f"row {self.lines[self.rows[i]]}{name}"] = why
        self.rows = self.rows[~which]
        if not self.rows.size:
            raise ValueError(f"no row of abundances is left (the last was dropped: {why})")

    def drop_columns(self, columns: list[int], why: str) -> None:
        """Stop using some columns, and record why."""
        for column in columns:
            self.account.dropped[f"column {self.title(column)}"] = why
        gone = set(columns)
        self.columns = [column for column in self.columns if column not in gone]

    def find(self, option: str, name: object) -> int:
        """Return the column that an option names, by its name or its number from 1."""
        for same in (str, key):
            found = [c for c in self.columns if same(self.name(c)) == same(name)]
            if len(found) > 1:
                numbers = each(option, [c + 1 for c in found])
                raise UnclearError(f"{option}={name!r} names several columns", numbers)
            if found:
                return found[0]
        numbered = any(text.isdecimal() for text in self.names)
        if str(name).isdecimal() and int(str(name)) - 1 in self.columns and not numbered:
            return int(str(name)) - 1
        raise ValueError(
            f"{option}={name!r} is unknown: the columns are {self.listed(self.columns)}"
        )

    def listed(self, columns: list[int]) -> str:
        """Name some columns in a message."""
        return listed([self.name(c) for c in columns])

    def choices(self, option: str, columns: list[int]) -> list[Choice]:
        """Offer each of some columns for an option."""
        return each(option, [self.names[c] or c + 1 for c in columns])

    def ignore(self, names: Sequence[str], labelled: Iterable[int]) -> list[str]:
        """Drop the columns of these names, and the rows so labelled. Return the names left over."""
        wanted = {key(name): name for name in names}
        unseen = set(wanted) - {key(self.name(c)) for c in self.columns}
        if wanted:
            self.drop_columns([c for c in self.columns if key(self.name(c)) in wanted], "ignored")
        if not self.columns:
            raise ValueError("ignore= leaves no column")
        found: set[str] = set()
        for column in [c for c in labelled if c in self.columns] if unseen else ():
            labels = self.labels(column)
            chosen = where_true(labels, lambda label: key(label) in unseen)
            found.update(map(key, set(labels[chosen])))
            self.drop_rows(chosen, "ignored", labels)
        return [name for folded, name in wanted.items() if folded in unseen - found]

    def peek(self, columns: list[int]) -> Array:
        """Return some columns as numbers to judge them by, with NaN for any other cell."""
        both = self._both[self._codes[self.rows[:, None], columns]]
        return np.where(np.isnan(both.real), both.imag, both.real)

    def numbers(
        self, columns: list[int], decimal: str | None, missing: str, pointed: bool = False
    ) -> "Numbers":
        """Return some columns as abundances. `pointed` formats never group their thousands."""
        codes, lines = self._codes[self.rows[:, None], columns], self.lines[self.rows]
        used = np.flatnonzero(np.bincount(codes.ravel()))

        def where(row: int, place: int) -> str:
            spot = f"row {lines[row]}"
            if self._items:
                spot += f", number {row + 1}"
            elif len(self.names) > 1:
                spot += f", column {self.title(columns[place])}"
            return f"{spot}: {self._texts[codes[row, place]].strip()[:40]!r}"

        def first(i: int) -> str:
            return where(*divmod(int((codes == used[i]).argmax()), len(columns)))

        texts, both, notes = self._texts[used], self._both[used], self.account.notes
        if pointed and not decimal:
            decimal = "," if any("," in text for text in texts[~np.isnan(both.imag)]) else "."
        mark = decimal or choose_decimal(texts, both, self.delimiter, first, notes)
        values = np.zeros(len(self._texts))
        values[used] = both.real if mark == "." else both.imag
        absent = used[self._blank[used] | self._missing[used] | np.isin(values[used], _NO_VALUE)]
        # A matrix without a single zero writes its absences as blanks.
        sparse = len(columns) > 1 and self._blank[absent].all() and values[used].all()
        if absent.size and (missing == "zero" or sparse):
            values[absent] = 0
            count = int(np.isin(codes, absent).sum())
            notes.append(f"took {count} empty or missing cells for zero")
            if ticks := [t for t in self._texts[absent] if t.strip() in _PRESENT]:
                warning = f"took {ticks[0]!r} for zero, though it may mean present but uncounted"
                self.account.warnings.append(warning)

        def fault(row: int, place: int) -> ValueError:
            code = codes[row, place]
            return _fault(where(row, place), self._texts[code], values[code], mark)

        return Numbers(np.where((values >= 0) & (values <= 1e290), values, np.nan)[codes], fault)


def _fault(where: str, text: str, value: float, mark: str) -> ValueError:
    """Say why a cell is no abundance."""
    if value in _NO_VALUE:
        meaning = "if it marks a missing count, to leave those out"
        return UnclearError(f"{where} is negative", [Choice({"missing": "zero"}, meaning)])
    if value < 0:
        return ValueError(f"{where} is negative, so is not an abundance")
    if value > 0:
        return ValueError(f"{where} is too large: change the unit")
    if not text.strip() or is_missing(text):
        meaning = "if such cells mean that the species was absent"
        if text.strip() in _PRESENT:
            meaning = "to leave out what is present but uncounted"
        return UnclearError(f"{where} is not a number", [Choice({"missing": "zero"}, meaning)])
    hint = f" with decimal={mark!r}" if is_number(text) else ""
    if text.startswith("="):
        hint = ": a formula's value is stored only when a spreadsheet program saves it"
    return ValueError(f"{where} is not a number{hint}")
