"""Scenarios on fixed stations, such as those of a user's own list."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints, Keys
from femto_gym.compiled.streams import Streams
from femto_gym.errors import InputError, check_number
from femto_gym.problem.instance import Carriers, Instance
from femto_gym.radio import TR36814_MACRO, TR36814_PICO, InH, Links, Radio
from femto_gym.radio.antenna import BEAMWIDTH_DEG, angles_deg, sector_gain_db
from femto_gym.radio.mobility import Tracks
from femto_gym.scenarios.coverage import covered_ground, uniform_on
from femto_gym.scenarios.geometric import GeometricScenario, Tier, distances, links_of
from femto_gym.scenarios.hetnet import URBAN_MACRO, URBAN_RADIO, URBAN_SMALL_CELL
from femto_gym.scenarios.moving import Outset
from femto_gym.scenarios.paper import PaperScenario

# Each named model: its macro tier, its small-cell tier and its radio.
PATH_LOSS_MODELS: dict[str, tuple[Tier, Tier, Radio]] = {
    "urban": (URBAN_MACRO, URBAN_SMALL_CELL, URBAN_RADIO),
    "indoor": (URBAN_MACRO, Tier(24.0, InH(), height=3.0), URBAN_RADIO),
    "36.814": (Tier(46.0, TR36814_MACRO), Tier(30.0, TR36814_PICO), Radio(noise_figure_db=9.0)),
    "paper": (PaperScenario.macro, PaperScenario.small_cell, Radio()),
}

_USUAL_TILT_DEG = 6.0  # The grid's 12° would put a null on the horizon, where distant users are.
_ONE_MAST = 10.0  # metres between sectors
_COVERED_SNR_DB = -6.0
_LADDER = np.geomspace(20, 30e3, 64)  # distances in metres at which coverage is tried


@dataclass(frozen=True, kw_only=True, eq=False)
class SiteScenario(GeometricScenario):
    """Fixed stations, and users drawn evenly over the ground around them that they cover.

    Attributes:
        station_xy: (stations, 2), in metres.
        macro_tier: (stations,): which are macros.
        power_dbm, height: (stations,). NaN stands for the value of the station's tier.
        azimuth_deg: (stations,), clockwise from north. NaN stands for 0 dBi all round.
        tilt_deg, beamwidth_deg: (stations,), of the sectors. NaN stands for 6° and 65°.
        frequency_ghz: (stations,). NaN stands for that of the path-loss model. With these, all
            cells on one mast share their shadowing and line of sight, as its sectors always do.
    """

    station_xy: Floats
    macro_tier: Bools
    power_dbm: Floats
    height: Floats
    station_names: Sequence[str] | None = None
    carrier: Carriers | None = None
    azimuth_deg: Floats | None = None
    tilt_deg: Floats | float = math.nan
    beamwidth_deg: Floats | float = math.nan
    frequency_ghz: Floats | None = None

    @property
    def n_stations(self) -> int:
        return len(self.station_xy)

    @property
    def is_macro(self) -> Bools:
        return self.macro_tier

    @property
    def tx_power_dbm(self) -> tuple[float, ...]:
        """Each station's transmit power: its own, or else its tier's."""
        of_tier = np.where(self.macro_tier, self.macro.power_dbm, self.small_cell.power_dbm)
        return tuple(np.where(np.isnan(self.power_dbm), of_tier, self.power_dbm).tolist())

    @property
    def bands(self) -> Carriers | None:
        return super().bands if self.carrier is None else self.carrier

    def place_stations(self, streams: Streams) -> Floats:
        return np.broadcast_to(self.station_xy, (len(streams), *self.station_xy.shape))

    def place_users(self, streams: Streams, station_xy: Floats) -> Floats:
        return uniform_on(self._ground, streams, self.n_users)

    @cached_property
    def _ground(self) -> Floats:
        """A station covers as far as its median signal, without shadowing, stands out of noise."""
        distance = np.tile(_LADDER, (self.n_stations, 1))
        median = Links(distance, 0.0, self.user_height, 0 * distance, 0 * distance + 0.5)
        snr = replace(self.station_radio, spectrum="separate").sinr(self._power_over(median))
        steps = np.logical_and.accumulate(snr >= 10 ** (_COVERED_SNR_DB / 10), axis=1).sum(axis=1)
        return covered_ground(self.station_xy, _LADDER[np.maximum(steps - 1, 0)])

    @property
    def _sectors(self) -> Ints:
        return np.flatnonzero(~np.isnan(np.asarray(self.azimuth_deg, np.float64)))

    @cached_property
    def _masts(self) -> tuple[Ints, Ints]:
        """The stations that may share a mast, and for each the first one on its mast."""
        from scipy.spatial import KDTree

        sectors = self._sectors if self.frequency_ghz is None else np.arange(self.n_stations)
        spots, first, spot_of = np.unique(
            self.station_xy[sectors], axis=0, return_index=True, return_inverse=True
        )
        near = KDTree(spots).query_ball_point(spots, _ONE_MAST)
        leader = np.array([first[others].min() for others in near], np.int64)[spot_of.ravel()]
        return sectors, sectors[leader[leader]]

    def power_at(
        self,
        streams: Streams,
        station_xy: Floats,
        user_xy: Floats,
        user_height: Floats | float,
        shadow: Floats,
        sight: Floats,
    ) -> Floats:
        links = Links(distances(station_xy, user_xy), 0.0, user_height, shadow, sight)
        if self.azimuth_deg is not None or self.frequency_ghz is not None:
            cells, masts = self._masts
            shadow[:, cells], sight[:, cells] = shadow[:, masts], sight[:, masts]
        power, sectors = self._power_over(links), self._sectors
        if self.azimuth_deg is None:
            return power

        def of_sectors(values: Floats | float, usual: Floats | float) -> Floats:
            filled = np.where(np.isnan(values), usual, values)
            return np.broadcast_to(filled, self.n_stations)[sectors, None]

        usual_height = np.where(self.macro_tier, self.macro.height, self.small_cell.height)
        east, north = (user_xy[:, None, :, i] - station_xy[:, sectors, i, None] for i in (0, 1))
        height = of_sectors(self.height, usual_height)
        bearing, depression = angles_deg(east, north, np.hypot(east, north), height - user_height)
        tilt = of_sectors(self.tilt_deg, _USUAL_TILT_DEG)
        power[:, sectors] += sector_gain_db(
            bearing - self.azimuth_deg[sectors, None],
            np.where(height > 0, depression, tilt),  # A flat model has no angle to tilt against.
            tilt,
            of_sectors(self.beamwidth_deg, BEAMWIDTH_DEG),
        )
        return power

    def _power_over(self, links: Links) -> Floats:
        received = np.empty_like(links.ground_distance)
        for tier, rows in ((self.macro, self.macro_tier), (self.small_cell, ~self.macro_tier)):
            if rows.any():
                height = np.nan_to_num(self.height[rows, None], nan=tier.height)
                power = np.nan_to_num(self.power_dbm[rows, None], nan=tier.power_dbm)
                own = links_of(links, rows, height)
                if self.frequency_ghz is not None:
                    own = replace(own, frequency_ghz=self.frequency_ghz[rows, None])
                received[..., rows, :] = power - tier.loss_db(own)
        return received

    def describe(self, time: Floats, **details: Any) -> Instance:
        known = {"station_names": self.station_names, "azimuth_deg": self.azimuth_deg}
        return super().describe(time, **known, **details)


@dataclass(frozen=True, kw_only=True, eq=False)
class RecordedScenario(SiteScenario):
    """Fixed stations, and users that follow a recording.

    A moving episode replays a stretch of it. A static instance has users at recorded positions.
    """

    tracks: Tracks

    @property
    def duration(self) -> float:
        """That of the recording, in seconds."""
        return self.tracks.duration

    def split(self, held_out: float = 0.25, least: float = 0.0) -> tuple[Self, Self]:
        """The earlier and the later part of the recording, with no sample in common.

        The second has the share `held_out` of the time. It grows to `least` seconds, which an
        episode needs, but to no more than half.
        """
        check_number("held_out", held_out, low=0, high=1)
        time, duration = self.tracks.time, self.tracks.duration
        if duration == 0:
            raise InputError("the recording has only one moment, so no part of it can be held out")
        start = duration - max(held_out * duration, min(least, duration / 2))
        later = (time >= time[time <= start].max()) & (time > 0)
        first, second = (replace(self, tracks=self.tracks.during(part)) for part in (~later, later))
        return first, second

    def without_tracks(self) -> SiteScenario:
        """The same stations, with users anywhere. Recorded data keeps only its names."""
        kept = {each.name: getattr(self, each.name) for each in fields(SiteScenario)}
        data = {**dict.fromkeys(self.tracks.user_data or (), 1), **(self.user_data or {})}
        kept["user_data"] = data or None
        return SiteScenario(**kept)

    def place_users(self, streams: Streams, station_xy: Floats) -> Floats:
        return self.tracks.xy[self._samples(streams)]

    def _samples(self, streams: Streams) -> Ints:
        return (streams.uniform(self.n_users) * len(self.tracks.xy)).astype(np.int64)

    def user_values(self, keys: Keys) -> dict[str, Any]:
        """Fixed stations take no random numbers, so a key's first ones pick its users."""
        users = self.tracks.starts.searchsorted(self._samples(Streams(keys)), side="right") - 1
        return self.tracks.data_of(users) | super().user_values(keys)

    def set_out(self, key: int) -> Outset:
        outset = super().set_out(key)
        drawn = {name: outset.user_data[name] for name in self.user_data or ()}

        def replay(times: Floats, rng: np.random.Generator) -> tuple[Floats, Bools]:
            track, present, users = self.tracks.replay(times, self.n_users, rng)
            outset.user_data.update(self.tracks.data_of(users) | drawn)
            return track, present

        return replace(outset, replay=replay)
