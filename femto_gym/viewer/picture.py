"""The `rgb_array` rendering: a map of links beside each station's schedule."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from femto_gym.arrays import Bools, Floats, Ints
from femto_gym.problem.instance import Instance
from femto_gym.viewer import station_map
from femto_gym.viewer.canvas import Canvas, rgb
from femto_gym.viewer.queues import headline, of_quota, queues, station_labels

# Okabe and Ito's colours for colour-blind readers, and a few more.
_COLOURS = rgb(
    *("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"),
    *("#56b4e9", "#7a5c00", "#5d3a9b", "#8fb339", "#444444"),
)
_WAITING = "#a0a0a0"

_REFUSED: dict[str, Any] = {"radius": 4.1, "edge": "#c00000", "shape": "x"}
_MARKS: dict[str, dict[str, Any]] = {
    "off": {"radius": 5, "edge": "black", "shape": "x"},
    "handover": {"radius": 6.5, "edge": "black"},
    "idle or uncovered": {"radius": 3, "edge": _WAITING, "shape": "+"},
}


@dataclass(frozen=True)
class Motion:
    """What a frame of a moving network adds to the picture.

    Attributes:
        off: (stations,): which are switched off.
        handed_over: (users,): who changed station in this frame.
        trails: (users, frames, 2): recent positions.
        others_xy: (others, 2): users that are idle or have no coverage.
        everywhere: (points, 2): all places of the episode, which the map must show.
    """

    caption: str
    off: Bools
    handed_over: Bools
    trails: Floats
    others_xy: Floats
    everywhere: Floats


def draw(
    instance: Instance,
    assignment: Ints,
    *,
    title: str = "",
    longest_ms: float | None = None,
    motion: Motion | None = None,
    refused: Bools | None = None,
) -> Canvas:
    """The picture of an assignment, in which -1 marks a user that waits or is `refused`.

    `longest_ms` fixes the time axis, so that pictures can be compared.
    """
    by_station = queues(instance, assignment)
    refused = np.zeros(instance.n_users, bool) if refused is None else refused
    parts = (title, motion.caption if motion else "", headline(instance, by_station, refused))
    canvas = Canvas(": ".join(filter(None, parts)))
    if station_map.has_map(instance):
        _draw_map(canvas, instance, assignment, refused, motion)
    else:
        _draw_links(canvas, instance, assignment, refused)
    if refused.any():
        canvas.legend([("refused", _REFUSED)], station_map.LEFT[2] - 16, station_map.LEFT[1] - 11)
    _draw_schedule(canvas, instance, by_station, longest_ms, motion)
    return canvas


def colour_of(stations: Any) -> Any:
    """Red, green and blue for each of these numbers."""
    return _COLOURS[np.asarray(stations) % len(_COLOURS)]


def _draw_map(
    canvas: Canvas, instance: Any, assignment: Ints, refused: Bools, motion: Motion | None
) -> None:
    station_xy, user_xy = instance.station_xy, instance.user_xy
    placed, few = assignment >= 0, instance.n_stations <= station_map.MOST_LABELS
    panel = station_map.new_map(canvas, station_xy, motion.everywhere if motion else user_xy)
    colours, radius = colour_of(assignment[placed]), 3.2 if few else 1.8
    if motion is not None:
        panel.lines(motion.trails, "#999999")
    ends = station_map.link_ends(instance, station_xy, user_xy[placed], assignment[placed])
    panel.lines(np.stack([user_xy[placed], ends], axis=1), colours, 1 if few else 0.5, opacity=0.6)
    panel.marks(user_xy[~placed & ~refused], radius, edge=_WAITING)
    panel.marks(user_xy[refused], **_REFUSED)
    panel.marks(user_xy[placed], radius, colours)
    faces = colour_of(range(instance.n_stations))
    station_map.draw_stations(panel, instance, faces, ~motion.off if motion else True)
    station_map.name_stations(panel, instance, station_labels(instance, 10))
    if motion is not None:
        marked = (station_xy[motion.off], user_xy[motion.handed_over], motion.others_xy)
        for points, style in zip(marked, _MARKS.values(), strict=True):
            panel.marks(points, **style)
        canvas.legend(_MARKS.items(), station_map.LEFT[0] + 30, station_map.LEFT[1] - 11)


def _draw_links(canvas: Canvas, instance: Instance, assignment: Ints, refused: Bools) -> None:
    greys = 255 * (1 - instance.best_time / instance.service_time / 2)
    panel = station_map.draw_matrix(canvas, instance, greys, "user (darker links are faster)")
    users = np.flatnonzero(assignment >= 0)
    radius = float(np.clip(24 / instance.n_users**0.5, 1.2, 4))
    panel.marks(np.column_stack([users, assignment[users]]), radius, colour_of(assignment[users]))
    best = np.column_stack([np.arange(instance.n_users), instance.service_time.argmin(axis=0)])
    panel.marks(best[refused], **_REFUSED)


def _draw_schedule(
    canvas: Canvas,
    instance: Instance,
    by_station: list[tuple[Ints, Floats]],
    longest_ms: float | None,
    motion: Motion | None,
) -> None:
    labels = station_labels(instance, 14 if instance.quota is None else 7)
    for off in np.flatnonzero(motion.off) if motion else ():
        labels[off] += " (off)"
    for row, (users, _) in enumerate(by_station):
        if count := of_quota(instance, row, len(users)):
            labels[row] = f"{labels[row].replace(' (macro)', '')}: {count}"
    station = np.repeat(np.arange(len(labels)), [len(finish) for _, finish in by_station])
    finish = np.concatenate([finish for _, finish in by_station])
    start = np.where(np.diff(station, prepend=-1) == 0, np.roll(finish, 1), 0.0)
    title, spans = "time (ms); a block per user, shortest first", np.column_stack([start, finish])
    colours = colour_of(station)
    panel = station_map.draw_queues(canvas, labels, title, station, spans, colours, longest_ms)
    if finish.size:
        panel.dashed((finish.max(), -0.5), (finish.max(), len(labels) - 0.5))
