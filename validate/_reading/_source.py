"""From a file, however it was saved, to text."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO

from validate._reading._files import _xls, _xlsx, _zip
from validate._reading._files._stored import parsing
from validate._reading._limits import MOST_BYTES, check_bytes

# A file's name, or an open file.
Source = str | os.PathLike[str] | IO[str] | IO[bytes]

_PACKED: dict[str, tuple[bytes, Callable[[IO[bytes]], io.BufferedIOBase]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}
_FOREIGN = {
    b"\x89HDF": "HDF5, not a table of text",
    b"%PDF": "a PDF document: save the table as CSV",
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decompress(data: bytes) -> bytes:
    """Undo gzip, bzip2 or xz, within the limit of size."""
    for name, (magic, opener) in _PACKED.items():
        if re.match(magic, data):
            try:
                data = opener(io.BytesIO(data)).read(MOST_BYTES + 1)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise ValueError(f"the {name} file is damaged or cut short ({error})") from None
            check_bytes(len(data))
    return data


def _load(source: Source) -> bytes | str:
    if hasattr(source, "read"):
        data = source.read(MOST_BYTES + 1)
    else:
        path = Path(source).expanduser()
        if path.is_dir():
            raise ValueError(f"{source} is a folder, not a table")
        check_bytes(path.stat().st_size)
        with open(path, "rb") as file:
            data = file.read(MOST_BYTES + 1)
    check_bytes(len(data))
    return decompress(data) if isinstance(data, bytes) else data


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


def unpack(
    data: bytes | str, sheet: str | None, notes: list[str]
) -> tuple[bytes | str, str | None]:
    """Return the table's file out of a zip archive, and `sheet` unless it named that file."""
    if isinstance(data, bytes) and _zip.is_archive(data):
        member, sheet = _zip.extract(data, sheet, notes)
        return decompress(member), sheet
    return data, sheet


def as_text(
    data: bytes | str, encoding: str | None, sheet: str | None, notes: list[str]
) -> tuple[str, bool]:
    """Return a file's text, and whether it was made here, with tabs, from a workbook."""
    for workbook in (_xlsx, _xls):
        if isinstance(data, bytes) and re.match(workbook.MAGIC, data):
            with parsing("workbook"):
                return workbook.read(data, sheet, notes), True
    if sheet is not None:
        raise ValueError(f"sheet={sheet!r} was given, but the file has no sheets")
    if isinstance(data, bytes):
        for magic, what in _FOREIGN.items():
            if data.startswith(magic):
                raise ValueError(f"the file is {what}")
        data = _decode(data, encoding, notes)
    text = data.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError("the file is not text or a workbook: save the table as CSV")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, False


def is_json(text: str) -> bool:
    """Say whether a text starts as a JSON object does."""
    return bool(re.match(r'\s*\{\s*"', text[:200]))


def read_text(
    source: Source,
    encoding: str | None,
    sheet: str | None,
    notes: list[str],
) -> tuple[str, bool]:
    """Return a table's text, and whether it was made here, with tabs, from a workbook."""
    data, sheet = unpack(_load(source), sheet, notes)
    text, stored = as_text(data, encoding, sheet, notes)
    if is_json(text):
        raise ValueError("the file is JSON: save the table as CSV")
    return text, stored
