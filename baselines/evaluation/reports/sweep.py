"""Several comparisons that differ in one setting, as one table, figure and page."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from baselines.evaluation.reports.axes import (
    Chart,
    gap_scale,
    is_wide,
    log_scale,
    mean_gaps,
    off_scale,
)
from baselines.evaluation.reports.report import day_figures_of, saved, write_frame, write_page
from baselines.evaluation.reports.tables import short, summary_grid, value_text
from baselines.evaluation.result import Result
from baselines.tasks.report import Column


def write_sweep(results: Mapping[Any, Result], setting: str, folder: Path) -> None:
    """Write a sweep's `summary.csv`, `sweep.png` and `.pdf`, and `report.html`."""
    frames = [result.summary.assign(**{setting: value}) for value, result in results.items()]
    table = pd.concat(frames, ignore_index=True)
    write_frame(folder / "summary.csv", table[[setting, *table.columns.drop(setting)]])
    first, middle = next(iter(results.values())), list(results)[len(results) // 2]
    words, drawn = setting.replace("_", " "), day_figures_of(results, results[middle], setting)
    drawn["sweep"] = against_setting(table, setting, _objective(first))
    write_page(
        folder,
        title=f"{first.title.partition(',')[0]} against {words}",
        grids=[summary_grid(result.title, result.summary) for result in results.values()],
        hours_at=f", where the {words} is {value_text(middle)}",
        against=first.summary["against"].iloc[0],
        trade_off_title=first.environment.report.trade_off_title,
        **saved(drawn, folder),
    )


def _objective(result: Result) -> Column:
    """The column that `value` repeats."""
    columns = [Column(*each) for each in result.summary.attrs["columns"]]
    if columns[0].name == "utility":
        return columns[0]._replace(factor=-1.0)
    same = (each for each in columns if result.summary[each.name].equals(result.summary["value"]))
    return next(same, columns[0])


def against_setting(table: pd.DataFrame, setting: str, objective: Column) -> Figure:
    """Each method's mean objective and, beside it, its gap, with 95% intervals."""
    chart = Chart(table["method"].unique(), (11.6, 4.6), ncols=2)
    (values, gaps), swept = chart.panels, list(table[setting].unique())
    numbers = not isinstance(swept[0], str)
    places = table[setting] if numbers else table[setting].map(swept.index)
    shown, poor = table[table["failed"] == 0], off_scale(mean_gaps(table))
    panels = ("value", "value", objective.factor), ("gap_mean", "gap", 100)
    for label, rows in shown.groupby("method", sort=False):
        x = places[rows.index]
        for panel, (middle, name, factor) in enumerate(panels):
            colour = chart.plot(label, x, factor * rows[middle], panel)
            ends = (factor * rows[f"{name}_{end}"] for end in ("low", "high"))
            chart.panels[panel].vlines(x, *ends, color=colour, lw=1)
    good = shown[~shown["method"].isin(poor)]
    values.set_ylabel(f"mean {objective.header}", parse_math=False)
    if len(good) and (heights := objective.factor * good["value"]).min() > 0:
        values.set_ylim(heights.min() / 1.3, heights.max() * 1.3)
        log_scale(values.yaxis)
    extent = 100 * good[["gap_low", "gap_mean", "gap_high"]]
    gap_scale(gaps.yaxis, 100 * good["gap_mean"], extent, table["gap_to"].iloc[0])
    for axes in (values, gaps):
        axes.set_xscale("log" if is_wide(places) else "linear")
        axes.set_xlabel(setting.replace("_", " "), parse_math=False)
        texts = [short(value_text(each), 16) for each in swept]
        turned = {"rotation": 45, "ha": "right"} if len("".join(texts)) > 30 else {}
        axes.set_xticks(places.unique(), texts, parse_math=False, **turned)
        axes.xaxis.set_minor_formatter(NullFormatter())
    return chart.with_legend(poor)
