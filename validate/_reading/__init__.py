"""Reading tables of abundances.

`_source` and `_files` turn a file into text. `_formats` has a reader for each standard format,
and `_guessing` takes any other table. Each gives a `Survey`, which pools samples or parts them.
Whatever is unclear is raised with its choices, and `_advice` tries them.
"""

import os
from typing import TYPE_CHECKING, Any, cast

from validate._reading._abundances import Abundances, AbundancesLike, as_abundances
from validate._reading._options import Names, Options, several

if TYPE_CHECKING:
    import pandas as pd

    from validate._reading._source import Source

__all__ = ["read_abundances"]


def _options(sample: Names | None = None, ignore: Names | None = None, **others: Any) -> Options:
    wanted = several(sample)
    if sample is not None and not wanted:
        raise ValueError("sample is empty: name at least one, or leave it out to pool all")
    return Options(sample=wanted, ignore=several(ignore), **others)


def _is_table(source: object) -> bool:
    return isinstance(source, str | os.PathLike) or any(
        hasattr(source, name) for name in ("read", "itertuples")
    )


def read_abundances(
    path: "Source | pd.DataFrame | AbundancesLike",
    column: str | int | None = None,
    *,
    sample: Names | None = None,
    species: str | int | None = None,
    sample_column: str | int | None = None,
    layout: str | None = None,
    ignore: Names | None = None,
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
    r"""Read one abundance for each species from a table.

    Darwin Core, eBird, Kraken, Bracken, MetaPhlAn, mothur, DADA2 and BIOM files are known by
    their own marks. Any other table may be a list of numbers, species with counts, a long table
    of samples, a list of individuals, or a matrix of sites and species either way round. The
    options are needed only where it is ambiguous, and the error then shows what each choice gives.

    Parameters
    ----------
    path : path, open file, pandas.DataFrame or sequence of numbers
        Delimited text, BIOM, an Excel workbook or R data, possibly compressed. For xls and R
        files, install the extra ``formats``.
    column : str or int, optional
        The column of abundances, by name or by number from 1. By default it is detected.
    sample : str, int or list, optional
        The name of the sample to read, or of several to *pool*, which adds up their abundances.
        A sample is one community, such as a site or a date. By default all are pooled.
    species, sample_column : str or int, optional
        The columns that name the species and the samples, by name or by number from 1. By default
        they are detected.
    layout : {"species-rows", "species-columns", "individuals", "frequencies"}, optional
        The form of the table; by default it is detected. The first two are a matrix with a row,
        or a column, for each species. With ``"individuals"`` each row is one individual. With
        ``"frequencies"`` each row gives the number of species with some abundance.
    ignore : str or list, optional
        Names of columns or rows to leave out.
    missing : {"refuse", "zero"}, default "refuse"
        What to do with an empty cell, ``NA`` or ``n.d.`` among the abundances: raise an error, or
        count it as zero.
    decimal : {".", ","}, optional
        The decimal mark; the other one then separates thousands. By default it is detected.
    delimiter : str, optional
        The one character between cells, such as ``";"``. By default it is detected.
    header : bool, optional
        Whether the first row names the columns. By default it is detected.
    skip : int, default 0
        The number of lines to pass over first.
    encoding : str, optional
        The encoding of the text, such as ``"latin-1"``. By default Unicode is detected, and other
        text is read as Windows-1252, with a note.
    sheet : str, optional
        The name of a workbook's sheet, of an object in an R file, or of a file in a zip archive.
    rank : str, optional
        The taxonomic rank to read, such as ``"genus"``. By default it is species, or the OTUs
        (operational taxonomic units) of a table that has them. Ranks are never added together.
    label : str or float, optional
        The label to read from a mothur table, such as ``"0.03"``; or the kind of quantity, in a
        table that holds several.

    Returns
    -------
    Abundances
        A read-only array of the positive abundances, with their names in ``species``, the
        table's ``samples``, and a ``report`` of what was taken and dropped, with any warnings.

    Raises
    ------
    ValueError
        If a cell is not an abundance, or the table can be read in more than one way.
    theory.RefusalError
        Beyond 256 MiB of text, 5 million rows or 25 million cells; for workbooks, beyond 64 MiB
        unpacked or 2 million cells.

    Examples
    --------
    This table has a column for each of two samples. A file's name would do in place of the text.

    >>> import io, validate
    >>> text = "species,north,south\noak,9,30\nash,4,0\nelm,2,1\n"
    >>> x = validate.read_abundances(io.StringIO(text), layout="species-rows")
    >>> x.species, x.tolist(), x.samples
    (('oak', 'ash', 'elm'), [39, 4, 3], ('north', 'south'))
    >>> validate.read_abundances(io.StringIO(text), sample="south").species
    ('oak', 'elm')
    """
    # Fitting imports this package for its array type, and should not wait for pandas.
    from validate._reading._reader import Reader

    options = _options(
        sample,
        ignore,
        column=column,
        species=species,
        sample_column=sample_column,
        layout=layout,
        missing=missing,
        decimal=decimal,
        delimiter=delimiter,
        header=header,
        skip=skip,
        encoding=encoding,
        sheet=sheet,
        rank=rank,
        label=label,
    )
    if _is_table(path):
        return Reader(cast("Source | pd.DataFrame", path)).pooled(options)
    if any(option is not None for option in (column, sample, species, sample_column, ignore)):
        raise ValueError("a sequence of numbers has no columns or samples to choose from")
    options.refuse("a sequence of numbers", "rank", "label")
    return as_abundances(cast(AbundancesLike, path))


def read_samples(
    source: "Source | pd.DataFrame", **options: Any
) -> dict[str, Abundances | ValueError]:
    """Return each sample's abundances, or the error that says why it is unusable.

    The options are those of `read_abundances`; `sample` keeps some of the samples. A fault of
    the whole table is raised, as is a table without samples.
    """
    from validate._reading._reader import Reader

    if not _is_table(source):
        raise ValueError("a sequence of numbers has no samples: pass a file or a DataFrame")
    chosen = _options(apart=True, **options)
    return Reader(source).apart(chosen)
