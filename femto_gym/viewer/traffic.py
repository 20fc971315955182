"""Live traffic as text, or as a map of who is transmitting beside each station's queue."""

from typing import TYPE_CHECKING, Any

import numpy as np

from femto_gym.arrays import Floats
from femto_gym.traffic.snapshot import Snapshot
from femto_gym.traffic.trace import Trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SENDING, _WAITING, _SILENT = "#d55e00", "#0072b2", "#c8c8c8"
_MOST_LABELS = 21  # stations
_BAR_WIDTH, _LONGEST_NAME = 40, 14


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
    labels, per_second = _labels(trace), _BAR_WIDTH / (backlog.max() or 1.0)
    lines = [headline(trace, state)]
    for station, label in enumerate(labels):
        sent, whole = (int(np.ceil(per_second * t[station] - 1e-9)) for t in (served, backlog))
        lines.append(
            f"{'*' if state.transmitting[station] else ' '} {label:<{max(map(len, labels))}} "
            f"|{'#' * sent + '=' * (whole - sent):<{_BAR_WIDTH}}| "
            f"{1e3 * backlog[station]:8.1f} ms, {files[station]} files"
        )
    return "\n".join(lines) + "\n"


def draw(
    trace: Trace, state: Snapshot, *, title: str = "", longest_ms: float | None = None
) -> "Figure":
    """`longest_ms` fixes the queues' axis, so that the frames of an animation can be compared."""
    from matplotlib.patches import Patch

    from femto_gym.viewer.picture import blank

    figure = blank(": ".join(filter(None, (title, headline(trace, state)))))
    left = figure.add_axes((0.07, 0.12, 0.35, 0.74))
    right = figure.add_axes((0.57, 0.12, 0.41, 0.74))
    if trace.station_xy is None or trace.user_xy is None:
        _draw_links(left, trace, state)
    else:
        _draw_map(left, trace, state, trace.station_xy, trace.user_xy)
    _draw_queues(right, trace, state, longest_ms)
    kinds = (("transmitting", _SENDING), ("waiting", _WAITING), ("silent", _SILENT))
    handles = [Patch(color=colour, label=label) for label, colour in kinds]
    figure.legend(handles=handles, loc=(0.34, 0.875), ncols=3, frameon=False, fontsize=9)
    return figure


def _labels(trace: Trace) -> list[str]:
    if trace.station_names is None:
        alone = trace.is_macro & (trace.is_macro.sum() == 1)
        return [f"{station}{' (macro)' * bool(macro)}" for station, macro in enumerate(alone)]
    names = ("".join(c if c.isprintable() else " " for c in name) for name in trace.station_names)
    half = _LONGEST_NAME // 2  # Names of one network tend to differ at their ends.
    return [name if len(name) <= 2 * half else f"{name[:half]}…{name[-half:]}" for name in names]


def _colours(state: Snapshot) -> Any:
    return np.where(state.sending, _SENDING, _WAITING).tolist()


def _draw_map(
    axes: "Axes", trace: Trace, state: Snapshot, station_xy: Floats, user_xy: Floats
) -> None:
    from matplotlib.collections import LineCollection

    shrink = 1.0 if trace.n_stations <= _MOST_LABELS else 0.35
    users = user_xy[state.file]
    links = list(np.stack([users, station_xy[state.station]], axis=1))
    widths = np.where(state.sending, 1.8, 0.7)
    axes.add_collection(LineCollection(links, colors=_colours(state), linewidths=widths))
    axes.scatter(users[:, 0], users[:, 1], s=18 * shrink, c=_colours(state), zorder=2)
    on = station_xy[state.transmitting]
    axes.scatter(on[:, 0], on[:, 1], s=900 * shrink, c=_SENDING, alpha=0.18, linewidths=0)
    for tier, marker, size in ((trace.is_macro, "^", 150), (~trace.is_macro, "s", 60)):
        for shown, face in ((~state.transmitting, _SILENT), (state.transmitting, _SENDING)):
            x, y = station_xy[tier & shown].T
            axes.scatter(x, y, s=size * shrink, c=face, marker=marker, ec="k", lw=0.6, zorder=3)
    if trace.n_stations <= _MOST_LABELS and len(np.unique(station_xy, axis=0)) == len(station_xy):
        for label, (x, y) in zip(_labels(trace), station_xy, strict=True):
            offset: Any = {"xytext": (6, 6), "textcoords": "offset points", "parse_math": False}
            axes.annotate(label.removesuffix(" (macro)"), (x, y), fontsize=9, **offset)
    everything = np.vstack([station_xy, user_xy])
    centre = (everything.min(axis=0) + everything.max(axis=0)) / 2
    reach = 0.54 * np.ptp(everything, axis=0).max() or 1.0
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.set(xlim=(centre[0] - reach, centre[0] + reach))
    axes.set(ylim=(centre[1] - reach, centre[1] + reach))


def _draw_links(axes: "Axes", trace: Trace, state: Snapshot) -> None:
    """With no positions, the present files' ages stand in for the map."""
    age = 1e3 * (state.now - (trace.arrival_time[state.file] - trace.arrival_time[0]))
    axes.scatter(age, state.station, s=30, c=_colours(state))
    axes.set_xlim(-0.02 * (longest := max(age.max(initial=0.0), 1.0)), 1.05 * longest)
    axes.set(xlabel="time since arrival (ms); a dot per file", ylabel="station")
    axes.set_ylim(trace.n_stations - 0.5, -0.5)
    axes.locator_params("y", integer=True, min_n_ticks=1)


def _draw_queues(axes: "Axes", trace: Trace, state: Snapshot, longest_ms: float | None) -> None:
    from matplotlib.collections import PolyCollection

    few, width = trace.n_stations <= _MOST_LABELS, 1e3 * state.time
    start = width.cumsum() - width
    start -= start[state.station.searchsorted(state.station)]
    x = start[:, None] + width[:, None] * (0, 1, 1, 0)
    y = state.station[:, None] + np.array([-0.38, -0.38, 0.38, 0.38])
    blocks = PolyCollection(list(np.stack([x, y], axis=2)), facecolors=_colours(state))
    blocks.set(edgecolor="white", linewidth=0.8 if few and len(width) < 100 else 0.1)
    axes.add_collection(blocks)
    axes.set_xlim(0, 1.03 * (longest_ms or x.max(initial=0.0) or 1.0))
    axes.set_ylim(trace.n_stations - 0.5, -0.5)
    axes.set_xlabel("work left with all stations interfering (ms); a block per file")
    if not few:
        axes.set_ylabel("station")
        return
    axes.set_yticks(range(trace.n_stations), _labels(trace), parse_math=False, fontsize=9)
    for label, transmitting in zip(axes.get_yticklabels(), state.transmitting, strict=True):
        label.set(
            color=_SENDING if transmitting else "#555", weight="bold" if transmitting else 400
        )
