"""How users move, and how their channels follow."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.compiled.jit import allocating_kernel
from femto_gym.errors import InputError
from femto_gym.radio.pathloss import NotNegative
from femto_gym.settings import Settings, setting

# Given start positions (users, 2), times (frames,) from 0, a function that draws a new place
# (users, 2) for everyone from the scenario, and a generator: the positions (frames, users, 2).
Mobility = Callable[[Floats, Floats, Callable[[], Floats], np.random.Generator], Floats]

_INSTANT = 1e-6  # seconds
_LONGEST_GAP = 10  # of a user's usual steps


@dataclass(frozen=True)
class RandomWaypoint(Settings):
    """Each user walks straight to a new place, at a speed drawn per leg, pauses, and goes on."""

    min_speed: NotNegative = setting(0.5, "The least speed of a leg.", unit="m/s")
    max_speed: NotNegative = setting(1.5, "The greatest. With 0, nobody moves.", unit="m/s")
    pause: NotNegative = setting(0.0, "The rest at each waypoint.", unit="s")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_speed < self.min_speed:
            raise InputError(f"max_speed must be at least {self.min_speed:g}, not {self.max_speed}")

    def __call__(
        self,
        start: Floats,
        times: Floats,
        new_places: Callable[[], Floats],
        rng: np.random.Generator,
    ) -> Floats:
        track = np.repeat(start[None], len(times), axis=0)
        here, leaving = start, np.zeros(len(start))
        while self.max_speed > 0 and leaving.min() < times[-1]:
            goal = new_places()
            speed = rng.uniform(self.min_speed, self.max_speed, len(start))
            # No leg is shorter than a tenth of a frame, so that the loop ends in a tiny area too.
            duration = np.maximum(np.hypot(*(goal - here).T) / speed, times[1] / 10)
            walked = np.clip((times[:, None] - leaving) / duration, 0, 1)
            track += walked[..., None] * (goal - here)
            here, leaving = goal, leaving + duration + self.pause
        return track


@dataclass(frozen=True, eq=False)
class Tracks:
    """Where users were when. Between two of its samples a user moves straight.

    It is absent before its first sample, after its last, and in a gap of over ten usual steps.

    Attributes:
        starts: (users + 1,): user k has the samples from `starts[k]` up to `starts[k + 1]`.
        time: (samples,), in seconds from 0, rising for each user.
        xy: (samples, 2), in metres.
        user_data: By name, (users,).
    """

    names: tuple[str, ...]
    starts: Ints
    time: Floats
    xy: Floats
    user_data: dict[str, Any] | None = None

    @property
    def duration(self) -> float:
        """In seconds."""
        return float(self.time.max())

    @property
    def usual_speed(self) -> float:
        """The median over all steps, in m/s."""
        steps = np.delete(np.arange(len(self.time) - 1), self.starts[1:-1] - 1)
        speeds = np.hypot(*np.diff(self.xy, axis=0)[steps].T) / np.diff(self.time)[steps]
        return float(np.median(speeds)) if steps.size else 0.0

    def during(self, kept: Bools) -> "Tracks":
        """Only the samples that are `kept`, on a clock that starts with the first of them."""
        counts = np.add.reduceat(kept.astype(np.int64), self.starts[:-1])
        names = tuple(name for name, count in zip(self.names, counts, strict=True) if count)
        time, starts = self.time[kept], np.append(0, counts[counts > 0].cumsum())
        return Tracks(
            names, starts, time - time.min(), self.xy[kept], self.data_of(counts > 0) or None
        )

    def data_of(self, users: Any) -> dict[str, Any]:
        """The `user_data` of some users."""
        return {name: each[users] for name, each in (self.user_data or {}).items()}

    @cached_property
    def _moments(self) -> Floats:
        return np.unique(self.time)

    def replay(
        self, times: Floats, count: int, rng: np.random.Generator
    ) -> tuple[Floats, Bools, Ints]:
        """Positions (frames, count, 2), presence (frames, count) and users, from a random moment.

        The last of the `times` may lie beyond the recording. If that has more than `count` users,
        they are drawn from those that the stretch has. A spare place has user 0, and is absent.
        """
        fitting = self._moments.searchsorted(self.duration - times[-2] + _INSTANT, side="right")
        times = times + self._moments[rng.integers(max(fitting, 1))]
        users = np.arange(len(self.names))
        if len(users) > count:
            first, last = self.time[self.starts[:-1]], self.time[self.starts[1:] - 1]
            there = users[(first <= times[-2] + _INSTANT) & (last >= times[0] - _INSTANT)]
            users = np.sort(rng.permutation(there)[:count])
        track = np.tile(self.xy[0], (len(times), count, 1))
        present = np.zeros((len(times), count), bool)
        for place, user in enumerate(users):
            own = slice(self.starts[user], self.starts[user + 1])
            for axis in (0, 1):
                track[:, place, axis] = np.interp(times, self.time[own], self.xy[own, axis])
            present[:, place] = is_present(times, self.time[own])
        return track, present, np.pad(users, (0, count - len(users)))


def is_present(times: Floats, samples: Floats) -> Bools:
    """Which times lie at a user's samples or between them, but in no gap of ten usual steps."""
    before = samples.searchsorted(times + _INSTANT, side="right") - 1
    steps = np.diff(samples)
    bridged = np.append(steps <= _LONGEST_GAP * (np.median(steps) if steps.size else 0), False)
    present: Bools = (before >= 0) & (bridged[before] | (times - samples[before] <= _INSTANT))
    return present


@allocating_kernel
def correlate(draws: Floats, track: Floats, distance: float) -> None:
    """Make standard normal draws (frames, stations, users) follow Gudmundson's model, in place.

    After a user has walked d metres along `track`, each of its links correlates with its earlier
    self by exp(−d / `distance`).
    """
    for frame in range(1, len(draws)):
        for user in range(draws.shape[2]):
            across = track[frame, user, 0] - track[frame - 1, user, 0]
            along = track[frame, user, 1] - track[frame - 1, user, 1]
            kept = np.exp(-np.sqrt(across * across + along * along) / distance)
            fresh = np.sqrt(1 - kept * kept)
            for station in range(draws.shape[1]):
                earlier = draws[frame - 1, station, user]
                draws[frame, station, user] = kept * earlier + fresh * draws[frame, station, user]
