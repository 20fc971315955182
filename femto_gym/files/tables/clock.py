"""The one reader of times: numbers, Unix times, times of day, and dates with times."""

import re
import warnings
from typing import Any, NamedTuple

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.errors import InputError, check_name
from femto_gym.files.notes import log, quoted
from femto_gym.files.tables.cells import is_moment
from femto_gym.files.tables.table import Table
from femto_gym.files.tables.units import stated_unit

SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
HOUR, DAY = 3600.0, 86_400.0

_FACTORS = SECONDS_PER | {"min": 60.0, "h": HOUR, "d": DAY}
_SPELLINGS = {
    "s|secs?|seconds?": "s",
    "ms|msecs?|millis|milliseconds?": "ms",
    "[uμµ]s|usecs?|micros|microseconds?": "us",
    "ns|nanos|nanoseconds?": "ns",
    "mins?|minutes?": "min",
    "h|hrs?|hours?": "h",
    "d|days?": "d",
}
_CLOCK = (
    r"(?P<hours>\d+):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-6]\d(?:[.,]\d+)?))?"
    r"(?: ?(?P<half>[aApP])\.?[mM]\b\.?)?"
)
_DATE_AND_CLOCK = rf"^\[?(?P<date>.*?)(?:(?:^|[ T_:]){_CLOCK}(?P<zone>(?:[ Z+-][^\]]*)?))?\]?$"
_TWO_PARTS = r"(\d+):([0-5]\d(?:[.,]\d+)?)"  # hours and minutes, or minutes and seconds
_NUMBERED_DATE = re.compile(r"(\d\d?)([./-])\d\d?\2(\d\d|\d{4})")
_UNIX, _SERIAL_DATES = 1e8, (30_000, 60_000)


class Moments(NamedTuple):
    """A column of times.

    Attributes:
        elapsed: (rows,): seconds since the earliest.
        first: The earliest, in seconds since a midnight or since the number 0.
        kind: How they were written, for notes. Only `"numbers"` tell no time of day.
        unit: That of numbers, if the file or the user states it.
    """

    elapsed: Floats
    first: float
    kind: str
    unit: str = ""


def holds_moments(table: Table, column: int) -> bool:
    """Whether a column's first values are dates or times of day."""
    return all(map(is_moment, table.cells[:3, column].tolist()))


def date_column(table: Table, time: int) -> int | None:
    """The column with the dates of a column that has only times of day."""
    if not re.fullmatch(_CLOCK, table.cells[0, time]):
        return None
    others = (c for c in range(len(table.names)) if c != time and holds_moments(table, c))
    return next(
        (c for c in others if not re.search(r"[1-9]\d?:|:\d?[1-9]", table.cells[0, c])), None
    )


def read_moments(
    table: Table, column: int, unit: str | None, pattern: str | None, *, periods: bool = False
) -> Moments:
    """Read a column. A time of day takes its date from a column of dates, if there is one.

    Args:
        unit: Of numbers that state none. Without it, Unix times give theirs away by their size.
        pattern: How dates are written, as for `strptime`.
        periods: Whether these are periods of a day. They go by the clock as it is written, whatever
            its offset from UTC. They are unlikely to last a second or less.
    """
    if unit is not None:
        check_name("time unit (--time-unit)", unit, _FACTORS)
    table = table.unmarked
    values, words = table.survey(column)
    if (unread := np.isnan(values) & ~words).any():
        raise InputError(
            f"{table.where(int(unread.argmax()), column)}: the time is missing; to leave such rows "
            f"out, set --where '{table.names[column]}!='"
        )
    if pattern is None and words.mean() <= 0.5:
        _refuse_unread(table, column, ~np.isfinite(values))
        moments = _from_numbers(table, column, values, unit, periods)
    else:
        moments = _from_texts(table, column, pattern, periods)
        _refuse_unread(table, column, np.isnan(moments.elapsed))
    earliest = float(moments.elapsed.min())
    return moments._replace(elapsed=moments.elapsed - earliest, first=moments.first + earliest)


def _refuse_unread(table: Table, column: int, unread: Any) -> None:
    if unread.any():
        row = int(unread.argmax())
        raise InputError(
            f"{table.where(row, column)}: {quoted(table.cells[row, column])} is no time; say how "
            "times are written with --time-format, such as '%d.%m.%Y %H:%M:%S'"
        )


def _from_numbers(
    table: Table, column: int, values: Floats, unit: str | None, periods: bool
) -> Moments:
    table.refuse_thousands(column)
    named = stated_unit(re.sub(r"(?i)\W?_?of\W?_?day", "", table.names[column]), _SPELLINGS)
    numbers, own = table.numbers(column, ("", *SECONDS_PER), unit_in_name=not named)
    if own and named not in ("", own):
        raise InputError(f"{table.where(0, column)} mixes the units {own} and {named}")
    stated = own or named or unit or ""
    unit = stated or _unit_by_size(table, column, values, periods)
    first, factor = float(numbers.min()), _FACTORS[unit]
    if unit == "d" and _SERIAL_DATES[0] < first < _SERIAL_DATES[1]:
        elapsed = ((numbers - first) * DAY).round(3)
        return Moments(elapsed, round(first * DAY, 3), "a spreadsheet's dates")
    if first * factor > _UNIX:
        return Moments((numbers - first) * factor, first * factor, f"Unix time in {unit}")
    return Moments(numbers * factor, 0.0, "numbers", stated)


def _unit_by_size(table: Table, column: int, values: Floats, periods: bool) -> str:
    """Seconds, or the unit of a Unix time. Numbers that may be dates are refused."""
    earliest = float(values.min())
    if _SERIAL_DATES[0] < earliest < values.max() < _SERIAL_DATES[1]:
        step = np.median(np.diff(np.unique(values)))
        dated = periods or re.search("date|stamp", table.names[column], re.IGNORECASE)
        if step < 0.005 or (values != values.round(6)).any() or (dated and step <= 1):
            raise InputError(
                f"{table.where(0, column)}: these may be a spreadsheet's dates, which count days; "
                "set --time-unit d or --time-unit s"
            )
    digits = f"{earliest:.0f}"
    if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d([0-2]\d[0-5]\d([0-5]\d)?)?", digits):
        raise InputError(
            f"{table.where(0, column)}: this may be a date without separators; set --time-format "
            f"{'%Y%m%d%H%M%S'[: len(digits) - 2]}, or --time-unit if it is a number"
        )
    if earliest <= 1e11:
        return "s"
    unit = "ms" if earliest < 1e14 else "us" if earliest < 1e17 else "ns"
    log.info(f"{table.source}: read {table.names[column]} as Unix time in {unit} (--time-unit)")
    return unit


def _from_texts(table: Table, column: int, pattern: str | None, periods: bool) -> Moments:
    """Times that are written out, with NaN where a text is none."""
    import pandas as pd

    texts, place = pd.Series(table.texts(column), dtype=object), table.where(0, column)
    if (dates := date_column(table, column)) is not None:
        days = pd.Series(table.texts(dates), dtype=object).str.replace(" 00:00:00", "")
        texts = days + " " + texts
    rows, distinct = pd.factorize(texts)
    texts = pd.Series(distinct, dtype=object)
    if re.fullmatch(_TWO_PARTS, texts[0]) and pattern in (None, "%H:%M", "%M:%S"):
        pattern = pattern or _two_part_pattern(place, texts, periods)
        parts = texts.str.extract(f"^{_TWO_PARTS}(?::00)?$")
        seconds = (60 * _floats(parts[0]) + _floats(parts[1]))[rows]
        if pattern == "%M:%S":
            return Moments(_unwrapped(seconds, HOUR), 0.0, "minutes and seconds")
        return Moments(_unwrapped(60 * seconds, DAY), 0.0, "times of day")
    if pattern is not None:
        seconds, first = _dates(texts, format=pattern)
        dated = re.search("%[djcx]", pattern) is not None
    elif re.fullmatch(r"\d{4}-\d\d-\d\d[ T]\d\d:[\d:.]+(Z|[+-][\d:]+)?", texts[0]) and not periods:
        (seconds, first), dated = _dates(texts, format="ISO8601"), True
    else:
        seconds, first, dated = _dates_and_clocks(place, texts, periods)
    if dated:
        return Moments(seconds[rows], first, "dates")
    return Moments(_unwrapped(seconds[rows], DAY), first % DAY, "times of day")


def _two_part_pattern(place: str, texts: Any, periods: bool) -> str:
    """What `14:07` is. Only seconds have a fraction, and periods of a day begin at a minute."""
    if texts.str.contains("[.,]").any():
        return "%M:%S"
    if periods:
        return "%H:%M"
    raise InputError(
        f"{place}: {quoted(texts[0])} may be hours and minutes, or minutes and seconds; set "
        "--time-format %H:%M or --time-format %M:%S"
    )


def _floats(texts: Any) -> Floats:
    numbers: Floats = texts.str.replace(",", ".").to_numpy(float, na_value=np.nan)
    return numbers


def _unwrapped(seconds: Floats, turn: float) -> Floats:
    """A clock that falls by half a `turn` has begun the next. One that rises so much is late."""
    if not ((np.diff(seconds) < -turn / 2).any() and np.ptp(seconds) < turn):
        return seconds
    return np.unwrap(seconds, period=turn).round(9)


def _dates_and_clocks(place: str, texts: Any, periods: bool) -> tuple[Floats, float, bool]:
    """Seconds since a first moment, that moment, and whether there are dates.

    Each different day is parsed once, which is quick however the dates are written.
    """
    import pandas as pd

    if re.search(r"[ _T]\d\d[.-]\d\d[.-]\d\d", texts[0]):  # as in file names: 14.07.59
        texts = texts.str.replace(r"[ _T](\d\d)[.-](\d\d)[.-](\d\d)", r" \1:\2:\3", regex=True)
    parts = texts.str.extract(_DATE_AND_CLOCK).fillna({"date": "?", "zone": "", "half": ""})
    hours, minutes, seconds = (
        _floats(parts[name].fillna("0")) for name in ("hours", "minutes", "seconds")
    )
    half = parts["half"].str.lower().to_numpy()
    hours = np.where(half == "", hours, hours % 12 + np.where(half == "p", 12, 0))
    clock = HOUR * hours + 60 * minutes + seconds
    if re.fullmatch(r"(\d+ days?,?)?", parts["date"][0]):
        days = parts["date"].replace("", "0 days").str.extract(r"^(\d+) days?,?$")[0]
        return clock + DAY * _floats(days), 0.0, False
    zones = parts["zone"]
    if periods or zones.nunique() == 1:  # One zone shifts all alike. A year may stand there too.
        zones = zones.str.extract(r"( \d{4})$")[0].fillna("")
    day_of, days = pd.factorize(parts["date"] + " 00:00:00" + zones)
    midnights, first = _midnights(place, texts[0], parts["date"][0], days.tolist())
    return midnights[day_of] + clock, first, True


def _midnights(place: str, text: str, date: str, days: list[str]) -> tuple[Floats, float]:
    """As `_dates`. The order of day, month and year must be plain, or make no difference."""
    days = [day if is_moment(day) and not day.startswith(" ") else "" for day in days]
    if not (numbered := _NUMBERED_DATE.fullmatch(date)):
        return _dates(days, format="mixed")
    mark, short_year = numbered[2], len(numbered[3]) == 2
    year = "%y" if short_year else "%Y"
    orders = [("%d", "%m", year)]
    if mark != ".":
        orders.append(("%m", "%d", year))
    if short_year and len(numbered[1]) == 2:
        orders.append((year, "%m", "%d"))
    zone = "" if days[0].endswith("00:00:00") else " %z"
    days = [re.sub(r"00:00:00 ?(?=.)", "00:00:00 ", day) for day in days]
    readings = {
        mark.join(order): _dates(days, format=f"{mark.join(order)} %H:%M:%S{zone}")
        for order in orders
    }
    unread = {order: np.isnan(seconds).sum() for order, (seconds, _) in readings.items()}
    best, *others = (order for order in readings if unread[order] == min(unread.values()))
    if any(not np.array_equal(readings[best][0], readings[o][0], equal_nan=True) for o in others):
        clock = text.removeprefix(date)
        clock = re.sub(r"\d+:\d\d", "%I:%M" if "m" in clock.lower() else "%H:%M", clock, count=1)
        for part, code in ((r"(?<=%M:)\d\d", "%S"), (r"(?<=%S[.,])\d+", "%f")):
            clock = re.sub(part, code, clock)
        clock = re.sub(r"[+-][\d:]+$", "%z", re.sub(r"(?i)[ap]m", "%p", clock))
        options = " or ".join(f"--time-format '{order}{clock}'" for order in (best, *others))
        raise InputError(
            f"{place}: {quoted(text)} may begin with the day or the month"
            f"{' or the year' if short_year else ''}; set {options}"
        )
    return readings[best]


def _dates(texts: Any, format: str) -> tuple[Floats, float]:
    """The seconds since the earliest, with NaN where a text is none; and the earliest."""
    import pandas as pd

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about zones' names
        try:
            moments = pd.to_datetime(pd.Series(texts), errors="coerce", utc=True, format=format)
        except (ValueError, re.error) as error:
            raise InputError(f"--time-format {format!r}: {error}") from None
    first = moments.min()
    elapsed = np.array((moments - first).dt.total_seconds(), np.float64)
    return elapsed, 0.0 if pd.isna(first) else first.timestamp()
