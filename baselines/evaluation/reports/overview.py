"""Tables across the named tasks: their stored scores, and those of a benchmark."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from baselines.evaluation.reports.tables import ABOUT, Grid, about, short_grid, summary_grid
from baselines.evaluation.result import Result
from baselines.evaluation.statistics import references
from baselines.evaluation.statistics.references import load_references, mean_gaps, stored_notes
from baselines.evaluation.statistics.summary import summarise
from baselines.tasks import environment_for
from femto_gym.errors import InputError
from femto_gym.files.atomic import write_text
from femto_gym.tasks import TASKS, find_task
from femto_gym.tasks.named import BUILT_IN

_NOTE = (
    "Lower is better. Gaps are in percent. They are means over the problems, geometric ones for "
    "traffic and control."
)
_HOW = "Score your own method with: femto-gym benchmark --method module:name --task TASK"

_HEADER = ["task", "gap to", "role", *ABOUT, "gap (%)"]
_STANDING = {
    "best rule": (references.RULE,),
    "to beat": references.COMPETING,
    "room": (references.MODEL,),
}
_ROOM = "The planner shows a task's room. It draws futures from the model, and is slow."


def is_geometric(task: str) -> bool:
    """Whether a named task's mean gaps are geometric."""
    return environment_for(TASKS[task]).report.reference().geometric


def best_of(rows: pd.DataFrame, roles: tuple[str, ...], geometric: bool) -> pd.DataFrame:
    """The stored rows of the best method in these roles, if there is one."""
    own = rows[rows["role"].isin(roles) & ~rows["folded"]]
    return own[own["method"].isin(mean_gaps(own, "method", geometric).index[:1])]


def _line(row: Any, part: str) -> list[str]:
    """The cells of a row of a summary, without the task."""
    gap = "no score" if pd.isna(row["gap_mean"]) else f"{100 * row['gap_mean']:.2f}"
    return [part, *about(row), "failed" if row.get("failed") else gap]


def _standing(name: str) -> list[list[str]]:
    """Lines for the best rule, the score to beat, and what shows the room."""
    rows, geometric, lines = load_references(name), is_geometric(name), []
    for part, roles in _STANDING.items():
        if len(own := best_of(rows, roles, geometric)):
            gap = mean_gaps(own, "method", geometric).iloc[0]
            row = {**own.iloc[0], "runs": own["run"].nunique(), "gap_mean": gap}
            lines.append(_line(row, part))
    return lines


def _under(task: str, gap_to: str, lines: list[list[str]]) -> list[list[str]]:
    """A task's lines, of which only the first names the task and its reference."""
    return [[task, gap_to, *lines[0]], *(["", "", *line] for line in lines[1:])]


def task_list() -> list[Grid]:
    """What the tasks are, and their scores to beat."""
    about = Grid("Named tasks", ["task", "what"], [[n, t.about] for n, t in TASKS.items()], (), 2)
    rows = []
    for name in BUILT_IN:
        rows += _under(name, load_references(name)["gap_to"].iloc[0], _standing(name))
    return [about, Grid("Scores to beat", _HEADER, rows, (_NOTE, _ROOM, _HOW), labels=5)]


def stored_scores(name: str) -> Grid:
    """A table of all the stored methods of a task."""
    if (task := find_task(name)).name not in BUILT_IN:
        raise InputError(f"{name} has no stored scores; name what to score with --method")
    rows, geometric = load_references(task.name), is_geometric(task.name)
    shares = ["on_time"] if "on_time" in rows else []
    summary = summarise(rows[~rows["folded"]], rows["method"].iloc[0], 0, shares, geometric)
    summary.attrs["notes"] = [*stored_notes(rows), _NOTE, _HOW]
    return short_grid(f"{task.name}: {task.about}", summary.sort_values("gap_mean"))


def overview(results: Mapping[str, Result]) -> Grid:
    """For each task, the methods that played and, on its test problems, the scores to beat."""
    rows, stored = [], False
    for name, result in results.items():
        summary, played = result.summary, result.summary.attrs["played"]
        lines = [_line(row, "played") for row in summary.loc[played].to_dict("records")]
        if len(others := summary.drop(played)) and name in BUILT_IN:
            lines, stored = lines + _standing(name), True
        elif len(others):
            lines.append(_line(others.sort_values("gap_mean").iloc[0], "best rival"))
        rows += _under(name, summary["gap_to"].iloc[0], lines)
    tuning = any(", validation" in result.title for result in results.values())
    title = "Benchmark, on validation problems" if tuning else "Benchmark"
    return Grid(title, _HEADER, rows, (_NOTE, _ROOM) if stored else (_NOTE,), labels=5)


def write_overview(results: Mapping[str, Result], folder: Path) -> None:
    """Write the tables of all tasks together, beside their folders."""
    from baselines.evaluation.reports.report import write_frame, write_page

    table = pd.concat([result.summary.assign(task=name) for name, result in results.items()])
    write_frame(folder / "summary.csv", table[["task", *table.columns.drop("task")]])
    grid = overview(results)
    write_text(folder / "table.md", grid.markdown())
    write_text(folder / "table.tex", grid.latex())
    grids = [summary_grid(result.title, result.summary) for result in results.values()]
    write_page(folder, title=grid.title, grids=[grid, *grids], parts=list(results))
