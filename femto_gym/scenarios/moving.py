"""What a scenario needs for its users to move, and how a user's own scenario gets that."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from femto_gym.arrays import Bools, Floats
from femto_gym.compiled.streams import Streams, episode_keys
from femto_gym.errors import InputError, check_kind
from femto_gym.problem.instance import Carriers, Instance
from femto_gym.radio import Radio
from femto_gym.scenarios.base import blaming, instance_of


@dataclass(frozen=True, eq=False)
class Outset:
    """What stays fixed during one episode.

    Attributes:
        station_xy, user_xy: (stations, 2), and (users, 2) in the first frame.
        unlisted: Broadcasts to (stations, users): the links that closed access forbids.
        waypoints: Gives a function that draws a waypoint for everyone, (users, 2). With None
            those are the episode's own, and with another key they are others.
        power_along: Received power (frames, stations, users) in dBm. It takes the positions
            (frames, users, 2), each link's normal and uniform draw, and a stream per frame.
        replay: If the movement is recorded: from the frames' times to positions and presence.
        quota: (stations,), as an `Instance` has it.
        user_data: By name, (users,). `replay` puts in the recorded data of the users that it picks.
    """

    station_xy: Floats
    user_xy: Floats
    unlisted: Bools | None
    carrier: Carriers | None
    waypoints: Callable[[int | None], Callable[[], Floats]]
    power_along: Callable[[Floats, Floats, Floats, Streams], Floats]
    replay: Callable[[Floats, np.random.Generator], tuple[Floats, Bools]] | None = None
    quota: Floats | None = None
    user_data: dict[str, Any] = field(default_factory=dict)


class MovingScenario(ABC):
    """A scenario that can say what a user receives wherever it goes."""

    if TYPE_CHECKING:  # Fields in some subclasses, and properties in others.

        @property
        def n_stations(self) -> int: ...

        @property
        def n_users(self) -> int: ...

        @property
        def radio(self) -> Radio: ...

        def draw(self, rng: np.random.Generator) -> Instance: ...

    @property
    def station_radio(self) -> Radio:
        """The radio, with the bandwidths and backhauls that the stations have from their tiers."""
        return self.radio

    @property
    @abstractmethod
    def is_macro(self) -> Bools:
        """(stations,): which stations are of the macro tier."""

    @abstractmethod
    def set_out(self, key: int) -> Outset:
        """The start of a key's episode."""

    @abstractmethod
    def describe(self, time: Floats, **details: Any) -> Instance:
        """An instance of this network, with what the scenario knows of its stations."""


@dataclass(frozen=True, eq=False)
class OwnMovingScenario(MovingScenario):
    """A user's own scenario that has `rx_power_dbm(station_xy, user_xy, shadow)`.

    A drawn instance gives an episode's stations, carriers, quotas, user data and first positions.
    Further draws give the waypoints.
    """

    own: Any

    def __post_init__(self) -> None:
        check_kind(f"the radio of the scenario {type(self.own).__name__}", self.radio, Radio)
        self._check_rates(*self._placed(0))

    @property
    def n_stations(self) -> int:
        return int(self.own.n_stations)

    @property
    def n_users(self) -> int:
        return int(self.own.n_users)

    @property
    def radio(self) -> Radio:
        return getattr(self.own, "radio", self._sample.radio or Radio())

    @property
    def is_macro(self) -> Bools:
        return self._sample.is_macro

    @cached_property
    def _sample(self) -> Instance:
        return instance_of(self.own, 0)

    def draw(self, rng: np.random.Generator) -> Instance:
        """One of its static instances."""
        return instance_of(self.own, int(rng.integers(2**63)))

    def describe(self, time: Floats, **details: Any) -> Instance:
        kept = ("macro", "other_macros", "station_names", "azimuth_deg", "wrap_xy", "quota")
        known = {name: getattr(self._sample, name) for name in kept}
        return Instance(time, radio=self.radio, **known | details)

    def set_out(self, key: int) -> Outset:
        first, station_xy, user_xy = self._placed(key)
        unlisted = ~first.permitted
        if first.rx_power_dbm is not None:  # A link that is only too weak here may serve later.
            time = self.radio.service_time(first.rx_power_dbm, carrier=first.carrier)
            unlisted &= np.isfinite(time)

        def waypoints(other: int | None) -> Callable[[], Floats]:
            legs = itertools.count()

            def new_places() -> Floats:
                seed, leg = np.array([[key if other is None else other], [next(legs)]], np.uint64)
                return self._placed(int(episode_keys(seed, leg)[0]))[2]

            return new_places

        def power_along(track: Floats, shadow: Floats, *_: object) -> Floats:
            frames = zip(track.copy(), shadow.astype(float), strict=True)
            return np.array([self._power(station_xy, *frame) for frame in frames])

        outset = Outset(station_xy, user_xy, unlisted, first.carrier, waypoints, power_along)
        return replace(outset, quota=first.quota, user_data=dict(first.user_data or {}))

    def _placed(self, key: int) -> tuple[Instance, Floats, Floats]:
        drawn = instance_of(self.own, key)
        if drawn.station_xy is None or drawn.user_xy is None:
            raise self._fault("the instances that it draws must have station_xy and user_xy")
        if drawn.packet_bits is not None:
            raise self._fault(
                "moving users get their rates and their packet size from its radio, so make its "
                "instances by radio.service_time, without packet_bits or from_rates"
            )
        if (drawn.is_macro != self.is_macro).any():
            raise self._fault("the same stations must be macros in every instance that it draws")
        return drawn, drawn.station_xy, drawn.user_xy

    def _check_rates(self, drawn: Instance, station_xy: Floats, user_xy: Floats) -> None:
        """Moving users get the radio's rates, so refuse a scenario that draws others."""
        power, plain = drawn.rx_power_dbm, np.zeros(drawn.service_time.shape)
        if power is None:
            power, shadowed = (self._power(station_xy, user_xy, plain + x) for x in (0, 1))
            if drawn.radio is not None and (power != shadowed).any():
                return  # The draw's shadowing is unknown, so its stated radio is taken on trust.
        if not self.radio.explains(drawn, power):
            raise self._fault(
                "its rates are not those that its radio gives to its received powers, and moving "
                "users get the radio's. Give it an attribute radio = Radio(rate=..., "
                "bandwidth_hz=...), and make its service times with radio.service_time"
            )

    def _power(self, station_xy: Floats, user_xy: Floats, shadow: Floats) -> Floats:
        with blaming(self.own, "rx_power_dbm"):
            power = np.array(self.own.rx_power_dbm(station_xy, user_xy, shadow), np.float64)
        if power.shape != shadow.shape:
            raise self._fault(
                f"rx_power_dbm must return (stations, users), {shadow.shape}, not {power.shape}"
            )
        if not (good := power < np.inf).all():
            station, user = np.argwhere(~good)[0]
            raise self._fault(
                f"rx_power_dbm gave {'NaN' if np.isnan(power[station, user]) else 'inf'} for "
                f"station {station} and user {user}; it must be finite, or -inf if unheard"
            )
        return power

    def _fault(self, cause: str) -> InputError:
        return InputError(f"the scenario {type(self.own).__name__} cannot move: {cause}")
