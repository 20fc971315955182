"""Stations on a map: a triangle for a macro, a square for a small cell, a wedge for a sector.

A `network` is an instance, a trace or signals.
"""

import math
from collections import Counter
from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.problem.instance import Instance
from femto_gym.viewer.canvas import Canvas, Panel, square_around
from femto_gym.viewer.queues import station_labels

MOST_LABELS = 21  # stations

_LETTER_WIDTH = 8  # pixels, roughly

# Where the map and what stands beside it go on a canvas.
LEFT, RIGHT = (84, 52, 420, 388), (548, 52, 940, 388)


def has_map(network: Any) -> bool:
    """Whether the positions of its stations and users are known."""
    return network.station_xy is not None and network.user_xy is not None


def new_map(canvas: Canvas, *places: Floats) -> Panel:
    """Add the left panel as a square map in metres, around these arrays of points."""
    panel = canvas.panel(LEFT, *square_around(*places))
    panel.x_axis("x (m)")
    panel.y_axis("y (m)")
    return panel


def draw_stations(panel: Panel, network: Any, colours: Any, shown: Bools | bool = True) -> None:
    """Draw the stations that are `shown`. `colours` has a row for every station."""
    xy, is_macro = network.station_xy, network.is_macro
    shrink = 1.0 if len(xy) <= MOST_LABELS else 0.55
    azimuth = np.array(network.azimuth_deg or [None] * len(xy), np.float64)
    for tier, shape, radius, reach in ((is_macro, "triangle", 9, 25), (~is_macro, "square", 6, 17)):
        plain, sectors = shown & tier & np.isnan(azimuth), shown & tier & ~np.isnan(azimuth)
        panel.marks(xy[plain], radius * shrink, colours[plain], "black", shape)
        panel.wedges(xy[sectors], azimuth[sectors], reach * shrink, colours[sectors])


def name_stations(panel: Panel, network: Any, labels: list[str]) -> None:
    """Write each name beside its station, where a sector points, or under a neighbour's."""
    written: Counter[tuple[float, float, float | None]] = Counter()
    for station, (x, y) in enumerate(network.station_xy if len(labels) <= MOST_LABELS else ()):
        azimuth = network.azimuth_deg[station] if network.azimuth_deg else None
        label = labels[station].removesuffix(" (macro)")
        fits = panel.place(x, y)[0] + _LETTER_WIDTH * (len(label) + 1) < LEFT[2]
        right, up, align = (8.0, 13.0, 0.0) if fits else (-8.0, 13.0, 1.0)
        if azimuth is not None:
            east, north = math.sin(math.radians(azimuth)), math.cos(math.radians(azimuth))
            right, up, align = 29 * east, 34 * north, 0 if east > 0.3 else 1 if east < -0.3 else 0.5
        up -= 14 * written[x, y, azimuth]
        panel.label(label, x, y, (right, up), align, size=12, bold=True)
        written[x, y, azimuth] += 1


def draw_matrix(canvas: Canvas, instance: Instance, colours: Floats, title: str) -> Panel:
    """Add the left panel with a colour for each link. It stands in for the map."""
    panel = canvas.panel(LEFT, (-0.5, instance.n_users - 0.5), (instance.n_stations - 0.5, -0.5))
    panel.paint(colours)
    panel.x_axis(title, whole=True)
    named = instance.station_names is not None and instance.n_stations <= MOST_LABELS
    panel.y_axis("station", whole=True, names=station_labels(instance, 6) if named else None)
    return panel


def link_ends(network: Any, station_xy: Floats, user_xy: Floats, stations: Ints) -> Floats:
    """Where each user's station is, or its nearest copy in a network that wraps around."""
    shifts = np.vstack([(0.0, 0.0), *([] if network.wrap_xy is None else network.wrap_xy)])
    copies = station_xy[stations, None] + shifts
    nearest = np.linalg.norm(copies - user_xy[:, None], axis=2).argmin(axis=1)
    ends: Floats = copies[np.arange(len(copies)), nearest]
    return ends


def draw_queues(
    canvas: Canvas,
    labels: list[str],
    title: str,
    station: Ints,
    spans: Floats,
    colours: Any,
    longest: float | None,
) -> Panel:
    """Add the right panel: a row per station, with a block for each of `spans` (blocks, 2)."""
    reach = 1.03 * (longest or spans.max(initial=0.0) or 1.0)
    panel = canvas.panel(RIGHT, (0, reach), (len(labels) - 0.5, -0.5))
    rows = station[:, None] + np.array([-0.38, 0.38])
    panel.bars(np.stack([spans, rows], axis=2), colours, parted=True)
    panel.x_axis(title)
    few = len(labels) <= MOST_LABELS
    panel.y_axis("" if few else "station", whole=True, names=labels if few else None)
    return panel
