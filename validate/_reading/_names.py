"""What the names of rows and columns say about their contents."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

_SERIAL = re.compile(r"\d\d+")
_FILLER = "id ids name names code no nr num number of the per in unique"
_VOCABULARY = {
    "otu": "otu otus asv asvs zotu esv feature featureid otuid asvid",
    "species": "species sp spp spec taxon taxa scientific latin binomial common english "
    "vernacular morphospecies organism art arten especie especies espece especes specie soort "
    "spcode scientificname speciesid aou sppcode speciescode sciname commonname taxonname "
    "speciesname spname spcd specode speccode spe mnemonic accepted valid identification",
    "taxonomy": "taxonomy consensus lineage consensuslineage classification domain kingdom "
    "phylum class order family subfamily tribe genus",
    "sample": "sample samples sampleid site sites siteid plot plots plotid subplot quadrat "
    "quadrats station transect trap location locality replicate rep releve stand subject event "
    "group sampling standort parcela sitio muestra haul tow route stake peg cruise survey "
    "samplename stationid country state county region watershed",
    "time": "year years date month day time season census visit week jahr yr",
    "covariate": "lat latitude lon long lng longitude utm easting northing ew ns coord "
    "coordinate coordinates x y z gx gy elev elevation altitude alt depth area ph temp "
    "temperature precipitation rainfall salinity moisture slope aspect effort habitat treatment "
    "block notes note comment comments remarks observer label numotus confidence dbh zone "
    "decimal sequence status humidity conductivity oxygen turbidity distance duration",
    "index": "index row rank record tag unnamed rpid hash",
}
_WORDS = {role: set(words.split()) for role, words in _VOCABULARY.items()}
_COUNTS = "abundance count individual read n freq frequency value total anzahl abundancia"
_MEASURES = set(
    f"{_COUNTS} biomass density cover mass weight estimate ci lower upper se sd error mean median "
    "min max percent percentage pct proportion relative length size height richness occurrence "
    "occupancy prevalence range fraction population abund abondance quantity qty catch cpue "
    "diameter girth width wgt caught effectif individuen individuo antal aantal cantidad ind "
    "indiv many".split()
)
# What a measure's words say: it is no abundance, a trait, or one of several kinds of abundance.
_KINDS = {
    "statistic": "ci lower upper se sd error min max richness occurrence occupancy prevalence "
    "range fraction log date time type method flag observer yr year hour minute",
    "trait": "length height diameter girth width dbh",
    "weight": "mass weight wgt",
    "amount": "biomass density cover mean median cpue",
    "share": "percent percentage pct proportion relative",
    "count": "abundance abund abondance abundancia anzahl count individual read population "
    "quantity qty catch number caught effectif individuen individuo antal aantal cantidad ind "
    "indiv many",
}
_PLAIN = {*_FILLER.split(), "total", "sum", "estimate", "estimated", "observed", "observation"}
_PLAIN |= {"raw", "species", "n", "how"}
_PER_UNIT = re.compile(
    r"[(\[][^()\[\]]*(?:/ ?\d* ?|\bper )(?:[cdk]?m[23\u00b2\u00b3]|m?[lL]|ha)[)\]]"
)
# How well a sequence matched its reference.
_MATCHING = {"similarity", "bitscore", "evalue", "pident"}
_TOTAL = re.compile(
    r"(?:(?:grand|sub|row|column|col|overall)[ _.-]?)?"
    r"(?:totals?|totale|totaal|totaux|sums?|summe|suma|(?:ins)?gesamt|gesamtergebnis|\u03c3)"
    r"(?![^\W_]|[ _.-]\d)"
    r"|.*[ _]total$|all(?: (?:species|sites|samples|plots|taxa))?$"
)
_SUMMARY = re.compile(
    r"(?:mean|average|avg|median|sd|std|stdev|st(?:d|andard)?\.? ?(?:dev(?:iation)?|err(?:or)?)|"
    r"variance|min(?:imum)?|max(?:imum)?|(?:shannon|simpson)(?:'s)?(?: index| diversity)?|"
    r"(?:species |taxa )?(?:richness|evenness|diversity)|"
    r"(?:number|no\.?|n|#) (?:of )?(?:species|taxa|individuals))\.?(?: *[(\[].*| *%)?$"
)
_CATCH_ALL = re.compile(
    r"(?i)(?:others?|unknown|unassigned|unidentified|unclassified|na|none|-1|cannot be assigned.*)$"
)
_SPECIES_LIKE = re.compile(
    r"(?i:(?:z?otu|asv|esv|sp|spp|spec|species|taxon|denovo)[ ._-]*\d+|(?:sp|species)[ ._-]+\w+)$"
    r"|[a-z]__|[0-9a-f]{32}$|[ACGT]{40,}$"
    r"|[A-Z][a-z]{2,}[ ._][a-z]{2,}(?:a|us|um|is|i|ae|ns|x|or|oides|ale|ense)(?:[ ._]\D.*)?$"
)
_SAMPLE_LIKE = re.compile(
    rf"(?:{'|'.join(_WORDS['sample'] | _WORDS['time'])})(?:[ ._-]*\d|[ ._-]+\w|[a-z]$)"
    rf"|.*[ ._-](?:{'|'.join(_WORDS['sample'])})$|[se]rr\d+$|\d{{4}}-\d\d-\d\d",
    re.IGNORECASE,
)


def key(name: object) -> str:
    """Return a name without the differences of case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def _words(name: str) -> list[str]:
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-zD])", " ", name[:200]).replace("%", " percent ")
    plain = unicodedata.normalize("NFKD", name.casefold())
    return re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)))


def is_total(name: str) -> bool:
    """Say whether a row or column is named as a sum of others."""
    return bool(_TOTAL.match(name[:200].casefold().strip(" :*")))


def is_summary(name: str) -> bool:
    """Say whether a row is named as a statistic of the others."""
    return bool(_SUMMARY.match(name.casefold().strip(" :*")))


def measures(name: str) -> frozenset[str]:
    """Return the words of a name that say what was measured."""
    return frozenset(form for w in _words(name) for form in (w, w.removesuffix("s"))) & _MEASURES


def _counts_species(words: list[str]) -> bool:
    return words[-2:] == ["of", "species"] or words in (["n", "species"], ["no", "species"])


def measure_kind(name: str) -> str | None:
    """Return which of `_KINDS` a measure is. A count with other words to it is only a "tally"."""
    words = [w if w in _PLAIN or w in _MEASURES else w.removesuffix("s") for w in _words(name)]
    if _counts_species(words):
        return "statistic"
    if words[-1:] == ["size"] and words[0] in ("cluster", "flock", "group", "school", "herd"):
        return "count"
    unit = {word for match in _PER_UNIT.findall(name[:200]) for word in _words(match)}
    for kind, vocabulary in _KINDS.items():
        if found := set(words) & set(vocabulary.split()):
            plain = set(words) <= found | unit | _PLAIN
            return "tally" if kind == "count" and not plain else kind
    return "tally" if measures(name) or "num" in words or is_total(name) else None


def tags_individuals(name: str) -> bool:
    """Say whether a column of this name is found only where each row is one organism."""
    words = set(_words(name))
    numbered = words & {"id", "tag"} and words & {"tree", "stem", "individual", "animal", "fish"}
    return bool(numbered or words & {"tag", "dbh", "treeid", "stemid"})


def is_catch_all(name: str) -> bool:
    """Say whether a name stands for whatever was not identified."""
    return bool(_CATCH_ALL.match(name))


def is_sequence(name: str) -> bool:
    """Say whether a name is a sequence of DNA."""
    return bool(re.fullmatch(r"[ACGTN]{20,}|[acgtn]{20,}", name))


def style(name: str) -> str:
    """Return the pattern of a name: both ``Se_fi`` and ``Fi_pr`` give ``Aa_a``."""
    marks = (
        "A" if c.isupper() else "a" if c.isalpha() else "9" if c.isdigit() else c for c in name[:60]
    )
    return re.sub(r"(.)\1+", r"\1", "".join(marks))


def role(name: str) -> str | None:
    """Return what a column of this name holds, if its whole name says so."""
    return _role(_SERIAL.sub("11", name[:200]))  # OTU_17 and OTU_18 share an answer


@lru_cache(maxsize=4096)
def _role(name: str) -> str | None:
    if is_total(name):
        return "total"
    if name.isupper() and name.endswith("TOTAL"):  # as SpeciesTotal is
        return "measure"
    words = _words(re.sub(r"[(\[].*", "", name.replace("numOtus", "numotus")))
    if words == ["unnamed", "0"] or not name.strip("# ."):
        return "index"
    if _counts_species(words):
        return "measure"
    if words == ["representative", "sequence"]:  # mothur's count table
        return "otu"
    telling = set(words) - set(_FILLER.split())
    if not telling:
        if "name" in words or "names" in words:
            return "name"
        if {"number", "num"} & set(words):
            return "measure"
        return "index" if set(words) - {"of", "the", "per", "in"} else None
    if measures(name):
        return "measure"
    if telling & _MATCHING or {"blast", "hits"} <= telling:
        return "covariate"
    if words[0] in ("number", "num", "no") and telling <= {"seen", "observed", "birds"}:
        return "measure"
    for kind, vocabulary in _WORDS.items():
        if telling <= vocabulary:
            return kind
    for kind, others in (("sample", "time"), ("covariate", "sample"), ("species", "taxonomy")):
        if telling <= _WORDS[kind] | _WORDS[others]:
            return kind
    if words[-1] in ("year", "month", "day", "date") and len(words) == 2:
        return "time"
    if words[-1] in ("id", "ids", "taxid", "taxonid", "aphiaid", "tsn"):
        return "index"
    quantity = telling - {"m", "km", "cm", "mm", "ha", "m2", "deg"}
    return "covariate" if quantity and quantity <= _WORDS["covariate"] else None


def roles(names: dict[int, str], numeric: set[int]) -> dict[int, str | None]:
    """Return each column's `role`, or None where its neighbours show it to be one of a series."""
    found = {c: role(name) for c, name in names.items()}
    lettered: dict[str, dict[int, str]] = {}
    bracketed: dict[str, list[int]] = {}
    for c, name in names.items():
        if match := re.fullmatch(r"(.*[ ._-]|)([^\W\d_])", name[:200].lower()):
            lettered.setdefault(match[1], {})[c] = match[2]
        if found[c] == "sample" and c in numeric and "(" in name:
            bracketed.setdefault(name.partition("(")[0], []).append(c)
    for stem, letters in lettered.items():  # A, B, C; or Plot W, Plot X, Plot Y
        if set(letters.values()) - set("xyzn") and (not stem or role(stem) == "sample"):
            found.update(dict.fromkeys(letters))
    for series in bracketed.values():  # Site (north), Site (south)
        found.update(dict.fromkeys(series if len(series) > 1 else ()))
    first, *rest = names
    if key(names[first]) == "#otu id":  # BIOM's columns are samples, however they are named
        for c in rest:
            qualified = found[c] == "total" and bool({"dna", "rna"} & set(_words(names[c])))
            worded = found[c] in ("sample", "time", "covariate") and key(names[c]) != "confidence"
            if c in numeric and (qualified or worded):
                found[c] = None
    return found


def like_species(name: str) -> bool:
    """Say whether a name looks like a species' or an OTU's."""
    return bool(_SPECIES_LIKE.match(name)) and not _SAMPLE_LIKE.match(name)


def lean(names: Sequence[str]) -> int:
    """Return 1 if most names look like species, -1 if like samples, and otherwise 0."""
    some = names[:: max(len(names) // 200, 1)]
    if sum(map(like_species, some)) > 0.6 * len(some):
        return 1
    return -int(sum(bool(_SAMPLE_LIKE.match(name)) for name in some) > 0.6 * len(some))
