"""The ground that a list of stations covers, as rectangles to draw users from."""

from functools import lru_cache

import numpy as np

from femto_gym.arrays import Floats, Ints
from femto_gym.compiled.streams import Streams

_LONE_SITE_MARGIN = 100.0  # metres
_TILES_PER_REACH = 4
_WIDEST_REACH = 6  # times the median, so that a few strong stations cannot make too many tiles


def covered_ground(station_xy: Floats, reach: Floats) -> Floats:
    """(rectangles, 4): corner and size. `reach` is how far each station covers, in metres.

    Stations whose coverage touches form a group. Its ground is the box around it, widened by a
    twentieth, less what none of them reaches.
    """
    return _covered_ground(np.column_stack([station_xy, reach]).astype(np.float64).tobytes())


@lru_cache(maxsize=4)  # A scenario that is resized for every episode keeps its stations.
def _covered_ground(stations: bytes) -> Floats:
    table = np.frombuffer(stations).reshape(-1, 3)
    station_xy, reach = table[:, :2], table[:, 2]
    reach = np.minimum(reach, _WIDEST_REACH * np.median(reach))
    side = float(np.median(reach)) / _TILES_PER_REACH
    masts = np.unique(np.column_stack([station_xy, reach]), axis=0)
    group_of = _groups(masts[:, :2], masts[:, 2])
    order = group_of.argsort(kind="stable")
    groups = np.split(masts[order], np.flatnonzero(np.diff(group_of[order])) + 1)
    return np.vstack([_ground_of(group[:, :2], group[:, 2], side) for group in groups])


def _groups(xy: Floats, reach: Floats) -> Ints:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    # One station per small square stands for the others there, which keeps the pairs few.
    squares = np.floor(xy / (np.median(reach) / 2))
    order = np.argsort(-reach, kind="stable")
    _, first, square_of = np.unique(squares[order], axis=0, return_index=True, return_inverse=True)
    xy, reach = xy[order[first]], reach[order[first]]
    one, other = KDTree(xy).query_pairs(2 * reach.max(), output_type="ndarray").T
    touch = np.hypot(*(xy[one] - xy[other]).T) <= reach[one] + reach[other]
    graph = coo_array((touch[touch], (one[touch], other[touch])), shape=(len(xy), len(xy)))
    groups = np.empty(len(order), np.int64)
    groups[order] = connected_components(graph, directed=False)[1][square_of.ravel()]
    return groups


def _ground_of(xy: Floats, reach: Floats, side: float) -> Floats:
    span = np.ptp(xy, axis=0)
    margin = span.max() / 20 or _LONE_SITE_MARGIN
    corner, size = xy.min(axis=0) - margin, span + 2 * margin
    counts = np.ceil(size / side).astype(np.int64)
    tile = size / counts
    covered = []
    for centre, far in zip(xy - corner, reach, strict=True):
        low = np.maximum((centre - far) // tile, 0).astype(np.int64)
        high = np.minimum((centre + far) // tile + 1, counts).astype(np.int64)
        across, along = np.arange(low[0], high[0])[:, None], np.arange(low[1], high[1])
        distance = np.hypot(
            (across + 0.5) * tile[0] - centre[0], (along + 0.5) * tile[1] - centre[1]
        )
        covered.append((across * counts[1] + along)[distance <= max(far, side)])
    tiles = np.unique(np.concatenate(covered))
    if len(tiles) == counts.prod():
        return np.concatenate([corner, size])[None]
    corners = corner + np.column_stack(np.divmod(tiles, counts[1])) * tile
    return np.hstack([corners, np.broadcast_to(tile, corners.shape)])


def uniform_on(ground: Floats, streams: Streams, count: int) -> Floats:
    """(streams, count, 2): points spread evenly over the rectangles."""
    if len(ground) > 1:
        area = (ground[:, 2] * ground[:, 3]).cumsum()
        ground = ground[area[:-1].searchsorted(streams.uniform(count) * area[-1], side="right")]
    points: Floats = ground[..., :2] + streams.uniform(count, 2) * ground[..., 2:]
    return points
