"""Reading tables of abundances."""

import io
import os
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any, cast

from theory._core.parameters import choose
from validate._reading._abundances import Abundances, AbundancesLike, as_abundances

if TYPE_CHECKING:
    import pandas as pd

    from validate._reading._source import Source

__all__ = ["read_abundances"]


# One name, or several. A number stands for its text.
_Names = str | int | Iterable[str | int]


def _several(value: object) -> list[str]:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [str(item) for item in value]
    return [] if value is None else [str(value)]


def _check_form(delimiter: object, decimal: object, header: object, skip: object) -> None:
    if delimiter is not None and (
        not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n'
    ):
        raise ValueError(f"delimiter={delimiter!r} must be one character, such as ',' or a tab")
    if decimal is not None:
        choose("decimal", decimal, (".", ","))
    if header is not None and not isinstance(header, bool):
        raise ValueError(f"header={header!r} must be True or False; skip= passes over lines")
    if not isinstance(skip, int) or skip < 0:
        raise ValueError(f"skip={skip!r} must be a number of lines, 0 or more")


def _with_index(table: "pd.DataFrame") -> "pd.DataFrame":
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


def read_abundances(
    path: "Source | pd.DataFrame | AbundancesLike",
    column: str | int | None = None,
    *,
    sample: _Names | None = None,
    species: str | int | None = None,
    sample_column: str | int | None = None,
    layout: str | None = None,
    ignore: _Names | None = None,
    missing: str = "refuse",
    decimal: str | None = None,
    delimiter: str | None = None,
    header: bool | None = None,
    skip: int = 0,
    encoding: str | None = None,
    sheet: str | None = None,
    rank: str | None = None,
    label: str | float | None = None,
) -> Abundances:
    """Read one abundance for each species from a table.

    The table may be a list of numbers, species with counts, a long table of samples, a matrix of
    sites and species either way round, or a QIIME or BIOM text export. The options are needed
    only where it is ambiguous, and the error then names the one to pass.

    Parameters
    ----------
    path : path, open file, pandas.DataFrame or sequence of numbers
        CSV, TSV or other delimited text, possibly gzipped, or xlsx.
    column, species, sample_column : str or int, optional
        The columns of abundances, species and samples, by name or by number from 1.
    sample : str, int or list, optional
        The name of the sample to read, or of several to pool. By default all are pooled.
    layout : {"species-rows", "species-columns", "individuals"}, optional
        Which way a matrix lies, or that each row is one individual.
    ignore : str or list, optional
        Names of columns or rows to leave out.
    missing : {"refuse", "zero"}
        What to do with an empty cell, ``NA`` or ``n.d.`` among the abundances.
    decimal : {".", ","}, optional
        The decimal mark; the other one then separates thousands.
    delimiter : str, optional
    header : bool, optional
        Whether the first row names the columns.
    skip : int
        The number of lines to pass over first.
    encoding : str, optional
    sheet : str, optional
        The name of a workbook's sheet.
    rank : str, optional
        The taxonomic rank to read, such as ``"genus"``. By default, species.
    label : str, optional
        The label to read from a mothur table, such as ``"0.03"``.

    Returns
    -------
    Abundances
        A read-only array of the positive abundances, with their names in ``species``, the
        table's ``samples``, and a ``report`` of what was taken and dropped.

    Raises
    ------
    ValueError
        If a cell is not an abundance, or the table can be read in more than one way.
    theory.RefusalError
        Beyond 256 MiB of text, 5 million rows or 25 million cells; for xlsx, beyond 64 MiB
        unpacked or 2 million cells.
    """
    # Fitting imports this package for its array type, and should not wait for pandas.
    from validate._reading._grid import Account, Grid
    from validate._reading._layout import LAYOUTS, Columns, decide, drop_unused
    from validate._reading._limits import check_cells
    from validate._reading._pooling import drop_margins, pool
    from validate._reading._source import read_text, rows_text
    from validate._reading._splitting import split

    if rank is not None or label is not None:
        raise ValueError("rank= and label= do not apply: the table has no ranks or labels")
    choose("missing", missing, ("refuse", "zero"))
    if layout is not None:
        choose("layout", layout, LAYOUTS)
    _check_form(delimiter, decimal, header, skip)
    wanted = _several(sample)
    if sample is not None and not wanted:
        raise ValueError("sample is empty: name at least one, or leave it out to pool all")

    account = Account()
    if hasattr(path, "itertuples"):
        table = cast("pd.DataFrame", path)
        check_cells(table.size)
        table = _with_index(table)
        text, stored, header = rows_text([table.columns, *table.itertuples(False)]), True, True
    elif isinstance(path, str | os.PathLike) or hasattr(path, "read"):
        text, stored = read_text(cast("Source", path), encoding, sheet, account.notes)
    elif any(option is not None for option in (column, sample, species, sample_column, ignore)):
        raise ValueError("a sequence of numbers has no columns or samples to choose from")
    else:
        return as_abundances(path)

    rows, delimiter = split(text, "\t" if stored else delimiter, decimal, skip, account.dropped)
    grid = Grid(rows, delimiter, header, account)
    del text, rows
    drop_margins(grid, _several(ignore))
    columns = Columns(grid)
    chosen = decide(columns, layout, column, species, sample_column, bool(wanted))
    drop_unused(columns, chosen)
    return pool(columns, chosen, wanted, decimal, missing, layout is not None)


def read_samples(
    source: "Source | pd.DataFrame", **options: Any
) -> dict[str, Abundances | ValueError]:
    """Return each sample's abundances, or the error that says why it is unusable.

    The options are those of `read_abundances`; `sample` keeps some of the samples. A fault of
    the whole table is raised, as is a table without samples.
    """
    from validate._reading._source import _load

    data = None if hasattr(source, "itertuples") else _load(cast("Source", source))

    def read(**changes: Any) -> Abundances:
        if data is None:
            return read_abundances(source, **options | changes)
        file = io.StringIO(data) if isinstance(data, str) else io.BytesIO(data)
        return read_abundances(file, **options | changes)

    names = _several(options.get("sample")) or read(missing="zero").samples
    if not names:
        raise ValueError("the table has no samples")
    found: dict[str, Abundances | ValueError] = {}
    for name in names:
        try:
            found[name] = read(sample=name)
        except ValueError as error:
            found[name] = error
    return found
