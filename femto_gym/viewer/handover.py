"""Handovers as text, or as a map of the users beside one user's RSRP with its events."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from femto_gym.arrays import Floats32, Ints
from femto_gym.handover import Events, Signals
from femto_gym.handover.settings import PERIOD
from femto_gym.viewer.canvas import Canvas
from femto_gym.viewer.picture import colour_of
from femto_gym.viewer.queues import of_quota, station_labels
from femto_gym.viewer.station_map import LEFT, RIGHT, draw_stations, has_map, link_ends, new_map

_FAILED = "#d00000"
MARKS: dict[str, dict[str, Any]] = {
    "handover": {"radius": 4.5, "fill": "white", "edge": "black"},
    "ping-pong": {"radius": 4.5, "fill": "#f0e442", "edge": "black", "shape": "square"},
    "handover-failure": {"radius": 5, "edge": _FAILED, "shape": "x"},
    "link-failure": {"radius": 6, "edge": _FAILED, "shape": "+"},
    "recovery": {"radius": 4.5, "fill": "#009e73", "shape": "triangle"},
}
_IDLE, _BUSY = np.array([(255, 255, 255), (213, 60, 0)])
_RECENT = 1.0  # seconds for which the map shows a trail, and marks an event
_MOST_CURVES, _MOST_POINTS, _RANGE_DB, _BAR_WIDTH = 6, 800, 60.0, 30


class Moment(NamedTuple):
    """An episode so far. `cells` is (periods, users), and `load` has each cell's last one."""

    signals: Signals
    cells: Ints
    events: Events
    load: Floats32

    @property
    def time(self) -> float:
        """The seconds that have passed."""
        return min(len(self.cells) * PERIOD, self.signals.duration)

    @property
    def entry(self) -> int:
        """The index of the last tick of the signals that has come."""
        return int(self.time / self.signals.tick + 1e-6)


def headline(moment: Moment) -> str:
    """The time, and the events so far."""
    count = Counter(event.kind for event in moment.events)
    done = count["handover"] + count["ping-pong"]
    failed = count["handover-failure"] + count["link-failure"]
    counts = f"{done} handovers, {count['ping-pong']} ping-pongs, {failed} failures"
    if (quota := moment.signals.quota) is not None and len(moment.cells):
        users = np.bincount(moment.cells[-1] + 1, minlength=len(quota) + 1)[1:]
        counts += f", {(users >= quota).sum()} cells at their quota"
    return f"{moment.time:.1f} s: {counts}"


def describe(moment: Moment) -> str:
    """A line per cell: its load and its users."""
    labels, lines = station_labels(moment.signals, 12), [headline(moment)]
    for cell, label in enumerate(labels if len(moment.cells) else ()):
        bar, users = "#" * round(_BAR_WIDTH * moment.load[cell]), (moment.cells[-1] == cell).sum()
        users = of_quota(moment.signals, cell, users) or users
        lines.append(f"{label:<{max(map(len, labels))}} |{bar:<{_BAR_WIDTH}}| {users} users")
    return "\n".join(lines) + "\n"


def busiest_user(events: Events) -> int:
    """The user with the most kinds of events and, among those, the fewest events."""
    kinds = Counter(user for user, _ in {(event.user, event.kind) for event in events})
    counts = Counter(event.user for event in events)
    return max(sorted(counts), key=lambda user: (kinds[user], -counts[user]), default=0)


def draw(moment: Moment, user: int = 0, whole: Moment | None = None) -> NDArray[np.uint8]:
    """The pixels of an episode so far. The `whole` one fixes the axes, so that frames compare."""
    canvas, box = Canvas(headline(moment)), (LEFT[0], *RIGHT[1:])
    if has_map(moment.signals):
        _draw_map(canvas, moment, user, whole or moment)
        box = (RIGHT[0] - 40, *RIGHT[1:])
    _draw_rsrp(canvas, box, moment, user, whole or moment)
    canvas.legend(MARKS.items(), RIGHT[2] - 490, RIGHT[1] - 11)
    return canvas.pixels()


def _draw_map(canvas: Canvas, moment: Moment, user: int, whole: Moment) -> None:
    signals: Any = moment.signals
    panel = new_map(canvas, signals.station_xy, signals.user_xy[: whole.entry + 1])
    there, xy = signals.active[moment.entry], signals.user_xy[moment.entry]
    since = max(moment.entry - round(_RECENT / signals.tick), 0)
    trails = signals.user_xy[since : moment.entry + 1, there & signals.active[since]]
    panel.lines(trails.transpose(1, 0, 2), "#404040")
    if len(moment.cells):
        served = np.flatnonzero(moment.cells[-1] >= 0)
        ends = link_ends(signals, signals.station_xy, xy[served], moment.cells[-1, served])
        panel.lines(np.stack([xy[served], ends], axis=1), colour_of(0), 0.5, opacity=0.5)
    colours = (_IDLE + (_BUSY - _IDLE) * moment.load[: signals.n_stations, None]).astype(int)
    lit = np.isfinite(signals.rsrp_dbm[moment.entry]).any(axis=1)
    draw_stations(panel, signals, colours, lit)
    panel.marks(xy[there], 1.8, "#0072b2")
    for event in moment.events:
        if event.time > moment.time - _RECENT and event.kind in MARKS.keys() - {"recovery"}:
            small: dict[str, Any] = MARKS[event.kind] | {"radius": 3}
            panel.marks(xy[[event.user]], **small)
    panel.marks(xy[[user]], 9, edge="black")
    panel.label(f"user {user}", *xy[user], size=12, bold=True)
    canvas.swatches({"idle cell": _IDLE, "full cell": _BUSY}, LEFT[0], 41, edge="black")


def _draw_rsrp(canvas: Canvas, box: Any, moment: Moment, user: int, whole: Moment) -> None:
    """Draw the strongest few cells, and under them a wide line along the one that serves."""
    signals, stride = moment.signals, whole.entry // _MOST_POINTS + 1
    every = signals.rsrp_dbm[: whole.entry + 1, :, user]
    best = every.max(axis=1)[np.isfinite(every).any(axis=1)]
    top = best.max(initial=-120.0) + 3
    bottom = max(best.min(initial=top) - 15, top - _RANGE_DB)
    panel = canvas.panel(box, (0, max(whole.time, 1.0)), (bottom, top + 0.08 * (top - bottom)))
    rsrp = np.maximum(every[: moment.entry + 1], bottom - 5)
    times = np.arange(moment.entry + 1) * signals.tick
    own = [event for event in moment.events if event.user == user]
    joins = [event for event in own if event.kind in ("handover", "ping-pong", "recovery")]
    if (had := moment.cells[:, user][moment.cells[:, user] >= 0]).size:
        cells = np.array([*(event.source for event in joins), had[-1]])
        serving = cells[np.searchsorted([event.time for event in joins], times + 1e-9)]
        period = ((times - 1e-9) // PERIOD).astype(int).clip(0, len(moment.cells) - 1)
        level = np.where(
            moment.cells[period, user] < 0, bottom - 5, rsrp[range(len(times)), serving]
        )
        panel.lines([np.column_stack([times, level])[::stride]], "#d0d0d0", 7)
    used = np.bincount(whole.cells[:, user].clip(0), minlength=signals.n_stations)
    shown = np.lexsort((-every.max(axis=0), -used))[:_MOST_CURVES]
    for place, cell in enumerate(shown.tolist()):
        panel.lines([np.column_stack([times, rsrp[:, cell]])[::stride]], colour_of([place]), 1.2)
    for event in own:
        if event.kind in MARKS:
            cell = event.source if "failure" in event.kind or event.target < 0 else event.target
            level = max(np.interp(event.time, times, rsrp[:, cell]), bottom + 1)
            panel.marks([(event.time, level)], **MARKS[event.kind])
    panel.x_axis("time (s)")
    panel.y_axis(f"RSRP of user {user} (dBm)")
    labels = station_labels(signals, 12)
    curves = {labels[cell]: colour_of(place) for place, cell in enumerate(shown)}
    canvas.swatches({"serving": "#d0d0d0"} | curves, box[0] + 4, box[1] + 12)
