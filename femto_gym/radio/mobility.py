"""How users move, and how their channels follow."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.compiled.jit import compiled
from femto_gym.errors import check_number

# Given start positions (users, 2), times (frames,) from 0, a function that draws a new place
# (users, 2) for everyone from the scenario, and a generator: the positions (frames, users, 2).
Mobility = Callable[[Floats, Floats, Callable[[], Floats], np.random.Generator], Floats]


@dataclass(frozen=True)
class RandomWaypoint:
    """Each user walks straight to a new place, at a speed drawn per leg, pauses, and goes on.

    Speeds are in m/s and the pause in seconds. A `max_speed` of 0 keeps everyone still.
    """

    min_speed: float = 0.5
    max_speed: float = 1.5
    pause: float = 0.0

    def __post_init__(self) -> None:
        check_number("min_speed", self.min_speed, low=0)
        check_number("max_speed", self.max_speed, low=self.min_speed)
        check_number("pause", self.pause, low=0)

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


@compiled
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
