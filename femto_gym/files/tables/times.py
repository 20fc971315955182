"""The one reader of times: numbers, Unix times, times of day, and dates with times."""

import re
import warnings
from typing import Any, NamedTuple

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.errors import InputError, check_name
from femto_gym.files.notes import quoted
from femto_gym.files.tables.cells import is_moment, spaced
from femto_gym.files.tables.table import Column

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
_CLOCK = r"(?P<h>\d+):(?P<min>[0-5]\d)(?::(?P<s>[0-6]\d(?:[.,]\d+)?))?"
_CLOCK += r"(?: ?(?P<half>[aApP])\.?[mM]\b\.?)?"
_BETWEEN = r"^|[ T_:]|(?<=\d[./-]\d\d[./-]\d\d)-|(?<=\d{4})-"  # A hyphen follows a whole date.
_DATE_AND_CLOCK = rf"^\[?(?P<date>.*?)(?:(?:{_BETWEEN}){_CLOCK}(?P<zone>(?:[ Z+-][^\]]*)?))?\]?$"
_TWO_PARTS = r"(\d+):([0-5]\d(?:[.,]\d+)?)"  # hours and minutes, or minutes and seconds
_ISO = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:[\d:.]+(Z|[+-][\d:]+)?")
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


def holds_moments(column: Column) -> bool:
    """Whether a column's first values are dates or times of day."""
    return all(is_moment(str(cell)) for cell in column.cells[:3])


def date_column(time: Column) -> Column | None:
    """The column with the dates of a column that has only times of day."""
    if not re.fullmatch(_CLOCK, time.text(0)):
        return None
    days = (each for each in time.table.columns if each is not time and holds_moments(each))
    return next((c for c in days if not re.search(r"[1-9]\d?:|:\d?[1-9]|^\d+:", c.text(0))), None)


def read_moments(column: Column, unit: str | None, *, periods: bool = False) -> Moments:
    """Read a column of times. A time of day takes its date from a column of dates, if there is one.

    Args:
        unit: Of numbers that state none. Without it, Unix times give theirs away by their size.
        periods: Whether these are periods of a day. They go by the clock as it is written, whatever
            its offset from UTC. They are unlikely to last a second or less.
    """
    if unit is not None:
        check_name("time unit (--time-unit)", unit, _FACTORS)
    pattern = column.table.form.time_format
    if pattern is None and not is_moment(column.text(0)) and column.is_word.mean() <= 0.5:
        _refuse_unread(column, ~np.isfinite(column.values))
        moments = _from_numbers(column, unit, periods)
    else:
        moments = _from_texts(column, pattern, periods)
        _refuse_unread(column, np.isnan(moments.elapsed))
    earliest = float(moments.elapsed.min())
    return moments._replace(elapsed=moments.elapsed - earliest, first=moments.first + earliest)


def _refuse_unread(column: Column, unread: Any) -> None:
    if unread.any():
        column.require(np.isnan(column.values) & ~column.is_word, "time")
        column.refuse(unread, "no time; set --time-format, such as '%d.%m.%Y %H:%M:%S'")


def _from_numbers(column: Column, unit: str | None, periods: bool) -> Moments:
    column.refuse_thousands()
    words = re.findall(r"[^\W\d]+", re.sub(r"of ?day", "", "time " + spaced(column.name).lower()))
    named = next((own for spelt, own in _SPELLINGS.items() if re.fullmatch(spelt, words[-1])), "")
    own = column.unit(None if named else ("", *SECONDS_PER))
    if own and named not in ("", own):
        raise InputError(f"{column.place(0)} mixes the units {own} and {named}")
    stated = own or named or unit or ""
    unit = stated or _unit_by_size(column, periods)
    numbers, first, factor = column.values, float(column.values.min()), _FACTORS[unit]
    if unit == "d" and _SERIAL_DATES[0] < first < _SERIAL_DATES[1]:
        elapsed = ((numbers - first) * DAY).round(3)
        return Moments(elapsed, round(first * DAY, 3), "a spreadsheet's dates")
    if first * factor > _UNIX:
        return Moments((numbers - first) * factor, first * factor, f"Unix time in {unit}")
    return Moments(numbers * factor, 0.0, "numbers", stated)


def _unit_by_size(column: Column, periods: bool) -> str:
    """Seconds, or the unit of a Unix time. Numbers that may be dates are refused."""
    values, earliest = column.values, float(column.values.min())
    if _SERIAL_DATES[0] < earliest < values.max() < _SERIAL_DATES[1]:
        step = np.median(np.diff(np.unique(values)))
        dated = periods or re.search("(?i)date|stamp", column.name)
        if step < 0.005 or (values != values.round(6)).any() or (dated and step <= 1):
            doubt = "these may be a spreadsheet's dates, which count days"
            raise InputError(f"{column.place(0)}: {doubt}; set --time-unit d or --time-unit s")
    digits = f"{earliest:.0f}"
    if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d([0-2]\d[0-5]\d([0-5]\d)?)?", digits):
        options = f"--time-format {'%Y%m%d%H%M%S'[: len(digits) - 2]}, or else --time-unit"
        raise InputError(f"{column.place(0)}: if this is a date without separators, set {options}")
    return next((unit for unit, factor in SECONDS_PER.items() if earliest * factor <= 1e11), "ns")


def _from_texts(column: Column, pattern: str | None, periods: bool) -> Moments:
    """Times that are written out, with NaN where a text is none."""
    import pandas as pd

    if _ISO.fullmatch(column.text(0)) and not (periods or pattern):
        return Moments(*_dates(column.cells, "ISO8601"), "dates")
    distinct, rows = column.distinct
    if (dates := date_column(column)) is not None:
        days = [day.removesuffix(" 00:00:00") for day in dates.texts]
        rows, joined = pd.factorize(pd.Series(days, dtype=object) + " " + column.texts)
        distinct = joined.tolist()
    texts, place = pd.Series(distinct, dtype=object), column.place(0)
    if re.fullmatch(_TWO_PARTS, texts[0]) and pattern in (None, "%H:%M", "%M:%S"):
        parts = texts.str.extract(f"^{_TWO_PARTS}(?::00)?$")
        seconds = (60 * _floats(parts[0]) + _floats(parts[1]))[rows]
        # Only seconds have a fraction, and periods of a day begin at a minute.
        if pattern == "%M:%S" or texts.str.contains("[.,]").any():
            return Moments(_unwrapped(seconds, HOUR), 0.0, "minutes and seconds")
        if pattern or periods:
            return Moments(_unwrapped(60 * seconds, DAY), 0.0, "times of day")
        options = "--time-format %H:%M or --time-format %M:%S"
        raise InputError(f"{place}: {quoted(texts[0])} has two readings; set {options}")
    if pattern is not None and (re.search("%[HIMcXs]", pattern) or ":" not in texts[0]):
        (seconds, first), dated = _dates(texts, pattern), bool(re.search("%[djcx]", pattern))
    else:
        seconds, first, dated = _dates_and_clocks(place, texts, pattern, periods)
    if dated:
        return Moments(seconds[rows], first, "dates")
    return Moments(_unwrapped(seconds[rows], DAY), first % DAY, "times of day")


def _floats(texts: Any) -> Floats:
    return np.asarray(texts.str.replace(",", ".").to_numpy(float, na_value=np.nan))


def _unwrapped(seconds: Floats, turn: float) -> Floats:
    """A clock that falls by half a `turn` has begun the next. One that rises so much is late."""
    if not ((np.diff(seconds) < -turn / 2).any() and np.ptp(seconds) < turn):
        return seconds
    return np.unwrap(seconds, period=turn).round(9)


def _dates_and_clocks(
    place: str, texts: Any, order: str | None, periods: bool
) -> tuple[Floats, float, bool]:
    """Seconds since a first moment, that moment, and whether there are dates.

    Each different day is parsed once, which is quick however the dates are written. The `order`
    is the user's pattern for the dates alone.
    """
    import pandas as pd

    if re.search(r"[ _T]\d\d[.-]\d\d[.-]\d\d", texts[0]):  # as in file names: 14.07.59
        texts = texts.str.replace(r"[ _T](\d\d)[.-](\d\d)[.-](\d\d)", r" \1:\2:\3", regex=True)
    parts = texts.str.extract(_DATE_AND_CLOCK).fillna({"date": "?", "zone": "", "half": ""})
    hours, minutes, seconds = (_floats(parts[name].fillna("0")) for name in ("h", "min", "s"))
    half = parts["half"].str.lower().to_numpy()
    hours = np.where(half == "", hours, hours % 12 + np.where(half == "p", 12, 0))
    clock = HOUR * hours + 60 * minutes + seconds
    if re.fullmatch(r"(\d+ days?,?)?", parts["date"][0]):
        days = parts["date"].replace("", "0 days").str.extract(r"^(\d+) days?,?$")[0]
        return clock + DAY * _floats(days), 0.0, False
    zones = parts["zone"]
    if periods or zones.nunique() == 1:  # One zone shifts all alike. A year may stand there too.
        zones = zones.str.extract(r"( \d{4})$")[0].fillna("")
    day_of, days = pd.factorize(parts["date"] + " 00:00:00 " + zones.str.strip())
    midnights, first = _midnights(place, [day.strip() for day in days], order)
    return midnights[day_of] + clock, first, True


def _midnights(place: str, days: list[str], order: str | None) -> tuple[Floats, float]:
    """The days as `_dates` gives them.

    The order of day, month and year must be given or plain, or make no difference.
    """
    date, _, zone = days[0].partition(" 00:00:00")
    orders = [order] if order else _orders(date)
    if not orders:
        return _dates([day if is_moment(day) and day[2:3] != ":" else "" for day in days], "mixed")
    midnight = " %H:%M:%S %z" if zone else " %H:%M:%S"
    readings = {own: _dates(days, own + midnight) for own in orders}
    unread = {own: np.isnan(seconds).sum() for own, (seconds, _) in readings.items()}
    best, *others = (own for own in orders if unread[own] == min(unread.values()))
    if any(not np.array_equal(readings[best][0], readings[o][0], equal_nan=True) for o in others):
        options = " or ".join(f"--time-format {own}" for own in (best, *others))
        raise InputError(f"{place}: the day or the month of {date} is in doubt; set {options}")
    return readings[best]


def _orders(date: str) -> list[str]:
    """The patterns that a date of three numbers may have, unless a long year begins it."""
    if re.fullmatch(r"[01]\d-\d\d", date):  # as Android's log has it
        return ["%m-%d"]
    if not (parts := re.fullmatch(r"(\d\d?)([./-])\d\d?\2(\d\d|\d{4})", date)):
        return []
    orders = ["%d %m %Y"] if parts[2] == "." else ["%d %m %Y", "%m %d %Y"]
    if len(parts[3]) == 2:
        orders = [own.lower() for own in orders] + (["%y %m %d"] if len(parts[1]) == 2 else [])
    return [own.replace(" ", parts[2]) for own in orders]


def _dates(texts: Any, pattern: str) -> tuple[Floats, float]:
    """The seconds since the earliest, with NaN where a text is none; and the earliest."""
    import pandas as pd

    try:
        with warnings.catch_warnings(action="ignore"):  # about zones' names
            texts = pd.Series(texts, dtype=object)
            moments = pd.to_datetime(texts, errors="coerce", utc=True, format=pattern, cache=False)
    except (ValueError, re.error) as error:
        raise InputError(f"--time-format {pattern!r}: {error}") from None
    first = moments.min()
    elapsed = np.array((moments - first).dt.total_seconds(), np.float64)
    return elapsed, 0.0 if pd.isna(first) else first.timestamp()
