"""Everything that a comparison writes besides its records."""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from baselines.evaluation.reports import day_figures, figures
from baselines.evaluation.reports.axes import save
from baselines.evaluation.reports.tables import paired_grid, short, short_grid, summary_grid
from baselines.evaluation.result import Result
from baselines.evaluation.statistics.summary import pairs, without_intervals
from femto_gym.files.atomic import write_text
from femto_gym.files.export import write_csv
from femto_gym.schedules import schedule
from femto_gym.viewer.picture import draw


def write_frame(path: Path, frame: pd.DataFrame) -> None:
    """Write a DataFrame as CSV in which text stays text."""
    write_csv(path, list(frame.columns), frame.itertuples(index=False))


def write_outputs(result: Result, folder: Path) -> None:
    """Write a comparison's CSV, Markdown and LaTeX tables, figures, and self-contained page."""
    rows, summary = result.rows, result.summary
    if "assignment" in rows:
        texts = ["" if each is None else str(each.tolist()) for each in rows["assignment"]]
        rows = rows.assign(assignment=texts)
    write_frame(folder / "rows.csv", rows)
    write_frame(folder / "summary.csv", summary)
    paired = pairs(result.rows, result.seed, summary.attrs["geometric"])
    paired = paired if summary.attrs["has_intervals"] else without_intervals(paired)
    write_frame(folder / "pairs.csv", paired)
    grids = summary_grid(result.title, summary), paired_grid(summary)
    write_text(folder / "table.md", "\n".join(grid.markdown() for grid in grids))
    write_text(folder / "table.tex", "\n".join(grid.latex() for grid in grids))
    write_text(folder / "short_table.tex", short_grid(result.title, summary).latex())
    drawn = day_figures_of({None: result}, result) | {
        "quality_time": figures.quality_against_time(summary),
        "gaps": figures.gap_distribution(result.rows, summary),
    }
    for name in ("distributions", "learning_curves"):
        if len(table := getattr(result, name)):
            write_frame(folder / f"{name}.csv", table)
            drawn[name] = getattr(figures, name)(table, summary)
    content = {"against": summary["against"].iloc[0], **saved(drawn, folder)}
    content["trade_off_title"] = result.environment.report.trade_off_title
    write_page(folder, title=result.title, grids=grids, pictures=_pictures(result), **content)


def day_figures_of(results: Mapping[Any, Result], shown: Result, setting: str = "") -> Any:
    """The trade-off of the results by value, and the hours of one, where there are such."""
    report, drawn = shown.environment.report, {}
    if columns := [column for column in report.columns if column.name in report.trade_off]:
        tables = {key: day_figures.with_intervals(each, columns) for key, each in results.items()}
        table = pd.concat([each.assign(**{setting: key}) for key, each in tables.items()])
        if (table["failed"] == 0).any():
            drawn["trade_off"] = day_figures.trade_off(table, columns, setting)
    if hourly := shown.of_all("hourly"):
        drawn["hours"] = day_figures.hour_by_hour(hourly, report.hourly)
    return drawn


def saved(drawn: Mapping[str, Figure], folder: Path) -> dict[str, str]:
    """Write figures under their names. Returns them as a page holds them."""
    for name, figure in drawn.items():
        save(figure, folder / name)
    return {name: _inline((folder / f"{name}.png").read_bytes()) for name in drawn}


def write_page(folder: Path, **content: Any) -> None:
    """Write `report.html`, with those sections that have content."""
    template = Path(__file__).with_name("report.html").read_text(encoding="utf-8")
    page = jinja2.Environment(autoescape=True).from_string(template)
    write_text(folder / "report.html", page.render(**content))


def _pictures(result: Result) -> dict[str, str]:
    """A picture of each method on the first instance. All but far worse ones share an axis."""
    if result.example is None:
        return {}
    instance, assignments = result.example
    plans = {label: schedule(instance, each, admission=True) for label, each in assignments.items()}
    peaks = {label: 1e3 * plan.makespan for label, plan in plans.items()}
    shared = max((peak for peak in peaks.values() if peak < 3 * min(peaks.values())), default=0.0)
    pictures = {}
    for label, plan in plans.items():
        title, longest, each = short(label), max(shared, peaks[label]), plan.assignment
        canvas = draw(instance, each, title=title, longest_ms=longest, refused=each < 0)
        pictures[label] = _inline(canvas.png())
    return pictures


def _inline(png: bytes) -> str:
    """A picture as an address that holds it."""
    return "data:image/png;base64," + base64.b64encode(png).decode()
