"""`femto-gym benchmark`."""

from pathlib import Path
from typing import Annotated

import typer

from baselines.cli.compare import run_study
from baselines.cli.options import Jobs, Methods, Scheduler, Seed, Wrapper
from baselines.cli.terminal import say, show
from baselines.own import load_own
from femto_gym.errors import InputError
from femto_gym.files.atomic import new_folder
from femto_gym.tasks import TASKS


def benchmark(
    method: Methods = None,
    task: Annotated[
        list[str] | None,
        typer.Option(help=f"{', '.join(TASKS)}. Repeat it. Default: all that a method can play."),
    ] = None,
    observation: Annotated[
        str | None, typer.Option(help="What your policy sees, where the task leaves that open.")
    ] = None,
    wrapper: Wrapper = None,
    seed: Seed = 0,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    out: Annotated[
        Path | None, typer.Option(help="A new folder, or that of a benchmark to resume.")
    ] = None,
) -> None:
    """List the named tasks, or score your method on them beside the stored reference figures."""
    from baselines.study import benchmarking
    from baselines.study.playing.methods import labelled
    from baselines.study.reports.tables import paired_grid, summary_grid

    if not method:
        if out or wrapper or scheduler or observation:
            raise InputError("name what to score with --method; without it, this lists scores")
        for grid in [*map(benchmarking.stored_scores, task or ())] or [benchmarking.task_list()]:
            show(grid)
        return
    own_wrapper, keywords = wrapper and load_own(wrapper), {"observation": observation}
    studies = benchmarking.task_studies(labelled(method), task or None, own_wrapper, keywords, seed)
    folder = benchmarking.hold_for_benchmark(out or new_folder(None, "results/benchmark"), studies)
    results, hint = {}, f"add --out {folder} to resume"
    for name, study in studies.items():
        results[name] = result = run_study(study, jobs, scheduler, folder / name, hint)
        show(summary_grid(result.title, result.summary, brief=len(studies) > 1))
        if len(studies) == 1 and (paired := paired_grid(result.summary)).rows:
            show(paired)
    benchmarking.write_overview(results, folder)
    if len(studies) > 1:
        show(benchmarking.overview(results))
    say(f"Tables and figures are in {folder}; open {folder / 'report.html'}")
    if failed := [name for name, result in results.items() if result.summary["failed"].any()]:
        say(f"error: a method failed on {', '.join(failed)}; the cause is under the task's table")
        raise typer.Exit(1)
