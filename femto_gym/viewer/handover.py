"""Handovers as text, or as a map of the users beside one user's RSRP with its events."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from femto_gym.arrays import Floats32, Ints
from femto_gym.handover import Events, Signals
from femto_gym.handover.settings import PERIOD
from femto_gym.viewer.canvas import Canvas, square_around
from femto_gym.viewer.picture import colour_of
from femto_gym.viewer.queues import short_names
from femto_gym.viewer.station_map import LEFT, RIGHT, draw_stations, link_ends, new_map

_FAILED = "#d00000"
_MARKS: dict[str, dict[str, Any]] = {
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
        return min(len(self.cells) * PERIOD, self.signals.duration)

    @property
    def entry(self) -> int:
        """The last one of the signals that has come."""
        return int(self.time / self.signals.tick + 1e-6)


def headline(moment: Moment) -> str:
    """The time, and the events so far."""
    count = Counter(event.kind for event in moment.events)
    done, failed = (
        count["handover"] + count["ping-pong"],
        sum(count[k] for k in count if "fail" in k),
    )
    return (
        f"{moment.time:.1f} s: {done} handovers, {count['ping-pong']} ping-pongs, {failed} failures"
    )


def describe(moment: Moment) -> str:
    """A line per cell: its load and its users."""
    labels, lines = _labels(moment.signals), [headline(moment)]
    for cell, label in enumerate(labels if len(moment.cells) else ()):
        bar, users = "#" * round(_BAR_WIDTH * moment.load[cell]), (moment.cells[-1] == cell).sum()
        lines.append(f"{label:<{max(map(len, labels))}} |{bar:<{_BAR_WIDTH}}| {users} users")
    return "\n".join(lines) + "\n"


def busiest_user(events: Events) -> int:
    """The one with the most kinds of events, and then with the most events."""
    kinds = Counter(user for user, _ in {(event.user, event.kind) for event in events})
    counts = Counter(event.user for event in events)
    return max(sorted(counts), key=lambda user: (kinds[user], -counts[user]), default=0)


def draw(moment: Moment, user: int = 0, whole: Moment | None = None) -> NDArray[np.uint8]:
    """(height, width, 3). The `whole` episode fixes the axes, so that frames can be compared."""
    canvas, box = Canvas(headline(moment)), (LEFT[0], *RIGHT[1:])
    if moment.signals.station_xy is not None and moment.signals.user_xy is not None:
        _draw_map(canvas, moment, user, whole or moment)
        box = (RIGHT[0] - 40, *RIGHT[1:])
    _draw_rsrp(canvas, box, moment, user, whole or moment)
    canvas.legend(_MARKS.items(), RIGHT[2] - 490, RIGHT[1] - 11)
    return canvas.pixels()


def _labels(signals: Signals) -> list[str]:
    return short_names(signals.station_names or [*map(str, range(signals.n_stations))], 12)


def _draw_map(canvas: Canvas, moment: Moment, user: int, whole: Moment) -> None:
    signals: Any = moment.signals
    seen = signals.user_xy[: whole.entry + 1].reshape(-1, 2)
    panel = new_map(canvas, square_around(np.vstack([signals.station_xy, seen])))
    there, xy = signals.active[moment.entry], signals.user_xy[moment.entry]
    since = max(moment.entry - round(_RECENT / signals.tick), 0)
    trails = signals.user_xy[since : moment.entry + 1, there & signals.active[since]]
    panel.lines(trails.transpose(1, 0, 2), "#404040")
    if len(moment.cells):
        served = np.flatnonzero(moment.cells[-1] >= 0)
        ends = link_ends(signals, signals.station_xy, xy[served], moment.cells[-1, served])
        panel.lines(
            np.stack([xy[served], ends], axis=1), np.array([[0, 114, 178]]), 0.5, opacity=0.5
        )
    colours = (_IDLE + (_BUSY - _IDLE) * moment.load[: signals.n_stations, None]).astype(int)
    lit = np.isfinite(signals.rsrp_dbm[moment.entry]).any(axis=1)
    draw_stations(panel, signals.station_xy, signals.is_macro, signals.azimuth_deg, lit, colours)
    panel.marks(xy[there], 1.8, "#0072b2")
    for event in moment.events:
        if event.time > moment.time - _RECENT and event.kind in _MARKS.keys() - {"recovery"}:
            small: dict[str, Any] = _MARKS[event.kind] | {"radius": 3}
            panel.marks(xy[[event.user]], **small)
    panel.marks(xy[[user]], 9, edge="black")
    panel.label(f"user {user}", *xy[user], size=12, bold=True)
    loads = {"idle cell": _IDLE, "full cell": _BUSY}
    square = {"radius": 4, "edge": "black", "shape": "square"}
    canvas.legend([(name, square | {"fill": fill}) for name, fill in loads.items()], LEFT[0], 41)


def _draw_rsrp(canvas: Canvas, box: Any, moment: Moment, user: int, whole: Moment) -> None:
    """The strongest few cells, and under them a wide line along the one that serves."""
    signals, stride = moment.signals, whole.entry // _MOST_POINTS + 1
    every = signals.rsrp_dbm[: whole.entry + 1, :, user]
    best = every.max(axis=1)[np.isfinite(every).any(axis=1)]
    top = best.max(initial=-120.0) + 3
    bottom = max(best.min(initial=top) - 15, top - _RANGE_DB)
    panel = canvas.panel(box, (0, max(whole.time, 1.0)), (bottom, top + 0.08 * (top - bottom)))
    rsrp, times = (
        np.maximum(every[: moment.entry + 1], bottom - 5),
        np.arange(moment.entry + 1) * signals.tick,
    )
    own = [event for event in moment.events if event.user == user]
    joins = [event for event in own if event.kind in ("handover", "ping-pong", "recovery")]
    permitted = signals.permitted[:, user]
    first = np.where(permitted, every[0], -np.inf).argmax()
    cells = np.array([first, *(event.target for event in joins)])
    serving = cells[np.searchsorted([event.time for event in joins], times + 1e-9)]
    if permitted.any():
        served = np.column_stack([times, rsrp[range(len(times)), serving]])
        panel.lines([served[::stride]], "#d0d0d0", 7)
    used = np.bincount(whole.cells[:, user].clip(0), minlength=signals.n_stations)
    shown = np.lexsort((-every.max(axis=0), -used))[:_MOST_CURVES]
    for place, cell in enumerate(shown.tolist()):
        panel.lines([np.column_stack([times, rsrp[:, cell]])[::stride]], colour_of([place]), 1.2)
    for event in own:
        if event.kind in _MARKS:
            cell = event.source if "failure" in event.kind else event.target
            level = max(np.interp(event.time, times, rsrp[:, cell]), bottom + 1)
            panel.marks([(event.time, level)], **_MARKS[event.kind])
    panel.x_axis("time (s)")
    panel.y_axis(f"RSRP of user {user} (dBm)")
    labels = _labels(signals)
    curves = [
        (labels[cell], {"radius": 4, "fill": colour_of([place])})
        for place, cell in enumerate(shown)
    ]
    canvas.legend([("serving", {"radius": 4, "fill": "#d0d0d0"}), *curves], box[0] + 4, box[1] + 12)
