"""`femto-gym benchmark`."""

from pathlib import Path

import typer

from baselines.cli import options
from baselines.cli.choices import named_or_own_task, own_parts
from baselines.cli.compare import shown_run
from baselines.cli.options import option, with_groups
from baselines.cli.terminal import complain, say, show
from femto_gym.errors import InputError
from femto_gym.files.atomic import new_folder


@with_groups
def benchmark(
    method: options.Methods = None,
    task: list[str] | None = option(
        "Play this task: a name, a JSON file or module:name. You may repeat this. Default: all "
        "named tasks that fit."
    ),
    split: str | None = option(
        "Play the test problems (default), or the validation ones to tune on."
    ),
    observation: str | None = option(
        "Choose what your policy sees, where the task leaves that open."
    ),
    wrapper: options.Wrapper = None,
    own_network: options.Networks = None,
    seed: options.Seed = 0,
    time_limit: float | None = option("Give each call of your own methods so many seconds."),
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    out: Path | None = option("Write into this folder, or resume the benchmark in it."),
    wide: options.Wide = False,
) -> None:
    """List the named tasks, or score your method on them beside the stored scores."""
    from baselines.evaluation.benchmarking import run_benchmark, task_studies
    from baselines.evaluation.reports.overview import overview, stored_scores, task_list
    from baselines.evaluation.trials.methods import labelled

    if not method:
        if any([out, wrapper, own_network, scheduler, observation, time_limit, split]):
            raise InputError("name what to score with --method; without it, this lists scores")
        for grid in [stored_scores(name, wide) for name in task or ()] or task_list(wide):
            show(grid, wide)
        return
    rest = own_parts(wrapper, own_network) | {"seed": seed, "call_limit": time_limit}
    # A file stays a path, since its task is called by the file's name.
    tasks = [
        named_or_own_task(x) if ":" in x and not x.endswith(".json") else x for x in task or ()
    ]
    keywords = {} if observation is None else {"observation": observation}
    studies = task_studies(labelled(method), tasks or None, keywords, split, out, **rest)
    folder, several = out or new_folder(None, "results/benchmark"), len(studies) > 1
    run = shown_run(jobs, scheduler, f"add --out {folder} to resume", wide, paired=not several)
    results = run_benchmark(studies, folder, run)
    if several:
        show(overview(results, wide), wide)
    say(f"All columns and notes: {folder / 'report.html'}")
    if unscored := [(name, x) for name, result in results.items() for x in result.unscored]:
        for name, label in unscored:
            complain(f"{label} has no score on {name}: {results[name].summary['error'][label]}")
        raise typer.Exit(1)
