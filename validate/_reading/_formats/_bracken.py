"""Bracken's estimates: ``new_est_reads`` for one sample, or a column ``NAME_num`` for each."""

from validate._reading._formats._profiles import check_options, keep_rank, profile
from validate._reading._formats._text import Text
from validate._reading._ranks import told_apart
from validate._reading._survey import Survey


def _is_header(terms: list[str]) -> bool:
    counted = "newestreads" in terms or any(name.endswith("num") for name in terms)
    return counted and "name" in terms and "taxonomylvl" in terms


def read(text: Text) -> Survey | None:
    """Read the estimated reads, which include those that Kraken assigned."""
    if (header := text.header(_is_header)) is None:
        return None
    table, options = text.table(header), text.options
    grid = table.grid
    if table.place("sample", "sampleid", "samplename") is not None:
        return None  # several reports, one below the other
    check_options(options, "Bracken")
    rank = keep_rank(table, table.texts("taxonomylvl"), options.full_rank)
    samples = {c: grid.names[c][:-4] for c in grid.columns if grid.names[c].endswith("_num")}
    samples = {c: name for c, name in samples.items() if name != "tot"}
    if (single := table.place("newestreads")) is not None:
        samples = {single: ""}
    taxa = told_apart(table.texts("name").tolist(), table.texts("taxonomyid", "taxid").tolist())
    return profile(grid, options, "Bracken", rank, taxa, samples)
