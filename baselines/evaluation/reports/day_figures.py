"""Figures of an environment with two aims and a time of day: the trade-off, and hour by hour."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from baselines.evaluation.reports.axes import (
    add_legend,
    any_script,
    log_scale,
    mean_gaps,
    off_scale,
    spread_out,
    styles,
)
from baselines.evaluation.reports.tables import value_text
from baselines.evaluation.result import Result
from baselines.evaluation.statistics.intervals import interval
from baselines.evaluation.statistics.summary import by_run, working
from baselines.tasks.report import Column

_LABEL_OFFSETS = ((6, 4), (6, -11), (-6, 4), (-6, -11), (0, 9), (0, -16))  # in points


def with_intervals(result: Result, columns: Sequence[Column]) -> pd.DataFrame:
    """The summary, with the ends of each column's interval, paired against the method `against`."""
    groups, table = working(result.rows), result.summary.copy()
    against = groups.get(table["against"].iloc[0])
    for name, (label, rows) in itertools.product((c.name for c in columns), groups.items()):
        minus = None if against is None else by_run(against, name)
        ends = np.array(interval(by_run(rows, name), minus, result.seed))
        ends = ends if minus is None else ends + minus.mean()
        ends = ends if result.summary.attrs["has_intervals"] else np.full(2, np.nan)
        table.loc[label, [f"{name}_low", f"{name}_high"]] = ends.clip(0)  # No figure is negative.
    return table


def trade_off(table: pd.DataFrame, columns: Sequence[Column], setting: str = "") -> Figure:
    """One mean against another. A line joins a method's rows, and names each one's `setting`."""
    figure = Figure(figsize=(8.6, 4.6), layout="constrained")
    axes, style, marks = figure.subplots(), styles(table["method"].unique()), {}
    shares = all(column.header.endswith("(%)") for column in columns)  # Those cannot fill an axis.
    shown, texts = table[table["failed"] == 0], []
    poor = {} if shares else off_scale(mean_gaps(table))
    for label, rows in shown.groupby("method", sort=False):
        own, rows = style[label := str(label)], rows[:0] if label in poor else rows
        x, y = (
            [each.factor * rows[each.name + end].to_numpy(float) for end in ("", "_low", "_high")]
            for each in columns
        )
        marks[label] = axes.plot(x[0], y[0], lw=1.2, **own | ({} if setting else {"ls": "none"}))[0]
        bars: Any = {"color": own["color"], "lw": 0.8, "alpha": 0.6, "zorder": 1}
        axes.hlines(y[0], *x[1:], **bars)
        axes.vlines(x[0], *y[1:], **bars)
        for place, value in enumerate(rows[setting] if setting else ()):
            texts.append((value_text(value), (x[0][place], y[0][place]), own["color"]))
    axes.set(xlabel=f"mean {columns[0].header}", ylabel=f"mean {columns[1].header}")
    title = f"labels: {setting.replace('_', ' ')}" * bool(setting)
    axes.set_title(title, loc="right", size=9, parse_math=False)
    good = shown[~shown["method"].isin(poor)]
    latency = columns[0].factor * good[columns[0].name]
    if not shares and 0 < 10 * latency.min() < latency.max():
        axes.set_xlim(latency.min() / 1.5, latency.max() * 1.5)
        log_scale(axes.xaxis)
    axes.grid(alpha=0.3)
    add_legend(figure, marks, poor)
    _label_apart(axes, texts)
    return figure


def _label_apart(axes: Any, texts: list[tuple[str, Any, str]]) -> None:
    """Put each text beside its point. One that would touch a text or a marker is left out."""
    with any_script():
        axes.figure.draw_without_rendering()
        centres = (axes.transData.transform(point) for _, point, _ in texts)
        taken = [Bbox([centre, centre]).padded(5) for centre in centres]
        for text, point, colour in texts:
            for right, up in _LABEL_OFFSETS:
                side = "center" if right == 0 else "left" if right > 0 else "right"
                form = {"color": colour, "ha": side, "fontsize": 8, "parse_math": False}
                label = axes.annotate(text, point, (right, up), textcoords="offset points", **form)
                label.set_in_layout(False)
                if not (box := label.get_window_extent()).count_overlaps(taken):
                    taken.append(box.padded(2))
                    break
                label.remove()


def hour_by_hour(days: Mapping[str, Sequence[Any]], columns: Sequence[Column]) -> Figure:
    """For each method and period, the median over its days, which no overloaded day can move."""
    figure = Figure(figsize=(8, 1.9 * len(columns)), layout="constrained")
    style, marks = styles(days), {}
    for axes, column in zip(figure.subplots(len(columns), sharex=True), columns, strict=True):
        for place, (label, each) in enumerate(days.items()):
            with warnings.catch_warnings(action="ignore"):  # A period may never have a file.
                values = np.nanmedian(np.array([day[column.name] for day in each], float), axis=0)
            hours, gap = 24 * (np.arange(len(values)) + 0.5) / len(values), len(values) // 8 + 1
            own = style[label] | {"markevery": (place % gap, gap), "ms": 5}
            marks[label] = axes.plot(hours, column.factor * values, lw=1.2, **own)[0]
        axes.set(ylabel=column.header, xlim=(0, 24), xticks=range(0, 25, 3))
        axes.grid(alpha=0.3)
        spread_out(axes.yaxis, np.concatenate([[], *(line.get_ydata() for line in axes.lines)]))
    axes.set_xlabel("hour")
    add_legend(figure, marks)
    return figure
