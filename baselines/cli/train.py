"""`femto-gym train`."""

import shlex
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from baselines.cli.choices import choose, fixed_task, named_or_own
from baselines.cli.compare import run_study
from baselines.cli.control import ControlOptions
from baselines.cli.motion import MotionOptions
from baselines.cli.network import NetworkOptions
from baselines.cli.options import OpenObjective, Seed, Task, Wrapper, with_groups
from baselines.cli.terminal import progress_bar, say, show
from baselines.cli.traffic import TrafficOptions
from baselines.environments import ENVIRONMENTS, Environment
from baselines.environments.named import ChosenTask
from baselines.learned.run_folder import damaged_settings, read_settings
from baselines.learned.runs import opened
from baselines.learned.settings import ALGORITHMS, TrainSettings
from baselines.own import absolute_path, load_own
from baselines.study.playing.sources import check_problems, scenario_source
from femto_gym.errors import InputError, check_count
from femto_gym.files.atomic import write_text
from femto_gym.scenarios import Scenario, UserPool

if TYPE_CHECKING:
    from baselines.learned.training import Trainer
    from baselines.study.evaluation import Study

_USUAL = TrainSettings()


def _help(text: str, setting: str) -> str:
    own = [each for each in ENVIRONMENTS.values() if setting in each.training]
    others = "".join(f", or {each.training[setting]:,} with --{each.name}" for each in own)
    return f"{text}. Default: {getattr(_USUAL, setting):,}{others}."


@with_groups
def train(
    context: typer.Context,
    network: NetworkOptions,
    motion: MotionOptions,
    live: TrafficOptions,
    cells: ControlOptions,
    task: Task = None,
    objective: OpenObjective = None,
    observation: Annotated[
        str | None, typer.Option(help="lookahead (default), local, or full for the graph network.")
    ] = None,
    user_order: Annotated[
        str | None, typer.Option(help="longest-first (default) or arrival.")
    ] = None,
    wrapper: Wrapper = None,
    algo: Annotated[
        str | None, typer.Option(help=f"{', '.join(ALGORITHMS)}; by default the first.")
    ] = None,
    policy: Annotated[
        str | None, typer.Option(help="shared (one scorer for all stations; default) or mlp.")
    ] = _USUAL.policy,
    steps: Annotated[
        int | None,
        typer.Option("--steps", "--timesteps", help=_help("Of reinforcement learning", "steps")),
    ] = None,
    imitation_steps: Annotated[
        int | None, typer.Option(help="Of DAgger, before that. Default: a quarter of --steps.")
    ] = None,
    rollout_steps: Annotated[
        int, typer.Option(help="Of paired rollouts, between the two.")
    ] = _USUAL.rollout_steps,
    evolution_steps: Annotated[
        int | None,
        typer.Option(
            help=_help(
                "Of an evolution strategy, last; 0 if only --steps is given", "evolution_steps"
            )
        ),
    ] = None,
    n_envs: Annotated[
        int | None, typer.Option(help=_help("Environments per batch", "n_envs"))
    ] = None,
    learning_rate: Annotated[
        float | None, typer.Option(help=_help("It falls to 0 over --steps", "learning_rate"))
    ] = None,
    shaping: Annotated[bool, typer.Option(help="Shape the rewards.")] = _USUAL.shaping,
    prices: Annotated[
        bool, typer.Option(help="Let the network see the price features.")
    ] = _USUAL.prices,
    validation: Annotated[
        int | None, typer.Option(help=_help("Instances that choose the best agent", "validation"))
    ] = None,
    n_instances: Annotated[
        int | None,
        typer.Option(help="Unseen, for the final table: 100, or a task's. 0 skips it.", min=0),
    ] = None,
    seed: Seed = 0,
    out: Annotated[
        Path | None, typer.Option(help="A new run folder. Default: one under runs/.")
    ] = None,
    resume: Annotated[
        Path | None, typer.Option(help="Finish the run in this folder, with its own settings.")
    ] = None,
) -> None:
    """Train an agent, then compare it with the baselines on instances that it never saw."""
    command = shlex.join(["femto-gym", *context.obj])
    if resume is None:
        training = {
            "objective": named_or_own(objective),
            "wrapper": wrapper and load_own(wrapper),
            "observation": observation,
            "user_order": user_order,
            "algo": algo and algo.lower().replace("_", "-").replace("maskableppo", "maskable-ppo"),
            "policy": policy,
            "imitation_steps": imitation_steps,
            "rollout_steps": rollout_steps,
            "steps": steps,
            "evolution_steps": evolution_steps,
            "n_envs": n_envs,
            "learning_rate": learning_rate,
            "shaping": shaping,
            "prices": prices,
            "validation": validation,
            "seed": seed,
        }
        training = {name: value for name, value in training.items() if value is not None}
        paths = {"objective": objective or "", "wrapper": wrapper or ""}
        own = {part: absolute_path(path) for part, path in paths.items() if ":" in path}
    else:
        if sum(word.startswith("--") for word in context.obj) > 1:
            raise InputError("--resume takes the run's own settings; leave the other options out")
        stored = read_settings(resume)
        if stored.get("command") == "baselines.train":
            raise InputError(f"{resume} was begun in Python; call train again, with resume=True")
        own = stored.get("own", {})
        with damaged_settings(resume):
            network, motion = NetworkOptions(**stored["network"]), MotionOptions(**stored["motion"])
            live, cells = (
                TrafficOptions(**stored.get("live", {})),
                ControlOptions(**stored.get("cells", {})),
            )
            training, command = dict(stored["training"]), stored["command"]
            n_instances, paths = int(stored["n_instances"]), dict(own)
            task = stored.get("task")
        training |= {part: load_own(path) for part, path in paths.items()}
    named = None if task is None else fixed_task(task, network, motion, live, cells)
    if named is None:
        environment, scenario, name, *_ = choose(network, motion, live, cells)
        n_instances = 100 if n_instances is None else n_instances
    else:
        environment, scenario, name = named.environment, named.scenario, named.name
        training, most = named.with_keywords(training), named.line.n_problems
        n_instances = most if n_instances is None else n_instances
        check_count("n_instances", n_instances, least=0, most=most)
    with damaged_settings(resume) if resume else nullcontext():
        settings = TrainSettings.of(environment, **training)
    check_problems(scenario, max(n_instances, 1))
    seen, unseen = network.split(scenario)
    if getattr(unseen, "pads", False) and not environment.plannable:
        # Here the mixture stands for many tasks, and a table shows one.
        unseen = environment.scenario(name := environment.usual_scenario)
    if isinstance(seen, UserPool) and isinstance(unseen, UserPool):
        say(
            f"Training on {seen.network.n_users} users and evaluating on the other "
            f"{unseen.network.n_users}, {seen.n_users} per episode"
        )
    request = {"command": command, "training": settings.stored(), "n_instances": n_instances}
    request |= {"own": own, "network": network.absolute().given, "motion": asdict(motion)}
    request |= {"live": asdict(live.absolute()), "cells": asdict(cells), "task": task}
    with opened(settings, seen, environment, request, resume or out, bool(resume)) as run:
        trainer, folder = run
        say(f"Run folder: {folder}")
        _train(trainer, folder)
        if n_instances:
            methods = {"trained agent": folder}
            if named is None:
                study = _beside_rivals(methods, settings, unseen, environment, n_instances, name)
            else:
                study = _beside_references(methods, settings, named, n_instances)
            _evaluate(study, folder)
    say(f"The agent is in {folder}; use it as the method agent:{folder}")


def _train(trainer: "Trainer", folder: Path) -> None:
    try:
        with progress_bar() as update:
            update("preparing validation", trainer.steps_done, trainer.total_steps)
            trainer.run(lambda: update(trainer.standing, trainer.steps_done, trainer.total_steps))
    except KeyboardInterrupt:
        say(f"Stopped. The best agent so far is in {folder}; go on with --resume {folder}")
        raise typer.Exit(130) from None


def _beside_rivals(
    methods: dict[str, Path],
    settings: TrainSettings,
    scenario: Scenario,
    environment: Environment,
    count: int,
    name: str,
) -> "Study":
    from baselines.study.evaluation import Study
    from baselines.study.playing.setup import Setup

    keywords = {"observation": settings.observation, "user_order": settings.user_order}
    setup = Setup(environment, settings.objective, keywords, settings.wrapper, time_limit=5.0)
    source = scenario_source(environment, scenario, count, 0, name)
    return Study(source, setup, [methods, *environment.report.rivals(setup.goal)])


def _beside_references(
    methods: dict[str, Path], settings: TrainSettings, task: ChosenTask, count: int
) -> "Study":
    from baselines.study.benchmarking import beside_references
    from baselines.study.playing.setup import task_setup

    setup = task_setup(task, settings.keywords, settings.wrapper, seed=0)
    return beside_references(task, setup, methods, count)


def _evaluate(study: "Study", folder: Path) -> None:
    from baselines.study.reports.report import write_frame
    from baselines.study.reports.tables import summary_grid

    result = run_study(study, 1, None, folder / "comparison", f"go on with --resume {folder}")
    table = summary_grid(result.title, result.summary, brief=True)
    write_text(folder / "results.md", table.markdown())
    write_frame(folder / "results.csv", result.summary)
    show(table)
