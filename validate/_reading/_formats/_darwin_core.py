"""Darwin Core's tables of occurrences, as GBIF, OBIS and others give them.

A row is a taxon in an event. Its number is ``individualCount``, or ``organismQuantity`` in the
unit that ``organismQuantityType`` names.
"""

import re
from collections import Counter

import numpy as np

from validate._reading._abundances import Array, listed
from validate._reading._advice import Choice, UnclearError, each
from validate._reading._formats._records import binomial, counts, is_higher, mapped, samples
from validate._reading._formats._text import Table, Text
from validate._reading._grid import Numbers, where_true
from validate._reading._names import key
from validate._reading._numbers import is_missing, is_number
from validate._reading._options import Options
from validate._reading._ranks import BELOW_SPECIES, RANKS, choose_rank
from validate._reading._survey import Entries, Survey

_NUMBERS = {"individualcount", "organismquantity"}
_MARKS = {"occurrenceid", "basisofrecord", "gbifid", "occurrencestatus"}
_MARKS |= {"observedon", "qualitygrade"}  # iNaturalist
_SAMPLES = ("eventid", "sampleid", "locationid", "plotid", "siteid", "locality", "eventdate")
_TERMS = {"scientificname", "taxonrank", "specificepithet", "organismquantitytype"}
_TERMS |= {*_NUMBERS, *_MARKS, *_SAMPLES, *RANKS}
_OTHER_NUMBERS = re.compile(
    r"(?<!ac)count(?!r|y|er)|abundance|density|biomass|cover|measurementvalue"
)
_INDIVIDUALS = re.compile(
    r"(?:number ?of ?)?(?:individuals?|individu[eo]?s|ind\.?|specimens?|counts?)$"
)
_SCALES = re.compile(r"scale|braun|blanquet|domin\b|[ad]afor|acfor|sacfor|londo|categor|class")
_ABSENT = re.compile(r"absen|ausente|not ?(?:detected|present|found)|undetected|.*/absent$")
_ABOVE = re.compile(r"domain|kingdom|phylum|division|class|order|family|tribe|genus|section")
_TALLY = Choice({"layout": "individuals"}, "to count each record once")


def _is_header(terms: list[str]) -> bool:
    if "scientificname" not in terms:
        return False
    recorded = len(_MARKS.intersection(terms)) > 1 and not any(map(_OTHER_NUMBERS.search, terms))
    return recorded or bool(_NUMBERS.intersection(terms))


def _species(table: Table) -> Array:
    """Return each record's species, or "" where it was identified only to a higher rank."""
    written = table.texts("scientificname")
    ranks = mapped(table.texts("taxonrank"), str.lower)
    names = mapped(written, lambda name: binomial(name) or name)
    stated = where_true(ranks, lambda rank: rank == "species" or BELOW_SPECIES.match(rank))
    above = where_true(ranks, _ABOVE.search)
    if where_true(written, binomial).any():
        above |= where_true(written, lambda name: is_higher(name) and not binomial(name)) & ~stated
    # GBIF gives the accepted name of the species, which joins its synonyms.
    accepted = mapped(table.texts("species"), lambda name: binomial(name) or "")
    return np.where(above, "", np.where(accepted == "", names, accepted))


def _taxa(table: Table, options: Options) -> tuple[Array, str, str]:
    """Return each record's taxon, the rank, and where the names came from."""
    if options.species is not None:
        options.refuse("the names that species= picks", "rank")
        column = table.grid.find("species", options.species)
        return table.at(column), "species", f"column {table.grid.title(column)}, as written"
    species = _species(table)
    held = {rank: names for rank in RANKS[:-2] if (names := table.texts(rank)).any()}
    if species.any():
        held["species"] = species
        genera = mapped(species, lambda name: name.partition(" ")[0] if " " in name else "")
        ranked = where_true(table.texts("taxonrank"), lambda rank: rank.lower() == "genus")
        ranked |= where_true(table.texts("scientificname"), re.compile(r"\w+ spp?\.?$").match)
        first = mapped(table.texts("scientificname"), lambda name: name.partition(" ")[0])
        held.setdefault("genus", np.where(ranked, first, genera))
    elif options.rank is None:
        written = Choice({"species": "scientificName"}, "to take the names as written")
        choices = [written, *each("rank", reversed(held))]
        raise UnclearError("no record is identified to species", choices)
    rank = choose_rank(held, options.full_rank or "species")
    return held[rank], rank, f"the scientific names, at the rank {rank}"


def _blank(table: Table, column: int) -> Array:
    return where_true(table.at(column), lambda text: not text or is_missing(text))


def _choose_kind(kinds: Array, options: Options) -> str:
    """Return the kind of quantity to read. Different kinds are never added."""
    uses = Counter(kinds.tolist())
    if options.label is not None:
        if (wanted := _kind(str(options.label))) not in uses:
            raise ValueError(f"label={options.label!r} is unknown: choose {listed(list(uses))}")
        return wanted
    if len(uses) > 1 and uses["individuals"] <= kinds.size / 2:
        names = [kind for kind, _ in uses.most_common()]
        raise UnclearError(
            f"the quantities are of several kinds, {listed(names)}", each("label", names)
        )
    return uses.most_common(1)[0][0]


def _kind(text: str) -> str:
    return "individuals" if _INDIVIDUALS.match(key(text)) else key(text) or "unstated"


def _quantities(table: Table, options: Options) -> tuple[Numbers, Array, str]:
    """Return each record's number, the records that have none, and where the numbers came from."""
    grid = table.grid
    count, quantity = table.place("individualcount"), table.place("organismquantity")
    if options.column is not None:
        column = grid.find("column", options.column)
        count, quantity = (None, column) if column == quantity else (column, None)
    nothing = np.zeros(grid.rows.size, bool)
    counted = nothing if count is None else ~_blank(table, count)
    measured = nothing if quantity is None else ~_blank(table, quantity)
    if options.layout == "individuals" or not (counted | measured).any():
        options.refuse("records without quantities", "label")
        if options.layout is None:
            warning = "the records hold no counts, so each counts once: these are not abundances"
            grid.account.warnings.append(f"{warning}, unless each record is one individual")
        return counts(table, None, nothing, options), nothing, ""

    kinds = mapped(table.texts("organismquantitytype"), _kind)
    if options.label is not None and _kind(str(options.label)) != "individuals":
        counted = nothing
    # A record's count stands for it, and its quantity where it has no count.
    kinds = np.where(counted, "individuals", kinds)
    kind = _choose_kind(kinds[counted | measured], options)
    if (others := (counted | measured) & (kinds != kind)).any():
        left = listed(sorted(set(kinds[others])))
        grid.account.warnings.append(f"left out {others.sum()} quantities of other kinds: {left}")
    measured = measured & ~counted & ~others
    if quantity is not None and measured.any():
        numeric = measured & where_true(table.at(quantity), is_number)
        if _SCALES.search(kind) or numeric.sum() + counted.sum() < measured.sum() / 2:
            raise UnclearError(
                f"the quantities ({kind}) are classes, which cannot be added", [_TALLY]
            )
        measured = numeric  # "many" is allowed, and is no count
    first = counts(table, count if counted.any() else quantity, ~counted, options)
    second = counts(
        table, quantity if measured.any() else count, ~measured, options, kind != "individuals"
    )
    numbers = Numbers(
        first.cells + second.cells,
        lambda row, place: (first if counted[row] else second).fault(row, place),
    )
    used = [
        c for c, rows in ((count, counted), (quantity, measured)) if c is not None and rows.any()
    ]
    unit = "" if kind in ("individuals", "unstated") else f" ({kind})"
    return numbers, ~(counted | measured), f"column {' or '.join(map(grid.title, used))}{unit}"


def read(text: Text) -> Survey | None:
    """Read the occurrences that are present. The samples are the events, or else the places."""
    header, options = text.header(_is_header), text.options
    if header is None or options.layout not in (None, "individuals"):
        return None
    table = text.table(header, _TERMS.__contains__)
    absent = where_true(
        table.texts("occurrencestatus"), lambda status: _ABSENT.match(status.lower())
    )
    table.drop(absent, "absences")
    numbers, uncounted, source = _quantities(table, options)
    names, rank, species = _taxa(table, options)
    labels, title = samples(table, options, *_SAMPLES)
    entries, account = Entries.of_records(names, labels, numbers), table.grid.account
    counted = source or "the number of records"
    return Survey(
        "Darwin Core", species, counted, entries, account, title, rank, uncounted, not source
    )
