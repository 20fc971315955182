"""`femto-gym benchmark`."""

from pathlib import Path

import typer

from baselines.cli import options
from baselines.cli.choices import own_parts
from baselines.cli.compare import run_study, show_result
from baselines.cli.options import option, with_groups
from baselines.cli.terminal import say, show
from femto_gym.errors import InputError
from femto_gym.files.atomic import new_folder
from femto_gym.tasks import TASKS


@with_groups
def benchmark(
    method: options.Methods = None,
    task: list[str] | None = option(f"{', '.join(TASKS)}. Repeatable. Default: all that fit."),
    observation: str | None = option("What your policy sees, where the task leaves that open."),
    wrapper: options.Wrapper = None,
    own_network: options.Networks = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    out: Path | None = option("A new folder, or that of a benchmark to resume."),
) -> None:
    """List the named tasks, or score your method on them beside the stored reference figures."""
    from baselines.study import benchmarking
    from baselines.study.playing.methods import labelled

    if not method:
        if out or wrapper or own_network or scheduler or observation:
            raise InputError("name what to score with --method; without it, this lists scores")
        for grid in [*map(benchmarking.stored_scores, task or ())] or [benchmarking.task_list()]:
            show(grid)
        return
    rest, keywords = own_parts(wrapper, own_network), {"observation": observation}
    studies = benchmarking.task_studies(labelled(method), task or None, keywords, seed=seed, **rest)
    folder = benchmarking.hold_for_benchmark(out or new_folder(None, "results/benchmark"), studies)
    results, hint = {}, f"add --out {folder} to resume"
    for name, study in studies.items():
        results[name] = run_study(study, jobs, scheduler, folder / name, hint)
        show_result(results[name], paired=len(studies) == 1, brief=len(studies) > 1)
    benchmarking.write_overview(results, folder)
    if len(studies) > 1:
        show(benchmarking.overview(results))
    say(f"Tables and figures are in {folder}; open {folder / 'report.html'}")
    if failed := [name for name, result in results.items() if result.summary["failed"].any()]:
        say(f"error: a method failed on {', '.join(failed)}; the cause is under the task's table")
        raise typer.Exit(1)
