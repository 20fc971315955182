"""Recorded RSRP over time, from a matrix or a drive test."""

import re
from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.errors import InputError, check_number
from femto_gym.files.carriers import listed_carriers
from femto_gym.files.limits import check_links
from femto_gym.files.lists.roles import ColumnRoles, Roles, named_columns
from femto_gym.files.lists.users import is_recording, moments_and_users
from femto_gym.files.survey.noise import against_noise
from femto_gym.files.survey.reading import Choices, open_array, read_power, read_survey
from femto_gym.files.survey.signals import INDEX_UNITS, POWER_UNITS, Readings, unit_of
from femto_gym.files.tables import Source, Table, TableFormat, Where, is_path, keep_rows
from femto_gym.handover.signals import Signals, resampled
from femto_gym.radio import Radio
from femto_gym.radio.mobility import is_present

_NOISE_FIGURE_DB = 9.0
_JITTER = 0.05  # of a step, within which times count as even


def read_signals(
    source: Source,
    *,
    tick: float | None = None,
    noise_dbm: float | None = None,
    noise_figure_db: float | None = None,
    subcarrier_hz: float | None = None,
    bandwidth_hz: Any = Signals.bandwidth_hz,
    rate: Any = None,
    backhaul_bps: Any = None,
    roles: Roles = None,
    time_unit: str | None = None,
    missing: Any = None,
    where: Where = None,
    transpose: bool = False,
    variable: str | None = None,
    power_unit: str | None = None,
    carriers: Any = None,
    combine: str = "mean",
    table_format: TableFormat | None = None,
    **layout: Any,
) -> Signals:
    """RSRP from a path, an array or a DataFrame. A blank means that a cell is not heard.

    A table has any layout that `from_rx_power` reads, with a column of times and maybe one of
    users. A matrix has a row per tick and a column per cell, or is (ticks, cells, users).

    Args:
        tick: The seconds between two rows that have no times. With times, they are resampled to
            this spacing, and a user is absent in a gap of over ten usual steps.
        noise_dbm: By default that of one subcarrier, or of the whole band for RSSI and Wi-Fi,
            with a `noise_figure_db` of 9.
        bandwidth_hz, rate, backhaul_bps: As in `Radio`.
        roles: The columns of the times and the users, such as `{"time": "Elapsed"}`.
        layout: `columns`, `cell_columns`, `value_column`, `pairs` and `carrier_column`. These and
            the other keywords are those of `from_rx_power`.
    """
    if tick is not None:
        check_number("tick (--tick), in seconds,", tick, 1e-4, 60)
    figure = _NOISE_FIGURE_DB if noise_figure_db is None else noise_figure_db
    links = {"bandwidth_hz": bandwidth_hz, "rate": rate, "backhaul_bps": backhaul_bps}
    receiver = Radio(**links, noise_figure_db=figure)

    def with_noise(name: str, found: Readings, clues: str) -> tuple[Floats, float]:
        if noise_dbm is not None:
            return found.power_dbm, noise_dbm
        power, met = against_noise(name, found, receiver, subcarrier_hz, clues)
        usual = noise_figure_db is None and subcarrier_hz is None
        if np.ptp(met.noise_dbm):
            raise InputError("a bandwidth_hz per cell needs RSRP, not a power over the whole band")
        noise = float(np.max(met.noise_dbm))
        return power, float(round(noise)) if usual else noise

    content, name = open_array(source, variable), str(source) if is_path(source) else "the signals"
    if not is_path(content) and np.ndim(content) == 3:
        noise = with_noise(name, Readings(np.zeros((np.shape(content)[1], 0)), ["RSRP"]), "")[1]
        return Signals(content, _given_tick(name, tick), noise, **links)
    table = keep_rows(read_survey(source, content, table_format, missing), where)
    table = table.transposed() if transpose else table
    columns = ColumnRoles(table, named_columns(roles, table, ("time", "user")))
    if timed := bool(columns.candidates("time")):
        if (user_column := layout.pop("user_column", None)) is not None:
            columns.given |= named_columns({"user": user_column}, table, ["user"])
        if not is_recording(columns):
            columns.given.setdefault("user", None)  # Names that never recur only number the rows.
        times, user_of, _ = moments_and_users(columns, time_unit)
    else:
        tick = _given_tick(name, tick)
        if len(table.names) > max(len(table), 20):
            advice = "drop --transpose" if transpose else "set --transpose"
            raise table.error(f"more cells than ticks; {advice}")
    unit = unit_of(power_unit, POWER_UNITS + INDEX_UNITS)
    found = read_power(table, Choices(**layout), unit, combine, [*columns.used])
    of_wifi = re.search(r"(?i)ssid|wi-?fi|wlan|\bap[ _]?\d", " ".join(table.names))
    power, noise = with_noise(name, found, "" if of_wifi else "RSRP")
    rsrp, active, names = power.T.astype(np.float32), None, found.station_names
    if timed:
        rows = np.arange(len(table)) if found.first_rows is None else found.first_rows
        rsrp, active, tick = _on_one_clock(table, rows, rsrp, times[rows], user_of[rows], tick)
    rsrp = np.atleast_3d(rsrp)
    carrier = found.carrier if carriers is None else listed_carriers(carriers, names, len(power))
    details: dict[str, Any] = {"active": active, "carrier": carrier, "station_names": names}
    signals = Signals(rsrp, _given_tick(name, tick), noise, **links, **details)
    size = f"{signals.duration:g} s of {signals.n_users} user(s) and {signals.n_stations} cells"
    table.note(f"read {size}, every {signals.tick:g} s; noise {noise:g} dBm")
    if (choice := (np.isfinite(rsrp).sum(axis=1) > 1)[signals.active].mean()) < 0.5:
        table.warn(f"only {choice:.0%} of the moments have a neighbour to hand over to")
    return signals


def _given_tick(name: str, tick: float | None) -> float:
    if tick is None:
        options = "--role time=COLUMN, or give the seconds between its rows with --tick"
        raise InputError(f"{name} has no column of times; set {options}")
    return tick


def _on_one_clock(
    table: Table, rows: Ints, rsrp: Any, times: Floats, user_of: Ints, tick: float | None
) -> tuple[Any, Bools, float]:
    """From (moments, cells) to (ticks, cells, users), who is there when, and the tick.

    Args:
        rows, times, user_of: (moments,): each one's first row of the table, time and user.
    """
    order = np.lexsort((times, user_of))
    steps, same = np.diff(times[order]), np.diff(user_of[order]) == 0
    if not (steps[same] > 0).any():
        raise table.error("no user is there at two times; set --role time=COLUMN,user=COLUMN")
    usual = float(np.median(steps[same & (steps > 0)]))
    if tick is None and usual > 60:
        raise table.error(f"a row every {usual:g} s is too few for handovers; see --time-unit")
    if tick is None and (uneven := same & (abs(steps - usual) > _JITTER * usual)).any():
        raise InputError(
            f"{table.source}, {table.counted} {table.lines[rows[order[1:][uneven][0]]]}: the times "
            f"are uneven. This one comes {steps[uneven][0]:g} s after the last, and the usual step "
            f"is {usual:g} s. To resample them, set --tick {usual:g}"
        )
    if again := (same & (steps == 0)).sum():
        table.warn(f"left out {again} rows that repeat the time of an earlier one")
    tick, order = tick or float(f"{usual:.6g}"), order[np.append(True, ~same | (steps > 0))]
    tracks = np.split(order, np.flatnonzero(np.diff(user_of[order])) + 1)
    n_ticks = round(times.max() / tick) + 1
    check_links(f"{table.source}, as ticks by links", n_ticks, rsrp.shape[1] * len(tracks))
    clock = np.arange(n_ticks) * tick
    active = np.column_stack([is_present(clock, times[own], _JITTER * usual) for own in tracks])
    spans = sum(((clock >= times[own[0]]) & (clock <= times[own[-1]])).sum() for own in tracks)
    if (absent := (spans - active.sum()) * tick) > usual:
        table.warn(f"users are absent in gaps of {absent:g} s in all")
    by_user = [resampled(rsrp[own], times[own], clock) for own in tracks]
    return np.stack(by_user, axis=2), active, tick
