"""What a worksheet holds besides its values: hidden, merged and computed cells."""

import io
import re
from dataclasses import dataclass, field
from typing import cast
from xml.etree import ElementTree

from openpyxl.utils import get_column_letter, range_boundaries

from validate._reading._limits import check_cells
from validate._reading._names import role

Rows = list[list[object]]

_MARKED = re.compile(rb"hidden=.(?:1|true)|mergeCell|[<:]f[ >/]")
# Columns whose numbers are labels, such as a year or the number of a plot.
_LABELS = ("sample", "time", "covariate", "index", "species", "otu", "name")


@dataclass
class Markup:
    """A sheet's hidden columns and rows, merged ranges and doubtful formulas, by address."""

    columns: list[str] = field(default_factory=list)
    rows: list[str] = field(default_factory=list)
    merged: list[str] = field(default_factory=list)
    zeros: list[str] = field(default_factory=list)
    unsaved: list[str] = field(default_factory=list)

    def notes(self) -> list[str]:
        """Return what the report should say of them."""
        remarks = (
            ("read hidden columns like any other: {}", self.columns),
            ("read hidden rows like any other: {}", self.rows),
            (
                "formulas have the stored value 0, which some programs write without computing "
                "them: {}; if in doubt, recalculate and save the workbook",
                self.zeros,
            ),
            ("formulas have no stored value: {}; recalculate and save the workbook", self.unsaved),
        )
        return [text.format(_some(places)) for text, places in remarks if places]


def _some(places: list[str]) -> str:
    return ", ".join(places[:8]) + (f" and {len(places) - 8} more" if len(places) > 8 else "")


def read_markup(xml: bytes) -> Markup:
    """Find in a worksheet's XML what openpyxl's read-only mode passes over."""
    markup, row = Markup(), 0
    if not _MARKED.search(xml):
        return markup
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        tag = element.tag.rpartition("}")[2]
        hidden = element.get("hidden") in ("1", "true")
        if tag == "col" and hidden:
            ends = (get_column_letter(int(element.attrib[end])) for end in ("min", "max"))
            markup.columns.append(":".join(dict.fromkeys(ends)))
        elif tag == "mergeCell":
            markup.merged.append(element.attrib["ref"])
        elif tag == "row":
            row = int(float(element.get("r", row + 1)))
            if hidden:
                markup.rows.append(str(row))
            _find_formulas(element, row, markup)
            element.clear()
    return markup


def _find_formulas(cells: ElementTree.Element, row: int, markup: Markup) -> None:
    space = cells.tag.removesuffix("row")
    for column, cell in enumerate(cells, 1):
        if cell.find(space + "f") is not None:
            place = cell.get("r") or f"{get_column_letter(column)}{row}"
            value = cell.findtext(space + "v")
            if not value:
                markup.unsaved.append(place)
            elif cell.get("t", "n") == "n" and float(value) == 0:
                markup.zeros.append(place)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float)


def _filled(row: list[object]) -> list[int]:
    return [column for column, value in enumerate(row) if value is not None]


def _join_headings(upper: list[object], lower: list[object]) -> None:
    """Make one header of two rows, adding a group's name only where a heading repeats."""
    below = list(lower)
    for column, group in enumerate(upper):
        if below[column] is None:
            lower[column] = group
        elif group not in (None, below[column]) and below.count(below[column]) > 1:
            lower[column] = f"{group} {below[column]}"
        upper[column] = None


def unmerge(rows: Rows, merged: list[str], notes: list[str]) -> None:
    """Give each cell of a merged range the value that it shows.

    A label holds for all the cells that it spans. An abundance is counted once.
    """
    width = max(map(len, rows), default=0)
    check_cells(width * len(rows))
    for row in rows:
        row += [None] * (width - len(row))
    body = next((k for k, row in enumerate(rows) if any(map(_is_number, row))), len(rows))
    headings = [row[:] for row in rows[:body]]
    done: dict[str, list[str]] = {}
    groups = set()
    for name in merged:
        left, top, right, bottom = cast(tuple[int, int, int, int], range_boundaries(name))
        left, top = left - 1, top - 1
        if top >= len(rows) or left >= width or (value := rows[top][left]) is None:
            continue
        across, label = right - left > 1, not _is_number(value)
        if across and label and _filled(rows[top]) == [left] and (top >= body or left == 0):
            # A title, which the reader drops anyway, or the heading of a section.
            if top > body or (top == body - 1 and top and len(_filled(rows[top - 1])) > 1):
                rows[top][left] = None
                done.setdefault("passed over merged headings", []).append(name)
            continue
        label |= not across and any(role(str(row[left] or "?")) in _LABELS for row in headings)
        if across and label and top >= body:
            right = left + 1
        for row in rows[top:bottom]:
            row[left:right] = [value if label else 0] * len(row[left:right])
        rows[top][left] = value
        what = "repeated the labels of merged cells" if label else "counted merged numbers once"
        done.setdefault(what, []).append(name)
        if top < body - 1:
            groups.add(top)
    for top in sorted(groups):
        _join_headings(rows[top], rows[top + 1])
    notes.extend(f"{what}: {_some(names)}" for what, names in done.items())
