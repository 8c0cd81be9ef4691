"""Numbers as people write them, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Callable

import numpy as np

from validate._reading._abundances import Array
from validate._reading._advice import Choice, UnclearError

_SPACES = "[ '\u2019\u00a0\u202f\u2009]"
_MISSING = {"na", "n/a", "#n/a", "nan", "null", "none", "nd", "n.d.", "n.d", "n.a.", "<na>"}
_MISSING |= {"-", "--", "\u2013", "\u2014", ".", "?", "x", "+"}


_NUMERAL = np.isin(np.arange(256), list(b"\x000123456789.eE+-"))
_PLAIN = str.maketrans("\u2212\uff0d\uff0e\uff0c", "--.,")
_SPOILT = re.compile(
    r"#[\w/]+[!?]$|[+-]?inf(?:inity)?$|(?:about|approx\.?|ca?\.?|[<>~=]+) *\d|[\d\W]*\d\W*$",
    re.IGNORECASE,
)


def _grammar(decimal: str, other: str) -> re.Pattern[str]:
    group = rf"(?:[{other}]|{_SPACES})"
    # The optional pairs are the Indian grouping, as in 12,34,567.
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_SEPARATORS = {mark: re.compile(rf"[{other}]|{_SPACES}") for mark, other in (".,", ",.")}


def _read(text: str, decimal: str) -> float:
    if text.count(decimal) > 1 or not _GRAMMARS[decimal].fullmatch(text):
        return math.nan
    return float(_SEPARATORS[decimal].sub("", text).replace(",", "."))


def readings(text: str) -> complex:
    """Return a cell's value with a decimal point (real part) and a decimal comma (imaginary).

    A reading that is not valid is NaN.
    """
    try:
        value = float(text)
    except ValueError:
        text = text.strip().lstrip("'").translate(_PLAIN)
        if text.startswith('="'):
            text = text[2:].removesuffix('"')
        if not text[-1:].isdigit() or text[0].isalpha() or len(text) > 400:
            return complex(math.nan, math.nan)
        return complex(_read(text, "."), _read(text, ","))
    if "_" in text or value - value:
        return complex(math.nan, math.nan)
    if "." not in text:
        return complex(value, value)
    text = text.strip()
    return complex(value, _read(text, ",") if text[-4:-3] == "." else math.nan)


def all_readings(texts: Array) -> Array:
    """Return `readings` of many cells, converting runs of plain numerals at once."""
    out = np.empty(len(texts), dtype=complex)
    for start in range(0, len(texts), 2048):
        run, part = texts[start : start + 2048], out[start : start + 2048]
        try:
            part.real = values = run.astype(float)
        except ValueError:
            part[:] = list(map(readings, run))
            continue
        marks = np.frombuffer("\0".join([*run, ""]).encode(), dtype=np.uint8)
        ends, dots = np.flatnonzero(marks == 0), np.flatnonzero(marks == ord("."))
        dotted = np.searchsorted(ends, dots)
        part.imag = values
        part.imag[dotted] = np.nan
        unusual = ~np.isfinite(values)
        unusual[dotted[ends[dotted] - dots == 4]] = True  # perhaps a thousands separator
        unusual[np.searchsorted(ends, np.flatnonzero(~_NUMERAL[marks]))] = True
        part[unusual] = list(map(readings, run[unusual]))
    return out


def is_number(text: str) -> bool:
    """Say whether a cell is a number by either convention."""
    value = readings(text)
    return not (math.isnan(value.real) and math.isnan(value.imag))


def is_missing(text: str) -> bool:
    """Say whether a cell is a usual mark for a value that is not known."""
    return text.strip().casefold() in _MISSING


def is_spoilt(text: str) -> bool:
    """Say whether a cell that is no number was meant for one, and so is no heading."""
    text = text.strip()[:100]
    date = re.fullmatch(r"\d+([-/.])\d+\1\d+", text)
    return is_missing(text) or bool(_SPOILT.match(text) and not date and not is_number(text))


def choose_decimal(
    texts: Array, both: Array, delimiter: str, where: Callable[[int], str], notes: list[str]
) -> str:
    """Return the decimal mark of some distinct cells, or refuse if they leave it open."""
    point, comma = ~np.isnan(both.real), ~np.isnan(both.imag)
    only_point, only_comma = np.flatnonzero(point & ~comma), np.flatnonzero(comma & ~point)
    if only_point.size and only_comma.size:
        raise ValueError(
            f"{where(only_point[0])} needs a decimal point, but {where(only_comma[0])} needs a "
            "decimal comma: write all numbers one way"
        )
    if only_comma.size:
        return ","
    twofold = np.flatnonzero(point & comma & (both.real != both.imag))
    if only_point.size or not twofold.size:
        return "."

    # Every mark is followed by three digits, as in 1,234 or 1.234.
    example = texts[twofold[0]].strip()
    mark, other = ".," if "." in example else ",."
    plain = np.flatnonzero(point & comma & (both.real == both.imag))
    native, sure = "," if delimiter == ";" else ".", delimiter in ",;"
    few_whole, ungrouped = plain.size < twofold.size, (both.real[plain] >= 1000).any()
    choice = None
    if any(other in texts[i] for i in twofold):
        pass
    elif mark == native:
        # Fractions with three decimals are seldom outnumbered by whole numbers.
        choice = mark if ungrouped or not plain.size or (few_whole and sure) else None
    elif not ungrouped and (sure or not few_whole):
        # Semicolons also go with decimal points, and some species is usually rarer than 1000.
        choice = other if plain.size or delimiter != ";" else None
    if choice is None:
        raise UnclearError(
            f"{where(twofold[0])} is ambiguous",
            [
                Choice({"decimal": mark}, "if it is a fraction"),
                Choice({"decimal": other}, f"if {mark!r} separates thousands"),
            ],
        )
    value = _read(example, choice)
    notes.append(f"read {example!r} as {value:g}; if that is wrong, pass decimal=")
    return choice
