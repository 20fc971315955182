"""A picture of recorded signals: one user's RSRP, its serving cell, and rows of handovers."""

from collections.abc import Mapping, Sequence

import numpy as np

from femto_gym.handover import Events, Signals
from femto_gym.viewer.canvas import Canvas
from femto_gym.viewer.handover import MARKS
from femto_gym.viewer.picture import colour_of

_CURVES, _ROWS = (104, 52, 940, 316), (104, 322, 940, 388)
_SERVING, _ABSENT, _STRETCHES = "#b0b0b0", "#f4e4e4", ("#56b4e9", "#0072b2")
_MOST_POINTS, _RANGE_DB = 1600, 70.0


def draw_recording(
    signals: Signals, stretches: Sequence[Sequence[float]], events: Mapping[str, Events], title: str
) -> Canvas:
    """Draw the user that is there longest, above the stretches and each list of events.

    Args:
        stretches: The first and the last second of each.
    """
    canvas, user = Canvas(title), int(signals.active.sum(axis=0).argmax())
    shown = np.s_[:: len(signals.rsrp_dbm) // _MOST_POINTS + 1]
    times = (np.arange(len(signals.rsrp_dbm)) * signals.tick)[shown]
    there = signals.active[shown, user]
    rsrp = np.where(there[:, None], signals.rsrp_dbm[shown, :, user], -np.inf)
    top = rsrp.max(initial=-150.0) + 3
    bottom = max(rsrp[np.isfinite(rsrp)].min(initial=top) - 3, top - _RANGE_DB)
    panel = canvas.panel(_CURVES, (0, signals.duration), (bottom, top))

    def curve(levels: np.ndarray, colour: object, width: float) -> None:
        heard = np.isfinite(levels[:-1] + levels[1:])
        points = np.column_stack([times, levels])
        panel.lines(np.stack([points[:-1], points[1:]], axis=1)[heard], colour, width)

    away = np.flatnonzero(~there[:-1])
    panel.bars([[(times[at], bottom), (times[at + 1], top)] for at in away], _ABSENT)
    if signals.serving is not None:
        cells = signals.serving[shown, user]
        curve(np.where(cells < 0, -np.inf, rsrp[range(len(times)), cells]), _SERVING, 6)
    for cell in range(signals.n_stations):
        curve(rsrp[:, cell], colour_of([cell]), 1.0)
    panel.y_axis(f"RSRP of user {user}, by cell (dBm)")

    rows = canvas.panel(_ROWS, (0, signals.duration), (len(events) + 0.5, -0.5))
    for place, (first, last) in enumerate(stretches):
        rows.bars([[(first, -0.25), (last, 0.25)]], _STRETCHES[place % 2])
    marks = {kind: style for kind, style in MARKS.items() if kind != "recovery"}
    for row, own in enumerate(events.values(), start=1):
        for event in own:
            if event.user == user and event.kind in marks:
                rows.marks([(event.time, row)], **marks[event.kind])
    rows.y_axis("", names=["stretches", *events])
    rows.x_axis("time (s)")
    canvas.swatches({"the log's serving cell": _SERVING, "absent": _ABSENT}, _CURVES[0], 41)
    canvas.legend(marks.items(), _CURVES[2] - 420, 41)
    return canvas
