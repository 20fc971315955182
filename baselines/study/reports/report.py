"""Everything that a comparison writes besides its records."""

import base64
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from baselines.study.evaluation import Result
from baselines.study.reports import day_figures, figures
from baselines.study.reports.tables import paired_grid, short_grid, summary_grid
from baselines.study.statistics.summary import pairs
from femto_gym.files.atomic import write_text
from femto_gym.files.export import write_csv
from femto_gym.schedules import schedule
from femto_gym.viewer.canvas import Canvas
from femto_gym.viewer.picture import draw


def write_frame(path: Path, frame: pd.DataFrame) -> None:
    """A DataFrame as CSV in which text stays text."""
    write_csv(path, list(frame.columns), frame.itertuples(index=False))


def write_outputs(result: Result, folder: Path) -> None:
    """CSV, Markdown and LaTeX tables, figures, and one self-contained HTML page."""
    rows = result.rows
    if "assignment" in rows:
        texts = ["" if each is None else str(each.tolist()) for each in rows["assignment"]]
        rows = rows.assign(assignment=texts)
    write_frame(folder / "rows.csv", rows)
    write_frame(folder / "summary.csv", result.summary)
    write_frame(folder / "pairs.csv", pairs(result.rows, result.seed))
    grids = summary_grid(result.title, result.summary), paired_grid(result.summary)
    write_text(folder / "table.md", "\n".join(grid.markdown() for grid in grids))
    write_text(folder / "table.tex", "\n".join(grid.latex() for grid in grids))
    write_text(folder / "short_table.tex", short_grid(result.title, result.summary).latex())
    figures.save(figures.quality_against_time(result.summary), folder / "quality_time")
    figures.save(figures.gap_distribution(result.rows, result.summary), folder / "gaps")

    write_page(
        folder,
        title=result.title,
        grids=grids,
        quality=inline((folder / "quality_time.png").read_bytes()),
        gaps=inline((folder / "gaps.png").read_bytes()),
        **write_day_figures(result, result.summary, folder),
        pictures={label: inline(canvas.png()) for label, canvas in _pictures(result).items()},
    )


def write_day_figures(result: Result, table: Any, folder: Path, setting: str = "") -> Any:
    """The trade-off in `table` and the result's hours, where its environment has them."""
    report, drawn = result.environment.report, {}
    if report.trade_off and (table["failed"] == 0).any():
        columns = [column for column in report.columns if column.name in report.trade_off]
        drawn["trade_off"] = day_figures.trade_off(table, columns, setting)
    if result.hourly:
        drawn["hours"] = day_figures.hour_by_hour(result.hourly, report.hourly)
    for name, figure in drawn.items():
        figures.save(figure, folder / name)
    return {name: inline((folder / f"{name}.png").read_bytes()) for name in drawn}


def write_page(folder: Path, **content: Any) -> None:
    """`report.html`, with those sections that have content."""
    template = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    page = jinja2.Environment(autoescape=True).from_string(template)
    write_text(folder / "report.html", page.render(**content))


def _pictures(result: Result) -> dict[str, Canvas]:
    """Each method on the first instance. They share a time axis, unless one is far off."""
    if result.example is None:
        return {}
    instance, assignments = result.example
    peaks = {label: 1e3 * schedule(instance, each).makespan for label, each in assignments.items()}
    shared = max((peak for peak in peaks.values() if peak < 3 * min(peaks.values())), default=0.0)
    pictures = {}
    for label, each in assignments.items():
        title, longest = figures.short(label), max(shared, peaks[label])
        pictures[label] = draw(instance, np.array(each), title=title, longest_ms=longest)
    return pictures


def inline(png: bytes) -> str:
    """A picture as an address that holds it."""
    return "data:image/png;base64," + base64.b64encode(png).decode()
