"""A day under cell control as text, or as a map of the cells beside the day so far."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from femto_gym.arrays import Bools, Floats
from femto_gym.traffic.periods import Periods
from femto_gym.traffic.trace import Trace
from femto_gym.viewer.canvas import Canvas
from femto_gym.viewer.queues import station_labels
from femto_gym.viewer.station_map import RIGHT, draw_stations, has_map, name_stations, new_map

_ASLEEP, _IDLE, _BUSY = np.array([(40, 60, 110), (255, 240, 215), (213, 60, 0)])
_LATENCY, _POWER, _USER = "#0072b2", "#009e73", "#b0b0b0"
_MOST_LABELS, _MOST_DOTS = 12, 400
_BAR_WIDTH, _LONGEST_NAME = 30, 14
_LEFT, _RIGHT = RIGHT[0], RIGHT[2]  # of the day's panels


def headline(periods: Periods) -> str:
    """The time of day, and the last period's figures."""
    minutes = round(24 * 60 * len(periods.files) / periods.n_periods)
    text = f"{minutes // 60:02}:{minutes % 60:02}"
    if len(periods.files):
        text += f", {periods.files[-1]} files, {periods.power_w[-1].sum():,.0f} W"
        text += f", {periods.asleep[-1].sum()} asleep"
        if not np.isnan(periods.latency[-1]):
            text += f", mean latency {1e3 * periods.latency[-1]:,.1f} ms"
    return text


def describe(trace: Trace, periods: Periods) -> str:
    """A line per cell: its utilisation in the last period, its offset and its power."""
    labels, lines = station_labels(trace, _LONGEST_NAME), [headline(periods)]
    for cell, label in enumerate(labels if len(periods.files) else ()):
        bar = "#" * round(_BAR_WIDTH * min(periods.utilisation[-1, cell], 1))
        state = "asleep" if periods.asleep[-1, cell] else f"{periods.offset_db[-1, cell]:+g} dB"
        lines.append(
            f"{label:<{max(map(len, labels))}} |{bar:<{_BAR_WIDTH}}| {state:>8} "
            f"{periods.power_w[-1, cell]:6.0f} W"
        )
    return "\n".join(lines) + "\n"


def draw(trace: Trace, periods: Periods, whole: Periods | None = None) -> NDArray[np.uint8]:
    """The pixels of a day so far. The `whole` day fixes the axes, so that frames compare."""
    canvas, whole = Canvas(headline(periods)), whole or periods
    left = _LEFT if has_map(trace) else 150
    if has_map(trace):
        _draw_map(canvas, trace, periods)
    _draw_cells(canvas, trace, periods, left)
    hours = 24 / periods.n_periods * (np.arange(len(periods.files))[:, None] + (0, 1))
    for top, unit, colour, shown, all_day in (
        (232, "ms", _LATENCY, 1e3 * periods.latency, 1e3 * whole.latency),
        (317, "W", _POWER, periods.power_w.sum(axis=1), whole.power_w.sum(axis=1)),
    ):
        highest = 1.08 * np.nan_to_num(all_day).max(initial=0.0) or 1.0
        panel = canvas.panel((left, top, _RIGHT, top + 73), (0, 24), (0, highest))
        panel.bars(np.stack([hours, np.nan_to_num(shown)[:, None] * (0, 1)], axis=2), colour)
        panel.y_axis(unit, most=4)
    panel.x_axis("hour")
    kinds = {"asleep": _ASLEEP, "idle": _IDLE, "busy": _BUSY, "latency": _LATENCY, "power": _POWER}
    canvas.swatches(kinds, left, 42)
    return canvas.pixels()


def _colours(asleep: Bools, utilisation: Floats) -> Any:
    awake = _IDLE + (_BUSY - _IDLE) * utilisation.clip(0, 1)[..., None]
    return np.where(asleep[..., None], _ASLEEP, awake).astype(int)


def _draw_map(canvas: Canvas, trace: Any, periods: Periods) -> None:
    panel = new_map(canvas, trace.station_xy, trace.user_xy)
    colours, names = np.tile(_IDLE, (trace.n_stations, 1)), station_labels(trace, _LONGEST_NAME)
    if len(periods.files):
        users = trace.user_xy[periods.files[:-1].sum() : periods.files.sum()]
        panel.marks(users[:_MOST_DOTS], 1.2, _USER)
        colours = _colours(periods.asleep[-1], periods.utilisation[-1])
        for cell in np.flatnonzero(~periods.asleep[-1]):
            name = names[cell].removesuffix(" (macro)")
            names[cell] = f"{name}: {periods.offset_db[-1, cell]:+g} dB"
    draw_stations(panel, trace, colours)
    if trace.n_stations <= _MOST_LABELS:
        name_stations(panel, trace, names)


def _draw_cells(canvas: Canvas, trace: Trace, periods: Periods, left: int) -> None:
    """Add a panel with a row for each cell, and a column for each period."""
    panel = canvas.panel((left, 56, _RIGHT, 220), (0, 24), (trace.n_stations - 0.5, -0.5))
    colours = np.full((trace.n_stations, periods.n_periods, 3), 255)
    colours[:, : len(periods.files)] = _colours(periods.asleep.T, periods.utilisation.T)
    panel.paint(colours)
    names = station_labels(trace, _LONGEST_NAME) if trace.n_stations <= _MOST_LABELS else None
    panel.y_axis("" if names else "cell", whole=True, names=names)
