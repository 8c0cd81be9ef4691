"""From a source to a survey: a standard format if it is one, and otherwise a guess."""

import re
from collections.abc import Hashable
from dataclasses import replace
from typing import cast

import pandas as pd

from validate._reading._abundances import Abundances, Account
from validate._reading._advice import (
    Changes,
    NoAbundancesError,
    SeveralTablesError,
    UnclearError,
    advise,
)
from validate._reading._files import _r
from validate._reading._files._stored import rows_text
from validate._reading._formats import _biom, read_standard
from validate._reading._formats._text import Text
from validate._reading._grid import Grid
from validate._reading._guessing import guess
from validate._reading._limits import check_cells
from validate._reading._options import Options
from validate._reading._source import Source, _load, as_text, is_json, unpack
from validate._reading._splitting import find_header, split, trim
from validate._reading._survey import Survey


def _with_index(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with its index as columns, less the levels that are columns already."""
    repeated: list[Hashable] = [
        level
        for level, name in enumerate(table.index.names)
        if name in list(table.columns)
        and table[name].to_numpy().tolist() == table.index.get_level_values(level).tolist()
    ]
    if len(repeated) == table.index.nlevels:
        return table
    table = table.droplevel(repeated)
    names = [name or "" for name in table.index.names]
    return table.reset_index(names=names, allow_duplicates=True)


class Reader:
    """Loads a source once, and reads it with as many sets of options as advice needs."""

    def __init__(self, source: Source | pd.DataFrame) -> None:
        self._frame = hasattr(source, "itertuples")
        self._data: bytes | str
        if self._frame:
            check_cells(cast(pd.DataFrame, source).size)
            table = _with_index(cast(pd.DataFrame, source))
            self._data = rows_text([table.columns, *table.itertuples(False)])
        else:
            self._data = _load(cast(Source, source))
        # The last text, grid and R file, each under what it depends on.
        self._texts: dict[Hashable, tuple[str, bool, list[str]]] = {}
        self._grids: dict[Hashable, Grid] = {}
        self._r_files: dict[bytes, _r.RFile] = {}

    def pooled(self, options: Options) -> Abundances:
        """Return the abundances of the wanted samples together."""
        try:
            return self._survey(options).pooled(options.sample)
        except UnclearError as error:
            raise self._advised(error, options) from None

    def apart(self, options: Options) -> dict[str, Abundances | ValueError]:
        """Return the abundances of each wanted sample, or why it has none."""
        try:
            return self._survey(options).apart(options.sample)
        except UnclearError as error:
            raise self._advised(error, options) from None

    def _advised(self, error: UnclearError, options: Options) -> ValueError:
        def outcome(changes: Changes) -> str:
            if "ignore" in changes:
                changes = changes | {"ignore": (*options.ignore, *changes["ignore"])}
            return self._survey(replace(options, **changes)).outline(options.sample, options.apart)

        return advise(error, outcome)

    def _survey(self, options: Options) -> Survey:
        """Read the table that the options name, or the only one that could hold abundances."""
        try:
            return self._read(options)
        except SeveralTablesError as error:
            found = []
            for choice in error.choices if len(error.choices) <= 20 else ():
                try:
                    found.append(self._read(replace(options, **choice.changes)))
                except NoAbundancesError:
                    continue
                except ValueError:
                    raise error from None
                if len(found) > 1:
                    break
            if len(found) != 1:
                raise
            return found[0]

    def _read(self, options: Options) -> Survey:
        account = Account()
        data, sheet = unpack(self._data, options.sheet, account.notes)
        if isinstance(data, bytes) and data.startswith(_biom.MAGIC):
            return _biom.read_hdf5(data, replace(options, sheet=sheet), account)
        if options.sheet not in self._texts:
            self._texts = {options.sheet: self._text(data, options.encoding, sheet)}
        text, stored, notes = self._texts[options.sheet]
        account.notes += notes
        if is_json(text):
            return _biom.read_json(text, options, account)
        delimiter = "\t" if stored or self._frame else options.delimiter
        text, delimiter = trim(text, delimiter, options.skip)
        survey = read_standard(Text(text, delimiter, options, account))
        return survey or guess(self._grid(text, delimiter, options).fresh(account), options)

    def _text(
        self, data: bytes | str, encoding: str | None, sheet: str | None
    ) -> tuple[str, bool, list[str]]:
        """Return a file's text, whether it was made here with tabs, and the notes on it."""
        notes: list[str] = []
        if not (isinstance(data, bytes) and re.match(_r.MAGIC, data)):
            self._r_files = {}
            return *as_text(data, encoding, sheet, notes), notes
        if data not in self._r_files:
            self._r_files = {data: _r.RFile(data)}
        return self._r_files[data].text(sheet, notes), True, notes

    def _grid(self, text: str, delimiter: str | None, options: Options) -> Grid:
        form = (options.sheet, options.skip, options.header, options.decimal, delimiter)
        if form not in self._grids:
            account = Account()
            rows, delimiter = split(text, delimiter, options.decimal, 0, account.dropped)
            header = self._frame or options.header
            start, headed = (0, True) if self._r_files else find_header(rows, header)
            for line, cells in rows[:start]:
                account.dropped[f"row {line} ({cells[0].strip()[:40]!r})"] = "above the table"
            heading = rows[start][1] if headed else None
            self._grids = {form: Grid(heading, rows[start + headed :], delimiter, account)}
        return self._grids[form]
