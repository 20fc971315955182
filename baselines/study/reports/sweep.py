"""Several comparisons that differ in one setting, as one table, figure and page."""

import json
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from baselines.environments.report import Column
from baselines.learned.acting.store import read_json
from baselines.study.evaluation import Result
from baselines.study.reports import figures
from baselines.study.reports.report import inline, write_day_figures, write_frame, write_page
from baselines.study.reports.tables import summary_grid
from femto_gym.errors import InputError
from femto_gym.files.atomic import new_folder, write_text

FORMAT = 1


def hold_for_sweep(folder: Path, values: list[float], setting: str) -> None:
    """Take a new folder, or that of the same sweep."""
    manifest, path = {"format": FORMAT, setting: values}, folder / "sweep.json"
    if not path.exists():
        new_folder(folder, folder)
        write_text(path, json.dumps(manifest) + "\n")
    elif read_json(path, FORMAT) != manifest:
        raise InputError(
            f"{folder} holds a comparison at other values of the {setting}, and is never "
            "overwritten; name a new folder"
        )


def write_sweep(results: Mapping[float, Result], setting: str, folder: Path) -> None:
    """`summary.csv`, `sweep.png` and `.pdf`, and `report.html`."""
    frames = [result.summary.assign(**{setting: value}) for value, result in results.items()]
    table = pd.concat(frames, ignore_index=True)
    write_frame(folder / "summary.csv", table[[setting, *table.columns.drop(setting)]])
    first = next(iter(results.values()))
    figure = against_setting(table, setting, Column(*first.summary.attrs["columns"][0]))
    figures.save(figure, folder / "sweep")
    middle, words = list(results)[len(results) // 2], setting.replace("_", " ")
    write_page(
        folder,
        title=f"{first.title.partition(',')[0]} against {words}",
        grids=[summary_grid(result.title, result.summary) for result in results.values()],
        hours_at=f", where the {words} is {middle:g}",
        **write_day_figures(results[middle], table, folder, setting),
        sweep=inline((folder / "sweep.png").read_bytes()),
    )


def against_setting(table: pd.DataFrame, setting: str, objective: Column) -> Figure:
    """Each method's mean objective and, beside it, its gap, with 95% intervals."""
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    (values, gaps), style = figure.subplots(1, 2), figures.styles(table["method"].unique())
    marks = {}
    for label, rows in table[table["failed"] == 0].groupby("method", sort=False):
        own = style[str(label)]
        for axes, middle, name, factor in (
            (values, "value", "value", objective.factor),
            (gaps, "gap_mean", "gap", 100),
        ):
            marks[str(label)] = axes.plot(rows[setting], factor * rows[middle], lw=1.2, **own)[0]
            ends = (factor * rows[f"{name}_{end}"] for end in ("low", "high"))
            axes.vlines(rows[setting], *ends, color=own["color"], lw=1)
    values.set_ylabel(f"mean {objective.header}")
    figures.log_scale(values.yaxis, (1, 1.5, 2, 3, 5, 7))
    spread = 100 * table[["gap_low", "gap_high"]].to_numpy(float)
    figures.gap_scale(gaps.yaxis, spread, table["gap_to"].iloc[0])
    for axes in (values, gaps):
        axes.set_xscale("log" if 0 < 10 * table[setting].min() < table[setting].max() else "linear")
        axes.set(xlabel=setting.replace("_", " "), xticks=table[setting].unique())
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
    figures.add_legend(figure, marks)
    return figure
