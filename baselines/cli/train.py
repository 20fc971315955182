"""`femto-gym train`."""

import shlex
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from baselines.cli.compare import MOBILE_METHODS, run_study
from baselines.cli.motion import Motion
from baselines.cli.network import Network
from baselines.cli.options import Objective, Seed, UserOrder, with_groups
from baselines.cli.terminal import progress_bar, say, show
from baselines.learned.run_folder import damaged_settings, locked, read_settings, write_settings
from baselines.learned.settings import ALGORITHMS, TrainSettings
from baselines.methods import PAPER_METHODS
from femto_gym.errors import InputError
from femto_gym.files.atomic import new_folder, write_text
from femto_gym.scenarios import Dynamics, Scenario, UserPool

if TYPE_CHECKING:
    from baselines.learned.training import Trainer

_USUAL = TrainSettings()


@with_groups
def train(
    context: typer.Context,
    network: Network,
    motion: Motion,
    objective: Objective = _USUAL.objective,
    observation: Annotated[str, typer.Option(help="lookahead or local.")] = _USUAL.observation,
    user_order: UserOrder = _USUAL.user_order,
    algo: Annotated[str, typer.Option(help=", ".join(ALGORITHMS))] = _USUAL.algo,
    policy: Annotated[
        str, typer.Option(help="shared (one scorer for all stations) or mlp.")
    ] = _USUAL.policy,
    steps: Annotated[
        int, typer.Option("--steps", "--timesteps", help="Of reinforcement learning.")
    ] = _USUAL.steps,
    imitation_steps: Annotated[
        int | None, typer.Option(help="Of DAgger, before that. Default: a quarter of --steps.")
    ] = None,
    rollout_steps: Annotated[
        int, typer.Option(help="Of paired rollouts, between the two.")
    ] = _USUAL.rollout_steps,
    n_envs: Annotated[int, typer.Option(help="Environments per batch.")] = _USUAL.n_envs,
    learning_rate: Annotated[
        float, typer.Option(help="It falls to 0 over --steps.")
    ] = _USUAL.learning_rate,
    shaping: Annotated[bool, typer.Option(help="Shape the rewards.")] = _USUAL.shaping,
    prices: Annotated[
        bool, typer.Option(help="Let the network see the price features.")
    ] = _USUAL.prices,
    validation: Annotated[
        int, typer.Option(help="Instances that choose the best agent.")
    ] = _USUAL.validation,
    n_instances: Annotated[
        int, typer.Option(help="Unseen instances for the final table; 0 skips it.", min=0)
    ] = 100,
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
        settings = TrainSettings(
            objective=objective,
            observation=observation,
            user_order=user_order,
            algo=algo.lower().replace("_", "-").replace("maskableppo", "maskable-ppo"),
            policy=policy,
            imitation_steps=steps // 4 if imitation_steps is None else imitation_steps,
            rollout_steps=rollout_steps,
            steps=steps,
            n_envs=n_envs,
            learning_rate=learning_rate,
            shaping=shaping,
            prices=prices,
            validation=validation,
            seed=seed,
        )
    else:
        if sum(word.startswith("--") for word in context.obj) > 1:
            raise InputError("--resume takes the run's own settings; leave the other options out")
        stored = read_settings(resume)
        with damaged_settings(resume):
            settings, command = TrainSettings(**stored["training"]), stored["command"]
            network, motion = Network(**stored["network"]), Motion(**stored["motion"])
            n_instances = int(stored["n_instances"])
    scenario, dynamics = motion.load(network)
    if dynamics and settings.rollout_steps:
        raise InputError("--rollout-steps sees one frame only, so it does not apply with --mobile")
    seen, unseen = network.split(scenario)
    if isinstance(seen, UserPool) and isinstance(unseen, UserPool):
        say(
            f"Training on {seen.network.n_users} users and evaluating on the other "
            f"{unseen.network.n_users}, {seen.n_users} per episode"
        )
    folder = resume or new_folder(out, f"runs/{settings.objective}")
    with locked(folder):
        request = {"command": command, "training": asdict(settings), "n_instances": n_instances}
        write_settings(
            folder, request | {"network": network.absolute().given, "motion": asdict(motion)}, seen
        )
        say(f"Run folder: {folder}")
        from baselines.learned.training import Trainer

        _train(Trainer(settings, seen, dynamics, folder, command), folder)
        if n_instances:
            _evaluate(settings, unseen, dynamics, n_instances, network.name, folder)
    say(f"The agent is in {folder}; use it as the method agent:{folder}")


def _train(trainer: "Trainer", folder: Path) -> None:
    try:
        with progress_bar() as update:
            update("preparing validation", trainer.steps_done, trainer.total_steps)
            trainer.run(lambda: update(trainer.standing, trainer.steps_done, trainer.total_steps))
    except KeyboardInterrupt:
        say(f"Stopped. The best agent so far is in {folder}; go on with --resume {folder}")
        raise typer.Exit(130) from None


def _evaluate(
    settings: TrainSettings,
    scenario: Scenario,
    dynamics: Dynamics | None,
    count: int,
    name: str,
    folder: Path,
) -> None:
    from baselines.study.entrants import enter
    from baselines.study.evaluation import Study
    from baselines.study.report import write_frame
    from baselines.study.sources import scenario_source
    from baselines.study.tables import summary_grid

    others = (
        MOBILE_METHODS if dynamics else ("random", *PAPER_METHODS, "marginal", "priced", "optimal")
    )
    entrants = enter([{"trained agent": f"agent:{folder}"}, *others], settings.objective)
    source = scenario_source(scenario, count, 0, dynamics, name=name)
    study = Study(source, settings.task, entrants, None, 0, time_limit=5.0)
    result = run_study(study, 1, None, folder / "comparison", f"go on with --resume {folder}")
    table = summary_grid(result.title, result.summary, brief=True)
    write_text(folder / "results.md", table.markdown())
    write_frame(folder / "results.csv", result.summary)
    show(table)
