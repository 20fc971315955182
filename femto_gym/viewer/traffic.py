"""Live traffic as text, or as a map of who is transmitting beside each station's queue."""

from typing import Any

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.traffic.snapshot import Snapshot
from femto_gym.traffic.trace import Trace
from femto_gym.viewer import station_map
from femto_gym.viewer.canvas import Canvas, rgb
from femto_gym.viewer.queues import station_labels

_KINDS = {"transmitting": "#d55e00", "waiting": "#0072b2", "silent": "#c8c8c8"}
_SENDING, _WAITING, _SILENT = rgb(*_KINDS.values())
_HALO = "#f7e2d1"
_BAR_WIDTH, _LONGEST_NAME, _LISTED_LEVELS = 40, 14, 6
_HALF_PALE_DB = 10.0


def headline(trace: Trace, state: Snapshot) -> str:
    """The time, the counts of files, and the mean latency so far."""
    text = (
        f"{state.now:.2f} s, {state.arrived} of {trace.n_files} files arrived, "
        f"{len(state.file)} in the system"
    )
    if state.latency.size:
        text += f", mean latency {1e3 * state.latency.mean():.4g} ms"
    return text


def describe(trace: Trace, state: Snapshot) -> str:
    """A line per station: `*` if it transmits, `#` for the work in service, `=` for the rest."""
    backlog = np.bincount(state.station, state.time, trace.n_stations)
    served = np.bincount(state.station, state.time * state.sending, trace.n_stations)
    files = np.bincount(state.station, minlength=trace.n_stations)
    labels, per_second = station_labels(trace, _LONGEST_NAME), _BAR_WIDTH / (backlog.max() or 1.0)
    lines = [headline(trace, state)]
    for station, label in enumerate(labels):
        sent, whole = (int(np.ceil(per_second * t[station] - 1e-9)) for t in (served, backlog))
        lines.append(
            f"{'*' if state.transmitting[station] else ' '} {label:<{max(map(len, labels))}} "
            f"|{'#' * sent + '=' * (whole - sent):<{_BAR_WIDTH}}| "
            f"{1e3 * backlog[station]:8.1f} ms, {files[station]} files" + _levels(state, station)
        )
    return "\n".join(lines) + "\n"


def _levels(state: Snapshot, station: int) -> str:
    """The power levels of a station's first files, unless all files are at full power."""
    texts = [f"{level:g}" for level in state.power_db[state.station == station]]
    if len(texts) > _LISTED_LEVELS:
        texts[_LISTED_LEVELS:] = ["…"]
    return f" at {', '.join(texts)} dB" if texts and state.power_db.any() else ""


def draw(trace: Trace, state: Snapshot, *, longest_ms: float | None = None) -> Canvas:
    """The picture of a moment. `longest_ms` fixes the queues' axis, so that frames compare."""
    canvas = Canvas(headline(trace, state))
    if station_map.has_map(trace):
        _draw_map(canvas, trace, state)
    else:
        _draw_links(canvas, trace, state)
    width = 1e3 * state.time
    start = width.cumsum() - width
    start -= start[state.station.searchsorted(state.station)]
    on = zip(station_labels(trace, _LONGEST_NAME), state.transmitting, strict=True)
    labels = [f"▶ {label}" if transmitting else label for label, transmitting in on]
    axis = "work left with all stations interfering (ms); a block per file"
    spans = np.column_stack([start, start + width])
    station_map.draw_queues(canvas, labels, axis, state.station, spans, _colours(state), longest_ms)
    levels = np.unique(state.power_db)[::-1][:_LISTED_LEVELS] if state.power_db.any() else ()
    shades = {f"{level:g} dB": _paler(_SENDING, np.array([level])) for level in levels}
    canvas.swatches(_KINDS | shades, 360 - 30 * len(levels), station_map.LEFT[1] - 12)
    return canvas


def _colours(state: Snapshot) -> Any:
    return _paler(np.where(state.sending[:, None], _SENDING, _WAITING), state.power_db)


def _paler(colours: Any, power_db: Floats) -> Any:
    """A file at less power has a paler colour."""
    white = (-power_db / (_HALF_PALE_DB - power_db))[:, None]
    return (colours + white * (255.0 - colours)).astype(_SENDING.dtype)


def _draw_map(canvas: Canvas, trace: Any, state: Snapshot) -> None:
    station_xy, user_xy = trace.station_xy, trace.user_xy
    shrink = 1.0 if trace.n_stations <= station_map.MOST_LABELS else 0.55
    panel = station_map.new_map(canvas, station_xy, user_xy)
    panel.marks(station_xy[state.transmitting], 21 * shrink, _HALO)
    links = np.stack([user_xy[state.file], station_xy[state.station]], axis=1)
    panel.lines(links[~state.sending], _WAITING, width=1)
    panel.lines(links[state.sending], _SENDING, width=2.5 * shrink)
    panel.marks(links[:, 0], 3.5 * shrink, _colours(state))
    faces = np.where(state.transmitting[:, None], _SENDING, _SILENT)
    station_map.draw_stations(panel, trace, faces)
    station_map.name_stations(panel, trace, station_labels(trace, _LONGEST_NAME))


def _draw_links(canvas: Canvas, trace: Trace, state: Snapshot) -> None:
    """With no positions, the present files' ages stand in for the map."""
    age = 1e3 * (state.now - (trace.arrival_time[state.file] - trace.arrival_time[0]))
    longest, rows = age.max(initial=1.0), (trace.n_stations - 0.5, -0.5)
    panel = canvas.panel(station_map.LEFT, (-0.02 * longest, 1.05 * longest), rows)
    panel.marks(np.column_stack([age, state.station]), 4, _colours(state))
    panel.x_axis("time since arrival (ms); a dot per file")
    panel.y_axis("station", whole=True)
