"""The features that a moving network adds to each station's block."""

from typing import NamedTuple

import numpy as np

from femto_gym.arrays import Floats, Floats32, Ints
from femto_gym.compiled.fields import store_fields
from femto_gym.compiled.jit import allocating_kernel


class Mobile(NamedTuple):
    """What a moving network adds to each station's block. They lie from -1 to 1 as they are."""

    serving: float  #: 1 for the user's present station.
    plain_slowdown: float  #: 1 − best time / time here, without the handover time.
    trend: float  #: (t − t′) / (t + t′), for the time t here now and t′ a frame ago.
    interruption: float  #: h / (h + best time) for the handover time h, if the user has a station.


MOBILE_FEATURES = Mobile._fields


@allocating_kernel
def with_mobile(
    static: Floats32,
    plain: Floats,
    earlier: Floats,
    serving: Ints,
    order: Ints,
    cursor: Ints,
    size: Ints,
    handover_time: float,
) -> Floats32:
    """Blocks of features: each station's static features, then the current user's mobile ones.

    `plain` and `earlier` are the times without handovers, now and a frame ago.
    """
    count, stations, first = static.shape
    out = np.zeros((count, stations, first + len(MOBILE_FEATURES)), np.float32)
    for row in range(len(out)):
        if cursor[row] == size[row]:
            continue
        user, best = order[row, cursor[row]], np.inf
        for station in range(stations):
            best = min(best, plain[row, station, user])
            for feature in range(first):
                out[row, station, feature] = static[row, station, feature]
        attached = serving[row, user] >= 0
        for station in range(stations):
            now, before = plain[row, station, user], earlier[row, station, user]
            features = Mobile(
                serving=serving[row, user] == station,
                plain_slowdown=1 - best / now,
                trend=(now - before) / (now + before) if max(now, before) < np.inf else 0.0,
                interruption=handover_time / (handover_time + best) if attached else 0.0,
            )
            store_fields(out[row, station], first, features)
    return out
