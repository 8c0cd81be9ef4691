"""R's rds and rda files. They are parsed by rdata, and nothing in them is run."""

import re

from validate._reading._files._stored import parsing, require

MAGIC = rb"RD[XAB][23]\r?\n|[XB]\n\0\0\0[\2\3]|B\n[\2\3]\0|A\r?\n[23]\r?\n\d{6}\r?\n"


class RFile:
    """The objects of an R file, parsed once however many of its tables are read."""

    def __init__(self, data: bytes) -> None:
        require("rdata", "an R file")
        from validate._reading._files._r_parsing import parse

        if (start := re.match(rb"(RDX[23]\n)?X\n", data)) is None:
            raise ValueError("the R file is not in R's usual form: save it with saveRDS(x, file)")
        with parsing("R file"):
            self._top = parse(data[start.end() :])

    def text(self, sheet: str | None, notes: list[str]) -> str:
        """Return one table as tab-separated text, under a header."""
        from validate._reading._files._r_tables import table_text

        with parsing("R file"):
            return table_text(self._top, sheet, notes)
