"""Excel's old xls workbooks, through xlrd."""

import io
from itertools import islice
from typing import TYPE_CHECKING

from validate._reading._files._stored import (
    check_sheet,
    check_workbook,
    choose_sheet,
    require,
    sheet_text,
)

if TYPE_CHECKING:
    from xlrd.sheet import Cell

MAGIC = rb"\xd0\xcf\x11\xe0|\x09[\x00\x02\x04\x08][\x04-\x10]\x00..[\x05\x10]\x00"


def _value(cell: "Cell", datemode: int) -> object:
    import xlrd

    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
    if cell.ctype == xlrd.XL_CELL_DATE:
        return xlrd.xldate_as_datetime(cell.value, datemode)
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    return None if cell.value == "" else cell.value


def read(data: bytes, sheet: str | None, notes: list[str]) -> str:
    """Return one sheet as tab-separated text."""
    require("xlrd", "an xls workbook")
    import xlrd
    from openpyxl.utils import get_column_letter as letter

    from validate._reading._files._sheet import Markup, unmerge

    check_workbook(len(data))
    book = xlrd.open_workbook(
        file_contents=data,
        logfile=io.StringIO(),
        formatting_info=True,
        on_demand=True,
        ragged_rows=True,
    )
    titles, hidden, corners = book.sheet_names(), [], {}
    for title in titles:  # one in memory at a time
        page = book.sheet_by_name(title)
        hidden += [title] * bool(page.visibility)
        corners[title] = [
            [cell.value for cell in row[:100]] for row in islice(page.get_rows(), 200)
        ]
        book.unload_sheet(title)
    page = book.sheet_by_name(choose_sheet(titles, hidden, sheet, corners.__getitem__, notes))
    check_sheet(sum(map(page.row_len, range(page.nrows))))
    rows = [[_value(cell, book.datemode) for cell in row] for row in page.get_rows()]
    notes += Markup(
        [letter(c + 1) for c, about in sorted(page.colinfo_map.items()) if about.hidden],
        [str(r + 1) for r, about in sorted(page.rowinfo_map.items()) if about.hidden],
    ).notes()
    merged = [
        f"{letter(c + 1)}{r + 1}:{letter(right)}{low}" for r, low, c, right in page.merged_cells
    ]
    if merged:
        unmerge(rows, merged, notes)
    return sheet_text(rows)
