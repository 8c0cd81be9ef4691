"""The field's standard formats. Each module knows its own marks, and gives None for other text."""

from validate._reading._formats import (
    _bracken,
    _dada2,
    _darwin_core,
    _ebird,
    _kaiju,
    _kraken,
    _metaphlan,
    _mothur,
)
from validate._reading._formats._text import Text
from validate._reading._survey import Survey

_READERS = (
    _mothur.read_shared,
    _mothur.read_summary,
    _ebird.read,
    _darwin_core.read,
    _bracken.read,
    _kraken.read,
    _kaiju.read,
    _metaphlan.read,
    _dada2.read,
)


def read_standard(text: Text) -> Survey | None:
    """Return the survey in a text of a standard format, or None if it is of none."""
    for version in map(_metaphlan.with_usual_marks, text.by_each_delimiter()):
        for read in _READERS:
            if (survey := read(version)) is not None:
                return survey.without(version.unmatched)
    return None
