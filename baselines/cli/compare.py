"""`femto-gym compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from baselines.cli.choices import (
    check_id,
    choose,
    first_option,
    fixed_task,
    load_metrics,
    named_or_own,
)
from baselines.cli.control import ControlOptions
from baselines.cli.motion import MotionOptions
from baselines.cli.network import NetworkOptions
from baselines.cli.options import (
    Jobs,
    Methods,
    OpenObjective,
    Scheduler,
    Seed,
    Task,
    Wrapper,
    with_groups,
)
from baselines.cli.terminal import progress_bar, say, show
from baselines.cli.traffic import TrafficOptions
from baselines.environments import Environment, choose_environment
from baselines.own import load_own
from femto_gym.errors import InputError
from femto_gym.files.atomic import new_folder
from femto_gym.suites import SUITES

if TYPE_CHECKING:
    from baselines.study.evaluation import Result, Study


@with_groups
def compare(
    network: NetworkOptions,
    motion: MotionOptions,
    live: TrafficOptions,
    cells: ControlOptions,
    method: Methods = None,
    task: Task = None,
    suite: Annotated[str | None, typer.Option(help=", ".join(SUITES))] = None,
    objective: OpenObjective = None,
    metric: Annotated[
        list[str] | None,
        typer.Option(metavar="[LABEL=]MODULE:NAME", help="Your own column. Repeat it for more."),
    ] = None,
    n_instances: Annotated[
        int | None, typer.Option(help="Instances or episodes. Default: 100.")
    ] = None,
    env_id: Annotated[
        str | None, typer.Option(help="The version that policies act in. Default: -v0.")
    ] = None,
    observation: Annotated[
        str | None, typer.Option(help="lookahead (default), local (with --traffic) or full.")
    ] = None,
    user_order: Annotated[
        str | None, typer.Option(help="longest-first (default) or arrival.")
    ] = None,
    wrapper: Wrapper = None,
    assignments: Annotated[
        bool, typer.Option("--assignments", help="Add each assignment to rows.csv.")
    ] = False,
    against: Annotated[
        str | None, typer.Option(help="The label for paired figures. Default: the first.")
    ] = None,
    held_out: Annotated[
        bool, typer.Option("--held-out", help="Only the users of a file that train keeps out.")
    ] = False,
    seed: Seed = 0,
    time_limit: Annotated[
        float, typer.Option(help="Seconds per instance to prove an optimum.")
    ] = 20.0,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    out: Annotated[
        Path | None, typer.Option(help="A new folder, or that of a comparison to resume.")
    ] = None,
) -> None:
    """Compare methods on the same instances, and write tables, figures and a report."""
    from baselines.study.evaluation import Study
    from baselines.study.playing.methods import labelled
    from baselines.study.playing.setup import Setup, env_keywords, task_setup
    from baselines.study.playing.sources import scenario_source, suite_source, task_source
    from baselines.study.reports.sweep import hold_for_sweep, write_sweep
    from baselines.study.reports.tables import paired_grid, summary_grid
    from baselines.study.statistics.references import reference_methods

    count, by_value = 100 if n_instances is None else n_instances, dict[float, Environment]()
    if task is not None:
        others = {"suite": suite, "env_id": env_id, "held_out": held_out or None}
        named = fixed_task(task, network, motion, live, cells, **others)
        environment = named.environment
    elif suite is None:
        chosen = choose(network, motion, live, cells, env_id, several=True)
        environment, scenario, name, setting, by_value = chosen
        scenario = network.split(scenario)[1] if held_out else scenario
    elif stray := first_option(network, motion, live, cells):
        raise InputError(f"a suite is fixed, so {stray} does not apply")
    else:
        check_id(environment := choose_environment(), env_id)
    keywords = env_keywords(env_id, None, observation=observation, user_order=user_order)
    own_wrapper = wrapper and load_own(wrapper)

    def study_of(entry: Environment) -> Study:
        aim, rest = named_or_own(objective), (own_wrapper, seed, time_limit)
        if task is not None:
            setup = task_setup(named, {"objective": aim} | keywords, *rest)
            source = task_source(named).first(n_instances)
        else:
            setup = Setup(entry, "latency" if aim is None else aim, keywords, *rest)
            source = (
                scenario_source(entry, scenario, count, seed, name)
                if suite is None
                else suite_source(suite).first(n_instances)
            )
        usual = (
            entry.report.usual_methods(setup.goal)
            if task is None
            else reference_methods(named.name)
        )
        methods = labelled(method or usual)
        return Study(source, setup, methods, against, load_metrics(metric), assignments)

    studies = {value: study_of(entry) for value, entry in (by_value or {0.0: environment}).items()}
    folder, results = out or new_folder(None, "results/compare"), {}
    if by_value:
        hold_for_sweep(folder, list(by_value), setting)
    for value, study in studies.items():
        own = folder / f"{setting.replace('_', '-')}-{value:g}" if by_value else folder
        results[value] = result = run_study(
            study, jobs, scheduler, own, f"add --out {folder} to resume"
        )
        show(summary_grid(result.title, result.summary))
        if (paired := paired_grid(result.summary)).rows and not by_value:
            show(paired)
    if by_value:
        write_sweep(results, setting, folder)
    say(f"Tables and figures are in {folder}; open {folder / 'report.html'}")


def run_study(
    study: "Study", jobs: int, scheduler: str | None, folder: Path, hint: str
) -> "Result":
    """Run a comparison under a progress bar, and write its outputs."""
    from baselines.study.reports.report import write_outputs

    try:
        with progress_bar() as update:
            result = study.run(
                jobs, scheduler, folder, lambda done, total: update("comparing", done, total)
            )
    except KeyboardInterrupt:
        say(f"Stopped. The finished rows are kept; {hint}")
        raise typer.Exit(130) from None
    write_outputs(result, folder)
    return result
