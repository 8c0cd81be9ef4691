"""Tables as CSV in which a user's names stay text."""

import csv
import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet takes these for the start of a formula, even in quotes or after blanks.
_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@\uff0d\uff1d\uff0b\uff20]")


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def as_csv(table: "pd.DataFrame") -> bytes:
    """Return a table without its index; text that looks like a formula gets an apostrophe."""
    guarded = table.map(_as_text).rename(columns=_as_text)
    text = guarded.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    # Without the mark, Excel does not take a file for UTF-8.
    return text.encode("ascii" if text.isascii() else "utf-8-sig", "backslashreplace")
