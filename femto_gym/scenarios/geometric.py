"""Scenarios that place stations and users on a plane and compute every link."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np

from femto_gym.arrays import Bools, Floats, Keys
from femto_gym.compiled.jit import kernel
from femto_gym.compiled.streams import Columns, Streams
from femto_gym.errors import InputError
from femto_gym.problem.instance import Carriers, Instance
from femto_gym.problem.limits import checked_quota
from femto_gym.radio import Links, PathLoss, Radio
from femto_gym.radio.link import PER_STATION
from femto_gym.radio.pathloss import NotNegative
from femto_gym.scenarios.base import ScenarioWithData, sampling
from femto_gym.scenarios.moving import MovingScenario, Outset
from femto_gym.settings import REQUIRED, Count, Interval, Positive, Settings, Share, setting

_LINKS_AT_ONCE = 100_000  # so that their arrays stay in the processor's cache
_BYTES_AT_ONCE = 256_000  # of an array over several frames. Larger ones are slow to allocate.
_BLOCK_LINKS = 50_000  # of a large sample, so that each block reuses the last one's memory


@dataclass(frozen=True)
class Tier(Settings):
    """A kind of station."""

    power_dbm: Annotated[float, Interval(ge=-100, le=150)] = setting(
        REQUIRED, "The transmit power.", unit="dBm"
    )
    path_loss: PathLoss = setting(REQUIRED, "A function from `Links` to their loss in dB.")
    height: NotNegative = setting(0.0, "The antenna's height.", unit="m")
    quota: Annotated[int, Interval(ge=0)] | None = setting(
        None, "The most users that each such station takes."
    )
    bandwidth_hz: Positive | None = setting(
        None,
        "It takes the place of the radio's. Tiers whose bandwidths differ do not interfere.",
        unit="Hz",
    )
    backhaul_bps: Positive | None = setting(
        None, "The backhaul of each such station, in place of the radio's.", unit="bit/s"
    )

    def __post_init__(self) -> None:
        self._none_for_infinity("backhaul_bps")
        super().__post_init__()

    def loss_db(self, links: Links) -> Floats:
        """The model's loss, checked, since it may be the user's own."""
        loss = np.asarray(self.path_loss(links), np.result_type(links.ground_distance, np.float32))
        if loss.shape != links.ground_distance.shape or not (loss > -np.inf).all():
            raise InputError(
                f"the path-loss model {self.path_loss!r} must return dB, without NaN or -inf, "
                f"in the shape of links.ground_distance, {links.ground_distance.shape}"
            )
        return loss


@dataclass(frozen=True, kw_only=True, eq=False)
class GeometricScenario(ScenarioWithData, MovingScenario):
    """Subclasses say where stations and users stand, and what each user receives.

    A user whose links are all under the radio's SINR floor keeps its best one. A macro serves
    everyone, and every station interferes whether or not it may serve.
    """

    n_users: Count = setting(80, "The users of an instance.")
    macro: Tier = setting(REQUIRED, "What a macro is like.")
    small_cell: Tier = setting(REQUIRED, "What a small cell is like.")
    user_height: NotNegative = setting(0.0, "The height of the users' antennas.", unit="m")
    listing_probability: Share = setting(1.0, "The chance that a small cell may serve a user.")
    fading: bool = setting(False, "Whether each link has Rayleigh fading, drawn per instance.")
    radio: Radio = setting(Radio(), "The link model.")

    def __post_init__(self) -> None:
        super().__post_init__()
        self.station_radio.check_stations(self.bands, self.n_stations)

    @property
    def bands(self) -> Carriers | None:
        """Each station's carrier, or None if all share one."""
        if (self.macro.bandwidth_hz or self.small_cell.bandwidth_hz) is None:
            return None
        widths = self.station_radio.per_station("bandwidth_hz", self.n_stations).tolist()
        return tuple(f"{each / 1e6:.12g} MHz" for each in widths) if len({*widths}) > 1 else None

    @cached_property
    def station_radio(self) -> Radio:
        radio = self.radio
        for name in PER_STATION:
            of_macro, of_small_cell = getattr(self.macro, name), getattr(self.small_cell, name)
            if (of_macro or of_small_cell) is None:
                continue
            usual = radio.per_station(name, self.n_stations)
            values = np.where(self.is_macro, of_macro or usual, of_small_cell or usual)
            if isinstance(getattr(radio, name), tuple) and (values != usual).any():
                raise InputError(f"give {name} per station or to a Tier, and not both")
            changes: dict[str, Any] = {name: values}
            radio = replace(radio, **changes)
        return radio

    @property
    def station_quota(self) -> Floats | None:
        quota, tiers = self.quota, (self.small_cell.quota, self.macro.quota)
        if quota is None and tiers != (None, None):
            quota = [tiers[is_macro] for is_macro in self.is_macro.tolist()]
        return checked_quota(quota, self.n_stations)

    @abstractmethod
    def place_stations(self, streams: Streams) -> Floats:
        """(streams, stations, 2), in metres."""

    @abstractmethod
    def place_users(self, streams: Streams, station_xy: Floats) -> Floats:
        """(streams, users, 2), in metres."""

    def draw_power(
        self, streams: Streams, station_xy: Floats, user_xy: Floats, user_height: Floats | float
    ) -> Floats:
        """(streams, stations, users) in dBm, with new shadowing, line of sight and fading."""
        shape = station_xy.shape[1], user_xy.shape[1]
        draws = streams.normal(*shape), streams.uniform(*shape)
        return self.faded(streams, self.power_at(streams, station_xy, user_xy, user_height, *draws))

    @abstractmethod
    def power_at(
        self,
        streams: Streams,
        station_xy: Floats,
        user_xy: Floats,
        user_height: Floats | float,
        shadow: Floats,
        sight: Floats,
    ) -> Floats:
        """(draws, stations, users) in dBm, before fading, given each link's two random draws.

        There is a stream per draw, or one for all the frames of an episode.
        """

    def set_out(self, key: int) -> Outset:
        streams = Streams(np.array([key], np.uint64))
        station_xy = self.place_stations(streams)

        def waypoints(other: int | None) -> Callable[[], Floats]:
            own = streams if other is None else Streams(np.array([other], np.uint64))
            return lambda: self.place_users(own, station_xy)[0]

        def power_along(track: Floats, shadow: Floats, sight: Floats, fading: Streams) -> Floats:
            stations = np.broadcast_to(station_xy, (len(track), *station_xy.shape[1:]))
            power, own = np.empty_like(shadow), Streams(streams.states)
            height, count = self.user_height, _BYTES_AT_ONCE // shadow[0].nbytes + 1
            for some in (slice(first, first + count) for first in range(0, len(track), count)):
                own.states[:] = streams.states  # All frames share the draws of `power_at`.
                draws = shadow[some], sight[some]
                power[some] = self.power_at(own, stations[some], track[some], height, *draws)
            return self.faded(fading, power)

        start, unlisted = waypoints(None)(), self.draw_unlisted(streams)
        outset = Outset(station_xy[0], start, unlisted, self.bands, waypoints, power_along)
        return replace(outset, quota=self.station_quota, user_data=self.user_data_of(key) or {})

    def faded(self, streams: Streams, rx_power_dbm: Floats) -> Floats:
        """The power after Rayleigh fading, if that is on: times an exponential draw of mean 1."""
        if not self.fading:
            return rx_power_dbm
        gain = -np.log1p(-streams.uniform(*rx_power_dbm.shape[-2:]))
        faded: Floats = rx_power_dbm + 10 * np.log10(np.maximum(gain, 1e-30))
        return faded

    def draw_unlisted(self, streams: Streams) -> Bools | None:
        """(streams, stations, users): the links that closed access forbids, if there are any."""
        if self.listing_probability == 1:
            return None
        draws = streams.uniform(self.n_stations, self.n_users)
        return (draws >= self.listing_probability) & ~self.is_macro[:, None]

    @property
    def macros(self) -> dict[str, Any]:
        """`is_macro` as the keywords of `Instance`."""
        macros = np.flatnonzero(self.is_macro).tolist()
        return {"macro": macros[0] if macros else None, "other_macros": macros[1:]}

    def describe(self, time: Floats, **details: Any) -> Instance:
        details = {"carrier": self.bands, "quota": self.station_quota, **details}
        return Instance(time, radio=self.station_radio, **self.macros, **details)

    def _times(self, streams: Streams, power: Floats) -> Floats:
        unlisted = self.draw_unlisted(streams)
        return self.station_radio.service_time(power, unlisted, keep_best=True, carrier=self.bands)

    def _draw(
        self, keys: Keys, station_xy: Floats | None = None, n_first: int = 0
    ) -> tuple[Floats, ...]:
        """Times, stations, users and powers. With `n_first`, only so many users need powers."""
        streams = Streams(keys)
        station_xy = self.place_stations(streams) if station_xy is None else station_xy[None]
        user_xy = self.place_users(streams, station_xy)
        # A user's subclass may draw in a way that blocks would change.
        ours = type(self).__module__.startswith("femto_gym.")
        if n_first and ours and self.n_stations * self.n_users > _LINKS_AT_ONCE:
            return self._draw_in_blocks(streams, station_xy, user_xy, n_first)
        power = self.draw_power(streams, station_xy, user_xy, self.user_height)
        return self._times(streams, power), station_xy, user_xy, power

    def _draw_in_blocks(
        self, streams: Streams, station_xy: Floats, user_xy: Floats, n_first: int
    ) -> tuple[Floats, ...]:
        """Draw one instance a block of users at a time, so as to hold one number for each link."""
        shadow = time = streams.normal(self.n_stations, self.n_users)  # Times replace the draws.
        first_power, block = np.empty((1, self.n_stations, n_first)), self
        width = _BLOCK_LINKS // self.n_stations + 1
        for first in range(0, self.n_users, width):
            users, own = slice(first, first + width), Columns(streams, first, self.n_users)
            xy = user_xy[:, users]
            if block.n_users != xy.shape[1]:
                block = replace(self, n_users=xy.shape[1])
            draws = shadow[..., users].copy(), own.uniform(self.n_stations, block.n_users)
            power = block.faded(own, block.power_at(own, station_xy, xy, self.user_height, *draws))
            time[..., users] = GeometricScenario._times(block, own, power)
            first_power[..., users] = power[..., : max(n_first - first, 0)]
        return time, station_xy, user_xy, first_power

    def service_times(self, keys: Keys) -> Floats:
        return self._draw(keys)[0]

    def instance(self, key: int) -> Instance:
        return self._described(key, *self._draw(np.array([key], np.uint64)))

    def sample(self, key: int, n_first: int) -> tuple[Instance, Floats]:
        """The first users of a key's instance, and the service times of all its users."""
        keys = np.array([key], np.uint64)
        time, station_xy, user_xy, power = self._draw(keys, n_first=n_first)
        if not time.min(axis=1).max() < np.inf:
            self.instance(key)  # raises, naming the user
        first = time[..., :n_first], station_xy, user_xy[:, :n_first], power[..., :n_first]
        return self._described(key, *first), time[0]

    def other_users(self, station_xy: Floats | None) -> Instance | None:
        if station_xy is None:
            return None
        scenario, keys = sampling(self)
        drawn = GeometricScenario._draw(scenario, keys, station_xy, scenario.n_users)
        return GeometricScenario._described(scenario, int(keys[0]), *drawn)

    def _described(self, key: int, *drawn: Floats) -> Instance:
        time, station_xy, user_xy, power = (each[0] for each in drawn)
        data = self.user_data_of(key, len(user_xy))
        return self.describe(
            time, station_xy=station_xy, user_xy=user_xy, rx_power_dbm=power, user_data=data
        )


@dataclass(frozen=True, kw_only=True)
class TwoTierScenario(GeometricScenario):
    """One macro, station 0, and small cells."""

    n_stations: Count = setting(6, "The macro and the small cells.")

    @property
    def is_macro(self) -> Bools:
        is_first: Bools = np.arange(self.n_stations) == 0
        return is_first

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
        power = np.empty_like(links.ground_distance)
        for tier, rows in ((self.macro, slice(1)), (self.small_cell, slice(1, None))):
            loss = tier.loss_db(links_of(links, rows, tier.height))
            np.subtract(tier.power_dbm, loss, out=power[..., rows, :])
        return power


def distances(station_xy: Floats, user_xy: Floats) -> Floats:
    """(draws, stations, users), from (draws, stations, 2) and (draws, users, 2)."""
    distance = np.empty((len(station_xy), station_xy.shape[1], user_xy.shape[1]))
    by_axis = np.array(user_xy.transpose(0, 2, 1), order="C")  # so that the loop vectorises
    _fill_distances(np.array(station_xy, order="C"), by_axis, distance)
    return distance


@kernel
def _fill_distances(station_xy: Floats, user_xy: Floats, distance: Floats) -> None:
    for draw in range(distance.shape[0]):
        for station in range(distance.shape[1]):
            x, y = station_xy[draw, station, 0], station_xy[draw, station, 1]
            for user in range(distance.shape[2]):
                across, along = user_xy[draw, 0, user] - x, user_xy[draw, 1, user] - y
                distance[draw, station, user] = math.sqrt(across * across + along * along)


def links_of(links: Links, stations: slice | Bools, height: Floats | float) -> Links:
    """The links of some of the stations, with their heights."""
    return replace(
        links,
        ground_distance=links.ground_distance[..., stations, :],
        station_height=height,
        shadow=links.shadow[..., stations, :],
        sight=links.sight[..., stations, :],
    )


def uniform_in_disc(streams: Streams, count: int, radius: float, inner: float = 0.0) -> Floats:
    """(streams, count, 2): points spread evenly from `inner` to `radius` around the origin."""
    distance = np.sqrt(inner**2 + (radius**2 - inner**2) * streams.uniform(count))
    return streams.direction(count) * distance[..., None]


def at_hotspots(
    streams: Streams, anywhere: Floats, cell_xy: Floats, share: float, radius: float
) -> Floats:
    """Move a share of the users (streams, users, 2) to within `radius` of a cell drawn for each."""
    count, (draws, cells, _) = anywhere.shape[1], cell_xy.shape
    if cells == 0:
        return anywhere
    cell = (streams.uniform(count) * cells).astype(np.int64) + cells * np.arange(draws)[:, None]
    near = cell_xy.reshape(-1, 2).take(cell, 0) + uniform_in_disc(streams, count, radius)
    return np.where(streams.uniform(count, 1) < share, near, anywhere)
