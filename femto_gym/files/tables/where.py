"""Keeping the rows that meet conditions such as `radio=LTE` or `net!=2`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from femto_gym.arrays import Bools
from femto_gym.errors import InputError
from femto_gym.files.notes import log, quoted, some
from femto_gym.files.tables.cells import MISSING, parse_number, plain
from femto_gym.files.tables.table import Table

# `COLUMN=VALUE` or `COLUMN!=VALUE`, several of those, or columns with a value or a list each.
Where = str | Sequence[str] | Mapping[str, Any] | None


@dataclass(frozen=True)
class Condition:
    """A column equals a value, or with `negated` does not."""

    column: str
    value: str
    negated: bool = False


def conditions_of(where: Where) -> list[Condition]:
    """Check what the user wrote."""
    if isinstance(where, Mapping):
        return [
            Condition(str(column), str(value))
            for column, values in where.items()
            for value in (values if np.ndim(values) else [values])
        ]
    conditions = []
    for text in [where] if isinstance(where, str) else where or ():
        if not (parts := re.fullmatch(r"(.+?)(!?)==?(.*)", str(text))):
            raise InputError(f"--where takes COLUMN=VALUE or COLUMN!=VALUE, not {text!r}")
        conditions.append(Condition(parts[1].strip(), parts[3], bool(parts[2])))
    return conditions


def keep_rows(table: Table, conditions: Sequence[Condition]) -> Table:
    """The rows that have one of the wanted values in each column, and none of the unwanted."""
    if not conditions:
        return table
    kept, wanted = np.ones(len(table.lines), bool), dict[int, Bools]()
    for condition in conditions:
        column = table.find(condition.column)
        texts, places = table.distinct(column)
        meanings = list(map(_meaning, texts))
        whole = _meaning(condition.value)
        values = {whole} if whole in meanings else set(map(_meaning, condition.value.split(",")))
        equal = np.array([meaning in values for meaning in meanings])[places]
        if condition.negated:
            kept &= ~equal
        elif not equal.any():
            raise InputError(
                f"{table.source}: no row has {quoted(condition.value)} in column "
                f"{quoted(table.names[column])} (--where); it holds: {some(texts, 12)}"
            )
        else:
            wanted[column] = wanted.get(column, equal) | equal
    for equal in wanted.values():
        kept &= equal
    if not kept.any():
        raise InputError(f"{table.source}: no row meets all the conditions of --where")
    log.info(f"{table.source}: {kept.sum()} of {len(kept)} rows meet --where")
    return table.select(kept)


def _meaning(cell: str) -> str | float:
    """So that `01` equals `1.0`, `lte` equals `LTE`, and a blank equals `n/a`."""
    number = parse_number(cell)
    if number is None or number.unit or abs(number.if_point) >= 2**53:
        return "" if plain(cell) in MISSING else plain(cell)
    return number.if_point
