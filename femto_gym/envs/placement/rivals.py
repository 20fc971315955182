"""The waiting users that compete with the current one for a station."""

from typing import Any, NamedTuple

import numpy as np

from femto_gym.arrays import Floats, Floats32, Ints
from femto_gym.compiled.jit import allocating_kernel, inlined


class Rivals(NamedTuple):
    """What a quota, user data or a utility then adds to `lookahead` alone.

    In both observations, each name of user data follows with two features. `data_NAME` is the
    arcsinh of the user's value. `relative_data_NAME` is the value over its mean size among the
    users so far. If the name ends in `_bps`, it is over the user's equal share of this link's rate.
    """

    faster: Any  #: How many waiting users are faster here than the user.
    behind: Any  #: The user's time here over the shortest time of a waiting user here.
    keener: Any  #: How many waiting users save more time by this station, against their best other.
    keener_per_place: Any  #: Their number over the places left.


@allocating_kernel
def count_rivals(time: Floats, rows: Ints, size: Ints, found: Floats32) -> None:
    """The raw values of `faster`, `behind` and `keener`, into (all rows, users, 3, actions)."""
    for row in rows:
        users, stations = size[row], time.shape[2]
        times, savings = np.empty((stations, users)), np.empty((stations, users))
        for user in range(users):
            best, second = _two_least(time[row, user])
            for station, here in enumerate(time[row, user]):
                times[station, user] = here
                savings[station, user] = (second if here == best else best) - here
        for station in range(stations):
            shortest = np.inf
            for user in range(users - 1, -1, -1):
                here, own = times[station, user], found[row, user]
                own[0, station] = _count_under(times[station, user + 1 :], 1.0, here)
                own[1, station] = here / shortest if shortest < np.inf else 0.0
                saving = savings[station, user]
                own[2, station] = _count_under(savings[station, user + 1 :], -1.0, -saving)
                shortest = min(shortest, here)


@inlined
def _count_under(values: Floats, sign: float, limit: float) -> int:
    count = 0
    for index in range(len(values)):
        count += sign * values[index] < limit
    return count


@inlined
def _two_least(time: Floats) -> tuple[float, float]:
    best = second = np.inf
    for each in time:
        best, second = min(best, each), min(second, max(best, each))
    return best, second
