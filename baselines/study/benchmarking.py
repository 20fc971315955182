"""`benchmark`: methods on the named tasks, beside the stored figures of the reference methods."""

import json
import logging
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from baselines.environments.named import ChosenTask, choose_task
from baselines.learned.acting.store import read_json
from baselines.study.evaluation import Result, Study
from baselines.study.playing.methods import check_fit, compared_methods
from baselines.study.playing.setup import Setup, task_setup
from baselines.study.playing.sources import task_source
from baselines.study.reports.tables import Grid, short_grid, summary_grid
from baselines.study.statistics.references import AGENT, RULE, load_references, mean_gaps
from baselines.study.statistics.summary import summarise
from femto_gym.errors import InputError
from femto_gym.files.atomic import new_folder, write_text
from femto_gym.tasks import TASKS

FORMAT = 1

log = logging.getLogger("femto_gym.benchmark")


def benchmark(
    methods: Any,
    task: str | Sequence[str] | None = None,
    *,
    wrapper: Any = None,
    network: Any = None,
    env_kwargs: dict[str, Any] | None = None,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """Score methods on named tasks. Only they play; the reference methods' rows are stored.

    Returns the table of `compare` with a column `task`. For several tasks, its index is the task
    and the method. The other arguments are those of `compare`.

    Args:
        task: A name, or several. By default all that the methods can play.
        out: A new folder, or that of a run to resume. Each task gets a folder in it.
    """
    from baselines.study.reports.report import write_outputs

    rest = {"wrapper": wrapper, "network": network, "seed": seed}
    studies = task_studies(methods, task, env_kwargs or {}, **rest)
    folder, results = None if out is None else hold_for_benchmark(Path(out), studies), {}
    for name, study in studies.items():
        results[name] = study.run(jobs, scheduler, folder and folder / name)
        results[name].warn_of_failures()
        if folder:
            write_outputs(results[name], folder / name)
    if folder:
        write_overview(results, folder)
    tables = {name: result.summary.assign(task=name) for name, result in results.items()}
    return tables.popitem()[1] if isinstance(task, str) else pd.concat(tables)


def task_studies(methods: Any, task: Any, keywords: Any, **rest: Any) -> dict[str, Study]:
    """A checked request for each task. With no task named, those that a method cannot play go."""
    names = TASKS if task is None else [task] if isinstance(task, str) else task
    studies, reasons = {}, []
    for chosen in [choose_task(name) for name in names]:
        try:
            setup = task_setup(chosen, keywords, **rest)
            for each in compared_methods(methods, setup):
                check_fit(each, setup)
        except InputError as error:
            if task is not None:
                raise InputError(f"{chosen.name}: {error}") from None
            reasons.append((chosen.name, error))
        else:
            studies[chosen.name] = beside_references(chosen, setup, methods)
    if not studies:
        raise reasons[0][1] if reasons else InputError("there is no task to play")
    for name, cause in reasons:
        log.warning(f"leaving out {name}: {cause}")
    return studies


def beside_references(task: ChosenTask, setup: Setup, methods: Any, count: Any = None) -> Study:
    """A comparison on the task's problems, or on the first `count`, with its stored rows."""
    source = replace(task_source(task), stored=load_references(task.name))
    return Study(source.first(count), setup, methods)


def hold_for_benchmark(folder: Path, tasks: Collection[str]) -> Path:
    """Take a new folder, or that of an earlier benchmark whose overview would lose no task."""
    if (path := folder / "benchmark.json").exists():
        read_json(path, FORMAT)
        if lost := [name for name in TASKS if name not in tasks and (folder / name).exists()]:
            raise InputError(
                f"{folder} also holds {', '.join(lost)}, and its overview is never cut; "
                "name those tasks too, or a new folder"
            )
    else:
        new_folder(folder, folder)
        write_text(path, json.dumps({"format": FORMAT}) + "\n")
    return folder


def _standing(name: str) -> list[str]:
    """What gaps refer to, the best rule, its gap, and our agent's."""
    rows, geometric = load_references(name), choose_task(name).geometric
    rules = mean_gaps(rows[rows["role"] == RULE], "method", geometric)
    ours = mean_gaps(rows[rows["role"] == AGENT], "method", geometric)
    gaps = (f"{100 * each.iloc[0]:.2f}" for each in (rules, ours))
    return [rows["gap_to"].iloc[0], str(rules.index[0]), *gaps]


_STANDING = ["gap to", "best rule", "its gap (%)", "our agent (%)"]
_NOTE = (
    "Lower is better. Gaps are means over the test problems, geometric ones for traffic and "
    "control. Our agent's is over three training seeds, of which the first is shipped."
)
_HOW = "Score your own method with: femto-gym benchmark --method module:name --task TASK"


def task_list() -> Grid:
    """The tasks, with the scores to beat."""
    rows = [[name, task.about, *_standing(name)] for name, task in TASKS.items()]
    return Grid("Named tasks", ["task", "what", *_STANDING], rows, (_NOTE, _HOW), labels=4)


def stored_scores(name: str) -> Grid:
    """All reference methods of a task."""
    task = choose_task(name)
    rows = load_references(task.name)
    summary = summarise(rows, rows["method"].iloc[0], 0, [], task.geometric)
    summary.attrs = {"notes": [_NOTE, _HOW]}
    return short_grid(f"{task.name}: {task.line.about}", summary.sort_values("gap_mean"))


def overview(results: Mapping[str, Result]) -> Grid:
    """A row per task, with a column for each method that played."""
    labels = next(iter(results.values())).summary.attrs["played"]
    rows = []
    for name, result in results.items():
        own = result.summary.loc[result.summary.attrs["played"]]
        cells = zip(own["failed"], own["gap_mean"], strict=True)
        gaps = ["failed" if failed else f"{100 * gap:.2f}" for failed, gap in cells]
        rows.append([name, *_standing(name), *gaps])
    header = ["task", *_STANDING, *(f"{label} (%)" for label in labels)]
    return Grid("Benchmark", header, rows, (_NOTE,), labels=3)


def write_overview(results: Mapping[str, Result], folder: Path) -> None:
    """The tables of all tasks together, beside their folders."""
    from baselines.study.reports.report import write_frame, write_page

    table = pd.concat([result.summary.assign(task=name) for name, result in results.items()])
    write_frame(folder / "summary.csv", table[["task", *table.columns.drop("task")]])
    grid = overview(results)
    write_text(folder / "table.md", grid.markdown())
    write_text(folder / "table.tex", grid.latex())
    grids = [summary_grid(result.title, result.summary) for result in results.values()]
    write_page(folder, title=grid.title, grids=[grid, *grids], parts=list(results))
