"""eBird's basic dataset, and the download of one's own checklists.

A row is one taxon on one checklist, and its count is X where the birds were not counted. A
checklist that is shared appears once for each observer, under one group identifier.
"""

import re

import numpy as np
import pandas as pd

from validate._reading._abundances import Array
from validate._reading._formats._records import binomial, counts, mapped, samples
from validate._reading._formats._text import Table, Text
from validate._reading._grid import where_true
from validate._reading._numbers import readings
from validate._reading._ranks import choose_rank
from validate._reading._survey import Entries, Survey

_CHECKLISTS = ("checklistid", "samplingeventidentifier", "submissionid")
_PLACES = ("localityid", "locality", "locationid", "location")
_TERMS = {"scientificname", "commonname", "observationcount", "count", "category", "approved"}
_TERMS |= {"groupidentifier", *_CHECKLISTS, *_PLACES}
_VAGUE_NAME = re.compile(r"[^(\[]*(?:\bsp\.|/| x )|.*\(hybrid\)")


def _is_header(terms: list[str]) -> bool:
    counted = "observationcount" in terms or {"submissionid", "count"} <= set(terms)
    return counted and bool({"scientificname", "commonname"} & set(terms))


def _is_false(text: str) -> bool:
    return text.lower() == "false" or readings(text).real == 0


def _drop_copies(table: Table, names: Array) -> None:
    """Keep each species of a shared checklist from one observer.

    That is the first who counted it, in the order of the checklists' numbers.
    """
    rows = pd.DataFrame({"group": table.texts("groupidentifier"), "name": names})
    rows["list"] = table.texts("samplingeventidentifier")
    rows["uncounted"] = where_true(table.texts("observationcount"), ("X", "x", "").__contains__)
    shared = rows[(rows["group"] != "") & (rows["list"] != "")]
    shared = shared.assign(digits=shared["list"].str.len()).sort_values(
        ["uncounted", "digits", "list"]
    )
    first = shared.groupby(["group", "name"])["list"].transform("first")
    copies = np.zeros(names.size, bool)
    copies[shared.index[shared["list"] != first]] = True
    table.drop(copies, "other observers' copies of shared checklists")


def _taxa(table: Table, column: int, rank: str) -> Array:
    """Return each row's species or genus, or "" for a hybrid or a bird not identified so far."""
    names, categories = table.at(column), table.texts("category")
    if rank == "genus":
        genus = re.compile(r"([A-Z][a-z]+(?<!dae)(?<!nae)(?<!formes)) [^A-Z]*(?:$|[(\[])")
        return mapped(names, lambda name: match[1] if (match := genus.match(name)) else "")
    vague = where_true(categories, lambda kind: kind.lower() in ("spuh", "slash", "hybrid"))
    latin = column == table.place("scientificname")

    def species(name: str) -> str:
        plain = binomial(name) if latin else None
        if plain is not None and " x " not in plain:
            return plain
        return "" if _VAGUE_NAME.match(name) else re.sub(r" [(\[].*", "", name)

    return np.where(vague, "", mapped(names, species))


def read(text: Text) -> Survey | None:
    """Read the birds counted, by species. The samples are the checklists."""
    header, options = text.header(_is_header), text.options
    if header is None or options.layout not in (None, "individuals"):
        return None
    options.refuse("an eBird table", "label")
    table = text.table(header, _TERMS.__contains__)
    grid = table.grid
    named = table.chosen("species", options.species, "scientificname", "commonname")
    column = table.chosen("column", options.column, "observationcount", "count")
    if named is None or column is None:
        raise ValueError("the eBird table's column of names or of counts is empty")
    latin = named == table.place("scientificname")
    rank = choose_rank(["species", "genus"][: 1 + latin], options.full_rank)
    table.drop(where_true(table.texts("approved"), _is_false), "records not approved")
    species_names = _taxa(table, named, "species")
    _drop_copies(table, np.where(species_names == "", table.at(named), species_names))
    names = _taxa(table, named, rank)

    labels, title = samples(table, options, *_CHECKLISTS, *_PLACES)
    if labels is not None and options.sample_column is None and table.place("checklistid") is None:
        groups = table.texts("groupidentifier")
        labels = np.where(groups == "", labels, groups)
    tallied = options.layout == "individuals"
    uncounted = where_true(table.at(column), ("X", "x", "").__contains__) & (not tallied)
    numbers = counts(table, None if tallied else column, uncounted, options)
    source = "the number of rows" if tallied else f"column {grid.title(column)}"
    entries = Entries.of_records(names, labels, numbers)
    species = f"column {grid.title(named)}"
    return Survey("eBird", species, source, entries, grid.account, title, rank, uncounted, tallied)
