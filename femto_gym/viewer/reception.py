"""A picture of a network before any method has run: who hears how well, and where."""

from typing import Any

import numpy as np
from matplotlib import colormaps

from femto_gym.arrays import Floats
from femto_gym.problem.instance import Instance, band_numbers
from femto_gym.viewer.canvas import Canvas, Range
from femto_gym.viewer.queues import station_labels
from femto_gym.viewer.station_map import LEFT, draw_matrix, draw_stations, name_stations, new_map

_SCALE, _SHARES = (490, LEFT[1], 504, LEFT[3]), (620, LEFT[1], 940, LEFT[3])


def draw_reception(instance: Instance, sinr_db: Floats | None, title: str) -> Canvas:
    """A map of each user's best SINR, or else its best time, beside their distribution.

    Stations are coloured by band. Without positions, the matrix of links stands in for the map.
    """
    canvas, best, label = Canvas(title), sinr_db, "best SINR (dB)"
    if best is None:
        best, label = 1e3 * instance.best_time, "best service time (ms)"
    if instance.station_xy is None or instance.user_xy is None:
        power = instance.rx_power_dbm
        matrix = 1e3 * instance.service_time if power is None else power
        limits = _limits(matrix, 0)
        scale = "service time (ms)" if power is None else "received power (dBm)"
        draw_matrix(canvas, instance, _coloured(matrix, limits), "user")
    else:
        limits, scale = _limits(best, 2), label
        left = new_map(canvas, instance.station_xy, instance.user_xy)
        radius = float(np.clip(50 / instance.n_users**0.5, 1.3, 3.5))
        left.marks(instance.user_xy, radius, _coloured(best, limits))
        bands = band_numbers(instance.carrier, instance.n_stations)
        draw_stations(left, instance, colormaps["Pastel1"](bands % 9, bytes=True)[:, :3])
        name_stations(left, instance, station_labels(instance, 16))
    key = canvas.panel(_SCALE, (0, 1), limits)
    key.paint(_coloured(np.linspace(*limits[::-1], 256)[:, None], limits))
    key.y_axis(scale)
    ordered = np.sort(best[np.isfinite(best)])
    right = canvas.panel(_SHARES, _limits(ordered, 0), (0, 1))
    shares = np.linspace(0, 1, len(ordered) + 1).repeat(2)[1:-1]
    right.lines([np.column_stack([ordered.repeat(2), shares])], "#0072b2", width=2)
    right.x_axis(label)
    right.y_axis("share of users")
    return canvas


def _limits(values: Floats, percent: float) -> Range:
    """A range that leaves out this share of the values at each end, and is never empty."""
    low, high = np.percentile(values[np.isfinite(values)], (percent, 100 - percent))
    room = 0.02 * (high - low) or 0.1 * abs(high) or 1.0
    return float(low - room), float(high + room)


def _coloured(values: Floats, limits: Range) -> Any:
    """A colour for each value, which is white where that is not finite."""
    share = np.clip((values - limits[0]) / (limits[1] - limits[0]), 0, 1)
    colours = colormaps["viridis"](share, bytes=True)[..., :3]
    return np.where(np.isfinite(values)[..., None], colours, 255)
