"""Cropping a list, and projecting it onto a plane."""

from collections.abc import Callable, Sequence

import numpy as np

from femto_gym.arrays import Bools, Floats
from femto_gym.errors import InputError
from femto_gym.files.lists.places import Places
from femto_gym.files.notes import log, some


def inside(places: Places, area: Sequence[float] | None) -> Bools:
    """Which rows lie in a box of two corners: lat, lon, lat, lon, or x, y, x, y.

    Between two longitudes it goes the shorter way, which may cross 180°.
    """
    if area is None:
        return np.ones(len(places.points), bool)
    if len(area) != 4 or not np.isfinite(area).all():
        raise InputError("the area needs four numbers: LAT,LON,LAT,LON or X,Y,X,Y")
    order = -1 if places.degrees else 1
    low, high = np.sort(np.reshape(area, (2, 2))[:, ::order], axis=0)
    within = (places.points >= low) & (places.points <= high)
    if places.degrees:
        west, width = low[0], high[0] - low[0]
        if 180 < width < 360:
            west, width = high[0], 360 - width
        within[:, 0] = (places.points[:, 0] - west) % 360 <= width + 1e-12
    kept: Bools = within[:, 0] & within[:, 1]
    if not kept.any():
        low, high = (bound(places.points, axis=0)[::order] for bound in (np.min, np.max))
        raise InputError(
            f"{places.table.source}: no row lies in the area; the rows span "
            f"{low[0]:g},{low[1]:g},{high[0]:g},{high[1]:g}"
        )
    log.info(f"{places.table.source}: {kept.sum()} of {len(kept)} rows lie in the area")
    return kept


def projection(around: Floats) -> Callable[[Floats], Floats]:
    """From longitude and latitude to metres east and north of the middle of some points.

    It is azimuthal equidistant on WGS 84: distances are true to 0.1% within 450 km of the middle.
    """
    from pyproj import Proj

    offset = (around[:, 0] - around[0, 0] + 180) % 360 - 180  # The points may straddle 180°.
    longitude, latitude = around[0, 0] + np.median(offset), np.median(around[:, 1])
    project = Proj(proj="aeqd", lon_0=float(longitude), lat_0=float(latitude), ellps="WGS84")
    return lambda points: np.column_stack(project(points[:, 0].tolist(), points[:, 1].tolist()))


def point_out_outliers(places: Places, xy: Floats, station_xy: Floats) -> None:
    """Warn of rows that lie far outside the bulk of the stations."""
    middle = np.median(station_xy, axis=0)
    usual = np.median(np.hypot(*(station_xy - middle).T))
    distance = np.hypot(*(xy - middle).T)
    far, table = distance > min(max(15 * usual, 2e3), 450e3), places.table
    if far.any():
        log.warning(
            f"{table.source}: {far.sum()} row(s) lie far from the other stations, up to "
            f"{distance.max() / 1e3:,.1f} km: {table.counted} {some(table.lines[far].tolist())}. "
            "Check them, or crop with --area"
        )
