"""A network over time. Nothing here depends on any action, so a whole episode is drawn at once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.compiled.streams import Streams
from femto_gym.errors import InputError
from femto_gym.files.limits import check_links
from femto_gym.problem.instance import Carriers, Instance
from femto_gym.radio.mobility import Mobility, RandomWaypoint, correlate
from femto_gym.scenarios.base import Scenario
from femto_gym.scenarios.moving import MovingScenario, Outset, OwnMovingScenario
from femto_gym.scenarios.named import make_scenario
from femto_gym.settings import Count, Interval, Positive, Settings, Share, setting

MOBILE_USERS = 30  # in a named scenario, unless asked otherwise


_Whole = Annotated[int, Interval(ge=0)]


@dataclass(frozen=True, kw_only=True)
class Dynamics(Settings):
    """What changes from frame to frame.

    Your own `mobility` is a function `(start, times, new_places, rng)` that returns (frames, users,
    2).
    """

    n_frames: Count = setting(50, "The frames of an episode.")
    frame_time: Positive = setting(1.0, "The time between two frames.", unit="s")
    mobility: Callable[..., Any] | None = setting(
        RandomWaypoint(),
        "A `RandomWaypoint`, any function of its signature, or None to keep users still.",
        not_with=("recorded tracks",),
    )
    decorrelation_distance: Positive = setting(
        10.0,
        "The walk over which the correlation of shadowing, and of the line-of-sight draw, falls "
        "to 1/e.",
        unit="m",
    )
    failure_probability: Share = setting(0.01, "The chance that a small cell goes off in a frame.")
    repair_probability: Share = setting(
        0.1, "The chance that it comes back in a frame.", not_with=("timetable",)
    )
    timetable: Sequence[tuple[_Whole, _Whole, _Whole]] | None = setting(
        None,
        "Outages as (station, first frame off, first frame back). They replace the random ones, "
        "and may name a macro.",
        flag="",
    )
    idle_probability: Share = setting(0.02, "The chance that a user goes idle in a frame.")
    return_probability: Share = setting(0.1, "The chance that it comes back in a frame.")
    handover_time: Annotated[float, Interval(ge=0, le=1e6)] = setting(
        1e-3, "Added to the service time of a user that changes station.", unit="s"
    )
    ping_pong_frames: _Whole = setting(
        3, "A handover back to the station left at most so many frames ago is a ping-pong."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        random_outages = self.failure_probability not in (0, Dynamics.failure_probability)
        if self.timetable is not None and random_outages:
            raise InputError("failure_probability does not apply with timetable")
        for outage in self.timetable or ():
            if outage[2] < outage[1]:
                raise InputError(f"the timetable's outage {outage} ends before it begins")


@dataclass(frozen=True, eq=False)
class World:
    """The frames of an episode, and one more that shows what would follow the last.

    Attributes:
        service_time: (frames, stations, users), without handovers. An idle user has only inf.
        rx_power_dbm: (frames, stations, users), -inf from a station that is off.
        quota: (stations,), or None.
        user_data: By name, (users,), for all the network's users.
    """

    scenario: MovingScenario
    station_xy: Floats  # (stations, 2)
    user_xy: Floats  # (frames, users, 2)
    off: Bools  # (frames, stations)
    active: Bools  # (frames, users)
    rx_power_dbm: Floats
    service_time: Floats
    carrier: Carriers | None = None
    quota: Floats | None = None
    user_data: dict[str, Any] = field(default_factory=dict)

    def served(self, frame: int) -> Ints:
        """The users that are active and have coverage."""
        return np.flatnonzero(self.service_time[frame].min(axis=0) < np.inf)

    def instance(self, frame: int, time: Floats) -> Instance:
        """The served users of a frame, with their `time` (stations, all users)."""
        users = self.served(frame)
        if users.size == 0:
            raise InputError(f"frame {frame} has no active user with coverage, and so no instance")
        return self.scenario.describe(
            time[:, users],
            station_xy=self.station_xy,
            user_xy=self.user_xy[frame, users],
            user_names=list(map(str, users)),
            rx_power_dbm=self.rx_power_dbm[frame][:, users],
            carrier=self.carrier,
            quota=self.quota,
            user_data={name: each[users] for name, each in self.user_data.items()},
        )


def movable(
    scenario: str | Scenario, n_users: int | None, n_stations: int | None, others: str = ""
) -> MovingScenario:
    """A scenario of that size in which users can move. A refusal also offers the `others`."""
    made = make_scenario(scenario)
    if not isinstance(made, MovingScenario) and not hasattr(made, "rx_power_dbm"):
        name = scenario if isinstance(scenario, str) else type(made).__name__
        raise InputError(
            f"the scenario {name} cannot move. Moving users need positions and a path-loss model: "
            "a paper or 3gpp scenario; a list of stations, alone or with users at several times "
            "(--role user=COLUMN,time=COLUMN); or your own scenario with a method "
            f"rx_power_dbm(station_xy, user_xy, shadow){others}"
        )
    made = make_scenario(made, n_users=n_users, n_stations=n_stations)
    return made if isinstance(made, MovingScenario) else OwnMovingScenario(made)


def moving_scenario(
    scenario: str | Scenario, dynamics: Dynamics, n_users: int | None, n_stations: int | None
) -> MovingScenario:
    """A scenario that these dynamics can run on."""
    if not isinstance(dynamics, Dynamics):
        raise InputError(f"dynamics must be a Dynamics, not {dynamics!r}")
    n_users = MOBILE_USERS if n_users is None and isinstance(scenario, str) else n_users
    made = movable(scenario, n_users, n_stations)
    for station, _, _ in dynamics.timetable or ():
        if station >= made.n_stations:
            raise InputError(f"the timetable names station {station} of only {made.n_stations}")
    check_links("an episode's frames", dynamics.n_frames + 1, made.n_stations * made.n_users)
    return made


def draw_world(
    scenario: MovingScenario, dynamics: Dynamics, key: int, forks: Sequence[tuple[int, int]] = ()
) -> World:
    """The episode of a key.

    Args:
        forks: Each is a frame, and another key that decides all after that frame. From there on
            everyone sets out for a new waypoint, also if the movement was recorded.
    """
    from scipy.special import ndtr

    outset, rng = scenario.set_out(key), np.random.default_rng(key)
    times = np.arange(dynamics.n_frames + 1, dtype=np.float64) * dynamics.frame_time
    track, present, draws = _movement(scenario, outset, dynamics.mobility, times, rng, forks)
    shadow, sight, failing, idling, fading = draws
    off = switch(failing, dynamics.failure_probability, dynamics.repair_probability)
    off &= ~scenario.is_macro
    if dynamics.timetable is not None:
        off[:] = False
        for station, first, end in dynamics.timetable:
            off[first:end, station] = True
    idle = switch(idling, dynamics.idle_probability, dynamics.return_probability) | ~present
    correlate(shadow, track, float(dynamics.decorrelation_distance))
    correlate(sight, track, float(dynamics.decorrelation_distance))
    power = outset.power_along(track, shadow, ndtr(sight), Streams(fading))
    power[off] = -math.inf
    forbidden = np.repeat(idle[:, None], scenario.n_stations, axis=1)
    if outset.unlisted is not None:
        forbidden |= outset.unlisted
    time = scenario.station_radio.service_time(power, forbidden, carrier=outset.carrier)
    world = World(scenario, outset.station_xy, track, off, ~idle, power, time, outset.carrier)
    return replace(world, quota=outset.quota, user_data=outset.user_data)


def _movement(
    scenario: MovingScenario,
    outset: Outset,
    mobility: Mobility | None,
    times: Floats,
    rng: np.random.Generator,
    forks: Sequence[tuple[int, int]],
) -> tuple[Floats, Bools, tuple[Any, ...]]:
    """Positions (frames, users, 2), presence (frames, users), and the frames' random numbers."""
    draws = _draws(rng, len(times), scenario)
    if outset.replay is None:
        track = _walk(outset.user_xy, outset.waypoints(None), mobility, times, rng)
        present = np.ones(track.shape[:2], bool)
    else:
        track, present = outset.replay(times, rng)
    for frame, other in forks:
        rng, left = np.random.default_rng(other), times[: len(times) - frame]
        for own, fresh in zip(draws, _draws(rng, len(times), scenario), strict=True):
            own[frame + 1 :] = fresh[frame + 1 :]
        walked = _walk(track[frame], outset.waypoints(other), mobility, left, rng)
        track[frame + 1 :], present[frame + 1 :] = walked[1:], present[frame]
    return track, present, draws


def _draws(rng: np.random.Generator, frames: int, scenario: Scenario) -> tuple[Any, ...]:
    """Each frame's random numbers for shadowing, line of sight, failures, idling and fading."""
    stations, users = scenario.n_stations, scenario.n_users
    return (
        *rng.standard_normal((2, frames, stations, users)),
        rng.random((frames, stations)),
        rng.random((frames, users)),
        rng.integers(2**63, size=frames, dtype=np.uint64),
    )


def _walk(
    start: Floats,
    new_places: Callable[[], Floats],
    mobility: Mobility | None,
    times: Floats,
    rng: np.random.Generator,
) -> Floats:
    """(frames, users, 2): where the mobility model takes everyone."""
    track = np.repeat(start[None], len(times), axis=0)
    if mobility is not None and len(times) > 1:
        moved = mobility(start.copy(), times, new_places, rng)
        if np.shape(moved) != track.shape or not np.isfinite(moved).all():
            raise InputError(
                f"the mobility model must return finite positions of shape {track.shape}"
            )
        track[:] = moved
    return track


def switch(draws: Floats, down: float, up: float) -> Bools:
    """(frames, count): which are down, in two-state Markov chains begun in steady state."""
    falls, stays = draws < down, draws >= up
    is_down = draws < (down / (down + up) if down else 0.0)
    for frame in range(1, len(draws)):
        is_down[frame] = np.where(is_down[frame - 1], stays[frame], falls[frame])
    return is_down
