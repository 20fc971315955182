"""The options that say which network a command runs on."""

import re
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from baselines.cli.declared import options_for, values_for
from baselines.cli.model import data_choices, with_absolute_code, with_data, with_quota
from baselines.cli.options import flag, numbers, panel
from baselines.solving.own import load_own
from femto_gym.errors import InputError, check_name
from femto_gym.files import TableFormat
from femto_gym.files.lists.roles import ROLES, pairs_of
from femto_gym.files.notes import log, some
from femto_gym.handover import Recordings, read_signals
from femto_gym.handover.generator import N_USERS, SCENARIO
from femto_gym.problem.instance import Instance
from femto_gym.radio import Radio
from femto_gym.radio.link import PER_STATION
from femto_gym.scenarios import (
    GridScenario,
    Scenario,
    UserPool,
    from_rx_power,
    from_service_times,
    from_sites,
    make_scenario,
)
from femto_gym.scenarios.base import first_instance
from femto_gym.scenarios.moving import MovingScenario
from femto_gym.scenarios.named import SCENARIOS
from femto_gym.scenarios.plausibility import point_out_doubts
from femto_gym.scenarios.site_lists import at_first_positions
from femto_gym.scenarios.sites import PATH_LOSS_MODELS, RecordedScenario

_network, _file, _radio = panel("Network"), panel("Reading files"), panel("Radio")
_path = partial(_network, metavar="FILE")

_RadioOptions: Any = options_for([("Radio", Radio)], without=["subcarrier_hz"])

_RADIO = tuple(each.name for each in fields(_RadioOptions))
_GRID = ("n_sites", "small_cells", "frequency")
_TABLE = ("header", "delimiter", "decimal", "encoding", "sheet")
_MODEL = ("quota", "user_data")
_FILE = (*_TABLE, "missing", "macro", "n_users", "where", *_MODEL)
_SURVEY = ("user_column", "cell_columns", "value_column", "pair", "carrier_column", "combine")
_MATRIX = ("columns", "transpose", "variable")
_LISTS = ("users", "role", "tier", "area", "coordinates", "time_unit", "time_format")
_SPELLING = (*_TABLE, "time_format")
_RECORDING = (
    *(*_SPELLING, *_MATRIX, *_SURVEY, "missing", "where", "role", "time_unit"),
    *("carriers", "power_unit", "bandwidth_hz", "noise_figure_db", "subcarrier_hz"),
    *("rate", "backhaul_bps"),
)
_OF_TABLE = {"role": r"(arrivals|profile)\.|(size|load)=", "where": r"(arrivals|profile)\."}

# The options that apply to each source.
_APPLIES = {
    "scenario": (*_RADIO, *_GRID, *_MODEL, "n_users", "n_stations", "fading"),
    "service_times": (*_FILE, *_MATRIX, "time_unit"),
    "rx_power": (
        *_FILE,
        *_MATRIX,
        *_RADIO,
        *_SURVEY,
        "carriers",
        "power_unit",
        "tx_power",
        "subcarrier_hz",
    ),
    "stations": (
        *_FILE,
        *_LISTS,
        *_RADIO,
        "carriers",
        "power_unit",
        "path_loss",
        "fading",
        "frequency",
    ),
}


@dataclass(frozen=True)
class NetworkOptions(_RadioOptions):  # type: ignore[misc]
    """A scenario or a user's files, how to read those, and the radio."""

    scenario: str | None = _network(
        f"Draw networks of {', '.join(SCENARIOS)}, or of your module:name.",
        metavar="NAME",
    )
    service_times: str | None = _path(
        "Read service times, with a row per user: CSV, xlsx, npy, npz, mat or R||Cmax."
    )
    rx_power: list[str] | None = _path(
        "Read received powers from a survey, a drive test or a matrix. --handover takes several."
    )
    stations: str | None = _path("Read a cell list: CSV, gz, xlsx or GeoJSON.")
    users: str | None = _path("Read the users' positions or tracks: a table, GPX or SUMO's XML.")
    n_users: int | None = _network(
        "An instance has so many users. Default: 80, or 30 if they move."
    )
    n_stations: int | None = _network(
        "A named scenario gets so many stations. Default: 6, or 57 on a grid."
    )
    n_sites: int | None = _network("A grid has 7 sites, or 19 (default).")
    small_cells: int | None = _network(
        "Each sector of a grid gets so many small cells. Default: 0."
    )
    frequency: float | None = _network(
        "Send at so many GHz: 6 (default) or 30 on a grid, and any in a cell list."
    )
    quota: str | None = _network(
        "A small cell takes at most N users. Or list a limit per station, or inf.", metavar="N[,N]"
    )
    user_data: list[str] | None = _network(
        "Give each user one of these values, as in demand_bps=1e6,5e6. A file's column or "
        "module:function may give them too. You may repeat this.",
        metavar="NAME=VALUES",
    )

    columns: list[str] | None = _file(
        "These columns are the stations; !GLOB leaves some out.", metavar="GLOB"
    )
    missing: list[str] | None = _file(
        "This value marks an unheard or forbidden link.", metavar="VALUE"
    )
    macro: str | None = _file("The station of this name or index is the macro; or give none.")
    transpose: bool = _file("The file has a row per station.", default=False)
    time_unit: str | None = _file(
        "Times without a unit are in s (default), ms, us, ns, min, h or d."
    )
    variable: str | None = _file("Read this matrix of a npz or mat file.")
    user_column: str | None = _file("With a row per user and cell, these columns name the user.")
    cell_columns: list[str] | None = _file(
        "With a row per user and cell, these columns name the cell."
    )
    value_column: str | None = _file("With a row per user and cell, this column has the signal.")
    pair: list[str] | None = _file(
        "These columns hold one cell of a drive test. Repeat it for each.",
        metavar="CELL,SIGNAL[,CARRIER]",
    )
    carrier_column: str | None = _file("This column has each reading's band; none ignores bands.")
    carriers: str | None = _file("This table lists each station and its carrier.", metavar="FILE")
    power_unit: str | None = _file(
        "Powers are in dBm (default), dBW, W, mW, gain, gain-dB, loss-dB, index-LTE or index-NR."
    )
    tx_power: str | None = _file(
        "For gains and losses, the stations send so many dBm. Default: 30."
    )
    where: list[str] | None = _file(
        "Keep only such rows; != drops them. You may repeat this.", metavar="COLUMN=VALUE"
    )
    role: list[str] | None = _file(
        f"Name the column of a role, or none. Roles: {', '.join(ROLES)}, serving, size, load.",
        metavar="ROLE=COLUMN",
    )
    tier: str | None = _file("Stations that state no tier are macro, or small.")
    time_format: str | None = _file("Dates have this form, such as '%d/%m/%Y %H:%M:%S'.")
    combine: str | None = _file(
        "Take the mean in mW (default), median or max of repeated readings."
    )
    area: str | None = _file("Keep the sites and users within LAT,LON,LAT,LON or X,Y,X,Y.")
    coordinates: str | None = _file(
        "Where no header says, x and y are latlon, lonlat, xy or EPSG:CODE."
    )
    header: bool | None = _file(
        "The first row does or does not name the columns.", "--header/--no-header"
    )
    delimiter: str | None = _file("This character parts the columns; or give tab or space.")
    decimal: str | None = _file("The decimal mark is this point or comma.")
    encoding: str | None = _file("The text has this encoding, such as cp1251.")
    sheet: str | None = _file("Read this sheet of a workbook.")

    path_loss: str | None = _radio(
        f"A cell list has the model {', '.join(PATH_LOSS_MODELS)}. Default: urban."
    )
    subcarrier_hz: float | None = _radio(
        "The readings are RSRP of subcarriers so many Hz apart; 0 means the whole band. Default: "
        "15e3 for a column called RSRP.",
        "--subcarrier-spacing",
    )
    fading: bool = _radio("Add Rayleigh fading.", default=False)

    def __post_init__(self) -> None:
        if isinstance(given := vars(self)["rx_power"], str):  # as a run or a sweep may have it
            object.__setattr__(self, "rx_power", [given])
        if self.user_data is not None:  # A run may be resumed from another folder.
            object.__setattr__(self, "user_data", [*map(with_absolute_code, self.user_data)])

    def name(self, usual: str = "paper-open") -> str:
        """What titles call the network. `usual` is the scenario that applies by default."""
        source = self.scenario or self.service_times or self.stations or usual
        return some([Path(each).name for each in self.rx_power or [source]], 2)

    @property
    def _source(self) -> str:
        sources = [name for name in _APPLIES if name in self.given] or ["scenario"]
        if len(sources) > 1:
            raise InputError(f"give only one of {' and '.join(map(flag, sources))}")
        if stray := self.given.keys() - {sources[0], *_APPLIES[sources[0]]}:
            option = min(stray)
            owners = [flag(source) for source in _APPLIES if option in _APPLIES[source]]
            raise InputError(f"{flag(option)} applies only with {' or '.join(owners)}")
        return sources[0]

    def load(
        self, seed: int = 0, usual_users: int | None = None, usual: str = "paper-open"
    ) -> Scenario:
        """Read the files, or look the name up. `seed` draws the shadowing of listed users."""
        scenario = self._without_quota(seed, usual_users, usual)
        return scenario if self.quota is None else with_quota(scenario, self.quota)

    def _without_quota(self, seed: int, usual_users: int | None, usual: str) -> Scenario:
        source, given = self._source, self.given
        given.pop("quota", None)
        given["user_data"] = data_choices(self.user_data)
        radio = values_for(Radio, {name: given.pop(name) for name in _RADIO if name in given})
        form = TableFormat(**{name: given.pop(name) for name in _SPELLING if name in given})
        what = given.pop(source, usual)
        if source == "service_times":
            unit = given.pop("time_unit", None)
            return from_service_times(what, unit=unit, table_format=form, **given)
        if source == "rx_power":
            if len(what) > 1:
                raise InputError("several files of --rx-power apply only with --handover")
            given["pairs"] = given.pop("pair", None)
            given["tx_power_dbm"] = numbers("tx_power", given.pop("tx_power", None))
            return from_rx_power(what[0], radio=Radio(**radio), table_format=form, **given)
        own = source == "scenario" and ":" in what
        movable = source == "stations" or isinstance(SCENARIOS.get(what), MovingScenario)
        if usual_users and movable and not self.users:
            given.setdefault("n_users", usual_users)
        if source == "stations":
            check_name("path-loss model", model := self.path_loss or "urban", PATH_LOSS_MODELS)
            given["radio"] = replace(PATH_LOSS_MODELS[model][2], **radio)
            given["area"] = numbers("area", self.area)
            # An option takes the place of the column that would be found for it.
            unread = [f"{name.partition('_')[0]}=none" for name in PER_STATION if name in radio]
            given["roles"] = unread + given.pop("role", [])
            given["frequency_ghz"] = given.pop("frequency", None)
            return from_sites(what, seed=seed, table_format=form, **given)
        fading, data = given.pop("fading", False), given.pop("user_data")
        scenario: Any = _own_scenario(what) if own else what
        if layout := {name: given.pop(name) for name in _GRID if name in given}:
            if not isinstance(SCENARIOS.get(what), GridScenario):
                raise InputError(f"{flag(min(layout))} applies only to 3gpp-uma and 3gpp-umi")
            if "n_stations" in given and layout.keys() - {"frequency"}:
                raise InputError("give either --n-stations, or --n-sites and --small-cells")
            model, ghz = what.removeprefix("3gpp-"), layout.pop("frequency", 6)
            scenario = GridScenario.calibration(model, ghz, **layout)
        scenario = make_scenario(scenario, **given)
        if radio or fading:
            changes = {"radio": radio, "fading": fading}
            settable = {field.name for field in fields(scenario)} if is_dataclass(scenario) else ()
            if any(value and name not in settable for name, value in changes.items()):
                raise InputError(f"the scenario {what} has no radio settings")
        if fading:
            scenario = replace(scenario, fading=True)
        if radio:
            scenario = replace(scenario, radio=replace(scenario.radio, **radio))
            first = first_instance(scenario, seed)
            point_out_doubts(self.name(usual), first, first.radio)
        resolved: Scenario = with_data(scenario, data) if data else scenario
        return resolved

    def parted(self) -> tuple["NetworkOptions", dict[str, Any]]:
        """These options for the network alone, and the keywords for a table of traffic.

        Beside a network's file, a role or a condition is the table's if it begins with `arrivals.`
        or `profile.`, or if only the table has that role.
        """
        alone, own = not self.given.keys() & (_APPLIES.keys() - {"scenario"}), dict[str, Any]()
        form = TableFormat(**{name: getattr(self, name) for name in _SPELLING})
        reading: dict[str, Any] = {"table_format": form, "time_unit": self.time_unit}
        roles = [f"{role}={column}" for role, column in pairs_of(self.role)]
        for name, keyword, texts in (
            ("role", "roles", roles),
            ("where", "where", self.where or []),
        ):
            theirs = [text for text in texts if alone or re.match(_OF_TABLE[name], text)]
            reading[keyword] = [re.sub(r"^(arrivals|profile)\.", "", text) for text in theirs]
            own[name] = [text for text in texts if text not in theirs] or None
        applies = () if alone else _APPLIES[next(name for name in _APPLIES if name in self.given)]
        unused = (name for name in (*_SPELLING, "time_unit") if name not in applies)
        changed: dict[str, Any] = own | dict.fromkeys(unused)
        return replace(self, **changed), reading

    def moving(self, seed: int, tick: float | None) -> Any:
        """For handovers: recorded signals, or a scenario whose users can move."""
        if self.rx_power is None:
            if tick is not None:
                raise InputError("--tick applies only with --rx-power")
            return self.load(seed, N_USERS, SCENARIO)
        if stray := (given := self.given).keys() - {"rx_power", *_RECORDING, *_MODEL}:
            raise InputError(f"{flag(min(stray))} does not apply to RSRP over time")
        form = TableFormat(**{name: given.pop(name) for name in _SPELLING if name in given})
        given |= {"pairs": given.pop("pair", None), "roles": given.pop("role", None)}
        given |= values_for(Radio, given)
        quota, data = given.pop("quota", None), data_choices(given.pop("user_data", None))
        parts = []
        for path in given.pop("rx_power"):
            signals = read_signals(path, tick=tick, table_format=form, **given)
            signals = with_data(signals, data) if data else signals
            parts.append(signals if quota is None else with_quota(signals, quota))
        return parts[0] if len(parts) == 1 else Recordings(parts)

    def instance(self, seed: int, loaded: Scenario | None = None) -> Instance:
        """Every user of a file, or the first instance that an environment draws with this seed."""
        scenario = loaded or self.load(seed)
        if isinstance(scenario, UserPool) and self.n_users is None:
            return scenario.network
        if isinstance(scenario, RecordedScenario) and self.n_users is None:
            log.warning(f"{self.users}: each user stands where its track begins; --mobile moves it")
            return at_first_positions(scenario, seed)
        return first_instance(scenario, seed)


def _own_scenario(path: str) -> Any:
    """A scenario object, or what a class or a function without arguments gives."""
    found = load_own(path)
    if isinstance(found, type) or (callable(found) and not hasattr(found, "draw")):
        try:
            found = found()
        except Exception as error:
            raise InputError(f"cannot make {path}: {type(error).__name__}: {error}") from error
    if not hasattr(found, "draw"):
        needed = "a scenario has n_stations, n_users and draw(rng)"
        raise InputError(f"{path} gives a {type(found).__name__}, but {needed}")
    return found
