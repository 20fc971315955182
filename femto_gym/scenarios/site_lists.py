"""Scenarios from the user's own lists of stations and of users."""

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Floats
from femto_gym.compiled.streams import Streams, held_out_keys
from femto_gym.errors import InputError, check_count, check_name
from femto_gym.files.carriers import listed_carriers
from femto_gym.files.data_columns import DataChoices, not_from_columns, read_data, with_data
from femto_gym.files.limits import MOST_STATIONS, check_links
from femto_gym.files.lists import stations as cell_list
from femto_gym.files.lists import users as user_list
from femto_gym.files.lists.places import Places, read_places
from femto_gym.files.lists.roles import ColumnRoles, Roles, share_out
from femto_gym.files.names import find_macro
from femto_gym.files.survey.signals import POWER_UNITS, unit_of
from femto_gym.files.tables import Source, Table, TableFormat, Where, keep_rows, read_table
from femto_gym.files.tables.where import conditions_of, split_condition
from femto_gym.problem.instance import Instance
from femto_gym.radio import Radio, UMa, UMi
from femto_gym.scenarios.geometric import Tier
from femto_gym.scenarios.hetnet import URBAN_RADIO
from femto_gym.scenarios.measured import Missing, covered_users, listed_data, pool_of
from femto_gym.scenarios.plausibility import point_out_doubts
from femto_gym.scenarios.pool import UserPool
from femto_gym.scenarios.sites import PATH_LOSS_MODELS, RecordedScenario, SiteScenario

_USER_HEIGHT = 1.5
_SAMPLE_USERS, _SAMPLE_LINKS = 200, 1_000_000  # for a look at whether the network is plausible


def from_sites(
    stations: Source,
    users: Source | None = None,
    *,
    path_loss: str | tuple[Tier, Tier] = "urban",
    frequency_ghz: float | None = None,
    radio: Radio | None = None,
    fading: bool = False,
    macro: int | str | None = None,
    tier: str | None = None,
    area: Sequence[float] | None = None,
    where: Where = None,
    roles: Roles = None,
    coordinates: str | None = None,
    carriers: Any = None,
    power_unit: str | None = None,
    time_unit: str | None = None,
    missing: Missing = None,
    quota: Any = None,
    user_data: DataChoices = None,
    seed: int = 0,
    n_users: int | None = None,
    table_format: TableFormat | None = None,
) -> SiteScenario | UserPool:
    """Stations, and optionally users, from paths, arrays or DataFrames of positions.

    With `users`, the result is a pool of them, whose `network` is the `Instance` of all that have
    coverage. If `users` has them at several times, it is a scenario that replays their movement.
    Without, every draw places new users where the stations have coverage.

    A list is a table or GeoJSON points. Users may also come from GPX or SUMO's floating-car XML.
    Columns are found by their usual names, and have these roles:

    - `latitude` and `longitude` in degrees, or `x` and `y` in metres. Degrees are projected around
      the sites' middle, which keeps distances within 0.1% up to 450 km from it.
    - `name` or `id`. A named station's row that repeats another is left out.
    - `height`, in metres or the header's feet. By default it is the tier's, and 1.5 for users.
    - `tier`: `macro`, or `small`, `micro`, `pico` or `femto`.
    - `power`, in dBm or the header's unit. A column `eirp` includes the antenna's gain.
    - `azimuth`, in degrees clockwise from north. It makes the station a sector with the antenna of
      TR 38.901, of 18 dBi at most. Blank or `omni` is 0 dBi all round. Sectors within 10 m share
      their shadowing and line of sight.
    - `tilt`, or `electrical-tilt` plus `mechanical-tilt`: by default 6 degrees down. `beamwidth` is
      horizontal, by default 65 degrees.
    - `carrier`, `operator` and `frequency`. A cell that has no frequency, channel or band has 3.5
      GHz.
    - `quota`, also called `max users`. `bandwidth` and `backhaul` need a unit in their header,
      unless `roles` names them. A blank sets no limit, or the radio's bandwidth.
    - For users, `packet (bytes)` or `packet (bits)`. Their `access`, called `allowed`, lists the
      small cells that may serve them with `;` between. Blank means all, and `none` only macros.
    - `user` and `time`, for recorded movement. A user moves straight between its samples. It is
      absent before the first, after the last, and in a gap of over ten of its usual steps.

    Under `"urban"`, a macro has 46 dBm at 25 m and a small cell 30 dBm at 10 m, with 20 MHz and a
    noise figure of 9 dB. `"indoor"` has small cells of 24 dBm at 3 m, and `"36.814"` has 10 MHz.

    Drawn users stand in the box around each group of stations whose coverage touches. Ground where
    no station's median SNR reaches -6 dB is left out. A lone site gets 100 m each way.

    Args:
        path_loss: `"urban"` (UMa and UMi), `"indoor"` (UMa and InH), `"36.814"`, `"paper"`, or a
            macro `Tier` and a small-cell `Tier`.
        frequency_ghz: That of all stations. By default each has the one that the list states, or
            that its channel number or band gives, or else the path-loss model's.
        macro: The name or index of a macro, besides those of a tier column.
        tier: `"macro"` or `"small"`, for stations whose tier the list does not give.
        area: Two corners to crop to: (lat, lon, lat, lon), or (x, y, x, y).
        where, carriers: As for `from_rx_power`. A column that the stations lack, or one written as
            `users.COLUMN`, is the users'.
        roles: Which column has which role, such as `{"x": "ECoord"}`. `"none"` names no column.
        coordinates: `"latlon"`, `"lonlat"`, `"xy"` or `"EPSG:CODE"`, if no header says so.
        power_unit, time_unit: Of transmit powers and of recorded times that state none.
        quota, user_data: As for `from_rx_power`. They take the place of the lists' columns.
        seed: For the shadowing, line of sight and fading of listed users.
        n_users: Users per episode; by default 80, or all if there are fewer.
    """
    check_count("seed", seed, least=0)
    if isinstance(path_loss, str):
        check_name("path-loss model", path_loss, PATH_LOSS_MODELS)
        macro_tier, small_cell, usual_radio = PATH_LOSS_MODELS[path_loss]
    else:
        (macro_tier, small_cell), usual_radio = path_loss, URBAN_RADIO
    if frequency_ghz is not None:
        macro_tier, small_cell = (_at(tier, frequency_ghz) for tier in (macro_tier, small_cell))
    unit = unit_of(power_unit, POWER_UNITS)
    site_table, user_table = _tables(stations, users, where, table_format, missing)
    drawn_data = not_from_columns(user_data)
    if user_table is not None:
        user_table = with_data(user_table, user_data)
    elif columns_for := sorted((user_data or {}).keys() - drawn_data.keys()):
        raise InputError(f"--user-data {columns_for[0]} names a column, which needs --users")
    site_roles, user_roles = share_out(roles, site_table, user_table)
    all_sites = read_places(ColumnRoles(site_table, site_roles), coordinates)
    kept = all_sites.inside(area)
    kept[kept] = cell_list.unrepeated(all_sites.select(kept))
    sites = all_sites.select(kept)
    source = sites.table.source
    if len(sites.points) > MOST_STATIONS:
        raise sites.table.error(f"the limit is {MOST_STATIONS:,} stations; see --area and --where")
    to_metres = sites.projection()
    station_xy = to_metres(sites.points)
    sites.point_out_outliers(station_xy, station_xy)
    names = sites.names("stations", kept)
    is_macro = _macros(sites, names, macro, tier)
    azimuth, tilt, beamwidth = cell_list.antennas(sites)
    carrier = cell_list.carrier_of(sites)
    listed_ghz = cell_list.frequencies_ghz(sites) if frequency_ghz is None else None
    if listed_ghz is not None and not hasattr(small_cell.path_loss, "frequency_ghz"):
        sites.table.warn("this path-loss model has no frequency, so the list's is unused")
        listed_ghz = None
    limits = np.array([_height_limits(own, "station") for own in (small_cell, macro_tier)])
    carrier = carrier if carriers is None else listed_carriers(carriers, names, len(is_macro))
    scenario = SiteScenario(
        n_users=SiteScenario.n_users if n_users is None else n_users,
        macro=macro_tier,
        small_cell=small_cell,
        user_height=_USER_HEIGHT,
        fading=fading,
        radio=cell_list.listed_radio(sites, radio or usual_radio, carrier),
        station_xy=station_xy,
        macro_tier=is_macro,
        power_dbm=cell_list.power_dbm(sites, unit, ~np.isnan(azimuth)),
        height=sites.heights(limits[is_macro.astype(int)].T),
        station_names=names,
        carrier=carrier,
        azimuth_deg=None if np.isnan(azimuth).all() else azimuth,
        tilt_deg=tilt,
        beamwidth_deg=beamwidth,
        frequency_ghz=listed_ghz,
        quota=cell_list.quotas(sites) if quota is None else quota,
    )
    if scenario.radio.spectrum == "shared":
        cell_list.point_out_splits(sites, station_xy, azimuth, scenario.carrier)
    sites.table.report(sites.roles.used)
    kinds = f"{is_macro.sum()} macros and {(~np.isnan(azimuth)).sum()} sectors"
    sites.table.note(f"read {len(is_macro)} stations, among them {kinds}")
    if user_table is None:
        return _looked_over(source, replace(scenario, user_data=drawn_data))

    columns = ColumnRoles(user_table, user_roles)
    recorded = user_list.is_recording(columns)
    everyone = read_places(columns, coordinates, gaps=recorded)
    if everyone.degrees != sites.degrees:
        raise InputError("the lists must both be in degrees, or in metres; see --coordinates")
    people = everyone.select(present := everyone.inside(area))
    user_xy = to_metres(people.points)
    people.point_out_outliers(user_xy, station_xy)
    if recorded:
        return _recorded(scenario, people, user_xy, time_unit, user_data, n_users)
    listing = bool(columns.candidates("access"))
    check_links(user_table.source, len(kept) if listing else len(station_xy), len(user_xy))
    unlisted = user_list.unlisted(people, all_sites)
    if unlisted is not None:
        unlisted = unlisted[kept] & ~is_macro[:, None]
    bits, height = user_list.packet_bits(people), _user_heights(people, scenario)
    user_names, source = people.names("users", present), user_table.source
    people.table.report(people.roles.used)
    data = listed_data(read_data(people.table, user_data), user_data, len(user_xy))
    network = _placed(source, scenario, user_xy, user_names, data, seed, height, bits, unlisted)
    pool = pool_of(source, network, n_users, scenario.station_radio)
    return replace(pool, tx_power_dbm=scenario.tx_power_dbm)


def at_first_positions(scenario: RecordedScenario, seed: int) -> Instance:
    """Every user of a recording, where it first appears."""
    tracks = scenario.tracks
    check_links("the recording", scenario.n_stations, len(tracks.names))
    data = listed_data(tracks.user_data or {}, scenario.user_data, len(tracks.names))
    return _placed(
        "the recording", scenario, tracks.xy[tracks.starts[:-1]], tracks.names, data, seed
    )


def _at(tier: Tier, frequency_ghz: float) -> Tier:
    if not hasattr(model := tier.path_loss, "frequency_ghz"):
        raise InputError("this path-loss model has no frequency, so --frequency does not apply")
    return replace(tier, path_loss=replace(model, frequency_ghz=frequency_ghz))  # type: ignore[type-var]


def _tables(
    stations: Source, users: Source | None, where: Where, form: TableFormat | None, missing: Missing
) -> tuple[Table, Table | None]:
    """The two lists. A condition is the users' if only their list has its column."""
    sites = cell_list.with_known_header(read_table(stations, form, missing))
    if users is None:
        return keep_rows(sites, where), None
    people, of_sites, of_people = read_table(users, form, missing), [], []
    for condition in conditions_of(where):
        column = split_condition(condition)[0]
        if not sites.look_up(column) and people.look_up(column.removeprefix("users.")):
            of_people.append(condition.removeprefix("users."))
        else:
            of_sites.append(condition)
    return keep_rows(sites, of_sites), keep_rows(people, of_people)


def _macros(
    sites: Places, names: list[str] | None, macro: int | str | None, tier: str | None
) -> Bools:
    if tier is not None and cell_list.is_macro_tier(tier) is None:
        raise InputError(f"unknown tier {tier!r}; choose macro or small, or set --role tier=COLUMN")
    is_macro = cell_list.macros(sites, bool(tier and cell_list.is_macro_tier(tier)))
    if (index := find_macro(names, len(is_macro), macro)) is not None:
        is_macro[index] = True
    elif tier is None and macro is None and "tier" not in sites.roles.used.values():
        sites.table.warn("no tiers, so all are small cells; set --tier macro or --tier small")
    return is_macro


def _height_limits(tier: Tier, kind: str) -> tuple[float, float, float]:
    """The height up to which a tier's model cannot be used, and the range that it is made for."""
    low, high = getattr(tier.path_loss, f"{kind}_heights", (0.0, math.inf))
    on_ground = kind == "user" or tier.height == 0
    return 1.0 if isinstance(tier.path_loss, UMa | UMi) else -1e-9 if on_ground else 0.0, low, high


def _user_heights(people: Places, scenario: SiteScenario) -> Floats:
    tiers = [scenario.macro if macro else scenario.small_cell for macro in {*scenario.is_macro}]
    least, low, high = np.array([_height_limits(tier, "user") for tier in tiers]).T
    height = people.heights(np.array([least.max(), low.max(), high.min()]))
    return np.nan_to_num(height, nan=_USER_HEIGHT)


def _looked_over(source: str, scenario: SiteScenario) -> SiteScenario:
    count = min(_SAMPLE_USERS, max(_SAMPLE_LINKS // scenario.n_stations, 10))
    sample = replace(scenario, n_users=count).instance(int(held_out_keys("sample", 1)[0]))
    point_out_doubts(source, sample, scenario.station_radio)
    return scenario


def _recorded(
    scenario: SiteScenario,
    people: Places,
    xy: Floats,
    time_unit: str | None,
    data: DataChoices,
    n_users: int | None,
) -> SiteScenario:
    """The scenario that replays the users' movement."""
    table, tracks = people.table, user_list.read_tracks(people, xy, time_unit, data)
    tracks = replace(
        tracks, user_data=listed_data(tracks.user_data or {}, data, len(tracks.names)) or None
    )
    table.report(people.roles.used)
    if unread := list(filter(people.roles.candidates, ("height", "packet", "access"))):
        table.warn(f"moving users have no {' or '.join(unread)} of their own")
    table.note(f"read the tracks of {len(tracks.names)} users, over {tracks.duration:g} s")
    if (speed := tracks.usual_speed) > 150:
        table.warn(f"users move at {speed:,.0f} m/s; check the times and the positions")
    settings = {field.name: getattr(scenario, field.name) for field in fields(scenario)}
    settings["n_users"] = n_users or min(scenario.n_users, len(tracks.names))
    return _looked_over(table.source, RecordedScenario(**settings, tracks=tracks))


def _placed(
    source: str,
    scenario: SiteScenario,
    user_xy: Floats,
    user_names: Sequence[str] | None,
    user_data: dict[str, Any],
    seed: int,
    height: Floats | float = _USER_HEIGHT,
    bits: Floats | float = math.nan,
    unlisted: Bools | None = None,
) -> Instance:
    """The instance of users at known places. NaN in `bits` stands for the radio's packet."""
    streams = Streams(np.array([seed % 2**64], np.uint64))
    power = scenario.draw_power(streams, scenario.station_xy[None], user_xy[None], height)[0]
    sized, usual_bits = not np.isnan(bits).all(), scenario.radio.packet_bits
    bits = np.nan_to_num(bits, nan=usual_bits)
    time = scenario.station_radio.service_time(power, unlisted, carrier=scenario.bands)
    network = covered_users(
        source,
        time * (bits / usual_bits),
        None,
        station_xy=scenario.station_xy,
        user_xy=user_xy,
        station_names=scenario.station_names,
        user_names=user_names,
        rx_power_dbm=power,
        packet_bits=bits if sized else None,
        carrier=scenario.bands,
        azimuth_deg=scenario.azimuth_deg,
        quota=scenario.station_quota,
        user_data=user_data,
    )
    return replace(network, **scenario.macros)
