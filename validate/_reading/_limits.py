"""How many bytes, cells and rows a table may have."""

from theory._numerics.errors import RefusalError

MOST_BYTES = 256 * 2**20
MOST_CELLS = 25_000_000
MOST_ROWS = 5_000_000
SMALLER = "pool the samples first, or pass the abundances to fit as an array"


def check_bytes(count: int) -> None:
    """Refuse a table of too many bytes."""
    if count > MOST_BYTES:
        raise RefusalError(f"the table is larger than {MOST_BYTES // 2**20} MiB: {SMALLER}")


def check_cells(count: int) -> None:
    """Refuse a table with too many cells."""
    if count > MOST_CELLS:
        raise RefusalError(f"the table has more than {MOST_CELLS:,} cells: {SMALLER}")


def check_rows(count: int) -> None:
    """Refuse a table with too many rows."""
    if count > MOST_ROWS:
        raise RefusalError(f"the table has more than {MOST_ROWS:,} rows: {SMALLER}")
