"""`benchmark`: methods on the named tasks, beside the stored figures of the reference methods."""

import json
import logging
import os
from collections.abc import Collection, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import pandas as pd

from baselines.evaluation.evaluation import Run, Study, quiet_run
from baselines.evaluation.reports.overview import write_overview
from baselines.evaluation.result import Result
from baselines.evaluation.trials.methods import check_fit, compared_methods
from baselines.evaluation.trials.problems import Problems
from baselines.evaluation.trials.setup import task_setup
from baselines.tasks.named import choose_task
from femto_gym import __version__
from femto_gym.errors import InputError
from femto_gym.files.atomic import locked, new_folder, write_text
from femto_gym.files.versioned import read_json
from femto_gym.tasks import TASKS

FORMAT = 1

log = logging.getLogger("femto_gym.benchmark")


def benchmark(
    methods: Any,
    task: str | Sequence[str] | None = None,
    *,
    split: str = "test",
    wrapper: Any = None,
    network: Any = None,
    env_kwargs: dict[str, Any] | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> pd.DataFrame:
    """Score methods on named tasks. Only they play; the reference methods' rows are stored.

    Returns the table of `compare` with a column `task`. For several tasks, its index is the task
    and the method. The other arguments are those of `compare`.

    Args:
        task: A name, or several. By default all that the methods can play.
        split: `"validation"` plays other problems of the task, to tune on. It has no stored rows.
        time_limit: Seconds for each call of your own methods. By default there is no limit.
        out: A new folder, or that of a run to resume. Each task gets a folder in it.
    """
    rest = {"wrapper": wrapper, "network": network, "seed": seed, "call_limit": time_limit}
    studies = task_studies(methods, task, env_kwargs or {}, split, **rest)
    results = run_benchmark(studies, None if out is None else Path(out), quiet_run(jobs, scheduler))
    tables = {name: result.summary.assign(task=name) for name, result in results.items()}
    return tables.popitem()[1] if isinstance(task, str) else pd.concat(tables)


def task_studies(
    methods: Any, task: Any, keywords: Any, split: str, **rest: Any
) -> dict[str, Study]:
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
            problems = Problems(chosen, split=split, with_references=True)
            studies[chosen.name] = Study(problems, setup, methods)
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
        if lost := [name for name in TASKS if name not in tasks and (folder / name).exists()]:
            raise InputError(
                f"{folder} also holds {', '.join(lost)}, and its overview is never cut; "
                "name those tasks too, or a new folder"
            )
    else:
        new_folder(folder, folder)
        write_text(path, json.dumps({"format": FORMAT, "femto_gym": __version__}) + "\n")
