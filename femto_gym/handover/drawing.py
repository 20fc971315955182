"""An episode of moving users, drawn a few periods at a time as it is played.

Nothing here grows with the episode's length, unless its signals are asked for whole.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from femto_gym.arrays import Bools, Floats, Floats32
from femto_gym.compiled.streams import Streams
from femto_gym.files.limits import check_links
from femto_gym.handover.channel import Channel, Whole, channel_of
from femto_gym.handover.settings import PERIOD, Handover
from femto_gym.handover.signals import OF_RADIO, STRONGEST_DBM, Signals
from femto_gym.radio import LogDistance, Radio
from femto_gym.radio.shadowing import normal_maps
from femto_gym.scenarios.moving import MovingScenario, Outset
from femto_gym.scenarios.world import switch

# Path loss may be a user's Python, so one call serves many periods. A fork may need only a few.
PIECE_PERIODS, _FORK_PERIODS = 50, 4


class Start(NamedTuple):
    """Where an episode begins, or goes on after a fork.

    Attributes:
        key: It decides all that follows: the maps, the waypoints, the outages and the errors.
        known: Signals whose last entry is that of `period`.
        end: The period with which the episode ends.
        offset_db: (cells, users): how far that entry lies over what the new maps give.
        recorded: The positions and the presence in every period, if the users follow tracks.
    """

    period: int
    key: int
    known: Signals
    end: int
    offset_db: Floats | None = None
    recorded: tuple[Floats, Bools] | None = None


def has_sight(scenario: Any) -> bool:
    """Whether a scenario's path loss may depend on a link's line of sight."""
    tiers = [getattr(scenario, name, None) for name in ("macro", "small_cell")]
    return any(tier and type(tier.path_loss) is not LogDistance for tier in tiers)


@dataclass(frozen=True, eq=False)
class DrawnNetwork:
    """The cells and users that a key draws. All forks of an episode share them.

    Attributes:
        radio: The scenario's, for RSRP.
    """

    scenario: MovingScenario
    radio: Radio
    handover: Handover
    key: int

    def __reduce__(self) -> tuple[Any, ...]:
        return DrawnNetwork, (self.scenario, self.radio, self.handover, self.key)

    @cached_property
    def outset(self) -> Outset:
        return self.scenario.set_out(self.key)

    @cached_property
    def strides(self) -> Floats:
        """(users,): the metres that each moves in a period. They take the speeds in turn."""
        speeds: Floats = np.resize(self.handover.speed_kmh, self.scenario.n_users)
        return speeds / 3.6 * PERIOD

    def start(self) -> Start:
        """That of the key's own episode. On tracks it has a user."""
        rng, handover, outset = np.random.default_rng(self.key), self.handover, self.outset
        key, end, recorded = int(rng.integers(2**63)), handover.draw_end(0, rng), None
        track, active = outset.user_xy[None], None
        while outset.replay and (recorded is None or not recorded[1][:-1].any()):
            recorded = outset.replay(np.arange(end + 1, dtype=float) * PERIOD, rng)
            track, active = recorded[0][:1], recorded[1][:1].repeat(2, axis=0)
        first = self._described(self.rsrp(key, track, np.float64), track, active, key)
        dark = self.outages(rng.random((1, self.scenario.n_stations)))[:, :, None]
        known = first.during(slice(1), rsrp_dbm=np.where(dark, -np.inf, first.rsrp_dbm[:1]))
        return Start(0, key, known, end, recorded=recorded)

    def rsrp(self, key: int, track: Floats, precision: Any = np.float32) -> Floats:
        """(frames, cells, users) along (frames, users, 2), under the maps of a key.

        Single precision is several times as quick, and its last bits depend on the processor.
        """
        from scipy.special import ndtr

        handover, cells = self.handover, self.scenario.n_stations
        maps = normal_maps(key, track, cells, handover.shadow_distance, handover.site_correlation)
        shadow: Any = maps.astype(precision, copy=False)
        sight = shadow  # It is not read, unless the path loss has a line of sight.
        if has_sight(self.scenario):
            sight = ndtr(normal_maps(key + 2**63, track, cells, handover.sight_distance))
        power = self.outset.power_along(track, shadow, sight, Streams(np.zeros(1, np.uint64)))
        to_rsrp = np.max(self.radio.noise_hz) / self.scenario.station_radio.noise_hz
        power += 10 * np.log10(to_rsrp, dtype=precision)[..., None]
        return power

    def outages(self, draws: Floats) -> Bools:
        """(periods, cells): which are dark, from uniform draws."""
        return switch(draws, self.handover.outage_rate * PERIOD, PERIOD / self.handover.outage_time)

    def channel(self, signals: Signals, first: int = 0) -> Channel:
        """The channel of signals of this network that begin with the period `first`."""
        size = self.scenario.n_stations, self.scenario.n_users
        return channel_of(signals, self.handover.error_db(is_exact=True), 0, *size, first)

    def _described(self, rsrp: Floats, track: Floats, active: Any, seed: int) -> Signals:
        """One moment as checked signals, which must have two entries."""
        scenario, radio, outset = self.scenario, self.radio, self.outset
        network = scenario.describe(np.ones((scenario.n_stations, 1)), station_xy=outset.station_xy)
        separate = radio.spectrum == "separate"
        return Signals(
            np.minimum(rsrp, STRONGEST_DBM).repeat(2, axis=0),
            PERIOD,
            float(np.max(radio.noise_dbm)),
            **{name: getattr(radio, name) for name in OF_RADIO},
            is_macro=scenario.is_macro,
            carrier=tuple(range(scenario.n_stations)) if separate else outset.carrier,
            permitted=None if outset.unlisted is None else ~outset.unlisted.reshape(rsrp.shape[1:]),
            active=active,
            station_xy=outset.station_xy,
            user_xy=track.repeat(2, axis=0),
            station_names=network.station_names,
            azimuth_deg=network.azimuth_deg,
            wrap_xy=network.wrap_xy,
            is_exact=True,
            seed=seed,
            quota=outset.quota,
            user_data=outset.user_data,
        )


@dataclass(frozen=True, eq=False)
class Course:
    """A drawn episode: its network, and its start followed by those of its forks."""

    network: DrawnNetwork
    starts: tuple[Start, ...]

    def first_piece(self) -> "Piece":
        """The periods that follow the last start."""
        start = self.starts[-1]
        count = PIECE_PERIODS if start.offset_db is None else _FORK_PERIODS
        return self.piece(start.period, count, start.known, None)

    def piece(self, first: int, count: int, before: Signals, goal: Floats | None) -> "Piece":
        """So many periods after the last entry of `before`, or those that are left.

        Args:
            goal: (users, 2): the waypoints that the users are heading for. None draws new ones.
        """
        network, start, handover = self.network, self.starts[-1], self.network.handover
        key, count = start.key + first, min(count, start.end - first)
        if start.recorded is None:
            new_places = network.outset.waypoints(key)
            goal = new_places() if goal is None else goal
            track, goal = _walk(_places(before), goal, network.strides, count, new_places)
            active = before.active[-1:].repeat(count + 1, axis=0)
        else:
            periods = slice(first, first + count + 1)
            track, active = start.recorded[0][periods], start.recorded[1][periods]
        power = network.rsrp(start.key, track)
        if start.offset_db is not None:  # It fades as the maps' own correlation does.
            away = ((track - _places(start.known)) ** 2).sum(axis=2) / handover.shadow_distance**2
            power += np.exp(-away)[:, None] * start.offset_db
        rsrp: Floats32 = power.clip(max=STRONGEST_DBM, out=power).astype(np.float32, copy=False)
        if handover.outage_rate:
            draws = np.random.default_rng(key).random(rsrp.shape[:2])
            was_dark = np.isinf(before.rsrp_dbm[-1]).all(axis=1) & np.isfinite(rsrp[0]).any(axis=1)
            draws[0] = np.where(was_dark, 0, 1)
            rsrp[network.outages(draws)] = -np.inf
        rsrp[0] = before.rsrp_dbm[-1]
        signals = before.during(
            slice(0), rsrp_dbm=rsrp, active=active, user_xy=track, seed=start.key
        )
        return Piece(self, signals, network.channel(signals, first), goal)

    def forked(self, played: "Piece | Whole", period: int, rng: np.random.Generator) -> "Course":
        """The same as what is `played` up to a period's start, and then a new draw.

        Everyone sets out for a new waypoint, over new maps that agree with the present signals. So
        a fork tells no more of the true future than those signals do.
        """
        network, key = self.network, int(rng.integers(2**63))
        if isinstance(played, Piece):
            entry: Any = [period - played.channel.first]  # A list copies it.
            earlier, known = self.starts, played.signals.during(entry)
        else:
            earlier, known = (), played.signals.during(slice(period + 1), seed=key)
        with np.errstate(invalid="ignore"):
            offset = known.rsrp_dbm[-1] - network.rsrp(key, _places(known)[None])[0]
        offset[~np.isfinite(offset)] = 0.0
        end = network.handover.draw_end(period, rng)
        return Course(network, (*earlier, Start(period, key, known, end, offset)))

    @cached_property
    def whole(self) -> Whole:
        """All of the episode, which is drawn once more for this."""
        parts, last = [self.starts[0].known], self.starts[-1]
        check_links("an episode's periods", last.end + 1, last.known.rsrp_dbm[0].size)
        ends = [*(start.period for start in self.starts[1:]), last.end]
        for count, end in enumerate(ends, start=1):
            piece = replace(self, starts=self.starts[:count]).first_piece()
            while piece.end < end:
                parts.append(piece.signals.during(slice(1, None)))
                piece = piece.following
            parts.append(piece.signals.during(slice(1, end - piece.channel.first + 1)))
        joined = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in ("rsrp_dbm", "active", "user_xy")
        }
        for array in joined.values():
            array.flags.writeable = False
        return Whole(parts[0].during(slice(0), **joined), self.network.channel)


@dataclass(frozen=True, eq=False)
class Piece:
    """Some periods of a course. Rows that play the same episode share each piece.

    Attributes:
        goal: The users' waypoints at its end.
    """

    course: Course
    signals: Signals
    channel: Channel
    goal: Floats | None

    @property
    def end(self) -> int:
        """The first period that it lacks."""
        return self.channel.first + len(self.channel.measured) - 1

    @property
    def n_periods(self) -> int:
        """Those of the whole episode."""
        return self.course.starts[-1].end

    @cached_property
    def following(self) -> "Piece":
        return self.course.piece(self.end, PIECE_PERIODS, self.signals, self.goal)


def _places(signals: Signals) -> Floats:
    """(users, 2): the positions in the last entry."""
    position: Floats = np.asarray(signals.user_xy)[-1]
    return position


def _walk(
    here: Floats, goal: Floats, strides: Floats, periods: int, new_places: Callable[[], Floats]
) -> tuple[Floats, Floats]:
    """Positions (periods + 1, users, 2) from waypoint to waypoint, and each user's next one."""
    track, metres = here.T[:, None], np.arange(periods + 1)[:, None] * strides  # by axis
    while True:
        # No leg is shorter than a tenth of a stride, so that the loop ends in a tiny area too.
        leg = (goal - here).T.copy()
        length = np.maximum(np.hypot(*leg), strides / 10 + math.ulp(1))
        track = track + (metres / length).clip(0, 1) * leg[:, None]
        arrived = (metres[-1] > length)[:, None]
        if not arrived.any():
            return np.stack([*track], axis=2), goal
        metres -= length
        here, goal = goal, np.where(arrived, new_places(), goal)
