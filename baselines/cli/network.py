"""The options that say which network a command runs on."""

from dataclasses import dataclass, fields, is_dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from baselines.own import absolute_path, load_own
from femto_gym.errors import InputError, check_name
from femto_gym.files import TableFormat
from femto_gym.files.lists.roles import ROLES
from femto_gym.files.notes import log
from femto_gym.problem.instance import Instance
from femto_gym.radio import Radio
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

_network = partial(typer.Option, rich_help_panel="Network", show_default=False)
_file = partial(typer.Option, rich_help_panel="Reading files", show_default=False)
_radio = partial(typer.Option, rich_help_panel="Radio", show_default=False)

_RADIO = ("bandwidth_hz", "packet_bits", "noise_figure_db", "spectrum", "min_sinr_db")
_GRID = ("n_sites", "small_cells", "frequency")
_TABLE = ("header", "delimiter", "decimal", "encoding", "sheet")
_FILE = (*_TABLE, "missing", "macro", "n_users", "where")
_SURVEY = ("user_column", "cell_columns", "value_column", "pair", "carrier_column", "combine")
_MATRIX = ("columns", "transpose", "variable")
_LISTS = ("users", "role", "tier", "area", "coordinates", "time_unit", "time_format")

# The options that apply to each source.
_APPLIES = {
    "scenario": (*_RADIO, *_GRID, "n_users", "n_stations", "fading"),
    "service_times": (*_FILE, *_MATRIX, "time_unit"),
    "rx_power": (*_FILE, *_MATRIX, *_RADIO, *_SURVEY, "carriers", "power_unit", "tx_power"),
    "stations": (*_FILE, *_LISTS, *_RADIO, "carriers", "power_unit", "path_loss", "fading"),
}
_PATHS = {"service_times", "rx_power", "stations", "users", "carriers"}


@dataclass(frozen=True)
class NetworkOptions:
    """None, or False, means that an option was not given."""

    scenario: Annotated[
        str | None,
        _network(help=f"{', '.join(SCENARIOS)}, module:name or file.py:name. Default: paper-open."),
    ] = None
    service_times: Annotated[
        str | None,
        _network(
            metavar="FILE",
            help="Times, a row per user: CSV, xlsx, npy, npz, mat or the R||Cmax format.",
        ),
    ] = None
    rx_power: Annotated[
        str | None,
        _network(metavar="FILE", help="Received power: a survey, a drive test, or a matrix."),
    ] = None
    stations: Annotated[
        str | None, _network(metavar="FILE", help="A cell list: CSV, gz, xlsx or GeoJSON.")
    ] = None
    users: Annotated[
        str | None,
        _network(metavar="FILE", help="Users' positions, or their tracks (also SUMO's XML)."),
    ] = None
    n_users: Annotated[
        int | None, _network(help="Users per instance. Default: 80, 570 on a grid, 30 if moving.")
    ] = None
    n_stations: Annotated[
        int | None, _network(help="Stations of a named scenario. Default: 6, or 57 on a grid.")
    ] = None
    n_sites: Annotated[int | None, _network(help="Of a grid: 7, or 19 (default).")] = None
    small_cells: Annotated[int | None, _network(help="Per sector of a grid. Default: 0.")] = None
    frequency: Annotated[float | None, _network(help="Of a grid, in GHz: 6 (default) or 30.")] = (
        None
    )

    columns: Annotated[
        list[str] | None,
        _file(metavar="GLOB", help="The stations' columns; !GLOB leaves some out."),
    ] = None
    missing: Annotated[
        list[str] | None, _file(metavar="VALUE", help="What marks an unheard or forbidden link.")
    ] = None
    macro: Annotated[str | None, _file(help="The macro's name or index, or none.")] = None
    transpose: Annotated[bool, _file("--transpose", help="There is a row per station.")] = False
    time_unit: Annotated[
        str | None, _file(help="s (default), ms, us or ns, where no header says.")
    ] = None
    variable: Annotated[str | None, _file(help="Which matrix of a npz or mat file.")] = None
    user_column: Annotated[str | None, _file(help="Long table: the user's columns, or none.")] = (
        None
    )
    cell_columns: Annotated[
        list[str] | None, _file(help="Long table: the columns that name a cell, with commas.")
    ] = None
    value_column: Annotated[str | None, _file(help="Long table: the signal's column.")] = None
    pair: Annotated[
        list[str] | None,
        _file(metavar="CELL,SIGNAL[,CARRIER]", help="Drive test: one slot's columns. Repeatable."),
    ] = None
    carrier_column: Annotated[
        str | None, _file(help="The column of each reading's band, or none.")
    ] = None
    carriers: Annotated[
        str | None, _file(metavar="FILE", help="A table of station and carrier.")
    ] = None
    power_unit: Annotated[
        str | None, _file(help="dBm (default), dBW, W, mW, gain, gain-dB or loss-dB.")
    ] = None
    tx_power: Annotated[
        str | None, _file(help="dBm, for gains and losses: one, or one per station. Default: 30.")
    ] = None
    where: Annotated[
        list[str] | None,
        _file(metavar="COLUMN=VALUE", help="Keep only such rows; != drops them. Repeatable."),
    ] = None
    role: Annotated[
        list[str] | None,
        _file(metavar="ROLE=COLUMN", help=f"Name a list's column, or none: {', '.join(ROLES)}."),
    ] = None
    tier: Annotated[str | None, _file(help="macro or small, for stations that state none.")] = None
    time_format: Annotated[str | None, _file(help="Of tracks, such as '%d/%m/%Y %H:%M:%S'.")] = None
    combine: Annotated[
        str | None, _file(help="Repeated readings: mean (in mW; default), median or max.")
    ] = None
    area: Annotated[str | None, _file(help="Crop sites and users: LAT,LON,LAT,LON or X,Y,X,Y.")] = (
        None
    )
    coordinates: Annotated[
        str | None, _file(help="latlon, lonlat, xy or EPSG:CODE, where no header says.")
    ] = None
    header: Annotated[
        bool | None, _file("--header/--no-header", help="Whether columns have names.")
    ] = None
    delimiter: Annotated[str | None, _file(help="One character, tab or space.")] = None
    decimal: Annotated[str | None, _file(help="The decimal mark: . or ,")] = None
    encoding: Annotated[str | None, _file(help="Such as cp1251.")] = None
    sheet: Annotated[str | None, _file(help="The sheet of a workbook.")] = None

    path_loss: Annotated[
        str | None, _radio(help=f"For sites: {', '.join(PATH_LOSS_MODELS)}. Default: urban.")
    ] = None
    bandwidth_hz: Annotated[float | None, _radio("--bandwidth", help="In Hz.")] = None
    packet_bits: Annotated[float | None, _radio(help="Default: 8000.")] = None
    noise_figure_db: Annotated[float | None, _radio("--noise-figure", help="In dB.")] = None
    spectrum: Annotated[
        str | None, _radio(help="shared (default) or separate: a band per station.")
    ] = None
    min_sinr_db: Annotated[
        float | None, _radio("--min-sinr", help="Forbid links under this many dB.")
    ] = None
    fading: Annotated[bool, _radio("--fading", help="Add Rayleigh fading.")] = False

    @property
    def given(self) -> dict[str, Any]:
        """The options that were set."""
        values = {field.name: (getattr(self, field.name), field.default) for field in fields(self)}
        return {name: value for name, (value, default) in values.items() if value is not default}

    @property
    def name(self) -> str:
        """For titles."""
        return Path(self.given.get(self._source, "paper-open")).name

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

    def absolute(self) -> "NetworkOptions":
        """With paths that hold from any folder."""
        files = self.given.keys() & _PATHS
        paths: Any = {name: str(Path(self.given[name]).resolve()) for name in files}
        if self.scenario and ":" in self.scenario:
            paths["scenario"] = absolute_path(self.scenario)
        return replace(self, **paths)

    def load(self, seed: int = 0, usual_users: int | None = None) -> Scenario:
        """Read the files, or look the name up. `seed` draws the shadowing of listed users."""
        source, given = self._source, self.given
        radio = {name: given.pop(name) for name in _RADIO if name in given}
        form = TableFormat(
            **{name: given.pop(name) for name in (*_TABLE, "time_format") if name in given}
        )
        what = given.pop(source, "paper-open")
        if source == "service_times":
            return from_service_times(
                what, unit=given.pop("time_unit", "s"), table_format=form, **given
            )
        if source == "rx_power":
            given |= {
                "pairs": given.pop("pair", None),
                "tx_power_dbm": _numbers("tx_power", given.pop("tx_power", None)),
            }
            return from_rx_power(what, radio=Radio(**radio), table_format=form, **given)
        own = source == "scenario" and ":" in what
        movable = source == "stations" or isinstance(SCENARIOS.get(what), MovingScenario)
        if usual_users and movable and not self.users:
            given.setdefault("n_users", usual_users)
        if source == "stations":
            check_name(
                "path-loss model", model := given.get("path_loss", "urban"), PATH_LOSS_MODELS
            )
            given |= {
                "radio": replace(PATH_LOSS_MODELS[model][2], **radio),
                "area": _numbers("area", self.area),
                "roles": given.pop("role", None),
            }
            return from_sites(what, seed=seed, table_format=form, **given)
        fading = given.pop("fading", False)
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
        if radio:
            scenario = replace(scenario, radio=replace(scenario.radio, **radio))
        if fading:
            scenario = replace(scenario, fading=True)
        if radio:
            point_out_doubts(self.name, first_instance(scenario, seed), scenario.radio)
        resolved: Scenario = scenario
        return resolved

    def instance(self, seed: int, loaded: Scenario | None = None) -> Instance:
        """Every user of a file, or the first instance that an environment draws with this seed."""
        scenario = loaded or self.load(seed)
        if isinstance(scenario, UserPool) and self.n_users is None:
            return scenario.network
        if isinstance(scenario, RecordedScenario) and self.n_users is None:
            log.warning(f"{self.users}: each user stands where its track begins; --mobile moves it")
            return at_first_positions(scenario, seed)
        return first_instance(scenario, seed)

    def split(self, scenario: Scenario) -> tuple[Scenario, Scenario]:
        """For training and for evaluation. A file's users go to one or the other, never both."""
        if not isinstance(scenario, UserPool):
            return scenario, scenario
        if self.n_users is None:
            fitting = min(scenario.n_users, max(scenario.network.n_users // 2, 1))
            scenario = replace(scenario, n_users=fitting)
        return scenario.split()


def _numbers(name: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{flag(name)} needs numbers with commas, not {text!r}") from None


def _own_scenario(path: str) -> Any:
    """A scenario object, or what a class or a function without arguments gives."""
    found = load_own(path)
    if isinstance(found, type) or (callable(found) and not hasattr(found, "draw")):
        try:
            found = found()
        except Exception as error:
            raise InputError(f"cannot make {path}: {type(error).__name__}: {error}") from error
    if not hasattr(found, "draw"):
        raise InputError(
            f"{path} gives a {type(found).__name__}, but a scenario has n_stations, n_users and "
            "draw(rng)"
        )
    return found


def flag(name: str) -> str:
    """The option for a field."""
    return "--" + name.removesuffix("_hz").removesuffix("_db").replace("_", "-")
