"""`femto-gym compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from baselines.cli.choices import check_id, choose, load_metrics, named_or_own
from baselines.cli.control import Cells
from baselines.cli.motion import Motion
from baselines.cli.network import Network, flag
from baselines.cli.options import METHOD_HELP, Jobs, Objective, Seed, Wrapper, with_groups
from baselines.cli.terminal import progress_bar, say, show
from baselines.cli.traffic import Live
from baselines.environments import Environment, choose_environment
from baselines.own import load_own
from femto_gym.errors import InputError
from femto_gym.files.atomic import new_folder
from femto_gym.suites import SUITES

if TYPE_CHECKING:
    from baselines.study.evaluation import Result, Study

_HELP = (
    f"{METHOD_HELP} Also your own policy as module:name, or solver as "
    "solver:module:name. LABEL=METHOD names one, and those of one label are pooled. "
    "Repeat it, or list names with commas."
)


@with_groups
def compare(
    network: Network,
    motion: Motion,
    live: Live,
    cells: Cells,
    method: Annotated[
        list[str] | None, typer.Option("--method", "--methods", "-m", help=_HELP)
    ] = None,
    suite: Annotated[str | None, typer.Option(help=", ".join(SUITES))] = None,
    objective: Objective = "latency",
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
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="A new folder, or that of a comparison to resume.")
    ] = None,
) -> None:
    """Compare methods on the same instances, and write tables, figures and a report."""
    from baselines.study.contenders import labelled
    from baselines.study.evaluation import Study
    from baselines.study.setup import Setup, env_keywords
    from baselines.study.sources import scenario_source, suite_source
    from baselines.study.sweep import hold_for_sweep, write_sweep
    from baselines.study.tables import paired_grid, summary_grid

    count, by_value = 100 if n_instances is None else n_instances, dict[float, Environment]()
    if suite is None:
        chosen = choose(network, motion, live, cells, env_id, several=True)
        environment, scenario, name, setting, by_value = chosen
        scenario = network.split(scenario)[1] if held_out else scenario
    elif network.given or motion != Motion() or live != Live() or cells != Cells():
        stray = network.given or [
            "control" if cells != Cells() else "mobile" if live == Live() else "traffic"
        ]
        raise InputError(f"a suite is fixed, so {flag(min(stray))} does not apply")
    else:
        check_id(environment := choose_environment(), env_id)
    keywords = env_keywords(env_id, None, observation=observation, user_order=user_order)
    own_wrapper = wrapper and load_own(wrapper)

    def study_of(entry: Environment) -> Study:
        setup = Setup(entry, named_or_own(objective), keywords, own_wrapper, seed, time_limit)
        if suite is None:
            source = scenario_source(entry, scenario, count, seed, name)
        else:
            source = suite_source(suite).first(n_instances)
        methods = labelled(method or entry.usual_methods(setup.goal))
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
    from baselines.study.report import write_outputs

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
