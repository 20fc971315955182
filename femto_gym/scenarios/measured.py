"""Scenarios from the user's own matrices: received power, or service times."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.errors import InputError
from femto_gym.files.notes import log, some
from femto_gym.files.power import read_power
from femto_gym.files.stored import is_record, load_instance
from femto_gym.files.tables.table import Source, TableFormat, is_path, read_table
from femto_gym.files.times import read_times
from femto_gym.files.wide import find_macro
from femto_gym.problem.instance import Instance
from femto_gym.radio import Radio
from femto_gym.scenarios.pool import UserPool

Missing = str | float | Sequence[str | float] | None


def from_rx_power(
    source: Source,
    *,
    columns: str | Sequence[str] | None = None,
    missing: Missing = None,
    macro: int | str | None = None,
    radio: Radio | None = None,
    user_column: str | None = None,
    cell_columns: str | Sequence[str] | None = None,
    value_column: str | None = None,
    combine: str = "mean",
    n_users: int | None = None,
    table_format: TableFormat | None = None,
) -> UserPool:
    """Received power in dBm, from a path, an array or a DataFrame. Unheard means forbidden.

    The table has a row per user and a column per station, or a row per user and cell. The result's
    `network` is the `Instance` of all users that hear a station.

    Args:
        columns: Globs for the stations' columns of a wide table.
        missing: What means "not heard", besides blanks and the likes of `n/a`.
        macro: The macro's name or index.
        user_column, cell_columns, value_column: The columns of a long table.
        combine: For repeated readings: `"mean"` (in mW), `"median"` or `"max"`.
        n_users: Users per episode; by default 80, or all if there are fewer.
    """
    table = read_table(source, table_format, missing)
    found = read_power(table, columns, user_column, cell_columns, value_column, combine)
    network = covered_users(
        table.source,
        (radio or Radio()).service_time(found.power_dbm),
        find_macro(found.station_names, len(found.power_dbm), macro),
        station_names=found.station_names,
        user_names=found.user_names,
        rx_power_dbm=found.power_dbm,
    )
    return pool_of(table.source, network, n_users)


def from_service_times(
    source: Source,
    *,
    columns: str | Sequence[str] | None = None,
    missing: Missing = None,
    macro: int | str | None = None,
    transpose: bool = False,
    unit: str = "s",
    variable: str | None = None,
    n_users: int | None = None,
    table_format: TableFormat | None = None,
) -> UserPool:
    """Service times with a row per user, from a path, an array or a DataFrame.

    A file is a table, `.npy`, `.npz`, `.mat`, a saved instance, or in the R||Cmax benchmark's
    format. `inf` or a blank forbids a link. The other keywords are those of `from_rx_power`.

    Args:
        transpose: The rows are stations.
        unit: `"s"`, `"ms"`, `"us"` or `"ns"`, for numbers that state none.
        variable: Which matrix of a `.npz` or `.mat`.
    """
    if is_path(source) and is_record(Path(source)):
        network = load_instance(source)
        if macro is not None:
            index = find_macro(network.station_names, network.n_stations, macro)
            network = replace(network, macro=index)
        return pool_of(str(source), network, n_users)
    found = read_times(source, columns, missing, unit, variable, table_format)
    time, stations, users = found.seconds.T, found.column_names, found.row_names
    if transpose:
        time, stations, users = time.T, users, stations
    stranded = np.flatnonzero(np.isinf(time).all(axis=0))
    if stranded.size:
        place = found.source if transpose else found.place_of_row(stranded[0])
        name = f" ({users[stranded[0]]!r})" if users else ""
        raise InputError(f"{place}: no station may serve user {stranded[0]}{name}")
    if time.shape[0] > time.shape[1]:
        log.warning(
            f"{found.source} has more stations than users; if it is the other way round, "
            f"{'drop' if transpose else 'set'} --transpose"
        )
    index = find_macro(stations, len(time), macro)
    network = Instance(time, index, station_names=stations, user_names=users)
    return pool_of(found.source, network, n_users)


def covered_users(source: str, time: Floats, macro: int | None, **details: Any) -> Instance:
    """An instance without the users that no station may serve. It says how many those are."""
    covered = time.min(axis=0) < np.inf
    if not covered.any():
        raise InputError(f"{source}: no user hears a station that may serve it")
    if covered.all():
        return Instance(time, macro, **details)
    # Row numbers stand in for names, so that the remaining users can still be told.
    names = details["user_names"] = details["user_names"] or list(map(str, range(len(covered))))
    log.warning(
        f"{source}: left out {(~covered).sum()} of {len(covered)} users, who hear no station that "
        f"may serve them: {some([names[user] for user in np.flatnonzero(~covered)])}"
    )
    everyone = Instance(np.where(covered, time, 1.0), macro, **details)
    return everyone.select_users(np.flatnonzero(covered))


def pool_of(source: str, network: Instance, n_users: int | None) -> UserPool:
    """The pool of a network that has just been read, which this reports."""
    unused = int((~network.permitted.any(axis=1)).sum())
    macro = (
        "no macro" if network.macro is None else f"macro {network.describe_station(network.macro)}"
    )
    log.info(
        f"{source}: read {network.n_users} users and {network.n_stations} stations; {macro}"
        + (f"; nobody can reach {unused} of the stations" if unused else "")
    )
    return UserPool(network, min(UserPool.n_users, network.n_users) if n_users is None else n_users)
