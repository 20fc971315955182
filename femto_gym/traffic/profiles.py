"""Load profiles, from a list of periods or from operators' counters by cell and time."""

import fnmatch
import re
from dataclasses import replace

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.errors import InputError, check_name, check_number
from femto_gym.files.lists.roles import ColumnRoles, Roles, named_columns, pairs_of
from femto_gym.files.notes import some
from femto_gym.files.tables import Column, Source, Table, TableFormat, Where, keep_rows, read_table
from femto_gym.files.tables.quantities import read_bits
from femto_gym.files.tables.times import DAY, HOUR, Moments, read_moments
from femto_gym.traffic.model import checked_profile
from femto_gym.traffic.reading import time_column

# For each role, patterns of a name with its words joined, best first.
_NAMES = {
    "time": (
        "(time|timestamp|datetime|starttime|timeinterval|ts?)(in)?(h|hours?|mins?|minutes?)?",
        "hours?|hourofday|hr|h|minutes?(ofday)?|(time)?(period|slot|interval)",
        "date|day",
    ),
    "load": (
        "(mean|relative|traffic)?load|traffic|(arrival)?rate|intensity|demand",
        ".*(load|traffic|utili[sz]ation|volume|throughput).*|requests|count|value",
    ),
}
_UNEVEN = 0.01  # of a period


def read_profile(
    source: Source,
    *,
    roles: Roles = None,
    period: float | None = None,
    combine: str = "mean",
    one_day: bool = True,
    time_unit: str | None = None,
    where: Where = None,
    table_format: TableFormat | None = None,
) -> tuple[float, ...]:
    """Relative loads of equal periods, from a path or a DataFrame.

    A table has a row per period, a row per cell and time, or a column per time of day. Without
    times, its rows are in order.

    A day with a gap counts where it has values. Times of day go by the clock as it is written,
    whatever its offset from UTC. Uneven times need a `period`. A row without a load is refused, and
    so is a part of a day under `one_day`.

    Args:
        roles: Which column is the `time` or the `load`. The load may be a glob for several.
        period: In seconds. Rows then count for the period in which they lie, however uneven.
        combine: For the rows of one moment: `"mean"` or `"sum"`.
        one_day: Take the mean of all days at each time of day. Else the periods follow each
            other, and need not fill a day.
        time_unit, where: As for `read_arrivals`.
    """
    check_name("way to combine a profile's rows", combine, ("mean", "sum"))
    if period is not None:
        check_number("period (--profile-period), in seconds,", period, 1e-6, 1e9)
    table = keep_rows(read_table(source, table_format), where)
    table = table if roles else _stacked(table)
    glob = next((name for role, name in pairs_of(roles) if role == "load" and "*" in name), "")
    others = {role: name for role, name in pairs_of(roles) if name != glob}
    columns = ColumnRoles(table, named_columns(others, table, _NAMES), _NAMES)
    time = time_column(columns)
    loads = np.sum([_loads(column) for column in _load_columns(columns, glob)], axis=0)
    table.report(columns.used)
    if time is None:
        return _in_order(columns, loads, period)
    moments = read_moments(time, time_unit, periods=True)
    moment_of = np.unique(moments.elapsed, return_inverse=True)[1]
    if (rows := np.bincount(moment_of)).max() > 1:
        rule = f"by their {combine} (--profile-combine, --where)"
        table.warn(f"combined the {rows.max()} rows of each moment {rule}")
    period_of = _periods(time, _on_the_clock(time, moments), period, one_day)
    weights = np.ones(len(loads)) if combine == "mean" else 1 / rows[moment_of]
    counted = np.bincount(period_of, weights)
    if np.ptp(counted) > 1e-6 and not period:
        table.warn(f"it has gaps: a period has {counted.min():g} to {counted.max():g} values")
    return checked_profile(np.bincount(period_of, loads) / counted)


def _stacked(table: Table) -> Table:
    """A row for each value, if columns are named by times of day or by the 24 hours."""
    hours = {at: name for at, name in enumerate(table.header or ()) if name.isdecimal()}
    times = {at: name for at, name in enumerate(table.names) if re.match(r"\d\d?:\d\d", name)}
    if list(map(int, hours.values())) in ([*range(24)], [*range(1, 25)]):
        times = {at: f"{hour}:00" for hour, at in enumerate(hours)}
    if len(times) < 2:
        return table
    table.note(f"read the columns {some([table.names[at] for at in times], 3)} as times")
    clocks = np.tile(np.array([*times.values()], object), len(table))
    loads = np.column_stack([table.columns[at].written for at in times]).ravel()
    lines = table.lines.repeat(len(times))
    return replace(table, header=("time", "load"), cells=[clocks, loads], lines=lines, reread=None)


def _load_columns(columns: ColumnRoles, glob: str) -> list[Column]:
    """Those of a glob, or the one that is called the load, or else the only one of numbers."""
    if glob:
        found = [c for c in columns.unused if fnmatch.fnmatch(c.name.lower(), glob.lower())]
    elif named := columns.take("load"):
        found = [named]
    else:
        found = [c for c in columns.unused if not np.isnan(c.values).all()] or columns.unused
    if not found or (len(found) > 1 and not glob):
        need = f"it needs one column of numbers, or one called load, in {columns.table.listing}"
        raise columns.table.error(f"{need}; set --role load=COLUMN, or 'load=cell*' to add several")
    columns.used |= {column.index: "load" for column in found}
    return found


def _loads(column: Column) -> Floats:
    if re.search(r"(?i)\d ?[kmgt]i?b", column.text(0)):
        values = read_bits(column)
    else:
        column.unit(None)
        column.refuse_thousands()
        values = column.values
    column.require(np.isnan(values), "load")
    column.refuse((values < 0) | np.isinf(values), "no load; it must be 0 or more")
    return values


def _in_order(columns: ColumnRoles, loads: Floats, period: float | None) -> tuple[float, ...]:
    """The profile of a table without times, whose rows are its periods."""
    table = columns.table
    repeating = any(1 < column.n_distinct < len(table) for column in columns.unused)
    if period or (repeating and "time" not in columns.given):
        options = "--role time=COLUMN, or take each row as a period with --role time=none"
        raise table.error(f"there is no column of times among {table.listing}; set {options}")
    if (holes := table.lines[:-1][np.diff(table.lines) > 1] + 1).size:
        table.warn(f"{table.counted} {holes[0]} has no load, and is no period")
    table.note(f"read {len(loads)} periods, one for each row")
    return checked_profile(loads)


def _on_the_clock(time: Column, moments: Moments) -> Moments:
    """Numbers are times since a midnight if they are hours, or if they fill a day."""
    if moments.kind != "numbers":
        return moments
    first, last = moments.first, moments.first + moments.elapsed.max()
    if not moments.unit and 1 < first < last <= 24:
        raise InputError(f"{time.place(0)}: these may be hours of a day; set --time-unit h, or s")
    if moments.unit == "h" and first == HOUR and last % DAY == 0:  # They count from 1 to 24.
        return moments._replace(first=0.0, kind="hours")
    if moments.unit == "h" or re.search(r"(?i)of\W?_?day", time.name) or last - first >= DAY:
        return moments._replace(kind="hours")
    return moments


def _periods(time: Column, moments: Moments, period: float | None, one_day: bool) -> Ints:
    """Each row's period. They must be of equal length, and fill the day if `one_day`."""
    dated = moments.kind != "numbers"
    seconds = moments.elapsed + moments.first % DAY if dated else moments.elapsed
    seconds = (seconds + 1e-6) // period * period if period else seconds.round(3 if dated else 9)
    within_days = dated and np.diff(np.unique(seconds)).min(initial=DAY) < DAY
    if within_days and (one_day or moments.kind == "times of day"):
        seconds = (seconds % DAY).round(3)
    starts, period_of = np.unique(seconds, return_inverse=True)
    steps = np.diff(starts)
    step = period or (float(np.median(steps)) if len(steps) > 2 else min(steps, default=DAY))
    if (uneven := abs(steps - step) > _UNEVEN * step).any():
        place = time.place(int((period_of == uneven.argmax() + 1).argmax()))
        raise InputError(
            f"{place}: periods must be of equal length, but one has {steps[uneven][0]:g} s, "
            f"and others {step:g} s. Add the missing rows, or set --profile-period SECONDS"
        )
    if dated and one_day and len(starts) * step < DAY * (1 - _UNEVEN):
        raise time.table.error(
            f"it covers only {len(starts) * step / HOUR:g} hours of a day. Add the others, or set "
            "--profile-days all to stretch these over the episode"
        )
    start = f"{starts[0] % DAY // HOUR:02.0f}:{starts[0] % HOUR // 60:02.0f}" if dated else "0"
    time.table.note(f"read {len(starts)} periods of {step:g} s, from {start} ({moments.kind})")
    return period_of
