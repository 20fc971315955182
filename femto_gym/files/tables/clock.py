"""A column of moments: numbers, times of day, or dates with times."""

import re
import warnings
from typing import Any

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.errors import InputError, check_name
from femto_gym.files.notes import log, quoted
from femto_gym.files.tables.cells import split_name
from femto_gym.files.tables.table import Table

SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}

_DAY = 86_400.0
_TIME_OF_DAY = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?")
_YEAR_FIRST = re.compile(r"^(\d{4})[./-](\d\d)[./-](\d\d)[ _T](\d\d)[.:-](\d\d)[.:-](\d\d)")


def read_seconds(table: Table, column: int, unit: str | None, pattern: str | None) -> Floats:
    """Seconds since the earliest moment.

    Args:
        unit: Of numbers that state none. Without it, Unix times give theirs away by their size.
        pattern: How dates are written, as for `strptime`.
    """
    if (blank := table.blank(column)).any():
        raise InputError(f"{table.where(int(blank.argmax()), column)}: the time is missing")
    values, words = table.survey(column)
    if pattern is not None or words.any():
        texts, places = table.distinct(column)
        seconds = _from_texts(table, column, texts, pattern)[places]
    else:
        if unit is None and not split_name(table.names[column])[1]:
            unit = _unit_by_size(table, column, values)
        factors = SECONDS_PER | {"min": 60.0, "h": 3600.0, "d": _DAY}
        check_name("time unit", unit or "s", factors)
        seconds = table.scaled(column, SECONDS_PER | {"": factors[unit or "s"]})
    if not (known := np.isfinite(seconds)).all():
        row = int(known.argmin())
        raise InputError(
            f"{table.where(row, column)}: {quoted(table.cells[row, column])} is no time; say how "
            "times are written with --time-format, such as '%d.%m.%Y %H:%M:%S'"
        )
    elapsed: Floats = seconds - seconds.min()
    return elapsed


def _unit_by_size(table: Table, column: int, values: Floats) -> str:
    earliest, steps = float(values.min()), np.diff(np.unique(values))
    if 30_000 < earliest < 60_000 and steps.size and np.median(steps) < 0.005:
        raise InputError(
            f"{table.where(0, column)}: these may be a spreadsheet's dates, which count days; "
            "set --time-unit d or --time-unit s"
        )
    if not earliest > 1e11:
        return "s"
    if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d[0-2]\d[0-5]\d[0-5]\d", f"{earliest:.0f}"):
        raise InputError(
            f"{table.where(0, column)}: this may be a date without separators; set --time-format "
            "%Y%m%d%H%M%S, or --time-unit if it is a number"
        )
    unit = "ms" if earliest < 1e14 else "us" if earliest < 1e17 else "ns"
    log.info(f"{table.source}: read {table.names[column]} as Unix time in {unit} (--time-unit)")
    return unit


def _from_texts(table: Table, column: int, texts: list[str], pattern: str | None) -> Floats:
    """NaN where a text is no time."""
    if pattern is not None:
        return _dates(texts, format=pattern)
    if all(clocks := [_TIME_OF_DAY.fullmatch(text) for text in texts]):
        parts = [[float(part.replace(",", ".")) for part in c.groups("0")] for c in clocks if c]
        seconds: Floats = (np.array(parts) * (3600, 60, 1)).sum(axis=1)
        if (np.diff(seconds) < -_DAY / 2).any():  # past midnight
            seconds[seconds < _DAY / 2] += _DAY
        return seconds
    texts = [_YEAR_FIRST.sub(r"\1-\2-\3 \4:\5:\6", text) for text in texts]
    if np.isfinite(seconds := _dates(texts, format="ISO8601")).all():
        return seconds
    readings = [_dates(texts, dayfirst=first) for first in (True, False)]
    whole = [each - each.min() for each in readings if np.isfinite(each).all()]
    if len(whole) == 2 and not np.array_equal(*whole):
        raise InputError(
            f"{table.where(0, column)}: {quoted(texts[0])} may begin with the day or the month; "
            "set --time-format, such as '%d/%m/%Y %H:%M:%S'"
        )
    return whole[0] if whole else max(readings, key=lambda each: np.isfinite(each).sum())


def _dates(texts: list[str], **how: Any) -> Floats:
    import pandas as pd

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the guesses that the caller compares
        try:
            moments = pd.to_datetime(pd.Series(texts), errors="coerce", utc=True, **how)
        except (ValueError, re.error) as error:
            raise InputError(f"--time-format {how.get('format')!r}: {error}") from None
    return np.array((moments - moments.min()).dt.total_seconds(), np.float64)
