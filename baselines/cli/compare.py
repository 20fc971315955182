"""`femto-gym compare`."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from baselines.cli import options
from baselines.cli.choices import World, check_id, load_metrics, named_or_own, own_parts
from baselines.cli.options import option, with_groups
from baselines.cli.terminal import progress_bar, say, show
from baselines.tasks import choose_environment
from femto_gym.errors import InputError
from femto_gym.files.atomic import new_folder
from femto_gym.suites import SUITES

if TYPE_CHECKING:
    from baselines.evaluation.evaluation import Run, Study
    from baselines.evaluation.result import Result


@with_groups
def compare(
    world: World,
    method: options.Methods = None,
    task: options.Task = None,
    suite: str | None = option(", ".join(SUITES)),
    split: options.Split = None,
    sweep: str | None = option(
        "Compare at each value of an option, or of any field of the scenario or the environment.",
        metavar="NAME=VALUE,VALUE",
    ),
    objective: options.Objective = None,
    metric: list[str] | None = option(
        "Your own column. Repeatable.", metavar="[LABEL=]MODULE:NAME"
    ),
    n_instances: int | None = option("Instances or episodes. Default: 100."),
    env_id: str | None = option("The version that policies act in. Default: -v0."),
    observation: str | None = option("lookahead (default), local (with --traffic) or full."),
    user_order: str | None = option("longest-first (default) or arrival."),
    wrapper: options.Wrapper = None,
    own_network: options.Networks = None,
    assignments: bool = option("Add each assignment to rows.csv.", default=False),
    against: str | None = option("The label for paired figures. Default: the first."),
    held_out: bool | None = option(
        "Play only a recording's held-out quarter. Default: if a run here trained on the rest.",
        "--held-out/--no-held-out",
    ),
    seed: options.Seed = 0,
    time_limit: float | None = option(
        "Seconds for each call of your own methods, and for each proof. Default: 20, for proofs."
    ),
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    out: Path | None = option("A new folder, or that of a comparison to resume."),
) -> None:
    """Compare methods on the same instances, and write tables, figures and a report."""
    from baselines.evaluation.evaluation import Study
    from baselines.evaluation.statistics.references import reference_methods
    from baselines.evaluation.sweeping import run_sweep, varied
    from baselines.evaluation.trials.methods import labelled
    from baselines.evaluation.trials.problems import Problems
    from baselines.evaluation.trials.setup import Setup, env_keywords, limits, task_setup

    keywords = env_keywords(env_id, None, observation=observation, user_order=user_order)
    rest: Any = own_parts(wrapper, own_network) | {"seed": seed, **limits(time_limit)}
    wanted = Problems(suite=suite, count=n_instances, split=split, held_out=held_out)
    aim = named_or_own(objective)
    (setting, values), metrics = world.sweep(sweep), load_metrics(metric)

    def request(world: World) -> tuple[Setup, Problems]:
        if task is not None:
            named = world.fixed_task(task, suite=suite, env_id=env_id)
            setup = task_setup(named, {"objective": objective and aim} | keywords, **rest)
            return setup, replace(wanted, task=named)
        if suite is None:
            entry, scenario, name = world.choose(env_id)
            problems = replace(wanted, scenario=scenario, name=name, files=world.recorded_files)
            return Setup(entry, aim, keywords, **rest), problems
        if stray := world.first_option:
            raise InputError(f"a suite is fixed, so {stray} does not apply")
        check_id(entry := choose_environment(), env_id)
        return Setup(entry, aim, keywords, **rest), wanted

    def study(setup: Setup, problems: Problems) -> Study:
        usual = setup.environment.report.usual_methods(setup.goal)
        usual = reference_methods(problems.task.name) if problems.task else usual
        return Study(problems, setup, labelled(method or usual), against, metrics, assignments)

    studies = {} if setting else {None: study(*request(world))}
    for label, value in values.items():
        other = world.with_option(setting, value)
        studies[label] = study(
            *request(other) if other else varied(*request(world), setting, value)
        )
    folder = out or new_folder(None, "results/compare")
    run = shown_run(jobs, scheduler, f"add --out {folder} to resume", paired=not setting)
    if setting:
        results = list(run_sweep(studies, setting, folder, run).values())
    else:
        results = [run(studies[None], folder)]
    say(f"Tables and figures are in {folder}; open {folder / 'report.html'}")
    exit_if_failed(results)


def exit_if_failed(results: "list[Result]") -> None:
    """End the command with the status 1 if a method has failed."""
    if failed := dict.fromkeys(label for result in results for label in result.failed):
        say(f"error: {', '.join(failed)} failed; the cause is under the table")
        raise typer.Exit(1)


def shown_run(jobs: int, scheduler: Any, hint: str, paired: bool, brief: bool = False) -> "Run":
    """Runs under a progress bar, and prints the summary and, if asked, the paired figures."""
    from baselines.evaluation.reports.tables import paired_grid, summary_grid

    def run(study: "Study", folder: Path | None) -> "Result":
        with progress_bar(f"The finished rows are kept; {hint}") as update:
            result = study.run(jobs, scheduler, folder, partial(update, "comparing"))
        show(summary_grid(result.title, result.summary, brief))
        if paired and (grid := paired_grid(result.summary)).rows:
            show(grid)
        return result

    return run
