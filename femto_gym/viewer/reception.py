"""A picture of a network before any method has run: who hears how well, and where."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from femto_gym.arrays import Floats
from femto_gym.problem.instance import Instance, band_numbers
from femto_gym.viewer.picture import blank
from femto_gym.viewer.queues import station_labels
from femto_gym.viewer.station_map import MOST_LABELS, draw_stations, name_stations


def draw_reception(instance: Instance, sinr_db: Floats | None, title: str) -> Figure:
    """A map of each user's best SINR, or else its best time, beside their distribution.

    Stations are coloured by band. Without positions, the matrix of links stands in for the map.
    """
    figure = blank(title)
    left = figure.add_axes((0.09, 0.12, 0.45, 0.78))
    right = figure.add_axes((0.67, 0.12, 0.31, 0.78))
    best, label = sinr_db, "best SINR (dB)"
    if best is None:
        best, label = 1e3 * instance.best_time, "best service time (ms)"
    if instance.station_xy is None or instance.user_xy is None:
        power = instance.rx_power_dbm
        matrix = 1e3 * instance.service_time if power is None else power
        shown: Any = left.imshow(
            np.ma.masked_invalid(matrix), aspect="auto", interpolation="nearest"
        )
        left.set(xlabel="user", ylabel="station")
        left.locator_params(integer=True, min_n_ticks=1)
        scale = "service time (ms)" if power is None else "received power (dBm)"
    else:
        size = float(np.clip(6000 / instance.n_users, 3, 20))
        low, high = np.percentile(best, (2, 98))
        x, y = instance.user_xy.T
        shown, scale = left.scatter(x, y, s=size, c=best, vmin=low, vmax=high), label
        bands = band_numbers(instance.carrier, instance.n_stations)
        colours = colormaps["Pastel1"](bands % 9)
        everyone = np.ones(instance.n_stations, bool)
        draw_stations(left, instance, instance.station_xy, everyone, colours)
        if instance.n_stations <= MOST_LABELS:
            name_stations(left, instance, instance.station_xy, station_labels(instance, 12))
        left.set(xlabel="x (m)", ylabel="y (m)")
        left.set_aspect("equal", adjustable="datalim")
    figure.colorbar(shown, ax=left, label=scale, pad=0.02)
    right.ecdf(best, color="#0072b2")
    right.set(xlabel=label, ylabel="share of users")
    right.grid(alpha=0.3)
    return figure
