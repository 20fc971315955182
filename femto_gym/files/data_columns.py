"""Columns of users' data, such as demands, in a list, a survey or a table of service times."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.errors import InputError, check_kind
from femto_gym.files.column_names import joined_words
from femto_gym.files.notes import log
from femto_gym.files.tables import Column, Table
from femto_gym.files.tables.quantities import RATE_UNIT, bps_per_unit

# By name: a column, `"none"` to read no column for it, or what a scenario takes as `user_data`.
DataChoices = Mapping[str, Any] | None

# The data that is found without being asked for, by a column's name with its words joined.
_USUAL = {
    "demand_bps": f"(user|ue|rate|traffic)?demand(rate)?({RATE_UNIT})?",
    "weight": "(user|ue)?weight",
}


def usual_name(header: str) -> str:
    """The data that a column of this name holds, or ""."""
    return next((name for name in _USUAL if re.fullmatch(_USUAL[name], joined_words(header))), "")


def with_data(table: Table, choices: DataChoices) -> Table:
    """The table that knows its columns of data, so that they are taken for nothing else."""
    check_kind("user_data", choices or {}, Mapping)
    data = {column.index: name for column in table.columns if (name := usual_name(column.name))}
    for name, choice in (choices or {}).items():
        data = {index: "" if own == name else own for index, own in data.items()}
        if isinstance(choice, str) and choice.lower() != "none":
            data[table.find(choice).index] = name
    return replace(table, data=data) if data else table


def read_data(table: Table, choices: DataChoices, user_of: Ints | None = None) -> dict[str, Floats]:
    """By name, (users,). A column that was not asked for and cannot be read gets a warning.

    Args:
        user_of: Each row's user, if a user may have several rows.
    """
    found = {}
    for name in filter(None, dict.fromkeys(table.data.values())):
        first, *others = (table.columns[at] for at in table.data if table.data[at] == name)
        is_asked = name in (choices or {})
        try:
            if others:
                raise table.error(f"{first.name} and {others[0].name} could each be {name}")
            found[name] = _of_users(first, _numbers(first, name, is_asked), user_of)
        except InputError as error:
            if is_asked:
                raise
            log.warning(f"{error}. So it is not read; see --user-data {name}=COLUMN, or none")
    return found


def _numbers(column: Column, name: str, is_asked: bool) -> Floats:
    """A name that ends in `_bps` is a rate. Its header gives the unit, or else it is bit/s."""
    if unit := column.unit(None):
        raise InputError(f"{column.place(0)} has {unit} in its cells; put a unit in the header")
    column.refuse_thousands()
    if not name.endswith("_bps"):
        return column.values
    if (factor := bps_per_unit(column.name)) is None and not is_asked:
        raise InputError(f"{column.place(0)} has no unit, such as (Mbit/s), in its header")
    column.refuse(column.values < 0, "a negative rate")
    return column.values * (factor or 1.0)


def _of_users(column: Column, values: Floats, user_of: Ints | None) -> Floats:
    """Each user's value. One of its rows must have it, and the others may be blank."""
    user_of = np.arange(len(values)) if user_of is None else user_of
    filled, own = np.isfinite(values), np.full(user_of.max() + 1, np.nan)
    own[user_of[filled]] = values[filled]
    column.refuse(np.isnan(own[user_of]), "no finite number, and each user needs one")
    column.refuse(filled & (values != own[user_of]), "not what another row of this user has")
    return own


def not_from_columns(choices: DataChoices) -> dict[str, Any]:
    """The choices that are values or functions."""
    return {name: each for name, each in (choices or {}).items() if not isinstance(each, str)}
