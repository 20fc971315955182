"""What one cell says: a number as people type it, a time, a marker for nothing, or a name."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

MISSING = {"", "-", "--", "?", "na", "n/a", "n.a.", "n/d", "#n/a", "<na>", "nan", "null", "none"}
MISSING |= {"unavailable"}

_MINUS_SIGNS = dict.fromkeys(map(ord, "−–—‒‐‑"), "-")
_UNITS = r"dbm|dbw|db|mw|w|[mμun]?s|secs?|seconds?|k?m|°|deg|degrees|[kmg]?bits?|[kmg]?bytes?"
_UNITS += r"|ft|[kmg]?hz|[kmgt]i?b|%"
_NUMBER = re.compile(
    rf"'?([+-]?) ?(\d[\d.,]*(?:[ '’]\d{{3}}[\d.,]*)*|[.,]\d+)(e[+-]?\d+)? ?({_UNITS})?", re.ASCII
)
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_MOMENT = re.compile(
    r"\[?([a-z]{3,9},? )?(\d+:\d\d\b|\d+ days?,? \d|\d{4}[./-]\d\d?[./-]\d\d?(\b|[t_])"
    rf"|\d\d?([./-])\d\d?\4(\d\d|\d{{4}})(?![\d.])"
    rf"|(\d\d)?\d\d?\.?[ /-]{_MONTH},?[ /-]\d\d|{_MONTH} +\d\d?,? +\d\d)"
    r"[\d\s:.,/+_\]-]*((t|z|[ap]\.?m\.?|[a-z]{3,5})\b[\d\s:+\]-]*){0,2}"
)
_UNIT_WORDS = {
    **dict.fromkeys(("milliseconds", "millis", "msec"), "ms"),
    **dict.fromkeys(("microseconds", "micros", "μs"), "us"),
    **dict.fromkeys(("nanoseconds", "nanos"), "ns"),
    "metres": "m",
}
_UNIT_WORDS |= {"meters": "m", "sec": "s", "secs": "s", "second": "s", "seconds": "s"}
_UNIT_WORDS |= {"bit": "bits", "byte": "bytes", "degrees": "deg", "°": "deg", "watts": "w"}
_UNIT_WORDS |= {"feet": "ft", "watt": "w", "degree": "deg", "meter": "m", "metre": "m"}


class Number(NamedTuple):
    """A number as typed. `1,234` has a value for each decimal mark; most numbers have one.

    Attributes:
        mark: The decimal mark that this number gives away, or "".
        unit: What is typed after it, or "".
    """

    if_point: float
    if_comma: float
    mark: str = ""
    unit: str = ""


def plain(cell: str) -> str:
    """A text in lower case, with ordinary spaces, digits and minus signs."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_MINUS_SIGNS)
    return cell.strip().lower()


@lru_cache(maxsize=4096)
def parse_number(cell: object) -> Number | None:
    """The number in a cell, or None if it holds something else. A stored one is as it is."""
    if isinstance(cell, int | float):
        return None if cell != cell else Number(float(str(cell)), float(str(cell)))
    text = plain(str(cell)[:400])
    if infinite := re.fullmatch(r"([+-]?)(inf|infinity|∞)", text):
        return parse_number(float(infinite[1] + "inf"))
    if not (match := _NUMBER.fullmatch(text)):
        return None
    sign, digits, exponent, unit = match.groups("")
    digits, readings = re.sub("[ '’]", "", digits), {}
    for mark, other in (".,", ",."):
        whole, _, fraction = digits.partition(mark)
        in_thousands = not exponent and re.fullmatch(rf"[1-9]\d?\d?(\{other}\d\d\d)+", whole)
        if (other not in whole or in_thousands) and (fraction.isdigit() or not fraction):
            readings[mark] = float(f"{sign}{whole.replace(other, '') or 0}.{fraction}{exponent}")
    if not (values := list(readings.values())):
        return None
    mark = min(readings) if len(readings) == 1 else ""
    return Number(values[0], values[-1], mark, _UNIT_WORDS.get(unit, unit))


def shown_mark(cells: Iterable[object]) -> str:
    """The one decimal mark that some cells give away, or ""."""
    shown = {number.mark for number in map(parse_number, cells) if number} - {""}
    return min(shown) if len(shown) == 1 else ""


def cells_of(series: Any) -> Any:
    """A column of pandas as `Table` keeps it: numbers as they are, and all else as text."""

    def cell(value: object) -> object:
        if isinstance(value, str):  # A lone surrogate is valid in JSON, and in no encoding.
            return value if value.isascii() else value.encode(errors="replace").decode()
        return value if type(value) in (int, float) else str(value)

    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "iuf":
        return series.to_numpy()
    return np.array(list(map(cell, series.astype(object).where(series.notna(), ""))), object)


def is_text(cell: str) -> bool:
    """Whether a cell holds neither a number nor a marker for nothing."""
    return plain(cell) not in MISSING and parse_number(cell) is None


def is_moment(cell: str) -> bool:
    """Whether a cell holds a date, a time of day, or both."""
    return len(cell) < 60 and _MOMENT.fullmatch(plain(cell)) is not None


def is_unit(cell: str) -> bool:
    """Whether a cell names a unit and nothing else."""
    word = plain(cell).strip("()[] ")
    return re.fullmatch(_UNITS, _UNIT_WORDS.get(word, word)) is not None


def label_of(text: str) -> str:
    """A label without what spreadsheets add to it: `011`, `11.0` and `1.1E+01` are `11`."""
    number = plain(text)
    if re.fullmatch(r"\d[.,]\d{1,15}e\+\d\d", number):
        number = f"{float(number.replace(',', '.')):f}"
    whole = re.fullmatch(r"0*(-?\d+?)([.,]0+)?", number)
    return whole[1] if whole else text.strip()


def spaced(name: str) -> str:
    """A name with blanks between its words: `sentBytes`, `sent_bytes`, Android's `mPci`."""
    name = re.sub(r"(?i)^m[ _]?(?=pci|earfcn|registered|timestamp)", "", name)
    return re.sub(r"^m(?=[A-Z][a-z])|(?<=[a-z]{2})(?=[A-Z])|_", " ", name)


@lru_cache(maxsize=4096)
def split_name(name: str) -> tuple[tuple[str, ...], str]:
    """A column name's words and its unit: `"Tx Power (dBm)"` gives `("tx", "power"), "dbm"`."""
    text = re.sub(r"\bd[ -]b[ -]?(?=[mw]?\b)", "db", plain(spaced(name)))
    words = [_UNIT_WORDS.get(word, word) for word in re.findall(r"[^\W\d]+|\d+|°", text)]
    if words and is_unit(words[-1]) and (text.endswith((")", "]")) or len(words) > 1):
        return tuple(words[: -2 if words[-2:-1] == ["in"] else -1]), words[-1]
    return tuple(words), ""
