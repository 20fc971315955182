"""Keeping the rows that meet conditions such as `radio=LTE` or `net!=2`."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from femto_gym.arrays import Bools
from femto_gym.errors import InputError
from femto_gym.files.notes import quoted, some
from femto_gym.files.tables.cells import MISSING, parse_number, plain
from femto_gym.files.tables.table import Table

# `COLUMN=VALUE` or `COLUMN!=VALUE`, several of those, or columns with a value or a list each.
Where = str | Sequence[str] | Mapping[str, Any] | None


def conditions_of(where: Where) -> list[str]:
    """Each condition as a text."""
    if isinstance(where, Mapping):
        return [f"{name}={value}" for name in where for value in np.ravel(where[name])]
    return [where] if isinstance(where, str) else list(map(str, where or ()))


def split_condition(text: str) -> tuple[str, bool, str]:
    """A condition's column, whether it is negated, and its value."""
    if not (parts := re.fullmatch(r"(.+?)(!?)==?(.*)", text)):
        raise InputError(f"--where takes COLUMN=VALUE or COLUMN!=VALUE, not {text!r}")
    return parts[1].strip(), bool(parts[2]), parts[3]


def keep_rows(table: Table, where: Where) -> Table:
    """The rows that have one of the wanted values in each column, and none of the unwanted."""
    kept, wanted = np.ones(len(table), bool), dict[int, Bools]()
    for name, negated, value in map(split_condition, conditions_of(where)):
        column = table.find(name)
        texts, places = column.distinct
        meanings = list(map(_meaning, texts))
        values = set(map(_meaning, [value] if _meaning(value) in meanings else value.split(",")))
        equal = np.take([meaning in values for meaning in meanings], places)
        if negated:
            kept &= ~equal
        elif equal.any():
            wanted[column.index] = wanted.get(column.index, equal) | equal
        else:
            absent = f"no row has {quoted(value)} in column {quoted(column.name)} (--where)"
            raise table.error(f"{absent}; it holds: {some(texts, 12)}")
    kept = np.all([kept, *wanted.values()], axis=0)
    if not kept.any():
        raise table.error("no row meets all the conditions of --where")
    if where:
        table.note(f"{kept.sum()} of {len(kept)} rows meet --where")
    return table.select(kept)


def _meaning(cell: str) -> str | float:
    """What is compared of a cell: `01` equals `1.0`, `lte` equals `LTE`, and a blank `n/a`."""
    number = parse_number(cell)
    if number is None or number.unit or abs(number.if_point) >= 2**53:
        return "" if plain(cell) in MISSING else plain(cell)
    return number.if_point
