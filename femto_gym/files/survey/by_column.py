"""Tables with a row per user and a column per station."""

import re
from functools import partial

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.files import column_names
from femto_gym.files.column_names import REFERENCE, STATISTICS, WIDEBAND, meaning
from femto_gym.files.notes import some
from femto_gym.files.station_columns import Globs, find_stations
from femto_gym.files.survey.pairs import PAIR_OPTION, columns_of, holds_labels
from femto_gym.files.survey.signals import Readings, like_dbm, read_dbm, read_signals
from femto_gym.files.tables import Column, Table
from femto_gym.files.tables.cells import split_name

_SLOT_OPTIONS = f"Set {PAIR_OPTION}. If each is one station after all, name them with --columns"
_ALIKE = 0.25  # the share of their spread by which the figures of one transmitter differ


def read_by_column(table: Table, globs: Globs, unit: str) -> Readings:
    """Skip the columns that are no stations, and refuse those that may be slots."""
    columns, stations, users = find_stations(table, globs, partial(_unlike, unit, bool(globs)))
    power = read_signals(columns, unit)
    skipped = (column for column in table.columns if column not in columns)
    if not globs and len(columns) > 1:
        _refuse_slots(table, columns, power)
        _point_out_summaries(table, columns, power)
    elif not globs and sum(column.n_distinct < len(table) for column in skipped) > 1:
        raise table.error(f"name the one station with --columns, or else set {long_options(table)}")
    return Readings(np.nan_to_num(power, nan=-np.inf), [c.name for c in columns], stations, users)


def long_options(table: Table) -> str:
    """The options of a table with a row per reading. A log's times group its rows."""
    of_users = "" if "time" in table.data.values() else "--user-column, "
    return f"{of_users}--cell-columns and --value-column"


def _unlike(unit: str, chosen: bool, columns: list[Column]) -> dict[Column, str]:
    """Why columns cannot be stations. The user has narrowed them if they are `chosen`."""
    others = list(filter(_is_other, columns))
    if not chosen:
        others += _lesser_signals([column for column in columns if column not in others])
    powers = {column: read_dbm(column, unit)[0] for column in columns if column not in others}
    heard = {column: dbm[np.isfinite(dbm)] for column, dbm in powers.items()}
    odd = _unlike_power({column: dbm for column, dbm in heard.items() if dbm.size})
    return dict.fromkeys(others, "by name, it is no station's power") | odd


def _is_other(column: Column) -> bool:
    """Whether a column's name is that of another quantity, or of the labels that it holds."""
    said, unit = meaning(column.name), split_name(column.name)[1]
    if column.name.endswith((")", "]")) and unit not in ("", "dbm", "db", "dbw", "w", "mw"):
        return True
    if said.role == "other":
        return said.rank == column_names.TECHNICAL or not like_dbm(column.readings)
    # "Cell 1" is a station.
    numbered = said.numbers and said[:2] == ("cell", column_names.UNSPECIFIC)
    return said.role in ("cell", "carrier", "operator") and not numbered and holds_labels(column)


def _lesser_signals(columns: list[Column]) -> list[Column]:
    """RSSI beside RSRP, and slots beside stations. Slots without a cell are otherwise refused."""
    said, lesser = {column: meaning(column.name) for column in columns}, []
    if any(own[:2] == ("signal", REFERENCE) for own in said.values()):
        lesser = [column for column in columns if said[column][:2] == ("signal", WIDEBAND)]
    said = {column: own for column, own in said.items() if column not in lesser}
    # "AP1 mean RSSI" and "AP2 mean RSSI" are stations, if all columns are that one statistic.
    if len(said) > 1 and len({own.words & STATISTICS for own in said.values()}) == 1:
        said = {column: own._replace(words=own.words - STATISTICS) for column, own in said.items()}
    slots = [c for c, own in said.items() if own.is_place or (own.role == "signal" and own.bare)]
    if any(column not in slots and like_dbm(column.readings) for column in said):
        return lesser + slots
    if len(slots) > 1 or any(said[column].is_place for column in slots):
        names = some([column.name for column in slots], 4)
        raise slots[0].table.error(f"no column says whose signal is in {names}. {_SLOT_OPTIONS}")
    return lesser


def _unlike_power(found: dict[Column, Floats]) -> dict[Column, str]:
    """Why the values of some columns, in dBm, are unlike those of the others."""
    signed = [dbm for dbm in found.values() if (dbm < 0).any()]
    # A column may hold nothing but the marker that the others have among their signals.
    markers = {value for dbm in signed for value in dbm[dbm >= 0].tolist()}
    widest = max(map(np.ptp, signed), default=0.0)
    stems = {c: re.sub(r"\d+", "", c.name) if c.table.header else c.name for c in found}
    weak = {stems[column] for column, dbm in found.items() if np.median(dbm) < -55}
    reasons = {}
    for column, dbm in found.items():
        if signed and dbm.min() >= 0 and not set(dbm.tolist()) <= markers:
            reasons[column] = "never under 0 dBm"
        elif dbm.size > 2 and 0 < np.ptp(dbm) < min(0.5, widest / 10):
            reasons[column] = "nearly constant, like a coordinate"
        elif weak and stems[column] not in weak and -34 <= dbm.min() < 0 and np.median(dbm) > -22:
            reasons[column] = "always far stronger than the rest, like RSRQ or SINR"
    return reasons


def _refuse_slots(table: Table, columns: list[Column], power: Floats) -> None:
    """`RSRP 1` and `RSRP 2` may be two cells, or each moment's strongest two."""
    said = [meaning(column.name) for column in columns]
    if not all(own.role == "signal" and own.numbers for own in said):
        return
    near = {str(number + shift) for own in said for number in own.numbers for shift in (-1, 0, 1)}
    cells = columns_of(table, "cell")
    foreign = [c.name for c in cells if set(filter(str.isdecimal, c.labels[0])) - near]
    steps = np.diff(np.nan_to_num(power, nan=-999), axis=0)
    is_sorted = (steps <= 0).all() and (steps < 0).any(axis=0).sum() >= 10
    if max(map(int, near)) <= len(columns) + 1 and (foreign or is_sorted):
        why = f"{foreign[0]} names other cells" if foreign else "each row is sorted"
        names = some([column.name for column in columns], 4)
        raise table.error(f"{names} may be slots, since {why}. {_SLOT_OPTIONS}")


def _point_out_summaries(table: Table, columns: list[Column], power: Floats) -> None:
    """A ray tracer writes several figures of one transmitter. They rise and fall together."""
    whole = power[:50, ~np.isnan(power[:50]).any(axis=0)][:, :10_000]
    for at, values in enumerate(whole if whole.shape[1] > 3 else ()):
        alike = np.flatnonzero((whole - values).std(axis=1) < _ALIKE * values.std())
        if len(alike) > 1 and whole[at].std() > 3:
            names = some([columns[each].name for each in alike], 4)
            table.warn(f"{names} differ by nearly a constant, like one transmitter's (--columns)")
            return
