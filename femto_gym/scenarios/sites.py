"""Scenarios on the user's own list of sites."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Floats
from femto_gym.compiled.streams import Streams
from femto_gym.errors import InputError, check_count, check_name
from femto_gym.files.limits import check_links
from femto_gym.files.notes import log
from femto_gym.files.places import Places, inside, point_out_outliers, projection, read_places
from femto_gym.files.tables.table import Source, TableFormat, read_table
from femto_gym.files.wide import find_macro
from femto_gym.problem.instance import Instance
from femto_gym.radio import TR36814_MACRO, TR36814_PICO, InH, Links, Radio
from femto_gym.scenarios.geometric import GeometricScenario, Tier, distances, links_of
from femto_gym.scenarios.hetnet import URBAN_MACRO, URBAN_RADIO, URBAN_SMALL_CELL
from femto_gym.scenarios.measured import Missing, covered_users, pool_of
from femto_gym.scenarios.paper import PaperScenario
from femto_gym.scenarios.pool import UserPool

# Each named model: its macro tier, its small-cell tier and its radio.
PATH_LOSS_MODELS: dict[str, tuple[Tier, Tier, Radio]] = {
    "urban": (URBAN_MACRO, URBAN_SMALL_CELL, URBAN_RADIO),
    "indoor": (URBAN_MACRO, Tier(24.0, InH(), height=3.0), URBAN_RADIO),
    "36.814": (Tier(46.0, TR36814_MACRO), Tier(30.0, TR36814_PICO), Radio(noise_figure_db=9.0)),
    "paper": (PaperScenario.macro, PaperScenario.small_cell, Radio()),
}

_LONE_SITE_REACH = 100.0  # metres


@dataclass(frozen=True, kw_only=True, eq=False)
class SiteScenario(GeometricScenario):
    """Fixed stations, and users drawn evenly over the box around them, widened by a twentieth.

    Attributes:
        station_xy: (stations, 2), in metres.
        macro_tier: (stations,): which are macros.
        power_dbm, height: (stations,). NaN stands for the value of the station's tier.
    """

    station_xy: Floats
    macro_tier: Bools
    power_dbm: Floats
    height: Floats
    station_names: Sequence[str] | None = None

    @property
    def n_stations(self) -> int:
        return len(self.station_xy)

    @property
    def is_macro(self) -> Bools:
        return self.macro_tier

    def place_stations(self, streams: Streams) -> Floats:
        return np.broadcast_to(self.station_xy, (len(streams), *self.station_xy.shape))

    def place_users(self, streams: Streams, station_xy: Floats) -> Floats:
        span = np.ptp(self.station_xy, axis=0)
        margin = span.max() / 20 or _LONE_SITE_REACH
        corner = self.station_xy.min(axis=0) - margin
        user_xy: Floats = corner + streams.uniform(self.n_users, 2) * (span + 2 * margin)
        return user_xy

    def power_at(
        self,
        streams: Streams,
        station_xy: Floats,
        user_xy: Floats,
        user_height: Floats | float,
        shadow: Floats,
        sight: Floats,
    ) -> Floats:
        return self.power_over(
            Links(distances(station_xy, user_xy), 0.0, user_height, shadow, sight)
        )

    def power_over(self, links: Links) -> Floats:
        received = np.empty_like(links.ground_distance)
        for tier, rows in ((self.macro, self.macro_tier), (self.small_cell, ~self.macro_tier)):
            if rows.any():
                height = np.nan_to_num(self.height[rows, None], nan=tier.height)
                power = np.nan_to_num(self.power_dbm[rows, None], nan=tier.power_dbm)
                received[..., rows, :] = power - tier.loss_db(links_of(links, rows, height))
        return received

    def describe(self, time: Floats, **details: Any) -> Instance:
        return super().describe(time, station_names=self.station_names, **details)


def from_sites(
    stations: Source,
    users: Source | None = None,
    *,
    path_loss: str | tuple[Tier, Tier] = "urban",
    radio: Radio | None = None,
    fading: bool = False,
    macro: int | str | None = None,
    area: Sequence[float] | None = None,
    coordinates: str | None = None,
    missing: Missing = None,
    seed: int = 0,
    n_users: int | None = None,
    table_format: TableFormat | None = None,
) -> SiteScenario | UserPool:
    """Stations, and optionally users, from paths, arrays or DataFrames of positions.

    With `users`, the result is a pool of them, whose `network` is the `Instance` of all that have
    coverage. Without, every draw places new users over the sites' area.

    Args:
        path_loss: `"urban"` (UMa and UMi), `"indoor"` (UMa and InH), `"36.814"`, `"paper"`, or a
            macro `Tier` and a small-cell `Tier`.
        macro: The name or index of a macro, besides those of a tier column.
        area: Two corners to crop to: (lat, lon, lat, lon), or (x, y, x, y).
        coordinates: `"latlon"`, `"lonlat"` or `"xy"`, if no header says so.
        seed: For the shadowing, line of sight and fading of listed users.
        n_users: Users per episode; by default 80, or all if there are fewer.
    """
    check_count("seed", seed, least=0)
    if isinstance(path_loss, str):
        check_name("path-loss model", path_loss, PATH_LOSS_MODELS)
        macro_tier, small_cell, usual_radio = PATH_LOSS_MODELS[path_loss]
    else:
        (macro_tier, small_cell), usual_radio = path_loss, URBAN_RADIO
    sites = read_places(read_table(stations, table_format, missing), coordinates)
    kept = inside(sites, area)
    to_metres = projection(sites.points[kept]) if sites.degrees else np.asarray
    station_xy = to_metres(sites.points[kept])
    point_out_outliers(sites, kept, station_xy, station_xy)
    names, is_macro = _kept_names(sites, kept), sites.is_macro()[kept]
    if (index := find_macro(names, len(station_xy), macro)) is not None:
        is_macro[index] = True
    scenario = SiteScenario(
        n_users=SiteScenario.n_users if n_users is None else n_users,
        macro=macro_tier,
        small_cell=small_cell,
        user_height=1.5,
        fading=fading,
        radio=radio or usual_radio,
        station_xy=station_xy,
        macro_tier=is_macro,
        power_dbm=sites.power_dbm()[kept],
        height=sites.height()[kept],
        station_names=names,
    )
    sites.report()
    log.info(
        f"{sites.table.source}: read {len(station_xy)} stations, {is_macro.sum()} of them macros"
    )
    if users is None:
        check_links(sites.table.source, scenario.n_stations, scenario.n_users)
        return scenario

    people = read_places(read_table(users, table_format, missing), coordinates)
    if people.degrees != sites.degrees:
        raise InputError("stations and users must both be in degrees, or both in metres")
    present = inside(people, area)
    check_links(
        people.table.source,
        len(sites.points) if _has_lists(people) else len(station_xy),
        len(present),
    )
    user_xy = to_metres(people.points[present])
    point_out_outliers(people, present, user_xy, station_xy)
    unlisted = people.unlisted(sites)
    if unlisted is not None:
        unlisted = unlisted[kept][:, present] & ~is_macro[:, None]
    network = _listed_users(scenario, people, present, user_xy, unlisted, seed)
    people.report()
    return pool_of(people.table.source, network, n_users)


def _has_lists(people: Places) -> bool:
    return people.column("access") is not None


def _kept_names(places: Places, kept: Bools) -> list[str] | None:
    names = places.names()
    if names is None and kept.all():
        return None
    return [names[row] if names else str(row) for row in np.flatnonzero(kept)]


def _listed_users(
    scenario: SiteScenario,
    people: Places,
    present: Bools,
    user_xy: Floats,
    unlisted: Bools | None,
    seed: int,
) -> Instance:
    streams = Streams(np.array([seed % 2**64], np.uint64))
    height = np.nan_to_num(people.height()[present], nan=scenario.user_height)
    power = scenario.draw_power(streams, scenario.station_xy[None], user_xy[None], height)[0]
    bits, usual_bits = people.packet_bits()[present], scenario.radio.packet_bits
    sized = not np.isnan(bits).all()
    bits = np.nan_to_num(bits, nan=usual_bits)
    network = covered_users(
        people.table.source,
        scenario.radio.service_time(power, unlisted) * (bits / usual_bits),
        None,
        station_xy=scenario.station_xy,
        user_xy=user_xy,
        station_names=scenario.station_names,
        user_names=_kept_names(people, present),
        rx_power_dbm=power,
        packet_bits=bits if sized else None,
    )
    return replace(network, **scenario.macros)
