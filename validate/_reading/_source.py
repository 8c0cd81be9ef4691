"""From a file, however it was saved, to text."""

import codecs
import csv
import gzip
import io
import os
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from theory._numerics.errors import RefusalError
from validate._reading._abundances import listed
from validate._reading._limits import SMALLER

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

# A file's name, or an open file.
Source = str | os.PathLike[str] | IO[str] | IO[bytes]

MOST_BYTES = 256 * 2**20
_MOST_WORKBOOK_BYTES = 64 * 2**20
_MOST_WORKBOOK_CELLS = 2_000_000
_BIOM = "export it as text with `biom convert --to-tsv`"
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook: save it as xlsx or CSV",
    b"\x89HDF": f"HDF5; if it is a BIOM table, {_BIOM}",
    b"BZh9": "compressed with bzip2: unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz: unpack it, or use gzip",
    b"%PDF": "a PDF document: save the table as CSV",
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _too_large() -> RefusalError:
    return RefusalError(f"the table is larger than {MOST_BYTES // 2**20} MiB: {SMALLER}")


def _load(source: Source) -> bytes | str:
    if hasattr(source, "read"):
        data = source.read(MOST_BYTES + 1)
    else:
        path = Path(source).expanduser()
        if path.is_dir():
            raise ValueError(f"{source} is a folder, not a table")
        if path.stat().st_size > MOST_BYTES:
            raise _too_large()
        with open(path, "rb") as file:
            data = file.read(MOST_BYTES + 1)
    if isinstance(data, bytes) and data[:2] == b"\x1f\x8b" and len(data) <= MOST_BYTES:
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MOST_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"the gzip file is damaged or cut short ({error})") from None
    if len(data) > MOST_BYTES:
        raise _too_large()
    return data


def _decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    start = data[:4000]
    if encoding is None and start.count(0) > len(start) / 5:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except (LookupError, TypeError):
        raise ValueError(f"encoding={encoding!r} is unknown: try 'utf-8' or 'cp1252'") from None
    except UnicodeError:
        if encoding:
            raise ValueError(f"the file is not {encoding} text: pass its encoding=") from None
    notes.append("not UTF-8, so read as Windows-1252; if names look wrong, pass encoding=")
    # The five bytes that this code page leaves out must still tell names apart.
    return data.decode("cp1252", errors="backslashreplace")


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        # A fourth decimal keeps a stored 1.234 from looking like a thousands separator.
        text = str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    return "" if value is None else str(value).removesuffix(" 00:00:00")


def rows_text(rows: Iterable[Iterable[object]]) -> str:
    """Write rows of stored values as tab-separated text."""
    out = io.StringIO()
    csv.writer(out, delimiter="\t", lineterminator="\n").writerows(
        map(_cell_text, row) for row in rows
    )
    return out.getvalue()


# The stubs of openpyxl lack parts of its read-only sheets.
def _sheet_rows(sheet: Any) -> list[list[object]]:
    sheet.reset_dimensions()  # the stated size is often wrong
    rows, cells = [], 0
    for row in sheet.iter_rows(values_only=True):
        rows.append(list(row))
        cells += max(len(row), 1)
        if cells > _MOST_WORKBOOK_CELLS:
            raise RefusalError(f"a sheet may span {_MOST_WORKBOOK_CELLS:,} cells: save it as CSV")
    return rows


def _choose_sheet(book: Any, sheet: str | None) -> Any:
    if sheet is not None:
        for candidate in book.worksheets:
            if candidate.title.casefold() == str(sheet).casefold():
                return candidate
        raise ValueError(f"sheet={sheet!r} is unknown: choose {listed(book.sheetnames)}")
    visible = [s for s in book.worksheets if s.sheet_state == "visible"]
    tables = []
    for candidate in visible:
        candidate.reset_dimensions()
        head = candidate.iter_rows(max_row=200, max_col=100, values_only=True)
        if sum(bool(re.fullmatch(r"[\d., ]+", str(cell))) for row in head for cell in row) > 1:
            tables.append(candidate)
        if len(tables) > 1:
            titles = listed([s.title for s in visible])
            raise ValueError(f"several sheets hold numbers: pass sheet= as one of {titles}")
    return (tables or visible)[0]


def _sheet_notes(sheets: "Sequence[Worksheet]", chosen: "Worksheet") -> list[str]:
    hidden = [sheet.title for sheet in sheets if sheet.sheet_state != "visible"]
    notes = []
    if len(sheets) > 1:
        notes.append(f"read the {'hidden ' * (chosen.title in hidden)}sheet {chosen.title!r}")
    if others := [title for title in hidden if title != chosen.title]:
        notes.append(f"passed over hidden sheets: {listed(others)}")
    return notes


def _workbook(data: bytes, sheet: str | None, notes: list[str]) -> str:
    import openpyxl

    from validate._reading._sheet import read_markup, unmerge

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise ValueError("this zip archive is no xlsx workbook: unpack it, or save as CSV")
        # zipfile never unpacks more than a member's stated size.
        parts = [m for m in archive.infolist() if not m.filename.startswith("xl/media/")]
        if sum(part.file_size for part in parts) > _MOST_WORKBOOK_BYTES:
            limit = _MOST_WORKBOOK_BYTES // 2**20
            raise RefusalError(f"the workbook unpacks to more than {limit} MiB: save it as CSV")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        chosen = _choose_sheet(book, sheet)
        rows = _sheet_rows(chosen)
        markup = read_markup(archive.read(chosen._worksheet_path))
    notes += _sheet_notes(book.worksheets, chosen) + markup.notes()
    if markup.unsaved:
        # A formula's text stands in for a value that was never computed, so it cannot pass as
        # an empty cell.
        formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[chosen.title]
        rows = [
            [formula if value is None else value for value, formula in zip(*pair, strict=True)]
            for pair in zip(rows, _sheet_rows(formulas), strict=True)
        ]
    if markup.merged:
        unmerge(rows, markup.merged, notes)
    return rows_text(rows)


def read_text(
    source: Source,
    encoding: str | None,
    sheet: str | None,
    notes: list[str],
) -> tuple[str, bool]:
    """Return a table's text, and whether it was made here, with tabs, from a workbook."""
    data = _load(source)
    if isinstance(data, bytes) and data.startswith(b"PK\x03\x04"):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions
                return _workbook(data, sheet, notes), True
        except ValueError:
            raise
        except Exception as error:  # openpyxl passes on whatever its parsers raise
            raise ValueError(f"the workbook is damaged ({error})") from None
    if sheet is not None:
        raise ValueError(f"sheet={sheet!r} was given, but the file is not an xlsx workbook")
    if isinstance(data, bytes):
        for magic, what in _FOREIGN.items():
            if data.startswith(magic):
                raise ValueError(f"the file is {what}")
        data = _decode(data, encoding, notes)
    text = data.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError("the file is not text, gzip or xlsx: save the table as CSV")
    if re.match(r'\s*\{\s*"', text[:200]):
        raise ValueError(f"the file is JSON; if it is a BIOM table, {_BIOM}")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, False
