"""The geometry of a hexagonal grid whose neighbouring sites are 1 apart, one of them due north."""

from functools import cache
from typing import Any

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.compiled.jit import allocating_kernel
from femto_gym.compiled.streams import Streams

# For each number of sites, the steps along two neighbouring axes to the next copy of the grid.
SIZES = {7: (2, 1), 19: (3, 2)}

_AXES = np.exp(1j * np.radians(30 + 60 * np.arange(6)))
_HALF_SIDE = np.linspace(0, np.pi / 6, 1025)  # angles from the middle of a side to its corner


def _xy(points: np.ndarray) -> Floats:
    return np.stack([points.real, points.imag], axis=-1)


@cache
def centres(n_sites: int) -> Floats:
    """(sites, 2): the middle one, and then ring after ring."""
    rings = np.concatenate([[0], _AXES, 2 * _AXES, _AXES + np.roll(_AXES, -1)])
    return _xy(rings[:n_sites])


@cache
def shifts(n_sites: int) -> Floats:
    """(6, 2): where the copies lie that surround the grid without a gap."""
    along, beside = SIZES[n_sites]
    return _xy(along * _AXES + beside * np.roll(_AXES, -1))


def in_sector(streams: Streams, azimuth_deg: Floats, inner: float) -> Floats:
    """(streams, points, 2): points spread evenly over the third of a cell around each azimuth.

    They keep `inner` from its centre. Inverting the area, and rejecting nothing, makes every
    stream use as many draws.
    """
    part, share, depth = streams.uniform(3, azimuth_deg.shape[-1]).swapaxes(0, 1)
    area = np.tan(_HALF_SIDE) / 4 - inner**2 * _HALF_SIDE
    aside = np.interp(share * area[-1], area, _HALF_SIDE)
    radius = np.sqrt(inner**2 + depth * (0.25 / np.cos(aside) ** 2 - inner**2))
    # A sector faces one whole side, and the nearer half of each side next to that.
    half = (4 * part).astype(np.int64)
    turn = np.radians(np.take([-60, 0, 0, 60], half)) + np.take([1, -1, 1, -1], half) * aside
    bearing = np.radians(azimuth_deg) + turn
    return np.stack([radius * np.sin(bearing), radius * np.cos(bearing)], axis=-1)


def offsets(station_xy: Floats, user_xy: Floats, wrap_xy: Floats) -> Floats:
    """East, north and distance, (3, draws, stations, users), from each station's nearest copy.

    They have the precision of `user_xy`.
    """
    by_axis = np.array(user_xy.transpose(0, 2, 1), order="C")  # so that the loops vectorise
    copies = tuple(map(tuple, np.vstack([(0, 0), wrap_xy]).astype(user_xy.dtype)))
    return _offsets(np.array(station_xy, user_xy.dtype, order="C"), by_axis, copies)


@allocating_kernel
def _offsets(station_xy: Floats, user_xy: Floats, copies: Any) -> Floats:
    found = np.empty((3, len(user_xy), station_xy.shape[1], user_xy.shape[2]), user_xy.dtype)
    for draw, station in np.ndindex(station_xy.shape[:2]):
        x, y = station_xy[draw, station, 0], station_xy[draw, station, 1]
        for user in range(user_xy.shape[2]):
            across, along = user_xy[draw, 0, user] - x, user_xy[draw, 1, user] - y
            least, right, up = across * across + along * along, across, along
            for copy in copies:
                aside, ahead = across - copy[0], along - copy[1]
                square = aside * aside + ahead * ahead
                if square < least:
                    least, right, up = square, aside, ahead
            found[0, draw, station, user], found[1, draw, station, user] = right, up
            found[2, draw, station, user] = np.sqrt(least)
    return found
