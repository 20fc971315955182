"""The `rgb_array` rendering: a map of links beside each station's schedule."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from numpy.typing import NDArray

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.problem.instance import Instance
from femto_gym.viewer.queues import headline, queues, station_labels
from femto_gym.viewer.station_map import MOST_LABELS, draw_stations, link_ends, name_stations

# Okabe and Ito's colours for colour-blind readers, and a few more.
_COLOURS = to_rgba_array(
    [
        *("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"),
        *("#56b4e9", "#7a5c00", "#5d3a9b", "#8fb339", "#444444"),
    ]
)
_WAITING = "#b0b0b0"


@dataclass(frozen=True)
class Motion:
    """What a frame of a moving network adds to the picture.

    Attributes:
        off: (stations,): which are switched off.
        handed_over: (users,): who changed station in this frame.
        trails: (users, frames, 2): recent positions.
        others_xy: (others, 2): users that are idle or have no coverage.
        reach: The map shows the square from -reach to reach around `centre`.
    """

    caption: str
    off: Bools
    handed_over: Bools
    trails: Floats
    others_xy: Floats
    centre: Floats
    reach: float


def draw(
    instance: Instance,
    assignment: Ints,
    *,
    title: str = "",
    longest_ms: float | None = None,
    motion: Motion | None = None,
) -> Figure:
    """The picture of an assignment, in which -1 marks a waiting user.

    `longest_ms` fixes the time axis, so that pictures can be compared.
    """
    by_station = queues(instance, assignment)
    parts = (title, motion.caption if motion else "", headline(instance, by_station))
    figure = blank(": ".join(filter(None, parts)))
    left, right = (
        figure.add_axes((0.09, 0.12, 0.35, 0.76)),
        figure.add_axes((0.57, 0.12, 0.41, 0.76)),
    )
    if instance.station_xy is None or instance.user_xy is None:
        _draw_links(left, instance, assignment)
    else:
        _draw_map(left, instance, assignment, instance.station_xy, instance.user_xy, motion)
    _draw_schedule(right, instance, by_station, longest_ms, motion)
    return figure


def blank(title: str) -> Figure:
    """A figure of the pictures' size, with only a title."""
    figure = Figure(figsize=(9.6, 4.4), dpi=100)
    FigureCanvasAgg(figure)
    figure.suptitle(title, fontsize=10, parse_math=False)
    return figure


def pixels(figure: Figure) -> NDArray[np.uint8]:
    """(height, width, 3)."""
    canvas: Any = figure.canvas
    canvas.draw()
    return np.array(canvas.buffer_rgba())[:, :, :3].copy()


def _colour(stations: Any) -> Any:
    return _COLOURS[np.asarray(stations) % len(_COLOURS)]


def _dots(axes: Axes, points: Floats, **style: Any) -> None:
    axes.scatter(points[:, 0], points[:, 1], **style)


def _draw_map(
    axes: Axes,
    instance: Instance,
    assignment: Ints,
    station_xy: Floats,
    user_xy: Floats,
    motion: Motion | None,
) -> None:
    placed, stations = assignment >= 0, np.arange(instance.n_stations)
    shrink = 1.0 if instance.n_stations <= MOST_LABELS else 0.3
    ends = link_ends(instance, station_xy, user_xy[placed], assignment[placed])
    links = np.stack([user_xy[placed], ends], axis=1)
    colours = _colour(assignment[placed])
    lines = LineCollection(list(links), colors=colours, linewidths=0.8 * shrink**0.5, alpha=0.6)
    axes.add_collection(lines, autolim=False)
    _dots(axes, user_xy[~placed], s=14 * shrink, facecolors="none", edgecolors=_WAITING)
    _dots(axes, user_xy[placed], s=14 * shrink, c=colours, zorder=2)
    on = np.ones(instance.n_stations, bool) if motion is None else ~motion.off
    draw_stations(axes, instance, station_xy, on, _colour(stations))
    if instance.n_stations <= MOST_LABELS:
        labels = [label.removesuffix(" (macro)") for label in station_labels(instance, 10)]
        name_stations(axes, instance, station_xy, labels)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    if motion is None:
        axes.set_aspect("equal", adjustable="datalim")
        return
    axes.add_collection(
        LineCollection(list(motion.trails), colors="#999", linewidths=0.7, zorder=0)
    )
    _dots(axes, station_xy[~on], s=90, c="k", marker="x", zorder=3, label="off")
    moved = user_xy[motion.handed_over]
    _dots(axes, moved, s=90, facecolors="none", ec="k", zorder=4, label="handover")
    _dots(axes, motion.others_xy, s=12, c=_WAITING, marker="+", label="idle or uncovered")
    axes.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 0.99),
        ncols=3,
        fontsize=7,
        frameon=False,
        handletextpad=0,
    )
    (x, y), reach = motion.centre, motion.reach
    axes.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach), aspect="equal")


def _draw_links(axes: Axes, instance: Instance, assignment: Ints) -> None:
    """With no positions, the matrix stands in for the map."""
    speed = instance.best_time / instance.service_time
    axes.imshow(speed, cmap="Greys", vmin=0, vmax=2, aspect="auto", interpolation="nearest")
    placed = np.flatnonzero(assignment >= 0)
    size = float(np.clip(1200 / instance.n_users, 3, 30))
    axes.scatter(placed, assignment[placed], s=size, c=_colour(assignment[placed]))
    axes.set(xlabel="user (darker links are faster)", ylabel="station")
    axes.locator_params(integer=True, min_n_ticks=1)


def _draw_schedule(
    axes: Axes,
    instance: Instance,
    by_station: list[tuple[Ints, Floats]],
    longest_ms: float | None,
    motion: Motion | None,
) -> None:
    few = instance.n_stations <= MOST_LABELS
    peak = 0.0
    for station, (_, finish) in enumerate(by_station):
        if finish.size:
            start = np.r_[0.0, finish[:-1]]
            axes.broken_barh(
                list(zip(start, finish - start, strict=True)),
                (station - 0.38, 0.76),
                facecolors=_colour(station),
                edgecolors="white",
                linewidth=0.7 if few and finish.size < 100 else 0.1,
            )
            peak = max(peak, finish[-1])
    if peak:
        axes.axvline(peak, color="k", linestyle="--", linewidth=0.8)
    axes.set_xlim(0, 1.03 * (longest_ms or peak or 1.0))
    axes.set_ylim(instance.n_stations - 0.5, -0.5)
    axes.set_xlabel("time (ms); a block per user, shortest first")
    if not few:
        axes.set_ylabel("station")
        return
    labels = station_labels(instance, 14)
    if motion is not None:
        labels = [
            f"{label} (off)" if off else label
            for label, off in zip(labels, motion.off, strict=True)
        ]
    axes.set_yticks(range(instance.n_stations), labels, parse_math=False, fontsize=9)
