"""`femto-gym compare`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from baselines.cli import options
from baselines.cli.choices import World, check_id, load_metrics, named_or_own, own_parts
from baselines.cli.options import option, with_groups
from baselines.cli.terminal import progress_bar, say, show
from baselines.environments import choose_environment
from femto_gym.errors import InputError
from femto_gym.files.atomic import new_folder
from femto_gym.suites import SUITES

if TYPE_CHECKING:
    from baselines.study.evaluation import Result, Study


@with_groups
def compare(
    world: World,
    method: options.Methods = None,
    task: options.Task = None,
    suite: str | None = option(", ".join(SUITES)),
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
    held_out: bool = option("Only the users of a file that train keeps out.", default=False),
    seed: options.Seed = 0,
    time_limit: float = option("Seconds per instance to prove an optimum.", default=20.0),
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    out: Path | None = option("A new folder, or that of a comparison to resume."),
) -> None:
    """Compare methods on the same instances, and write tables, figures and a report."""
    from baselines.study.evaluation import Study
    from baselines.study.playing.methods import labelled
    from baselines.study.playing.setup import Setup, env_keywords, task_setup
    from baselines.study.playing.sources import scenario_source, suite_source, task_source
    from baselines.study.reports.sweep import hold_for_sweep, write_sweep
    from baselines.study.statistics.references import reference_methods

    keywords = env_keywords(env_id, None, observation=observation, user_order=user_order)
    rest: Any = own_parts(wrapper, own_network) | {"seed": seed, "time_limit": time_limit}
    setting, usual = "", None
    if task is not None:
        named = world.fixed_task(task, suite=suite, env_id=env_id, held_out=held_out or None)
        setup = task_setup(named, {"objective": named_or_own(objective, None)} | keywords, **rest)
        usual, parts = reference_methods(named.name), {0.0: (setup, task_source(named))}
    elif suite is None:
        scenario, name, setting, by_value = world.choose(env_id, several=True)
        scenario = world.network.split(scenario)[1] if held_out else scenario
        parts, aim = {}, named_or_own(objective)
        for value, entry in by_value.items():
            source = scenario_source(entry, scenario, n_instances, seed, name)
            parts[value] = Setup(entry, aim, keywords, **rest), source
    elif stray := world.first_option:
        raise InputError(f"a suite is fixed, so {stray} does not apply")
    else:
        check_id(entry := choose_environment(), env_id)
        setup = Setup(entry, named_or_own(objective), keywords, **rest)
        parts = {0.0: (setup, suite_source(suite))}
    studies, metrics = {}, load_metrics(metric)
    for value, (setup, source) in parts.items():
        methods = labelled(method or usual or setup.environment.report.usual_methods(setup.goal))
        source = source.first(n_instances)
        studies[value] = Study(source, setup, methods, against, metrics, assignments)
    folder, results, sweep = out or new_folder(None, "results/compare"), {}, len(studies) > 1
    if sweep:
        hold_for_sweep(folder, list(studies), setting)
    for value, study in studies.items():
        own = folder / f"{setting.replace('_', '-')}-{value:g}" if sweep else folder
        results[value] = run_study(study, jobs, scheduler, own, f"add --out {folder} to resume")
        show_result(results[value], paired=not sweep)
    if sweep:
        write_sweep(results, setting, folder)
    say(f"Tables and figures are in {folder}; open {folder / 'report.html'}")


def run_study(study: "Study", jobs: int, scheduler: Any, folder: Path, hint: str) -> "Result":
    """Run a comparison under a progress bar, and write its outputs."""
    from baselines.study.reports.report import write_outputs

    with progress_bar(f"The finished rows are kept; {hint}") as update:
        result = study.run(jobs, scheduler, folder, partial(update, "comparing"))
    write_outputs(result, folder)
    return result


def show_result(result: "Result", paired: bool, brief: bool = False) -> None:
    """Print its summary and, if asked and if there are any, its paired figures."""
    from baselines.study.reports.tables import paired_grid, summary_grid

    show(summary_grid(result.title, result.summary, brief))
    if paired and (grid := paired_grid(result.summary)).rows:
        show(grid)
