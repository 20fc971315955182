"""Names of users, cells and bands, as they stand in a table."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from femto_gym.arrays import Bools, Ints
from femto_gym.files.notes import log, some
from femto_gym.files.tables.cells import MISSING, plain
from femto_gym.files.tables.table import Table

# Phones and modems write these where they have no value.
_UNAVAILABLE = {"-1", "2147483647", "9223372036854775807", "4294967295"}
_UNAVAILABLE |= {"inf", "-inf", "#div/0!", "#value!", "#ref!"}


def label_of(text: str) -> str:
    """A cell's or a band's label without what spreadsheets add: `011` and `11.0` are `11`."""
    if text.isascii() and text.isdigit():
        return text.lstrip("0") or "0"
    number = plain(text)
    if re.fullmatch(r"\d[.,]\d{1,15}e\+\d\d", number):
        number = f"{float(number.replace(',', '.')):f}"
    whole = re.fullmatch(r"0*(-?\d+?)([.,]0+)?", number)
    return whole[1] if whole else text.strip()


def labels(table: Table, column: int) -> tuple[list[str], Ints]:
    """A column's different labels, and each row's place among them. "" stands for none."""
    texts, places = table.distinct(column)
    nothing = (MISSING - {"na"}) | _UNAVAILABLE | table.unmarked.markers
    found: dict[str, int] = {}
    spellings: dict[str, str] = {}
    numbers = []
    for label in map(label_of, texts):
        key = "" if plain(label) in nothing else plain(label)
        spellings.setdefault(key, label if key else "")
        numbers.append(found.setdefault(key, len(found)))
    return list(spellings.values()), np.array(numbers, np.int64)[places]


def is_labelled(table: Table, column: int) -> Bools:
    """Which rows have a label."""
    names, places = labels(table, column)
    labelled: Bools = np.array([bool(name) for name in names])[places]
    return labelled


def label_per_row(table: Table, column: int) -> list[str]:
    """Each row's label, or "" if it has none."""
    names, places = labels(table, column)
    return list(map(names.__getitem__, places.tolist()))


def first_seen(keys: Ints) -> tuple[Ints, Ints]:
    """Of (rows, parts): where each different row first stands, and which of those each row is."""
    merged = np.zeros(len(keys), np.int64)
    for part in keys.T:
        if merged.max() > len(keys):  # Numbered anew, so that the product stays small.
            merged = np.unique(merged, return_inverse=True)[1]
        merged = merged * (part.max() + 1) + part
    _, first, places = np.unique(merged, return_index=True, return_inverse=True)
    return np.sort(first), first.argsort().argsort()[places]


def told_apart(source: str, kind: str, names: Sequence[str]) -> list[str]:
    """Names that differ: a repeated one is numbered, as `7#1` and `7#2`."""
    counts, seen, taken = Counter(names), Counter[str](), set(names)
    repeated = [name or "(blank)" for name, count in counts.items() if count > 1]
    if repeated:
        log.info(f"{source}: numbered the {kind} that share a name: {some(repeated, 4)}")
    distinct = []
    for name in names:
        numbered = name
        while (counts[name] > 1 or not name) and numbered in taken:
            seen[name] += 1
            numbered = f"{name}#{seen[name]}"
        taken.add(numbered)
        distinct.append(numbered)
    return distinct
