"""Recorded arrivals, from a table or a log."""

import re

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.errors import InputError
from femto_gym.files.lists.roles import ColumnRoles, Roles, named_columns
from femto_gym.files.notes import log
from femto_gym.files.tables import Column, Source, TableFormat, Where, keep_rows, read_table
from femto_gym.files.tables.quantities import read_bits, read_users, size_unit_of
from femto_gym.files.tables.times import Moments, date_column, holds_moments, read_moments
from femto_gym.traffic.model import Arrivals
from femto_gym.traffic.trace import MOST_ARRIVALS, checked_bits, checked_times

_IN_UNIT = "(in)?(mins?|minutes|h|hours|d|days|millis)?"
_SIZE_UNIT = "(in)?([kmgt]i?)?(b|bits?|bytes?|octets)"

# For each role, patterns of a name with its words joined, best first.
_NAMES = {
    "time": (
        f"((arrival|start)?(time|timestamp)|arrival|datetime|ts?|seconds){_IN_UNIT}",
        "(frame)?time(epoch|relative|local|iso8601|utc)|(unix|utc|epoch|event)(time(stamp)?)?|msec",
        "request(time|timestamp)|start|date|created(at)?|minutes?",
    ),
    "size": (
        f"(file|flow|transfer)?(size|length|volume)({_SIZE_UNIT})?|{_SIZE_UNIT}",
        "(frame|packet|content|response|resp|body)(size|len|length)|len|(body)?bytessent|sc|resp",
    ),
    "user": ("(user|ue|client|device)(id|name)?",),
}
_RATE = re.compile(r"/|(\b|_)per(\b|_)", re.IGNORECASE)
_SHUFFLED = 0.3  # Of durations, about half fall from one row to the next.


def read_arrivals(
    source: Source,
    *,
    roles: Roles = None,
    time_unit: str | None = None,
    size_unit: str | None = None,
    where: Where = None,
    table_format: TableFormat | None = None,
) -> Arrivals:
    """A path or a DataFrame with a row per file: its time, and maybe its size and its user.

    A path may also be a web server's log. Rows are sorted by time, and files of size 0 left out.

    A log has the common or combined format, JSON lines, or a `#Fields` line. On a list of users,
    `user` is a name. On a drawn network, each label gets a place of its own. The limit is 1,000,000
    files.

    Args:
        roles: Which column is the `time`, the `size` or the `user`. `"none"` names no column.
        time_unit, size_unit: Of numbers that state none, such as `"ms"` and `"bytes"`.
        where: As for `from_rx_power`.
    """
    # Logs leave off empty last cells. A row that so lacks its time or its size is refused below.
    table = keep_rows(read_table(source, table_format, ragged=bool), where)
    if len(table) > MOST_ARRIVALS:
        raise table.error(f"it has over {MOST_ARRIVALS:,} arrivals; split it, or set --where")
    columns = ColumnRoles(table, named_columns(roles, table, _NAMES), _NAMES)
    size, user = _size_column(columns), columns.take("user")
    if (time := time_column(columns, lone=True)) is None:
        raise table.error(f"no column of arrival times in {table.listing}; set --role time=COLUMN")
    moments = read_moments(time, time_unit)
    as_written = moments.kind in ("numbers", "Unix time in s")
    times = moments.elapsed + moments.first if as_written else moments.elapsed
    rows = _in_order(time, moments, "time" in columns.given)
    checked_times(times[rows], lambda row: time.place(rows[row]))
    if size is None and size_unit is not None:
        raise table.error("there is no column of sizes; name one with --role size=COLUMN")
    if size is None and columns.unused and "size" not in columns.given:
        table.warn("no column was read as sizes; to name one, set --role size=COLUMN")
    bits, users = None, None
    if size is not None:
        bits = _bits(size, size_unit)
        rows = rows[bits[rows] > 0]
    if user is not None:
        names, user_of = read_users(user)
        users = np.array(names, object)[user_of[rows]]
    table.report(columns.used)
    table.note(f"read {len(rows)} files over {np.ptp(times[rows]):.6g} s, from {moments.kind}")
    return Arrivals(times[rows], None if bits is None else bits[rows], users)  # type: ignore[arg-type]


def time_column(columns: ColumnRoles, lone: bool = False) -> Column | None:
    """The column of times: by its name, or else the one with dates or times of day.

    Args:
        lone: Whether a table's only column needs neither.
    """
    named, dated = columns.candidates("time"), list(filter(holds_moments, columns.unused))
    dated = [column for column in dated if column not in map(date_column, dated)]
    found = None
    if not named and "time" not in columns.given:
        found = columns.unused if lone and len(columns.table.names) == 1 else dated
    elif dated and "time" not in columns.given and any(map(_may_be_duration, named)):
        clocks = [column for column in named if ":" in column.text(0)]
        found = clocks[:1] or [named[0], *dated]  # Among several, the user must choose.
    if (time := columns.take("time", found)) and (date := date_column(time)):
        columns.take("date", [date])
    return time


def _may_be_duration(column: Column) -> bool:
    """Beside dates, a column "time" of small numbers may be how long each request took."""
    is_clock = holds_moments(column) or re.match("(?i)h|min|period|slot", column.name)
    return not is_clock and bool((column.values < 1e8).any())


def _size_column(columns: ColumnRoles) -> Column | None:
    """The column of sizes: by its name, or else by a unit in its header that is no rate's."""
    if "size" in columns.given or columns.candidates("size"):
        return columns.take("size")
    sized = [c for c in columns.unused if size_unit_of(c.name) and not _RATE.search(c.name)]
    return columns.take("size", sized)


def _in_order(time: Column, moments: Moments, named: bool) -> Ints:
    """The rows by their times. Unless the user has `named` them, they may be durations."""
    steps = np.diff(moments.elapsed)
    if (early := steps < 0).any():
        place = time.place(int(early.argmax()) + 1)
        mixed = min(early.sum(), (steps > 0).sum()) > max(_SHUFFLED * len(steps), 1)
        if moments.kind == "numbers" and mixed and not named:
            raise InputError(f"{place}: these may be durations; else set --role time={time.name}")
        log.warning(f"{place}: sorted the rows, of which {early.sum()} came too early")
    return moments.elapsed.argsort(kind="stable")


def _bits(column: Column, unit: str | None) -> Floats:
    bits = read_bits(column, unit)
    column.require(np.isnan(bits), "size")
    if not (filled := np.flatnonzero(bits)).size:
        raise column.table.error(f"every size in {column.name!r} is 0")
    checked_bits(bits[filled], len(filled), lambda row: column.place(filled[row]))
    if len(filled) < len(bits):
        column.table.warn(f"left out {len(bits) - len(filled)} file(s) of size 0")
    return bits
