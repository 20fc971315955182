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
from femto_gym.files.limits import MOST_STATIONS, check_links
from femto_gym.files.lists import bands
from femto_gym.files.lists import stations as cell_list
from femto_gym.files.lists import users as user_list
from femto_gym.files.lists.area import inside, point_out_outliers, projection
from femto_gym.files.lists.places import Places, read_places
from femto_gym.files.lists.roles import Columns, Roles, share_out
from femto_gym.files.notes import log
from femto_gym.files.survey.signals import POWER_UNITS, unit_of
from femto_gym.files.tables.opening import Source, TableFormat, read_table
from femto_gym.files.tables.table import Table
from femto_gym.files.tables.where import Where, conditions_of, keep_rows
from femto_gym.files.wide import find_macro
from femto_gym.problem.instance import Instance
from femto_gym.radio import Radio, UMa, UMi
from femto_gym.scenarios.geometric import Tier
from femto_gym.scenarios.hetnet import URBAN_RADIO
from femto_gym.scenarios.measured import Missing, covered_users, pool_of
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
    seed: int = 0,
    n_users: int | None = None,
    table_format: TableFormat | None = None,
) -> SiteScenario | UserPool:
    """Stations, and optionally users, from paths, arrays or DataFrames of positions.

    With `users`, the result is a pool of them, whose `network` is the `Instance` of all that have
    coverage. If `users` has them at several times, it is a scenario that replays their movement.
    Without, every draw places new users where the stations have coverage.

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
    site_roles, user_roles = share_out(roles, site_table, user_table)
    all_sites = read_places(Columns(site_table, site_roles), coordinates)
    kept = inside(all_sites, area)
    kept[kept] = cell_list.unrepeated(all_sites.select(kept))
    sites = all_sites.select(kept)
    source = sites.table.source
    if len(sites.points) > MOST_STATIONS:
        raise InputError(
            f"{source} has {len(sites.points):,} stations; the limit is {MOST_STATIONS:,}. "
            "Crop it with --area, or filter it with --where"
        )
    to_metres = projection(sites.points) if sites.degrees else np.asarray
    station_xy = to_metres(sites.points)
    point_out_outliers(sites, station_xy, station_xy)
    names = _names(sites, "stations", kept)
    is_macro = _macros(sites, names, macro, tier)
    azimuth, tilt, beamwidth = cell_list.antennas(sites)
    carrier = bands.carriers(sites)
    listed_ghz = bands.frequencies_ghz(sites) if frequency_ghz is None else None
    if listed_ghz is not None and not hasattr(small_cell.path_loss, "frequency_ghz"):
        log.warning(f"{source}: this path-loss model has no frequency, so the list's is unused")
        listed_ghz = None
    scenario = SiteScenario(
        n_users=SiteScenario.n_users if n_users is None else n_users,
        macro=macro_tier,
        small_cell=small_cell,
        user_height=_USER_HEIGHT,
        fading=fading,
        radio=radio or usual_radio,
        station_xy=station_xy,
        macro_tier=is_macro,
        power_dbm=cell_list.power_dbm(sites, unit, ~np.isnan(azimuth)),
        height=_station_heights(sites, (small_cell, macro_tier), is_macro),
        station_names=names,
        carrier=carrier if carriers is None else listed_carriers(carriers, names, len(is_macro)),
        azimuth_deg=None if np.isnan(azimuth).all() else azimuth,
        tilt_deg=tilt,
        beamwidth_deg=beamwidth,
        frequency_ghz=listed_ghz,
    )
    if scenario.radio.spectrum == "shared":
        bands.point_out_splits(sites, station_xy, azimuth, scenario.carrier)
    sites.columns.report()
    sectors = f", {count} sectors" if (count := int((~np.isnan(azimuth)).sum())) else ""
    on_bands = f", on {count} bands" if (count := len(set(scenario.carrier or ()))) > 1 else ""
    macros = f"{is_macro.sum()} of them macros"
    log.info(f"{source}: read {len(is_macro)} stations, {macros}{sectors}{on_bands}")
    if user_table is None:
        return _looked_over(source, scenario)

    columns = Columns(user_table, user_roles)
    recorded = user_list.is_recording(columns)
    everyone = read_places(columns, coordinates, gaps=recorded)
    if everyone.degrees != sites.degrees:
        raise InputError(
            "stations and users must both be in degrees, or both in metres; for x and y of a map, "
            "set --coordinates EPSG:CODE"
        )
    people = everyone.select(present := inside(everyone, area))
    user_xy = to_metres(people.points)
    point_out_outliers(people, user_xy, station_xy)
    if recorded:
        pattern = table_format.time_format if table_format else None
        return _recorded(scenario, people, user_xy, time_unit, pattern, n_users)
    listing = columns.peek("access") is not None
    check_links(user_table.source, len(kept) if listing else len(station_xy), len(user_xy))
    unlisted = user_list.unlisted(people, all_sites)
    if unlisted is not None:
        unlisted = unlisted[kept] & ~is_macro[:, None]
    bits = user_list.packet_bits(people)
    height = _user_heights(people, scenario)
    user_names = _names(people, "users", present)
    people.columns.report()
    network = _placed(
        user_table.source, scenario, user_xy, user_names, seed, height, bits, unlisted
    )
    pool = pool_of(user_table.source, network, n_users, scenario.radio)
    return replace(pool, tx_power_dbm=scenario.tx_power_dbm)


def at_first_positions(scenario: RecordedScenario, seed: int) -> Instance:
    """Every user of a recording, where it first appears."""
    tracks = scenario.tracks
    check_links("the recording", scenario.n_stations, len(tracks.names))
    first_xy, sizes = tracks.xy[tracks.starts[:-1]], np.full(len(tracks.names), np.nan)
    return _placed(
        "the recording", scenario, first_xy, tracks.names, seed, _USER_HEIGHT, sizes, None
    )


def _at(tier: Tier, frequency_ghz: float) -> Tier:
    if not hasattr(model := tier.path_loss, "frequency_ghz"):
        raise InputError("this path-loss model has no frequency, so --frequency does not apply")
    return replace(tier, path_loss=replace(model, frequency_ghz=frequency_ghz))  # type: ignore[type-var]


def _tables(
    stations: Source, users: Source | None, where: Where, form: TableFormat | None, missing: Missing
) -> tuple[Table, Table | None]:
    sites = cell_list.with_known_header(read_table(stations, form, missing))
    if users is None:
        return keep_rows(sites, conditions_of(where)), None
    people, of_sites, of_people = read_table(users, form, missing), [], []
    for condition in conditions_of(where):
        column = condition.column.removeprefix("users.")
        if sites.look_up(condition.column) is None and people.look_up(column) is not None:
            of_people.append(replace(condition, column=column))
        else:
            of_sites.append(condition)
    return keep_rows(sites, of_sites), keep_rows(people, of_people)


def _names(places: Places, kind: str, kept: Bools) -> list[str] | None:
    """After a crop, the rows' numbers stand in for names."""
    return places.names(kind) or (None if kept.all() else list(map(str, np.flatnonzero(kept))))


def _macros(
    sites: Places, names: list[str] | None, macro: int | str | None, tier: str | None
) -> Bools:
    if tier is not None and cell_list.is_macro_tier(tier) is None:
        raise InputError(
            f"unknown tier {tier!r}; choose macro or small, or name a column: --role tier=COLUMN"
        )
    is_macro = cell_list.macros(sites, bool(tier and cell_list.is_macro_tier(tier)))
    if (index := find_macro(names, len(is_macro), macro)) is not None:
        is_macro[index] = True
    elif tier is None and macro is None and "tier" not in sites.columns.used.values():
        log.warning(
            f"{sites.table.source} gives no tiers, so every station was taken for a small cell; "
            "set --tier macro or --tier small"
        )
    return is_macro


def _limits(tier: Tier, kind: str) -> tuple[float, float, float]:
    """The height up to which a model cannot be used, and the range that it is made for."""
    low, high = getattr(tier.path_loss, f"{kind}_heights", (0.0, math.inf))
    return 1.0 if isinstance(tier.path_loss, UMa | UMi) else -1e-9, low, high


def _station_heights(sites: Places, tiers: tuple[Tier, Tier], is_macro: Bools) -> Floats:
    by_tier = np.array([(tier.height, *_limits(tier, "station")) for tier in tiers])
    usual, least, *_ = (rows := by_tier[is_macro.astype(int)]).T
    return sites.heights(usual, rows[:, 2:], np.where(usual > 0, np.maximum(least, 0), least))


def _user_heights(people: Places, scenario: SiteScenario) -> Floats:
    tiers = [
        scenario.macro if is_macro else scenario.small_cell for is_macro in {*scenario.is_macro}
    ]
    least, low, high = np.array([_limits(tier, "user") for tier in tiers]).T
    height = people.heights(_USER_HEIGHT, np.array([low.max(), high.min()]), least.max())
    return np.nan_to_num(height, nan=_USER_HEIGHT)


def _looked_over(source: str, scenario: SiteScenario) -> SiteScenario:
    count = min(_SAMPLE_USERS, max(_SAMPLE_LINKS // scenario.n_stations, 10))
    sample = replace(scenario, n_users=count).instance(int(held_out_keys("sample", 1)[0]))
    point_out_doubts(source, sample, scenario.radio)
    return scenario


def _recorded(
    scenario: SiteScenario,
    people: Places,
    user_xy: Floats,
    time_unit: str | None,
    pattern: str | None,
    n_users: int | None,
) -> SiteScenario:
    source, tracks = people.table.source, user_list.read_tracks(people, user_xy, time_unit, pattern)
    people.columns.report()
    if unread := [
        role for role in ("height", "packet", "access") if people.columns.candidates(role)
    ]:
        log.warning(f"{source}: moving users have no {' or '.join(unread)} of their own")
    log.info(
        f"{source}: read the tracks of {len(tracks.names)} users, {len(tracks.time)} positions in "
        f"{tracks.duration:g} s"
    )
    if (speed := tracks.usual_speed) > 150:
        log.warning(f"{source}: users move at {speed:,.0f} m/s; check the times and the positions")
    settings = {field.name: getattr(scenario, field.name) for field in fields(scenario)}
    settings["n_users"] = n_users or min(scenario.n_users, len(tracks.names))
    return _looked_over(source, RecordedScenario(**settings, tracks=tracks))


def _placed(
    source: str,
    scenario: SiteScenario,
    user_xy: Floats,
    user_names: Sequence[str] | None,
    seed: int,
    height: Floats | float,
    bits: Floats,
    unlisted: Bools | None,
) -> Instance:
    """The instance of users at known places. NaN in `bits` stands for the radio's packet."""
    streams = Streams(np.array([seed % 2**64], np.uint64))
    power = scenario.draw_power(streams, scenario.station_xy[None], user_xy[None], height)[0]
    sized, usual_bits = not np.isnan(bits).all(), scenario.radio.packet_bits
    bits = np.nan_to_num(bits, nan=usual_bits)
    network = covered_users(
        source,
        scenario.radio.service_time(power, unlisted, carrier=scenario.carrier)
        * (bits / usual_bits),
        None,
        station_xy=scenario.station_xy,
        user_xy=user_xy,
        station_names=scenario.station_names,
        user_names=user_names,
        rx_power_dbm=power,
        packet_bits=bits if sized else None,
        carrier=scenario.carrier,
        azimuth_deg=scenario.azimuth_deg,
    )
    return replace(network, **scenario.macros)
