"""A day under cell control as text, or as a map of the cells beside the day so far."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from femto_gym.arrays import Bools, Floats
from femto_gym.traffic.periods import Periods
from femto_gym.traffic.trace import Trace
from femto_gym.viewer.canvas import Canvas, Panel, square_around
from femto_gym.viewer.station_map import RIGHT, draw_stations, name_stations, new_map
from femto_gym.viewer.traffic import station_labels

_ASLEEP, _IDLE, _BUSY = np.array([(40, 60, 110), (255, 240, 215), (213, 60, 0)])
_LATENCY, _POWER, _USER = "#0072b2", "#009e73", "#b0b0b0"
_MOST_LABELS, _MOST_DOTS = 12, 400
_BAR_WIDTH = 30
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
    labels, lines = station_labels(trace), [headline(periods)]
    for cell, label in enumerate(labels if len(periods.files) else ()):
        bar = "#" * round(_BAR_WIDTH * min(periods.utilisation[-1, cell], 1))
        state = "asleep" if periods.asleep[-1, cell] else f"{periods.offset_db[-1, cell]:+g} dB"
        lines.append(
            f"{label:<{max(map(len, labels))}} |{bar:<{_BAR_WIDTH}}| {state:>8} "
            f"{periods.power_w[-1, cell]:6.0f} W"
        )
    return "\n".join(lines) + "\n"


def draw(trace: Trace, periods: Periods, whole: Periods | None = None) -> NDArray[np.uint8]:
    """(height, width, 3). The `whole` day fixes the axes, so that frames can be compared."""
    canvas, whole, left = Canvas(headline(periods)), whole or periods, 150
    if trace.station_xy is not None and trace.user_xy is not None:
        _draw_map(canvas, trace, periods, trace.station_xy, trace.user_xy)
        left = _LEFT
    _draw_cells(canvas, trace, periods, left)
    latency, power = (
        (1e3 * p.latency for p in (periods, whole)),
        (p.power_w.sum(1) for p in (periods, whole)),
    )
    _draw_hours(canvas, (left, 232, _RIGHT, 305), "ms", _LATENCY, periods.n_periods, *latency)
    panel = _draw_hours(canvas, (left, 317, _RIGHT, 390), "W", _POWER, periods.n_periods, *power)
    panel.x_axis("hour")
    kinds = {"asleep": _ASLEEP, "idle": _IDLE, "busy": _BUSY, "latency": _LATENCY, "power": _POWER}
    marks = [(name, {"radius": 5, "fill": fill, "shape": "square"}) for name, fill in kinds.items()]
    canvas.legend(marks, left, 42)
    return canvas.pixels()


def _draw_hours(
    canvas: Canvas,
    box: tuple[int, int, int, int],
    unit: str,
    colour: str,
    n_periods: int,
    shown: Floats,
    whole: Floats,
) -> Panel:
    panel = canvas.panel(box, (0, 24), (0, 1.08 * np.nan_to_num(whole).max(initial=0.0) or 1.0))
    hours = 24 / n_periods * (np.arange(len(shown))[:, None] + (0, 1))
    panel.bars(np.stack([hours, np.nan_to_num(shown)[:, None] * (0, 1)], axis=2), colour)
    panel.y_axis(unit, most=4)
    return panel


def _colours(asleep: Bools, utilisation: Floats) -> Any:
    awake = _IDLE + (_BUSY - _IDLE) * utilisation.clip(0, 1)[..., None]
    return np.where(asleep[..., None], _ASLEEP, awake).astype(int)


def _draw_map(
    canvas: Canvas, trace: Trace, periods: Periods, station_xy: Floats, user_xy: Floats
) -> None:
    panel = new_map(canvas, square_around(np.vstack([station_xy, user_xy])))
    colours, names = np.tile(_IDLE, (trace.n_stations, 1)), station_labels(trace)
    if len(periods.files):
        users = user_xy[periods.files[:-1].sum() : periods.files.sum()]
        panel.marks(users[:_MOST_DOTS], 1.2, _USER)
        colours = _colours(periods.asleep[-1], periods.utilisation[-1])
        states = zip(names, periods.asleep[-1], periods.offset_db[-1], strict=True)
        names = [
            name.removesuffix(" (macro)") + f": {offset_db:+g} dB" * (not asleep)
            for name, asleep, offset_db in states
        ]
    everyone = np.ones(trace.n_stations, bool)
    draw_stations(panel, station_xy, trace.is_macro, trace.azimuth_deg, everyone, colours)
    if trace.n_stations <= _MOST_LABELS:
        name_stations(panel, station_xy, trace.azimuth_deg, names)


def _draw_cells(canvas: Canvas, trace: Trace, periods: Periods, left: int) -> None:
    """A row for each cell, and a column for each period."""
    panel = canvas.panel((left, 56, _RIGHT, 220), (0, 24), (trace.n_stations - 0.5, -0.5))
    colours = np.full((trace.n_stations, periods.n_periods, 3), 255)
    colours[:, : len(periods.files)] = _colours(periods.asleep.T, periods.utilisation.T)
    panel.paint(colours)
    few = trace.n_stations <= _MOST_LABELS
    panel.y_axis("" if few else "cell", whole=True, names=station_labels(trace) if few else None)
