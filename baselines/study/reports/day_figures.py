"""Figures of an environment with two aims and a time of day: the trade-off, and hour by hour."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from baselines.environments.report import Column
from baselines.study.reports import figures


def trade_off(table: pd.DataFrame, columns: Sequence[Column], setting: str = "") -> Figure:
    """One mean against another. A line joins a method's rows, and names each one's `setting`."""
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    axes, style, marks = figure.subplots(), figures.styles(table["method"].unique()), {}
    shown, (across, up) = table[table["failed"] == 0], columns
    for label, rows in shown.groupby("method", sort=False):
        x, y = (each.factor * rows[each.name].to_numpy(float) for each in columns)
        marks[str(label)] = axes.plot(x, y, lw=1.2, **style[str(label)])[0]
        # Where a method stays in one place, its settings would overprint each other.
        spans = np.ptp(np.log(shown[across.name])) or 1, up.factor * np.ptp(shown[up.name]) or 1
        places = np.column_stack([np.log(x), y]) / spans
        named = [0] if setting else []
        for index in range(1, len(x) * bool(setting)):
            if np.linalg.norm(places[named] - places[index], axis=1).min() > 0.04:
                named.append(index)
        for index in named if len(named) > 1 else ():
            place = {"xytext": (6, 4), "textcoords": "offset points", "fontsize": 8}
            colour, text = style[str(label)]["color"], f"{rows[setting].iloc[index]:g}"
            axes.annotate(text, (x[index], y[index]), color=colour, **place)  # type: ignore[arg-type]
    axes.set(xlabel=f"mean {across.header}", ylabel=f"mean {up.header}")
    axes.set_title(f"numbers: {setting.replace('_', ' ')}" * bool(setting), loc="right", size=9)
    _spread_out(axes.xaxis, shown[across.name])
    axes.grid(alpha=0.3)
    figures.add_legend(figure, marks)
    return figure


def hour_by_hour(days: Mapping[str, Sequence[Any]], columns: Sequence[Column]) -> Figure:
    """For each method and period, the median over its days, which no overloaded day can move."""
    figure = Figure(figsize=(8, 1.9 * len(columns)), layout="constrained")
    style, marks = figures.styles(days), {}
    for axes, column in zip(figure.subplots(len(columns), sharex=True), columns, strict=True):
        for place, (label, each) in enumerate(days.items()):
            with warnings.catch_warnings(action="ignore"):  # A period may never have a file.
                values = np.nanmedian(np.array([day[column.name] for day in each], float), axis=0)
            hours, gap = 24 * (np.arange(len(values)) + 0.5) / len(values), len(values) // 8 + 1
            own = style[label] | {"markevery": (place % gap, gap), "markersize": 5}
            marks[label] = axes.plot(hours, column.factor * values, lw=1.2, **own)[0]
        axes.set(ylabel=column.header, xlim=(0, 24), xticks=range(0, 25, 3))
        axes.grid(alpha=0.3)
        _spread_out(axes.yaxis, np.concatenate([[], *(line.get_ydata() for line in axes.lines)]))
    axes.set_xlabel("hour")
    figures.add_legend(figure, marks)
    return figure


def _spread_out(axis: Any, values: Iterable[float]) -> None:
    """A logarithmic axis, if the values span more than a factor of ten."""
    known = np.array([value for value in values if not np.isnan(value)])
    if known.size and 0 < 10 * known.min() < known.max():
        figures.log_scale(axis)
