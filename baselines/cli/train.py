"""`femto-gym train`."""

import re
import shlex
from contextlib import nullcontext
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from baselines.cli.choices import Chosen, World
from baselines.cli.compare import exit_if_failed, shown_run
from baselines.cli.options import OBJECTIVE_HELP, Options, Split, Task, option, with_groups
from baselines.cli.terminal import progress_bar, say
from baselines.evaluation.trials.problems import Problems
from baselines.evaluation.trials.sources import check_problems
from baselines.learning.presets import PRESETS
from baselines.learning.runs.folder import damaged_settings, read_settings, training_part
from baselines.learning.runs.train import opened
from baselines.learning.settings import ALGORITHMS, TrainSettings
from baselines.solving.own import file_of, load_own
from baselines.tasks import Environment, recordings
from femto_gym.errors import InputError, check_count, name_of
from femto_gym.files.atomic import write_text

if TYPE_CHECKING:
    from baselines.evaluation.result import Result


def _setting(name: str, text: str, *flags: str) -> Any:
    own = {kind: each.defaults for kind, each in PRESETS.items() if name in each.defaults}
    others = "".join(f", or {own[kind][name]:,} with --{kind}" for kind in own)
    return option(f"{text}. Default: {getattr(TrainSettings, name):,}{others}.", *flags)


@dataclass(frozen=True)
class TrainOptions(Options):
    """The fields of `TrainSettings`."""

    objective: str | None = option(OBJECTIVE_HELP, metavar="NAME")
    observation: str | None = option("lookahead (default), local (with --traffic), or full.")
    user_order: str | None = option("longest-first (default) or arrival.")
    action: str | None = option("With --handover: target (default), or a3 for the cells' settings.")
    wrapper: str | None = option("Your own observation wrapper.", metavar="MODULE:NAME")
    network: str | None = option("Your own torch.nn.Module class.", metavar="MODULE:NAME")
    algo: str | None = option(f"{', '.join(ALGORITHMS)}; by default the first.")
    policy: str | None = option("Our network: shared (one scorer for all stations) or mlp.")
    steps: int | None = _setting("steps", "Of reinforcement learning", "--steps", "--timesteps")
    imitation_steps: int | None = _setting("imitation_steps", "First; at most a quarter of those")
    rollout_steps: int | None = _setting("rollout_steps", "Of paired rollouts, between the two")
    evolution_steps: int | None = _setting("evolution_steps", "Last; 0 if only --steps is given")
    n_envs: int | None = _setting("n_envs", "Environments per batch")
    learning_rate: float | None = _setting("learning_rate", "It falls to 0 over --steps")
    shaping: bool = option("Shape the rewards.", default=True)
    prices: bool = option("Let our network see the price features.", default=True)
    validation: int | None = _setting("validation", "Instances that choose the best agent")
    seed: int = option("The same seed gives the same result.", default=0, min=0)
    device: str = option("cpu, cuda, cuda:1, mps, or auto for any GPU.", default="cpu")


@with_groups
def train(
    context: typer.Context,
    world: World,
    options: TrainOptions,
    task: Task = None,
    n_instances: int | None = option("For the final table: 100, or a task's. 0 skips it.", min=0),
    split: Split = None,
    out: Path | None = option("A new run folder. Default: one under runs/."),
    resume: Path | None = option("Finish the run in this folder, with its own settings."),
) -> None:
    """Train an agent, then compare it with the baselines on instances that it never saw."""
    command, training, own = shlex.join(["femto-gym", *context.obj]), options.given, options.paths
    if options.algo:
        training["algo"] = re.sub("maskable[-_]?", "maskable-", options.algo.lower())
    stored: Any = None
    if resume is not None:
        stored = _stored_request(resume, context.obj, options.network)
        with damaged_settings(resume):
            groups: Any = ((each.type, stored.get(each.name, {})) for each in fields(World))
            world = World(*(kind(**given) for kind, given in groups))
            own = stored.get("own", {}) | own
            training, command = stored["training"] | {"device": options.device}, stored["command"]
            n_instances, task = stored["n_instances"], stored.get("task")
            # Release 0.1 recorded the test split also where nobody had asked for it.
            asked = "--split" in command or (task and (resume / "comparison").exists())
            split = stored.get("split", "test") if asked else None
    training |= {part: load_own(path) for part, path in own.items()}
    if resume and options.network and name_of(training["network"]) != stored["training"]["network"]:
        raise InputError(f"{resume} trains {stored['training']['network']}, not {options.network}")
    if named := task and world.fixed_task(task):
        chosen = Chosen(named.environment, named.scenario, named.name)
        training, most = named.with_keywords(training), named.line.n_problems
        check_count("n_instances", count := most if n_instances is None else n_instances, 0, most)
    else:
        chosen, count = world.choose(), 100 if n_instances is None else n_instances
    with damaged_settings(resume) if resume else nullcontext():
        settings = PRESETS[chosen.environment.name].settings_for(chosen.environment, **training)
    check_problems(chosen.scenario, max(count, 1))
    played = chosen
    if getattr(chosen.scenario, "pads", False) and not chosen.environment.plannable:
        # Here the mixture stands for many tasks, and a table shows one.
        name = chosen.environment.usual_scenario
        played = Chosen(chosen.environment, chosen.environment.scenario(name), name)
    problems = Problems(
        named or None,
        scenario=played.scenario,
        name=played.name,
        count=n_instances,
        split=split,
        files=world.recorded_files,
        with_references=True,
    )
    problems.check(chosen.environment)
    environment, seen = training_part(chosen.environment, chosen.scenario, stored)
    request = {"command": command, "training": settings.stored(), "n_instances": n_instances}
    request |= {"task": task, "split": split}
    request["recording"] = recordings.digests(*chosen[:2]) + world.recorded_files
    request |= {"own": own, **{k: v.given | v.paths for k, v in vars(world).items()}}
    paths = [*own.values(), *world.network.paths.values(), *world.live.paths.values()]
    inputs = {str(file): file.read_bytes() for file in map(file_of, paths) if file}
    preset = PRESETS[environment.name](settings, seen, environment)
    with opened(preset, request, inputs, resume or out, bool(resume)) as (trainer, folder):
        say(f"Run folder: {folder}")
        again = f" --network {options.network}" * bool(options.network)
        hint, total = f"go on with --resume {folder}{again}", trainer.total_steps
        with progress_bar(f"The best agent so far is in {folder}; {hint}") as update:
            update("preparing validation", trainer.steps_done, total)
            trainer.run(lambda: update(trainer.standing, trainer.steps_done, total))
        results = [_evaluate(settings, chosen.environment, problems, folder, hint)] if count else []
    say(f"The agent is in {folder}; use it as the method agent:{folder}{again}")
    exit_if_failed(results)


def _stored_request(folder: Path, words: list[str], network: str | None) -> dict[str, Any]:
    """A network's code is imported only if the user names it again."""
    given = {word.partition("=")[0] for word in words if word.startswith("--")}
    if given - {"--resume", "--network", "--device"}:
        raise InputError("--resume takes the run's own settings; leave the other options out")
    if (stored := read_settings(folder)).get("command") == "baselines.train":
        raise InputError(f"{folder} was begun in Python; call train again, with resume=True")
    if bool(path := stored.get("own", {}).get("network")) != bool(network):
        wanted = f"your own network; add --network {path}" if path else "ours; drop --network"
        raise InputError(f"{folder} trains {wanted}")
    return stored


def _evaluate(
    settings: TrainSettings, entry: Environment, problems: Problems, folder: Path, hint: str
) -> "Result":
    """Beside a named task's stored rows, or beside the usual rivals on these problems."""
    from baselines.evaluation.evaluation import Study
    from baselines.evaluation.reports.report import write_frame
    from baselines.evaluation.reports.tables import summary_grid
    from baselines.evaluation.statistics.references import reference_methods
    from baselines.evaluation.trials.setup import Setup

    methods: Any = {"trained agent": folder}
    # Where users are placed, all methods share the agent's view. Elsewhere rules keep their own.
    keywords = {name: x for name, x in settings.keywords.items() if name != "objective"}
    own = {"wrapper": settings.wrapper, "network": settings.network}
    setup = Setup(entry, settings.objective, keywords if entry.plannable else {}, **own)
    if problems.task is None:
        methods, setup = [methods, *entry.report.rivals(setup.goal)], replace(setup, time_limit=5.0)
    elif problems.split != "test":
        methods = [methods, *reference_methods(problems.task.name)]
        setup = replace(setup, time_limit=5.0)
    study = Study(problems, setup, methods)
    result = shown_run(1, None, hint, paired=False, brief=True)(study, folder / "comparison")
    table = summary_grid(result.title, result.summary, brief=True)
    write_text(folder / "results.md", table.markdown())
    write_frame(folder / "results.csv", result.summary)
    say(f"The figures and the paired tests are in {folder / 'comparison' / 'report.html'}")
    return result
