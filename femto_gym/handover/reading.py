"""Recorded RSRP over time, from a matrix or a drive test."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.errors import InputError, check_number
from femto_gym.files.carriers import listed_carriers
from femto_gym.files.lists.roles import ColumnRoles, Roles, named_columns
from femto_gym.files.lists.users import is_recording, moments_and_users
from femto_gym.files.survey.noise import against_noise
from femto_gym.files.survey.reading import Choices, open_array, read_power, read_survey
from femto_gym.files.survey.serving import cells_at_once, serving_cells, serving_columns
from femto_gym.files.survey.signals import INDEX_UNITS, POWER_UNITS, Readings, unit_of
from femto_gym.files.tables import Source, TableFormat, Where, group_rows, is_path, keep_rows
from femto_gym.files.tables.times import holds_moments
from femto_gym.handover.logs import Log, check_choice, has_layers, on_one_clock
from femto_gym.handover.signals import Signals
from femto_gym.radio import Radio

_NOISE_FIGURE_DB = 9.0
_RIVALS = (
    "rows of one time disagree. For several phones or runs, set --role user=COLUMN or --where. "
    "For a row per cell, set --cell-columns and --value-column"
)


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
    """RSRP from a path, an array or a DataFrame.

    A table is a log. It has any layout that `from_rx_power` reads, with a column of times and maybe
    one of users. A cell that it does not list is filled in from its other reports. A matrix has a
    row per tick and a column per cell, or is (ticks, cells, users). Its blanks are not heard.

    A log's gaps are treated so:

    - An unlisted cell runs straight to its next report within 10 s. Otherwise, or if the user has
      left it, it is at least 3 dB behind the serving cell. It then loses 1 dB a second, and is gone
      after 20 s.
    - A row without a reading is skipped.
    - In a gap of over 5 s and ten usual steps, the user is absent. A pause of over ten minutes is
      shortened to one.
    - A log is refused if under 10% of its moments have a neighbour, or if rows of one time disagree
      and no column tells their users apart.

    `Signals.serving` comes from the slot that is no neighbour's, from a flag such as `registered`,
    or from a column that names it. It has these effects:

    - A user starts on that cell, and always has it among its choices.
    - Its link holds. Where the model has it under 0 dB, monitoring lifts all of the user's links by
      the difference. The old cell counts for a second after a change.
    - In a cellular log that lists neighbours on its carrier, users follow that carrier. A network
      picks the carrier by priorities that no log shows, so methods choose only the cell.

    A reading is RSRP unless its names say RSSI, power or Wi-Fi. In a matrix, -200 dBm or less is
    not heard. The limit is 50 million values, as ticks by cells by users.

    Args:
        tick: The seconds between two rows that have no times, or the spacing to resample them to.
        noise_dbm: By default that of one subcarrier, or of the whole band for RSSI and Wi-Fi,
            with a `noise_figure_db` of 9.
        bandwidth_hz, rate, backhaul_bps: As in `Radio`.
        roles: The columns of the `time`, the `user` and the `serving` cell, such as
            `{"time": "Elapsed"}`.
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
    named = named_columns(roles, table, ("time", "user", "serving"))
    columns = ColumnRoles(table, dict(named))
    clocks = [c for c in table.columns if c.text(0).count(":") > 1 and holds_moments(c)]
    if len(clocks) == 1 and not columns.candidates("time"):
        columns.given.setdefault("time", clocks[0].index)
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
    moments = [table.columns[at] for at in columns.used]
    is_given = "serving" in columns.given
    saying = columns.candidates("serving") if is_given else serving_columns(table, moments)
    table = replace(table, data=columns.used | {column.index: "serving" for column in saying})
    unit = unit_of(power_unit, POWER_UNITS + INDEX_UNITS)
    found = read_power(table, Choices(**layout), unit, combine, [*columns.used])
    of_wifi = re.search(r"(?i)ssid|wi-?fi|wlan|\bap[ _]?\d", " ".join(table.names))
    power, noise = with_noise(name, found, "" if of_wifi else "RSRP")
    rsrp, names = power.T.astype(np.float32), found.station_names
    serving = np.full(len(rsrp), -1)
    if saying or not is_given:
        serving = serving_cells(table, found, saying)
    if is_given and saying and serving.max() < 0:
        raise table.error(f"{saying[0].name} neither names cells, nor flags them with yes or 1")
    if timed:
        if not (saying and found.slots) and _has_rival_rows(found, times, user_of):
            if "user" not in named:
                raise table.error(f"{_RIVALS}. To merge them, set --role user=none")
            table.warn(_RIVALS)
        rows = np.arange(len(table)) if found.first_rows is None else found.first_rows
        details = on_one_clock(table, Log(times[rows], user_of[rows], rsrp, serving), tick)
    elif is_path(content) or hasattr(content, "columns"):
        times = np.arange(len(rsrp), dtype=float) * _given_tick(name, tick)
        details = on_one_clock(table, Log(times, np.zeros_like(serving), rsrp, serving), tick)
    else:
        check_choice(table, (np.isfinite(rsrp).sum(axis=1) > 1).mean())
        details = {"rsrp_dbm": rsrp[:, :, None], "tick": tick}
    carrier = found.carrier if carriers is None else listed_carriers(carriers, names, len(power))
    signals = Signals(**details, noise_dbm=noise, **links, carrier=carrier, station_names=names)
    if not of_wifi and has_layers(signals):
        signals = signals.unchecked(keeps_carrier=True)
        table.note("users follow the log's carrier; to free them, set --role serving=none")
    size = f"{signals.duration:g} s of {signals.n_users} user(s) and {signals.n_stations} cells"
    table.note(f"read {size}, every {signals.tick:g} s; noise {noise:g} dBm")
    return signals


def _has_rival_rows(found: Readings, times: Floats, user_of: Ints) -> bool:
    """Whether rows that each list a whole moment contradict others of their time and user."""
    moment_of = group_rows([np.unique(times, return_inverse=True)[1], user_of])[1]
    if found.station_of is None:
        return bool(np.isfinite(found.power_dbm).sum(axis=1).max() > 1.5 * (moment_of.max() + 1))
    return len(found.slots) > 1 and cells_at_once(found.station_of[:, 0], moment_of) > 1.3


def _given_tick(name: str, tick: float | None) -> float:
    if tick is None:
        options = "--role time=COLUMN, or give the seconds between its rows with --tick"
        raise InputError(f"{name} has no column of times; set {options}")
    return tick
