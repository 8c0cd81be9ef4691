"""DADA2's sequence table: a row for each sample, and a column under each sequence."""

import numpy as np

from validate._reading._formats._text import Text
from validate._reading._names import is_sequence
from validate._reading._splitting import Cells
from validate._reading._survey import Entries, Survey


def _is_header(cells: Cells) -> bool:
    some = cells[-50:]
    return sum(is_sequence(cell.strip()) for cell in some) > max(len(some) / 2, 1)


def read(text: Text) -> Survey | None:
    """Read the reads of each sequence. The table turned on its side needs no reader of its own."""
    header, options = next((row for row in text.top[:12] if _is_header(row[1])), None), text.options
    if header is None:
        return None
    options.refuse("a DADA2 sequence table", "rank", "label", "column", "species")
    if options.layout != "species-columns":
        options.refuse("a DADA2 sequence table", "layout")
    table = text.table(header)
    grid = table.grid
    sequences = [c for c in grid.columns if is_sequence(grid.names[c])]
    others = [c for c in grid.columns if not is_sequence(grid.names[c])]
    # Row numbers may stand before the samples' names.
    _, words = grid.kinds()
    label = next((c for c in others if words[:, c].any()), others[0] if others else None)
    if options.sample_column is not None:
        label = grid.find("sample_column", options.sample_column)
    grid.drop_columns([c for c in others if c != label], "not a sequence")
    numbered = np.arange(1, grid.rows.size + 1).astype(str).astype(object)
    entries = Entries.of_matrix(
        np.array([grid.names[c] for c in sequences], dtype=object),
        numbered if label is None else grid.labels(label),
        grid.numbers(sequences, options.decimal, options.missing),
        transposed=True,
    )
    return Survey("DADA2", f"the {len(sequences)} sequences", "", entries, grid.account)
