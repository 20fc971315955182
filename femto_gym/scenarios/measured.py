"""Scenarios from the user's own matrices: received power, or service times."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.errors import InputError, check_number
from femto_gym.files.carriers import listed_carriers
from femto_gym.files.data_columns import (
    DataChoices,
    not_from_columns,
    read_data,
    usual_name,
    with_data,
)
from femto_gym.files.names import find_macro
from femto_gym.files.notes import log, some
from femto_gym.files.service_times import read_times
from femto_gym.files.stored import is_record, load_instance
from femto_gym.files.survey import signals
from femto_gym.files.survey.noise import against_noise
from femto_gym.files.survey.reading import Choices, open_array, read_power, read_survey
from femto_gym.files.survey.signals import GAIN_UNITS, USUAL_TX_DBM, is_gain
from femto_gym.files.tables import Source, TableFormat, Where, is_path, keep_rows
from femto_gym.problem.instance import Instance
from femto_gym.radio import Radio
from femto_gym.scenarios.plausibility import point_out_doubts
from femto_gym.scenarios.pool import UserPool
from femto_gym.scenarios.user_data import for_listed_users

Missing = str | float | Sequence[str | float] | None


def from_rx_power(
    source: Source,
    *,
    columns: str | Sequence[str] | None = None,
    missing: Missing = None,
    macro: int | str | None = None,
    radio: Radio | None = None,
    user_column: str | Sequence[str] | None = None,
    cell_columns: str | Sequence[str] | None = None,
    value_column: str | None = None,
    pairs: Sequence[str | Sequence[str]] | None = None,
    carrier_column: str | None = None,
    carriers: Any = None,
    combine: str = "mean",
    power_unit: str | None = None,
    tx_power_dbm: float | Sequence[float] | None = None,
    subcarrier_hz: float | None = None,
    where: Where = None,
    transpose: bool = False,
    variable: str | None = None,
    quota: Any = None,
    user_data: DataChoices = None,
    n_users: int | None = None,
    table_format: TableFormat | None = None,
) -> UserPool:
    """Received power, from a path, an array or a DataFrame. Unheard means forbidden.

    The table has a column per station, a row per user and cell, or pairs of cell and signal columns
    as drive tests do. A radio map is an array of stations by rows by columns. The result's
    `network` is the `Instance` of all users that hear a station.

    A column is given by its name, or by its number from 1.

    - Only signals become stations. Text, indices, times, coordinates, labels, RSRQ, SINR and
      transmit power are skipped, and so is RSSI beside RSRP.
    - A cell is its label on its carrier. In a table with one signal column, its cell id, eNB and
      operator count too where they tell cells apart.
    - A column of points groups the rows into users, or else a column of devices. Without either,
      each time and place is a user. With several pairs, each row is a user. Repeated names are
      numbered.
    - Numbers without a unit are dBm, and a file without a negative one is refused.
    - A blank, the likes of `n/a`, Android's 2147483647 and a 0 far above the readings mean "not
      heard". Users that hear nothing are left out. Only a table with a column per station keeps its
      unheard stations.
    - A column called RSRP holds RSRP, and so does a "level" beside PCIs or EARFCNs.
    - The radio has the paper's 10 MHz and packets of 8,000 bits, with thermal noise.
    - The macro is by default the station called "macro", or there is none.
    - The carriers come from a column `earfcn`, `arfcn` or `channel`; else `frequency`; else `band`
      or `carrier`. Technologies and operators split a band, unless you name the column yourself. A
      neighbour without such a column is on the serving cell's carrier.
    - Demands and weights are the columns called `weight`, and `demand` with a unit. A name of data
      that ends in `_bps` is converted from its header's unit. A user's rows must agree.

    Args:
        columns: Globs for the stations' columns of a wide table.
        missing: What means "not heard", besides blanks and the likes of `n/a`.
        macro: The macro's name or index.
        user_column, cell_columns, value_column: The columns of a long table.
        pairs: The columns (cell, signal) or (cell, signal, carrier) of each slot of a drive test.
        carrier_column: The column of each reading's band, or `"none"`.
        carriers: Each station's band: a table of station and carrier, a mapping, or a label each.
        combine: For repeated readings: `"mean"` (in mW), `"median"` or `"max"`.
        power_unit: Of numbers that state none: `"dBm"`, `"dBW"`, `"W"`, `"mW"`, a linear `"gain"`,
            `"gain-dB"`, `"loss-dB"`, or a report's RSRP as `"index-LTE"` or `"index-NR"`.
        tx_power_dbm: What gains and losses apply to: one power, or one per station.
        subcarrier_hz: The readings are RSRP, and meet the noise of one subcarrier this wide. With 0
            they meet that of the whole band. For RSRP the default is 15 kHz, or 30 kHz in NR.
        where: Keeps the rows that meet `"COLUMN=VALUE"` or `"COLUMN!=VALUE"`, several of those, or
            a mapping from columns to values.
        transpose: The rows are stations, or a map has its stations last.
        variable: Which matrix of a `.npz` or `.mat`.
        quota: The most users of a station: one number for all, or one each with inf for no limit.
        user_data: By name: a column, an array with an entry for each user, values to draw from, or
            a function. A user keeps its value. Columns of demands and weights are found without.
        n_users: Users per episode; by default 80, or all if there are fewer.
    """
    unit = signals.unit_of(power_unit, signals.POWER_UNITS + GAIN_UNITS + signals.INDEX_UNITS)
    content = open_array(source, variable)
    if is_map := getattr(content, "ndim", 2) == 3:
        by_station = np.moveaxis(content, -1, 0) if transpose else content
        content = by_station.reshape(len(by_station), -1).T
    table = keep_rows(read_survey(source, content, table_format, missing), where)
    if tx_power_dbm is not None and not is_gain(unit):
        raise InputError(f"--tx-power applies only with --power-unit {', '.join(GAIN_UNITS)}")
    choices = Choices(columns, user_column, cell_columns, value_column, carrier_column, pairs)
    turned = with_data(table.transposed() if transpose and not is_map else table, user_data)
    found = read_power(turned, choices, unit, combine)
    clues = " ".join([Path(table.source).name, variable or "", *table.names[:200]])
    power, radio = against_noise(table.source, found, radio or Radio(), subcarrier_hz, clues)
    if content is not source:
        _point_out_shape(table.source, power, transpose)
    if is_gain(unit):
        power = power + _tx_power_dbm(table.source, tx_power_dbm, len(power)) - USUAL_TX_DBM
    names = found.station_names
    carrier = found.carrier if carriers is None else listed_carriers(carriers, names, len(power))
    network = covered_users(
        table.source,
        radio.service_time(power, carrier=carrier),
        find_macro(names, len(power), macro),
        station_names=names,
        user_names=found.user_names,
        rx_power_dbm=power,
        carrier=carrier,
        quota=quota,
        user_data=listed_data(read_data(turned, user_data, found.user_of), user_data, len(power.T)),
    )
    stated = None if tx_power_dbm is None else tuple(np.ravel(tx_power_dbm).tolist())
    return replace(pool_of(table.source, network, n_users, radio), tx_power_dbm=stated)


def _tx_power_dbm(source: str, given: float | Sequence[float] | None, stations: int) -> Floats:
    """The transmit powers, as (stations, 1) or (1, 1)."""
    if given is None:
        log.warning(f"{source}: took every station to send {USUAL_TX_DBM:g} dBm (--tx-power)")
    powers = np.ravel(np.array(USUAL_TX_DBM if given is None else given, object)).tolist()
    if len(powers) not in (1, stations):
        raise InputError(f"--tx-power needs one power, or one for each of {stations} stations")
    for power in powers:
        check_number("tx_power_dbm (--tx-power)", power, low=-100, high=150)
    return np.array(powers, np.float64)[:, None]


def _point_out_shape(source: str, matrix: Floats, transpose: bool) -> None:
    if matrix.shape[0] > matrix.shape[1]:
        advice = "drop --transpose" if transpose else "set --transpose"
        log.warning(f"{source} has more stations than users; for the other way round, {advice}")


def from_service_times(
    source: Source,
    *,
    columns: str | Sequence[str] | None = None,
    missing: Missing = None,
    macro: int | str | None = None,
    transpose: bool = False,
    unit: str | None = None,
    variable: str | None = None,
    where: Where = None,
    quota: Any = None,
    user_data: DataChoices = None,
    n_users: int | None = None,
    table_format: TableFormat | None = None,
) -> UserPool:
    """Service times with a row per user, from a path, an array or a DataFrame.

    A file is a table, `.npy`, `.npz`, `.mat`, a saved instance, or in the R||Cmax benchmark's
    format. `inf` or a blank forbids a link. The other keywords are those of `from_rx_power`.

    A gap in a sparse matrix forbids a link too. `NaN` is an error, unless `missing` names it. The
    R||Cmax format has `jobs machines 1`, then `machines`, and then a line of `machine time` pairs
    for each job.

    Args:
        unit: `"s"`, `"ms"`, `"us"` or `"ns"`, for numbers that state none; by default seconds.
    """
    if is_path(source) and is_record(Path(source)):
        if where:
            raise InputError(f"{source} is a saved instance, so --where does not apply")
        network = load_instance(source)
        if macro is not None:
            index = find_macro(network.station_names, network.n_stations, macro)
            network = replace(network, macro=index)
        if len(not_from_columns(user_data)) < len(user_data or {}):
            raise InputError(f"{source} is a saved instance, and has no columns for --user-data")
        data = listed_data(network.user_data or {}, user_data, network.n_users)
        network = replace(network, quota=network.quota if quota is None else quota, user_data=data)
        return pool_of(str(source), network, n_users)
    form = table_format or TableFormat()
    found = read_times(source, columns, missing, unit, variable, form, where, user_data)
    time, stations, users = found.seconds.T, found.column_names, found.row_names
    if transpose:
        time, stations, users = time.T, users, stations
    table = found.table
    if transpose and (table.data or any(map(usual_name, stations or ()))):
        raise table.error("users' data is read from columns, so it does not go with --transpose")
    if (stranded := np.flatnonzero(np.isinf(time).all(axis=0))).size:
        user = stranded[0]
        place = f"column {user + 1}" if transpose else f"{table.counted} {table.lines[user]}"
        name = f" ({users[user]!r})" if users else ""
        raise InputError(f"{table.source}, {place}: no station may serve user {user}{name}")
    _point_out_shape(table.source, time, transpose)
    index = find_macro(stations, len(time), macro)
    data = listed_data(read_data(table, user_data), user_data, time.shape[1])
    network = Instance(
        time, index, station_names=stations, user_names=users, quota=quota, user_data=data
    )
    return pool_of(table.source, network, n_users)


def listed_data(read: Mapping[str, Any], choices: DataChoices, n_users: int) -> dict[str, Any]:
    """What was read from a file's columns, and what the other `choices` give its users."""
    return {**read, **for_listed_users(not_from_columns(choices), n_users)}


def covered_users(source: str, time: Floats, macro: int | None, **details: Any) -> Instance:
    """An instance without the users that no station may serve. It says how many those are."""
    covered = time.min(axis=0) < np.inf
    if not covered.any():
        raise InputError(f"{source}: no user hears a station that may serve it")
    if covered.all():
        return Instance(time, macro, **details)
    # Row numbers stand in for names, so that the remaining users can still be told.
    names = details["user_names"] = details["user_names"] or list(map(str, range(len(covered))))
    unheard = some([names[user] for user in np.flatnonzero(~covered)], 4)
    share = f"{(~covered).sum()} of {len(covered)} users"
    log.warning(f"{source}: left out {share}, whom no station may serve: {unheard}")
    everyone = Instance(np.where(covered, time, 1.0), macro, **details)
    return everyone.select_users(np.flatnonzero(covered))


def pool_of(
    source: str, network: Instance, n_users: int | None, radio: Radio | None = None
) -> UserPool:
    """The pool of a network that has just been read, which this reports."""
    facts = [f"read {network.n_users} users and {network.n_stations} stations"]
    if (bands := len(set(network.carrier or ()))) > 1:
        facts[0] += f" on {bands} bands"
    macro = network.macro
    facts.append("no macro" if macro is None else f"macro {network.describe_station(macro)}")
    if unused := (~network.permitted.any(axis=1)).sum():
        facts.append(f"nobody can reach {unused} of the stations")
    log.info(f"{source}: {'; '.join(facts)}")
    point_out_doubts(source, network, radio)
    usual = min(UserPool.n_users, network.n_users)
    return UserPool(network, usual if n_users is None else n_users, radio)
