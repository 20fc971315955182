"""Scenarios that place stations and users on a plane and compute every link."""

from abc import abstractmethod
from dataclasses import dataclass, field

import numpy as np

from femto_gym.arrays import Bools, Floats, Keys
from femto_gym.errors import InputError, check_count, check_number
from femto_gym.problem.instance import Instance
from femto_gym.radio import Links, PathLoss, Radio
from femto_gym.scenarios.base import KeyedScenario
from femto_gym.streams import Streams


@dataclass(frozen=True)
class Tier:
    """A kind of station: transmit power, path-loss model, and antenna height in metres."""

    power_dbm: float
    path_loss: PathLoss
    height: float = 0.0

    def __post_init__(self) -> None:
        check_number("power_dbm", self.power_dbm)
        check_number("height", self.height, low=0)
        if not callable(self.path_loss):
            raise InputError(f"path_loss must be a function of Links, not {self.path_loss!r}")


@dataclass(frozen=True, kw_only=True)
class TwoTierScenario(KeyedScenario):
    """One macro, station 0, and small cells. Subclasses say where stations and users stand.

    Attributes:
        macro, small_cell: The two kinds of station.
        listing_probability: The chance that a user is on a small cell's list; 1 is open access.
            The macro serves everyone, and every station interferes whether or not it may serve.
    """

    n_users: int = 80
    n_stations: int = 6
    macro: Tier
    small_cell: Tier
    user_height: float = 0.0
    listing_probability: float = 1.0
    radio: Radio = field(default_factory=Radio)

    def __post_init__(self) -> None:
        check_count("n_users", self.n_users)
        check_count("n_stations", self.n_stations)
        check_number("user_height", self.user_height, low=0)
        check_number("listing_probability", self.listing_probability, low=0, high=1)

    @abstractmethod
    def place_stations(self, streams: Streams) -> Floats:
        """(streams, stations, 2), in metres."""

    @abstractmethod
    def place_users(self, streams: Streams, station_xy: Floats) -> Floats:
        """(streams, users, 2), in metres."""

    def received_power(
        self, station_xy: Floats, user_xy: Floats, shadow: Floats, sight: Floats
    ) -> Floats:
        """(..., stations, users) in dBm. `shadow` and `sight` are the draws of `Links`."""
        across = station_xy[..., :, None, 0] - user_xy[..., None, :, 0]
        along = station_xy[..., :, None, 1] - user_xy[..., None, :, 1]
        distance = np.sqrt(across * across + along * along)
        power = np.empty_like(distance)
        for tier, rows in (
            (self.macro, np.s_[..., :1, :]),
            (self.small_cell, np.s_[..., 1:, :]),
        ):
            links = Links(distance[rows], tier.height, self.user_height, shadow[rows], sight[rows])
            power[rows] = tier.power_dbm - tier.path_loss(links)
        if not (power < np.inf).all():
            raise InputError("a path-loss model returned NaN or -inf")
        return power

    def draw_unlisted(self, streams: Streams) -> Bools:
        """(streams, stations, users): the links that closed access forbids."""
        unlisted = np.zeros((len(streams), self.n_stations, self.n_users), bool)
        if self.listing_probability < 1:
            draws = streams.uniform(self.n_stations - 1, self.n_users)
            unlisted[:, 1:] = draws >= self.listing_probability
        return unlisted

    def _draw(self, keys: Keys) -> tuple[Floats, Floats, Floats, Floats]:
        streams = Streams(keys)
        station_xy = self.place_stations(streams)
        user_xy = self.place_users(streams, station_xy)
        shape = (self.n_stations, self.n_users)
        shadow, sight = streams.normal(*shape), streams.uniform(*shape)
        power = self.received_power(station_xy, user_xy, shadow, sight)
        time = self.radio.service_time(power)
        time[self.draw_unlisted(streams)] = np.inf
        return time, station_xy, user_xy, power

    def service_times(self, keys: Keys) -> Floats:
        return self._draw(keys)[0]

    def instance(self, key: int) -> Instance:
        time, station_xy, user_xy, power = self._draw(np.array([key], np.uint64))
        return Instance(
            time[0], macro=0, station_xy=station_xy[0], user_xy=user_xy[0], rx_power_dbm=power[0]
        )


def uniform_in_disc(streams: Streams, count: int, radius: float) -> Floats:
    """(streams, count, 2): points spread evenly over a disc around the origin."""
    distance = radius * np.sqrt(streams.uniform(count))
    angle = 2 * np.pi * streams.uniform(count)
    return np.stack([distance * np.cos(angle), distance * np.sin(angle)], axis=-1)
