"""What taxonomic profiles share: rows at several ranks, of which one is read."""

from collections.abc import Sequence

import numpy as np

from validate._reading._abundances import Array
from validate._reading._formats._text import Table
from validate._reading._grid import Grid
from validate._reading._options import Options
from validate._reading._ranks import choose_rank, rank_named
from validate._reading._survey import Entries, Survey


def check_options(options: Options, layout: str) -> None:
    """Refuse the options that could only misread a profile."""
    options.refuse(f"{layout} files", "label")
    if options.layout != "species-rows":
        options.refuse(f"{layout} files", "layout")


def keep_rank(table: Table, ranks: Array, wanted: str | None) -> str:
    """Keep the rows of one rank, given each row's word or letter for its own."""
    named = np.array([rank_named(word) for word in ranks], dtype=object)
    rank = choose_rank(named, wanted)
    table.drop(named != rank, f"other ranks than {rank}")
    return rank


def profile(
    grid: Grid,
    options: Options,
    layout: str,
    rank: str,
    taxa: Sequence[str],
    samples: dict[int, str],
) -> Survey:
    """Return the survey of one taxon a row. `samples` names its columns, with "" for a lone one."""
    if options.column is not None:
        samples = {grid.find("column", options.column): ""}
    if not samples:
        raise ValueError(f"the {layout} file has no column of abundances")
    numbers = grid.numbers(list(samples), options.decimal, options.missing, layout == "MetaPhlAn")
    names = np.array([name for name in samples.values() if name], dtype=object)
    entries = Entries.of_matrix(np.array(taxa, dtype=object), names, numbers)
    source = f"column {grid.title(next(iter(samples)))}" if len(samples) == 1 else ""
    if layout == "MetaPhlAn" and not source and (entries.values % 1).any():
        source = "relative abundances"
    if rank != (options.full_rank or "species"):
        grid.account.warnings.append(f"the table has no species, so its rank {rank} was read")
    return Survey(layout, f"the taxa of rank {rank}", source, entries, grid.account, rank=rank)
