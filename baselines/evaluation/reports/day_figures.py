"""Figures of an environment with two aims and a time of day: the trade-off, and hour by hour."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from baselines.evaluation.reports.axes import (
    Chart,
    choose_fonts,
    is_wide,
    log_scale,
    mean_gaps,
    off_scale,
)
from baselines.evaluation.reports.tables import value_text
from baselines.evaluation.result import Result
from baselines.evaluation.statistics.intervals import interval
from baselines.evaluation.statistics.summary import by_run, working
from baselines.tasks.report import Column

# Points to the right and up, and the side of the text that lies there.
_LABEL_OFFSETS = [
    *((6, 4, "left"), (6, -11, "left"), (-6, 4, "right"), (-6, -11, "right")),
    *((0, 9, "center"), (0, -16, "center")),
]


def with_intervals(result: Result, columns: Sequence[Column]) -> pd.DataFrame:
    """The summary, with the ends of each column's interval, paired against the method `against`."""
    groups, table = working(result.rows), result.summary.copy()
    against = groups.get(table["against"].iloc[0])
    for name, (label, rows) in itertools.product((c.name for c in columns), groups.items()):
        minus = None if against is None else by_run(against, name)
        ends = np.array(interval(by_run(rows, name), minus, result.seed))
        if minus is not None:
            ends += minus.mean()
        if not result.summary.attrs["has_intervals"]:
            ends[:] = np.nan
        table.loc[label, [f"{name}_low", f"{name}_high"]] = ends.clip(0)  # No figure is negative.
    return table


def trade_off(table: pd.DataFrame, columns: Sequence[Column], setting: str = "") -> Figure:
    """One mean against another. A line joins a method's rows, and names each one's `setting`."""
    chart, shown, texts = Chart(table["method"].unique()), table[table["failed"] == 0], []
    shares = all(column.header.endswith("(%)") for column in columns)  # Those cannot fill an axis.
    axes, poor = chart.axes, {} if shares else off_scale(mean_gaps(table))
    for label, own in shown.groupby("method", sort=False):
        rows = own[:0] if label in poor else own
        (x, *x_ends), (y, *y_ends) = (
            [each.factor * rows[each.name + end].to_numpy(float) for end in ("", "_low", "_high")]
            for each in columns
        )
        line: Any = {} if setting else {"ls": "none"}
        colour = chart.plot(label, x, y, **line)
        axes.hlines(y, *x_ends, color=colour, lw=0.8, alpha=0.6, zorder=1)
        axes.vlines(x, *y_ends, color=colour, lw=0.8, alpha=0.6, zorder=1)
        for place, value in enumerate(rows[setting] if setting else ()):
            texts.append((value_text(value), (x[place], y[place]), colour))
    axes.set(xlabel=f"mean {columns[0].header}", ylabel=f"mean {columns[1].header}")
    latency = columns[0].factor * shown[columns[0].name][~shown["method"].isin(poor)]
    if not shares and is_wide(latency):
        axes.set_xlim(latency.min() / 1.5, latency.max() * 1.5)
        log_scale(axes.xaxis)
    figure = chart.with_legend(poor)
    if setting:
        title = f"labels: {setting.replace('_', ' ')}"
        axes.set_title(title, loc="right", size=9, parse_math=False)
        _label_apart(axes, texts)
    return figure


def _label_apart(axes: Any, texts: list[tuple[str, Any, str]]) -> None:
    """Put each text beside its point. One that would touch a text or a marker is left out."""
    choose_fonts(axes.figure)
    axes.figure.draw_without_rendering()
    centres = (axes.transData.transform(point) for _, point, _ in texts)
    taken = [Bbox([centre, centre]).padded(5) for centre in centres]
    for text, point, colour in texts:
        for right, up, side in _LABEL_OFFSETS:
            form = {"color": colour, "ha": side, "fontsize": 8, "parse_math": False}
            label = axes.annotate(text, point, (right, up), textcoords="offset points", **form)
            label.set_in_layout(False)
            choose_fonts(label)
            if not (box := label.get_window_extent()).count_overlaps(taken):
                taken.append(box.padded(2))
                break
            label.remove()


def hour_by_hour(days: Mapping[str, Sequence[Any]], columns: Sequence[Column]) -> Figure:
    """For each method and period, the median over its days, which no overloaded day can move."""
    chart = Chart(days, (8, 1.9 * len(columns)), nrows=len(columns), sharex=True)
    for panel, (axes, column) in enumerate(zip(chart.panels, columns, strict=True)):
        for place, (label, each) in enumerate(days.items()):
            values = pd.DataFrame([day[column.name] for day in each], dtype=float).median()
            hours, gap = 24 * (np.arange(len(values)) + 0.5) / len(values), len(values) // 8 + 1
            marked = place % gap, gap
            chart.plot(label, hours, column.factor * values, panel, markevery=marked, ms=5)
        axes.set(ylabel=column.header, xlim=(0, 24), xticks=range(0, 25, 3))
        if is_wide(np.concatenate([line.get_ydata() for line in axes.lines])):
            log_scale(axes.yaxis)
    axes.set_xlabel("hour")
    return chart.with_legend()
