"""Received power, wide (a column per station) or long (a row per user and cell)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.errors import InputError, check_name
from femto_gym.files.limits import check_links
from femto_gym.files.notes import log, quoted, some
from femto_gym.files.tables.cells import MISSING, plain, split_name
from femto_gym.files.tables.table import Table
from femto_gym.files.wide import USER_WORDS, find_stations

T = TypeVar("T")

_WEAKEST_DBM, _STRONGEST_DBM = -250.0, 60.0
_USUAL_MARKERS = (-99, -100, -101, -105, -110, -120, -127, -128, -130, -140, -150, -160, -200, -250)
_SIGNAL_WORDS = {"rsrp", "rssi", "rss", "rscp", "power", "signal", "level", "dbm", "rxlev", "value"}
_CELL_WORDS = {"cell", "cellid", "pci", "npci", "station", "bs", "ap", "bssid", "site", "enodeb"}
_FILLER_WORDS = {"id", "name", "index", "rx", "received", "strength", "ss", "base"}
_LONG_OPTIONS = "--user-column, --cell-columns and --value-column"


@dataclass(frozen=True)
class Readings:
    """Received power in dBm, (stations, users), with -inf where a station is not heard."""

    power_dbm: Floats
    station_names: Sequence[str] | None
    user_names: Sequence[str] | None


def read_power(
    table: Table,
    columns: str | Sequence[str] | None,
    user_column: str | None,
    cell_columns: str | Sequence[str] | None,
    value_column: str | None,
    combine: str,
) -> Readings:
    """Read a table as long if options or its header say so, and else as wide."""
    check_name("combine rule", combine, ("mean", "median", "max"))
    users = (
        [table.find(user_column)] if user_column else _called(table, USER_WORDS - {"id", "name"})
    )
    cells = _called(table, _CELL_WORDS)
    if cell_columns:
        names = [cell_columns] if isinstance(cell_columns, str) else cell_columns
        cells = [table.find(name) for several in names for name in several.split(",")]
    values = [table.find(value_column)] if value_column else _called(table, _SIGNAL_WORDS)
    asked = user_column or cell_columns or value_column
    if not asked and not (cells and values and _holds_labels(table, cells[0])):
        return _read_wide(table, columns)
    if columns and not value_column:
        values = find_stations(table, columns, lambda found: [""] * len(found)).columns
    if len(users) != 1 or len(values) != 1 or not (cell_columns or len(cells) == 1):
        raise InputError(
            f"{table.source} seems to have a row per user and cell; say which columns are which "
            f"with {_LONG_OPTIONS}. It has: {some(table.names, 30)}"
        )
    return _read_long(table, users[0], cells, values[0], combine)


def _called(table: Table, words: set[str]) -> list[int]:
    """The columns whose names are made of these words."""
    cores = [set(split_name(name)[0]) - _FILLER_WORDS for name in table.names]
    return [column for column, core in enumerate(cores) if core and core <= words]


def _holds_labels(table: Table, column: int) -> bool:
    """Whether a column holds labels, as a cell's does, and not signals."""
    return not (table.survey(column)[0] < 0).any()


def _read_wide(table: Table, columns: str | Sequence[str] | None) -> Readings:
    linear = any(split_name(name)[1] in ("mw", "w") for name in table.names)
    wide = find_stations(
        table, columns, lambda found: [""] * len(found) if linear else _unlike(found)
    )
    power = _signals(table, wide.columns)
    if len(wide.columns) == 1 and columns is None and len(table.names) > 2:
        labels = [column for column in range(len(table.names)) if column not in wide.columns]
        if sum(len(set(table.texts(column))) < len(table.lines) for column in labels) >= 2:
            raise InputError(
                f"{table.source} has one column of signals. If a row is a user and a cell, set "
                f"{_LONG_OPTIONS}; if there is one station, name it with --columns"
            )
    names = [table.names[column] for column in wide.columns] if table.named else None
    return Readings(np.where(np.isnan(power), -np.inf, power), names, wide.user_names)


def _unlike(columns: list[Floats]) -> list[str]:
    """Why each column cannot be received power."""
    finite = [values[np.isfinite(values)] for values in columns]
    signed = [values for values in finite if (values < 0).any()]
    # A column may hold nothing but the marker that the others have among their signals.
    markers = {value for values in signed for value in np.unique(values[values >= 0]).tolist()}
    widest = max((np.ptp(values) for values in signed), default=0.0)
    reasons = []
    for values in finite:
        steady = values.size > 2 and 0 < np.ptp(values) < min(0.5, widest / 10)
        if values.size and signed and values.min() >= 0 and not set(values.tolist()) <= markers:
            reasons.append("no negative value, so not dBm")
        elif steady:
            reasons.append("nearly constant, like a coordinate")
        else:
            reasons.append("")
    return reasons


def _signals(table: Table, columns: list[int]) -> Floats:
    """(columns, rows) in dBm, with NaN where nothing is heard."""
    power = np.array([table.dbm(column) for column in columns])
    power[power == -np.inf] = np.nan
    impossible = (power < _WEAKEST_DBM) | (power > _STRONGEST_DBM)
    if impossible.any():
        row, index = np.argwhere(impossible.T)[0]
        cell = table.cells[row, columns[index]]
        raise InputError(
            f"{table.where(row, columns[index])}: {quoted(cell)} is no received power in dBm. If "
            f"it means not heard, set --missing {cell}; if the column is no station, set --columns"
        )
    _warn_of_markers(table.source, power[~np.isnan(power)])
    return power


def _warn_of_markers(source: str, readings: Floats) -> None:
    values, counts = np.unique(readings, return_counts=True)
    if len(values) < 2:
        return
    if values[0] >= 0:
        log.warning(f"{source}: no reading is negative; they were read as dBm all the same")
        return
    for end, neighbour in ((0, 1), (-1, -2)):
        piled_up = counts[end] >= max(3 * counts[neighbour], 0.02 * readings.size)
        apart = abs(values[end] - values[neighbour]) >= 15 and values[end] % 1 == 0
        usual = values[end] in _USUAL_MARKERS if end == 0 else values[end] >= -1 and apart
        if usual or (piled_up and (end == 0 or apart)):
            log.warning(
                f"{source}: {values[end]:g} stands in {counts[end]} of {readings.size} readings "
                f"and was taken as a signal; if it means not heard, set --missing {values[end]:g}"
            )


def _read_long(table: Table, user: int, cells: list[int], value: int, combine: str) -> Readings:
    readings = _signals(table, [value])[0]
    heard = np.flatnonzero(~np.isnan(readings))
    if heard.size == 0:
        raise InputError(f"{table.source}: column {quoted(table.names[value])} has no reading")
    for column in (user, *cells):
        blank = [
            row for row in heard.tolist() if plain(table.cells[row, column]) in MISSING - {"na"}
        ]
        if blank:
            raise InputError(f"{table.where(blank[0], column)}: a reading needs a name here")
    user_names, user_of = _numbered(table.texts(user))
    parts = (table.cells[heard, column].tolist() for column in cells)
    cell_keys, cell_of = _numbered(list(zip(*parts, strict=True)))
    check_links(table.source, len(user_names), len(cell_keys))

    link, dbm = cell_of * len(user_names) + user_of[heard], readings[heard]
    order = np.lexsort((dbm, link))
    links, first, count = np.unique(link[order], return_index=True, return_counts=True)
    dbm = dbm[order]
    if combine == "mean":
        combined = 10 * np.log10(np.add.reduceat(10 ** (dbm / 10), first) / count)
    elif combine == "median":
        combined = (dbm[first + (count - 1) // 2] + dbm[first + count // 2]) / 2
    else:
        combined = dbm[first + count - 1]
    power = np.full(len(cell_keys) * len(user_names), -np.inf)
    power[links] = np.where(count == 1, dbm[first], combined)

    used = {user, *cells, value}
    skipped = [name for column, name in enumerate(table.names) if column not in used]
    log.info(
        f"{table.source}: user {table.names[user]}, cell "
        f"{'/'.join(table.names[c] for c in cells)}, signal {table.names[value]}; "
        f"{len(readings) - heard.size} rows have no reading; skipped columns: "
        f"{some(skipped, 40) or 'none'}"
    )
    if (count > 1).any():
        rule = "mean in mW" if combine == "mean" else combine
        log.warning(
            f"{table.source}: {(count > 1).sum()} pairs of user and cell have repeated readings, "
            f"combined by their {rule} (--combine); if they are different cells, add to "
            "--cell-columns"
        )
    station_names = ["/".join(key) for key in cell_keys]
    return Readings(power.reshape(len(cell_keys), -1), station_names, user_names)


def _numbered(keys: list[T]) -> tuple[list[T], Ints]:
    """The distinct keys in order of appearance, and each key's place among them."""
    places: dict[T, int] = {}
    numbers = np.array([places.setdefault(key, len(places)) for key in keys], np.int64)
    return list(places), numbers
