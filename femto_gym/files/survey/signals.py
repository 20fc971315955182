"""Columns of received power: their unit, and their markers for "not heard"."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.errors import InputError
from femto_gym.files.notes import log, quoted
from femto_gym.files.tables.cells import split_name
from femto_gym.files.tables.table import Table
from femto_gym.files.vocabulary import GAIN, meaning
from femto_gym.problem.instance import Carriers

POWER_UNITS = ("dBm", "dBW", "W", "mW")
GAIN_UNITS = ("gain", "gain-dB", "loss-dB")
INDEX_UNITS = ("index-LTE", "index-NR")  # of RSRP in a measurement report
USUAL_TX_DBM = 30.0

UNIT_CHOICE = f"--power-unit {', '.join(POWER_UNITS + GAIN_UNITS[:-1])} or {GAIN_UNITS[-1]}"

_DBM_AT_INDEX_0 = {"index-lte": -141.0, "index-nr": -157.0}  # TS 36.133 and 38.133
_WEAKEST_DBM, _STRONGEST_DBM = -250.0, 60.0
_USUAL_MARKERS = (-99, -100, -101, -105, -110, -120, -127, -128, -130, -140, -150, -160, -200, -250)
_UNAVAILABLE = (2**31 - 1, -(2**31))  # as Android reports it


@dataclass(frozen=True)
class Readings:
    """Received power in dBm, (stations, users), with -inf where a station is not heard.

    Attributes:
        first_rows: Each user's first row of the table, if a user may have several.
        measures: For each station, the name of the column that its power was read from.
    """

    power_dbm: Floats
    station_names: Sequence[str] | None
    user_names: Sequence[str] | None
    carrier: Carriers | None = None
    first_rows: Ints | None = None
    measures: Sequence[str] = ()


def unit_of(name: str | None, choices: Sequence[str]) -> str:
    """A unit in lower case, however it was typed, or "" for None."""
    if name is None:
        return ""
    unit = str(name).lower().replace("_", "-")
    unit = {"db": "gain-db", "loss": "loss-db", "gains": "gain"}.get(unit, unit)
    if unit not in map(str.lower, choices):
        raise InputError(f"unknown power unit {name!r}; choose from: {', '.join(choices)}")
    return unit


def is_gain(unit: str) -> bool:
    """Whether numbers of this unit still lack the transmit power."""
    return unit in map(str.lower, GAIN_UNITS)


def like_dbm(values: Floats) -> bool:
    """Whether most of some numbers are where received power lies."""
    finite = values[np.isfinite(values)]
    return bool(finite.size) and ((finite < -35) & (finite > -160)).mean() > 0.3


def read_signals(table: Table, columns: Sequence[int], unit: str) -> Floats:
    """(columns, rows) in dBm, with NaN where nothing is heard. Gains start from `USUAL_TX_DBM`."""
    power = np.array([_dbm(table, column, unit) for column in columns])
    linear = unit not in ("", "dbm", "dbw") or _states(table, columns, ("w", "mw"))
    power[(power == -np.inf) | (linear & (power < _WEAKEST_DBM))] = np.nan
    if not linear:
        _refuse_indices(table, columns, power)
    if not unit:
        _ask_for_unit(table, columns, power)
    # Simulated signals fade without a floor. A marker of a missing value has no such neighbours.
    fading = (power < _WEAKEST_DBM + 50) & (power > 2 * _WEAKEST_DBM)
    if (faint := fading & (power < _WEAKEST_DBM)).any() and len(np.unique(power[fading])) > 20:
        power[faint] = np.nan
        log.info(f"{table.source}: {faint.sum()} readings under {_WEAKEST_DBM:g} dBm are not heard")
    impossible = (power < _WEAKEST_DBM) | (power > _STRONGEST_DBM)
    if impossible.any():
        row, index = np.argwhere(impossible.T)[0]
        cell = table.cells[row, columns[index]]
        raise InputError(
            f"{table.where(row, columns[index])}: {quoted(cell)} is no received power in "
            f"{unit.replace('db', 'dB') or 'dBm'}. If it means not heard, set --missing {cell}; if "
            "the column is no station, set --columns; for another unit, set --power-unit"
        )
    if is_gain(unit) and (above := np.argwhere(power.T > USUAL_TX_DBM)).size:
        row, column = above[0, 0], columns[above[0, 1]]
        log.warning(
            f"{table.where(row, column)}: {quoted(table.cells[row, column])} means more power "
            f"received than sent, as {len(above)} value(s) do; check it and --power-unit"
        )
    if not linear:
        _drop_zeros(table, power)
        _warn_of_markers(table.source, power[~np.isnan(power)] - 30 * (unit == "dbw"))
    return power


def _states(table: Table, columns: Sequence[int], units: Sequence[str]) -> bool:
    return any(split_name(table.names[column])[1] in units for column in columns)


def _dbm(table: Table, column: int, unit: str) -> Floats:
    if unit in _DBM_AT_INDEX_0:
        index = table.numbers(column, ("", "dbm", "db"))[0]
        dbm = np.where(index < 0, index, index + _DBM_AT_INDEX_0[unit])
        return np.where(np.isin(index, _UNAVAILABLE), np.nan, dbm)
    if not is_gain(unit):
        power = table.dbm(column, unit or "dbm")
        return np.where(np.isin(power, _UNAVAILABLE), np.nan, power)
    values = table.numbers(column, ("",) if unit == "gain" else ("", "db"))[0]
    if unit == "gain":
        with np.errstate(divide="ignore", invalid="ignore"):
            return USUAL_TX_DBM + np.where(values < 0, np.inf, 10 * np.log10(values))
    if unit == "loss-db":
        return USUAL_TX_DBM - np.where(values < 0, -np.inf, values)
    return USUAL_TX_DBM + values


def _refuse_indices(table: Table, columns: Sequence[int], power: Floats) -> None:
    """No RSRP is positive in dBm, whatever its header says."""
    for column, values in zip(columns, power, strict=True):
        positive = (values >= 1) & (values <= 127) & (values % 1 == 0)
        if "rsrp" in table.names[column].lower() and positive.any() and not like_dbm(values):
            row = int(positive.argmax())
            raise InputError(
                f"{table.where(row, column)}: {quoted(table.cells[row, column])} is no RSRP in "
                "dBm. A report's index gives dBm less 141 in LTE, and less 157 in NR; to convert "
                f"it, set --power-unit {' or '.join(INDEX_UNITS)}"
            )


def _ask_for_unit(table: Table, columns: Sequence[int], power: Floats) -> None:
    for column in columns:
        said = meaning(table.names[column])
        if (said.role, said.rank) == ("signal", GAIN) and not _states(table, [column], ["dbm"]):
            raise InputError(
                f"{table.source}: column {quoted(table.names[column])} is a gain or a loss and no "
                f"power; set --power-unit {', '.join(GAIN_UNITS)}, and --tx-power"
            )
    heard = power[~np.isnan(power)]
    stated = _states(table, columns, ("dbw", "w", "mw"))
    if heard.size and heard.min() >= 0 and not stated:
        raise InputError(
            f"{table.source}: no reading is negative (they run from {heard.min():g} to "
            f"{heard.max():g}), so they are hardly dBm; set {UNIT_CHOICE}"
        )


def _drop_zeros(table: Table, power: Floats) -> None:
    """Modems fill an empty slot with 0, which lies far above all that they receive."""
    zeros = power == 0
    if zeros.any() and like_dbm(power[~zeros]) and not ((power > -15) & ~zeros).any():
        power[zeros] = np.nan
        log.warning(f"{table.source}: took {zeros.sum()} readings of 0 as not heard (--missing 0)")


def _warn_of_markers(source: str, readings: Floats) -> None:
    values, counts = np.unique(readings, return_counts=True)
    if len(values) < 2 or values[0] >= 0:
        return
    for end, neighbour in ((0, 1), (-1, -2)):
        gap = abs(values[end] - values[neighbour])
        piled_up = counts[end] >= max(3 * counts[neighbour], 0.02 * readings.size)
        apart = gap >= 15 and values[end] % 1 == 0
        # The weakest of many readings is a round number now and then, and no marker for that.
        frequent = counts[end] >= 0.002 * readings.size and (gap > 3 or counts[0] > counts[1])
        usual = values[end] in _USUAL_MARKERS and (frequent or values[end] <= -150)
        if end:
            usual = values[end] >= -30 and apart and (values[end] >= -1 or counts[end] > 2)
        if usual or (piled_up and (end == 0 or apart)):
            log.warning(
                f"{source}: {values[end]:g} stands in {counts[end]} of {readings.size} readings "
                f"and was taken as a signal; if it means not heard, set --missing {values[end]:g}"
            )
