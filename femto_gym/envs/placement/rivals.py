"""The waiting users that compete with the current one for a station."""

from typing import Any, NamedTuple

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.compiled.jit import allocating_kernel, inlined


class Rivals(NamedTuple):
    """What an own model adds to `lookahead` alone."""

    faster: Any  #: How many waiting users are faster here than the user.
    behind: Any  #: The user's time here over the shortest time of a waiting user here.
    keener: Any  #: How many waiting users save more time by this station, against their best other.
    keener_per_place: Any  #: Their number over the places left.


@allocating_kernel
def count_rivals(time: Floats, cursor: Ints, size: Ints, n_actions: int) -> Floats:
    """(3, rows, actions): the raw values of `faster`, `behind` and `keener`."""
    found = np.zeros((3, len(time), n_actions))
    for row in range(len(time)):
        if cursor[row] == size[row]:
            continue
        own = time[row, cursor[row]]
        own_best, own_second = _two_least(own)
        for other in time[row, cursor[row] + 1 : size[row]]:
            best, second = _two_least(other)
            for station in range(len(own)):
                here, there = own[station], other[station]
                own_saving = (own_second if here == own_best else own_best) - here
                found[0, row, station] += there < here
                found[1, row, station] = max(found[1, row, station], here / there)
                found[2, row, station] += (second if there == best else best) - there > own_saving
    return found


@inlined
def _two_least(time: Floats) -> tuple[float, float]:
    best = second = np.inf
    for each in time:
        best, second = min(best, each), min(second, max(best, each))
    return best, second
