"""Recorded arrivals and load profiles, from the user's own tables."""

import re
from datetime import datetime

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.errors import InputError
from femto_gym.files.notes import log, quoted, some
from femto_gym.files.tables.cells import split_name
from femto_gym.files.tables.table import Source, Table, TableFormat, read_table
from femto_gym.traffic.model import Arrivals, checked_profile
from femto_gym.traffic.trace import checked_bits, checked_times

# The names of each column, with words joined.
_NAMES = {
    "time": r"(arrival|start|request)?(time|timestamp)|arrival|datetime|ts?|seconds",
    "size": r"(file|flow|transfer)?(size|length|volume)|[km]?(bits?|bytes?)",
    "user": r"(user|ue|client|device)(id|name)?",
    "load": r"(mean|relative|traffic)?load|traffic|(arrival)?rate|intensity|demand",
    "period": r"hour|hourofday|period|slot|time",
}
_SECONDS_PER = {"": 1.0, "s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_BITS_PER = {
    prefix + unit + plural: scale * bits
    for prefix, scale in (("", 1.0), ("k", 1e3), ("m", 1e6))
    for unit, bits in (("bit", 1.0), ("byte", 8.0))
    for plural in ("", "s")
} | {"kb": 8e3, "mb": 8e6}


def read_arrivals(source: Source, *, table_format: TableFormat | None = None) -> Arrivals:
    """A path or a DataFrame with a row per file, and the columns `time`, `size` and `user`.

    Only the time is needed: in seconds, in the unit that its header states, or as ISO dates. The
    size's header states its unit, as in `bits`, `bytes` or `size (MB)`.
    """
    table = read_table(source, table_format)
    time, size, user = (_column(table, role) for role in ("time", "size", "user"))
    if time is None:
        if len(table.names) > 1:
            raise InputError(
                f"{table.source} has no column of arrival times; give it a header such as "
                f"time,bytes,user. It has: {some(table.names)}"
            )
        time = 0
    times = checked_times(_seconds(table, time), lambda row: table.where(row, time))
    bits = users = None
    if size is not None:
        bits = checked_bits(_bits(table, size), len(times), lambda row: table.where(row, size))
    if user is not None:
        users = table.texts(user)
        if "" in users:
            raise InputError(f"{table.where(users.index(''), user)}: the user is missing")
    if unused := [name for at, name in enumerate(table.names) if at not in (time, size, user)]:
        log.warning(f"{table.source}: not read as time, size or user: {some(unused)}")
    log.info(f"{table.source}: read {len(times)} files over {times[-1] - times[0]:.6g} s")
    return Arrivals(times.tolist(), None if bits is None else bits.tolist(), users)


def read_profile(source: Source, *, table_format: TableFormat | None = None) -> tuple[float, ...]:
    """Relative loads of equal periods: a table's column `load`, or its only column."""
    table = read_table(source, table_format)
    load, period = _column(table, "load"), _column(table, "period")
    if load is None:
        others = [column for column in range(len(table.names)) if column != period]
        if len(others) != 1:
            raise InputError(
                f"{table.source} needs a row for each period, and one column or one called load; "
                f"it has: {some(table.names)}"
            )
        load = others[0]
    if period is not None:
        steps = np.diff(table.survey(period)[0])  # Words, such as 09:00, give NaN and pass.
        uneven = (steps <= 0) | (np.abs(steps - steps[:1]) > 1e-2 * steps[:1])
        if uneven.any():
            raise InputError(
                f"{table.where(int(uneven.argmax()) + 1, period)}: the periods must be in order "
                "and of equal length"
            )
    return checked_profile(table.numbers(load, ("",))[0], lambda row: table.where(row, load))


def _column(table: Table, role: str) -> int | None:
    def matches(name: str) -> bool:
        words, unit = split_name(name)
        sized = role == "size" and unit in _BITS_PER
        return sized or re.fullmatch(_NAMES[role], "".join(words)) is not None

    found = [column for column, name in enumerate(table.names) if matches(name)]
    if len(found) > 1:
        names = some([table.names[column] for column in found])
        raise InputError(f"{table.source}: {names} could each be the {role}; rename all but one")
    return found[0] if found else None


def _seconds(table: Table, column: int) -> Floats:
    texts = table.texts(column)
    if not re.match(r"\d{4}-\d\d-\d\d", texts[0]):
        return table.scaled(column, _SECONDS_PER)
    seconds: Floats = np.empty(len(texts))
    for row, text in enumerate(texts):
        try:
            since = datetime.fromisoformat(text) - datetime.fromisoformat(texts[0])
        except (ValueError, TypeError):
            raise InputError(
                f"{table.where(row, column)}: {quoted(text)} is not a date and time in the form of "
                "the first row, such as 2024-05-31 14:00:00.25"
            ) from None
        seconds[row] = since.total_seconds()
    seconds -= seconds.min()
    return seconds


def _bits(table: Table, column: int) -> Floats:
    name = table.names[column]
    named = "".join(split_name(name)[0])
    if re.search(r"(?<![a-zA-Z])[kKM]b\b", f"{name} {table.texts(column)[0]}"):
        raise InputError(
            f"{table.source}, column {quoted(name)}: a small b may mean bits or bytes; "
            "write kbit, Mbit, kB or MB"
        )
    return table.scaled(column, _BITS_PER | ({"": _BITS_PER[named]} if named in _BITS_PER else {}))
