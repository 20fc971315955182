"""What one cell says: a number as people type it, a marker for nothing, or a column's name."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

MISSING = frozenset(
    {"", "-", "--", "?", "na", "n/a", "n.a.", "n/d", "#n/a", "<na>", "nan", "null", "none"}
)

_MINUS_SIGNS = dict.fromkeys(map(ord, "−–—‒‐‑"), "-")
_UNITS = r"dbm|dbw|db|mw|w|[mμun]?s|secs?|seconds?|k?m|°|deg|degrees|[km]?bits?|[km]?bytes?|kb|mb"
_UNITS += r"|ft|[kmg]?hz|[gt]b|[kmgt]ib|gbits?|gbytes?"
_NUMBER = re.compile(
    rf"'?([+-]?) ?(\d[\d.,]*(?:[ '’]\d{{3}}[\d.,]*)*|[.,]\d+)(e[+-]?\d+)? ?({_UNITS})?", re.ASCII
)
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_MOMENT = re.compile(
    r"\[?([a-z]{3,9},? )?(\d+:\d\d\b|\d+ days?,? \d|\d{4}[./-]\d\d?[./-]\d\d?(\b|[t_])"
    rf"|\d\d?([./-])\d\d?\4(\d\d|\d{{4}})(?![\d.])"
    rf"|\d\d?\.?[ /-]{_MONTH},?[ /-]\d\d|{_MONTH} +\d\d?,? +\d\d)"
    r"[\d\s:.,/+_\]-]*((t|z|[ap]\.?m\.?|[a-z]{3,5})\b[\d\s:+\]-]*){0,2}"
)
_FORMULA_ERROR = re.compile(r"#(div/0!|value!|ref!|name\?|num!|null!|n/a|wert!|nv|###*)")
_INFINITY = re.compile(r"([+-]?)(inf|infinity|∞)")
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_UNIT_WORDS = {"milliseconds": "ms", "microseconds": "us", "μs": "us", "msec": "ms", "metres": "m"}
_UNIT_WORDS |= {"meters": "m", "sec": "s", "secs": "s", "second": "s", "seconds": "s"}
_UNIT_WORDS |= {"bit": "bits", "byte": "bytes", "degrees": "deg", "°": "deg", "watts": "w"}
_UNIT_WORDS |= {"feet": "ft", "watt": "w", "degree": "deg", "meter": "m", "metre": "m"}


class StoredNumber(str):
    """A cell that its file holds as a number. Its decimal mark is always the point."""

    __slots__ = ()


class Typed(NamedTuple):
    """A number as typed. `1,234` has a value for each decimal mark; most numbers have one.

    Attributes:
        mark: The decimal mark that this number gives away, or "".
    """

    if_point: float
    if_comma: float
    mark: str
    unit: str


def plain(cell: str) -> str:
    """Lower case, with ordinary spaces, digits and minus signs."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_MINUS_SIGNS)
    return cell.strip().lower()


@lru_cache(maxsize=4096)
def parse_number(cell: str) -> Typed | None:
    """The number in a cell, or None if it holds something else."""
    text = plain(cell) if len(cell) < 400 else ""
    if infinite := _INFINITY.fullmatch(text):
        value = float(infinite[1] + "inf")
        return Typed(value, value, "", "")
    if not (match := _NUMBER.fullmatch(text)):
        return None
    sign, digits, exponent, unit = match.groups("")
    digits = re.sub("[ '’]", "", digits)
    readings = {}
    for mark, other in (".,", ",."):
        whole, _, fraction = digits.partition(mark)
        grouped = other not in whole or (_GROUPED[other].fullmatch(whole) and not exponent)
        if grouped and (fraction.isdigit() or not fraction):
            readings[mark] = float(f"{sign}{whole.replace(other, '') or 0}.{fraction}{exponent}")
    if not readings:
        return None
    values = list(readings.values())
    mark = next(iter(readings)) if len(readings) == 1 else ""
    return Typed(values[0], values[-1], mark, _UNIT_WORDS.get(unit, unit))


def is_text(cell: str) -> bool:
    """Whether a cell holds neither a number nor a marker for nothing."""
    return plain(cell) not in MISSING and parse_number(cell) is None


def is_moment(cell: str) -> bool:
    """Whether a cell holds a date, a time of day, or both."""
    return len(cell) < 60 and _MOMENT.fullmatch(plain(cell)) is not None


def is_formula_error(cell: str) -> bool:
    """Whether a spreadsheet wrote this in place of a value."""
    return cell.startswith("#") and _FORMULA_ERROR.fullmatch(plain(cell)) is not None


def split_name(name: str) -> tuple[tuple[str, ...], str]:
    """A header's words and its unit: `"Tx Power (dBm)"` gives `("tx", "power"), "dbm"`."""
    spaced = plain(re.sub(r"^m(?=[A-Z][a-z])|(?<=[a-z]{2})(?=[A-Z])", " ", name))  # Android: mPci
    spaced = re.sub(r"\bd[ _-]b[ _-]?(?=[mw]?\b)", "db", spaced.replace("_", " "))
    words = [_UNIT_WORDS.get(word, word) for word in re.findall(r"[^\W\d_]+|\d+|°", spaced)]
    bracketed = spaced.endswith((")", "]"))
    if words and re.fullmatch(_UNITS, words[-1]) and (bracketed or len(words) > 1):
        if words[-2:-1] == ["in"]:
            del words[-2]
        return tuple(words[:-1]), words[-1]
    return tuple(words), ""


def is_unit(cell: str) -> bool:
    """Whether a cell names a unit and nothing else."""
    word = plain(cell).strip("()[] ")
    return re.fullmatch(_UNITS, _UNIT_WORDS.get(word, word)) is not None
