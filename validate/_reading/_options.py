"""What the user said about a table, checked once."""

from collections.abc import Iterable
from dataclasses import dataclass

from theory._core.parameters import choose
from validate._reading._ranks import RANKS, rank_named

LAYOUTS = ("species-rows", "species-columns", "individuals", "frequencies")
# One name, or several. A number stands for its text.
Names = str | int | Iterable[str | int]


def several(value: object) -> tuple[str, ...]:
    """Return no name, one name or several as texts."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        return tuple(str(item) for item in value)
    return () if value is None else (str(value),)


@dataclass(frozen=True)
class Options:
    """The arguments of `read_abundances`. `apart` is set where each sample is wanted alone."""

    column: str | int | None = None
    sample: tuple[str, ...] = ()
    species: str | int | None = None
    sample_column: str | int | None = None
    layout: str | None = None
    ignore: tuple[str, ...] = ()
    missing: str = "refuse"
    decimal: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    skip: int = 0
    encoding: str | None = None
    sheet: str | None = None
    rank: str | None = None
    label: str | float | None = None
    apart: bool = False

    def __post_init__(self) -> None:
        choose("missing", self.missing, ("refuse", "zero"))
        if self.layout is not None:
            choose("layout", self.layout, LAYOUTS)
        if self.rank is not None and rank_named(str(self.rank)) not in RANKS:
            choose("rank", self.rank, RANKS)
        mark = self.delimiter
        if mark is not None and (not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n'):
            raise ValueError(f"delimiter={mark!r} must be one character, such as ',' or a tab")
        if self.decimal is not None:
            choose("decimal", self.decimal, (".", ","))
        if self.header is not None and not isinstance(self.header, bool):
            raise ValueError(
                f"header={self.header!r} must be True or False; skip= passes over lines"
            )
        if not isinstance(self.skip, int) or self.skip < 0:
            raise ValueError(f"skip={self.skip!r} must be a number of lines, 0 or more")

    @property
    def full_rank(self) -> str | None:
        """The rank asked for, spelt out."""
        return None if self.rank is None else rank_named(str(self.rank))

    def refuse(self, what: str, *names: str) -> None:
        """Refuse the options that mean nothing for this kind of table, rather than ignore them."""
        for name in names:
            if (value := getattr(self, name)) is not None:
                raise ValueError(f"{name}={value!r} does not apply to {what}: leave it out")
