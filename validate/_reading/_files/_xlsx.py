"""Excel's xlsx workbooks."""

import io
import zipfile
from collections.abc import Iterable
from typing import Any

from validate._reading._files._stored import check_sheet, check_workbook, choose_sheet, sheet_text

MAGIC = rb"PK\x03\x04"


# The stubs of openpyxl lack parts of its read-only sheets.
def _sheet_rows(sheet: Any) -> list[list[object]]:
    sheet.reset_dimensions()  # the stated size is often wrong
    rows, cells = [], 0
    for row in sheet.iter_rows(values_only=True):
        rows.append(list(row))
        cells += max(len(row), 1)
        check_sheet(cells)
    return rows


def _chosen(book: Any, sheet: str | None, notes: list[str]) -> Any:
    def corner(title: str) -> Iterable[Iterable[object]]:
        book[title].reset_dimensions()
        return book[title].iter_rows(max_row=200, max_col=100, values_only=True)

    titles = [s.title for s in book.worksheets]
    hidden = [s.title for s in book.worksheets if s.sheet_state != "visible"]
    return book[choose_sheet(titles, hidden, sheet, corner, notes)]


def read(data: bytes, sheet: str | None, notes: list[str]) -> str:
    """Return one sheet as tab-separated text."""
    import openpyxl

    from validate._reading._files._sheet import read_markup, unmerge

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise ValueError("this zip archive is no xlsx workbook: unpack it, or save as CSV")
        # zipfile never unpacks more than a member's stated size.
        parts = [m for m in archive.infolist() if not m.filename.startswith("xl/media/")]
        check_workbook(sum(part.file_size for part in parts))
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        chosen = _chosen(book, sheet, notes)
        rows = _sheet_rows(chosen)
        markup = read_markup(archive.read(chosen._worksheet_path))
    notes += markup.notes()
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
    return sheet_text(rows)
