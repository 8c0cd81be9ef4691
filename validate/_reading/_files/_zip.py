"""The table inside a zip archive, such as a Darwin Core Archive or a QIIME 2 artifact."""

import io
import re
import zipfile
import zlib
from pathlib import PurePosixPath

from validate._reading._advice import UnclearError, each
from validate._reading._files._stored import find_sheet
from validate._reading._limits import check_bytes

# The names of an archive's table, with the surest first.
_TABLES = (
    r"occurrences?\.(?:txt|csv|tsv)",
    r"ebd_(?!.*_sampling\.).*\.txt(?:\.gz)?",
    r".*\.biom",
    r"(?!readme|citation|rights|licen[cs]e).*\.(?:csv|tsv|txt|tab|xlsx?|shared|rds|rda|rdata|gz)",
)


def is_archive(data: bytes) -> bool:
    """Say whether a file is a sound zip archive, and no workbook."""
    try:
        names = zipfile.ZipFile(io.BytesIO(data)).namelist() if data[:4] == b"PK\x03\x04" else []
    except (zipfile.BadZipFile, NotImplementedError):
        return False
    return bool(names) and not {"xl/workbook.xml", "[Content_Types].xml", "mimetype"} & set(names)


def _only_table(names: list[str]) -> str:
    for pattern in _TABLES:
        found = [name for name in names if re.fullmatch(pattern, PurePosixPath(name).name.lower())]
        if len(found) > 1:
            raise UnclearError("the archive holds several tables", each("sheet", found))
        if found:
            return found[0]
    if len(names) != 1:
        raise ValueError("the zip archive holds no file named as a table: unpack it")
    return names[0]


def extract(data: bytes, sheet: str | None, notes: list[str]) -> tuple[bytes, str | None]:
    """Return the archive's table, and `sheet` if that is left to name a part of it."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if sheet is None or (len(names) == 1 and sheet != names[0]):
            name = _only_table(names)
        else:
            name, sheet = find_sheet(names, sheet), None
        member = archive.getinfo(name)
        check_bytes(member.file_size)
        # zipfile keeps to the size asked for only with these methods.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("the zip archive is compressed in an unusual way: unpack it")
        notes.append(f"read {name!r} from the archive")
        try:
            with archive.open(member) as file:
                return file.read(member.file_size + 1), sheet
        except (zipfile.BadZipFile, RuntimeError, EOFError, zlib.error) as error:
            raise ValueError(f"the zip archive is damaged or encrypted ({error})") from None
