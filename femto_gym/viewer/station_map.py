"""Stations on a map: a triangle for a macro, a square for a small cell, a wedge for a sector."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.problem.instance import Instance

MOST_LABELS = 20  # stations

_WEDGE_DEG = 65


def draw_stations(axes: Axes, instance: Instance, xy: Floats, shown: Bools, colours: Any) -> None:
    """`colours` has a row for every station."""
    few = instance.n_stations <= MOST_LABELS
    shrink = 1.0 if few else 0.3
    azimuth = np.array(instance.azimuth_deg or [None] * instance.n_stations, np.float64)
    plain = shown & np.isnan(azimuth)
    style: Any = {"ec": "k", "zorder": 3} | ({} if few else {"lw": 0.6})
    for tier, marker, size in ((instance.is_macro, "^", 170), (~instance.is_macro, "s", 70)):
        x, y = xy[plain & tier].T
        axes.scatter(x, y, s=size * shrink, c=colours[plain & tier], marker=marker, **style)
    sectors = np.flatnonzero(shown & ~plain)
    if sectors.size:
        sizes = np.where(instance.is_macro[sectors], 1300, 600) * shrink
        wedges = axes.scatter(xy[sectors, 0], xy[sectors, 1], s=sizes, c=colours[sectors], **style)
        wedges.set_paths([_wedge(angle) for angle in azimuth[sectors]])


def _wedge(azimuth_deg: float) -> Path:
    middle = 90 - azimuth_deg
    wedge = Path.wedge(middle - _WEDGE_DEG / 2, middle + _WEDGE_DEG / 2)
    return wedge.transformed(Affine2D().scale(0.5))  # A marker is 1 wide.


def name_stations(axes: Axes, instance: Instance, xy: Floats, labels: list[str]) -> None:
    """Write each name beside its station, where a sector points, or under a neighbour's."""
    taken: dict[tuple[float, float, float | None], int] = {}
    for station, (x, y) in enumerate(xy):
        azimuth = instance.azimuth_deg[station] if instance.azimuth_deg else None
        line = taken[x, y, azimuth] = taken.get((x, y, azimuth), -1) + 1
        place: Any = {"xytext": (6, 6 - 10 * line)}
        if azimuth is not None:
            east, north = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
            side = "left" if east > 0.3 else "right" if east < -0.3 else "center"
            place = {"xytext": (21 * east, 25 * north - 10 * line), "ha": side, "va": "center"}
        style: Any = {"fontsize": 9, "weight": "bold", "parse_math": False}
        axes.annotate(labels[station], (x, y), textcoords="offset points", **place, **style)


def link_ends(instance: Instance, station_xy: Floats, user_xy: Floats, stations: Ints) -> Floats:
    """(users, 2): each user's station, or its nearest copy in a network that wraps around."""
    shifts = np.vstack([(0.0, 0.0), *([] if instance.wrap_xy is None else instance.wrap_xy)])
    copies = station_xy[stations, None] + shifts
    nearest = np.linalg.norm(copies - user_xy[:, None], axis=2).argmin(axis=1)
    ends: Floats = copies[np.arange(len(copies)), nearest]
    return ends
