"""What a controller may expect of the files to come. Forks and planners draw from it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.traffic.trace import Trace


class Later(NamedTuple):
    """Files of several futures. Each array has the shape (futures, files)."""

    arrival_time: Floats
    user: Ints  # a column of `Forecast.users`
    bits: Floats


class Forecast(NamedTuple):
    """It does not depend on the files that will really come.

    Attributes:
        users: Only its links count. Each column is a user who may come.
        draw: From a generator, the time now and a shape to the files that arrive next. In a day
            of cell control they fill the rest of the day.
    """

    users: Trace
    draw: Callable[[np.random.Generator, float, tuple[int, int]], Later]


def from_past(past: Trace, count: int, usual_gap: float, end: float | None = None) -> Forecast:
    """Later files are like the first `count` of a trace, in their users, sizes and gaps.

    Args:
        usual_gap: In seconds, while there is no gap to go by.
        end: If given, they arrive at any time up to this one.
    """
    gaps = np.diff(past.arrival_time[:count]) if count > 1 else np.array([usual_gap])

    def draw(rng: np.random.Generator, now: float, shape: tuple[int, int]) -> Later:
        user, sized = rng.integers(count, size=(2, *shape))
        if end is None:
            return Later(now + rng.choice(gaps, shape).cumsum(axis=1), user, past.bits[sized])
        return Later(np.sort(rng.uniform(now, end, shape)), user, past.bits[sized])

    return Forecast(past, draw)
