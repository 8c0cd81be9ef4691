"""Ranks, and kinds of quantity, that a free-form table mixes and that must not be added."""

import re

import numpy as np
import pandas as pd

from validate._reading._abundances import Array, listed
from validate._reading._advice import Choice, UnclearError, each
from validate._reading._formats._records import mapped
from validate._reading._grid import where_true
from validate._reading._guessing._columns import Columns, Layout
from validate._reading._names import key, measure_kind
from validate._reading._options import Options
from validate._reading._ranks import (
    BELOW_SPECIES,
    Lineage,
    are_nested,
    choose_rank,
    clades_at,
    parse_lineage,
    rank_named,
    taxa_at,
)


def keep_one_kind(columns: Columns, layout: Layout, options: Options) -> None:
    """Keep the rows of one quantity, where a column says that they hold several."""
    grid = columns.grid
    pattern = r"(?:variable|measure(?:ment)?|metric|parameter)(?:[ _.]?(?:name|type))?"
    for column in columns.text:
        if column not in layout.species and re.fullmatch(pattern, key(grid.names[column])):
            labels = grid.labels(column)
            kinds = pd.unique(labels).tolist()
            if options.label is not None:
                if not (kept := where_true(labels, lambda s: key(s) == key(options.label))).any():
                    raise ValueError(f"label={options.label!r} is unknown: choose {listed(kinds)}")
                grid.account.notes.append(f"read the rows of {labels[kept][0]!r}")
                grid.rows = grid.rows[kept]
                return
            if 1 < len(kinds) < 50 and any(map(measure_kind, kinds)):
                problem = f"column {grid.title(column)} names several quantities, {listed(kinds)}"
                raise UnclearError(problem, each("label", kinds))
    options.refuse("this table", "label")


def _rank_column(columns: Columns, layout: Layout) -> int | None:
    """Return the column that states each row's rank, if they are not all of one."""
    grid = columns.grid
    for column in (c for c in columns.text if c not in layout.species):
        words = pd.unique(grid.labels(column))
        # Single letters may as well be classes of crown or diet.
        headed = re.search("tax|lvl|^rank", key(grid.names[column]))
        held = {rank_named(word) for word in words[:60] if len(word) > 2 or headed} - {None}
        sure = "species" in held and (headed or len(held) > 1)
        if 1 < len(words) <= 60 and (sure or len(held) > 2):
            return column
    return None


def keep_one_rank(columns: Columns, layout: Layout, options: Options) -> str | None:
    """Keep the rows of one rank where a column states ranks, and return that rank."""
    grid = columns.grid
    if layout.name == "species-columns" or (column := _rank_column(columns, layout)) is None:
        return None
    labels = grid.labels(column)
    ranks = mapped(labels, lambda word: rank_named(word) or "")
    try:
        rank = choose_rank(ranks, options.full_rank or "species")
    except UnclearError as error:
        error.choices.append(Choice({"ignore": [grid.name(column)]}, "if no row includes another"))
        raise
    kept = ranks == rank
    # A report that starts from the top of the tree counts a subspecies in its species as well.
    if rank == "species" and not ("domain" in ranks or {"kingdom", "phylum", "class"} <= {*ranks}):
        kept |= where_true(labels, lambda word: not word or BELOW_SPECIES.match(word.lower()))
    if not kept.all():
        others = listed(pd.unique(labels[~kept]).tolist())
        remark = f"read the rank {rank}, and left out {(~kept).sum()} rows of {others}"
        grid.account.warnings.append(remark)
    grid.rows = grid.rows[kept]
    return rank


def _lineages(columns: Columns, layout: Layout, names: Array, rank: str) -> list[Lineage]:
    """Return each name's lineage: from columns of ranks, a column of lineages, or the name."""
    grid = columns.grid
    texts = [] if layout.name == "species-columns" else columns.text
    ranked = {rank_named(grid.names[c]) or "": c for c in texts if len(grid.names[c]) > 1}
    if rank in ranked and not (rank == "species" and ranked[rank] in layout.species):
        table = [mapped(grid.labels(c), lambda s: s.rpartition("__")[2]) for c in ranked.values()]
        return [dict(zip(ranked, row, strict=True)) for row in zip(*table, strict=True)]
    for labels in (*(grid.labels(c) for c in texts if columns.roles[c] == "taxonomy"), names):
        if any(";" in label or label[:2] in ("d:", "k:") for label in labels[:50]):
            return list(map(parse_lineage, labels))
    if rank != "genus":
        return []
    latin = (re.match(r"([A-Z][a-z]{2,})[ ._][a-z]", name) for name in names)
    return [{"genus": match[1]} if match else {} for match in latin]


def at_rank(
    columns: Columns, layout: Layout, names: Array, options: Options
) -> tuple[Array, Array, str]:
    """Return the taxon that each name counts for, which names count at all, and the rank."""
    rank, everything = options.full_rank, np.ones(names.size, bool)
    distinct = pd.unique(names).tolist()
    if are_nested(distinct):
        taxa, rank = clades_at(distinct, rank)
        renamed = mapped(names, dict(zip(distinct, taxa, strict=True)).__getitem__)
        if others := taxa.count(""):
            columns.grid.account.dropped[f"{others} clades"] = f"not of the rank {rank}"
        return renamed, renamed != "", rank
    if rank is None:
        return names, everything, "species"
    lineages = _lineages(columns, layout, names, rank)
    if any(lineages):
        return np.array(taxa_at(lineages, rank), dtype=object), everything, rank
    if rank != "species":
        options.refuse("a table without a taxonomy", "rank")
    return names, everything, rank
