"""`femto-gym train`."""

import re
import shlex
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import typer

from baselines.cli.choices import TaskChoice
from baselines.cli.compare import exit_if_failed, shown_run
from baselines.cli.declared import options_for, plain_values, values_for
from baselines.cli.options import Jobs, Scheduler, Split, Wide, option, with_groups
from baselines.cli.terminal import progress_bar, repeating, say
from baselines.evaluation.trials.problems import Problems
from baselines.evaluation.trials.sources import check_problems
from baselines.learning.agents.store import training_record
from baselines.learning.presets import PRESETS
from baselines.learning.runs.folder import damaged_settings, read_request, seed_folder
from baselines.learning.runs.train import FROM_PYTHON, check_workers, preset_for, seeds_of
from baselines.learning.runs.training import Training
from baselines.learning.settings import OWN_PARTS, TrainSettings
from baselines.solving.own import file_of, load_own
from baselines.tasks import environment_for, recordings
from femto_gym.errors import InputError, check_count, name_of
from femto_gym.files.atomic import write_text
from femto_gym.tasks import Task
from femto_gym.tasks.named import BUILT_IN

if TYPE_CHECKING:
    from baselines.evaluation.evaluation import Run
    from baselines.evaluation.result import Result


def _other_defaults(name: str) -> str:
    own = {kind: each.defaults[name] for kind, each in PRESETS.items() if name in each.defaults}
    return "".join(f" With --{kind}: {value}." for kind, value in own.items())


_Declared: Any = options_for([("Training", TrainSettings)], more_help=_other_defaults)


@dataclass(frozen=True)
class TrainOptions(_Declared):  # type: ignore[misc]
    """The fields of `TrainSettings`."""


@with_groups
def train(
    context: typer.Context,
    choice: TaskChoice,
    options: TrainOptions,
    hyperparameters: list[str] | None = option(
        "Set these under SB3's names, as in gamma=0.9,clip_range=0.1.",
        "--hyperparameters",
        "--hyperparameter",
        metavar="NAME=VALUE",
    ),
    seeds: str | None = option(
        "Train so many seeds, or the listed ones, as in 4,7,9.", metavar="VALUE"
    ),
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    n_instances: int | None = option(
        "The final table plays so many problems; 0 skips it. Default: 100, or a task's.", min=0
    ),
    split: Split = None,
    out: Path | None = option("Write the run into this new folder. Default: one under runs/."),
    resume: Path | None = option("Finish the run or the seeds in this folder."),
    wide: Wide = False,
) -> None:
    """Train an agent, and compare it with the baselines on new problems."""
    command, training, own = shlex.join(["femto-gym", *context.obj]), options.given, options.paths
    if options.algo:
        training["algo"] = re.sub("maskable[-_]?", "maskable-", options.algo.lower())
    if hyperparameters:
        training["hyperparameters"] = _named_values(",".join(hyperparameters))
    stored = resume and _stored_request(resume, context.obj, options.network)
    chosen = seeds_of(_one_or_several(seeds), _one_or_several(options.seed))
    if resume and stored:
        with damaged_settings(resume):
            choice, own = TaskChoice.of(stored["options"]).resuming(resume), stored["own"] | own
            training = stored["training"] | {"device": options.device or "cpu"}
            command, n_instances, split = stored["command"], stored["n_instances"], stored["split"]
            chosen = stored["seeds"]
    check_workers(chosen, jobs, scheduler)
    for part in OWN_PARTS:
        if (path := own.get(part, training.get(part))) is not None:
            training[part] = load_own(path)
    if stored and options.network and name_of(training["network"]) != stored["training"]["network"]:
        raise InputError(f"{resume} trains {stored['training']['network']}, not {options.network}")
    task = choice.task()
    judged, problems = _judged(choice, task, n_instances, split)
    with damaged_settings(resume) if resume else nullcontext():
        preset = preset_for(task, values_for(TrainSettings, training), stored or None)
    request = {"command": command, "options": choice.given | choice.paths, "own": own}
    request |= {"n_instances": n_instances, "split": split, "seeds": chosen}
    request["recording"] = recordings.digests(task) + choice.recorded_files
    paths = [path for each in choice.paths.values() for path in np.ravel(each).tolist()]
    files = filter(None, map(file_of, [*own.values(), *paths]))
    inputs = {str(file): file.read_bytes() for file in files}
    asked = Training(task, preset, request, inputs)
    with asked.held(resume or out, bool(resume)) as folder:
        again = f" --network {options.network}" if options.network else ""
        hint = f"go on with --resume {folder}{again}"
        if chosen:
            runs = _train_seeds(asked, folder, chosen, jobs, scheduler, hint)
        else:
            runs = _train_one(asked, folder, hint)
        results = []
        if n_instances != 0:
            run = shown_run(jobs, scheduler, hint, wide, paired=False)
            results.append(_evaluate(preset.settings, judged, problems, runs, folder, run))
    if chosen:
        pooled = " ".join(f"-m mine=agent:{each}" for each in runs)
        say(f"The agents are in {folder}; pool them with {pooled}{again}")
    else:
        say(f"Use the agent as the method agent:{folder}{again}")
    exit_if_failed(results)


def _train_one(training: Training, folder: Path, hint: str) -> list[Path]:
    trainer = training.trainer(folder)
    say(f"Run folder: {folder}")
    with progress_bar(f"The best agent so far is in {folder}; {hint}") as update:
        update("preparing validation", trainer.steps_done, trainer.total_steps)
        trainer.run(lambda: update(trainer.standing, trainer.steps_done, trainer.total_steps))
    return [folder]


def _train_seeds(
    training: Training, folder: Path, seeds: list[int], jobs: int, scheduler: Any, hint: str
) -> list[Path]:
    """Other processes may train them, so the progress is read from the runs' folders."""
    total = len(seeds) * training.preset.settings.all_steps

    def show_progress() -> None:
        steps = np.nansum([training_record(seed_folder(folder, seed))[0] for seed in seeds])
        update(f"training {len(seeds)} seeds", min(int(steps), total), total)

    say(f"Run folders: {seed_folder(folder, seeds[0])} to {seed_folder(folder, seeds[-1])}")
    stopped = f"The best agents so far are in {folder}; {hint}"
    with progress_bar(stopped) as update, repeating(show_progress, 2.0):
        return training.run_seeds(folder, seeds, jobs, scheduler)


def _named_values(text: str) -> dict[str, Any]:
    """The hyperparameters of `gamma=0.9,ent_coef=0.1,0`."""
    found = {}
    for part in re.split(r",(?=[^,]*=)", text):
        name, equals, value = part.partition("=")
        if not equals:
            raise InputError(f"--hyperparameters takes NAME=VALUE, not {part!r}")
        found[name.strip()] = _one_or_several(value)
    return found


def _one_or_several(text: str | None) -> Any:
    values = [None] if text is None else plain_values(text)
    return values if len(values) > 1 else values[0]


def _judged(
    choice: TaskChoice, task: Task, count: int | None, split: str | None
) -> tuple[Task, Problems]:
    """The task and the problems of the table after training. They are checked before it begins."""
    name, fixed = choice.title(task), choice.selection.task is not None
    if fixed:
        check_count("n_instances", count or 0, 0, task.n_problems)
    check_problems(task.scenario, count or 1)
    if not environment_for(task).plannable:
        # Where users are placed, all methods share the agent's view. Here rules keep their own.
        task = task.leaving_open(choice.given.keys() & task.method_names)
        if getattr(task.scenario, "pads", False):  # The mixture has many tasks, and a table one.
            task = task.replace(scenario=(name := task.kind.scenario))
    files = choice.recorded_files
    problems = Problems(name, fixed, count=count, split=split, files=files, with_references=True)
    problems.check(task)
    return task, problems


def _stored_request(folder: Path, words: list[str], network: str | None) -> dict[str, Any]:
    """A network's code is imported only if the user names it again."""
    given = {word.partition("=")[0] for word in words if word.startswith("--")}
    if given - {"--resume", "--network", "--device", "--jobs", "--scheduler", "--wide"}:
        raise InputError("--resume takes the run's own settings; leave the other options out")
    if (stored := read_request(folder)).get("command") == FROM_PYTHON:
        raise InputError(f"{folder} was begun in Python; call train again, with resume=True")
    if bool(path := stored.get("own", {}).get("network")) != bool(network):
        wanted = f"your own network; add --network {path}" if path else "ours; drop --network"
        raise InputError(f"{folder} trains {wanted}")
    return stored


def _evaluate(
    settings: TrainSettings,
    task: Task,
    problems: Problems,
    runs: list[Path],
    folder: Path,
    run: "Run",
) -> "Result":
    """Beside a named task's stored rows, or beside the usual rivals on these problems."""
    from baselines.evaluation.evaluation import Study
    from baselines.evaluation.reports.report import write_frame
    from baselines.evaluation.reports.tables import summary_grid
    from baselines.evaluation.statistics.references import reference_methods
    from baselines.evaluation.trials.setup import Setup

    entry, methods = environment_for(task), {"trained agent": runs}
    setup = Setup(entry, settings.wrapper, network=settings.network)
    rivals: Any = ()
    if not problems.has_stored_rows(task):
        setup = replace(setup, time_limit=5.0)
        rivals = reference_methods(task.name) if task.name in BUILT_IN else entry.report.rivals()
    study = Study(problems, setup, [methods, *rivals])
    result = run(study, folder / "comparison")
    table = summary_grid(result.title, result.summary)
    write_text(folder / "results.md", table.markdown())
    write_frame(folder / "results.csv", result.summary)
    say(f"Report: {folder / 'comparison' / 'report.html'}")
    return result
