"""Recorded RSRP over time, from a matrix or a drive test."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Floats
from femto_gym.errors import InputError, check_number
from femto_gym.files.carriers import listed_carriers
from femto_gym.files.limits import check_links
from femto_gym.files.lists.roles import Columns, Roles, named_columns
from femto_gym.files.lists.users import is_recording, moments_and_users
from femto_gym.files.matrices import SUFFIXES, read_matrix
from femto_gym.files.notes import log
from femto_gym.files.survey.noise import against_noise
from femto_gym.files.survey.reading import Choices, read_power, read_survey
from femto_gym.files.survey.signals import INDEX_UNITS, POWER_UNITS, Readings, unit_of
from femto_gym.files.tables.opening import Source, TableFormat, is_path
from femto_gym.files.tables.transpose import transposed
from femto_gym.files.tables.where import Where, conditions_of, keep_rows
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
    bandwidth_hz: float = Signals.bandwidth_hz,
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
        roles: The columns of the times and the users, such as `{"time": "Elapsed"}`.
        layout: `columns`, `cell_columns`, `value_column`, `pairs` and `carrier_column`. These and
            the other keywords are those of `from_rx_power`.
    """
    if tick is not None:
        check_number("tick (--tick), in seconds,", tick, 1e-4, 60)
    name, radio = str(source) if is_path(source) else "the signals", {"bandwidth_hz": bandwidth_hz}
    whole = read_matrix(Path(source), variable, np.nan, 3) if _is_binary(source) else source
    figure = _NOISE_FIGURE_DB if noise_figure_db is None else noise_figure_db
    receiver = Radio(bandwidth_hz=bandwidth_hz, noise_figure_db=figure)

    def noise_of(found: Readings, clues: str) -> tuple[Floats, float]:
        if noise_dbm is not None:
            return found.power_dbm, noise_dbm
        power, met = against_noise(name, found, receiver, subcarrier_hz, clues)
        usual = noise_figure_db is None and subcarrier_hz is None
        return power, float(round(met.noise_dbm)) if usual else met.noise_dbm

    if not is_path(whole) and np.ndim(whole) == 3:
        noise_dbm = noise_of(Readings(np.zeros((1, 0)), None, None, measures=["RSRP"]), "")[1]
        return Signals(whole, _given_tick(name, tick), noise_dbm, **radio)  # type: ignore[arg-type]
    table = read_survey(source, table_format, missing, variable)[0]
    table = keep_rows(table, conditions_of(where))
    columns = Columns(
        table := transposed(table) if transpose else table,
        named_columns(roles, table, ("time", "user")),
    )
    if not (timed := bool(columns.candidates("time"))):
        _given_tick(name, tick)
    elif (user_column := layout.pop("user_column", None)) is not None:
        columns.given |= named_columns({"user": user_column}, table, ["user"])
    if timed and "user" not in columns.given and not is_recording(columns):
        columns.given["user"] = None  # A name that never comes again numbers the rows.
    pattern = getattr(table_format, "time_format", None)
    times, user_of = moments_and_users(columns, time_unit, pattern)[:2] if timed else (None, None)
    if not timed and len(table.names) > max(len(table.lines), 20):
        raise InputError(
            f"{name} has more cells than ticks; {'drop' if transpose else 'set'} --transpose"
        )
    choices = Choices(**layout, grouped=[*columns.used])
    found = read_power(table, choices, unit_of(power_unit, POWER_UNITS + INDEX_UNITS), combine)
    of_wifi = re.search(r"(?i)ssid|wi-?fi|wlan|\bap[ _]?\d", " ".join(table.names))
    power, noise_dbm = noise_of(found, "" if of_wifi else "RSRP")
    rsrp, names = power.T.astype(np.float32), found.station_names
    if times is None or user_of is None:
        rsrp, active, tick = rsrp[:, :, None], None, _given_tick(name, tick)
    else:
        rows = slice(None) if found.first_rows is None else found.first_rows
        lines = [f"{table.counted} {line}" for line in table.lines[rows].tolist()]
        rsrp, active, tick = _on_one_clock(name, rsrp, times[rows], user_of[rows], lines, tick)
    carrier = found.carrier if carriers is None else listed_carriers(carriers, names, rsrp.shape[1])
    signals = Signals(rsrp, tick, noise_dbm, active=active, carrier=carrier, station_names=names)
    _report(name, signals := replace(signals, **radio))  # type: ignore[arg-type]
    return signals


def _is_binary(source: Source) -> bool:
    return is_path(source) and Path(source).suffix.lower() in SUFFIXES and Path(source).is_file()


def _given_tick(name: str, tick: float | None) -> float:
    if tick is None:
        raise InputError(
            f"{name} has no column of times; give the seconds between its rows with --tick, or "
            "name the column with --role time=COLUMN"
        )
    return tick


def _on_one_clock(
    name: str, rsrp: Any, times: Floats, user_of: Any, lines: list[str], tick: float | None
) -> tuple[Any, Bools, float]:
    """From (moments, cells) to (ticks, cells, users), who is there when, and the tick."""
    order = np.lexsort((times, user_of))
    steps, same = np.diff(times[order]), np.diff(user_of[order]) == 0
    if not (steps[same] > 0).any():
        raise InputError(f"{name} has no user at two times; set --role time=COLUMN,user=COLUMN")
    usual = float(np.median(steps[same & (steps > 0)]))
    if tick is None and (uneven := same & (abs(steps - usual) > _JITTER * usual)).any():
        first, at = int(uneven.argmax()), lines[order[uneven.argmax() + 1]]
        raise InputError(
            f"{name}, {at}: the times are uneven. This one comes {steps[first]:g} s after the "
            f"last, and the usual step is {usual:g} s. To resample them, set --tick {usual:g}"
        )
    if tick is None and usual > 60:
        raise InputError(
            f"{name} has a row every {usual:g} s, too few for handovers; see --time-unit"
        )
    tick, users = tick or float(f"{usual:.6g}"), np.unique(user_of)
    if again := int((same & (steps == 0)).sum()):
        log.warning(f"{name}: left out {again} rows that repeat the time of an earlier one")
    check_links(
        f"{name}, as ticks by links", int(times.max() / tick) + 1, rsrp.shape[1] * len(users)
    )
    order, clock = (
        order[np.append(True, ~same | (steps > 0))],
        np.arange(round(times.max() / tick) + 1) * tick,
    )
    tracks = [order[user_of[order] == user] for user in users]
    active = np.column_stack([is_present(clock, times[own], _JITTER * usual) for own in tracks])
    spans = sum(((clock >= times[own[0]]) & (clock <= times[own[-1]])).sum() for own in tracks)
    if (absent := (spans - active.sum()) * tick) > usual:
        log.warning(f"{name}: users are absent in gaps of {absent:g} s in all")
    return (
        np.stack([resampled(rsrp[own], times[own], clock) for own in tracks], axis=2),
        active,
        tick,
    )


def _report(name: str, signals: Signals) -> None:
    log.info(
        f"{name}: read {signals.duration:g} s of {signals.n_users} user(s) and "
        f"{signals.n_stations} cells, every {signals.tick:g} s; noise {signals.noise_dbm:g} dBm"
    )
    if (choice := (np.isfinite(signals.rsrp_dbm).sum(axis=1) > 1)[signals.active].mean()) < 0.5:
        log.warning(f"{name}: only {choice:.0%} of the moments have a neighbour to hand over to")
