"""Normal draws for every link that a key decides: maps over the ground, and noise over time.

Both copy runs of one fixed list of draws from random places, which is ten times as quick as drawing
each number.
"""

import math
from functools import cache

import numpy as np

from femto_gym.arrays import Floats, Floats32, Keys
from femto_gym.compiled.jit import allocating_kernel, inlined
from femto_gym.compiled.streams import Streams, episode_keys, next_uniform

_ROWS = 2**14  # the places at which a run can begin
_REACH = 1.03  # in steps of the lattice, at which the spline's correlation has fallen to 1/e


def normal_maps(
    key: int, track: Floats, stations: int, distance: float, correlation: float = 0.0
) -> Floats32:
    """(frames, stations, users): each station's standard normal map at (frames, users, 2).

    A map is a quadratic spline over a lattice of independent draws. Two places d apart correlate by
    about exp(−(d / `distance`)²), and two stations at one place by `correlation`.
    """
    hashed, places = Streams(np.array([key], np.uint64)).states[0], track * (_REACH / distance)
    return _interpolate(hashed, places, _normals(_ROWS + stations), correlation)


def normal_rows(key: int, frames: range, users: int, stations: int) -> Floats32:
    """(frames, users, stations): independent draws. A frame's do not depend on the other frames."""
    keys = episode_keys(np.full(len(frames), key, np.uint64), np.array(frames, np.uint64))
    rows = (Streams(keys).uniform(users) * _ROWS).astype(np.int64)
    runs = np.lib.stride_tricks.sliding_window_view(_normals(_ROWS + stations), stations)
    found: Floats32 = runs[rows]
    return found


@cache
def _normals(count: int) -> Floats32:
    return np.asarray(Streams(np.zeros(1, np.uint64)).normal(count)[0], np.float32)


@inlined
def _knots(place: float) -> tuple[int, tuple[float, float, float]]:
    """The first of the three nearest knots on an axis, and weights whose squares sum to 1."""
    first = math.floor(place)
    part = place - first
    left, middle, right = (1 - part) ** 2, 1 + 2 * part * (1 - part), part**2
    scale = 1 / math.sqrt(left**2 + middle**2 + right**2)
    return first, (scale * left, scale * middle, scale * right)


@inlined
def _row(state: Keys, knot: np.uint64, up: int) -> np.uint64:
    """Where the draws begin of the knot so many above another. `state` is room for one stream."""
    state[0] = knot + np.uint64(up)
    return np.uint64(next_uniform(state, 0) * _ROWS)


@allocating_kernel
def _interpolate(key: np.uint64, places: Floats, normals: Floats32, correlation: float) -> Floats32:
    """The stations' maps are each a mix of an own one and the last, which all share."""
    stations, state = len(normals) - _ROWS, np.empty(1, np.uint64)
    maps, sums = (
        np.empty((len(places), stations, places.shape[1]), np.float32),
        normals[: stations + 1].copy(),
    )
    for frame, user in np.ndindex(places.shape[:2]):
        (x, across), (y, along) = _knots(places[frame, user, 0]), _knots(places[frame, user, 1])
        sums[:] = 0
        for right in range(3):
            knot, weight = key + np.uint64((x + right << 32) + y), across[right]
            low, middle, high = _row(state, knot, 0), _row(state, knot, 1), _row(state, knot, 2)
            for station in range(np.uint64(stations + 1)):
                total = sums[station] + np.float32(weight * along[0]) * normals[low + station]
                total += np.float32(weight * along[1]) * normals[middle + station]
                sums[station] = total + np.float32(weight * along[2]) * normals[high + station]
        shared, own = math.sqrt(correlation) * sums[stations], math.sqrt(1 - correlation)
        for station in range(stations):
            maps[frame, station, user] = shared + own * sums[station]
    return maps
