"""What the readers of stored cells share: the choice of a table, and its text."""

import csv
import importlib
import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from theory._numerics.errors import RefusalError
from validate._reading._abundances import listed
from validate._reading._advice import SeveralTablesError, each
from validate._reading._limits import check_bytes

MOST_WORKBOOK_BYTES = 64 * 2**20
MOST_WORKBOOK_CELLS = 2_000_000


def require(library: str, what: str) -> None:
    """Name the extra that holds a missing library."""
    try:
        importlib.import_module(library)
    except ImportError:
        raise ValueError(
            f"reading {what} needs {library}, of nichelab's formats extra: pip install {library}"
        ) from None


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """Give one message for whatever a library raises on a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            yield
    except ValueError:
        raise
    except Exception as error:
        raise ValueError(f"the {what} is damaged or encrypted ({error!s:.100})") from None


def check_workbook(size: int) -> None:
    """Refuse a workbook of too many bytes."""
    if size > MOST_WORKBOOK_BYTES:
        limit = MOST_WORKBOOK_BYTES // 2**20
        raise RefusalError(f"the workbook unpacks to more than {limit} MiB: save it as CSV")


def check_sheet(cells: int) -> None:
    """Refuse a sheet of too many cells."""
    if cells > MOST_WORKBOOK_CELLS:
        raise RefusalError(f"a sheet may span {MOST_WORKBOOK_CELLS:,} cells: save it as CSV")


def find_sheet(titles: Sequence[str], sheet: str) -> str:
    """Return the title that the user's `sheet` stands for."""
    for title in sorted(titles, key=lambda title: title != sheet):
        if title.casefold() == str(sheet).casefold():
            return title
    raise ValueError(f"sheet={sheet!r} is unknown: choose {listed(titles)}")


def choose_sheet(
    titles: list[str],
    hidden: list[str],
    sheet: str | None,
    corner: Callable[[str], Iterable[Iterable[object]]],
    notes: list[str],
) -> str:
    """Return the sheet named, or else the only visible one with numbers in its top `corner`."""
    if sheet is not None:
        chosen = find_sheet(titles, sheet)
    else:
        visible = [title for title in titles if title not in hidden] or titles
        tables = [title for title in visible if _holds_numbers(corner(title))]
        if len(tables) > 1:
            raise SeveralTablesError(
                f"the sheets {listed(tables)} hold numbers", each("sheet", tables)
            )
        chosen = (tables or visible)[0]
    if len(titles) > 1:
        notes.append(f"read the {'hidden ' * (chosen in hidden)}sheet {chosen!r}")
    if others := [title for title in hidden if title != chosen]:
        notes.append(f"passed over hidden sheets: {listed(others)}")
    return chosen


def _holds_numbers(rows: Iterable[Iterable[object]]) -> bool:
    return sum(bool(re.fullmatch(r"[\d., ]+", str(cell))) for row in rows for cell in row) > 1


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        # A fourth decimal keeps a stored 1.234 from looking like a thousands separator.
        text = str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    return "" if value is None else str(value).removesuffix(" 00:00:00")


def sheet_text(rows: list[list[object]]) -> str:
    """Write a sheet's rows at one width, so that a remark beside the table is one more column."""
    if not any(isinstance(value, str) for row in rows for value in row):
        return rows_text(rows)  # perhaps a list that wraps
    for row in rows:
        while row and row[-1] is None:
            row.pop()
    width = max(map(len, rows), default=0)
    check_sheet(width * sum(map(bool, rows)))
    return rows_text(row and row + [None] * (width - len(row)) for row in rows)


def rows_text(rows: Iterable[Iterable[object]]) -> str:
    """Write rows of stored values as tab-separated text."""
    out = io.StringIO()
    writer = csv.writer(out, delimiter="\t", lineterminator="\n")
    for row in rows:
        writer.writerow(map(_cell_text, row))
        check_bytes(out.tell())  # a text that is stored once may fill many cells
    return out.getvalue()
