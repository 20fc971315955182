"""`train`: a run from its settings to its folder."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from baselines.environments import Environment, choose_environment
from baselines.environments.named import choose_task
from baselines.learned.run_folder import locked, read_settings, write_settings
from baselines.learned.settings import TrainSettings
from femto_gym.envs.batch import check_batch_size
from femto_gym.errors import InputError
from femto_gym.files.atomic import new_folder
from femto_gym.objectives import as_objective
from femto_gym.scenarios import Dynamics, Scenario
from femto_gym.traffic import Control, Traffic

if TYPE_CHECKING:
    from baselines.learned.training import Trainer


def train(
    scenario: str | Scenario | None = None,
    *,
    task: str | None = None,
    n_users: int | None = None,
    n_stations: int | None = None,
    dynamics: Dynamics | None = None,
    traffic: Traffic | None = None,
    control: Control | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    **settings: Any,
) -> Path:
    """Train an agent, and return its run folder. `compare` takes that as a method.

    Args:
        scenario: By default `"paper-open"`, or under `traffic` `"3gpp-hetnet"`.
        task: A named task, in place of the scenario, the objective and the next three.
        dynamics, traffic: Train on a moving network, or on live traffic.
        control: Train for cell control, under `traffic` if that is given.
        out: A new folder; by default one under `runs/`.
        resume: Finish the run in `out`, which the same call began.
        settings: The options of `femto-gym train`, such as `objective`, `wrapper`, `steps`, `seed`.
    """
    kinds: dict[str, Any] = {"dynamics": dynamics, "traffic": traffic, "control": control}
    if task is None:
        environment = choose_environment(**kinds)
        scenario = environment.usual_scenario if scenario is None else scenario
        made = environment.scenario(scenario, n_users, n_stations)
    else:
        named = choose_task(task)
        named.refuse(scenario=scenario, n_users=n_users, n_stations=n_stations, **kinds)
        environment, made = named.environment, named.scenario
        settings = named.with_keywords(settings)
    chosen = TrainSettings.of(environment, **settings)
    request = {"command": "baselines.train", "training": chosen.stored()}
    request["environment"] = f"{environment.name} {_plainly(environment.settings)}"
    if resume:
        stored = read_settings(Path(out or ""))
        if changed := [name for name in request if stored.get(name) != request[name]]:
            raise InputError(f"the run in {out} differs from this call in its {changed[0]}")
    with opened(chosen, made, environment, request, out, resume) as (trainer, folder):
        trainer.run()
    return folder


@contextmanager
def opened(
    settings: TrainSettings,
    scenario: Scenario,
    environment: Environment,
    request: dict[str, Any],
    out: str | os.PathLike[str] | None,
    resume: bool,
) -> Iterator[tuple["Trainer", Path]]:
    """Hold a run's folder, with `request` recorded in it. A run that cannot start leaves none."""
    from baselines.learned.training import Trainer

    if settings.rollout_steps and not environment.solvable:
        raise InputError(f"paired rollouts see one instance, and do not apply to {environment.id}")
    check_batch_size(
        max(settings.n_envs, settings.validation), scenario.n_stations * scenario.n_users
    )
    name = "".join(c for c in as_objective(settings.objective).name if c.isalnum() or c in "-_")
    name = name if environment.plannable else environment.name
    new = not resume and not (out and Path(out).exists())
    folder = Path(out or "") if resume else new_folder(out, f"runs/{name}")
    trainer = None
    try:
        with locked(folder):
            if resume:
                write_settings(folder, request, scenario)
            trainer = Trainer(settings, scenario, environment, folder, request["command"])
            write_settings(folder, request, scenario)
            yield trainer, folder
    finally:
        if trainer is None and not resume:
            (folder / ".lock").unlink(missing_ok=True)
            if new and not any(folder.iterdir()):
                folder.rmdir()


def _plainly(settings: Any) -> str:
    """Without the addresses of functions, which differ from process to process."""
    return re.sub(r" at 0x\w+", "", repr(settings))
