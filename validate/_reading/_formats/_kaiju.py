"""Kaiju's summaries: the reads of each file and taxon, at one rank.

The last rows of each file hold the reads that belong to no one taxon of that rank: all viruses
together, the taxa below a threshold, the reads placed higher up, and the unclassified.
"""

import re

import numpy as np

from validate._reading._formats._profiles import check_options
from validate._reading._formats._records import counts, samples
from validate._reading._formats._text import Text
from validate._reading._ranks import choose_rank, rank_named, told_apart
from validate._reading._survey import Entries, Survey

_TERMS = {"file", "percent", "reads", "taxonid", "taxonname"}
_ABOVE = re.compile(r"cannot be assigned to a (?:\(non-viral\) )?(\w+)")
_VIRUSES = "10239"


def read(text: Text) -> Survey | None:
    """Read the reads of each taxon. The samples are the files."""
    header, options = text.header(_TERMS.issubset), text.options
    if header is None or options.species is not None:
        return None
    check_options(options, "Kaiju")
    table = text.table(header)
    names, ids = table.texts("taxonname"), table.texts("taxonid")
    stated = {rank_named(match[1]) for name in set(names) if (match := _ABOVE.match(name))}
    rank = choose_rank(stated or {"species"}, options.full_rank)
    if rank != (options.full_rank or "species"):
        text.account.warnings.append(f"the table has no species, so its rank {rank} was read")
    lumped = (ids == "") | ((ids == _VIRUSES) & (rank != "domain"))
    taxa = told_apart(np.where(lumped, "", names).tolist(), ids.tolist())
    column = table.chosen("column", options.column, "reads")
    if column is None:
        raise ValueError("the Kaiju file has no column of abundances")
    numbers = counts(table, column, np.zeros(ids.size, bool), options)
    labels, title = samples(table, options, "file")
    entries = Entries.of_records(np.array(taxa, dtype=object), labels, numbers)
    source = f"column {table.grid.title(column)}"
    return Survey("Kaiju", f"the taxa of rank {rank}", source, entries, text.account, title, rank)
