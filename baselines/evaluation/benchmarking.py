"""`benchmark`: methods on the named tasks, beside the stored figures of the reference methods."""

import json
import logging
import os
from collections.abc import Collection, Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from baselines.evaluation.evaluation import Run, Study, quiet_run
from baselines.evaluation.reports.overview import write_overview
from baselines.evaluation.result import Result
from baselines.evaluation.trials.methods import check_fit, compared_methods
from baselines.evaluation.trials.problems import Problems
from baselines.evaluation.trials.setup import Setup
from baselines.migrations import handovers
from baselines.tasks import environment_for
from baselines.tasks.short_way import given, with_open_keywords
from femto_gym import __version__
from femto_gym.errors import InputError
from femto_gym.files.atomic import locked, new_folder, write_text
from femto_gym.files.versioned import read_json
from femto_gym.tasks import TASKS, Task, find_task
from femto_gym.tasks.named import BUILT_IN

FORMAT = 1

log = logging.getLogger("femto_gym.benchmark")


def benchmark(
    methods: Any,
    task: Any = None,
    *,
    split: str | None = None,
    wrapper: Any = None,
    network: Any = None,
    env_kwargs: dict[str, Any] | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    **keywords: Any,
) -> pd.DataFrame:
    """Score methods on the test problems of tasks, beside the reference methods.

    For a built-in task the rows of those are stored. On your own, the usual rules play too.

    Returns the table of `compare` with a column `task`. For several tasks, its index is the task
    and the method. The other arguments are those of `compare`.

    Args:
        task: A name, a `Task` or a task's file, or a list of these. By default all named tasks that
            the methods can play.
        split: `"validation"` plays other problems of the task, to tune on. It has no stored rows.
        time_limit: Seconds for each call of your own methods. By default there is no limit.
        out: A new folder, or that of a run to resume. Each task gets a folder in it.
    """
    rest = {"wrapper": wrapper, "network": network, "seed": seed, "call_limit": time_limit}
    studies = task_studies(methods, task, (env_kwargs or {}) | given(keywords), split, out, **rest)
    results = run_benchmark(studies, None if out is None else Path(out), quiet_run(jobs, scheduler))
    tables = {name: result.summary.assign(task=name) for name, result in results.items()}
    return tables.popitem()[1] if _is_one(task) else pd.concat(tables)


def _is_one(task: Any) -> bool:
    return isinstance(task, str | os.PathLike | Task)


def _by_name(wanted: Any, out: Any) -> dict[str, Task]:
    """The tasks by what tables and folders call them. A file's task has the file's name."""
    if wanted is None:
        return dict(TASKS)
    tasks: dict[str, Task] = {}
    for number, each in enumerate([wanted] if _is_one(wanted) else wanted, start=1):
        task = find_task(handovers.released_task(each, out and Path(out, handovers.NAME)))
        name = task.name or ("task" if isinstance(each, Task) else Path(each).stem)
        is_taken = tasks.get(name, task) != task or (task.name is None and name in TASKS)
        tasks[f"{name}-{number}" if is_taken else name] = task
    return tasks


def task_studies(
    methods: Any, wanted: Any, keywords: Any, split: str | None, out: Any, **rest: Any
) -> dict[str, Study]:
    """A checked request for each task. With none wanted, those that a method cannot play go."""
    studies, reasons = {}, []
    for name, task in _by_name(wanted, out).items():
        try:
            setup = Setup(environment_for(with_open_keywords(task, keywords)), **rest)
            for each in compared_methods(methods, setup):
                check_fit(each, setup)
        except InputError as error:
            if wanted is not None:
                raise InputError(f"{name}: {error}") from None
            reasons.append((name, error))
            continue
        problems = Problems(name, fixed=True, split=split, usual_split="test", with_references=True)
        if problems.is_recording(task):
            problems = replace(problems, held_out=True)
        rivals = () if name in BUILT_IN else setup.environment.report.rivals()
        studies[name] = Study(problems, setup, methods, rivals=rivals)
    if not studies:
        raise reasons[0][1] if reasons else InputError("there is no task to play")
    for name, cause in reasons:
        log.warning(f"leaving out {name}: {cause}")
    return studies


def run_benchmark(studies: Mapping[str, Study], out: Path | None, run: Run) -> dict[str, Result]:
    """Play each task in a folder of its own, and write their overview."""
    with nullcontext() if out is None else locked(out):
        if out is not None:
            _claim(out, studies)
        results = {name: run(study, out and out / name) for name, study in studies.items()}
        if out is not None:
            write_overview(results, out)
    return results


def _claim(folder: Path, tasks: Collection[str]) -> None:
    """Take a new folder, or that of an earlier benchmark whose overview would lose no task."""
    if (path := folder / "benchmark.json").exists():
        read_json(path, FORMAT)
        if lost := sorted(
            {each.parent.name for each in folder.glob("*/comparison.json")} - {*tasks}
        ):
            raise InputError(
                f"{folder} also holds {', '.join(lost)}, and its overview is never cut; "
                "name those tasks too, or a new folder"
            )
    else:
        new_folder(folder, folder)
        write_text(path, json.dumps({"format": FORMAT, "femto_gym": __version__}) + "\n")
