"""Free-form tables, whose layout is told from their contents and their names."""

from validate._reading._formats import _frequencies
from validate._reading._grid import Grid
from validate._reading._guessing._columns import Columns
from validate._reading._guessing._content import revise_roles
from validate._reading._guessing._layout import decide
from validate._reading._guessing._margins import drop_margins
from validate._reading._guessing._pooling import survey
from validate._reading._options import Options
from validate._reading._survey import Survey


def guess(grid: Grid, options: Options) -> Survey:
    """Return the survey in a table of no standard format, or say what is unclear about it."""
    drop_margins(grid, options.ignore)
    if options.layout == "frequencies":
        return _frequencies.read(grid, *_frequencies.choose(grid, options), options)
    unaided = options.layout is None and options.column is None and options.species is None
    if unaided and (pair := _frequencies.recognise(grid)):
        return _frequencies.read(grid, *pair, options)
    columns = Columns(grid)
    revise_roles(columns, options)
    return survey(columns, decide(columns, options), options)
