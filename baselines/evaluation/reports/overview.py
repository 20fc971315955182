"""Tables across the named tasks: their stored scores, and those of a benchmark."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from baselines.evaluation.reports.tables import (
    ABOUT,
    Grid,
    about,
    gap_interval,
    gap_text,
    narrow_grid,
    short_grid,
    summary_grid,
)
from baselines.evaluation.result import Result
from baselines.evaluation.statistics import references
from baselines.evaluation.statistics.references import load_references, mean_gaps, stored_notes
from baselines.evaluation.statistics.summary import summarise
from baselines.tasks import environment_for
from baselines.tasks.report import Column
from femto_gym.errors import InputError
from femto_gym.files.atomic import write_text
from femto_gym.tasks import TASKS, find_task
from femto_gym.tasks.named import BUILT_IN

_NOTE = "Lower is better. A gap is the mean excess over the task's reference."
_MEANS = "For traffic and control, that mean is geometric."
_HOW = "To score your own: femto-gym benchmark --task TASK --method module:name"

_HEADER = ["task", "gap to", "role", *ABOUT, "gap (%)", "95% interval"]
_NARROW = ["task", "method", "gap (%)", "95% interval"]
_ON_TIME = Column("on_time", "on time (%)", 100, ".1f", rank=1)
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


def stored_summary(task: str, rows: pd.DataFrame) -> pd.DataFrame:
    """The summary of some of a named task's stored rows, the best method first."""
    columns = [_ON_TIME] if "on_time" in rows else []
    names = [column.name for column in columns]
    summary = summarise(rows, rows["method"].iloc[0], 0, names, is_geometric(task))
    summary.attrs["columns"] = [*map(list, columns)]
    summary.loc[summary["gap_mean"].isna(), "error"] = "too few files were on time."
    return summary.sort_values("gap_mean")


def _line(row: Any, role: str) -> list[str]:
    """The cells of a row of a summary, without the task."""
    return [role, *about(row), gap_text(row), gap_interval(row)]


def _standing(name: str) -> list[list[str]]:
    """Lines for the best rule, the score to beat, and what shows the room."""
    rows, geometric, lines = load_references(name), is_geometric(name), []
    for role, roles in _STANDING.items():
        if len(own := best_of(rows, roles, geometric)):
            lines.append(_line(stored_summary(name, own).iloc[0], role))
    return lines


def _under(task: str, gap_to: str, lines: list[list[str]]) -> list[list[str]]:
    """A task's lines, of which only the first names the task and its reference."""
    return [[task, gap_to, *lines[0]], *(["", "", *line] for line in lines[1:])]


def _narrowed(grid: Grid) -> Grid:
    """For a terminal. A stored method is named with its role, and the room is left out."""
    rows = []
    for cells in (dict(zip(grid.header, row, strict=True)) for row in grid.rows):
        if cells["role"] != "played":
            cells["method"] += f" ({cells['role']})"
        if cells["role"] != "room":
            rows.append([cells[name] for name in _NARROW])
    return Grid(
        grid.title, _NARROW, rows, tuple(x for x in grid.notes if x not in (_ROOM, _MEANS)), 2
    )


def task_list(wide: bool) -> list[Grid]:
    """What the tasks are, and their scores to beat."""
    about = Grid("Named tasks", ["task", "what"], [[n, t.about] for n, t in TASKS.items()], (), 2)
    rows = []
    for name in BUILT_IN:
        rows += _under(name, load_references(name)["gap_to"].iloc[0], _standing(name))
    scores = Grid("Scores to beat", _HEADER, rows, (_NOTE, _MEANS, _ROOM, _HOW), labels=5)
    return [about, scores if wide else _narrowed(scores)]


def stored_scores(name: str, wide: bool) -> Grid:
    """A table of all the stored methods of a task."""
    if (task := find_task(name)).name not in BUILT_IN:
        raise InputError(f"{name} has no stored scores; name what to score with --method")
    rows = load_references(task.name)
    summary = stored_summary(task.name, rows[~rows["folded"]])
    summary.attrs["notes"] = stored_notes(task.name, rows) + ([_NOTE, _MEANS, _HOW] if wide else [])
    return (short_grid if wide else narrow_grid)(f"{task.name}: {task.about}", summary)


def overview(results: Mapping[str, Result], wide: bool = True) -> Grid:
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
    grid = Grid(title, _HEADER, rows, (_NOTE, _MEANS, _ROOM) if stored else (_NOTE, _MEANS), 5)
    return grid if wide else _narrowed(grid)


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
