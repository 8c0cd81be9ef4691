"""Taxonomic ranks, and the taxon that a name or a lineage stands for at one of them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from validate._reading._abundances import listed
from validate._reading._advice import UnclearError, each

RANKS = ("domain", "kingdom", "phylum", "class", "order", "family", "genus", "species", "strain")
_SPELLINGS = dict(zip("dkpcofgst", RANKS, strict=True)) | {rank: rank for rank in RANKS}
_SPELLINGS |= {"sk": "domain", "superkingdom": "domain", "division": "phylum", "s1": "strain"}
BELOW_SPECIES = re.compile(r"strain|subsp|ssp|(?:sub)?var|(?:sub)?form|infra(?:sub)?spec|cultivar")
_PREFIXED = re.compile(r"([a-z]|sk)__(.*)|([dkpcofgs]):(.*)|D_([0-6])__(.*)")
_UNNAMED = re.compile(
    r"(?:|_+|na|nan|none|other|unassigned|uncultured.*|unidentified.*|unknown.*|unclassified.*"
    r"|.*[ _](?:unclassified|spp?\.?)|metagenome|incertae.sedis)$",
    re.IGNORECASE,
)
# A taxon at each rank that is known, from the top down.
Lineage = dict[str, str]


def rank_named(word: str) -> str | None:
    """Return the main rank that a word or a letter stands for."""
    return _SPELLINGS.get(word.strip().lower())


def is_clade(name: str) -> bool:
    """Say whether a name is a clade with its ranks marked, as ``k__Bacteria|p__Firmicutes`` is."""
    return bool(re.fullmatch(r"(?:[a-z]|sk)__[^|;]*(?:\|(?:[a-z]|sk)__[^|;]*)*", name))


def choose_rank(held: Iterable[str | None], wanted: str | None) -> str:
    """Return the rank to read among those `held`: the one wanted, or species, or the only one."""
    present = set(held)
    ranks = [rank for rank in reversed(RANKS) if rank in present]
    if wanted is None and len(ranks) == 1:
        return ranks[0]
    if (wanted or "species") not in ranks:
        others = f", only {listed(ranks, 9)}" if ranks else ""
        problem = f"the table has nothing of the rank {wanted or 'species'}{others}"
        raise UnclearError(problem, each("rank", ranks))
    return wanted or "species"


def parse_lineage(text: str) -> Lineage:
    """Read ``k__A; p__B``, ``d:A,p:B``, or names that run down from the kingdom."""
    separator = "," if re.match(r"[dk]:", text) else "[;|]"
    parts = [
        re.sub(r"\([\d.]+\)$", "", part.strip()).strip('"') for part in re.split(separator, text)
    ]
    parts = parts[parts[0].lower() == "root" :]
    marked = [match for part in parts if (match := _PREFIXED.fullmatch(part))]
    if not marked:
        return dict(zip(RANKS[1:-1], parts, strict=False))
    lineage = {}
    for match in marked:
        mark, name = (group for group in match.groups() if group is not None)
        if rank := RANKS[int(mark) + 1] if mark.isdigit() else rank_named(mark):
            lineage[rank] = name
    return lineage


def told_apart(names: Sequence[str], identities: Sequence[str]) -> list[str]:
    """Return the names, with the identity added to any that stands for several taxa."""
    uses = Counter(name for name, _ in set(zip(names, identities, strict=True)))
    return [
        f"{name} ({identity})" if name and uses[name] > 1 else name
        for name, identity in zip(names, identities, strict=True)
    ]


def taxa_at(lineages: Sequence[Lineage], rank: str) -> list[str]:
    """Return each lineage's taxon at a rank, or "" where it was not identified so far."""
    held = {r for lineage in lineages for r, name in lineage.items() if not _UNNAMED.match(name)}
    choose_rank(held, rank)
    names, above = [], []
    for lineage in lineages:
        name, genus = lineage.get(rank, ""), lineage.get("genus", "")
        if _UNNAMED.match(name):
            name = ""
        elif rank == "species" and name[0].islower() and genus:
            name = f"{genus} {name}"
        names.append(name)
        above.append(";".join(lineage.get(r, "") for r in RANKS[: RANKS.index(rank)]).strip(";"))
    return told_apart(names, above)


def are_nested(names: Sequence[str]) -> bool:
    """Say whether names are MetaPhlAn's clades, in which a row includes those below it."""
    clades = [name for name in names if "__" in name and is_clade(name)]
    several = any("|" in name for name in clades) or len({name[:2] for name in clades}) > 1
    return several and len(clades) > len(names) / 2


def clades_at(names: Sequence[str], wanted: str | None) -> tuple[list[str], str]:
    """Return the taxon of each clade that counts at one rank, "" for the others, and that rank.

    A clade counts unless the table also has one that includes it at or below the rank.
    """
    paths = [tuple(name.split("|")) if is_clade(name) else () for name in names]
    ranks = [[rank_named(part.partition("__")[0]) for part in path] for path in paths]
    own = {path[-1] for path in ranks if path}
    reached = {rank for path in ranks for rank in path}
    rank = choose_rank(reached if wanted or "species" in reached else own, wanted)
    known, taxa, above = set(paths), [], []
    for path, levels in zip(paths, ranks, strict=True):
        depth = levels.index(rank) + 1 if rank in levels else 0
        counts = depth and not any(path[:k] in known for k in range(depth, len(path)))
        taxa.append(path[depth - 1].partition("__")[2] if counts else "")
        above.append("|".join(path[: depth - 1]))
    return told_apart(taxa, above), rank
