"""Load profiles, from a list of periods or from operators' counters by cell and time."""

import fnmatch
import re
from dataclasses import replace

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.errors import InputError, check_name, check_number
from femto_gym.files.lists.places import refuse
from femto_gym.files.lists.roles import Columns, Roles, named_columns, pairs_of
from femto_gym.files.notes import log, some
from femto_gym.files.tables.clock import DAY, HOUR, Moments, read_moments
from femto_gym.files.tables.opening import Source, TableFormat, read_table
from femto_gym.files.tables.table import Table
from femto_gym.files.tables.units import read_bits
from femto_gym.files.tables.where import Where, conditions_of, keep_rows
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
_RANGE = re.compile(r"^(\d\d?:\d\d) ?[-–] ?\d\d?:\d\d$")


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
    table = keep_rows(read_table(source, table_format), conditions_of(where))
    table = _plain(table if roles else _stacked(table))
    globs = [name for role, name in pairs_of(roles) if role == "load" and "*" in name]
    others = {role: name for role, name in pairs_of(roles) if name not in globs}
    columns = Columns(table, named_columns(others, table, _NAMES), patterns=_NAMES)
    time = time_column(columns)
    loads = np.sum([_loads(table, column) for column in _load_columns(columns, globs)], axis=0)
    columns.report()
    if time is None:
        return _in_order(columns, loads, period)
    pattern = getattr(table_format, "time_format", None)
    moments = read_moments(table, time, time_unit, pattern, periods=True)
    moments = _on_the_clock(table, time, moments)
    _point_out_totals(table, loads, moments)
    moment_of = np.unique(moments.elapsed, return_inverse=True)[1]
    if (rows := np.bincount(moment_of)).max() > 1:
        counts = f"{rows.min()} to {rows.max()}" if np.ptp(rows) else f"{rows.max()}"
        log.warning(
            f"{table.source}: combined the {counts} rows of each moment, such as those of several "
            f"cells or days, by their {combine} (--profile-combine); --where picks some"
        )
    period_of, words = _periods(table, time, moments, period, one_day)
    weights = np.ones(len(loads)) if combine == "mean" else 1 / rows[moment_of]
    counted = np.bincount(period_of, weights).round(6)
    if np.ptp(counted) and not period:
        line = f"{table.counted} {table.lines[(period_of == counted.argmin()).argmax()]}"
        log.warning(
            f"{table.source} has gaps: a period is the mean of {counted.min():g} to "
            f"{counted.max():g} values. That of {line} has the fewest"
        )
    log.info(f"{table.source}: read {len(counted)} periods{words}")
    return checked_profile(np.bincount(period_of, loads) / np.bincount(period_of, weights))


def _stacked(table: Table) -> Table:
    """A row for each value, if columns are named by times of day or by the 24 hours."""
    hours = [column for column, name in enumerate(table.names) if name.isdecimal() and table.named]
    whole_day = [int(table.names[column]) for column in hours] in ([*range(24)], [*range(1, 25)])
    clocks = [column for column, name in enumerate(table.names) if re.match(r"\d\d?:\d\d", name)]
    if len(timed := hours if whole_day else clocks) < 2:
        return table
    names = [table.names[column] for column in timed]
    others = [name for name in table.names if name not in names] or ["none"]
    log.info(f"{table.source}: read the columns {some(names, 3)} as times; skipped: {some(others)}")
    times = [f"{hour}:00" for hour in range(24)] if whole_day else names
    cells = np.column_stack([np.tile(times, len(table.lines)), table.cells[:, timed].ravel()])
    stored = None if table.stored is None else table.stored[:, timed].reshape(-1, 1) * [False, True]
    lines = table.lines.repeat(len(timed))
    return replace(table, names=("time", "load"), cells=cells, lines=lines, stored=stored)


def _plain(table: Table) -> Table:
    """Without percent signs, and with `09:00` for `09:00-10:00`."""
    cells = np.strings.rstrip(table.cells, "% \xa0")
    for column, first in enumerate(cells[0].tolist()):
        if _RANGE.match(first):
            cells[:, column] = [_RANGE.sub(r"\1", text) for text in cells[:, column].tolist()]
    return replace(table, cells=cells)


def _load_columns(columns: Columns, globs: list[str]) -> list[int]:
    table = columns.table
    free = [column for column in range(len(table.names)) if column not in columns.used]
    if globs:
        found = [c for c in free if fnmatch.fnmatch(table.names[c].lower(), globs[0].lower())]
    elif (named := columns.take("load")) is not None:
        found = [named]
    else:
        found = [c for c in free if len(free) == 1 or not np.isnan(table.survey(c)[0]).all()]
        found = found if len(found) == 1 else []
    if not found:
        raise InputError(
            f"{table.source} needs one column of numbers, or one called load; it has: "
            f"{some(table.names)}. Set --role load=COLUMN, or --role 'load=cell*' to add several"
        )
    columns.used |= dict.fromkeys(found, "load")
    return found


def _loads(table: Table, column: int) -> Floats:
    sized = re.search(r"\d ?[kmgt]i?b", table.cells[0, column], re.IGNORECASE)
    values = (
        read_bits(table, column) if sized else table.numbers(column, ("",), unit_in_name=False)[0]
    )
    table.refuse_thousands(column)
    why = f"no load; to leave such rows out, set --where '{table.names[column]}!='"
    refuse(table, column, np.isnan(values), why)
    refuse(table, column, (values < 0) | np.isinf(values), "no load; it must be 0 or more")
    return values


def _in_order(columns: Columns, loads: Floats, period: float | None) -> tuple[float, ...]:
    """A table without times."""
    table = columns.table
    skipped = [column for column in range(len(table.names)) if column not in columns.used]
    repeating = [c for c in skipped if 1 < len(table.distinct(c)[0]) < len(loads)]
    if period or (repeating and "time" not in columns.given):
        raise InputError(
            f"{table.source} has no column of times. Name one with --role time=COLUMN, or take "
            f"each row as a period with --role time=none. It has: {some(table.names)}"
        )
    if (holes := np.flatnonzero(np.diff(table.lines) > 1)).size:
        line = f"{table.counted} {table.lines[holes[0]] + 1}"
        log.warning(f"{table.source}: {line} has no load, and does not count as a period")
    log.info(f"{table.source}: read {len(loads)} periods, one for each row")
    return checked_profile(loads)


def _on_the_clock(table: Table, time: int, moments: Moments) -> Moments:
    """Numbers are times since a midnight if they are hours, or if they fill a day."""
    if moments.kind != "numbers":
        return moments
    first, last = moments.first, moments.first + moments.elapsed.max()
    if not moments.unit and 1 < first < last <= 24:
        raise InputError(
            f"{table.where(0, time)}: these may be hours of a day; set --time-unit h, or "
            "--time-unit s if they only give the order"
        )
    if moments.unit == "h" and first == HOUR and last % DAY == 0:  # They count from 1 to 24.
        return moments._replace(first=0.0, kind="hours")
    of_day = re.search(r"(?i)of\W?_?day", table.names[time])
    if moments.unit == "h" or of_day or last - first >= DAY:
        return moments._replace(kind="hours")
    return moments


def _point_out_totals(table: Table, loads: Floats, moments: Moments) -> None:
    rises = np.diff(loads[moments.elapsed.argsort(kind="stable")])
    if len(rises) > 48 and (rises >= 0).all() and (rises > 0).mean() > 0.5:
        log.warning(
            f"{table.source}: the load never falls; if it is a running total, take its steps"
        )


def _periods(
    table: Table, time: int, moments: Moments, period: float | None, one_day: bool
) -> tuple[Ints, str]:
    """Each row's period, and in words what those are."""
    dated, seconds = moments.kind != "numbers", moments.elapsed + moments.first % DAY
    seconds = seconds if dated else moments.elapsed
    seconds = (seconds + 1e-6) // period * period if period else seconds.round(3 if dated else 9)
    steps = np.diff(np.unique(seconds))
    step = period or (float(np.median(steps)) if steps.size else DAY)
    even = bool((abs(steps - step) <= _UNEVEN * step).all())
    whole_days = np.ptp(seconds) + step > DAY * (1 - _UNEVEN / 100)
    clock_only = moments.kind == "times of day"
    folded = dated and step < DAY and (one_day or clock_only) and (whole_days or not even)
    days = len(np.unique(seconds // DAY))
    starts, period_of = np.unique(
        (seconds % DAY).round(3) if folded else seconds, return_inverse=True
    )
    steps = np.diff(starts)
    step = period or (
        float(np.median(steps)) if len(steps) > 2 else steps.min(initial=DAY if dated else np.inf)
    )
    if (uneven := abs(steps - step) > _UNEVEN * step).any():
        after = int(uneven.argmax()) + 1
        hint = "a longer --profile-period" if period else "--profile-period SECONDS"
        raise InputError(
            f"{table.where(int((period_of == after).argmax()), time)}: the periods must be of "
            f"equal length, but this one follows a gap of {steps[after - 1]:g} s, and others "
            f"{step:g} s. Add the rows that are missing, or group the rows with {hint}"
        )
    if not dated:
        return period_of, ""
    if one_day and len(starts) * step < DAY * (1 - _UNEVEN):
        raise InputError(
            f"{table.source} covers only {len(starts) * step / HOUR:g} hours of a day. Add the "
            "others, with a load of 0 if they are idle; or set --profile-days all to stretch these "
            "periods over the whole episode"
        )
    if folded and not clock_only and np.ptp(seconds) >= DAY:
        log.warning(f"{table.source}: took the mean day of {days} days (--profile-days)")
    zone = ", in UTC" * moments.kind.startswith("Unix")
    start = int(starts[0] % DAY)
    return period_of, f" of {step:g} s, from {start // 3600:02}:{start // 60 % 60:02}{zone}"
