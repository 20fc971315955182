"""The features of the `local` observation, with which `lookahead` begins too.

All are ratios of times, or counts, so they mean the same in any unit and at any size. The kernels
write raw values, and `squash` then maps each x to x / (1 + |x|).
"""

from typing import Any, NamedTuple

import numpy as np

from femto_gym.compiled.fields import store_fields
from femto_gym.compiled.jit import inlined_as_source
from femto_gym.problem.state import POPULARITY, QUALITY, SEEN, USERS, State

_LARGE = 2.0**25  # squashes to exactly 1 in float32


class Local(NamedTuple):
    """One station's block in the observation `local`.

    Each raw value x appears as x / (1 + |x|), and some are multiplied by a constant first. After
    the last user, all are 0. The user is the one that the next step places, and its best time is
    its shortest service time. The typical time is the mean best time of the users so far. A load is
    the sum of a station's service times. For an objective that is no sum of times, the rise is a
    time that ranks the stations in the same order.
    """

    permitted: float  #: 1 if the mask permits the station.
    known: float  #: 1 if some user so far could use the station.
    slowdown: float  #: The user's time here over its best time, less 1.
    extra_rise: float  #: The rise in the objective beyond the least rise, over the typical time.
    relative_rise: float  #: The same over the least rise.
    load: float  #: The station's load over the mean load.
    headroom: float  #: The highest load, less the load here with this user, over the typical time.
    users: float  #: The station's share of the placed users.
    popularity: float  #: Its share of Σ (best time / time)⁴ over the users so far.
    quality: float  #: The mean of best time / time here, over the users so far.
    user_size: float  #: The user's best time over the typical time.
    progress: float  #: The placed users over the waiting users.
    crowd: float  #: The waiting users per station.
    time: float  #: The user's time here over the typical time.
    excess_load: float  #: The load less the mean load, over the typical time.
    stations: float  #: How many stations are known.


LOCAL_FEATURES = Local._fields


def permitted(features: Any) -> Any:
    """(batch, stations): the action mask, from an array or tensor (batch, stations, features)."""
    return features[:, :, 0] > 0.5


@inlined_as_source
def write_local(state: State, row: int) -> None:
    """Describe the current user and the placed ones. Nothing here reads a later user."""
    current, stations = state.cursor[row], state.load.shape[1]
    time, history = state.time[row, current], state.history[row]
    best = least_rise = np.inf
    peak = total_load = 0.0
    for station in range(stations):
        best = min(best, time[station])
        least_rise = min(least_rise, state.rise[row, station])
        peak = max(peak, state.load[row, station])
        total_load += state.load[row, station]
    known, popularity = 0, 0.0
    for station in range(stations):
        efficiency = best / time[station]
        history[POPULARITY, station] += (efficiency * efficiency) ** 2
        history[QUALITY, station] += efficiency
        popularity += history[POPULARITY, station]
        known += history[QUALITY, station] > 0
    history[SEEN, 0] += best

    per_best, per_seen = 1 / best, 1 / (current + 1)
    per_typical = (current + 1) / history[SEEN, 0]
    per_rise = 1 / max(least_rise, best / state.size[row])
    per_load, mean_load = known / (total_load + best), total_load / known
    per_popularity = known / popularity
    waiting = state.size[row] - current - 1
    progress, crowd = current / (waiting + 1), waiting / (4 * known)
    for station in range(stations):
        placed, extra = state.load[row, station], state.rise[row, station] - least_rise
        features = Local(
            permitted=_LARGE * state.mask[row, station],
            known=_LARGE * (history[QUALITY, station] > 0),
            slowdown=(time[station] - best) * per_best,
            extra_rise=extra * per_typical * 4,
            relative_rise=extra * per_rise * 4,
            load=placed * per_load,
            headroom=(peak - placed - time[station]) * per_typical * 0.5,
            users=history[USERS, station] * per_seen * known,
            popularity=history[POPULARITY, station] * per_popularity,
            quality=history[QUALITY, station] * per_seen * 3,
            user_size=best * per_typical,
            progress=progress,
            crowd=crowd,
            time=time[station] * per_typical * 0.5,
            excess_load=(placed - mean_load) * per_typical * 0.5,
            stations=known * 0.125,
        )
        store_fields(state.features[row, station], 0, features)


@inlined_as_source
def squash(state: State, row: int) -> None:
    """Map every feature into [-1, 1]."""
    features, large = state.features[row], np.float32(_LARGE)
    for station in range(features.shape[0]):
        for feature in range(features.shape[1]):
            value = features[station, feature]
            value = value if value > -large else -large  # NaN becomes -1 too.
            value = value if value < large else large
            features[station, feature] = value / (np.float32(1) + abs(value))
