"""Columns whose cells need more than a number to be read: sizes, rates, angles and users' names."""

import re
from collections import Counter
from dataclasses import replace
from unicodedata import normalize

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.errors import InputError
from femto_gym.files.notes import quoted, some
from femto_gym.files.tables.cells import plain, spaced
from femto_gym.files.tables.table import Column

DEGREES = {"": 1.0, "deg": 1.0}

_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_PREFIXES |= {f"{letter}i": 1024.0**power for power, letter in enumerate("kmgt", start=1)}
_SIZE = re.compile(r"([kmgt]i?|kilo|mega|giga|tera)?(bits?|bytes?|octets?|b)", re.IGNORECASE)
_TYPED_SIZE = re.compile(rf"(.*[\d.,])\s?({_SIZE.pattern})", re.IGNORECASE)
_TYPED_UNIT = re.compile("[bo]", re.IGNORECASE)
_SIZE_HINT = "--size-unit for arrivals, such as bytes, bits, kB, KiB, MB or Mbit"

RATE_UNIT = "(in)?[kmg]?(b|bits?|bytes?)(ps|s|persec(ond)?)?"  # in a name with its words joined
_RATE = re.compile(r"\b([kmg]?)(b|bits?|bytes?) ?(ps|[/ ] ?s|(/|per) ?sec(ond)?)\b", re.IGNORECASE)

_PART, _MARK = r"(\d{1,3}(?:[.,]\d+)?)", r"(?:[°o:'′’\"” -]+|(?<=\d)[nsew](?=\d))"
_ANGLE = re.compile(rf"[-+nsew]? ?{_PART}(?:{_MARK}{_PART})?(?:{_MARK}{_PART})?{_MARK}?[nsew]?")


def size_unit_of(name: str) -> str:
    """The word of a header that is a unit of size, or "". A lone b counts only in brackets."""
    words = [word for word in re.findall(r"[^\W\d]+", spaced(name)) if _SIZE.fullmatch(word)]
    words = [word for word in words if len(word) > 1 or re.search(r"[(\[]B[)\]]|_B$", name)]
    return words[-1] if words else ""


def read_bits(column: Column, unit: str | None = None) -> Floats:
    """A column of sizes in bits, with NaN where it is blank.

    A cell may state its own unit. Else the header does, or else `unit`.
    """
    place, usual = column.place(0), size_unit_of(column.name) or unit
    factors = np.full(len(column.cells), _bits_per(place, usual) if usual else np.nan)
    if column.cells.dtype == object and _TYPED_UNIT.search("\n".join(map(str, column.cells))):
        texts = column.texts
        for row, typed in enumerate(map(_TYPED_SIZE.fullmatch, texts)):
            if typed:
                texts[row], factors[row] = typed[1], _bits_per(place, typed[2])
        column = replace(column, cells=np.array(texts, object))
    if column.unit(None) or (np.isnan(factors) & (abs(column.values) > 0)).any():
        raise InputError(f"{place} has no unit; add (bytes) to the header, or set {_SIZE_HINT}")
    column.refuse_thousands(whole=bool((factors <= 8).all()))
    return np.asarray(column.readings * np.nan_to_num(factors))


def _bits_per(place: str, unit: str) -> float:
    if not (parts := _SIZE.fullmatch(unit)):
        raise InputError(f"{place}: {quoted(unit)} is no unit of size; set {_SIZE_HINT}")
    prefix, base = (parts[1] or "").lower(), parts[2]
    if base == "b" and (not unit.islower() or not prefix):
        raise InputError(f"{place}: {unit} may mean bits or bytes; write kbit, Mbit, kB or MB")
    scale = _PREFIXES[prefix[:1] if len(prefix) > 2 else prefix]
    return scale * (1.0 if base.lower().startswith("bit") else 8.0)


def bps_per_unit(name: str) -> float | None:
    """The bit/s in the unit of a header, such as `Mbit/s`, `kbps` or `MB/s`. None without one."""
    if not (parts := _RATE.search(spaced(name))):
        return None
    is_capitalised = parts[0] == "Bps" or parts[3] == "PS"  # as a whole header may be
    is_bytes = "y" in parts[2].lower() or (parts[2] == "B" and not is_capitalised)
    return _PREFIXES[parts[1].lower()] * (8.0 if is_bytes else 1.0)


def read_degrees(column: Column) -> Floats:
    """A column such as `-37.81`, `37.81 S` or `37°48'36"S`, with NaN where it is blank."""
    if not column.is_word.any() and column.unit(None) in DEGREES:
        column.unit(DEGREES)
        return column.values
    texts, places = column.distinct
    angles = np.take([_angle(plain(text)) for text in texts], places)
    filled = column.is_word | ~np.isnan(column.values)
    column.refuse(filled & np.isnan(angles), "not a number of degrees")
    return angles


def _angle(text: str) -> float:
    if not (parts := _ANGLE.fullmatch(text)):
        return np.nan
    degrees, minutes, seconds = (float(part.replace(",", ".")) for part in parts.groups("0"))
    angle = degrees + minutes / 60 + seconds / 3600 if max(minutes, seconds) < 60 else np.nan
    return -angle if re.search("^-|[sw]", text) else angle


def read_users(column: Column) -> tuple[list[str], Ints]:
    """The different users' names, and each row's user. `7.0` is `7`, however accents are stored."""
    texts, places = column.distinct
    if "" in texts:
        column.refuse(places == texts.index(""), "no user; to do without, set --role user=none")
    users, numbers = dict[str, tuple[int, str]](), []
    for text in texts:
        name = re.sub(r"^(\d+)[.,]0$", r"\1", text)
        numbers.append(users.setdefault(normalize("NFKC", name), (len(users), name))[0])
    alike = Counter(name.lower().rstrip(".") for name in users)
    if twins := [name for name in users if alike[name.lower().rstrip(".")] > 1]:
        column.table.warn(f"took {some(twins, 4)} for different users")
    return [name for _, name in users.values()], np.take(numbers, places)
