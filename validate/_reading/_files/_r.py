"""R's rds and rda files. They are parsed by rdata, and nothing in them is run."""

import re

from validate._reading._files._stored import require

MAGIC = rb"RD[XAB][23]\r?\n|[XB]\n\0\0\0[\2\3]|B\n[\2\3]\0|A\r?\n[23]\r?\n\d{6}\r?\n"


def read(data: bytes, sheet: str | None, notes: list[str]) -> str:
    """Return one of the file's tables as tab-separated text."""
    require("rdata", "an R file")
    from validate._reading._files._r_parsing import parse
    from validate._reading._files._r_tables import table_text

    start = re.match(rb"(RDX[23]\n)?X\n", data)
    if start is None:
        raise ValueError("the R file is not in R's usual form: save it again with saveRDS(x, file)")
    return table_text(parse(data[start.end() :]), sheet, notes)
