"""From text to rows of cells, and which row is the header."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, pairwise

from validate._reading._advice import Choice, UnclearError, each
from validate._reading._limits import MOST_ROWS, check_cells, check_rows
from validate._reading._names import role
from validate._reading._numbers import is_missing, is_number, is_spoilt, readings

Cells = tuple[str, ...]  # unlike lists, these soon cost the garbage collector nothing
Row = tuple[int, Cells]  # its line in the file, and its cells
ONE_COLUMN = "\x1f"  # a delimiter that no table holds
_LABELS = ("otu", "species", "sample", "name", "index", "time", "taxonomy")


def _runs_on(cells: Cells, delimiter: str, width: int) -> bool:
    """Say whether a cell of several lines has swallowed rows of a table that is `width` wide."""
    for cell in cells:
        head, *inside = cell.split("\n")
        # A lone quote, as is typed for "ditto", opens a cell with the delimiter or a line's end.
        if inside and head.startswith(delimiter) and delimiter != " ":
            return True
        suspect = not head.strip() or len(cells) < width
        for parts in (line.split(delimiter) for line in inside if delimiter in line):
            whole = suspect and len(parts) >= width > 0 and any(map(is_number, parts))
            if whole or is_number(parts[1]):
                return True
    return False


def _rows(text: str, delimiter: str, strict: bool = True) -> Iterator[Row]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line, width = 1, 0
    try:
        for cells in reader:
            # A quote that is never closed takes the last line's end into its cell.
            several = reader.line_num > line or (cells and cells[-1].endswith("\n"))
            if strict and several and _runs_on(tuple(cells), delimiter, width):
                raise csv.Error("it runs on into the next rows")
            if any(map(str.strip, cells)):
                width = len(cells)
                yield line, tuple(cells)
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise ValueError(f"row {line} has an open quote or too long a cell ({error})") from None


def _is_comment(cells: Cells) -> bool:
    first = cells[0].lstrip()
    if not first.startswith("#") or is_spoilt(first):
        return False
    return first.startswith(("# ", "##", "#q2:")) or not any(map(str.strip, cells[1:]))


def _score(text: str, delimiter: str) -> float:
    """Return the share of lines that a delimiter splits alike, if it finds numbers in them."""
    rows = [cells for _, cells in islice(_rows(text, delimiter, False), 300)]
    rows = [cells for cells in rows if not cells[0].startswith("#")] or rows
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    if not widths:
        return 0
    width, count = max(widths.items(), key=lambda item: item[::-1])
    if not any(any(map(is_number, cells[:50])) for cells in rows if len(cells) == width):
        return 0.01 * count / len(rows) * (delimiter != " ")
    # Rows without their last, empty cells still speak for a tab or a semicolon.
    return (widths.total() if delimiter in "\t;" else count) / len(rows)


def _is_one_column(lines: list[str]) -> bool:
    """Say whether the lines hold one number each, with any commas and spaces inside it."""
    numeric = [line[0] != "," and is_number(line.strip('" ')) for line in lines]
    if True not in numeric:
        return False
    first = numeric.index(True)
    head, body = lines[:first], [line.strip() for line in lines[first:]]
    if len(body) < 2 or sum(numeric) < 0.7 * len(body) or first > len(body) + 3:
        return False
    if head and re.match(r",[^,]", head[-1]):
        return False  # pandas leaves its index without a heading
    split = [bool(re.search(r"\d[, ]\d", line)) and line[0] != '"' for line in body]
    if head and any(split) and all(split) and re.search(r"\S *[, ] *\S", head[-1]):
        return "," not in head[-1] and all("," in line for line in body)
    if not all(split):
        return not (head and "," in head[-1].strip(",") and sum(split) > len(split) / 2)
    # Under one heading, only R's row numbers make two columns; counts have no leading zero.
    starts = [re.split("[, ]", line)[0] for line in body]
    padded = any(re.search(r"[, ]0\d", line) for line in body)
    return padded or (bool(head) and starts != [str(k + 1) for k in range(len(starts))])


def _guess_delimiter(text: str, decimal: str | None) -> str:
    start = text[: 2**19]
    if len(text) > len(start):
        # Whole lines only, and at least a few of them however long they are.
        end = len(start)
        for _ in range(3):
            end = text.find("\n", end) + 1 or len(text)
        start = text[:end]
    lines = [line for line in start.split("\n") if line.strip() and line[0] != "#"][:2000]
    if _is_one_column(lines):
        return ONE_COLUMN
    marks = [mark for mark in "\t;,| " if mark in start]
    scores = {mark: _score(start, mark) for mark in marks}
    best = max(scores, key=lambda mark: scores[mark], default=ONE_COLUMN)
    if best == "," == decimal and all(is_number(line) for line in lines[1:]):
        return ONE_COLUMN
    if best == "," and decimal == "." and not any(math.isnan(readings(x).real) for x in lines):
        return ONE_COLUMN
    return best if scores.get(best) else ONE_COLUMN


def trim(text: str, delimiter: str | None, skip: int) -> tuple[str, str | None]:
    """Check a text's size, and blank out the skipped lines and one that states the delimiter."""
    check_rows(text.count("\n"))
    if skip:
        *skipped, rest = text.split("\n", min(skip, MOST_ROWS))
        text = "\n" * len(skipped) + rest * (len(skipped) == skip)
    if pasted := re.fullmatch(r"(\s*)(?:c?\(|\[)([-+\d.eE,\s]*)[)\]]\s*", text):
        text, delimiter = pasted[1] + pasted[2].replace("\n", " "), "," if "," in text else " "
    if hint := re.match(r'(\n*)"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        text, delimiter = f"{hint[1]}\n{text[hint.end() :]}", delimiter or hint[2]
    check_cells(max(map(text.count, "\t;,|" + (delimiter or "")) if text else [0]))
    if delimiter is None and not any(mark in text for mark in "\t;,|"):
        check_cells(text.count(" ") - 2 * text.count("  "))
    return text, delimiter


def _is_prose(cells: Cells, width: int) -> bool:
    """Say whether a row that starts with # is a sentence, cut up by the delimiter."""
    filled = _filled(cells)
    words = max(len(cell.split()) for cell in filled)
    if role(cells[0]) in _LABELS and len(filled) >= width - 1:
        return False
    if any(map(is_number, filled)):
        return len(filled) < width and words > 2
    return len(filled) < width - 1 or (words > 3 and (len(filled) != width or "." in filled[-1]))


def _without_prose(rows: list[Row], dropped: dict[str, str]) -> list[Row]:
    widths = sorted(len(_filled(cells)) for _, cells in rows[:300] if cells[0][:1] != "#")
    if not widths:
        return rows
    usual = widths[len(widths) // 2]
    prose = {line for line, cells in rows if cells[0][:1] == "#" and _is_prose(cells, usual)}
    dropped.update((f"row {line}", "a comment") for line in sorted(prose))
    return [row for row in rows if row[0] not in prose] if prose else rows


def split(
    text: str, delimiter: str | None, decimal: str | None, skip: int, dropped: dict[str, str]
) -> tuple[list[Row], str]:
    """Return the rows that are neither empty nor comments, and the delimiter."""
    text, delimiter = trim(text, delimiter, skip)
    delimiter = delimiter or _guess_delimiter(text, decimal)
    rows: list[Row] = []
    for line, cells in _rows(text, delimiter):
        if "#" in cells[0] and _is_comment(cells):
            # "# OTU ID" over its columns is a header.
            spread = delimiter != " " and len(cells) > 1 and cells[1].strip()
            if rows or not spread or role(cells[0]) not in _LABELS:
                dropped[f"row {line}"] = "a comment"
                continue
        rows.append((line, cells))
    if not rows:
        raise ValueError("the table is empty")
    if "#" in text:
        rows = _without_prose(rows, dropped)
    if delimiter == " ":
        rows = _join_names(rows)
    return rows, delimiter


def _join_names(rows: list[Row]) -> list[Row]:
    """Rejoin unquoted names of several words, in a space-separated table with one number a row."""
    if all(not any(map(is_number, cells[:-1])) for _, cells in rows) and any(
        len(cells) > len(rows[0][1]) or len(cells) != len(rows[-1][1]) for _, cells in rows[1:]
    ):
        return [(line, (" ".join(cells[:-1]), cells[-1])) for line, cells in rows]
    return rows


def _filled(cells: Cells) -> list[str]:
    return [cell.strip() for cell in cells[:2000] if cell.strip()]


def _heads_numbers(rows: list[Row], width: int) -> bool:
    """Say whether a first row that holds numbers is a header of numbered samples or species."""
    line, cells = rows[0]
    if len(rows) < 2 or width < 2:
        return False
    below = [other[0].strip() for _, other in rows[1:20]]
    corner, rest = cells[0].strip(), _filled(cells[1:])
    if corner and not is_number(corner) and role(corner) in _LABELS:
        return True
    if is_number(corner) and len(cells) == len(rows[1][1]) - 1 and not any(map(is_number, below)):
        return True
    if not corner and all(below):
        return True
    if len({cell for cell in _filled(cells)[:200] if role(cell) and not is_missing(cell)}) > 2:
        return True  # such as the ranks of a taxonomy, before numbered samples
    if any(
        role(cell) and not is_missing(cell) and is_number(other)
        for cell, other in zip(cells, rows[1][1], strict=False)
    ):
        return True
    numbers = [int(cell) for cell in rest if cell.isdecimal() and len(cell) < 10]
    dated = len(numbers) == len(rest) == 1 and 1800 <= numbers[0] <= 2100
    if dated and len(corner.split()) > max(len(name.split()) for name in below):
        choices = [Choice({"skip": line}), Choice({"header": False})]
        raise UnclearError(f"row {line} may be a title, or data", choices)
    rising = len(numbers) == len(rest) > 1 and all(a < b for a, b in pairwise(numbers))
    counting = corner in ("0", "1") and numbers == [int(corner) + k + 1 for k in range(len(rest))]
    # pandas and R number the columns of a matrix that has no names.
    counting &= len(cells) == len(rows[1][1]) > 3
    if rising and (counting or not is_number(corner)):
        years = numbers[0] >= 1800 and numbers[-1] <= 2100
        stem = corner.rstrip("0123456789")
        sibling = stem not in ("", corner) and below[0].startswith(stem)
        if (years or len(numbers) > 2) and not sibling:
            raise UnclearError(
                f"row {line} may be a header of numbered columns, or data",
                each("header", [True, False]),
            )
    return False


def find_header(rows: list[Row], header: bool | None) -> tuple[int, bool]:
    """Return how many rows stand above the table, and whether its first row is a header."""
    top = rows[:40]
    sizes = [len(_filled(cells)) for _, cells in top]
    numeric = [any(map(is_number, cells[:200])) for _, cells in top]
    width = sorted(sizes[numeric.index(True) :] if any(numeric) else sizes)
    usual = width[len(width) // 2]
    if header is False:
        return 0, False

    # A title has one cell; R's header over one column of values has one cell too.
    wide = [i for i, size in enumerate(sizes) if size > 1 or numeric[i] or usual == 1]
    first = wide[0] if wide else 0
    known: dict[int, tuple[int, int]] = {}
    for i, (_, cells) in enumerate(top[:-1] if any(numeric) else top[:1]):
        roles = [role(cell) for cell in _filled(cells)[:200] if not is_missing(cell)]
        count = sum(kind is not None for kind in roles)
        late = any(numeric[:i])
        if sizes[i] < usual - 1 or (sizes[i] == 1 < usual) or (late and i > 12):
            continue
        if late:
            # Lines such as "Year,2005" may stand above a header that is plainly one.
            plain = count >= 2 and not numeric[i] and any(numeric[i + 1 :])
            gap = top[i][0] > top[i - 1][0] + 1
            narrow = max(sizes[:i]) <= 2 < sizes[i] and not numeric[i]
            if (plain and (gap or i <= 4)) or narrow:
                known[i] = (count, 0)
        elif not numeric[i] or (roles and roles[0] in _LABELS and role(cells[0])):
            after_gap = i > 0 and top[i][0] > top[i - 1][0] + 1
            if not any(map(is_spoilt, cells[1:])) or count or sizes[i] > 3:
                known[i] = (count, after_gap + (sizes[i] >= usual))
    if usual == 1 and not any(size > 1 for size in sizes[first + 1 :]):
        known = {i: rank for i, rank in known.items() if not is_spoilt(_filled(top[i][1])[0])}
        start = max(known, key=lambda i: (known[i], i), default=0)
        return start, bool(known) or header is True
    if known:
        start = max(known, key=lambda i: known[i])
        if not numeric[start] or header or _heads_numbers(rows[start:], usual):
            return start, True
    if first and usual == 2 and role(lone := _filled(top[first - 1][1])[0]) and len(lone) < 30:
        return first - 1, True
    return first, header or (numeric[first] and _heads_numbers(rows[first:], usual))
