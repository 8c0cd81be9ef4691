"""What tables of occurrences share: scientific names, and presences without a number."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from validate._reading._abundances import Array
from validate._reading._formats._text import Table
from validate._reading._grid import Numbers
from validate._reading._options import Options

_BINOMIAL = re.compile(
    r"(\u00d7? ?[A-Z][a-z\u00eb-]+)(?: \([A-Z][a-z]+\))? "
    r"(\u00d7? ?[a-z][a-z\u00eb-]+)(?:$|[ ,](.*))"
)
# What stands for the epithet where the species is not known.
_VAGUE = (
    r"spp?|spec(?:ies)?|[iu]ndet(?:ermin\w+)?|unid(?:ent\w*)?|unknown|juv(?:eniles?)?|larvae?"
    r"|eggs?|nauplii"
)
_NO_EPITHET = re.compile(rf"{_VAGUE}|cf|aff|nr|gen|de[lnr]?|della|v[ao]n|du|l[ae]|e[tx]|in")
# One of two taxa, as in Calanus glacialis/marshallae.
_EITHER = re.compile(r"[A-Z][a-z]+(?: [a-z]+)? ?/ ?[A-Za-z][a-z. ]")
# Another word after the epithet makes a species of its own: a hybrid, or a cryptic one.
_OWN = re.compile(r"[A-Z]?\d{0,3}$|[x\u00d7] |agg|complex|group|.*virus")
_HIGHER = re.compile(
    rf"[A-Z][a-z\u00eb-]+(?:(?: (?:{_VAGUE}|gen)\.?)*$| \(?(?:[A-Z][a-z.]|d[eu'] ?|v[ao]n ))"
)


def binomial(name: str) -> str | None:
    """Return a species' name without its subspecies and author, or None if it is no such name."""
    match = _BINOMIAL.match(name)
    if match is None or _NO_EPITHET.fullmatch(match[2]) or _EITHER.match(name):
        return None
    return name if match[3] and _OWN.match(match[3]) else f"{match[1]} {match[2]}"


def is_higher(name: str) -> bool:
    """Say whether a name is of more than one species, such as ``Carex sp.`` or ``Poaceae``."""
    return bool(_HIGHER.match(name) or _EITHER.match(name))


def mapped(labels: Array, change: Callable[[str], str]) -> Array:
    """Return labels changed, asking once for each."""
    which, distinct = pd.factorize(labels)
    return np.array([change(label) for label in distinct], dtype=object)[which]


def counts(
    table: Table, column: int | None, uncounted: Array, options: Options, pointed: bool = False
) -> Numbers:
    """Return a column's numbers, with 0 for the `uncounted` rows. Without a column, each is 1."""
    grid, rows = table.grid, table.grid.rows
    if column is None:
        return Numbers(np.ones((rows.size, 1)))
    cells, counted = np.zeros((rows.size, 1)), np.flatnonzero(~uncounted)
    if not counted.size:
        return Numbers(cells)
    grid.rows = rows[counted]
    numbers = grid.numbers([column], options.decimal, options.missing, pointed)
    grid.rows, cells[counted] = rows, numbers.cells
    return Numbers(cells, lambda row, place: numbers.fault(int(counted.searchsorted(row)), place))


def samples(table: Table, options: Options, *terms: str) -> tuple[Array | None, str]:
    """Return each row's sample and the column's title: the user's, or the first that is full."""
    full = (c for name in terms if (c := table.place(name)) is not None and table.at(c).all())
    column = next(full, None)
    if options.sample_column is not None:
        column = table.grid.find("sample_column", options.sample_column)
    if column is None:
        return None, ""
    labels = table.at(column)
    return np.where(labels == "", "(no name)", labels), table.grid.title(column)
