"""`femto-gym compare`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from baselines.cli import options
from baselines.cli.choices import TaskChoice, load_metrics, own_parts
from baselines.cli.options import option, with_groups
from baselines.cli.terminal import complain, progress_bar, say, show
from baselines.tasks import environment_for
from femto_gym.files.atomic import new_folder
from femto_gym.suites import SUITES
from femto_gym.tasks.named import BUILT_IN

if TYPE_CHECKING:
    from baselines.evaluation.evaluation import Run, Study
    from baselines.evaluation.result import Result


@with_groups
def compare(
    choice: TaskChoice,
    method: options.Methods = None,
    suite: str | None = option(f"Play stored instances: {', '.join(SUITES)}."),
    split: options.Split = None,
    sweep: str | None = option(
        "Compare at each value of an option, or of any field of the scenario or the environment.",
        metavar="NAME=VALUE,VALUE",
    ),
    metric: list[str] | None = option(
        "Add a column from your function. You may repeat this.", metavar="[LABEL=]MODULE:NAME"
    ),
    n_instances: int | None = option("Play so many instances or episodes. Default: 100."),
    env_id: str | None = option(
        "Start from the defaults of this Gymnasium id, and not of the -v0."
    ),
    wrapper: options.Wrapper = None,
    own_network: options.Networks = None,
    assignments: bool = option("Add each assignment to rows.csv.", default=False),
    against: str | None = option(
        "Pair each method with the one of this label. Default: the first."
    ),
    held_out: bool | None = option(
        "Play only a recording's held-out quarter. Default: if a run here trained on the rest.",
        "--held-out/--no-held-out",
    ),
    seed: options.Seed = 0,
    time_limit: float | None = option(
        "Give each call of your methods, and each proof, so many seconds. Default: 20 a proof."
    ),
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    out: Path | None = option("Write into this folder, or resume the comparison in it."),
    wide: options.Wide = False,
) -> None:
    """Compare methods on the same problems, and write a report."""
    from baselines.evaluation.evaluation import Study
    from baselines.evaluation.statistics.references import reference_methods
    from baselines.evaluation.sweeping import run_sweep, varied
    from baselines.evaluation.trials.methods import labelled
    from baselines.evaluation.trials.problems import Problems
    from baselines.evaluation.trials.setup import Setup, limits

    rest: Any = own_parts(wrapper, own_network) | {"seed": seed, **limits(time_limit)}
    (setting, values), metrics = choice.sweep(sweep), load_metrics(metric)

    def study(choice: TaskChoice, *change: Any) -> Study:
        task = choice.resuming(out).task(env_id=env_id, suite=suite)
        problems = Problems(
            suite or choice.title(task),
            fixed=bool(suite or choice.selection.task),
            count=n_instances,
            split=split,
            usual_split="test" if suite else "validation",
            held_out=held_out,
            files=choice.recorded_files,
        )
        entry = environment_for(varied(task, problems, *change) if change else task)
        usual = entry.report.usual_methods()
        usual = reference_methods(task.name) if task.name in BUILT_IN else usual
        methods = labelled(method or usual)
        return Study(problems, Setup(entry, **rest), methods, against, metrics, assignments)

    studies = {} if setting else {None: study(choice)}
    for label, value in values.items():
        other = None if choice.selection.task else choice.with_option(setting, value)
        studies[label] = study(other) if other else study(choice, setting, value)
    folder = out or new_folder(None, "results/compare")
    run = shown_run(jobs, scheduler, f"add --out {folder} to resume", wide, paired=not setting)
    if setting:
        results = list(run_sweep(studies, setting, folder, run).values())
    else:
        results = [run(studies[None], folder)]
    say(f"All columns and notes: {folder / 'report.html'}")
    exit_if_failed(results)


def exit_if_failed(results: "list[Result]") -> None:
    """End the command with the status 1, and give the causes, if a method has failed."""
    rows = (row for result in results for row in result.summary.to_dict("records"))
    if causes := {row["method"]: row["error"] for row in rows if row["failed"]}:
        for label, cause in causes.items():
            complain(f"{label} failed, first with {cause}")
        raise typer.Exit(1)


def shown_run(jobs: int, scheduler: Any, hint: str, wide: bool, paired: bool) -> "Run":
    """Runs under a progress bar, and prints the table. A `wide` one may have `paired` figures."""
    from baselines.evaluation.reports.tables import narrow_grid, paired_grid, summary_grid

    def run(study: "Study", folder: Path | None) -> "Result":
        with progress_bar(f"The finished rows are kept; {hint}") as update:
            result = study.run(jobs, scheduler, folder, partial(update, "comparing"))
        show((summary_grid if wide else narrow_grid)(result.title, result.summary), wide)
        if wide and paired and (grid := paired_grid(result.summary)).rows:
            show(grid, wide)
        return result

    return run
