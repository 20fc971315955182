"""`femto-gym benchmark`."""

from pathlib import Path

import typer

from baselines.cli import options
from baselines.cli.choices import named_or_own_task, own_parts
from baselines.cli.compare import shown_run
from baselines.cli.options import option, with_groups
from baselines.cli.terminal import say, show
from femto_gym.errors import InputError
from femto_gym.files.atomic import new_folder
from femto_gym.tasks import TASKS


@with_groups
def benchmark(
    method: options.Methods = None,
    task: list[str] | None = option(
        f"A task's JSON file, module:name, or one of {', '.join(TASKS)}. Repeatable. Default: all "
        "of these that fit."
    ),
    split: str | None = option("test (default), or validation problems to tune on."),
    observation: str | None = option("What your policy sees, where the task leaves that open."),
    wrapper: options.Wrapper = None,
    own_network: options.Networks = None,
    seed: options.Seed = 0,
    time_limit: float | None = option("Seconds for each call of your own methods."),
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    out: Path | None = option("A new folder, or that of a benchmark to resume."),
) -> None:
    """List the named tasks, or score your method on them beside the stored reference figures."""
    from baselines.evaluation.benchmarking import run_benchmark, task_studies
    from baselines.evaluation.reports.overview import overview, stored_scores, task_list
    from baselines.evaluation.trials.methods import labelled

    if not method:
        if any([out, wrapper, own_network, scheduler, observation, time_limit, split]):
            raise InputError("name what to score with --method; without it, this lists scores")
        for grid in [*map(stored_scores, task or ())] or task_list():
            show(grid)
        return
    rest = own_parts(wrapper, own_network) | {"seed": seed, "call_limit": time_limit}
    # A file stays a path, since its task is called by the file's name.
    tasks = [
        named_or_own_task(x) if ":" in x and not x.endswith(".json") else x for x in task or ()
    ]
    keywords = {} if observation is None else {"observation": observation}
    studies = task_studies(labelled(method), tasks or None, keywords, split, out, **rest)
    folder, several = out or new_folder(None, "results/benchmark"), len(studies) > 1
    run = shown_run(jobs, scheduler, f"add --out {folder} to resume", not several, several)
    results = run_benchmark(studies, folder, run)
    if several:
        show(overview(results))
    say(f"Tables and figures are in {folder}; open {folder / 'report.html'}")
    if failed := [name for name, result in results.items() if result.unscored]:
        say(f"error: a method has no score on {', '.join(failed)}; the task's table says why")
        raise typer.Exit(1)
