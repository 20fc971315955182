"""Columns of received power: their unit, and their markers for "not heard"."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.errors import InputError
from femto_gym.files.column_names import GAIN, meaning
from femto_gym.files.tables import Column
from femto_gym.problem.instance import Carriers

POWER_UNITS = ("dBm", "dBW", "W", "mW")
GAIN_UNITS = ("gain", "gain-dB", "loss-dB")
INDEX_UNITS = ("index-LTE", "index-NR")  # of RSRP in a measurement report
USUAL_TX_DBM = 30.0

_UNIT_CHOICE = f"--power-unit {', '.join(POWER_UNITS + GAIN_UNITS + INDEX_UNITS)}"
_INDEX_ADVICE = (
    "A report's index gives dBm less 141 in LTE, and less 157 in NR; to convert it, set "
    "--power-unit index-LTE or index-NR"
)

# What each unit's 0 dB is in dBm. The indices are those of TS 36.133 and TS 38.133.
_OFFSETS = {"dbm": 0.0, "mw": 0.0, "dbw": 30.0, "w": 30.0, "index-lte": -141.0, "index-nr": -157.0}
_OFFSETS |= dict.fromkeys(("gain", "gain-db", "loss-db"), USUAL_TX_DBM)
_LINEAR = ("w", "mw", "gain")
_WEAKEST_DBM, _STRONGEST_DBM = -250.0, 60.0
_USUAL_MARKERS = (-99, -100, -101, -105, -110, -120, -127, -128, -130, -140, -150, -160, -200, -250)
_UNAVAILABLE = (2**31 - 1, -(2**31), 2**16 - 1, -(2**15))  # as Android and modems report it


@dataclass(frozen=True)
class Readings:
    """Received power in dBm, (stations, users), with -inf where a station is not heard.

    Attributes:
        measures: For each station, the name of the column that its power was read from.
        first_rows: Each user's first row of the table, if a user may have several.
        user_of: Each row's user, in that case.
        slots: In a table by cell, the name of each slot's column of signals.
        station_of: (rows, slots): whose signal stands there, or -1.
    """

    power_dbm: Floats
    measures: Sequence[str]
    station_names: Sequence[str] | None = None
    user_names: Sequence[str] | None = None
    carrier: Carriers | None = None
    first_rows: Ints | None = None
    user_of: Ints | None = None
    slots: Sequence[str] = ()
    station_of: Ints | None = None


def unit_of(name: str | None, choices: Sequence[str]) -> str:
    """A unit of power in lower case, however it was typed, or "" for None."""
    unit = str(name or "").lower().replace("_", "-")
    if unit and unit not in map(str.lower, choices):
        raise InputError(f"unknown power unit {name!r}; choose from: {', '.join(choices)}")
    return unit


def is_gain(unit: str) -> bool:
    """Whether numbers of this unit still lack the transmit power."""
    return unit in map(str.lower, GAIN_UNITS)


def like_dbm(values: Floats) -> bool:
    """Whether many of some numbers are where received power lies."""
    return bool(((values < -35) & (values > -160)).sum() > 0.3 * np.isfinite(values).sum())


def read_dbm(column: Column, usual: str) -> tuple[Floats, str]:
    """A column of powers in dBm, and the unit that it had. An impossible value gives inf.

    `usual` is the unit of numbers that state none. Gains start from `USUAL_TX_DBM`.
    """
    stated = column.unit(("", "db") if is_gain(usual) else ("", "db", "dbm", "dbw", "mw", "w"))
    unit = usual if usual.startswith("index") or stated == "" else stated
    if unit in ("", "db"):
        unit = usual if "db" in usual else "dbm"
    values = np.where(np.isin(column.readings, _UNAVAILABLE), np.nan, column.readings)
    if unit in _LINEAR:
        with np.errstate(divide="ignore", invalid="ignore"):
            values = np.where(values < 0, np.inf, 10 * np.log10(values))
    elif unit == "loss-db":
        values = np.where(values < 0, np.inf, -values)
    elif unit.startswith("index") and like_dbm(values):  # Another column has the indices.
        unit = "dbm"
    return values + _OFFSETS[unit], unit


def read_signals(columns: Sequence[Column], unit: str) -> Floats:
    """(columns, rows) in dBm, with NaN where nothing is heard."""
    rows, units = zip(*(read_dbm(column, unit) for column in columns), strict=True)
    table = columns[0].table
    power, logarithmic = np.array(rows), set(units) <= {"dbm", "dbw"}
    if set(units) == {"dbm"}:
        _refuse_other_units(columns, power, given=bool(unit))
    # Simulated signals fade without a floor. A marker of a missing value has no such neighbours.
    fading = (power < _WEAKEST_DBM + 50) & (power > 2 * _WEAKEST_DBM)
    faint = fading & (len(np.unique(power[fading])) > 20) if logarithmic else True
    power[(power == -np.inf) | (faint & (power < _WEAKEST_DBM))] = np.nan
    for column, own, values in zip(columns, units, power, strict=True):
        impossible = (values < _WEAKEST_DBM) | (values > _STRONGEST_DBM)
        options = f"--missing {column.text(int(impossible.argmax()))}, --columns or --power-unit"
        column.refuse(impossible, f"no received power in {own.replace('db', 'dB')}; set {options}")
    if is_gain(unit) and (above := (power > USUAL_TX_DBM).sum()):
        table.warn(f"{above} value(s) mean more power received than sent")
    zeros = power == 0  # Modems fill an empty slot with 0, far above all that they receive.
    if logarithmic and zeros.any() and like_dbm(power[~zeros]) and not (power[~zeros] > -15).any():
        power[zeros] = np.nan
        table.warn(f"took {zeros.sum()} readings of 0 as not heard (--missing 0)")
    if logarithmic and (marker := _likely_marker(power[~np.isnan(power)] - _OFFSETS[units[0]])):
        table.warn(f"if {marker} is no signal and means not heard, set --missing {marker}")
    return power


def _refuse_other_units(columns: Sequence[Column], power: Floats, given: bool) -> None:
    """Refuse numbers that are taken for dBm, or `given` as such, and cannot be."""
    for column, values in zip(columns, power, strict=True):
        if "rsrp" in column.name.lower() and not like_dbm(values):
            indices = (values >= 1) & (values <= 127) & (values == values.round())
            column.refuse(indices, f"no RSRP in dBm. {_INDEX_ADVICE}")
        in_dbm = given or "dbm" in column.name.lower()
        if meaning(column.name)[:2] == ("signal", GAIN) and not in_dbm:
            units = ", ".join(GAIN_UNITS)
            raise InputError(f"{column.place(0)} is a gain or a loss; set --power-unit {units}")
    if not given and (power >= 0).any() and not (power < 0).any():
        raise columns[0].table.error(f"readings over 0 are hardly dBm; set {_UNIT_CHOICE}")


def _likely_marker(readings: Floats) -> str:
    """The weakest or the strongest reading, if it stands too often or too far off; or else ""."""
    values, counts = np.unique(readings, return_counts=True)
    if len(values) < 2:
        return ""
    often, gaps = max(3 * counts[1], 0.02 * readings.size), np.diff(values)
    # The weakest of many readings is a round number now and then, and no marker for that.
    frequent = counts[0] >= 0.002 * readings.size and (gaps[0] > 3 or counts[0] > counts[1])
    if counts[0] >= often or (values[0] in _USUAL_MARKERS and (frequent or values[0] <= -150)):
        return f"{values[0]:g}"
    alone = gaps[-1] >= 15 and values[-1] % 1 == 0 and values[-1] >= -30
    return f"{values[-1]:g}" if alone and (values[-1] >= -1 or counts[-1] > 2) else ""
